"""Turns results into tables and figures.

`summary` has the statistics of each configuration, `axes` finds the parameters that vary, and `layout` places
them. A `Section` for each kind of cell builds tables and charts from those three, and `files` writes them.
"""

from pathlib import Path

from grid._report.log import log_section
from grid._report.regret import regret_section
from grid._report.runtime import runtime_section
from grid._report.search import search_section
from grid._report.section import Section
from grid._report.summary import summaries
from grid._report.tuning import add_tuning, without_tuned_values
from grid._spec.report_options import ReportOptions
from grid._spec.resources import validate
from grid._store.results import Results

_SECTIONS = {
    "regret": regret_section,
    "runtime": runtime_section,
    "search": search_section,
    "log": log_section,
}


def write_report(results: Results, folder: Path) -> Path:
    """Write `report.html`, `tables/` and `figures/` into `folder`, and return the path of the page."""
    from grid._report.files import write_files  # Imports Matplotlib, which reading a spec does not need.

    return write_files(results, build_sections(results), _options(results), folder)


def build_sections(results: Results) -> list[Section]:
    """Return a section for each kind of cell. No figure is drawn yet."""
    sections = []
    for kind, summary in summaries(results):
        section = _SECTIONS[kind](results, without_tuned_values(summary, results), _options(results))
        add_tuning(section, results)
        sections.append(section)
    return sections


def _options(results: Results) -> ReportOptions:
    return validate(ReportOptions, results.report, "[report]")
