"""Takes a copy of a learner through a log's requests, in a compiled loop or by its public calls."""

import copy
from typing import Any

import numpy as np

from bobw._actions.space import Space
from bobw._formats.log import Log
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import entry, inline
from bobw._logs.pages import Pages
from bobw._logs.policies import Table, requests_in, runs_compiled, with_candidates
from bobw._logs.stand_in import StandIn, feedback
from bobw._runtime import loops
from bobw._runtime.learner import Learner
from bobw._runtime.reading import check_batch

_COLUMN, _LOSS, _EXPOSURE = range(3)


@inline
def _outcome(world: StandIn, rewards: Floats, logged: Floats, column: int, slot: int) -> float:
    """Return the loss of the arm in this column and slot. `logged` holds the request's rows."""
    loss = exposure = 0.0
    for j in range(len(logged)):
        if logged[j, _COLUMN] == column:
            loss, exposure = logged[j, _LOSS], logged[j, _EXPOSURE]
    return feedback(world, -rewards[column], slot, loss, exposure)


def outcomes(world: StandIn, rewards: Floats, logged: Floats, columns: Indices, out: Floats) -> None:
    for i in range(len(columns)):
        out[i] = _outcome(world, rewards, logged, columns[i], i)


def play(
    driver: loops.Driver,
    space: Space,
    requests: loops.Requests,
    world: StandIn,
    rewards: Floats,
    logged: Floats,
    starts: Indices,
    plays: Indices,
    chosen: Indices,
    by_place: bool,
) -> None:
    """Play each request as often as `plays` says, and write each page's columns to `chosen` in the order
    shown. A request with no plays still gets one page, from which the learner does not learn."""
    round, page = driver.round, 0
    driver.expect_feedback()
    for t in range(len(plays)):
        for _ in range(max(plays[t], 1)):
            driver.load(space, requests, t)
            driver.rank(space)
            for i in range(round.size):
                chosen[page, i] = column = round.arms[i] if by_place else round.row(round.arms[i])
                round.losses[i] = _outcome(world, rewards[t], logged[starts[t] : starts[t + 1]], column, i)
            page, round.unseen = page + 1, 0
            if plays[t]:
                driver.index_arms()
                loops.teach(driver, space, requests, t, True)


def squared_errors(block: Rounds, rewards: Floats) -> Any:
    """Return the sum of each round's squared errors under a model's table of rewards."""
    gains = (rewards[block.cells()] + block.unseen_loss) * block.exposures
    return np.bincount(
        block.owners(), block.reached * np.square(block.unseen_loss - block.losses - gains), len(block)
    )


class Rerun:
    """A copy of a learner on its way through a log. Call `shows` on the blocks of the rounds in order. After
    each call, `rewards` has the model's table for that block."""

    rewards: Floats

    def __init__(
        self,
        learner: Learner,
        log: Log,
        rounds: Rounds,
        model: Table,
        world: StandIn,
        plays: Indices,
        seed: int,
    ) -> None:
        self.learner: Any = copy.deepcopy(learner)
        self.learner._reseed(seed)
        self.log, self.model, self.world, self.plays = log, model, world, plays
        self.by_loop, self.done = runs_compiled(learner, log, rounds), 0
        self.errors, self.variance = np.zeros(2), float(rounds.losses.var())
        self.errors_by_round: list[Floats] = []

    def shows(self, block: Rounds) -> Pages:
        self.rewards, plays = self.model(block), self.plays[self.done : self.done + len(block)]
        self.done += len(block)
        self.errors_by_round.append(squared_errors(block, self.rewards))
        errors = block.losses + self.rewards[block.cells()]
        self.errors += np.square(errors).sum(), len(errors) * self.variance + 1e-300
        self.world.noise = min(float(np.sqrt(self.errors[0] / self.errors[1])), 1.0)
        # Rows that were sampled by their outcome are no fair feedback.
        exposures = np.broadcast_to(block.exposures * block.reached * (block.counts is None), len(block.arms))
        logged, pages = np.column_stack([block.columns(), block.losses, exposures]), np.maximum(plays, 1)
        run = self._by_loop if self.by_loop else self._by_calls
        owners = np.repeat(np.arange(len(block)), pages)
        return Pages(owners, 1.0 / pages[owners], run(with_candidates(self.learner, block), logged, plays))

    def _by_loop(self, block: Rounds, logged: Floats, plays: Indices) -> Any:
        """Return the columns of each page."""
        check_batch(self.learner, block.contexts, block.offers)
        engine = self.learner._engine
        requests = engine.batch(block.contexts, block.offers_as_keys())
        chosen = np.full((np.maximum(plays, 1).sum(), engine.m), -1)
        others = self.world, self.rewards, logged, block.starts, plays, chosen, block.offers is not None
        engine.loop(play, *others, nogil=True)(engine.driver, engine.space_for(requests), requests, *others)
        return chosen

    def _by_calls(self, block: Rounds, logged: Floats, plays: Indices) -> Any:
        learner, pages = self.learner, list[Any]()
        draw = entry(outcomes, self.world, self.rewards[0], logged, plays, self.rewards[0])
        for t, request in enumerate(requests_in(block, learner, self.log)):
            for _ in range(max(plays[t], 1)):
                decision = learner.select(*request.arguments, **request.keywords)
                pages.append(np.array(request.page(decision)))
                losses = np.empty(len(decision.indices))
                draw(
                    self.world,
                    self.rewards[t],
                    logged[block.starts[t] : block.starts[t + 1]],
                    pages[-1],
                    losses,
                )
                if plays[t]:
                    learner.update(decision, losses)
        width = max(1, *map(len, pages))
        return np.array([[*page, *[-1] * (width - len(page))] for page in pages])
