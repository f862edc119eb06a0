"""The work of the process in `follower.py`: showing what a launch's record holds."""

import contextlib
import tempfile
from dataclasses import dataclass
from pathlib import Path

from grid import _tracking
from grid._report import live, render_report, store_report
from grid._store.collect import collect
from grid._store.folder import Folder
from grid._store.output import open_output
from grid._store.plan import Plan
from grid._store.record import Record
from grid._store.results import Results


@dataclass
class Views:
    """The report and the MLflow runs of the launch whose plan has the time `launched`."""

    tracking: bool
    name: str
    out: str
    launched: str
    uri: str | None
    _parent: str = ""
    _shown: list[str] | None = None

    @property
    def _folder(self) -> Folder:
        return open_output(self.out) / self.name

    def announce(self) -> None:
        _tracking.announce(self.name, self.uri, self.out)

    def log(self) -> None:
        """Log the final results, while the launch draws them."""
        self._parent = _tracking.log_runs(self._results(), self.uri, self.out)

    def attach(self, report: str) -> None:
        _tracking.attach_report(self._parent, Path(report), self.uri, self.out)

    def refresh(self, running: bool) -> None:
        """Show the results so far. A fault in one view does not hold back the other."""
        folder = self._folder
        parts = [entry.base_name for entry in Record(folder).folder.entries()]
        if running and parts == self._shown:
            return
        results = self._results()
        if not running:
            live.stop(folder)
        if self.tracking:
            with contextlib.suppress(Exception):
                self._parent = _tracking.log_runs(results, self.uri, self.out, running)
        if len(results.cells) or not running:
            contents = render_report(results, live.UNDER_WAY if running else "")
            self._plan()  # Drawing takes long enough for another launch to begin.
            with tempfile.TemporaryDirectory() as scratch:
                store_report(contents, folder, Folder.at(scratch))
                if self._parent:
                    self.attach(scratch)
        self._shown = parts

    def _plan(self) -> Plan:
        """Read the plan, and raise if another launch has taken over the folder, as it may after a kill."""
        plan = Plan.read(self._folder)
        if plan is None or plan.header["provenance"]["launched"] != self.launched:
            raise LookupError(f"Another launch has taken over {self._folder}.")
        return plan

    def _results(self) -> Results:
        with tempfile.TemporaryDirectory() as scratch:
            return collect(self._folder, self._plan(), Record(self._folder), Folder.at(scratch))
