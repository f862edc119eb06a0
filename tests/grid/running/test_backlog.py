import pytest

from grid._execution.backlog import BATCH_SECONDS, Backlog


@pytest.fixture
def cells(project):
    return list(project.load("learner=ftrl", "regularizer=tsallis,shannon", "K=7,9", "seeds=500").cells())


def test_no_two_busy_workers_compile_the_same_code(cells):
    backlog = Backlog(cells)
    (first,), (second,) = backlog.take(2, idle=True), backlog.take(2, idle=True)
    assert {first.config.parameters["regularizer"], second.config.parameters["regularizer"]} == {
        "tsallis",
        "shannon",
    }
    assert backlog.take(2, idle=False) == []
    assert len(backlog.take(8, idle=True)) == 1


def test_short_cells_are_batched_and_each_is_sent_once(cells):
    backlog, batches = Backlog(cells), []
    assert backlog.seconds_left() is None
    while batch := backlog.take(2, idle=True):
        batches.append(batch)
        backlog.finish(batch, seconds=0.01 * len(batch))
        assert backlog.seconds_left() == pytest.approx(0.01 * (len(cells) - sum(map(len, batches))))
    assert sorted(cell.id for batch in batches for cell in batch) == sorted(cell.id for cell in cells)
    assert max(map(len, batches)) == pytest.approx(BATCH_SECONDS / 0.01, abs=1)
    assert len(batches[-1]) <= 6


def test_suspects_wait_for_a_free_worker_and_run_alone(cells):
    backlog = Backlog(cells[2:])
    backlog.isolate(cells[:2])
    assert backlog.take(2, idle=False) == []
    assert [backlog.take(2, idle=True) for _ in range(2)] == [cells[:1], cells[1:2]]
