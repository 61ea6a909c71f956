"""What the rest of the product knows of a key of the analysis. Each fact is an annotation of the key's own field."""

from dataclasses import dataclass
from enum import Enum, auto

from pydantic import BaseModel


class Role(Enum):
    CLEANING = auto()  # it makes the table that any model sees
    STUDY = auto()  # it describes the study, so a new model starts with it
    DISPLAY = auto()  # it changes only how results are shown
    # Where it has names, which must follow if one changes:
    COLUMN = auto()  # its value names a column, or several
    TERMS = auto()  # its value lists columns or latents, and interactions of them
    BY_COLUMN = auto()  # it has an entry for each of some columns
    BY_NAME = auto()  # and for each of some columns or latents
    FORMULA = auto()  # its value is a formula, or each of its entries is


@dataclass(frozen=True)
class Open:
    """`recommend` may choose it. So leaving it out differs from stating its default."""

    title: str  # follows "Reopen". {} is the name
    instead: str  # follows "Overruling gives"
    subject: str = "the form of the measurement model"  # follows a manuscript's "We chose". {} is the name


def keys_with(role: Role, *models: type[BaseModel]) -> tuple[str, ...]:
    fields = (item for model in models for item in model.model_fields.items())
    return tuple(dict.fromkeys(key for key, field in fields if role in field.metadata))


def open_keys(*models: type[BaseModel]) -> dict[str, Open]:
    fields = (item for model in models for item in model.model_fields.items())
    return {key: fact for key, field in fields for fact in field.metadata if isinstance(fact, Open)}
