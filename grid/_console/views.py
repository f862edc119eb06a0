"""Showing results: tables in the terminal, the report, and MLflow. All can be rebuilt from Parquet."""

import contextlib
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from rich.console import Console

from grid import _report, _tracking
from grid._cells.hashing import digest
from grid._console.messages import say
from grid._console.notebook import is_notebook
from grid._console.tables import print_tables
from grid._store.folder import Folder
from grid._store.output import database_folder
from grid._store.results import Results
from grid._store.retries import retried

REPORT = "report.html"
_STAMP = ".reported"


@dataclass(frozen=True)
class Tracking:
    """Where a command logs its runs. `home` is the folder of the default database."""

    uri: str | None
    home: Path

    @classmethod
    def of(cls, uri: str | None, out: str) -> "Tracking":
        return cls(uri, database_folder(out))

    def prepare_in_background(self) -> threading.Thread:
        """Start a thread that imports MLflow and creates its database, which takes seconds."""

        def prepare() -> None:
            with contextlib.suppress(Exception):  # Logging will meet the same problem, and report it.
                _tracking.prepare(self.uri, self.home)

        thread = threading.Thread(target=prepare, daemon=True)
        thread.start()
        return thread

    def log(self, console: Console, results: Results, report_folder: Path, launched: bool = True) -> None:
        _tracking.log_results(results, report_folder, self.uri, self.home, launched)
        say(console, f"MLflow: {_tracking.ui_command(self.uri, self.home, results.name)}")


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
