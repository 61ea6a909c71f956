import numpy as np
import pandas as pd
import pytest
from scipy import special

import betacore
from betacore.simulation.planning import Guess

GUESS = {"mean": 0.3, "effect": 0.03, "scatter": 0.12, "reliability": 0.6}
DESIGNS = {
    (2, 0): ({"design": "replicates", "surrogates": ["w", "again"]}, "pml"),
    (1, 90): ({"design": "validation", "surrogate": "w", "gold": "gold"}, "raking"),
}


@pytest.mark.slow
@pytest.mark.parametrize(("repeats", "validated"), DESIGNS)
def test_the_plan_matches_studies_that_are_really_run(repeats, validated):
    (intercept, slope, precision), (design, estimator) = Guess(**GUESS).coefficients(), DESIGNS[repeats, validated]
    rng, found = np.random.default_rng(0), []
    for _ in range(150):
        mu = special.expit(intercept + slope * (x := rng.normal(size=160)))
        w, again = x + (0.4 / 0.6) ** 0.5 * rng.normal(size=(2, 160))
        data = pd.DataFrame({"y": rng.beta(mu * precision, (1 - mu) * precision), "w": w, "again": again})
        analysis = {"response": "y", "mean": ["x"], "latent": {"x": design}, "estimator": estimator}
        found.append(betacore.fit(data.assign(gold=pd.Series(x[:90])), analysis).effects({"x": 1}).iloc[0])
    found = pd.DataFrame(found)
    (plan,) = betacore.plan(**GUESS, patients=[160], repeats=[repeats], validated=[validated]).itertuples()
    assert found.effect.mean() == pytest.approx(0.03, abs=0.003)
    assert (found.upper - found.lower).median() == pytest.approx(plan.width, rel=0.06)
    assert (found.p < 0.05).mean() == pytest.approx(plan.power, abs=0.09)


@pytest.mark.parametrize(
    "wrong",
    [{"scatter": 0.45}, {"effect": 0.5}, {"mean": 0.1, "effect": 0.3}, {"reliability": 1.2}, {"validated": [500]}],
)
def test_guesses_that_contradict_each_other_are_refused(wrong):
    with pytest.raises(betacore.InputError):
        betacore.plan(**GUESS | {"patients": [100]} | wrong)
