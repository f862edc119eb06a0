"""Off-policy evaluation: what a policy would have earned on the requests of a log."""

import dataclasses
import math
from typing import Any, Literal

from bobw import _checks
from bobw._formats.log import Log
from bobw._formats.log_warning import warn_of
from bobw._logs.blend import arm_means
from bobw._logs.doubts import doubts_about, doubts_about_reuse
from bobw._logs.estimate import ASSUMPTIONS, TITLES, Estimate, assumptions_of
from bobw._logs.estimators import estimate_from, unbounded
from bobw._logs.policies import read_policy
from bobw._logs.reward_model import reward_model
from bobw._logs.slots import exposed, read_setting, stated_slots
from bobw._logs.sums import add_up, require_probabilities
from bobw._logs.tables import read_table

Method = Literal["dr", "snips", "ips", "direct", "clipped", "switch"]
_MODELLED, _CUT = ("dr", "direct", "switch"), ("clipped", "switch")
_BIASED = "The {} estimate is biased, so its interval also spans that of the {} one."


def evaluate(
    policy: Any,
    log: Log,
    method: Method = "dr",
    *,
    predictions: Any = None,
    seed: int = 0,
    positions: Any = None,
    order: Any = None,
    threshold: float | None = None,
) -> Estimate:
    """Estimate a policy's reward per request from a log. It changes nothing.

    The estimate holds only under its `assumptions`. Its interval is a score interval that follows the skew of
    the terms, so it stays wide when a few clicks carry the estimate. It also widens by what the policy could
    have earned from choices that the log does not cover. A `LogWarning` is given in these cases:

    - The effective sample size is below 100, or the estimate rests on fewer than about 20 clicks.
    - The policy chooses arms that the log never shows.
    - The importance weights do not add up to the policy's number of arms. Then the log does not cover the
      policy's choices, or its probabilities are false.
    - The slots' click rates differ and there is no `positions`, or the slots' weights cannot be learned.
    - The learner was fitted on some of these requests.
    - A log without request ids holds the same rows several times.
    - A table's index could mean either the requests or its own rows.

    To recognise requests that it was fitted on, a learner keeps and saves a sample of 2,048 hashes from each
    of its latest 64 logs. The sample can miss an overlap of less than about 1% of a large log, and knows
    nothing of what was taught through `update`. This check and that for duplicates need something that tells
    requests apart, such as contexts, ids, a pandas index or their order.

    The weights of slots are learned by comparing each item with itself in other slots. The comparison is
    made within one context if contexts recur. Otherwise it follows a regression on the context, the
    candidate's features and the logged probability. That regression takes the columns that best predict the
    slot: at most 64, and fewer in a large log. A slot with too few rows shares its neighbour's weight, and in
    `fit` so does one that is always pinned.

    Args:
        policy: A learner, or its inclusion probabilities: a column for each arm, and a row for each request
            or one for all. Rows go by the requests' ids if the table has those as its pandas index, or in a
            column of the same name as in the log. A log without ids is matched by the index of the table
            that it was built from. Otherwise rows go in the order of the requests' first rows.
        log: A `Log` with probabilities.
        method: "dr" is doubly robust, "snips" self-normalised, and "ips" importance-weighted. "direct" uses
            only a model's predictions. "clipped" is "ips" with no weight above the threshold, and "switch" is
            "dr" with the model alone for such rows. The last three are biased, so their interval also spans
            that of "dr", or of "ips" for "clipped".
        predictions: Your own model's rewards for "dr", "direct" or "switch", in the same form as a policy's
            table, and for a slot of weight 1. By default the model of `ContextualFTRL` is fitted to the log.
            "dr" blends it with each arm's mean and a constant, by the weights that leave the least variance.
            No prediction or weight is fitted to its own request.
        seed: A learner that cannot state its probabilities, or whose order matters, draws its choices from
            this.
        positions: The chance that each slot is looked at, or "learned" to take that from the log. The
            interval then includes the uncertainty of those weights, and has no bounds if the log cannot tell
            them. By default the slots count alike. A learner is valued in the order of its own decisions.
        order: With `positions`, scores in the form of the policy's table. Arms of higher score take the
            earlier slots, and ties share theirs evenly. By default the probabilities are the scores.
        threshold: The largest importance weight for "clipped" and "switch". By default it is the root of the
            number of rows.

    Example:
        >>> import bobw
        >>> log = bobw.Log(["a", "b"] * 200, rewards=[1, 0, 0, 0] * 100, probabilities=0.5)
        >>> estimate = bobw.evaluate({"a": 1.0, "b": 0.0}, log, "ips")
        >>> estimate.value, estimate.effective_sample_size, estimate.logged.value
        (0.5, 200.0, 0.25)

    Source:
        Dudík, Langford and Li, "Doubly Robust Policy Evaluation and Learning", ICML 2011. Swaminathan and
        Joachims, "The Self-Normalized Estimator for Counterfactual Learning", NeurIPS 2015. Wang,
        Agarwal and Dudík, "Optimal and Adaptive Off-policy Evaluation in Contextual Bandits", ICML 2017. Li
        and others, "Offline Evaluation of Ranking Policies with Click Models", KDD 2018.
    """
    require_probabilities(log)
    spelt = {title: name for name, title in TITLES.items() if name != "replay"}
    chosen = _checks.choice("method", method, list(dict.fromkeys([*spelt.values(), *spelt])))
    name, setting = spelt.get(chosen, chosen), read_setting(positions, log)
    if predictions is not None and name not in _MODELLED:
        raise ValueError("predictions belong to method 'dr', 'direct' or 'switch'")
    if threshold is not None and name not in _CUT:
        raise ValueError("threshold belongs to method 'clipped' or 'switch'")
    if order is not None and setting is None:
        raise ValueError("order matters only with positions=, the weights of the slots or 'learned'")
    if threshold is not None and threshold != math.inf:
        threshold = _checks.real("threshold", threshold, 0.0, 1e300, closed=True)
    found: list[str] = []
    target = read_policy(policy, log, _checks.whole("seed", seed, 0), found, setting is not None, order)
    slots = stated_slots(setting, log, target.rounds, found)
    rounds, models = exposed(target.rounds, slots), list[Any]()
    if predictions is not None:
        table = read_table("predictions", predictions, log, found, rounds.menu)[1]
        table = _checks.bounded("predictions", table, -1e30, 1e30)
        models = [lambda block: block.gather(table, block.requests)]
    elif name in _MODELLED:
        models = [reward_model(log, rounds), arm_means(rounds)]
    sums = add_up(rounds, target.shows, models, slots)

    found += doubts_about(sums) + doubts_about_reuse(policy, log, target.contexts)
    warn_of(found)
    estimate = estimate_from(sums, name, math.sqrt(len(rounds.arms)) if threshold is None else threshold)
    assumed = [*assumptions_of(log, slots), ASSUMPTIONS[3]]
    if name in ("direct", *_CUT):
        assumed.append(_BIASED.format(name, "importance-weighted" if name == "clipped" else "doubly robust"))
    estimate = dataclasses.replace(estimate, warnings=tuple(found), assumptions=tuple(assumed))
    return unbounded(estimate, rounds) if setting and not slots else estimate
