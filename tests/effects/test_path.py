"""The quick sensitivity grid, beside a whole fit at each reliability."""

import numpy as np
import pytest

import betacore
from tests.simulated import model, study


@pytest.mark.parametrize("keys", [{"impute": 5}, {"cluster": "clinic", "interval": "jackknife"}])
def test_the_grid_allows_for_imputation_and_the_jackknife_as_whole_fits_do(keys):
    data = study(240).assign(z=lambda table: table.z.mask(table.index % 6 == 0))
    latent = {"x": {"design": "known", "surrogate": "r1", "reliability": 0.8}}
    fit = betacore.fit(data, model(latent=latent, precision=[], **keys))
    grid = fit.sensitivity().query("submodel == 'mean'")
    for reliability, tolerance in ((0.8, 0.005), (1.0, 0.1), (0.7, 0.1)):
        quick, whole = grid[grid.reliability == reliability], fit.sensitivity(reliabilities=[reliability])[:3]
        for key in ("estimate", "lower", "upper", "se"):
            assert (np.abs(quick[key].to_numpy() - whole[key]) < tolerance * (whole.upper - whole.lower) / 2).all()
    sound = grid.dropna(subset="p")
    assert ((sound.p < 0.05) == (sound.lower * sound.upper > 0)).all()
