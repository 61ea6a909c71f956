"""Numbers as a reader expects them."""

import math

NOT_AVAILABLE = "–"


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


def format_p(p: float) -> str:
    return NOT_AVAILABLE if math.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def p_clause(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def format_interval(lower: float, upper: float, digits: int = 3) -> str:
    if math.isnan(lower) and math.isnan(upper):
        return NOT_AVAILABLE
    return f"{format_number(lower, digits)} to {format_number(upper, digits)}"


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def decimals_for(size: float, digits: int = 2) -> int:
    """How many decimals show a spread of this size to so many digits."""
    return max(digits - 1 - math.floor(math.log10(size)), 0) if 0 < size < math.inf else digits


def format_estimate(value: float, lower: float, upper: float) -> str:
    """With its interval, all to the decimals that the interval's width can support."""
    digits = decimals_for((upper - lower) / 2)
    return f"{value:.{digits}f} ({lower:.{digits}f} to {upper:.{digits}f})"
