"""What may give an answer where a fit has no maximum."""

from collections.abc import Iterator

from betacore.advice.mean_alone import fit_the_mean
from betacore.advice.topic import Remedy
from betacore.advice.topics.precision import PENALTY
from betacore.advice.topics.response_limits import OWN_MEANS
from betacore.conflicts import why_not
from betacore.inference.result import FitResult


def remedies_for(fitted: FitResult) -> Iterator[Remedy]:
    """The likeliest first."""
    analysis = fitted.analysis
    if fitted.sample.cells_at_limits and not analysis.own_means:
        yield OWN_MEANS
        return
    if fitted.family.has_precision and not analysis.penalty and not why_not(PENALTY.applied(analysis)):
        yield PENALTY
    if fitted.family.has_distribution:
        yield fit_the_mean(analysis)
