"""How the estimates depend on the size of the error that is assumed for one latent."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from betacore.data.sample.sample import Sample
from betacore.data.table.columns import match
from betacore.effects.assumed_error import Accuracy, AssumedError, Assumption
from betacore.effects.average import contrasts_of, estimate
from betacore.effects.path import Path
from betacore.effects.population import find_variable
from betacore.errors import InputError
from betacore.inference.batches import Runner, in_turn
from betacore.inference.result import FitResult
from betacore.inference.uncertainty.intervals import Wald
from betacore.text import quote

GRID = range(100, 4, -5)  # in hundredths, to which each turning point is then located
SENSITIVITIES = 1.0, 0.9, 0.8, 0.7, 0.6
SPECIFICITIES = 1.0, 0.9, 0.8
NUMBERS = "estimate", "se", "p", "lower", "upper"
PLAUSIBLE, MARGIN = 0.5, 0.2  # effects are followed to this reliability, and this far below the fit's


def sensitivity(
    fitted: FitResult,
    latent: str | None = None,
    reliabilities: Sequence[float] | None = None,
    accuracies: Sequence[Sequence[float]] | None = None,
    runner: Runner = in_turn,
) -> pd.DataFrame:
    """Every coefficient of the pseudo-likelihood fit (or of `ql`), at each reliability from the highest down.

    `status` is also "impossible" where the error would exceed the surrogate's unexplained variance, and
    "contradicted" where it would explain more than all of the response's scatter. The default grid
    ends at the first reliability that has no fit. A yes-or-no latent takes `accuracies` instead.
    """
    sample = fitted.sample
    names = [each.name for each in sample.design.readings]
    if not names:
        raise InputError("A sensitivity analysis needs a covariate that is measured with error. Add one to the model.")
    index = 0 if latent is None else names.index(match(latent, names)[1])
    binary = sample.design.readings[index].spec.is_binary
    _check_request(names[index], binary, reliabilities, accuracies)
    error = AssumedError(sample.design, index)
    path = Path(fitted, error, _coefficients, runner)
    if binary:
        return (
            path.quickly(_accuracies(error.own))
            if accuracies is None
            else path.exactly([Accuracy(*each) for each in accuracies])
        )
    if reliabilities is None:
        table = path.downward([each / 100 for each in GRID])
    else:
        table = path.exactly(sorted(reliabilities, reverse=True))
    several = len(sample.design.readings[index].values) > 1
    return table.assign(reliability_is_of="the mean of a row's readings" if several else "one reading")


def _check_request(name: str, binary: bool, reliabilities: Any, accuracies: Any) -> None:
    if binary and reliabilities is not None:
        raise InputError(
            f"{quote(name)} is yes or no, so it has no reliability. Give `accuracies`: pairs of a sensitivity and a "
            "specificity."
        )
    if not binary and accuracies is not None:
        raise InputError(f"{quote(name)} is not misclassified, so it has no sensitivity. Give `reliabilities`.")
    if reliabilities is not None and not (
        np.ndim(reliabilities) == 1 and len(reliabilities) and all(0 < each <= 1 for each in reliabilities)
    ):
        raise InputError("Give a list of reliabilities, each above 0 and at most 1.")
    if accuracies is not None and not (
        len(accuracies) and all(np.shape(each) == (2,) and max(each) <= 1 < sum(each) for each in accuracies)
    ):
        raise InputError("Give pairs of a sensitivity and a specificity, each at most 1 and together above 1.")


def _accuracies(own: Assumption) -> list[Accuracy]:
    """A grid that holds the fit's own sensitivity and specificity."""
    assert isinstance(own, Accuracy)
    first, second = (
        sorted({mine, *(each for each in grid if abs(each - mine) > 0.015)}, reverse=True)
        for mine, grid in zip(own, (SENSITIVITIES, SPECIFICITIES), strict=True)
    )
    return [Accuracy(one, other) for other in second for one in first if one + other > 1]


def effect_sensitivity(
    fitted: FitResult, latent: str, steps: Mapping[str, float], runner: Runner = in_turn
) -> tuple[pd.DataFrame, Assumption]:
    """The latent's average effect over the plausible sizes of its error, and the size that the analysis has."""
    sample = fitted.sample
    error = AssumedError(sample.design, sample.design.latent_index(latent))
    path = Path(fitted, error, partial(_effect, latent, steps), runner)
    if isinstance(own := error.own, Accuracy):
        return path.quickly(_accuracies(own)), own
    lowest = min(PLAUSIBLE, own - MARGIN)
    return path.downward([each / 100 for each in GRID if each / 100 >= lowest - 1e-9]), own


def _coefficients(sample: Sample, fitted: FitResult | None) -> pd.DataFrame:
    """Counts may be binomial at one reliability and not at the next, so their precision is left out."""
    own = fitted.design if fitted else sample.design
    submodels, terms = zip(*own.parameters, strict=True)
    numbers: dict[str, Any] = dict.fromkeys(NUMBERS, np.nan)
    if fitted is not None:
        wald = Wald.of(fitted.covariance)
        found = fitted.estimates, wald.standard_errors, wald.p, *wald.at(sample.analysis.level)
        numbers = dict(zip(NUMBERS, found, strict=True))
    table = pd.DataFrame({"submodel": submodels, "term": terms, "status": "ok", **numbers})
    return table[table["submodel"] != "precision"] if own.family.is_discrete else table


def _effect(name: str, steps: Mapping[str, float], _: Sample, fitted: FitResult | None) -> pd.DataFrame:
    row: dict[str, Any] = dict.fromkeys(("estimate", "p", "lower", "upper"), np.nan)
    if fitted is not None:
        effect = estimate(fitted, list(contrasts_of(fitted, find_variable(fitted, name), steps.get(name)))[-1:])
        row = effect.rename(columns={"effect": "estimate"}).iloc[0].to_dict()
    return pd.DataFrame([row | {"submodel": "effect", "term": name}])
