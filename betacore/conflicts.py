"""What cannot go together in an analysis. It needs no data, so a control can ask before it offers a choice."""

import itertools
from collections.abc import Callable, Iterator

from betacore.analysis import WITH_RANDOM, Analysis
from betacore.errors import InputError
from betacore.estimators import ESTIMATORS
from betacore.text import Worded, quote, quoted

MOST_LATENTS_WITH_RANDOM = 2  # each adds a dimension to a group's integral

Spelling = Callable[[str], str]  # gives a column's name as its table has it


def why_not(analysis: Analysis, column: Spelling = str) -> InputError | None:
    """The first conflict, as a refusal."""
    conflicts = (
        _of_response(analysis),
        _of_groups(analysis, column),
        _of_random(analysis),
        _of_errors(analysis, column),
    )
    return next(itertools.chain(*conflicts, _of_estimator(analysis)), None)


def suits(analysis: Analysis) -> bool:
    """Whether the estimator goes with the rest, whatever else may be in conflict."""
    return next(_of_estimator(analysis), None) is None


def _of_response(analysis: Analysis) -> Iterator[InputError]:
    if analysis.total is not None and analysis.bounds != (0, 1):
        yield InputError('A count runs from 0 to its total, so it has no "bounds". Remove those, or the "total".')
    if analysis.total is not None and analysis.boundary in ("squeeze", "drop"):
        yield InputError(
            'To a count, 0 and its total are ordinary values, which must stay as they are. Remove the key "boundary".'
        )
    if analysis.penalty and analysis.precision_link != "log":
        yield InputError(
            "The penalty is on the log of the precision. Use the log link for the precision, or "
            + Worded('set "penalty" to false', "do without the penalty")
            + "."
        )


def _of_groups(analysis: Analysis, column: Spelling) -> Iterator[InputError]:
    pers = {each.per and column(each.per) for each in analysis.latent.values()}
    if len(pers) > 1:
        yield InputError(
            "The covariates measured with error are modelled together, so they must all have "
            + Worded('the same "per"', "one true value for the same groups")
            + ", or none. Give each the same, or analyse them one at a time."
        )
    names = {each for each in (*pers, analysis.random and column(analysis.random)) if each}
    if len(names) > 1:
        yield InputError(
            Worded('"per" and "random"', "A shared true value and a random intercept")
            + f" must belong to the same groups, and cannot be {quoted(sorted(names))}. Use the narrower for both, "
            "and the wider as " + Worded('"nested_in"', "the wider group") + "."
        )
    if names and analysis.quadrature != "adaptive":
        yield InputError(
            "Groups that share a true value or an intercept need integration with error control. "
            + Worded('Set "quadrature" to "adaptive"', "Choose that under The method")
            + "."
        )


def _of_random(analysis: Analysis) -> Iterator[InputError]:
    if not analysis.random:
        if keys := [key for key in WITH_RANDOM if getattr(analysis, key)]:
            yield InputError(
                Worded(f"{quoted(keys)} can be used only", "A wider group, a varying slope or a split goes only")
                + " with a random intercept. Name the groups' column "
                + Worded('under "random"', "on the Model page")
                + ", or leave that out."
            )
        return
    remedy = (
        Worded('Use "cluster" in place of "random"', "Ask for the average over everyone in place of a random intercept")
        + ", for population averages."
    )
    if analysis.weights or analysis.strata:
        yield InputError("Random intercepts cannot be combined with weights or strata. " + remedy)
    if len(analysis.latent) > (most := MOST_LATENTS_WITH_RANDOM):
        yield InputError(f"Random intercepts take at most {most} covariates measured with error. " + remedy)


def _of_errors(analysis: Analysis, column: Spelling) -> Iterator[InputError]:
    designs = analysis.latent.values()
    if len(names := list(dict.fromkeys(column(each.by) for each in designs if each.by))) > 1:
        yield InputError(
            "The covariates measured with error are modelled together, so they must "
            + Worded('share one "by"', "be corrected apart in the same groups")
            + f", and not have {quoted(names)}. Use one column that holds each combination."
        )
    if analysis.correlated_errors and sum(each.can_correlate for each in designs) < 2:
        yield InputError(
            "For "
            + Worded('"correlated_errors"', "the correlation of the errors")
            + ", there must be at least two continuous covariates that are measured with error, and that were not "
            "assigned. Add the other one, or turn it off."
        )


def _of_estimator(analysis: Analysis) -> Iterator[InputError]:
    estimator = ESTIMATORS[analysis.estimator]
    if analysis.random and (estimator.mean_only or (estimator.plugs_in and analysis.latent)):
        yield InputError(
            (
                f"{estimator.name} has no random intercepts. Use pseudo-likelihood or maximum likelihood, or give "
                "the groups as the " + Worded('"cluster"', "cluster") + " for population averages."
            ),
            "no_random",
        )
    for name, spec in analysis.latent.items():
        if estimator.rakes and (spec.gold_column is None or spec.is_external):
            yield InputError(
                f"Raking needs true values in some of these same rows, and {quote(name)} has none. Give it an internal "
                "validation design, or choose another estimator."
            )
        if estimator.stand_in == "gold" and spec.gold_column is None:
            yield InputError(
                f"The gold-standard fit needs a column of true values, and {quote(name)} has none. "
                "Give it a validation design, or choose another estimator."
            )
    if estimator.rakes and analysis.response_gold is not None and analysis.boundary in ("squeeze", "drop"):
        yield InputError(
            "Raking takes a true response at its limits as it is. Use "
            + Worded('the boundary rule "model"', "a model of the values at a limit")
            + "."
        )
