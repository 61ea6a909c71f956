"""What has been released must keep working. Add to these; never edit what is here."""

import inspect
import io
import json
import re
import zipfile
from typing import get_args
from unittest.mock import ANY

import pytest

import betacore
from betacore.cli import main
from betacore.dashboard.hosting.settings import Provider, Settings
from betacore.dashboard.hosting.sign_in import SignIn
from betacore.dashboard.routes import ROUTES
from betacore.dashboard.state import opening
from betacore.dashboard.state.workspace import Workspace
from betacore.examples import EXAMPLES
from betacore.project.form import Form
from tests.simulated import model, study, with_limits

VERSION_1 = {
    "version": 1,
    "reading": {"encoding": "cp1252", "separator": ";", "decimal": ",", "sheet": "Patients", "header_row": 3},
    "validation_reading": {"header_row": 2},
    "missing": {"w": ["<100", "999"]},
    "id": "patient",
    "derive": {"rpp": "100 * (sbp - dbp) / sbp"},
    "filter": "age >= 50",
    "exclude_rows": [4],
    "response": "rpp",
    "bounds": [0, 100],
    "boundary": "squeeze",
    "mean": ["sex", "a", ["sex", "a"], "b", "c"],
    "precision": ["d", "e", "f"],
    "categorical": {"sex": "female", "site": None},
    "link": "probit",
    "precision_link": "sqrt",
    "latent": {
        "a": {"design": "known", "surrogate": "w", "intercept": 2, "slope": 1.5, "error_variance": 3},
        "b": {"design": "known", "surrogate": "w2", "error_sd": 1},
        "c": {"design": "known", "surrogate": "w3", "reliability": 0.8},
        "d": {"design": "known", "surrogate": "w4", "error_sd_column": "se"},
        "e": {"design": "validation", "surrogate": "w5", "gold": "x", "calibration": "fixed", "external": True},
        "f": {"design": "replicates", "surrogates": ["r1", "r2"]},
    },
    "latent_given": ["sex"],
    "estimator": "ml",
    "compare": ["naive"],
    "quadrature": 50,
    "interval": "profile",
    "seed": 1,
    "bootstrap": 200,
    "steps": {"a": 10},
    "units": {"a": "mg/dL"},
    "level": 0.9,
}
SIGNATURES = {
    betacore.read_table: "source encoding separator decimal sheet header_row",
    betacore.fit: "data analysis validation",
    betacore.compare: "fits",
    betacore.Fit.conf_int: "self alpha",
    betacore.Fit.effects: "self steps",
    betacore.Fit.curve: "self covariate",
    betacore.Fit.predict: "self data threshold",
    betacore.Fit.sensitivity: "self latent reliabilities",
    betacore.Fit.envelope: "self replicates seed kind",
    betacore.recommend: "data analysis validation",
    betacore.Fit.verdict: "self",
}


def test_a_version_1_analysis_opens_whole_in_the_library_and_the_dashboard():
    analysis = betacore.Analysis.from_json(json.dumps(VERSION_1))
    assert json.loads(Form.of(analysis).analysis().to_json()) == VERSION_1


def test_released_names_and_arguments_remain():
    assert {"Analysis", "Envelope", "Fit", "InputError", "Note", "compare", "fit", "read_table"} <= set(
        betacore.__all__
    )
    for function, names in SIGNATURES.items():
        assert list(inspect.signature(function).parameters)[: len(names.split())] == names.split()


LATER_KEYS = {
    "version": 1,
    "combine": {"by": "id", "readings": ["assay"]},
    "response": "y",
    "boundary": "model",
    "mean": ["x"],
    "shape": {"x": "spline"},
    "knots": {"x": [1, 2, 4]},
    "latent": {
        "x": {"design": "known", "surrogate": "w", "error_cv": 0.2, "error": "multiplicative"}
        | {"components": 3, "censored": True, "detection_limit": 0.5}
    },
    "cluster": "clinic",
    "weights": "weight",
    "strata": "region",
    "robust": True,
    "estimator": "ql",
    "interval": "jackknife",
    "labels": {"x": "C-reactive protein"},
}
PROJECT_1 = {
    "version": 1,
    "files": {"reading": {"name": "clinic.csv", "reading": {"separator": ";"}}},
    "models": [
        {"name": "Crude", "recommended": True, "keys": {"response": "y", "estimator": None}, "latents": []},
        {
            "name": "Unfinished",
            "recommended": False,
            "keys": {"response": None, "mean": ["x"]},
            "latents": [
                {"name": "x", "named": True, "surrogates": ["w"], "calibration": "joint", "intercept": 0, "slope": 1}
                | dict.fromkeys(["knowledge", "gold", "error_variance", "error_sd", "error_cv", "reliability"])
                | dict.fromkeys(["error_sd_column", "error", "components", "censored", "detection_limit"])
            ],
        },
    ],
    "current": "Unfinished",
}


def test_the_later_keys_open_whole():
    assert json.loads(Form.of(betacore.Analysis(**LATER_KEYS)).analysis().to_json()) == LATER_KEYS
    assert {"Recommendation", "recommend"} <= set(betacore.__all__)


def test_a_version_1_project_opens_whole():
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("project.json", json.dumps(PROJECT_1))
        archive.writestr("data", "y;w\n0.5;1\n")
    opening.open_upload(work := Workspace(), "any name", content.getvalue())
    assert (work.data.name, list(work.data.frame), work.form.latents) == ("clinic.csv", ["y", "w"], [ANY])
    assert work.form.surrogates == {"w"} and work.models.forms["Crude"].analysis() == betacore.Analysis(response="y")


FIT = """analysis bse checks conf_int cov_params curve df effects envelope findings influence llf measurement nobs notes
params predict pvalues residuals sensitivity status summary tests verdict"""
COLUMNS = {
    ("effects",): "term level reference step effect lower upper p ratio ratio_lower ratio_upper comparison",
    ("curve", "x"): "value mean lower upper naive",
    ("sensitivity", "x", (0.9,)): "reliability submodel term status estimate se p lower upper",
    ("measurement",): "latent parameter estimate se",
    ("tests",): "question df wald wald_p lr lr_p f denominator_df note",
    ("checks",): "latent code question finding concern p",
    ("influence",): "row leverage cooks_distance moves shift influential cluster cluster_moves cluster_shift",
    ("residuals",): "row observed fitted weighted quantile",
}
PREDICTED = """row mean mean_lower mean_upper lower upper below below_lower below_upper extrapolated
at_minimum at_minimum_lower at_minimum_upper at_maximum at_maximum_lower at_maximum_upper"""
FLAGS = {
    "fit": "spec validation recommend json residuals report patient-rows",
    "simulate": """out replications sizes seed bootstrapped resamples fixed-nodes jobs scheduler precision reliability
    like spec validation pairs""",
}
JSON = {
    None: "status estimator n loglik df coefficients interval measurement rows notes verdict recommendation residuals",
    "coefficients": "submodel term estimate se z p lower upper",
    "measurement": "latent parameter estimate se",
    "rows": "read filtered excluded missing at_limit analysed",
    "verdict": "text concerns",
    "recommendation": "analysis notes",
    "residuals": "weighted quantile",
}
PAGES = "data model results diagnostics sensitivity predict simulation export help"
SETTINGS = {
    "PUBLIC_URL": "https://Team.test:443/apps/betacore/",
    "OIDC_METADATA_URL": "https://login.test/metadata",
    "OIDC_CLIENT_ID": "id",
    "OIDC_CLIENT_SECRET": "secret",
    "OIDC_ADDRESS_CLAIM": "upn",
    "COOKIE_SECRET": "c" * 32,
    "ALLOW": "clinic.test, Visitor@other.test",
    "SIGN_IN": "on",
    "IDLE_MINUTES": "7.5",
    "MEMORY_MB": "3000",
    "WORKERS": "3",
}


def test_every_result_keeps_its_columns():
    data = with_limits(study())
    fit = betacore.fit(data, model(boundary="model", cluster="clinic"))
    assert set(FIT.split()) <= set(dir(fit)) and set(PREDICTED.split()) <= set(fit.predict(data.head(2), 0.4))
    for (name, *arguments), columns in COLUMNS.items():
        assert set(columns.split()) <= set(getattr(fit, name)(*arguments)), name
    assert {"model", "n", "parameters", "loglik", "aic", "bic"} <= set(
        betacore.compare([betacore.fit(study(), model())])
    )


def test_the_command_keeps_its_flags_and_its_json(tmp_path, capsys):
    for command, flags in FLAGS.items():
        with pytest.raises(SystemExit):
            main([command, "--help"])
        assert set(flags.split()) <= set(re.findall("--([a-z-]+)", capsys.readouterr().out))
    study().to_csv(data := tmp_path / "data.csv", index=False)
    (spec := tmp_path / "spec.json").write_text(json.dumps(model()))
    main(["fit", str(data), "--spec", str(spec), "--json", "--residuals", "--recommend"])
    content = json.loads(capsys.readouterr().out)
    for key, names in JSON.items():
        part = content if key is None else content[key]
        assert set(names.split()) <= set(part[0] if isinstance(part, list) else part), key


def test_the_pages_keep_their_addresses_and_the_settings_their_meaning():
    own = Settings.of({f"BETACORE_{name}": value for name, value in SETTINGS.items()})
    assert (own.origin, own.public_path, own.allowed) == (
        "https://team.test",
        "/apps/betacore",
        {"@clinic.test", "visitor@other.test"},
    )
    assert own.provider == Provider("https://login.test/metadata", "id", "secret", "upn")
    assert (own.cookie_secret, own.idle_minutes, own.memory_bytes, own.workers) == ("c" * 32, 7.5, 3000 * 2**20, 3)
    assert set(PAGES.split()) <= set(ROUTES)
    assert {"/sign-in", "/auth/login", "/auth/logout", "/oauth2callback"} <= set(SignIn(own.provider).routes)


REAL_KEYS = {
    "version": 1,
    "response": "y",
    "mean": ["a", "b", "c", "d", "e"],
    "latent": {
        "a": {"design": "replicates", "surrogates": ["r1", "r2"], "shifts": True, "by": "sex", "per": "patient"},
        "b": {"design": "reference", "surrogate": "w", "references": ["u1", "u2"], "bias_given": ["sex"]},
        "c": {"design": "berkson", "surrogate": "dose", "error_sd": 1, "error_interval": [0.8, 1.3]},
        "d": {
            "design": "known",
            "surrogate": "said",
            "sensitivity": 0.8,
            "specificity": 0.9,
            "error": "misclassification",
        },
        "e": {"design": "validation", "surrogate": "w2", "gold": "x", "error": "misclassification"},
    },
    "correlated_errors": True,
    "random": "patient",
    "validation_chance": "chance",
    "response_gold": "chart",
    "impute": 20,
    "impute_given": ["income"],
    "estimator": "raking",
}


def test_the_keys_for_real_measurements_open_whole_in_the_library_and_the_dashboard():
    assert json.loads(Form.of(betacore.Analysis.from_json(json.dumps(REAL_KEYS))).analysis().to_json()) == REAL_KEYS


TIDY_KEYS = {
    "version": 1,
    "recode": {"sex": {"F": "female"}},
    "combine": {"by": "id", "readings": ["value"], "method": "how"},
    "derive": {"worst": "if(age > 50, max(a, b), min(a, b))"},
    "bands": {"size": {"of": "bmi", "cuts": [25, 30], "names": ["normal", "over", "obese"]}},
    "response": "y",
    "estimator": "ql",
    "beside": "pml",
}
CHOICE = {
    "key": "estimator",
    "latent": None,
    "title": "t",
    "evidence": "e",
    "keys": {"estimator": "ql"},
    "instead": None,
}
PROJECT_2 = {
    "version": 2,
    "files": {"reading": {"name": "clinic.csv", "reading": {}}},
    "models": [
        {"name": "Older", "recommended": True, "keys": {"response": "y", "mean": ["z"]}, "latents": []}
        | {"subgroup": "z > 0", "earlier_rules": False, "chosen": [CHOICE]}
    ],
    "current": "Older",
}


def test_the_keys_for_cleaning_open_whole_in_the_library_and_the_dashboard():
    assert json.loads(Form.of(betacore.Analysis.from_json(json.dumps(TIDY_KEYS))).analysis().to_json()) == TIDY_KEYS


def test_a_version_2_project_keeps_its_subgroup_and_its_choices():
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("project.json", json.dumps(PROJECT_2))
        archive.writestr("data", study().to_csv(index=False))
    opening.open_upload(work := Workspace(), "any name", content.getvalue())
    assert (work.analysis().filter, work.analysis().estimator) == ("z > 0", "ql")


def test_the_names_flags_and_columns_of_version_0_2_remain(tmp_path, capsys):
    assert "plan" in betacore.__all__ and "accuracies" in inspect.signature(betacore.Fit.sensitivity).parameters
    guesses = {"mean": 0.5, "effect": 0.03, "scatter": 0.15, "reliability": 0.6}
    planned = betacore.plan(**guesses, patients=[100], repeats=[1], validated=[0], level=0.9)
    assert {"patients", "repeats", "validated", "power", "width"} <= set(planned)
    beside = betacore.fit(study(), model(estimator="ql", beside="pml")).beside
    assert "reliability_is_of" in beside.sensitivity("x", (0.9,))
    grouped = betacore.fit(study(), {"response": "y", "mean": ["z"], "random": "clinic"})
    assert {"group", "rows", "intercept", "lower", "upper"} <= set(intercepts := grouped.intercepts())
    assert "icc" in intercepts.attrs and "known_group" in grouped.predict(study().head(1))
    study().assign(z=lambda rows: rows["z"].where(rows.index > 20)).to_csv(data := tmp_path / "data.csv", index=False)
    (spec := tmp_path / "spec.json").write_text(json.dumps({"response": "y", "mean": ["z"], "impute": 2}))
    main(["fit", str(data), "--spec", str(spec), "--json"])
    assert "missing_information" in json.loads(capsys.readouterr().out)["coefficients"][0]
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    assert {"manuscript", "supplement"} <= set(re.findall("--([a-z-]+)", capsys.readouterr().out))


def test_a_version_1_project_with_two_latents_keeps_the_numbers_of_its_release():
    opening.open_example(work := Workspace(), EXAMPLES[1])
    work.form.earlier_rules = True
    fit = betacore.fit(work.data.frame, work.advice(patient=True).analysis)
    assert fit.params.tolist()[:4] == pytest.approx([-0.848849, 0.010251, -0.047490, 0.000515], abs=1e-6)


def test_the_names_flags_and_keys_of_version_0_3_remain(capsys):
    assert {"Concern", "Verdict", "analyse", "open_project"} <= set(betacore.__all__)
    signatures = {
        betacore.analyse: "data analysis validation jobs keys",
        betacore.fit: "data analysis validation jobs keys",
        betacore.open_project: "path model jobs",
        betacore.Fit.plot: "self kind which",
        betacore.Fit.save: "self path document patient_rows",
        betacore.Analysis.from_formula: "formula keys",
    }
    for function, names in signatures.items():
        assert set(names.split()) <= set(inspect.signature(function).parameters)
    kinds = "effect coefficients alternatives groups flow residuals envelope influence measurement sensitivity"
    assert set(kinds.split()) <= set(get_args(inspect.signature(betacore.Fit.plot).parameters["kind"].annotation))
    keys = {"penalty": True, "own_means": True, "small_sample": True}
    fit = betacore.analyse(study().assign(k=lambda rows: (9 * rows.y).round()), "counts(k, 9) ~ z", **keys)
    assert {"submodel", "term", "estimate", "se", "z", "p", "lower", "upper"} <= set(fit.tidy())
    assert {"total", "count", "count_lower", "count_upper"} <= set(fit.predict(study().head(1)))
    assert {"concerns", "slight", "passed", "unchecked", "alternatives"} <= set(vars(fit.judge()))
    assert {"code", "finding", "consequence", "remedy", "remedied"} <= set(betacore.Concern.__annotations__)
    assert fit.recommendation.analysis.formula.startswith("counts(k, 9) ~ z")
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    assert {"formula", "project", "jobs"} <= set(re.findall("--([a-z-]+)", capsys.readouterr().out))
