"""The Python interface. What is public here keeps working in every later release."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from betacore.analysis import Analysis, as_analysis
from betacore.data.sample import prepare
from betacore.diagnostics.assumptions import check_assumptions
from betacore.diagnostics.envelope import Envelope, envelope
from betacore.diagnostics.influence import influence_table
from betacore.diagnostics.residuals import ResidualKind, residual_table
from betacore.effects.average import average_effects
from betacore.effects.curve import response_curve
from betacore.effects.meaning import interpret
from betacore.effects.population import find_variable
from betacore.effects.prediction import predict
from betacore.effects.sensitivity import sensitivity
from betacore.errors import InputError, Note, quote
from betacore.inference.criteria import criteria_table, score
from betacore.inference.fitting import fit_sample, uncorrected
from betacore.inference.hypotheses import joint_tests
from betacore.inference.measurement import measurement_estimates
from betacore.inference.result import FitResult
from betacore.inference.search import Status
from betacore.model.design import Array
from betacore.report.content.meaning import findings
from betacore.report.writers.text import summary_text


def fit(data: pd.DataFrame, analysis: Analysis | Mapping[str, Any], validation: pd.DataFrame | None = None) -> "Fit":
    """Fit an analysis. `validation` holds the pairs of an external validation design.

    Raises `InputError` when the input is refused. A likelihood with no usable maximum is no exception:
    check `Fit.status`.
    """
    return Fit(fit_sample(prepare(data, as_analysis(analysis), validation)))


def compare(fits: Sequence["Fit"]) -> pd.DataFrame:
    """AIC and BIC of each fit. Raises `InputError` unless their likelihoods are of the same data."""
    return criteria_table([score(each._fitted) for each in fits])


class Fit:
    """The result of `betacore.fit`. Coefficients are indexed by (submodel, term).

    Unless `status` is "ok", `params` is only where the search stopped, and every standard error,
    p-value and interval is NaN.
    """

    __slots__ = ("_fitted",)

    def __init__(self, fitted: FitResult) -> None:
        self._fitted = fitted

    def __repr__(self) -> str:
        return f"<Fit: {self._fitted.name}, {self.nobs} rows, {self.status}>"

    @property
    def _index(self) -> pd.MultiIndex:
        # From codes, because from_tuples would take a fifth of the time of a small fit.
        parameters = self._fitted.design.parameters
        levels = [sorted(set(names)) for names in zip(*parameters, strict=True)]
        codes = [[level.index(key[depth]) for key in parameters] for depth, level in enumerate(levels)]
        indexes = [pd.Index(level, dtype=object) for level in levels]
        return pd.MultiIndex(indexes, codes, names=["submodel", "term"], verify_integrity=False)

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, index=self._index, copy=True)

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
        return self._series(self._fitted.intervals.p)

    def cov_params(self) -> pd.DataFrame:
        return pd.DataFrame(self._fitted.covariance, index=self._index, columns=self._index, copy=True)

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """Lower and upper limits in columns 0 and 1, as in statsmodels. The default is the analysis's level."""
        if alpha is not None and not 0 < alpha < 1:
            raise InputError("alpha must be between 0 and 1, such as 0.05 for a 95% interval.")
        level = self.analysis.level if alpha is None else 1 - alpha
        return pd.DataFrame(self._fitted.intervals.at(level).T.copy(), index=self._index)

    def summary(self) -> str:
        """The coefficient table and every note, as text."""
        return summary_text(self._fitted)

    def effects(self, steps: Mapping[str, float] | None = None) -> pd.DataFrame:
        """Each covariate's average effect in the response's units, per step or against the reference level."""
        for name, step in (steps or {}).items():
            find_variable(self._fitted, name)
            if not 0 < step < float("inf"):
                raise InputError(f"The step of {quote(name)} must be a positive number.")
        return average_effects(self._fitted, {**self.analysis.steps, **(steps or {})})

    def curve(self, covariate: str) -> pd.DataFrame:
        """The mean response against a covariate, with its confidence band and the naive curve."""
        return response_curve(self._fitted, find_variable(self._fitted, covariate), uncorrected(self._fitted))

    def findings(self) -> list[str]:
        """What was found, how much the correction changed it, and any caveat, in sentences."""
        self._fitted.require_maximum()
        return findings(interpret(self._fitted, self.analysis.steps), self.analysis.units)

    def predict(self, data: pd.DataFrame, threshold: float | None = None) -> pd.DataFrame:
        """For each row: the mean, a prediction interval, and the probability of a response below `threshold`."""
        return predict(self._fitted, data, threshold)

    def sensitivity(self, latent: str | None = None, reliabilities: Sequence[float] | None = None) -> pd.DataFrame:
        """The coefficients over a range of assumed reliabilities for one latent, by default the first."""
        sample = self._fitted.sample
        if self.analysis.estimator == "gold":
            raise InputError("A gold-standard fit has no surrogate to vary. Fit with another estimator.")
        return sensitivity(sample, latent, reliabilities)

    def measurement(self) -> pd.DataFrame:
        """The fitted measurement model. `se` is NaN for what was stated rather than estimated."""
        return measurement_estimates(self._fitted)

    def tests(self) -> pd.DataFrame:
        """Joint tests of each factor, and of whether the precision varies."""
        return joint_tests(self._fitted)

    def checks(self) -> pd.DataFrame:
        """Checks on the assumptions about the measurements, each with a sentence."""
        columns = ["latent", "code", "question", "finding", "concern", "p"]
        rows = [[getattr(check, name) for name in columns] for check in check_assumptions(self._fitted.sample)]
        return pd.DataFrame(rows, columns=columns)

    def influence(self) -> pd.DataFrame:
        """Each row's leverage and one-step Cook's distance, and the coefficient that it moves most."""
        return influence_table(self._fitted)

    def residuals(self) -> pd.DataFrame:
        """For each analysed row: the fitted value, the predicted true covariates and both residuals."""
        return residual_table(self._fitted)

    def envelope(self, replicates: int = 199, seed: int = 0, kind: ResidualKind = "weighted") -> Envelope:
        """Simulate from the fit and refit, for the band of a normal probability plot."""
        return envelope(self._fitted, replicates, seed, kind)
