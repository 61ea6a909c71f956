"""Chooses what was left open about each latent. Nothing here looks at the response."""

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from betacore.advice.choices import Draft
from betacore.data.cells import CENSORED
from betacore.data.combining import columns_for
from betacore.data.preparing import validation_columns
from betacore.data.refusals import explained
from betacore.diagnostics.assumptions import given_residuals, line_columns, unshifted
from betacore.diagnostics.regression import Units, departure_from_normal, residuals_of
from betacore.errors import InputError, listing, quote
from betacore.inference.solution import fit_latents
from betacore.inference.support import can_integrate
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.first_stage import first_stage
from betacore.model.objectives import Joint, at
from betacore.model.readings import Readings

STRONG_EVIDENCE = 3.0  # a log-likelihood ratio of 20 to 1, which a true model loses by in under 1% of samples
FEWEST_FOR_SCALE = 8
WORTH_A_MIXTURE = 0.05  # the p-value of the readings' shape, above which none is tried
FIRST_COMPONENT_GAIN, MOST_COMPONENTS = 6.0, 5  # in log-likelihood: leaving the normal takes twice AIC's 3
ROWS_PER_COMPONENT, MOST_ROWS = 40, 10_000


def choose_misclassification(draft: Draft) -> None:
    """A validated column with two values is a yes or a no, whatever numbers stand for them."""
    analysis = draft.analysis
    own = columns_for(draft.data, analysis)
    for name, spec in analysis.latent.items():
        continuous = spec.components > 1 or spec.censored or spec.bias_terms or name in analysis.shape
        if not spec.gold_column or continuous or not draft.is_open("error", name):
            continue
        pairs = own
        if spec.is_external and draft.validation is not None:
            pairs = validation_columns(draft.validation, analysis.derive, analysis.missing)
        columns = (own, spec.surrogates[0]), (pairs, spec.gold_column)
        with contextlib.suppress(InputError):  # a missing column gets its refusal when the sample is prepared
            if all(table.codes(table.find(column)).max(initial=0) == 1 for table, column in columns):
                evidence = f"{spec.surrogates[0]} and {spec.gold_column} have only two values"
                draft.choose("error", "misclassification", f"misclassification of {name}", evidence, name)


def choose_detection_limits(draft: Draft) -> None:
    analysis = draft.analysis
    tables = [columns_for(draft.data, analysis)]
    outside = (
        [] if draft.validation is None else [validation_columns(draft.validation, analysis.derive, analysis.missing)]
    )
    for name, spec in analysis.latent.items():
        cells = {
            column: cell
            for table in tables + outside * spec.is_external
            for column in spec.surrogates
            if not spec.is_binary
            for cell in filter(CENSORED.match, table.odd_cells(table.find(column)))
        }
        if cells and draft.is_open("censored", name):
            verb, example = "has" if len(cells) == 1 else "have", quote(next(iter(cells.values())))
            evidence = f"{listing(cells)} {verb} cells such as {example}, which say where a reading lay"
            draft.choose("censored", True, f"detection limits for {name}", evidence, name)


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
    seen = [readings.values, *(each for each in (readings.gold, own.values, own.gold) if each is not None)]
    if rows.sum() < FEWEST_FOR_SCALE or any((each <= 0).any() for each in seen):
        return None
    weights = np.ones(rows.sum()) if design.weights is None or own is not readings else design.weights[rows]
    weights, values = weights * weights.sum() / (weights @ weights), own.values[:, rows]  # worth the effective sample
    if own.gold is None:
        values = own.from_error_scale(unshifted(own))[:, rows]
        freedom, level = own.taken[rows] - 1.0, np.nanmean(values, axis=0)
        squares, basis = np.nansum((values - level) ** 2, axis=0), f"{rows.sum():,} rows with repeat readings"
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
    return float(ratio), f"{rows.sum():,} validation pairs"


def _can_have(draft: Draft, name: str, **keys: Any) -> bool:
    """Whether the integral could be done with these keys too. One latent alone always can."""
    return len(draft.analysis.latent) == 1 or can_integrate(draft.sample(estimator="ql").design, name, **keys)


def choose_error_scales(draft: Draft) -> None:
    """A stated size of error is in the column's own units, so only an estimated error can change its scale."""
    analysis, design = draft.analysis, draft.sample(estimator="ql", shape={}, knots={}).design.people
    if analysis.quadrature != "adaptive":
        return
    for readings in design.readings:
        name = readings.name
        if not (draft.is_open("error", name) and readings.has_distribution) or not (
            found := proportional_evidence(design, readings)
        ):
            continue
        (ratio, basis), title = found, f"a multiplicative error in {name}"
        wants_log = analysis.shape.get(name) == "log"
        if ratio > STRONG_EVIDENCE and (wants_log or _can_have(draft, name, error="multiplicative")):
            evidence = (
                f"in the {basis} an error that grows with the level fits better, by {ratio:.0f} in log-likelihood"
            )
            draft.choose("error", "multiplicative", title, evidence, name)
        elif wants_log and ratio > -STRONG_EVIDENCE:
            evidence = f"its log is in the model, which needs it to be positive, and the {basis} allow it"
            draft.choose("error", "multiplicative", title, evidence, name)


def _first_stage_loglik(design: Design, components: int) -> float:
    (readings,) = design.readings
    with contextlib.suppress(InputError), explained():
        spec = readings.spec.model_copy(update={"components": components})
        measurement, delta = first_stage(replace(design, readings=(replace(readings, spec=spec),)))
        return at(Joint(measurement), delta).value - float(measurement.penalty(delta))
    return -np.inf


def _thinned(design: Design) -> Design:
    """Enough rows to see a distribution, among them those that tell about the error."""
    if design.n <= MOST_ROWS:
        return design
    (readings,), order = design.readings, np.random.default_rng(0).permutation(design.n)
    telling = (readings.paired | (readings.taken > 1))[order]
    return design.take(np.union1d(order[:MOST_ROWS], order[telling][: MOST_ROWS // 10]))


def choose_components(draft: Draft) -> None:
    """Each latent is judged on its own readings, and gets components while AIC falls, to at least three."""
    if draft.analysis.quadrature != "adaptive":
        return
    for j, name in enumerate(draft.analysis.latent):
        if draft.is_open("components", name) and draft.analysis.latent[name].has_distribution:
            design = replace(draft.sample(estimator="ql").design.people, random=None)
            _choose_components(
                draft, name, _thinned(replace(design, readings=(replace(design.readings[j], correlated=False),)))
            )
            if draft.analysis.random and draft.analysis.latent[name].components > 1 and not _has_first_stage(draft):
                draft.forget("components", name)


def _has_first_stage(draft: Draft) -> bool:
    """A mixture of narrow components leaves no room for the normal part that a group shares."""
    try:
        fit_latents(draft.sample().design)
    except InputError:
        return False
    return True


def _choose_components(draft: Draft, name: str, design: Design) -> None:
    (readings,), weights = design.readings, design.weights
    if not readings.is_censored:
        taken = readings.taken
        columns = [
            readings.row_means(unshifted(readings)),
            *([] if readings.gold is None else [readings.on_error_scale(readings.gold)]),
        ]
        rows = [np.flatnonzero(~np.isnan(each) & (taken > 0)) for each in columns]
        tests = (
            departure_from_normal(given_residuals(each, design, readings, own), Units.of(design, own))
            for each, own in zip(columns, rows, strict=True)
        )
        if not any(each.p < WORTH_A_MIXTURE for each in tests):
            return
    worth = 1.0 if weights is None else 1 / float(np.mean(weights**2))
    normal = best = worth * _first_stage_loglik(design, 1)
    chosen = 1
    for count in range(2, min(MOST_COMPONENTS, design.n // ROWS_PER_COMPONENT) + 1):
        loglik = worth * _first_stage_loglik(design, count)
        if not loglik > best + (FIRST_COMPONENT_GAIN if count == 2 else 3.0):
            break
        best, chosen = loglik, count
    if chosen == 2 and design.n >= 3 * ROWS_PER_COMPONENT and np.isfinite(loglik):
        # Two normals that give the skew cannot give a long tail too, and the readings blur the difference. Too few
        # components bias the answer, while one too many costs a little width.
        best, chosen = loglik, 3
    if chosen > 1 and np.isfinite(normal) and _can_have(draft, name, components=chosen):
        evidence = (
            f"a mixture of {chosen} normals describes its {'log ' * readings.logged}readings better than one does, "
            f"by {best - normal:.0f} in log-likelihood"
        )
        draft.choose("components", chosen, f"a flexible distribution for {name}", evidence, name)
