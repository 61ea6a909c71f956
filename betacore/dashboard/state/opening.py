"""What opening or closing a file does to the work. A refused file changes nothing."""

import copy
import difflib

from betacore.analysis import Analysis, ReadOptions
from betacore.dashboard.hosting import memory
from betacore.dashboard.hosting.jobs import start_workers
from betacore.dashboard.state.dataset import Dataset, Slot, Unread
from betacore.dashboard.state.history import Moment
from betacore.dashboard.state.workspace import Workspace
from betacore.data.table.cells import level_key
from betacore.errors import InputError
from betacore.examples import Example
from betacore.project import archive
from betacore.project.form import Form
from betacore.project.models import FIRST, Models
from betacore.text import name_rows

_SUCCESSORS = "new columns in the places of old ones"


def _read(work: Workspace, name: str, content: bytes, reading: ReadOptions, example: Example | None = None) -> Dataset:
    work.make_room(needed := memory.PER_FILE_BYTE * len(content))
    require = memory.growing()
    with memory.reserve(needed):
        dataset = Dataset.of(name, content, reading, example, require)
    require(0)  # the reservation was only an estimate
    start_workers(work.owner)
    return dataset


def _replace_all(work: Workspace, files: dict[Slot, Dataset], models: Models) -> None:
    work.files, work.models, work.unread, work.waiting_project = files, models, {}, None
    work.mark_saved()


def _models_of(example: Example) -> Models:
    return Models({FIRST: Form.of(Analysis.from_json(example.analysis.read_bytes()), recommended=True)})


def open_example(work: Workspace, example: Example) -> None:
    data = _read(work, example.title, example.data.read_bytes(), ReadOptions(), example)
    _replace_all(work, {"reading": data}, _models_of(example))


def open_project(work: Workspace, content: bytes) -> None:
    files, models = archive.read(content, memory.reserve)
    _replace_all(work, {slot: _read(work, *file) for slot, file in files.items()}, models)


def open_upload(work: Workspace, name: str, content: bytes) -> None:
    """A table, or a project. One that would replace unsaved work waits to be confirmed."""
    if not archive.is_project(content):
        open_file(work, "reading", name, content)
    elif work.has_unsaved:
        archive.read(content, memory.reserve)  # a damaged one is refused at once
        work.waiting_project = name, content
    else:
        open_project(work, content)


def open_file(work: Workspace, slot: Slot, name: str, content: bytes, reading: ReadOptions | None = None) -> None:
    if reading is None:  # options chosen for one file say nothing about the next
        left = work.history.before_uploads(work.moment())
        same = slot not in left.files or left.files[slot].content == content
        reading = ReadOptions(**left.forms[left.current].keys.get(slot, {})) if same else ReadOptions()
    try:
        new = _read(work, name, content, reading)
    except InputError as error:
        if error.code != "reading":
            raise
        work.unread[slot] = Unread(name, content, reading, error.message)
        return
    if slot == "reading":
        is_reread = work.data is not None and work.data.content == content
        _put_under_the_models(work, new, in_any_case=is_reread and not work.models.is_blank)
    else:
        _put(work, slot, new)


def _put(work: Workspace, slot: Slot, new: Dataset) -> None:
    old, work.files[slot] = work.files.get(slot), new
    for form in (each for each in work.models.forms.values() if slot in each.keys):
        form.keys[slot] = new.reading.model_dump()
        if old is None or old.digest != new.digest:
            form.saved = None
    work.unread.pop(slot, None)


def _columns_used(forms: dict[str, Form]) -> dict[str, str]:
    return {key: name for form in forms.values() for key, name in form.columns_named.items()}


def _is_own_work(left: Moment) -> bool:
    """Unlike an example's model that was only looked at."""
    example = left.files["reading"].example if "reading" in left.files else None
    return not (Models(left.forms).is_blank or (example and left.forms == _models_of(example).forms))


def _suits(left: Moment, old: Dataset, new: Dataset) -> bool:
    """Whether the new table has half of the old one's columns, or of those that the models use."""
    used = old.keys & _columns_used(left.forms).keys()
    return _is_own_work(left) and any(2 * len(keys & new.keys) >= len(keys) for keys in (used, old.keys))


def _put_under_the_models(work: Workspace, new: Dataset, in_any_case: bool = False) -> None:
    """They are the models that the user last worked on, so a wrong file in between loses nothing."""
    left = work.history.before_uploads(work.moment())
    old, were_aside = left.files.get("reading"), bool(set_aside(work))
    is_other = old is not None and (old.content, old.reading.sheet) != (new.content, new.reading.sheet)
    if old and old.content != new.content and not (in_any_case or _suits(left, old, new)):
        work.files, work.models = {}, Models()  # the other files were that study's too
    else:
        work.files, work.models = dict(left.files), Models(copy.deepcopy(left.forms), left.current)
        if were_aside and not in_any_case:
            work.told.append("This table suits your earlier models, so they are back.")
    if is_other:
        _take_rows_back(work)
    _put(work, "reading", new)
    work.choices[_SUCCESSORS] = _in_the_places_of(old, new) if old else {}
    work.is_upload = True


def _take_rows_back(work: Workspace) -> None:
    """Row numbers belong to one table."""
    for name, form in work.models.forms.items():
        if rows := form.keys["exclude_rows"]:
            form.keys["exclude_rows"] = ()
            work.told.append(f"{name} no longer leaves out {name_rows(rows)}, which meant rows of the other table.")


def _in_the_places_of(old: Dataset, new: Dataset) -> dict[str, str]:
    before, after = (list(map(str, each.frame.columns)) for each in (old, new))
    changes = difflib.SequenceMatcher(None, before, after, autojunk=False).get_opcodes()
    blocks = [(before[i:j], after[k:m]) for kind, i, j, k, m in changes if kind == "replace" and j - i == m - k]
    return {level_key(was): now for block in blocks for was, now in zip(*block, strict=True)}


def set_aside(work: Workspace) -> bool:
    """Whether the table that was just opened started afresh, where there had been work."""
    return work.models.is_blank and _is_own_work(work.history.before_uploads(work.moment()))


def bring_back_models(work: Workspace) -> None:
    assert work.data is not None
    _put_under_the_models(work, work.data, in_any_case=True)


def absent_columns(work: Workspace) -> list[str]:
    """Those that the models or the cleaning name, and the table lacks. A code may be for the validation file."""
    assert work.data is not None
    latents = (latent for form in work.models.forms.values() for latent in form.latents)
    of_pairs = {level_key(latent["gold"] or "") for latent in latents if latent["knowledge"] == "external"}
    elsewhere = of_pairs & work.validation.keys if work.validation else set()
    return [name for key, name in _columns_used(work.models.forms).items() if key not in work.data.keys | elsewhere]


def unused_columns(work: Workspace) -> list[str]:
    assert work.data is not None
    used = _columns_used(work.models.forms)
    return [name for name in map(str, work.data.frame.columns) if level_key(name) not in used]


def likeliest_successor(work: Workspace, old: str, candidates: list[str]) -> str | None:
    """The column that stands in its place, or else one with a similar name."""
    if (in_place := work.choices.get(_SUCCESSORS, {}).get(level_key(old))) in candidates:
        return str(in_place)
    by_key = {level_key(name): name for name in candidates}
    return next((by_key[each] for each in difflib.get_close_matches(level_key(old), by_key, 1)), None)


def carry_over(work: Workspace, renamed: dict[str, str]) -> None:
    assert work.data is not None
    if len(set(renamed.values())) < len(renamed):
        raise InputError("Two of the old columns cannot both be the same new one. Choose another for one of them.")
    for old, new in renamed.items():
        work.models.rename_column(old, new, set(map(str, work.data.frame.columns)))


def close(work: Workspace, slot: Slot) -> None:
    work.files.pop(slot, None)
    if slot == "reading":
        _take_rows_back(work)
    for form in work.models.forms.values():
        if slot in form.keys:
            form.keys[slot] = ReadOptions().model_dump()


def open_analysis(work: Workspace, content: bytes) -> None:
    """It joins any models that are there. The open files are read again, in the way that it says."""
    analysis = Analysis.from_json(content)
    if work.form.is_blank:
        work.form = Form.of(analysis)
        work.told.append("The analysis is open.")
    else:
        earlier = work.models.current
        work.models.add(Form.of(analysis))
        work.told.append(f"The analysis is open as {work.models.current}. {earlier} is kept beside it.")
    work.models.settle_filters()
    for slot in archive.SLOTS:
        reading, old = getattr(analysis, slot), work.files.get(slot)
        if waiting := work.unread.get(slot):
            try:
                _put(work, slot, _read(work, waiting.name, waiting.content, reading))
            except InputError:
                work.form.keys[slot] = (old.reading if old else reading).model_dump()
        elif old and reading != old.reading:
            _put(work, slot, _read(work, old.name, old.content, reading, old.example))
