"""The `[report]` table of a spec."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict

from grid._errors import UserError, suggestion


def _as_names(value: Any) -> Any:
    return [name.strip() for name in value.split(",") if name.strip()] if isinstance(value, str) else value


def _as_axes(value: Any) -> Any:
    names = _as_names(value)
    # A label is the name under which a learner is shown, so the two are one axis.
    return ["learner" if name == "label" else name for name in names] if isinstance(names, list) else names


Axes = Annotated[list[str], BeforeValidator(_as_axes)]
Measures = Annotated[list[Literal["regret", "reward", "time"]], BeforeValidator(_as_names)]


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

    @property
    def named_axes(self) -> list[str]:
        places = (self.tables, self.rows, self.columns, self.figures, self.panels, self.lines, [self.x])
        return [name for names in places for name in names or () if name]

    def check(self, parameters: Iterable[str]) -> None:
        """Refuse an axis that is not among the experiment's parameters."""
        known = {"learner", *parameters}
        for name in self.named_axes:
            if name not in known:
                raise UserError(f"[report] names {name!r}, which no cell has. {suggestion(name, known)}")
