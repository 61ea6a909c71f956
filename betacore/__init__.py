"""Errors-in-variables beta regression, after Carrasco, Ferrari and Arellano-Valle.

Only the names below are public. The submodules may change in any release.
"""

from betacore.analysis import Analysis
from betacore.api import Fit, Recommendation, compare, fit, plan, recommend
from betacore.data.reading.reader import read_table
from betacore.diagnostics.envelope import Envelope
from betacore.errors import InputError, Note
from betacore.version import __version__

__all__ = [
    "Analysis",
    "Envelope",
    "Fit",
    "InputError",
    "Note",
    "Recommendation",
    "__version__",
    "compare",
    "fit",
    "plan",
    "read_table",
    "recommend",
]
