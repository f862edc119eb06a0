"""The two ways to take a learner through a block of rounds: in a compiled loop, or by its public calls."""

import dataclasses
import functools
import heapq
from collections.abc import Callable
from typing import Any

import numpy as np

from bobw import _checks
from bobw._formats.candidates import Offer
from bobw._formats.packing import are_arms
from bobw._formats.sparse import is_scipy, split_rows
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import uncompiled
from bobw._kernels.objects import AnyObject
from bobw._runtime.compiled import CompiledLearner
from bobw._runtime.engine import Engine
from bobw._runtime.learner import Learner
from bobw._simulation import pages
from bobw._simulation.blocks import Checked
from bobw._simulation.environment import world_rng
from bobw._simulation.pages import Examination

Player = Callable[[Checked, Indices], None]
"""Writes each round's arms, or their places among the candidates, to a row that is filled with -1."""


@dataclasses.dataclass
class Queue:
    """The feedback that is on its way."""

    delay: int
    seed: int
    now: int = 0
    waiting: list[tuple[float, int, Any, Floats]] = dataclasses.field(default_factory=list)

    @functools.cached_property
    def rng(self) -> np.random.Generator:
        return world_rng(self.seed).spawn(2)[1]


def make_player(learner: Learner, queue: Queue, has_candidates: bool, page: Examination | None) -> Player:
    """Compile what the run needs, so that playing can be timed without it."""
    by_calls = functools.partial(_by_calls, learner, queue, page)
    if not isinstance(learner, CompiledLearner):
        return by_calls
    learner._catch_up()
    engine = learner._engine
    by_loop = not queue.delay and learner._all_compiled() and (engine.by_place or not has_candidates)
    if by_loop and (page or engine.round.orders):
        _page_loop(engine)
        engine.prepare((), has_candidates)
    else:
        engine.prepare(("play",) if by_loop else ("choose", "absorb"), has_candidates)
    return functools.partial(_by_loop, learner, page) if by_loop else by_calls


def _page_loop(engine: Engine) -> Any:
    table, vector = np.empty((0, 0)), np.empty(0)
    examples = table, table.astype(np.int64), table.astype(bool), False, 0.0, vector, vector, False
    return engine._loop(pages.play, vector, AnyObject(), *examples)


def _by_loop(learner: CompiledLearner, page: Examination | None, block: Checked, chosen: Indices) -> None:
    with learner._lock:
        learner._catch_up()  # Between blocks, other code may have changed the learner.
        engine, offers = learner._engine, block.offers(learner._feature_count)
        fits = offers is not None or block.losses.shape[1] == learner.K
        if not fits or chosen.shape[1] != engine.m or learner.dim not in (0, block.contexts.shape[1]):
            raise ValueError("the arms or the features changed during the simulation")
        learner._check_batch(block.contexts, offers)
        xs, rest = engine.batch_of(block.contexts, offers)
        request, by_place = (engine.bound, engine.space_for(rest), xs, rest), offers is not None
        if page or engine.round.orders:
            slots = (
                (block.seen, page.cascade, page.high) if page else (np.ones((1, engine.m), bool), False, 0.0)
            )
            room = np.empty(engine.packing.width), np.empty(engine.m)
            stopped = _page_loop(engine)(*request, block.losses, chosen, *slots, *room, by_place)
        else:
            stopped = engine.play(*request, by_place, block.losses, chosen)
    if stopped >= 0:
        _checks.bounded("the environment's losses", block.losses[stopped], *learner.loss_range)
        raise ValueError("the loss of a slot that is not seen lies outside the learner's loss_range")


def _by_calls(
    learner: Learner, queue: Queue, page: Examination | None, block: Checked, chosen: Indices
) -> None:
    waiting, delay, candidates = queue.waiting, queue.delay, block.candidates
    lateness = queue.rng.integers(delay - delay // 2, delay + delay // 2 + 1, len(chosen)).tolist()
    xs, names = (
        split_rows(block.contexts) if is_scipy(block.contexts) else block.contexts,
        learner.actions.names,
    )
    learner._expect(xs)
    for t, (x, row, arms, late) in enumerate(zip(xs, block.losses, chosen, lateness, strict=True)):
        keywords = {}
        if candidates is not None:
            ids = candidates[t] if names is None else [names[k] for k in candidates[t]]
            offer = Offer(ids, candidates[t], block.features[t] if learner._feature_count else None)
            keywords = offer.arguments(learner._takes_candidates, learner.K)
        decision = learner.select(x, **keywords) if learner.dim else learner.select(**keywords)
        played = decision.indices
        if candidates is not None and not learner.actions._is_open:
            played = (candidates[t] == played[:, None]).nonzero()[1]
        if len(played) < len(decision.indices) or not are_arms(played.tolist(), len(row)):
            raise ValueError(f"{type(learner).__name__} chose {decision.indices}, which are not arms")
        is_ordered, losses = page or decision._other_positions is not None, row[played]
        arms[: len(played)] = played if is_ordered else played[np.argsort(decision.indices)]
        if page:
            uncompiled(pages.examine)(losses, block.seen[t], page.cascade, page.high)
        queue.now = now = queue.now + 1
        heapq.heappush(waiting, (now + late, now, decision, losses))
        while waiting and waiting[0][0] <= now:
            learner.update(*heapq.heappop(waiting)[2:])
