"""Sets a chart's panels and legend on a figure. Without pyplot, it needs no display and leaves no state."""

import io
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import matplotlib.style
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D

from grid._report.charts import Chart
from grid._report.lettering import Lettering
from grid._report.panels import draw_panel, line_style
from grid._spec.figure_style import inches, read_styles
from grid._spec.report_options import ReportOptions

# The first seven are Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = "#0072B2 #D55E00 #009E73 #CC79A7 #E69F00 #56B4E9 #333333 #7B4FB5 #8C564B #999933 #999999 #AA1144"
_STYLE: dict[str, Any] = {
    "axes.prop_cycle": f"cycler(color={_COLOURS.split()})",
    "axes.titlesize": "medium",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#777777",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse the default Type 3 fonts
}
# No style may change a figure's width, or hand a user's text to LaTeX.
_FIXED: dict[str, Any] = {
    "axes.titley": 1.0,
    "text.usetex": False,
    "text.parse_math": True,
    "savefig.bbox": "standard",
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}
_DPI = 150
_PHONE = 0.37  # inches for each point of type, at which that is some 13 px high on a screen of 390 px
_NARROWEST_PANEL = 0.2  # likewise, with its margins
_LOWEST_PANEL, _MARGINS = 0.11, 0.09  # likewise: its height, and what its title and its axis add
_TALLEST = 7.5  # inches of panels, which leave a page room for a legend and a caption
_LETTER = 0.6 / 72  # inches for each point of type


@dataclass(frozen=True)
class Look:
    """How the user wants figures drawn. `width` is in inches."""

    settings: dict[Any, Any]
    width: float | None
    math: bool

    @classmethod
    def of(cls, options: ReportOptions) -> "Look":
        width = inches(options.figure_width) if options.figure_width else None
        usual = (
            {"font.size": 8, "lines.linewidth": 1.2} if width else {"font.size": 9, "lines.linewidth": 1.6}
        )
        style = {key: value for key, value in read_styles(options.style).items() if key != "backend"}
        if options.font_size:
            parts = ("axes.title", "axes.label", "xtick.label", "ytick.label", "legend.font")
            style |= {"font.size": options.font_size} | {f"{part}size": "medium" for part in parts}
        return cls(_STYLE | usual | style | _FIXED, width, options.math)

    def pages(self, chart: Chart) -> Iterator[Chart]:
        """At a stated width, panels move to further rows and figures, so that the type keeps its size."""
        if self.width is None:
            yield chart
            return
        with matplotlib.style.context(["default", self.settings]):
            size = _type_size()
        across = max(1, min(chart.across, int(self.width / (_NARROWEST_PANEL * size))))
        across = next((n for n in range(across, 1, -1) if chart.across % n == 0), across)
        count = across * max(1, int(_TALLEST / ((_LOWEST_PANEL + _MARGINS) * size)))
        for page, start in enumerate(range(0, len(chart.panels), count), 1):
            more = f", sheet {page}" * (page > 1)
            panels = chart.panels[start : start + count]
            yield replace(
                chart, name=chart.name + more, title=chart.title + more, panels=panels, across=across
            )


@dataclass(frozen=True)
class Drawing:
    """`files` has the contents of a "png" and a "pdf" file. `phone` is a PNG with one panel to a row."""

    files: dict[str, bytes]
    phone: bytes
    pixels: int
    missing: frozenset[str]


def render(chart: Chart, look: Look) -> Drawing:
    plot = chart.plot
    texts = [plot.x.label, plot.y.label, *(text for one in chart.panels for text in (one.title, *one.lines))]
    with matplotlib.style.context(["default", look.settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        lettering = Lettering.of("".join([*texts, "\N{UPWARDS ARROW}…"]), look.math)
        rcParams.update(lettering.settings())  # type: ignore[arg-type]
        sheet = _Sheet(chart, lettering)
        usual = {1: 6.6, 2: 9.4, 3: 11.3}.get(chart.across, 0.4 + 2.9 * chart.across)
        sheet.arrange(look.width or usual, chart.across, _TALLEST if look.width else math.inf)
        files = {
            "png": sheet.save("png", dpi=_DPI * (2 if look.width else 1)),
            "pdf": sheet.save("pdf", metadata={"CreationDate": None}),
        }
        sheet.arrange(_PHONE * _type_size(), 1)
        return Drawing(
            files, sheet.save("png", dpi=_DPI), round((look.width or usual) * _DPI), lettering.missing
        )


def _type_size() -> float:
    """The largest that the style gives to any text."""
    parts = ("axes.titlesize", "axes.labelsize", "ytick.labelsize", "legend.fontsize")
    return max(FontProperties(size=rcParams[part]).get_size_in_points() for part in parts)  # type: ignore[index]


def _panel_height(across: float, down: float, size: float) -> float:
    """For a panel that has this much room with its margins."""
    return max(_LOWEST_PANEL * size, min(3.4, 0.68 * (across - 0.085 * size), down - _MARGINS * size))


class _Sheet:
    """Margins are worked out in inches: Matplotlib's layout engines would double the time."""

    def __init__(self, chart: Chart, lettering: Lettering) -> None:
        self._chart, self._lettering, self._figure = chart, lettering, Figure()
        names = list(dict.fromkeys(name for panel in chart.panels for name in panel.lines))
        styles = {name: line_style(chart.palette.get(name, n), chart.plot) for n, name in enumerate(names)}
        names.sort(key=lambda name: chart.palette.get(name, len(chart.palette)))
        has_legend = len(chart.palette) > 1 and chart.plot.style != "intervals"
        self._handles = {name: Line2D([], [], **styles[name]) for name in names if has_legend}
        self._axes: list[Axes] = [self._figure.add_axes((0, 0, 1, 1)) for _ in chart.panels]
        self._fitters = [
            draw_panel(axes, panel, chart.plot, styles, lettering)
            for axes, panel in zip(self._axes, chart.panels, strict=True)
        ]

    def arrange(self, total_width: float, across: int, tallest: float = math.inf) -> None:
        chart, size, wrap = self._chart, _type_size(), self._lettering.wrap
        line, letter = 1.25 * size / 72, _LETTER * size
        down = math.ceil(len(chart.panels) / across)
        height = _panel_height(total_width / across, tallest / down, size)
        y_label = wrap(chart.plot.y.label, int(1.3 * height / letter))
        ticks = 0 if chart.plot.style == "intervals" else 6 if chart.plot.y.seconds else 5
        gap, right, below = 0.06 + (ticks + 1) * letter, 2.5 * letter, 0.12 + 2.3 * line
        left = gap + line * len(y_label.splitlines())
        width = max(0.2, (total_width - left - right - gap * (across - 1)) / across)
        titles = [wrap(panel.title, int((width + 2 * right) / letter)) for panel in chart.panels]
        above = 0.12 + line * max(len(title.splitlines()) for title in titles)
        total_height = self._legend(total_width) + down * (above + height + below)

        self._figure.set_size_inches(total_width, total_height)
        for number, (axes, title, fit) in enumerate(zip(self._axes, titles, self._fitters, strict=True)):
            row, column = divmod(number, across)
            x, y = left + column * (width + gap), below + (down - 1 - row) * (above + height + below)
            axes.set_position((x / total_width, y / total_height, width / total_width, height / total_height))
            axes.set_title(title)
            axes.set_xlabel(self._lettering.write(chart.plot.x.label))
            axes.set_ylabel(y_label if column == 0 else "")
            # Given their places, the labels need not measure the ticks at each save.
            axes.xaxis.set_label_coords(0.5, -(0.08 + line) / height)
            axes.yaxis.set_label_coords(-(gap - 0.03) / width, 0.5)
            fit(int(width / letter))

    def _legend(self, total_width: float) -> float:
        """Put it on top in as many columns as fit, and return its height."""
        self._figure.legends.clear()
        if not self._handles:
            return 0.05
        letters = int(total_width / (_LETTER * _type_size()))
        labels = [self._lettering.wrap(name, letters - 8) for name in self._handles]
        longest = min(letters - 8, max(map(self._lettering.length, self._handles)))
        rows = math.ceil(len(labels) / max(1, letters // (longest + 8)))
        legend = self._figure.legend(
            list(self._handles.values()),
            labels,
            loc="upper center",
            ncols=math.ceil(len(labels) / rows),
            handlelength=2.5,
            columnspacing=1.2,
            labelspacing=0.35,
        )
        return 0.08 + legend.get_window_extent().height / self._figure.dpi

    def save(self, kind: str, **options: Any) -> bytes:
        stream = io.BytesIO()
        self._figure.savefig(stream, format=kind, **options)
        return stream.getvalue()
