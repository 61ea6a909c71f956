"""Checks on the fitted model of the response."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from betacore.data.sample.sample import Sample
from betacore.data.sample.shaping import KNOT_SHARES
from betacore.data.sample.terms import build_terms
from betacore.data.table.columns import Category
from betacore.diagnostics.assumptions import check_assumptions
from betacore.diagnostics.checks import Check, together
from betacore.diagnostics.raking_gap import raking_gap
from betacore.diagnostics.regression import (
    Test,
    Units,
    added_terms,
    departure_from_normal,
    differs_between,
    skew_and_kurtosis,
)
from betacore.diagnostics.residuals import fitted_means
from betacore.diagnostics.untidy import untidy_checks
from betacore.diagnostics.wild import wild_checks
from betacore.effects.population import mean_variables
from betacore.inference.expectation import expected_response
from betacore.inference.result import FitResult
from betacore.inference.tails import log_tail
from betacore.model.arrays import Array
from betacore.model.design import Design
from betacore.model.response.response import Response
from betacore.model.shapes import Shape

CLEARLY = 0.01  # a p-value
FEWEST_AT_A_LIMIT = 10
FEWEST_VALUES = 6  # for a curve to mean anything
SLIGHT_CURVE = 0.1  # a curve's departure from the line, as a share of the line's own rise
SLIGHT_SKEW, SLIGHT_KURTOSIS = 0.2, 0.4  # of quantile residuals
# A step of rounding, in residual SDs. Beside a limit less is tolerable, since whatever lies near is moved onto it.
COARSE, COARSE_AT_LIMITS = 0.8, 0.3


def all_checks(fitted: FitResult) -> list[Check]:
    """Those on the measurements, then those that need a maximum."""
    fitted = fitted.first_table
    checks: list[Check] = []
    if not fitted.raking:  # which makes none of these assumptions
        checks += [*wild_checks(fitted.sample), *check_assumptions(fitted.sample), *untidy_checks(fitted.sample)]
    wild = {each.latent for each in checks if each.code == "wild_readings" and each.fails(CLEARLY)}
    if fitted.status == "ok":
        checks += raking_gap(fitted)
        checks += [_hidden(each) if each.latent in wild else each for each in straight_lines(fitted)]
    if fitted.status == "ok" and fitted.family.has_distribution:
        checks += [*scatter_checks(fitted), *distribution_checks(fitted)]
        if rounding := coarse_rounding(fitted):
            checks.append(
                Check(fitted.analysis.response, "rounding", "Is the response continuous?", Test(0.0), "", rounding)
            )
    order = {name: place for place, name in reversed(list(enumerate(each.latent for each in checks)))}
    return together(sorted(checks, key=lambda each: order[each.latent]))


def _hidden(curve: Check) -> Check:
    return replace(curve, test=Test(np.nan), fine="That cannot be told, since wild readings mimic a curve.", problem="")


def _working_test(design: Design, pearson: Array, rate: Array, base: Array, extra: Array) -> Test:
    """On the scale of the predictor. On the residuals' own, the regression's intercept would itself be a curve."""
    units, rate = Units.of(design), np.maximum(rate, 1e-12)
    weights = rate**2 * (1.0 if units.weights is None else units.weights)
    return added_terms(pearson / rate, base, extra, units._replace(weights=weights), even_scatter=False)


def unread_by_response(sample: Sample) -> list[str]:
    """The latents whose rows without a reading clearly differ from the rest in their response."""
    tests = {
        each.name: differs_between(sample.observed, each.taken == 0, Units.of(sample.design))
        for each in sample.design.readings
        if not each.taken.all()
    }
    return [name for name, test in tests.items() if test.p < CLEARLY and not test.small]


def straight_lines(fitted: FitResult) -> Iterator[Check]:
    """Whether a spline's curved columns explain y − E(y | measurements), for each covariate that has no spline.

    If the mean is right, that residual averages zero at any value of the measurements. So the test needs no model of
    the error beyond the fit's own, and none of the scatter.
    """
    design, posterior, estimates = fitted.solution.design, fitted.own_posterior, fitted.estimates
    if fitted.solution.measurement and unread_by_response(fitted.sample):
        return  # it then does not average zero, though maximum likelihood is right
    slopes = design.mean_slopes(estimates)
    mean = np.clip(expected_response(fitted, slopes, estimates, posterior), 1e-100, 1 - 1e-16)
    spread, predictors = np.sqrt(mean * (1 - mean)), fitted.solution.predictors
    pearson = (design.response.share - mean) / spread
    if design.random:  # rows that are left after a dropout are typical only given their intercepts
        pearson = fitted.quantile_residuals / np.sqrt(1 + fitted.family.at(*predictors[:2])[1].phi)
    rate = fitted.family.expected(predictors)[1][0] / spread  # how the residual answers to a change in η
    matrix, joined = (
        design.mean.at(posterior.mean),
        {base for group in fitted.sample.dependents for base in group.bases},
    )
    terms = list(fitted.sample.term_positions())
    for variable in mean_variables(fitted):
        x = fitted.x[variable.latent - 1] if variable.latent else fitted.sample.free_values[variable.column]
        if (
            isinstance(x, Category)
            or (variable.latent and design.readings[variable.latent - 1].spec.is_binary)
            or variable.shape.kind == "spline"
            or (not variable.latent and variable.column in joined)
        ):
            continue
        x = variable.shape.columns(x)[0]
        if len(np.unique(x)) < FEWEST_VALUES or len(knots := np.unique(np.quantile(x, KNOT_SHARES))) < 3:
            continue
        test = _working_test(design, pearson, rate, matrix[1:], Shape("spline", tuple(knots)).columns(x)[1:])
        own = [
            at
            for submodel, product, positions in terms
            if submodel == "mean" and variable in product
            for at in positions.ravel()
        ]
        straight = rate * (estimates[own] @ (matrix[own] - matrix[own].mean(axis=1, keepdims=True)))
        name, logged = variable.name, variable.shape.kind == "log"
        scale = f"on the {fitted.analysis.link} scale" + f", against log {name}" * logged
        yield Check(
            name,
            "straight_line",
            "Is the effect a straight line?",
            test._replace(small=bool(test.size * pearson.std() < SLIGHT_CURVE * straight.std())),
            f"The effect of {name} shows no clear curve {scale}.",
            f"the effect of {name} is curved {scale}",
        )


def scatter_checks(fitted: FitResult) -> Iterator[Check]:
    """Koenker's test on the squared quantile residuals, for each covariate of the mean that the precision lacks."""
    design, sample, response = fitted.solution.design, fitted.sample, fitted.analysis.response
    features, squares = fitted.own_posterior.mean, fitted.quantile_residuals**2
    base, present = design.precision.at(features)[1:], {v for product in sample.formula.precision for v in product}
    for variable in dict.fromkeys(v for product in sample.formula.mean for v in product if v not in present):
        columns = build_terms([(variable,)], sample.values, design.n).at(features)[1:]
        yield Check(
            variable.name,
            "scatter",
            "Is the scatter of the response as modelled?",
            added_terms(squares, base, columns, Units.of(design)),
            f"It does not clearly change with {variable.name}, beyond what the model allows for.",
            f"the scatter of {response} changes with {variable.name}",
        )


def distribution_checks(fitted: FitResult) -> Iterator[Check]:
    """The shape of the quantile residuals, and the chance of each limit."""
    design, response, residuals = fitted.design, fitted.analysis.response, fitted.quantile_residuals
    skew, kurtosis = skew_and_kurtosis(residuals, design.weights)
    test = departure_from_normal(residuals, Units.of(design))
    shape = f"skewness {skew:.2f}, excess kurtosis {kurtosis:.2f}"
    yield Check(
        response,
        "beta_shape",
        "Does a beta distribution fit?",
        test._replace(small=abs(skew) < SLIGHT_SKEW and abs(kurtosis) < SLIGHT_KURTOSIS),
        f"The residuals show no clear misfit ({shape}).",
        f"the residuals of {response} do not follow a beta model, with {shape}",
    )
    solution, bounds = fitted.solution, dict(zip(("lower", "upper"), fitted.analysis.bounds, strict=True))
    for name in fitted.family.cutpoints:
        upper = np.full(design.n, name == "upper")
        chance = np.exp(log_tail(fitted.family, Response.of(1.0 * upper), solution.slopes, solution.posterior, upper))
        spread = np.sqrt(np.maximum(chance * (1 - chance), 1e-12))
        pearson, eta = ((fitted.sample.observed == bounds[name]) - chance) / spread, solution.predictors[0]
        enough = (fitted.sample.observed == bounds[name]).sum() >= FEWEST_AT_A_LIMIT
        yield Check(
            response,
            "limit_chance",
            f"Is the chance of {bounds[name]:g} as modelled?",
            _working_test(design, pearson, spread, np.empty((0, design.n)), eta) if enough else Test(np.nan),
            "It follows the mean as the ordered beta model says.",
            f"the chance that {response} is exactly {bounds[name]:g} does not follow the mean as the model says",
        )


def coarse_rounding(fitted: FitResult) -> str | None:
    """A clause, if the response moves in steps that are large beside its scatter."""
    observed = fitted.sample.observed
    if len(distinct := np.unique(observed)) > len(observed) / 4 or len(distinct) < 3:
        return None
    step, sd = (
        float(np.median(np.diff(distinct))),
        float((observed - fitted.in_response_units(fitted_means(fitted))).std()),
    )
    if step <= sd * (COARSE_AT_LIMITS if fitted.family.cutpoints else COARSE):
        return None
    return (
        f"the response takes only {len(distinct)} values, in steps of about {step:.2g}, "
        "while a beta response is continuous"
    )
