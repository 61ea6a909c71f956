"""Puts the model's failures into words, each with its cause and its remedy."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from betacore.errors import InputError
from betacore.estimators import estimator_named
from betacore.latents import Stated
from betacore.model.failures import UnidentifiedError
from betacore.model.integration.size import MOST_NODES
from betacore.model.readings import Readings
from betacore.text import Worded, count, key_aside, listing, quote, quoted, when


@contextmanager
def explained() -> Iterator[None]:
    try:
        yield
    except UnidentifiedError as failure:
        message = _message(failure)
        if failure.level is not None:
            by = next((each.spec.by for each in failure.readings if each.spec.by), "by")
            message = (
                f"Where {quote(by)} is {quote(failure.level)}: "
                + message
                + (" Or merge that level, or " + Worded('leave out "by"', "correct all levels together") + ".")
            )
        raise InputError(message, "error_too_large" if failure.reason == "too_noisy" else "invalid") from None
    except np.linalg.LinAlgError:
        raise InputError(
            "The covariates cannot be told apart once the measurement error is allowed for. "
            "Remove a term, or assume a smaller error."
        ) from None


def _message(failure: UnidentifiedError) -> str:
    spec, facts = failure.readings[0].spec, failure.facts
    surrogates, gold = quoted(spec.surrogates), quoted(spec.reference_columns or [spec.gold_column])
    if failure.readings[0].logged and failure.reason == "too_noisy":
        surrogates = f"the log of {surrogates}"
    latents = quoted(each.name for each in failure.readings)
    match failure.reason:
        case "few_pairs":
            return (
                f"Too few validation pairs: {surrogates} and {gold} were both measured in "
                f"{count(int(facts['pairs']), 'row')}, and the calibration needs at least {facts['needed']}. "
                "Add pairs, or state the error as known."
            )
        case "unrelated":
            return (
                f"The surrogate {surrogates} is unrelated to its gold standard {gold}, as far as {facts['pairs']} "
                f"pairs can tell (correlation {facts['correlation']:.2f}, p = {facts['p']:.2f}), so there is no "
                "calibration slope to correct with. Check that these are the right columns, or add validation pairs."
            )
        case "exact_pairs":
            return (
                f"{surrogates} is an exact linear function of {gold} in the validation pairs, so it has no "
                "measurement error. Check the columns, or use it as an ordinary covariate."
            )
        case "constant":
            return (
                f"{surrogates} has the same value in every analysed row, so it says nothing about {latents}. "
                "Choose another surrogate."
            )
        case "many_categories":
            return (
                f"{latents} has more than two categories, which only the estimator "
                + estimator_named("raking")
                + " can correct. Use that."
            )
        case "small_level":
            return f"There are only {count(int(facts['rows']), 'row')}, too few to estimate {latents} apart. Add rows."
        case "constant_bias":
            return (
                "The "
                + Worded('"bias_given"', "bias")
                + f" terms of {latents} do not vary enough among the rows that calibrate it, so their bias cannot "
                "be estimated. Remove a term, or validate rows of each kind."
            )
        case "unlinked_columns":
            return (
                f"Some of {surrogates} were never read in the same row as the others, so their shifts cannot be "
                "estimated. Remove such a column, or turn off "
                + Worded('"shifts"', "the shifts of later readings")
                + "."
            )
        case "impossible_accuracy":
            assert isinstance(spec, Stated)
            lowest, gain = spec.line
            return (
                f"With this sensitivity and specificity, between {lowest:.0%} and {lowest + gain:.0%} of the rows "
                f"would be recorded as {quote(failure.readings[0].labels[1])} whatever the truth, but {surrogates} has "
                f"{facts['recorded']:.0%}. Check the two figures, and which value they count as positive."
            )
        case "unknowable_correlation":
            return (
                f"The errors of {latents} cannot be told from their true values, since neither has a second "
                "reading or a true value in the same rows. Add replicates or an internal validation sample "
                "(with the joint calibration), or turn off "
                + Worded('"correlated_errors"', "the correlation of the errors")
                + "."
            )
        case "censored_together":
            return (
                f"In {count(int(facts['rows']), 'row')}, readings of {latents} both lie beyond a detection "
                "limit, which Betacore cannot combine with correlated errors. Turn off "
                + Worded('"correlated_errors"', "the correlation of the errors")
                + "."
            )
        case "no_repeats":
            return (
                f"No row has two readings among {surrogates}, so the replicates say nothing about the error. "
                "Add repeat readings, or state the error as known."
            )
        case "identical_repeats":
            return (
                f"The replicates {surrogates} are identical in every row, so they show no measurement error. "
                "Check the columns, or use one of them as an ordinary covariate."
            )
        case "inseparable":
            return (
                f"Once their error variance is taken out, {latents} are perfectly correlated and cannot be told "
                "apart. Leave one out, or assume smaller errors."
            )
        case "undetermined":
            return (
                f"The measurements do not determine the distribution of {latents}. "
                + when(spec.components > 1, "Use fewer components. ")
                + "Add validation pairs or repeat readings, or state the error as known."
            )
        case "none_within_groups":
            which = when(len(failure.readings) > 1, "at least one of ") + latents
            return (
                f"Once its error is allowed for, {which} hardly varies between the rows of one group. If each "
                "group has just one true value, say so"
                + key_aside("per")
                + ". Otherwise assume a smaller error, or use fewer components."
            )
        case "too_many_nodes":
            causes = "; ".join(f"{quote(each.name)} has {_what_is_flexible(each)}" for each in failure.readings)
            return (
                f"Integrating over the true values would take about {int(facts['nodes']):,} points in each row, "
                f"and Betacore's limit is {MOST_NODES:,}: {causes}. Simplify one of them, or take it as free of "
                "error. A multiplicative error costs nothing with " + Worded('the shape "log"', "a log shape") + "."
            )
        case "fixed_nodes":
            return (
                f"{latents} has {_what_is_flexible(failure.readings[0])}, for which the 2014 paper's fixed "
                "quadrature nodes do not work. Use "
                + Worded('"adaptive" quadrature', "integration with error control")
                + ' (turn off "Exactly as in the 2014 paper").'
            )
        case "censored_pairs":
            return (
                f"Some validation pairs have {surrogates} beyond a detection limit, which a fixed least-squares "
                "calibration cannot use. Use "
                + Worded('the "joint" calibration', "a calibration that is not treated as known")
                + "."
            )
        case "too_noisy":
            return _too_noisy(surrogates, latents, facts)


def _what_is_flexible(readings: Readings) -> str:
    shape = readings.shape.kind
    features = {
        "two values": readings.spec.is_binary,
        "a mixture distribution": readings.spec.components > 1,
        "readings beyond a detection limit": readings.is_censored,
        "a spline": shape == "spline",
        "a log shape with an additive error": shape == "log" and not readings.logged,
        "a multiplicative error with a straight effect": shape == "linear" and readings.logged,
    }
    return listing(name for name, present in features.items() if present)


def _too_noisy(surrogates: str, latent: str, facts: dict[str, float]) -> str:
    beyond = " once the other covariates are allowed for" if facts["covariates"] else ""
    variance, largest, reliability = facts["variance"], facts["largest"], facts["reliability"]
    if not facts["share"]:
        return f"{surrogates} is determined by the error-free covariates. Remove it from those."
    if not facts["stated"]:
        return (
            f"The error variance of {surrogates} (about {variance:.4g}) accounts for all of its variation{beyond}, "
            f"which leaves none for {latent}. Check the columns and their units, or use a more reliable measurement."
        )
    stated = f"A reliability of {reliability:g} means an" if reliability else "The"
    return (
        f"{stated} error variance of {variance:.4g} for {surrogates}{', which' if reliability else ''} is impossible: "
        f"the column's whole variance{beyond} is {largest:.6g}. The largest admissible error variance is just below "
        f"that (an SD of {largest**0.5:.4g}, or a reliability above {max(1 - facts['share'], 0):.3g}). "
        "Check the units, or assume a smaller error."
    )
