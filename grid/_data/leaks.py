"""Keeps out of a log's contexts the columns that were not known before the choice.

Such a column has the name of a position, an outcome or a probability, differs within a request, follows the
item shown, or follows the outcome. The spec's `features` can keep any of them, unless it differs within a
request or is fixed by the item.
"""

import math

import numpy as np

from grid._data.features import Feature, feature_names, read_features
from grid._data.log_columns import Shown
from grid._data.roles import has_role
from grid._data.source import Source
from grid._errors import UserError

_ROWS_PER_ARM = 5  # With fewer, a feature may follow the arm by chance.
_VALUES_PER_ARM = 10  # An item's own feature may change so often.
_LEAST_EVIDENCE = 14.0  # Minus the logarithm of the chance of a coincidence.
_NEARLY_ALL = 0.95
_AFTERWARDS = {"position": "the position", "rewards": "another outcome", "probabilities": "a probability"}
_WITHIN_A_REQUEST = "differs within a request. An item's own features belong in arm_features"
_FIXED_BY_THE_ITEM = "describes the item shown. An item's own features belong in arm_features"
_FOLLOWS_THE_ITEM = "describes the item shown, or nearly so. An item's own features belong in arm_features"
_FOLLOWS_THE_OUTCOME = (
    "leaves its usual value only where something was earned, so it is known only afterwards"
)


def known_before_the_choice(
    source: Source, shown: Shown, has_probabilities: bool
) -> tuple[list[Feature], tuple[str, ...]]:
    """Return the features and, in a log without probabilities, the columns on which the arms shown depend."""
    is_listed = source.options.features is not None
    names = feature_names(source.columns, source.options, source.taken)
    if not is_listed:
        for role, what in _AFTERWARDS.items():
            for name in filter(names.__contains__, source.with_role(role)):
                source.columns[name].note(
                    f"is left out, since it is {what}, which is known only after the choice."
                )
                names.remove(name)
    kept, confounders = [], []
    for feature in read_features(source, names):
        column, name = feature.column, feature.column.name
        reason = _reason_to_leave_out(feature, shown)
        if is_listed and reason in (_WITHIN_A_REQUEST, _FIXED_BY_THE_ITEM):
            raise UserError(f"column {name!r} cannot be a feature, since it {reason}.")
        if reason:
            fate = "is kept as the spec says, though" if is_listed else "is left out, since"
            column.note(f"{fate} it {reason}.")
        if is_listed or not reason:
            kept.append(feature)
        if has_probabilities:
            continue
        if not is_listed and has_role(name, "chance"):
            column.note(
                f'is not read as the chance of the item being shown. If it is, set probabilities = "{name}".'
            )
        # A column that follows the item may instead be the user's feature on which the item was chosen.
        may_steer = reason in (_FIXED_BY_THE_ITEM, _FOLLOWS_THE_ITEM) and not has_role(name, "attribute")
        if (may_steer or not reason) and _predicts_the_arm(feature.block, shown.arms):
            confounders.append(name)
    return kept, tuple(confounders)


def _reason_to_leave_out(feature: Feature, shown: Shown) -> str | None:
    codes, arms = np.unique(feature.values, return_inverse=True)[1], shown.arms
    if (codes != codes[shown.first_rows][shown.requests]).any():
        return _WITHIN_A_REQUEST
    first_shown = np.unique(arms, return_index=True)[1]
    if (
        len(arms) >= _ROWS_PER_ARM * len(first_shown)
        and codes.any()
        and (codes == codes[first_shown][arms]).all()
    ):
        return _FIXED_BY_THE_ITEM
    if _follows_the_outcome(codes[shown.first_rows], shown):
        return _FOLLOWS_THE_OUTCOME
    is_attribute = has_role(feature.column.name, "attribute")
    if _follows_the_arm(codes, arms) or (is_attribute and _predicts_the_arm(feature.block, arms)):
        return _FOLLOWS_THE_ITEM
    return None


def _follows_the_arm(codes: np.ndarray, arms: np.ndarray) -> bool:
    """Whether each arm keeps to a few values of its own, as a price does that changes now and then.

    A policy that merely prefers some arms for some users also leaves pairs of an arm and a value that occur
    only once.
    """
    n, K = len(arms), arms.max() + 1
    pairs, counts = np.unique(codes * K + arms, return_counts=True)
    if (
        len(pairs) > min(_VALUES_PER_ARM * K, n / _ROWS_PER_ARM)
        or 4 * np.sum(counts == 1) > len(pairs) - K + 3
    ):
        return False
    # The share of the rows that would have had other pairs, if values and arms were independent.
    absent = 1.0 - np.bincount(codes)[pairs // K] @ np.bincount(arms)[pairs % K] / n**2
    order = np.argsort(arms, kind="stable")
    changes = np.count_nonzero(np.diff(codes[order])[np.diff(arms[order]) == 0])
    lasts = changes <= 2 * (len(pairs) - K) < np.count_nonzero(np.diff(codes)) / 4
    return bool(absent * n > _LEAST_EVIDENCE and absent >= (0.05 if lasts else 0.35))


def _follows_the_outcome(codes: np.ndarray, shown: Shown) -> bool:
    """Whether a request's value is unusual only where something was earned, as the time on a page is."""
    outcomes, counts = np.unique(shown.rewards, return_counts=True)
    for nothing in {outcomes[counts.argmax()], outcomes[np.abs(outcomes).argmin()]}:
        earned = np.bincount(shown.requests, shown.rewards != nothing) > 0
        if earned.all():
            continue
        unusual = codes != np.bincount(codes[~earned]).argmax()
        if (
            _dependence(unusual, earned) > 2.0 * _LEAST_EVIDENCE
            and min(earned[unusual].mean(), 1.0 - unusual[~earned].mean()) >= _NEARLY_ALL
        ):
            return True
    return False


def _predicts_the_arm(block: np.ndarray, arms: np.ndarray) -> bool:
    """Whether the arms shown depend, beyond chance, on a quartile or the minimum of any of these features."""
    from scipy.special import chdtri

    quartiles = [np.unique(np.quantile(one, [0, 0.25, 0.5, 0.75], method="lower")) for one in block.T]
    splits = [one > cut for one, cuts in zip(block.T, quartiles, strict=True) for cut in cuts]
    # The margin of a quarter is needed because the statistic runs high where an arm has only a few rows.
    bar = 1.25 * chdtri(arms.max(), math.exp(-_LEAST_EVIDENCE) / max(len(splits), 1))
    return any(_dependence(split, arms) > bar for split in splits)


def _dependence(flags: np.ndarray, groups: np.ndarray) -> float:
    """The G statistic, which is about chi-squared if the flags are independent of the groups."""
    from scipy.special import rel_entr

    counts = np.array([np.bincount(groups, flags), np.bincount(groups, ~flags)])
    return 2.0 * rel_entr(counts, np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(flags)).sum()
