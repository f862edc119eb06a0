"""Another m for one request, and pinned arms."""

import copy
import pickle

import numpy as np
import pytest

import bobw

NAMES = list("abcdefgh")


class Ranker(bobw.Learner):
    def choose(self, x, actions):
        return actions.best(range(self.K)), None

    def learn(self, x, arms, probabilities, losses):
        self.latest = dict(zip(arms.tolist(), losses.tolist(), strict=True))


def menu():
    return bobw.MSet(NAMES, 3)


MAKERS = {
    "default": lambda: bobw.ContextualFTRL(menu(), 1, exploration=0.2, seed=0),
    "ordered": lambda: bobw.ContextualFTRL(menu(), 1, positions="learned", exploration=0.2, seed=0),
    "catalogue": lambda: bobw.ContextualFTRL(bobw.Catalogue(3, 50), 1, exploration=0.2, seed=0),
    "nested": lambda: bobw.SquareCB(
        bobw.PartitionMatroid(dict(zip(NAMES, "xxxyyyzz", strict=True)), 2, at_most=True, total=3), 1, seed=0
    ),
    "ftrl": lambda: bobw.FTRL(menu(), seed=0),
    "guarded ranker": lambda: bobw.Guarded(Ranker(menu(), seed=0), exploration=0.3),
    "guarded thompson": lambda: bobw.Guarded(bobw.Thompson(menu(), seed=0), exploration=0.3),
}
PAGES = [
    {"m": 1},
    {"m": 5},
    {"pinned": {1: "h"}},
    {"m": 5, "pinned": {4: "a", 0: "g"}},
    {"m": 1, "pinned": {0: "b"}},
]


@pytest.mark.parametrize("name", MAKERS)
@pytest.mark.slow_except("default|catalogue")
def test_pages_keep_their_rules_and_their_probabilities_are_exact(name):
    learner, n = MAKERS[name](), 1500
    x, offered = [0.5] if learner.dim else None, NAMES[:7]
    for t in range(200):
        decision = learner.select(x, candidates=offered, **PAGES[t % len(PAGES)])
        stored = bobw.Decision.from_json(decision.to_json())
        learner.update(stored if t % 2 else decision, {arm: NAMES.index(arm) / 50 for arm in decision.arms})
    for page in PAGES:
        pinned = page.get("pinned", {})
        listed = list(dict.fromkeys([*offered, *pinned.values()]))
        twin, (shown, expected) = copy.deepcopy(learner), np.zeros((2, len(listed)))
        for decision in learner.select_many([x] * n if x else n, candidates=offered, **page):
            # Under a guard, Thompson sampling draws anew for each decision, and the marginals follow it.
            marginals, places = (
                twin.marginals(x, candidates=offered, **page),
                list(map(listed.index, decision.arms)),
            )
            assert twin.select(x, candidates=offered, **page).arms == decision.arms
            assert len(set(decision.arms)) == page.get("m", 3)
            assert decision.ranking == decision.arms
            assert all(decision.arms[position] == arm for position, arm in pinned.items())
            assert decision.probabilities == pytest.approx(marginals[places])
            shown[places] += 1
            expected += marginals / n
        assert (abs(shown / n - expected) <= 4.5 * np.sqrt(abs(expected * (1 - expected)) / n) + 1 / n).all()


def test_a_pinned_arms_feedback_counts_and_a_long_page_is_learned_alike_anywhere():
    (here, there), rng = (MAKERS["ordered"]() for _ in range(2)), np.random.default_rng(0)
    for t in range(300):
        decision = here.select([0.0], m=6, pinned={0: "h"})
        rewards = {
            arm: float(rng.random() < (0.9 if arm == "h" else 0.2)) for arm in decision.arms[: 6 - t % 3]
        }
        here.update(decision, rewards=rewards, partial=True)
        there.update(bobw.Decision.from_json(decision.to_json()), rewards=rewards, partial=True)
    assert here.summary().plays[-1] == 300
    assert here.expected_rewards([0.0]).argmax() == 7
    np.testing.assert_array_equal(here.expected_rewards([0.0]), there.expected_rewards([0.0]))


def test_a_joiner_and_a_learner_of_ones_own_take_pages():
    learner = Ranker(menu(), reward_range=(0, 1), seed=0)
    joiner, decision = (
        bobw.Joiner(learner, 10),
        learner.select(m=4, pinned={1: "h"}, available=["c", "d", "e", "f"]),
    )
    assert decision.arms == ["c", "h", "d", "e"]
    joiner.add(1, decision.to_json(), time=0)
    joiner.reward(1, "h", time=1)
    joiner.flush(time=100)
    assert learner.latest == {2: 0, 7: -1, 3: 0, 4: 0}


def test_a_short_list_closes_up_and_a_pin_counts_towards_its_quota():
    assert MAKERS["default"]().select([0], candidates=["a"], m=5, pinned={4: "h"}).arms == ["a", "h"]
    marginals = MAKERS["nested"]().marginals([0], m=4, pinned={0: "a", 1: "b"})
    assert marginals[:3].tolist() == [1, 1, 0]
    assert marginals.sum() == pytest.approx(4)


@pytest.mark.parametrize(
    ("page", "message"),
    [
        ({"m": 0}, "m must be"),
        ({"m": 10**6}, "m must be"),
        ({"pinned": ["a"]}, "map positions"),
        ({"pinned": {3: "a"}}, "pinned position"),
        ({"pinned": {0: "a", 1: "a"}}, "twice"),
        ({"pinned": {0: "zz"}}, "unknown arm"),
        ({"pinned": {0: "a", 1: "b", 2: "c"}}, "quota"),
    ],
)
def test_a_bad_page_is_refused_and_changes_nothing(page, message):
    learner = MAKERS["nested"]()
    before = pickle.dumps(learner)
    with pytest.raises((TypeError, ValueError), match=message):
        learner.select([0], **page)
    assert pickle.dumps(learner) == before


def test_what_cannot_keep_a_rule_says_so():
    featured = bobw.LinUCB(bobw.Catalogue(2, 9), candidate_features=1)
    cases = {
        "with its features": lambda: featured.select(candidates=[1], candidate_features=[[0]], pinned={0: 2}),
        "neither m nor pinned": lambda: bobw.FTPL(menu()).select(m=2),
        "need an MSet": lambda: bobw.FTRL(bobw.Slates(3, 2)).select(m=1),
        "a total": lambda: bobw.FTRL(bobw.PartitionMatroid([0, 0, 1], 1)).select(m=1),
        "only 3 slots": lambda: bobw.ContextualFTRL(menu(), positions=[1, 0.5, 0.2]).select(m=4),
    }
    for message, call in cases.items():
        with pytest.raises((TypeError, ValueError), match=message):
            call()
