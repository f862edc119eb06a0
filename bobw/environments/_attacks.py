"""Adversaries that react to the learner, within a budget."""

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._simulation.environment import Environment
from bobw._simulation.situation import Situation
from bobw.environments._wrapper import Wrapper

_SURVEYED = 100


class _Attack(Wrapper):
    def __init__(self, environment: Environment, budget: float) -> None:
        super().__init__(environment)
        if environment._reacts():
            raise ValueError("environment must not react by itself, since the two would share one memory")
        self.budget = _checks.real("budget", budget, closed=True)

    def _reacts(self) -> bool:
        return True

    def _range(self, now: Situation) -> tuple[float, float]:
        return self.environment.loss_range_on(now.actions)

    def check(self, actions: ActionSet, T: int) -> None:
        super().check(actions, T)
        Environment.check(self, actions, T)


class PunishFavourites(_Attack):
    """Gives the greatest loss to the arms that the learner is about to play with a chance of at least 1/2.

    The attack pays for the rise of their means, at most m of them a round, and stops when it cannot pay.

    Args:
        environment: The world.
        budget: The total by which it may change mean losses.

    Example:
        >>> import bobw
        >>> world = PunishFavourites(bobw.environments.Gap(4, gap=1.0), budget=50)
        >>> bobw.simulate(bobw.CombUCB(bobw.MSet(4, 1), seed=0), world, 1000).loss >= 50
        True

    Source:
        The corruption of Lykouris, Mirrokni and Paes Leme, "Stochastic Bandits Robust to Adversarial
        Corruptions", STOC 2018.
    """

    def react(self, now: Situation) -> None:
        marginals, high = now.marginals(), self._range(now)[1]
        arms = np.argsort(-marginals, kind="stable")[: now.actions.m]
        arms = arms[marginals[arms] >= 0.5]
        now.memory["spent"] = now.memory.get("spent", 0.0) + sum((high - now.means[arms]).tolist())
        if now.memory["spent"] > self.budget:
            now.finished = True
        else:
            now.losses[arms] = now.means[arms] = high


class FakeClicks(_Attack):
    """Gives a poor arm the least loss whenever it is shown, so that the learner goes on showing it.

    The arm is the worst of the first 100 rounds, after which the attack begins. The budget pays for the fall
    of that arm's mean only in the rounds that show it. Measure the harm with the comparator "uncorrupted".

    Args:
        environment: The world.
        budget: The total by which it may change the mean losses of what is shown.

    Example:
        >>> import bobw
        >>> world = FakeClicks(bobw.environments.Gap(2, gap=1.0), budget=10)
        >>> honest, gamed = (
        ...     bobw.simulate(bobw.Uniform(bobw.MSet(2, 1), seed=0), one, 1000).loss
        ...     for one in (world.environment, world)
        ... )
        >>> honest - gamed
        10.0

    Source:
        The attack of Jun, Li, Ma and Zhu, "Adversarial Attacks on Stochastic Bandits", NeurIPS 2018, with
        rewards that are raised and not lowered.
    """

    def react(self, now: Situation) -> None:
        memory, low = now.memory, self._range(now)[0]
        if now.t <= _SURVEYED:
            memory.update(totals=memory.get("totals", 0.0) + now.means, spent=0.0, price=0.0)
            memory["arm"] = int(np.where(now.actions.available, memory["totals"], -np.inf).argmax())
            return
        arm = memory["arm"]
        memory["spent"] += memory["price"] * (arm in now.previous.tolist())
        memory["price"] = now.means[arm] - low
        if memory["spent"] + memory["price"] > self.budget:
            now.finished = True
        else:
            now.losses[arm] = now.means[arm] = low
