"""The sections of the Data page."""

from functools import partial

import streamlit as st

from betacore.dashboard import display, inputs
from betacore.dashboard.hosting import memory
from betacore.dashboard.hosting.addresses import is_local
from betacore.dashboard.hosting.settings import settings
from betacore.dashboard.state.workspace import Workspace
from betacore.data.columns import Columns
from betacore.data.expression import spelled
from betacore.data.formulas import derive
from betacore.errors import InputError, quote
from betacore.examples import EXAMPLES, Example
from betacore.report.content.overview import account_sentence, column_summary

PREVIEW_ROWS = 500
MOST_NOTES = 20


def whereabouts() -> None:
    place, minutes = "this computer's" if is_local() else "this server's", settings().idle_minutes
    st.caption(
        f":material/lock: Your data stay in {place} memory, are never saved or sent on, and are removed after "
        f"{minutes:g} idle minutes or when you clear them."
    )
    if not memory.has_room(memory.SMALL_NEED):
        display.problem(memory.shortage(memory.SMALL_NEED))


def sources(work: Workspace) -> None:
    def open_analysis(_name: str, content: bytes) -> None:
        work.open_analysis(content)
        st.toast("The analysis is open.")

    own, examples = st.columns(2, gap="large")
    with own:
        st.subheader("Your own file", anchor=False)
        inputs.upload("A table with one row per person or per visit, or a saved project", "data", work.open_upload)
        st.caption("CSV or other text, Excel, OpenDocument, SPSS, Stata, SAS, R or Parquet.")
        inputs.upload(
            "Optional: an analysis file saved earlier, to repeat on these data",
            "analysis",
            open_analysis,
            type="json",
            max_upload_size=1,
        )
    with examples:
        st.subheader("Or an example", anchor=False)
        for example in EXAMPLES:
            with st.container(border=True, horizontal=True, vertical_alignment="center", wrap=False):
                st.markdown(f"**{example.title}**  \n{example.description}", width="stretch")
                _example_button(work, example)


def _example_button(work: Workspace, example: Example) -> None:
    opens = partial(st.button, key=f"example-{example.stem}", on_click=work.open_example, args=(example,))
    if work.data is None or work.data.example:
        opens("Open")
        return
    with st.popover("Open"):
        st.caption("This replaces your file and your model. To keep them, choose Save first.")
        opens("Replace them")


def derived_columns(work: Workspace) -> None:
    st.subheader("Derived columns", anchor=False)
    formulas = work.form.keys["derive"]
    for name, formula in list(formulas.items()):
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            st.text(f"{name} = {formula}", width="stretch")
            st.button("Remove", key=f"remove-{name}", type="tertiary", on_click=formulas.pop, args=(name, None))
    if not formulas:
        st.caption("Compute the response, or transform a covariate, from the columns that you have.")
    with st.container(horizontal=True):
        with st.popover("Relative pulse pressure", icon=":material/add:", key=f"pressure-{len(formulas)}"):
            _pulse_pressure(work)
        with (
            st.popover("Formula", icon=":material/add:", key=f"formula-{len(formulas)}"),
            st.form("formula", border=False),
        ):
            st.text_input("Name of the new column", key="new-name")
            st.text_input("Formula", key="new-formula", placeholder="weight / (height / 100) ** 2")
            st.caption(r"Use + − \* / \*\*, log, exp, sqrt and abs. Put \`backticks\` around a name with spaces.")
            st.form_submit_button(
                "Add column",
                on_click=lambda: add_column(work, st.session_state["new-name"], st.session_state["new-formula"]),
            )
    inputs.show_refusal("derive")


def add_column(work: Workspace, name: str, formula: str) -> None:
    def add() -> None:
        assert work.data is not None
        if not name.strip():
            raise InputError("Give the new column a name.")
        if name.strip() in work.data.frame.columns:
            raise InputError(f"The file already has a column {quote(name)}. Choose another name.")
        formulas = work.form.keys["derive"] | {name.strip(): formula}
        derive(work.combined_columns(), formulas)
        work.form.keys["derive"] = formulas

    inputs.attempt("derive", add)


def _pulse_pressure(work: Workspace) -> None:
    assert work.data is not None
    names = list(work.data.frame.columns)
    st.caption("rpp = (systolic − diastolic) / systolic")
    chosen = []
    for label, hints in (("Systolic pressure", ("sbp", "sys")), ("Diastolic pressure", ("dbp", "diast"))):
        guess = next((index for index, name in enumerate(names) if any(hint in name.lower() for hint in hints)), None)
        chosen.append(st.selectbox(label, names, guess, placeholder="Choose a column"))

    def add() -> None:
        systolic, diastolic = (spelled(str(name)) for name in chosen)
        add_column(work, "rpp", f"({systolic} - {diastolic}) / {systolic}")
        if "rpp" in work.form.keys["derive"]:
            work.form.keys["response"] = work.form.keys["response"] or "rpp"

    st.button("Add rpp", disabled=None in chosen, on_click=add)


def row_filter(work: Workspace) -> None:
    st.subheader("Filter", anchor=False)
    keys = work.form.keys
    inputs.control(
        st.text_input,
        "Keep only the rows where",
        "filter",
        keys["filter"] or "",
        lambda text: keys.update(filter=text or None),
        placeholder="For example: age >= 50 and smoking != 'never'",
    )


def identifier(work: Workspace) -> None:
    assert work.data is not None
    label = "ID column (optional): labels the points in plots"
    inputs.column(label, work.form.keys, "id", list(work.data.frame.columns))


def contents(work: Workspace) -> None:
    columns, kept, keys = work.columns(), work.kept_rows(), work.form.keys
    with st.spinner("Summarising the columns…"):
        summary = work.cached(("summary", keys["filter"], work.preparation), partial(column_summary, columns, kept))
    warnings = [note for note in columns.notes if note.severity == "warning"]
    display.notes(warnings)
    st.markdown(_account(work, columns, len(kept)))
    rows_tab, columns_tab = st.tabs(["Preview", "Column summaries"])
    with rows_tab:
        st.dataframe(columns.preview(kept[:PREVIEW_ROWS]), height=320, placeholder="")
        if len(kept) > PREVIEW_ROWS:
            st.caption(f"The first {PREVIEW_ROWS} rows.")
    with columns_tab:
        display.table(summary, heading=False)
    display.notes([note for note in columns.notes if note.severity == "info"][:MOST_NOTES])


def _account(work: Workspace, columns: Columns, kept: int) -> str:
    try:
        return f"**Rows:** {account_sentence(work.sample().account)}"
    except InputError:
        gone = columns.merged + columns.unidentified
        read = f"{len(columns) + gone:,} read" + f", combined into {len(columns):,}" * bool(gone)
        filtered = f"**Rows:** {read}, {len(columns) - kept:,} filtered out, {kept:,} kept."
        return f"{filtered} Those with missing values are counted once the model is complete."
