"""Builds the API reference from the docstrings: `python docs/api.py FOLDER`. A warning fails the build."""

import sys
import warnings
from pathlib import Path

import pdoc

import grid

if __name__ == "__main__":
    vars(grid).update({name: getattr(grid, name) for name in grid.__all__})  # They load on first use.
    warnings.simplefilter("error", UserWarning)
    pdoc.render.configure(docformat="google", show_source=False)
    pdoc.pdoc("bobw", "grid", output_directory=Path(sys.argv[1]))
