"""The `search` kind of cell: a learner's regret in the worst world found, and in a stationary one."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

import bobw
from bobw.environments import Adversary, Gap, Linear
from grid._cells.columns import STATIONARY
from grid._cells.job import Datasets, Job, Part, Verdict, build_learner
from grid._cells.resumable import Resumable


@dataclass(frozen=True)
class Search(Job):
    action_set: Part
    learner: Part
    T: int
    K: int
    m: int
    d: int = 5
    worlds: int = 150
    runs: int = 8
    n_candidates: int = 0
    n_candidate_features: int = 0

    @property
    def size(self) -> float:
        return self.T * (self.worlds + 4 * min(self.worlds, 6) + 2 * self.runs)

    def check(self, seed: int, datasets: Datasets) -> Verdict:
        for name, limit in {"T": 10**12, "worlds": 10**6, "runs": 10**4}.items():
            if not 1 <= getattr(self, name) <= limit:
                raise ValueError(f"{name} must be from 1 to {limit:,}, not {getattr(self, name)}")
        learner = self._make(
            datasets, Adversary(self.K, self.d, 0, self.n_candidates, self.n_candidate_features), seed
        )
        if self.n_candidates and not self.d:
            raise ValueError("the stationary world with candidates has contexts: give d of at least 2")
        if self.d and not learner.dim:
            return Verdict(
                "this learner takes no contexts, so any world with slopes defeats it: give it d = 0"
            )
        return Verdict(learner.warning(self.T))

    def run(self, seed: int, datasets: Datasets, resumable: Resumable) -> dict[str, Any]:
        offers: dict[str, Any] = {
            "n_candidates": self.n_candidates,
            "n_candidate_features": self.n_candidate_features,
        }
        make = partial(self._make, datasets)
        stationary = Linear(self.K, self.d, **offers) if self.d else Gap(self.K)
        compile_seconds = bobw.simulate(make(stationary, seed), stationary, 1).compile_seconds
        seconds: list[float] = []

        def simulate(*arguments: Any) -> bobw.Result:
            seconds.append((result := resumable.simulate(*arguments)).seconds)
            return result

        found = bobw.search(
            make,
            self.K,
            self.d,
            self.T,
            seed,
            worlds=self.worlds,
            runs=self.runs,
            simulate=simulate,
            **offers,
        )
        baseline = [simulate(make(stationary, one), stationary, self.T, one) for one in found.seeds]
        stationary_regret = math.fsum(result.regret for result in baseline) / self.runs
        missed = stationary_regret > np.mean([result.regret for result in found.results])
        worst = baseline if missed else found.results
        curve = np.mean([result.curve for result in worst], axis=0)
        return {
            "regret": stationary_regret if missed else float(curve[-1]),
            "stationary_regret": stationary_regret,
            "worst_world": STATIONARY if missed else found.environment.world,
            "seconds": math.fsum(seconds),
            "learner_seconds": math.fsum(result.learner_seconds for result in worst) / self.runs,
            "compile_seconds": compile_seconds,
            "rounds": worst[0].rounds.tolist(),
            "curve": curve.tolist(),
        }

    def _make(self, datasets: Datasets, environment: bobw.Environment, seed: int) -> bobw.Learner:
        actions = self.action_set.build(datasets, self.K, self.m)
        return build_learner(self.learner, actions, environment, self.T, seed, datasets)
