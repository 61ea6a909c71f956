"""Readings kept one to a row, and rows that only look independent."""

import numpy as np
import pytest

import betacore
from betacore.analysis import as_analysis
from betacore.data.sample.preparing import prepare
from betacore.data.sample.repeats import is_shared, names_people
from tests.simulated import VISITS, model, one_reading_to_a_row, study, visits

LONG = one_reading_to_a_row(study())
COMBINED = model(
    combine={"by": "record_id", "readings": ["assay"]},
    latent={"x": {"design": "replicates", "surrogates": ["assay_1", "assay_2", "assay_3"]}},
)


def warnings(data, analysis):
    return [note.code for note in betacore.fit(data, analysis).notes if note.severity == "warning"]


def test_combined_rows_give_the_fit_of_the_wide_table_in_any_order():
    wide = betacore.fit(study(), model("replicates"))
    for data in (
        LONG,
        LONG.sample(frac=1, random_state=0),
        LONG.ffill().where(LONG.notna() | (LONG.columns != "assay")),
    ):
        fit = betacore.fit(data, COMBINED)
        np.testing.assert_allclose([fit.params, fit.bse], [wide.params, wide.bse], rtol=1e-6)
        assert warnings(data, COMBINED) == []
    for new in (LONG, study().rename(columns={f"r{each}": f"assay_{each}" for each in "123"})):
        np.testing.assert_allclose(fit.predict(new)["mean"], wide.predict(study())["mean"], rtol=1e-6)


def test_every_row_of_a_long_file_is_accounted_for():
    data = LONG.copy()
    data.loc[1, "assay"], data.loc[len(data) - 1, "record_id"] = 999, np.nan
    sample = prepare(data, as_analysis(COMBINED | {"missing": {"assay": ["999"]}, "filter": "z > -1"}))
    read, *fates = sample.account
    assert read == sum(fates) == len(data) and sample.account.combined == len(data) - 201
    assert np.nanmax(sample.design.readings[0].values) < 10
    assert {"combined", "no_identifier", "declared_missing"} <= {note.code for note in sample.notes}


def test_a_column_that_differs_within_a_person_is_refused_only_if_used():
    data = LONG.assign(day=np.arange(len(LONG)))
    assert betacore.fit(data, COMBINED).nobs == 200
    for keys in ({"mean": ["day", "x"]}, {"filter": "day > 3"}, {"derive": {"z": "day / 2"}}):
        with pytest.raises(betacore.InputError, match=r'"day" differs between the rows of 200 values .* "cluster"'):
            betacore.fit(data, COMBINED | keys)


def test_identifiers_are_known_by_their_names():
    assert all(map(names_people, ["RANDID", "Patient ID", "record_id", "USUBJID", "id", "PatientNo", "MRN", "subject"]))
    assert not any(map(names_people, ["lipid", "uric acid", "valid", "site_id", "patient_age", "covid", "study", "no"]))


def test_a_repeating_identifier_warns_until_it_is_explained():
    assert warnings(visits(), VISITS) == ["repeated_ids"]
    assert warnings(visits().rename(columns={"patient": "who"}), VISITS | {"id": "who"}) == ["repeated_ids"]
    assert warnings(visits(), VISITS | {"cluster": "patient"}) == []
    assert warnings(visits().drop_duplicates("patient"), VISITS) == []
    assert warnings(study().assign(patient=["yes", "no"] * 100), model()) == []


def test_rounding_is_not_taken_for_shared_measurements():
    rng = np.random.default_rng(0)
    for n in (40, 300, 5000):
        whole = rng.normal(130, 15, n).round()
        heaped = np.where(rng.random(n) < 0.6, 5 * (whole / 5).round(), whole)
        thirds = (whole + rng.integers(0, 3, n) / 3).round(1)
        columns = [whole, np.sort(whole), np.log(whole), whole**0.5, (whole * 0.4536).round(1), heaped, thirds]
        columns += [rng.normal(size=n).round(2), rng.lognormal(size=n).round(1), 2.0 ** rng.integers(0, 12, n)]
        assert not any(map(is_shared, columns))


def test_shared_measurements_are_found_in_runs_and_shuffled():
    rng = np.random.default_rng(0)
    assert is_shared(np.repeat(rng.normal(130, 15, 100).round(), rng.integers(1, 5, 100)))
    assert is_shared(rng.permutation(np.repeat(rng.normal(size=40).round(3), 10)))
    data = study().assign(w=lambda d: d.groupby(d.index % 40).w.transform("mean"), clinic=lambda d: d.index % 40)
    analysis = model(latent={"x": {"design": "known", "surrogate": "w", "reliability": 0.9}})
    assert warnings(data, analysis) == warnings(data.assign(w=data.w.round(1)), analysis) == ["shared_measurements"]
    assert not warnings(data, analysis | {"latent": {"x": analysis["latent"]["x"] | {"per": "clinic"}}})
