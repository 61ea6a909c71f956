import asyncio
import os
import threading
import time
import weakref
from dataclasses import replace
from functools import partial

import pytest
from starlette.responses import Response

from betacore.dashboard.hosting import gate, memory
from betacore.dashboard.hosting.pool import FairPool, Task
from betacore.dashboard.hosting.settings import Settings, settings
from betacore.errors import InputError
from tests.dashboard.app import App
from tests.simulated import model, study


def answer(monkeypatch, address="127.0.0.1", socket="127.0.0.1", environment=None, **headers):
    """The gate's reply to a made-up request, so that no test has to listen beyond loopback."""
    monkeypatch.setattr(gate.st, "get_option", lambda _: address)
    monkeypatch.setattr(gate, "settings", lambda: Settings.of(environment or {}))
    pairs = [(name.encode(), value.encode()) for name, value in ({"host": "localhost:8501"} | headers).items()]
    scope, sent = {"type": "http", "method": "GET", "path": "/", "server": (socket, 8501), "headers": pairs}, []

    async def send(message):
        sent.append(message)

    asyncio.run(gate.Gate(Response("app", media_type="text/html"))(scope, None, send))
    return sent[0]["status"], dict(sent[0]["headers"]), dict(scope["headers"])


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        ({}, 200),
        ({"address": "::1", "socket": "::1", "host": "[::1]:8501"}, 200),
        ({"address": "0.0.0.0"}, 503),
        ({"address": None}, 503),
        ({"socket": "192.0.2.7"}, 503),
        ({"host": "rebound.test"}, 503),
        ({"environment": {"BETACORE_PUBLIC_URL": "https://team.test"}}, 503),
        ({"address": "0.0.0.0", "host": "team.test", "environment": {"BETACORE_SIGN_IN": "off"}}, 200),
        ({"origin": "http://localhost:8501"}, 200),
        ({"origin": "http://elsewhere.test"}, 403),
    ],
)
def test_beyond_loopback_nothing_is_served_until_the_operator_decides(monkeypatch, request_, status):
    assert answer(monkeypatch, **request_)[0] == status


def test_the_owner_cannot_be_claimed_by_a_header_and_cookies_are_secure_behind_tls(monkeypatch):
    environment = {"BETACORE_SIGN_IN": "off", "BETACORE_PUBLIC_URL": "https://team.test"}
    _, reply, passed_on = answer(monkeypatch, environment=environment, **{gate.OWNER_HEADER: "someone"})
    assert passed_on[gate.OWNER_HEADER.encode()] != b"someone" and reply[b"set-cookie"].endswith(
        b"HttpOnly; SameSite=Lax; Secure"
    )


@pytest.mark.parametrize(
    ("environment", "words"),
    [
        ({"OIDC_CLIENT_ID": "a"}, "BETACORE_ALLOW"),
        ({"ALLOW": "a.test", "SIGN_IN": "off"}, "one or the other"),
        ({"SIGN_IN": "no"}, "on.*off"),
        ({"MEMORY_MB": "lots"}, "positive number"),
        ({"PUBLIC_URL": "team.test"}, "must be like"),
    ],
)
def test_doubtful_settings_stop_the_server(environment, words):
    with pytest.raises(InputError, match=words):
        Settings.of({f"BETACORE_{name}": value for name, value in environment.items()})


def test_users_take_turns_and_a_death_fails_only_its_own_task():
    pool, live = FairPool(1), threading.Event()
    long = [pool.submit("long", Task(time.monotonic, live)) for _ in range(20)]
    death = pool.submit("unlucky", Task(partial(os._exit, 1), live))
    short = [pool.submit("short", Task(time.monotonic, live)) for _ in range(2)]
    assert short[1].result(60) < long[4].result(60) < long[-1].result(60)
    assert death.exception().code == "worker_died"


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
    assert [each() for each in held] == [None] * 3


def test_a_full_instance_says_so_and_keeps_the_earlier_work(monkeypatch):
    app = App(study(), model())
    monkeypatch.setattr(memory, "settings", lambda: replace(settings(), memory_bytes=2**20))
    app.upload("A table", "other.csv", b"a,b\n1,2\n")
    assert "too little free memory" in app.text and app.work.data.name == "data.csv"
    assert "too little free memory" in app.go("results").text
    monkeypatch.undo()
    assert "What was found" in app.click("Try again").text
