"""Learners that earlier releases trained for 3,000 rounds in the world below, and then saved.

A file's name starts with its format version. served.json has the mean loss of each, without updates, under
the release that saved it, and the rewards that it expected at the first few contexts.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import bobw

FOLDER = Path(__file__).parents[1] / "trained"
_RNG = np.random.default_rng(0)
ITEMS = _RNG.normal(size=(12, 2))
THETA = 0.12 * _RNG.normal(size=(12, 4)) + 0.12 * ITEMS @ _RNG.normal(size=(2, 4))


def requests(n, seed, words):
    """Contexts, and all arms' mean losses."""
    numbers = np.random.default_rng(seed).normal(size=(n, 3))
    numbers = np.sign(numbers) if words else numbers
    means = (THETA[:, 0] + numbers @ THETA[:, 1:].T).clip(-0.8, 0.8)
    if words:
        return [{name: str(value) for name, value in zip("abc", x, strict=True)} for x in numbers], means
    return list(10 + 3 * numbers), means


def served(learner, words):
    contexts, means = requests(500, 1, words)
    return float(np.mean([learner.marginals(x) @ row for x, row in zip(contexts, means, strict=True)]))


@pytest.mark.parametrize("name", sorted(path.stem for path in FOLDER.glob("*.bobw")))
@pytest.mark.slow_except("1-partition|3-dense")
def test_it_serves_as_well_as_it_did_and_goes_on_learning(name):
    learner, words = bobw.load(FOLDER / f"{name}.bobw"), "words" in name
    before = json.loads((FOLDER / "served.json").read_text())[name]
    assert served(learner, words) < 0.97 * before["loss"] < 0
    for x, expected in zip(requests(5, 1, words)[0], before["rewards"], strict=False):
        assert learner.expected_rewards(x) == pytest.approx(expected, abs=0.03 if words else 1e-9)
    rng = np.random.default_rng(2)
    for t, (x, means) in enumerate(zip(*requests(2000, 2, words), strict=True)):
        decision = learner.select(x)
        learner.update(decision, means[decision.indices] + rng.uniform(-0.2, 0.2, len(decision.arms)))
        if t in (20, 300, 1999):
            assert served(learner, words) < 0.95 * before["loss"]
