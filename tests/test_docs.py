"""Runs the examples of the manual as they are written."""

import contextlib
import inspect
import re
import shlex
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import bobw
import grid
from grid._spec.expand import load_experiment

ROOT = Path(__file__).parent.parent


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/theorem.md",
        *(f"docs/{n}.md" for n in ("getting-started", "library", "serving", "launch", "pages", "logs")),
    ],
)
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert "bobw" in names


def test_the_spec_page_counts_its_cells_and_takes_the_layout_of_the_report_page(tmp_path):
    (tmp_path / "first.toml").write_text(
        blocks("docs/spec.md", "toml")[0] + blocks("docs/reports.md", "toml")[0]
    )
    experiment = load_experiment(tmp_path / "first.toml")
    assert (len(experiment.configs), len(list(experiment.cells()))) == (12, 60)


@pytest.mark.slow
def test_the_how_to_for_your_own_learner(tmp_path):
    page = "docs/extending.md"
    (tmp_path / "mine.py").write_text(blocks(page, "python")[0])
    (tmp_path / "mine.toml").write_text(blocks(page, "toml")[0])
    for line in blocks(page, "sh")[0].splitlines():
        subprocess.run([sys.executable, *shlex.split(line)[1:]], cwd=tmp_path, check=True)
    cells = pd.read_parquet(tmp_path / "results/mine/cells.parquet")
    assert cells.learner.value_counts().to_dict() == {"mine:Greedy": 6, "ftrl": 3}


@pytest.mark.slow
def test_the_worked_service_learns_and_goes_on_after_a_restart(tmp_path):
    (tmp_path / "service.py").write_text(blocks("docs/service.md", "python")[0])
    for requests in (2000, 4000):
        subprocess.run([sys.executable, "service.py"], cwd=tmp_path, check=True)
        joiner = bobw.Joiner.load(tmp_path / "updater.bobw")
        assert (joiner.counts["learned"], joiner.pending) == (requests, 0)
        assert joiner.counts["unmatched"] == (requests == 4000)
        with contextlib.closing(sqlite3.connect(tmp_path / "events.db")) as events, events:
            for decision, item in [(None, "Books"), (None, None), ("{cut", None)]:
                events.execute(
                    "insert into events values (null, ?, 'r', ?, ?)", (time.time(), decision, item)
                )
    model = bobw.load(tmp_path / "model.bobw")
    assert [model.expected_rewards({"age": age}).argmax() for age in (20, 70)] == [1, 0]
    published = (tmp_path / "model.bobw").stat().st_mtime_ns
    idle = "import service, threading; stop = threading.Event(); stop.set(); service.update(stop)"
    subprocess.run([sys.executable, "-c", idle], cwd=tmp_path, check=True)
    assert (tmp_path / "model.bobw").stat().st_mtime_ns == published
    bobw.ContextualFTRL(model.actions, features=["age"], reward_range=(0, 1)).save(tmp_path / "first.bobw")
    for command in (idle.replace("stop.set()", "stop.set(); service.roll_back('first.bobw')"), idle):
        subprocess.run([sys.executable, "-c", command], cwd=tmp_path, check=True)
        assert bobw.load(tmp_path / "model.bobw").diagnostics()["updates"] == 0
    assert bobw.Joiner.load(tmp_path / "updater.bobw").learner.diagnostics()["updates"] == 0


@pytest.mark.parametrize("module", [bobw, bobw.environments, bobw.registry, bobw.conformance, grid], ids=str)
def test_every_public_name_gives_its_parameters_an_example_and_its_source(module):
    for one in filter(callable, (getattr(module, name) for name in module.__all__)):
        text = inspect.cleandoc(one.__doc__)
        assert re.search(r"\nExample:\n +(>>>|```).*\nSource:\n +\S", text, re.DOTALL), one
        parameters = () if one is bobw.LogWarning else inspect.signature(one).parameters
        assert not [name for name in parameters if name[0] != "_" and f"\n    {name}: " not in text], one


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
