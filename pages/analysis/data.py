import streamlit as st

from betacore.dashboard import display, routes
from betacore.dashboard.sections import data, files, grouping
from betacore.dashboard.state.session import workspace
from betacore.errors import count

work = workspace()
st.title("Data", anchor=False)
data.whereabouts()
files.unread(work, "reading", "unread")

if work.data is None:
    st.markdown(
        "Betacore relates an outcome that is a **proportion** to covariates that were **measured with error**, "
        "and corrects the bias that the error would otherwise cause."
    )
    notice = st.container()  # always there: if the uploaders moved, a file on its way would be lost
    if response := work.form.keys["response"]:
        text = f"The analysis of {display.plain(response)} is open, but holds no data. Upload the table that it is for."
        notice.info(text, icon=":material/arrow_forward:")
    data.sources(work)
    st.stop()

with st.container(horizontal=True, vertical_alignment="center"):
    size = f"{count(len(work.data.frame), 'row')}, {count(work.data.frame.shape[1], 'column')}"
    st.markdown(f"**{display.plain(work.data.name)}**: {size}", width="stretch")
    routes.link("model", "Review the model" if work.data.example else "Describe the model", not work.data.example)
    if work.data.example:
        routes.link("results", "See the results")
if work.data.example:
    st.caption(work.data.example.credit)
grouping.question(work)
with st.expander("Open another file, an example or a saved analysis"):
    data.sources(work)
files.how_read(work, "reading", "read")

left, right = st.columns(2, gap="large")
with left:
    data.derived_columns(work)
with right:
    data.row_filter(work)
    data.identifier(work)
files.missing_values(work)
data.contents(work)
