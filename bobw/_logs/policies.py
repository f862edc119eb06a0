"""What the policy under evaluation shows, a block of a log's rounds at a time.

A table for a block has a row for each round, and a column for each candidate or else for each arm.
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
from bobw._formats.decision import Decision, best_first
from bobw._formats.log import Log
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.random import generator, new_stream
from bobw._logs.pages import Pages, draw_ranks, from_ranks
from bobw._logs.placements import Placement, by_priority
from bobw._logs.tables import read_table
from bobw._runtime import loops, surveys
from bobw._runtime.compiled import CompiledLearner
from bobw._runtime.learner import Learner

Table = Callable[[Rounds], Floats]
_MOST_DRAWS, _DRAWN_PAGES = 16, 200_000


class Target(NamedTuple):
    """The policy under evaluation. The last three give what it shows in a block, in more and more detail."""

    rounds: Rounds
    contexts: Any
    """In the log's own order, as the policy reads them."""
    marginals: Table
    placement: Callable[[Rounds], Placement | Pages]
    pages: Callable[[Rounds], Pages]


def read_policy(policy: Any, log: Log, seed: int, order: Any) -> Target:
    if not isinstance(policy, Learner):
        return _read_table(policy, log, seed, order)
    if order is not None:
        raise ValueError("order belongs to a table of probabilities: a learner orders its own decisions")
    rounds, contexts = rounds_for(policy, log)
    by_loop = runs_compiled(policy, log, rounds)

    @functools.cache
    def table(ordered: bool) -> Table:
        return _by_loop(policy, seed, ordered) if by_loop else _by_calls(policy, log, seed, ordered)

    def pages(block: Rounds) -> Pages:
        block = with_candidates(policy, block)
        return from_ranks([table(True)(block) for _ in range(_draws(rounds) if by_loop else 1)])

    return Target(rounds, contexts, lambda block: table(False)(with_candidates(policy, block)), pages, pages)


def _read_table(policy: Any, log: Log, seed: int, order: Any) -> Target:
    actions, table = read_table("policy", policy, log)
    table, contexts = _checks.bounded("policy", table, 0.0, 1.0 + 1e-6), log._features(0, None)[0]
    rounds, rng = log._without_candidates()._rounds(actions, contexts, log._losses, 0, False), generator(seed)
    scores = table if order is None else read_table("order", order, log, actions)[1]
    scores = _checks.bounded("order", scores, -1e300, 1e300)

    def pages(block: Rounds) -> Pages:
        return from_ranks(
            [draw_ranks(table[block.requests], scores[block.requests], rng) for _ in range(_draws(rounds))]
        )

    return Target(
        rounds,
        contexts,
        lambda block: table[block.requests],
        lambda block: by_priority(table[block.requests], scores[block.requests]),
        pages,
    )


def _draws(rounds: Rounds) -> int:
    return min(max(_DRAWN_PAGES // len(rounds), 1), _MOST_DRAWS)


def rounds_for(learner: Learner, log: Log, timed: bool = False) -> tuple[Rounds, Any]:
    """And the contexts in the log's own order."""
    contexts, columns = log._features(learner.dim, learner.features)[0], learner._candidate_columns
    rounds = log._rounds(learner.actions, contexts, log._losses, columns, to_fit=False, timed=timed)
    if learner.actions._is_open and rounds.offers is None and rounds.menu.K > MAX_CANDIDATES:
        raise ValueError(
            f"the log has no candidates, and more than {MAX_CANDIDATES:,} arms to stand in for them"
        )
    return rounds, contexts


def runs_compiled(learner: Learner, log: Log, rounds: Rounds) -> bool:
    if not isinstance(learner, CompiledLearner) or log._available or log._pages:
        return False
    return learner._all_compiled() and (rounds.offers is None or learner._engine.by_place)


def with_candidates(learner: Learner, block: Rounds) -> Rounds:
    """A catalogue's learner needs some, so it gets all the log's arms if there are none."""
    needs = learner.actions._is_open and block.offers is None
    return dataclasses.replace(block, offers=block.whole_menu()) if needs else block


class Request(NamedTuple):
    """One of a log's, for a learner's public calls."""

    arguments: tuple[Any, ...]
    keywords: dict[str, Any]
    arms: Indices | None
    """Those of a table's columns, if these are candidates among fixed arms."""

    def page(self, decision: Decision) -> tuple[Indices, Indices]:
        """The column and the slot of each of the decision's arms."""
        indices = decision.indices
        columns = indices if self.arms is None else (self.arms == indices[:, None]).argmax(axis=1)
        return columns, np.argsort(best_first(decision))


def requests_in(block: Rounds, learner: Learner, log: Log) -> Iterator[Request]:
    xs, places = block.each_context(), block.requests.tolist()
    offers = [log._available[t] for t in places] if log._available else block.each_offer()
    if log._available and learner.actions._is_open:
        raise ValueError("a learner on a Catalogue needs the candidates of every decision in the log")
    if learner.dim:
        learner._expect(xs)
    for t, x, offer in zip(places, xs, offers, strict=True):
        if log._available and offer and offer.ids is not None:  # Its columns are the arms, as in the others.
            offer = offer._replace(ids=None, keys=keys_in(learner.actions, offer.ids), features=None)
        offer = offer._replace(page=log._pages[t]) if offer and log._pages else offer
        keywords = {} if offer is None else offer.arguments(learner._takes_candidates, learner.K)
        is_listed = offer and offer.ids is not None and not learner.actions._is_open
        yield Request(() if x is None else (x,), keywords, offer.keys if offer and is_listed else None)


def _by_loop(learner: Any, seed: int, ordered: bool) -> Table:
    """With a space and random numbers of its own, which leaves the learner as it was. An `ordered` table
    has 1 more than each chosen arm's slot, for one draw."""
    if learner._guards and (ordered or not learner._has_one_policy()):
        learner = copy.deepcopy(learner)  # Deciding moves its advisor's seed on.
    space, stream = None, new_stream(generator(seed))
    wanted, K = loops.MARGINALS if learner._has_one_policy() else loops.ACTION, learner.K
    wanted = loops.RANKING if ordered else wanted

    def marginals(block: Rounds) -> Floats:
        nonlocal space
        with learner._lock:
            learner._catch_up()
            if learner.K != K:
                raise ValueError("arms were added to the learner during the evaluation")
            engine, own = learner._engine, learner._engine.round.stream.copy()
            learner._check_batch(block.contexts, block.offers)
            xs, rest = engine.batch_of(block.contexts, block.offers_as_keys())
            if (used := engine.space_for(rest)) is engine.space and not learner.actions._is_open:
                used = space = space or engine.linked(engine.new_hull(learner.actions))
            try:
                engine.round.stream[:] = stream
                table = surveys.survey(engine, wanted, used, xs, rest, (len(block), block.width()))
            finally:
                stream[:], engine.round.stream[:] = engine.round.stream, own
        return table if block.offers is not None else surveys.by_arm(engine, table, rest)

    return marginals


def _by_calls(learner: Learner, log: Log, seed: int, ordered: bool) -> Table:
    stated = learner._has_one_policy() and not ordered
    if not stated:
        learner = copy.deepcopy(learner)
        learner._reseed(seed)

    def marginals(block: Rounds) -> Floats:
        out = np.zeros((len(block), block.width()))
        for row, request in zip(out, requests_in(block, learner, log), strict=True):
            if stated:
                found = np.asarray(learner.marginals(*request.arguments, **request.keywords))
                found = (
                    found if request.arms is None or "candidates" in request.keywords else found[request.arms]
                )
                row[: len(found)] = found
            else:
                columns, slots = request.page(learner.select(*request.arguments, **request.keywords))
                row[columns] = 1.0 + ordered * slots
        return _checks.bounded("the learner's marginals", out, 0.0, 1.0 + 1e-6) if stated else out

    return marginals
