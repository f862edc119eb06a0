"""The interface of every learner. It checks all input, then calls one small hook."""

import copy
import os
import threading
from collections.abc import Iterable, Set, Sized
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from bobw import _checks
from bobw._actions.base import MAX_ARMS, ActionSet, Arm, Origin
from bobw._checks import labels
from bobw._formats import feedback, inputs, saved
from bobw._formats.arm_features import NewFeatures
from bobw._formats.candidate_features import CandidateFeatures, read_columns
from bobw._formats.candidate_readers import keys_in, read_ids, requests_of
from bobw._formats.candidates import Offer
from bobw._formats.decision import Decision, seen_part, trusted
from bobw._formats.encoding import Saveable
from bobw._formats.fingerprint import Fingerprint
from bobw._formats.inputs import FeatureNames
from bobw._formats.interval import Interval
from bobw._formats.log import Log
from bobw._formats.log_warning import warn_of
from bobw._formats.sparse import SparseRow, is_scipy
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.random import generator
from bobw._runtime import logged, origins, pages
from bobw._runtime.fitting import Fitter
from bobw._runtime.reading import Available, Pinned
from bobw._runtime.summary import Summary
from bobw._system import forks
from bobw._system.signals import Uninterrupted

Seed = int | np.random.Generator | np.random.SeedSequence | None
Range = tuple[float, float] | None
COMMON_SETTINGS = ("actions", "K", "dim", "features", "loss_range", "reward_range")


class _CandidateFeatures:
    """Unlike a property, it gives way to a subclass's own attribute of the same name."""

    def __get__(self, learner: Any, owner: type | None = None) -> Any:
        return self if learner is None else learner._candidate_columns or None


class Learner(Fitter, Saveable):
    """Chooses an action in each round, and learns from the losses of its arms.

    To write one, override `choose` and `learn`, and draw random numbers from `self.rng`. `K` counts the arms,
    retired ones too. With `choose_candidates` and `learn_candidates` it also takes a `Catalogue` and
    `candidate_features`. The hooks get every context as an array, but a subclass that sets `accepts_sparse`
    gets a sparse one as a `SparseRow`.

    A subclass of a built-in learner may override the hooks and call `super()`. If it overrides `choose`, it
    has no `marginals` unless it also defines `policy`. If it overrides `learn`, `fit` calls that for each
    request. A method that has a hook's name but cannot take its arguments gets a warning, and no call.

    An arm's name is text, a whole number, a UUID or a member of an enum. If any name is a whole number,
    numbers always mean names. A Series or a table of pandas, Polars or Arrow is read by its labels. Without
    `features`, the first named context fixes the names. Features are finite and at most 1e30 in size.

    A bad argument raises `ValueError` or `TypeError` and changes nothing. Threads may share a learner, since
    each call holds its lock.

    Args:
        actions: The action set, such as `MSet(K, m)`.
        dim: The number of features. `features` can stand in for it.
        candidate_features: The number or the names of each candidate's own features.
        features: The features' names, or a `Hashed`.
        seed: A whole number or a NumPy generator. Without one, every copy draws its own random numbers.
        loss_range: The bounds of a loss, by default (-1, 1).
        reward_range: The bounds of a reward, in place of `loss_range`. A reward r is then the loss -r.
            Otherwise rewards lie in `loss_range` = (low, high) too, and r is the loss low + high - r.

    Example:
        >>> import bobw
        >>> class First(bobw.Learner):
        ...     def choose(self, x, actions):
        ...         return actions.best(range(self.K)), None
        ...     def learn(self, x, arms, probabilities, losses):
        ...         pass
        >>> First(bobw.MSet(["a", "b", "c"], 2)).select(available=["b", "c"]).arms
        ['b', 'c']

    Source:
        The protocol is that of Li, Schneider, Aleksić and Kuhn, "Efficient Best-of-Both-Worlds Algorithms for
        Contextual Combinatorial Semi-Bandits", ICLR 2026.
    """

    _transient: ClassVar[tuple[str, ...]] = (
        "_lock",
        "_unseeded_rng",
        "_fitted_logs",
        "_taught",
        "_feedback_receipts",
    )
    candidate_features = _CandidateFeatures()
    """Their number or their names, or None."""
    rng: np.random.Generator
    _unseeded_rng: np.random.Generator | None = None
    """`rng`, if it came from no seed."""
    _feedback_receipts = 0

    def __init__(
        self,
        actions: ActionSet,
        dim: int | None = 0,
        *,
        candidate_features: CandidateFeatures = None,
        features: FeatureNames = None,
        seed: Seed = None,
        loss_range: Range = None,
        reward_range: Range = None,
    ) -> None:
        if not isinstance(actions, ActionSet):
            raise TypeError(f"actions must be an action set such as bobw.MSet(K, m), not {actions!r}")
        self.actions, self.K, self._first_K = actions, actions.K, actions.K
        if columns := read_columns(candidate_features):
            self._candidate_columns = columns
        if (actions._is_open or columns) and not self._takes_candidates:
            raise ValueError(
                f"{type(self).__name__} takes neither a Catalogue nor candidate_features. Use "
                "ContextualFTRL, SquareCB, LinUCB or LinTS, or Thompson for a Catalogue alone. "
                "A class of your own needs choose_candidates"
            )
        self.dim, self.features = inputs.read_features(
            0 if dim is None and (columns or actions._is_open) else dim, features
        )
        self.loss_range, self.reward_range = feedback.read_ranges(loss_range, reward_range)
        self._take_rng(seed)
        self._lock = threading.RLock()
        forks.watch(self)

    def select(
        self,
        x: Any = None,
        *,
        available: Available = None,
        candidates: Any = None,
        candidate_features: Any = None,
        m: int | None = None,
        pinned: Pinned = None,
    ) -> Decision:
        """Choose an action for the context `x`, from the `available` arms or the `candidates` if given.

        List the `candidates` best first, as your ranker sees them. One that is listed twice counts once.
        `candidate_features` has a row for each in their order, or is a table indexed by id. NaN or None in it
        is a missing value. `m` is another number of arms for this request. `pinned` maps positions, from 0,
        to arms that must be there. If too few arms are on offer, the page closes up around the pinned ones.
        Given `positions` need a weight for each of the `m` slots. Ties in the order fall at random.

        `available` lists arms, or is a mask of K booleans. Zeros and ones are a mask unless they can be a
        list of arms.
        """
        with self._lock:
            context, features = self._read_context(x, self.features)
            offer = self._read_offer(available, candidates, candidate_features)
            if rules := self._read_rules(m, pinned):
                offer = pages.with_rules(offer, self.actions, rules)
            decision = self._fill_page(context, offer, self._decision_origin(features))
            self._name_features(features)
            return decision

    def select_many(
        self,
        xs: Any = None,
        *,
        available: Available = None,
        candidates: Any = None,
        candidate_features: Any = None,
        m: int | None = None,
        pinned: Pinned = None,
    ) -> list[Decision]:
        """`select` for each row of `xs`. Without contexts, `xs` is the number of decisions.

        `candidates` is a list for each row, or one for all. `candidate_features` goes with it, or is one
        table indexed by id. `m` and `pinned` hold for all rows.
        """
        with self._lock:
            if self.dim:
                xs = inputs.rows(xs)
            elif xs is not None:
                xs = [None] * _checks.whole("xs", xs, 0, 10**8)
            lists = requests_of(None if xs is None else len(xs), candidates, candidate_features)
            xs = [None] * len(lists or ()) if xs is None else xs
            offer = self._read_offer(available, candidates, candidate_features) if lists is None else None
            rules = self._read_rules(m, pinned) if xs else None
            if rules and lists is None:
                offer = pages.with_rules(offer, self.actions, rules)
            features, contexts, offers = self.features, list[Any](), list[Any]()
            for t, x in enumerate(xs):
                try:
                    context, features = self._read_context(x, features)
                    if lists is not None:
                        offer = self._read_offer(available, *lists[t])
                        offer = pages.with_rules(offer, self.actions, rules) if rules else offer
                except (TypeError, ValueError) as error:
                    error.add_note(f"This is row {t} of xs.")
                    raise
                contexts.append(context)
                offers.append(offer)
            origin = self._decision_origin(features)
            self._expect(contexts)
            decisions = [self._fill_page(*request, origin) for request in zip(contexts, offers, strict=True)]
            self._name_features(features)
            return decisions

    def update(
        self, decision: Decision, losses: Any = None, *, rewards: Any = None, partial: bool = False
    ) -> None:
        """Learn from a loss or a reward for each chosen arm: in the decision's order, or mapped by arm.

        With `partial`, an arm that the mapping leaves out, or whose value is None or NaN, was not seen.
        """
        with self._lock:
            values = self._read_feedback(decision, losses, rewards, partial)
            self._receive(decision, values, partial)
            self._taught.note(decision, values)

    def update_many(
        self, decisions: Iterable[Decision], losses: Any = None, *, rewards: Any = None, partial: bool = False
    ) -> None:
        """`update` for each decision with its row of feedback. If any is refused, none is applied.

        The columns of a table are arms, or else the places in a decision.
        """
        labels.require_same_index(decisions=decisions, losses=losses, rewards=rewards)
        decisions = list(decisions)
        with self._lock:
            chosen = [getattr(decision, "arms", ()) for decision in decisions]
            columns = [
                [None] * len(decisions)
                if rows is None
                else feedback.feedback_rows(name, rows, chosen, feedback.arms_in(rows, chosen, self.actions))
                for name, rows in (("losses", losses), ("rewards", rewards))
            ]
            checked = [
                self._read_feedback(decision, loss, reward, partial)
                for decision, loss, reward in zip(decisions, *columns, strict=True)
            ]
            with Uninterrupted():
                for decision, values in zip(decisions, checked, strict=True):
                    self._receive(decision, values, partial)
                    self._taught.note(decision, values)

    def fit(self, log: Log) -> Self:
        """Learn from a log as well, with or without probabilities. The order of its rows does not matter.

        Its rows count as their weights say. Its positions are corrected for, by the learner's own weights or
        else by those that the log shows, and a `LogWarning` says where it cannot show them.
        """
        if not isinstance(log, Log):
            raise TypeError(f"log must be a bobw.Log, not {type(log).__name__}")
        with self._lock:
            if reason := self._why_not_fit():
                raise TypeError(f"{type(self).__name__} cannot learn from a log: {reason}")
            contexts, features = log._features(self.dim, self.features)
            rounds = log._rounds(self.actions, contexts, self._losses_in(log), self._candidate_columns, True)
            for block in rounds.blocks(self.dim):
                self._check_batch(block.contexts, block.offers)
            doubts: list[str] = []
            rounds, slots = logged.rounds_to_fit(self, log, rounds, doubts)
            warn_of(doubts)
            with Uninterrupted():
                self._fit(rounds)
                if slots and slots.influence and self._position_model() == "learned":
                    self._fit_slots(slots.weights, logged.equivalent_clicks(slots))
                self._name_features(features)
                self._note_fit(Fingerprint.of(log._hashes(contexts, log._indices(self.actions))))
            return self

    def expected_rewards(
        self, x: Any = None, *, candidates: Any = None, candidate_features: Any = None
    ) -> Floats:
        """What the learner's model expects of each of the K arms, or of each candidate, without optimism.
        Changes nothing."""
        with self._lock:
            context = self._read_context(x, self.features)[0]
            offer = self._read_offer(None, candidates, candidate_features)
            rewards = self._as_rewards(self._mean_losses(context, offer))
            return rewards if offer is None or offer.listed is None else rewards[offer.listed]

    def summary(self, x: Any = None) -> Summary:
        """Each arm's plays, expected reward and uncertainty, at `x` or else at the mean context, and the
        weights that all arms share. Changes nothing."""
        raise TypeError(f"{type(self).__name__} has no model of the rewards")

    def lift(self) -> Interval:
        """The reward per request so far, less what the candidates' own order would have earned.

        It counts the requests with `candidates` whose feedback has come. The 95% interval holds at all times
        at once, so you may look as often as you like and stop when you like. It needs a guard, as the default
        `ContextualFTRL` has, since the guard shows that order on a few requests.
        """
        raise TypeError(f"{type(self).__name__} never shows the candidates' order: put it in bobw.Guarded")

    def diagnostics(self) -> dict[str, float]:
        """How the learner is doing, in numbers such as "trust", "eta" and "entropy". It is a hook too."""
        return {}

    def reseed(self, seed: Seed = None) -> None:
        """Take new random numbers, and keep all that was learned. Without a seed, they are this process's
        own, and so are those of every copy that is loaded, unpickled or forked from here on."""
        with self._lock:
            self._reseed(seed)

    def marginals(
        self,
        x: Any = None,
        *,
        available: Available = None,
        candidates: Any = None,
        candidate_features: Any = None,
        m: int | None = None,
        pinned: Pinned = None,
    ) -> Floats:
        """The probability of being in the next decision, for each arm or each candidate. Changes nothing.

        Each is exact for its arm, and says nothing of the action as a whole. A learner without probabilities
        raises `TypeError`.
        """
        with self._lock:
            context = self._read_context(x, self.features)[0]
            offer = self._read_offer(available, candidates, candidate_features)
            if rules := self._read_rules(m, pinned):
                offer = pages.with_rules(offer, self.actions, rules)
            if offer and offer.page and offer.page.pinned:
                marginals = self._marginals(context, pages.unpinned(offer, self.actions))
                marginals = pages.pinned_marginals(marginals, offer, self.actions)
            else:
                marginals = self._marginals(context, offer)
            return marginals if offer is None or offer.listed is None else marginals[offer.listed]

    def add_arms(
        self, arms: int | Iterable[Arm], *, category: Arm | None = None, arm_features: Any = None
    ) -> None:
        """Add arms after the present ones: a number of them, or their names if arms have names.

        A retired arm, given by its name or else its index, returns with what was learned of it.
        A learner with `arm_features` needs those of the new arms, unless its table lists them already.
        Features that are given for any other arm replace those that it had. In a `PartitionMatroid`, new and
        returning arms join `category`.
        """
        with self._lock, Uninterrupted():
            listed = isinstance(arms, Iterable) and not isinstance(arms, str)
            given: Any = list(map(labels.plain, _checks.listed("arms", arms, MAX_ARMS))) if listed else arms
            actions = self.actions._with_arms(given, category)
            names = actions.names or range(actions.K)
            new = list(names[self.K :])
            added = [names[k] for k in actions.indices(given)] if listed else new
            self._change_arms(
                actions, None if arm_features is None else NewFeatures(arm_features, added, new)
            )

    def retire_arms(self, arms: Iterable[Arm]) -> None:
        """Stop choosing these arms. All arms keep their indices, and pending decisions stay valid."""
        with self._lock, Uninterrupted():
            retired, kept = self.actions.indices(arms), self.actions.available
            kept[retired] = False
            remaining = self.actions.restrict(kept)
            remaining._minimiser()  # Refuses to leave a general set without an action.
            self._change_arms(remaining)

    def set_arm_features(self, table: Any) -> None:
        """Give these arms new features. On a `Catalogue` the table goes by id, and may list new items."""
        if table is None:
            raise TypeError("set_arm_features needs a table of arm_features, not None")
        if isinstance(table, Sized) and not is_scipy(table) and not len(table):
            return
        with self._lock, Uninterrupted():
            if self.actions._is_open:
                self._describe_items(*self._read_items(table))
            else:
                arms = list(self.actions.names or range(self.K))
                self._change_arms(self.actions, NewFeatures(table, arms, arms))

    def forget_arms(self, arms: Iterable[Arm]) -> None:
        """Drop what was learned of these arms alone. A `Catalogue` also drops their ids and features."""
        ids = read_ids(list(arms) if isinstance(arms, Set) else arms, MAX_ARMS, "arms")
        with self._lock, Uninterrupted():
            self._forget_arms(keys_in(self.actions, ids, "arms"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state, random numbers included, for `bobw.load`. The write is atomic."""
        with self._lock:
            saved.write(path, saved.describe(self))

    def warning(self, T: int) -> str | None:
        """What someone should know before running this learner for T rounds, if anything."""
        return None

    def choose(self, x: Floats | None, actions: ActionSet) -> tuple[ArrayLike, ArrayLike | None]:
        """Hook: the indices of an action of `actions`, and their inclusion probabilities or None."""
        raise NotImplementedError(f"{type(self).__name__} must define choose(x, actions)")

    def learn(self, x: Floats | None, arms: Indices, probabilities: Floats | None, losses: Floats) -> None:
        """Hook: take in checked losses for an earlier choice."""
        raise NotImplementedError(f"{type(self).__name__} must define learn(x, arms, probabilities, losses)")

    def policy(self, x: Floats | None, actions: ActionSet) -> Floats:
        """Optional hook: all K inclusion probabilities."""
        raise TypeError(f"{type(self).__name__} does not know its inclusion probabilities")

    def grow(self, K: int) -> None:
        """Optional hook: make room for K arms, more than `self.K`."""
        raise TypeError(f"{type(self).__name__} cannot add arms: it does not define grow(K)")

    def choose_candidates(
        self, x: Any, candidates: Any, features: Floats | None
    ) -> tuple[ArrayLike, ArrayLike | None]:
        """Optional hook: the places of the chosen among these ids, and their probabilities or None."""
        raise NotImplementedError

    def learn_candidates(
        self,
        x: Any,
        candidates: Any,
        features: Floats | None,
        places: Indices,
        probabilities: Floats | None,
        losses: Floats,
    ) -> None:
        """Optional hook: take in checked losses for such a choice. By default it learns nothing."""

    @property
    def _takes_candidates(self) -> bool:
        return type(self).choose_candidates is not Learner.choose_candidates

    def _states_marginals(self) -> bool:
        return type(self).policy is not Learner.policy and not self._takes_candidates

    def _has_one_policy(self) -> bool:
        """Whether its marginals hold for every decision until the next update, and not only for the next."""
        return self._states_marginals()

    def _marginals(self, context: Any, offer: Offer | None) -> Floats:
        if offer is None or offer.ids is None:
            return self.policy(context, self._restricted(offer))
        if type(self).choose_candidates is not Learner.choose_candidates:
            raise TypeError(f"{type(self).__name__} does not know its inclusion probabilities")
        return np.asarray(self.policy(context, self._restricted(offer)))[offer.keys]

    def _expect(self, contexts: Any) -> None:
        """Hear of the contexts of the next decisions. It may save time, and never changes a result."""

    def _take_rng(self, seed: Seed, name: str = "seed") -> None:
        rng = generator(seed, name)
        vars(self).update(rng=rng, _unseeded_rng=rng if seed is None else None)

    def _after_fork(self) -> None:
        vars(self)["_lock"] = threading.RLock()
        if self._is_unseeded():
            self._reseed(None)

    def _is_unseeded(self) -> bool:
        return self._unseeded_rng is not None and self._unseeded_rng is vars(self).get("rng")

    def _reseed(self, seed: Seed, name: str = "seed") -> None:
        self._take_rng(seed, name)

    def _why_no_rules(self) -> str | None:
        is_own = type(self).choose_candidates is not Learner.choose_candidates
        return "choose_candidates is told of neither" if is_own else None

    def _slot_weights(self, n: int) -> Floats:
        return np.ones(n)

    def _fill_page(self, context: Any, offer: Offer | None, origin: Origin) -> Decision:
        if not (offer and offer.page and offer.page.pinned):
            return self._decide(context, offer, origin)
        decision = self._decide(context, pages.unpinned(offer, self.actions), origin)
        weights = self._slot_weights(offer.page.m or self.actions.m)
        return pages.pinned_decision(decision, offer, self.actions, weights)

    def _decide(self, context: Any, offer: Offer | None, origin: Origin) -> Decision:
        is_open = self.actions._is_open
        actions = self.actions if is_open else self._restricted(offer)
        if offer and offer.ids is not None and type(self).choose_candidates is not Learner.choose_candidates:
            chosen, probabilities = self.choose_candidates(context, offer.ids, offer.features)
            places = Decision(None, chosen, None).indices  # type: ignore[arg-type]
            if (places >= len(offer.ids)).any() or (
                is_open and len(places) != min(actions.m, len(offer.ids))
            ):
                raise ValueError(
                    f"{type(self).__name__} chose {chosen!r}, not the places of an action's candidates"
                )
            arms: Any = places if is_open else offer.keys[places]
        else:
            arms, probabilities = self.choose(context, actions)
        checked = Decision(None, arms, probabilities, context)  # type: ignore[arg-type]
        if not (is_open or actions._is_action(checked.indices)):
            raise ValueError(f"{type(self).__name__} chose {arms!r}, not an available action of {actions!r}")
        names = offer.ids if offer and is_open else actions.names
        return trusted(
            names, checked.indices, checked.probabilities, checked.context, None, origin, offer=offer
        )

    def _receive(self, decision: Decision, losses: Floats, partial: bool) -> None:
        """Take in checked feedback. If it is `partial`, NaN marks an arm that was not seen."""
        if not partial or (seen := ~np.isnan(losses)).all():
            self._absorb(decision, losses)
        elif seen.any():
            self._absorb(seen_part(decision, seen), losses[seen])
        vars(self)["_feedback_receipts"] = self._feedback_receipts + 1

    def _feedback_mark(self) -> Any:
        """It changes as soon as feedback has been taken in, so it tells whether a call that raised had."""
        return self._feedback_receipts

    def _absorb(self, decision: Decision, losses: Floats) -> None:
        x = decision.context
        x = x.toarray() if type(x) is SparseRow and not self.accepts_sparse else x
        if decision.candidates is None or type(self).choose_candidates is Learner.choose_candidates:
            return self.learn(x, decision.indices, decision.probabilities, losses)
        offer: Any = self._offer_of(decision)
        places = origins.places_in(decision, offer, self.actions)
        self.learn_candidates(x, offer.ids, offer.features, places, decision.probabilities, losses)

    def _mean_losses(self, context: Any, offer: Offer | None = None) -> Floats:
        raise TypeError(f"{type(self).__name__} has no model of the rewards")

    def _read_items(self, table: Any) -> tuple[list[Any], Floats]:
        """The ids of a table for a `Catalogue`, and their standardised features."""
        raise TypeError(f"{type(self).__name__} takes no arm_features: pass them as candidate_features")

    def _describe_items(self, ids: list[Any], features: Floats) -> None:
        raise NotImplementedError

    def _forget_arms(self, keys: Indices) -> None:
        raise TypeError(f"{type(self).__name__} cannot forget single arms")

    def _settings_for(self, actions: ActionSet, arm_features: Any) -> dict[str, Any]:
        """The settings that change with the arms."""
        if arm_features is not None:
            raise ValueError(
                f"{type(self).__name__} takes arm_features only if the learner was built with arm_features"
            )
        return {}

    def _change_arms(self, actions: ActionSet, arm_features: Any = None) -> None:
        self._settings_for(actions, arm_features)
        if actions.K > self.K:
            self.grow(actions.K)
        self.actions, self.K = actions, actions.K

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            state = {name: value for name, value in vars(self).items() if name not in self._transient}
            state["@first_K"] = state.pop("_first_K", self._first_K)
            state["@unseeded"] = self._is_unseeded()
            if "_candidate_columns" in state:
                state["@candidate_features"] = state.pop("_candidate_columns")
            if self._fitted_logs:
                state["@fitted_logs"] = list(self._fitted_logs)
            if (taught := self._taught.export())["count"]:
                state["@taught"] = taught
            return copy.deepcopy(state, {id(self.actions): self.actions})  # Action sets never change.

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())
        forks.watch(self)
        vars(self)["_fitted_logs"] = tuple(vars(self).pop("@fitted_logs", ()))
        if not all(type(one) is Fingerprint for one in self._fitted_logs):
            raise ValueError("fitted_logs must list fingerprints")
        vars(self).pop("_taught", None)
        if "@taught" in state:
            self._taught.restore(vars(self).pop("@taught"))
        if "@candidate_features" in state:
            self._candidate_columns = read_columns(vars(self).pop("@candidate_features"))
        if "@first_K" in state:
            self._first_K = _checks.whole("first_K", vars(self).pop("@first_K"))
        if vars(self).pop("@unseeded", False):
            self._reseed(None)

    def _check_restored(self) -> None:
        if missing := [name for name in COMMON_SETTINGS if not hasattr(self, name)]:
            raise ValueError(f"it lacks {', '.join(missing)}")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.actions!r}{f', dim={self.dim}' if self.dim else ''})"


def range_argument(loss_range: Any, reward_range: Any) -> dict[str, Any]:
    """The one argument from which the constructor derives both of these."""
    return (
        {"loss_range": loss_range}
        if np.array_equal(loss_range, reward_range)
        else {"reward_range": reward_range}
    )
