import streamlit as st

from betacore.dashboard import inputs
from betacore.dashboard.sections import simulation
from betacore.dashboard.state.session import workspace

st.title("Simulation", anchor=False)
match inputs.section("simulation-section", ["Plan a study", "A study like mine", "The 2014 paper's study"]):
    case "Plan a study":
        simulation.plan()
    case "A study like mine":
        simulation.own_study()
    case _:
        simulation.paper_study(workspace())
