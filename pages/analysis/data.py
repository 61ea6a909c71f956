import streamlit as st

from betacore.dashboard import data_sections, display, file_sections, routes
from betacore.dashboard.session import workspace
from betacore.errors import count

work = workspace()
st.title("Data", anchor=False)
data_sections.whereabouts()
file_sections.unread(work, "reading", "unread")

if work.data is None:
    st.markdown(
        "Betacore relates an outcome that is a **proportion** to covariates that were **measured with error**, "
        "and corrects the bias that the error would otherwise cause."
    )
    data_sections.sources(work)
    st.stop()

with st.container(horizontal=True, vertical_alignment="center"):
    size = f"{count(len(work.data.frame), 'row')}, {count(work.data.frame.shape[1], 'column')}"
    st.markdown(f"**{display.plain(work.data.name)}**: {size}", width="stretch")
    routes.link("model", "Review the model" if work.data.example else "Describe the model", not work.data.example)
    if work.data.example:
        routes.link("results", "See the results")
if work.data.example:
    st.caption(work.data.example.credit)
with st.expander("Open another file, an example or a saved analysis"):
    data_sections.sources(work)
file_sections.how_read(work, "reading", "read")

left, right = st.columns(2, gap="large")
with left:
    data_sections.derived_columns(work)
with right:
    data_sections.row_filter(work)
    data_sections.identifier(work)
file_sections.missing_values(work)
data_sections.contents(work)
