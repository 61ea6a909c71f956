"""The operator's log: one line of JSON for each event. Nothing from a file goes into it, not even its name."""

import datetime
import json
import logging
import sys
from logging.handlers import RotatingFileHandler
from pathlib import Path

FILE_BYTES, OLDER_FILES = 10 * 2**20, 9
_log = logging.getLogger("betacore.audit")


def start(file: Path | None = None) -> str | None:
    """Returns a warning if the file cannot be written."""
    _log.handlers, _log.propagate = [logging.StreamHandler(sys.stdout)], False
    _log.setLevel(logging.INFO)
    if file is not None:
        try:
            _log.addHandler(RotatingFileHandler(file, maxBytes=FILE_BYTES, backupCount=OLDER_FILES, encoding="utf-8"))
        except OSError as error:
            return f"BETACORE_LOG_FILE cannot be written ({error.strerror}), so the log goes to standard output only."
    return None


def record(event: str, **facts: str | float | None) -> None:
    now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    _log.info(
        json.dumps({"time": now, "event": event} | {key: each for key, each in facts.items() if each is not None})
    )


def of_owner(owner: object) -> dict[str, str]:
    """A short name that links the events of one account in one browser, even where nobody signs in."""
    return {"workspace": str(owner)[:8]}
