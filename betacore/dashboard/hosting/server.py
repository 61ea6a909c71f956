"""What the server needs around Streamlit, and what it changes in it."""

import contextlib
import gc
import importlib
import logging
import os
import sys
import threading
import traceback
import webbrowser
from collections.abc import AsyncIterator
from typing import Any

import streamlit as st
from starlette.formparsers import MultiPartParser
from starlette.middleware import Middleware
from streamlit import config
from streamlit.runtime.pages_manager import PagesManager
from streamlit.web.server import server_util
from websockets import http11

from betacore.dashboard.display import show_fault
from betacore.dashboard.hosting import audit, downloads, memory, store, turns
from betacore.dashboard.hosting.addresses import adopt_public_path, is_local
from betacore.dashboard.hosting.gate import CLOSED, Gate
from betacore.dashboard.hosting.pool import shared_pool
from betacore.dashboard.hosting.settings import settings
from betacore.dashboard.hosting.worker import without_workers
from betacore.errors import InputError
from betacore.version import __version__

LONGEST_HEADER = 2**16


def options() -> dict[str, Any]:
    """The keyword arguments of `st.App`."""
    try:
        adopt_public_path()
    except InputError as error:
        print(f"betacore: {error}", file=sys.stderr)
        sys.exit(2)
    return {"middleware": [Middleware(Gate)], "lifespan": _lifespan, "on_script_error": _on_error}


def _on_error(_: Exception) -> bool:
    show_fault()
    return True


def keep_messages_out_of_logs() -> None:
    """An exception's message may quote a cell, so every logger gets only its kind and its place."""
    make = logging.getLogRecordFactory()

    def without_message(*arguments: Any, **keywords: Any) -> logging.LogRecord:
        record = make(*arguments, **keywords)
        if record.exc_info and (error := record.exc_info[1]):
            place = "".join(traceback.format_tb(error.__traceback__))
            record.msg, record.args, record.exc_info = f"{type(error).__name__} in {record.name}\n{place}", (), None
        return record

    logging.setLogRecordFactory(without_message)


@contextlib.asynccontextmanager
async def _lifespan(_: object) -> AsyncIterator[None]:
    keep_messages_out_of_logs()
    MultiPartParser.spool_max_size = sys.maxsize  # or an upload above 1 MB would pass through a temporary file
    PagesManager.uses_pages_directory = False  # or a deep link on a cold server would find no page
    http11.MAX_LINE_LENGTH = LONGEST_HEADER  # or the cookies of a shared host could keep the WebSocket from opening
    downloads.keep_until_fetched()
    turns.apply_input_in_order()
    importlib.import_module("betacore.report.writers.exports")  # the slow imports, before anyone waits for them
    gc.freeze()  # so that collecting a dropped workspace need not walk every module
    threading.Thread(target=store.drop_idle_for_ever, name="betacore-idle", daemon=True).start()
    # A signal ends the server without its exit handlers. A helper process then frees the semaphores, and would warn.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker")
    memory.note_start()
    _announce()
    threading.Thread(target=_open_browser, name="betacore-browser", daemon=True).start()  # the port already listens
    yield
    shared_pool().close()
    audit.record("stop")


def _announce() -> None:
    own = settings()
    unwritten = audit.start(own.log_file)
    sign_in = "on" if own.provider else "off"
    audit.record("start", version=__version__, sign_in=sign_in, budget_mb=own.memory_bytes >> 20, workers=own.workers)
    closed = not (own.provider or own.sign_in_waived or is_local())
    of_sign_in = own.provider.warnings if own.provider else []
    for warning in filter(None, (CLOSED * closed, own.memory_warning, without_workers(), unwritten, *of_sign_in)):
        audit.record("warning", reason=warning)


def _open_browser() -> None:
    """Streamlit does not do so for an `st.App`. It calls Linux headless if there is no display, even with a BROWSER."""
    named = "BROWSER" in os.environ and not config.is_manually_set("server.headless")
    if is_local() and (named or not st.get_option("server.headless")):
        webbrowser.open(f"{server_util.get_url('localhost').rstrip('/')}/")
