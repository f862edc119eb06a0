"""The weights of the candidates' own features, and of their products with the context. All arms share them.

The features are standardised by the moments of the played candidates. That leaves them uncorrelated with the
intercept, so these weights can count as independent of all others.
"""

import numpy as np

from bobw._actions.rounds import Round
from bobw._kernels.arrays import Floats
from bobw._kernels.structs import Struct, not_inlined
from bobw._kernels.vectors import dot
from bobw._models.priors import CANDIDATE_SLOPES, CANDIDATES, Priors
from bobw._models.scaler import Scaler, new_scaler
from bobw._models.shared import Shared, new_products


class CandidateWeights(Struct):
    scaler: Scaler
    shared: Shared
    """The weights. Its one row of features is overwritten for each played candidate."""
    ones: Floats

    def add_scores(self, round: Round, z: Floats, means: Floats) -> None:
        self.shared.read(z)
        for place in range(round.count):
            means[place] += self.scaler.product(round.features[place], self.shared.direction)

    @not_inlined
    def watch(self, features: Floats, z: Floats) -> tuple[float, float]:
        """Count a played candidate's features. Return the mean and the variance that they add to its
        score."""
        self.scaler.watch(features, self.shared.features[0])
        self.shared.read(z)
        return dot(self.shared.direction, self.shared.features[0]), self.shared.project(0, z, self.ones)


def new_candidates(priors: Priors, count: int, linear: int) -> CandidateWeights:
    blocks = np.repeat([CANDIDATES, CANDIDATE_SLOPES], [count, count * (linear - 1)])
    shared = new_products(priors, np.zeros((1, count)), linear, blocks)
    return CandidateWeights(scaler=new_scaler(count), shared=shared, ones=np.ones(linear))
