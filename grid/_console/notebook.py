"""Output in a Jupyter notebook. It needs no widgets, and IPython only if a kernel is running."""

import sys
from typing import Any


def _shell() -> Any:
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def is_notebook() -> bool:
    return hasattr(_shell(), "kernel")


def present_cell() -> int | None:
    """Return the number of the notebook cell that is running."""
    return getattr(_shell(), "execution_count", None)


def show(markup: str | None, text: str, **options: Any) -> Any:
    """Display HTML, with `text` for front ends that cannot. `options` go to IPython's `display`."""
    bundle = {"text/plain": text} | ({"text/html": markup} if markup else {})
    return sys.modules["IPython.display"].display(bundle, raw=True, **options)
