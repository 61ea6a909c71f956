"""A model for each kind of factor and of rule, fitted to a small simulated study."""

from betacore.analysis import as_analysis
from betacore.data.sample import prepare
from betacore.inference.solution import solve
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
    "shifts": model(latent={"x": DESIGNS["replicates"] | {"shifts": True}}),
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
MODELS = NORMAL | ASSAYED | TWO_ASSAYS


def table_for(name, n=None, **options):
    """The model's data and its external pairs."""
    analysis = MODELS[name]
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
