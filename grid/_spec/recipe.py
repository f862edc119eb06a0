"""Writing down all that a spec needed, so that another machine can expand it again."""

import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import bobw
from grid._cells.definitions import Definition
from grid._cells.experiment import Recipe
from grid._cells.hashing import code_digest
from grid._secrets import storable_pickle, storable_source
from grid._spec.document import SPEC_VERSION, Document
from grid._spec.resources import Resources

_PACKAGES = (
    *("bobw", "numpy", "numba", "llvmlite", "scipy", "pandas", "pyarrow", "ray", "cloudpickle"),
    *("scikit-learn", "vowpalwabbit", "cvxpy", "clarabel", "mosek"),
)


def build_recipe(document: Document, resources: Resources) -> Recipe:
    files: dict[str, bytes] = {}
    plugins: dict[str, dict[str, str]] = {}
    imported: set[str] = set()
    for (reference, _), plugin in resources.plugins.items():
        plugins[reference] = {"hash": plugin.digest}
        if isinstance(plugin, Definition):
            plugins[reference]["pickle"] = name = f"definition-{plugin.digest}.pickle"
            files[name] = storable_pickle(plugin.pickled)
            continue
        imported |= plugin.packages()
        for source in plugin.sources.values():
            files[Path(source.path).relative_to(source.home).as_posix()] = storable_source(
                source.text
            ).encode()
    imported -= {*_PACKAGES}
    owners = metadata.packages_distributions() if imported else {}  # This call is slow.
    spec = {
        "version": SPEC_VERSION,
        "name": document.name,
        "description": document.description,
        "time_limit": document.time_limit,
        "report": document.report,
        **document.shared,
        "grid": document.blocks,
    }
    tuning = {f"tune.{key}": value for key, value in document.tune.items()}
    manifest: dict[str, Any] = {
        "spec": spec,
        "overrides": document.overrides | tuning,
        "plugins": plugins,
        "data": resources.tables_read,
        "versions": versions([name for module in sorted(imported) for name in owners.get(module, ())]),
    }
    return Recipe(manifest, files)


def versions(more: list[str]) -> dict[str, str]:
    """Return the versions of all that can change a number, and of the packages in `more`."""
    found = {
        "results_version": str(bobw.RESULTS_VERSION),
        "code": code_digest(),
        "python": platform.python_version(),
        "machine": f"{platform.system()} {platform.machine()}",
    }
    for package in (*_PACKAGES, *more):
        try:
            found.setdefault(package, metadata.version(package))
        except metadata.PackageNotFoundError:
            found.setdefault(package, "not installed")
    return found
