"""Combinatorial Thompson sampling."""

import numpy as np

from bobw._actions.base import ActionSet, Space
from bobw._actions.rounds import Round
from bobw._formats.schema import Field
from bobw._kernels.arrays import Floats
from bobw._kernels.random import gamma, uniform
from bobw._kernels.structs import Struct
from bobw._learners.base import Range, Seed
from bobw._learners.compiled import CompiledLearner


class Posteriors(Struct):
    low: float
    span: float
    high_losses: Floats
    low_losses: Floats
    """Each arm's Beta parameters: its counts of the two kinds of loss, plus 1."""
    costs: Floats

    def select(self, space: Space, round: Round) -> None:
        for k in range(len(self.costs)):
            high = gamma(round.stream, self.high_losses[k])
            self.costs[k] = self.low + self.span * high / (high + gamma(round.stream, self.low_losses[k]))
        round.size = space.cheapest(self.costs, round.arms)

    def predict(self, x: Floats) -> None:
        pass

    def mean_loss(self, k: int) -> float:
        return self.low + self.span * self.high_losses[k] / (self.high_losses[k] + self.low_losses[k])

    def update(self, space: Space, round: Round) -> None:
        for i in range(round.size):
            if uniform(round.update_stream) * self.span < round.losses[i] - self.low:
                self.high_losses[round.arms[i]] += 1.0
            else:
                self.low_losses[round.arms[i]] += 1.0


_SCHEMA = {"beta_high": Field("high_losses", 1, 2.0**53), "beta_low": Field("low_losses", 1, 2.0**53)}


class Thompson(CompiledLearner):
    """The best action for a draw from each arm's Beta posterior.

    A loss inside the range is rounded at random to one of its ends. It has no inclusion probabilities.

    Args:
        actions: The action set, such as `MSet(K, m)`.
        seed: A whole number or a NumPy generator. Without one, every copy draws its own random numbers.
        loss_range: The bounds of a loss, by default (-1, 1).
        reward_range: The bounds of a reward, in place of `loss_range`.

    Example:
        >>> import bobw
        >>> len(bobw.Thompson(bobw.MSet(5, 2), seed=0).select().arms)
        2

    Source:
        Wang and Chen, "Thompson Sampling for Combinatorial Semi-Bandits", ICML 2018.
    """

    _reports = "nothing"
    _schema = _SCHEMA

    def __init__(
        self, actions: ActionSet, *, seed: Seed = None, loss_range: Range = None, reward_range: Range = None
    ) -> None:
        super().__init__(actions, seed=seed, loss_range=loss_range, reward_range=reward_range)
        self._start()

    def _build(self) -> Posteriors:
        low, high = self.loss_range
        return Posteriors(
            low=low,
            span=high - low,
            high_losses=np.ones(self.K),
            low_losses=np.ones(self.K),
            costs=np.zeros(self.K),
        )
