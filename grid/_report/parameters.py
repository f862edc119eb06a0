"""The set-up of an experiment in words: the values of its parameters, and what their names mean."""

import inspect
import re
from collections.abc import Iterator
from itertools import islice

import pandas as pd

from bobw import registry
from grid._report.algorithms import LEARNER, algorithms
from grid._report.axes import Axes, show
from grid._report.section import Section
from grid._store.results import Results

_MAX_LISTED = 12
_MAX_OWNERS = 100
_BULLET = re.compile(r'^- "([\w-]+)": (.*(?:\n  .*)*)', re.MULTILINE)


def parameters(section: Section) -> Iterator[tuple[str, str]]:
    """Yield each parameter with its values, apart for each learner or environment if they depend on it."""
    summary, results = section.summary, section.results
    owners = summary.reindex(columns=["learner", "environment"]).astype(object).fillna("")
    learners = summary["label"].astype(object).fillna(owners["learner"])
    for name in results.parameters:
        of_learner = name in results.learner_parameters
        groups = summary[name].groupby(learners if of_learner else owners["environment"], sort=False)
        columns = {f"{name} of {show(owner)}": values.dropna() for owner, values in groups}
        if name in (*owners, "action_set") or len(set(map(frozenset, columns.values()))) == 1:
            columns = {name: summary[name].dropna()}
        for heading, values in islice(columns.items(), _MAX_OWNERS):
            if len(values):
                yield heading, (of_learner and _by_setting(section.axes, values)) or _each_of(values)


def _by_setting(axes: Axes, values: pd.Series) -> str:
    """If a learner has one value in each setting, as when it is tuned, say which value goes with which."""
    if values.nunique() < 2:
        return ""
    groups = axes.groups(axes.varying(axes.settings, values.index), values.index)
    found = [(values[ids].unique(), title) for title, ids in groups]
    if len(found) > _MAX_LISTED or any(len(own) > 1 for own, _ in found):
        return ""
    return "; ".join(f"{show(own[0])} for {title or 'the rest'}" for own, title in found)


def _each_of(column: pd.Series) -> str:
    values = (column.sort_values() if pd.api.types.is_numeric_dtype(column) else column).unique()
    texts = [show(value) or '""' for value in values[:_MAX_LISTED]]
    if len(values) > _MAX_LISTED:
        texts.append(f"{len(values) - _MAX_LISTED:,} more")
    return f"each of {', '.join(texts[:-1])} and {texts[-1]}" if len(texts) > 1 else texts[0]


def glossary(results: Results) -> Iterator[tuple[str, str]]:
    """Yield names with their meanings: `contextual-ftrl`, the built-in environments and their named settings.

    An environment's entries come from the first paragraph and the bullets of its docstring.
    """
    if len(used := algorithms(results.cells).unique()):
        yield f"learner = {LEARNER}", f"Here it is: {'; '.join(used)}. Only Algorithm 1 is the paper's."
    if "environment" not in results.parameters:
        return
    for name, cells in results.cells.groupby("environment", sort=False, observed=True):
        if name not in registry.ENVIRONMENTS:
            continue
        text = (inspect.getdoc(registry.ENVIRONMENTS[name]) or "").replace("`", "")
        yield f"environment = {name}", text.partition("\n\n")[0]
        keys = [key for key in results.parameters if key not in (*results.learner_parameters, "environment")]
        key_of = {value: key for key in keys for value in cells[key].dropna().unique()}
        for value, meaning in _BULLET.findall(text):
            if value in key_of:
                yield f"{key_of[value]} = {value}", f"In {name}, {meaning}"
