"""Can I trust this? Gathers every topic's concerns, each with a remedy that has been seen to work."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

from betacore.advice.alternatives import Alternatives, OtherFits, alternatives
from betacore.advice.catalogue import all_checks, concerns_of
from betacore.advice.topic import Concern
from betacore.advice.unchecked import unchecked
from betacore.inference.result import FitResult
from betacore.text import joined


@dataclass(frozen=True)
class Verdict:
    concerns: tuple[Concern, ...]
    trivial: tuple[str, ...]  # findings that are real, but too small to matter
    checks: int
    passed: tuple[str, ...]  # the question and the finding of those that found nothing
    unchecked: tuple[str, ...]  # what this design gives no way to check
    alternatives: Alternatives | None


def judge(fitted: FitResult, steps: Mapping[str, float] | tuple[tuple[str, float], ...] = ()) -> Verdict:
    fitted.require_maximum()
    checks, others = all_checks(fitted), OtherFits(fitted)
    found = {each.finding: each for each in concerns_of(fitted, checks)}.values()
    concerns = tuple(
        each._replace(remedies=tuple(itertools.islice(filter(others.works, each.remedies), 1)))
        for each in found
        if not each.slight
    )
    trivial = tuple(each.finding for each in found if each.slight) + tuple(
        each.finding for each in checks if each.trivial
    )
    offered = [each.remedy for each in concerns if each.remedy]
    made = sum(each.was_made for each in checks)
    passed = tuple(joined([each.question, each.finding]) for each in checks if each.p >= each.alpha)
    return Verdict(concerns, trivial, made, passed, unchecked(fitted), alternatives(others, dict(steps), offered))
