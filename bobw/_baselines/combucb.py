"""CombUCB: optimism about each arm's mean."""

import math

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet, Space
from bobw._actions.rounds import Round, break_ties
from bobw._formats.schema import Field
from bobw._kernels.arrays import Floats
from bobw._kernels.elementary import log
from bobw._kernels.lanes import Lanes, groups, where
from bobw._kernels.structs import State, Struct
from bobw._learners.base import Range, Seed
from bobw._learners.compiled import CompiledLearner


class ConfidenceBounds(Struct):
    width: float
    unplayed: float
    """The mean that an arm has before its first play: below any loss."""
    centre: float
    plays: Floats
    means: Floats
    bounds: Floats
    rounds: State[float] = 0.0

    def select(self, space: Space, round: Round) -> None:
        radius = self.width * math.sqrt(log(self.rounds + 1.0))
        for k in groups(len(self.bounds)):
            plays: Lanes = self.plays[k]
            mean = where(plays > 0.0, self.means[k], self.unplayed)
            self.bounds[k] = mean - radius / math.sqrt(max(plays, 1.0))
        break_ties(self.bounds, round.stream)
        round.size = space.cheapest(self.bounds, round.arms)

    def predict(self, x: Floats) -> None:
        pass

    def mean_loss(self, k: int) -> float:
        return self.means[k] if self.plays[k] > 0.0 else self.centre

    def update(self, space: Space, round: Round) -> None:
        self.rounds += 1.0
        for i in range(round.size):
            k = round.arms[i]
            self.plays[k] += 1.0
            self.means[k] += (round.losses[i] - self.means[k]) / self.plays[k]


_SCHEMA = {"rounds": Field("rounds", 0), "plays": Field("plays", 0), "means": Field("means")}


class CombUCB(CompiledLearner):
    """The best action for each arm's mean less sqrt(alpha ln t / plays), in units of the loss range.

    It has no inclusion probabilities.

    Args:
        actions: The action set, such as `MSet(K, m)`.
        alpha: The default is that of the theorem. Smaller values often do better.
        seed: A whole number or a NumPy generator. Without one, every copy draws its own random numbers.
        loss_range: The bounds of a loss, by default (-1, 1).
        reward_range: The bounds of a reward, in place of `loss_range`.

    Example:
        >>> import bobw
        >>> learner = bobw.CombUCB(bobw.MSet(3, 2))
        >>> first = learner.select()
        >>> learner.update(first, [0.0, 0.0])
        >>> sorted({*first.arms.tolist(), *learner.select().arms.tolist()})
        [0, 1, 2]

    Source:
        CombUCB1 of Kveton, Wen, Ashkan and Szepesvári, "Tight Regret Bounds for Stochastic Combinatorial
        Semi-Bandits", AISTATS 2015.
    """

    _reports = "nothing"
    _settings = ("alpha",)
    _schema = _SCHEMA

    def __init__(
        self,
        actions: ActionSet,
        *,
        alpha: float = 1.5,
        seed: Seed = None,
        loss_range: Range = None,
        reward_range: Range = None,
    ) -> None:
        super().__init__(actions, seed=seed, loss_range=loss_range, reward_range=reward_range)
        self.alpha = _checks.real("alpha", alpha, 0.0, 1e6, closed=True)
        self._start()

    def _build(self) -> ConfidenceBounds:
        low, high = self.loss_range
        return ConfidenceBounds(
            width=math.sqrt(self.alpha) * (high - low),
            unplayed=2 * low - high,
            centre=(low + high) / 2,
            plays=np.zeros(self.K),
            means=np.zeros(self.K),
            bounds=np.zeros(self.K),
        )
