import numpy as np
import pytest
from scipy import special

import betacore
from tests.simulated import model, study

DATA = study(400, seed=1, pairs=150)
NOISE = np.random.default_rng(7).normal(size=400)


def checks(data, design="joint"):
    return betacore.fit(data, model(design, estimator="naive")).checks().set_index("code")


@pytest.mark.slow
@pytest.mark.parametrize("design", ["joint", "replicates"])
def test_checks_rarely_cry_wolf(design):
    true_model = model(design, mean=["z", "group", "x"], precision=["z", "x"])
    assert np.mean([betacore.fit(study(seed=seed), true_model).checks().concern.any() for seed in range(200)]) <= 0.1


@pytest.mark.parametrize(
    ("code", "design", "changes"),
    [
        ("linear", "joint", {"w": DATA.w + 0.3 * DATA.truth**2}),
        ("even_scatter", "joint", {"w": DATA.truth + 0.3 * np.exp(0.6 * DATA.truth) * NOISE}),
        ("even_scatter", "replicates", {name: np.exp(0.6 * DATA[name]) for name in ("r1", "r2", "r3")}),
        ("normal", "joint", {"w": np.exp(0.5 * DATA.w)}),
        ("beyond_truth", "joint", {"w": DATA.w + special.logit(DATA.y)}),
        ("representative", "joint", {"gold": DATA.truth.where(DATA.z > 0.3)}),
    ],
)
def test_each_violation_is_found(code, design, changes):
    assert checks(DATA.assign(**changes), design).concern[code]


def test_the_better_transformation_is_named():
    assert "Its log would" in checks(DATA.assign(w=np.exp(0.5 * DATA.w))).finding["normal"]


def test_a_wild_validation_pair_is_flagged_through_its_effect_on_the_calibration():
    data, analysis = study(pairs=30), model("joint", precision=[])
    assert not betacore.fit(data, analysis).influence().influential[3]
    data.loc[3, "w"] += 6  # its own y and x are untouched
    fit, without = betacore.fit(data, analysis), betacore.fit(data, analysis | {"exclude_rows": [4]})
    wild = fit.influence().iloc[3]
    assert wild.influential and without.nobs == 199
    assert wild["shift"] * (without.params - fit.params)[tuple(wild.moves.split(": "))] > 0


@pytest.mark.parametrize("estimator", ["pml", "ml", "naive"])
def test_one_step_shifts_track_real_refits(estimator):
    data, analysis = study(), model("replicates", estimator=estimator)
    fit = betacore.fit(data, analysis)
    table = fit.influence()
    assert table.leverage.sum() == pytest.approx(3)
    for row in table[:8].itertuples():
        key = tuple(row.moves.split(": "))
        real = (betacore.fit(data, analysis | {"exclude_rows": [row.row]}).params - fit.params)[key] / fit.bse[key]
        assert row.shift == pytest.approx(real, rel=0.15, abs=0.005)
