"""Errors-in-variables beta regression, after Carrasco, Ferrari and Arellano-Valle.

Only the names below are public. The submodules may change in any release.
"""

from betacore.analysis import Analysis
from betacore.api.answers import Concern, Recommendation, Verdict
from betacore.api.fit import Fit
from betacore.api.functions import analyse, compare, fit, open_project, plan, recommend
from betacore.data.reading.reader import read_table
from betacore.diagnostics.envelope import Envelope
from betacore.errors import InputError, Note
from betacore.version import __version__

__all__ = [
    "Analysis",
    "Concern",
    "Envelope",
    "Fit",
    "InputError",
    "Note",
    "Recommendation",
    "Verdict",
    "__version__",
    "analyse",
    "compare",
    "fit",
    "open_project",
    "plan",
    "read_table",
    "recommend",
]
