import json
import logging

import pytest

from betacore.dashboard.sections import ahead
from betacore.report.writers import static
from tests.dashboard.figures import drawn_once


@pytest.fixture(autouse=True)
def few_figures(monkeypatch):
    monkeypatch.setattr(static, "_render_all", drawn_once)


@pytest.fixture(autouse=True)
def nothing_ahead(monkeypatch):
    monkeypatch.setattr(ahead, "MOST_ROWS", 0)


@pytest.fixture
def events(caplog):
    """What the operator's log has been given so far."""
    caplog.set_level(logging.INFO, "betacore.audit")
    return lambda: [json.loads(each.message) for each in caplog.records if each.name == "betacore.audit"]
