"""What a study's design gives no way to check, however well its data behave."""

from collections.abc import Iterator

from betacore.inference.result import FitResult
from betacore.latents import Stated
from betacore.model.readings import Readings
from betacore.text import Name, say


def unchecked(fitted: FitResult) -> tuple[str, ...]:
    """Clauses that each follow "whether"."""
    clauses = [clause for each in fitted.design.readings for clause in _of_latent(each)]
    if not fitted.design.readings:
        clauses.append("the covariates were measured without error")
    if fitted.sample.losses.lost or fitted.sample.imputation:
        clauses.append("values are missing for reasons that were not recorded")
    return tuple(clauses)


def _of_latent(readings: Readings) -> Iterator[str]:
    name, spec = readings.name, readings.spec
    if spec.gold_column and not spec.is_external:
        yield say("{} is itself free of error", Name(spec.gold_column))
        return
    if spec.is_external:
        yield say("the calibration of {} carries over from the other sample", Name(name))
    elif spec.reference_columns:
        yield say(
            "the references for {} are unbiased, with errors unrelated to that of {}",
            Name(name),
            Name(spec.surrogates[0]),
        )
    elif isinstance(spec, Stated):
        yield say("the stated error in {} is right", Name(name))
    else:
        yield say("the readings of {} share an error that repeating does not reveal", Name(name))
    yield say("the error in {} is related to the response", Name(name))
