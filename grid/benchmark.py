"""`python -m grid.benchmark`: the project's speed and memory targets, as ratios measured in one run."""

import argparse
import importlib

from grid._console.exits import run_command
from grid._errors import UserError, suggestion

_LIBRARY = ("projection", "rounds", "contextual", "startup")
_ALL = (*_LIBRARY, "endurance", "scale")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m grid.benchmark", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"from {', '.join(_ALL)}; by default the first four")
    parser.add_argument("--quick", action="store_true", help="small sizes, only to see that it runs")
    options = parser.parse_args(arguments)
    for name in options.names:
        if name not in _ALL:
            raise UserError(f"unknown benchmark {name!r}. {suggestion(name, _ALL)}")
    for name in options.names or _LIBRARY:
        importlib.import_module(f"grid._benchmarks.{name}").run(options.quick)


if __name__ == "__main__":
    run_command(main)
