import errno
import io
import multiprocessing
import os
import re
import threading
import time
import weakref
from dataclasses import replace
from functools import partial

import psutil
import pytest
import xlsxwriter

from betacore.analysis import ReadOptions
from betacore.dashboard.hosting import memory
from betacore.dashboard.hosting.pool import FairPool, Task
from betacore.dashboard.hosting.settings import Settings, settings
from betacore.errors import InputError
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
    monkeypatch.setattr(memory, "settings", lambda: replace(settings(), memory_bytes=2**20))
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
    monkeypatch.setattr(memory, "used", lambda: settings().memory_bytes - 50 * 2**20)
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
    monkeypatch.setattr(memory, "shared_pool", lambda: pool)
    workers = set()
    while len(workers) < 2:
        workers |= {each.result(60) for each in [pool.submit(user, Task(os.getpid, live)) for user in "abcd"]}
    busy = pool.submit("a", Task(partial(time.sleep, 2), live))
    time.sleep(0.5)
    monkeypatch.setattr(memory, "used", lambda: settings().memory_bytes // 2 * sum(map(psutil.pid_exists, workers)))
    assert memory.has_room(2**20) and sum(map(psutil.pid_exists, workers)) == 1
    assert busy.result(60) is None and pool.submit("a", Task(int, live)).result(60) == 0
    pool.close()


@pytest.mark.parametrize(
    ("empty", "needed", "words"),
    [
        (300, 100, "try again later"),
        (300, 900, "whole memory budget of 1,000 MB.*smaller file"),
        (1100, 0, "will not help"),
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
