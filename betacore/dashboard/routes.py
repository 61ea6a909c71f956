"""The pages, in the order of the work."""

from typing import NamedTuple

import streamlit as st


class Route(NamedTuple):
    # In a subfolder: Streamlit could run a script that is directly in pages/ without the frame around it.
    script: str
    title: str
    icon: str


ROUTES = {
    "data": Route("pages/analysis/data.py", "Data", ":material/table:"),
    "model": Route("pages/analysis/model.py", "Model", ":material/tune:"),
    "results": Route("pages/analysis/results.py", "Results", ":material/insights:"),
    "diagnostics": Route("pages/analysis/diagnostics.py", "Diagnostics", ":material/stethoscope:"),
    "sensitivity": Route("pages/analysis/sensitivity.py", "Sensitivity", ":material/ssid_chart:"),
    "predict": Route("pages/analysis/predict.py", "Predict", ":material/person_search:"),
    "simulation": Route("pages/analysis/simulation.py", "Simulation", ":material/casino:"),
    "export": Route("pages/analysis/export.py", "Export", ":material/download:"),
    "help": Route("pages/analysis/help.py", "Help", ":material/help:"),
}


def link(name: str, label: str, primary: bool = True) -> None:
    if st.button(
        label, type="primary" if primary else "secondary", icon=":material/arrow_forward:", icon_position="right"
    ):
        st.switch_page(ROUTES[name].script)
