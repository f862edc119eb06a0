import itertools

import cvxpy as cp
import numpy as np
import pytest

import bobw

CATEGORIES, QUOTAS = np.array([0, 1, 0, 2, 1, 0, 1]), [2, 1, 1]
LISTED = [(0, 1), (1, 2, 3), (4,), (0, 4, 5), (2, 6), (3, 5, 6)]


def subsets(K, rule):
    return [s for n in range(K + 1) for s in itertools.combinations(range(K), n) if rule(list(s))]


def counts(arms):
    return np.bincount(CATEGORIES[arms], minlength=3)


def cheapest_listed(costs):
    return min(LISTED, key=lambda action: costs[list(action)].sum())


# Each set, and all its actions by brute force.
SETS = {
    "mset": (bobw.MSet(7, 3), subsets(7, lambda s: len(s) == 3)),
    "at-most": (bobw.AtMost(7, 3), subsets(7, lambda s: len(s) <= 3)),
    "partition": (bobw.PartitionMatroid(CATEGORIES, QUOTAS), subsets(7, lambda s: all(counts(s) == QUOTAS))),
    "partition-at-most": (
        bobw.PartitionMatroid(CATEGORIES, QUOTAS, at_most=True),
        subsets(7, lambda s: all(counts(s) <= QUOTAS)),
    ),
    "listed": (bobw.ListedSet(7, LISTED), LISTED),
    "oracle": (bobw.OracleSet(7, 3, cheapest_listed), LISTED),
    "slates": (
        bobw.Slates(4, 2),
        [tuple(sorted((2 * i, 2 * j + 1))) for i, j in itertools.permutations(range(4), 2)],
    ),
}
OBJECTIVES = {
    "shannon": lambda a: -cp.sum(cp.entr(a) + a),
    "tsallis": lambda a: -cp.sum(cp.sqrt(a)),
    "tsallis-0.25": lambda a: -cp.sum(cp.power(a, 0.25)),
    "quadratic": cp.sum_squares,
    "log-barrier": lambda a: -cp.sum(cp.log(a)),
    "hybrid": lambda a: -cp.sum(cp.sqrt(a) + cp.entr(1 - a)),
}
every_set = pytest.mark.parametrize(("actions", "everything"), SETS.values(), ids=SETS)


def vertices(everything, K):
    return np.array([np.isin(np.arange(K), action) for action in everything], dtype=float)


def conic_solution(everything, c, name):
    weights = cp.Variable(len(everything), nonneg=True)
    a = weights @ vertices(everything, len(c))
    problem = cp.Problem(cp.Minimize(c @ a + OBJECTIVES[name](a)), [cp.sum(weights) == 1])
    return problem.solve(cp.CLARABEL), a.value


@every_set
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.slow_except(r"^(shannon|hybrid)-mset|^tsallis-[a-z]")
def test_projection_agrees_with_a_conic_solver(actions, everything, name):
    rng = np.random.default_rng(0)
    for shift in (-2, 0, 3):
        c = rng.standard_normal(actions.K) + shift
        assert actions.project(c, name) == pytest.approx(conic_solution(everything, c, name)[1], abs=5e-4)


@every_set
def test_membership_best_and_cover(actions, everything):
    assert set(subsets(actions.K, lambda s: s in actions)) == set(everything)
    for c in np.random.default_rng(1).standard_normal((20, actions.K)):
        best = everything[(vertices(everything, actions.K) @ c).argmin()]
        assert tuple(actions.best(c)) == best
    assert all(tuple(action) in everything for action in actions.cover())
    assert set(np.concatenate(actions.cover())) == set(range(actions.K))


@every_set
def test_samples_are_actions_with_the_right_frequencies(actions, everything):
    rng, n = np.random.default_rng(2), 1200
    a = actions.project(rng.standard_normal(actions.K) + 0.5, "shannon")
    draws = [tuple(actions.sample(a, rng)) for _ in range(n)]
    assert set(draws) <= set(everything)
    assert (
        np.abs(vertices(draws, actions.K).mean(axis=0) - a) <= 4.5 * np.sqrt(a * (1 - a) / n) + 1e-9
    ).all()
    with pytest.raises(ValueError, match="not a mixture"):
        actions.sample(np.full(actions.K, 0.9), rng)


@every_set
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
def test_restriction_is_the_set_of_the_remaining_actions(actions, everything):
    c = np.random.default_rng(3).standard_normal(actions.K)
    remaining = [action for action in everything if 1 not in action]
    a = actions.restrict([k for k in range(actions.K) if k != 1]).project(c, "quadratic")
    assert a[1] == 0
    assert a == pytest.approx(conic_solution(remaining, c, "quadratic")[1], abs=5e-4)


@pytest.mark.parametrize("tol", [1.0 - 1e-9, 0.05, 1e-6])
def test_the_gap_bounds_the_excess_objective(tol):
    actions, everything = SETS["slates"]
    c = np.random.default_rng(4).standard_normal(8)
    found = actions.decompose(c, "tsallis", tol)
    excess = (
        c @ found.marginals - np.sqrt(found.marginals).sum() - conic_solution(everything, c, "tsallis")[0]
    )
    assert -1e-7 <= excess <= found.gap <= tol
    assert found.weights @ vertices(found.actions, 8) == pytest.approx(found.marginals, abs=1e-12)


def test_best_with_a_large_m_and_ties():
    costs = np.random.default_rng(5).integers(9, size=500)
    assert bobw.MSet(500, 123).best(costs).tolist() == sorted(np.argsort(costs, kind="stable")[:123])


def test_an_oracles_exception_reaches_the_caller():
    def oracle(costs):
        if costs.max() > 50:
            raise KeyError("too dear")
        return [costs.argmin()]

    with pytest.raises(KeyError, match="too dear"):
        bobw.OracleSet(3, 1, oracle).project([0, 1, 99])


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: bobw.MSet(3, 4), "m > K"),
        (lambda: bobw.MSet(["a", "a"], 1), "named twice"),
        (lambda: bobw.MSet(10**9, 1), "10,000,000"),
        (lambda: bobw.PartitionMatroid("xxy", 1), "categories"),
        (lambda: bobw.PartitionMatroid(["x", "y"], {"x": 1}), "none for category 'y'"),
        (lambda: bobw.PartitionMatroid(["x", "y"], 2), "quota of 2 but only 1"),
        (lambda: bobw.ListedSet(3, [[1, 0, 1]]), "not zeros and ones"),
        (lambda: bobw.ListedSet(3, [[0, 3]]), "unknown arm 3"),
        (lambda: bobw.OracleSet(3, 1, lambda c: [0, 1]), "oracle must return"),
        (lambda: bobw.Slates(2, 3), "positions"),
        (lambda: bobw.Slates(2, 2).restrict([0, 1]).best([0] * 4), "no complete action"),
        (lambda: bobw.FTRL(bobw.Slates(3, 2), projector="newton"), "only 'auto'"),
        (lambda: bobw.TreeFTRL(bobw.AtMost(3, 2)), "only an MSet"),
    ],
)
def test_refusals(build, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        build()
