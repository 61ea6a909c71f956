"""What has been released must keep working. Add to these; never edit what is here."""

import inspect
import io
import json
import zipfile
from unittest.mock import ANY

import betacore
from betacore.dashboard.state.form import Form
from betacore.dashboard.state.workspace import Workspace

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
    (work := Workspace()).open_upload("any name", content.getvalue())
    assert (work.data.name, list(work.data.frame), work.form.latents) == ("clinic.csv", ["y", "w"], [ANY])
    assert work.form.surrogates == {"w"} and work.models.forms["Crude"].analysis() == betacore.Analysis(response="y")
