"""Checks the response against its bounds and puts it on the (0, 1) scale."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from betacore.analysis import Analysis
from betacore.data.sample.counts import shares_of
from betacore.errors import InputError, Note
from betacore.estimators import ESTIMATORS, estimator_named
from betacore.model.arrays import Array
from betacore.model.response.response import Response
from betacore.text import Worded, count, listing, name_rows, quote

MANY_AT_LIMITS, NEARLY_ALL = 0.05, 0.9
FEWEST_INSIDE = 5
SLIVER = 0.01  # of the range
DISTORTING = 0.1  # of the distance from a limit
BOUNDARY_ADVICE = {
    "model": "is right when a limit is a real outcome, such as full adherence, or a value rounded to it",
    "squeeze": "moves every value slightly inward, which is harmless only when very few are at a limit",
    "drop": "leaves those rows out, which is right only when they are recording errors",
}


def check_range(values: Array, rows: Array, analysis: Analysis) -> None:
    lower, upper = analysis.bounds
    if not (outside := (values < lower) | (values > upper)).any():
        return
    unscaled = (lower, upper) == (0, 1) and values.min() >= 0 and outside.mean() > 0.2
    code, remedy = "out_of_range", "Correct or filter out these rows, or set the bounds to the response's true limits."
    if unscaled and not (values % 1).any():
        may_be_scores = 50 < values.max() <= 100
        code = "counts_or_scores" if may_be_scores else "counts"
        remedy = (
            "These are whole numbers. If they are counts, "
            + Worded('give their "total"', 'choose the scale "A count out of a total"')
            + ". If they are scores, set the bounds to the ends of the scale"
            + (", such as 0 and 100." if may_be_scores else ".")
        )
    elif unscaled and values.max() <= 100 and outside.mean() > 0.5:
        code, remedy = "percentages", "These look like percentages: set the bounds to 0 and 100."
    raise InputError(
        f"The response {quote(analysis.response)} must lie between {lower:g} and {upper:g}, but runs from "
        f"{values.min():g} to {values.max():g}. It is outside in {name_rows(rows[outside])}. " + remedy,
        code,
        analysis.response,
    )


def usual_bounds(values: Array) -> tuple[float, float] | None:
    """0 to 1 or 0 to 100, if the values plainly are fractions or percentages. Small whole numbers may be counts."""
    if not len(values) or values.min() < 0 or values.max() > 100:
        return None
    if values.max() <= 1:
        return 0.0, 1.0
    may_be_counts = not (values % 1).any() and values.max() <= 50
    return (0.0, 100.0) if (values > 1).mean() > 0.5 and not may_be_counts else None


def _better_model(values: Array, bounds: tuple[float, float]) -> str | None:
    """For a response that is hardly a proportion at all."""
    shares = [float((values == each).mean()) for each in bounds]
    if np.isin(values, bounds).all():
        return (
            f"It is only ever {bounds[0]:g} or {bounds[1]:g}, so it is a yes-or-no outcome and needs a logistic "
            "regression. "
            + Worded('The boundary rule "model"', "A model of the values at a limit")
            + " gives one, corrected for measurement error."
        )
    if sum(shares) >= NEARLY_ALL:
        where = f"at {bounds[int(np.argmax(shares))]:g}" if max(shares) >= NEARLY_ALL else "at a limit"
        return (
            f"Nearly every value ({max(shares) if max(shares) >= NEARLY_ALL else sum(shares):.0%}) is {where}, "
            "which leaves little for a beta distribution to describe. A logistic regression of whether a value "
            "is there, or a two-part (hurdle) model, suits it better. The estimator "
            + estimator_named("ql")
            + " still gives the effects on the mean."
        )
    return None


def _shows_a_precision(inside: Array) -> bool:
    """Whether these values between the limits are enough for a beta distribution."""
    return len(inside) >= FEWEST_INSIDE and inside.min() < inside.max()


def has_a_likelihood(y: Response) -> bool:
    return y.total is not None or not y.inside.any() or _shows_a_precision(y.share[y.inside])


def _rule(analysis: Analysis) -> str:
    """The mean alone takes values at a limit as they are, unless it is told otherwise."""
    takes_them = ESTIMATORS[analysis.estimator].mean_only and "boundary" not in analysis.model_fields_set
    return "model" if takes_them else analysis.boundary


def rows_inside(values: Array, rows: Array, analysis: Analysis) -> tuple[Array, list[Note]]:
    """Which rows stay under the analysis's rule for values at a limit."""
    check_range(values, rows, analysis)
    _check_varies(values, analysis)
    (lower, upper), rule, mean_only = analysis.bounds, _rule(analysis), ESTIMATORS[analysis.estimator].mean_only
    at_limit = (values == lower) | (values == upper)
    notes = list(_scale_notes(values, analysis))
    if (not at_limit.any() and rule != "squeeze") or (at_limit.all() and rule == "model"):
        return np.ones(len(values), dtype=bool), notes
    found = (
        f"The response {quote(analysis.response)} is exactly at a limit in {count(int(at_limit.sum()), 'row')} "
        f"({listing(f'{(values == each).sum():,} at {each:g}' for each in (lower, upper) if each in values) or 'none'})"
    )
    better, inside = _better_model(values, analysis.bounds), values[~at_limit]
    too_few = not _shows_a_precision(inside)
    if rule == "refuse" and not (better and too_few and not mean_only):
        advice = " ".join(f'"{name}" {text}.' for name, text in BOUNDARY_ADVICE.items())
        choose = Worded(f' Choose a boundary rule, usually "model". {advice}', " Choose what to do with them.")
        raise InputError(
            f"{found}: {name_rows(rows[at_limit])}. "
            + (better or "A beta distribution never reaches its limits.")
            + choose,
            "boundary",
        )
    if too_few and not mean_only and (rule in ("model", "refuse") or (better and not len(inside) and rule == "drop")):
        remedy = (
            "Too few different values lie between the limits to estimate a precision. Use the estimator "
            + estimator_named("ql")
            + "."
        )
        raise InputError(f"{found}. " + (better or remedy), "hardly_a_proportion")
    if better and not (mean_only and rule == "model"):
        notes.append(Note("many_at_limits", f"{found}. " + better, "warning"))
    elif at_limit.mean() > MANY_AT_LIMITS and rule != "model":
        message = (
            f"With {at_limit.mean():.0%} of the responses at a limit, the rule {quote(rule)} biases the "
            "effects. Use "
            + Worded('the boundary rule "model"', "a model of the values at a limit")
            + ", which takes them as they are."
        )
        notes.append(Note("many_at_limits", message, "warning"))
    code, done = {
        "squeeze": ("squeezed", "Every y was squeezed inward, to (y·(n − 1) + 0.5) / n."),
        "drop": ("boundary_dropped", f"Left out: {name_rows(rows[at_limit])}."),
        "model": ("limits_modelled", "These are kept as they are, and the effects include them."),
    }[rule]
    return ~at_limit | (rule != "drop"), [*notes, Note(code, f"{found}. {done}")]


def _scale_notes(values: Array, analysis: Analysis) -> Iterator[Note]:
    """Signs that the response is not on the scale that the analysis says."""
    (lower, upper), name, n = analysis.bounds, quote(analysis.response), len(values)
    least, most, span = values.min(), values.max(), upper - lower
    if (lower, upper) != (0, 1) and (most - lower <= SLIVER * span or (least >= 0 and most <= 1 and span >= 10)):
        message = (
            f"{name} runs only from {least:.3g} to {most:.3g}, while its bounds are {lower:g} and {upper:g}. If these "
            "are fractions, set the bounds to 0 and 1."
        )
        yield Note("bounds", message, "warning")
    if analysis.boundary == "squeeze":
        distance = float(np.median(np.minimum(values - lower, upper - values)))
        if (moved := 0.5 * span / n) > DISTORTING * distance:
            message = (
                f"Squeezing moves each response by up to {moved:.2g}, while half of them lie within "
                f"{distance:.2g} of a limit. That flattens the effects. Use "
                + Worded('the boundary rule "model"', "a model of the values at a limit")
                + " instead."
            )
            yield Note("squeeze_distorts", message, "warning")
    for end, limit in ((least, lower), (most, upper)):
        if not 0 < abs(end - limit) <= 1.001 * SLIVER * span or ESTIMATORS[analysis.estimator].mean_only:
            continue
        pile = int((values == end).sum())
        if pile >= max(FEWEST_INSIDE, MANY_AT_LIMITS * n) and pile >= 3 * _next_pile(values[values != end], end):
            message = (
                f"{name} is exactly {end:g} in {count(pile, 'row')}, as if values of {limit:g} had been moved "
                f"off the limit. The result then depends on the value chosen. Restore them to {limit:g} and use "
                + Worded('the boundary rule "model"', "a model of the values at a limit")
                + ", or use the estimator "
                + estimator_named("ql")
                + "."
            )
            yield Note("many_at_limits", message, "warning")


def _next_pile(others: Array, end: float) -> int:
    """How many share the nearest other value. Rounding alone would make that a pile too."""
    return int((others == others[np.abs(others - end).argmin()]).sum())


def _check_varies(values: Array, analysis: Analysis) -> None:
    if values.min() == values.max():
        raise InputError(
            f"The response {quote(analysis.response)} is constant ({values[0]:g}) in the analysed rows, so "
            "there is nothing to explain. Check the column and the filter."
        )


def on_unit_scale(values: Array, totals: Array | None, analysis: Analysis) -> Response:
    """A yes-or-no response is a count out of 1."""
    _check_varies(shares_of(values, totals), analysis)
    if totals is not None:
        return Response.of_counts(np.rint(values), np.rint(totals))
    lower, upper = analysis.bounds
    y = Response.of_tails(*np.stack([values - lower, upper - values]) / (upper - lower))
    if analysis.boundary == "squeeze":
        return y.squeezed()
    return y if y.inside.any() else replace(y, total=np.ones(y.rows))


def model_scale(rows: int, analysis: Analysis) -> tuple[float, float]:
    """Squeezing puts the model's ends a little beyond the bounds, and results are taken back from there."""
    lower, upper = analysis.bounds
    margin = 0.5 * (upper - lower) / (rows - 1) if analysis.boundary == "squeeze" else 0.0
    return lower - margin, upper + margin
