"""Where the axes of a grid end up, and what stands in each place."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import ttest_rel

from grid._errors import UserError
from grid._report import build_sections
from grid._spec.expand import load_experiment
from grid._spec.report_options import ReportOptions

PAPER = {
    "environment": "gap",
    "gap": 0.0625,
    "regime": ["stochastic", "adversarial"],
    "K": [20, 40],
    "m": [3, 5],
    "schedule": "paper",
    "regularizer": ["tsallis", "shannon"],
    "projector": ["bisection", "newton", "auto"],
}
ONE_OF_PAPER = {name: value[0] if isinstance(value, list) else value for name, value in PAPER.items()}
LEARNERS = [{"learner": "ours"}, {"learner": "linucb", "alpha": [0.5, 2], "_scale": 3}]


def views(results):
    (section,) = build_sections(results)
    charts = [chart for run in section.charts for chart in run if chart.plot.name != "distribution"]
    return [table for table in section.tables if not table.minor], charts


def marks(results):
    column = views(results)[0][0].columns[0]
    return [
        "best" if best else text[0].strip("0123456789")
        for text, best in zip(column.text, column.best, strict=True)
    ]


def cells(table):
    return [[*keys, *(text for text, _ in values)] for _, keys, values in table.rows()]


def test_the_papers_grid_gets_the_papers_layout(make_results):
    (tsallis, shannon), charts = views(make_results(PAPER | {"_scale": 7}))
    assert (tsallis.title, shannon.title) == ("Final regret: tsallis", "Final regret: shannon")
    assert tsallis.headings[:3] == ["K", "m", "projector"]
    assert [group[0].group for group in tsallis.groups] == ["stochastic", "adversarial"]
    assert cells(tsallis)[0][:6] == ["20", "3", "bisection", "770.0 ± 70.0", "711.3 ± 146.3", "+8.3%"]
    assert cells(tsallis)[2][:6] == ["", "", "auto", "770.0 ± 70.0", "724.0 ± 153.1", "+6.4%"]
    assert cells(shannon)[-2][-3] == "1,629.0 ± 141.8"
    assert not any(tsallis.columns[0].best), "projectors are not rivals in regret"
    assert [len(chart.panels) for chart in charts] == [8, 8]
    assert list(charts[0].panels[0].lines) == ["bisection", "newton", "auto"]


@pytest.mark.parametrize(
    "change",
    [
        {"T": 5000},
        {"gap": 0.1},
        {"K": 30},
        {"schedule": "anytime"},
        {"delay": 9},
        {"rate": 2.0},
        {"new": "x"},
    ],
    ids=str,
)
def test_published_figures_are_only_for_the_papers_protocol(make_results, change):
    (alone,), _ = views(make_results(ONE_OF_PAPER | change))
    assert "Published" not in alone.headings
    (mixed,), _ = views(make_results(ONE_OF_PAPER, ONE_OF_PAPER | change, report={"columns": []}))
    (published,) = (column for column in mixed.columns if column.heading == "Published")
    assert sorted(published.text) == ["711.3 ± 146.3", "\N{EN DASH}"]


def test_linked_parameters_act_as_one_axis(make_results):
    shapes = [{"K": 10, "m": 2}, {"K": 20, "m": 3}]
    regimes = [{"regime": ["stochastic", "adversarial"], "C": 0}, {"regime": "corrupted", "C": 50}]
    blocks = [learner | shape | regime for learner in LEARNERS for shape in shapes for regime in regimes]
    (table,), (chart,) = views(make_results(*blocks))
    assert table.headings == ["K", "m", "learner", "stochastic", "adversarial", "corrupted, C = 50"]
    assert [row[2] for row in cells(table)[:3]] == ["ours", "linucb (alpha = 0.5)", "linucb (alpha = 2)"]
    assert table.columns[0].best == [True, False, False] * 2
    assert (chart.across, len(chart.panels)) == (3, 6)
    assert chart.panels[-1].title == "corrupted, C = 50\nK = 20, m = 3"


def test_a_label_covers_a_tuning_for_each_setting_but_not_two_rivals(make_results):
    tuned = [{"label": "tuned", "regime": regime, "alpha": alpha} for regime, alpha in (("a", 1), ("b", 2))]
    (table,), _ = views(make_results(*tuned, {"label": "both", "regime": ["a", "b"], "alpha": [3, 4]}))
    assert [row[0] for row in cells(table)] == ["tuned", "both (alpha = 3)", "both (alpha = 4)"]


def test_final_regret_against_a_numeric_axis(make_results):
    blocks = [{"learner": ["a", "b"], "C": C, "_scale": 1 + C} for C in (9, 0, 4, 1)]
    (table,), (against, _) = views(make_results(*blocks))
    assert table.headings == ["learner", "C = 0", "C = 1", "C = 4", "C = 9"]
    line = against.panels[0].lines["a"]
    assert (line.x.tolist(), line.y.tolist()) == ([0, 1, 4, 9], pytest.approx([110, 220, 550, 1100]))


def test_options_move_axes_and_pass_over_constant_ones(make_results):
    report = {"tables": "regime", "columns": "label", "figures": "T", "panels": "learner", "lines": "K"}
    results = make_results({"regime": ["a", "b"], "K": [5, 9], "learner": ["x", "y"]}, report=report)
    tables, (chart,) = views(results)
    assert [table.headings for table in tables] == [["K", "x", "y"]] * 2
    assert list(chart.panels[0].lines) == ["K = 5", "K = 9"]


def test_unknown_axis_gets_a_suggestion():
    with pytest.raises(UserError, match="Did you mean 'regime'"):
        ReportOptions(panels="regimes").check(["K", "regime"])


def test_slopes_reward_and_time(make_results):
    (table,), (chart,) = views(make_results({"learner": ["a", "b"]}, report={"loglog": True}))
    assert cells(table)[0] == ["a", "110.0 ± 10.0", "0.50", "1.500 ± 0.000", "2.00 ± 0.00 µs"]
    assert chart.panels[0].lines["a"].remark == "slope 0.50"


def test_runtime_tables(make_results):
    blocks = [{"K": [10, 1000], "projector": "auto"}, {"K": 10, "projector": "numpy", "_scale": 40}]
    (time, speed, error), charts = views(make_results(*blocks, kind="runtime", report={"baseline": "numpy"}))
    assert cells(time) == [["10", "11.0 ± 2.5 µs", "440 ± 99 µs"], ["1000", "1.10 ± 0.25 ms", "\N{EN DASH}"]]
    assert speed.columns[0].numbers["speed-up"][0] == pytest.approx(40)
    assert error.columns[0].text == ["3.0e-09"] * 2
    assert [chart.title for chart in charts] == ["Time per projection against K", "Error against K"]


CHOICES = {"learner": "ab", "label": [None, "L"], "regime": "rst", "K": [2, 3, 4, 5], "alpha": [None, 1, 2]}
BLOCKS = st.fixed_dictionaries({name: st.sampled_from(values) for name, values in CHOICES.items()})
PLACES = ["tables", "rows", "columns", "figures", "panels", "lines"]
OPTIONS = st.dictionaries(st.sampled_from(PLACES), st.lists(st.sampled_from(list(CHOICES)), max_size=2))


@pytest.mark.slow
@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(blocks=st.lists(BLOCKS, min_size=1, max_size=12), report=OPTIONS)
def test_every_configuration_appears_exactly_once(make_results, blocks, report):
    numbered = [block | {"_scale": number} for number, block in enumerate(blocks, 1)]
    tables, charts = views(make_results(*numbered, seeds=1, report=report))
    expected = pytest.approx([100 * block["_scale"] for block in numbered])
    in_tables = np.concatenate([c.numbers.get("regret mean", []) for table in tables for c in table.columns])
    assert sorted(in_tables[~np.isnan(in_tables)]) == expected
    panels = [panel for chart in charts if chart.plot.name == "curves" for panel in chart.panels]
    assert sorted(line.y[-1] for panel in panels for line in panel.lines.values()) == expected


def test_every_configuration_of_the_shipped_paper_experiment_meets_its_published_row(make_results):
    blocks = [config.parameters for config in load_experiment("paper").configs]
    tables, _ = views(make_results(*blocks, learner_parameters=["regularizer", "projector"], seeds=1))
    means = [c.numbers["published mean"] for t in tables for c in t.columns if c.heading == "Published"]
    assert np.isfinite(means).sum() == len(blocks) == 48


@pytest.mark.parametrize(("seeds", "banded"), [(2, False), (3, True)])
def test_a_band_needs_three_seeds(make_results, seeds, banded):
    _, (chart,) = views(make_results({"K": [5, 9]}, seeds=seeds))
    assert np.isfinite(chart.panels[0].lines["K = 5"].ci).all() == banded
    assert ("with its 95% interval" in chart.plot.note) == banded


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_rivals_are_compared_by_paired_differences(make_results):
    worlds, noise = np.random.default_rng(0).normal(0, [[150], [40]], (2, 20))
    finals = {
        "best": worlds,
        "tied": worlds + noise - noise.mean() + 7,
        "steadily worse": worlds + 5 + noise / 40,
    }
    assert (
        ttest_rel(finals["tied"], worlds).pvalue > 0.05 > ttest_rel(finals["steadily worse"], worlds).pvalue
    )

    def regret(cell, rounds):
        return np.full(len(rounds), 777 + finals[cell["learner"]][cell["seed"]])

    results = make_results({"learner": list(finals)}, seeds=20, regret=regret)
    assert marks(results) == ["best", "\N{DAGGER}", ""]
    results.cells.loc[results.cells["learner"] == "steadily worse", "seed"] += (
        100  # It then met other worlds.
    )
    assert marks(results) == ["best", "\N{DAGGER}", "?"]
    assert not any(
        views(make_results({"learner": list(finals)}, seeds=1, regret=regret))[0][0].columns[0].best
    )
