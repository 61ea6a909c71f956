"""R's answers on simulated data. `by_r`, in benchmarks/raking.py and benchmarks/imputation.py, gives them again."""

import numpy as np
import pytest

import betacore
from benchmarks import raking
from benchmarks.imputation import as_mice_gives
from betacore.inference.imputation.pooling import pooled
from tests.simulated import model, study

# By the number of validated rows: survey's estimates and standard errors, and the latter corrected for leverage.
SURVEY = {
    40: [[-0.423896, 0.423153, 0.354456], [0.0689876, 0.0846969, 0.0851261], [0.0833208, 0.0938759, 0.103865]],
    150: [[-0.452187, 0.500091, 0.255926], [0.0332131, 0.0409397, 0.0380355], [0.0338868, 0.0424256, 0.0403103]],
}
# By the clusters' column, with the degrees of freedom that there would be without gaps.
MICE = {
    (None, 196): [
        [-0.623612, 0.0617124, 104.029, 0.138722],
        [0.265078, 0.0413397, 156.433, 0.0720584],
        [0.421452, 0.0464865, 112.577, 0.126466],
        [2.81711, 0.118754, 174.163, 0.0497891],
    ],
    ("clinic", 11): [
        [-0.623612, 0.0721145, 8.43867, 0.248761],
        [0.265078, 0.0489469, 8.98576, 0.202683],
        [0.421452, 0.0548968, 8.55972, 0.238888],
        [2.81711, 0.164159, 9.22759, 0.18061],
    ],
}


@pytest.mark.parametrize("validated", SURVEY)
def test_raking_agrees_with_survey(validated):
    fit, (estimates, theirs, corrected) = betacore.fit(*raking.study(1, validated)), SURVEY[validated]
    np.testing.assert_allclose(fit.params, estimates, atol=1e-5)
    np.testing.assert_allclose(fit.bse, corrected, rtol=1e-3)
    assert (fit.bse.to_numpy() > theirs).all() and fit.df == validated - 4


def completed_tables(cluster):
    data, rng = study(), np.random.default_rng(5)
    tables = (data.assign(z=data.z.mask(data.index % 5 == 0, rng.normal(size=len(data)))) for _ in range(5))
    return [
        betacore.fit(each, model("known", mean=["z", "x"], precision=[], cluster=cluster))._fitted for each in tables
    ]


@pytest.mark.parametrize(("cluster", "complete_df"), MICE)
def test_pooling_agrees_with_mice(cluster, complete_df):
    np.testing.assert_allclose(as_mice_gives(pooled(completed_tables(cluster))), MICE[cluster, complete_df], rtol=2e-3)
