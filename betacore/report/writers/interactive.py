"""Draws a chart for the screen, as a Plotly figure."""

import html
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from betacore.model.arrays import Array
from betacore.report.chart import BLACK, GREY, Band, Box, Chart, Guide, Line, Panel, Points

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Spec = dict[str, Any]
TITLE_HEIGHT = 60


def plain(text: str, width: int = 60) -> str:
    """Plotly reads tags, entities, $maths$ and %{fields} in its labels."""
    lines = (html.escape(line, quote=False) for line in textwrap.wrap(text, width))
    return "<br>".join(lines).replace("$", "&#36;").replace("%{", "&#37;{")


def plotly_figure(chart: Chart) -> Spec:
    """A plain specification: Plotly's own subplot helpers take longer than the fit."""
    rows, columns = chart.grid
    categories = len(chart.panels[0].categories)
    row_height = 95 + 26 * categories if categories else 340 if rows == 1 else 270
    row_height = 70 * chart.panels[0].diagram_rows or row_height
    layout: Spec = {
        "height": rows * row_height + 20,
        "margin": {"l": 10, "r": 10, "t": 30, "b": 10},
        "legend": {
            "orientation": "h",
            "y": 1 + (26 if chart.panels[0].title else 4) / (rows * row_height),
            "yanchor": "bottom",
        },
        "hovermode": "closest",
        "shapes": [],
        "annotations": [],
    }
    across, down = (0.04 if categories else 0.08), (72 if categories else 95) / (rows * row_height)
    width, height = (1 - across * (columns - 1)) / columns, (1 - down * (rows - 1)) / rows
    traces, in_legend = [], set()
    for index, panel in enumerate(chart.panels):
        row, column = divmod(index, columns)
        left, top = column * (width + across), 1 - row * (height + down)
        number = str(index + 1) if index else ""
        x_axis, y_axis = _axes(panel, first_column=column == 0)
        layout[f"xaxis{number}"] = x_axis | {"domain": [left, min(left + width, 1)], "anchor": f"y{number}"}
        layout[f"yaxis{number}"] = y_axis | {"domain": [max(top - height, 0), top], "anchor": f"x{number}"}
        if panel.title:
            place = {"x": left + width / 2, "y": top, "xref": "paper", "yref": "paper", "xanchor": "center"}
            title = {"text": f"<b>{plain(panel.title, 110 // columns)}</b>", "yanchor": "bottom", "showarrow": False}
            layout["annotations"].append(place | title)
        for layer in panel.layers:
            if isinstance(layer, Guide):
                layout["shapes"].append(_guide(layer, number))
                continue
            if isinstance(layer, Box):
                layout["annotations"].append(_box(layer, number))
                continue
            name = plain(layer.label or "")
            legend = {"name": name, "legendgroup": name, "showlegend": bool(name) and name not in in_legend}
            traces.append(_trace(layer) | legend | {"xaxis": f"x{number}", "yaxis": f"y{number}"})
            in_legend.add(name)
    return {"data": traces, "layout": layout}


def standalone_figure(chart: Chart) -> "Figure":
    """With its title, which a page sets itself. `layout.meta` has its caption."""
    from plotly.graph_objects import Figure  # which `import betacore` must not load

    spec = plotly_figure(chart)
    title = {"text": plain(chart.title, 90), "x": 0, "xref": "paper", "y": 1, "yanchor": "top", "pad": {"t": 12}}
    spec["layout"] |= {"title": title, "template": "plotly_white", "meta": {"caption": chart.caption}}
    spec["layout"]["height"] += TITLE_HEIGHT
    spec["layout"]["margin"]["t"] += TITLE_HEIGHT
    return Figure(spec)


def _axes(panel: Panel, first_column: bool) -> tuple[Spec, Spec]:
    common = {"zeroline": False, "automargin": True, "showline": True, "linecolor": "#c8ccd2", "exponentformat": "none"}
    x_axis = common | {"title": {"text": plain(panel.x_label), "standoff": 14}, "ticks": "outside", "nticks": 10}
    y_axis = common | {"title": {"text": plain(panel.y_label, 42), "standoff": 14}}
    if panel.diagram_rows:
        hidden = {"visible": False, "fixedrange": True}
        return hidden | {"range": [0, 1]}, hidden | {"range": [0.5 - panel.diagram_rows, 0.5]}
    if panel.ticks:
        names = [plain(name, 20) for name in panel.ticks.values()]
        x_axis |= {"tickvals": list(panel.ticks), "ticktext": names, "range": list(panel.x_range)}
    x_axis |= {"type": "log"} if panel.log_x else {}
    if panel.categories:
        x_axis |= {"nticks": 6, "tickangle": 0}
        y_axis |= {
            "tickvals": list(range(len(panel.categories))),
            "ticktext": [plain(name) for name in panel.categories],
            "range": [len(panel.categories) - 0.4, -0.6],
            "showticklabels": first_column,
            "showline": False,
        }
    return x_axis, y_axis


def _box(box: Box, number: str) -> Spec:
    place = {"x": box.x, "y": box.y, "xref": f"x{number}", "yref": f"y{number}", "showarrow": False}
    frame = {"bgcolor": "white", "bordercolor": GREY, "borderpad": 6, "font": {"color": "#111111"}}
    return place | frame | {"text": "<br>".join(plain(line, 30) for line in box.text.splitlines())}


def _guide(guide: Guide, number: str) -> Spec:
    along, across, at = ("y", "x", guide.x) if guide.y is None else ("x", "y", guide.y)
    return {
        "type": "line",
        "layer": "below",
        "line": {"color": GREY, "width": 1, "dash": "dot"},
        f"{along}ref": f"{along}{number} domain", f"{along}0": 0, f"{along}1": 1,
        f"{across}ref": f"{across}{number}", f"{across}0": at, f"{across}1": at,
    }  # fmt: skip


def _trace(layer: Points | Line | Band) -> Spec:
    style = layer.style._replace(colour=GREY) if layer.style == BLACK else layer.style  # the page may be dark
    if isinstance(layer, Band):
        outline = {"x": np.r_[layer.x, layer.x[::-1]], "y": np.r_[layer.lower, layer.upper[::-1]]}
        fill = {"fill": "toself", "fillcolor": style.colour, "opacity": 0.18, "line": {"width": 0}}
        return outline | fill | {"mode": "lines", "hoverinfo": "skip"}
    trace: Spec = {"x": layer.x, "y": layer.y, "line": {"color": style.colour, "dash": style.dash, "width": 2}}
    if isinstance(layer, Line):
        return trace | {"mode": "lines", "hovertemplate": "%{x:.4g}, %{y:.4g}<extra></extra>"}
    many = len(layer.x) > 30
    trace["mode"] = "lines+markers" if layer.joined else "markers"
    trace["marker"] = {
        "color": style.colour,
        "symbol": style.marker,
        "size": 6 if many else 9,
        "opacity": 0.7 if many else 1,
    }
    place = "%{x:.4g}" if layer.x_interval is not None else "%{x:.4g}, %{y:.4g}"
    trace["hovertemplate"] = f"{'' if layer.names is None else '%{text}<br>'}{place}<extra></extra>"
    if layer.names is not None:
        trace["text"] = [plain(name) for name in layer.names]
    for key, centre, interval in (("error_x", layer.x, layer.x_interval), ("error_y", layer.y, layer.y_interval)):
        if interval is not None:
            trace[key] = _error_bars(centre, interval, style.colour)
    return trace


def _error_bars(centre: Array, interval: Array, colour: str) -> Spec:
    return {"array": interval[1] - centre, "arrayminus": centre - interval[0], "color": colour, "width": 0}
