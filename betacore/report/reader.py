"""The labels, units and steps in which someone reads a result. A fit itself always keeps the analysis's own names."""

import itertools
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from betacore.analysis import Analysis, MeansOf
from betacore.data.sample.sample import Sample
from betacore.data.sample.terms import INTERCEPT, Variable, build_terms, in_rows
from betacore.data.table.category import Category
from betacore.keys import Role, keys_with
from betacore.model.design import Parameter
from betacore.model.readings import Readings
from betacore.names import split_unit
from betacore.text import listing, rendered


@dataclass(frozen=True)
class Reader:
    """`reader[name]` is a name's label, and `reader(text)` a `Text` with every name so. All three go by name."""

    labels: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    steps: Mapping[str, float] = field(default_factory=dict)
    means: tuple[MeansOf, ...] = ()  # the tables of them that were asked for
    counted: str = ""  # such as "taken out of due". The response's own label is then that of the share

    @classmethod
    def of(cls, sample: Sample, analysis: Analysis | None = None) -> "Reader":
        """`analysis` has the labels, units and steps, if the sample was prepared without them."""
        analysis = analysis or sample.analysis
        reader = cls(*_labels_and_units(sample, analysis), analysis.steps, analysis.means)
        return reader if sample.analysis.total is None else reader._of_shares(sample.analysis)

    def _of_shares(self, analysis: Analysis) -> "Reader":
        total = self[analysis.total] if isinstance(analysis.total, str) else f"{analysis.total:,}"
        counts = [each for each in (analysis.response, analysis.response_gold) if each]
        shares = {name: f"{self[name]} / {total}" for name in counts if analysis.total != 1}
        units = {name: unit for name, unit in self.units.items() if name not in counts}
        return replace(self, labels={**self.labels, **shares}, units=units, counted=f"{self[counts[0]]} out of {total}")

    def __hash__(self) -> int:
        return hash((*(frozenset(each.items()) for each in (self.labels, self.units, self.steps)), self.means))

    def __getitem__(self, name: str | None) -> str:
        return self.labels.get(name or "", name or "")

    def __call__(self, text: str) -> str:
        return rendered(text, self.labels)

    def listing(self, names: Iterable[str], most: int = 6) -> str:
        return listing((self[name] for name in names), most)

    def unit(self, name: str) -> str:
        return self.units.get(name, "")

    def with_unit(self, name: str) -> str:
        return in_brackets(self[name], self.unit(name))

    def terms(self, sample: Sample, submodel: str) -> dict[str, str]:
        """What each column of the "mean", the "precision" or the "given" terms is called, by its own name."""
        # Every estimator's coefficient goes under one name, so a unit is given only if it is the surrogate's too.
        other_scale = {each.name for each in sample.design.readings if not each.on_own_scale}

        def words(variable: Variable) -> list[str]:
            column = None if variable.latent else sample.values[variable.column]
            if levels := column.levels if isinstance(column, Category) else variable.shape.levels:
                return [f"{self[variable.name]}: {versus(level, levels[0])}" for level in levels[1:]]
            if variable.shape.kind == "linear" and submodel != "given" and variable.name not in other_scale:
                return [self.with_unit(variable.name)]
            return list(variable.shape.names(self[variable.name]))

        products = getattr(sample.formula, submodel)
        shown = (" × ".join(each) for product in products for each in itertools.product(*map(words, product)))
        names = build_terms(products, in_rows(sample.values, np.arange(1)), 1).names
        called = dict(zip(names, [INTERCEPT, *shown], strict=True))
        for each in sample.design.random.splits if sample.design.random else ():
            called[each.name] = f"mean({each.term.replace(each.variable, self[each.variable])})"
        return called

    def bias_terms(self, sample: Sample, readings: Readings) -> list[str]:
        given = self.terms(sample, "given")
        return [given[name] for name in readings.bias_names]

    def parameters(self, sample: Sample) -> list[Parameter]:
        """As `Design.parameters`."""
        shown = {submodel: self.terms(sample, submodel) for submodel in ("mean", "precision")}
        named = filter(None, (sample.analysis.random_slope, sample.analysis.nested_in))
        shown["random"] = {f"sd[{name}]": f"sd[{self[name]}]" for name in named}
        return [(submodel, shown.get(submodel, {}).get(term, term)) for submodel, term in sample.design.parameters]


def in_brackets(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit and not label.endswith((f"({unit})", f"[{unit}]")) else label


def versus(level: str, reference: str) -> str:
    return f"{level} vs {reference}"


def _labels_and_units(sample: Sample, analysis: Analysis) -> tuple[dict[str, str], dict[str, str]]:
    """A unit in brackets is taken out of its name or label. A label that two names share gets the name after it."""
    names = {*(each.of for each in sample.analysis.bands.values())}
    names |= {
        *(each for each in (sample.analysis.response_gold, sample.analysis.total) if isinstance(each, str)),
        sample.analysis.response,
        *(v.name for v in sample.formula.variables),
        *sample.free_values,
    }
    for each in sample.design.readings:
        names |= {
            each.name,
            *each.spec.surrogates,
            *each.spec.reference_columns,
            *filter(None, [each.spec.gold_column]),
        }
    design = _design_columns(sample.analysis)
    meant = {name: sample.meant_by(name) for name in (*names, *design, *analysis.labels, *analysis.units)}
    stated = {meant[name]: text for name, text in analysis.labels.items()}
    # A file's own label for such a column, as "Respondent sequence number", would not fit "Each ... had".
    names = {meant[name] for name in names} | (stated.keys() & {meant[name] for name in design})
    labels = {name: " ".join(text.split()) for name, text in (sample.file_labels | stated).items() if name in names}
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
    units = {name: unit for name, unit in units.items() if unit}
    units |= {meant[name]: unit for name, unit in analysis.units.items()}

    def in_every_spelling(found: dict[str, str]) -> dict[str, str]:
        return found | {name: found[own] for name, own in meant.items() if own in found}

    return in_every_spelling(distinct), in_every_spelling(units)


def _design_columns(analysis: Analysis) -> set[str]:
    named = [getattr(analysis, key) for key in keys_with(Role.COLUMN, Analysis)]
    named += [name for each in analysis.latent.values() for name in (each.per, each.sd_column)]
    return {name for name in named if isinstance(name, str)}
