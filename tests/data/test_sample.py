import numpy as np
import pytest

import betacore
from betacore.analysis import as_analysis
from betacore.data.sample.preparing import prepare
from tests.simulated import KNOWN, model, study


def with_cell(column, value, row=4):
    data = study()
    data[column] = data[column].astype(object if isinstance(value, str) else float)
    data.loc[row, column] = value
    return data


REFUSALS = {
    "out of range": (with_cell("y", 1.2), model(), ['"y"', "row 5", "bounds"]),
    "percentages": (study().assign(y=lambda d: 100 * d.y), model(), ['"y"', "0 and 100"]),
    "at a limit": (with_cell("y", 0), model(), ['"y"', "row 5", "squeeze", "drop"]),
    "constant response": (study().assign(y=0.4), model(), ['"y"', "constant"]),
    "constant covariate": (study().assign(z=3.3), model(), ['"z"', "constant"]),
    "one level": (study(), model(mean=["group"], filter="group == 'a'"), ['"group"', "constant"]),
    "aliased": (study(), model(derive={"q": "2 * z + 1"}, mean=["z", "truth", "q"]), ['"q"', 'of "z" in']),
    "surrogate as covariate": (study(), model(mean=["w", "x"]), ['"w"', "measured by w"]),
    "too few rows": (study(5), model(), ["Too few rows", "at least 6"]),
    "empty filter": (study(), model(filter="z > 99"), ["keeps 0 of the 200"]),
    "impossible error": (study(), model(latent={"x": KNOWN | {"error_sd": 9}}), ['"w"', "largest admissible"]),
    "unknown column": (study(), model(mean=["grup"]), ['"grup"', 'mean "group"']),
    "ambiguous name": (study().assign(Group=1), model(mean=["GROUP"]), ["could mean"]),
    "unknown level": (study(), model(mean=["group"], categorical={"group": "d"}), ['"d"', '"a", "b" and "c"']),
    "odd cell": (with_cell("z", "<100"), model(), ['"z"', '"<100" in row 5']),
    "text response": (study(), model(response="group"), ['"group"', "text"]),
    "undefined": (with_cell("row_sd", 0), model(derive={"q": "1 / row_sd"}, mean=["q"]), ['"q"', "undefined"]),
    "response as covariate": (study(), model(mean=["y"]), ["is the response"]),
    "two latents in a product": (study(), model(mean=[["x", "x"]]), ["at most one"]),
    "gold without gold": (study(), model(estimator="gold"), ["true values"]),
    "unknown key": (study(), model(precison=[]), ['"precison"', '"precision"']),
    "unknown design key": (study(), model(latent={"x": KNOWN | {"sd": 1}}), ["latent.x.sd"]),
    "two errors": (study(), model(latent={"x": KNOWN | {"reliability": 0.5}}), ["exactly one"]),
    "newer version": (study(), model(version=2), ["version 2", "Upgrade"]),
    "unknown link": (study(), model(link="log"), ['"link"', "logit"]),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_bad_input_is_refused_with_its_cause(name):
    data, analysis, words = REFUSALS[name]
    with pytest.raises(betacore.InputError) as refusal:
        betacore.fit(data, analysis)
    assert [word for word in words if word not in str(refusal.value)] == []


def test_the_stated_largest_error_variance_is_the_real_limit():
    data = study()
    limit = np.var(data.w - np.polyval(np.polyfit(data.z, data.w, 1), data.z))

    def fit(variance):
        return betacore.fit(
            data,
            model(latent={"x": {"design": "known", "surrogate": "w", "error_variance": variance}}, estimator="pml"),
        )

    with pytest.raises(betacore.InputError, match=f"{limit:.6g}"):
        fit(limit)
    assert fit(0.99 * limit).nobs == 200


def test_every_row_is_accounted_for():
    data = study(20).assign(keep=[0, 0, np.nan] + [1] * 17)
    data.loc[[1, 5], "z"], data.loc[7, "y"] = np.nan, 1.0
    sample = prepare(data, as_analysis(model(filter="keep == 1", boundary="drop")))
    assert (
        sample.account._asdict().items()
        >= {"read": 20, "filtered": 2, "missing": 2, "at_limit": 1, "analysed": 15}.items()
    )
    assert set(range(1, 21)) - set(sample.rows) == {1, 2, 3, 6, 8}


def test_squeezing_moves_every_response():
    data = with_cell("y", 0)
    sample = prepare(data, as_analysis(model(boundary="squeeze")))
    np.testing.assert_allclose(sample.design.response.share, (data.y * 199 + 0.5) / 200)


def test_names_match_loosely_but_are_reported_as_the_analysis_spells_them():
    fit = betacore.fit(study().rename(columns={"z": " Z ", "truth": "X"}), model(mean=["z", "X", "x"]))
    assert list(fit.params["mean"].index) == ["Intercept", "z", "X", "x"]


def test_one_covariate_in_two_units_may_serve_both_submodels():
    fit = betacore.fit(study(), model(derive={"q": "12 * z"}, precision=["q"]))
    assert fit.llf == pytest.approx(betacore.fit(study(), model(precision=["z"])).llf)
