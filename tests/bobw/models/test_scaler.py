"""The robust scale of dense features."""

import numpy as np
import pytest

import bobw


def scale_after(values):
    learner = bobw.ContextualFTRL(bobw.MSet(2, 1), 1, tuning="unguarded", seed=0)
    for value in values:
        learner.update(learner.select([value]), [0.0])
    scaler = learner._filter.context.scaler
    return scaler.mean.item(), 1 / scaler.gain.item()


@pytest.mark.parametrize("when", [None, 0, 1, 2, 3, 50])
@pytest.mark.parametrize("outlier", [1e12, -1e12])
def test_one_outlier_leaves_the_moments_of_normal_values(when, outlier):
    values = np.random.default_rng(0).normal(1000, 5, 3000)
    values[when or 0] = values[0] if when is None else outlier
    assert scale_after(values) == (pytest.approx(1000, abs=0.5), pytest.approx(5, rel=0.06))


def test_heavy_tails_leave_the_scale_of_the_ordinary_values():
    rng = np.random.default_rng(0)
    values = rng.normal(size=4000) * np.where(rng.random(4000) < 0.01, 1000, 1)
    assert scale_after(values) == (pytest.approx(0, abs=0.1), pytest.approx(1, rel=0.15))


def test_a_feature_that_first_varies_by_an_outlier_takes_the_scale_of_its_later_values():
    values = np.r_[np.zeros(100), 1e12, np.random.default_rng(0).integers(2, size=3000)]
    assert scale_after(values) == (pytest.approx(0.5, abs=0.05), pytest.approx(0.5, rel=0.06))
