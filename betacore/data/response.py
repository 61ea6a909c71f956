"""Checks the response against its bounds and puts it on the (0, 1) scale."""

import numpy as np

from betacore.analysis import Analysis
from betacore.errors import InputError, Note, count, name_rows, quote
from betacore.model.design import Array, Response

MANY_AT_LIMITS = 0.05


def rows_inside(values: Array, rows: Array, analysis: Analysis) -> tuple[Array, list[Note]]:
    """Which rows stay under the analysis's rule for values at a limit."""
    (lower, upper), name = analysis.bounds, quote(analysis.response)
    if (outside := (values < lower) | (values > upper)).any():
        percent = (lower, upper) == (0, 1) and values.min() >= 0 and values.max() <= 100 and outside.mean() > 0.5
        remedy = (
            "These look like percentages: set the bounds to 0 and 100."
            if percent
            else "Correct or filter out these rows, or set the bounds to the response's true limits, "
            "such as 0 and 100 for a percentage."
        )
        raise InputError(
            f"The response {name} must lie between {lower:g} and {upper:g}, but runs from {values.min():g} to "
            f"{values.max():g}. It is outside in {name_rows(rows[outside])}. {remedy}",
            "percentages" if percent else "out_of_range",
        )
    at_limit = (values == lower) | (values == upper)
    found = (
        f"The response {name} is exactly at a limit in {count(int(at_limit.sum()), 'row')} "
        f"({(values == lower).sum():,} at {lower:g} and {(values == upper).sum():,} at {upper:g})"
    )
    notes = []
    if at_limit.mean() > MANY_AT_LIMITS and analysis.boundary != "model":
        message = (
            f"With {at_limit.mean():.0%} of the responses at a limit, a beta model is the wrong tool: "
            "consider a zero-one-inflated or a fractional regression."
        )
        notes.append(Note("many_at_limits", message, "warning"))
    if at_limit.any() and analysis.boundary == "refuse":
        raise InputError(
            f"{found}: {name_rows(rows[at_limit])}. A beta distribution never reaches its limits. Set the "
            'boundary rule to "squeeze", which moves every value slightly inward, or to "drop", which leaves '
            "these rows out." + "".join(f" {note.message}" for note in notes),
            "boundary",
        )
    if analysis.boundary == "squeeze":
        notes.append(Note("squeezed", f"{found}. Every y was squeezed inward, to (y·(n − 1) + 0.5) / n."))
    elif at_limit.any() and analysis.boundary == "drop":
        notes.append(Note("boundary_dropped", f"{found}. Left out: {name_rows(rows[at_limit])}."))
    return ~at_limit | (analysis.boundary != "drop"), notes


def on_unit_scale(values: Array, analysis: Analysis) -> Response:
    lower, upper = analysis.bounds
    if values.min() == values.max():
        raise InputError(
            f"The response {quote(analysis.response)} is constant ({values[0]:g}) in the analysed rows, so "
            "there is nothing to explain. Check the column and the filter."
        )
    y, rest = tails = np.stack([values - lower, upper - values]) / (upper - lower)
    if analysis.boundary == "squeeze":
        y, rest = (tails * (len(values) - 1) + 0.5) / len(values)
    small = np.minimum(y, rest)
    near, far = Response.of(small)
    return Response(np.where(y < rest, near, far), np.where(y < rest, far, near))
