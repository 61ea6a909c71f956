"""How flexible each latent's distribution must be. Nothing here looks at the response."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from betacore.advice.choices import Draft
from betacore.advice.first_stages import can_have, first_stage_loglik, thinned
from betacore.advice.topic import Failed, Remedy, Topic
from betacore.advice.topics.awkward_readings import form_is_in_doubt
from betacore.data.sample.sample import Sample
from betacore.diagnostics.checks import Check
from betacore.diagnostics.measurements import given_residuals, surrogate_residuals, unshifted
from betacore.diagnostics.regression import Test, Units, departure_from_normal, skew_and_kurtosis
from betacore.errors import InputError
from betacore.inference.estimators.solving import fit_latents
from betacore.inference.support import can_integrate
from betacore.model.design import Design
from betacore.model.readings import Readings
from betacore.text import Name, listing, say, when

NEARLY_EXACT = 0.95  # a reliability
SKEWED, HEAVY_TAILED, FLAT = 0.4, 1.0, -0.4
WORTH_A_MIXTURE = 0.05  # the p-value of the readings' shape, above which none is tried
FIRST_COMPONENT_GAIN, MOST_COMPONENTS = 6.0, 5  # in log-likelihood: leaving the normal takes twice AIC's 3
ROWS_PER_COMPONENT = 40


def choose_components(draft: Draft) -> None:
    """Each latent is judged on its own readings, and gets components while AIC falls, to at least three."""
    if draft.rakes or draft.analysis.quadrature != "adaptive":
        return
    for j, name in enumerate(draft.analysis.latent):
        if draft.is_open("components", name) and draft.analysis.latent[name].is_gaussian:
            design = draft.described().design.people
            if not is_nearly_exact(design, design.readings[j]):
                _choose_components(draft, name, _alone(design, design.readings[j]))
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
    (readings,) = design.readings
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
    if (found := _better_mixture(design)) and can_have(draft, name, components=found[0]):
        evidence = (
            f"a mixture of {found[0]} normals describes its {when(readings.logged, 'log ')}readings better than one "
            f"does, by {found[1]:.0f} in log-likelihood"
        )
        draft.make(_mixture(name, found[0]).choice(evidence))


def _mixture(name: str, components: int) -> Remedy:
    return Remedy(
        "use a flexible distribution", {"components": components}, name, f"a flexible distribution for {name}"
    )


def _alone(design: Design, readings: Readings) -> Design:
    return thinned(replace(design, readings=(readings,)))


def _design_effect(design: Design) -> float:
    """How many rows of one group are worth one independent row, as evidence of a shape.

    The squares of two normal values are correlated as the square of their own correlation, and higher powers less.
    """
    (readings,), groups = design.readings, design.random
    if groups is None:
        return 1.0
    rows = np.flatnonzero(readings.taken > 0)
    residuals = given_residuals(readings.mean_reading, design, readings, rows)
    alike = min(groups.take(rows).shared_variance(residuals) / residuals.var(), 1.0)
    return float(1 + (groups.sizes @ groups.sizes / design.n - 1) * alike**2)


def _better_mixture(design: Design) -> tuple[int, float] | None:
    """How many components the one latent calls for, and their gain in log-likelihood."""
    (readings,) = design.readings
    normal = best = first_stage_loglik(design, readings)
    chosen, inflation = 1, _design_effect(design)
    for count in range(2, min(MOST_COMPONENTS, design.n // ROWS_PER_COMPONENT) + 1):
        loglik = first_stage_loglik(design, readings.with_keys(components=count))
        if not loglik > best + inflation * (FIRST_COMPONENT_GAIN if count == 2 else 3.0):
            break
        best, chosen = loglik, count
    if chosen == 2 and design.n >= 3 * ROWS_PER_COMPONENT and np.isfinite(loglik):
        # Two normals that give the skew cannot give a long tail too, and the readings blur the difference. Too few
        # components bias the answer, while one too many costs a little width.
        best, chosen = loglik, 3
    return (chosen, best - normal) if chosen > 1 and np.isfinite(normal) else None


def is_nearly_exact(design: Design, readings: Readings) -> bool:
    """For one of several latents. Its distribution then hardly matters, and a mixture would slow all the others."""
    if len(design.readings) > 1:
        with contextlib.suppress(InputError):
            alone = replace(design, readings=(replace(readings, correlated=False),), random=None)
            return bool(fit_latents(alone).reliability[0] > NEARLY_EXACT)
    return False


def _normality(sample: Sample, readings: Readings) -> Check:
    w, question = readings.mean_reading, "Is the surrogate near normal?"
    name = when(readings.logged, "the log of ") + listing(map(Name, readings.spec.surrogates))
    if readings.spec.components > 1:
        finding = say(
            "It need not be: {} has a flexible distribution, of {} components.",
            Name(readings.name),
            readings.spec.components,
        )
        return Check(readings.name, "normal", question, Test(np.nan), finding)
    if readings.is_censored:
        finding = (
            "Readings beyond a detection limit hide its shape. Compare the fitted distribution with the histogram."
        )
        return Check(readings.name, "normal", question, Test(np.nan), finding)
    units = Units.of(sample.design, readings.taken > 0)
    standard, weights, advice = surrogate_residuals(sample, readings), units.weights, ""
    skew, kurtosis = skew_and_kurtosis(standard, weights)
    test = departure_from_normal(standard, units)
    if abs(skew) > SKEWED or FLAT < kurtosis < HEAVY_TAILED:
        shape = (
            f"is skewed (skewness {skew:.2f})" if abs(skew) > min(SKEWED, abs(kurtosis) / 3) else "is not quite normal"
        )
    else:
        shape = f"has {'heavy' if kurtosis > 0 else 'light'} tails (excess kurtosis {kurtosis:.1f})"
    if skew > SKEWED and not readings.logged and np.nanmin(w) > 0:
        of_log = skew_and_kurtosis(surrogate_residuals(sample, readings, np.log(w)), weights)[0]
        advice = when(abs(of_log) < 0.7 * skew, f"Its log would be closer to normal ({of_log:.2f}).")
    slight = abs(skew) < SKEWED and FLAT < kurtosis < HEAVY_TAILED
    test = test._replace(small=slight or is_nearly_exact(sample.design, readings))
    fine = say("The distribution of {} shows no clear departure from normal (skewness {:.2f}).", name, skew)
    return Check(readings.name, "normal", question, test, fine, say("the distribution of {} {}", name, shape), advice)


def checks(sample: Sample) -> Iterator[Check]:
    return (_normality(sample, each) for each in sample.design.readings if each.is_gaussian)


def _remedies(sample: Sample, check: Check) -> Iterator[Remedy]:
    people, name = sample.people, check.latent
    if form_is_in_doubt(people, readings := people.readings_of(name)):
        return
    found = _better_mixture(_alone(people.design, readings))
    if found and can_integrate(sample.design, name, components=found[0]):
        yield _mixture(name, found[0])


_CONSEQUENCE = "The effect may be biased, and the scatter may seem to change when it does not."
TOPIC = Topic(measurement_checks=checks, failed={"normal": Failed(_CONSEQUENCE, _remedies)})
