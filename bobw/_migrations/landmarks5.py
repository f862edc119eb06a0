"""Format 5 kept past contexts as the landmarks of its kernel. This moves what was learned to made-up ones.

The new landmarks are draws from a normal distribution with the old ones' second moment. Of many such draws,
those are taken that best fit the arms' learned functions, one after another. Least squares then writes each
set of features in terms of the other. One direction maps the weights, and the other their precision.
"""

import math
from typing import Any

import numpy as np

from bobw._kernels.arrays import Floats

_BANDWIDTH, _NOVELTY, _DAMPING = 0.9, 0.005, 1e-5
_DRAWS, _PROBES = 16, 32  # For each landmark.


def replace(state: dict[str, Any]) -> None:
    """`state` is a filter's, with arrays for its values."""
    old, linear = state.pop("landmark_contexts").T, state["slot_centres"].shape[1]
    used, (slots, size), width = len(old), state["slot_means"].shape, linear - 1
    new, whitening = np.zeros((0, width)), np.zeros((0, 0))
    if size > linear:
        rng = np.random.default_rng(0)
        _, spreads, axes = np.linalg.svd(old / math.sqrt(used), full_matrices=False)
        draws, probes = (rng.normal(size=(n * used, len(axes))) * spreads @ axes for n in (_DRAWS, _PROBES))
        probes = np.vstack([probes, np.repeat(old, _PROBES // 8, axis=0)])
        before = (_kernel(probes, old) @ state["landmark_whitening"].T)[:, : size - linear]
        plain = np.column_stack(
            [np.ones(len(probes)), probes / math.sqrt(_BANDWIDTH / state["context_norm"])]
        )
        new = _best(draws, probes, plain, before @ state["slot_means"][:, linear:].T, used)
        whitening = np.linalg.inv(np.linalg.cholesky(_kernel(new, new)))
        after = np.column_stack([plain, _kernel(probes, new) @ whitening.T])
        before = np.column_stack([plain, before])
        _map_weights(state, _fit(after, before, linear), _fit(before, after, linear), linear)
    del state["landmark_heights"], state["landmark_whitening"], state["kernel_residuals"]
    state |= {
        "landmark_points": new.T,
        "landmark_count": len(new),
        "landmark_heights": np.exp(-0.5 * np.square(new).sum(axis=1)),
        "landmark_whitening": np.tril(whitening),
        "kernel_residuals": np.zeros((slots, len(new))),
        "kernel_statistic": 0.0,
        "kernel_statistic_variance": 0.0,
        "weights_used": linear + len(new),
    }


def _kernel(a: Floats, b: Floats) -> Floats:
    halves, products = 0.5 * np.add.outer(np.square(a).sum(axis=1), np.square(b).sum(axis=1)), a @ b.T
    return np.exp(products - halves) - np.exp(-halves) * (1.0 + products)


def _best(draws: Floats, probes: Floats, plain: Floats, functions: Floats, count: int) -> Floats:
    """Orthogonal least squares, among the draws that the earlier choices leave room for."""
    basis, columns, overlaps = np.linalg.qr(plain)[0], _kernel(probes, draws), _kernel(draws, draws)
    columns -= basis @ (basis.T @ columns)
    grams, fits = columns.T @ columns, columns.T @ functions
    chosen: list[int] = []
    while len(chosen) < count and (is_novel := np.diag(overlaps) > _NOVELTY).any():
        gains = np.square(fits).sum(axis=1) / np.maximum(np.diag(grams), 1e-12)
        chosen.append(j := int(np.where(is_novel, gains, -1.0).argmax()))
        step = grams[j] / max(grams[j, j], 1e-12)
        fits, grams = fits - np.outer(step, fits[j]), grams - np.outer(step, grams[j])
        overlaps = overlaps - np.outer(overlaps[j], overlaps[j] / overlaps[j, j])
    return draws[chosen]


def _fit(given: Floats, wanted: Floats, linear: int) -> Floats:
    """The matrix that takes the `given` features to the `wanted` ones. Both start with the linear ones."""
    gram = given.T @ given + _DAMPING * len(given) * np.eye(given.shape[1])
    return np.column_stack([np.eye(len(gram), linear), np.linalg.solve(gram, given.T @ wanted[:, linear:])])


def _map_weights(state: dict[str, Any], to_old: Floats, to_new: Floats, linear: int) -> None:
    (after, before), old_priors = to_old.shape, state["slot_priors"]
    priors = np.pad(
        old_priors[:, :linear], ((0, 0), (0, after - linear)), constant_values=state["prior_of_weight"][2]
    )
    covariances, covariance = np.zeros((len(priors), after * (after + 1) // 2)), np.zeros((before, before))
    for slot in np.flatnonzero(old_priors.all(axis=1)):  # The others have had no play.
        covariance[np.tril_indices(before)] = state["slot_covariances"][slot]
        deviations = np.sqrt(old_priors[slot])
        left, directions = np.linalg.eigh(covariance / np.outer(deviations, deviations))
        root = to_new.T @ (directions / deviations[:, None] * np.sqrt(1.0 / left.clip(1e-10, 1.0) - 1.0))
        covariances[slot] = np.linalg.inv(root @ root.T + np.diag(1.0 / priors[slot]))[np.tril_indices(after)]
    state |= {"slot_means": state["slot_means"] @ to_old.T, "slot_covariances": covariances}
    del state["slot_sensitivities"]
    state |= {"slot_priors": priors, "slot_sensitivities": np.zeros_like(priors)}
