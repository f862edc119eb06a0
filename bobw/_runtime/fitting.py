"""The private hooks through which a learner takes in a log."""

import functools
from typing import Any

from bobw._formats import feedback
from bobw._formats.decision import Decision
from bobw._formats.fingerprint import Fingerprint
from bobw._formats.log import Log
from bobw._formats.rounds import Rounds
from bobw._formats.taught import Taught
from bobw._kernels.arrays import Floats
from bobw._runtime.reading import Reader

_MOST_FITTED_LOGS = 64


class Fitter(Reader):
    """The part of `Learner` that `fit` calls, and that `evaluate` and `replay` ask about a log."""

    _fitted_logs: tuple[Fingerprint, ...] = ()

    @functools.cached_property
    def _taught(self) -> Taught:
        return Taught(self.actions._is_open)

    def _lessons(self) -> list[Taught]:
        """Samples of all the updates that its decisions have learned from."""
        return [self._taught]

    def _absorb(self, decision: Decision, losses: Floats) -> None:
        raise NotImplementedError

    def _why_not_fit(self) -> str | None:
        return None

    def _losses_in(self, log: Log) -> Floats:
        low, high = self.loss_range if log._feedback == "losses" else self.reward_range
        if (outside := (log._outcomes < low) | (log._outcomes > high)).any():
            row = int(outside.argmax())
            raise feedback.out_of_range(log._feedback, row, log._outcomes[row], low, high)
        return log._outcomes if log._feedback == "losses" else self._as_losses(log._outcomes)

    def _loss_offset(self, log: Log) -> float:
        """What `_losses_in` adds to the log's own losses."""
        return 0.0 if log._feedback == "losses" else self._zero_loss

    def _position_model(self) -> Any:
        return None

    def _fits_by_weight(self) -> bool:
        """Whether `_fit` reads counts and exposures. Otherwise rows are repeated or left out for it."""
        return False

    def _fit_slots(self, weights: Floats, clicks: float) -> None:
        raise NotImplementedError

    def _fit(self, rounds: Rounds) -> None:
        for decision, losses in rounds.decisions(self.actions.m):
            self._absorb(decision, losses)

    def _note_fit(self, fingerprint: Fingerprint) -> None:
        vars(self)["_fitted_logs"] = (*self._fitted_logs, fingerprint)[-_MOST_FITTED_LOGS:]

    def _fitted_fingerprints(self) -> tuple[Fingerprint, ...]:
        """Of the logs that its decisions have learned from."""
        return self._fitted_logs
