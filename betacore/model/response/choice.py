"""Which family a design has."""

from betacore.model.design import Design
from betacore.model.response.beta import Beta
from betacore.model.response.family import Family
from betacore.model.response.mean_only import MeanOnly
from betacore.model.response.ordered import OrderedBeta


def family_of(design: Design) -> Family:
    kind = MeanOnly if not design.precision.names else OrderedBeta if design.cutpoints else Beta
    return kind(design.link, design.precision_link, design.cutpoints)
