"""A fit under the names that a reader should see. Its numbers, and its notes about the file, stay as they are."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from betacore.analysis import Analysis, changed
from betacore.data.sample.sample import Sample
from betacore.data.sample.terms import INTERCEPT, Formula, Product, Variable, build_terms, in_rows
from betacore.data.table.columns import Category
from betacore.data.table.names import split_unit
from betacore.inference.result import FitResult
from betacore.latents import LatentDesign, Term
from betacore.model.design import Terms
from betacore.report.sentences.naming import Units, versus

Value = TypeVar("Value")
_SPEC_COLUMNS = ("surrogate", "gold", "error_sd_column", "by")


def labelled(fitted: FitResult, analysis: Analysis) -> FitResult:
    """`analysis` gives the labels, steps and units, which the result holds under the labels."""
    return replace(fitted, sample=labelled_sample(fitted.sample, analysis))


def labelled_sample(sample: Sample, analysis: Analysis) -> Sample:
    labels, bracketed = _labels_and_units(sample, analysis)

    def label(name: str) -> str:
        return labels.get(name, name)

    def keyed(values: Mapping[str, Value]) -> dict[str, Value]:
        return {label(name): value for name, value in values.items()}

    def terms(own: Sequence[Term]) -> tuple[Term, ...]:
        return tuple(label(term) if isinstance(term, str) else tuple(map(label, term)) for term in own)

    def spec(design: LatentDesign) -> LatentDesign:
        columns = {key: label(name) for key in _SPEC_COLUMNS if (name := vars(design).get(key))}
        lists = {
            key: terms(names) for key in ("surrogates", "references", "bias_given") if (names := vars(design).get(key))
        }
        return design.model_copy(update=columns | lists)

    formula = Formula(
        *(
            tuple(tuple(replace(v, name=label(v.name)) for v in product) for product in products)
            for products in vars(sample.formula).values()
        )
    )
    own, design, units = sample.analysis, sample.design, keyed(bracketed | analysis.units)
    # Every estimator's coefficient goes under one name, so a unit is given only if it is the surrogate's too.
    other_scale = {label(each.name) for each in design.readings if not each.on_own_scale}
    per = {name: unit for name, unit in units.items() if unit and name not in other_scale}
    renamed: dict[str, Any] = {
        key: _renamed(
            getattr(design, key),
            getattr(sample.formula, key),
            getattr(formula, key),
            sample,
            {} if key == "given" else per,
        )
        for key in vars(formula)
    }
    words = dict(zip(design.given.names, renamed["given"].names, strict=True))
    readings = tuple(
        replace(
            each,
            name=label(each.name),
            spec=spec(each.spec),
            bias_names=tuple(words.get(name) or label(name) for name in each.bias_names),
        )
        for each in design.readings
    )
    keys = {"response": label(own.response), "mean": terms(own.mean), "precision": terms(own.precision)}
    shown = changed(own, **keys, steps=keyed(analysis.steps), units=units, labels=labels)
    design = replace(design, readings=readings, **renamed)
    return replace(sample, analysis=shown, formula=formula, design=design, source=sample)


def _labels_and_units(sample: Sample, analysis: Analysis) -> tuple[dict[str, str], dict[str, str]]:
    """A unit in brackets is taken out of its name or label. A label that two names share gets the name after it."""
    names = {*(each.of for each in sample.analysis.bands.values())}
    names |= {sample.analysis.response, *(v.name for v in sample.formula.variables), *sample.free_values}
    for each in sample.design.readings:
        names |= {
            each.name,
            *each.spec.surrogates,
            *each.spec.reference_columns,
            *filter(None, [each.spec.gold_column]),
        }
    labels = {
        name: " ".join(text.split()) for name, text in (sample.file_labels | analysis.labels).items() if name in names
    }
    parts = {name: split_unit(labels.get(name) or name) for name in names}
    stems = Counter(stem for stem, _ in parts.values())
    units = {name: split_unit(name)[1] for name in labels if not parts[name][1]}
    for name, (stem, unit) in parts.items():
        if unit and stems[stem] == 1:
            labels[name], units[name] = stem, unit
    uses = Counter(labels.get(name) or name for name in names)
    distinct = {
        name: text if uses[text] == 1 else f"{text} ({name})" for name, text in labels.items() if text and text != name
    }
    return distinct, {name: unit for name, unit in units.items() if unit}


def _renamed(terms: Terms, old: Sequence[Product], new: Sequence[Product], sample: Sample, units: Units) -> Terms:
    def parts(variable: Variable) -> Iterator[str]:
        if levels := variable.shape.levels:
            yield from (f"{variable.name}: {versus(level, levels[0])}" for level in levels[1:])
        elif not variable.latent and isinstance(category := sample.values[variable.column], Category):
            yield from (f"{variable.name}: {versus(level, category.levels[0])}" for level in category.levels[1:])
        elif variable.shape.kind == "linear" and variable.name in units:
            yield f"{variable.name} ({units[variable.name]})"
        else:
            yield from variable.shape.names(variable.name)

    words = [INTERCEPT, *(" × ".join(each) for product in new for each in itertools.product(*map(parts, product)))]
    names = dict(zip(build_terms(old, in_rows(sample.values, np.arange(1)), 1).names, words, strict=True))
    return replace(terms, names=tuple(names[name] for name in terms.names))
