"""Turns a table with a row for each arm shown into a log."""

import numpy as np
import pyarrow as pa

from grid._cells.log import Impressions
from grid._data.candidates import read_candidates
from grid._data.dataset import check_learnable
from grid._data.features import number_values, side_by_side
from grid._data.labels import read_labels
from grid._data.leaks import known_before_the_choice
from grid._data.log_columns import Shown, read_positions, read_users, repeats
from grid._data.names import listing
from grid._data.roles import has_role
from grid._data.source import Column, Source
from grid._data.totals import find_counts, spread_totals
from grid._data.weights import read_weights
from grid._errors import UserError

_KINDS_OF_ROW = 20  # With fewer, each may come an even number of times by chance.


def build_impressions(source: Source) -> Impressions:
    options = source.options
    item = _take_required(source, "arms", options.arms, "names the item shown")
    outcome = _take_required(
        source, "rewards", next(iter(options.rewards + options.losses), None), "holds what it earned"
    )
    request = source.take("requests", options.requests, source.usual("requests"))
    trusts_shares = str(options.probabilities).strip().casefold() == "shares"
    probabilities = None if trusts_shares else _read_probabilities(source, len(item.array))

    weights = None
    if counts := find_counts(source, outcome):
        if request:
            raise UserError(
                f"its rows seem to be totals of {counts.name!r}, yet {request.name!r} names single requests. "
                'Set requests = "none" if they are totals, or else weight_column = "none".'
            )
        rows, weights = spread_totals(source, outcome, counts)
        item, outcome = source.columns[item.name], source.columns[outcome.name]
        probabilities = None if probabilities is None else probabilities[rows]
    elif not request:
        _refuse_copies(source)

    names, arms = read_labels(item, item.name in source.named_by("categorical"))
    rewards = outcome.require_numbers() * (-1.0 if options.losses else 1.0) + 0.0
    check_learnable(names, rewards)
    source.note_look_alikes(names, "arms")
    requests = np.arange(len(arms))
    if request:
        requests = number_values(request.text)
        request.refuse(requests < 0, "names no request. Fill it in.")
        item.refuse(repeats(requests, arms), "is shown twice in its request. Delete one of the rows.")
    first_rows = np.unique(requests, return_index=True)[1]
    positions, is_guessed = read_positions(source, requests)
    users = read_users(source, requests, first_rows)
    if not counts:
        weights = read_weights(source, rewards)
    shown = Shown(arms, rewards, requests, first_rows)
    names, offers = read_candidates(source, names, shown)
    features, confounders = known_before_the_choice(source, shown, probabilities is not None)
    return Impressions(
        tuple(names),
        arms,
        rewards,
        requests,
        side_by_side(features, first_rows),
        probabilities,
        confounders=confounders,
        positions=positions,
        weights=weights,
        offers=offers,
        users=users,
        guessed_first_position=is_guessed,
        trusts_shares=trusts_shares,
    )


def _take_required(source: Source, key: str, given: str | None, meaning: str) -> Column:
    if column := source.take(key, given, source.usual(key)):
        return column
    raise UserError(f"set {key} to the column that {meaning}. The columns are {listing(source.columns)}.")


def _read_probabilities(source: Source, rows: int) -> np.ndarray | None:
    """Read the logged probabilities. A plain name such as `propensity` wins over one such as `item_prob`."""
    if isinstance(given := source.options.probabilities, float):
        return np.full(rows, given)
    usual = source.usual("probabilities")
    plain = [name for name in usual if has_role(name, "propensity")]
    if not (column := source.take("probabilities", given, plain or usual)):
        return None
    if not given and not plain:
        column.note("is read as the logged probabilities.")
    numbers = column.require_numbers("is no probability. Fill it in.")
    column.refuse(
        (numbers < 1e-30) | (numbers > 1.0 + 1e-6), "is not a probability above 0 and up to 1. Correct it."
    )
    return numbers


def _refuse_copies(source: Source) -> None:
    """Refuse a log in which every row is repeated. All columns count, including dates and ids."""
    flat = [column.array for column in source.columns.values() if not pa.types.is_nested(column.array.type)]
    keys = list(map(str, range(len(flat))))
    counts = np.asarray(pa.table(flat, keys).group_by(keys).aggregate([([], "count_all")])["count_all"])
    if len(counts) >= _KINDS_OF_ROW and (times := np.gcd.reduce(counts)) > 1:
        rows = counts.sum()
        raise UserError(
            f"{rows - rows // times:,} of its {rows:,} rows are repeated copies of others, which would make "
            "the intervals too narrow. Remove the duplicate rows."
        )
