"""Asking a compiled policy about every candidate of a request: its marginal, its mean loss or its error."""

from typing import Any

import numpy as np

from bobw._actions.space import Space, hull_of
from bobw._formats.candidates import Offer
from bobw._kernels.arrays import Floats, Indices
from bobw._runtime import loops
from bobw._runtime.engine import NO_TABLE, NOTHING, Engine, Rest


def survey(
    engine: Engine,
    wanted: int,
    space: Space,
    xs: Floats,
    rest: Rest,
    shape: tuple[int, int],
    learned: tuple[Floats, Floats] = (NO_TABLE, NOTHING),
) -> Floats:
    """A row for each request, and a column for each candidate."""
    engine.survey(engine.bound, space, xs, rest, wanted, out := np.zeros(shape), *learned)
    return out


def ask(engine: Engine, wanted: int, context: Any, offer: Offer | None) -> Floats:
    """A number for each candidate, or else for each arm. It changes nothing, not even a warm start."""
    actions, lists_ids = engine.actions, offer is not None and offer.ids is not None
    offer = _widened(engine, offer, wanted)
    rest = engine.rest_of(context, offer)
    space = engine.space_for(rest, offer if wanted == loops.MARGINALS else None)
    if space is engine.space and not actions._is_open and wanted == loops.MARGINALS:
        space = engine.spare_space if actions._takes_offers else engine.linked(engine.new_hull(actions))
        actions._warm_up(hull_of(space), actions._warm_start(hull_of(engine.space)))
    by_place = engine.by_place and len(rest[loops.STARTS])
    shape = 1, len(rest[loops.KEYS]) if by_place else actions.K
    table = survey(engine, wanted, space, engine.dense_part(context), rest, shape)
    if offer is None or not lists_ids:
        return by_arm(engine, table, rest)[0]
    return table[0] if by_place else table[0, offer.keys]


def by_arm(engine: Engine, table: Floats, rest: Rest) -> Floats:
    """From a survey of requests that share their candidates."""
    if not (engine.by_place and len(rest[loops.STARTS])):
        return table
    spread = np.zeros((len(table), engine.actions.K))
    spread[:, rest[loops.KEYS]] = table[:, : len(rest[loops.KEYS])]
    return spread


def candidates_of(engine: Engine, offer: Offer | None, wanted: int) -> tuple[Indices, Indices]:
    """The keys of the arms that the policy will be asked about, and their places in its arrays."""
    actions, offer = engine.actions, _widened(engine, offer, wanted)
    if offer is not None:
        keys = offer.keys
    else:
        keys = np.arange(actions.K) if wanted >= loops.MEANS else np.flatnonzero(actions.available)
    return keys, np.arange(len(keys)) if engine.by_place else keys


def _widened(engine: Engine, offer: Offer | None, wanted: int) -> Offer | None:
    """Retired arms have predictions too."""
    if offer is None and wanted >= loops.MEANS and engine.skips_retired:
        return Offer(None, np.arange(engine.actions.K))
    return offer
