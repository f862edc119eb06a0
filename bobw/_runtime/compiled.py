"""Learners whose policy is compiled."""

import contextlib
import copy
from typing import Any, ClassVar

import numpy as np

from bobw._actions.base import ActionSet, Origin
from bobw._actions.rounds import Round, new_round
from bobw._actions.space import hull_of
from bobw._formats import schema
from bobw._formats.candidates import Offer
from bobw._formats.decision import Decision, frozen
from bobw._formats.ids import keys_of
from bobw._formats.interval import Interval
from bobw._formats.packing import Packing
from bobw._formats.rounds import Rounds
from bobw._formats.schema import Schema, nested
from bobw._kernels.arrays import Floats, Indices
from bobw._kernels.random import new_stream, read_stream
from bobw._policies.base import Policy, Randomised
from bobw._policies.saved_filter import fit_vocabularies
from bobw._runtime import inspection, loops, surveys
from bobw._runtime.arrivals import Arrivals
from bobw._runtime.direct import DirectLearner
from bobw._runtime.directory import Names
from bobw._runtime.engine import Engine
from bobw._runtime.inventory import Inventory, new_inventory
from bobw._runtime.learner import COMMON_SETTINGS, Learner, Seed
from bobw._runtime.summary import Summary
from bobw._system.signals import Uninterrupted


class CompiledLearner(DirectLearner):
    """A subclass checks its settings and keeps them as attributes, then calls `_start`."""

    _transient: ClassVar[tuple[str, ...]] = (
        *DirectLearner._transient,
        "_engine",
        "_direct",
        "_later",
        "_arrivals",
    )
    _schema: Schema = {}  # noqa: RUF012
    _takes_candidates: Any = False
    _guards = False
    """Whether the policy is a `Guard`, whose decisions carry what its update needs."""
    _predicts = True
    """Whether the policy's `mean_loss` means anything."""
    _follows_change = False
    """Whether the policy reads the order of feedback as time, so that early clicks would mislead it."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        for name in (*self._transient, "_candidate_columns"):  # Calling the constructor again resets it.
            vars(self).pop(name, None)
        self._later = {}
        super().__init__(*arguments, **settings)

    def _build(self, inventory: Inventory) -> Policy:
        """A new policy, that has learned nothing."""
        raise NotImplementedError

    def _new_inventory(self, names: Names) -> Inventory:
        return new_inventory(names, 0 if self.accepts_sparse else self.dim, self._feature_count, None, None)

    def _after_arms_change(self, arrived: Indices) -> None:
        """Adjust the state after arms were retired, or these were added or returned."""

    def _after_restore(self) -> None:
        """Derive what the schema leaves out, after a new policy was given a state."""

    def _consult(self, context: Any, offer: Offer | None, wanted: int) -> None:
        """Give the policy what it needs from Python for this request."""

    def _shared_weights(self) -> dict[str, float]:
        return {}

    @property
    def _steps(self) -> Any:
        return self._engine.steps

    def _require_context(self) -> None:
        if not self.dim:
            raise ValueError(f"{type(self).__name__} needs contexts (dim >= 1); without them, use FTRL")

    def _all_compiled(self) -> bool:
        """Whether the policy does all that `select`, `update` and `marginals` do."""
        return not self._overridden_hooks - {"grow"} and not self._consults()

    def _start(self) -> None:
        self._arrivals = Arrivals() if self._follows_change else None
        engine = self._new_engine()
        self._seed_streams(engine.round)
        self._engine = engine

    def _new_engine(self) -> Engine:
        actions, before = self.actions, vars(self).get("_engine")
        names = (
            before.inventory.names if before and actions._is_open else Names(actions._rows, actions._is_open)
        )
        inventory = self._new_inventory(names)
        orders = len(inventory.positions.weights) > 0
        round = new_round(actions, self.dim, self.accepts_sparse, inventory.width, orders)
        by_place, ranges = (
            actions._takes_offers and self._takes_candidates,
            (self.loss_range, self.reward_range),
        )
        engine = Engine(actions, self._build(inventory), inventory, round, by_place, ranges)
        engine.packing = self._packing(self._decision_origin(self.features), engine)
        return engine

    def _packing(self, origin: Origin, engine: Engine) -> Packing:
        round = engine.round
        return Packing(
            origin, engine.m, len(round.x), self._reports, self._guards, self._predicts, round.orders
        )

    def _adopt(self, engine: Engine, kept: Schema | None = None) -> None:
        before, same_arms = self._engine, engine.actions is self._engine.actions
        own = engine.inventory._schema() if self._owns(engine.inventory) else {}
        if own and self.actions._is_open and engine.inventory.names is not before.inventory.names:
            engine.inventory.names.restore(before.inventory.names.export())
        fields = nested("steps", self._schema if kept is None else kept)
        fit_vocabularies(before, engine, fields)
        schema.carry_over(before, engine, own | fields)
        for name in ("stream", "update_stream"):
            getattr(engine.round, name)[:] = getattr(before.round, name)
        engine.round.updates = before.round.updates
        if same_arms:
            self.actions._warm_up(hull_of(engine.space), self.actions._warm_start(hull_of(before.space)))
        self._engine = engine
        self._after_restore()
        self._forget_calls()

    def _owns(self, inventory: Inventory) -> bool:
        return True

    def _name_features(self, features: Any) -> None:
        if features is not self.features:
            super()._name_features(features)
            self._engine.packing = self._packing(self._decision_origin(features), self._engine)

    def _reseed(self, seed: Seed, name: str = "seed") -> None:
        super()._reseed(seed, name)
        if "_engine" in vars(self):
            self._seed_streams(self._engine.round)

    def _seed_streams(self, round: Round) -> None:
        round.stream[:], round.update_stream[:] = new_stream(self.rng), new_stream(self.rng)

    def _decide_by_steps(self, context: Any, offer: Offer | None, origin: Origin) -> Decision:
        self._consult(context, offer, loops.ACTION)
        engine = self._engine
        if origin is not engine.packing.origin and origin != engine.packing.origin:
            engine.packing = self._packing(origin, engine)  # The first context to bring names.
        rest = engine.rest_of(context, offer)
        decision = engine.select(engine.dense_part(context), self._feedback_count(), rest, offer)
        assert decision is not None
        if engine.is_sparse:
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
        is_late = arrivals.wants(decision)
        with Uninterrupted() if is_late or self._direct is None else contextlib.nullcontext():
            if is_late:
                for due, its_losses in arrivals.admit(decision, losses):
                    super()._receive(due, its_losses, partial or due is not decision)
            else:
                super()._receive(decision, losses, partial)
                arrivals.count += 1

    def _to_store(self) -> "CompiledLearner":
        """Feedback that is held back has users' requests in it, so a file gets a copy that has learned it."""
        with self._lock:
            if not (self._arrivals and self._arrivals.held()):
                return self
            twin: Any = copy.deepcopy(self)
        twin._catch_up()
        for decision, losses in twin._arrivals.release():
            super(CompiledLearner, twin)._receive(decision, losses, partial=True)
        return twin

    def _feedback_mark(self) -> Any:
        return super()._feedback_mark(), self._engine.round.updates, self._feedback_count()

    def _absorb_by_steps(self, decision: Decision, losses: Floats) -> None:
        self._engine.update(decision, self._offer_of(decision), losses)

    def _fit_by_steps(self, rounds: Rounds) -> None:
        self._engine.fit(rounds)

    def _fit_slots(self, weights: Floats, clicks: float) -> None:
        self._engine.inventory.positions._take(weights, clicks)

    def _ask(self, wanted: int, context: Any, offer: Offer | None) -> Floats:
        self._consult(context, offer, wanted)
        return surveys.ask(self._engine, wanted, context, offer)

    def _mean_losses(self, context: Any, offer: Offer | None = None) -> Floats:
        return self._ask(loops.MEANS, context, offer) if self._predicts else super()._mean_losses(context)

    def _knows_marginals(self) -> bool:
        return isinstance(self._steps, Randomised)

    def _marginals_by_steps(self, context: Any, offer: Offer | None) -> Floats:
        if not self._knows_marginals():
            return Learner.policy(self, context, self.actions)
        return self._ask(loops.MARGINALS, context, offer)

    def _slot_weights(self, n: int) -> Floats:
        positions = self._engine.inventory.positions
        return positions._of_slots(n) if self._engine.round.orders else super()._slot_weights(n)

    def diagnostics(self) -> dict[str, float]:
        with self._lock:
            self._catch_up()
            return inspection.diagnose(self)

    def lift(self) -> Interval:
        with self._lock:
            if not self._guards:
                return super().lift()
            if not self._engine.by_place:
                raise TypeError(f"{self!r} does not take candidates in their order, so it has no lift")
            return Interval(*self._steps._lift())

    def summary(self, x: Any = None) -> Summary:
        with self._lock:
            self._catch_up()
            return inspection.summarise(self, x)

    def _describe_items(self, ids: list[Any], features: Floats) -> None:
        engine, keys = self._engine, keys_of(ids)
        engine.inventory.names.note(keys.tolist(), ids)
        table, rows = engine.inventory.features, engine.enlist(keys)
        if len(table):
            before, table[rows, 1:] = table[rows], features
            self._follow_features(rows, before)

    def _follow_features(self, rows: Indices, before: Floats) -> None:
        """These rows of the inventory had other features before."""

    def _forget_arms(self, keys: Indices) -> None:
        if not self._takes_candidates:
            return super()._forget_arms(keys)
        self._engine.forget(keys)
        for decision, losses in self._arrivals.held() if self._arrivals else ():
            arms = keys_of(list(decision.arms)) if self.actions._is_open else decision.indices
            losses[np.isin(arms, keys)] = np.nan

    def _change_arms(self, actions: ActionSet, arm_features: Any = None) -> None:
        before = np.pad(self.actions.available, (0, actions.K - self.K))
        self._rebuild(actions, self._settings_for(actions, arm_features))
        self._after_arms_change(np.flatnonzero(actions.available & ~before))

    def _rebuild(self, actions: ActionSet, changes: dict[str, Any]) -> None:
        changed, later = object.__new__(type(self)), self._later | changes
        vars(changed).update(vars(self), actions=actions, K=actions.K, _later=later)
        engine = changed._new_engine()
        if actions.K > self.K and "grow" in self._overridden_hooks:
            self.grow(actions.K)
        kept = self._schema
        vars(self).update(actions=actions, K=actions.K, _later=later)
        self._adopt(engine, kept)

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            state, engine = super().__getstate__(), self._engine
            settings = {
                name: state.pop(name) for name in self._settings if name not in self._later
            } | self._later
            owns = self._owns(inventory := engine.inventory)
            if owns and self.actions._is_open:
                state["@catalogue"] = inventory.names.export()
            return state | {
                "@settings": settings,
                "@state": schema.export(engine, nested("steps", self._schema)),
                "@usage": schema.export(engine, inventory._schema()) if owns else None,
                "@stream": engine.round.stream.tolist(),
                "@update_stream": engine.round.update_stream.tolist(),
                "@warm_start": self.actions._warm_start(hull_of(engine.space)),
                "@arrivals": self._arrivals and self._arrivals.export(),
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        settings, learned, usage, warm_start = map(
            state.pop, ("@settings", "@state", "@usage", "@warm_start")
        )
        common = {name: state.pop(name) for name in COMMON_SETTINGS}
        vars(self)["_candidate_columns"] = state.get("@candidate_features", 0)
        twin = self._constructed(common | settings)
        del vars(self)["_candidate_columns"]
        engine = twin._engine
        schema.require_keys("its settings", settings, twin._settings)
        if twin.actions._is_open and twin._owns(engine.inventory):
            engine.inventory.names.restore(state.pop("@catalogue"))
        state.pop("@catalogue", None)
        schema.restore(engine, nested("steps", twin._schema), learned)
        if usage is not None and twin._owns(engine.inventory):  # Earlier formats have none.
            schema.restore(engine, engine.inventory._schema(), usage)
        twin._after_restore()
        twin.actions._warm_up(hull_of(engine.space), warm_start)
        engine.round.stream[:] = read_stream(state.pop("@stream"))
        engine.round.update_stream[:] = read_stream(state.pop("@update_stream"))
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
