"""The model as equations, and the calibration of each surrogate."""

from collections.abc import Iterator

import numpy as np

from betacore.analysis import Known, LinkName, PrecisionLinkName, Replicates, Validation
from betacore.data.sample import Sample
from betacore.estimators import ESTIMATORS
from betacore.model.design import Design, Readings, Terms
from betacore.report.chart import ACCENT, Chart, Line, Panel, Points, worth_drawing

_MEAN_SCALE: dict[LinkName, str] = {
    "logit": "log(μ / (1 − μ))",
    "probit": "Φ⁻¹(μ)",
    "cloglog": "log(−log(1 − μ))",
    "loglog": "−log(−log μ)",
    "cauchit": "tan(π(μ − ½))",
}
_PRECISION_SCALE: dict[PrecisionLinkName, str] = {"log": "log φ", "sqrt": "√φ", "identity": "φ"}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def _predictor(terms: Terms, free: str, latent: str = "") -> str:
    parts: list[str] = []
    numbers = {False: 0, True: 1}
    for name, number in zip(terms.names, terms.latent, strict=True):
        symbol = (latent if number else free) + str(numbers[bool(number)]).translate(_SUBSCRIPTS)
        numbers[bool(number)] += 1
        parts.append(f"{symbol}·{name}" if parts else symbol)
    return " + ".join(parts)


def equations(sample: Sample) -> list[tuple[str, str]]:
    """(what it describes, the equation), in the paper's symbols."""
    analysis, design = sample.analysis, sample.design
    lower, upper = analysis.bounds
    response = f"({analysis.response} − {lower:g})" if lower else analysis.response
    response += "" if upper - lower == 1 else f" / {upper - lower:g}"
    lines = [("Mean", f"{_MEAN_SCALE[design.link]} = {_predictor(design.mean, 'α', 'β')}")]
    if not design.precision.names:
        lines.insert(0, ("Response", f"{response} has the mean μ, and any distribution"))
    else:
        between = ", between its limits" * bool(design.cutpoints)
        lines.insert(0, ("Response", f"{response} ~ Beta(mean μ, precision φ){between}"))
        lines += [
            ("Precision", f"{_PRECISION_SCALE[design.precision_link]} = {_predictor(design.precision, 'γ', 'λ')}")
        ]
    chances = {"lower": (lower, "lower − logit μ"), "upper": (upper, "logit μ − upper")}
    lines += [
        ("Limit", "logit P({} = {:g}) = {}".format(analysis.response, *chances[name])) for name in design.cutpoints
    ]
    return lines + list(_measurement_equations(design) if ESTIMATORS[analysis.estimator].corrects else ())


def _measurement_equations(design: Design) -> Iterator[tuple[str, str]]:
    for each in design.readings:
        spec, line = each.spec, f"τ₀ + τ₁·{each.name}"
        if isinstance(spec, Known) and (spec.intercept, spec.slope) != (0, 1):
            line = f"{spec.intercept:g} + {spec.slope:g}·{each.name}"
        elif not isinstance(spec, Validation):
            line = each.name
        left = ("each of " if isinstance(spec, Replicates) else "") + ", ".join(spec.surrogates)
        yield "Measurement", f"{left} = {line} + e,  e ~ Normal(0, σ²ₑ)"
        yield "True value", f"{each.name} ~ Normal({_predictor(design.given, 'b')}, σ²ₓ)"


def calibration_plot(sample: Sample, readings: Readings) -> Chart | None:
    """The surrogate against the true value, where both were seen."""
    spec, (w, x) = readings.spec, readings.pairs
    if not isinstance(spec, Validation) or len(x) < 2 or not np.ptp(x):
        return None
    drawn, names = worth_drawing(x, w), None
    if readings.gold is not None:
        names = sample.row_names(sample.rows[readings.paired][drawn])
    ends, slope = np.array([x.min(), x.max()]), np.cov(x, w)[0, 1] / x.var(ddof=1)
    layers = Points(x[drawn], w[drawn], names=names), Line(ends, w.mean() + slope * (ends - x.mean()), ACCENT)
    panel = Panel(layers, f"True {readings.name} ({spec.gold})", spec.surrogate)
    caption = f"The {len(x):,} validation pairs and their least-squares line. They should scatter evenly about it."
    number = [each.name for each in sample.design.readings].index(readings.name) + 1
    return Chart(f"calibration-{number}", f"{spec.surrogate} against true {readings.name}", [panel], caption)
