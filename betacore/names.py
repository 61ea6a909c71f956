"""What a column's name says: its unit, and the quantity that several numbered columns are readings of."""

import re
from collections.abc import Sequence

_UNIT = (
    r"(?:[kcmdnpfuµμ]?(?:g|l|m|mol|s|eq|iu|u|j|pa|gy|sv|hz|v)|kcal|mm ?hg|cm ?h2o|bpm|lbs?|oz|ppm|ppb|°[cf]|%|"
    r"y|yrs?|years?|months?|weeks?|wk|days?|d|hours?|h|hrs?|minutes?|min|seconds?|sec|points?|cells|beats|steps|units?)"
    r"\^?[23²³]?"
)
_BRACKETED = re.compile(rf"(?i)(.*\S)\s*[(\[]\s*({_UNIT}(?:\s*/\s*(?:[\d.]+ ?)?{_UNIT})*)\s*[)\]]\s*")
_NUMBERING = re.compile(
    r"(?i)(?<![a-z])(?:first|second|third|fourth|1st|2nd|3rd|4th|repeat|again)(?![a-z])"
    r"|(?:(?<![a-z])(?:day|week|visit|rep|reading|run))?[\s_.#-]*\d+[)\]]?$"
)
_LETTERED = re.compile(r"(?i)(.+)[\s_.-]+(?:[a-z]|left|right|am|pm)")
_SINGULAR = re.compile(r"(?i)(year|month|week|day|hour|minute|second|(?:percentage )?point|unit|step)s")


def split_unit(name: str) -> tuple[str, str]:
    """("Age", "years") from "Age (years)". Brackets that hold anything but a unit are part of the name."""
    found = _BRACKETED.fullmatch(name) if len(name) < 200 else None
    return (found[1], found[2]) if found else (name, "")


def one_of(unit: str) -> str:
    return found[1] if (found := _SINGULAR.fullmatch(unit)) else unit


def shared_name(columns: Sequence[str]) -> str:
    """ "CRP (mg/L)" from "CRP 1 (mg/L)" and "CRP 2 (mg/L)". It is empty if only their numbering names them."""
    if len(columns) == 1:
        return columns[0]
    name, unit = split_unit(columns[0])
    if lettered := _LETTERED.fullmatch(name):
        others = (_LETTERED.fullmatch(split_unit(each)[0]) for each in columns)
        name = lettered[1] if all(each and each[1] == lettered[1] for each in others) else name
    if not (name[-1:].isdigit() and all(re.match(rf"{re.escape(name)}(?!\d)", each) for each in columns)):
        name = _NUMBERING.sub("", name)  # a number that all have, as in IL6 and IL6_2, is no numbering
    stem = " ".join(name.replace("()", "").split()).strip(" _.-,([")
    return f"{stem} ({unit})" if stem and unit else stem
