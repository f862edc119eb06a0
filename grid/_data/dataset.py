"""Turns the chosen columns of a table into losses and contexts."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

import bobw
from grid._data.features import feature_names, read_features, side_by_side
from grid._data.labels import label_hits
from grid._data.limits import MAX_VALUES
from grid._data.names import listing, select
from grid._data.options import DataOptions, FileOptions
from grid._data.roles import has_role
from grid._data.source import Column, Source
from grid._errors import UserError


def build_dataset(source: Source) -> bobw.Dataset:
    options = source.options
    _question_a_log(source)
    arms = arm_names(source.columns, options)
    columns = [source.columns[name] for name in arms]
    if options.labels and len(arms) == 1:
        names, outcomes = label_hits(columns[0], arms[0] in source.named_by("categorical"))
    else:
        names, outcomes = arms, np.column_stack(list(map(arm_outcomes, columns)))
    dataset = from_outcomes(names, outcomes, options.arms_key)
    if not (chosen := feature_names(source.columns, options, arms)):
        return dataset
    features = read_features(source, chosen, len(names))
    return replace(dataset, contexts=side_by_side(features, np.arange(len(outcomes))))


def arm_names(names: Collection[str], options: DataOptions) -> list[str]:
    """The columns that the spec names as arms. Without any, the error suggests a likely one."""
    if options.arm_columns:
        return select(options.arms_key, options.arm_columns, names)
    likely = [name for name in names if has_role(name, "label")] or list(names)
    guess = re.sub(r"\d+$", "*", likely[-1])
    raise UserError(
        "say which columns are the arms, with labels (one column of labels, or several of 0 and 1), rewards "
        f'or losses. Likely: labels = "{guess}". The columns are {listing(names)}.'
    )


def arm_outcomes(column: Column) -> np.ndarray:
    """Read a column that holds one arm's outcomes."""
    numbers = column.require_numbers()
    if column.source.options.labels:
        problem = "is not 0 or 1, as several label columns must be. For other numbers use rewards or losses."
        column.refuse(~np.isin(numbers, (0, 1)), problem)
    return numbers


def from_outcomes(names: list[str], outcomes: Any, key: str) -> bobw.Dataset:
    """A data set without contexts. `outcomes` has a column for each arm, and stays sparse only if it must."""
    rows, is_dense = outcomes.shape[0], isinstance(outcomes, np.ndarray)
    if not is_dense and rows * len(names) <= MAX_VALUES:
        outcomes = outcomes.toarray()
    losses = outcomes if key == "losses" else 0.0 - outcomes
    loss_range = (-1.0, 0.0) if key == "labels" else (float(losses.min()), float(losses.max()))
    check_learnable(names, loss_range)
    return bobw.Dataset(np.empty((rows, 0)), losses, loss_range, tuple(names))


def check_is_table(options: FileOptions) -> None:
    """Refuse to read data that have every arm's outcome as anything but the spec's table."""
    if not isinstance(options, DataOptions):
        raise UserError('it has the outcome of every arm, and is no log. Set environment = "table".')


def check_learnable(arms: list[str], outcomes: Any) -> None:
    if len(arms) < 2:
        found = f"only the arm {arms[0]!r}" if arms else "no arm"
        raise UserError(f"it has {found}; a learner needs at least two to choose from.")
    if not np.ptp(outcomes):
        raise UserError("all of its outcomes are the same, so there is nothing to learn.")


def _question_a_log(source: Source) -> None:
    """Warn of a table with an item and a click. As a label, its item would be a hit even without a click."""
    items, outcomes, options = source.with_role("arms"), source.with_role("rewards"), source.options
    if not items or not outcomes:
        return
    hint = (
        "it looks like a log, with a row for each item shown. "
        f'For that, set environment = "log", arms = "{items[0]}" and rewards = "{outcomes[0]}".'
    )
    if not options.arm_columns:
        raise UserError(hint)
    labels = source.named_by("labels")
    if len(labels) == 1 and labels <= {*items, *outcomes}:
        is_feature = options.features is None and outcomes[0] in feature_names(
            source.columns, options, labels
        )
        clicks = source.columns[outcomes[0]].try_numbers() if is_feature else None
        if clicks is not None and set(clicks[~np.isnan(clicks)]) == {0, 1}:
            raise UserError(f'{hint} To count every row as a hit all the same, set ignore = "{outcomes[0]}".')
        source.note(hint)
