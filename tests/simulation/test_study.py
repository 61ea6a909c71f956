import io
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client

from betacore.analysis import as_analysis
from betacore.cli import main
from betacore.data.sample.preparing import prepare
from betacore.inference.fitting import fit_sample
from betacore.simulation.checkpoint import Checkpoint
from betacore.simulation.scenarios import paper_scenarios, scenarios_like
from betacore.simulation.study import Attempt, Plan, run_study
from betacore.simulation.summary import summarise
from tests.browser.driver import free_port
from tests.simulated import VISITS, external_pairs, model, study, visits, with_limits

SMALL = [
    "simulate",
    "--precision",
    "constant",
    "--reliability",
    "0.5",
    "--sizes",
    "25",
    "--replications",
    "120",
    "--bootstrapped",
    "3",
    "--resamples",
    "5",
]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    assert main([*SMALL, "--jobs", "1", "--out", str(folder)]) == 0
    return (folder / "summary.csv").read_bytes()


def started(folder, *flags):
    """A run in another process, once it has saved a batch."""
    process = subprocess.Popen([sys.executable, "-m", "betacore", *SMALL, "--out", folder, *flags])
    while process.poll() is None and saved(folder) < 2:
        time.sleep(0.01)
    return process


def saved(folder):
    path = Path(folder, "checkpoint.jsonl")
    return path.read_bytes().count(b"\n") if path.exists() else 0


def test_the_papers_design_is_drawn_as_stated():
    (scenario,) = paper_scenarios(["varying"], [0.75], [100_000])
    w = scenario.draw(np.random.default_rng(0)).readings[0].recorded
    assert (w.mean(), w.var()) == pytest.approx((2.5, 3.6), rel=0.02) and list(scenario.truth) == [2, -0.6, 4, 0.5]


def test_the_summary_counts_every_fit():
    (scenario,) = paper_scenarios(["constant"], [0.5], [25])
    attempts = [Attempt("ok", [2 + miss, 0, 0], [1, 1, 1]) for miss in (-1, 1, 3)]
    attempts += [Attempt("precision_unbounded", [9, 0, 0], None), Attempt("refused", None, None)]
    line = summarise([scenario], 5, {(scenario.key, i): {"pml": each} for i, each in enumerate(attempts)}).iloc[0]
    measures = ["sound", "runaway", "failed", "bias", "bias_mcse", "median_bias", "rmse", "coverage", "power"]
    assert list(line[measures]) == pytest.approx([3, 1, 1, 1, 2 / 3**0.5, 2, (11 / 3) ** 0.5, 2 / 3, 2 / 5])


@pytest.mark.parametrize("design", ["joint", "external", "fixed", "replicates", "row_errors"])
def test_a_study_like_mine_has_my_design_and_recovers_my_fit(design):
    fitted = fit_sample(prepare(study(), as_analysis(model(design, precision=[])), external_pairs()))
    pairs = [80] if fitted.design.readings[0].pairs.size else []
    scenarios = scenarios_like(fitted, [300], pairs)
    assert scenarios[0].draw(np.random.default_rng(0)).readings[0].pairs.shape[1] == sum(pairs)
    slope = (
        summarise(scenarios, 25, run_study(scenarios, 25, Plan(bootstrapped=0)))
        .query("term == 'x'")
        .set_index("method")
    )
    assert abs(slope.bias["pml"]) < 3.5 * slope.bias_mcse["pml"] < -slope.bias["naive"] and slope.power["pml"] == 1


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_results_on_other_workers(expected, tmp_path, capsys):
    process = started(tmp_path, "--jobs", "1")
    process.kill()
    process.wait()
    assert 2 <= saved(tmp_path) < 121
    with (tmp_path / "checkpoint.jsonl").open("a") as file:
        file.write('{"cell": "cut sh')
    assert main([*SMALL, "--jobs", "2", "--out", str(tmp_path)]) == 0
    assert (tmp_path / "summary.csv").read_bytes() == expected and saved(tmp_path) == 121
    assert pd.read_csv(tmp_path / "summary.csv").query("method == 'pml'").runaway.min() > 0
    assert main([*SMALL, "--seed", "1", "--out", str(tmp_path)]) == 2 and "another seed" in capsys.readouterr().err


def test_a_version_1_checkpoint_opens_whole(tmp_path):
    settings = {"seed": 0, "bootstrapped": 200, "resamples": 50, "fixed_nodes": None, "source": "paper"}
    header = {"format": "betacore simulation checkpoint", "version": 1, "settings": settings}
    line = {"cell": "constant precision; k = 0.5; n = 25", "replication": 7, "fits": {"pml": ["ok", [1.5], [0.5]]}}
    (tmp_path / "saved").write_text(f"{json.dumps(header)}\n{json.dumps(line)}\n")
    key = paper_scenarios(["constant"], [0.5], [25])[0].key
    assert Checkpoint(tmp_path / "saved", vars(Plan()) | {"source": "paper"}).load() == {
        (key, 7): {"pml": Attempt("ok", [1.5], [0.5])}
    }


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results_though_a_worker_is_killed(expected, tmp_path):
    port, dask = free_port(), [sys.executable, "-m", "dask"]
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    commands = [[*dask, "scheduler", "--port", str(port), *local]]
    commands += [[*dask, "worker", address, "--no-nanny", "--nthreads", "1", *local]] * 2
    processes = [subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) for command in commands]
    try:
        with Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            processes.append(run := started(tmp_path / "out", "--scheduler", address))
            os.kill(processes[1].pid, signal.SIGKILL)
            assert saved(tmp_path / "out") < 121
            assert run.wait(120) == 0 and len(client.nthreads()) == 1
    finally:
        for process in processes:
            process.kill()
    assert (tmp_path / "out" / "summary.csv").read_bytes() == expected


@pytest.mark.slow
def test_a_study_like_mine_has_my_clusters_and_their_correlation():
    def slope_of_z(**keys):
        fitted = fit_sample(prepare(visits(), as_analysis(VISITS | keys)))
        scenarios = scenarios_like(fitted, [fitted.design.n])
        table = summarise(scenarios, 100, run_study(scenarios, 100, Plan(bootstrapped=0)))
        return table.query("term == 'z' and method == 'pml'").iloc[0], fitted.standard_errors[1]

    (clustered, error), (independent, _) = slope_of_z(cluster="patient"), slope_of_z()
    assert clustered.rmse == pytest.approx(error, rel=0.25) and clustered.rmse > 1.2 * independent.rmse
    assert clustered.coverage >= 0.88


@pytest.mark.parametrize(
    "keys", [{"weights": "weight"}, {"strata": "region"}, {"strata": "region", "cluster": "clinic"}]
)
def test_a_survey_like_mine_keeps_its_design_at_any_size(keys):
    fitted = fit_sample(prepare(study(), as_analysis(model(**keys))))
    for scenario in scenarios_like(fitted, [100, 400]):
        design = scenario.draw(np.random.default_rng(0))
        units = 12 * scenario.n // 200 if "cluster" in keys else scenario.n
        assert (design.n, design.sampling.analysed) == (scenario.n, (units, 3 if "strata" in keys else 1))
        assert (design.weights is None) == ("weights" not in keys)


def test_a_checkpoint_of_fewer_methods_keeps_its_fits_and_gains_the_rest(expected, tmp_path):
    assert main([*SMALL, "--jobs", "1", "--out", str(tmp_path)]) == 0
    header, *lines = map(json.loads, (tmp_path / "checkpoint.jsonl").read_text().splitlines())
    for line in lines:
        del line["fits"]["ql"], line["fits"]["penalised"]
        assert all(len(each) == 3 for each in line["fits"].values())  # as version 1 was first written
        line["fits"]["naive"][1][0] += 100
    (tmp_path / "checkpoint.jsonl").write_text("".join(json.dumps(each) + "\n" for each in (header, *lines)))
    assert main([*SMALL, "--jobs", "1", "--out", str(tmp_path)]) == 0
    old, new = pd.read_csv(io.BytesIO(expected)), pd.read_csv(tmp_path / "summary.csv")
    pd.testing.assert_frame_equal(old[old.method != "naive"], new[new.method != "naive"])
    assert new.bias[0] == pytest.approx(old.bias[0] + 100) and list(new.term[new.method == "ql"]) == ["Intercept", "x"]


@pytest.mark.slow
def test_a_study_like_mine_reaches_my_limits_and_judges_ql_by_its_own_target():
    fitted = fit_sample(prepare(with_limits(study(400)), as_analysis(model("replicates", boundary="model"))))
    scenarios = scenarios_like(fitted, [400])
    assert scenarios[0].draw(np.random.default_rng(0)).cutpoints == ("lower", "upper")
    table = summarise(scenarios, 60, run_study(scenarios, 60, Plan(bootstrapped=0)))
    slope = table.query("submodel == 'mean' and term == 'x'").set_index("method").loc[["pml", "ql"]]
    assert (slope.bias.abs() < 3 * slope.bias_mcse).all() and slope.truth["ql"] > 1.1 * slope.truth["pml"]
