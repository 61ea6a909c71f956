"""The fitted measurement model, with standard errors by the delta method."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from betacore.inference.result import FitResult
from betacore.model.design import Array
from betacore.model.measurement.latent import LatentModel
from betacore.model.measurement.normal import Measurement

STEP = 1e-6  # δ is in standard units, and the quantities are smooth closed forms in it


def _quantities(measurement: Measurement, delta: Array) -> Iterator[tuple[str, str, float]]:
    model = LatentModel.of(measurement, delta)
    for j, readings in enumerate(measurement.readings):
        own = {
            "tau0": model.intercept[j],
            "tau1": model.slope[j],
            "error_variance": model.error_variance[j],
            "reliability": model.reliability[j],
            "mean": model.mean[j],
            "sd": np.sqrt(model.variance[j]),
        }
        if len(measurement.given) > 1:
            slopes = zip(measurement.given_names[1:], model.coefficients[j, 1:], strict=True)
            own |= {f"slope: {name}": slope for name, slope in slopes}
            own["residual_sd"] = np.sqrt(model.covariance[j, j])
        for i, other in enumerate(measurement.readings[:j]):
            spread = np.sqrt(model.covariance[i, i] * model.covariance[j, j])
            own[f"correlation: {other.name}"] = model.covariance[i, j] / spread
        yield from ((readings.name, name, float(value)) for name, value in own.items())


def measurement_estimates(fitted: FitResult) -> pd.DataFrame:
    """Empty for a fit that has no measurement model, or no maximum."""
    measurement, covariance = fitted.solution.measurement, fitted.joint_covariance
    if measurement is None or covariance is None:
        return pd.DataFrame(columns=["latent", "parameter", "estimate", "se"])
    delta = fitted.solution.delta
    covariance = covariance[-len(delta) :, -len(delta) :]

    def values(point: Array) -> Array:
        return np.array([value for _, _, value in _quantities(measurement, point)])

    table = pd.DataFrame(_quantities(measurement, delta), columns=["latent", "parameter", "estimate"])
    slopes = np.array([values(delta + step) - values(delta - step) for step in STEP * np.eye(len(delta))]) / (2 * STEP)
    errors = np.sqrt(np.maximum((slopes * (covariance @ slopes)).sum(axis=0), 0))
    stated = (errors == 0) | ((table["parameter"] == "reliability") & (errors < 1e-8))
    return table.assign(se=np.where(stated, np.nan, errors))
