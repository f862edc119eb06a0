"""Reads a log's positions and users. Positions must be whole numbers that differ within a request."""

from typing import NamedTuple

import numpy as np

from grid._data.features import number_values
from grid._data.source import Source
from grid._data.users import user_ids
from grid._errors import UserError

MAX_POSITION = 1000


class Shown(NamedTuple):
    """The arm, the reward and the request of each row of a log, and the first row of each request."""

    arms: np.ndarray
    rewards: np.ndarray
    requests: np.ndarray
    first_rows: np.ndarray


def read_positions(source: Source, requests: np.ndarray) -> tuple[np.ndarray | None, bool]:
    """Return the positions counted from 0, and whether the file was guessed to count from 1."""
    if not (column := source.take_optional("position_column", "position")):
        return None, False
    try:
        numbers = column.require_numbers("is no position. Fill it in.")
        problem = f"is no position, which is a whole number from 0 to {MAX_POSITION:,}."
        column.refuse(~np.isin(numbers, range(MAX_POSITION + 1)), problem)
        column.refuse(repeats(requests, numbers), "is the position of two rows of one request.")
    except UserError as error:
        if source.options.position_column:
            raise
        source.note(f"the log is read without positions, because of {error}")
        source.taken.remove(column.name)
        return None, False
    is_guessed = source.options.first_position is None and bool(numbers.min() > 0)
    first = source.options.first_position or int(is_guessed)
    column.refuse(numbers < first, "is no position, since first_position is 1.")
    column.note(f"is read as the positions, with {first} as the first.")
    return numbers.astype(np.int64) - first, is_guessed


def read_users(source: Source, requests: np.ndarray, first_rows: np.ndarray) -> np.ndarray | None:
    """Return a number for each row's user, or else its session. If none of them returns, return None."""
    usual = [
        name
        for name in source.with_role("returning") or source.with_role("session")
        if name not in source.taken
    ]
    if (name := source.find("user_column", source.options.user_column, usual)) is None:
        return None
    column = source.columns[name]
    codes = number_values(user_ids(column))
    users = np.where(codes < 0, len(codes) + requests, codes)  # A request without a user has one of its own.
    column.refuse(
        users != users[first_rows][requests], "differs from the user in the first row of its request."
    )
    if (count := len(np.unique(users))) == len(first_rows):
        return None
    column.note(
        f"names {count:,} users, over whom the log is split and the intervals are taken. If it does not, set "
        'user_column = "none".'
    )
    source.taken |= {name} - source.named_by("categorical", "features")
    return users


def repeats(groups: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Which rows have a code that their group has had before."""
    repeated = np.ones(len(codes), bool)
    repeated[np.unique(groups * (codes.max() + 1) + codes, return_index=True)[1]] = False
    return repeated
