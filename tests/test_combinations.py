"""Any mix of features gets a sound answer to every question."""

import re

import numpy as np
import pandas as pd
import pytest

import betacore
from benchmarks.combinations import answers
from betacore.diagnostics.envelope import envelope
from betacore.inference import batches
from tests.simulated import model, study


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(each, marks=pytest.mark.slow) for each in range(3, 16))])
def test_a_random_study_has_no_fault(seed):
    found = dict(answers(seed))
    assert found["fit"].status == "ok" and np.isfinite(found["fit"].bse).all()
    assert not {name: str(each) for name, each in found.items() if isinstance(each, betacore.InputError)}
    assert not re.search(r"\b(nan|inf|None)\b", " ".join([*found["findings"], found["verdict"]]))
    for name, middle in (("effects", "effect"), ("curve", "mean"), ("sensitivity", "estimate")):
        table = found.get(name, pd.DataFrame({middle: [], "lower": [], "upper": []})).dropna(subset=middle)
        assert table[middle].between(table["lower"], table["upper"]).all() and (len(table) or name not in found)
    assert found["predict"]["mean"].between(found["predict"]["mean_lower"], found["predict"]["mean_upper"]).all()
    assert found["envelope"].failed < 5


def test_a_costly_envelope_goes_in_short_batches_and_does_not_depend_on_them(monkeypatch):
    fitted = betacore.fit(study(150), model(precision=[], shape={"x": "spline"}))._fitted
    counts = []

    def counting(tasks):
        counts.append(len(tasks))
        return batches.in_turn(tasks)

    monkeypatch.setattr(batches, "ROWS_PER_BATCH", 3000)
    short = envelope(fitted, 20, runner=counting)
    monkeypatch.setattr(batches, "NODES_PER_PLAIN_ROW", 10**6)
    whole = envelope(fitted, 20, runner=counting)
    assert counts == [2, 1]
    np.testing.assert_allclose(short.upper, whole.upper, atol=1e-3)
