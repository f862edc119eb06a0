"""The `[report]` table of a spec."""

import math
from collections.abc import Collection
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, FiniteFloat

from grid._errors import require_known
from grid._spec.figure_style import inches, read_styles


def _as_names(value: Any) -> Any:
    return [name.strip() for name in value.split(",") if name.strip()] if isinstance(value, str) else value


def _as_axes(names: list[str]) -> list[str]:
    # A label is the name under which a learner is shown, so the two are one axis.
    return ["learner" if name == "label" else name for name in names]


def _as_exponent(value: Any) -> Any:
    is_number = type(value) in (int, float) and math.isfinite(value)
    if not (is_number or (isinstance(value, str) and len(value) <= 200)):
        raise ValueError("an exponent is a finite number, or a text of up to 200 characters")
    return value


def _as_limits(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise ValueError("give the lower limit first")
    return ends


# What a figure's axis can show, besides a parameter.
_QUANTITIES = ("round", "regret", "reward", "time", "error")
Axes = Annotated[list[str], BeforeValidator(_as_names), AfterValidator(_as_axes)]
Measures = Annotated[list[Literal["regret", "reward", "time", "quantiles"]], BeforeValidator(_as_names)]


class ReportOptions(BaseModel, extra="forbid", frozen=True):
    """Where each axis of the grid goes. What is left as None is chosen from the axes that vary."""

    tables: Axes | None = None
    rows: Axes | None = None
    columns: Axes | None = None
    figures: Axes | None = None
    panels: Axes | None = None
    lines: Axes | None = None
    x: str | None = None
    loglog: bool = False
    log_axes: Axes = []
    limits: dict[str, Annotated[tuple[FiniteFloat, FiniteFloat], AfterValidator(_as_limits)]] = {}
    measures: Measures | None = None
    baseline: str | None = None
    growth: dict[str, Annotated[float | str, BeforeValidator(_as_exponent)]] = {}
    math: bool = False
    figure_width: Annotated[float, BeforeValidator(inches)] | None = None
    """The width in inches."""
    font_size: Annotated[float, Field(ge=4, le=24)] | None = None
    style: Annotated[dict[str, Any], BeforeValidator(read_styles)] = {}
    """The settings of Matplotlib that the given styles make."""

    @property
    def named_axes(self) -> list[str]:
        places = (self.tables, self.rows, self.columns, self.figures, self.panels, self.lines, [self.x])
        return [name for names in places for name in names or () if name]

    def check(self, parameters: Collection[str]) -> None:
        """Refuse an axis that is not among the experiment's parameters."""
        require_known("[report] axis", [*self.named_axes, *self.growth], {"learner", *parameters})
        require_known("[report] quantity", [*self.log_axes, *self.limits], {*_QUANTITIES, *parameters})
