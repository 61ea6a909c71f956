"""The parts that the pages are built from. Only this package and the pages import Streamlit."""
