"""A figure as data. The screen and the downloads are both drawn from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import Array

MOST_POINTS = 4_000
GREY = "#6b7280"


class Style(NamedTuple):
    """Styles differ in marker and dash as well as colour, so that they survive greyscale."""

    colour: str
    marker: str
    dash: str


# Okabe and Ito's palette, which colour-blind readers can tell apart.
STYLES = (
    Style("#0072B2", "circle", "solid"),
    Style("#009E73", "square", "dashdot"),
    Style("#CC79A7", "triangle-up", "dot"),
    Style("#D55E00", "diamond", "dash"),
    Style("#333333", "cross", "longdash"),
    Style("#B07A00", "triangle-down", "longdashdot"),
    Style("#2F8FC6", "star", "dot"),
)
MAIN, ACCENT, BLACK, QUIET = STYLES[0], STYLES[3], STYLES[4], Style("#9ca3af", "circle", "dash")
LINES = MAIN, ACCENT, *STYLES[1:3], *STYLES[4:]  # for the levels of a category
FAINT = Style("#b6bcc6", "circle", "solid")


@dataclass(frozen=True)
class Points:
    x: Array
    y: Array
    style: Style = MAIN
    label: str | None = None
    names: Sequence[str] | None = None  # what hovering says of each point
    x_interval: Array | None = None  # (2, points)
    y_interval: Array | None = None
    joined: bool = False


@dataclass(frozen=True)
class Line:
    x: Array
    y: Array
    style: Style = MAIN
    label: str | None = None


@dataclass(frozen=True)
class Band:
    x: Array
    lower: Array
    upper: Array
    style: Style = MAIN
    label: str | None = None


@dataclass(frozen=True)
class Guide:
    """A reference line across the panel, at one x or one y."""

    x: float | None = None
    y: float | None = None


@dataclass(frozen=True)
class Box:
    """Words in a frame, for a diagram. x runs from 0 to 1, and y is 0, −1, −2, … down its rows."""

    x: float
    y: float
    text: str


Layer = Points | Line | Band | Guide | Box


@dataclass(frozen=True)
class Panel:
    layers: Sequence[Layer]
    x_label: str = ""
    y_label: str = ""
    title: str = ""
    categories: Sequence[str] = ()  # the names of y = 0, 1, 2, …, from the top down
    ticks: Mapping[float, str] = field(default_factory=dict)  # the only places that the x axis names, if there are any
    log_x: bool = False
    diagram_rows: int = 0  # it then has no axes

    @property
    def x_range(self) -> tuple[float, float]:
        """For `ticks`, with room on either side."""
        places = sorted(self.ticks)
        margin = 0.4 * (places[-1] - places[0]) / (len(places) - 1)
        return places[0] - margin, places[-1] + margin


@dataclass(frozen=True)
class Chart:
    name: str  # for file names: never the user's text
    title: str
    panels: Sequence[Panel]
    caption: str = ""
    columns: int = 1

    @property
    def grid(self) -> tuple[int, int]:
        columns = min(self.columns, len(self.panels))
        return -(-len(self.panels) // columns), columns


def worth_drawing(x: Array, y: Array) -> Array:
    """Which points of a large scatter to draw: the extremes of both axes, and an even sample of the rest."""
    if len(x) <= MOST_POINTS:
        return np.arange(len(x))
    edge = MOST_POINTS // 40
    ends = [np.argpartition(sign * values, edge)[:edge] for values in (x, y) for sign in (1, -1)]
    return np.unique(np.concatenate([*ends, np.linspace(0, len(x) - 1, MOST_POINTS - 4 * edge).astype(int)]))
