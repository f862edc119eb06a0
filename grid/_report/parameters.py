"""The set-up of an experiment in words: the values of its parameters, and what their names mean."""

import inspect
import re
from collections.abc import Iterator
from itertools import islice

import pandas as pd

from bobw import registry
from grid._report.algorithms import LEARNER, algorithms
from grid._report.axes import show
from grid._report.section import Section
from grid._store.results import Results

_MAX_LISTED = 12
_MAX_OWNERS = 100
_BULLET = re.compile(r'^- "([\w-]+)": (.*(?:\n  .*)*)', re.MULTILINE)


def parameters(section: Section, results: Results) -> Iterator[tuple[str, str]]:
    """A parameter whose values depend on the learner or the environment gets a line for each of them."""
    summary = section.summary
    for name in results.parameters:
        owners = pd.Series("", summary.index)
        role = "learner" if name in results.learner_parameters else "environment"
        if role in summary and name not in ("learner", "environment", "action_set"):
            owners = summary[role].astype(object).fillna("")
            owners = summary["label"].astype(object).fillna(owners) if role == "learner" else owners
        columns = {owner: values.dropna() for owner, values in summary[name].groupby(owners, sort=False)}
        if len({frozenset(values) for values in columns.values()}) == 1:
            columns = {"": summary[name].dropna()}
        for owner, values in islice(
            ((o, values) for o, values in columns.items() if len(values)), _MAX_OWNERS
        ):
            text = (role == "learner" and _by_setting(section, values)) or _listed(values)
            yield f"{name} of {show(owner)}" if owner else name, text


def _by_setting(section: Section, values: pd.Series) -> str:
    """Where a learner has one value in each setting, as when it is tuned, which value goes with which."""
    axes = section.axes
    settings = [name for name in axes.settings if axes.text.loc[values.index, name].nunique() > 1]
    found = [(values[ids].unique(), title) for title, ids in axes.groups(values.index, settings)]
    if values.nunique() < 2 or len(found) > _MAX_LISTED or any(len(own) > 1 for own, _ in found):
        return ""
    return "; ".join(f"{show(own[0])} for {title or 'the rest'}" for own, title in found)


def _listed(column: pd.Series) -> str:
    values = (column.sort_values() if pd.api.types.is_numeric_dtype(column) else column).unique()
    texts = [show(value) or '""' for value in values[:_MAX_LISTED]]
    texts += [f"{len(values) - _MAX_LISTED:,} more"] * (len(values) > _MAX_LISTED)
    return f"each of {', '.join(texts[:-1])} and {texts[-1]}" if len(texts) > 1 else texts[0]


def glossary(results: Results) -> Iterator[tuple[str, str]]:
    """What the contextual learner is, what each built-in environment says of itself, and what it says of
    those of its named settings that were used."""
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
