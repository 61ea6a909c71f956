"""The rule that makes the recommendation agree with the verdict: it takes whatever remedy that would offer."""

from betacore.advice.catalogue import TOPICS, all_checks, concerns_of
from betacore.advice.choices import Draft
from betacore.advice.topic import Remedy
from betacore.advice.topics import wild_rows

# Leaving out a row is the user's decision, so there is no need to look for influential ones.
HEEDED = [each for each in TOPICS if each is not wild_rows.TOPIC]


def heed_concerns(draft: Draft) -> None:
    """Each remedy is tried once. The intervals are left to their own rules, which follow."""
    tried: set[tuple[str, str | None]] = set()

    def takes(remedy: Remedy, evidence: str) -> bool:
        if not remedy.title or "interval" in remedy.keys or (key := (remedy.action, remedy.latent)) in tried:
            return False
        tried.add(key)
        if not draft.leaves_open(remedy.keys, remedy.latent):
            return False
        if remedy.take:
            return remedy.take(draft, evidence)
        return draft.adopt(remedy.choice(evidence), provided=Draft.has_maximum)

    while (fitted := draft.trial()).status == "ok":
        concerns = concerns_of(fitted, all_checks(fitted), HEEDED)
        if not any(takes(remedy, each.evidence or each.clause) for each in concerns for remedy in each.remedies):
            return
