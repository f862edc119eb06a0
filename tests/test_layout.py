"""Imports run one way, from the top of each list to the bottom."""

import ast
from pathlib import Path

import pytest

import bobw

ROOT = Path(__file__).parent.parent
LAYERS = {
    "bobw": "compile __init__ conformance registry environments _simulation _logs _learners _runtime "
    "_policies _models _estimators _formats _migrations _actions _projection "
    "_regularizers _checks _kernels _system",
    "grid": "__init__ launch status report rerun ui benchmark _benchmarks _interface _console _tracking "
    "_report _execution _store _spec _data _cells _errors _secrets",
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_one_way(package):
    layers = LAYERS[package].split()
    assert not [path.name for path in (ROOT / package).glob("_[a-z]*.py")]
    for path in (ROOT / package).rglob("*.py"):
        own = layers.index(path.relative_to(ROOT / package).parts[0].removesuffix(".py"))
        for name in imports(path):
            if name[0] == package and len(name) > 1:
                assert layers.index(name[1]) >= own, (path, name)


def test_only_the_kernels_know_numba_and_the_grid_uses_only_public_names():
    for path in Path(ROOT, "bobw").rglob("*.py"):
        assert path.parent.name == "_kernels" or not {"numba", "llvmlite"} & {
            name[0] for name in imports(path)
        }
    for path in Path(ROOT, "grid").rglob("*.py"):
        assert all(name[1] in bobw.__all__ for name in imports(path) if name[0] == "bobw" and name[1:]), path
