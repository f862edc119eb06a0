import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from mlflow import MlflowClient

from grid._cells.resumable import Resumable
from grid._errors import UserError
from grid._report import build_sections
from grid._store.folder import Folder
from grid._store.results import read_results

SPEC = """
name = "trial"
environment = "log"
data = "shown.csv"
learner = ["contextual-ftrl", "uniform"]
seeds = 2
"""


def write_log(project, n, rate):
    """Phones click on item 11 and laptops on item 12."""
    rng = np.random.default_rng(0)
    device, item = rng.choice(["phone", "laptop"], n), rng.integers(10, 14, n)
    click = rng.random(n) < rate * np.where(item == 11 + (device == "laptop"), 3, 1)
    frame = pd.DataFrame({"device": device, "item": item, "click": 1 * click, "propensity": 0.25})
    frame.sort_values("item").to_csv(project.folder / "shown.csv", index=False)
    project.spec.write_text(SPEC)


@pytest.mark.slow
def test_one_spec_compares_learners_on_a_log(project):
    write_log(project, 8000, 0.2)
    output = project.run("launch", project.spec)
    cells = pd.read_parquet(project.results / "cells.parquet").set_index("learner")
    assert "regret" not in cells
    for learner, truth in {"contextual-ftrl": 0.6, "uniform": 0.3}.items():
        means = cells.loc[learner].mean(numeric_only=True)
        assert truth - 0.1 < means["reward.low"] < truth < means["reward.high"] < truth + 0.1
        assert means["logged.low"] < 0.3 < means["logged.high"]
    page = (project.results / "report.html").read_text()
    assert all(words in page and words in output for words in ("Logging policy", "better", "cannot tell"))
    assert (project.results / "figures" / "estimates.png").exists()
    client = MlflowClient(f"sqlite:///{project.results.parent}/mlflow.db")
    runs = client.search_runs([client.get_experiment_by_name("trial").experiment_id])
    logged = sorted(run.data.metrics["estimated_reward"] for run in runs if run.data.metrics)
    assert logged == pytest.approx(sorted(cells.reward_per_round.groupby("learner").mean()))


def test_stored_estimates_from_few_clicks_are_reported_as_saying_little(tmp_path):
    folder = Folder.at(shutil.copytree(Path(__file__).parent / "version3" / "stored", tmp_path / "stored"))
    (section,) = build_sections(read_results(folder))
    assert "cannot tell any learner from the logging policy" in section.warnings[0]
    assert "too few to tell policies apart" in " ".join(section.warnings)


def test_what_a_log_spec_refuses_or_warns_of(project):
    write_log(project, 200, 0.2)
    for override, cause in {
        "environment=log,gap": "block of its own",
        "environment=logs": "Did you mean 'log'",
        "environment=clicks": "Choose from: .*log",
        "train=1": "between 0 and 1",
        "m=9": "m > K",
        "learner=fixed-rate-ftrl": "cannot be fitted on a log",
        "labels=item": "Unknown key 'labels'",
    }.items():
        with pytest.raises(UserError, match=cause):
            project.load(override)
    assert "no probabilities" in project.load("probabilities=none").warnings[0]
    assert project.ids("probabilities=0.25", "ignore=propensity") == project.ids()


def test_a_log_in_which_members_always_got_one_item_cannot_tell(project):
    rng = np.random.default_rng(0)
    member = rng.integers(2, size=4000)
    frame = pd.DataFrame({"member": member, "item": np.where(member, "a", "b")})
    frame.assign(click=1 * (rng.random(4000) < 0.1 + 0.2 * member)).to_csv(
        project.folder / "shown.csv", index=False
    )
    project.spec.write_text(SPEC)
    experiment = project.load("learner=ftrl")
    row = experiment.configs[0].job.run(0, experiment.datasets, Resumable())
    assert row["gain.low"] < 0 < row["gain.high"]
    assert "depends on 'member'" in row["log.warnings"]
    assert "depends on 'member'" in experiment.warnings[0]


def test_positions_the_other_methods_and_replay(project):
    rng, appeal, weights = np.random.default_rng(0), np.linspace(0.1, 0.6, 6), np.array([1, 0.4])
    items = np.sort(rng.random((12_000, 6)).argsort(axis=1)[:, :2])
    clicks = rng.random(items.shape) < appeal[items] * weights
    frame = pd.DataFrame({"item": items.ravel(), "click": 1 * clicks.ravel(), "propensity": 1 / 3})
    frame.assign(request_id=frame.index // 2, position=frame.index % 2 + 1).to_csv(
        project.folder / "shown.csv", index=False
    )
    project.spec.write_text(SPEC)

    def rows(*overrides):
        experiment = project.load("learner=thompson", *overrides)
        return [one.job.run(0, experiment.datasets, Resumable()) for one in experiment.configs]

    found = rows("method=direct,clipped,switch,replay", "positions=learned,1 0.4", "threshold=50")
    assert [row["reward_per_round"] for row in found] == pytest.approx([0.6 + 0.4 * 0.5] * 8, abs=0.07)
    assert "no account of position" in rows()[0]["log.warnings"]
    for override, cause in {"positions=1 0": "chance that a slot", "positions=cascade": "no cascade"}.items():
        with pytest.raises(UserError, match=cause):
            rows(override)
