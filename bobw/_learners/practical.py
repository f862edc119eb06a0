"""The fast contextual learner, and the default's advisor. It is empirical: see docs/algorithms.md."""

import math
from typing import Any

import numpy as np

from bobw._actions.base import Space
from bobw._actions.rounds import Randomised, Round
from bobw._kernels.arrays import Floats
from bobw._models.predictor import Predictor
from bobw._models.sparse import Sparse
from bobw._projection.multiplier import Projector

_SOFTNESS = 0.03
_SPARSE_SOFTNESS = 0.01
_USUAL_RISE = 0.15
_DOUBT = 8.0
_MOST_DOUBT = 2.0


class Practical(Randomised):
    """Plays the projection of optimistic predictions, at a rate that only smooths close calls."""

    projector: Projector
    predictor: Predictor
    softness: float
    exploration: float
    costs: Floats

    def policy(self, space: Space, x: Any) -> float:
        predictor = self.predictor
        predictor.predict(x)
        predictor.lower_bounds(space, self.costs)
        eta_times_t = math.sqrt(predictor.age + 1.0) / (self.softness * predictor.monitor.noise())
        level = predictor.level(space)
        for k in range(len(self.costs)):
            self.costs[k] = eta_times_t * (level + self.costs[k])
        space.project(self.projector, self.costs, self.marginals)
        # When the arms in play have all got worse, the model moves the others with them, perhaps wrongly.
        doubt = min(_DOUBT * max(predictor.monitor.rise() - _USUAL_RISE, 0.0), _MOST_DOUBT)
        return max(self.exploration, min(doubt / math.sqrt(predictor.rounds + 1.0), 0.5))

    def predict(self, x: Any) -> None:
        self.predictor.predict(x)

    def mean_loss(self, k: int) -> float:
        return self.predictor.mean_loss(k)

    def update(self, space: Space, round: Round) -> None:
        self.predictor.update(round)


def new_practical(projector: Projector, predictor: Predictor, m: int, exploration: float) -> Practical:
    K = len(predictor.predictions)
    softness = _SPARSE_SOFTNESS if isinstance(predictor.model, Sparse) else _SOFTNESS
    return Practical(
        projector=projector,
        predictor=predictor,
        softness=softness * math.sqrt(len(predictor.model.z) * K / m),
        exploration=exploration,
        costs=np.zeros(K),
        marginals=np.zeros(K),
    )
