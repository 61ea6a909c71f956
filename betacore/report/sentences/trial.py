"""What is said of a randomised trial: what its arm may be taken to cause, and what CONSORT asks of its analysis."""

from collections.abc import Iterator

import numpy as np

from betacore.data.sample.sample import Sample
from betacore.data.sample.visits import TIME, changing_terms, flow_of, visits_of
from betacore.data.table.category import as_levels
from betacore.effects.interactions import partners_of
from betacore.effects.population import mean_variables
from betacore.inference.result import FitResult
from betacore.model.groups import Groups
from betacore.report.reader import Reader
from betacore.report.sentences.naming import outcome, visit_names
from betacore.text import count, listing, when


def _measured_later(fitted: FitResult) -> list[str]:
    """The covariates that change between a person's visits, and so may have been changed by the arm."""
    if (visits := visits_of(sample := fitted.sample)) is None:
        return []
    changing = changing_terms(sample, visits.people)
    if visits.labels:  # whatever is the same for everyone at a visit only tells the time
        between_people = changing_terms(sample, Groups.of(visits.number))
        changing = [each for each in changing if each in between_people]
    elif changing and TIME.search(changing[0].name):
        changing = changing[1:]
    others = (each for each in mean_variables(fitted) if each != sample.arm)
    return [each.name for each in others if (not fitted.design.per if each.latent else each in changing)]


def cause_sentences(fitted: FitResult, reader: Reader) -> Iterator[str]:
    if (arm := fitted.sample.arm) is None:
        yield "These are associations; they do not show cause."
        return
    yield f"Since {reader[arm.name]} was assigned at random, the differences between its levels are its effects."
    if later := _measured_later(fitted):
        yield f"They leave out whatever it does through {reader.listing(later)}, and are biased if it changes that."
    if len(mean_variables(fitted)) > 1:
        yield "The rest are associations, and do not show cause."


def analysis_sentences(fitted: FitResult, reader: Reader) -> Iterator[str]:
    if (arm := fitted.sample.arm) is None:
        return
    arms, visits = as_levels(fitted.sample.values[arm.column]).levels, visits_of(fitted.sample)
    yield f"Participants were analysed in the arm that was recorded for them ({listing(arms)})."
    partners = partners_of(fitted, arm.name)
    timed = bool(visits and visits.variable in partners)
    others = [
        each.name
        for each in mean_variables(fitted)
        if each != arm and not (timed and visits and each == visits.variable)
    ]
    yield (
        f"We estimated the difference between arms in mean {outcome(fitted, reader)}{when(timed, ' at each visit')}"
        + when(others, f", adjusted for {reader.listing(others, 12)}")
        + "."
    )
    if subgroups := [each.name for each in partners if not (visits and each == visits.variable)]:
        yield f"Interaction tests compared it between values of {reader.listing(subgroups)}."
    if partners or len(arms) > 2:
        yield "Intervals and p-values in the text are not adjusted for multiplicity, and the table adds Holm's p."


def counts_outcomes(sample: Sample) -> bool:
    """Whether it is known how many outcomes each arm should have. Visits at irregular times do not say."""
    flow = flow_of(sample) if sample.arm else None
    return bool(flow and (flow.visits is None or flow.visits.labels))


def missing_outcomes(sample: Sample, reader: Reader) -> Iterator[str]:
    """How many were missing in each arm, what was done, and what that assumes."""
    if not counts_outcomes(sample) or (flow := flow_of(sample)) is None:
        return
    visits = visit_names(flow.visits, reader)
    lacking = flow.entered - (flow.seen[-1] if visits else flow.analysed)
    if not (lacking.any() or (flow.seen < flow.entered).any()):
        yield "No outcome was missing."
        return
    by_arm = [
        f"{own:,} of {whole:,}{when(len(flow.arms) > 1, f' with {arm}')}"
        for own, whole, arm in zip(lacking, flow.entered, flow.arms, strict=True)
    ]
    there = f"At {visits[-1]}, there" if visits else "There"
    what = "complete observation" if sample.losses.lost and len(sample.losses.responses) else "outcome"
    yield f"{there} was no {what} to analyse for {listing(by_arm)}. Missing outcomes were not imputed."
    if sample.design.random and flow.visits:
        yield (
            "The mixed model uses every observed visit, and assumes that outcomes were missing at random, given the "
            "covariates and the same participant's observed outcomes."
        )
    else:
        yield "This assumes that whether an outcome was missing is unrelated to it, given the covariates."


def participants_sentence(sample: Sample) -> str | None:
    """Without its stop."""
    if (flow := flow_of(sample)) is None:
        return None
    entered, analysed = int(np.sum(flow.entered)), int(np.sum(flow.analysed))
    who = f"all {entered:,}" if analysed == entered else f"{analysed:,} of the {entered:,}"
    arms = listing(f"{own:,} with {arm}" for own, arm in zip(flow.analysed, flow.arms, strict=True))
    text = f"The analysis included {who} participants{when(len(flow.arms) > 1, f' ({arms})')}"
    return text + when(flow.visits, f", who had {count(int(flow.rows.sum()), 'visit')}")
