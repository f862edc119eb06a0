"""A user's own classes, as they could be written against the first release. Stored files name this module."""

import enum

import numpy as np

import bobw


class Greedy(bobw.Learner):
    def __init__(self, actions, seed=None):
        super().__init__(actions, seed=seed)
        self.steps, self.space = np.zeros(self.K), {"$odd": {1, 2}, (1, "a"): [None, 0.5]}

    def choose(self, x, actions):
        return actions.best(self.steps + self.rng.random(self.K)), None

    def learn(self, x, arms, probabilities, losses):
        self.steps[arms] += losses


class Labelled(bobw.FTRL):
    """Keeps its arguments, and wraps the state of its base class."""

    def __init__(self, actions, regularizer="shannon", rate=None, seed=None):
        super().__init__(actions, regularizer=regularizer, rate=rate, seed=seed)
        self.actions, self.seed, self.label = actions, seed, b"mine"

    def __getstate__(self):
        return {"base": {**super().__getstate__(), "label": None}, "label": self.label.decode()}

    def __setstate__(self, state):
        super().__setstate__(state["base"])
        self.label = state["label"].encode()


class Shelf(bobw.MSet):
    def __init__(self, names):
        super().__init__(names, 2)
        self.aisle = 7


def oracle(costs):
    return np.argsort(costs, kind="stable")[:2]


class Mean:
    def fit(self, X, y):
        self.mean = y.mean()

    def predict(self, X):
        return np.full(X.shape[0], self.mean)


class Genre(enum.Enum):
    JAZZ = 1
    FOLK = 2
