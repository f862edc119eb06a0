"""What the policy under evaluation shows, a block of a log's rounds at a time.

A table for a block has a line for each round, and a column for each candidate, or for each arm if there are
no candidates. A policy's *marginals* are such a table of the probabilities that it shows each arm.
"""

import copy
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from bobw import _checks
from bobw._actions.catalogue import MAX_CANDIDATES
from bobw._formats.candidate_readers import keys_in
from bobw._formats.candidates import Offers
from bobw._formats.decision import Decision
from bobw._formats.log import Log
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.random import generator, new_stream
from bobw._logs.pages import Pages, draw_ranks, from_ranks
from bobw._logs.placements import Placement, by_priority
from bobw._logs.refusals import require_unseen
from bobw._logs.tables import read_table
from bobw._policies.guard import Guard
from bobw._runtime import loops
from bobw._runtime.compiled import Compiled
from bobw._runtime.learner import Learner
from bobw._runtime.reading import check_batch

Table = Callable[[Rounds], Floats]
_MOST_DRAWS, _DRAWN_PAGES = 16, 200_000


class Target(NamedTuple):
    """The policy under evaluation. Its three functions say what it shows in a block, in growing detail."""

    rounds: Rounds
    """The log, as this policy reads it."""
    marginals: Table
    placement: Callable[[Rounds], Placement | Pages]
    pages: Callable[[Rounds], Pages]


def read_policy(policy: Any, log: Log, seed: int, order: Any) -> Target:
    """Read the `policy` and `order` that `evaluate` was given."""
    if not isinstance(policy, Learner):
        return _read_table(policy, log, seed, order)
    if order is not None:
        raise ValueError("order belongs to a table of probabilities: a learner orders its own decisions")
    rounds = rounds_for(policy, log)
    by_loop = runs_compiled(policy, log, rounds)

    @functools.cache
    def table(ordered: bool) -> Table:
        return _by_loop(policy, seed, ordered) if by_loop else _by_calls(policy, log, seed, ordered)

    def pages(block: Rounds) -> Pages:
        block = with_candidates(policy, block)
        return from_ranks([table(True)(block) for _ in range(_draws(rounds) if by_loop else 1)])

    return Target(rounds, lambda block: table(False)(with_candidates(policy, block)), pages, pages)


def _read_table(policy: Any, log: Log, seed: int, order: Any) -> Target:
    actions, table = read_table("policy", policy, log)
    _checks.bounded("policy", table, 0.0, 1.0 + 1e-6)
    rounds = log._rounds(actions, np.empty((len(table), 0)), log._losses, None, to_fit=False)
    scores, rng = table, generator(seed)
    if order is not None:
        scores = _checks.bounded("order", read_table("order", order, log, actions)[1], -1e300, 1e300)

    def pages(block: Rounds) -> Pages:
        return from_ranks(
            [draw_ranks(table[block.requests], scores[block.requests], rng) for _ in range(_draws(rounds))]
        )

    return Target(
        rounds,
        lambda block: table[block.requests],
        lambda block: by_priority(table[block.requests], scores[block.requests]),
        pages,
    )


def _draws(rounds: Rounds) -> int:
    """Return how many of the policy's pages to draw for each round."""
    return min(max(_DRAWN_PAGES // len(rounds), 1), _MOST_DRAWS)


def rounds_for(learner: Learner, log: Log, timed: bool = False) -> Rounds:
    """Return the log as this learner reads it. A log that the learner has learned from is refused."""
    contexts, columns = log._features(learner.dim, learner.features)[0], learner._candidate_columns
    rounds = log._rounds(learner.actions, contexts, log._losses, columns, to_fit=False, timed=timed)
    if learner.actions._is_open and rounds.offers is None and rounds.menu.K > MAX_CANDIDATES:
        raise ValueError(
            f"the log has no candidates, and more than {MAX_CANDIDATES:,} arms to stand in for them"
        )
    require_unseen(learner, log, contexts)
    return rounds


def runs_compiled(learner: Learner, log: Log, rounds: Rounds) -> bool:
    """Return whether a compiled loop can take the learner through the log, in place of its public calls."""
    if not isinstance(backend := learner._backend, Compiled) or log._available or log._pages:
        return False
    return rounds.offers is None or backend.by_place


def with_candidates(learner: Learner, block: Rounds) -> Rounds:
    """Give a learner on a catalogue all the log's arms as candidates, if the block has none."""
    if block.offers or not learner.actions._is_open:
        return block
    n, K = block.shape()
    offers = Offers(np.arange(n + 1) * K, np.tile(np.arange(K), n), np.empty((n * K, 0)), is_ranked=False)
    return dataclasses.replace(block, offers=offers)


class Call(NamedTuple):
    """One request of a log, as the arguments of a learner's `select` or `marginals`."""

    arguments: tuple[Any, ...]
    keywords: dict[str, Any]
    arms: Indices | None
    """The arm of each of a table's columns, if the request has candidates among a fixed menu."""

    def page(self, decision: Decision) -> Indices:
        """Return the columns of the decision's arms, in the order shown."""
        indices = decision.indices
        return indices if self.arms is None else (self.arms == indices[:, None]).argmax(axis=1)


def requests_in(block: Rounds, learner: Learner, log: Log) -> Iterator[Call]:
    """Yield the block's rounds as requests to this learner."""
    xs, places = block.each_context(), log._places[block.requests].tolist()
    offers = [log._available[t] for t in places] if log._available else block.each_offer()
    if log._available and learner.actions._is_open:
        raise ValueError("a learner on a Catalogue needs the candidates of every decision in the log")
    if learner.dim:
        learner._backend.expect(xs)
    for t, x, offer in zip(places, xs, offers, strict=True):
        # Where only some requests had candidates, those become available arms, so all share their columns.
        if log._available and offer and offer.ids is not None:
            offer = offer._replace(ids=None, keys=keys_in(learner.actions, offer.ids), features=None)
        offer = offer._replace(page=log._pages[t]) if offer and log._pages else offer
        keywords = {} if offer is None else offer.arguments(learner._traits.takes_candidates, learner.K)
        is_listed = offer and offer.ids is not None and not learner.actions._is_open
        yield Call(() if x is None else (x,), keywords, offer.keys if offer and is_listed else None)


def _has_one_policy(learner: Learner) -> bool:
    """Return whether the learner's marginals hold until its next update, and not only for one decision."""
    return all(one._backend.states_marginals for one in learner._chain())


def _by_loop(learner: Any, seed: int, ordered: bool) -> Table:
    """Return a function that computes a block's marginals in a compiled loop.

    The loop has a space and random numbers of its own, so the learner stays as it was. An `ordered` table is
    for one draw of a page, and has 1 more than each chosen arm's slot.
    """
    if isinstance(learner._policy, Guard) and (ordered or not _has_one_policy(learner)):
        learner = copy.deepcopy(learner)  # A guard's decisions use up its advisor's random numbers.
    space, stream = None, new_stream(generator(seed))
    wanted, K = loops.MARGINALS if _has_one_policy(learner) else loops.ACTION, learner.K
    wanted = loops.RANKING if ordered else wanted

    def marginals(block: Rounds) -> Floats:
        nonlocal space
        with learner._lock:
            if learner.K != K:
                raise ValueError("arms were added to the learner during the evaluation")
            engine, own = learner._engine, learner._engine.round.stream.copy()
            check_batch(learner, block.contexts, block.offers)
            requests = engine.batch(block.contexts, block.offers_as_keys())
            if (used := engine.space_for(requests)) is engine.space and not learner.actions._is_open:
                used = space = space or engine.linked(engine.new_hull(learner.actions))
            try:
                engine.round.stream[:] = stream
                if block.offers is None:
                    return engine.survey_arms(wanted, used, requests, len(block))
                return engine.survey(wanted, used, requests, np.zeros(block.shape()))
            finally:
                stream[:], engine.round.stream[:] = engine.round.stream, own

    return marginals


def _by_calls(learner: Learner, log: Log, seed: int, ordered: bool) -> Table:
    """Return a function like that of `_by_loop`, which uses the learner's public calls."""
    stated = _has_one_policy(learner) and not ordered
    if not stated:
        learner = copy.deepcopy(learner)
        learner._reseed(seed)

    def marginals(block: Rounds) -> Floats:
        out = np.zeros(block.shape())
        for row, request in zip(out, requests_in(block, learner, log), strict=True):
            if stated:
                found = np.asarray(learner.marginals(*request.arguments, **request.keywords))
                found = (
                    found if request.arms is None or "candidates" in request.keywords else found[request.arms]
                )
                row[: len(found)] = found
            else:
                columns = request.page(learner.select(*request.arguments, **request.keywords))
                row[columns] = 1.0 + ordered * np.arange(len(columns))
        return _checks.bounded("the learner's marginals", out, 0.0, 1.0 + 1e-6) if stated else out

    return marginals
