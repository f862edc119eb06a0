"""The script for `ray submit`: `python -m grid.launch` on the cluster that it was sent to.

It runs in the copy of the checkout, so paths of specs and data are as at home. Results go to `~/results`.
"""

import os
import sys
from pathlib import Path

if __name__ == "__main__":
    os.chdir(Path.home() / "bobw")
    defaults = ["--address", "auto", "--out", "~/results"]
    os.execv(sys.executable, [sys.executable, "-m", "grid.launch", *defaults, *sys.argv[1:]])
