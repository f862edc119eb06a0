"""Pseudo-regret against a comparator, added up a block at a time."""

import dataclasses
from typing import Any, Literal

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import entry
from bobw._simulation.blocks import Checked
from bobw._simulation.pages import Examination

Comparator = Literal["fixed", "dynamic", "uncorrupted"]


@dataclasses.dataclass
class Tally:
    """The running totals of a simulation's loss and regret. `curve` has the regret after each of `rounds`."""

    rounds: Indices
    curve: Floats
    loss: float = 0.0
    regret: float = 0.0
    totals: Any = None
    """If the blocks have no hindsight: each arm's summed means up to each of `rounds`, and up to now."""


class Scorer:
    def __init__(self, columns: ActionSet, page: Examination | None, comparator: Comparator) -> None:
        """`columns` is the action set over a block's columns. Compiles here, so that no round waits."""
        self.columns, self.page, self.comparator = columns, page, comparator
        columns._best_rows(np.empty((0, columns.K)))
        examples = np.empty((1, 1)), np.empty((1, 1), np.int64), np.empty(1)
        self.add_up = page.add_up if page else entry(_add_up, *examples)

    def _best(self, hindsight: Floats) -> Indices:
        arms = self.columns._best_rows(hindsight)
        return self.page.best_order(hindsight, arms) if self.page else arms

    def add(self, tally: Tally, block: Checked, chosen: Indices, before: int) -> None:
        """Add a block's loss and regret to the tally. The block starts after `before` rounds."""
        (n, K), rounds, means, hindsight = block.losses.shape, tally.rounds, block.means, block.hindsight
        played, best = np.empty(n), np.zeros(n)
        self.add_up(means, chosen, played)
        tally.loss += float(played.sum())
        if self.comparator == "dynamic":
            hindsight = means
        elif self.comparator == "uncorrupted" and block.uncorrupted is not None:
            means, hindsight = block.uncorrupted
            self.add_up(means, chosen, played)
        first, last = rounds.searchsorted((before + 1, before + n + 1))
        if hindsight is not None:
            self.add_up(means, self._best(hindsight), best)
        else:  # The best action is known only at the end. A second pass might not give the same world.
            if tally.totals is None:
                _checks.fits("a curve of these checkpoints, without hindsight,", len(rounds) * K)
                tally.totals = np.zeros((len(rounds) + 1, K))
            totals = tally.totals[-1] + np.cumsum(np.broadcast_to(means, (n, K)), axis=0)
            tally.totals[first:last], tally.totals[-1] = totals[rounds[first:last] - before - 1], totals[-1]
        running = tally.regret + np.cumsum(played - best)
        tally.curve[first:last], tally.regret = running[rounds[first:last] - before - 1], float(running[-1])

    def finish(self, tally: Tally, T: int) -> tuple[Floats, float]:
        """The curve, and the regret after all T rounds."""
        curve, regret = tally.curve, tally.regret
        if tally.totals is not None:
            best, lengths = np.empty(len(tally.totals)), [np.append(tally.rounds, T)] if self.page else []
            self.add_up(tally.totals, self._best(tally.totals[-1:]), best, *lengths)
            curve, regret = curve - best[:-1], regret - float(best[-1])
        if not np.isfinite(regret):
            raise ValueError("the environment's means must be finite")
        return curve, regret


def _add_up(means: Floats, chosen: Indices, out: Floats) -> None:
    """Write the sum of the chosen arms' means in each round. Either input may have one row for all rounds."""
    for t in range(len(out)):
        row, total = means[min(t, len(means) - 1)], 0.0
        for k in chosen[min(t, len(chosen) - 1)]:
            total += row[k] if k >= 0 else 0.0
        out[t] = total
