import streamlit as st

from betacore.dashboard import inputs
from betacore.dashboard.sections import simulation
from betacore.dashboard.state.session import workspace

st.title("Simulation", anchor=False)
if inputs.section("simulation-section", ["The published study", "A study like mine"]) == "The published study":
    simulation.paper_study(workspace())
else:
    simulation.own_study()
