"""Installs Betacore into .venv and opens the dashboard. Streamlit's flags pass through."""

import contextlib
import sys

from environment import FOR_USERS, install, run

install(FOR_USERS)
with contextlib.suppress(KeyboardInterrupt):
    run("-m", "betacore", *sys.argv[1:])
