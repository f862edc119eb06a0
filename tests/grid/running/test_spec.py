import codecs
from pathlib import Path

import pytest

import bobw
from grid._errors import UserError
from grid._spec.document import shipped_names
from grid._spec.expand import load_experiment

SPEC = """name = "trial"
description = "café"
T = 10000
seeds = 3

[[grid]]
environment = "gap"
K = [20, 40]
m = 3
learner = "ftrl"
regularizer = ["tsallis", "shannon"]
"""
TABLE = (
    'T = 10\nenvironment = "table"\ndata = "rows.csv"\nlabels = ["a", "b", "c"]\nm = 1\nlearner = "uniform"\n'
)


@pytest.fixture
def project(project):
    project.spec.write_text(SPEC, encoding="utf-8")
    return project


@pytest.mark.parametrize("name", shipped_names())
def test_every_shipped_experiment_is_valid(name):
    experiment = load_experiment(name)
    assert experiment.name == name
    assert experiment.description


def test_the_paper_has_960_cells():
    assert len({cell.id for cell in load_experiment("paper").cells()}) == 960


def test_a_version_1_spec_keeps_its_meaning():
    experiment = load_experiment(str(Path(__file__).parent / "version1" / "spec.toml"))
    assert [(config.kind, config.seeds) for config in experiment.configs] == [
        *[("regret", [0, 1])] * 2,
        ("runtime", [5]),
    ]
    assert (experiment.time_limit, experiment.configs[0].label) == (600, "Uniform play")


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + SPEC.encode(),
        SPEC.encode("utf-16"),
        SPEC.encode("utf-16-be"),
        SPEC.replace("\n", "\r\n").encode(),
        SPEC.replace("\n", "\r").encode(),
        *(
            SPEC.replace(old, new).encode()
            for old, new in [
                ("10000", "1e4"),
                ("10000", '"10000"'),
                ("tsallis", "Tsallis"),
                ('"ftrl"', '" FTRL "'),
                ("[20, 40]", "[40.0, 20, 20]"),
                ("seeds = 3", "seeds = [2, 0, 1, 1]"),
                ("[[grid]]", "[grid]"),
                ("[[grid]]", ""),
                ("m = 3", 'm = 3\ndelay = 0\naction_set = "mset"\nregime = "Stochastic"\nlabel = "Ours"'),
            ]
        ),
    ],
    ids=range(14),
)
def test_other_spellings_give_the_same_cells(project, content):
    expected = project.ids()
    project.spec.write_bytes(content)
    assert project.ids() == expected
    assert project.load().description == "café"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("regularizer", "regulariser", "Unknown key 'regulariser' in block 1. Did you mean 'regularizer'?"),
        ("learner", "lerner", "Did you mean 'learner'?"),
        ("seeds", "seed", "Did you mean 'seeds'?"),
        ("K =", "k =", "Did you mean 'K'?"),
        ("tsallis", "tsalis", "'tsallis'"),
        ('"ftrl"', '"ftlr"', "Did you mean 'ftrl'?"),
        ('"ftrl"', "ftrl", "needs quotes"),
        ('"ftrl"', "\u201cftrl\u201d", "typographic"),
        ('learner = "ftrl"', "", "needs learner"),
        ("m = 3", "m = 30", "m=30 K=20"),
        ("m = 3", "m = 2.5", "m must be a whole number"),
        ("m = 3", "m = true", "m must be a whole number"),
        ("m = 3", "m = []", "empty list"),
        ("m = 3", "", "needs a value for m"),
        ("m = 3", "m = 3\ngap = nan", "nan"),
        ("m = 3", "m = 3\ntime_limit = 5", "belongs above the first block"),
        ("10000", "0", "T must be at least 1"),
        ("10000", "2026-01-01", "date"),
        ("seeds = 3", "seeds = 0", "seeds must be"),
        ("seeds = 3", "seeds = [1, -1]", "seeds must be"),
        ("seeds = 3", "time_limit = -1", "time_limit must be"),
        ("seeds = 3", "version = 2", "reads specs up to 1"),
        ("seeds = 3", "report = {row = 'K'}", "Did you mean 'rows'?"),
        ("seeds = 3", "report = {rows = 'regulariser'}", "Did you mean 'regularizer'?"),
        ("trial", "../trial", "cannot be a folder's"),
        ("seeds = 3", "seeds = 1e15", "4,000,000,000,000,000 cells, past the limit"),
        ("m = 3", f"m = {list(range(1, 200))}\ndelay = {list(range(200))}", "configurations, past the limit"),
        ("[20, 40]", "1e12", "K"),
        ("café", "x" * 2_000_000, "larger than"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_spec_is_refused_with_its_cause(project, old, new, message):
    project.spec.write_text(SPEC.replace(old, new), encoding="utf-8")
    with pytest.raises(UserError) as refusal:
        project.load()
    assert message in str(refusal.value)


def test_a_legacy_code_page_is_not_guessed(project):
    project.spec.write_bytes(SPEC.encode("cp1252"))
    with pytest.raises(UserError, match="line 2: this is not UTF-8"):
        project.load()


def test_overrides_replace_axes(project):
    experiment = project.load("K=5,6,7", "regularizer=Shannon", "T=1e2", "seeds=[9]", "name=2024")
    assert [
        (c.parameters["K"], c.parameters["regularizer"], c.parameters["T"], c.seeds)
        for c in experiment.configs
    ] == [(K, "shannon", 100, [9]) for K in (5, 6, 7)]
    assert experiment.name == "2024"


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["K"], "KEY=VALUE"),
        (["K=5", "K=6"], "twice"),
        (["T=10,000"], "commas separate values"),
        (["gapp=0.1"], "Did you mean 'gap'"),
        (["learner=uniform", "regularizer=shannon"], "Unknown key 'regularizer' among the overrides"),
    ],
)
def test_a_bad_override_is_refused(project, overrides, message):
    with pytest.raises(UserError, match=message):
        project.load(*overrides)


def test_a_key_goes_only_to_the_learners_that_take_it(project):
    configs = project.load("learner=ftrl,uniform", "K=20").configs
    assert [(c.parameters["learner"], c.parameters.get("regularizer")) for c in configs] == [
        ("ftrl", "tsallis"),
        ("ftrl", "shannon"),
        ("uniform", None),
    ]


def test_a_label_does_not_outlive_its_learner(project):
    project.spec.write_text(SPEC + 'label = "Ours"', encoding="utf-8")
    assert {config.label for config in project.load("K=9").configs} == {"Ours"}
    assert {config.label for config in project.load("learner=uniform").configs} == {None}


def test_overlapping_blocks_give_their_union(project):
    block = SPEC[SPEC.index("[[grid]]") :].replace("[20, 40]", "20")
    project.spec.write_text(SPEC + block + "seeds = [2, 7]", encoding="utf-8")
    assert [config.seeds for config in project.load().configs] == [[0, 1, 2, 7]] * 2 + [[0, 1, 2]] * 2


def test_ids_follow_the_parameters_and_the_results_version(project, monkeypatch):
    ids = project.ids()
    assert ids < project.ids("seeds=4")
    assert ids < project.ids("K=20,30,40")
    for change in ("T=9999", "m=4", "gap=0.33", "delay=1", "learner=osmd", "action_set=at-most"):
        assert ids.isdisjoint(project.ids(change))
    monkeypatch.setattr(bobw, "RESULTS_VERSION", bobw.RESULTS_VERSION + 1)
    assert ids.isdisjoint(project.ids())


def test_ids_follow_the_data_and_not_its_name(project):
    project.spec.write_text(TABLE)
    rows = project.folder / "rows.csv"
    rows.write_text("x,a,b,c\n0.5,1,0,0\n0.7,0,1,1\n")
    ids = project.ids()
    assert len(project.load("m=1,2").datasets) == 1
    moved = rows.rename(project.folder / "other name.csv")
    assert project.ids(f"data={moved}", "labels=a,b,c") == ids
    rows.write_text("x,a,b,c\n0.5,1,0,0\n0.7,0,1,0\n")
    assert project.ids().isdisjoint(ids)


def test_a_learner_and_an_action_set_that_do_not_fit_are_refused(project):
    with pytest.raises(UserError, match="learner=tree-ftrl"):
        project.load("learner=tree-ftrl", "action_set=slate", "K=12")


def test_a_very_slow_cell_is_announced(project):
    project.spec.write_text(
        'environment = "linear"\nlearner = "contextual-ftrl"\nK = 20\nm = 3\nd = 5\nT = 1e5'
    )
    assert project.load().warnings == []
    (warning,) = project.load("tuning=theory").warnings
    assert "resampling" in warning.casefold()


def test_a_launch_passes_on_the_warnings_of_a_world(project):
    (warning,) = project.load("regime=corrupted", "C=1,9000", "K=20", "regularizer=shannon").warnings
    assert "C = 9000 pays for every round" in warning
