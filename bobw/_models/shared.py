"""The part of the losses that the arms' own features explain: one regression that all arms share.

Arm k, with f_k = (1, standardised features), has the effect z' W f_k. The regression is on the
products z_j f_ki. Its covariance is exact within blocks of those, and one block holds all of a small model.
"""

import math

import numpy as np

from bobw import _checks
from bobw._formats.schema import Field
from bobw._kernels.arrays import Floats
from bobw._kernels.elementary import exp
from bobw._kernels.matrices import add_outer, invert, multiply
from bobw._kernels.structs import State, Struct, not_inlined
from bobw._kernels.vectors import add_scaled, dot, fill
from bobw._models.regression import FADE_STEP, fitted_ridge

_WORK = 2**16  # About the size of all blocks together.
_LARGEST_BLOCK = 160
_FIRST_RIDGE = 3.0  # For each product.

SCHEMA = {
    "shared_theta": Field("theta"),
    "shared_gram": Field("gram"),
    "shared_inverse": Field("inverse"),
    "shared_ridge": Field("ridge", 1e-300),
    "shared_solved_at": Field("solved_at", 0),
}


class Unshared(Struct):
    """For arms without features."""

    knows_new_arms: bool = False

    def add_to(self, z: Floats, out: Floats) -> None:
        pass

    def observe(self, k: int, z: Floats, residual: float, weight: float) -> float:
        return 0.0

    def end_round(self, t: float) -> None:
        pass

    def new_epoch(self, noise: float, t: float) -> None:
        pass

    def forget(self, t: float) -> None:
        pass


class Shared(Struct):
    features: Floats
    decay: float
    theta: Floats
    """W as one vector, padded to whole blocks."""
    gram: Floats
    inverse: Floats
    """Of each block of `gram` plus the ridge."""
    products: Floats
    gain: Floats
    theta_blocks: Floats
    product_blocks: Floats
    gain_blocks: Floats
    """The same three vectors, with a row for each block."""
    direction: Floats
    """W' z."""
    pivot_row: Floats
    ridge: State[float]
    solved_at: State[float] = 0.0
    knows_new_arms: bool = True

    def add_to(self, z: Floats, out: Floats) -> None:
        p = len(self.direction)
        fill(self.direction, 0.0)
        for j in range(len(z)):
            add_scaled(self.direction, z[j], self.theta[j * p : (j + 1) * p])
        for k in range(len(out)):
            out[k] += dot(self.direction, self.features[k])

    @not_inlined
    def observe(self, k: int, z: Floats, target: float, weight: float) -> float:
        """Learn from a loss, and return what had been predicted of it."""
        p = len(self.direction)
        for j in range(len(z)):
            for i in range(p):
                self.products[j * p + i] = z[j] * self.features[k, i]
        prediction = dot(self.products, self.theta)
        for b in range(len(self.gram)):
            multiply(self.inverse[b], self.product_blocks[b], self.gain_blocks[b])
        total = 1.0 / weight + max(dot(self.gain, self.products), 0.0)
        add_scaled(self.theta, (target - prediction) / total, self.gain)
        for b in range(len(self.gram)):
            products, gain = self.product_blocks[b], self.gain_blocks[b]
            # To one block, the uncertainty of the others is noise.
            add_outer(self.gram[b], 1.0 / max(total - dot(gain, products), 1.0), products)
            add_outer(self.inverse[b], -1.0 / total, gain)
        return prediction

    @not_inlined
    def solve(self, fade: float, ridge: float, t: float) -> None:
        for b in range(len(self.gram)):
            gram, matrix = self.gram[b], self.inverse[b]
            theta, moment = self.theta_blocks[b], self.gain_blocks[b]
            multiply(gram, theta, moment)
            for i in range(len(gram)):
                moment[i] = fade * (moment[i] + self.ridge * theta[i])
                for j in range(len(gram)):
                    gram[i, j] = matrix[i, j] = fade * gram[i, j]
                matrix[i, i] += ridge
            invert(matrix, self.pivot_row)
            multiply(matrix, moment, theta)
        self.ridge, self.solved_at = ridge, t

    def faded(self, t: float) -> float:
        return exp(self.decay * min(self.solved_at - t, 0.0))

    def end_round(self, t: float) -> None:
        if self.decay * (t - self.solved_at) > FADE_STEP:
            self.solve(self.faded(t), self.ridge, t)

    def new_epoch(self, noise: float, t: float) -> None:
        determined = information = 0.0
        for matrix in self.inverse:
            for i in range(len(matrix)):
                share = 1.0 - self.ridge * matrix[i, i]
                determined, information = determined + share, information + share * share
        squares = dot(self.theta, self.theta) / noise**2
        self.solve(self.faded(t), fitted_ridge(self.ridge, squares, determined, information), t)

    def forget(self, t: float) -> None:
        self.solve(0.0, self.ridge, t)


def new_shared(features: Floats, size: int, decay: float) -> Shared:
    """`features` are standardised, and `size` is the length of z."""
    features = np.column_stack([np.ones(len(features)), features])
    p = features.shape[1]
    _checks.fits("the product of the arms' features and the context's", p * size, 2**21)
    blocks = math.ceil(p * size / min(max(_WORK // (p * size), 8), _LARGEST_BLOCK))
    width, ridge = math.ceil(p * size / blocks), _FIRST_RIDGE * p * size
    theta, products, gain = np.zeros((3, blocks, width))
    return Shared(
        features=np.ascontiguousarray(features),
        decay=decay,
        theta=theta.ravel(),
        gram=np.zeros((blocks, width, width)),
        inverse=np.tile(np.eye(width) / ridge, (blocks, 1, 1)),
        products=products.ravel(),
        gain=gain.ravel(),
        theta_blocks=theta,
        product_blocks=products,
        gain_blocks=gain,
        direction=np.zeros(p),
        pivot_row=np.zeros(width),
        ridge=ridge,
    )
