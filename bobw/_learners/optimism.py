"""Play on the filter's predictions: the default's advisor. It is empirical: see docs/algorithms.md."""

import math
from typing import Any

import numpy as np

from bobw._actions.base import ActionSet, Space
from bobw._actions.rounds import Randomised, Round
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.elementary import log
from bobw._kernels.lanes import groups
from bobw._kernels.structs import not_inlined
from bobw._models.filter import Filter
from bobw._models.priors import SLOPES, WORDS
from bobw._projection.multiplier import Projector


class Predictive(Randomised):
    """Steps that project the filter's losses."""

    projector: Projector
    model: Filter
    every_arm: Indices
    asked: Indices
    bounds: Floats
    """Optimistic scores of the arms that were asked about."""
    costs: Floats

    def predict(self, x: Any) -> None:
        self.model.score(x, self.every_arm)

    def mean_loss(self, k: int) -> float:
        return self.model.mean_loss(k)

    def update(self, space: Space, round: Round) -> None:
        self.model.update(round)

    def ask(self, space: Space, x: Any) -> int:
        """Score the available arms. They are the first of `asked`, and this returns their number."""
        count = 0
        for k in range(len(self.asked)):
            self.asked[count], self.costs[k] = k, 0.0
            count += space.coverage[k] > 0.0
        self.model.score(x, self.asked[:count])
        return count

    @not_inlined
    def lower_bounds(self, count: int, fixed_size: bool) -> None:
        """Write the `bounds`. A play teaches about this context, for which an arm gets some standard
        errors, and about all others, for which it gets a bonus that falls with its plays."""
        model, tuning, link = self.model, self.model.tuning, self.model.link
        words = model.context.word_count()
        signal = model.priors.variances[SLOPES] * (model.linear > 1) + model.priors.variances[WORDS] * (
            words > 0
        )
        count_bonus = tuning.count_bonus * math.sqrt(signal / (1.0 + signal / tuning.count_bonus_limit))
        # What all arms share matters only if an arm can be left out.
        common = 0.0 if fixed_size else model.level.variance + model.shared.weights.covariances[0, 0]
        # As in UCB the width grows, or an arm that began badly in some contexts would never return to them.
        weights = max(count, 1) * (model.arms.weights.size + words)
        width = tuning.optimism * math.sqrt(log(1.0 + link.observations / weights))
        for i in groups(count):
            bonus = width * math.sqrt(model.variances[i] + common)
            bonus += count_bonus / math.sqrt(model.plays[i] + 2.0)
            self.bounds[i] = model.means[i] - math.sqrt(link.dispersion) * bonus


class Optimistic(Predictive):
    """Plays the projection of optimistic predictions, at a rate that only smooths close calls."""

    temperature: float
    exploration: float

    def policy(self, space: Space, x: Any) -> float:
        model, link, asked = self.model, self.model.link, self.asked[: self.ask(space, x)]
        self.lower_bounds(len(asked), space.fixed_size)
        eta_times_t = math.sqrt(model.age + 1.0) / (self.temperature * math.sqrt(link.dispersion))
        left_out = 0.0 if space.fixed_size else link.score_of(0.0)
        for i in range(len(asked)):
            self.costs[asked[i]] = eta_times_t * (self.bounds[i] - left_out)
        space.project(self.projector, self.costs, self.marginals)
        # When the arms in play have all got worse, the level moves the others with them, perhaps wrongly.
        rise = min(max(model.level.mean - model.level.usual, 0.0) / (2.0 * math.sqrt(link.dispersion)), 0.5)
        return max(
            self.exploration, min(model.tuning.forced_exploration * rise / math.sqrt(model.rounds + 1.0), 0.5)
        )


def predictive_fields(projector: Projector, model: Filter, K: int) -> dict[str, Any]:
    arrays = {name: np.zeros(K) for name in ("bounds", "costs", "marginals")}
    arms = {name: np.arange(K, dtype=np.int64) for name in ("every_arm", "asked")}
    return {"projector": projector, "model": model, **arrays, **arms}


def new_optimistic(projector: Projector, model: Filter, actions: ActionSet, exploration: float) -> Optimistic:
    temperature = model.tuning.temperature * math.sqrt(model.linear * actions.K / actions.m)
    fields = predictive_fields(projector, model, actions.K)
    return Optimistic(**fields, temperature=temperature, exploration=exploration)
