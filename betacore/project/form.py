"""The analysis while it is being filled in: the same keys, but allowed to be incomplete.

A key that `recommend` may choose is None until the user states it. `NOTHING` states that it has no value.
"""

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
    OPEN_LATENT_KEYS,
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
from betacore.latents import DESIGNS, ERROR_KEYS, Frozen, Known, LatentDesign, Term
from betacore.names import shared_name
from betacore.project.renaming import renamed_keys, renamed_latent
from betacore.text import quote

NOTHING = ""
_FIGURES = (*ERROR_KEYS, "error_low", "error_high", "sensitivity", "specificity")
_OF_THE_STUDY = (*CLEANING_KEYS, *keys_with(Role.STUDY, Analysis))
_SHARED_KEYS = dict.fromkeys((*OPEN_LATENT_KEYS, "detection_limit"))


def _defaults() -> dict[str, Any]:
    return form_keys(Analysis(response="")) | {"response": None, "compare": ("naive",)}


def form_keys(analysis: Analysis) -> dict[str, Any]:
    return analysis.model_dump(exclude={"latent"}) | _open_keys(analysis, OPEN_KEYS)


def _open_keys(model: Analysis | LatentDesign, keys: tuple[str, ...]) -> dict[str, Any]:
    stated = {key: getattr(model, key) for key in model.model_fields_set.intersection(keys)}
    return dict.fromkeys(keys) | {key: NOTHING if value is None else value for key, value in stated.items()}


def stated_keys(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: None if value == NOTHING else value for key, value in keys.items() if value is not None}


def default_of(key: str) -> Any:
    models: list[type[Frozen]] = [Analysis, *DESIGNS]
    return next(each.model_fields[key].default for each in models if key in each.model_fields)


def blank_latent(name: str) -> dict[str, Any]:
    """`knowledge` is a design's name, "external", "nothing", "sensitivity", or the key of a known error.

    `surrogates` has one column, unless they are replicates. Until it is `named`, the name follows its columns.
    """
    unset = dict.fromkeys(("knowledge", "gold", *_FIGURES))
    columns = {"name": name, "named": False, "surrogates": (), "references": ()}
    return unset | columns | {"calibration": "joint", "intercept": 0.0, "slope": 1.0} | _SHARED_KEYS


def _latent_form(name: str, design: LatentDesign) -> dict[str, Any]:
    knowledge: str = "external" if design.is_external else design.design
    if isinstance(design, Known):
        knowledge = "nothing" if (design.reliability, *design.line) == (1, 0, 1) else design.figure_key
    own = design.model_dump(exclude={"design", "surrogate", "external"}) | {"surrogates": design.surrogates}
    own["error_low"], own["error_high"] = own.pop("error_interval", None) or (None, None)
    return blank_latent(name) | own | _open_keys(design, OPEN_LATENT_KEYS) | {"knowledge": knowledge, "named": True}


def applies(key: str, latent: dict[str, Any]) -> bool:
    """Whether a detail of the error has a meaning beside the answers so far. If not, it is kept but not used."""
    knowledge = latent["knowledge"]
    paired = knowledge in ("validation", "external")
    binary = knowledge == "sensitivity" or (paired and latent["error"] == "misclassification")
    fixed = paired and latent["calibration"] == "fixed"
    return {
        "error": knowledge not in ("error_cv", "sensitivity"),
        "shifts": knowledge == "replicates",
        "bias_given": (paired or knowledge == "reference") and not (binary or fixed),
        "per": True,
        "by": knowledge != "berkson" and not fixed,
    }.get(key, knowledge != "berkson" and not binary)


def _latent_design(latent: dict[str, Any]) -> dict[str, Any]:
    return stated_keys({key: latent[key] for key in _SHARED_KEYS if applies(key, latent)}) | _own_keys(latent)


def _own_keys(latent: dict[str, Any]) -> dict[str, Any]:
    name, knowledge = quote(latent["name"]), latent["knowledge"]
    if knowledge == "replicates":
        enough = len(latent["surrogates"]) > (not latent["per"])  # a group's rows can be the replicates
        _need(enough, f"Choose at least two columns with readings of {name}.")
        return {"design": "replicates", "surrogates": latent["surrogates"]}
    _need(latent["surrogates"], f"Choose the column that stands in for {name}.")
    _need(knowledge, f"Say what you know about the error in {name}.")
    column = {"surrogate": latent["surrogates"][0]}
    if knowledge == "nothing":
        return {"design": "known", "reliability": 1.0} | column
    if knowledge == "sensitivity":
        accuracy = {key: latent[key] for key in ("sensitivity", "specificity")}
        _need(None not in accuracy.values(), f"Give the sensitivity and the specificity of {name}.")
        return {"design": "known"} | column | accuracy
    if knowledge == "reference":
        _need(len(latent["references"]) > 1, f"Choose at least two columns with reference readings of {name}.")
        return {"design": "reference", "references": latent["references"]} | column
    if knowledge == "berkson":
        return {"design": "berkson"} | column | _figure(latent, "error_sd")
    if knowledge in ERROR_KEYS:
        return (
            {"design": "known"}
            | column
            | {key: latent[key] for key in ("intercept", "slope")}
            | _figure(latent, knowledge)
        )
    first = "Upload the validation file, and choose its" if knowledge == "external" else "Choose the"
    _need(latent["gold"], f"{first} column with the true values of {name}.")
    pairs = {key: latent[key] for key in ("gold", "calibration")}
    return {"design": "validation", "external": knowledge == "external"} | column | pairs


def _figure(latent: dict[str, Any], key: str) -> dict[str, Any]:
    """The stated size of the error, with its interval if it has one."""
    name = quote(latent["name"])
    _need(latent[key] is not None, f"Give the size of the error in {name}.")
    ends = latent["error_low"], latent["error_high"]
    if ends == (None, None) or key == "error_sd_column":
        return {key: latent[key]}
    _need(None not in ends, f"Give both ends of the interval for the error in {name}, or neither.")
    return {key: latent[key], "error_interval": ends}


def _need(condition: object, request: str) -> None:
    if not condition:
        raise InputError(request, "incomplete")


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
        latents = [_latent_form(name, design) for name, design in analysis.latent.items()]
        return cls(form_keys(analysis), latents, recommended)

    def analysis(self) -> Analysis:
        _need(self.keys["response"], "Choose the response: the column that holds the proportion.")
        _need(self.keys["total"] != NOTHING, "Say what the count is out of: a column, or one number for all.")
        latent = {each["name"]: _latent_design(each) for each in self.latents}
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
        for key in ("random_slope", "arm"):
            if self.keys[key] and self.keys[key] not in self.keys["mean"]:
                self.keys[key] = None
        names = {None, *self.names_in("mean")}
        self.keys["means"] = tuple(each for each in self.keys["means"] if {each["of"], each["by"]} <= names)
        if self.keys["split"]:
            self.keys["split"] = tuple(each for each in self.keys["split"] if each in self.keys["mean"]) or None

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
            latent.update(dict.fromkeys(_FIGURES), intercept=0.0, slope=1.0, detection_limit=None)
        latent["surrogates"] = columns
        self.name_after_columns(index)

    def set_knowledge(self, index: int, knowledge: str | None) -> None:
        latent = self.latents[index]
        latent.update(knowledge=knowledge, surrogates=latent["surrogates"][: None if knowledge == "replicates" else 1])
        latent.update(error_low=None, error_high=None)  # they were those of another figure
        if latent["error"] == "misclassification" and knowledge not in ("validation", "external"):
            latent["error"] = None
        self.name_after_columns(index)

    def name_after_columns(self, index: int) -> None:
        """A calibrated latent is the quantity in its gold column. Replicates lose their numbering."""
        latent = self.latents[index]
        gold = latent["gold"] if latent["knowledge"] in ("validation", "external") else None
        self._replace_covariates(latent, {*latent["surrogates"], gold})
        if latent["named"] or not (columns := [gold] if gold else list(latent["surrogates"])):
            return
        taken = {*self.latent_names, *self.names_in("mean", "precision")}
        if (name := shared_name(columns) or "true value") not in taken | {self.keys["response"]}:
            self.rename_latent(index, name)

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
            self.set_combine(None, {})
            column = column or combine["by"]
        self.keys["cluster"] = column if column != self.keys["random"] else self.keys["cluster"]

    def ungroup(self) -> None:
        self.keys.update(dict.fromkeys(("cluster", "random", "nested_in", "random_slope", "split")))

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

    def set_combine(self, combine: dict[str, Any] | None, spread: dict[str, tuple[str, ...]]) -> None:
        """`spread` gives the numbered columns that each reading becomes. The latents follow their columns."""
        old, self.keys["combine"] = self.keys["combine"], combine
        if old and old["filter"] and not combine:  # it goes on applying to the same rows
            self.keys["filter"] = all_of([each for each in (old["filter"], self.keys["filter"]) if each])
        origins = {name: re.compile(rf"{re.escape(name)}_.+") for name in (old["readings"] if old else ())}
        for latent in self.latents:
            name = next(iter(latent["surrogates"]), "")
            source = next((each for each, pattern in origins.items() if pattern.fullmatch(name)), name)
            same_columns = old and combine and (old["by"], old["method"]) == (combine["by"], combine["method"])
            if same_columns and latent["knowledge"] != "replicates" and name in spread.get(source, ()):
                continue
            if source in spread and combine and combine["method"]:  # only the user knows which is the better
                latent.update(knowledge=None, surrogates=spread[source][:1], gold=None)
            elif source in spread:
                latent.update(knowledge="replicates", surrogates=spread[source])
            elif source != name:
                latent.update(knowledge=None, surrogates=(source,), gold=None)
        if combine and self.keys["cluster"] == combine["by"]:
            self.keys["cluster"] = None
