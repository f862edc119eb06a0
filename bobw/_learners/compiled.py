"""Learners whose steps are compiled. `select`, `update` and `simulate` all call the same steps."""

import functools
import inspect
from typing import Any, ClassVar, Protocol

import numpy as np

from bobw import _checks
from bobw._actions.base import ActionSet, Origin, Space
from bobw._actions.rounds import Round, new_round
from bobw._formats import schema
from bobw._formats.decision import Decision, frozen
from bobw._formats.hashed import Hashed
from bobw._formats.packing import Packing
from bobw._formats.rounds import Rounds
from bobw._formats.schema import Schema
from bobw._formats.sparse import SparseRow, as_row
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.compile import entry
from bobw._kernels.random import new_stream, read_stream
from bobw._kernels.sparse import hold
from bobw._learners.arrivals import Arrivals
from bobw._learners.base import COMMON_SETTINGS, Learner, Seed, range_argument
from bobw._learners.calls import NOTHING, Calls
from bobw._learners.direct import DirectLearner
from bobw._learners.overrides import CALLS, HOOKS
from bobw._learners.replay import replay
from bobw._regularizers.base import Separable
from bobw._system.signals import Uninterrupted

_ADJUSTABLE = (
    *("alpha", "budget", "exploration", "features", "guard_budget"),
    *("half_life", "horizon", "optimistic", "projector", "rate"),
)
"""The settings that can be assigned, because what has been learned means the same under any value."""


class Steps(Protocol):
    """The struct that holds a learner's state and algorithm. One that knows its probabilities also has the
    `policy` and `marginals` of `Randomised`."""

    def select(self, space: Space, round: Round) -> None:
        """Write an action for `round.x`, and its probabilities if they are known."""

    def update(self, space: Space, round: Round) -> None:
        """Learn from a round that has its losses."""

    def predict(self, x: Any) -> None:
        """Prepare `mean_loss` for this context, as `select` does too."""

    def mean_loss(self, k: int) -> float: ...


class LaterSetting:
    """A setting that a released class did not have, so that a user's subclass may be using its name.

    Its value is kept in the learner's `_later`, and a subclass's own attribute hides it.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, learner: Any, owner: type | None = None) -> Any:
        return self if learner is None else learner._later.get(self.name)


class CompiledLearner(DirectLearner):
    """A subclass checks its settings and keeps them as attributes, then calls `_start`.

    The constructor is the only way to a set of steps: loading a file and assigning a setting both go through
    it. So compiled code never meets a setting that was not checked, or arrays of another size.
    """

    _transient: ClassVar[tuple[str, ...]] = (
        *DirectLearner._transient,
        *("_steps", "_space", "_round", "_calls", "_direct", "_later", "_arrivals"),
    )
    _settings: tuple[str, ...] = ()
    """The constructor's own arguments, which are saved under these names."""
    _schema: Schema = {}  # noqa: RUF012
    _steps: Any
    _guards = False
    """Whether the steps are a `Guard`, whose decisions carry what its update needs."""
    _predicts = True
    """Whether the steps' `mean_loss` means anything."""
    _follows_change = False
    """Whether the steps read the order of feedback as time, so that early clicks would mislead them."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        for name in self._transient:  # A learner may be reset by calling its constructor again.
            vars(self).pop(name, None)
        self._later: dict[str, Any] = {}
        super().__init__(*arguments, **settings)

    def _build(self) -> Any:
        """New steps, that have learned nothing."""
        raise NotImplementedError

    def _after_arms_change(self, arrived: Indices) -> None:
        """Adjust the state after arms were retired, or these were added or returned."""

    def _after_restore(self) -> None:
        """Derive what the schema leaves out, after new steps were given a state."""

    def _setting(self, name: str) -> Any:
        return self._later[name] if name in self._later else getattr(self, name)

    def _require_context(self) -> None:
        if not self.dim:
            raise ValueError(f"{type(self).__name__} needs contexts (dim >= 1); without them, use FTRL")

    def _all_compiled(self) -> bool:
        """Whether the steps do all that `select`, `update` and `marginals` do."""
        return not self._overridden_hooks - {"grow"}

    def _adopt(self, steps: Any) -> None:
        """Go on with new steps, and all that the present ones have learned."""
        schema.carry_over(self._steps, steps, self._schema)
        self._steps = steps
        self._after_restore()
        self._forget_calls()

    def _name_features(self, features: Any) -> None:
        if features is not self.features:
            super()._name_features(features)
            self._forget_calls()

    def _forget_calls(self) -> None:
        for stale in ("_calls", "_direct", "_overridden_hooks"):
            vars(self).pop(stale, None)

    def _start(self) -> None:
        self._round = new_round(self.actions.m, self.dim, self.accepts_sparse)
        self._seed_streams()
        self._arrivals = Arrivals() if self._follows_change else None
        self._space, self._steps = self.actions._space(), self._build()

    @functools.cached_property
    def _calls(self) -> Calls:  # type: ignore[override]
        return self._new_calls(self._decision_origin(self.features))

    def _new_calls(self, origin: Origin) -> Calls:
        packing = Packing(
            origin, self.actions.m, len(self._round.dense_x), self._reports, self._guards, self._predicts
        )
        return Calls(self, packing)

    def _reseed(self, seed: Seed, name: str = "seed") -> None:
        super()._reseed(seed, name)
        if "_round" in vars(self):
            self._seed_streams()

    def _seed_streams(self) -> None:
        self._round.stream[:], self._round.update_stream[:] = new_stream(self.rng), new_stream(self.rng)

    def _give_context(self, context: Any) -> None:
        x = self._round.x
        if type(x) is np.ndarray:
            x[:] = context
        else:
            row = as_row(context)
            hold(x, row.indices, row.data)

    def _dense_part(self, context: Any) -> Floats:
        """What a decision's row holds of the context. A sparse one goes to the round instead."""
        if len(self._round.dense_x):
            return context.toarray() if type(context) is SparseRow else context
        if context is not None:
            self._give_context(context)
        return NOTHING

    def _decide_by_steps(self, context: Any, actions: ActionSet, origin: Origin) -> Decision:
        # The origin differs for the first context that brings names.
        calls = self._calls if self._calls.packing.origin == origin else self._new_calls(origin)
        restricted, x = actions is not self.actions, self._dense_part(context)
        decision = calls.select(x.view(NOTHING.dtype), actions._space() if restricted else self._space)
        assert decision is not None
        if restricted:
            vars(decision)["_available"] = actions._allowed
        if self.accepts_sparse:
            vars(decision)["context"] = frozen(context)
        return decision

    def _check_decision(self, decision: Decision) -> None:
        super()._check_decision(decision)
        if "learn" not in self._overridden_hooks:
            self._require_chances(decision)

    def _receive(self, decision: Decision, losses: Floats, partial: bool) -> None:
        arrivals = self._arrivals
        if arrivals is None:
            return super()._receive(decision, losses, partial)
        with Uninterrupted():
            if arrivals.wants(decision):
                for due, its_losses in arrivals.admit(decision, losses):
                    super()._receive(due, its_losses, partial or due is not decision)
            else:
                super()._receive(decision, losses, partial)
                arrivals.count += 1

    def _feedback_mark(self) -> Any:
        return super()._feedback_mark(), self._round.updates, self._arrivals and self._arrivals.count

    def _absorb_by_steps(self, decision: Decision, losses: Floats) -> None:
        self._calls.update(decision, self._dense_part(decision.context), losses)

    def _fit_by_steps(self, rounds: Rounds) -> None:
        replay(self, self._steps, rounds)

    def _mean_losses(self, context: Any) -> Floats:
        if not self._predicts:
            return super()._mean_losses(context)
        if context is not None:
            self._give_context(context)
        arguments = self._steps, self._round.x, np.empty(self.K)
        entry(_mean_losses, *arguments)(*arguments)
        return arguments[-1]

    def policy(self, x: Floats | None, actions: ActionSet) -> Floats:
        if self._reports != "probabilities":
            return super().policy(x, actions)
        with self._lock:
            self._check_restriction(actions)
            own, context, space = self.actions, self._read_context(x, self.features)[0], actions._space()
            if actions is own:
                own._warm_up(space, own._warm_start(self._space))
            if context is not None:
                self._give_context(context)
            arguments = self._steps, space, self._round.x
            gamma = entry(_policy, *arguments)(*arguments)
            return np.minimum((1.0 - gamma) * self._steps.marginals + gamma * space.coverage, 1.0)

    def _change_arms(self, actions: ActionSet, arm_features: Any = None) -> None:
        changed, before = object.__new__(type(self)), np.pad(self.actions.available, (0, actions.K - self.K))
        later = self._later | self._settings_for(actions, arm_features)
        vars(changed).update(vars(self), actions=actions, K=actions.K, _later=later)
        steps, space = changed._build(), actions._space()
        if actions.K > self.K and "grow" in self._overridden_hooks:
            self.grow(actions.K)
        self._adopt(steps)
        vars(self).update(actions=actions, K=actions.K, _space=space, _later=later)
        self._forget_calls()
        self._after_arms_change(np.flatnonzero(actions.available & ~before))

    def __setattr__(self, name: str, value: Any) -> None:
        if "_steps" not in vars(self) or name.startswith("_"):
            super().__setattr__(name, value)
        elif name in self._later and type(self) is not _checks.built_in_base(type(self)):
            vars(self)[name] = value
        elif name == "rng":
            with self._lock:
                self._reseed(value, "rng")
        elif name in (*COMMON_SETTINGS, *self._settings):
            with self._lock, Uninterrupted():
                self._assign(name, value)
        elif (
            type(self) is _checks.built_in_base(type(self))
            and name in inspect.signature(type(self)).parameters
        ):
            raise _checks.unchangeable(self, name)
        else:
            super().__setattr__(name, value)
            if name in (*HOOKS, *CALLS):
                self._forget_calls()

    def __delattr__(self, name: str) -> None:
        if name in (*COMMON_SETTINGS, *self._settings, "rng"):
            raise _checks.unchangeable(self, name)
        super().__delattr__(name)
        self._forget_calls()

    def _assign(self, name: str, value: Any) -> None:
        """Let a setting take effect, or refuse it. Any setting can be given the value that it has."""
        if _same(value, self._setting(name)):
            return
        if name in COMMON_SETTINGS and not (name == "features" and self.dim and not _hashes(self, value)):
            raise _checks.unchangeable(self, name)
        settings = {key: self._setting(key) for key in (*COMMON_SETTINGS, *self._settings)}
        twin = self._constructed(settings | {name: value})
        if name in _ADJUSTABLE:
            self._adopt(twin._steps)
            (self._later if name in self._later else vars(self))[name] = twin._setting(name)
        elif not _same(twin._setting(name), self._setting(name)):
            raise _checks.unchangeable(self, name)

    def _constructed(self, settings: dict[str, Any]) -> "CompiledLearner":
        """A new learner of the built-in class that this one is, or derives from."""
        arguments = {name: value for name, value in settings.items() if name != "K"}
        arguments |= range_argument(arguments.pop("loss_range"), arguments.pop("reward_range"))
        if not settings["dim"] and not settings["features"]:
            del arguments["dim"], arguments["features"]
        return _checks.built_in_base(type(self))(**arguments, seed=0)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            state = super().__getstate__()
            settings = {
                name: state.pop(name) for name in self._settings if name not in self._later
            } | self._later
            return state | {
                "@settings": settings,
                "@state": schema.export(self._steps, self._schema),
                "@stream": self._round.stream.tolist(),
                "@update_stream": self._round.update_stream.tolist(),
                "@warm_start": self.actions._warm_start(self._space),
                "@arrivals": self._arrivals and self._arrivals.export(),
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        settings, learned, stream, warm_start = map(
            state.pop, ("@settings", "@state", "@stream", "@warm_start")
        )
        common = {name: state.pop(name) for name in COMMON_SETTINGS}
        twin = self._constructed(common | settings)
        schema.require_keys("its settings", settings, twin._settings)
        schema.restore(twin._steps, twin._schema, learned)
        twin._after_restore()
        twin.actions._warm_up(twin._space, warm_start)
        twin._round.stream[:] = read_stream(stream)
        twin._round.update_stream[:] = read_stream(state.pop("@update_stream"))
        if (arrivals := state.pop("@arrivals")) is not None and twin._arrivals is not None:
            twin._arrivals.restore(arrivals)
            twin._first_K = 1
            for decision, losses in twin._arrivals.held():
                twin._read_feedback(decision, losses, None, partial=True)
        if common["K"] != twin.K or not isinstance(state["rng"], np.random.Generator):
            raise ValueError("K or rng does not belong to this learner")
        for name in self._transient:
            vars(self).pop(name, None)
        del vars(twin)["_first_K"]
        twin._forget_calls()  # They are those of the built-in class.
        super().__setstate__(vars(twin) | state)


def _hashes(learner: Learner, features: Any) -> bool:
    """Names can replace names. Hashing gives the places another meaning."""
    return isinstance(learner.features, Hashed) or isinstance(features, Hashed)


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, Separable) and isinstance(b, Separable):
        a, b = a._describe(), b._describe()
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    return a is b or bool(np.array_equal(a, b))


def _mean_losses(steps: Steps, x: Any, out: Floats) -> None:
    steps.predict(x)
    for k in range(len(out)):
        out[k] = steps.mean_loss(k)


def _policy(steps: Any, space: Space, x: Any) -> float:
    return steps.policy(space, x)
