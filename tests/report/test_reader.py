"""Every document speaks in the reader's labels, and its numbers are the fit's."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import special

import betacore
from benchmarks.groups import visits
from betacore.report.documents.context import Context
from betacore.report.documents.manuscript import manuscript
from betacore.report.documents.report import compose
from betacore.report.exhibits.comparison import Model, models_table
from betacore.report.reader import Reader
from tests.simulated import DESIGNS, SECOND, model, study

RAW = re.compile(r".{0,40}\bv_\w+")


def renamed(value, names):
    if isinstance(value, dict):
        return {
            names.get(key, key) if key in ("x", "x2", "z") else key: renamed(own, names) for key, own in value.items()
        }
    return [renamed(each, names) for each in value] if isinstance(value, list) else names.get(value, value)


def texts(document):
    """All that is read, but for the notes on the file, which name its columns in quotes."""
    yield from (document.title, *(re.sub(r'"v_[^"]*"', "", each) for each in document.notes.data["text"]))
    yield from (str([table.header, *table.lines()]) for table in document.tables)
    for chart in document.charts:
        yield from (chart.title, chart.caption)
        for panel in chart.panels:
            labels = (getattr(each, "label", None) or "" for each in panel.layers)
            yield from (panel.x_label, panel.y_label, panel.title, *panel.categories, *labels)


MODELS = {
    "pairs": model("joint", mean=["z", "group", "x", ["group", "x"]], units={"z": "years", "x": "mg/dL"}),
    "imputed bias": model(
        latent={"x": DESIGNS["joint"] | {"bias_given": ["group"]}}, mean=["x", "gappy", "group"], impute=2
    ),
    "two": model(
        latent={"x": DESIGNS["replicates"] | {"shifts": True}, "x2": SECOND}, mean=["x", "x2"], correlated_errors=True
    ),
    "by": model(latent={"x": DESIGNS["row_errors"] | {"by": "group"}}, shape={"z": "spline"}, weights="weight"),
    "raked": model("joint", estimator="raking", cluster="pair", strata="region"),
    "random": model("reliability", random="clinic", precision=[]),
    "naive": model("joint", estimator="naive"),
}


@pytest.mark.parametrize("name", MODELS)
def test_no_column_name_is_left_in_a_labelled_document(name):
    data = study().assign(gappy=lambda own: own.z.mask(own.index % 7 == 0), pair=np.arange(200) // 2)
    names = {each: f"v_{each}" for each in [*data.columns, "x", "x2"]}
    analysis = renamed(MODELS[name], names) | {"labels": {raw: f"No. of {own.upper()}" for own, raw in names.items()}}
    fit = betacore.fit(data.rename(columns=names), analysis)
    documents = [write(fit.analysis, [fit._fitted], Context("data")) for write in (compose, manuscript)]
    said = [*fit.findings(), *(text for each in documents for text in texts(each))]
    assert [found[0] for text in said if (found := RAW.search(text))] == []
    assert documents[1].title.endswith(" with No. of Y") and "No. of" not in fit.verdict()


def test_terms_have_their_levels_and_units():
    analysis = model("known", mean=["z", "group", "x"], labels={"z": "Age (years)", "group": "Arm"}, units={"x": "mg"})
    sample = betacore.fit(study(), analysis)._fitted.sample
    terms = [term for submodel, term in Reader.of(sample).parameters(sample) if submodel == "mean"]
    assert terms == ["Intercept", "Age (years)", "Arm: b vs a", "Arm: c vs a", "x"]  # w is on another scale


def article(data, analysis):
    fit = betacore.fit(data, analysis)
    return fit, " ".join(manuscript(fit.analysis, [fit._fitted], Context("data")).notes.data["text"])


def test_a_label_with_a_full_stop_stays_whole_in_a_concern():
    data = study(400).assign(pills=lambda own: np.abs(own.truth - 1) * np.sign(own.z))
    _, text = article(
        data.assign(y=np.clip(0.2 + 0.1 * data.pills.abs() + 0.2 * data.y, 0.01, 0.99)),
        {"response": "y", "mean": ["pills"], "estimator": "ql", "labels": {"pills": "No. of pills"}},
    )
    assert re.search(r"supplement\): (.*; )?the effect of No\. of pills is curved on the logit scale[.;]", text)


def numbers(pattern, text):
    return [float(each) for each in re.search(pattern.replace("#", r"(-?[\d.]*\d)"), text).groups()]


def test_the_manuscripts_numbers_are_the_fits():
    fit, text = article(study(), model("replicates", mean=["x", "z"]))
    effect, model_of_error = fit.effects().iloc[0], fit.measurement().set_index("parameter")
    said = numbers(r"on average # percentage points higher \(95% CI # to #;", text)
    assert said == pytest.approx(100 * effect[["effect", "lower", "upper"]].to_numpy(float), abs=0.051)
    reliability = model_of_error.loc["reliability", ["estimate", "se"]].to_numpy(float)
    assert numbers(r"single reading of x was # \(SE #\)", text) == pytest.approx(reliability, abs=0.0051)
    naive = betacore.fit(study(), model("replicates", mean=["x", "z"], estimator="naive")).effects(
        {"x": effect["step"]}
    )
    assert numbers("measurement error, it was # percentage", text) == pytest.approx([100 * naive.effect[0]], abs=0.051)
    assert numbers("; # observations had more than one", text) == [study()[["r2", "r3"]].notna().any(axis=1).sum()]


@pytest.mark.parametrize("design", ["validation", "known"])
def test_the_sensitivity_and_the_specificity_are_each_given_their_own_name(design):
    rng = np.random.default_rng(0)
    true = rng.random(900) < 0.4
    data = study(900).assign(said=1 * (rng.random(900) < np.where(true, 0.7, 0.05)))
    data["true"] = np.where(data.index < 400, true, np.nan)
    keys = (
        {"gold": "true", "error": "misclassification"}
        if design == "validation"
        else {"sensitivity": 0.7, "specificity": 0.95}
    )
    fit, text = article(
        data, {"response": "y", "mean": ["x"], "latent": {"x": {"design": design, "surrogate": "said"} | keys}}
    )
    own = 100 * fit.measurement().set_index("parameter").estimate[["sensitivity", "specificity"]].to_numpy()
    assert own == pytest.approx([70, 95], abs=5)
    assert numbers("sensitivity of #%.*? specificity of #%", text) == pytest.approx(own, abs=0.51)


def test_the_spread_of_the_intercepts_is_the_fits():
    data = visits(np.random.default_rng(0), 40, 4)
    fit, text = article(data, {"response": "y", "mean": ["truth"], "random": "person"})
    sd = [fit.params["random", "sd"], *fit.conf_int().loc["random", "sd"]]
    assert numbers(r"an SD of # on the logit scale \(95% CI # to #;", text) == pytest.approx(sd, abs=0.0051)
    assert numbers(r"correlation of # \(# to #\)", text) == pytest.approx(fit.intercepts().attrs["icc"], abs=0.0051)


@pytest.mark.parametrize(("slope", "word"), [(0.0, "stronger"), (-1.3, "weaker")])
def test_the_size_and_the_direction_of_the_correction_are_the_fits(slope, word):
    """Ignoring the error in one covariate lends part of its effect to another that follows it."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    other = 0.8 * x + 0.6 * rng.normal(size=2000)
    mu = special.expit(0.2 * x - slope * other)
    data = pd.DataFrame({"y": rng.beta(30 * mu, 30 * (1 - mu)), "w": rng.normal(x, 0.2), "v": rng.normal(other, 0.5)})
    latent = {
        "x": {"design": "known", "surrogate": "w", "error_sd": 0.2},
        "other": {"design": "known", "surrogate": "v", "error_sd": 0.5},
    }
    analysis = {"response": "y", "mean": ["x", "other"], "latent": latent, "steps": {"x": 1}}
    fit, naive = (betacore.fit(data, analysis | {"estimator": each}) for each in ("pml", "naive"))
    change = fit.effects().effect[0] / naive.effects().effect[0] - 1
    assert f"made the association {abs(change):.0%} {word}." in fit.findings()[0] and (change > 0) == (
        word == "stronger"
    )


def test_models_side_by_side_share_the_first_ones_step():
    fits = {name: betacore.fit(study(), model(steps={"z": step})) for name, step in (("A", 2), ("B", 5))}
    table = models_table({name: Model(each._fitted, Reader.of(each._fitted.sample)) for name, each in fits.items()})
    effects = table.data.query("term == 'z'")
    assert effects.step.tolist() == [2, 2] and effects.effect.tolist() == pytest.approx(
        [fits["A"].effects().effect[0]] * 2
    )


def test_the_criteria_count_every_parameter_and_every_row():
    fit = betacore.fit(study(), {"response": "y", "mean": ["z", "truth"]})
    assert betacore.compare([fit]).loc[0, ["aic", "bic"]].tolist() == pytest.approx(
        -2 * fit.llf + 4 * np.array([2, np.log(200)])
    )
