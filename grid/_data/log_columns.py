"""Finds the columns of a log that are no features, and reads its positions and users.

A column that `features`, `categorical` or `ignore` names is never taken for positions, weights or candidates
because of its name. Positions must be whole numbers that differ within a request.
"""

from typing import NamedTuple

import numpy as np

from grid._data.features import number_values
from grid._data.names import listing, select
from grid._data.source import Column, Source
from grid._data.users import user_ids
from grid._errors import UserError

MAX_POSITION = 1000


class Shown(NamedTuple):
    """The arm, the reward and the request of each row of a log, and the first row of each request."""

    arms: np.ndarray
    rewards: np.ndarray
    requests: np.ndarray
    first_rows: np.ndarray


class LogColumns:
    """A log's source, and the names of the columns that have been `taken` for a use other than features."""

    def __init__(self, source: Source) -> None:
        self.source, self.options = source, source.options
        self.taken: set[str] = set()

    def usual(self, role: str) -> list[str]:
        """The columns that have a usual name for a role, and are not ignored."""
        return self.source.with_role(role, self.source.named_by("ignore"))

    def find(self, key: str, given: str | None, usual: list[str]) -> str | None:
        """The column that the spec gives for a key, or else the only one of `usual`. "none" gives none."""
        if given is not None:
            usual = [] if given.strip().casefold() == "none" else select(key, [given], self.source.columns)
        if len(usual) > 1:
            raise UserError(f"{key} could be {listing(usual)}. Set {key} to one of them.")
        return usual[0] if usual else None

    def take(self, key: str, given: str | None, usual: list[str]) -> Column | None:
        """Find a column, and keep it from any other use."""
        if (name := self.find(key, given, usual)) is None:
            return None
        if name in self.taken:
            raise UserError(f"{key} names the column {name!r}, which has another use.")
        self.taken.add(name)
        return self.source.columns[name]

    def take_optional(self, key: str, role: str) -> Column | None:
        """Take a column that a log can do without. If several have a usual name, none is taken."""
        given, usual = getattr(self.options, key), self.source.with_role(role, self.spoken_for())
        if given is None and len(usual) > 1:
            self.source.note(
                f"{key} could be {listing(usual)}, so none of them is used. Set {key} to choose one."
            )
            return None
        return self.take(key, given, usual)

    def spoken_for(self) -> set[str]:
        """The names of the columns that are taken, or to which the spec gives another use."""
        return self.taken | self.source.named_by("ignore", "categorical", "features")


def read_positions(log: LogColumns, requests: np.ndarray) -> tuple[np.ndarray | None, bool]:
    """Return the positions counted from 0, and whether the file was guessed to count from 1."""
    if not (column := log.take_optional("position_column", "position")):
        return None, False
    try:
        numbers = column.require_numbers("is no position. Fill it in.")
        problem = f"is no position, which is a whole number from 0 to {MAX_POSITION:,}."
        column.refuse(~np.isin(numbers, range(MAX_POSITION + 1)), problem)
        column.refuse(repeats(requests, numbers), "is the position of two rows of one request.")
    except UserError as error:
        if log.options.position_column:
            raise
        log.source.note(f"the log is read without positions, because of {error}")
        log.taken.remove(column.name)
        return None, False
    is_guessed = log.options.first_position is None and bool(numbers.min() > 0)
    first = log.options.first_position or int(is_guessed)
    column.refuse(numbers < first, "is no position, since first_position is 1.")
    column.note(f"is read as the positions, with {first} as the first.")
    return numbers.astype(np.int64) - first, is_guessed


def read_users(log: LogColumns, requests: np.ndarray, first_rows: np.ndarray) -> np.ndarray | None:
    """Return a number for each row's user, or else its session. If none of them returns, return None."""
    source = log.source
    usual = [
        name for name in source.with_role("returning") or source.with_role("session") if name not in log.taken
    ]
    if (name := log.find("user_column", log.options.user_column, usual)) is None:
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
    log.taken |= {name} - source.named_by("categorical", "features")
    return users


def repeats(groups: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Which rows have a code that their group has had before."""
    repeated = np.ones(len(codes), bool)
    repeated[np.unique(groups * (codes.max() + 1) + codes, return_index=True)[1]] = False
    return repeated
