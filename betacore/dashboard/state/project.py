"""The project file: a ZIP of project.json and the files as they were uploaded. It is opened as untrusted input."""

import io
import json
import zipfile
import zlib
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from betacore import limits
from betacore.analysis import ReadOptions, as_analysis
from betacore.dashboard.state.form import Form, form_keys
from betacore.dashboard.state.models import LONGEST_NAME, MOST_MODELS, Models
from betacore.designs import MOST_COMPONENTS, Term
from betacore.errors import InputError

VERSION, MANIFEST = 1, "project.json"
SavedSlot = Literal["reading", "validation_reading"]
_MEMBERS: dict[SavedSlot, str] = {"reading": "data", "validation_reading": "validation"}
_DAMAGED = "This project file is damaged or incomplete. Save it again from Betacore, or upload the data file itself."


class File(NamedTuple):
    name: str
    content: bytes
    reading: ReadOptions


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _Latent(_Strict):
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
    error: Literal["additive", "multiplicative", "misclassification"] | None
    components: Annotated[int, Field(ge=1, le=MOST_COMPONENTS)] | None
    censored: bool | None
    detection_limit: float | str | None
    # Earlier files lack these.
    references: tuple[str, ...] = ()
    shifts: bool | None = None
    bias_given: tuple[Term, ...] | None = None
    by: str | None = None
    per: str | None = None
    error_low: Annotated[float, Field(ge=0)] | None = None
    error_high: Annotated[float, Field(ge=0)] | None = None
    sensitivity: Annotated[float, Field(ge=0, le=1)] | None = None
    specificity: Annotated[float, Field(ge=0, le=1)] | None = None


class _Model(_Strict):
    name: Annotated[str, Field(min_length=1, max_length=LONGEST_NAME)]
    recommended: bool
    keys: dict[str, Any]
    latents: Annotated[list[_Latent], Field(max_length=limits.LATENTS)]

    def form(self) -> Form:
        stated = {key: value for key, value in self.keys.items() if value is not None}
        keys = form_keys(as_analysis({"response": "", **stated, "bounds": (0, 1), "latent": {}}))
        keys |= {"response": keys["response"] or None, "bounds": _Bounds(bounds=stated.get("bounds", (0, 1))).bounds}
        return Form(keys, [each.model_dump() for each in self.latents], self.recommended)


class _Bounds(_Strict):
    bounds: tuple[float, float]  # they are out of order for a while when a user types them


class _Source(_Strict):
    name: Annotated[str, Field(max_length=255)]
    reading: ReadOptions


class _Manifest(_Strict):
    version: Literal[1]
    files: dict[SavedSlot, _Source]
    models: Annotated[list[_Model], Field(min_length=1, max_length=MOST_MODELS)]
    current: str


def write(files: dict[SavedSlot, File], models: Models) -> bytes:
    manifest = {
        "version": VERSION,
        "files": {
            slot: {"name": file.name[:255], "reading": file.reading.model_dump()} for slot, file in files.items()
        },
        "models": [{"name": name} | vars(form) for name, form in models.forms.items()],
        "current": models.current,
    }
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(MANIFEST, json.dumps(manifest, indent=1))
        for slot, file in files.items():
            archive.writestr(_MEMBERS[slot], file.content)
    return content.getvalue()


def is_project(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04") and content[30 : 30 + len(MANIFEST)] == MANIFEST.encode()


def read(content: bytes) -> tuple[dict[SavedSlot, File], Models]:
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        found = json.loads(_member(archive, MANIFEST, limits.ANALYSIS_BYTES))
        if isinstance(found, dict) and isinstance(version := found.get("version"), int) and version > VERSION:
            raise InputError(
                f"The project has version {version}, but this Betacore reads version {VERSION}. Upgrade it."
            )
        manifest = _Manifest.model_validate(found)
        models = Models({each.name: each.form() for each in manifest.models}, manifest.models[0].name)
        files = {
            slot: File(source.name, _member(archive, _MEMBERS[slot], limits.FILE_BYTES), source.reading)
            for slot, source in manifest.files.items()
        }
    except InputError:
        raise
    except (ValidationError, ValueError, KeyError, RuntimeError, OSError, EOFError, zipfile.BadZipFile, zlib.error):
        raise InputError(_DAMAGED) from None
    models.choose(manifest.current)
    return files, models


def _member(archive: zipfile.ZipFile, name: str, most: int) -> bytes:
    """Its stated size may lie, so no more than the limit is ever unpacked."""
    if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(_DAMAGED)
    with archive.open(name) as member:
        if len(content := member.read(most + 1)) > most:
            raise InputError(f"A part of this project unpacks to more than {most >> 20} MB, which is Betacore's limit.")
    return content
