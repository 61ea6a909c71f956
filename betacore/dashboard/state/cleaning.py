"""The changes to the cleaning that are more than setting a key. Each holds for every model."""

import contextlib

from betacore.analysis import Combine
from betacore.dashboard.state.workspace import Workspace
from betacore.data.table.cells import level_key
from betacore.data.table.combining import CombinedColumns, columns_for, differing_columns, likely_readings
from betacore.data.table.formulas import names_in
from betacore.data.table.new_columns import StepError
from betacore.errors import InputError
from betacore.expression import all_of, parts_of
from betacore.text import quote


def set_column(work: Workspace, key: str, name: str, recipe: object, replacing: str | None = None) -> None:
    """Adds a new column under `derive` or `bands`, or changes one in its place. One that cannot be made is refused."""
    assert work.data is not None
    name, keys = name.strip(), work.form.keys
    if not name:
        raise InputError("Give the new column a name.")
    if replacing is None or level_key(name) != level_key(replacing):
        if level_key(name) in work.data.keys:
            raise InputError(f"The file already has a column {quote(name)}. Choose another name.")
        if level_key(name) in set(map(level_key, keys["derive"] | keys["bands"])):
            raise InputError(f"You have already made a column {quote(name)}. Edit that one, or choose another name.")
    if replacing is not None and name != replacing:
        work.models.rename_column(replacing, name)
    work.models.clean(key, name, recipe)
    cleaning = work.form.cleaning()
    try:
        columns_for(work.data.frame, cleaning)
    except InputError as error:
        if isinstance(error, StepError) and error.step == name:  # any other step's fault can be mended next
            raise


def combine(work: Workspace, by: str | None, readings: tuple[str, ...], **keys: str | None) -> None:
    """Makes one row of each person's. Any of the filter that is about single rows moves ahead of that."""
    if not (by and readings):
        work.models.set_combine(None, {}, {})
        return
    earlier = work.form.keys["combine"]
    stated = Combine(by=by, readings=readings).model_dump() | (earlier or {}) | {"by": by, "readings": readings} | keys
    if not earlier and (early := filter_on_rows(work, by)):
        stated["filter"] = _take_from_filter(work, early)
    combined = CombinedColumns(work.recoded_columns(), work.form.cleaning(combine=stated))
    before = {}
    with contextlib.suppress(InputError):  # this change may be what mends it
        before = CombinedColumns(work.recoded_columns(), work.form.cleaning()).spread if earlier else {}
    work.models.set_combine(stated, combined.spread, before)


def filter_on_rows(work: Workspace, by: str) -> list[str]:
    """The parts of the filter that need a column which differs between the rows of one person."""
    assert work.data is not None
    columns, found = work.recoded_columns(), []
    with contextlib.suppress(InputError):  # a faulty filter is reported where it can be mended
        for part in parts_of(work.form.keys["filter"] or ""):
            differing = work.cached(
                ("differing", by, work.preparation), lambda: differing_columns(columns, columns.find(by))
            )
            if (names := names_in(part)) <= work.data.keys and names & set(map(level_key, differing)):
                found.append(part)
    return found


def _take_from_filter(work: Workspace, parts: list[str]) -> str:
    others = [each for each in parts_of(work.form.keys["filter"]) if each not in parts]
    work.models.share("filter", all_of(others) if others else None)
    return all_of(parts)


def filter_before_combining(work: Workspace) -> None:
    own = work.form.keys["combine"]
    parts = [own["filter"], _take_from_filter(work, filter_on_rows(work, own["by"]))]
    combine(work, own["by"], own["readings"], filter=all_of([each for each in parts if each]))


def combine_likely_readings(work: Workspace, by: str) -> None:
    """The surrogates, if any were chosen; or else every number that differs between a person's rows."""
    readings, form = likely_readings(work.recoded_columns(), by), work.form
    if form.keys["response"] in readings and not filter_on_rows(work, by):
        raise InputError(
            f"The response {form.keys['response']} differs between the rows of one {by}, so each row has its own "
            "outcome. Choose the other answer."
        )
    if not (readings := [name for name in readings if name != form.keys["response"]]):
        raise InputError(
            f"No measurement differs between the rows of one {by}, so there are no repeat readings. If the rows are "
            "copies, remove them from the file."
        )
    combine(work, by, tuple(name for name in readings if name in form.surrogates) or tuple(readings))
