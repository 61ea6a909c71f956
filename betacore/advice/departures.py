"""Chooses the ways in which an error is not the same for every reading and for everyone."""

from betacore.advice.choices import CHEAP_REMEDY, Draft
from betacore.advice.topics import bias, correlated_errors, shifts, uneven_groups
from betacore.data.sample.sample import Sample
from betacore.diagnostics.checks import Check

# In the order in which they are tried, since each can pass for the next.
TOPICS = shifts.TOPIC, uneven_groups.TOPIC, bias.TOPIC, correlated_errors.TOPIC
FAILED = {code: failed for topic in TOPICS for code, failed in topic.failed.items()}
# One correction for all levels biases an interaction long before a test is sure of the difference.
LEVELS = {"uneven_groups": 0.05}


def departure_checks(sample: Sample) -> list[Check]:
    return [check for topic in TOPICS for check in topic.measurement_checks(sample.people)]


def choose_departures(draft: Draft) -> None:
    tried: set[tuple[str, str, str]] = set()
    while not draft.rakes:
        sample = draft.described()
        checks = [*departure_checks(sample), *bias.bias_without_own_pairs(draft)]
        failed = [each for each in checks if each.fails(LEVELS.get(each.code, CHEAP_REMEDY))]
        if not (new := [each for each in failed if (each.code, each.latent, each.other) not in tried]):
            return
        check = min(new, key=lambda each: (list(FAILED).index(each.code), each.p))
        tried.add((check.code, check.latent, check.other))
        for remedy in FAILED[check.code].remedies(sample, check):
            if draft.leaves_open(remedy.keys, remedy.latent):
                draft.adopt(remedy.choice(check.evidence))
