"""Growth exponents, quantiles, diagnostics, and the marks of the best."""

from dataclasses import replace

import numpy as np
import pytest

from grid._cells.resumable import Resumable
from grid._errors import UserError
from grid._report import build_sections
from grid._report.growth import fit_exponent
from grid._report.summary import Sample
from grid._spec.expand import load_experiment
from grid._store.upgrades import upgraded_searches

EXPONENT = "Exponent, with 95% interval"


def views(results):
    (section,) = build_sections(results)
    charts = {chart.name.strip(): chart for run in section.charts for chart in run}
    return {table.name.strip(): table for table in section.tables}, charts, section.warnings


def column(table, heading):
    (found,) = (one for one in table.columns if one.heading == heading)
    return found


def test_growth_is_fitted_among_configurations_that_differ_in_one_parameter(make_results):
    def regret(cell, rounds):
        power = {"calm": 0.0, "wild": 0.5}[cell["regime"]] + 0.25 * (cell["learner"] == "b")
        return (1 + cell["seed"]) * rounds**power / cell["gap"]

    shared = {"learner": ["a", "b"], "regime": ["calm", "wild"], "C": 0}
    blocks = [shared | {"T": [100, 1000, 10_000], "gap": 0.1}, shared | {"T": 100, "gap": [0.2, 0.4]}]
    stated = {"T": "1/2 wild, 0 calm", "gap": -1, "C": 0.5}
    tables, charts, warnings = views(make_results(*blocks, regret=regret, report={"growth": stated}))
    assert tables["growth T"].keys.to_numpy().tolist() == [[r, one] for r in ("calm", "wild") for one in "ab"]
    fitted = column(tables["growth T"], EXPONENT)
    assert fitted.numbers["exponent"] == pytest.approx([0, 0.25, 0.5, 0.75])
    assert fitted.text[2] == "0.50 (0.50 to 0.50)", "seeds are paired"
    assert tables["growth T"].note.startswith("Throughout: gap = 0.1.")
    assert column(tables["growth T"], "Stated").text[0] == "1/2 wild, 0 calm"
    assert column(tables["growth gap"], EXPONENT).numbers["exponent"] == pytest.approx([-1] * 4)
    chart = charts["growth gap"]
    assert (chart.plot.x.log, chart.plot.y.log, chart.plot.guide) == (True, True, -1)
    assert chart.panels[0].lines["a"].y == pytest.approx([20, 10, 5])
    assert len(warnings) == 1
    assert "No exponent of C" in warnings[0]


def test_growth_leaves_out_zero_and_parameters_that_move_together(make_results):
    blocks = [{"C": C, "K": 5, "m": 1, "_scale": max(C, 1)} for C in (0, 2, 8)] + [{"C": 2, "K": 9, "m": 2}]
    tables, _, warnings = views(make_results(*blocks, seeds=1, report={"growth": {"C": 1, "K": 1}}))
    assert [one.text for one in tables["growth C"].columns] == [["2 to 8"], ["1.00"], ["1"]]
    assert "No exponent of K" in warnings[0]


@pytest.mark.parametrize("shared", [0.0, 0.3])
def test_the_interval_of_an_exponent_covers_the_truth(shared):
    rng, xs, covered = np.random.default_rng(0), np.array([1.0, 3, 10, 30]), 0
    for _ in range(400):
        values = np.sqrt(xs)[:, None] * rng.lognormal(0, shared, 10) * rng.lognormal(0, 0.2, (4, 10))
        slope, ci = fit_exponent(xs, [Sample(np.arange(10), row) for row in values])
        covered += abs(slope - 0.5) < ci
    assert 0.92 < covered / 400 < 0.98


@pytest.mark.parametrize(
    ("report", "cause"),
    [
        ({"growth": {"gaps": 1}}, "Did you mean 'gap'"),
        ({"growth": {"T": [1]}}, "finite number"),
        ({"figure_width": 3}, "with its unit"),
        ({"figure_width": "3mm"}, "from 1.5 to 20 inches"),
        ({"style": "ggplt"}, "Did you mean 'ggplot'"),
        ({"style": {"font": {"famly": "serif"}}}, "font.famly"),
    ],
)
def test_bad_options_are_refused_before_any_cell_runs(report, cause):
    spec = {"name": "x", "T": 9, "environment": "gap", "K": 4, "m": 1, "learner": "uniform", "report": report}
    with pytest.raises(UserError, match=cause):
        load_experiment(spec)


def test_quantiles_and_the_distribution(make_results):
    tables, charts, _ = views(make_results({"learner": "a"}, seeds=21, report={"measures": "quantiles"}))
    assert not tables["quantiles"].minor
    found = {one.heading: one.text[0] for one in tables["quantiles"].columns}
    assert found == {"Median": "200.0", "75%": "250.0", "90%": "280.0", "95%": "290.0", "Worst": "300.0"}
    (line,) = charts["distribution"].panels[0].lines.values()
    assert line.x[1:] == pytest.approx(np.arange(100, 301, 10))
    assert line.y == pytest.approx(np.arange(22) / 21)


def test_a_diagnostic_is_drawn_for_the_learners_that_have_it(make_results):
    results = make_results({"learner": ["a", "b"]})
    curves = results.curves
    trust = (curves["regret"] / curves["round"]).where(curves["config_id"] == curves["config_id"][0])
    trust[0] = np.inf
    _, charts, _ = views(replace(results, curves=curves.assign(trust=trust, unknown=np.nan)))
    assert "diagnostic unknown" not in charts
    ((name, line),) = charts["diagnostic trust"].panels[0].lines.items()
    assert (name, line.y[0]) == ("a", pytest.approx(1.15))
    assert line.y[1:] == pytest.approx(1.1 / np.sqrt(line.x[1:]))


def test_the_report_says_what_regret_is_measured_against(make_results):
    assert "against the best fixed policy" in views(make_results({}))[0]["regret"].note
    results = make_results({"comparator": ["fixed", "dynamic"]})
    results.cells["world.gap"] = 0.05
    tables, charts, _ = views(results)
    for note in (tables["regret"].note, charts["curves"].note):
        assert "the best action of each round (dynamic)" in note
    assert column(tables["world"], "Smallest gap").text == ["0.05"] * 2


@pytest.mark.parametrize("worst", [[400, 900], [300, 500, 2000]])
def test_too_few_seeds_do_not_look_like_a_tie(make_results, worst):
    finals = {"best": [100, 110, 120], "second": [120, 130.5, 140], "worst": worst}
    results = make_results(
        {"learner": list(finals)},
        seeds=len(worst),
        regret=lambda cell, rounds: np.full(len(rounds), finals[cell["learner"]][cell["seed"]]),
    )
    table = views(results)[0]["regret"]
    assert table.columns[0].best == [True, False, False]
    assert [text[0] for text in table.columns[0].text] == ["1", "1", "?"]
    assert "? marks too few seeds to tell" in table.note


@pytest.mark.parametrize(("disturbed", "factor"), [(0, 100), (5, 50)])
def test_one_slow_timing_makes_no_tie(make_results, disturbed, factor):
    blocks = [{"K": 10, "projector": "fast"}, {"K": 10, "projector": "slow", "_scale": 76}]
    results = make_results(*blocks, kind="runtime", seeds=5)
    results.cells.loc[disturbed, "seconds"] *= factor
    fast, slow = views(results)[0]["runtime"].columns
    assert (fast.best, slow.best, slow.text[0][0].isdigit()) == ([True], [False], True)


def test_a_stored_search_that_found_less_than_the_stationary_regret(make_results):
    results = make_results({"K": 6, "m": 1, "d": 3, "learner": ["a", "b"]})
    results.cells[["kind", "worst_world"]] = "search", "7"
    results.cells["stationary_regret"] = [115.0] * 3 + [500.0] * 3
    tables, _, _ = views(replace(results, cells=upgraded_searches(results.cells)))
    worst = column(tables["search"], "Worst regret found").numbers["worst regret mean"]
    assert worst == pytest.approx([350 / 3, 500])
    assert column(tables["worlds"], "World").text == ["7", "stationary"]


@pytest.mark.slow
def test_a_search_counts_the_stationary_world():
    spec = {"name": "x", "kind": "search", "learner": "uniform", "K": 4, "m": 1, "d": 0, "T": 200}
    experiment = load_experiment(spec | {"worlds": 1, "runs": 2})
    rows = [experiment.configs[0].job.run(seed, experiment.datasets, Resumable()) for seed in range(40)]
    assert {row["worst_world"] == "stationary" for row in rows} == {False, True}
    for row in rows:
        assert row["curve"][-1] == pytest.approx(row["regret"])
        assert row["regret"] >= row["stationary_regret"]
        assert (row["worst_world"] == "stationary") == (row["regret"] == row["stationary_regret"])
