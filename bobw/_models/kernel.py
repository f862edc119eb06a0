"""Features for rewards that are not linear: Nyström's (Williams and Seeger, 2001), on made-up landmarks.

The kernel is the Gaussian one without its constant and linear terms, which other blocks hold. Points are
drawn from the normal distribution that has the contexts' second moment, so none is a user's. One becomes a
landmark if the others leave enough of it unexplained, and adds a feature by a step of Cholesky's method, so
the earlier features never change.

While the block is off, a sample of the rounds feeds a score test: whether an arm's residuals are like its
earlier ones at similar contexts.
"""

import math

import numpy as np

from bobw._kernels.arrays import Floats
from bobw._kernels.elementary import exp
from bobw._kernels.lanes import groups, lanes
from bobw._kernels.matrices import multiply
from bobw._kernels.random import Stream, normal, reseed
from bobw._kernels.structs import State, Struct, not_inlined
from bobw._kernels.vectors import add_scaled, copy, dot, fill, scale
from bobw._models.constants import BANDWIDTH, SIGNIFICANCE

_NOVELTY = 0.02
_FIRST_DRAW, _LAST_DRAW = 24.0, 512.0  # Each context in this range is followed by the draw of a point.
_FARTHEST = 50.0  # A landmark with a larger squared norm would be like no context.
_TESTED_ROUNDS = 2048  # After this many rounds the test's sample thins out, down to one round in 32.


class Nystrom(Struct):
    landmarks: Floats
    """A column for each landmark, in units of the kernel's length scale."""
    heights: Floats
    """exp(-|landmark|^2 / 2) for each landmark."""
    whitening: Floats
    """The inverse Cholesky factor of the landmarks' kernel matrix."""
    values: Floats
    residuals: Floats
    """For each slot, the sum of the features times the gradient."""
    factor: Floats
    """The upper Cholesky factor of the sum of the contexts' outer products, while landmarks are wanted."""
    point: Floats
    stream: Stream
    on: State[bool]
    contexts: State[float] = 0.0
    """The number of contexts whose outer products have been added to `factor`."""
    used: State[int] = 0
    statistic: State[float] = 0.0
    variance: State[float] = 0.0

    def is_needed(self, t: float) -> bool:
        """Whether the update of round t computes the features. The first few do not, since their contexts are
        not yet standardised well."""
        sampled = int(t) % min(1 + int(t) // _TESTED_ROUNDS, 32) == 0
        return len(self.heights) > 0 and t > 8.0 and (self.on or sampled)

    @not_inlined
    def read(self, u: Floats, norm: float, out: Floats) -> None:
        """Write the kernel features of the coordinates `u`. `norm` is the contexts' mean squared norm."""
        n, unit = self.used, math.sqrt(BANDWIDTH / norm)
        square = unit * unit * dot(u, u)
        for group in groups(n):
            product = lanes(0.0)
            for j in range(len(u)):
                product += u[j] * self.landmarks[j][group]
            product = unit * product
            terms = exp(product - 0.5 * square) - exp(-0.5 * square) * (1.0 + product)
            self.values[group] = self.heights[group] * terms
        multiply(self.whitening[:n], self.values[:n], out)

    def watch(self, u: Floats, norm: float, features: Floats) -> None:
        """Read a context that has had feedback, after trying one more landmark if there is room."""
        if self.used < len(self.heights) and self.contexts < _LAST_DRAW:
            self.include(u)
            if self.contexts >= _FIRST_DRAW:
                self.draw()
                self.read(self.point, norm, features)
                self.admit(self.point, norm, features)
        self.read(u, norm, features)

    @not_inlined
    def include(self, u: Floats) -> None:
        """Add the outer product of `u` to the sum that `factor` factors, by Givens rotations."""
        left, self.contexts = self.point, self.contexts + 1.0
        copy(u, left)
        for i in range(len(u)):
            row = self.factor[i]
            length = math.sqrt(row[i] * row[i] + left[i] * left[i])
            if length > 1e-9:
                cosine, sine = row[i] / length, left[i] / length
                for j in range(i, len(u)):
                    row[j], left[j] = cosine * row[j] + sine * left[j], cosine * left[j] - sine * row[j]

    @not_inlined
    def draw(self) -> None:
        """Draw `point` from the normal distribution that has the contexts' second moment."""
        reseed(self.stream, 1.0 / self.contexts)
        fill(self.point, 0.0)
        for i in range(len(self.point)):
            add_scaled(self.point, normal(self.stream) / math.sqrt(self.contexts), self.factor[i])

    @not_inlined
    def admit(self, u: Floats, norm: float, features: Floats) -> None:
        """Make a landmark of the point `u`, whose `features` were just read, unless it is too like the other
        landmarks or too far out."""
        n, unit = self.used, math.sqrt(BANDWIDTH / norm)
        square = unit * unit * dot(u, u)
        novelty = 1.0 - exp(-square) * (1.0 + square) - dot(features[:n], features)
        if novelty < _NOVELTY or square > _FARTHEST:
            return
        row = self.whitening[n]
        fill(row, 0.0)
        for i in range(n):
            add_scaled(row, -features[i], self.whitening[i])
        row[n] = 1.0
        scale(row, 1.0 / math.sqrt(novelty))
        for j in range(len(u)):
            self.landmarks[j, n] = unit * u[j]
        self.heights[n], self.used = exp(-0.5 * square), n + 1

    def test(self, slot: int, features: Floats, gradient: float) -> None:
        """Add one observation to the score test."""
        term = gradient * dot(features[: self.used], self.residuals[slot])
        self.statistic, self.variance = self.statistic + term, self.variance + term * term
        add_scaled(self.residuals[slot], gradient, features[: self.used])

    def is_supported(self) -> bool:
        return self.statistic > SIGNIFICANCE * math.sqrt(self.variance + 0.01)

    @not_inlined
    def switch_off(self, slots: int) -> None:
        """Start the test again on new landmarks, since the contexts may have moved away from these."""
        self.on, self.used, self.statistic, self.variance = False, 0, 0.0, 0.0
        self.contexts = 0.0
        for row in self.factor:
            fill(row, 0.0)
        for slot in range(slots):
            fill(self.residuals[slot], 0.0)


def new_kernel(K: int, width: int, landmarks: int) -> Nystrom:
    return Nystrom._with_zeros(
        landmarks,
        landmarks=np.zeros((width, landmarks)),
        whitening=np.zeros((landmarks, landmarks)),
        residuals=np.zeros((K + 1, landmarks)),
        factor=np.zeros((width, width) if landmarks else (0, width)),
        point=np.zeros(width),
        stream=np.zeros(4, np.uint64),
        on=landmarks > 0,
    )
