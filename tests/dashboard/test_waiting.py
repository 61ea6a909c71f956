"""What a user sees, and can stop, while the work goes on."""

import threading
import time
from concurrent.futures import wait

import betacore
from betacore.advice.recommend import advise_in_stages
from betacore.dashboard import results
from betacore.dashboard.hosting.jobs import Job
from betacore.dashboard.sections import ahead
from betacore.dashboard.state import workspace
from betacore.inference.fitting import fit_sample
from tests.dashboard.app import App
from tests.simulated import model, study


def with_gaps():
    return study().assign(z=lambda table: table.z.mask(table.index < 12))


def test_cancelling_stops_work_that_runs_in_the_servers_own_thread():
    data, fits = study(), []
    job = Job("someone", lambda _: [fits.append(betacore.fit(data, model())) for _ in range(10_000)])
    while not fits:
        time.sleep(0.01)
    job.cancel()
    before = len(fits)
    wait([job.future], 30)
    assert isinstance(job.future.exception(), InterruptedError) and len(fits) <= before + 1


def test_progress_moves_within_a_step_and_never_goes_back():
    seen = []

    def work(runner):
        for tasks in (1, 6, 1):
            seen.extend(job.progress for _ in runner([int] * tasks))

    started = threading.Event()
    job = Job("someone", lambda runner: started.wait(30) and work(runner))
    first = job.progress
    time.sleep(0.05)
    assert job.progress > first
    started.set()
    job.future.result(60)
    assert seen == sorted(seen) and 0.7 < seen[-1] < 1


def test_the_choice_of_method_can_be_cancelled_and_leaves_the_question_on_gaps_in_sight(monkeypatch):
    app, go_on = App(with_gaps(), model()).go("model"), threading.Event()
    monkeypatch.setattr(workspace, "advise_in_stages", lambda *given: go_on.wait(60) and advise_in_stages(*given))
    app.find("toggle", "Let the data choose").set_value(True).run()
    assert "Missing values: 12 rows could be kept" in app.text
    assert "was cancelled" in app.click("Cancel").text and not app.work.cache.running
    go_on.set()
    assert "188 of 200 rows" in app.click("Try again").text


def test_an_estimate_is_shown_before_its_slow_interval(monkeypatch):
    analysis, go_on = model(precision=[], mean=["x", "z"], cluster="clinic", interval="jackknife"), threading.Event()
    monkeypatch.setattr(ahead, "MOST_ROWS", 1000)
    monkeypatch.setattr(ahead, "PATIENCE", 30)
    monkeypatch.setattr(results, "fit_sample", lambda *given: go_on.wait(60) and fit_sample(*given))
    app = App(study(), analysis)
    app.test.switch_page("pages/analysis/results.py").run()
    size = f"{100 * betacore.fit(study(), analysis).effects().effect[0]:.1f} percentage points higher"
    assert f"A first estimate: for each 1 unit more of true x, y is about {size}" in app.text
    monkeypatch.setattr(ahead, "MOST_ROWS", 0)
    go_on.set()
    assert f"on average {size}" in app.settle().text and "A first estimate" not in app.text


def test_the_next_pages_take_over_what_was_started_ahead_and_an_edit_stops_it(monkeypatch):
    app = App(study(), model(precision=[])).go("results")
    monkeypatch.setattr(ahead, "MOST_ROWS", 1000)
    app.settle()
    jobs = {key[1][0]: app.work.cache.peek(key) for key in app.work.cache.ahead}
    assert set(jobs) == {"envelope_plot", "sensitivity_blocks"}
    wait([each.future for each in jobs.values()], 120)
    for page in ("diagnostics", "sensitivity"):
        app.go(page)
    assert sum(key[1][0] in jobs for key in app.work.cache._results if isinstance(key[1], tuple)) == 2

    go_on = threading.Event()
    app.work.start_ahead("slow", lambda _: go_on.wait(60))
    slow = app.work.started("slow")
    app.go("model").click("Duplicate")
    go_on.set()
    assert slow.cancelled
