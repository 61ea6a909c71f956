"""Every claim in the findings is checked against numbers that are computed apart from it."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import special

import betacore
from betacore.inference.fitting import on_true_scale
from betacore.simulation.scenarios import scenarios_like
from tests.simulated import ASSAYS, DESIGNS, biomarker, external_pairs, model, study, with_limits
from tests.tools import methods_paragraph

CLAIM = re.compile(
    r"(?:If (?:true |recorded )?(?P<modifier>\w+) is (?P<at>\S+): )?(?:Averaged over [^,]+, )?"
    r"(?:[Ff]or each (?:(?P<step>[\d.]+) (?P<unit>\S+) more|(?P<doubling>doubling)) of (?P<of>[^,]+)"
    r"|[Ww]here (?P<where>[^,]+?) is (?P<level>\S+) rather than (?P<reference>[^\s,]+)(?: \S+)?), "
    r"y is on average (?P<size>[\d.]+) (?P<scale>percentage points|units) (?P<direction>higher|lower) "
    r"\(95% CI (?P<interval>[^;]+); p (?P<p>[<=] [\d.]+)\)\.(?P<none> The data are also compatible)?"
)


def drawn(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    if rng.random() < 0.3:
        data, latent = biomarker(150, seed), ASSAYS[pick("cv", "replicates", "joint")] | {"error": "multiplicative"}
        keys = {"shape": {"x": pick("linear", "log", "spline")}}
    else:
        data, latent, keys = study(150, seed), DESIGNS[pick(*DESIGNS)], {}
    data = data.assign(sex=rng.integers(1, 3, 150))
    if rng.random() < 0.25 and "group" in data:
        data, keys["boundary"] = with_limits(data, seed), pick("model", "squeeze")
    top, flipped = pick(1, 100, 30), rng.random() < 0.5
    data["y"] = top * (1 - data.y if flipped else data.y)
    keys |= {"bounds": [0, top], "link": pick("logit", "probit", "cloglog"), "units": {"x": "mmol/L"}}
    keys |= {"estimator": pick("pml", "pml", "ml", "ql", "naive"), "precision": pick([], ["x"])}
    keys |= pick({}, {}, {"weights": "weight"}, {"cluster": "clinic"})
    mean = ["x", "z", "sex", *pick([], [], [["sex", "x"]], [["sex", "z"]], ["square"])]
    return data, model(latent={"x": latent}, mean=mean, derive={"square": "z ** 2"}, **keys)


def by_prediction(fit, data, claim, name):
    """The difference between two sets of predictions, with each row's x taken as known."""
    residuals, spec = fit.residuals(), fit.analysis.latent["x"]
    base = data[["z", "sex"]].assign(x=residuals["predicted x"].to_numpy())
    if claim["modifier"]:
        base[claim["modifier"]] = float(claim["at"])
    if claim["level"]:
        before, after = (base.assign(**{name: float(claim[key])}) for key in ("reference", "level"))
    else:
        before, after = (
            base,
            base.assign(**{name: base[name] + (float(claim["step"]) if claim["step"] else base[name])}),
        )
    naive = {"x": spec.surrogates[0]} if fit.analysis.estimator == "naive" else {}
    means = [fit.predict(each.rename(columns=naive).assign(row_sd=0.1))["mean"] for each in (before, after)]
    return np.average(means[1] - means[0], weights=data["weight"] if fit.analysis.weights else None)


@pytest.mark.parametrize("seed", range(30))
def test_each_claim_has_the_direction_size_units_and_conditions_of_the_fit(seed):
    data, analysis = drawn(seed)
    fit = betacore.fit(data, analysis, external_pairs())
    if fit.status != "ok":
        with pytest.raises(betacore.InputError):
            fit.findings()
        return
    text, top, naive = " ".join(fit.findings()), analysis["bounds"][1], analysis["estimator"] == "naive"
    claims = list(CLAIM.finditer(text))
    assert len(claims) == text.count("is on average") > 0
    for claim in claims:
        named = claim["of"] or claim["where"]
        name = "x" if re.search(r"\bx\b", named) else named
        assert claim["scale"] == ("units" if top == 30 else "percentage points")
        said = float(claim["size"]) * (1 if claim["direction"] == "higher" else -1) * (1 if top == 30 else top / 100)
        assert said == pytest.approx(by_prediction(fit, data, claim, name), rel=0.12, abs=0.001 * top)
        crosses = "lower to" in claim["interval"] and "higher" in claim["interval"]
        assert crosses == bool(claim["none"])
        assert abs(float(claim["p"][2:]) - 0.05) < 0.001 or crosses == (float(claim["p"][2:]) > 0.05)
        if name == "x":
            assert named.startswith("true") != naive
            assert claim["unit"] is None or (claim["unit"] == "mmol/L") != ("stand-in" in named)
        assert name != "sex" or claim["level"] == "2"
    assert ("not corrected" in text) == naive and not (naive and "correction" in text)
    assert (" If " in text) == any(isinstance(term, list) for term in analysis["mean"])
    assert not re.search(r"compatible with no association\. Ignoring[^.]*\.\d[^.]*, so the", text)


RNG = np.random.default_rng(5)
X, AGE, MALE = RNG.normal(size=500), RNG.uniform(20, 80, 500), RNG.integers(0, 2, 500)
TABLE = pd.DataFrame({"w": X + 0.5 * RNG.normal(size=500), "age": AGE, "male": MALE, "proxy": X + RNG.normal(size=500)})
KNOWN = {"design": "known", "surrogate": "w", "error_sd": 0.5}


def fitted(eta, phi=40, **keys):
    y = np.random.default_rng(1).beta(special.expit(eta) * phi, special.expit(-eta) * phi)
    return betacore.fit(TABLE.assign(y=y), {"response": "y", "mean": ["x"], "latent": {"x": KNOWN}} | keys)


def test_a_crossing_interaction_is_never_one_slope():
    (text, *_) = fitted(0.5 * X * (2 * MALE - 1), mean=["x", "male", ["male", "x"]]).findings()
    assert [(each["at"], each["direction"]) for each in CLAIM.finditer(text)] == [("0", "lower"), ("1", "higher")]


def test_a_product_made_by_a_formula_is_an_interaction():
    fit = fitted(0.02 * AGE * MALE - 1, mean=["age", "male", "both"], derive={"both": "age * male"}, latent={})
    assert "age depends on male" in fit.findings()[0] and "both" not in " ".join(fit.findings())
    assert fit.effects().set_index("term").effect["male"] == pytest.approx(0.23, abs=0.03)
    assert fit.tests().set_index("question").df["Does male matter for the mean?"] == 2


def test_a_u_is_higher_at_both_ends():
    fit = fitted(0.002 * (AGE - 50) ** 2 - 1, mean=["age", "square"], derive={"square": "age ** 2"}, latent={})
    assert [each["direction"] for each in CLAIM.finditer(fit.findings()[0])] == ["higher", "higher"]


def test_the_sd_can_rise_with_the_precision():
    text = fitted(X - 3.5, np.exp(4.5 + 0.45 * X), precision=["x"]).findings()[1]
    low, high = map(float, re.search(r"is ([\d.]+) percentage points at \S+ and ([\d.]+)", text).groups())
    assert "the precision is higher" in text and high > low


def test_no_correction_is_claimed_without_an_error():
    fit = fitted(0.5 * X, latent={"x": {"design": "known", "surrogate": "w", "reliability": 1}})
    assert "correction" not in fit.findings()[0] and "recorded x" in fit.findings()[0]


def test_aic_gives_no_credit_for_predicting_the_measurement():
    without, wider = fitted(0.5 * X), fitted(0.5 * X, mean=["x", "proxy"])
    table = betacore.compare([without, wider])
    assert table.loglik.tolist() == pytest.approx([fitted(0.5 * X, latent_given=["proxy"]).llf, wider.llf])
    assert table.parameters.diff()[1] == 1 and wider.llf - without.llf > 10 * table.loglik.diff()[1]


def test_the_methods_say_who_was_left_out():
    text = methods_paragraph([fitted(0.5 * X, filter="age < 60", exclude_rows=[int(AGE.argmin()) + 1])._fitted])
    assert (
        f"Of 500 observations, we left out {(AGE >= 60).sum()} that did not meet the condition age < 60 and 1" in text
    )


def test_a_squeeze_is_undone_in_what_is_reported():
    data = pd.DataFrame({"y": np.random.default_rng(0).beta(6, 190, 40)})
    fit = betacore.fit(data, {"response": "y", "boundary": "squeeze"})
    assert fit.predict(data)["mean"].mean() == pytest.approx(data.y.mean(), rel=0.01)


def test_the_naive_slope_is_compared_in_the_true_values_units():
    main, naive = (betacore.fit(study(), model(estimator=name))._fitted for name in ("pml", "naive"))
    assert on_true_scale(main, naive).estimates[2] == pytest.approx(1.5 * naive.estimates[2], rel=1e-5)


def test_a_study_like_mine_keeps_each_latents_validation_size():
    data = study(pairs=30).assign(second=lambda d: d.s2.fillna(d.s1).where(d.index < 120))
    latent = {"x": DESIGNS["joint"], "v": {"design": "validation", "surrogate": "s1", "gold": "second"}}
    (scenario,) = scenarios_like(betacore.fit(data, model(mean=["x", "v"], latent=latent))._fitted, [200])
    assert [each.pairs.shape[1] for each in scenario.draw(np.random.default_rng(0)).readings] == [30, 120]
