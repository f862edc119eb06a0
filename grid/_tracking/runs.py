"""Keeps an experiment's runs equal to its results: one parent with the report, a child per configuration."""

import hashlib
import math
import time
from collections.abc import Callable
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from grid._report.embedding import for_mlflow
from grid._report.machines import mixed_timings
from grid._report.summary import MeanCurves
from grid._store.results import Results
from grid._tracking import view
from grid._tracking.ownership import NAME, name_tags, note_tags, users_tags
from grid._tracking.records import WARNINGS, Record, as_markdown, readable, records
from grid._tracking.store import all_pages, user_name

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

MAX_CHILDREN = 1000  # a run takes longer to log than most cells take to compute

# The tag that identifies a run holds a config_id, or one of the two names below.
_KEY, _FINGERPRINT, _PARENT = "bobw.key", "bobw.logged", "mlflow.parentRunId"
_REPORT, _EARLIER = "report", "earlier"


def mirror(client: "MlflowClient", experiment_id: str, results: Results, folder: Path) -> None:
    runs = _Runs(client, experiment_id)
    parent = runs.find_or_create(_REPORT, results.name)
    mean_curves = cache(lambda: MeanCurves(results.curves))
    current = list(islice(records(results), MAX_CHILDREN))
    for position, record in enumerate(current, 1):
        place = {_PARENT: parent.info.run_id, view.POSITION: f"{position:04}"}
        run = runs.by_key.get(record.config_id)
        place |= name_tags(run, record.name, record.label)
        if run and run.info.status == "FINISHED" and run.data.tags.get(_FINGERPRINT) == record.fingerprint:
            runs.set_tags(run, place)
            continue
        runs.add_child(record, users_tags(run) | note_tags(run, record.note) | place, mean_curves)
        if run:  # MLflow can only append to a curve, so new seeds need a new run
            client.delete_run(run.info.run_id)
    # Runs that the report no longer covers may be someone's work: set them apart, and keep them.
    for key in runs.by_key.keys() - {_REPORT, _EARLIER, *(record.config_id for record in current)}:
        earlier = runs.find_or_create(_EARLIER, f"{results.name} (earlier configurations)")
        runs.set_tags(runs.by_key[key], {_PARENT: earlier.info.run_id, view.POSITION: view.SET_APART})
    runs.set_tags(parent, {view.POSITION: "0000"})
    client.set_experiment_tag(experiment_id, view.TAG, view.saved_view(current, parent.info.start_time))
    _attach_report(runs, parent, results, folder, current)


class _Runs:
    """The runs of one experiment that a launch made. Runs that users made themselves are left alone."""

    def __init__(self, client: "MlflowClient", experiment_id: str) -> None:
        self.client = client
        self.by_key: dict[str, Run] = {}
        self._experiment_id = experiment_id
        search = partial(client.search_runs, [experiment_id], f"tags.`{_KEY}` != ''")
        for run in sorted(all_pages(search), key=_age):
            # Twins come from launches that raced on a server, or from restoring a deleted experiment.
            if twin := self.by_key.get(run.data.tags[_KEY]):
                client.delete_run(twin.info.run_id)
            self.by_key[run.data.tags[_KEY]] = run

    def find_or_create(self, key: str, name: str) -> "Run":
        if key not in self.by_key:
            self.by_key[key] = self._create(key, name, {})
            self.client.set_terminated(self.by_key[key].info.run_id)
        return self.by_key[key]

    def add_child(self, record: Record, tags: dict[str, str], curves: Callable[[], MeanCurves]) -> None:
        from mlflow.entities import Metric, Param

        tags = tags | record.tags | {_FINGERPRINT: record.fingerprint}
        run_id = self._create(record.config_id, tags[NAME], tags).info.run_id
        now = int(1000 * time.time())
        metrics = [Metric(name, value, now, 0) for name, value in record.metrics.items()]
        for name, column in record.curves.items():
            curve = curves().of(record.config_id, column)
            points = zip(curve.rounds.tolist(), curve.mean.tolist(), strict=True)
            metrics += [Metric(name, readable(mean), now, t) for t, mean in points if math.isfinite(mean)]
        self.client.log_batch(run_id, metrics, [Param(*item) for item in record.parameters.items()])
        self.client.set_terminated(run_id)

    def set_tags(self, run: "Run", tags: dict[str, str]) -> None:
        for name, value in tags.items():
            if run.data.tags.get(name) != value:
                self.client.set_tag(run.info.run_id, name, value)

    def _create(self, key: str, name: str, tags: dict[str, str]) -> "Run":
        source = {
            "mlflow.source.name": "grid.launch",
            "mlflow.source.type": "LOCAL",
            "mlflow.user": user_name(),
        }
        return self.client.create_run(self._experiment_id, tags={_KEY: key, **source, **tags}, run_name=name)


def _age(run: "Run") -> tuple[int, str]:
    return run.info.start_time, run.info.run_id


def _attach_report(runs: _Runs, parent: "Run", results: Results, folder: Path, current: list[Record]) -> None:
    from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

    client, run_id = runs.client, parent.info.run_id
    page = for_mlflow((folder / "report.html").read_text("utf-8"))
    fingerprint = hashlib.sha256(page.encode()).hexdigest()[:16]
    attached = {artifact.path for artifact in client.list_artifacts(run_id)}
    if parent.data.tags.get(_FINGERPRINT) == fingerprint and "report.html" in attached:
        return
    for name in ("tables", "figures"):
        if name in attached:
            repository = get_artifact_repository(parent.info.artifact_uri, tracking_uri=client.tracking_uri)
            repository.delete_artifacts(name)
        if (folder / name).is_dir():
            client.log_artifacts(run_id, str(folder / name), name)
    client.log_text(run_id, page, "report.html")
    provenance = {f"bobw.{name}": str(value) for name, value in results.provenance.items()}
    runs.set_tags(parent, provenance | note_tags(parent, _description(results, current)))
    client.set_tag(run_id, _FINGERPRINT, fingerprint)


def _description(results: Results, current: list[Record]) -> str:
    """In Markdown, with the user's own words escaped."""
    count = results.cells["config_id"].nunique() if len(results.cells) else 0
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
