"""Which family describes a response. A new family is a subclass of `Family`, and a case here."""

from betacore.analysis import LinkName, PrecisionLinkName
from betacore.model.response.beta import Beta
from betacore.model.response.counts import BetaBinomial, Binomial
from betacore.model.response.family import Family
from betacore.model.response.mean_only import MeanOnly
from betacore.model.response.ordered import OrderedBeta
from betacore.model.response.response import Response


def family_for(y: Response, link: LinkName, precision_link: PrecisionLinkName, mean_only: bool = False) -> Family:
    if mean_only:
        return MeanOnly(link, precision_link)
    if y.total is not None:
        return (Binomial if y.is_yes_or_no else BetaBinomial)(link, precision_link)
    return (OrderedBeta if y.limits else Beta)(link, precision_link, y.limits)
