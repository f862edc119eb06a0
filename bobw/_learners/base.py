"""The interface of every learner. It checks all input, then calls one small hook."""

import copy
import os
import threading
from collections.abc import Iterable
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from bobw import _checks
from bobw._actions.base import MAX_ARMS, ActionSet, Arm, Origin
from bobw._checks import labels
from bobw._formats import feedback, inputs, saved
from bobw._formats.arm_features import NewFeatures
from bobw._formats.decision import Decision, hash_features, seen_part, trusted
from bobw._formats.encoding import Saveable
from bobw._formats.fingerprint import Fingerprint
from bobw._formats.hashed import Hashed
from bobw._formats.inputs import FeatureNames
from bobw._formats.log import Log
from bobw._formats.rounds import Rounds, shuffled
from bobw._formats.sparse import MAX_DIM, SparseRow, is_scipy
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.random import generator
from bobw._system import forks
from bobw._system.signals import Uninterrupted

Seed = int | np.random.Generator | np.random.SeedSequence | None
Range = tuple[float, float] | None
Available = Iterable[Arm] | None
COMMON_SETTINGS = ("actions", "K", "dim", "features", "loss_range", "reward_range")
_MOST_FITTED_LOGS = 64


class Learner(Saveable):
    """Chooses an action in each round, and learns from the losses of its arms.

    To write one, override `choose` and `learn`, and draw random numbers from `self.rng`. `K` counts the arms,
    retired ones too. The hooks get every context as an array, but a subclass that sets `accepts_sparse` gets
    a sparse one as a `SparseRow`.

    A bad argument raises `ValueError` or `TypeError` and changes nothing. Threads may share a learner, since
    each call holds its lock.

    Args:
        actions: The action set, such as `MSet(K, m)`.
        dim: The number of features. `features` can stand in for it.
        features: The features' names, or a `Hashed`.
        seed: A whole number or a NumPy generator. Without one, every copy draws its own random numbers.
        loss_range: The bounds of a loss, by default (-1, 1).
        reward_range: The bounds of a reward, in place of `loss_range`.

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

    _transient: ClassVar[tuple[str, ...]] = ("_lock", "_unseeded_rng", "_fitted_logs", "_feedback_receipts")
    accepts_sparse = False
    rng: np.random.Generator
    _first_K = 1
    """The number of arms before any were added, or 1 if that is not known."""
    _unseeded_rng: np.random.Generator | None = None
    """`rng`, if it came from no seed."""
    _fitted_logs: tuple[Fingerprint, ...] = ()
    _feedback_receipts = 0

    def __init__(
        self,
        actions: ActionSet,
        dim: int | None = 0,
        *,
        features: FeatureNames = None,
        seed: Seed = None,
        loss_range: Range = None,
        reward_range: Range = None,
    ) -> None:
        if not isinstance(actions, ActionSet):
            raise TypeError(f"actions must be an action set such as bobw.MSet(K, m), not {actions!r}")
        self.actions, self.K, self._first_K = actions, actions.K, actions.K
        self.features = (
            features
            if features is None or isinstance(features, Hashed)
            else tuple(_checks.listed("features", features, MAX_DIM))
        )
        if isinstance(self.features, Hashed):
            if dim and dim != self.features.dim:
                raise ValueError(f"dim is {dim}, but features is {features}: give only Hashed({dim})")
            dim = self.features.dim
        elif self.features is not None:
            dim = dim or len(self.features)
            if isinstance(features, str) or not len(set(self.features)) == len(self.features) == dim:
                raise ValueError(f"features must be {dim} different names, not {features!r}")
        self.dim = _checks.whole("dim (the number of features)", dim, 0, MAX_DIM)
        if reward_range is None:
            self.loss_range = _checks.interval("loss_range", (-1, 1) if loss_range is None else loss_range)
            self.reward_range = self.loss_range
        elif loss_range is None:
            low, high = self.reward_range = _checks.interval("reward_range", reward_range)
            self.loss_range = (0.0 - high, 0.0 - low)
        else:
            raise ValueError("give loss_range or reward_range, not both")
        self._take_rng(seed)
        self._lock = threading.RLock()
        forks.watch(self)

    def select(self, x: Any = None, *, available: Available = None) -> Decision:
        """Choose an action for the context `x`, from the `available` arms if they are given."""
        with self._lock:
            context, features = self._read_context(x, self.features)
            decision = self._decide(context, self._restricted(available), self._decision_origin(features))
            self._name_features(features)
            return decision

    def select_many(self, xs: Any, *, available: Available = None) -> list[Decision]:
        """`select` for each row of `xs`. Without contexts, `xs` is the number of decisions."""
        with self._lock:
            features, contexts = self.features, list[Any]()
            for x in inputs.rows(xs) if self.dim else [None] * _checks.whole("xs", xs, 0, 10**8):
                try:
                    context, features = self._read_context(x, features)
                except (TypeError, ValueError) as error:
                    error.add_note(f"This is row {len(contexts)} of xs.")
                    raise
                contexts.append(context)
            actions, origin = self._restricted(available), self._decision_origin(features)
            self._expect(contexts)
            decisions = [self._decide(context, actions, origin) for context in contexts]
            self._name_features(features)
            return decisions

    def update(
        self, decision: Decision, losses: Any = None, *, rewards: Any = None, partial: bool = False
    ) -> None:
        """Learn from a loss or a reward for each chosen arm: in the decision's order, or mapped by arm.

        With `partial`, an arm that the mapping leaves out, or whose value is None or NaN, was not seen.
        """
        with self._lock:
            self._receive(decision, self._read_feedback(decision, losses, rewards, partial), partial)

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
                else feedback.feedback_rows(
                    name, rows, chosen, self.actions._labels if labels.is_table(rows) else {}
                )
                for name, rows in (("losses", losses), ("rewards", rewards))
            ]
            checked = [
                self._read_feedback(decision, loss, reward, partial)
                for decision, loss, reward in zip(decisions, *columns, strict=True)
            ]
            with Uninterrupted():
                for decision, values in zip(decisions, checked, strict=True):
                    self._receive(decision, values, partial)

    def fit(self, log: Log) -> Self:
        """Learn from a log as well, with or without probabilities. The order of its rows does not matter."""
        if not isinstance(log, Log):
            raise TypeError(f"log must be a bobw.Log, not {type(log).__name__}")
        with self._lock:
            if reason := self._why_not_fit():
                raise TypeError(f"{type(self).__name__} cannot learn from a log: {reason}")
            arms, (contexts, features) = log._indices(self.actions), log._features(self.dim, self.features)
            low, high = self.loss_range if log._feedback == "losses" else self.reward_range
            if (outside := (log._outcomes < low) | (log._outcomes > high)).any():
                row = int(outside.argmax())
                raise feedback.out_of_range(log._feedback, row, log._outcomes[row], low, high)
            losses = log._outcomes if log._feedback == "losses" else self._as_losses(log._outcomes)
            rounds = shuffled(contexts, log._requests, arms, losses, log._probabilities)
            if self.dim and not self.accepts_sparse:
                for block in rounds.blocks(self.dim):
                    self._check_contexts(block.contexts.toarray() if is_scipy(contexts) else block.contexts)
            with Uninterrupted():
                self._fit(rounds)
                self._name_features(features)
                self._note_fit(Fingerprint.of(log._hashes(contexts, arms)))
            return self

    def expected_rewards(self, x: Any = None) -> Floats:
        """What the learner's model expects of each of the K arms, without optimism. Changes nothing."""
        with self._lock:
            losses = self._mean_losses(self._read_context(x, self.features)[0])
            return (self.loss_range[1] + self.reward_range[0] - losses).clip(*self.reward_range)

    def reseed(self, seed: Seed = None) -> None:
        """Take new random numbers, and keep all that was learned. Without a seed, they are this process's
        own, and so are those of every copy that is loaded, unpickled or forked from here on."""
        with self._lock:
            self._reseed(seed)

    def marginals(self, x: Any = None, *, available: Available = None) -> Floats:
        """Each arm's probability of being in the next decision. Changes nothing."""
        with self._lock:
            return self.policy(self._read_context(x, self.features)[0], self._restricted(available))

    def add_arms(
        self, arms: int | Iterable[Arm], *, category: Arm | None = None, arm_features: Any = None
    ) -> None:
        """Add arms after the present ones: a number of them, or their names if arms have names.

        A retired arm, given by its name or else its index, returns with what was learned of it.
        A learner with `arm_features` needs those of the new arms, unless its table lists them already.
        Features that are given for any other arm replace those that it had.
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
            kept = self.actions.available
            kept[self.actions.indices(arms)] = False
            remaining = self.actions.restrict(kept)
            remaining._space()  # Refuses to leave a general set without an action.
            self._change_arms(remaining)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state, random numbers included, for `bobw.load`. The write is atomic."""
        with self._lock:
            saved.write(path, self)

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

    def _states_marginals(self) -> bool:
        return type(self).policy is not Learner.policy

    def _expect(self, contexts: Any) -> None:
        """Hear of the contexts of the next decisions. It may save time, and never changes a result."""

    def _read_context(self, x: Any, features: inputs.Features) -> tuple[Any, inputs.Features]:
        if self.dim:
            context, features = inputs.read_context(x, self.dim, features)
            if type(context) is SparseRow and not self.accepts_sparse:
                context = context.toarray()
            self._check_contexts(context)
            return context, features
        if x is not None:
            raise ValueError(
                f"{type(self).__name__} takes no context x: call select(), or use ContextualFTRL"
            )
        return None, None

    def _name_features(self, features: inputs.Features) -> None:
        vars(self)["features"] = features

    def _check_contexts(self, contexts: Any) -> None:
        """Refuse a finite context, or rows of them, that this learner cannot use."""

    def _restricted(self, available: Available) -> ActionSet:
        return self.actions if available is None else self.actions.restrict(available)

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

    def _read_feedback(self, decision: Decision, losses: Any, rewards: Any, partial: bool) -> Floats:
        self._check_decision(decision)
        if (losses is None) == (rewards is None):
            raise TypeError("give either losses or rewards=, one number for each chosen arm")
        if rewards is None:
            return feedback.read_feedback("losses", losses, decision.arms, *self.loss_range, partial)
        return self._as_losses(
            feedback.read_feedback("rewards", rewards, decision.arms, *self.reward_range, partial)
        )

    def _as_losses(self, rewards: Floats) -> Floats:
        zero = self.loss_range[1] + self.reward_range[0]
        if zero and not self.actions._fixed_size:
            raise ValueError(
                "where actions differ in size, rewards need the learner's reward_range to be set"
            )
        return zero - rewards

    def _decision_origin(self, features: inputs.Features) -> Origin:
        if features is None:
            return self.actions._origin
        names = features if isinstance(features, Hashed) else tuple(features)
        return Origin(*self.actions._origin[:3], hash_features(names))

    def _check_decision(self, decision: Decision) -> None:
        if not isinstance(decision, Decision):
            raise TypeError(f"decision must be the Decision that select returned, not {decision!r}")
        actions, indices, context = self.actions, decision.indices.tolist(), decision.context
        if len(indices) > actions.m or (indices and max(indices) >= actions.K):
            raise ValueError(f"decision has arms {indices}, so it did not come from a learner on {actions!r}")
        if actions.names is not None or decision.arms is not decision.indices:
            arms = indices if actions.names is None else [actions.names[k] for k in indices]
            if list(decision.arms) != arms:
                raise ValueError(
                    "decision.arms was changed, or the decision came from a learner with other arms"
                )
        if (None if context is None else context.shape) != ((self.dim,) if self.dim else None):
            raise ValueError(f"decision has no context of dim = {self.dim}, so it came from another learner")
        if decision._origin is not None and decision._origin != (own := self._decision_origin(self.features)):
            self._check_origin(decision._origin, own)

    def _check_origin(self, theirs: Origin, own: Origin) -> None:
        """Any learner of the same arms and features may have decided, such as a worker with its own seed."""
        same_arms = self.actions.names is not None or self._first_K <= theirs.K <= own.K
        if not same_arms or (theirs.actions, theirs.m) != (own.actions, own.m):
            raise ValueError(
                f"decision came from another learner, on {theirs.actions}(K={theirs.K}, m={theirs.m}); "
                f"this one has {self.actions!r}"
            )
        if theirs.features and own.features and theirs.features != own.features:
            raise ValueError(
                "decision came from another learner, whose features have other names or another order"
            )

    def _decide(self, context: Any, actions: ActionSet, origin: Origin) -> Decision:
        arms, probabilities = self.choose(context, actions)
        checked = Decision(None, arms, probabilities, context)  # type: ignore[arg-type]
        if not actions._is_action(checked.indices):
            raise ValueError(f"{type(self).__name__} chose {arms!r}, not an available action of {actions!r}")
        available = None if actions is self.actions else actions._allowed
        parts = checked.indices, checked.probabilities, checked.context
        return trusted(actions.names, *parts, None, origin, available=available)

    def _receive(self, decision: Decision, losses: Floats, partial: bool) -> None:
        """Take in checked feedback. If it is `partial`, NaN marks an arm that was not seen."""
        if not partial or (seen := ~np.isnan(losses)).all():
            self._absorb(decision, losses)
        elif seen.any():
            self._absorb(seen_part(decision, seen, self.actions.names), losses[seen])
        vars(self)["_feedback_receipts"] = self._feedback_receipts + 1

    def _feedback_mark(self) -> Any:
        """It changes as soon as feedback has been taken in, so it tells whether a call that raised had."""
        return self._feedback_receipts

    def _absorb(self, decision: Decision, losses: Floats) -> None:
        x = decision.context
        x = x.toarray() if type(x) is SparseRow and not self.accepts_sparse else x
        self.learn(x, decision.indices, decision.probabilities, losses)

    def _why_not_fit(self) -> str | None:
        return None

    def _fit(self, rounds: Rounds) -> None:
        for decision, losses in rounds.decisions(self.actions):
            self._absorb(decision, losses)

    def _note_fit(self, fingerprint: Fingerprint) -> None:
        vars(self)["_fitted_logs"] = (*self._fitted_logs, fingerprint)[-_MOST_FITTED_LOGS:]

    def _fitted_fingerprints(self) -> tuple[Fingerprint, ...]:
        """Of the logs that its decisions have learned from."""
        return self._fitted_logs

    def _mean_losses(self, context: Any) -> Floats:
        raise TypeError(f"{type(self).__name__} has no model of the rewards")

    def _settings_for(self, actions: ActionSet, arm_features: Any) -> dict[str, Any]:
        """The settings that change with the arms."""
        if arm_features is not None:
            raise ValueError("new arms take arm_features only if the learner was built with arm_features")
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
            if self._fitted_logs:
                state["@fitted_logs"] = list(self._fitted_logs)
            return copy.deepcopy(state, {id(self.actions): self.actions})  # Action sets never change.

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())
        forks.watch(self)
        vars(self)["_fitted_logs"] = tuple(vars(self).pop("@fitted_logs", ()))
        if not all(type(one) is Fingerprint for one in self._fitted_logs):
            raise ValueError("fitted_logs must list fingerprints")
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
