"""What surrounds every page: navigation, the sidebar, and the last line of defence against a traceback."""

import logging
import traceback
from pathlib import Path

import streamlit as st

from betacore.dashboard import display
from betacore.dashboard.routes import ROUTES
from betacore.dashboard.session import workspace
from betacore.errors import InputError, count
from betacore.report.table import CSS

_ICON = str(Path(__file__).with_name("icon.png"))  # a Material icon here would be fetched from Google
_LOGO = str(Path(__file__).with_name("logo.png"))
_STYLE = f"""<style>{CSS}
[data-testid="stMainBlockContainer"] {{padding: 3rem 3rem 4rem; max-width: 1300px}}
[data-testid="stCaptionContainer"] {{opacity: 0.8}}
div:has(> .st-key-model-summary) {{position: sticky; top: 4rem}}
dl.equations {{margin: 0; padding: 0}}
dl.equations dt {{font-size: 0.8rem; opacity: 0.75}}
dl.equations dd {{margin: 0 0 0.5rem; font-size: 0.95rem; overflow-wrap: anywhere}}
</style>"""


def run() -> None:
    st.set_page_config(page_icon=_ICON, layout="wide", initial_sidebar_state=230)
    page = st.navigation(
        [st.Page(route.script, title=route.title, icon=route.icon, url_path=name) for name, route in ROUTES.items()]
    )
    st.set_page_config(page_title=f"{page.title} · Betacore")
    st.logo(_LOGO, icon_image=_ICON, size="large")
    st.html(_STYLE)
    try:
        with st.sidebar:
            _sidebar()
        page.run()
    except InputError as error:
        display.problem(error)
    except Exception as error:
        report_fault(error)


def report_fault(error: BaseException) -> None:
    """The log gets the place and the kind of a fault, but not its message, which could quote a cell."""
    logging.getLogger("betacore").error(
        "%s\n%s", type(error).__name__, "".join(traceback.format_tb(error.__traceback__))
    )
    st.error(
        "Something went wrong inside Betacore. Your data and choices are safe: undo your last change and try "
        "again. If it persists, report it with the server's log, which holds none of your data.",
        icon=":material/error:",
    )


def _sidebar() -> None:
    work = workspace()
    if work.data is None:
        return
    st.caption(f"**{display.plain(work.data.name)}**  \n{count(len(work.data.frame), 'row')}")
    try:
        analysis = work.form.analysis()
    except InputError:
        return
    display.download("Analysis file", "analysis.json", analysis.to_json)
