"""Which measurement model a design needs."""

from betacore.model.design import Design
from betacore.model.failures import UnidentifiedError
from betacore.model.measurement.flexible import FlexibleMeasurement
from betacore.model.measurement.normal import NormalMeasurement

Measurement = NormalMeasurement | FlexibleMeasurement


def measurement_of(design: Design) -> Measurement:
    if not (flexible := [each for each in design.readings if not each.normal_and_linear]):
        return NormalMeasurement(design)
    if len(design.readings) > 1:
        raise UnidentifiedError("several_flexible", flexible[0])
    if design.quadrature != "adaptive":
        raise UnidentifiedError("fixed_nodes", flexible[0])
    return FlexibleMeasurement(design)
