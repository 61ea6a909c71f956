"""The Model page's question about missing values."""

from collections.abc import Iterable

import numpy as np
import streamlit as st

from betacore.advice.topics.missing_values import IMPUTATIONS
from betacore.analysis import MOST_IMPUTATIONS
from betacore.dashboard import inputs
from betacore.dashboard.state.choosing import StillChoosingError
from betacore.dashboard.state.workspace import Workspace
from betacore.data.table.columns import Columns
from betacore.errors import InputError
from betacore.model.arrays import Array
from betacore.text import count


def _lacking_a_covariate(work: Workspace, columns: Columns) -> int:
    """Roughly, from the columns alone."""

    def gaps(names: Iterable[str | None]) -> list[Array]:
        return [columns.codes(name) < 0 for name in names if name in columns.names]

    form, nowhere = work.form, np.zeros(len(columns), dtype=bool)
    lacking = gaps(form.names_in("mean", "precision") - set(form.latent_names))
    lacking += [np.all([~nowhere, *gaps(each["surrogates"])], axis=0) for each in form.latents]
    has_response = ~np.any([nowhere, *gaps([form.keys["response"]])], axis=0)
    could_be_kept = np.any([nowhere, *lacking], axis=0) & has_response
    return int(could_be_kept[work.kept_rows()].sum())


def question(work: Workspace, columns: Columns) -> None:
    """Asked only where imputing would keep a row: one with no response is left out regardless."""
    keys = work.form.keys
    try:
        lost = work.sample().losses.keepable
    except StillChoosingError:
        lost = _lacking_a_covariate(work, columns)
    except InputError:
        lost = 0
    if not ((imputes := work.settled("impute")) or lost):
        return

    def keep(on: bool) -> None:
        keys["impute"] = IMPUTATIONS * on

    title = "Missing values: imputed" if imputes else f"Missing values: {count(lost, 'row')} could be kept"
    with st.expander(title, expanded=bool(keys["impute"])):
        hint = "By multiple imputation, which assumes that what was recorded explains the gaps."
        inputs.control(st.toggle, "Keep the rows that lack a covariate", "imputes", bool(imputes), keep, help=hint)
        if imputes:
            left, right = st.columns(2)
            with left:
                label = "Further columns that help to predict the gaps"
                inputs.field(
                    st.multiselect,
                    label,
                    keys,
                    "impute_given",
                    options=columns.names,
                    select_all=False,
                    placeholder="None",
                )
            with right:
                inputs.open_field(
                    st.number_input, "Imputations", "impute", min_value=2, max_value=MOST_IMPUTATIONS, step=10
                )
