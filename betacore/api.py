"""The Python interface. What is public here keeps working in every later release."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from betacore.analysis import Analysis, as_analysis
from betacore.data.design import Array
from betacore.data.sample import prepare
from betacore.diagnostics.envelope import Envelope, envelope
from betacore.diagnostics.residuals import ResidualKind, residual_table
from betacore.errors import InputError, Note
from betacore.inference.fitted import Fitted, two_sided_p
from betacore.inference.fitting import fit_sample
from betacore.inference.search import Status
from betacore.report.text import summary_text


def fit(data: pd.DataFrame, analysis: Analysis | Mapping[str, Any], validation: pd.DataFrame | None = None) -> "Fit":
    """Fit an analysis. `validation` holds the pairs of an external validation design.

    Raises `InputError` when the input is refused. A likelihood with no usable maximum is no exception:
    check `Fit.status`.
    """
    return Fit(fit_sample(prepare(data, as_analysis(analysis), validation)))


class Fit:
    """The result of `betacore.fit`. Coefficients are indexed by (submodel, term).

    Unless `status` is "ok", `params` is only where the search stopped, and every standard error,
    p-value and interval is NaN.
    """

    __slots__ = ("_fitted",)

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted

    def __repr__(self) -> str:
        return f"<Fit: {self._fitted.name}, {self.nobs} rows, {self.status}>"

    @property
    def _index(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_tuples(self._fitted.design.parameters, names=["submodel", "term"])

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, index=self._index)

    @property
    def analysis(self) -> Analysis:
        return self._fitted.analysis

    @property
    def status(self) -> Status:
        return self._fitted.status

    @property
    def notes(self) -> tuple[Note, ...]:
        return self._fitted.notes

    @property
    def nobs(self) -> int:
        return self._fitted.design.n

    @property
    def llf(self) -> float:
        return float(self._fitted.loglik)

    @property
    def params(self) -> pd.Series:
        return self._series(self._fitted.estimates)

    @property
    def bse(self) -> pd.Series:
        return self._series(self._fitted.standard_errors)

    @property
    def pvalues(self) -> pd.Series:
        return self._series(two_sided_p(self._fitted.estimates / self._fitted.standard_errors))

    def cov_params(self) -> pd.DataFrame:
        return pd.DataFrame(self._fitted.covariance, index=self._index, columns=self._index, copy=True)

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """Lower and upper limits in columns 0 and 1, as in statsmodels. The default is the analysis's level."""
        if alpha is not None and not 0 < alpha < 1:
            raise InputError("alpha must be between 0 and 1, such as 0.05 for a 95% interval.")
        level = self.analysis.level if alpha is None else 1 - alpha
        return pd.DataFrame(self._fitted.interval(level).T, index=self._index)

    def summary(self) -> str:
        """The coefficient table and every note, as text."""
        return summary_text(self._fitted)

    def residuals(self) -> pd.DataFrame:
        """For each analysed row: the fitted value, the predicted true covariates and both residuals."""
        return residual_table(self._fitted)

    def envelope(self, replicates: int = 199, seed: int = 0, kind: ResidualKind = "weighted") -> Envelope:
        """Simulate from the fit and refit, for the band of a normal probability plot."""
        return envelope(self._fitted, replicates, seed, kind)
