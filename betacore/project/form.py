"""The analysis while it is being filled in: the same keys, but allowed to be incomplete."""

import copy
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from betacore.advice.choices import Choice
from betacore.advice.earlier import EARLIER_RULES
from betacore.advice.recommend import RULES, Rule
from betacore.analysis import (
    CLEANING_KEYS,
    OPEN_KEYS,
    WITH_RANDOM,
    Analysis,
    as_analysis,
    changed,
    merged,
    names_of,
    without_display,
)
from betacore.conflicts import suits
from betacore.data.table.cells import level_key
from betacore.errors import InputError
from betacore.estimators import EstimatorKey
from betacore.expression import all_of, with_names
from betacore.keys import Role, keys_with
from betacore.latents import Term
from betacore.names import shared_name
from betacore.project.answers import NOTHING, default_of, need, open_answers, stated_keys
from betacore.project.latent_form import FIGURES, blank_latent, has_pairs, latent_design, latent_form
from betacore.project.renaming import renamed_keys, renamed_latent

_OF_THE_STUDY = (*CLEANING_KEYS, *keys_with(Role.STUDY, Analysis))


def _defaults() -> dict[str, Any]:
    return form_keys(Analysis(response="")) | {"response": None, "compare": ("naive",)}


def form_keys(analysis: Analysis) -> dict[str, Any]:
    return analysis.model_dump(exclude={"latent"}) | open_answers(analysis, OPEN_KEYS)


Spread = dict[str, tuple[str, ...]]  # the numbered columns that each combined reading becomes


class Saved(NamedTuple):
    """The choices that a project was saved with. They hold until the model or the data change."""

    basis: str  # the analysis that was stated
    choices: tuple[Choice, ...]


@dataclass
class Form:
    keys: dict[str, Any] = field(default_factory=_defaults)
    latents: list[dict[str, Any]] = field(default_factory=list)
    recommended: bool = True
    subgroup: str | None = None  # a condition of this model alone, beside the filter that belongs to the data
    earlier_rules: bool = False  # it came from a project of version 1, and has not been chosen for again
    saved: Saved | None = None

    @classmethod
    def of(cls, analysis: Analysis, recommended: bool = False) -> "Form":
        latents = [latent_form(name, design) for name, design in analysis.latent.items()]
        return cls(form_keys(analysis), latents, recommended)

    def analysis(self) -> Analysis:
        need(self.keys["response"], "Choose the response: the column that holds the proportion.")
        need(self.keys["total"] != NOTHING, "Say what the count is out of: a column, or one number for all.")
        latent = {each["name"]: latent_design(each) for each in self.latents}
        return as_analysis(stated_keys(self.keys) | {"latent": latent, "filter": self.condition})

    def allows(self, estimator: EstimatorKey) -> bool:
        """Whether this estimator goes with the rest. An unfinished form allows any."""
        try:
            return suits(changed(self.analysis(), estimator=estimator))
        except InputError:
            return True

    @property
    def condition(self) -> str | None:
        """For a row to be in this model."""
        parts = [each for each in (self.keys["filter"], self.subgroup) if each]
        return all_of(parts) if parts else None

    def cleaning(self, **keys: Any) -> Analysis:
        """An analysis with only the keys that make the table, which need no finished model."""
        return as_analysis({"response": ""} | {key: self.keys[key] for key in CLEANING_KEYS} | keys)

    def blank(self) -> "Form":
        """A new model of the same study."""
        kept = {key: copy.deepcopy(self.keys[key]) for key in _OF_THE_STUDY}
        return Form(_defaults() | kept)

    @property
    def is_blank(self) -> bool:
        return self == Form(_defaults() | {key: self.keys[key] for key in ("reading", "validation_reading")})

    def _reading_behind(self, name: str) -> str | None:
        """The column that was spread to make one of this name."""
        readings = self.keys["combine"]["readings"] if self.keys["combine"] else ()
        return next((each for each in readings if name.startswith(f"{each}_")), None)

    def _is_latent(self, name: str, role: Role) -> bool:
        return role in (Role.TERMS, Role.BY_NAME) and name in self.latent_names

    @property
    def columns_named(self) -> dict[str, str]:
        """Those that it expects of the file, by their `level_key`."""
        made, found = set(map(level_key, self.keys["derive"] | self.keys["bands"])), {}

        def note(name: str, role: Role) -> str:
            if role is not Role.BY_NAME and not (self._is_latent(name, role) or self._reading_behind(name)):
                found[level_key(name)] = name
            return name

        renamed_keys(self.keys | {"filter": self.condition}, note)
        for each in self.latents:
            renamed_latent(each, note)
        return {key: name for key, name in found.items() if key not in made}

    def rename_column(self, old: str, new: str, in_file: Collection[str] = ()) -> None:
        """Wherever it is named, and in the names of the numbered columns that its readings become."""
        spread = {old} & {self._reading_behind(f"{old}_")}

        def rename(name: str, role: Role = Role.FORMULA) -> str:
            if self._is_latent(name, role):
                return name
            if spread and name.startswith(f"{old}_") and name not in in_file:
                return new + name.removeprefix(old)
            return new if level_key(name) == level_key(old) else name

        self.keys.update(renamed_keys(self.keys, rename))
        for key in ("derive", "bands"):
            self.keys[key] = {new if name == old else name: own for name, own in self.keys[key].items()}
        for each in self.latents:
            each.update(renamed_latent(each, rename))
        self.subgroup = self.subgroup and with_names(self.subgroup, rename)

    def keep(self, choices: tuple[Choice, ...]) -> None:
        self.saved = Saved(without_display(self.analysis()).to_json(), choices)

    @property
    def saved_choices(self) -> tuple[Choice, ...] | None:
        holds = self.saved and self.saved.basis == without_display(self.analysis()).to_json()
        return self.saved.choices if self.saved and holds else None

    @property
    def rules(self) -> tuple[Rule, ...]:
        return EARLIER_RULES if self.earlier_rules else RULES

    def choose_again(self) -> None:
        self.earlier_rules, self.saved = False, None

    def terms(self, *submodels: str) -> tuple[Term, ...]:
        return tuple(term for submodel in submodels for term in self.keys[submodel] or ())

    def state(self, keys: dict[str, Any], latent: str | None = None) -> None:
        for store in [self.keys] if latent is None else [each for each in self.latents if each["name"] == latent]:
            store.update(merged(store, keys))

    def overrule(self, choice: Choice) -> None:
        default = choice.instead or default_of(choice.key)
        self.state({choice.key: NOTHING if default is None else default}, choice.latent)

    @property
    def latent_names(self) -> list[str]:
        return [each["name"] for each in self.latents]

    @property
    def uses_validation(self) -> bool:
        return any(each["knowledge"] == "external" for each in self.latents)

    @property
    def surrogates(self) -> set[str]:
        return {
            name
            for each in self.latents
            for name in (*each["surrogates"], *each["references"] * (each["knowledge"] == "reference"))
        }

    def set_terms(self, submodel: str, terms: tuple[Term, ...], before: tuple[Term, ...]) -> list[Term]:
        """A column that leaves takes with it its reference level, its shape and its interactions, which are returned.

        `before` has the terms that were shown, which the data may have chosen.
        """
        gone = {term for term in before if isinstance(term, str) and term not in terms}
        orphans = [term for term in terms if gone.intersection(names_of(term))]
        distinct: dict[frozenset[str], Term] = {}
        for term in (each for each in terms if each not in orphans):
            distinct.setdefault(frozenset(names_of(term)), term)
        self.keys[submodel] = tuple(distinct.values())
        self._keep_to_the_mean()
        self._forget(
            {name for term in before for name in names_of(term)} - self.names_in("mean", "precision", "latent_given")
        )
        return orphans

    def _keep_to_the_mean(self) -> None:
        """A varying slope, a split, an arm or a table of means goes when its term does."""
        keys, names = self.keys, {None, *self.names_in("mean")}
        for key in ("random_slope", "arm"):
            if keys[key] and keys[key] not in keys["mean"]:
                keys[key] = None
        if keys["split"]:
            keys["split"] = tuple(each for each in keys["split"] if each in keys["mean"]) or None
        keys["means"] = tuple(each for each in keys["means"] if {each["of"], each["by"]} <= names)

    def names_in(self, *submodels: str) -> set[str]:
        return {name for term in self.terms(*submodels) for name in names_of(term)}

    def _forget(self, names: set[str], keys: tuple[str, ...] = ("categorical", "shape", "knots")) -> None:
        for key in keys:
            self.keys[key] = {name: value for name, value in self.keys[key].items() if name not in names}

    def set_shape(self, name: str, kind: str) -> None:
        """A latent's straight line need not be stated, since the data never choose its shape."""
        self._forget({name}, ("shape", "knots"))
        if name in self.names_in("mean", "precision") and (kind != "linear" or name not in self.latent_names):
            self.keys["shape"][name] = kind

    def add_latent(self, taken: list[str]) -> None:
        names = (f"true value {number}" if number > 1 else "true value" for number in range(1, 10_000))
        latent = blank_latent(next(name for name in names if name not in taken + self.latent_names))
        latent["calibration"] = self.latents[0]["calibration"] if self.latents else "joint"
        latent["per"] = self.latents[0]["per"] if self.latents else None
        self.latents.append(latent)
        self.keys["mean"] = (*self.keys["mean"], latent["name"])

    def set_surrogates(self, index: int, columns: tuple[str, ...]) -> None:
        """What was said about the old columns does not hold once the first of them has gone."""
        latent = self.latents[index]
        if (old := latent["surrogates"]) and old[0] not in columns:
            self._forget({latent["name"]}, ("steps", "units", "labels", "knots"))
            latent.update(dict.fromkeys(FIGURES), intercept=0.0, slope=1.0, detection_limit=None)
        latent["surrogates"] = columns
        self.name_after_columns(index)

    def set_knowledge(self, index: int, knowledge: str | None) -> None:
        latent = self.latents[index]
        latent.update(knowledge=knowledge, surrogates=latent["surrogates"][: None if knowledge == "replicates" else 1])
        latent.update(error_low=None, error_high=None)  # they were those of another figure
        if latent["error"] == "misclassification" and not has_pairs(latent):
            latent["error"] = None
        self.name_after_columns(index)

    def name_after_columns(self, index: int) -> None:
        """A calibrated latent is the quantity in its gold column. Replicates lose their numbering."""
        latent = self.latents[index]
        gold = latent["gold"] if has_pairs(latent) else None
        # A stand-in for another quantity keeps its own label and unit, so these are held back from the renaming.
        held = {
            key: {name: self.keys[key].pop(name) for name in latent["surrogates"] if gold and name in self.keys[key]}
            for key in ("labels", "units")
        }
        self._replace_covariates(latent, {*latent["surrogates"], gold})
        if not latent["named"] and (columns := [gold] if gold else list(latent["surrogates"])):
            taken = {*self.latent_names, *self.names_in("mean", "precision"), self.keys["response"]}
            if (name := shared_name(columns) or "true value") not in taken:
                self.rename_latent(index, name)
        self.keys.update({key: self.keys[key] | own for key, own in held.items()})

    def _replace_covariates(self, latent: dict[str, Any], columns: set[str | None]) -> None:
        """A covariate that turns out to be error-prone gives its place, and its interactions, to its true value."""
        for name in sorted(self.names_in("mean", "precision").intersection(columns) - set(self.latent_names)):
            self._rename_term(name, latent["name"])
            self._forget({name}, ("categorical",))

    def remove_latent(self, index: int) -> None:
        self._forget({name := self.latents.pop(index)["name"]}, ("shape", "knots", "steps", "units", "labels"))
        for submodel in ("mean", "precision"):
            self.keys[submodel] = tuple(term for term in self.terms(submodel) if name not in names_of(term))
        self.keys["precision"] = self.keys["precision"] or None
        self._keep_to_the_mean()
        if self.keys["estimator"] == "raking" and not (self.latents or self.keys["response_gold"]):
            self.keys.update(estimator=None, beside=None)
        if len(self.latents) < 2:
            self.keys["correlated_errors"] = _defaults()["correlated_errors"]

    def rename_latent(self, index: int, new: str) -> None:
        old, self.latents[index]["name"] = self.latents[index]["name"], new
        self._rename_term(old, new)

    def _rename_term(self, old: str, new: str) -> None:
        for key in ("steps", "units", "labels", "shape", "knots"):
            self.keys[key] = {new if name == old else name: value for name, value in self.keys[key].items()}

        def renamed(term: Term) -> Term:
            names = tuple(new if name == old else name for name in names_of(term))
            return names[0] if isinstance(term, str) else names

        self.keys["means"] = renamed_keys(self.keys, lambda name, _: new if name == old else name)["means"]
        for key in ("mean", "precision", "split"):
            self.keys[key] = self.keys[key] and tuple(dict.fromkeys(map(renamed, self.keys[key])))
        self._keep_to_the_mean()

    def treat_as_visits(self, column: str | None = None) -> None:
        """Each row has its own outcome, and those of one person are a cluster."""
        if combine := self.keys["combine"]:
            self.set_combine(None, {}, {})
            column = column or combine["by"]
        if not (self.keys["cluster"] or self.keys["random"]):
            self.keys["cluster"] = column

    def ungroup(self) -> None:
        self.keys.update(dict.fromkeys(("cluster", "random", *WITH_RANDOM)))

    def set_within(self, column: str, within: bool) -> None:
        """Whether the grouping column has a random intercept, or is the cluster of a population average."""
        wider = next(
            (each for each in (self.keys["cluster"], self.keys["nested_in"]) if each not in (None, column)), None
        )
        self.ungroup()
        self.keys.update({"random": column, "nested_in": wider} if within else {"cluster": wider or column})
        if (estimator := self.keys["estimator"]) and not self.allows(estimator):
            self.keys["estimator"] = None

    def set_per(self, column: str | None) -> None:
        """The latents are modelled together, so they share it."""
        for each in self.latents:
            each["per"] = column or NOTHING

    def set_combine(self, combine: dict[str, Any] | None, spread: Spread, before: Spread) -> None:
        """The latents follow their columns. A user's own choice among them stays for as long as they are there."""
        old, self.keys["combine"] = self.keys["combine"], combine
        if old and old["filter"] and not combine:  # it goes on applying to the same rows
            self.keys["filter"] = all_of([each for each in (old["filter"], self.keys["filter"]) if each])
        origins = {name: re.compile(rf"{re.escape(name)}_.+") for name in (old["readings"] if old else ())}
        for latent in self.latents:
            name = next(iter(latent["surrogates"]), "")
            source = next((each for each, pattern in origins.items() if pattern.fullmatch(name)), name)
            same_columns = old and combine and (old["by"], old["method"]) == (combine["by"], combine["method"])
            is_own_choice = latent["knowledge"] != "replicates" or latent["surrogates"] != before.get(source)
            if same_columns and is_own_choice and {name, *latent["surrogates"]} <= set(spread.get(source, ())):
                continue
            if source in spread and combine and combine["method"]:  # only the user knows which is the better
                latent.update(knowledge=None, surrogates=spread[source][:1], gold=None)
            elif source in spread:
                latent.update(knowledge="replicates", surrogates=spread[source])
            elif source != name:
                latent.update(knowledge=None, surrogates=(source,), gold=None)
        if combine and self.keys["cluster"] == combine["by"]:
            self.keys["cluster"] = None
