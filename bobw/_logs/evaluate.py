"""Off-policy evaluation: what a policy would have earned on the requests of a log."""

import dataclasses
import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal, NamedTuple

import numpy as np

from bobw import _checks
from bobw._formats.log import Log
from bobw._formats.rounds import Rounds
from bobw._kernels.arrays import Floats
from bobw._logs.blend import arm_means, blend
from bobw._logs.intervals import Interval, mean, score_interval, skew, standard_error
from bobw._logs.policies import Target, read_policy
from bobw._logs.reward_model import reward_model
from bobw._logs.tables import read_table
from bobw._runtime.learner import Learner

Method = Literal["dr", "snips", "ips"]
_TITLES = {"dr": "doubly-robust", "snips": "self-normalised", "ips": "importance-weighted"}
_LEAST_SAMPLE = 100
_LEAST_EVENTS = 20
_LEAST_SHARE = 0.02  # Of the policy's choices. Less than this does not get a warning.
ASSUMPTIONS = (
    "An arm's reward depends neither on its position nor on the other arms shown.",
    "The logged probabilities are true, and above 0 for every arm that the policy may choose.",
    "Requests are independent, and the world stays as it was in the log.",
    "The policy stays as it is, and was neither fitted nor chosen on this log.",
)


class LogWarning(UserWarning):
    """The log cannot support the estimate that was asked of it.

    Example:
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     _ = evaluate([1, 0], Log([0, 1], [1, 0], probabilities=0.5), "ips")
        >>> caught[0].category is LogWarning
        True

    Source:
        No paper; it is this project's own.
    """


@dataclasses.dataclass(frozen=True)
class Estimate:
    """A policy's reward per request, as `evaluate` returns it. A loss counts as a negative reward.

    Args:
        value: The estimate.
        low: The lower end of its 95% interval.
        high: The upper end.
        effective_sample_size: The number of equally weighted rows that would say as much as the log says of
            this policy.
        method: "dr", "snips" or "ips".
        logged: What the logging policy earned. If it always showed another number of arms than the policy
            does, this is scaled to the policy's number.
        gain: The policy's reward less that, compared request by request.
        warnings: Why the log may not support the estimate.
        assumptions: What the estimate takes for granted.

    Example:
        >>> estimate = evaluate([1, 0], Log([0, 1] * 200, [1, 0, 0, 0] * 100, probabilities=0.5), "ips")
        >>> estimate.low < 0.5 < estimate.high, estimate.gain.low > 0
        (True, True)

    Source:
        Dudík, Langford and Li, "Doubly Robust Policy Evaluation and Learning", ICML 2011.
    """

    value: float
    low: float
    high: float
    effective_sample_size: float
    method: str
    logged: Interval
    gain: Interval
    warnings: tuple[str, ...]
    assumptions: tuple[str, ...] = ASSUMPTIONS

    def __str__(self) -> str:
        def show(one: Any) -> str:
            return f"{one.value:.4g} (95% interval {one.low:.4g} to {one.high:.4g})"

        lines = [
            f"Reward per request, {_TITLES[self.method].replace('y-r', 'y r')}: {show(self)}",
            f"The logging policy: {show(self.logged)}",
            f"Gain: {show(self.gain)}",
            f"Effective sample size: {self.effective_sample_size:,.0f}",
            *(f"Warning: {warning}" for warning in self.warnings),
            *(f"Assumed: {assumption}" for assumption in self.assumptions),
        ]
        return "\n".join(lines)


class _Sums(NamedTuple):
    """What one pass over the log finds."""

    sizes: Floats
    """For each request, the policy's number of arms."""
    weights: Floats
    """For each row."""
    controls: Floats
    """For each model and request: the weighted predictions of its rows, less their expected value."""
    usage: Floats
    """Each arm's marginal, summed over the requests."""


def evaluate(
    policy: Any, log: Log, method: Method = "dr", *, predictions: Any = None, seed: int = 0
) -> Estimate:
    """Estimate a policy's reward per request from a log. It changes nothing.

    The estimate holds only under its `assumptions`, among them that position has no effect. Where the log
    cannot support it, a `LogWarning` says why.

    Args:
        policy: A learner, or its inclusion probabilities: a column for each arm, and a row for each request
            or one for all. Rows go by the requests' ids if the table has those as its index or as a column,
            and otherwise in the order of the requests' first rows.
        log: A `Log` with probabilities.
        method: "dr" is doubly robust, "snips" self-normalised, and "ips" importance-weighted.
        predictions: Your own model's rewards for "dr", in the same form as a policy's table. By default a
            model is fitted.
        seed: A learner that cannot state its probabilities makes one choice for each request, from this.

    Example:
        >>> import bobw
        >>> log = bobw.Log(["a", "b"] * 200, rewards=[1, 0, 0, 0] * 100, probabilities=0.5)
        >>> estimate = bobw.evaluate({"a": 1.0, "b": 0.0}, log, "ips")
        >>> estimate.value, estimate.effective_sample_size, estimate.logged.value
        (0.5, 200.0, 0.25)

    Source:
        Dudík, Langford and Li, "Doubly Robust Policy Evaluation and Learning", ICML 2011. Swaminathan and
        Joachims, "The Self-Normalized Estimator for Counterfactual Learning", NeurIPS 2015.
    """
    if not isinstance(log, Log):
        raise TypeError(f"log must be a bobw.Log, not {type(log).__name__}")
    spelt = {title: name for name, title in _TITLES.items()}
    method = spelt.get(chosen := _checks.choice("method", method, [*_TITLES, *spelt]), chosen)  # type: ignore[assignment]
    if log._probabilities is None:
        raise ValueError(
            "the log has no probabilities, without which it cannot say what another policy would earn. "
            "If it showed m of K arms uniformly at random, give probabilities=m / K"
        )
    if predictions is not None and method != "dr":
        raise ValueError("predictions belong to method 'dr'")
    found: list[str] = []
    target = read_policy(policy, log, _checks.whole("seed", seed, 0), found)
    rounds, models = target.rounds, list[Any]()
    if predictions is not None:
        table = read_table("predictions", predictions, log, found, rounds.menu)[1]
        table = _checks.bounded("predictions", table, -1e30, 1e30)
        models = [lambda block: block.gather(table, block.requests)]
    elif method == "dr":
        models = [reward_model(log, rounds), arm_means(rounds)]
    sums = _add_up(target, models)

    found += _doubts(sums, rounds)
    if isinstance(policy, Learner) and (fitted := policy._fitted_fingerprints()):
        hashes = log._hashes(target.contexts, log._indices(policy.actions))
        if any(one.overlaps(hashes) for one in fitted):
            found.append(
                "The learner was fitted on this log or on requests of it, which flatters it. "
                "Keep some requests back with log.split()."
            )
    if log._repeats[0]:
        found.append(
            "{:,} of the log's {:,} requests are repeated copies of others, so the interval is too narrow "
            "and the effective sample size too large. Remove the duplicate rows.".format(*log._repeats)
        )
    for doubt in found:
        warnings.warn(doubt, LogWarning, stacklevel=2)
    return _estimate(method, sums, rounds, tuple(found))


def _add_up(target: Target, models: list[Any]) -> _Sums:
    rounds, parts, usage = target.rounds, [], np.zeros(target.rounds.menu.K)
    width = (
        0 if hasattr(rounds.contexts, "nnz") and rounds.contexts.shape[1] > 4096 else rounds.contexts.shape[1]
    )
    with ThreadPoolExecutor(1) as beside:
        for block in rounds.blocks(rounds.width() + width):
            predicting = [beside.submit(model, block) for model in models]
            marginals, places = target.marginals(block), (block.owners(), block.columns())
            weights, controls = marginals[places] / block.chances(), np.empty((len(models), len(block)))
            for control, predicted in zip(controls, (one.result() for one in predicting), strict=True):
                control[:] = _by_request(block, weights * predicted[places]) - (marginals * predicted).sum(
                    axis=1
                )
            if block.offers is None:
                usage += marginals.sum(axis=0)
            else:
                np.add.at(usage, block.arms_by_column().ravel(), marginals.ravel())
            parts.append((marginals.sum(axis=1), weights, controls))
    return _Sums(*map(np.hstack, zip(*parts, strict=True)), usage)  # type: ignore[call-arg]


def _by_request(rounds: Rounds, values: Floats) -> Any:
    return np.bincount(rounds.owners(), values, len(rounds))


def _effective_number(weights: Floats) -> float:
    """Kish's."""
    return float(weights.sum()) ** 2 / float(np.square(weights).sum()) if np.square(weights).any() else 0.0


def _missing_share(sums: _Sums, rounds: Rounds) -> float:
    """A request's weights sum on average to the policy's number of arms. This is by how much they fall
    short, or 0 if chance explains that."""
    shortfall, size = sums.sizes - _by_request(rounds, sums.weights), mean(sums.sizes)
    beyond_chance = abs(mean(shortfall)) > max(4.0 * standard_error(shortfall), _LEAST_SHARE * size)
    return mean(shortfall) / size if beyond_chance else 0.0


def _unshown(sums: _Sums, rounds: Rounds) -> Floats:
    """The share of the policy's choices of each arm that matters to it and that the log never shows."""
    shares = sums.usage / max(float(sums.usage.sum()), 1e-300)
    return shares * (shares > _LEAST_SHARE) * (np.bincount(rounds.arms, minlength=len(shares)) == 0)


def _doubts(sums: _Sums, rounds: Rounds) -> list[str]:
    found, rewards = [], 0.0 - rounds.losses
    if unshown := np.flatnonzero(_unshown(sums, rounds)).tolist():
        names = [k if rounds.menu.names is None else rounds.menu.names[k] for k in unshown[:5]]
        found.append(f"The policy chooses arms that the log never shows: {', '.join(map(repr, names))}.")
    if (missing := _missing_share(sums, rounds)) > 0.0:
        found.append(
            f"The log covers only {1.0 - missing:.0%} of the policy's choices. Either the logging policy "
            "never made the others, or rows are missing, or those of one request lack its id."
        )
    elif missing < 0.0:
        found.append(
            f"The importance weights are {1.0 - missing:.3g} times what true probabilities give. "
            "Each must be the chance that its arm is anywhere in its request."
        )
    if (size := _effective_number(sums.weights)) < _LEAST_SAMPLE:
        found.append(f"The effective sample size is only {size:.0f}, so the interval may be too narrow.")
    events = _effective_number(sums.weights * np.abs(rewards - np.median(rewards)))
    if events < _LEAST_EVENTS:
        found.append(
            f"The estimate rests on about {events:.0f} of the log's clicks or other unusual rewards, "
            "which is too few to tell policies apart."
        )
    return found


def _estimate(method: str, sums: _Sums, rounds: Rounds, doubts: tuple[str, ...]) -> Estimate:
    rewards, weights, size = 0.0 - rounds.losses, sums.weights, mean(sums.sizes)
    if method != "snips":
        terms = _by_request(rounds, weights * rewards)
        if len(sums.controls) > 1:
            terms = blend(
                terms, np.vstack([sums.controls, _by_request(rounds, weights) - sums.sizes]), rewards
            )
        else:
            terms -= sums.controls.sum(axis=0)
    elif weights.any():
        # The ratio's first-order expansion, whose mean is the ratio itself.
        each = float((weights * rewards).sum() / weights.sum())
        residuals = _by_request(rounds, weights * (rewards - each))
        terms = each * sums.sizes + residuals * (size * len(rounds) / float(weights.sum()))
    else:
        terms = np.full(len(rounds), math.nan)

    shown = np.diff(rounds.starts)
    rescaled = np.ptp(shown) == 0 and np.ptp(sums.sizes) < 1e-4 and abs(size - shown[0]) > 0.5
    scale = round(size) / shown[0] if rescaled else 1.0
    logged = scale * _by_request(rounds, rewards)

    span = float(np.ptp(rewards)) or 1.0
    event = skew(rewards) if np.ptp(rewards) else 1.0
    squares = np.square(weights)
    weight = float((squares * weights).sum() / squares.sum()) if squares.any() else 0.0
    unknown = span * size * max(_missing_share(sums, rounds), float(_unshown(sums, rounds).sum()))

    def widened(one: Interval, least: float) -> Interval:
        """What the log does not cover may have earned anything."""
        if math.isnan(one.value) or not weights.any():
            return Interval(one.value, least, math.inf)
        return Interval(one.value, min(max(one.low - unknown, least), one.value), one.high + unknown)

    least = 0.0 if rewards.min() >= 0.0 else -math.inf
    own = score_interval(logged, scale * event)
    return Estimate(
        *widened(score_interval(terms, weight * event), least),
        effective_sample_size=_effective_number(weights),
        method=method,
        logged=own._replace(low=max(own.low, least)),
        gain=widened(score_interval(terms - logged, max(weight - scale, 0.0) * event), -math.inf),
        warnings=doubts,
    )
