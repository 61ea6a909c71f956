"""The fitted measurement model, with standard errors by the delta method."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from betacore.analysis import Known
from betacore.inference.result import FitResult
from betacore.model.measurement.latent import LatentModel


def _quantities(fitted: FitResult, model: LatentModel | None) -> Iterator[tuple[str, str, float]]:
    assert model is not None and fitted.latent_model is not None
    given = fitted.design.given.names[1:]
    for j, readings in enumerate(fitted.design.readings):
        own = {
            "tau0": model.intercept[j],
            "tau1": model.slope[j],
            "error_variance": model.error_variance[j],
            "reliability": model.reliability[j],
            "mean": model.mean[j],
            "sd": np.sqrt(model.variance[j]),
        }
        if readings.logged:
            own["error_cv"] = np.sqrt(np.expm1(model.error_variance[j]))
        if given:
            own |= {f"slope: {name}": slope for name, slope in zip(given, model.coefficients[j, 1:], strict=True)}
            own["residual_sd"] = np.sqrt(model.covariance[j, j])
        by_offset = np.argsort(fitted.latent_model.latents[j].offsets)[: None if readings.spec.components > 1 else 0]
        for number, (mean, log_sd, log_share) in enumerate(model.components(j).T[by_offset], 1):
            values = {"share": np.exp(log_share), "offset": mean, "component_sd": np.exp(log_sd)}
            own |= {f"{name}: {number}": value for name, value in values.items()}
        for i, other in enumerate(fitted.design.readings[:j]):
            spread = np.sqrt(model.covariance[i, i] * model.covariance[j, j])
            own[f"correlation: {other.name}"] = model.covariance[i, j] / spread
        yield from ((readings.name, name, float(value)) for name, value in own.items())


def _stated(fitted: FitResult) -> Iterator[tuple[str, str]]:
    measurement = fitted.solution.measurement
    assert measurement is not None
    for readings, used in zip(fitted.design.readings, measurement.readings, strict=True):
        if readings.spec.fixes_line and fitted.intervals.repeats_calibration:
            continue
        spec = used.spec
        names = [] if spec.gold_column else ["tau0", "tau1"]
        if isinstance(spec, Known):
            names += ["reliability"] * (spec.reliability is not None or not spec.has_error)
            names += ["error_variance", "error_cv"] * (spec.reliability is None or not spec.has_error)
        yield from ((readings.name, name) for name in names)


def measurement_estimates(fitted: FitResult) -> pd.DataFrame:
    """Empty for a fit that has no measurement model, or no maximum."""
    if fitted.latent_model is None or fitted.status != "ok":
        return pd.DataFrame(columns=["latent", "parameter", "estimate", "se"])
    table = pd.DataFrame(_quantities(fitted, fitted.latent_model), columns=["latent", "parameter", "estimate"])
    gradient = fitted.covariance.gradient(
        lambda _, model: np.array([value for *_, value in _quantities(fitted, model)]), coefficients=False
    )
    stated = set(_stated(fitted))
    known = [key in stated for key in zip(table["latent"], table["parameter"], strict=True)]
    return table.assign(se=np.where(known, np.nan, fitted.covariance.standard_errors(gradient)))
