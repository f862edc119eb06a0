"""The `[report]` table of a spec."""

import math
from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from grid._errors import UserError, suggestion
from grid._spec.figure_style import Style, inches, read_styles


def _as_names(value: Any) -> Any:
    return [name.strip() for name in value.split(",") if name.strip()] if isinstance(value, str) else value


def _as_axes(value: Any) -> Any:
    names = _as_names(value)
    # A label is the name under which a learner is shown, so the two are one axis.
    return ["learner" if name == "label" else name for name in names] if isinstance(names, list) else names


def _as_exponent(value: Any) -> Any:
    is_number = isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
    if not (is_number or (isinstance(value, str) and len(value) <= 200)):
        raise ValueError("an exponent is a finite number, or a text of up to 200 characters")
    return value


def _as_styles(value: Any) -> Any:
    styles = value if isinstance(value, list) else [value]
    if not all(isinstance(style, str | dict) for style in styles):
        raise ValueError("a style is a name, a file or a table of Matplotlib's settings")
    read_styles(styles)
    return styles


def _as_width(value: str) -> str:
    inches(value)
    return value


Exponent = Annotated[float | str, BeforeValidator(_as_exponent)]
Axes = Annotated[list[str], BeforeValidator(_as_axes)]
Measures = Annotated[list[Literal["regret", "reward", "time", "quantiles"]], BeforeValidator(_as_names)]


class ReportOptions(BaseModel):
    """Where each axis of the grid goes. What is left as None is chosen from the axes that vary."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    tables: Axes | None = None
    rows: Axes | None = None
    columns: Axes | None = None
    figures: Axes | None = None
    panels: Axes | None = None
    lines: Axes | None = None
    x: str | None = None
    loglog: bool = False
    measures: Measures | None = None
    baseline: str | None = None
    growth: dict[str, Exponent] = {}
    math: bool = False
    figure_width: Annotated[str, BeforeValidator(_as_width)] | None = None
    font_size: Annotated[float, Field(ge=4, le=24)] | None = None
    style: Annotated[list[Style], BeforeValidator(_as_styles)] = []

    @property
    def named_axes(self) -> list[str]:
        places = (self.tables, self.rows, self.columns, self.figures, self.panels, self.lines, [self.x])
        return [name for names in places for name in names or () if name]

    def check(self, parameters: Iterable[str]) -> None:
        """Refuse an axis that is not among the experiment's parameters."""
        known = {"learner", *parameters}
        for name in [*self.named_axes, *self.growth]:
            if name not in known:
                raise UserError(f"[report] names {name!r}, which no cell has. {suggestion(name, known)}")
