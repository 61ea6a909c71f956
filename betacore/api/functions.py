"""The library's functions."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from betacore.analysis import Analysis, as_analysis
from betacore.api.answers import Recommendation, recommendation_of
from betacore.api.fit import Fit
from betacore.api.progress import check_jobs
from betacore.api.study import Study
from betacore.api.tables import Data, Source
from betacore.data.reading.reader import load
from betacore.errors import InputError
from betacore.inference.criteria import candidate, criteria_table, on_equal_terms
from betacore.project import archive
from betacore.simulation.planning import Guess, plan_study
from betacore.text import quote, quoted

Stated = str | Mapping[str, Any] | Analysis


def analyse(data: Data, analysis: Stated, validation: Data | None = None, *, jobs: int = 1, **keys: Any) -> Fit:
    """Let the data choose what the analysis leaves open, and fit it. This is `recommend` and then `fit`.

    Parameters
    ----------
    data : DataFrame, path, or Polars or Arrow table
        One row for each observation. It is not changed.
    analysis : str, dict or Analysis
        A formula, or the keys of an analysis file. docs/reference.md has both.
    validation : DataFrame, path, or Polars or Arrow table, optional
        The pairs of an external validation design.
    jobs : int
        How many processes share long work, now and in the fit's methods; -1 is one for each core.
    keys : optional
        Any further keys of the analysis, such as `cluster="patient"`.

    Returns
    -------
    Fit
        Its `recommendation` says what was chosen, and why.

    Raises
    ------
    InputError
        When no choice would make the input usable. The message gives the cause and the remedy.

    Examples
    --------
    >>> import betacore
    >>> from betacore.examples import EXAMPLES
    >>> formula = "(sbp - dbp) / sbp ~ bmi + validation(total_cholesterol, gold=ldl_assayed, name=LDL)"
    >>> betacore.analyse(EXAMPLES[0].data, formula)  # simulated
    <Fit: Maximum likelihood, 182 rows, ok>
    """
    study = Study.of(data, as_analysis(analysis, keys), validation, jobs).recommended()
    return Fit(study.fit(), study)


def fit(data: Data, analysis: Stated, validation: Data | None = None, *, jobs: int = 1, **keys: Any) -> Fit:
    """Fit an errors-in-variables beta regression as it is stated, with fixed defaults for the rest.

    Parameters
    ----------
    data : DataFrame, path, or Polars or Arrow table
        One row for each observation. It is not changed.
    analysis : str, dict or Analysis
        A formula, or the keys of an analysis file. docs/reference.md has both.
    validation : DataFrame, path, or Polars or Arrow table, optional
        The pairs of an external validation design.
    jobs : int
        How many processes share long work, now and in the fit's methods; -1 is one for each core.
    keys : optional
        Any further keys of the analysis, such as `cluster="patient"`.

    Returns
    -------
    Fit
        A likelihood with no usable maximum is no exception, so check `Fit.status`.

    Raises
    ------
    InputError
        When the input is refused. The message gives the cause and the remedy.

    Examples
    --------
    >>> import betacore
    >>> from betacore.examples import EXAMPLES
    >>> data = betacore.read_table(EXAMPLES[0].data)  # simulated
    >>> ldl = {"design": "validation", "surrogate": "total_cholesterol", "gold": "ldl_assayed"}
    >>> analysis = {"derive": {"rpp": "(sbp - dbp) / sbp"}, "response": "rpp", "mean": ["bmi", "LDL"]}
    >>> betacore.fit(data, analysis | {"latent": {"LDL": ldl}})
    <Fit: Pseudo-likelihood, 182 rows, ok>
    """
    study = Study.of(data, as_analysis(analysis, keys), validation, jobs)
    return Fit(study.fit(), study)


def open_project(path: str | os.PathLike[str], model: str | None = None, *, jobs: int = 1) -> Fit:
    """Fit a model of a project, with the choices that it was saved with.

    Parameters
    ----------
    path : path
        A file from the dashboard's Save, or from `Fit.save`.
    model : str, optional
        Its name. The default is the one that was in use.
    jobs : int
        As in `fit`.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If the file is no project, or the model is unfinished.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(path := pathlib.Path(folder, "study.betacore"))
    ...     betacore.open_project(path)
    <Fit: Pseudo-likelihood, 182 rows, ok>
    """
    if not archive.is_project(content := load(path)):
        raise InputError(f"{quote(path)} is not a Betacore project. Give a table to betacore.analyse instead.")
    files, models = archive.read(content)
    if (form := models.forms.get(model or models.current)) is None:
        raise InputError(f"The project has no model {quote(model)}. Choose from {quoted(models.forms, 12)}.")
    if "reading" not in files:
        raise InputError("The project was saved without its data. Open it in the dashboard, and add the table.")
    sources = tuple(Source.of_file(files[slot], Path(path).absolute()) for slot in archive.SLOTS if slot in files)
    study = Study(sources, form.analysis(), jobs=check_jobs(jobs))
    if form.recommended:
        study = (
            study.recommended(form.rules) if form.saved_choices is None else replace(study, choices=form.saved_choices)
        )
    return Fit(study.fit(), study)


def recommend(data: Data, analysis: Stated, validation: Data | None = None, **keys: Any) -> Recommendation:
    """Choose from the data what an analysis leaves open. A key that was stated is never changed.

    docs/recommendation.md lists the keys that it may choose, and why. The same input always gives the same choices.
    If it makes an error multiplicative, it converts a stated reliability to that of the logs, and says so.

    Parameters
    ----------
    data : DataFrame, path, or Polars or Arrow table
    analysis : str, dict or Analysis
        What is known: the response, the covariates, and how each latent was measured.
    validation : DataFrame, path, or Polars or Arrow table, optional
    keys : optional
        All four as in `fit`.

    Returns
    -------
    Recommendation

    Raises
    ------
    InputError
        When no choice would make the input usable.

    Examples
    --------
    >>> chosen = betacore.recommend(data, analysis)
    >>> print(chosen.notes[-1].message)
    Profile-likelihood intervals, because the calibration of LDL rests on only 21 pairs.
    >>> betacore.fit(data, chosen.analysis)
    <Fit: Maximum likelihood, 182 rows, ok>
    """
    return recommendation_of(Study.of(data, as_analysis(analysis, keys), validation).recommended())


def plan(
    *,
    mean: float,
    effect: float,
    scatter: float,
    reliability: float,
    patients: Sequence[int],
    repeats: Sequence[int] = (1,),
    validated: Sequence[int] = (0,),
    level: float = 0.95,
) -> pd.DataFrame:
    """Plan a study from guesses, with no data. The response is on the scale of 0 to 1.

    Parameters
    ----------
    mean : float
        The average response.
    effect : float
        Its average change when the true value rises by its own SD.
    scatter : float
        Its SD among those with the same true value.
    reliability : float
        Of one reading.
    patients : sequence of int
        The sizes to try.
    repeats : sequence of int
        How many readings each patient has.
    validated : sequence of int
        In how many of them the true value is measured too.
    level : float

    Returns
    -------
    DataFrame
        The `power`, and the `width` of the effect's interval, for each combination of `patients`, `repeats` and
        `validated`. They are those of the `estimator` that would be recommended. Each has its own columns too:
        `power_ml`, `width_ml`, `power_raking` and `width_raking`.

    Raises
    ------
    InputError
        When the guesses contradict each other.

    Examples
    --------
    >>> sizes = betacore.plan(mean=0.5, effect=0.03, scatter=0.15, reliability=0.6, patients=[100, 400])
    >>> sizes["power"].round(1).tolist()
    [0.3, 0.9]
    """
    return plan_study(Guess(mean, effect, scatter, reliability), patients, repeats, validated, level)


def compare(fits: Sequence[Fit]) -> pd.DataFrame:
    """Compare fits by their information criteria.

    Parameters
    ----------
    fits : sequence of Fit
        With the same estimator, rows, response and measurements. If their covariates differ, they are fitted again with
        one model of the true values, so that only the response's model is compared.

    Returns
    -------
    DataFrame
        `model`, `n`, `parameters`, `loglik`, `aic` and `bic`, with one row for each fit.

    Raises
    ------
    InputError
        Unless each has a likelihood, and of the same data.

    Examples
    --------
    >>> simpler = betacore.fit(data, analysis | {"mean": ["LDL"], "latent_given": ["bmi"]})
    >>> betacore.compare([fit, simpler])["parameters"].tolist()
    [10, 9]
    """
    table = criteria_table(scores := [candidate(each._beta) for each in fits])
    if len({each.given for each in scores}) > 1:
        return criteria_table(on_equal_terms([each._beta.sample for each in fits]))
    return table
