import pytest

from betacore.report.exhibits import residuals


@pytest.fixture(autouse=True)
def short_envelope(monkeypatch):
    """For the pages and the reports. `Fit.envelope` keeps its own number."""
    monkeypatch.setattr(residuals, "REPLICATES", 19)
