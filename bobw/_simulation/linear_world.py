"""What the synthetic worlds with linear means share: their sizes, and how their contexts are drawn."""

import numpy as np

from bobw import _checks
from bobw._actions.base import MAX_ARMS, ActionSet
from bobw._kernels.arrays import Floats
from bobw._simulation.contexts import draw_contexts
from bobw._simulation.environment import SAMPLE_SIZE, Seekable
from bobw._simulation.offers import read_counts


class LinearWorld(Seekable):
    def __init__(self, K: int, n_contexts: int | None, n_candidates: int, n_candidate_features: int) -> None:
        self.K = _checks.whole("K", K, 1, MAX_ARMS)
        self.n_contexts = None if n_contexts is None else _checks.whole("n_contexts", n_contexts, 1, 10_000)
        self.n_candidates, self.n_candidate_features = read_counts(self.K, n_candidates, n_candidate_features)

    def _support(self, actions: ActionSet, rng: np.random.Generator) -> Floats | None:
        """The finite set of equally likely contexts, or None if the contexts are continuous."""
        raise NotImplementedError

    def context_sample(self, actions: ActionSet, rng: np.random.Generator) -> Floats:
        support = self._support(actions, rng)
        return draw_contexts(rng.spawn(1)[0], SAMPLE_SIZE, self.dim) if support is None else support

    def _all_contexts(self, actions: ActionSet, rng: np.random.Generator) -> Floats:
        if (support := self._support(actions, rng)) is None:
            raise ValueError(
                "this learner needs a finite set of contexts, and this world's are continuous: "
                "give it n_contexts"
            )
        return support
