"""Turns results into tables and figures: summary -> axes -> layout -> tables and charts -> files."""

from pathlib import Path

from rich.console import Console
from rich.text import Text

from grid._report.options import ReportOptions
from grid._report.regret import regret_section
from grid._report.runtime import runtime_section
from grid._report.section import Section
from grid._report.terminal import print_table
from grid._results import Results
from grid._summary import summarize

__all__ = ["ReportOptions", "print_tables", "write_report"]

_SECTIONS = {"regret": regret_section, "runtime": runtime_section}
_MAX_PRINTED = 8


def write_report(results: Results, folder: Path) -> Path:
    """Write `report.html`, `tables/` and `figures/` into `folder`, and return the path of the page."""
    from grid._report.files import write_files  # brings Matplotlib, which reading a spec does not need

    return write_files(results, _sections(results), folder)


def print_tables(results: Results, console: Console) -> None:
    tables = [table for section in _sections(results) for table in section.tables if not table.minor]
    shown = tables[:_MAX_PRINTED]
    for table, following in zip(shown, [*shown[1:], None], strict=False):
        print_table(table, console, following)
    if len(shown) < len(tables):
        console.print(Text(f"The report has {len(tables) - len(shown)} more tables.", "dim"))


def _sections(results: Results) -> list[Section]:
    options = ReportOptions.model_validate(results.report)
    summaries = {kind: summarize(results, kind) for kind in _SECTIONS}
    return [_SECTIONS[kind](results, summary, options) for kind, summary in summaries.items() if len(summary)]
