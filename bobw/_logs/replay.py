"""What a learner would have earned while learning through a log.

Keeping only the requests on which the learner agrees with the log (Li, Chu, Langford and Wang, 2011) would
show it a K-th of the feedback, and so tell of a far shorter run. Here it plays every request, and a model of
the log supplies the feedback that the log lacks. Its choices are scored on the logged rewards alone.

A model that knows only the log so far teaches less than the world would, and one that has read the whole log
passes on the luck of the rewards that do the scoring. So there is a run with each, and the answer spans both.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from bobw import _checks
from bobw._estimators.slot_weights import Slots
from bobw._formats.log import Log
from bobw._formats.log_warning import warn_of
from bobw._formats.log_weights import stands_for
from bobw._formats.resampling import whole_numbers
from bobw._formats.rounds import Rounds, shuffled
from bobw._formats.sparse import is_scipy
from bobw._kernels.arrays import Floats
from bobw._logs.answer import answer
from bobw._logs.estimate import Estimate
from bobw._logs.policies import rounds_for, runs_compiled
from bobw._logs.refusals import require_no_change, require_replayable, require_usable
from bobw._logs.rerun import rerun, squared_errors
from bobw._logs.reward_model import reward_model
from bobw._logs.slots import exposed, slot_models
from bobw._logs.sums import Sums
from bobw._runtime.fitting import losses_in
from bobw._runtime.learner import Learner

_MOST_PLAYS = 2_000_000


def replay(learner: Learner, log: Log, *, positions: Any = None, seed: int = 0) -> Estimate:
    """Estimate the reward per request that a learner would have earned on a log's requests, learning as it
    went. The learner is left unchanged.

    A copy of the learner plays every request, in the order of their first rows. Where the log lacks the
    outcome of its choice, a model of the log supplies the feedback. Its choices are scored by the doubly
    robust estimate, on logged rewards alone.

    This is done twice. A model that knows only the log so far tends to teach too little, and one that has
    read the whole log tends to flatter. The value is the mean of the two runs, and the interval spans both of
    theirs. The method has these limits:

    - The model is that of `ContextualFTRL`, so a learner gets no credit for a pattern that this model misses.
    - A log knows less about the best arm than a learner that plays it all the time. On a short log the value
      is therefore somewhat low.
    - The model follows a change later than it happens, so a log whose rewards change is refused. So is one
      whose users keep their arms, and any that `evaluate` refuses.
    - Feedback comes at once, so no delay is replayed.
    - A row with a weight is played that many times, up to 2,000,000 requests in all. All its feedback is
      drawn from the model, which then does not follow change.

    Args:
        learner: Any learner, new or trained.
        log: A `Log` with probabilities, in time order.
        positions: The model of the slots, as for `evaluate`.
        seed: The seed of the learner's choices, and of the feedback that is drawn.

    Example:
        >>> import bobw
        >>> arms = np.random.default_rng(0).integers(4, size=4000)
        >>> log = bobw.Log(arms, rewards=arms == 2, probabilities=1 / 4)
        >>> estimate = bobw.replay(bobw.Thompson(bobw.MSet(4, 1), reward_range=(0, 1)), log)
        >>> estimate.value > 0.9, estimate.gain.low > 0.5
        (True, True)

    Source:
        Li, Chu, Langford and Wang, "Unbiased Offline Evaluation of Contextual-bandit-based News Article
        Recommendation Algorithms", WSDM 2011, has the problem. The method is this project's own.
    """
    if not isinstance(learner, Learner):
        raise TypeError(
            f"learner must be a bobw.Learner, not {type(learner).__name__}: evaluate takes a table"
        )
    require_usable(log)
    seed = _checks.whole("seed", seed, 0)
    losses_in(learner, log)  # This refuses outcomes outside the learner's range.
    rounds = rounds_for(learner, log, timed=True)
    require_replayable(rounds)
    requests, doubts = stands_for(rounds), []
    if (total := float(requests.sum())) > (most := max(_MOST_PLAYS, len(rounds))) + 0.5:
        doubts.append(f"The log stands for {total:,.0f} requests, and the learner played only {most:,}.")
        requests *= most / total
    plays = whole_numbers(requests)

    def add_up_under(slots: Slots | None) -> list[Sums]:
        seen = exposed(rounds, slots)
        with ThreadPoolExecutor(1) as beside:
            later = partial(rerun, learner, log, seen, slots, plays, 2 * seed + 1, foresees=True)
            foreseen = beside.submit(later).result if runs_compiled(learner, log, rounds) else later
            sums, errors = rerun(learner, log, seen, slots, plays, 2 * seed, foresees=False)
            in_any_order = _errors_in_any_order(log, seen) if seen.counts is None else errors
            require_no_change(seen, in_any_order - errors)
            return [sums, foreseen()[0]]

    assumed = [
        "Requests do not depend on what was shown before.",
        "The learner goes on learning from its present state, with feedback at once, and this is its mean "
        f"reward over {plays.sum():,} requests in the log's order.",
        "Where it leaves the log, its feedback is drawn from a model of the log, so it learns nothing that "
        "this model misses. Only logged rewards score its choices.",
    ]
    passes = map(add_up_under, slot_models(positions, learner._traits.positions, log, rounds))
    estimate = answer(log, passes, "replay", assumed, doubts)
    warn_of(estimate.warnings)
    return estimate


def _errors_in_any_order(log: Log, rounds: Rounds) -> Floats:
    """Return each round's squared errors under a model that meets the rounds in a random order."""
    mixed, errors = shuffled(rounds), np.zeros(len(rounds))
    model, dim = reward_model(log, mixed), 0 if is_scipy(mixed.contexts) else mixed.contexts.shape[1]
    for block in mixed.blocks(mixed.width() + dim):
        errors[block.requests] = squared_errors(block, model(block))
    return errors
