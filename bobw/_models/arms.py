"""Each played arm's own weights, as deviations from those that all arms share.

The shared weights are the mean of an arm's prior, its *centre*. The arm's posterior is that given the centre,
so the two are coupled exactly. An arm gets a row of these arrays, called its *slot*, when it is first played.
Slot 0 stands for all unplayed arms. A slot is brought up to date only when it is used.
"""

import math

import numpy as np

from bobw._kernels import packed
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.lanes import groups, lanes, prefetch, total
from bobw._kernels.packed import triangle
from bobw._kernels.structs import State, Struct, not_inlined
from bobw._kernels.vectors import add_scaled, dot, fill
from bobw._models.priors import INTERCEPT, KERNEL, SLOPES, Priors
from bobw._models.weights import LAG, Weights, left_after, new_weights, retention


class Arms(Struct):
    weights: Weights
    blocks: Indices
    """The block of `Priors` to which each weight belongs."""
    slots: Indices
    """Each arm's slot. `owners` has each slot's arm."""
    owners: Indices
    centres: Floats
    """Each slot's centre, as it was when the slot was last brought up to date."""
    sensitivities: Floats
    """The derivative of the means in the logarithm of the rate of forgetting."""
    uncertainties: Floats
    """For each slot, the variance of its latest score, divided by the prior variance of that score."""
    faded: Floats
    """The value of `Forgetting.faded` up to which each slot's evidence has been faded."""
    plays: Floats
    """Each slot's number of plays, faded along with its evidence."""
    errors: Floats
    pull: Floats
    """Scratch space for a move of the centre. It stays 0 for the kernel's weights, whose centre is 0."""
    gain: Floats
    used: State[int] = 1

    def admit(self, k: int) -> int:
        if self.slots[k] == 0:
            self.slots[k], self.owners[self.used], self.uncertainties[self.used] = self.used, k, 1.0
            self.used += 1
        return self.slots[k]

    def forget(self, slot: int) -> None:
        """Mark a slot as so old that all it holds will have faded when it is next used."""
        self.faded[slot], self.plays[slot], self.errors[slot], self.uncertainties[slot] = 0.0, 0.0, 0.0, 1.0

    def lengthen(self) -> None:
        """Give every slot one more kernel weight, at its prior."""
        weights, j, prior = self.weights, self.weights.size, self.weights.priors.of_weight[KERNEL]
        for slot in range(self.used):
            fill(weights.covariances[slot, triangle(j) : triangle(j + 1)], 0.0)
            weights.covariances[slot, triangle(j) + j] = weights.row_priors[slot, j] = prior
            weights.means[slot, j] = self.sensitivities[slot, j] = 0.0
        weights.size = j + 1

    def prior_variance(self, z: Floats) -> float:
        variance = 0.0
        for j in range(len(z)):
            variance += self.weights.priors.of_weight[self.blocks[j]] * z[j] * z[j]
        return variance

    def prefetch(self, slot: int) -> None:
        """Start loading all that a score reads of this slot, so that the waits for memory overlap."""
        prefetch(self.weights.means, slot)
        prefetch(self.weights.means, slot + 1)
        prefetch(self.centres, slot)
        prefetch(self.centres, slot + 1)
        prefetch(self.uncertainties, slot)
        prefetch(self.faded, slot)
        prefetch(self.plays, slot)

    def deviation(self, slot: int, z: Floats, common: float) -> float:
        """What the arm's own weights add to the shared score `common`. If the centre has moved, the arm
        follows it in proportion to its own uncertainty."""
        means, centre = self.weights.means[slot], self.centres[slot]
        certainty = 1.0 - self.uncertainties[slot]
        partial, n = lanes(0.0), len(centre)
        for j in groups(n):
            partial += z[j] * (means[j] + certainty * centre[j])
        return total(partial) - certainty * common + (dot(z[n:], means[n:]) if len(z) > n else 0.0)

    @not_inlined
    def bring_up_to_date(self, slot: int, faded: float, centre: Floats) -> None:
        """Fade the slot's evidence up to now, and move its posterior to the present `centre`."""
        weights, n, elapsed = self.weights, self.weights.size, faded - self.faded[slot]
        means, seen = weights.means[slot, :n], self.centres[slot]
        if elapsed > LAG * max(self.uncertainties[slot], 0.1):
            left = left_after(elapsed)
            kept = retention(left, self.uncertainties[slot])
            root, sensitivity = math.sqrt(kept), self.sensitivities[slot]
            for j in range(n):
                sensitivity[j] = root * (sensitivity[j] - (1.0 - root) * means[j])
            weights.relax(slot, self.blocks, kept)
            self.plays[slot] *= left
            self.uncertainties[slot], self.faded[slot] = 1.0 - kept * (1.0 - self.uncertainties[slot]), faded
        for j in range(len(seen)):
            self.pull[j] = (centre[j] - seen[j]) / weights.row_priors[slot, j]
            means[j], seen[j] = means[j] - (centre[j] - seen[j]), centre[j]
        packed.multiply(weights.covariances[slot], self.pull[:n], self.gain)
        add_scaled(means, 1.0, self.gain[:n])

    def learn(self, slot: int, z: Floats, gradient: float, curvature: float, prior_variance: float) -> float:
        """Take the Kalman step along `gain`. Return the score's derivative in the logarithm of the rate of
        forgetting."""
        gain = self.gain[: len(z)]
        variance, derivative = max(dot(gain, z), 0.0), dot(z, self.sensitivities[slot])
        left = max(1.0 - curvature * variance, 0.0)
        self.uncertainties[slot] = uncertainty = min(max(variance * left / prior_variance, 1e-12), 1.0)
        change = gradient * left * (1.0 - uncertainty) - curvature * derivative
        add_scaled(self.sensitivities[slot], change, gain)
        self.weights.step(slot, gain, gradient, curvature)
        self.plays[slot] += 1.0
        return derivative


def new_arms(priors: Priors, K: int, linear: int, landmarks: int) -> Arms:
    room, uncertainties = linear + landmarks, np.zeros(K + 1)
    uncertainties[0] = 1.0
    return Arms._with_zeros(
        K + 1,
        weights=new_weights(priors, K + 1, linear, room),
        blocks=np.repeat(np.array([INTERCEPT, SLOPES, KERNEL], np.int64), [1, linear - 1, landmarks]),
        slots=np.zeros(K, np.int64),
        centres=np.zeros((K + 1, linear)),
        sensitivities=np.zeros((K + 1, room)),
        uncertainties=uncertainties,
        pull=np.zeros(room),
        gain=np.zeros(room),
    )
