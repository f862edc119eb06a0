"""Turns the chosen columns of a table into losses and contexts."""

import dataclasses
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import bobw
from grid._data.features import feature_columns, read_features, side_by_side
from grid._data.labels import label_hits, refuse_missing
from grid._data.names import listing, select, shorthand
from grid._data.options import DataOptions
from grid._data.roles import has_role, with_role
from grid._data.table import Table
from grid._data.values import Values
from grid._errors import UserError

_LABEL_LIKE = re.compile(r"label|class|target|categor|outcome|^y$", re.IGNORECASE)
_FLAGS = {"0", "1", "0.0", "1.0", "true", "false", "yes", "no"}


def build_dataset(table: Table, options: DataOptions) -> bobw.Dataset:
    values = Values(table, options)
    if not options.arm_columns:
        raise UserError(_log_hint(table) or _ask_for_arms(table, values))
    key = options.arms_key
    arms = select(key, options.arm_columns, table.names)
    categorical = set(select("categorical", options.categorical, table.names))
    if key == "labels" and len(arms) == 1:
        _question_a_log(table, values, options, arms[0])
        names, outcomes = label_hits(table, values, arms[0], arms[0] in categorical, options.label_separator)
    else:
        names = [table.names[column] for column in arms]
        outcomes = np.column_stack([arm_column(table, values, column, key) for column in arms])
    dataset = from_outcomes(names, outcomes, key)
    blocks = read_features(table, values, options, feature_columns(table.names, options, arms), len(names))
    return dataclasses.replace(dataset, contexts=side_by_side(blocks, len(table)))


def from_outcomes(names: list[str], outcomes: Any, key: str) -> bobw.Dataset:
    """A data set without contexts, from an array or a sparse matrix with a column for each arm."""
    if len(names) < 2:
        raise UserError(f"{key} gives the one arm {names[0]!r}; a learner needs at least two to choose from.")
    losses = outcomes if key == "losses" else 0.0 - outcomes
    low, high = (-1.0, 0.0) if key == "labels" else (float(losses.min()), float(losses.max()))
    if low == high:
        raise UserError(f"every value of {key} is {outcomes[0, 0]:g}, so there is nothing to learn.")
    return bobw.Dataset(np.empty((losses.shape[0], 0)), losses, (low, high), tuple(names))


def arm_column(table: Table, values: Values, column: int, key: str) -> np.ndarray:
    numbers = values.numbers(column, required=True)
    assert numbers is not None
    refuse_missing(table, column, np.isnan(numbers))
    wrong = ~np.isin(numbers, (0, 1))
    if key == "labels" and wrong.any():
        problem = "is not 0 or 1, as several label columns must be. For other numbers use rewards or losses."
        raise table.error(column, int(wrong.argmax()), problem)
    return numbers


def _log_hint(table: Table) -> str | None:
    """If a column names an item and another says whether it was clicked, what to write for such a log."""
    if not (items := with_role(table, "arms")) or not (outcomes := with_role(table, "rewards")):
        return None
    arms, rewards = table.names[items[0]], table.names[outcomes[0]]
    return (
        "it looks like a log, with a row for each item shown. "
        f'For that, set environment = "log", arms = "{arms}" and rewards = "{rewards}".'
    )


def _question_a_log(table: Table, values: Values, options: DataOptions, column: int) -> None:
    """As a label, a log's item would count as a hit whether or not it was clicked."""
    name = table.names[column]
    if not (has_role(name, "arms") or has_role(name, "rewards")) or not (hint := _log_hint(table)):
        return
    outcome = with_role(table, "rewards")[0]
    is_flag = _distinct(values, outcome) <= _FLAGS and len(_distinct(values, outcome)) > 1
    if (
        column != outcome
        and is_flag
        and options.features is None
        and outcome in feature_columns(table.names, options, [])
    ):
        raise UserError(
            f'{hint} To count every row as a hit all the same, set ignore = "{table.names[outcome]}".'
        )
    table.notes.append(hint)


def _distinct(values: Values, column: int) -> set[str]:
    """Judging by the first rows."""
    return {text.lower() for text in pc.unique(values.text(column)[:1000]).drop_null().to_pylist()}


def _ask_for_arms(table: Table, values: Values) -> str:
    """Say which columns could be the arms, judging by the first rows."""
    binary, few = [], []
    for column, array in enumerate(table.columns):
        if not pa.types.is_nested(array.type):
            if (distinct := _distinct(values, column)) and distinct <= _FLAGS:
                binary.append(column)
            elif 1 < len(distinct) <= min(50, len(table) / 2) or _LABEL_LIKE.search(table.names[column]):
                few.append(column)
    few.sort(key=lambda column: (not _LABEL_LIKE.search(table.names[column]), -column))
    likely = ([binary] if binary else []) + [[column] for column in few[:3]]
    guesses = " or ".join(f'labels = "{shorthand(columns, table.names)}"' for columns in likely)
    return (
        "say which columns are the arms, with labels (one column of labels, or several of 0 and 1), rewards "
        f"or losses. {f'Likely: {guesses}. ' if likely else ''}The columns are {listing(table.names)}."
    )
