import streamlit as st

from betacore.dashboard import display, routes
from betacore.dashboard.sections import cleaning, data, files, grouping, new_columns
from betacore.dashboard.state.session import workspace
from betacore.errors import InputError
from betacore.text import count

work = workspace()
st.title("Data", anchor=False)
data.whereabouts()
with st.container():
    files.unread(work, "reading", "unread")
    data.waiting_project(work)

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
    files.listed(work)
    routes.link("simulation", "No data yet? Plan a study", primary=False)
    st.stop()

with st.container(horizontal=True, vertical_alignment="center"):
    size = f"{count(len(work.data.frame), 'row')}, {count(work.data.frame.shape[1], 'column')}"
    st.markdown(f"**{display.plain(work.data.name)}**: {size}", width="stretch")
    routes.link("model", "Review the model" if work.data.example else "Describe the model", not work.data.example)
    if work.data.example:
        routes.link("results", "See the results")
if work.data.example:
    st.caption(work.data.example.credit)
data.shared_cleaning(work)
files.renamed_columns(work)
columns = None
try:
    columns = work.columns()
    if not grouping.offer_to_filter_first(work):
        data.table(work, columns, work.kept_rows())
except InputError as error:  # the controls below can mend it
    display.problem(error)
grouping.question(work)
grouping.answer(work)
cleaning.doubts(work)

st.subheader("Clean the data", anchor=False, help="What you do here holds for every model.")
left, right = st.columns(2, gap="large")
with left:
    new_columns.listed(work)
    if columns:
        new_columns.adders(work, columns)
    cleaning.codes(work)
with right:
    data.row_filter(work, columns or work.recoded_columns())
files.listed(work)
files.how_read(work, "reading", "read")
with st.expander("Open another file, an example or a saved analysis"):
    data.sources(work)
if columns:
    data.routine_notes(columns)
