"""Who entered a trial or a cohort, and who was seen or lost at each visit: as a table, and as a diagram."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from betacore.data.sample.sample import Sample
from betacore.data.sample.visits import Flow, flow_of
from betacore.model.arrays import Array
from betacore.report.chart import BLACK, Box, Chart, Layer, Line, Panel
from betacore.report.reader import Reader
from betacore.report.sentences.naming import visit_names
from betacore.report.table import Table
from betacore.text import capitalised, count, when

MOST_DRAWN_ARMS = 4
LOST = "Lost means that no later visit was analysed."


def _entering(flow: Flow) -> str:
    return "Assigned" if len(flow.arms) > 1 else "Entered"


def _steps(flow: Flow, reader: Reader) -> Iterator[tuple[str, Array]]:
    yield _entering(flow), flow.entered
    if (left_out := flow.entered - flow.analysed).any():
        yield "With no visit that could be analysed" if flow.visits else "Left out", left_out
    yield "Analysed", flow.analysed
    for name, seen, lost in zip(visit_names(flow.visits, reader), flow.seen, flow.lost, strict=True):
        if lost.any():
            yield f"Lost by {name}", lost
        yield f"Seen at {name}", seen
    if flow.visits:
        yield "Visits analysed", flow.rows


def flow_table(sample: Sample, reader: Reader) -> Table | None:
    if (flow := flow_of(sample)) is None:
        return None
    names, numbers = zip(*_steps(flow, reader), strict=True)
    data = pd.DataFrame(np.array(numbers), columns=list(flow.arms))
    data.insert(0, "Step", names, allow_duplicates=True)
    shown = data.map(lambda cell: cell if isinstance(cell, str) else f"{cell:,}")
    caption = when(flow.visits, "Every line but the last counts people. ") + when(flow.lost.any(), LOST)
    return Table("flow", "Flow of the participants", data, shown, caption.strip())


def _column(flow: Flow, arm: int, reader: Reader) -> list[str]:
    """The boxes of one arm, from the top."""
    boxes = [f"{flow.arms[arm]}\nn = {flow.entered[arm]:,}"] if len(flow.arms) > 1 else []
    for name, seen, lost in zip(visit_names(flow.visits, reader), flow.seen[:, arm], flow.lost[:, arm], strict=True):
        boxes.append(f"{capitalised(name)}\n{seen:,} seen" + when(lost, f", {lost:,} lost"))
    left_out = flow.entered[arm] - flow.analysed[arm]
    visits = when(flow.visits, f", with {count(int(flow.rows[arm]), 'visit')}")
    return [*boxes, f"Analysed: {flow.analysed[arm]:,}{visits}" + when(left_out, f"\nLeft out: {left_out:,}")]


def flow_diagram(sample: Sample, reader: Reader) -> Chart | None:
    if (flow := flow_of(sample)) is None or len(flow.arms) > MOST_DRAWN_ARMS:
        return None
    places = (np.arange(len(flow.arms)) + 0.5) / len(flow.arms)
    columns = [_column(flow, arm, reader) for arm in range(len(places))]
    depth, style = len(columns[0]), BLACK._replace(dash="solid")
    layers: list[Layer] = [Line(np.array([0.5, 0.5, x, x]), -np.array([0, 0.5, 0.5, depth]), style) for x in places]
    layers.append(Box(0.5, 0, f"{_entering(flow)}\nn = {flow.entered.sum():,}"))
    layers += [Box(x, -row, text) for x, own in zip(places, columns, strict=True) for row, text in enumerate(own, 1)]
    caption = when(flow.visits, "The numbers are of people. ") + when(flow.lost.any(), LOST)
    return Chart("flow-diagram", "Flow of the participants", [Panel(layers, diagram_rows=depth + 1)], caption.strip())
