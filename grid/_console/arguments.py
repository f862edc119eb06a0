"""The arguments that the commands share."""

import argparse

from grid._spec.document import stored_name
from grid._store.folder import Folder
from grid._store.output import DEFAULT_OUT, find_experiments, open_output


def new_parser(command: str, description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(f"python -m grid.{command}", description=description, allow_abbrev=False)
    parser.add_argument(
        "--out",
        default=DEFAULT_OUT,
        metavar="DIR",
        help="a folder or an object-store URI (default: %(default)s)",
    )
    return parser


def add_stored_experiment(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("experiment", nargs="?", help="its name or its TOML file (default: all in --out)")


def stored_experiments(arguments: argparse.Namespace) -> tuple[Folder, list[str]]:
    """Return the output folder, and the experiments that the arguments ask for in it."""
    name = arguments.experiment and stored_name(arguments.experiment)
    out = open_output(arguments.out)
    return out, find_experiments(out, name)
