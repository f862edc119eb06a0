"""The marginals of the policy under evaluation, a block of a log's rounds at a time."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet, Space
from bobw._actions.quotas import MSet
from bobw._actions.rounds import Round, new_round
from bobw._checks import labels
from bobw._formats.log import Log
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats
from bobw._kernels.compile import entry
from bobw._kernels.random import generator, new_stream
from bobw._kernels.vectors import fill
from bobw._learners.base import Learner
from bobw._learners.compiled import CompiledLearner
from bobw._learners.rows import rows_for


class Policy(NamedTuple):
    actions: ActionSet
    contexts: Any
    """The log's, as the policy reads them."""
    marginals: Callable[[Rounds], Floats]


def read_policy(policy: Any, log: Log, seed: int) -> Policy:
    if not isinstance(policy, Learner):
        actions, table = read_table("policy", policy, log)
        table = _checks.bounded("policy", table, 0.0, 1.0 + 1e-6)
        return Policy(actions, log._features(0, None)[0], lambda block: table[block.requests])
    contexts = log._features(policy.dim, policy.features)[0]
    if isinstance(policy, CompiledLearner) and policy._all_compiled() and log._available is None:
        return Policy(policy.actions, contexts, _by_loop(policy, seed))
    return Policy(policy.actions, contexts, _by_calls(policy, log, seed))


def read_table(name: str, given: Any, log: Log, actions: ActionSet | None = None) -> tuple[ActionSet, Floats]:
    """A number for each request and arm. One row may stand for all, and labels name the arms."""
    if labels.is_table(given):
        names, given = labels.column_names(given), [list(row.values()) for row in labels.records(given)]
    elif (named := labels.by_name(given)) is not None:
        names, given = list(named), list(named.values())
    else:
        names = None
    try:
        table = np.atleast_2d(_checks.floats(name, given))
    except TypeError:
        kinds = (
            "a learner, or a table of inclusion probabilities" if actions is None else "a table of rewards"
        )
        raise TypeError(f"{name} must be {kinds}, not {type(given).__name__}") from None
    if table.ndim != 2 or len(table) not in (1, log.n_requests) or (actions and table.shape[1] != actions.K):
        raise ValueError(
            f"{name} must have a row for each of the log's {log.n_requests:,} requests, or one for all, "
            f"and a column for each arm, not the shape {table.shape}"
        )
    if actions is None:
        if names is None and not all(isinstance(arm, int) for arm in log.distinct_arms):
            raise ValueError(f"the log's arms have names, so {name} must be a dict or a table with those")
        actions = MSet(table.shape[1] if names is None else names, 1)
    elif names is not None:
        table = table[:, actions._in_arm_order(name, dict(zip(names, range(len(names)), strict=True)))]
    return actions, np.broadcast_to(table, (log.n_requests, actions.K))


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
