"""The shipped `paper` experiment against the paper's own tables."""

import tomllib
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

from grid._cells.resumable import Resumable
from grid._spec.expand import load_experiment

SOURCE = tomllib.loads(files("grid._report").joinpath("published.toml").read_text("utf-8"))
SETTING = ["regularizer", "K", "m", "regime"]
PUBLISHED = pd.DataFrame(SOURCE["rows"], columns=SOURCE["columns"]).groupby(SETTING)["mean"].mean()


def test_all_16_settings_give_the_published_regret():
    """The paper's means have a standard error of about 3%, and ours over 40 seeds one of about 2%."""
    ratios = {}
    for config in load_experiment("paper", ["projector=auto"]).configs:
        setting = tuple(config.parameters[name] for name in SETTING)
        ratios[setting] = (
            np.mean([config.job.run(seed, {}, Resumable())["regret"] for seed in range(40)])
            / PUBLISHED[setting]
        )
    assert ratios == pytest.approx(dict.fromkeys(PUBLISHED.index, 1.0), abs=0.1)
    assert np.mean(list(ratios.values())) == pytest.approx(1.0, abs=0.04)
