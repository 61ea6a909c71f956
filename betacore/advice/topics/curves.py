"""Whether each effect is a straight line."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from betacore.advice.choices import PLAIN_MISFIT, Draft
from betacore.advice.topic import Failed, Remedy, Topic
from betacore.advice.topics.few_rows import has_room
from betacore.advice.topics.selection import unread_by_response
from betacore.advice.topics.wild_readings import latents_with_wild_readings
from betacore.data.sample.sample import Sample, error_free_terms
from betacore.data.sample.shaping import KNOT_SHARES
from betacore.data.table.category import Category
from betacore.data.table.cells import level_key
from betacore.diagnostics.checks import Check
from betacore.diagnostics.regression import Test, Units, added_terms, working_test
from betacore.effects.population import mean_variables
from betacore.errors import InputError
from betacore.inference.expectation import expected_response
from betacore.inference.result import FitResult
from betacore.inference.support import can_integrate
from betacore.model.response.family import zeta_of
from betacore.model.shapes import Shape
from betacore.text import Name, say, when

FEWEST_VALUES = 6  # for a curve to mean anything
SLIGHT_CURVE = 0.1  # a curve's departure from the line, as a share of the line's own rise
SUGGESTIVE = 0.1  # a p-value, which is enough for a curve that a latent plainly follows too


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
    worth = fitted.family.worth(design.response, zeta_of(predictors))
    if design.response.total is not None:  # a share of few trials says less
        spread = spread / np.sqrt(worth / worth.mean())
        worth = np.full(design.n, worth.mean())
    pearson = (design.response.share - mean) / spread
    if design.random:  # rows that are left after a dropout are typical only given their intercepts
        pearson = fitted.quantile_residuals / np.sqrt(worth)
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
        test = working_test(design, pearson, rate, matrix[1:], Shape("spline", tuple(knots)).columns(x)[1:])
        own = [
            at
            for submodel, product, positions in terms
            if submodel == "mean" and variable in product
            for at in positions.ravel()
        ]
        straight = rate * (estimates[own] @ (matrix[own] - matrix[own].mean(axis=1, keepdims=True)))
        name, logged = variable.name, variable.shape.kind == "log"
        scale = f"on the {fitted.analysis.link} scale" + when(logged, ", against log " + Name(name))
        yield Check(
            name,
            "straight_line",
            "Is the effect a straight line?",
            test._replace(small=bool(test.size * pearson.std() < SLIGHT_CURVE * straight.std())),
            say("The effect of {} shows no clear curve {}.", Name(name), scale),
            say("the effect of {} is curved {}", Name(name), scale),
        )


def checks(fitted: FitResult) -> Iterator[Check]:
    wild = set() if fitted.raking else latents_with_wild_readings(fitted.sample)
    hidden = "That cannot be told, since wild readings mimic a curve."
    for each in straight_lines(fitted):
        yield replace(each, test=Test(np.nan), fine=hidden, problem="") if each.latent in wild else each


def _spline(name: str) -> Remedy:
    keys = {"shape": {name: "spline"}}
    return Remedy("fit a curve to " + Name(name), keys, title=f"a spline for {name}", instead={name: "linear"})


def _remedies(sample: Sample, check: Check) -> Iterator[Remedy]:
    """A latent's curve changes the question, so it is never chosen unasked."""
    name, design = check.latent, sample.design
    if can_integrate(design, name, spline=True):
        unasked = name not in sample.analysis.latent and has_room(design, len(KNOT_SHARES) - 2)
        yield _spline(name) if unasked else _spline(name)._replace(title="")


def choose_curves(draft: Draft) -> None:
    """The clearest first, since one curve can pass for another in a related covariate."""
    while (fitted := _plain_trial(draft)) and (curves := _clear_curves(draft, fitted)):
        check = min(curves, key=lambda each: each.p)
        choice = _spline(check.latent).choice(f"{check.evidence}, and a straight line would leave confounding")
        if not draft.adopt(choice, provided=lambda own: (wider := _plain_trial(own)) and has_room(wider.design)):
            return


def _plain_trial(draft: Draft) -> FitResult | None:
    """Of the mean alone where it can be, since a wrong model of the scatter would bend the line too."""
    estimator = "raking" if draft.rakes else "ql"
    if draft.analysis.random or draft.is_held("estimator"):
        estimator = draft.analysis.estimator
    try:
        fitted = draft.trial(estimator=estimator) if _open_curves(draft) or draft.analysis.shape else None
    except InputError:  # the refusal that matters is that of the analysis that is chosen in the end
        return None
    return fitted if fitted and fitted.status == "ok" else None


def _open_curves(draft: Draft) -> list[str]:
    stated = set(map(level_key, draft.analysis.shape))
    sample = draft.described()
    numeric = (each for each in error_free_terms(sample) if not isinstance(sample.values[each.column], Category))
    return [each.name for each in numeric if level_key(each.name) not in stated]


def _clear_curves(draft: Draft, fitted: FitResult) -> list[Check]:
    names = _open_curves(draft)
    checks = [each for each in straight_lines(fitted) if each.latent in names]
    level = PLAIN_MISFIT / max(len(checks), 1)
    return [
        each
        for each in checks
        if each.fails(level) or (each.p < SUGGESTIVE and _bends_a_latent(fitted, each.latent, level))
    ]


def _bends_a_latent(fitted: FitResult, name: str, level: float) -> bool:
    """A curve confounds only what follows it too, so either side can show the need (Belloni and others, 2014)."""
    design = fitted.design
    column = next(each.column for each in error_free_terms(fitted.sample) if each.name == name)
    values = np.asarray(fitted.sample.values[column])
    bends = Shape("spline", tuple(np.unique(np.quantile(values, KNOT_SHARES)))).columns(values)[1:]
    tests = (
        added_terms(
            each.mean_reading[rows], design.given.values[1:, rows], bends[:, rows], Units.of(design, rows), False
        )
        for each, rows in ((each, each.taken > 0) for each in design.readings)
    )
    return any(each.p < level and not each.small for each in tests)


TOPIC = Topic(fit_checks=checks, failed={"straight_line": Failed("One average slope may misdescribe it.", _remedies)})
