"""An untidy error is noticed unasked, and its remedy mends the estimate."""

import numpy as np
import pandas as pd
import pytest

import betacore
from benchmarks import real_errors as errors
from benchmarks.groups import visits
from betacore.advice.departures import departure_checks
from betacore.advice.verdict import judge
from betacore.analysis import as_analysis, with_keys
from betacore.data.sample.preparing import prepare


def concerns(fit):
    return {each.code: each for each in judge(fit._fitted).concerns}


@pytest.mark.parametrize(
    ("draw", "code"),
    [
        (errors.shifts, "shifted_readings"),
        (errors.bias_given, "bias_by_covariate"),
        (errors.by, "uneven_groups"),
        (errors.correlated_errors, "correlated_errors"),
        (errors.misclassified, "binary_surrogate"),
        (errors.filled_limit, "detection_limit"),
    ],
)
def test_the_remedy_mends_the_estimate_and_ends_the_concern(draw, code):
    study = draw(np.random.default_rng(0), 1500)
    unaware = betacore.fit(study.data, study.unaware)
    remedy = concerns(unaware)[code].remedy
    mended = betacore.fit(study.data, with_keys(unaware.analysis, remedy.latent, remedy.keys))
    assert abs(mended.params["mean", study.term] - study.truth) < 2.5 * mended.bse["mean", study.term]
    assert code not in concerns(mended)


def test_validating_the_extremes_is_mended_by_maximum_likelihood():
    study = errors.bias_given(np.random.default_rng(0), 3000)
    data = study.data.assign(gold=study.data.truth.where(abs(study.data.y - study.data.y.median()) > 0.28))
    unaware = betacore.fit(data, study.analysis)
    mended = betacore.fit(data, study.analysis | concerns(unaware)["representative"].remedy.keys)
    whole = betacore.fit(data.assign(gold=data.truth), study.analysis).params["mean", "x"]
    assert (
        abs(mended.params["mean", "x"] - whole) < 2 * mended.bse["mean", "x"] < abs(unaware.params["mean", "x"] - whole)
    )


@pytest.mark.parametrize(("keys", "cluster"), [({}, "person"), ({"cluster": "clinic"}, "clinic")])
def test_dropping_the_random_intercepts_keeps_the_rows_together(keys, cluster):
    data = visits(np.random.default_rng(0), 100, 4).assign(clinic=lambda own: own.person // 2)
    data["y"] = (data.y * 5).round().clip(1, 4) / 5
    analysis = {"response": "y", "mean": ["truth"]}
    fit = betacore.fit(data, analysis | {"random": "person"} | keys)
    mended = betacore.fit(data, concerns(fit)["rounding"].remedy.applied(fit.analysis))
    assert mended.bse.equals(betacore.fit(data, analysis | {"estimator": "ql", "cluster": cluster}).bse)


def test_tidy_errors_rarely_fail_these_checks():
    def p_values(seed):
        rng = np.random.default_rng(seed)
        data = errors.bias_given(rng, 300).data
        other = rng.normal(size=300)
        data = data.assign(
            w=data.truth + rng.normal(0, 0.5, 300), v=rng.normal(other, 0.5), again=rng.normal(other, 0.5)
        )
        latent = {"x": errors.PAIRS, "second": {"design": "replicates", "surrogates": ["v", "again"]}}
        analysis = {"response": "y", "mean": ["x", "second", "sex", ["sex", "second"]], "latent": latent}
        return {each.code: each.p for each in departure_checks(prepare(data, as_analysis(analysis)))}

    found = pd.DataFrame(map(p_values, range(300)))
    assert found.shape[1] == 4 and (found < 0.05).mean().between(0.015, 0.085).all()


def test_a_group_that_is_wholly_at_a_limit_is_named():
    data = errors.shifts(np.random.default_rng(0), 200).data
    data = data.assign(arm=np.where(data.index < 60, "control", "treated"), y=data.y.mask(data.index < 60, 0))
    fit = betacore.fit(data, {"response": "y", "mean": ["arm"], "estimator": "ql"})
    assert fit.notes[0].message.startswith('Where "arm" is "control", every response is 0')


def test_a_spline_gets_its_knots_when_most_values_are_zero():
    data = errors.shifts(np.random.default_rng(0), 300).data
    data["cigarettes"] = np.where(data.index % 4 == 0, 1 + data.index % 29, 0)
    fit = betacore.fit(data, {"response": "y", "mean": ["cigarettes"], "shape": {"cigarettes": "spline"}})
    assert fit.status == "ok" and len(fit.params["mean"]) == 4
