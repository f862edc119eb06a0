"""Logs from other people's tables, and from our own decisions."""

import re
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from bobw import _checks
from bobw._checks import labels
from bobw._formats.decision import Decision, best_first
from bobw._formats.feedback import feedback_rows, read_feedback
from bobw._formats.log_arms import id_column, read_users
from bobw._formats.log_contexts import read_contexts

LARGEST_OUTCOME = 1e30
_USER = re.compile(r"(user|customer|visitor|member|client|account)[ _.-]?id|user|uid", re.IGNORECASE)


def columns_of(frame: Any, single: dict[str, Any], contexts: Any, candidate_features: Any) -> dict[str, Any]:
    """The arguments of `Log`. `single` has the names of those that are always one column."""
    if not labels.is_table(frame):
        raise TypeError(f"frame must be a table, not {type(frame).__name__}")
    known = labels.column_names(frame)
    features = [contexts] if isinstance(contexts, str) else [] if contexts is None else list(contexts)
    by_row = (
        [] if candidate_features is None or isinstance(candidate_features, str) else list(candidate_features)
    )
    single = single | {"candidate_features": None if by_row else candidate_features}
    if single["users"] is None:
        found = [name for name in known if _USER.fullmatch(str(name)) and name not in single.values()]
        if len(found) > 1:
            raise ValueError(
                f"users could be the column {found[0]!r} or {found[1]!r}: name one, or pass False"
            )
        single["users"] = found[0] if found else None
    single["users"] = None if single["users"] is False else single["users"]
    for name in (*single.values(), *features, *by_row):
        if name is not None and name not in known:
            raise ValueError(f"the table has no column {name!r}{_checks.suggestion(name, known)}")
    if (outcome := single["losses" if single["rewards"] is None else "rewards"]) in (*features, *by_row):
        raise ValueError(f"{outcome!r} is the outcome, so it cannot be among the contexts or features")
    columns = {key: None if name is None else frame[name] for key, name in single.items()}
    take = frame.select if hasattr(frame, "schema") and not hasattr(frame, "iloc") else frame.__getitem__
    if by_row and single["candidates"] is not None:
        raise ValueError(
            "beside candidates, candidate_features names one column, which has a table in each row"
        )
    columns |= {"candidate_features": take(by_row)} if by_row else {}
    return columns | {"contexts": take(features) if features else None}


def log_of_decisions(
    cls: Any, decisions: Iterable[Decision | str], rewards: Any, losses: Any, partial: bool, users: Any
) -> Any:
    if (losses is None) == (rewards is None):
        raise TypeError("give either rewards or losses=, a row for each decision")
    labels.require_same_index(decisions=decisions, rewards=rewards, losses=losses, users=users)
    read = [one if isinstance(one, Decision) else Decision.from_json(one) for one in labels.items(decisions)]
    name, given = ("rewards", rewards) if losses is None else ("losses", losses)
    chosen = [list(map(labels.plain, one.arms)) for one in read]
    places = {
        arm: int(k)
        for one, arms in zip(read, chosen, strict=True)
        for arm, k in zip(arms, one.indices, strict=True)
    }
    if listed := [one.candidates for one in read if one.candidates is not None]:
        places = {arm: place for place, arm in enumerate(places)}
    rows = feedback_rows(
        name, given, chosen, {label: places[arm] for label, arm in labels.spellings(places).items()}
    )
    values = [
        read_feedback(name, row, arms, -LARGEST_OUTCOME, LARGEST_OUTCOME, partial)
        for row, arms in zip(rows, chosen, strict=True)
    ]
    outcomes = np.concatenate([np.empty(0), *values])
    seen = ~np.isnan(outcomes)
    chances = [one.probabilities for one in read if one.probabilities is not None]
    log = cls(
        id_column("arms", [arm for arms in chosen for arm in arms])[seen],
        **{name: outcomes[seen]},
        probabilities=np.concatenate(chances)[seen] if 0 < len(chances) == len(read) else None,
    )
    # A decision that showed nothing has no row, and is a request all the same.
    log._requests = np.repeat(np.arange(len(read)), list(map(len, chosen)))[seen]
    log._n_requests, log._ids, log._places = len(read), np.arange(len(read)), np.arange(len(read))
    if users is not None:
        log._users = read_users(users, log._requests, range(len(read)), len(read))
    log._positions = np.concatenate([np.argsort(best_first(one)) for one in read])[seen]
    log._positions_are_ranks = all(one._other_positions is None for one in read)
    if 0 < len(chances) < len(read):
        warnings.warn(
            f"{len(read) - len(chances):,} of the {len(read):,} decisions have no probabilities, so "
            "those of the others are left out too",
            stacklevel=3,
        )
    if any(one.context is not None for one in read):
        log._contexts = read_contexts([one.context for one in read])
    if listed and len(listed) == len(read):
        tables = [one.candidate_features for one in read]
        log._list(range(len(read)), -1, listed, None if all(one is None for one in tables) else tables)
        log._listing = log._listing._replace(names=next(one._offer.names for one in read if one._offer))
        pages = [one._offer and one._offer.page for one in read]
        log._pages = pages if any(pages) else None
    elif any(one._offer is not None for one in read):
        log._available = [one._offer for one in read]
    log._feature_hashes = {one._origin.features for one in read if one._origin and one._origin.features}
    return log
