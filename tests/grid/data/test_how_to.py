"""Runs the how-to of docs/data.md as it is written."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[3]


@pytest.mark.slow
def test_how_to(tmp_path):
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/data.md").read_text("utf-8"), re.DOTALL))
    (tmp_path / "visits.csv").write_text(blocks["csv"])
    (tmp_path / "visits.toml").write_text(blocks["toml"])
    command = [sys.executable, *shlex.split(blocks["sh"])[1:]]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Reward per round" in done.stdout
    cells = pd.read_parquet(tmp_path / "results/visits/cells.parquet")
    hits = cells.groupby("learner")["reward_per_round"].mean()
    assert hits["contextual-ftrl"] > 0.8 > 0.6 > hits["uniform"]
