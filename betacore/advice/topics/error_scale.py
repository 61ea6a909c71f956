"""Whether each error is additive or multiplicative. Nothing here looks at the response."""

from collections.abc import Iterator

import numpy as np

from betacore.advice.choices import Draft
from betacore.advice.first_stages import can_have
from betacore.advice.topic import Failed, Remedy, Topic
from betacore.data.sample.sample import Sample
from betacore.diagnostics.checks import Check
from betacore.diagnostics.measurements import far_from_limits, line_columns, pairs_to_check, unshifted, within_levels
from betacore.diagnostics.regression import Units, added_terms, residuals_of
from betacore.inference.support import can_integrate
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.readings import Readings
from betacore.text import Name, capitalised, say, when

STRONG_EVIDENCE = 3.0  # a log-likelihood ratio of 20 to 1, which a true model loses by in under 1% of samples
FEWEST_FOR_SCALE = 8


def _normal_loglik(squares: Array, freedom: Array, variances: Array, weights: Array) -> float:
    """Of sums of squares whose variances are known up to one factor, which is fitted."""
    total = weights @ freedom
    return float(
        -0.5 * (weights @ (freedom * np.log(variances)) + total * np.log(weights @ (squares / variances) / total))
    )


def proportional_evidence(design: Design, readings: Readings) -> tuple[float, str] | None:
    """The log-likelihood ratio of a multiplicative error against an additive one, and what it rests on.

    It uses only the scatter of repeats about their own mean, or of pairs about their line. So a skewed true value is
    no evidence either way, as it would be if whole models were compared.
    """
    own = readings.external or readings.of_references or readings
    rows = own.clear_of_limits & (own.paired if own.gold is not None else own.taken > 1)
    clear = when(own.is_censored, " that lie well clear of the detection limit,")
    seen = [readings.values, *(each for each in (readings.gold, own.values, own.gold) if each is not None)]
    if rows.sum() < FEWEST_FOR_SCALE or any((each <= 0).any() for each in seen):
        return None
    weights = np.ones(rows.sum()) if design.weights is None or own is not readings else design.weights[rows]
    weights, values = weights * weights.sum() / (weights @ weights), own.values[:, rows]  # worth the effective sample
    if own.gold is None:
        values = own.from_error_scale(unshifted(own))[:, rows]
        freedom, level = own.taken[rows] - 1.0, np.nanmean(values, axis=0)
        squares, basis = np.nansum((values - level) ** 2, axis=0), f"{rows.sum():,} rows with repeat readings{clear}"
        if not squares.any():
            return None
        growing, even = (_normal_loglik(squares, freedom, each, weights) for each in (level**2, 1 + 0 * level))
        return growing - even, basis
    w, x, ones = values[0], own.gold[rows], np.ones(rows.sum())
    pairs = own.take(rows)
    plain, logs = (
        residuals_of(scale(w), line_columns(pairs, scale(x)), weights)[0] ** 2 + 1e-300
        for scale in (np.positive, np.log)
    )
    ratio = _normal_loglik(logs, ones, ones, weights) - weights @ np.log(w) - _normal_loglik(plain, ones, ones, weights)
    return float(ratio), f"{rows.sum():,} validation pairs{clear}"


def multiplicative(name: str) -> Remedy:
    keys = {"error": "multiplicative"}
    return Remedy("let the error grow with the level", keys, name, f"a multiplicative error in {name}")


def choose_error_scales(draft: Draft) -> None:
    """A stated size of error is in the column's own units, so only an estimated error can change its scale."""
    analysis, design = draft.analysis, draft.unshaped().design.people
    if analysis.quadrature != "adaptive":
        return
    for readings in design.readings:
        name = readings.name
        if not (draft.is_open("error", name) and readings.is_gaussian) or not (
            found := proportional_evidence(design, readings)
        ):
            continue
        ratio, basis = found
        wants_log = analysis.shape.get(name) == "log"
        if ratio > STRONG_EVIDENCE and (wants_log or can_have(draft, name, error="multiplicative")):
            draft.adopt(multiplicative(name).choice(fits_better(ratio, basis)), provided=Draft.unshaped)
        elif wants_log and ratio > -STRONG_EVIDENCE:
            evidence = f"its log is in the model, which needs it to be positive, and the {basis} allow it"
            draft.adopt(multiplicative(name).choice(evidence), provided=Draft.unshaped)


def fits_better(ratio: float, basis: str) -> str:
    return f"in the {basis} an error that grows with the level fits better, by {ratio:.0f} in log-likelihood"


def scatter_of_errors(design: Design, readings: Readings) -> Iterator[Check]:
    """In the pairs, and in the repeats."""
    if readings.pairs.size:
        own, units = pairs_to_check(design, readings)
        w, x = own.on_error_scale(own.pairs)
        squares = within_levels(residuals_of(w, line_columns(own, x))[0], own) ** 2 if len(x) > 2 else x
        yield _even_scatter(readings, squares, x, units)
    if len((repeats := readings.of_references or readings).values) > 1:
        yield _replicate_scatter(design, repeats)


def _replicate_scatter(design: Design, readings: Readings) -> Check:
    rows = (readings.taken > 1) & readings.clear_of_limits
    repeated = unshifted(readings)[:, rows]
    squares, level = np.nanvar(repeated, axis=0, ddof=1), np.nanmean(repeated, axis=0)
    far = far_from_limits(readings, level, float(squares.mean()) ** 0.5 if len(level) else 0.0)
    rows[rows] = far
    return _even_scatter(
        readings, within_levels(squares[far] ** 0.5, readings.take(rows)) ** 2, level[far], Units.of(design, rows)
    )


def _even_scatter(readings: Readings, squares: Array, level: Array, units: Units) -> Check:
    """Koenker's form of the Breusch–Pagan test, on ranks so that a few high values cannot decide it."""
    test = added_terms(squares, np.empty((0, len(level))), 1.0 * np.argsort(np.argsort(level)), units)
    error, other = (
        f"the {when(readings.logged, 'relative ')}error",
        "An additive" if readings.logged else "A multiplicative",
    )
    return Check(
        readings.name,
        "even_scatter",
        f"Is {error} the same size throughout?",
        test,
        say("{} does not clearly change with {}.", capitalised(error), Name(readings.name)),
        say("{} {} as {} rises", error, "grows" if test.sign > 0 else "shrinks", Name(readings.name)),
        when((test.sign > 0) != readings.logged, f"{other} error may suit it better."),
    )


def checks(sample: Sample) -> Iterator[Check]:
    for readings in (each for each in sample.design.readings if each.is_gaussian):
        yield from scatter_of_errors(sample.design, readings)


def _remedies(sample: Sample, check: Check) -> Iterator[Remedy]:
    """The other scale, but only if it fits better. Where neither fits, each would send the user to the other."""
    people, name = sample.people, check.latent
    readings = people.readings_of(name)
    ratio = (proportional_evidence(people.design, readings) or (0.0,))[0]
    if readings.logged and ratio < 0 and readings.shape.kind != "log":
        yield Remedy("use an additive error", {"error": "additive"}, name)
    if not readings.logged and ratio > 0 and can_integrate(sample.design, name, error="multiplicative"):
        yield multiplicative(name)


_CONSEQUENCE = "The correction may be off, and the scatter may seem to change when it does not."
TOPIC = Topic(measurement_checks=checks, failed={"even_scatter": Failed(_CONSEQUENCE, _remedies)})
