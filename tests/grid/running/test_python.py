"""`grid.run` and `grid.load`, and the classes of a notebook."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pandas as pd
import pytest

import bobw
import grid
from grid._spec.expand import load_experiment

MANUAL = re.findall(
    r"```python\n(.*?)```", (Path(__file__).parents[3] / "docs/notebooks.md").read_text(), re.DOTALL
)
SPEC = {"T": 40, "environment": "gap", "K": 7, "m": 2, "learner": "ftrl"}
AFTERWARDS = """
import ray
assert not ray.is_initialized()
from unittest import mock
with mock.patch("ray._private.node.Node.start_api_server"):
    ray.init("local", num_cpus=2)
SCALE = 1
class Scaled(Greedy):
    def learn(self, x, arms, probabilities, losses):
        super().learn(x, arms, probabilities, SCALE * losses)
regrets = []
for SCALE in (1, -1):
    again = grid.run(spec, overrides={"learner": Scaled, "epsilon": 0.1}, tracking=False, quiet=True)
    regrets.append(again.cells.regret.tolist())
assert ray.is_initialized()
assert regrets[0] == results.cells.query("epsilon == 0.1").regret.tolist() != regrets[1]
ray.shutdown()
again
"""
DEFINITION = """
import dataclasses, functools, numpy as np, bobw, helper
from grid._spec.expand import load_experiment
WEIGHTS, NAMES = np.arange(3.0), {"a", "b", "c", "d"}
@dataclasses.dataclass
class Options:
    rate: float = 0.5
@functools.cache
def bonus(k):
    return helper.twice(WEIGHTS[k]) + ("a" in NAMES) + Options().rate
class Mine(bobw.Learner):
    def __init__(self, actions, seed=None):
        super().__init__(actions, seed=seed)
    @property
    def first(self):
        return [bonus(k) for k in range(2)]
spec = {"T": 40, "environment": "gap", "K": 7, "m": 2, "learner": Mine}
"""


@pytest.mark.slow
def test_a_kernel_runs_the_manual(tmp_path):
    book = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, [*MANUAL, AFTERWARDS])))
    nbclient.NotebookClient(book, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    first, second, third = ([one["data"] for one in cell.outputs if "data" in one] for cell in book.cells)
    progress, report = (one["text/html"] for one in first)
    assert re.fullmatch(r'<progress value="1.0000".*15/15 cells', progress)
    assert all(part in report for part in ("Greedy (epsilon = 0.02)", "<img", "Final regret"))
    assert "Greedy" in second[0]["text/plain"]
    assert ["<img" in one["text/html"] for one in third] == [True]


@pytest.mark.slow
def test_the_id_of_a_class_follows_what_it_does_and_nothing_else(tmp_path):
    variants = [DEFINITION, "\n\n# Moved down.\nunused = 1" + DEFINITION]
    variants += [
        DEFINITION.replace(*pair)
        for pair in [("3.0", "4.0"), ("0.5", "0.6"), ('"d"', '"e"'), ("e(2)", "e(1)")]
    ]
    script = (
        f"for text in {variants!r}:\n    exec(text)\n    print(load_experiment(spec).configs[0].code.digest)"
    )

    def ids(factor, hash_seed):
        (tmp_path / "helper.py").write_text(f"def twice(x):\n    return {factor} * x")
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        return subprocess.check_output([sys.executable, "-Bc", script], cwd=tmp_path, env=environment).split()

    found = ids(2, "1")
    assert found[0] == found[1]
    assert len(set(found)) == len(variants) - 1
    assert ids(2, "2") == found
    assert not set(ids(3, "1")) & set(found)


def test_a_dict_gives_the_cells_of_the_same_file(project):
    frame = pd.DataFrame({"x": [0.1, 0.9, 0.5], "colour": ["red", "blue", "red"]})
    frame.to_csv(project.folder / "clicks.csv", index=False)
    table = {"T": 40, "environment": "table", "labels": "colour", "m": 1, "learner": "ftrl", "seeds": 2}

    def ids(spec, **overrides):
        return {cell.id for cell in load_experiment(spec, overrides).cells()}

    assert ids(table, data=frame) == ids(table, data=project.folder / "clicks.csv")
    assert ids(SPEC, K=np.arange(7, 9), learner=bobw.FTRL, seeds=range(2), rate=None) == project.ids(
        "K=7,8", "learner=ftrl"
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"lerner": "ftrl"}, "Did you mean 'learner'"),
        ({"learner": bobw.FTRL(bobw.MSet(7, 2))}, "must be a class"),
        ({"learner": int}, "cannot be a learner|subclass of bobw.Learner"),
        ({"K": {7, 8}}, "not a set"),
        ({"seeds": range(10**9)}, "more than a spec may have"),
    ],
)
def test_bad_input_raises_and_writes_nothing(tmp_path, change, cause):
    with pytest.raises(ValueError, match=cause):
        grid.run(SPEC | change, tmp_path)
    assert not os.listdir(tmp_path)


def test_load_reads_older_results_and_changes_no_file():
    out = Path(__file__).parent / "version1"
    before = {path: path.stat().st_mtime_ns for path in out.rglob("*")}
    results = grid.load("stored", out)
    pd.testing.assert_frame_equal(results.cells, pd.read_parquet(out / "stored/cells.parquet"))
    assert set(results.curves.cell_id) == set(results.cells.dropna(subset="regret").cell_id)
    assert {path: path.stat().st_mtime_ns for path in out.rglob("*")} == before
    with pytest.raises(ValueError, match="Did you mean 'stored'"):
        grid.load("stord", out)
