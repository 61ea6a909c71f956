"""A fit, and every question that can be asked of it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from betacore.advice.catalogue import all_checks, all_notes
from betacore.advice.verdict import Verdict as Judged
from betacore.analysis import Analysis, ReadOptions, as_means_of
from betacore.api.answers import Recommendation, Verdict, recommendation_of, verdict_of
from betacore.api.progress import Progress
from betacore.api.saving import SUFFIXES, DocumentName, Target, check_targets, save
from betacore.api.study import Study, with_comparisons
from betacore.api.tables import Data, Source
from betacore.diagnostics.checks import check_frame
from betacore.diagnostics.envelope import Envelope, envelope
from betacore.diagnostics.influence import influence_table
from betacore.diagnostics.residuals import ResidualKind, residual_table
from betacore.effects.average import average_effects, steps_of
from betacore.effects.curve import response_curve
from betacore.effects.interactions import interactions
from betacore.effects.intercepts import intercepts_table, intraclass_correlation
from betacore.effects.meaning import in_numbers, with_interactions
from betacore.effects.means import Against, Means, adjusted_means
from betacore.effects.population import find_variable
from betacore.effects.prediction import predict
from betacore.effects.sensitivity import sensitivity
from betacore.errors import InputError, Note
from betacore.inference.batches import Runner, in_turn, on_threads
from betacore.inference.estimators.search import Status
from betacore.inference.fitting import fit_beside, uncorrected
from betacore.inference.hypotheses import joint_tests
from betacore.inference.measurement import measurement_estimates
from betacore.inference.result import FitResult
from betacore.model.arrays import Array
from betacore.report.documents import glance
from betacore.report.exhibits.gallery import PlotKind, charts_of, one_of
from betacore.report.reader import Reader
from betacore.report.sentences.findings import findings
from betacore.report.sentences.verdict import verdict_text
from betacore.report.writers.interactive import standalone_figure
from betacore.report.writers.markup import to_notebook
from betacore.report.writers.text import summary_text
from betacore.text import quote

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_At = Mapping[str, Sequence[float]]


class Fit:
    """The result of `betacore.analyse` or `betacore.fit`. Coefficients are indexed by (submodel, term).

    Unless `status` is "ok", `params` is only where the search stopped, and every standard error,
    p-value and interval is NaN. The methods' examples use the `data`, `analysis` and `fit` of `betacore.fit`'s.

    Attributes
    ----------
    status : {"ok", "precision_unbounded", "not_converged"}
    params, bse, pvalues : Series
        The estimates, their standard errors and their p-values, as in statsmodels.
    nobs : int
        The rows that were analysed.
    llf : float
        The log-likelihood; NaN under `ql`, `raking` or weights.
    df : int or None
        The degrees of freedom of a sandwich or of resampled clusters.
    notes : tuple of Note
    analysis : Analysis
    recommendation : Recommendation or None
        What the data chose, if they were asked.
    beside : Fit or None
        The beta regression that the key `beside` keeps next to `raking` or `ql`. It has the precision, and it answers
        `predict`, `envelope`, `sensitivity`, `measurement` and `betacore.compare`.

    Examples
    --------
    >>> fit.status, fit.params["mean"].index.tolist()
    ('ok', ['Intercept', 'bmi', 'LDL'])
    """

    __slots__ = ("_beside", "_fitted", "_study")

    def __init__(self, fitted: FitResult, study: Study) -> None:
        self._fitted, self._study = fitted, study
        self._beside: Fit | None = None

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        """The table is not pickled, so what needs it is fitted first."""
        return None, {"_fitted": self._fitted, "_beside": self.beside, "_study": replace(self._study, sources=())}

    def _working(self, label: str, alone: Runner = in_turn) -> Progress:
        return Progress(label, self._study.jobs, alone)

    @property
    def beside(self) -> "Fit | None":
        if self._beside is None and self.analysis.beta_beside:
            with self._working("Fitting") as progress:
                other = fit_beside(self._fitted, progress.runner)
            assert other is not None
            self._beside = Fit(other, replace(self._study, stated=other.analysis, choices=None))
        return self._beside

    @property
    def recommendation(self) -> Recommendation | None:
        return None if self._study.choices is None else recommendation_of(self._study)

    @property
    def _reader(self) -> Reader:
        return Reader.of(self._fitted.sample)

    def _verdict(self) -> Judged:
        with self._working("Checking"):
            return self._study.context.verdict_on(self._fitted, self._reader)

    @property
    def _beta(self) -> FitResult:
        """The fit that answers whatever needs a distribution, or a model of the error."""
        return (self.beside or self)._fitted

    def __repr__(self) -> str:
        return f"<Fit: {self._fitted.name}, {self.nobs} rows, {self.status}>"

    def _repr_html_(self) -> str:
        if self.status != "ok":
            return to_notebook(glance.of_failure(self._fitted))
        with self._working("Working out the effects"):
            meaning = self._study.context.meaning_of(self._fitted, self._reader)
        chosen = recommendation_of(self._study).notes
        return to_notebook(glance.of_fit(meaning, self._verdict(), chosen, self._reader))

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
        return all_notes(self._fitted)

    @property
    def nobs(self) -> int:
        return self._fitted.design.n

    @property
    def llf(self) -> float:
        return float(self._fitted.loglik)

    @property
    def df(self) -> int | None:
        return self._fitted.covariance.df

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
        """The covariance of the coefficients, by the analysis's own method.

        Returns
        -------
        DataFrame
            Indexed by (submodel, term) on both axes.

        Examples
        --------
        >>> fit.cov_params().shape
        (4, 4)
        """
        return pd.DataFrame(self._fitted.covariance.coefficients, index=self._index, columns=self._index, copy=True)

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """Confidence intervals of the coefficients.

        Parameters
        ----------
        alpha : float, optional
            0.05 gives 95% intervals. The default is the analysis's level.

        Returns
        -------
        DataFrame
            The lower and upper limits in columns 0 and 1, as in statsmodels.

        Examples
        --------
        >>> bool((fit.conf_int(0.1)[0] > fit.conf_int()[0]).all())
        True
        """
        if alpha is not None and not 0 < alpha < 1:
            raise InputError("alpha must be between 0 and 1, such as 0.05 for a 95% interval.")
        level = self.analysis.level if alpha is None else 1 - alpha
        return pd.DataFrame(self._fitted.intervals.at(level).T.copy(), index=self._index)

    def tidy(self) -> pd.DataFrame:
        """The coefficients as one table.

        Returns
        -------
        DataFrame
            `submodel`, `term`, `estimate`, `se`, `z`, `p`, `lower` and `upper`.

        Examples
        --------
        >>> fit.tidy()["term"].tolist()
        ['Intercept', 'bmi', 'LDL', 'Intercept']
        """
        return self._fitted.coefficients()

    def summary(self) -> str:
        """The coefficient table and every note.

        Returns
        -------
        str

        Examples
        --------
        >>> fit.summary().splitlines()[0]
        'Pseudo-likelihood: rpp, 182 rows'
        """
        return summary_text(self._fitted)

    def effects(self, steps: Mapping[str, float] | None = None, as_reported: bool = False) -> pd.DataFrame:
        """Each covariate's average effect, in the response's units.

        Parameters
        ----------
        steps : dict, optional
            The rise of a numeric covariate to report. The default is a power of ten near its SD.
        as_reported : bool
            Give the rows of the documents' table: a polynomial between stated values, no rare level, and the effects
            `where` a `modifier` has some value.

        Returns
        -------
        DataFrame
            `effect`, `lower`, `upper`, `p` and the `ratio` columns, for each `term` and its `step` or `level`.

        Examples
        --------
        >>> fit.effects({"LDL": 40}).set_index("term")["step"].to_dict()
        {'bmi': 1.0, 'LDL': 40.0}
        """
        for name, step in (steps or {}).items():
            find_variable(self._fitted, name)
            if not 0 < step < float("inf"):
                raise InputError(f"The step of {quote(name)} must be a positive number.")
        fitted, chosen = self._fitted, {**self.analysis.steps, **(steps or {})}
        effects = average_effects(fitted, chosen, to_read=as_reported)
        return with_interactions(effects, interactions(fitted, steps_of(fitted, chosen))) if as_reported else effects

    def curve(self, covariate: str) -> pd.DataFrame:
        """The mean response against one covariate, averaged over the others.

        Parameters
        ----------
        covariate : str
            A numeric covariate of the mean.

        Returns
        -------
        DataFrame
            `mean`, its band `lower` and `upper`, and for a corrected fit `naive`, at each `value`.

        Examples
        --------
        >>> fit.curve("LDL").columns.tolist()
        ['value', 'mean', 'lower', 'upper', 'naive']
        """
        return response_curve(self._fitted, find_variable(self._fitted, covariate), uncorrected(self._fitted))

    def _means(self, of: str, by: str | None, at: _At | None, against: Against = "all") -> Means:
        values = {name: np.atleast_1d(own).tolist() for name, own in (at or {}).items()}
        return adjusted_means(self._fitted, as_means_of({"of": of, "by": by, "at": values}), against)

    def means(self, of: str, by: str | None = None, at: _At | None = None) -> pd.DataFrame:
        """The mean response with every row put at each level of a covariate, and all else as it was.

        Parameters
        ----------
        of : str
            A covariate of the mean.
        by : str, optional
            Another, at each of whose levels or values the means are taken.
        at : dict, optional
            For a number or a latent, the values to take. The default is its own if they are few, and else its 10th,
            50th and 90th percentiles.

        Returns
        -------
        DataFrame
            The `mean`, `se`, `lower` and `upper` for each `level` of `of`, `at` each of `by`.

        Examples
        --------
        >>> fit.means("LDL", at={"LDL": [100, 160]})["level"].tolist()
        [100.0, 160.0]
        """
        return self._means(of, by, at, "reference").means

    def contrasts(
        self, of: str, by: str | None = None, at: _At | None = None, against: Against = "all"
    ) -> pd.DataFrame:
        """The differences between those means: each later level less each earlier one.

        Parameters
        ----------
        of : str
        by : str, optional
        at : dict, optional
            All three as in `means`.
        against : {"all", "reference"}
            Every pair, or each level against the first.

        Returns
        -------
        DataFrame
            The `effect`, `se`, `lower`, `upper`, `p` and Holm's `p_adjusted` of each `level` less a `reference`.
            `attrs["p"]` is the joint test of `of`, and `attrs["p_interaction"]` that of its interaction with `by`.

        Examples
        --------
        >>> len(fit.contrasts("LDL")), len(fit.contrasts("LDL", against="reference"))
        (3, 2)
        """
        found = self._means(of, by, at, against)
        found.contrasts.attrs.update(p=found.p, p_interaction=found.p_interaction)
        return found.contrasts

    def interaction_contrasts(self, of: str, by: str, at: _At | None = None, against: Against = "all") -> pd.DataFrame:
        """The differences of those differences, between the levels or values of `by`.

        Parameters
        ----------
        of : str
        by : str
        at : dict, optional
        against : {"all", "reference"}
            All four as in `contrasts`.

        Returns
        -------
        DataFrame
            As `contrasts`. Each is the difference `at` one value of `by`, less that `at_reference`.

        Examples
        --------
        >>> len(fit.interaction_contrasts("LDL", "bmi", {"LDL": [100, 160], "bmi": [22, 30]}))
        1
        """
        return self._means(of, by, at, against).interactions

    def findings(self) -> list[str]:
        """What was found, how much the correction changed it, and any caveat.

        Returns
        -------
        list of str

        Examples
        --------
        >>> fit.findings()[0].startswith("For each 10 units more of true LDL")
        True
        """
        self._fitted.require_maximum()
        return [each.text for each in findings(in_numbers(self._fitted, self.analysis.steps), self._reader)]

    def verdict(self) -> str:
        """Can I trust this? The concerns that the checks raise, and whether the conclusion depends on the model.

        Returns
        -------
        str
            A headline, then one line for each point.

        Examples
        --------
        >>> print(fit.verdict().splitlines()[0])
        Can I trust this? Read it with care: there is 1 concern.
        """
        return verdict_text(self._verdict())

    def judge(self) -> Verdict:
        """The verdict as data.

        Returns
        -------
        Verdict
            Each of its `concerns` has the analysis that would remedy it.

        Examples
        --------
        >>> (concern,) = fit.judge().concerns
        >>> concern.code, concern.remedied.interval
        ('few_pairs', 'profile')
        """
        return verdict_of(self._verdict(), self.analysis)

    def plot(self, kind: PlotKind = "effect", which: int | str = 1) -> "Figure":
        """One of the dashboard's figures.

        Parameters
        ----------
        kind : str
            "effect", "coefficients", "alternatives", "groups", "flow", "residuals", "envelope", "influence",
            "measurement" or "sensitivity".
        which : int or str
            Where there are several of a kind: its number from 1, or a covariate or other words of its title.

        Returns
        -------
        plotly.graph_objects.Figure
            `layout.meta["caption"]` says how to read it.

        Examples
        --------
        >>> fit.plot("residuals", "fitted").layout.title.text
        'Residuals against fitted values'
        """
        self._fitted.require_maximum()
        with self._working("Drawing") as progress:
            fits = [self._fitted]
            if kind == "coefficients":
                fits = with_comparisons(self._fitted, progress.runner)[0]
            elif kind in ("measurement", "sensitivity"):
                fits = [self._beta, self._fitted]
            sound = [each for each in fits if each.status == "ok"]
            charts = charts_of(kind, sound, self._study.context, self._reader, progress.runner)
        return standalone_figure(one_of(charts, kind, which, self._reader))

    def save(
        self, path: str | os.PathLike[str], document: DocumentName | None = None, *, patient_rows: bool = False
    ) -> None:
        """Write a document, or a project that the dashboard opens. A project always holds the data.

        Parameters
        ----------
        path : path
            Its extension chooses the format: .docx or .html, and for the report also .xlsx or .zip.
        document : {"report", "manuscript", "supplement", "project"}, optional
            The default is the report, or the project if the name ends in .betacore.
        patient_rows : bool
            Put the data and the residuals in a report's ZIP.

        Returns
        -------
        None

        Examples
        --------
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(path := pathlib.Path(folder, "paper.html"), "manuscript")
        ...     "Methods" in path.read_text(encoding="utf-8")
        True
        """
        is_project = Path(path).suffix.lower() in SUFFIXES["project"]
        targets = [Target(Path(path), document or ("project" if is_project else "report"))]
        check_targets(targets, (each.path for each in self._study.sources))
        save(self._study, self._fitted, targets, patient_rows)

    def predict(self, data: Data, threshold: float | None = None) -> pd.DataFrame:
        """Predict the response of new rows.

        Parameters
        ----------
        data : DataFrame, path, or Polars or Arrow table
            The covariates, with each latent's surrogates or its true value.
        threshold : float, optional
            Also give the probability of a response below this.

        Returns
        -------
        DataFrame
            `mean` and its limits, the prediction interval `lower` and `upper`, `below` and its limits, and
            `extrapolated`. A row that lacks a value has NaN.

        Examples
        --------
        >>> new = fit.predict(data.head(3), threshold=0.3)
        >>> bool(new["mean"].between(new["lower"], new["upper"]).all())
        True
        """
        fitted, rows = self._beta, Source.of(data, ReadOptions()).frame
        with self._working("Predicting", on_threads) as progress:
            return predict(fitted, rows, threshold, progress.runner)

    def sensitivity(
        self,
        latent: str | None = None,
        reliabilities: Sequence[float] | None = None,
        accuracies: Sequence[tuple[float, float]] | None = None,
    ) -> pd.DataFrame:
        """Refit over a range of assumed reliabilities.

        Parameters
        ----------
        latent : str, optional
            By default the first.
        reliabilities : sequence of float, optional
            Of the mean of a row's readings, which for replicates is `reliability_of_mean` in `measurement()`. By
            default from 1 down, until there is no fit.
        accuracies : sequence of (float, float), optional
            For a misclassified latent, in place of reliabilities: each a sensitivity and a specificity.

        Returns
        -------
        DataFrame
            Every coefficient, and a `status`, at each `reliability`, or at each `sensitivity` and `specificity`.
            `reliability_is_of` says whether that is of one reading, or of the mean of several.

        Examples
        --------
        >>> fit.sensitivity("LDL", [1, 0.8])["reliability"].unique().tolist()
        [1.0, 0.8]
        """
        if self._beta.estimator.stand_in == "gold":
            raise InputError(
                f"{self._fitted.name} assumes no size of error, so there is none to vary. Fit with another estimator."
            )
        with self._working("Refitting") as progress:
            return sensitivity(self._beta, latent, reliabilities, accuracies, progress.runner)

    def measurement(self) -> pd.DataFrame:
        """The fitted measurement model.

        Returns
        -------
        DataFrame
            `latent`, `parameter`, `estimate` and `se`, which is NaN for what was stated rather than estimated.
            `reliability` is that of one reading, and `reliability_of_mean` that of the mean of a row's replicates.

        Examples
        --------
        >>> fit.measurement()["parameter"].tolist()[:4]
        ['tau0', 'tau1', 'error_variance', 'reliability']
        """
        return measurement_estimates(self._beta)

    def intercepts(self) -> pd.DataFrame:
        """Each group's predicted random intercept, on the scale of the link.

        Returns
        -------
        DataFrame
            `group`, its count of `rows`, and the `intercept` with its limits `lower` and `upper`. `attrs["icc"]` has
            the intraclass correlation and its limits. `random_slope` adds each one's `slope` less the average, and
            `nested_in` its `wider_group` and that one's `wider_intercept`, each with limits of its own.

        Examples
        --------
        >>> by_ward = {"derive": analysis["derive"], "response": "rpp", "random": "ward"}
        >>> len(betacore.fit(data.assign(ward=data.index % 20), by_ward).intercepts())
        20
        """
        table = intercepts_table(self._fitted)
        table.attrs["icc"] = tuple(intraclass_correlation(self._fitted).tolist())
        return table

    def tests(self) -> pd.DataFrame:
        """Joint tests of each factor and curve, and of whether the precision varies.

        Returns
        -------
        DataFrame
            For each `question`: `df`, `wald` and `wald_p`; `lr` and `lr_p` where there are likelihood ratios; `f` and
            `denominator_df` where the covariance has degrees of freedom; and a `note` where there is no test.

        Examples
        --------
        >>> betacore.fit(data, analysis | {"precision": ["bmi"]}).tests()["question"].tolist()
        ['Does the precision vary?']
        """
        return joint_tests(self._fitted)

    def checks(self) -> pd.DataFrame:
        """Checks on the assumptions.

        Returns
        -------
        DataFrame
            `latent`, `code`, `question`, `finding`, `concern` and `p`, for each check.

        Examples
        --------
        >>> "linear" in fit.checks()["code"].tolist()
        True
        """
        return check_frame(all_checks(self._fitted))

    def influence(self) -> pd.DataFrame:
        """How far each row moves the estimates, from one Newton step without it.

        Returns
        -------
        DataFrame
            `row`, `leverage`, `cooks_distance`, the coefficient that it `moves` most, that `shift` in standard errors,
            and `influential`. With clusters, also `cluster`, `cluster_moves` and `cluster_shift`.

        Examples
        --------
        >>> round(float(fit.influence()["leverage"].sum()), 6)
        3.0
        """
        return influence_table(self._fitted)

    def residuals(self) -> pd.DataFrame:
        """Each analysed row's fitted value and residuals.

        Returns
        -------
        DataFrame
            `row`, `observed`, `fitted`, each latent as `predicted NAME`, and the `weighted` and `quantile` residuals.

        Examples
        --------
        >>> len(fit.residuals())
        182
        """
        return residual_table(self._fitted)

    def envelope(self, replicates: int = 199, seed: int = 0, kind: ResidualKind = "weighted") -> Envelope:
        """Simulate from the fit and refit, for the band of a normal probability plot.

        A fit that has clusters, weights or no distribution gets the nearest beta regression's, with a `note`.

        Parameters
        ----------
        replicates : int
            At least 19.
        seed : int
        kind : {"weighted", "quantile"}

        Returns
        -------
        Envelope

        Examples
        --------
        >>> band = fit.envelope(replicates=19)
        >>> band.replicates, len(band.observed)
        (19, 182)
        """
        fitted = self._beta
        with self._working("Simulating the envelope") as progress:
            return envelope(fitted, replicates, seed, kind, progress.runner)
