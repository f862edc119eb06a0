"""Output in a Jupyter notebook. It needs no widgets, and IPython only if a kernel is running."""

import html
import sys
from typing import Any


def _shell() -> Any:
    return sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None


def is_notebook() -> bool:
    return hasattr(_shell(), "kernel")


def present_cell() -> int | None:
    return getattr(_shell(), "execution_count", None)


def show(markup: str | None, text: str, **options: Any) -> Any:
    return sys.modules["IPython.display"].display(_bundle(markup, text), raw=True, **options)


def _bundle(markup: str | None, text: str) -> dict[str, str]:
    return {"text/plain": text} | ({"text/html": markup} if markup else {})


class ProgressLine:
    def __init__(self) -> None:
        self._handle = show(None, "Starting workers", display_id=True)

    def show(self, share: float, text: str) -> None:
        markup = f'<progress value="{share:.4f}" style="width: 20em"></progress> {html.escape(text)}'
        self._handle.update(_bundle(markup, text), raw=True)
