"""Showing results, as tables in the terminal and as the report. Both can be rebuilt from Parquet."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

from rich.console import Console

from grid import _report
from grid._cells.hashing import digest
from grid._console.messages import say
from grid._console.notebook import is_notebook
from grid._console.tables import print_tables
from grid._report import REPORT
from grid._store.folder import Folder
from grid._store.results import Results
from grid._store.retries import retried

_STAMP = ".reported"


@contextlib.contextmanager
def published(console: Console, results: Results, folder: Folder, *, rebuild: bool) -> Iterator[Path]:
    """Write the report into `folder`, print its tables, and yield a local folder that holds it.

    Without `rebuild`, a local report of the same results and options is left as it is.
    """
    with tempfile.TemporaryDirectory() as scratch:
        local, copies = (folder.local, []) if folder.local else (Path(scratch), [folder])
        fingerprint = digest([str(results.provenance.get("fingerprint")), results.report])
        stamp = local / _STAMP
        if rebuild or not (stamp.exists() and stamp.read_text() == fingerprint and (local / REPORT).exists()):
            stamp.unlink(missing_ok=True)
            retried(lambda: _report.write_report(results, local, *copies))
            stamp.write_text(fingerprint)
        if not (console.quiet or is_notebook()):
            print_tables(results, console)
        say(console, f"Report: {folder / REPORT}")
        yield local
