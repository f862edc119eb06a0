"""Random tables and logs, saved in every format, read back as they were or are refused with their cause."""

import re

import numpy as np
import pandas as pd
import pytest

from grid._data import DataOptions, LogOptions, load
from grid._errors import UserError

# Sets of labels, and the cause for which a text file or a workbook may refuse them.
LABELS = [
    (["books", "games", "café au lait", "a, b and c", 'the "best"'], None),
    (["0", "1"], None),
    (["3", "10", "9", "-1"], None),
    (["1E2", "100", "2e3"], None),
    (["T", "Y", "N"], None),
    (["yes", "true", "1"], None),
    (["y", "n"], None),
    (["x", "y", "item", "click"], None),
    (["007", "7", "010"], "leading zeros"),
    (["1.10", "1.1", "2"], "not a whole number"),
    (["12E45", "13E45"], "beyond the limit"),
    (["7301234567890123457", "7301234567890123456"], None),
    (["2024-01-05", "a/b", "50% off", "k=v"], None),
]
FORMATS = ["csv", "csv;", "joined csv", "xlsx", "parquet", "parts", "by day", "by arm"]
SEEDS = [*range(13), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(13, 52))]


def save(frame, form, path, arm):
    """Returns the rows in the order in which the file or the folder lists them."""
    if form in ("csv", "csv;"):
        frame.to_csv(path, index=False, **({"sep": ";", "decimal": ","} if form == "csv;" else {}))
    elif form == "joined csv":
        path.write_text(frame[:7].to_csv(index=False) + frame[7:].to_csv(index=False), "utf-8")
    elif form == "xlsx":
        with path.open("wb") as file:
            frame.to_excel(file, index=False)
    elif form == "parquet":
        frame.to_parquet(path)
    elif form == "parts":
        path.mkdir()
        for part, rows in enumerate(np.array_split(np.arange(len(frame)), 12)):
            frame.iloc[rows].to_parquet(path / f"part-{part}.parquet", index=False)
    else:
        frame.to_parquet(path, partition_cols=["day" if form == "by day" else arm], index=False)


def features(rng, n):
    """`place` tells the rows apart, so that they can be found again in any order."""
    amounts = rng.normal(0, 10.0 ** rng.integers(-3, 6), n).round(rng.integers(8))
    columns = {"place": np.arange(n) + 0.25, "x": amounts, "flag": rng.integers(2, size=n)}
    return pd.DataFrame(columns | {"day": np.sort(np.arange(n) % 12 + 1)})


def read_back(frame, form, folder, options, cause, arm=None):
    save(frame, form, folder / "file", arm)
    try:
        return load("file", options, folder)[0]
    except UserError as error:
        assert form not in FORMATS[4:], error
        # 1,234 is ambiguous only if no other column shows the decimal sign, and `place` does.
        assert cause and re.search(rf"line \d+, column {arm!r}: .*{cause}", str(error)), error
        return None


def assert_same_contexts(contexts, frame, form):
    """Returns the rows of the frame that they are."""
    places = contexts[:, 0].astype(int)
    assert (sorted(places) if form == "by arm" else places.tolist()) == list(range(len(frame)))
    expected = frame[["place", "x", "flag", "day"]].to_numpy()[places]
    np.testing.assert_allclose(contexts, expected, rtol=1e-15 * (form == "xlsx"), atol=0)
    return frame.iloc[places]


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_table_of_labels_and_a_log(seed, form, tmp_path):
    rng, (labels, cause) = np.random.default_rng(seed), LABELS[seed % len(LABELS)]
    n = rng.integers(24, 90)
    shown = rng.permutation(np.resize(labels, n))
    table, log = features(rng, n).assign(y=shown), features(rng, n).assign(item=shown)
    log = log.assign(
        click=rng.permutation(np.arange(n) % 3 == 0) * 1, propensity=rng.uniform(0.1, 1, n).round(3)
    )
    for name in ("table", "log"):
        (tmp_path / name).mkdir()

    if data := read_back(table, form, tmp_path / "table", DataOptions(labels="y"), cause, "y"):
        rows = assert_same_contexts(data.contexts, table, form)
        assert (sorted(data.arms), data.losses.sum()) == (sorted(labels), -n)
        assert [data.arms[k] for k in data.losses.argmin(axis=1)] == rows.y.tolist()
    if data := read_back(log, form, tmp_path / "log", LogOptions(), cause, "item"):
        rows = assert_same_contexts(data.contexts, log, form)
        assert sorted(data.arms) == sorted(labels)
        assert [data.arms[k] for k in data.shown] == rows.item.tolist()
        assert (data.rewards.tolist(), data.probabilities.tolist()) == (
            rows.click.tolist(),
            rows.propensity.tolist(),
        )


@pytest.mark.parametrize("form", ["csv", "csv;", "xlsx", "parquet", "parts"])
@pytest.mark.parametrize("seed", SEEDS[:39])
def test_a_table_of_outcomes_whose_names_look_like_its_values(seed, form, tmp_path):
    rng = np.random.default_rng(seed)
    K, n = rng.integers(2, 5), rng.integers(24, 200)
    values = np.eye(K, dtype=int)[rng.integers(K, size=n)] if seed % 2 else rng.integers(K, size=(n, K))
    frame = pd.DataFrame(values, columns=list(map(str, range(K))))
    data = read_back(frame, form, tmp_path, DataOptions(rewards=list(frame)), None)
    assert (data.arms, (-data.losses).tolist()) == (tuple(frame), values.tolist())
