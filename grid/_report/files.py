"""Writes a report into a folder: the page, and beside it the tables and figures as files."""

import base64
import os
import re
from collections.abc import Iterator
from importlib.resources import files
from itertools import islice
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from grid._report.axes import show
from grid._report.charts import Chart
from grid._report.drawing import render
from grid._report.exports import frame_to_csv, to_csv, to_latex
from grid._report.machines import machines, mixed_timings
from grid._report.section import Section
from grid._report.summary import SAMPLES
from grid._store.results import Results

MAX_ROWS = 300
MAX_FIGURES_PER_PLOT = 6
MAX_PANELS_PER_PLOT = 48
_MAX_LISTED = 12
_MAX_MACHINES = _MAX_OWNERS = 100
_LINK = re.compile(rb'<a href="((?:tables|figures)/[\w-]+\.\w+)">')


class _Files:
    """Names and writes the files under `tables/` and `figures/`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._written: set[str] = set()

    def add(self, subfolder: str, name: str, contents: dict[str, bytes]) -> dict[str, str]:
        """Write one file for each suffix, and return their paths from the page."""
        slug = "-".join(re.findall(r"[A-Za-z0-9]+", name))[:80]
        stem, copy = f"{subfolder}/{slug}", 1
        while any(f"{stem}.{suffix}".lower() in self._written for suffix in contents):
            copy += 1
            stem = f"{subfolder}/{slug}-{copy}"
        paths = {suffix: f"{stem}.{suffix}" for suffix in contents}
        for suffix, path in paths.items():
            _write(self._folder / path, contents[suffix])
            self._written.add(path.lower())
        return paths

    def remove_stale(self, old_page: Path) -> None:
        """Remove what only the earlier report links to. Other files in those folders are the user's."""
        for link in _LINK.findall(old_page.read_bytes()) if old_page.exists() else ():
            if link.decode().lower() not in self._written:
                (self._folder / link.decode()).unlink(missing_ok=True)


def write_files(results: Results, sections: list[Section], folder: Path) -> Path:
    beside = _Files(folder)
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    page = environment.from_string(template).render(
        results=results,
        sections=[_write_section(section, results, beside) for section in sections],
        machines=machines(results)[:_MAX_MACHINES],
        mixed_timings=mixed_timings(results),
        failures=list(_failures(results)),
        missing=int(results.provenance.get("planned_cells", 0)) - len(results.cells) - len(results.failures),
    )
    path = folder / "report.html"
    beside.remove_stale(path)
    _write(path, page.encode(errors="replace"))
    return path


def _write(path: Path, content: bytes) -> None:
    """Replace the file in one step, so that an interrupted report leaves no half-written one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        temporary.write_bytes(content)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _write_section(section: Section, results: Results, beside: _Files) -> dict[str, Any]:
    tables, figures, capped = [], [], []
    for table in section.tables:
        shown = table.head(MAX_ROWS)
        contents = {"csv": to_csv(table).encode(), "tex": to_latex(shown).encode()}
        tables.append((shown, beside.add("tables", table.name, contents)))
    for charts in section.charts:
        drawn, more = _first_charts(charts)
        capped += [drawn[0].plot.title] if more else []
        for chart in drawn:
            images = render(chart)
            paths = beside.add("figures", chart.name, images)
            figures.append((chart, paths, base64.b64encode(images["png"]).decode()))
    plain = section.summary[[name for name in section.summary if not name.endswith(f" {SAMPLES}")]]
    everything = frame_to_csv(plain.dropna(axis=1, how="all").reset_index()).encode()
    return {
        "warnings": section.warnings,
        "tables": tables,
        "figures": figures,
        "capped": capped,
        "parameters": list(_parameters(section, results)),
        "configurations": len(section.summary),
        "summary": beside.add("tables", f"{section.kind} configurations", {"csv": everything})["csv"],
    }


def _first_charts(charts: Iterator[Chart]) -> tuple[list[Chart], bool]:
    """The figures that fit the limits, and whether any are left out."""
    drawn: list[Chart] = []
    for chart in charts:
        panels = sum(len(one.panels) for one in (*drawn, chart))
        if len(drawn) == MAX_FIGURES_PER_PLOT or panels > MAX_PANELS_PER_PLOT:
            return drawn, True
        drawn.append(chart)
    return drawn, False


def _parameters(section: Section, results: Results) -> Iterator[tuple[str, list[str]]]:
    """A parameter whose values depend on the learner or the environment gets a line for each of them."""
    summary = section.summary
    for name in results.parameters:
        owners = pd.Series("", summary.index)
        role = "learner" if name in results.learner_parameters else "environment"
        if role in summary and name not in ("learner", "environment", "action_set"):
            owners = summary[role].astype(object).fillna("")
            owners = summary["label"].astype(object).fillna(owners) if role == "learner" else owners
        lists = {owner: _listed(values) for owner, values in summary[name].groupby(owners, sort=False)}
        if len({frozenset(values) for values in lists.values()}) == 1:
            lists = {"": _listed(summary[name])}
        for owner, values in islice(
            ((owner, values) for owner, values in lists.items() if values), _MAX_OWNERS
        ):
            yield f"{name} of {show(owner)}" if owner else name, values


def _listed(column: pd.Series) -> list[str]:
    values = column.dropna().unique()
    more = [f"and {len(values) - _MAX_LISTED:,} more"] if len(values) > _MAX_LISTED else []
    return [*map(show, values[:_MAX_LISTED]), *more]


def _failures(results: Results) -> Iterator[tuple[str, int, str]]:
    """The commonest errors, each with its count and the parameters of one cell that met it."""
    if results.failures.empty:
        return
    for message, count in results.failures["failure"].value_counts().head(_MAX_LISTED).items():
        cell = results.failures[results.failures["failure"] == message].iloc[0]
        values = ((name, show(cell.get(name))) for name in [*results.parameters, "seed"])
        yield str(message), count, ", ".join(f"{name} = {text}" for name, text in values if text)
