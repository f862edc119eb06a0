"""Runs the how-to of docs/data.md as it is written."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from grid._spec.expand import load_experiment

ROOT = Path(__file__).parents[3]


@pytest.mark.slow
def test_how_to(tmp_path, monkeypatch):
    page = (ROOT / "docs/data.md").read_text("utf-8")
    table, spec, launch, comparison, *_ = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)
    (tmp_path / "visits.csv").write_text(table)
    (tmp_path / "visits.toml").write_text(spec)
    monkeypatch.chdir(tmp_path)
    shipped, *overrides = shlex.split(comparison)[3:]
    assert load_experiment(shipped, overrides).name == "mine"
    command = [sys.executable, *shlex.split(launch)[1:]]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Reward per round" in done.stdout
    cells = pd.read_parquet(tmp_path / "results/visits/cells.parquet")
    hits = cells.groupby("learner")["reward_per_round"].mean()
    assert hits["contextual-ftrl"] > 0.8 > 0.6 > hits["uniform"]
