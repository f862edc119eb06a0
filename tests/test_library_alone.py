"""The library runs on the packages that library/pyproject.toml asks for, and they are small."""

import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parent.parent
LIBRARY, WHOLE = (
    tomllib.loads((ROOT / folder / "pyproject.toml").read_text())["project"] for folder in ("library", ".")
)
SERVE = """
import importlib.util, bobw
assert not any(map(importlib.util.find_spec, ["scipy", "pandas", "grid"]))
learner = bobw.ContextualFTRL(bobw.MSet(["a", "b"], 1), features=bobw.Hashed(), seed=0)
joiner = bobw.Joiner(learner, 5)
joiner.add("r", learner.select({"country": "DE"}).to_json())
joiner.flush(float("inf"))
joiner.save("joiner")
log = bobw.Log(["a", "b"] * 500, [1, 0, 0, 0] * 250, probabilities=0.5)
print(bobw.Joiner.load("joiner").counts["learned"], bobw.evaluate({"a": 1, "b": 0}, log, "ips").value)
"""


def distributions(requirements):
    for requirement in map(Requirement, requirements or ()):
        if not requirement.marker or requirement.marker.evaluate({"extra": ""}):
            yield (found := metadata.distribution(requirement.name))
            yield from distributions(found.requires)


def test_it_follows_the_whole_project():
    assert {*LIBRARY["dependencies"], *LIBRARY["optional-dependencies"]["sparse"]} < set(
        WHOLE["dependencies"]
    )
    assert [LIBRARY[key] for key in ("version", "requires-python")] == [
        WHOLE[key] for key in ("version", "requires-python")
    ]


def test_it_serves_with_those_packages_alone_in_under_400_mb(tmp_path):
    site = tmp_path / "site"
    site.mkdir()
    (site / "bobw").symlink_to(ROOT / "bobw")
    for found in distributions(LIBRARY["dependencies"]):
        for name in {file.parts[0] for file in found.files} - {"..", *(path.name for path in site.iterdir())}:
            (site / name).symlink_to(found.locate_file(name))
    files = [path for top in site.iterdir() for path in top.rglob("*") if path.suffix != ".nbc"]
    assert 50e6 < sum(path.stat().st_size for path in files if path.is_file()) < 400e6
    script = f"import sys; sys.path.append({str(site)!r}){SERVE}"
    run = subprocess.run(
        [sys.executable, "-I", "-S", "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert run.stdout.split() == ["1", "0.5"], run.stderr
