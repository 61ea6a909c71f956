"""A few rows that are far from the rest, or that move the answer by themselves."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

from betacore.advice.choices import Draft
from betacore.advice.mean_alone import no_maximum, use_mean_alone
from betacore.advice.topic import Concern, Remedy, Topic
from betacore.analysis import changed
from betacore.data.sample.sample import Sample
from betacore.diagnostics.influence import influence_table
from betacore.diagnostics.outliers import find_outliers, without
from betacore.errors import InputError
from betacore.inference.fitting import fit_sample
from betacore.inference.result import FitResult
from betacore.text import Name, name_rows, say

FEW_RESAMPLES = 30  # for regression calibration, whose errors no check reads closely
LARGEST_TOLD = 10  # standard errors. One Newton step says little about the size of a very large move


def set_wild_rows_aside(draft: Draft) -> None:
    """A typing error is mended in the file, and not by another model."""
    draft.set_aside(find_outliers(draft.unshaped()))


def take_wild_rows_back(draft: Draft) -> None:
    """They stay in the analysis, which must still have an answer."""
    if draft.aside:
        draft.set_aside(())
        if (fitted := draft.trial()).status != "ok" and use_mean_alone(draft, no_maximum(fitted)):
            draft.forget("interval")


def without_wild_rows(fitted: FitResult) -> FitResult:
    """The fit that the checks are made on, so that none fails for the sake of one row."""
    if outliers := find_outliers(fitted.sample):
        quick = changed(fitted.analysis, interval="wald", bootstrap=FEW_RESAMPLES)
        with contextlib.suppress(InputError):
            other = fit_sample(replace(without(fitted.sample, outliers), analysis=quick, imputation=None))
            return other if other.status == "ok" else fitted
    return fitted


def leave_out(sample: Sample, rows: Sequence[int], action: str) -> Remedy:
    return Remedy(action, {"exclude_rows": tuple(sorted({*sample.analysis.exclude_rows, *rows}))})


def _of_influence(fitted: FitResult) -> Iterator[Concern]:
    table = influence_table(fitted)
    if len(flagged := table[table["influential"]]):
        rows, shift, one = flagged["row"].tolist(), flagged["shift"].abs().max(), len(flagged) == 1
        size = f"about {shift:.1f}" if shift < LARGEST_TOLD else "several"
        consequence = (
            f"Without {'it' if one else 'one of them'}, a coefficient would move by {size} standard errors. "
            "Check for errors in the data."
        )
        remedy = leave_out(fitted.sample, rows, f"refit without {name_rows(rows) if one else 'these rows'}")
        clause = f"{name_rows(rows)} {'is' if one else 'are'} unusual and influential"
        yield Concern("influence", clause, consequence, (remedy,))


def _of_outliers(sample: Sample) -> Iterator[Concern]:
    for rows, latent, external in find_outliers(sample):
        named, one = name_rows(rows), len(rows) == 1
        if external and latent:
            verb, it = ("lies", "it") if one else ("lie", "them")
            clause = say("{} of the validation file {} far from the other pairs for {}", named, verb, Name(latent))
            consequence = (
                f"That distorts the calibration, and every effect with it. Correct or remove {it} in that file."
            )
            yield Concern("influence", clause, consequence)
        else:
            what = Name(sample.analysis.response) if latent is None else "the measurement of " + Name(latent)
            clause = say("the checks were made without {}, where {} is far from that of like rows", named, what)
            yield Concern("wild_rows", clause, "", slight=True)


def concerns(fitted: FitResult) -> Iterator[Concern]:
    yield from _of_outliers(fitted.first_table.sample)
    yield from _of_influence(fitted)


TOPIC = Topic(concerns=concerns)
