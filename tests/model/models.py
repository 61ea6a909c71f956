"""A model for each kind of factor and of rule, fitted to a small simulated study."""

import numpy as np

from benchmarks import real_errors as errors
from betacore.analysis import as_analysis
from betacore.data.sample.preparing import prepare
from betacore.inference.estimators.solving import solve
from betacore.model.response.links import LINKS
from tests.simulated import (
    ASSAYS,
    DESIGNS,
    SECOND,
    assayed,
    biomarker,
    external_pairs,
    model,
    study,
    two_biomarkers,
    with_limits,
)

THREE = {"x": DESIGNS["joint"], "x2": SECOND, "x3": {"design": "known", "surrogate": "z", "reliability": 0.9}}
NORMAL = {name: model(name) for name in DESIGNS} | {
    "weighted pairs": model("joint", weights="weight"),
    "weighted external pairs": model("external", weights="weight"),
    "weighted replicates": model("replicates", weights="weight"),
    "weighted reliability": model("reliability", weights="weight"),
    **{f"limits, {link}": model("joint", boundary="model", link=link) for link in LINKS},
    "one limit": model("replicates", boundary="model", filter="y > 0", weights="weight"),
    "limits, two latents": model(
        mean=["x", "x2"], precision=["x2"], latent={"x": DESIGNS["joint"], "x2": SECOND}, boundary="model"
    ),
    **{f"mean alone, {link}": model("joint", boundary="model", link=link, estimator="ql") for link in LINKS},
    "plain rule": model(quadrature=9),
    "other links": model(link="cloglog", precision_link="sqrt"),
    "precision only": model(mean=["z"]),
    "interaction": model("replicates", mean=["group", "x", ["group", "x"]], precision=[["z", "x"]]),
    "two in the mean": model(mean=["x", "x2"], precision=[], latent={"x": DESIGNS["row_errors"], "x2": SECOND}),
    "three": model(mean=["x", "x2", "x3"], precision=["x2", "x"], latent=THREE, latent_given=["group"]),
}
CENSORED = {"censored": True}
SPLINE = {"shape": {"x": "spline"}, "knots": {"x": [0.9, 1.6, 2.4, 4]}}
ASSAYED = {
    **{f"{name}, multiplicative": assayed(name) for name in ASSAYS},
    **{f"{name}, censored": assayed(name, CENSORED) for name in ASSAYS if name != "fixed"},
    **{f"{name}, mixture": assayed(name, {"components": 3}) for name in ("reliability", "joint", "replicates")},
    **{f"{name}, log": assayed(name, shape={"x": "log"}) for name in ("reliability", "row_errors", "replicates")},
    "everything": assayed(
        "replicates",
        CENSORED | {"components": 2, "error": "additive"},
        mean=["z", "x", ["z", "x"]],
        weights="weight",
        boundary="model",
        link="probit",
        **SPLINE,
    ),
    "mean alone, curved": assayed("joint", CENSORED | {"components": 2}, estimator="ql", boundary="model", **SPLINE),
}


def two_assays(first=(), second=(), **keys):
    latent = {
        name: {"design": "replicates", "surrogates": columns, "error": "multiplicative"} | dict(own)
        for name, columns, own in (("x", ["r1", "r2"], first), ("x2", ["s1", "s2"], second))
    }
    return model(**{"mean": ["z", "x", "x2"], "precision": ["x2"], "latent": latent} | keys)


TWO_ASSAYS = {
    "two assays": two_assays(),
    "a spline and a log": two_assays(shape={"x": "spline", "x2": "log"}, knots=SPLINE["knots"]),
    "two mixtures": two_assays({"components": 2}, {"components": 2}, shape={"x": "log", "x2": "log"}, precision=[]),
    "two limits": two_assays(CENSORED, CENSORED, shape={"x": "log", "x2": "log"}, precision=[]),
}


def real(draw, latent=(), second=None, change=None, **keys):
    """A study of `real_errors`, with more keys, perhaps a `second` latent, and a `change` to its table."""

    def make(n=120, seed=0):
        study = draw(np.random.default_rng(seed), n)
        data = study.data.assign(weight=0.5 + study.data.index % 3, clinic=study.data.index % 15)
        latents = study.analysis["latent"] | {"x": study.analysis["latent"]["x"] | dict(latent)}
        latents |= {"second": second} if second else {}
        return change(data) if change else data, study.analysis | {"latent": latents} | keys

    return make


def raised(*names):
    return lambda data: data.assign(**np.exp(0.5 * data[list(names)]))


def with_marker(data):
    rng = np.random.default_rng(1)
    marker = data.truth + rng.normal(size=len(data))
    flag = rng.random(len(data)) < 0.3 + 0.3 * (data.truth > 0)
    said = np.where(rng.random(len(data)) < 0.85, flag, ~flag)
    return data.assign(
        m1=marker + rng.normal(0, 0.6, len(data)), m2=marker + rng.normal(0, 0.6, len(data)), said=1 * said
    )


MARKER = {"design": "replicates", "surrogates": ["m1", "m2"]}
SAID = {"design": "known", "surrogate": "said", "sensitivity": 0.85, "specificity": 0.85}
BOTH = ["x", "second", "age"]
MULTIPLICATIVE = {"error": "multiplicative"}
REAL = {each.__name__: real(each) for each in errors.STUDIES} | {
    "shifts, by, multiplicative": real(errors.shifts, MULTIPLICATIVE | {"by": "sex"}, change=raised("w", "again")),
    "shifts, censored, weighted": real(errors.shifts, {"detection_limit": -1.2}, weights="weight", cluster="clinic"),
    "bias, external": real(errors.bias_given, {"external": True, "bias_given": ["sex", "age"]}),
    "by, external": real(errors.bias_given, {"external": True, "bias_given": [], "by": "sex"}),
    "by, mixture": real(errors.by, {"components": 2}),
    "by, beside another": real(errors.by, second=MARKER, change=with_marker, mean=BOTH),
    "by, reliability": real(
        errors.error_interval, {"by": "sex", "error_sd": None, "reliability": 0.8, "error_interval": None}
    ),
    "correlated, gaps": real(
        errors.correlated_errors,
        change=lambda d: d.assign(w=d.w.mask(d.index % 5 == 0), v_again=d.v_again.mask(d.index % 3 == 0)),
    ),
    "correlated, censored": real(errors.correlated_errors, {"detection_limit": -1.2}),
    "correlated, pairs": real(
        errors.correlated_errors, latent=(), second=errors.PAIRS | {"surrogate": "v", "gold": "second_gold"}
    ),
    "misclassified, external, by": real(errors.misclassified, {"external": True, "by": "sex"}, precision=["x"]),
    "misclassified, fixed": real(errors.misclassified, {"calibration": "fixed"}),
    "misclassified, mean alone": real(errors.misclassified, estimator="ql", mean=["x", "age", ["age", "x"]]),
    "misclassified, beside a marker": real(errors.misclassified, second=MARKER, change=with_marker, mean=BOTH),
    "two misclassified": real(errors.misclassified, second=SAID, change=with_marker, mean=BOTH),
    "reference, bias, multiplicative": real(
        errors.reference, MULTIPLICATIVE | {"bias_given": ["sex"]}, change=raised("w", "first", "second")
    ),
    "berkson, multiplicative, interval": real(
        errors.berkson,
        MULTIPLICATIVE | {"error_sd": 0.3, "error_interval": [0.25, 0.36]},
        change=raised("w"),
        shape={"x": "log"},
    ),
    "berkson, beside a marker": real(errors.berkson, second=MARKER, change=with_marker, mean=BOTH),
    "reliability, interval": real(
        errors.error_interval, {"error_sd": None, "reliability": 0.8, "error_interval": [0.7, 0.87]}
    ),
}
MODELS = NORMAL | ASSAYED | TWO_ASSAYS | {name: make(12)[1] for name, make in REAL.items()}


def table_for(name, n=None, **options):
    """The model's data and its external pairs."""
    analysis = MODELS[name]
    if name in REAL:
        return REAL[name](n or 120)[0], REAL[name](400, 9)[0]
    if name in NORMAL:
        data = study(n or 80, pairs=25)
        return with_limits(data) if "boundary" in analysis else data, external_pairs()
    limit = 1.3 if analysis["latent"]["x"].get("censored") else None
    data = two_biomarkers(n or 50, limit=limit) if name in TWO_ASSAYS else biomarker(n or 90, limit=limit, **options)
    if "boundary" in analysis:
        data["y"] = data.y.mask(data.y < 0.25, 0).mask(data.y > 0.7, 1)
    return data, biomarker(120, 9, limit)


def solved(name, n=None, key="rc"):
    data, external = table_for(name, n)
    return solve(prepare(data, as_analysis(MODELS[name]), external).design, key)
