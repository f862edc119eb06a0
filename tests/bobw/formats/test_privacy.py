"""A learner's file holds no single user's row."""

import io
import stat
import zipfile
from pathlib import Path

import numpy as np
import pytest

import bobw

OLD = Path(__file__).with_name("flags-version5.bobw")
"""Release e425980 saved it after `train`."""


def users(n, seed, d=30):
    """Their flags, and the arm that each wants, which is no linear function of them."""
    flags = np.random.default_rng(seed).integers(2, size=(n, d)).astype(float)
    flags[:, 2:] = np.where(
        np.random.default_rng(seed + 1).random((n, d - 2)) < 0.5,
        flags[:, 2:],
        flags[:, :2].repeat(d // 2 - 1, 1),
    )
    return flags, (flags[:, 0] != flags[:, 1]).astype(int)


def train(rounds=3000, **settings):
    learner = bobw.ContextualFTRL(bobw.MSet(2, 1), 30, reward_range=(0, 1), seed=0, **settings)
    for x, wanted in zip(*users(rounds, 0), strict=True):
        decision = learner.select(x)
        learner.update(decision, rewards=[float(decision.arms[0] == wanted)])
    return learner


def served(learner):
    return np.mean([learner.marginals(x)[wanted] for x, wanted in zip(*users(500, 7), strict=True)])


def arrays_in(path):
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        return [np.load(io.BytesIO(archive.read(name))) for name in names]


def users_in(path):
    """How many rows or columns of its arrays have the signs of some user's standardised flags."""
    known = {(row > 0.5).tobytes() for row in users(3000, 0)[0]}
    tables = [table for one in arrays_in(path) if one.ndim == 2 for table in (one, one.T)]
    return sum((row > 0).tobytes() in known for table in tables if table.shape[1] == 30 for row in table)


def test_the_kernel_learns_without_keeping_contexts(tmp_path):
    (learner := train()).save(tmp_path / "learner")
    assert served(learner) > 0.95 > 0.7 > served(train(landmarks=0))
    assert users_in(tmp_path / "learner") <= 2  # A made-up point has such signs once in a few hundred.


def test_an_older_file_loses_its_contexts_and_serves_as_well(tmp_path):
    assert users_in(OLD) >= 60
    (learner := bobw.load(OLD)).save(tmp_path / "learner")
    assert users_in(tmp_path / "learner") <= 2
    assert served(learner) > 0.95
    for t, (x, wanted) in enumerate(zip(*users(1000, 3), strict=True)):
        decision = learner.select(x)
        learner.update(decision, rewards=[float(decision.arms[0] == wanted)])
        assert t % 250 or served(learner) > 0.95


@pytest.mark.parametrize("tuning", ["practical", "calibrated"])
@pytest.mark.slow_except("practical")
def test_the_values_of_an_extreme_user_are_not_kept(tuning, tmp_path):
    learner, rng = bobw.ContextualFTRL(bobw.MSet(3, 1), 3, tuning=tuning, seed=0), np.random.default_rng(0)
    extreme = np.array([123456.789, -98765.4321, 31415.9265])
    for t in range(400):
        x = extreme if t == 200 else np.r_[rng.normal(size=2), 0.0]
        learner.update(learner.select(x), [float(rng.integers(2))])
    learner.save(tmp_path / "learner")
    numbers = np.concatenate([one.ravel() for one in arrays_in(tmp_path / "learner")]).astype(float)
    assert not np.isclose(abs(numbers)[:, None], abs(extreme), rtol=1e-3).any()


def test_an_older_file_with_held_feedback_learns_it_when_it_is_saved(tmp_path):
    learner = bobw.load(Path(__file__).parents[1] / "version3" / "clicks-first.bobw")
    held, before = len(learner._arrivals.held()), learner.diagnostics()["updates"]
    learner.save(tmp_path / "learner")
    assert held and b'\\"context\\"' not in zipfile.ZipFile(tmp_path / "learner").read("learner.json")
    assert bobw.load(tmp_path / "learner").diagnostics()["updates"] == before + held
    assert learner.diagnostics()["updates"] == before


def test_a_regressors_training_data_are_for_the_owner_alone(tmp_path):
    bobw.Guarded(bobw.SquareCB(bobw.MSet(3, 1), 2, regressor="extra-trees")).save(tmp_path / "learner")
    assert stat.S_IMODE((tmp_path / "learner").stat().st_mode) == 0o600
