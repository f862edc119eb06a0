"""Turns results into tables and figures: summary -> axes -> layout -> tables and charts -> files."""

from pathlib import Path

from grid._report.log import log_section
from grid._report.regret import regret_section
from grid._report.runtime import runtime_section
from grid._report.search import search_section
from grid._report.section import Section
from grid._report.summary import summarize
from grid._report.tuning import lined_up, with_tuning
from grid._spec.report_options import ReportOptions
from grid._spec.resources import validate
from grid._store.results import Results

__all__ = ["build_sections", "write_report"]

_SECTIONS = {
    "regret": regret_section,
    "runtime": runtime_section,
    "search": search_section,
    "log": log_section,
}


def write_report(results: Results, folder: Path) -> Path:
    """Write `report.html`, `tables/` and `figures/` into `folder`, and return the path of the page."""
    from grid._report.files import write_files  # brings Matplotlib, which reading a spec does not need

    return write_files(results, build_sections(results), _options(results), folder)


def _options(results: Results) -> ReportOptions:
    return validate(ReportOptions, results.report, "[report]")


def build_sections(results: Results) -> list[Section]:
    options = _options(results)
    summaries = {kind: summarize(results, kind) for kind in _SECTIONS}
    return [
        with_tuning(_SECTIONS[kind](results, lined_up(summary, results), options), results)
        for kind, summary in summaries.items()
        if len(summary)
    ]
