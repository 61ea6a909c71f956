"""The model as equations, and as a sentence."""

from collections.abc import Iterator, Mapping, Sequence

from betacore.analysis import LinkName, PrecisionLinkName
from betacore.data.sample.sample import Sample
from betacore.data.sample.terms import Product
from betacore.estimators import ESTIMATORS
from betacore.latents import Stated
from betacore.model.design import Terms
from betacore.model.readings import Readings
from betacore.report.reader import Reader
from betacore.text import listing, when

_MEAN_SCALE: dict[LinkName, str] = {
    "logit": "log(μ / (1 − μ))",
    "probit": "Φ⁻¹(μ)",
    "cloglog": "log(−log(1 − μ))",
    "loglog": "−log(−log μ)",
    "cauchit": "tan(π(μ − ½))",
}
_PRECISION_SCALE: dict[PrecisionLinkName, str] = {"log": "log φ", "sqrt": "√φ", "identity": "φ"}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def _predictor(terms: Terms, words: Mapping[str, str], free: str, latent: str = "") -> str:
    parts: list[str] = []
    numbers = {False: 0, True: 1}
    for name, number in zip(terms.names, terms.latent, strict=True):
        symbol = (latent if number else free) + str(numbers[bool(number)]).translate(_SUBSCRIPTS)
        numbers[bool(number)] += 1
        parts.append(f"{symbol}·{words[name]}" if parts else symbol)
    return " + ".join(parts)


def equations(sample: Sample, reader: Reader) -> list[tuple[str, str]]:
    """(what it describes, the equation), in the paper's symbols."""
    analysis, design = sample.analysis, sample.design
    lower, upper = analysis.bounds
    mean = _predictor(design.mean, reader.terms(sample, "mean"), "α", "β")
    precision = _predictor(design.precision, reader.terms(sample, "precision"), "γ", "λ")
    response = f"({reader[analysis.response]} − {lower:g})" if lower else reader[analysis.response]
    response += "" if upper - lower == 1 else f" / {upper - lower:g}"
    time = when(analysis.random_slope, f" + u₁·{reader[analysis.random_slope]}")
    effects = when(design.random, f" + u{time}{when(analysis.nested_in, ' + v')}")
    lines = [("Mean", f"{_MEAN_SCALE[analysis.link]} = {mean}{effects}")]
    normal = "(u, u₁) ~ Normal(0, Σ)" if time else "u ~ Normal(0, s²)"
    lines += [("Groups" if time else "Intercept", f"{normal}, one for each {reader[analysis.random]}")] * bool(
        design.random
    )
    lines += [("Wider groups", f"v ~ Normal(0, sᵥ²), one for each {reader[analysis.nested_in]}")] * bool(
        analysis.nested_in
    )
    if design.family.is_discrete:
        lines.insert(0, ("Response", _count_equation(sample, reader)))
    elif not design.family.has_distribution:
        lines.insert(0, ("Response", f"{response} has the mean μ, and any distribution"))
    else:
        between = when(design.cutpoints, ", between its limits")
        lines.insert(0, ("Response", f"{response} ~ Beta(mean μ, precision φ){between}"))
    if design.family.has_precision:
        lines += [("Precision", f"{_PRECISION_SCALE[analysis.precision_link]} = {precision}")]
    chances = {"lower": (lower, "lower − logit μ"), "upper": (upper, "logit μ − upper")}
    lines += [
        ("Limit", "logit P({} = {:g}) = {}".format(reader[analysis.response], *chances[name]))
        for name in design.cutpoints
    ]
    return lines + list(_measurement_equations(sample, reader) if ESTIMATORS[analysis.estimator].corrects else ())


def _count_equation(sample: Sample, reader: Reader) -> str:
    analysis = sample.analysis
    if analysis.total is None:
        return f"{reader[analysis.response]} is {analysis.bounds[1]:g} with the probability μ"
    own = "Beta-binomial(mean share μ, precision φ)" if sample.design.family.has_precision else "Binomial(mean share μ)"
    return f"{reader.counted} ~ {own}"


def _measurement_equations(sample: Sample, reader: Reader) -> Iterator[tuple[str, str]]:
    design = sample.design
    centre = _predictor(design.given, reader.terms(sample, "given"), "b")
    for each in design.readings:
        apart = when(each.spec.by, f", apart in each level of {reader[each.spec.by]}")
        apart += when(each.spec.per, f", with one true value for each {reader[each.spec.per]}")
        yield from (
            (about, equation + apart)
            for about, equation in _equations_of(each, centre, reader.bias_terms(sample, each), reader)
        )
    if correlated := [each.name for each in design.readings if each.correlated]:
        yield "Errors", f"those of {reader.listing(correlated)} in one position are correlated"


def _equations_of(
    readings: Readings, centre: str, bias_terms: Sequence[str], reader: Reader
) -> Iterator[tuple[str, str]]:
    spec = readings.spec
    log = when(readings.logged, "log ")
    true = log + reader[readings.name]
    error = f"{when(readings.unbiased, ' − σ²ₑ/2')} + e,  e ~ Normal(0, σ²ₑ)"
    if spec.is_binary:
        recorded = f"P({reader[spec.surrogates[0]]} is right) = the sensitivity if {true} is {readings.labels[1]}"
        yield "Measurement", f"{recorded}, and otherwise the specificity"
        yield "True value", f"logit P({true} is {readings.labels[1]}) = {centre}"
        return
    if not readings.is_gaussian:
        yield "True value", f"{true} = {log}{reader[spec.surrogates[0]]}{error}"
        return
    line = f"τ₀ + τ₁·{true}" if spec.estimates_line else true
    if isinstance(spec, Stated) and spec.line != (0, 1):
        line = f"{spec.line[0]:g} + {spec.line[1]:g}·{true}"
    line += when(spec.has_shifts, " + its column's shift (0 for the first)")
    line += "".join(f" + c{str(at).translate(_SUBSCRIPTS)}·{name}" for at, name in enumerate(bias_terms, 1))
    yield (
        "Measurement",
        when(len(spec.surrogates) > 1, "each of ")
        + ", ".join(log + reader[name] for name in spec.surrogates)
        + f" = {line}{error}",
    )
    if spec.reference_columns:
        left = ", ".join(log + reader[name] for name in spec.reference_columns)
        yield "Reference", f"each of {left} = {true}{when(readings.logged, ' − σ²ᵣ/2')} + r,  r ~ Normal(0, σ²ᵣ)"
    mixture = f"{true} = {centre} + a mixture of {spec.components} normals"
    yield "True value", mixture if spec.components > 1 else f"{true} ~ Normal({centre}, σ²ₓ)"


def model_sentence(sample: Sample, reader: Reader) -> str:
    def terms(products: Sequence[Product]) -> str:
        kinds = {"linear": "{}", "log": "log {}", "spline": "{} (as a curve)", "levels": "{}"}
        return listing((" × ".join(kinds[v.shape.kind].format(reader[v.name]) for v in each) for each in products), 20)

    mean, precision, estimator = terms(sample.formula.mean), terms(sample.formula.precision), sample.analysis.estimator
    text = (
        f"The average of {reader[sample.analysis.response]} "
        f"{f'depends on {mean}' if mean else 'is the same in every row'}"
    )
    text += (
        f", and its scatter on {precision}."
        if precision and mean
        else f", and its scatter depends on {precision}."
        if precision
        else "."
    )
    analysis = sample.analysis
    slope = when(analysis.random_slope, f" and a slope of {reader[analysis.random_slope]}")
    wider = when(analysis.nested_in, f", and each {reader[analysis.nested_in]} an intercept too")
    text += when(analysis.random, f" Each {reader[analysis.random]} has an intercept{slope} of its own{wider}.")
    for each in sample.design.readings if estimator != "gold" else ():
        corrected = ESTIMATORS[estimator].stand_in != "recorded" and each.spec.has_error
        text += (
            f" The error in {reader.listing(each.spec.surrogates)} is {'corrected for' if corrected else 'ignored'}."
        )
    return text
