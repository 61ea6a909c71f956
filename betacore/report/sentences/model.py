"""The model as equations, and as a sentence."""

from collections.abc import Iterator, Sequence

from betacore.analysis import LinkName, PrecisionLinkName
from betacore.data.sample.sample import Sample
from betacore.data.sample.terms import Product
from betacore.errors import listing
from betacore.estimators import ESTIMATORS
from betacore.latents import Stated
from betacore.model.design import Design, Terms
from betacore.model.readings import Readings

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
    lines = [
        ("Mean", f"{_MEAN_SCALE[analysis.link]} = {_predictor(design.mean, 'α', 'β')}{' + u' * bool(design.random)}")
    ]
    lines += [("Intercept", f"u ~ Normal(0, s²), one for each {analysis.random}")] * bool(design.random)
    if not design.family.has_distribution:
        lines.insert(0, ("Response", f"{response} has the mean μ, and any distribution"))
    else:
        between = ", between its limits" * bool(design.cutpoints)
        lines.insert(0, ("Response", f"{response} ~ Beta(mean μ, precision φ){between}"))
        lines += [
            ("Precision", f"{_PRECISION_SCALE[analysis.precision_link]} = {_predictor(design.precision, 'γ', 'λ')}")
        ]
    chances = {"lower": (lower, "lower − logit μ"), "upper": (upper, "logit μ − upper")}
    lines += [
        ("Limit", "logit P({} = {:g}) = {}".format(analysis.response, *chances[name])) for name in design.cutpoints
    ]
    return lines + list(_measurement_equations(design) if ESTIMATORS[analysis.estimator].corrects else ())


def _measurement_equations(design: Design) -> Iterator[tuple[str, str]]:
    for each in design.readings:
        apart = f", apart in each level of {each.spec.by}" * bool(each.spec.by)
        apart += f", with one true value for each {each.spec.per}" * bool(each.spec.per)
        yield from ((about, equation + apart) for about, equation in _equations_of(each, _predictor(design.given, "b")))
    if correlated := [each.name for each in design.readings if each.correlated]:
        yield "Errors", f"those of {listing(correlated)} in one position are correlated"


def _equations_of(readings: Readings, centre: str) -> Iterator[tuple[str, str]]:
    spec = readings.spec
    log = "log " * readings.logged
    true = log + readings.name
    error = f"{' − σ²ₑ/2' * readings.unbiased} + e,  e ~ Normal(0, σ²ₑ)"
    if spec.is_binary:
        recorded = f"P({spec.surrogates[0]} is right) = the sensitivity if {true} is {readings.labels[1]}"
        yield "Measurement", f"{recorded}, and otherwise the specificity"
        yield "True value", f"logit P({true} is {readings.labels[1]}) = {centre}"
        return
    if not readings.is_gaussian:
        yield "True value", f"{true} = {log}{spec.surrogates[0]}{error}"
        return
    line = f"τ₀ + τ₁·{true}" if spec.estimates_line else true
    if isinstance(spec, Stated) and spec.line != (0, 1):
        line = f"{spec.line[0]:g} + {spec.line[1]:g}·{true}"
    line += " + its column's shift (0 for the first)" * spec.has_shifts
    line += "".join(f" + c{str(at).translate(_SUBSCRIPTS)}·{name}" for at, name in enumerate(readings.bias_names, 1))
    yield (
        "Measurement",
        "each of " * (len(spec.surrogates) > 1)
        + ", ".join(log + name for name in spec.surrogates)
        + f" = {line}{error}",
    )
    if spec.reference_columns:
        left = ", ".join(log + name for name in spec.reference_columns)
        yield "Reference", f"each of {left} = {true}{' − σ²ᵣ/2' * readings.logged} + r,  r ~ Normal(0, σ²ᵣ)"
    mixture = f"{true} = {centre} + a mixture of {spec.components} normals"
    yield "True value", mixture if spec.components > 1 else f"{true} ~ Normal({centre}, σ²ₓ)"


def model_sentence(sample: Sample) -> str:
    def terms(products: Sequence[Product]) -> str:
        kinds = {"linear": "{}", "log": "log {}", "spline": "{} (as a curve)", "levels": "{}"}
        return listing((" × ".join(kinds[v.shape.kind].format(v.name) for v in each) for each in products), 20)

    mean, precision, estimator = terms(sample.formula.mean), terms(sample.formula.precision), sample.analysis.estimator
    text = f"The average of {sample.analysis.response} {f'depends on {mean}' if mean else 'is the same in every row'}"
    text += (
        f", and its scatter on {precision}."
        if precision and mean
        else f", and its scatter depends on {precision}."
        if precision
        else "."
    )
    text += f" Each {sample.analysis.random} has an intercept of its own." * bool(sample.design.random)
    for each in sample.design.readings if estimator != "gold" else ():
        corrected = ESTIMATORS[estimator].stand_in != "recorded" and each.spec.has_error
        text += f" The error in {listing(each.spec.surrogates)} is {'corrected for' if corrected else 'ignored'}."
    return text
