import time

import numba
import numpy as np
import pytest

import bobw
from grid._cells import numpy_bisection
from grid._cells.hashing import code_digest
from grid._execution.deadline import TimeLimitPassed, deadline
from grid._execution.task import Batch, Order, run_batch


def test_a_batch_that_runs_long_hands_back_what_it_has(project):
    config = project.load().configs[0]
    cells = [Order(str(seed), config.job, config.code, seed) for seed in range(3)]
    assert len(run_batch(Batch(cells, [], code_digest(), None, report_after=0))) == 1
    assert len(run_batch(Batch(cells, [], code_digest(), None, report_after=600))) == 3


@pytest.mark.parametrize("action_set", sorted(set(bobw.registry.ACTION_SETS) - {"catalogue"}))
def test_a_cell_does_not_depend_on_the_cells_before_it(project, action_set):
    overrides = ["learner=ftrl", "K=8", f"action_set={action_set}"]
    config = project.load(*overrides).configs[0]
    outcomes = run_batch(
        Batch([Order("", config.job, config.code, seed) for seed in (0, 1, 2)], [], code_digest(), None, 600)
    )
    world, actions = bobw.environments.Gap(8), bobw.registry.ACTION_SETS[action_set](8, 2)
    alone = bobw.simulate(bobw.registry.build_learner(bobw.FTRL, actions, world, 40, 2), world, 40, 2)
    assert outcomes[2].row["curve"] == alone.curve.tolist()


def test_a_plug_in_gets_an_action_set_of_its_own(project):
    job = project.load().configs[0].job
    assert job._build(0, {})[0].actions is not job._build(1, {})[0].actions


def test_the_time_limit_stands_still_while_numba_compiles():
    reached = []
    with pytest.raises(TimeLimitPassed), deadline(1.5):
        with numba.core.compiler_lock.global_compiler_lock:
            time.sleep(2)
            reached.append("end of compilation")
        time.sleep(60)
    assert reached


@pytest.mark.parametrize("regularizer", numpy_bisection.REGULARIZERS)
@pytest.mark.parametrize(
    ("costs", "m"), [([0, 3, 3, 3], 2), ([1, 1, 1], 1), ([0, 5, 9], 3), (np.arange(50) / 7, 5)]
)
def test_the_numpy_baseline_solves_the_same_problem(regularizer, costs, m):
    expected = bobw.project(costs, m, regularizer, tol=1e-12)
    np.testing.assert_allclose(
        numpy_bisection.project(costs, m, regularizer, 1e-7), expected, rtol=0, atol=1e-7
    )
