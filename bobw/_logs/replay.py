"""What a learner would have earned while learning through a log.

Keeping only the requests on which the learner agrees with the log (Li, Chu, Langford and Wang, 2011) would
show it a K-th of the feedback, and so tell of a far shorter run. Here it plays every request, and a model of
the log supplies the feedback that the log lacks. Its choices are scored on the logged rewards alone.

A model that knows only the log so far teaches less than the world would, and one that has read the whole log
passes on the luck of the rewards that do the scoring. So there is a run with each, and the answer spans both.
"""

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from bobw import _checks
from bobw._estimators.slot_weights import unseen_loss_in
from bobw._formats.log import Log
from bobw._formats.log_warning import warn_of
from bobw._formats.resampling import whole_numbers
from bobw._logs.doubts import doubts_about, doubts_about_reuse, doubts_about_time
from bobw._logs.estimate import Estimate, assumptions_of
from bobw._logs.estimators import estimate_from, spanning, unbounded
from bobw._logs.policies import rounds_for, runs_compiled
from bobw._logs.rerun import Rerun
from bobw._logs.reward_model import reward_model
from bobw._logs.slots import exposed, read_setting, stated_slots
from bobw._logs.stand_in import new_stand_in
from bobw._logs.sums import Sums, add_up, require_probabilities, stands_for
from bobw._runtime.learner import Learner
from bobw._runtime.logged import slots_for

_MOST_PLAYS = 2_000_000
_INDEPENDENT = "Requests are independent, and do not depend on what was shown before."
_ESTIMATED = (
    "The learner goes on learning from its present state, with feedback at once, and this is its mean reward "
    "over {:,} requests in the log's order.",
    "Where it leaves the log, its feedback is drawn from a model of the log, so it learns nothing that this "
    "model misses. Only logged rewards score its choices.",
)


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
    - The model follows a change later than it happens. The value is then too low for a learner that adapts,
      and the interval may miss the truth. A `LogWarning` says if the rewards change.
    - Feedback comes at once, so no delay is replayed.
    - A row with a weight is played that many times, up to 2,000,000 requests in all. All its feedback is
      drawn from the model, which then does not follow change.

    Args:
        learner: Any learner, new or trained.
        log: A `Log` with probabilities, in time order.
        positions: The chance that each slot is looked at, or "learned". By default a log's positions are read
            as the learner's `fit` reads them, and learned if the learner has "cascade".
        seed: For the learner's choices, and for the feedback that is drawn.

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
    require_probabilities(log)
    setting, seed, found = read_setting(positions, log), _checks.whole("seed", seed, 0), list[str]()
    learner._losses_in(log)
    rounds, contexts = rounds_for(learner, log, timed=True)
    if setting is None:
        own = "learned" if (own := learner._position_model()) == "cascade" else own
        slots = slots_for(own, log, rounds, unseen_loss_in(rounds.losses), found)
    else:
        slots = stated_slots(setting, log, rounds, found)
    rounds, requests = exposed(rounds, slots), stands_for(rounds)
    if (total := float(requests.sum())) > (most := max(_MOST_PLAYS, len(rounds))) + 0.5:
        found.append(f"The log stands for {total:,.0f} requests, and the learner played only {most:,}.")
        requests *= most / total
    plays, weights = whole_numbers(requests), slots.weights if slots else np.ones(1)

    def run(foresees: bool) -> Sums:
        own_seed = 2 * seed + foresees
        world = new_stand_in(rounds, weights, learner._loss_offset(log), learner.loss_range, own_seed)
        # A sample by outcome would look like change to the model.
        model = reward_model(log, rounds, timed=rounds.counts is None, foresees=foresees)
        rerun = Rerun(learner, log, rounds, model, world, plays, own_seed)
        return add_up(rounds, rerun.shows, [lambda block: rerun.rewards], slots, beside=False)

    if runs_compiled(learner, log, rounds):
        with ThreadPoolExecutor(1) as beside:
            foreseen = beside.submit(run, True)
            runs = run(False), foreseen.result()
    else:
        runs = run(False), run(True)
    found += max(map(doubts_about, runs), key=len) + doubts_about_reuse(learner, log, contexts)
    found += doubts_about_time(rounds)
    warn_of(found)
    assumed = [*assumptions_of(log, slots), _ESTIMATED[0].format(int(plays.sum())), _ESTIMATED[1]]
    assumed[2] = _INDEPENDENT
    estimate = dataclasses.replace(
        spanning(estimate_from(runs[0], "dr"), estimate_from(runs[1], "dr"), 0.5),
        method="replay",
        warnings=tuple(found),
        assumptions=tuple(assumed),
    )
    return unbounded(estimate, rounds) if setting and not slots else estimate
