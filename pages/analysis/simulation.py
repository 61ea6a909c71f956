import streamlit as st

from betacore.dashboard import inputs
from betacore.dashboard.sections import simulation
from betacore.dashboard.state.session import workspace

st.title("Simulation", anchor=False)
if inputs.section("simulation-section", ["The paper's study", "A study like mine"]) == "The paper's study":
    simulation.paper_study(workspace())
else:
    simulation.own_study()
