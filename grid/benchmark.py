"""`python -m grid.benchmark`: speed and memory on this machine, mostly as ratios measured in one run."""

import argparse
import importlib

from grid._console.exits import run_command
from grid._errors import UserError, require_known

_LIBRARY = ("projection", "rounds", "contextual", "startup")
_ALL = (
    *_LIBRARY,
    "seeds",
    "graphs",
    "candidates",
    "positions",
    "recording",
    "logs",
    "serving",
    "real-data",
    "endurance",
    "launch",
    "scale",
)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m grid.benchmark", description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        help=f"from {', '.join(_ALL)}; by default the first four. real-data takes KEY=VALUE",
    )
    parser.add_argument("--quick", action="store_true", help="small sizes, only to see that it runs")
    options = parser.parse_args(arguments)
    names = [name for name in options.names if "=" not in name]
    overrides = [name for name in options.names if "=" in name]
    if overrides and names != ["real-data"]:
        raise UserError(f"{overrides[0]} belongs to the benchmark real-data alone.")
    require_known("benchmark", names, _ALL)
    for name in names or _LIBRARY:
        try:
            importlib.import_module(f"grid._benchmarks.{name.replace('-', '_')}").run(
                options.quick, *overrides
            )
        except ImportError as error:  # A baseline, such as Vowpal Wabbit, is not installed.
            raise UserError(str(error)) from None


if __name__ == "__main__":
    run_command(main)
