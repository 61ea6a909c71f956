"""Checks on the fitted model of the response."""

from collections.abc import Iterator

import numpy as np

from betacore.data.columns import Factor
from betacore.data.shaping import KNOT_SHARES
from betacore.diagnostics.assumptions import check_assumptions
from betacore.diagnostics.checks import Check, tested
from betacore.diagnostics.regression import Units, added_terms
from betacore.effects.population import mean_variables
from betacore.inference.expectation import expected_response, mean_slopes
from betacore.inference.result import FitResult
from betacore.model.shapes import Shape

FEWEST_VALUES = 6  # for a curve to mean anything


def all_checks(fitted: FitResult) -> list[Check]:
    """Those on the measurements, then those that need a maximum."""
    return [*check_assumptions(fitted.sample), *(straight_lines(fitted) if fitted.status == "ok" else ())]


def straight_lines(fitted: FitResult) -> Iterator[Check]:
    """Whether a spline's curved columns explain y − E(y | measurements), for each covariate that has no spline.

    If the mean is right, that residual averages zero at any value of the measurements. So the test needs no model of
    the error beyond the fit's own, and none of the scatter.
    """
    design, posterior, estimates = fitted.solution.design, fitted.own_posterior, fitted.estimates
    slopes = mean_slopes(fitted, design.mean, estimates)
    mean = np.clip(expected_response(fitted, slopes, estimates, posterior), 1e-100, 1 - 1e-16)
    spread, predictors = np.sqrt(mean * (1 - mean)), fitted.solution.predictors
    pearson = (np.exp(design.response.log_y) - mean) / spread
    rate = fitted.family.expected(predictors)[1][0] / spread  # how the residual answers to a change in η
    base, joined = rate * design.mean.at(posterior.mean), {group.base for group in fitted.sample.dependents}
    for variable in mean_variables(fitted):
        x = fitted.x[variable.latent - 1] if variable.latent else fitted.sample.free_values[variable.column]
        if (
            isinstance(x, Factor)
            or variable.shape.kind == "spline"
            or (not variable.latent and variable.column in joined)
        ):
            continue
        x = variable.shape.columns(x)[0]
        if len(np.unique(x)) < FEWEST_VALUES or len(knots := np.unique(np.quantile(x, KNOT_SHARES))) < 3:
            continue
        curved = rate * Shape("spline", tuple(knots)).columns(x)[1:]
        name, logged = variable.name, variable.shape.kind == "log"
        scale = f"on the {fitted.analysis.link} scale" + f", against log {name}" * logged
        yield tested(
            name,
            "straight_line",
            "Is the effect a straight line?",
            added_terms(pearson, base, curved, Units.of(design), even_scatter=False),
            f"The effect of {name} shows no clear curve ({scale}).",
            f"The effect of {name} is curved ({scale}). A spline would follow it.",
        )
