import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import bobw

VERSION_1 = Path(__file__).parent / "version1"


def play(learner, rounds):
    decisions = []
    for t in rounds:
        decisions.append(learner.select([t % 7, t % 3] if learner.dim else None))
        learner.update(decisions[-1], np.cos(t + decisions[-1].indices))
    return decisions


@pytest.mark.parametrize(
    "make",
    [
        lambda: bobw.ContextualFTRL(bobw.MSet(list("abcde"), 3), 2, seed=0),
        lambda: bobw.FTRL(bobw.MSet(5, 3), regularizer=lambda x: np.log(x), seed=0),
    ],
)
def test_100_rounds_equal_50_save_load_50(make, tmp_path):
    learner = make()
    first = play(learner, range(50))
    learner.save(tmp_path / "learner")
    assert first + play(bobw.load(tmp_path / "learner"), range(50, 100)) == play(make(), range(100))


@pytest.mark.parametrize("name", json.loads((VERSION_1 / "next.json").read_text()))
def test_files_of_version_1_go_on_as_they_did(name):
    stored = json.loads((VERSION_1 / "next.json").read_text())[name]
    learner = bobw.load(VERSION_1 / f"{name}.bobw")
    for text in stored:
        expected = bobw.Decision.from_json(text)
        decision = learner.select(expected.context)
        assert list(decision.arms) == list(expected.arms)
        if expected.probabilities is not None:
            assert decision.probabilities == pytest.approx(expected.probabilities, abs=1e-5)
        learner.update(expected, np.cos(expected.indices))


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["learner.json"] = json.dumps({**json.loads(members["learner.json"]), **change})
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def test_bad_files_get_clear_errors(tmp_path):
    path = tmp_path / "learner"
    bobw.FTRL(bobw.MSet(500, 2)).save(path)
    whole = path.read_bytes()
    middle = len(whole) // 2
    for content in (
        b"",
        b"hello",
        whole[:middle],
        whole[:-9],
        whole[:middle] + b"\xff" + whole[middle + 1 :],
    ):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="truncated, damaged or not a saved learner"):
            bobw.load(path)
    for change, cause in [({"version": 2}, "newer format"), ({"class": "os:system"}, "imported first")]:
        path.write_bytes(whole)
        rewrite(path, change)
        with pytest.raises(ValueError, match=cause):
            bobw.load(path)


def test_a_failed_save_keeps_the_old_file(tmp_path):
    learner = bobw.FTRL(bobw.MSet(3, 1))
    learner.save(tmp_path / "learner")
    before, learner.hook = (tmp_path / "learner").read_bytes(), print
    with pytest.raises(TypeError, match=r"cannot save learner\.hook"):
        learner.save(tmp_path / "learner")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_an_oracle_is_given_again(tmp_path):
    def oracle(costs):
        return [costs.argmin()]

    learner = bobw.FTRL(bobw.OracleSet(3, 1, oracle), seed=0)
    play(learner, range(9))
    learner.save(tmp_path / "learner")
    with pytest.raises(ValueError, match="oracle="):
        bobw.load(tmp_path / "learner")
    assert play(bobw.load(tmp_path / "learner", oracle=oracle), range(9)) == play(learner, range(9))


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda text: text[:-5], "not the JSON of a decision"),
        (lambda text: "[]", "not the JSON of a decision"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "newer format"),
        (lambda text: text.replace("0.5", "NaN"), "probabilities"),
        (lambda text: text.replace("[0]", "[-1]"), "distinct arm indices"),
    ],
)
def test_bad_decisions(edit, cause):
    with pytest.raises(ValueError, match=cause):
        bobw.Decision.from_json(edit(bobw.Decision(None, [0], [0.5]).to_json()))
