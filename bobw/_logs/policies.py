"""The marginals of the policy under evaluation, a block of a log's rounds at a time."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet, Space
from bobw._actions.rounds import Round, new_round
from bobw._formats.log import Log
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats
from bobw._kernels.compile import entry
from bobw._kernels.random import generator, new_stream
from bobw._kernels.vectors import fill
from bobw._learners.base import Learner
from bobw._learners.compiled import CompiledLearner
from bobw._learners.rows import rows_for
from bobw._logs.tables import read_table


class Policy(NamedTuple):
    actions: ActionSet
    contexts: Any
    """The log's, as the policy reads them."""
    marginals: Callable[[Rounds], Floats]


def read_policy(policy: Any, log: Log, seed: int, doubts: list[str]) -> Policy:
    if not isinstance(policy, Learner):
        actions, table = read_table("policy", policy, log, doubts)
        table = _checks.bounded("policy", table, 0.0, 1.0 + 1e-6)
        return Policy(actions, log._features(0, None)[0], lambda block: table[block.requests])
    contexts = log._features(policy.dim, policy.features)[0]
    if isinstance(policy, CompiledLearner) and policy._all_compiled() and log._available is None:
        return Policy(policy.actions, contexts, _by_loop(policy, seed))
    return Policy(policy.actions, contexts, _by_calls(policy, log, seed))


def _stated(steps: Any, space: Space, round: Round, contexts: Any, out: Floats) -> None:
    for t in range(len(out)):
        contexts.load(t, round.x)
        gamma, row = steps.policy(space, round.x), out[t]
        for k in range(len(row)):
            row[k] = min((1.0 - gamma) * steps.marginals[k] + gamma * space.coverage[k], 1.0)


def _drawn(steps: Any, space: Space, round: Round, contexts: Any, out: Floats) -> None:
    for t in range(len(out)):
        contexts.load(t, round.x)
        steps.select(space, round)
        fill(out[t], 0.0)
        for k in round.arms[: round.size]:
            out[t, k] = 1.0


def _by_loop(learner: CompiledLearner, seed: int) -> Callable[[Rounds], Floats]:
    """With a space and random numbers of its own, which leaves the learner as it was."""
    space, round = learner.actions._space(), new_round(learner.actions.m, learner.dim, learner.accepts_sparse)
    round.stream[:] = new_stream(generator(seed))

    def marginals(block: Rounds) -> Floats:
        out = np.empty((len(block), len(space.coverage)))
        with learner._lock:
            learner._catch_up()
            if out.shape[1] != learner.K:
                raise ValueError("arms were added to the learner during the evaluation")
            arguments = learner._steps, space, round, rows_for(learner, block.contexts), out
            entry(_stated if learner._states_marginals() else _drawn, *arguments, nogil=True)(*arguments)
        return out

    return marginals


def _by_calls(learner: Learner, log: Log, seed: int) -> Callable[[Rounds], Floats]:
    stated = learner._states_marginals()
    if not stated:
        learner = copy.deepcopy(learner)
        learner._reseed(seed)

    def marginals(block: Rounds) -> Floats:
        out, xs = np.zeros((len(block), learner.K)), block.each_context()
        if learner.dim:
            learner._expect(xs)
        for row, x, request in zip(out, xs, block.requests.tolist(), strict=True):
            mask, arguments = log._available[request] if log._available else None, () if x is None else (x,)
            keywords = {} if mask is None else {"available": np.pad(mask, (0, learner.K))[: learner.K]}
            if stated:
                row[:] = learner.marginals(*arguments, **keywords)
            else:
                row[learner.select(*arguments, **keywords).indices] = 1.0
        return _checks.bounded("the learner's marginals", out, 0.0, 1.0 + 1e-6)

    return marginals
