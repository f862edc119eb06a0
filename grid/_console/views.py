"""Showing results, as tables in the terminal and as the report. Both can be rebuilt from Parquet."""

import contextlib
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from rich.console import Console

from grid._cells.hashing import digest
from grid._console.messages import say
from grid._console.notebook import is_notebook
from grid._console.tables import print_tables
from grid._report import REPORT, build_sections, live, render_report, store_report
from grid._store.folder import Folder
from grid._store.results import Results
from grid._store.retries import retried


@contextlib.contextmanager
def published(
    console: Console,
    results: Results,
    folder: Folder,
    *,
    rebuild: bool = True,
    running: bool = False,
    before_writing: Callable[[], object] = lambda: None,
) -> Iterator[Path]:
    """Print the tables, write the report into `folder`, and yield a local folder that holds it.

    Without `rebuild`, a local report of the same results and options is left as it is. While a launch is
    `running`, only a page that reloads itself is replaced, so that the launch's final page never is.
    """
    sections = [] if console.quiet or is_notebook() else build_sections(results)
    print_tables(sections, console)
    stamp = f"<!-- {digest([str(results.provenance.get('fingerprint')), results.report])} -->"
    with tempfile.TemporaryDirectory() as scratch:
        local = folder.local or Path(scratch)
        page = (local / REPORT).read_bytes() if (local / REPORT).exists() else b""
        if rebuild or f"{stamp}</body>".encode() not in page:
            contents = render_report(results, live.UNDER_WAY if running else stamp, sections)
            before_writing()
            if not running or live.is_live(folder):
                retried(lambda: store_report(contents, folder, *([] if folder.local else [Folder.at(local)])))
        if len(results.cells):
            say(console, f"Report: {folder / REPORT}")
        yield local
