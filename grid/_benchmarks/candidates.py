"""A round from Python with candidates, and what a large catalogue costs."""

import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import bobw
from bobw.environments import Linear, Retrieval
from grid._benchmarks import numpy_loops
from grid._benchmarks.timing import Ratio, Timed, race, show
from grid._cells.vowpal import Adf
from grid._errors import UserError

_CANDIDATES, _M, _DIM, _LIVE = 200, 5, 13, 1000


def run(quick: bool) -> None:
    T, many = (20, 3000) if quick else (2000, 1_000_000)
    with threadpool_limits(1):
        show(f"A round of {_CANDIDATES} candidates with 3 features, m = {_M}, d = {_DIM}", _rounds(T, many))
        show("ContextualFTRL in a service, K = 20, m = 3, d = 5", _service(T, many // 10))


def _requests(T: int) -> tuple[Any, ...]:
    """Contexts, candidates, their features and their losses."""
    rng = np.random.default_rng(0)
    blocks = list(Retrieval(_LIVE, _CANDIDATES).blocks(bobw.Catalogue(_M), T, rng))
    names = "candidates", "candidate_features", "losses"
    return rng.normal(size=(T, _DIM)), *(
        np.concatenate([getattr(one, name) for one in blocks]) for name in names
    )


def _having_seen(items: int) -> bobw.Learner:
    learner = bobw.ContextualFTRL(
        bobw.Catalogue(_M, items), _DIM, candidate_features=3, loss_range=(-1, 0), seed=0
    )
    rng, shape = np.random.default_rng(1), (items // _M, _M)
    shown: dict[str, Any] = {
        "contexts": rng.normal(size=(shape[0], _DIM)),
        "candidate_features": rng.normal(size=(*shape, 3)),
    }
    return learner.fit(
        bobw.Log(np.arange(items).reshape(shape), losses=0.0 - (rng.random(shape) < 0.1), **shown)
    )


def _serve(learner: bobw.Learner, *requests: Any) -> float:
    start = time.perf_counter()
    for x, ids, features, losses in zip(*requests, strict=True):
        decision = learner.select(x, candidates=ids, candidate_features=features)
        learner.update(decision, losses[decision.indices])
    return (time.perf_counter() - start) / len(requests[0])


def _per_round(T: int, function: Any, *arguments: Any) -> Timed:
    def timed() -> float:
        start = time.perf_counter()
        function(*arguments)
        return (time.perf_counter() - start) / T

    return timed


def _rounds(T: int, many: int) -> Iterator[Ratio]:
    xs, ids, features, losses = _requests(T)
    try:
        adf = Adf("", 0.5, 10.0, 22, 0, 0.5)
    except ImportError as error:
        raise UserError(str(error)) from None
    examples = [Adf.example(*request) for request in zip(xs[: T // 10], ids, features, strict=False)]

    def vowpal_wabbit() -> None:
        for example, row in zip(examples, losses, strict=False):
            places = adf.predict(example, _M)
            adf.learn(example[0], [example[1 + i] for i in places], row[places].tolist())

    small, large, rng = _having_seen(_LIVE), _having_seen(many), np.random.default_rng(2)
    texts = [[f"item-{k}" for k in row] for row in ids.tolist()]
    scattered = np.array([rng.choice(many, _CANDIDATES, replace=False) for _ in range(T)])
    joined = np.concatenate([features, np.broadcast_to(xs[:, None], (T, _CANDIDATES, _DIM))], axis=2)
    ours, by_text, some, everywhere, plain, with_context, theirs = race(
        partial(_serve, small, xs, ids, features, losses),
        partial(_serve, _having_seen(_LIVE), xs, texts, features, losses),
        partial(_serve, large, xs, rng.choice(many, _LIVE, replace=False)[ids], features, losses),
        partial(_serve, large, xs, scattered, features, losses),
        _per_round(T, numpy_loops.shared_linucb, features, losses, _M),
        _per_round(T, numpy_loops.shared_linucb, joined, losses, _M),
        _per_round(len(examples), vowpal_wabbit),
    )
    yield Ratio("ContextualFTRL vs NumPy LinUCB on the context and the features", (ours, with_context))
    yield Ratio("ContextualFTRL vs NumPy LinUCB on the features alone", (ours, plain))
    yield Ratio("ContextualFTRL vs Vowpal Wabbit on ready-made text", (ours, theirs))
    yield Ratio("ids as text vs as numbers", (by_text, ours))
    yield Ratio(f"{many:,} known items vs {_LIVE:,}, with candidates from {_LIVE:,} of them", (some, ours))
    yield Ratio(f"{many:,} known items vs {_LIVE:,}, with candidates from all", (everywhere, ours))


def _service(T: int, capacity: int) -> Iterator[Ratio]:
    arms, names = [f"item-{k}" for k in range(20)], list("abcde")
    block = next(Linear(20, 5).blocks(bobw.MSet(20, 3), T, np.random.default_rng(0)))
    learner = bobw.ContextualFTRL(bobw.MSet(arms, 3), features=names, seed=0)
    users = [dict(zip(names, x, strict=True)) for x in block.contexts.tolist()]

    def recipe() -> None:
        for user, row in zip(users, block.losses.tolist(), strict=True):
            decision = bobw.Decision.from_json(learner.select(user, available=arms[:15]).to_json())
            learner.update(
                decision, {arm: row[k] for arm, k in zip(decision.arms, decision.indices, strict=True)}
            )

    ours, plain = race(
        *(
            _per_round(len(users), *one)
            for one in ([recipe], [numpy_loops.linucb, block.contexts, block.losses, 3])
        )
    )
    yield Ratio("a round with dicts, named arms, available= and JSON vs NumPy LinUCB", (ours, plain))
    joiner = bobw.Joiner(learner, 1e9, capacity=capacity)
    for request, decision in enumerate(learner.select_many(np.resize(block.contexts, (2 * capacity, 5)))):
        joiner.add(request, decision, time=request)
        joiner.reward(request, decision.arms[0], time=request)
    with tempfile.TemporaryDirectory() as folder:
        (saving,) = race(_per_round(1, joiner.save, Path(folder, "joiner")), repeats=3)
    yield Ratio(f"saving a Joiner that holds {capacity:,} decisions vs one such round", (saving, ours))
