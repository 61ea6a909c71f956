import json

import numpy as np
import pytest

import betacore
from benchmarks import studies
from betacore.cli import main
from tests.simulated import runaway


def recommended(draw, seed=1, **keys):
    data, analysis, _ = draw(np.random.default_rng(seed))
    return betacore.recommend(data, analysis | keys)


@pytest.mark.parametrize(
    ("draw", "changes"),
    [
        (studies.assumptions_met, {}),
        (studies.visits, {}),
        (studies.skewed, {"components": 3, "estimator": "ml"}),
        (studies.proportional_error, {"error": "multiplicative"}),
        (studies.detection_limit, {"censored": True, "error": "multiplicative"}),
        (studies.clinics, {"interval": "jackknife"}),
        (studies.ceiling, {"boundary": "model"}),
        (studies.counted, {"boundary": "model", "estimator": "ql"}),
        (studies.uneven_scatter, {"precision": ("age",)}),
        (studies.erratic_few, {"estimator": "ql"}),
        (studies.few_pairs, {"estimator": "ml", "interval": "profile"}),
        (studies.few_repeats, {"estimator": "ml", "interval": "profile"}),
    ],
)
def test_each_departure_brings_its_own_change_and_no_other(draw, changes):
    found = recommended(draw)
    keys = dict(found.analysis) | dict(found.analysis.latent["x"])
    assert {note.code: keys[note.code] for note in found.notes} == changes
    assert all(", because " in note.message for note in found.notes)


def test_a_stated_key_is_kept_even_if_it_is_the_default():
    assert recommended(studies.erratic_few, estimator="pml").analysis.estimator == "pml"
    assert recommended(studies.uneven_scatter, precision=[]).analysis.precision == ()
    with pytest.raises(betacore.InputError, match="limit"):
        recommended(studies.ceiling, boundary="refuse")


def test_the_result_is_explicit_and_survives_a_file():
    data, analysis, _ = studies.few_pairs(np.random.default_rng(1))
    first = betacore.recommend(data, analysis).analysis
    again = betacore.recommend(data, betacore.Analysis.from_json(first.to_json()))
    assert (again.analysis, again.notes) == (first, ())


def test_the_effect_has_no_say_in_the_measurement_model_or_the_interval():
    data, analysis, _ = studies.few_repeats(np.random.default_rng(1))
    unrelated = data.assign(y=np.random.default_rng(0).beta(4, 8, len(data)))
    assert betacore.recommend(unrelated, analysis).notes == betacore.recommend(data, analysis).notes


def test_a_runaway_precision_leads_to_the_mean_alone():
    found = betacore.recommend(*runaway())
    assert found.analysis.estimator == "ql" and "without limit" in found.notes[0].message


def test_the_command_applies_it_and_the_report_says_so(tmp_path, capsys):
    data, analysis, _ = studies.ceiling(np.random.default_rng(1))
    data.to_csv(tmp_path / "d.csv", index=False)
    (tmp_path / "a.json").write_text(json.dumps(analysis))
    command = ["fit", str(tmp_path / "d.csv"), "--spec", str(tmp_path / "a.json")]
    assert main(command) == 2
    assert main([*command, "--recommend", "--json"]) == 0
    content = json.loads(capsys.readouterr().out)
    assert content["recommendation"]["analysis"]["boundary"] == "model" and content["verdict"]["concerns"] == []
    assert main([*command, "--recommend", "--report", str(tmp_path / "r.html")]) == 0
    reason = f"because {(data.y == 1).sum()} responses of 450 are exactly at"
    for text in (capsys.readouterr().out, (tmp_path / "r.html").read_text(encoding="utf-8")):
        assert reason in text and "Can I trust this?" in text
