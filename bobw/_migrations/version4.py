"""The migration of saved learners from format version 4 to 5, which has the filter and a guard with a budget.

The earlier regression becomes a filter for amounts, without kernel features, that predicts what it did. Its
losses were in halves of their range, so a score is twice as much and a variance four times. The numbers here
belong to those two versions, and never change.
"""

import json
import math
from typing import Any

import numpy as np

from bobw import _checks
from bobw._kernels.elementary import portable_log, portable_power
from bobw._migrations.documents import objects_in

State = dict[str, Any]

_UNSET, _LIMIT = 1e300, 1e130
_MARKS = {"solve_due": _UNSET, "least_loss": _UNSET, "greatest_loss": -_UNSET}
_CLOCK = 200.0
_INTERCEPT_GAINS = (0.0, 1.0, 0.2, 0.5, 0.03, 0.008, 0.002, 0.0005)
_SUMS = 23
_VOCABULARY = (
    "rows_used",
    "clock_hand",
    "row_feature",
    "row_count",
    "row_mean",
    "row_variance",
    "row_credit",
)


def upgrade(root: Any, find_class: Any) -> None:
    for learner in objects_in(root, {"@state", "@settings"}):
        state, settings = learner["@state"], learner["@settings"]
        _require_bounds(state)
        guard = {name[6:]: state.pop(name) for name in list(state) if name.startswith("guard_")}
        if "model" in settings:
            _replace_regression(state, settings, learner)
        elif "span_end" in state:
            _move_scaler(state, state["rounds"])
            _revise(state)
        elif "least_loss" in state:
            _count_extremes(state)
        if guard:
            settings["budget" if "advisor" in settings else "guard_budget"] = 0.01
            _replace_guard(guard, learner, find_class)
        state |= {f"guard_{name}": value for name, value in guard.items()}
        learner["@usage"] = None
    for joiner in objects_in(root, {"open", "closed", "early", "clock"}):
        _pack_lists(joiner)


def _pack_lists(joiner: State) -> None:
    waiting = joiner["open"]
    for name in ("open", "closed"):
        requests, times = [row[0] for row in joiner[name]], [row[1] for row in joiner[name]]
        joiner[name] = {"requests": _as_bytes(json.dumps(requests)), "times": np.array(times, float)}
    joiner["open"] |= {
        "arrived": np.array([row[4] for row in waiting], float),
        "decisions": _as_bytes("\n".join(row[2].replace("\n", " ") for row in waiting)),
        "reward_owners": np.array([i for i, row in enumerate(waiting) for _ in row[3]], np.int64),
        "reward_keys": np.array([key for row in waiting for key, _ in row[3]], np.int64),
        "rewards": np.array([reward for row in waiting for _, reward in row[3]], float),
    }
    joiner["early"] = _as_bytes(json.dumps(joiner["early"]))


def _as_bytes(text: str) -> Any:
    return np.frombuffer(text.encode(errors="surrogatepass"), np.uint8)


def _require_bounds(state: State) -> None:
    """Some fields are about to be replaced, and damage to them must not pass unseen."""
    for name, value in state.items():
        values, mark = np.asarray(value, float), _MARKS.get(name.removeprefix("guard_"), 0.0)
        _checks.bounded(name, np.atleast_1d(np.where(values == mark, 0.0, values)), -_LIMIT, _LIMIT)


def _powers(base: float, exponents: Any) -> Any:
    return np.array([portable_power(base, exponent) for exponent in exponents.tolist()])[:, None]


def _take(state: State, names: str) -> list[Any]:
    return [state.pop(name) for name in names.split()]


def _count_extremes(state: State) -> None:
    count = 2.0 + np.sign(state["greatest_loss"] - state["least_loss"])
    state |= {"least_count": count * (count > 1), "greatest_count": count * (count > 1), "has_clipped": False}


def _move_scaler(state: State, rounds: float) -> None:
    centre, gain, seen = state.pop("feature_centre"), state["feature_gain"], state.pop("epoch_contexts") >= 0
    _take(state, "epoch_mean epoch_squares epoch_low epoch_high")
    reach = np.divide(5.0, gain, out=np.zeros(len(gain)), where=gain > 0.0)
    state |= {"contexts_seen": rounds, "feature_mean": centre}
    state["feature_least"] = centre - reach if seen else np.full(len(gain), _UNSET)
    state["feature_greatest"] = centre + reach if seen else np.full(len(gain), -_UNSET)


def _revise(state: State) -> None:
    """Add what the calibrated tuning needs besides its features."""
    del state["epoch_end"]
    state["revised"] = state["rounds"] - state["rounds"] % 8
    _count_extremes(state)


def _packed(matrices: Any) -> Any:
    return matrices[:, *np.tril_indices(matrices.shape[-1])]


def _diagonal(rows: Any) -> Any:
    return rows[:, :, None] * np.eye(rows.shape[1])


def _slots(values: Any, first: float = 0.0) -> Any:
    """Each arm gets a slot, after that of the arms to come."""
    return np.concatenate([np.full((1, *values.shape[1:]), first), values])


def _replace_regression(state: State, settings: State, learner: State) -> None:
    t, K, (low, high) = state["rounds"], learner["K"], learner["loss_range"]["$tuple"]
    squares, plays, level, mean_level = _take(state, "squared_error total_plays level mean_level")
    _take(state, "epoch_end level_error mean_prediction separation cusum drift_cusum")
    deviations, played_at, leader = _take(state, "drift_deviations drift_played_at drift_leader")
    noise, rate = squares / plays, _INTERCEPT_GAINS[leader] * _m(learner) / K
    drift = deviations[:, :, leader] * _powers(math.e, 0.1 * rate * np.minimum(played_at - t, 0.0))
    variances = np.array([0.15, 0.15, 1.0, 1.0, 9.0, 0.15, 0.15, 0.15, 0.15, 0.15])
    items = _item_features(settings)
    if settings["model"] == "dense":
        means, covariances, priors = _dense_arms(state, drift)
        _move_scaler(state, t)
    else:
        means, covariances, priors = _sparse_arms(state, settings, drift, noise, variances)
    n = means.shape[1]
    settings |= {"rank": None if settings["model"] == "dense" else n - 1, "landmarks": 0}
    settings |= {"inner_product": False, "without": None}
    variances[:2] = priors[0, 0], priors[0, 1:].sum()
    variances, norm = variances.clip(1e-6, 100.0), max(n - 1.0, 1.0)
    of_weight = variances / [1, norm, 1, 1, 1, norm, max(items, 1), max(items, 1) * norm, 1, norm]
    if items:
        theta, _, inverse, ridge, _ = _take(
            state, "shared_theta shared_gram shared_inverse shared_ridge shared_solved_at"
        )
        shared = (
            2.0 * theta.reshape(inverse.shape[:2]),
            4.0 * inverse,
            np.full(inverse.shape[:2], 4.0 / ridge),
        )
    else:
        rows = math.ceil(n / min(max(2**16 // n, 8), 160))
        prior = np.r_[9.0, np.full(rows * math.ceil(n / rows) - 1, of_weight[5])].reshape(rows, -1)
        known = np.minimum(prior, priors.mean() / K) if t else prior
        shared = np.zeros(prior.shape), _diagonal(known), prior
    uncertainty = (covariances.diagonal(0, 1, 2) / priors).mean(axis=1).clip(1e-12, 1.0)
    _count_extremes(state)
    state |= {"clicks": not t, "link_low": low, "link_high": high, "observations": plays - 1.0}
    state |= {"dispersion": max(noise, 1e-30), "squared_error": max(noise / 4.0, 1e-30)}
    state |= {"prior_variances": variances, "prior_of_weight": of_weight, "context_norm": norm}
    state |= {"prior_gradients": np.zeros(10), "prior_squared_gradients": np.full(10, 1.0 + K * (t > 0))}
    state |= {"faded": _CLOCK, "forgetting": max(rate * t, 0.1), "forgetting_squared_gradient": 0.1}
    state |= {"level": 2.0 * level, "mean_level": 2.0 * mean_level, "reversal_odds": 1.0}
    state |= {"level_gradients": np.zeros(8), "level_curvatures": np.zeros(8), "shared_faded": _CLOCK}
    state |= {"shared_means": shared[0], "shared_covariances": _packed(shared[1]), "shared_priors": shared[2]}
    state |= {"slots_used": K + 1, "weights_used": n, "slot_arm": _slots(np.arange(K, dtype=float))}
    state |= {"slot_means": _slots(means), "slot_covariances": _slots(_packed(covariances))}
    state |= {"slot_priors": _slots(priors), "slot_uncertainty": _slots(uncertainty, 1.0)}
    state |= {"slot_sensitivities": np.zeros((K + 1, n)), "slot_centres": _slots(np.full((K, n), _UNSET))}
    # With as many plays for all, no arm gains a bonus over another that it did not have.
    state |= {"slot_plays": _slots(np.full(K, t)), "slot_faded": _slots(np.full(K, _CLOCK))}
    state |= {"slot_errors": np.zeros(K + 1), "persistence": 0.0}
    state |= {"kernel_on": False, "landmark_count": 0, "landmark_contexts": np.zeros((n - 1, 0))}
    state |= {"landmark_heights": np.zeros(0), "landmark_whitening": np.zeros((0, 0))}
    state |= {"kernel_residuals": np.zeros((K + 1, 0)), "kernel_statistic": 0.0}
    state["kernel_statistic_variance"] = 0.0
    zeros = "low_count high_count odd_count forgetting_gradient level_variance usual_effect"
    state |= dict.fromkeys(zeros.split(), 0.0)


def _m(learner: State) -> int:
    return learner["actions"]["$actions"]["m"]


def _item_features(settings: State) -> int:
    table = settings.get("arm_features")
    return 0 if table is None else table["$arm_features"]["values"].shape[1]


def _dense_arms(state: State, drift: Any) -> tuple[Any, Any, Any]:
    """Each arm's means, covariance and prior variances."""
    theta, inverse, ridge, previous_ridge, due = _take(state, "theta inverse ridge previous_ridge solve_due")
    _take(state, "gram moment prior_mean inverse_trace play_weight solved_at")
    _take(state, "epoch_shift epoch_stretch epoch_offset")
    priors = 4.0 / np.where(due[:, None] == 0.0, previous_ridge, ridge)
    covariances = np.where(due[:, None, None] == _UNSET, _diagonal(priors), 4.0 * inverse)
    return 2.0 * (theta + drift), covariances, np.maximum(priors, covariances.diagonal(0, 1, 2))


def _sparse_arms(
    state: State, settings: State, drift: Any, noise: float, variances: Any
) -> tuple[Any, Any, Any]:
    """Each arm's means, covariance and prior variances in the sparse model, whose words' weights it converts
    too. The 23 sums of the words that item features met become components."""
    moments, precisions, faded_at, ridge = _take(state, "row_moment row_precision row_faded_at ridge")
    moment, precision, intercept_ridge = _take(state, "intercept_moment intercept_precision intercept_ridge")
    _take(state, "plays ridge_squared_gradients intercept_ridge_squared_gradients")
    t, (rows, K), rank = state["rounds"], moments.shape, 0 if settings["arm_features"] is None else _SUMS
    frequency = np.minimum(state["row_count"] / max(t, 1.0), 1.0)
    length, rarity = math.fsum(frequency), -portable_log(frequency)[:, None]
    left = _powers(0.5, np.maximum(t - faded_at, 0.0) / (settings["half_life"] or math.inf))
    moments = left * moments
    precisions = left * precisions
    prior = (1.0 + 2.5 * rarity) / (ridge * (length + 25.0))
    evidence = 0.55 / noise * prior * moments * moments
    widened = prior * (1.0 + evidence / (1.0 + evidence / 25.0))
    sums = np.eye(_SUMS)[np.arange(rows) % _SUMS] / math.sqrt(max(length / 24.0, 1.0))
    means = 2.0 * moments * widened / (1.0 + precisions * widened)
    means += 2.0 * sums.sum(axis=1)[:, None] * drift[:, 1 + np.arange(rows) % _SUMS].T
    norm = max(math.fsum(frequency * (1.0 + 2.0 * rarity[:, 0])), 1.0)
    variances[3] = min(max(4.0 * norm / (ridge * (length + 25.0)), 1e-6), 100.0)
    moments = _moments(means, precisions / 4.0, variances[3] * (1.0 + 2.0 * rarity) / norm, max(noise, 1e-30))
    weight = 1000.0 + t * t
    state |= {
        "word_moments": _slots(moments.T).T.copy(),
        "word_precisions": _slots(precisions.T / 4.0).T.copy(),
    }
    state |= {"contexts_seen": t, "word_norm": norm, "word_faded": np.full(rows, _CLOCK)}
    state |= {"component_loadings": weight * sums[:, :rank], "component_inverse": np.eye(rank) / weight}
    own, priors = np.zeros((K, 1 + rank)), np.tile(np.r_[4.0 / intercept_ridge, np.full(rank, 1e-3)], (K, 1))
    own[:, 0], left = 2.0 * (moment / (precision + intercept_ridge) + drift[:, 0]), priors.copy()
    left[:, 0] = 4.0 / (precision + intercept_ridge)
    return own, _diagonal(left), priors


def _moments(means: Any, precisions: Any, prior: Any, dispersion: float) -> Any:
    """Bisect for moments that give the words' weights these means, under a prior that widens with them."""
    low, high = np.zeros(means.shape), means * (precisions + 1.0 / prior)
    for _ in range(40):
        middle = 0.5 * (low + high)
        square = middle * middle * prior / ((1.0 + prior * precisions) * dispersion)
        widened = prior * (1.0 + square / (1.0 + square / 10.24))
        short = np.abs(middle) * widened / (1.0 + widened * precisions) < np.abs(means)
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return high


def _replace_guard(guard: State, learner: State, find_class: Any) -> None:
    settings, t = learner["@settings"], guard["rounds"]
    modelled = next(objects_in(settings, {"@state", "@settings"}), None) if "advisor" in settings else learner
    of_model = {} if modelled is None else modelled["@settings"]
    words = (modelled or learner)["@state"]
    rate = 0.8 if "tuning" in of_model and "model" in of_model else 1.0 if learner["dim"] else 0.9
    temperature = math.sqrt(guard["squared_error"] / guard["total_plays"] * (t + 1.0)) / rate
    log_odds = min(max(2.2 - guard.pop("lead") / temperature, -10.0), 10.0)
    guard["trust"] = 1.0 / (1.0 + portable_power(math.e, -log_odds)) if t else 0.995
    _move_scaler(guard, t)
    _revise(guard)
    if (
        "rows_used" in words
        or len(guard["feature_gain"]) < learner["dim"]
        or _takes_sparse(settings, find_class)
    ):
        _replace_sketch(guard, words)
    if items := _item_features(of_model):
        n = len(guard["second_moment"])
        guard |= {"item_weights": np.zeros((n, items)), "item_usual": np.zeros(items), "item_plays": t}


def _takes_sparse(settings: State, find_class: Any) -> bool:
    """Whether the advisor is a user's own class that accepts sparse contexts."""
    return any(
        one["learner"].get("accepts_sparse", find_class(one["class"]).accepts_sparse) is True
        for one in objects_in(settings.get("advisor"), {"class", "learner"})
    )


def _replace_sketch(guard: State, words: State) -> None:
    """The fallback saw 15 signed sums of the features. Each known word takes over its share of one."""
    centre, gain, *_ = _take(guard, "feature_mean feature_gain feature_least feature_greatest second_moment")
    known = {name: words.get(name, np.zeros(0) if name.startswith("row_") else 0) for name in _VOCABULARY}
    feature, mean, t = known["row_feature"].astype(np.int64), known["row_mean"], max(guard["rounds"], 1.0)
    sign = 1.0 - 2.0 * ((feature // len(gain) * 0x9E3779B1) >> 20 & 1)
    slopes = guard["policy_theta"][:, 1:] * gain
    of_word = sign[:, None] * slopes[:, feature % len(gain)].T
    size = np.maximum(np.abs(mean), 1.0)
    usual = mean / size * (1.0 + portable_log(size))  # What its mean value added to its sum.
    centred = known["row_count"] > 0.95 * t
    per_unit = np.where(centred, np.sqrt(known["row_variance"]) / size, usual * np.sign(mean))
    offset = (of_word * (usual * centred)[:, None]).sum(axis=0) - (slopes * centre).sum(axis=1)
    for name in ("cumulative_theta", "policy_theta"):
        guard[name] = guard[name][:, :1] + (offset[:, None] if len(feature) else 0.0)
    guard |= known | {"word_weights": of_word * per_unit[:, None] / t, "second_moment": np.ones((1, 1))}
    guard |= {"gram": guard["gram"][:, :1, :1].copy(), "inverse": np.zeros_like(guard["inverse"][:, :1, :1])}
    guard["span_end"] = np.minimum(guard["span_end"], guard["rounds"])
