"""Numbers as a reader expects them."""

import math
import re

import numpy as np

from betacore.text import NOT_AVAILABLE

MOST_DECIMALS, MOST_MORE_DECIMALS = 7, 3
_EXPONENT = re.compile(r"(?<=\d)e([-+]\d+)")
_NEGATIVE_ZERO = re.compile(r"-(?=0(?:\.0*)?(?![\d.]))")
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def format_number(value: float, digits: int = 4) -> str:
    """To so many significant digits, with an exponent only at extreme sizes."""
    if not math.isfinite(value):
        return NOT_AVAILABLE if math.isnan(value) else f"{'-' if value < 0 else ''}∞"
    if value == 0:
        return "0"
    magnitude = int(f"{value:.{digits - 1}e}".split("e")[1])
    if -6 < magnitude < 7:
        return f"{value:.{max(digits - 1 - magnitude, 0)}f}"
    return f"{value:.{digits - 1}e}"


def format_interval(lower: float, upper: float, digits: int = 3) -> str:
    if math.isnan(lower) and math.isnan(upper):
        return NOT_AVAILABLE
    return f"{format_number(lower, digits)} to {format_number(upper, digits)}"


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def decimals_for(size: float, digits: int = 2) -> int:
    """How many decimals show a spread of this size to so many digits."""
    return max(digits - 1 - math.floor(math.log10(size)), 0) if 0 < size < math.inf else digits


def significant(value: float, digits: int) -> str:
    """Without trailing zeros or an exponent, as a knot or a cut is written."""
    return f"{round(value, decimals_for(abs(value), digits)) + 0.0:.12g}"


def as_stated(value: float) -> str:
    """A step, a limit or another figure that the user gave: to six digits, and written out in a sentence."""
    digits = np.format_float_positional(value, 6, fractional=False, trim="-")
    return f"{int(digits):,}" if abs(value) >= 1e5 and digits.lstrip("-").isdigit() else digits


def decimals_to_read(value: float, lower: float, upper: float, null: float = 0.0) -> int:
    """Just enough to tell an estimate and its limits apart, and each limit from the `null`. At least two digits."""
    finite = [abs(each) for each in (value, lower, upper) if math.isfinite(each)]
    usual = max(decimals_for((upper - lower) / 6, 1), decimals_for(max(finite, default=0.0)))
    gaps = [abs(each - null) for each in (lower, upper) if math.isfinite(each) and each != null]
    more = (digits for digits in range(usual, usual + MOST_MORE_DECIMALS) if all(round(each, digits) for each in gaps))
    return next(more, usual + MOST_MORE_DECIMALS)


def to_shared_decimals(value: float, lower: float, upper: float, decimals: int | None = None) -> tuple[str, str, str]:
    digits = decimals_to_read(value, lower, upper) if decimals is None else decimals

    def text(number: float) -> str:
        if not math.isfinite(number) or digits > MOST_DECIMALS:
            return format_number(number, 3)
        return f"{round(number, digits) + 0.0:.{digits}f}"  # adding zero makes −0.0 plain

    return text(value), text(lower), text(upper)


def format_estimate(value: float, lower: float, upper: float, decimals: int | None = None) -> str:
    return "{} ({} to {})".format(*to_shared_decimals(value, lower, upper, decimals))


def typeset(text: str) -> str:
    """Numbers with a true minus sign, and with powers of ten in place of a computer's exponent."""

    def power(found: re.Match[str]) -> str:
        return f" × 10{str(int(found[1])).translate(_RAISED)}"

    return _NEGATIVE_ZERO.sub("", _EXPONENT.sub(power, text)).replace("-", "−")
