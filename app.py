"""The dashboard's entry point: `streamlit run app.py`."""

from betacore.dashboard import frame

frame.run()
