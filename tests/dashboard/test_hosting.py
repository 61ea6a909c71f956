import errno
import io
import multiprocessing
import os
import re
import subprocess
import sys
import threading
import time
import tracemalloc
import weakref
from dataclasses import replace
from functools import partial

import numpy as np
import psutil
import pytest
import xlsxwriter

from betacore.analysis import Analysis, ReadOptions
from betacore.dashboard import sidebar
from betacore.dashboard.hosting import audit, memory
from betacore.dashboard.hosting import pool as pooling
from betacore.dashboard.hosting.jobs import Job
from betacore.dashboard.hosting.pool import FairPool, OutgrownError, Task
from betacore.dashboard.hosting.settings import Settings, settings
from betacore.data.sample.footprint import Footprint
from betacore.data.sample.preparing import prepare
from betacore.data.table.combining import columns_for
from betacore.errors import InputError
from betacore.inference.batches import in_turn
from betacore.inference.fitting import fit_sample
from betacore.processes import resident_bytes
from betacore.project import archive as project
from tests.dashboard.app import App
from tests.simulated import model, study


@pytest.mark.parametrize(
    ("environment", "words"),
    [
        ({"OIDC_CLIENT_ID": "a"}, "BETACORE_ALLOW"),
        ({"ALLOW": "a.test", "SIGN_IN": "off"}, "one or the other"),
        ({"SIGN_IN": "no"}, "on.*off"),
        ({"MEMORY_MB": "lots"}, "positive number"),
        ({"PUBLIC_URL": "team.test"}, "must be like"),
        ({"PUBLIC_URL": "https://team.test/a/../b"}, "must be like"),
        ({"PUBLIC_URL": "https://team.test/a?b"}, "must be like"),
    ],
)
def test_doubtful_settings_stop_the_server(environment, words):
    with pytest.raises(InputError, match=words):
        Settings.of({f"BETACORE_{name}": value for name, value in environment.items()})


def test_users_take_turns_and_a_death_fails_only_its_own_task(events):
    pool, live = FairPool(1), threading.Event()
    long = [pool.submit("long", Task(time.monotonic, live)) for _ in range(20)]
    death = pool.submit("unlucky", Task(partial(os._exit, 1), live))
    short = [pool.submit("short", Task(time.monotonic, live)) for _ in range(2)]
    assert short[1].result(60) < long[4].result(60) < long[-1].result(60)
    assert death.exception().code == "worker_died"
    assert [(each["event"], each["workspace"]) for each in events()] == [("worker_died", "unlucky")]


@pytest.mark.slow
def test_cancelling_frees_the_worker_even_from_a_long_task():
    pool, abandoned = FairPool(1), threading.Event()
    pool.submit("a", Task(int, abandoned)).result(60)
    stuck = pool.submit("a", Task(partial(time.sleep, 600), abandoned))
    time.sleep(0.3)
    abandoned.set()
    assert pool.submit("b", Task(int, threading.Event())).result(60) == 0 and stuck.exception()


def test_clearing_lets_go_of_the_data_and_the_fits():
    app = App(study(), model()).go("results").go("diagnostics").go("predict").go("data")
    app.go("model").go("export")
    held = [weakref.ref(each) for each in (app.work.data, app.work.data.frame, app.work.sample())]
    app.click("Clear everything")
    memory.release()
    assert [each() is None for each in held] == [True] * 3


def test_a_full_instance_says_so_and_keeps_the_earlier_work(monkeypatch):
    app = App(study(), model())
    monkeypatch.setattr(pooling, "used", lambda: settings().memory_bytes + 1)
    app.upload("A table", "other.csv", b"a,b\n1,2\n")
    assert "too little free memory" in app.text and app.work.data.name == "data.csv"
    assert "too little free memory" in app.go("results").text
    monkeypatch.undo()
    assert "For each 1 unit more of true x" in app.click("Try again").text


def test_a_packed_file_or_project_that_would_not_fit_is_refused_and_the_work_is_kept(monkeypatch):
    app = App(study(), model())
    with xlsxwriter.Workbook(workbook := io.BytesIO()) as book:
        book.add_worksheet().write_column(0, 0, ["note", *["seen" * 8000] * 1000])
    files = {"reading": project.File("long.csv", b"1\n" * 2**25, ReadOptions())}
    monkeypatch.setattr(pooling, "used", lambda: settings().memory_bytes - 50 * 2**20)
    for content in (workbook.getvalue(), project.write(files, app.work.models, {})):
        app.upload("A table", "small", content)
        assert len(content) < 10**5 and "too little free memory" in app.text and app.work.data.name == "data.csv"


def budget(megabytes, **others):
    return Settings.of(
        {"BETACORE_MEMORY_MB": str(megabytes)} | {f"BETACORE_{key}": each for key, each in others.items()}
    )


def test_the_workers_suit_the_budget_and_one_that_cannot_work_is_named():
    assert (budget(700).workers, budget(700).memory_warning) == (1, None)
    assert "cannot work" in budget(400).memory_warning
    assert "too small for 3 workers" in budget(900, WORKERS="3").memory_warning


@pytest.mark.slow
def test_idle_workers_give_way_and_busy_ones_do_not(monkeypatch):
    pool, live = FairPool(2), threading.Event()
    monkeypatch.setattr(pooling, "shared_pool", lambda: pool)
    workers = set()
    while len(workers) < 2:
        workers |= {each.result(60) for each in [pool.submit(user, Task(os.getpid, live)) for user in "abcd"]}
    busy = pool.submit("a", Task(partial(time.sleep, 2), live))
    time.sleep(0.5)
    monkeypatch.setattr(pooling, "used", lambda: settings().memory_bytes // 2 * sum(map(psutil.pid_exists, workers)))
    assert memory.has_room(2**20) and sum(map(psutil.pid_exists, workers)) == 1
    assert busy.result(60) is None and pool.submit("a", Task(int, live)).result(60) == 0
    pool.close()


@pytest.mark.parametrize(
    ("empty", "needed", "words"),
    [
        (300, 100, "try again later"),
        (300, 900, "whole memory budget of 1,000 MB.*smaller file"),
        (1100, 0, "will not help"),
        (990, 100, "will not help"),
    ],
)
def test_a_refusal_for_memory_says_whether_waiting_could_help(monkeypatch, events, empty, needed, words):
    monkeypatch.setattr(memory, "settings", lambda: budget(1000))
    monkeypatch.setattr(memory, "_at_start", empty * 2**20)
    assert re.search(words, str(memory.full(needed * 2**20)))
    assert [(each["event"], each["needed_mb"], each["budget_mb"]) for each in events()] == [("full", needed, 1000)]


def test_without_shared_memory_the_user_is_told_what_the_operator_must_mount(monkeypatch):
    def read_only(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(multiprocessing.context.BaseContext, "Semaphore", read_only)
    assert "/dev/shm" in str(FairPool(1).submit("a", Task(int, threading.Event())).exception(60))


def napping(seconds):
    return Task(partial(time.sleep, seconds), threading.Event())


def quick():
    return Task(int, threading.Event())


@pytest.mark.slow
def test_a_user_who_holds_every_worker_gives_one_up_and_loses_no_result(tmp_path):
    def until_told():
        (tmp_path / f"started {os.getpid()}").touch()
        while not (tmp_path / "go").exists():
            time.sleep(0.05)
        return "whole"

    def started(count):
        deadline = time.monotonic() + 60
        while len(list(tmp_path.iterdir())) < count and time.monotonic() < deadline:
            time.sleep(0.05)
        return len(list(tmp_path.iterdir()))

    pool = FairPool(2)
    long = [pool.submit("first", Task(until_told, threading.Event())) for _ in range(2)]
    assert started(2) == 2
    assert [pool.submit("second", quick()).result(60) for _ in range(3)] == [0] * 3
    assert started(2) == 2  # the freed worker was kept for the second user
    (tmp_path / "go").touch()
    assert [each.result(60) for each in long] == ["whole"] * 2
    pool.close()


@pytest.mark.slow
def test_a_long_wait_for_a_worker_is_logged(events):
    pool = FairPool(1)
    pool.submit("first", napping(pooling.LOGGED_WAIT_SECONDS + 0.2))
    pool.submit("second", quick()).result(60)
    (logged,) = events()
    assert (logged["event"], logged["workspace"]) == ("waited", "second")
    assert logged["behind"] == pytest.approx(logged["seconds"], abs=0.3)
    pool.close()


@pytest.mark.slow
def test_a_wait_behind_many_short_tasks_is_told_from_one_behind_a_long_task(events):
    pool = FairPool(1)
    pool.submit("first", quick()).result(60)
    [pool.submit(user, napping(0.5)) for user in "abcdef"][-1].result(60)
    last = events()[-1]
    assert last["workspace"] == "f" and last["seconds"] >= 2.4 and 0.5 <= last["behind"] < last["seconds"] / 2
    pool.close()


@pytest.mark.slow
def test_a_task_that_outgrows_the_budget_is_ended_and_no_other(monkeypatch):
    def grow():
        held = []
        while len(held) < 100:
            held.append(np.ones(2**21))
            time.sleep(0.02)

    pool = FairPool(2)
    assert [each.result(60) for each in [pool.submit(user, napping(0.5)) for user in "ab"]] == [None] * 2
    room = replace(settings(), memory_bytes=pooling.used() + 400 * 2**20)
    monkeypatch.setattr(pooling, "settings", lambda: room)
    other, growing = pool.submit("a", napping(4)), pool.submit("b", Task(grow, threading.Event()))
    assert isinstance(error := growing.exception(60), OutgrownError) and error.taken_bytes > 400 * 2**20
    assert other.result(60) is None
    pool.close()


@pytest.mark.slow
def test_workers_end_with_a_server_that_was_killed():
    script = (
        "import os, time; from betacore.dashboard.hosting.worker import Worker; worker = Worker(); "
        "print(worker.start(os.getpid).result(), flush=True); time.sleep(600)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        worker = psutil.Process(int(server.stdout.readline()))
        assert resident_bytes(server.pid) > psutil.Process(server.pid).memory_info().rss + 2**24  # children count
        server.kill()
    left = psutil.wait_procs([worker], timeout=10)[1]
    assert [each for each in left if each.status() != psutil.STATUS_ZOMBIE] == []


def wide_study(rows):
    data = study(rows)
    data["ward"] = [f"W{each % 60}" for each in range(rows)]
    return data, model("known", mean=["x", "ward"])


def test_the_expected_memory_follows_the_models_width_and_covers_the_peak():
    data, keys = wide_study(6000)
    analysis = Analysis.model_validate(keys)
    expected = Footprint.of(analysis, columns_for(data, analysis))
    fit_sample(prepare(data[:600], analysis))  # so that imports are not counted
    tracemalloc.start()
    sample = prepare(data, analysis)
    preparing = tracemalloc.get_traced_memory()[1]
    fit_sample(sample)
    fitting = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert preparing < expected.preparing_bytes < 4 * preparing and fitting < expected.fitting_bytes < 4 * fitting


def test_the_expected_width_is_that_of_the_prepared_model():
    data, keys = wide_study(600)
    data["code"], data["age"] = np.arange(600) % 7, np.random.default_rng(0).normal(size=600)
    keys |= {"mean": ["x", "ward", "code", "AGE"], "categorical": {"code": None}, "shape": {"age": "spline"}}
    analysis = Analysis.model_validate(keys)
    design = prepare(data, analysis).design
    width = sum(len(terms.names) for terms in (design.mean, design.precision, design.given))
    assert Footprint.of(analysis, columns_for(data, analysis)).columns == width


def test_under_a_tiny_budget_no_smaller_file_is_advised(monkeypatch):
    monkeypatch.setattr(memory, "settings", lambda: budget(380))
    monkeypatch.setattr(memory, "_at_start", 200 * 2**20)
    assert "Waiting will not help" in str(memory.shortage(2**20))


def test_a_job_that_waits_for_memory_can_be_cancelled(monkeypatch):
    monkeypatch.setattr(pooling, "used", lambda: settings().memory_bytes - 150 * 2**20)
    with memory.reserve(100 * 2**20):
        job = Job("a", lambda _: "done", 100 * 2**20)
        job.cancel()
        assert isinstance(job.future.exception(20), InterruptedError)


def test_a_wide_fit_is_given_to_a_worker_and_a_small_one_is_not():
    given = []
    for rows in (300, 1000):
        data, keys = wide_study(rows)
        fit_sample(
            prepare(data, Analysis.model_validate(keys)), lambda tasks, n=rows: given.append(n) or in_turn(tasks)
        )
    assert given == [1000]


def test_a_model_too_wide_for_the_free_memory_is_refused_before_it_is_prepared(monkeypatch):
    data, keys = wide_study(6000)
    app = App(data, model("known")).go("results")
    monkeypatch.setattr(pooling, "used", lambda: settings().memory_bytes - 20 * 2**20)
    assert app.work.sample_for(Analysis.model_validate(model("known", mean=["x"]))).design.n == 6000
    with pytest.raises(InputError, match="too little free memory"):
        app.work.sample_for(Analysis.model_validate(keys))


def test_work_waits_for_room_that_is_only_reserved(monkeypatch):
    monkeypatch.setattr(pooling, "used", lambda: settings().memory_bytes - 150 * 2**20)
    first = memory.reserve(100 * 2**20)
    first.__enter__()
    with pytest.raises(InputError, match="try again later"), memory.reserve(100 * 2**20):
        pass
    threading.Timer(0.2, first.__exit__, [None] * 3).start()
    with memory.reserve(100 * 2**20, patience=60):
        assert not memory.has_room(100 * 2**20)


def test_a_file_that_took_the_whole_budget_is_not_told_to_try_later(monkeypatch):
    for module in (memory, pooling):
        monkeypatch.setattr(module, "settings", lambda: budget(1000))
    monkeypatch.setattr(pooling, "shared_pool", lambda: FairPool(0))
    for before, words in ((350, "whole memory budget"), (900, "try again later")):
        monkeypatch.setattr(pooling, "used", lambda size=before: size * 2**20)
        require = memory.growing()
        monkeypatch.setattr(pooling, "used", lambda: 1001 * 2**20)
        with pytest.raises(InputError, match=words):
            require(0)


def test_the_log_file_is_appended_to_and_rotated(tmp_path, monkeypatch):
    monkeypatch.setattr(audit, "FILE_BYTES", 300)
    monkeypatch.setattr(audit._log, "handlers", [])
    monkeypatch.setattr(audit._log, "propagate", True)
    for _ in range(2):  # as across a restart
        assert audit.start(tmp_path / "audit.log") is None
        audit.record("start")
    assert (tmp_path / "audit.log").read_text().count('"start"') == 2
    for _ in range(200):
        audit.record("upload")
    assert len(list(tmp_path.iterdir())) == 1 + audit.OLDER_FILES
    assert "cannot be written" in audit.start(tmp_path / "absent" / "audit.log")


def test_an_operators_notice_reaches_those_at_work_as_plain_text(tmp_path, monkeypatch):
    monkeypatch.setattr(sidebar, "settings", lambda: replace(settings(), notice_file=tmp_path / "notice"))
    app = App(study(), model())
    assert "A restart" not in app.text
    (tmp_path / "notice").write_text("Restart at noon [here](there)")
    assert re.search(r"Restart at noon.*save your work", app.go("model").text, re.DOTALL)
    assert not any("[here](there)" in each.value for each in app.test.markdown)
