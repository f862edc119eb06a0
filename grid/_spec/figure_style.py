"""A user's Matplotlib style, and the width of a figure."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from grid._errors import suggestion

_PER_INCH = {"in": 1.0, "cm": 2.54, "mm": 25.4, "pt": 72.27}  # TeX's point, as \the\columnwidth gives it


def inches(width: Any) -> float:
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(in|cm|mm|pt)\s*", str(width))
    if not match:
        raise ValueError(f'give a length with its unit, such as "3.25in", "85mm" or "240pt", not {width!r}')
    length = float(match[1]) / _PER_INCH[match[2]]
    if not 1.5 <= length <= 20:
        raise ValueError(f"a figure must be from 1.5 to 20 inches wide, and {width} is {length:.3g}")
    return length


def read_styles(styles: Any) -> dict[str, Any]:
    """Return Matplotlib's settings from names of styles, style files and tables. Later styles win."""
    styles = styles if isinstance(styles, list) else [styles]
    return {key: value for style in styles for key, value in _read(style).items()}


def _read(style: Any) -> dict[Any, Any]:
    import matplotlib.style  # A spec without a style is read without Matplotlib.

    if isinstance(style, dict):
        try:  # TOML reads `font.family = "serif"` as a table within a table.
            return dict(matplotlib.RcParams(pd.json_normalize(style).to_dict("index").get(0, {})))
        except KeyError as error:
            raise ValueError(error.args[0]) from None
    if not isinstance(style, str):
        raise ValueError("a style is a name, a file or a table of Matplotlib's settings")
    known = {"default": {}, **matplotlib.style.library}
    if style in known:
        return dict(known[style])
    path = Path(style).expanduser()
    if not path.is_file():
        raise ValueError(
            f"{style!r} is no Matplotlib style, and no file in {Path.cwd()}. {suggestion(style, known)}"
        )
    try:
        return dict(matplotlib.rc_params_from_file(path, fail_on_error=True, use_default_template=False))
    except (OSError, KeyError, ValueError) as error:
        raise ValueError(f"cannot read the style {path}: {error}") from None
