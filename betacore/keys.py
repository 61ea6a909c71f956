"""What the rest of the product knows of a key of the analysis. Each fact is an annotation of the key's own field."""

from dataclasses import dataclass
from enum import Enum, auto

from pydantic import BaseModel


class Role(Enum):
    CLEANING = auto()  # it makes the table that any model sees
    STUDY = auto()  # it describes the study, so a new model starts with it
    DISPLAY = auto()  # it changes only how results are shown
    COLUMN = auto()  # its value names a column


@dataclass(frozen=True)
class Open:
    """`recommend` may choose it. So leaving it out differs from stating its default."""

    title: str  # follows "You have settled"
    instead: str  # follows "Overruling gives"
    subject: str = "the form of the measurement model"  # follows a manuscript's "We chose". {} is the name
    by_name: bool = False  # each name in it is stated, and any other is open


def keys_with(role: Role, model: type[BaseModel]) -> tuple[str, ...]:
    return tuple(key for key, field in model.model_fields.items() if role in field.metadata)


def open_keys(*models: type[BaseModel]) -> dict[str, Open]:
    fields = (item for model in models for item in model.model_fields.items())
    return {key: fact for key, field in fields for fact in field.metadata if isinstance(fact, Open)}
