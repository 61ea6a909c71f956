"""The dashboard's entry point: `streamlit run app.py`.

Streamlit imports this file once to find the server, and then runs it as a script for every page view.
"""

import streamlit as st

from betacore.dashboard import frame
from betacore.dashboard.hosting import server

if __name__ == "__main__":
    frame.run()
else:
    app = st.App(__file__, **server.options())
