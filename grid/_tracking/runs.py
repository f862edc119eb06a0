"""Keeps an experiment's runs equal to its results: one parent with the report, a child per configuration."""

import math
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from grid._cells.hashing import digest
from grid._report import REPORT
from grid._report.embedding import for_mlflow
from grid._report.machines import mixed_timings
from grid._store.results import Results
from grid._tracking import view
from grid._tracking.ownership import NAME, name_tags, note_tags, users_tags
from grid._tracking.records import WARNINGS, Record, as_markdown, readable, records
from grid._tracking.store import all_pages, user_name

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

MAX_CHILDREN = 1000  # A run takes longer to log than most cells take to compute.

# The tag that identifies a run holds a config_id, or one of the two names below.
_KEY, _FINGERPRINT, _PARENT = "bobw.key", "bobw.logged", "mlflow.parentRunId"
_REPORT, _EARLIER = "report", "earlier"


def mirror(client: "MlflowClient", experiment_id: str, results: Results, folder: Path) -> None:
    """Create, replace and retag runs until they show `results` and the report in `folder`."""
    runs = _Runs(client, experiment_id)
    parent = runs.parent(_REPORT, results.name)
    current = list(islice(records(results), MAX_CHILDREN))
    for position, record in enumerate(current, 1):
        run = runs.by_key.pop(record.config_id, None)
        old = run.data.tags if run else {}
        tags = {_PARENT: parent.info.run_id, view.POSITION: f"{position:04}"}
        tags |= name_tags(old, record.name, f"{record.label} {record.parameters}")
        if run and run.info.status == "FINISHED" and old.get(_FINGERPRINT) == record.fingerprint:
            runs.set_tags(run, tags)
            continue
        runs.add_child(record, users_tags(old) | note_tags(old, record.note) | tags)
        if run:  # MLflow can only append to a curve, so new seeds need a new run.
            client.delete_run(run.info.run_id)
    # Runs that the report does not cover may be someone's work, so they are set apart and kept.
    for key in runs.by_key.keys() - {_REPORT, _EARLIER}:
        earlier = runs.parent(_EARLIER, f"{results.name} (earlier configurations)")
        runs.set_tags(runs.by_key[key], {_PARENT: earlier.info.run_id, view.POSITION: view.SET_APART})
    client.set_experiment_tag(experiment_id, view.TAG, view.saved_view(current, parent.info.start_time))
    _attach_report(client, parent, folder)
    tags = {f"bobw.{name}": str(value) for name, value in results.provenance.items()}
    tags |= note_tags(parent.data.tags, _description(results, current))
    runs.set_tags(parent, tags | {view.POSITION: "0000"})


class _Runs:
    """The runs of one experiment that a launch made. Runs that users made themselves are left alone."""

    def __init__(self, client: "MlflowClient", experiment_id: str) -> None:
        self._client, self._experiment_id = client, experiment_id
        self.by_key: dict[str, Run] = {}
        # MLflow lists the newest first. Twins come from launches that raced, or from restoring an experiment.
        for run in all_pages(partial(client.search_runs, [experiment_id], f"tags.`{_KEY}` != ''")):
            if self.by_key.setdefault(run.data.tags[_KEY], run) is not run:
                client.delete_run(run.info.run_id)

    def parent(self, key: str, name: str) -> "Run":
        """Find or create a run that only holds others."""
        if key not in self.by_key:
            self.by_key[key] = self._create(key, {NAME: name})
            self._client.set_terminated(self.by_key[key].info.run_id)
        return self.by_key[key]

    def add_child(self, record: Record, tags: dict[str, str]) -> None:
        from mlflow.entities import Metric, Param

        run = self._create(record.config_id, tags | record.tags | {_FINGERPRINT: record.fingerprint}).info
        metrics = [Metric(name, value, run.start_time, 0) for name, value in record.metrics.items()]
        for name, curve in record.curves.items():
            rounds, means, _ = curve()
            points = zip(rounds.tolist(), means.tolist(), strict=True)
            metrics += [
                Metric(name, readable(mean), run.start_time, t) for t, mean in points if math.isfinite(mean)
            ]
        self._client.log_batch(run.run_id, metrics, [Param(*item) for item in record.parameters.items()])
        self._client.set_terminated(run.run_id)

    def set_tags(self, run: "Run", tags: dict[str, str]) -> None:
        for name, value in tags.items() - run.data.tags.items():
            self._client.set_tag(run.info.run_id, name, value)

    def _create(self, key: str, tags: dict[str, str]) -> "Run":
        source = {
            "mlflow.source.name": "grid.launch",
            "mlflow.source.type": "LOCAL",
            "mlflow.user": user_name(),
        }
        return self._client.create_run(self._experiment_id, tags={_KEY: key} | source | tags)


def _attach_report(client: "MlflowClient", parent: "Run", folder: Path) -> None:
    """Replace the parent's artifacts by the report in `folder`, unless it has that page."""
    from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

    run_id, page = parent.info.run_id, for_mlflow((folder / REPORT).read_text("utf-8"))
    attached = {artifact.path for artifact in client.list_artifacts(run_id)}
    if parent.data.tags.get(_FINGERPRINT) == digest(page) and REPORT in attached:
        return
    repository = get_artifact_repository(parent.info.artifact_uri, tracking_uri=client.tracking_uri)
    for name in ("tables", "figures"):
        if name in attached:
            repository.delete_artifacts(name)
        if (folder / name).is_dir():
            repository.log_artifacts(str(folder / name), name)
    client.log_text(run_id, page, REPORT)
    client.set_tag(run_id, _FINGERPRINT, digest(page))


def _description(results: Results, current: list[Record]) -> str:
    """Return the parent run's note in Markdown, with the user's own words escaped."""
    count = results.cells["config_id"].nunique()
    doubts = " ".join(dict.fromkeys(one.tags[WARNINGS] for one in current if WARNINGS in one.tags))
    kept = results.provenance.get("kept_cells")
    lines = [
        as_markdown(results.description),
        f"**Warning:** {as_markdown(doubts[:1000])}" if doubts else "",
        f"Finished cells: {len(results.cells):,}. Failed cells: {len(results.failures):,}.",
        f"Only the first {MAX_CHILDREN:,} configurations have a child run." if count > MAX_CHILDREN else "",
        f"Cells that other code computed, and that were kept with --keep-stored: {kept:,}." if kept else "",
        mixed_timings(results),
        "The report, tables and figures are under **Artifacts**.",
    ]
    return "\n\n".join(filter(None, lines))
