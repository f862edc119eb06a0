"""What the report says about `[tune]`: the choices, how much they mattered, and which to doubt."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from grid._report.axes import Axes, show
from grid._report.measures import ABSENT
from grid._report.section import Section
from grid._report.tables import Column, Table
from grid._store.results import Results
from grid._store.tuning import CHOSEN, CONTEST, EDGE, FAILED, SPREAD

_EXAMPLES = 4


def lined_up(summary: pd.DataFrame, results: Results) -> pd.DataFrame:
    """Without the chosen values, so that a tuned learner is one rival although its winners differ."""
    if results.tuning.empty:
        return summary
    tuned = summary.index.isin(results.tuning["config_id"])
    return summary.assign(**{name: summary[name].mask(tuned) for name in _over(results)})


def with_tuning(section: Section, results: Results) -> Section:
    if results.tuning.empty or not (own := results.tuning["kind"] == section.kind).any():
        return section
    candidates, over = results.tuning[own], _over(results)
    keys = _contest_names(candidates, results, over)
    tables = [*_choices(candidates, keys, over, results), _trials(candidates, keys, over, results)]
    warnings = list(_warnings(candidates, keys))
    return replace(section, tables=[*section.tables, *tables], warnings=[*section.warnings, *warnings])


def _over(results: Results) -> list[str]:
    return [name for name in results.tune["over"] if name in results.parameters]


def _seeds(results: Results) -> str:
    seeds = results.tune["seeds"]
    return f"tuning seed {seeds[0]}" if len(seeds) == 1 else f"{len(seeds):,} tuning seeds"


def _contest_names(candidates: pd.DataFrame, results: Results, over: list[str]) -> pd.DataFrame:
    """For each contest, the setting and the learner as the other tables name them."""
    contests = candidates.drop_duplicates(CONTEST).set_index(CONTEST)
    parameters = [name for name in results.parameters if name not in over]
    axes = Axes(contests, parameters, results.learner_parameters, ["learner"])
    of_learner = {"learner", *results.learner_parameters}
    telling = [name for name in axes.followers if name not in of_learner and contests[name].nunique() > 1]
    names = list(dict.fromkeys([*axes.settings, *telling, "learner", *axes.players]))
    return axes.text.sort_values(names)[names].astype(str)


def _values(rows: pd.DataFrame, candidates: pd.DataFrame, over: list[str]) -> list[str]:
    varies = candidates.groupby(CONTEST)[over].nunique(dropna=False) > 1
    return [
        ", ".join(
            f"{name} = {show(row[name]) or 'none'}" + " (edge)" * (name in row[EDGE].split())
            for name in over
            if varies.at[row[CONTEST], name]
        )
        for _, row in rows.iterrows()
    ]


def _column(heading: str, values: pd.Series, best: list[bool] | None = None) -> Column:
    text = [ABSENT if pd.isna(value) else f"{value:z,.1f}" for value in values]
    return Column("", heading, text, {heading.lower(): values.to_numpy(float)}, best or [False] * len(text))


def _choices(
    candidates: pd.DataFrame, keys: pd.DataFrame, over: list[str], results: Results
) -> Iterator[Table]:
    winners = candidates[candidates[CHOSEN]].set_index(CONTEST, drop=False)
    keys = keys[keys.index.isin(winners.index)]
    if keys.empty:
        return
    winners, others = winners.loc[keys.index], candidates[~candidates[CHOSEN]].groupby(CONTEST)["regret"]
    regrets = {"Best": winners["regret"], "Second": others.min(), "Worst": others.max()}
    columns = [_column(heading, values.loc[keys.index]) for heading, values in regrets.items()]
    note = (
        f"Mean regret of the best, the second and the worst candidate on {_seeds(results)}. The best is "
        "flattered by having been chosen. An edge is an end of the range tried. All results use other seeds."
    )
    chosen = keys.assign(**{"chosen values": _values(winners, candidates, over)})
    yield Table("tuning", "What tuning chose", note, chosen, columns)


def _trials(candidates: pd.DataFrame, keys: pd.DataFrame, over: list[str], results: Results) -> Table:
    rows = candidates.iloc[keys.index.get_indexer(pd.Index(candidates[CONTEST])).argsort(kind="stable")]
    names = keys.loc[rows[CONTEST]].assign(**{"candidate values": _values(rows, candidates, over)})
    columns = [_column("Regret", rows["regret"], rows[CHOSEN].tolist()), _column("Std", rows[SPREAD])]
    note = f"Mean and standard deviation on {_seeds(results)}. The chosen candidate is bold."
    return Table("tuning candidates", "Every candidate of the tuning", note, names, columns, minor=True)


def _warnings(candidates: pd.DataFrame, keys: pd.DataFrame) -> Iterator[str]:
    def place(contest: str) -> str:
        settings = (f"{key} = {text}" for key, text in keys.loc[contest].items() if text and key != "learner")
        return ", ".join([str(keys.at[contest, "learner"]), *settings])

    def some(items: list[str]) -> str:
        more = f"; and {len(items) - _EXAMPLES:,} more" * (len(items) > _EXAMPLES)
        return "; ".join(items[:_EXAMPLES]) + more

    contests = candidates.groupby(CONTEST, sort=False)[[CHOSEN, FAILED]].any()
    for failed, reason in ((True, "tuning cells failed"), (False, "tuning has not finished")):
        if len(open_ones := contests.index[~contests[CHOSEN] & (contests[FAILED] == failed)]):
            yield f"Nothing was chosen or reported where {reason}: {some(list(map(place, open_ones)))}."
    edges = [
        " and ".join(f"{name} = {show(row[name])}" for name in row[EDGE].split())
        + f" for {place(row[CONTEST])}"
        for _, row in candidates[candidates[EDGE] != ""].iterrows()
    ]
    if edges:
        yield f"A winner is at the edge of its range, so a wider range may do better: {some(edges)}."
