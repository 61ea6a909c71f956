"""What is said of missing values, beside the findings and in the methods."""

from collections.abc import Iterator, Mapping

from betacore.data.sample.sample import Sample
from betacore.data.table.expression import in_plain_words
from betacore.inference.result import FitResult
from betacore.report.reader import Reader
from betacore.report.sentences.references import Cite
from betacore.text import count, listing, when


def rows_sentence(sample: Sample) -> str:
    """To stand beside the findings."""
    account, analysis = sample.account, sample.analysis
    text = f"These results rest on {account.analysed:,} of {count(account.observations, 'row')}"
    text += f", where {in_plain_words(analysis.filter)}" if analysis.filter else ""
    text += when(sample.losses.lost, f"; {sample.losses.lost:,} had a missing value")
    if sample.imputation and sample.needs_imputing:
        return f"{text}. {count(sample.imputation.rows_with_gaps, 'row')} with a gap stayed in, by imputation."
    return f"{text}."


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
    yield f"Values were missing for {_shares(lacking, sample.losses.wanted)}."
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
