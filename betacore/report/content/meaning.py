"""What was found, as sentences, a table and curves. The wording is of association, never of cause."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from betacore.effects.curve import observed_values
from betacore.effects.meaning import Meaning
from betacore.errors import listing
from betacore.inference.hypotheses import DEPARTS, MATTERS, joint_questions, wald_test
from betacore.inference.result import FitResult
from betacore.report.chart import ACCENT, MAIN, QUIET, Band, Chart, Layer, Line, Panel, Points, worth_drawing
from betacore.report.numbers import NOT_AVAILABLE, format_interval, format_number, format_p, p_clause, percent
from betacore.report.table import Table

Units = Mapping[str, str]
MOST_SENTENCES = 3
CAVEATS = {
    "few_pairs": "the validation sample is small",
    "calibration_fixed": "the uncertainty of the calibration is left out",
    "low_reliability": "the reliability is low",
    "repeated_ids": "some people appear in several rows, which were taken to be independent",
    "shared_measurements": "groups of rows seem to share one measurement",
    "many_at_limits": "many responses are at a limit",
    "few_repeats": "there are few repeat readings",
    "few_clusters": "there are few clusters",
    "few_rows": "there are few rows for a model of this size",
    "weak_precision": "the precision is weakly identified",
    "no_error_assumed": "no measurement error was allowed for",
}


def with_unit(name: str, units: Units) -> str:
    return f"{name} ({units[name]})" if units.get(name) else name


def _step(row: Any, units: Units) -> str:
    return f"{row.step:g} {units.get(row.term) or ('unit' if row.step == 1 else 'units')}"


def comparison(row: Any, units: Units) -> str:
    """For a table."""
    if row.comparison in ("step", "doubling"):
        return f"per {_step(row, units) if row.comparison == 'step' else 'doubling'}"
    return f"{row.level} vs {row.reference}{_unit(row, units)}"


def _unit(row: Any, units: Units) -> str:
    return f" {units[row.term]}" if row.comparison == "values" and units.get(row.term) else ""


def in_words(fitted: FitResult, units: Units) -> tuple[float, str]:
    """The factor and the unit in which a change of the response reads best."""
    if fitted.analysis.bounds in ((0, 1), (0, 100)):
        return 100 / fitted.analysis.bounds[1], " percentage points"
    return 1.0, f" {units.get(fitted.analysis.response) or 'units'}"


def findings(meaning: Meaning, units: Units) -> list[str]:
    """The covariates measured with error first, then the clearest of the others, then the caveats."""
    fitted, effects = meaning.fitted, meaning.effects
    latents = [each.name for each in fitted.design.readings]
    is_latent = effects["term"].isin(latents) | effects["term"].isin([v.name for v in meaning.curves if v.latent])
    others = effects[~is_latent & ((effects["lower"] > 0) | (effects["upper"] < 0) | (not is_latent.any()))]
    clearest = others.nsmallest(MOST_SENTENCES, "p")
    # One of a curve's contrasts would misdescribe it without the other.
    curved = effects[~is_latent & (effects["comparison"] == "values") & effects["term"].isin(clearest["term"])]
    chosen = pd.concat([effects[is_latent], clearest[clearest["comparison"] != "values"], curved])
    sentences = []
    for term, rows in chosen.groupby("term", sort=False):
        own = [
            " ".join([_association(fitted, row, units), *_correction(meaning, row, units)]) for row in rows.itertuples()
        ]
        sentences += [" ".join([*own, *_curve_tests(fitted, term)])] if rows["comparison"].iloc[0] == "values" else own
    if effects.empty:
        sentences.append(f"The model has no covariates for the mean of {fitted.analysis.response}.")
    return [*sentences, *_scatter(fitted), " ".join(_caveats(fitted))]


def _curve_tests(fitted: FitResult, term: str) -> Iterator[str]:
    tests = dict(joint_questions(fitted))
    whole, bent = (wald_test(fitted, tests[each.format(term, "mean")]).get("wald_p") for each in (MATTERS, DEPARTS))
    if isinstance(whole, float) and isinstance(bent, float):
        verdict = "departs" if bent < 1 - fitted.analysis.level else "does not clearly depart"
        yield (
            f"The curve as a whole has {p_clause(whole)}, and it {verdict} from a straight line on the "
            f"{fitted.analysis.link} scale ({p_clause(bent)})."
        )


def _size(difference: float, unit: str = "") -> str:
    return f"{format_number(abs(difference), 2)}{unit} {'higher' if difference > 0 else 'lower'}"


def _association(fitted: FitResult, row: Any, units: Units) -> str:
    (factor, unit), level = in_words(fitted, units), percent(fitted.analysis.level)
    measured = any(row.term == each.name for each in fitted.design.readings)
    kind = ("recorded " if fitted.estimator.stand_in == "recorded" else "true ") if measured else ""
    name = f"{'' if row.term.startswith(kind) else kind}{row.term}"
    if row.comparison == "step":
        subject = f"For each {_step(row, units)} more of {name}"
    elif row.comparison == "doubling":
        subject = f"For each doubling of {name}"
    else:
        subject = f"Where {name} is {row.level} rather than {row.reference}{_unit(row, units)}"
    size, (lower, upper) = _size(factor * row.effect, unit), (factor * row.lower, factor * row.upper)
    if lower * upper > 0:
        interval = format_interval(min(abs(lower), abs(upper)), max(abs(lower), abs(upper)), 2)
    else:
        interval = f"{_size(lower)} to {_size(upper)}"
    sentence = f"{subject}, {fitted.analysis.response} is on average {size} ({level} CI {interval}; {p_clause(row.p)})."
    none = "difference between these two values" if row.comparison == "values" else "association"
    return sentence + (f" The data are also compatible with no {none}." if row.lower <= 0 <= row.upper else "")


def _correction(meaning: Meaning, row: Any, units: Units) -> Iterator[str]:
    if (naive := meaning.uncorrected.get(row.term)) is None:
        return
    factor, unit = in_words(meaning.fitted, units)
    size = _size(factor * naive, unit)
    if naive * row.effect <= 0:
        yield f"Ignoring the measurement error gives {size}, so the correction reversed the direction."
    elif abs(change := row.effect / naive - 1) < 0.02:
        yield "The correction for measurement error changed this by less than 2%."
    else:
        yield (
            f"Ignoring the measurement error gives {size}, so the correction made the association "
            f"{abs(change):.0%} {'stronger' if change > 0 else 'weaker'}."
        )


def _scatter(fitted: FitResult) -> Iterator[str]:
    """What the precision submodel says of each covariate that was measured with error."""
    terms, first = fitted.design.precision, len(fitted.design.mean.names)
    for position, (name, number) in enumerate(zip(terms.names, terms.latent, strict=True), first):
        if number and terms.latent.count(number) == 1 and (terms.values[position - first] == 1).all():
            lower, upper = fitted.intervals.at(fitted.analysis.level)[:, position]
            change = "is smaller" if lower > 0 else "is larger" if upper < 0 else "is not clearly different"
            yield (
                f"At higher {name}, the scatter of {fitted.analysis.response} about its mean"
                f"{' between the limits' * bool(fitted.design.cutpoints)} {change} "
                f"({p_clause(fitted.intervals.p[position])} for the precision)."
            )


def _caveats(fitted: FitResult) -> Iterator[str]:
    yield "These are associations, with the model's other covariates held fixed; they do not show cause."
    if fitted.design.readings and fitted.estimator.stand_in == "recorded":
        yield "They are not corrected for measurement error."
    reasons = [CAVEATS.get(note.code, "a warning applies") for note in fitted.notes if note.severity == "warning"]
    if reasons:
        yield f"Read them with care, because {listing(dict.fromkeys(reasons))}."


def effects_table(meaning: Meaning, units: Units) -> Table | None:
    fitted, data = meaning.fitted, meaning.effects
    if data.empty:
        return None
    level, response = percent(fitted.analysis.level), fitted.analysis.response
    rows = list(data.itertuples())
    shown = pd.DataFrame(
        {
            "Covariate": data["term"],
            "Comparison": [comparison(row, units) for row in rows],
            "Difference": [format_number(row.effect, 3) for row in rows],
            f"{level} CI": [format_interval(row.lower, row.upper) for row in rows],
            "p": data["p"].map(format_p),
        }
    )
    included = ", limits included" * bool(fitted.design.response.limits)
    scale = " (0.01 is one percentage point)" if fitted.analysis.bounds == (0, 1) else ""
    caption = (
        f"{fitted.name}. The difference in mean {response}{included}, in its own units{scale}, averaged over the rows"
    )
    caption += "." if fitted.design.weights is None else " with their weights."
    if data["ratio"].notna().any():
        shown[f"Ratio ({level} CI)"] = [
            NOT_AVAILABLE
            if np.isnan(row.ratio)
            else f"{format_number(row.ratio)} ({format_interval(row.ratio_lower, row.ratio_upper, 4)})"
            for row in rows
        ]
        caption += " The ratio, for the same comparison, is of μ/(1 − μ), where μ is the mean proportion."
        caption += " It is not a ratio of means."
    return Table("effects", f"Average differences in {response}", data, shown, caption, text_columns=2)


def curve_plots(meaning: Meaning, units: Units) -> list[Chart]:
    fitted, charts = meaning.fitted, []
    response, sample = fitted.analysis.response, fitted.sample
    for number, (variable, curve) in enumerate(meaning.curves.items(), 1):
        x, grid = observed_values(fitted, variable), curve["value"].to_numpy()
        drawn, corrected = worth_drawing(x, sample.observed), "naive" in curve
        layers: list[Layer] = [
            Points(x[drawn], sample.observed[drawn], QUIET, "Data", sample.row_names(sample.rows[drawn])),
            Band(
                grid,
                curve["lower"].to_numpy(),
                curve["upper"].to_numpy(),
                MAIN,
                f"{percent(fitted.analysis.level)} band",
            ),
            Line(grid, curve["mean"].to_numpy(), MAIN, "Corrected" if corrected else "Fitted"),
        ]
        caption = f"Mean {response}, averaged over the other covariates, with a pointwise confidence band."
        if corrected:
            layers.append(Line(grid, curve["naive"].to_numpy(), ACCENT, "Ignoring the error"))
            surrogate = listing(fitted.design.readings[variable.latent - 1].spec.surrogates)
            caption += (
                f" The points are {surrogate} on the scale of {variable.name}; the dashed curve ignores their error."
            )
        kind = "Recorded" if fitted.estimator.stand_in == "recorded" else "True"
        label = with_unit(variable.name, units)
        label = f"{kind} {label}" if variable.latent and not label.lower().startswith(kind.lower()) else label
        panel = Panel(layers, label, with_unit(response, units))
        charts.append(Chart(f"curve-{number}", f"Mean {response} against {variable.name}", [panel], caption))
    return charts
