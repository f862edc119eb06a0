"""The candidates of a log's requests."""

from typing import Any, NamedTuple

import numpy as np


class Offers(NamedTuple):
    """Request i chose among `arms[starts[i] : starts[i + 1]]`. `features` has a row for each of `arms`."""

    starts: np.ndarray
    arms: np.ndarray
    features: np.ndarray

    def arguments(self, names: np.ndarray, requests: int | None) -> dict[str, Any]:
        """Return the candidates of the first `requests` requests, or of all, as arguments of `bobw.Log`."""
        ends = self.starts[1:][:requests]
        given = {"candidates": np.split(names[self.arms[: ends[-1]]], ends[:-1])}
        if self.features.shape[1]:
            given["candidate_features"] = np.split(self.features[: ends[-1]], ends[:-1])
        return given
