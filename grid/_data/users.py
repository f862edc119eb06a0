"""Joins the rows of a second table, one for each user, to the rows that name those users.

The users' column of ids has the same name as in the data, or a name such as `user_id` or `id`. The id is then
no feature, unless `features` or `categorical` names it. A user with two rows is an error, and so are ids that
differ between the files only in case or in leading zeros.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from grid._data.features import read_features
from grid._data.names import is_named, listing, select
from grid._data.options import FileOptions
from grid._data.roles import has_role, holds_dates, with_role
from grid._data.table import Table, check_size, counted
from grid._data.values import Values
from grid._errors import UserError

_PREFIX = "user."


def user_column(table: Table, options: FileOptions) -> int:
    if options.user_column is None:
        found = with_role(table, "user")
    else:
        found = select("user_column", [options.user_column], table.names)
    if len(found) != 1:
        names = [table.names[column] for column in found] or table.names
        raise UserError(f"set user_column to the column with the ids of user_features: {listing(names)}.")
    return found[0]


def join_users(table: Table, column: int, users: Table, options: FileOptions) -> Table:
    """The users' columns are named like `user.age`. Errors and notes are those of the users' file."""
    own = FileOptions(missing=options.missing, decimal=options.decimal)
    wanted, key = user_ids(table, options, column), _key(users, table.names[column])
    ids = user_ids(users, own, key)
    if ids.null_count:
        raise users.error(key, pc.index(ids.is_null(), True).as_py(), "names no user. Fill it in.")
    if (again := pc.index_in(ids, ids).to_numpy() != np.arange(len(ids))).any():
        raise users.error(key, int(again.argmax()), "is a user's second row. Keep one row for each.")
    rows = pc.index_in(wanted, ids)
    unknown = wanted.filter(rows.is_null()).drop_null()
    if len(near := ids.filter(pc.is_in(_loosely(ids), _loosely(unknown)))):
        problem = "differs only in case or in leading zeros from an id in the data. Spell them alike."
        raise users.error(key, pc.index(ids, near[0]).as_py(), problem)
    if rows.null_count == len(rows):
        raise UserError(f"{users.names[key]!r} has none of the ids in the column {table.names[column]!r}.")
    if rows.null_count:
        users.notes.append(
            f"{counted(rows.null_count, 'row')} without a user in this file, so those features are missing."
        )
    used = np.unique(rows.drop_null().to_numpy())
    if len(used) < len(users):
        users.notes.append(f"{counted(len(users) - len(used), 'row')} left out, for users who never come.")
    check_size(len(table), len(table.names) + len(users.names), "with the users' features, the table")
    added = _readable(users.take(used), key, own, options)
    places = pc.index_in(rows, pa.array(used, rows.type))
    columns = [*table.columns, *(one.take(places) for one in added.values())]
    coded = table.categories | {_PREFIX + name for name in users.categories}
    return replace(table, names=[*table.names, *added], columns=columns, categories=coded)


def _readable(users: Table, key: int, own: FileOptions, options: FileOptions) -> dict[str, pa.Array]:
    """Each column is tried in its own file, whose lines and decimal sign the joined table does not know."""
    values, columns = Values(users, own), {}
    for column, name in enumerate(users.names):
        path = _PREFIX + name.removeprefix(_PREFIX)
        listed = is_named(options.features or (), path)
        if column == key:
            continue
        is_unused = is_named(options.ignore, path) or (options.features is not None and not listed)
        if is_unused or is_named(options.categorical, path) or name in users.categories:
            columns[path] = users.columns[column]
            continue
        trial, reading = replace(users, notes=[]), own.model_copy(update={"features": options.features})
        if not read_features(trial, Values(trial, own), reading, [column], 0)[0].size:
            users.notes.extend(trial.notes)
            continue
        is_text = has_role(name, "identifier") or holds_dates(users, values, column)
        numbers = None if is_text else values.numbers(column)
        columns[path] = users.columns[column] if numbers is None else pa.array(numbers, from_pandas=True)
    return columns


def _key(users: Table, name: str) -> int:
    same = [column for column, own in enumerate(users.names) if is_named([own], name)]
    plain = [column for column, own in enumerate(users.names) if own.casefold() == "id"]
    if len(found := same or with_role(users, "user") or plain) != 1:
        raise UserError(f"name its column of ids {name!r}, as in the data. It has {listing(users.names)}.")
    return found[0]


def user_ids(table: Table, options: FileOptions, column: int) -> pa.Array:
    """A column of whole numbers with gaps is often saved as 7.0."""
    array = table.columns[column]
    if pa.types.is_floating(array.type):
        numbers = array.to_numpy(zero_copy_only=False)
        if (wrong := (np.abs(numbers) >= 2**53) | (numbers % 1 > 0)).any():
            raise table.error(column, int(wrong.argmax()), "is no exact id. Export the column as text.")
        return pa.array(numbers, from_pandas=True).cast(pa.int64()).cast(pa.string())
    return pc.replace_substring_regex(Values(table, options).text(column), r"^(\d+)\.0+$", r"\1")


def _loosely(ids: pa.Array) -> pa.Array:
    return pc.utf8_ltrim(pc.utf8_lower(ids), "0")
