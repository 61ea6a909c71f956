"""Draws a chart for print, with matplotlib: no browser is needed on the server."""

import io
import re
import textwrap
import threading
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import LogLocator

from betacore.inference.batches import Runner, in_turn
from betacore.report.chart import GREY, Band, Box, Chart, Guide, Layer, Line, Panel
from betacore.report.documents.blocks import Document
from betacore.report.table import printable
from betacore.text import when

ImageFormat = Literal["png", "svg", "pdf"]

DPI = 300
_MARKERS = {
    "circle": "o",
    "square": "s",
    "triangle-up": "^",
    "triangle-down": "v",
    "diamond": "D",
    "cross": "P",
    "star": "*",
}
_DASHES: dict[str, Any] = {
    "solid": "-",
    "dash": "--",
    "dot": ":",
    "dashdot": "-.",
    "longdash": (0, (8, 2)),
    "longdashdot": (0, (8, 2, 1, 2)),
}
_SETTINGS: Any = {
    "text.parse_math": False,
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-5, 7),
    "axes.formatter.useoffset": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "betacore",
}
_SAVING: dict[str, Any] = {
    "png": {"pil_kwargs": {"compress_level": 2}},
    "svg": {"metadata": {"Date": None}},
    "pdf": {"metadata": {"CreationDate": None}},
}
_EAST_ASIAN = re.compile(
    "Noto Sans CJK|Microsoft YaHei|Yu Gothic|Malgun|PingFang|Hiragino Sans|WenQuanYi|Arial Unicode"
)
_DRAWING = threading.Lock()  # matplotlib's settings are global


@cache
def _fonts() -> dict[str, set[int]]:
    """DejaVu, then whichever East Asian fonts are installed, each with the characters that it has."""
    paths = {each.name: each.fname for each in font_manager.fontManager.ttflist if each.style == "normal"}
    names = ["DejaVu Sans", *sorted(filter(_EAST_ASIAN.match, paths))[:4]]
    return {name: set(font_manager.get_font(paths[name]).get_charmap()) for name in names}


def font_note(chart: Chart) -> str:
    """Says so if the figure will have boxes in place of letters."""
    texts = [
        text
        for panel in chart.panels
        for text in (panel.x_label, panel.y_label, panel.title, *panel.categories, *panel.ticks.values())
    ]
    letters = {ord(letter) for text in texts for letter in printable(text)}
    return when(
        letters.difference(*_fonts().values()),
        " Some letters are in no font on this computer, and print as boxes. "
        "Give those variables labels in Latin letters,"
        " or install the Noto Sans CJK font.",
    )


def illustrated(document: Document, kinds: Sequence[ImageFormat], runner: Runner = in_turn) -> Document:
    """With every figure drawn in these formats, unless it already is."""
    charts = [chart for chart in document.charts if any((chart.name, kind) not in document.images for kind in kinds)]
    drawn = zip(charts, runner([partial(_render_all, chart, kinds) for chart in charts]), strict=True)
    images: dict[tuple[str, str], bytes] = {
        (chart.name, kind): image for chart, own in drawn for kind, image in zip(kinds, own, strict=True)
    }
    return replace(document, images={**document.images, **images})


def render(chart: Chart, kind: ImageFormat) -> bytes:
    return _render_all(chart, [kind])[0]


def _render_all(chart: Chart, kinds: Sequence[ImageFormat]) -> list[bytes]:
    rows, columns = chart.grid
    categories = len(chart.panels[0].categories)
    row_height = 0.7 + 0.2 * categories if categories else 3.3 if columns == 1 else 2.5 if columns == 2 else 1.9
    row_height = 0.58 * chart.panels[0].diagram_rows or row_height
    with _DRAWING, mpl.rc_context(_SETTINGS | {"font.family": list(_fonts())}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the warning would put the user's text in a log
        layout = ConstrainedLayoutEngine()
        figure = Figure(figsize=(5.0 if columns == 1 else 6.8, rows * row_height + 0.2), dpi=DPI, layout=layout)
        FigureCanvasAgg(figure)
        legend: dict[str, Any] = {}
        for index, panel in enumerate(chart.panels):
            axes = figure.add_subplot(rows, columns, index + 1)
            for layer in panel.layers:
                artist = _draw(axes, layer)
                if not isinstance(layer, Guide | Box) and layer.label:
                    legend.setdefault(_wrapped(layer.label, 45), artist)
            _label(axes, panel, columns, first_column=index % columns == 0)
        if legend:
            spread = min(len(legend), 2 if columns == 1 or len(legend) == 4 else 3)
            figure.legend(legend.values(), legend.keys(), loc="outside upper center", ncols=spread, frameon=False)
        # Laid out once. Left to each `savefig`, that would draw the whole figure a second time.
        layout.execute(figure)
        figure.set_layout_engine(None)
        images = [io.BytesIO() for _ in kinds]
        for kind, image in zip(kinds, images, strict=True):
            figure.savefig(image, format=kind, dpi=DPI, **_SAVING[kind])
    return [image.getvalue() for image in images]


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill(printable(text), width, max_lines=3, placeholder="…")


def _label(axes: Axes, panel: Panel, columns: int, first_column: bool) -> None:
    width = 70 if columns == 1 else 75 // columns
    axes.set(xlabel=_wrapped(panel.x_label, width + 6), ylabel=_wrapped(panel.y_label, 44 if columns < 3 else 26))
    axes.set_title(_wrapped(panel.title, width))
    axes.locator_params("x", nbins=4 if panel.categories and columns > 1 else 6)
    if panel.diagram_rows:
        axes.set(xlim=(0, 1), ylim=(0.5 - panel.diagram_rows, 0.5))
        axes.set_axis_off()
    if panel.ticks:
        axes.set_xticks(
            list(panel.ticks), [_wrapped(name, max(56 // len(panel.ticks), 6)) for name in panel.ticks.values()]
        )
        axes.set_xlim(*panel.x_range)
    if panel.log_x:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if np.ptp(np.log10(axes.get_xlim())) < 3 else (1,)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
    if panel.categories:
        names = [_wrapped(name, 30) if first_column else "" for name in panel.categories]
        axes.set_yticks(range(len(names)), names)
        axes.set_ylim(len(names) - 0.4, -0.6)
        axes.tick_params("y", length=0)
        axes.spines["left"].set_visible(False)


def _draw(axes: Axes, layer: Layer) -> Any:
    if isinstance(layer, Guide):
        line = axes.axvline if layer.y is None else axes.axhline
        return line(layer.y or layer.x or 0, color=GREY, linewidth=0.7, linestyle=":", zorder=0)
    if isinstance(layer, Box):
        text = "\n".join(_wrapped(line, 28) for line in layer.text.splitlines())
        frame = {"boxstyle": "square,pad=0.45", "facecolor": "white", "edgecolor": "#333333", "linewidth": 0.8}
        return axes.text(layer.x, layer.y, text, ha="center", va="center", fontsize=7.5, bbox=frame)
    colour, dash = layer.style.colour, _DASHES[layer.style.dash]
    if isinstance(layer, Band):
        return axes.fill_between(layer.x, layer.lower, layer.upper, color=colour, alpha=0.2, linewidth=0)
    if isinstance(layer, Line):
        return axes.plot(layer.x, layer.y, color=colour, linestyle=dash, linewidth=1.4)[0]
    if layer.x_interval is not None:
        axes.hlines(layer.y, *np.asarray(layer.x_interval), color=colour, linewidth=1.2)
    if layer.y_interval is not None:
        axes.vlines(layer.x, *np.asarray(layer.y_interval), color=colour, linewidth=0.8)
    many = len(layer.x) > 30
    return axes.plot(
        layer.x,
        layer.y,
        color=colour,
        linestyle=dash if layer.joined else "none",
        linewidth=1,
        marker=_MARKERS[layer.style.marker],
        markersize=3 if many else 4.5,
        markeredgewidth=0,
        alpha=0.7 if many else 1,
    )[0]
