import numpy as np
import pytest

import bobw
from bobw.environments import Adversary

ACTIONS = bobw.MSet(6, 2)


def unroll(world, T=1500, seed=0):
    (block,) = world.blocks(ACTIONS, T, np.random.default_rng(seed))
    return block


@pytest.mark.parametrize("name", [*range(40), "3-1", "3-1-77"])
@pytest.mark.slow_except(r"^[0-3]\b")
def test_hindsight_is_the_mean_over_all_rounds_and_losses_are_unbiased(name):
    plain = unroll(Adversary(6, 0, name))
    assert plain.hindsight == pytest.approx(plain.means.mean(axis=0), abs=1e-7)

    world = Adversary(6, 3, name)
    blocks = [unroll(world, seed=seed) for seed in range(5)]
    contexts, means = (
        np.stack([getattr(b, field) for b in blocks], axis=1) for field in ("contexts", "means")
    )
    theta = np.linalg.pinv(contexts) @ means  # Each round's parameters, from five contexts.
    assert contexts @ theta == pytest.approx(means, abs=1e-6)
    assert blocks[0].hindsight == pytest.approx(blocks[0].contexts @ theta.mean(axis=0), abs=1e-5)
    assert np.abs(blocks[0].losses).max() <= 1
    assert np.abs((blocks[0].losses - blocks[0].means).mean(axis=0)).max() < 0.12


def test_the_family_is_wide():
    described = [Adversary(6, 3, name).describe() for name in range(300)]
    for trait in (
        "2 phases",
        "jumps",
        "drift",
        "intercepts,",
        "and slopes",
        "no noise",
        "noise 1",
        "noise 0.0",
    ):
        assert sum(trait in words for words in described) >= 15, trait
    assert max(int(words.split()[0].replace(",", "")) for words in described) > 500


def test_the_search_finds_what_defeats_a_greedy_learner_and_the_world_can_be_played_again():
    def make(environment, seed):
        return bobw.LinUCB(ACTIONS, 3, alpha=0.1, seed=seed)

    T = 4000
    found = bobw.search(make, 6, 3, T, worlds=40, runs=3)
    typical = [bobw.simulate(make(None, 0), Adversary(6, 3, name), T).regret for name in range(20)]
    assert found.regret > 2 * np.quantile(typical, 0.9)
    again = Adversary(6, 3, found.environment.world)
    assert np.mean([bobw.simulate(make(again, s), again, T, s).regret for s in found.seeds]) == pytest.approx(
        found.regret
    )
    guarded = bobw.search(lambda *given: bobw.Guarded(make(*given)), 6, 3, T, worlds=40, runs=3)
    assert guarded.regret < 0.3 * found.regret


@pytest.mark.parametrize(
    "settings", [{"world": "a"}, {"world": -1}, {"world": "1--2"}, {"world": 1.5}, {"d": 1}]
)
def test_bad_worlds_are_refused(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        Adversary(6, **settings)
