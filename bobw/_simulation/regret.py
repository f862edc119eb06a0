"""Pseudo-regret against a comparator, added up a block at a time."""

import dataclasses
from typing import Any, Literal

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import entry
from bobw._simulation.blocks import Checked
from bobw._simulation.coins import Coins
from bobw._simulation.pages import Examination

Comparator = Literal["fixed", "dynamic", "uncorrupted"]
_EACH_ROUND = np.empty(0, np.int64)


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
        examples = np.empty((1, 1)), np.empty((1, 1), np.int64), np.empty(1), _EACH_ROUND
        self._add_up = entry(_add_up, *examples)

    def _best(self, hindsight: Floats) -> Indices:
        arms = self.columns._best_rows(hindsight)
        return self.page.best_order(hindsight, arms) if self.page else arms

    def add(self, tally: Tally, block: Checked, chosen: Indices, before: int) -> None:
        """Add a block's loss and regret to the tally. The block starts after `before` rounds."""
        n, rounds, means, hindsight = block.rounds, tally.rounds, block.means, block.hindsight
        phases = block.losses.phases if isinstance(block.losses, Coins) else None
        played = self._by_round(means, chosen, n, phases)
        tally.loss += float(played.sum())
        if self.comparator == "dynamic":
            hindsight = means
        elif self.comparator == "uncorrupted" and block.uncorrupted is not None:
            means, hindsight = block.uncorrupted
            played = self._by_round(means, chosen, n, phases)
        first, last = rounds.searchsorted((before + 1, before + n + 1))
        if hindsight is not None:
            best = self._by_round(means, self._best(hindsight), max(len(means), len(hindsight)))
            played -= best if phases is None else best.take(phases, mode="clip")
        else:  # The best action is known only at the end. A second pass might not give the same world.
            K = means.shape[1]
            if tally.totals is None:
                _checks.fits("a curve of these checkpoints, without hindsight,", len(rounds) * K)
                tally.totals = np.zeros((len(rounds) + 1, K))
            totals = tally.totals[-1] + np.cumsum(np.broadcast_to(means, (n, K)), axis=0)
            tally.totals[first:last], tally.totals[-1] = totals[rounds[first:last] - before - 1], totals[-1]
        running = tally.regret + np.cumsum(played)
        tally.curve[first:last], tally.regret = running[rounds[first:last] - before - 1], float(running[-1])

    def _by_round(self, means: Floats, chosen: Indices, n: int, phases: Indices | None = None) -> Floats:
        """The mean loss of each of n rounds. With `phases`, the means have a row for each phase."""
        out = np.empty(n)
        if self.page:
            self.page.add_up(means, chosen, out)
        else:
            self._add_up(means, chosen, out, _EACH_ROUND if phases is None else phases)
        return out

    def finish(self, tally: Tally, T: int) -> tuple[Floats, float]:
        """The curve, and the regret after all T rounds."""
        curve, regret = tally.curve, tally.regret
        if tally.totals is not None:
            arms, best = self._best(tally.totals[-1:]), np.empty(len(tally.totals))
            if self.page:
                self.page.add_up(tally.totals, arms, best, np.append(tally.rounds, T))
            else:
                self._add_up(tally.totals, arms, best, _EACH_ROUND)
            curve, regret = curve - best[:-1], regret - float(best[-1])
        if not np.isfinite(regret):
            raise ValueError("the environment's means must be finite")
        return curve, regret


def _add_up(means: Floats, chosen: Indices, out: Floats, phases: Indices) -> None:
    """Write the sum of the chosen arms' means in each round. Either input may have one row for all rounds."""
    for t in range(len(out)):
        row, total = means[min(phases[t] if len(phases) else t, len(means) - 1)], 0.0
        for k in chosen[min(t, len(chosen) - 1)]:
            total += row[np.uint64(k)] if k >= 0 else 0.0
        out[t] = total
