"""The project file: a ZIP of project.json and the files as they were uploaded. It is opened as untrusted input."""

import io
import json
import zipfile
import zlib
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, create_model

from betacore import limits
from betacore.advice.choices import Choice, applied
from betacore.analysis import BY_NAME_KEYS, OPEN, OPEN_LATENT_KEYS, ReadOptions, as_analysis
from betacore.errors import InputError
from betacore.latents import DESIGNS
from betacore.project.answers import stated_keys
from betacore.project.form import Form, form_keys
from betacore.project.models import LONGEST_NAME, MOST_MODELS, Models

VERSION, MANIFEST = 2, "project.json"
SavedSlot = Literal["reading", "validation_reading"]
Reserve = Callable[[int], AbstractContextManager[object]]  # holds room for so many bytes
_MEMBERS: dict[SavedSlot, str] = {"reading": "data", "validation_reading": "validation"}
SLOTS = tuple(_MEMBERS)
_FAULTS = (
    ValueError,
    KeyError,
    TypeError,
    AttributeError,
    RuntimeError,
    OSError,
    EOFError,
    zipfile.BadZipFile,
    zlib.error,
)
_DAMAGED = "This project file is damaged or incomplete. Save it again from Betacore, or upload the data file itself."


class File(NamedTuple):
    name: str
    content: bytes
    reading: ReadOptions


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


def _choosable(key: str) -> str:
    if key not in OPEN:
        raise ValueError(key)
    return key


def _left_open() -> Any:
    """Each open key of a latent, with the type and the limits of its own field, or None."""
    fields = {key: field for each in DESIGNS for key, field in each.model_fields.items() if key in OPEN_LATENT_KEYS}
    optional: dict[str, Any] = {key: (field.rebuild_annotation() | None, None) for key, field in fields.items()}
    return create_model("_LeftOpen", __base__=_Strict, **optional)


class _Latent(_left_open()):  # type: ignore[misc]
    """A latent's form, which may be incomplete."""

    name: str
    named: bool
    knowledge: (
        Literal["validation", "external", "replicates", "reference", "berkson", "sensitivity", "nothing"]
        | Literal["error_variance", "error_sd", "reliability", "error_sd_column", "error_cv"]
        | None
    )
    surrogates: tuple[str, ...]
    gold: str | None
    calibration: Literal["joint", "fixed"]
    intercept: float
    slope: float
    error_variance: Annotated[float, Field(ge=0)] | None
    error_sd: Annotated[float, Field(ge=0)] | None
    error_cv: Annotated[float, Field(ge=0)] | None
    reliability: Annotated[float, Field(ge=0, le=1)] | None
    error_sd_column: str | None
    detection_limit: float | str | None
    # Earlier files lack these.
    references: tuple[str, ...] = ()
    error_low: Annotated[float, Field(ge=0)] | None = None
    error_high: Annotated[float, Field(ge=0)] | None = None
    sensitivity: Annotated[float, Field(ge=0, le=1)] | None = None
    specificity: Annotated[float, Field(ge=0, le=1)] | None = None


class _Choice(_Strict):
    key: Annotated[str, AfterValidator(_choosable)]
    latent: str | None
    title: Annotated[str, Field(min_length=1)]
    evidence: str
    keys: dict[str, Any]
    instead: dict[str, str] | None

    def checked(self, form: Form) -> Choice:
        """With its keys as the analysis would hold them. That also refuses any that it does not know."""
        content = applied(form.analysis(), [Choice(**vars(self))]).model_dump(exclude_unset=True, warnings=False)
        analysis = as_analysis(content)
        own = analysis if self.latent is None else analysis.latent[self.latent]
        keys = {key: value if key in BY_NAME_KEYS else getattr(own, key) for key, value in self.keys.items()}
        return Choice(**vars(self) | {"keys": keys})


class _Model(_Strict):
    name: Annotated[str, Field(min_length=1, max_length=LONGEST_NAME)]
    recommended: bool
    keys: dict[str, Any]
    latents: Annotated[list[_Latent], Field(max_length=limits.LATENTS)]
    # Version 1 lacks these.
    subgroup: str | None = None
    earlier_rules: bool = True
    chosen: list[_Choice] | None = None

    def form(self) -> Form:
        stated = {key: value for key, value in stated_keys(self.keys).items() if key != "response" or value}
        keys = form_keys(as_analysis({"response": "", **stated, "bounds": (0, 1), "knots": {}, "latent": {}}))
        keys["response"] = keys["response"] or None
        keys |= _Typed(bounds=stated.get("bounds", (0, 1)), knots=stated.get("knots", {})).model_dump()
        latents = [each.model_dump() for each in self.latents]
        form = Form(keys, latents, self.recommended, self.subgroup, self.earlier_rules and self.recommended)
        if self.chosen is not None:
            form.keep(tuple(each.checked(form) for each in self.chosen))
        return form


class _Typed(_Strict):
    """These are too few or out of order for a while, as a user types them."""

    bounds: tuple[float, float]
    knots: dict[str, tuple[float, ...]]


class _Source(_Strict):
    name: Annotated[str, Field(max_length=255)]
    reading: ReadOptions


class _Manifest(_Strict):
    version: Literal[1, 2]
    files: dict[SavedSlot, _Source]
    models: Annotated[list[_Model], Field(min_length=1, max_length=MOST_MODELS)]
    current: str


def _entry(name: str, form: Form, choices: tuple[Choice, ...] | None) -> dict[str, Any]:
    own = {key: getattr(form, key) for key in ("keys", "latents", "recommended", "subgroup", "earlier_rules")}
    return {"name": name, **own, "chosen": None if choices is None else [each._asdict() for each in choices]}


def check_savable(models: Models) -> None:
    """Refuses models that a project could be saved with, but not opened with again."""
    for name, form in models.forms.items():
        if len(form.latents) > limits.LATENTS:
            raise InputError(f"A model may have {limits.LATENTS} covariates measured with error. Remove one first.")
        _Model.model_validate(_entry(name, form, None)).form()


def write(files: dict[SavedSlot, File], models: Models, chosen: dict[str, tuple[Choice, ...]]) -> bytes:
    """`chosen` has what the data chose for each complete model, so that later rules cannot change its numbers."""
    manifest = {
        "version": VERSION,
        "files": {
            slot: {"name": file.name[:255], "reading": file.reading.model_dump()} for slot, file in files.items()
        },
        "models": [_entry(name, form, chosen.get(name)) for name, form in models.forms.items()],
        "current": models.current,
    }
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(MANIFEST, json.dumps(manifest, indent=1))
        for slot, file in files.items():
            archive.writestr(_MEMBERS[slot], file.content)
    return content.getvalue()


def is_project(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04") and content[30 : 30 + len(MANIFEST)] == MANIFEST.encode()


def read(content: bytes, reserve: Reserve = nullcontext) -> tuple[dict[SavedSlot, File], Models]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        found = json.loads(_member(archive, MANIFEST, limits.ANALYSIS_BYTES, reserve))
        if isinstance(found, dict) and isinstance(version := found.get("version"), int) and version > VERSION:
            raise InputError(
                f"The project has version {version}, but this Betacore reads version {VERSION}. Upgrade it."
            )
        manifest = _Manifest.model_validate(found)
        models = Models({each.name: each.form() for each in manifest.models}, manifest.models[0].name)
        files = {
            slot: File(source.name, _member(archive, _MEMBERS[slot], limits.FILE_BYTES, reserve), source.reading)
            for slot, source in manifest.files.items()
        }
    except InputError:
        raise
    except _FAULTS:
        raise InputError(_DAMAGED) from None
    models.choose(manifest.current)
    models.settle_filters()
    return files, models


def _member(archive: zipfile.ZipFile, name: str, most: int, reserve: Reserve) -> bytes:
    """Its stated size may lie, so no more than that is ever unpacked."""
    if (about := archive.getinfo(name)).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(_DAMAGED)
    if about.file_size > most:
        raise InputError(f"A part of this project unpacks to more than {most >> 20} MB, which is Betacore's limit.")
    with reserve(2 * about.file_size), archive.open(name) as member:
        return member.read(about.file_size + 1)
