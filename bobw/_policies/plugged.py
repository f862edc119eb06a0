"""Policies that call a user's compiled functions, and check all that those ask for and answer."""

import dataclasses
from typing import Any

import numpy as np

from bobw._actions.base import ActionSet
from bobw._actions.rounds import Round
from bobw._actions.space import Needs, Projection, Space, new_space
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import UNLINKED, Code, code_address, kernel
from bobw._kernels.facade import BEST, NORMAL, PROJECT, UNIFORM
from bobw._kernels.foreign import as_struct, hook_address
from bobw._kernels.random import normal, uniform
from bobw._kernels.structs import Address, State, Struct, call, memory_address
from bobw._kernels.vectors import LARGEST, copy, fill, within
from bobw._policies.base import Policy, Randomised

_CHOOSING, _STATING, _LEARNING = range(3)


class Exchange(Struct):
    """Where the user's code and ours leave things for each other. It has one type whatever the user's code
    and state are, so nothing that is cached depends on them."""

    state: Address[Struct]
    """The user's state, as `as_struct` holds it."""
    projection: Projection
    given: Floats
    projected: Floats
    arms: Indices
    chances: Floats
    size: State[int] = -1
    """The size of the action in `arms`, or -1 if none was handed out in this call."""
    has_projected: State[bool] = False
    """Whether `projected` is from this call."""
    doing: State[int] = _CHOOSING
    drawn: State[float] = 0.0
    gamma: State[float] = 0.0
    deciding: Code["Exchange", Space, Round] = UNLINKED
    learning: Code["Exchange", Space, Round] = UNLINKED
    serving: Code["Exchange", Space, Round, int, int] = UNLINKED

    def run(self, space: Space, round: Round, doing: int) -> int:
        self.size, self.has_projected, self.doing = -1, False, doing
        return call(self.learning if doing == _LEARNING else self.deciding, (self, space, round))

    def teach(self, space: Space, round: Round, has_chances: bool) -> None:
        for i in range(round.size):
            chance = 1.0 / round.weights[i] if round.logged else round.probabilities[i]
            self.chances[i] = chance if has_chances else 1.0
        self.run(space, round, _LEARNING)

    def _link(self, needs: Needs) -> None:
        parts, own = (self, new_space(needs.hull), needs.round), vars(self)
        self.serving = code_address(serve, *parts, 0, 0)
        self.deciding, self.learning = (
            hook_address(name, function, own["_state"], parts) for name, function in own["_hooks"].items()
        )


def serve(exchange: Exchange, space: Space, round: Round, wanted: int, length: int) -> int:
    """The methods of the user's `actions`. Their argument is in `exchange.given`, if its length was right."""
    stream = round.update_stream if exchange.doing == _LEARNING else round.stream
    if length != len(exchange.given):
        raise ValueError("project, sample and best take one number for each of the K arms")
    if wanted in (PROJECT, BEST):
        if not within(exchange.given, -LARGEST, LARGEST):
            raise ValueError("the costs given to project or best are NaN or too large")
        if wanted == PROJECT:
            space.project(exchange.projection, exchange.given, exchange.projected)
            exchange.has_projected = True
        else:
            exchange.size = space.cheapest(exchange.given, exchange.arms)
    elif exchange.doing == _STATING:
        raise ValueError("policy_compiled states probabilities, so it may draw nothing: use choose_compiled")
    elif wanted in (UNIFORM, NORMAL):
        exchange.drawn = uniform(stream) if wanted == UNIFORM else normal(stream)
    else:
        _require_mixture(exchange, space)
        exchange.size = space.sample(exchange.given, stream, exchange.arms)
    return exchange.size


@kernel
def _require_mixture(exchange: Exchange, space: Space) -> None:
    """Check the marginals in `given`, since the sampler trusts them. The tolerance is that of
    `ActionSet.sample`."""
    same = 0
    for k in range(len(exchange.given)):
        same += exchange.given[k] == exchange.projected[k]
    if exchange.has_projected and same == len(exchange.given):
        return
    if not len(space.quotas):
        raise ValueError("on a set without quotas, the marginals must be those that project returned last")
    for k in range(len(exchange.given)):
        if not 0.0 <= exchange.given[k] <= (1.0 + 1e-6 if space.coverage[k] > 0.0 else 0.0):
            raise ValueError("the marginals must lie in [0, 1], and be 0 for arms that are not available")
        exchange.given[k] = min(exchange.given[k], 1.0)
    for b in range(len(space.quotas)):
        excess = -float(space.quotas[b])
        for i in range(space.starts[b], space.starts[b + 1]):
            excess += exchange.given[space.order[i]]
        if (abs(excess) if space.fixed_size else excess) > min(max(1e-6 * space.quotas[b], 1e-5), 0.1):
            raise ValueError("the marginals are no mixture of the actions: check their sums")


@kernel
def _is_action(exchange: Exchange, space: Space, arms: Indices) -> bool:
    """Arms are an action just if they are the cheapest one when they alone cost less than nothing."""
    same = 0
    for i in range(len(arms)):
        same += arms[i] == exchange.arms[i]
    if same == len(arms) == exchange.size:
        return True
    fill(exchange.given, 1.0)
    for k in arms:
        if not 0 <= k < len(exchange.given):
            return False
        exchange.given[k] = -1.0
    size, same = space.cheapest(exchange.given, exchange.arms), 0
    for i in range(size):
        same += exchange.given[exchange.arms[i]] < 0.0
    return same == size == len(arms)


class Choosing(Policy):
    _samples = _minimises = True
    exchange: Exchange

    def select(self, space: Space, round: Round) -> None:
        size = self.exchange.run(space, round, _CHOOSING)
        if size > len(round.arms) or not _is_action(self.exchange, space, round.arms[:size]):
            raise ValueError("choose_compiled returned arms that are not an available action")
        round.size = size

    def update(self, space: Space, round: Round) -> None:
        self.exchange.teach(space, round, False)


class Stating(Randomised):
    _samples = _minimises = True
    exchange: Exchange

    def policy(self, space: Space, round: Round) -> float:
        exchange = self.exchange
        if exchange.run(space, round, _STATING) != len(exchange.given):
            raise ValueError("policy_compiled must return one probability for each of the K arms")
        if not 0.0 <= exchange.gamma <= 1.0:
            raise ValueError("policy_compiled returned a chance of exploring outside [0, 1]")
        _require_mixture(exchange, space)
        copy(exchange.given, self.marginals)
        return exchange.gamma

    def update(self, space: Space, round: Round) -> None:
        self.exchange.teach(space, round, True)

    def _weighted(self, rounds: Rounds) -> Rounds:
        """The user's code gets the probabilities that a `Learner` would, and weighs the losses itself."""
        return dataclasses.replace(rounds, weights=1.0 / np.maximum(rounds.chances(), 1e-300))


def new_plugged(
    hooks: dict[str, Any], state: tuple[Any, ...], actions: ActionSet, projection: Projection
) -> Policy:
    """`hooks` has the function that decides, and then the one that learns, under their names."""
    K, m, held = actions.K, actions._slots, as_struct(state)
    exchange = Exchange._with_zeros(
        K,
        state=memory_address(held),
        projection=projection,
        arms=np.zeros(m, np.int64),
        chances=np.ones(m),
    )
    vars(exchange).update(_hooks=hooks, _state=held)
    return (
        Stating(exchange=exchange, marginals=np.zeros(K))
        if "policy_compiled" in hooks
        else Choosing(exchange=exchange)
    )
