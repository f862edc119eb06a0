"""The arguments that the commands share."""

import argparse

from grid._store.output import DEFAULT_OUT


def new_parser(command: str, description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(f"python -m grid.{command}", description=description, allow_abbrev=False)
    parser.add_argument(
        "--out",
        default=DEFAULT_OUT,
        metavar="DIR",
        help="a folder or an object-store URI (default: %(default)s)",
    )
    return parser


def new_stored_parser(command: str, description: str | None) -> argparse.ArgumentParser:
    """Return the parser of a command that reads stored experiments."""
    parser = new_parser(command, description)
    parser.add_argument("experiment", nargs="?", help="its name or its TOML file (default: all in --out)")
    return parser


def add_cluster_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--address", metavar="RAY", help="a Ray cluster (default: $RAY_ADDRESS, or a local Ray)"
    )
    parser.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="cells to run at a time, each on one thread (default: one per core); 0 uses no Ray",
    )
