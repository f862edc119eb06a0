import resource
import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

from grid._cells.resumable import Resumable
from grid._errors import UserError
from grid._execution.machine import this_machine
from grid._report import build_sections
from grid._spec.expand import load_experiment
from grid._store import parquet
from grid._store.collect import collect
from grid._store.folder import Folder
from grid._store.output import exclusive, is_busy, open_output
from grid._store.plan import Plan
from grid._store.record import Record
from grid._store.results import read_results
from grid._store.reuse import Reuse

VERSION_1 = Path(__file__).parent / "version1"


def store(project, *overrides):
    """Run the missing cells in this process, with a part for each."""
    folder, experiment = Folder.at(project.results), project.load(*overrides)
    cells, record = list(experiment.cells()), Record(folder)
    stored = Reuse(experiment, record).launches
    for cell in cells:
        if cell.id not in stored:
            record.add(cell, cell.config.job.run(cell.seed, {}, Resumable()) | this_machine())
            record.flush(merge=True)
    plan = Plan.of(experiment, record.launch, stored)
    plan.write(folder)
    return collect(folder, plan, record)


def parts(project):
    return sorted((project.results / "record").glob("part-*"))


def test_results_hold_only_the_latest_spec_and_the_record_keeps_all(project):
    first = store(project, "K=7")
    second = store(project, "K=9")
    assert second.cells.K.tolist() == [9, 9]
    assert set(second.curves.cell_id) == set(second.cells.cell_id)
    pd.testing.assert_frame_equal(store(project, "K=7").cells, first.cells)
    assert len(project.started()) == 4


def test_unchanged_results_are_not_written_again(project):
    store(project)
    written = (project.results / "cells.parquet").stat().st_mtime_ns
    store(project)
    assert (project.results / "cells.parquet").stat().st_mtime_ns == written
    assert store(project, "label=New").cells.label.tolist() == ["New", "New"]


def test_a_repeated_row_counts_once(project):
    before = store(project)
    shutil.copy(parts(project)[0], project.results / "record" / "part-9-copy-1.parquet")
    (project.results / "cells.parquet").unlink()
    after = store(project)
    pd.testing.assert_frame_equal(after.cells, before.cells)
    assert len(after.curves) == len(before.curves)


def test_small_parts_are_merged_without_loss(project):
    assert store(project, "seeds=100").cells.seed.tolist() == list(range(100))
    assert len(parts(project)) < 32
    assert len(pd.read_parquet(project.results / "record")) == 100


def test_a_reader_misses_nothing_while_parts_are_merged(project):
    store(project, "seeds=30")
    reading = Record(Folder.at(project.results)).parts()
    first = next(reading)
    store(project, "seeds=33")
    assert {seed for part in (first, *reading) for seed in part["seed"].to_pylist()} == set(range(33))


def flip_a_bit_of_a_curve(path):
    columns = pq.read_metadata(path).to_dict()["row_groups"][0]["columns"]
    column = next(column for column in columns if column["path_in_schema"].startswith("curve"))
    content = bytearray(path.read_bytes())
    content[column["data_page_offset"] - 1] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-9]),
        lambda path: pd.DataFrame({"x": [1]}).to_parquet(path),
        flip_a_bit_of_a_curve,
    ],
    ids=["empty", "truncated", "foreign", "bit"],
)
def test_a_damaged_part_costs_only_its_own_cells(project, damage):
    store(project, "seeds=3")
    victim = parts(project)[1]
    damage(victim)
    record = Record(Folder.at(project.results))
    assert len(record.outcomes()) == 2
    assert f"{victim} is damaged" in record.damaged[victim.name]
    record.set_damaged_aside()
    assert store(project, "seeds=3").cells.seed.tolist() == [0, 1, 2]
    assert len(project.started()) == 4


@pytest.mark.parametrize("name", ["cells.parquet", "curves.parquet"])
def test_a_damaged_result_file_is_named_and_then_rebuilt(project, name):
    before = store(project)
    (project.results / name).write_bytes(b"PAR1")
    with pytest.raises(UserError, match=f"{name} is damaged"):
        read_results(Folder.at(project.results))
    pd.testing.assert_frame_equal(store(project).curves, before.curves)


def test_files_of_different_launches_are_not_mixed(project):
    store(project, "K=7")
    older = (project.results / "curves.parquet").read_bytes()
    store(project, "K=9")
    (project.results / "curves.parquet").write_bytes(older)
    with pytest.raises(UserError, match="different launches"):
        read_results(Folder.at(project.results))


def test_a_write_that_runs_out_of_room_leaves_the_rest_intact(project):
    store(project)
    files = {path: path.read_bytes() for path in project.results.rglob("*.*")}
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(UserError, match=r"Cannot write .*part-.*File too large.*intact"):
            store(project, "seeds=3")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {path: path.read_bytes() for path in project.results.rglob("*.*")} == files


def test_one_writer_at_a_time(project):
    folder = Folder.at(project.results)
    with exclusive(folder):
        assert is_busy(folder)
        with pytest.raises(UserError, match="Another launch"), exclusive(folder):
            pass
    assert not is_busy(folder)


def test_a_ray_job_never_writes_into_its_working_directory(tmp_path, monkeypatch):
    disposable = tmp_path / "session" / "runtime_resources" / "working_dir_files" / "_ray_pkg_1"
    disposable.mkdir(parents=True)
    monkeypatch.chdir(disposable)
    assert open_output("results").local == Path.home().resolve() / "results"
    with pytest.raises(UserError, match="Ray deletes"):
        open_output(str(disposable / "results"))


def test_version_1_files_open(tmp_path):
    folder = Folder.at(shutil.copytree(VERSION_1 / "stored", tmp_path / "stored"))
    results = read_results(folder)
    assert results.cells.kind.tolist() == ["regret"] * 3 + ["runtime"]
    assert results.failures.failure.tolist() == ["RuntimeError: an example"]
    last = results.curves.groupby("cell_id", observed=True).regret.last()
    assert last.to_dict() == results.cells.set_index("cell_id").regret.dropna().to_dict()

    (folder.local / "cells.parquet").unlink()
    rebuilt = collect(folder, Plan.read(folder), Record(folder))
    assert list(rebuilt.cells) == list(results.cells)
    assert rebuilt.cells.regret.equals(results.cells.regret)
    assert rebuilt.curves.regret.equals(results.curves.regret)


def test_version_2_files_open(tmp_path):
    folder = Folder.at(shutil.copytree(VERSION_1.with_name("version2") / "stored", tmp_path / "stored"))
    results = read_results(folder)
    assert results.cells.host.tolist() == ["first"] * 4 + ["second"]
    assert set(Record(folder).outcomes().results_version) == {2}
    (folder.local / "cells.parquet").unlink()
    pd.testing.assert_frame_equal(collect(folder, Plan.read(folder), Record(folder)).cells, results.cells)


def test_a_setting_named_like_a_machine_column_keeps_its_name(project):
    (project.folder / "remote.py").write_text(
        "import bobw\n"
        "class Remote(bobw.Uniform):\n"
        "    def __init__(self, actions, host='db', results_version=7, seed=0, loss_range=None):\n"
        "        super().__init__(actions, seed=seed, loss_range=loss_range)\n"
    )
    cells = store(project, "learner=remote:Remote").cells
    assert (set(cells.host), set(cells.results_version)) == ({"db"}, {7})
    assert set(cells["machine.host"]) == {this_machine()["host"]}


def test_ids_are_hashed_as_in_version_1(monkeypatch):
    monkeypatch.setattr("bobw.RESULTS_VERSION", 1)
    *_, runtime_cell = load_experiment(str(VERSION_1 / "spec.toml")).cells()
    assert runtime_cell.id == pd.read_parquet(VERSION_1 / "stored" / "cells.parquet").cell_id.iloc[-1]


def test_a_newer_format_is_refused_and_not_called_damaged(project, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(parquet, "FORMAT_VERSION", parquet.FORMAT_VERSION + 1)
        store(project)
    with pytest.raises(UserError, match="Upgrade bobw"):
        Record(Folder.at(project.results)).outcomes()


@pytest.mark.parametrize("held_out", [[100, 101, 102], [1, 2, 3]])
def test_blocks_with_other_labels_keep_their_own_rows_and_seeds(project, held_out):
    block = '[[grid]]\nenvironment = "gap"\nK = 7\nm = 2\nlearner = "ftrl"\nlabel = "{}"\nseeds = {}\n'.format
    project.spec.write_text('name = "trial"\nT = 40\n' + block("Tuning", 2) + block("Held out", held_out))
    results = store(project)
    (section,) = build_sections(results)
    assert results.cells.groupby("label").seed.agg(list).to_dict() == {"Tuning": [0, 1], "Held out": held_out}
    assert section.axes.text["learner"].tolist() == ["Tuning", "Held out"]
    means = results.cells.groupby("label", sort=False).regret.mean()
    assert section.summary["regret mean"].tolist() == means.tolist()


def test_version_5_files_open_with_their_kept_cells(tmp_path):
    folder = Folder.at(shutil.copytree(VERSION_1.with_name("version5") / "stored", tmp_path / "stored"))
    results = read_results(folder)
    assert results.cells["code.kept_from"].notna().tolist() == [True, True, False]
    assert results.provenance["kept_cells"] == 2
    pd.testing.assert_frame_equal(collect(folder, Plan.read(folder), Record(folder)).cells, results.cells)
