"""What is said of missing values, beside the findings and in the methods."""

from collections.abc import Iterator, Mapping

from betacore.data.sample.sample import Sample
from betacore.estimators import ESTIMATORS
from betacore.expression import in_plain_words
from betacore.inference.result import FitResult
from betacore.report.reader import Reader
from betacore.report.sentences.references import Cite
from betacore.report.sentences.trial import counts_outcomes
from betacore.text import count, listing, name_rows, when


def reasons_left_out(sample: Sample) -> dict[str, int]:
    """How many observations for each, which add up to all that are not analysed."""
    account, analysis = sample.account, sample.analysis
    unvalidated = when(ESTIMATORS[analysis.estimator].drops_unvalidated, " or no true value")
    reasons = {
        f"that did not meet the condition {in_plain_words(analysis.filter or '')}": account.filtered,
        "after individual review": account.excluded,
        f"with a missing value{unvalidated}": account.missing,
        "with a weight of zero": account.zero_weight,
        "with a total of zero": account.zero_total,
        "with a response at a limit": account.at_limit,
    }
    return {reason: rows for reason, rows in reasons.items() if rows}


def rows_sentence(sample: Sample) -> str:
    """To stand beside any result."""
    account, analysis = sample.account, sample.analysis
    rows = count(account.observations, "combined row" if account.combined else "row")
    named = {"after individual review": f"on request ({name_rows(sorted(set(analysis.exclude_rows)))})"}
    parts = [f"{number:,} {named.get(reason, reason)}" for reason, number in reasons_left_out(sample).items()]
    text = f"{account.analysed:,} of {rows}. Left out: {listing(parts)}." if parts else f"All {rows}."
    if sample.imputation and sample.needs_imputing:
        text += f" Kept by imputation: {sample.imputation.rows_with_gaps:,} with a gap."
    return text


def table_shown(fitted: FitResult) -> str:
    return when(fitted.tables, f"The diagnostics are those of the first of the {len(fitted.tables)} completed tables.")


def lacking_by_column(sample: Sample, reader: Reader) -> dict[str, int]:
    return {reader(need): rows for need, rows in sample.losses.lacking.items() if rows}


def _shares(lacking: Mapping[str, int], wanted: int) -> str:
    return listing((f"{name} in {rows:,} ({rows / wanted:.0%})" for name, rows in lacking.items()), len(lacking))


def missing_sentences(fitted: FitResult, cite: Cite, reader: Reader) -> Iterator[str]:
    """What STROBE asks of a methods section: how much was missing, what was done, and what that assumes."""
    sample, plan = fitted.sample, fitted.sample.imputation
    if not (lacking := lacking_by_column(sample, reader)):
        return
    if counts_outcomes(sample) and list(lacking) == [reader[sample.analysis.response]]:
        return  # a trial's missing outcomes have their own account
    yield f"Values were missing for {_shares(lacking, sample.losses.wanted)}."
    if plan is None and sample.design.random:
        yield (
            "We analysed the complete observations. The random intercept lets a gap depend on the covariates and on "
            f"the observed responses of the same {reader[sample.analysis.random]} (missing at random)."
        )
        return
    if plan is None:
        yield (
            "We analysed the complete observations, which assumes that being complete is unrelated to the response, "
            "given the covariates."
        )
        return
    if unread := [each.name for j, each in enumerate(sample.design.readings) if len(plan.columns["reading", j].gaps)]:
        way = "kept through the likelihood" if fitted.estimator.corrects else "given an imputed one"
        yield f"Observations with no reading of {reader.listing(unread)} were {way}."
    if fitted.tables:
        helpers = [reader[name] for name in sample.analysis.impute_given]
        helpers += ["the weights"] * (sample.design.weights is not None)
        helpers += ["the clustering"] * (sample.clusters is not None)
        held = listing(
            ["the response", "the model's own terms", *["the readings"] * bool(sample.design.readings), *helpers], 50
        )
        yield (
            f"We made {len(fitted.tables)} imputed data sets by chained equations that were compatible with the "
            f"analysis {cite('imputation')} and included {held}. Each was analysed in full, and the results were "
            f"pooled by Rubin's rules, with Barnard and Rubin's degrees of freedom {cite('pooling')}. The fraction of "
            f"missing information was at most {fitted.covariance.missing_information.max():.0%}."
        )
    yield "This assumes that the values were missing at random, given what was observed."
