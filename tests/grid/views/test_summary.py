import numpy as np
import pytest

from grid._report.summary import MeanCurves, summarize

T_QUANTILE = 4.302653  # Student's 97.5% point with two degrees of freedom


def only_curve(results):
    return MeanCurves(results.curves).of(results.cells["config_id"][0])


def test_statistics_are_taken_over_seeds(make_results):
    summary = summarize(make_results({"K": 5}, {"K": 9, "_scale": 2}), "regret")
    assert summary["K"].tolist() == [5, 9]
    assert summary["seed count"].tolist() == [3, 3]
    assert summary["regret mean"].tolist() == pytest.approx([110, 220])
    assert summary["regret std"].tolist() == pytest.approx([10, 20])
    assert summary["regret ci"].iloc[0] == pytest.approx(T_QUANTILE * 10 / np.sqrt(3))
    assert summary["time mean"].tolist() == pytest.approx([2e-6, 4e-6])


def test_runtime_keeps_the_largest_error(make_results):
    summary = summarize(make_results({"K": 10}, kind="runtime"), "runtime")
    assert summary[["time mean", "error max"]].iloc[0].tolist() == pytest.approx([11e-6, 3e-9])


def test_mean_curve_of_shuffled_rows(make_results):
    results = make_results({"K": 5}, {"K": 9, "_scale": 2})
    curve = MeanCurves(results.curves.sample(frac=1, random_state=0)).of(results.cells["config_id"].iloc[-1])
    assert curve.mean == pytest.approx(2.2 * np.sqrt(curve.rounds))
    assert curve.ci == pytest.approx(T_QUANTILE * 0.2 * np.sqrt(curve.rounds / 3))


def test_one_seed_has_no_interval(make_results):
    assert np.isnan(only_curve(make_results({}, seeds=1)).ci).all()


@pytest.mark.parametrize(
    ("regret", "T", "slope"),
    [
        (lambda t: np.sqrt(t), 10_000, 0.5),
        (lambda t: np.minimum(t, 1000.0), 10_000, 0.0),
        (lambda t: np.where(t < 900, -1.0, t**0.25), 10_000, 0.25),
        (lambda t: 5000.0 - t, 10_000, np.nan),
        (lambda t: 0.0 * t, 10_000, np.nan),
        (lambda t: 1.0 * t, 5, np.nan),
    ],
)
def test_slope_of_the_last_decade(make_results, regret, T, slope):
    results = make_results({"T": T}, regret=lambda cell, rounds: regret(rounds))
    assert only_curve(results).slope() == pytest.approx(slope, abs=1e-9, nan_ok=True)
