import streamlit as st

from betacore.dashboard import inputs, simulation_sections
from betacore.dashboard.session import workspace

st.title("Simulation", anchor=False)
if inputs.section("simulation-section", ["The paper's study", "A study like mine"]) == "The paper's study":
    simulation_sections.paper_study(workspace())
else:
    simulation_sections.own_study()
