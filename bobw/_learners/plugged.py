"""The base of a user's own compiled learner."""

import dataclasses
from typing import Any

import numpy as np

from bobw._actions.base import ActionSet
from bobw._actions.space import new_projection
from bobw._formats.inputs import FeatureNames
from bobw._formats.rounds import Rounds
from bobw._kernels.foreign import is_compilable
from bobw._policies.base import Policy
from bobw._policies.plugged import new_plugged, state_of
from bobw._regularizers import RegularizerLike, resolve
from bobw._runtime.compiled import CompiledLearner
from bobw._runtime.inventory import Inventory
from bobw._runtime.learner import Range, Seed, range_argument

_DTYPES = {np.dtype(code) for code in "?bhiqBHIQfd"}


class NumbaLearner(CompiledLearner):
    """The base of your own learner in Numba, which then runs in the same compiled loops as ours.

    A subclass has two static `numba.njit` functions. One is `policy_compiled(state, x, actions)`, which
    returns all K inclusion probabilities, or else `choose_compiled(state, x, actions)`, which returns the
    indices of an action. The other is `learn_compiled(state, x, actions, arms, probabilities, losses)`, and
    only it may change what has been learned.

    In them, `actions` has `project(costs)`, `sample(marginals)`, `best(costs)`, `random()`, `normal()`,
    `available`, `K` and `m`. They are compiled once in each process, with bounds checks, and never cached.

    `x` is empty unless `dim` is given. `x`, `arms`, `probabilities` and `losses` are read-only. With
    `choose_compiled`, the probabilities are all 1. Wrong lengths, marginals and arms raise `ValueError`. An
    index out of bounds raises `IndexError`, unless the function has `boundscheck=False`.

    Args:
        actions: The action set, such as `MSet(K, m)`.
        dim: The number of features. `features` can stand in for it.
        state: A tuple of NumPy arrays, which hold all that is learned, and of numbers, which are constant.
            The learner keeps a copy as `state`.
        regularizer: That of `actions.project`, as for `FTRL`.
        features: The features' names, or a `Hashed`.
        seed: A whole number or a NumPy generator. Without one, every copy draws its own random numbers.
        loss_range: The bounds of a loss, by default (-1, 1).
        reward_range: The bounds of a reward, in place of `loss_range`.

    Example:
        >>> import bobw, numba, numpy as np
        >>> class Leader(bobw.NumbaLearner):
        ...     @staticmethod
        ...     @numba.njit
        ...     def choose_compiled(state, x, actions):
        ...         return actions.best(state[0])
        ...     @staticmethod
        ...     @numba.njit
        ...     def learn_compiled(state, x, actions, arms, probabilities, losses):
        ...         for i in range(len(arms)):
        ...             state[0][arms[i]] += losses[i]
        >>> learner = Leader(bobw.MSet(2, 1), state=(np.array([0.0, 0.5]),))
        >>> learner.update(learner.select(), [1.0])
        >>> learner.select().arms.tolist()
        [1]

    Source:
        No paper; it is this project's own.
    """

    _settings = ("state", "regularizer")
    _predicts = False

    def __init__(
        self,
        actions: ActionSet,
        dim: int | None = 0,
        *,
        state: tuple[Any, ...],
        regularizer: RegularizerLike = "tsallis",
        features: FeatureNames = None,
        seed: Seed = None,
        loss_range: Range = None,
        reward_range: Range = None,
    ) -> None:
        super().__init__(
            actions, dim, features=features, seed=seed, loss_range=loss_range, reward_range=reward_range
        )
        if self.accepts_sparse:
            raise TypeError("a NumbaLearner gets every context as an array, so it cannot set accepts_sparse")
        self.state, self.regularizer = _read_state(state), resolve(regularizer)
        self._start()

    def grown_state(self, K: int) -> tuple[Any, ...]:
        """Optional hook, for `add_arms`: the state for K arms, more than `self.K`."""
        raise TypeError(f"{type(self).__name__} cannot add arms: it does not define grown_state(K)")

    @property
    def _reports(self) -> Any:  # type: ignore[override]
        return "probabilities" if getattr(type(self), "policy_compiled", None) else "nothing"

    def _why_no_rules(self) -> str | None:
        return "its compiled hooks are told of neither"

    def _build(self, inventory: Inventory) -> Policy:
        projection = new_projection(self.actions._projector(self.regularizer, "auto"))
        return new_plugged(_hooks_of(type(self)), self.state, self.actions, projection)

    def _constructed(self, settings: dict[str, Any]) -> Any:
        """The functions belong to the subclass, but the arguments of its constructor are unknown."""
        twin = object.__new__(type(self))
        own = {name: settings[name] for name in ("actions", "dim", "features", *self._settings)}
        ranges = range_argument(settings["loss_range"], settings["reward_range"])
        NumbaLearner.__init__(twin, **own, **ranges, seed=0)
        return twin

    def _after_restore(self) -> None:
        vars(self)["state"] = state_of(self._steps)

    def _change_arms(self, actions: ActionSet, arm_features: Any = None) -> None:
        try:
            if actions.K > self.K:
                vars(self)["state"] = _read_state(self.grown_state(actions.K))
            super()._change_arms(actions, arm_features)
        finally:
            self._after_restore()

    def _fit_by_steps(self, rounds: Rounds) -> None:
        """The user's code gets the probabilities that a `Learner` would, and weighs the losses itself."""
        weights = 1.0 / np.maximum(rounds.chances(), 1e-300)
        super()._fit_by_steps(dataclasses.replace(rounds, probabilities=None, weights=weights))


def _hooks_of(cls: type) -> dict[str, Any]:
    names = ("policy_compiled", "choose_compiled", "learn_compiled")
    hooks = {name: getattr(cls, name) for name in names if getattr(cls, name, None) is not None}
    if len(hooks) != 2 or "learn_compiled" not in hooks:
        raise TypeError(
            f"{cls.__name__} must define learn_compiled, and either policy_compiled or choose_compiled"
        )
    for name, function in hooks.items():
        wanted = ["state", "x", "actions"] + ["arms", "probabilities", "losses"] * (name == "learn_compiled")
        if not is_compilable(function) or function.py_func.__code__.co_argcount != len(wanted):
            raise TypeError(
                f"{cls.__name__}.{name} must be a static numba.njit function of ({', '.join(wanted)})"
            )
    return hooks


def _read_state(state: Any) -> tuple[Any, ...]:
    if type(state) is not tuple:
        raise TypeError(f"state must be a plain tuple of arrays and numbers, not a {type(state).__name__}")
    items = []
    for place, given in enumerate(state):
        item = given.item() if isinstance(given, np.generic) else given
        if isinstance(item, np.ndarray) and item.ndim and item.dtype.newbyteorder("=") in _DTYPES:
            item = np.array(item, item.dtype.newbyteorder("="), order="C")
        elif type(item) not in (float, bool) and not (type(item) is int and abs(item) < 2**63):
            raise TypeError(f"state[{place}] must be a real number or a NumPy array of them, not {given!r}")
        items.append(item)
    return tuple(items)
