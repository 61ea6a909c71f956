"""What a study's design gives no way to check, however well its data behave."""

from collections.abc import Iterator

from betacore.inference.result import FitResult
from betacore.latents import Stated
from betacore.model.readings import Readings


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
        yield f"{spec.gold_column} is itself free of error"
        return
    if spec.is_external:
        yield f"the calibration of {name} carries over from the other sample"
    elif spec.reference_columns:
        yield f"the references for {name} are unbiased, with errors unrelated to that of {spec.surrogates[0]}"
    elif isinstance(spec, Stated):
        yield f"the stated error in {name} is right"
    else:
        yield f"the readings of {name} share an error that repeating does not reveal"
    yield f"the error in {name} is related to the response"
