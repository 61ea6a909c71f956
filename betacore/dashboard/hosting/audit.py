"""The operator's log: one line of JSON for each event. Nothing from a file goes into it, not even its name."""

import datetime
import json
import logging
import sys

_log = logging.getLogger("betacore.audit")


def start() -> None:
    _log.handlers, _log.propagate = [logging.StreamHandler(sys.stdout)], False
    _log.setLevel(logging.INFO)


def record(event: str, **facts: str | float | None) -> None:
    now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    _log.info(
        json.dumps({"time": now, "event": event} | {key: each for key, each in facts.items() if each is not None})
    )


def of_owner(owner: object) -> dict[str, str]:
    """A short name that links the events of one account in one browser, even where nobody signs in."""
    return {"workspace": str(owner)[:8]}
