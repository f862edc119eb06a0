"""Checks that any learner should pass. Every built-in one does.

>>> import bobw
>>> bobw.conformance.check(lambda seed: bobw.FTRL(bobw.MSet(7, 2), seed=seed))
"""

import copy
import pickle
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bobw._formats.decision import Decision
from bobw._kernels.arrays import Floats
from bobw._runtime.learner import Learner
from bobw._runtime.loading import load

__all__ = ["CHECKS", "check"]

Factory = Callable[[int], Learner]
_ROUNDS = 60
_DRAWS = 1500
_SIGMAS = 5.5


def _require(condition: Any, fault: str) -> None:
    if not condition:
        raise AssertionError(fault)


def _context(learner: Learner, rng: np.random.Generator) -> Floats | None:
    return rng.uniform(-1, 1, learner.dim) / np.sqrt(learner.dim) if learner.dim else None


def _rounds(learner: Learner, first: int = 0, last: int = _ROUNDS) -> Iterator[Decision]:
    """Play in a world where later arms tend to lose more. It depends only on the round."""
    low, high = learner.loss_range
    for t in range(first, last):
        rng = np.random.default_rng(t)
        decision = learner.select(_context(learner, rng))
        yield decision
        shares = 0.6 * rng.random(learner.K) + np.linspace(0, 0.39, learner.K)
        learner.update(Decision.from_json(decision.to_json()), low + (high - low) * shares[decision.indices])


def _trained(make: Factory) -> Learner:
    learner = make(0)
    list(_rounds(learner))
    return learner


def valid_actions(make: Factory) -> None:
    """Every decision is an action, and holds only available arms."""
    learner, rng = make(0), np.random.default_rng(0)
    for decision in _rounds(learner):
        _require(decision.arms in learner.actions, f"{decision.arms} is not an action")
    for _ in range(10):
        available = rng.random(learner.K) < 0.5
        available[learner.actions.best(-rng.random(learner.K))] = True
        decision = learner.select(_context(learner, rng), available=available)
        allowed = learner.actions.restrict(available)
        _require(decision.arms in allowed, f"{decision.arms} is not an action of the available arms")


def honest_probabilities(make: Factory) -> None:
    """Stated probabilities are the frequencies of repeated selections, and agree with `marginals`. Those may
    change from one selection to the next, as they do under a guard whose advisor is random."""
    learner = _trained(make)
    x = _context(learner, np.random.default_rng(0))
    counts, stated, expected = np.zeros((3, learner.K))
    for _ in range(_DRAWS):
        try:
            marginals = learner.marginals(x)
        except TypeError:
            marginals = None
        if (decision := learner.select(x)).probabilities is None:
            _require(marginals is None, "the learner has marginals, but its decisions have no probabilities")
            return
        if marginals is not None:
            agree = np.allclose(marginals[decision.indices], decision.probabilities, rtol=1e-6, atol=1e-9)
            _require(agree, "a decision's probabilities differ from the marginals just before it")
            expected += marginals
        counts[decision.indices] += 1
        stated[decision.indices] += np.asarray(decision.probabilities)
    chances = stated / np.maximum(counts, 1) if marginals is None else expected / _DRAWS
    excess = np.abs(counts - _DRAWS * chances) - _SIGMAS * np.sqrt(_DRAWS * chances * (1 - chances).clip(0))
    k = excess.argmax()
    _require(
        excess[k] <= 5, f"arm {k} has probability {chances[k]:.3f} but frequency {counts[k] / _DRAWS:.3f}"
    )


def seeding(make: Factory) -> None:
    """The same seed gives the same decisions."""
    _require(list(_rounds(make(1))) == list(_rounds(make(1))), "two learners with one seed differ")


def save_and_load(make: Factory) -> None:
    """A learner that was saved, pickled or copied goes on exactly as the original does."""
    learner = _trained(make)
    oracle = getattr(learner.actions, "oracle", None)
    regressor = getattr(getattr(learner, "advisor", learner), "regressor", None)
    with tempfile.TemporaryDirectory() as folder:
        learner.save(Path(folder, "learner"))
        loaded = load(Path(folder, "learner"), oracle=oracle, regressor=regressor)
    twins = {"loaded": loaded, "copied": copy.deepcopy(learner)}
    if oracle is None and "<locals>" not in type(learner).__qualname__:  # Pickle cannot name those.
        twins["unpickled"] = pickle.loads(pickle.dumps(learner))
    expected = list(_rounds(learner, _ROUNDS, 2 * _ROUNDS))
    for name, twin in twins.items():
        _require(
            list(_rounds(twin, _ROUNDS, 2 * _ROUNDS)) == expected, f"the {name} learner went on differently"
        )


def bad_input(make: Factory) -> None:
    """Bad input raises `ValueError` or `TypeError`, and changes nothing."""
    learner, twin = _trained(make), _trained(make)
    x = _context(learner, np.random.default_rng(0))
    decision, _ = learner.select(x), twin.select(x)
    low, high = learner.loss_range
    good = [low] * len(decision.indices)
    mistakes: dict[str, Callable[[], Any]] = {
        "a loss of NaN": lambda: learner.update(decision, [*good[1:], np.nan]),
        "a loss out of range": lambda: learner.update(decision, [*good[1:], 2 * high - low]),
        "too many losses": lambda: learner.update(decision, [*good, low]),
        "both losses and rewards": lambda: learner.update(decision, good, rewards=good),
        "an unknown available arm": lambda: learner.select(x, available=[-(2**40)]),
    }
    if good:
        mistakes["too few losses"] = lambda: learner.update(decision, good[1:])
    if learner.dim:
        mistakes["a context of NaN"] = lambda: learner.select(np.full(learner.dim, np.nan))
        mistakes["a context that is too long"] = lambda: learner.select(np.zeros(learner.dim + 1))
    for name, mistake in mistakes.items():
        try:
            mistake()
        except (ValueError, TypeError):
            continue
        raise AssertionError(f"{name} was accepted")
    _require(list(_rounds(learner)) == list(_rounds(twin)), "a refused call changed the learner")


CHECKS: tuple[Callable[[Factory], None], ...] = (
    valid_actions,
    honest_probabilities,
    seeding,
    save_and_load,
    bad_input,
)


def check(make: Factory) -> None:
    """Run all `CHECKS` on the learners that `make(seed)` builds. `AssertionError` lists the failures.

    Args:
        make: A function from a seed to a new learner.

    Example:
        >>> import bobw
        >>> bobw.conformance.check(lambda seed: bobw.FTRL(bobw.MSet(5, 2), seed=seed))

    Source:
        No paper; it is this project's own.
    """
    failures = {}
    for one in CHECKS:
        try:
            one(make)
        except Exception as error:
            failures[one.__name__] = error
    if failures:
        lines = [f"{name}: {type(error).__name__}: {error}" for name, error in failures.items()]
        raise AssertionError("\n".join(lines)) from next(iter(failures.values()))
