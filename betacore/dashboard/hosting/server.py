"""What the server needs around Streamlit, and what it changes in it."""

import contextlib
import gc
import importlib
import logging
import sys
import threading
import traceback
from collections.abc import AsyncIterator
from typing import Any

from starlette.formparsers import MultiPartParser
from starlette.middleware import Middleware
from streamlit.runtime.pages_manager import PagesManager

from betacore.dashboard.display import show_fault
from betacore.dashboard.hosting import store
from betacore.dashboard.hosting.gate import Gate
from betacore.dashboard.hosting.jobs import shared_pool
from betacore.dashboard.hosting.settings import settings
from betacore.errors import InputError


def options() -> dict[str, Any]:
    """The keyword arguments of `st.App`."""
    try:
        auth = settings().auth
    except InputError as error:
        print(f"betacore: {error}", file=sys.stderr)
        sys.exit(2)
    return {
        "middleware": [Middleware(Gate)],
        "secrets": auth and {"auth": auth},
        "lifespan": _lifespan,
        "on_script_error": _on_error,
    }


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
    importlib.import_module("betacore.report.writers.exports")  # the slow imports, before anyone waits for them
    gc.freeze()  # so that collecting a dropped workspace need not walk every module
    threading.Thread(target=store.drop_idle_for_ever, name="betacore-idle", daemon=True).start()
    pool = shared_pool()
    yield
    pool.close()
