"""The experiment runner: `run` and `load` from Python, and `python -m grid.launch` and its siblings."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from grid._interface.results import Results, load
    from grid._interface.running import run

__all__ = ["Results", "load", "run"]


def __getattr__(name: str) -> Any:
    """Import on demand, since every worker imports this package and needs nothing of the driver."""
    if name not in __all__:
        raise AttributeError(f"module 'grid' has no attribute {name!r}")
    return getattr(
        importlib.import_module(f"grid._interface.{'running' if name == 'run' else 'results'}"), name
    )


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
