"""Writes a report into a folder: the page, and beside it the tables and figures as files."""

import base64
import os
import re
from collections.abc import Iterator
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from grid._report.axes import show
from grid._report.charts import Chart
from grid._report.drawing import Look, render
from grid._report.exports import frame_to_csv, to_csv
from grid._report.fitting import fit
from grid._report.latex import to_latex
from grid._report.lettering import formula_image
from grid._report.machines import machines, mixed_timings
from grid._report.markup import runs, unreadable
from grid._report.parameters import glossary, parameters
from grid._report.section import Section
from grid._report.summary import SAMPLES
from grid._spec.report_options import ReportOptions
from grid._store.results import Results

MAX_ROWS = 300
MAX_FIGURES_PER_PLOT = 6
MAX_PANELS_PER_PLOT = 48
_MAX_LISTED = 12
_MAX_MACHINES = 100
_PRINTED_LINE = 50  # what A4 holds, in the ems of `fit`
_LINK = re.compile(rb'<a href="((?:tables|figures)/[\w-]+\.\w+)">')


class _Files:
    """Names and writes the files under `tables/` and `figures/`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._written: set[str] = set()

    def stem(self, subfolder: str, name: str, suffixes: list[str]) -> str:
        """A path without a suffix that no file of this report has yet."""
        slug = _slug(name)
        stem, copy = f"{subfolder}/{slug}", 1
        while any(f"{stem}.{suffix}".lower() in self._written for suffix in suffixes):
            copy += 1
            stem = f"{subfolder}/{slug}-{copy}"
        return stem

    def add(self, subfolder: str, name: str, contents: dict[str, bytes]) -> dict[str, str]:
        """Write one file for each suffix, and return their paths from the page."""
        stem = self.stem(subfolder, name, list(contents))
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


def _slug(name: str) -> str:
    return "-".join(re.findall(r"[A-Za-z0-9]+", name))[:80]


def write_files(results: Results, sections: list[Section], options: ReportOptions, folder: Path) -> Path:
    beside, look = _Files(folder), Look.of(options)
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.filters |= {"typeset": partial(_typeset, math=look.math), "base64": _base64}
    page = environment.from_string(template).render(
        results=results,
        sections=[_write_section(section, results, beside, look) for section in sections],
        glossary=list(glossary(results)),
        machines=machines(results)[:_MAX_MACHINES],
        mixed_timings=mixed_timings(results),
        failures=list(_failures(results)),
        missing=int(results.provenance.get("planned_cells", 0)) - len(results.cells) - len(results.failures),
    )
    path = folder / "report.html"
    beside.remove_stale(path)
    _write(path, page.encode(errors="replace"))
    return path


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _typeset(text: str, math: bool) -> Markup:
    """The text, escaped, with each formula as an image."""

    def image(source: str) -> Markup:
        svg, height, depth = formula_image(source)
        tag = '<img class="math" alt="{}" style="height: {:.2f}em; vertical-align: {:.2f}em" src="{}">'
        return Markup(tag).format(source, height, -depth, f"data:image/svg+xml;base64,{_base64(svg)}")

    return Markup().join(image(run) if is_formula else run for run, is_formula in runs(text, math))


def _write(path: Path, content: bytes) -> None:
    """Replace the file in one step, so that an interrupted report leaves no half-written one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        temporary.write_bytes(content)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _write_section(section: Section, results: Results, beside: _Files, look: Look) -> dict[str, Any]:
    missing: set[str] = set()
    tables, figures, capped = [], [], []
    for table in section.tables:
        shown = table.head(MAX_ROWS)
        stem = beside.stem("tables", table.name, ["csv", "tex"])
        latex = to_latex(shown, f"tab:{_slug(results.name)}-{stem.removeprefix('tables/')}", look.math)
        paths = beside.add("tables", table.name, {"csv": to_csv(table).encode(), "tex": latex.encode()})
        tables.append((shown, paths, [piece.table for piece in fit(shown, _PRINTED_LINE, look.math)]))
    for charts in section.charts:
        drawn, more = _first_charts(charts)
        capped += [drawn[0].plot.title] if more else []
        for chart in (page for whole in drawn for page in look.pages(whole)):
            drawing = render(chart, look)
            figures.append((chart, beside.add("figures", chart.name, drawing.files), drawing))
            missing |= drawing.missing
    plain = section.summary[[name for name in section.summary if not name.endswith(f" {SAMPLES}")]]
    everything = frame_to_csv(plain.dropna(axis=1, how="all").reset_index()).encode()
    return {
        "warnings": [*section.warnings, *_lettering_warnings(section, look.math, missing)],
        "verdict": section.verdict,
        "tables": tables,
        "figures": figures,
        "capped": capped,
        "parameters": list(parameters(section, results)),
        "configurations": len(section.summary),
        "summary": beside.add("tables", f"{section.kind} configurations", {"csv": everything})["csv"],
    }


def _lettering_warnings(section: Section, math: bool, missing: set[str]) -> Iterator[str]:
    texts = (
        [text for _, column in section.axes.text.items() for text in column.cat.categories] if math else []
    )
    if formulas := list(dict.fromkeys(one for text in texts for one in unreadable(text))):
        listed = ", ".join(formulas[:_MAX_LISTED])
        yield f"These stay text, since they are not ASCII formulas that Matplotlib can read: {listed}"
    if missing:
        listed = " ".join(sorted(missing)[:_MAX_LISTED])
        yield f"No installed font has {listed}, so the figures show their codes. Install one, such as Noto."


def _first_charts(charts: Iterator[Chart]) -> tuple[list[Chart], bool]:
    """The figures that fit the limits, and whether any are left out."""
    drawn: list[Chart] = []
    for chart in charts:
        panels = sum(len(one.panels) for one in (*drawn, chart))
        if len(drawn) == MAX_FIGURES_PER_PLOT or panels > MAX_PANELS_PER_PLOT:
            return drawn, True
        drawn.append(chart)
    return drawn, False


def _failures(results: Results) -> Iterator[tuple[str, int, str]]:
    """The commonest errors, each with its count and the parameters of one cell that met it."""
    if results.failures.empty:
        return
    for message, count in results.failures["failure"].value_counts().head(_MAX_LISTED).items():
        cell = results.failures[results.failures["failure"] == message].iloc[0]
        values = ((name, show(cell.get(name))) for name in [*results.parameters, "seed"])
        yield str(message), count, ", ".join(f"{name} = {text}" for name, text in values if text)
