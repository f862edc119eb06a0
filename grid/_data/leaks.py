"""The columns of a log that were not known before the choice, and so must not inform it."""

import math
from typing import NamedTuple

import numpy as np

_ROWS_PER_ARM = 5  # With fewer, a feature may follow the arm by chance.
_VALUES_PER_ARM = 10  # An item's own feature may change so often.
_LEAST_EVIDENCE = 14.0  # Minus the logarithm of the chance of a coincidence.
_NEARLY_ALL = 0.95


class Shown(NamedTuple):
    """A log's rows. Each test takes a column as its block of features, with a row for each of these."""

    arms: np.ndarray
    rewards: np.ndarray
    requests: np.ndarray
    first_rows: np.ndarray
    """Of each request."""

    def differs_within_a_request(self, block: np.ndarray) -> bool:
        return bool((block != block[self.first_rows[self.requests]]).any())

    def is_fixed_by_the_arm(self, block: np.ndarray) -> bool:
        first_shown = np.unique(self.arms, return_index=True)[1]
        enough = len(self.arms) >= _ROWS_PER_ARM * len(first_shown)
        return bool(enough and (block != block[0]).any() and (block == block[first_shown[self.arms]]).all())

    def follows_the_arm(self, block: np.ndarray) -> bool:
        """Whether each arm keeps to a few values of its own, as a price does that changes now and then.

        A policy that merely prefers some arms for some users also leaves pairs of an arm and a value that
        occur only once.
        """
        values, n, K = _codes(block), len(self.arms), int(self.arms.max()) + 1
        pairs, counts = np.unique(values * K + self.arms, return_counts=True)
        is_settled = len(pairs) <= min(_VALUES_PER_ARM * K, n / _ROWS_PER_ARM)
        if not is_settled or 4 * np.count_nonzero(counts == 1) > len(pairs) - K + 3:
            return False
        # The share of the rows that would have had other pairs, if values and arms were independent.
        absent = 1.0 - (np.bincount(values)[pairs // K] * np.bincount(self.arms)[pairs % K]).sum() / n**2
        order = np.argsort(self.arms, kind="stable")
        changes = np.count_nonzero((np.diff(values[order]) != 0) & (np.diff(self.arms[order]) == 0))
        lasts = changes <= 2 * (len(pairs) - K) < np.count_nonzero(np.diff(values)) / 4
        return bool(absent * n > _LEAST_EVIDENCE and absent >= (0.05 if lasts else 0.35))

    def follows_the_outcome(self, block: np.ndarray) -> bool:
        """Whether it leaves its usual value only where something was earned, as the time on a page does."""
        outcomes, counts = np.unique(self.rewards, return_counts=True)
        values = _codes(block)[self.first_rows]
        for nothing in {outcomes[counts.argmax()], outcomes[np.abs(outcomes).argmin()]}:
            earned = np.bincount(self.requests, self.rewards != nothing) > 0
            if earned.all():
                continue
            unusual = values != np.bincount(values[~earned]).argmax()
            if (
                unusual.any()
                and min(earned[unusual].mean(), 1.0 - unusual[~earned].mean()) >= _NEARLY_ALL
                and _dependence(unusual, earned.astype(int)) > 2.0 * _LEAST_EVIDENCE
            ):
                return True
        return False

    def predicts_the_arm(self, block: np.ndarray) -> bool:
        """Whether the arms shown depend on it, beyond chance."""
        from scipy.special import chdtri

        splits = [split for column in block.T for split in _splits(column)]
        chance = math.exp(-_LEAST_EVIDENCE) / max(len(splits), 1)
        # The statistic runs high where an arm has only a few rows.
        bar = 1.25 * chdtri(int(self.arms.max()), chance)
        return any(_dependence(split, self.arms) > bar for split in splits)


def _codes(block: np.ndarray) -> np.ndarray:
    """The same number for equal rows. A block has numbers and a mark for their gaps, or else is one-hot."""
    if block.shape[1] > 2:
        return (block.argmax(axis=1) + 1) * block.any(axis=1)
    codes = np.zeros(len(block), np.int64)
    for column in block.T:
        codes = np.unique(
            codes * len(block) + np.unique(column, return_inverse=True)[1], return_inverse=True
        )[1]
    return codes


def _splits(column: np.ndarray) -> list[np.ndarray]:
    cuts = np.unique([column.min(), *np.quantile(column, [0.25, 0.5, 0.75], method="lower")])
    return [column > cut for cut in cuts]


def _dependence(flags: np.ndarray, groups: np.ndarray) -> float:
    """The G statistic, which is about chi-squared if the flags are independent of the groups."""
    counts = np.bincount(2 * groups + flags, minlength=2 * int(groups.max()) + 2).reshape(-1, 2)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(flags)
    return 2.0 * float((counts[counts > 0] * np.log(counts[counts > 0] / expected[counts > 0])).sum())
