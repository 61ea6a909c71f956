import json
import logging

import pytest


@pytest.fixture
def events(caplog):
    """What the operator's log has been given so far."""
    caplog.set_level(logging.INFO, "betacore.audit")
    return lambda: [json.loads(each.message) for each in caplog.records if each.name == "betacore.audit"]
