import numpy as np
import pytest

import betacore
from benchmarks import sweep
from tests.simulated import DESIGNS, KNOWN, SECOND, external_pairs, model, study

NOISY = {"x": DESIGNS["reliability"] | {"reliability": 0.45}}
REFUSALS = {
    "few pairs": (study(pairs=3), "joint", ["Too few validation pairs", "3 rows"]),
    "few pairs, fixed": (study(pairs=0), "fixed", ["Too few validation pairs"]),
    "unrelated": (study().assign(gold=np.resize([1, 2], 200)), "joint", ["unrelated", '"gold"']),
    "exact": (study().assign(gold=lambda d: 2 * d.w), "joint", ["exact linear function"]),
    "no repeats": (study().assign(r2=np.nan, r3=np.nan), "replicates", ["No row has two readings"]),
    "identical repeats": (study().assign(r2=lambda d: d.r1, r3=np.nan), "replicates", ["identical"]),
    "pure noise": (study().assign(r2=lambda d: -0.5 * d.r1, r3=np.nan), "replicates", ["error variance", "all of its"]),
    "negative SD": (
        study().assign(row_sd=lambda d: d.row_sd.mask(d.index == 6, -1)),
        "row_errors",
        ["negative", "row 7"],
    ),
    "huge SDs": (study().assign(row_sd=50.0), "row_errors", ["error variance"]),
    "no file": (study(), "external", ["validation file"]),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_an_unusable_design_is_refused_by_its_cause(name):
    data, design, words = REFUSALS[name]
    with pytest.raises(betacore.InputError) as refusal:
        betacore.fit(data, model(design))
    assert [word for word in words if word not in str(refusal.value)] == []


def test_exact_rows_and_full_validation_give_the_gold_standard():
    data = study(pairs=200).assign(row_sd=0.0, w_row=lambda d: d.truth)
    gold = betacore.fit(data, model("joint", estimator="gold"))
    for design in ("joint", "row_errors"):
        fit = betacore.fit(data, model(design))
        np.testing.assert_allclose([fit.params, fit.bse], [gold.params, gold.bse], rtol=1e-3)


def test_equal_row_errors_are_one_known_error():
    rows = KNOWN | {"error_sd": None, "error_sd_column": "sd"}
    fit, known = betacore.fit(study().assign(sd=0.75), model(latent={"x": rows})), betacore.fit(study(), model())
    np.testing.assert_allclose([fit.params, fit.bse], [known.params, known.bse], rtol=1e-4)


def test_a_row_needs_only_one_of_its_replicates():
    data = study()
    data.loc[0, ["r1", "r2", "r3"]], data.loc[1, ["r1", "r2", "r3"]] = np.nan, [np.nan, np.nan, 1.0]
    assert betacore.fit(data, model("replicates")).nobs == 199


@pytest.mark.parametrize("estimator", ["pml", "ml", "rc"])
def test_the_order_of_several_latents_changes_nothing(estimator):
    def fit(latent):
        return betacore.fit(study(), model(mean=["x", "x2"], precision=["x2"], latent=latent, estimator=estimator))

    one, other = fit({"x": DESIGNS["joint"], "x2": SECOND}), fit({"x2": SECOND, "x": DESIGNS["joint"]})
    np.testing.assert_allclose(one.params, other.params, atol=1e-5)


@pytest.mark.parametrize(("design", "estimator"), [("joint", "ml"), ("external", "pml"), ("replicates", "pml")])
def test_the_measurement_model_is_recovered_with_honest_errors(design, estimator):
    def table(seed):
        fit = betacore.fit(
            study(300, seed, 100), model(design, estimator=estimator, precision=[]), study(100, 1000 + seed, 100)
        )
        return fit.measurement().set_index("parameter")

    tables = [table(seed) for seed in range(60)]
    estimates, errors = (np.array([each[column] for each in tables]) for column in ("estimate", "se"))
    line = (0, 1, 0.36) if design == "replicates" else (2, 1.5, 0.5625)
    signal = line[1] ** 2 * 1.16
    truth = [*line, signal / (signal + line[2]), 1, 1.16**0.5, 0.4, 1]
    truth += (
        [signal / (signal + line[2] * np.mean(1 / study(300)[DESIGNS[design]["surrogates"]].count(axis=1)))]
        if design == "replicates"
        else []
    )
    np.testing.assert_allclose(estimates.mean(axis=0), truth, rtol=0.06, atol=1e-9)
    estimated = ~np.isnan(errors[0])
    assert list(estimated[:2]) == [design != "replicates"] * 2
    np.testing.assert_allclose(errors.mean(axis=0)[estimated], estimates.std(axis=0)[estimated], rtol=0.3)


def test_what_was_stated_has_no_standard_error():
    table = betacore.fit(study(), model("reliability")).measurement().set_index("parameter")
    assert table.estimate["reliability"] == pytest.approx(0.8)
    assert list(table.index[table.se.isna()]) == ["tau0", "tau1", "reliability"]


@pytest.mark.parametrize(
    ("code", "data", "analysis"),
    [
        ("few_rows", study(45), model()),
        ("few_pairs", study(pairs=21), model("joint")),
        ("calibration_fixed", study(), model("fixed")),
        ("low_reliability", study(), model(latent=NOISY, precision=[])),
        ("weak_precision", study(40, seed=1), model(latent=NOISY, precision=[])),
    ],
)
def test_doubtful_fits_carry_a_warning(code, data, analysis):
    assert (code, "warning") in [(note.code, note.severity) for note in betacore.fit(data, analysis).notes]


def test_a_sound_fit_carries_none():
    assert betacore.fit(study(), model("external"), external_pairs()).notes == ()


@pytest.mark.slow
def test_a_slice_of_the_sweep_is_sound_and_mostly_fitted():
    assert sweep.faults({seed: sweep.outcome(seed) for seed in range(39, 60)}) == []


def test_the_sweep_would_notice_if_everything_were_refused():
    assert sweep.faults(dict.fromkeys(range(40), "refused")) == ["only 0% of the problems were fitted"]
