"""The marginals of the policy under evaluation, a block of a log's rounds at a time.

A table for a block has a row for each round, and a column for each candidate or else for each arm.
"""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bobw import _checks
from bobw._actions.catalogue import MAX_CANDIDATES
from bobw._formats.log import Log
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats
from bobw._kernels.random import generator, new_stream
from bobw._logs.tables import read_table
from bobw._runtime import loops
from bobw._runtime.compiled import CompiledLearner
from bobw._runtime.learner import Learner

Table = Callable[[Rounds], Floats]


class Target(NamedTuple):
    rounds: Rounds
    contexts: Any
    """In the log's own order, as the policy reads them."""
    marginals: Table


def read_policy(policy: Any, log: Log, seed: int, doubts: list[str]) -> Target:
    if not isinstance(policy, Learner):
        actions, table = read_table("policy", policy, log, doubts)
        table, contexts = _checks.bounded("policy", table, 0.0, 1.0 + 1e-6), log._features(0, None)[0]
        rounds = log._without_candidates()._rounds(actions, contexts, log._losses, 0, to_fit=False)
        return Target(rounds, contexts, lambda block: table[block.requests])
    contexts = log._features(policy.dim, policy.features)[0]
    rounds = log._rounds(policy.actions, contexts, log._losses, policy._candidate_columns, to_fit=False)
    if policy.actions._is_open and rounds.offers is None and rounds.menu.K > MAX_CANDIDATES:
        raise ValueError(
            f"the log has no candidates, and more than {MAX_CANDIDATES:,} arms to stand in for them"
        )
    by_loop = isinstance(policy, CompiledLearner) and policy._all_compiled() and log._available is None
    by_loop = by_loop and (rounds.offers is None or policy._engine.by_place)  # type: ignore[attr-defined]
    marginals = _by_loop(policy, seed) if by_loop else _by_calls(policy, log, seed)
    if not policy.actions._is_open or rounds.offers is not None:
        return Target(rounds, contexts, marginals)
    return Target(
        rounds, contexts, lambda block: marginals(dataclasses.replace(block, offers=block.whole_menu()))
    )


def _by_loop(learner: Any, seed: int) -> Table:
    """With a space and random numbers of its own, which leaves the learner as it was."""
    space, stream = None, new_stream(generator(seed))
    wanted, K = loops.MARGINALS if learner._states_marginals() else loops.ACTION, learner.K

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
                used = space = space or engine.linked(learner.actions._hull())
            try:
                engine.round.stream[:] = stream
                table = engine.survey(wanted, used, xs, rest, (len(block), block.width()))
            finally:
                stream[:], engine.round.stream[:] = engine.round.stream, own
        return table if block.offers is not None else engine.by_arm(table, rest)

    return marginals


def _by_calls(learner: Learner, log: Log, seed: int) -> Table:
    stated = learner._states_marginals()
    if not stated:
        learner = copy.deepcopy(learner)
        learner._reseed(seed)

    def marginals(block: Rounds) -> Floats:
        out, xs = np.zeros((len(block), block.width())), block.each_context()
        offers = (
            [log._available[t] for t in block.requests.tolist()] if log._available else block.each_offer()
        )
        if learner.dim:
            learner._expect(xs)
        for row, x, offer in zip(out, xs, offers, strict=True):
            arguments = () if x is None else (x,)
            keywords = {} if offer is None else offer.arguments(learner._takes_candidates, learner.K)
            if stated:
                found, by_arm = learner.marginals(*arguments, **keywords), "candidates" not in keywords
            else:
                by_arm = not learner.actions._is_open
                found = np.zeros(learner.K if by_arm else len(row))
                found[learner.select(*arguments, **keywords).indices] = 1.0
            found = np.asarray(found)[offer.keys] if by_arm and offer and offer.ids is not None else found
            row[: len(found)] = found
        return _checks.bounded("the learner's marginals", out, 0.0, 1.0 + 1e-6)

    return marginals
