"""The frozen description of an analysis, which drives the library, the command line and the dashboard."""

import itertools
import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, cast

from pydantic import Field, field_validator, model_validator

from betacore import limits
from betacore.errors import InputError
from betacore.estimators import ESTIMATORS, EstimatorKey
from betacore.faults import validated
from betacore.formula.reading import keys_of
from betacore.formula.writing import formula_of
from betacore.keys import Open, Role, keys_with, open_keys
from betacore.latents import DESIGNS, Frozen, LatentDesign, Term
from betacore.text import quote

FORMAT_VERSION = 1

LinkName = Literal["logit", "probit", "cloglog", "loglog", "cauchit"]
PrecisionLinkName = Literal["log", "sqrt", "identity"]
IntervalMethod = Literal["wald", "profile", "bootstrap", "jackknife", "quick_jackknife", "fieller"]
MOST_KNOTS = 7
MOST_IMPUTATIONS = 200
WITH_RANDOM = ("nested_in", "random_slope", "split")  # the keys that mean nothing without a random intercept


def names_of(term: Term) -> tuple[str, ...]:
    return (term,) if isinstance(term, str) else term


class ReadOptions(Frozen):
    """How to read a file. What is left as None is worked out from its content."""

    encoding: str | None = None
    separator: str | None = Field(default=None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    header_row: int | None = Field(default=None, ge=0)


class Combine(Frozen):
    """Makes one row for each value of `by`, with each column of `readings` spread over numbered columns.

    Given the column of their `method`, those are named after it. Rows that do not meet `filter` are left out first.
    """

    by: Annotated[str, Role.COLUMN]
    readings: Annotated[tuple[str, ...], Role.COLUMN] = Field(min_length=1)
    method: Annotated[str | None, Role.COLUMN] = None
    filter: Annotated[str | None, Role.FORMULA] = None


class Bands(Frozen):
    """Cuts a column into categories. A cut belongs to the band above it."""

    of: Annotated[str, Role.COLUMN]
    cuts: tuple[float, ...] = Field(min_length=1, max_length=limits.LEVELS - 1)
    names: tuple[str, ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if list(self.cuts) != sorted(set(self.cuts)):
            raise ValueError("give the cuts in rising order, each once")
        if self.names is not None:
            distinct = {name.strip().casefold() for name in self.names} - {""}
            if not len(distinct) == len(self.names) == len(self.cuts) + 1:
                raise ValueError(f"give {len(self.cuts) + 1} different names, which is one more than the cuts")
        return self

    @property
    def levels(self) -> tuple[str, ...]:
        cuts = [f"{each:.10g}" for each in self.cuts]
        between = (f"{low} to under {high}" for low, high in itertools.pairwise(cuts))
        return self.names or (f"under {cuts[0]}", *between, f"{cuts[-1]} or more")


class MeansOf(Frozen):
    """Asks for a table of adjusted means. `at` has the values at which to take a number or a latent."""

    of: Annotated[str, Role.TERMS]
    by: Annotated[str | None, Role.TERMS] = None
    at: Annotated[dict[str, Annotated[tuple[float, ...], Field(min_length=1, max_length=50)]], Role.BY_NAME] = {}

    def __hash__(self) -> int:
        return hash((self.of, self.by, *self.at.items()))


class Analysis(Frozen):
    """What to fit. The keys are those of the analysis file; see docs/reference.md.

    Examples
    --------
    >>> analysis = Analysis(response="y", mean=["age"], cluster="patient")
    >>> Analysis.from_json(analysis.to_json()) == analysis
    True
    """

    version: Literal[1] = 1
    reading: Annotated[ReadOptions, Role.STUDY] = ReadOptions()
    validation_reading: Annotated[ReadOptions, Role.STUDY] = ReadOptions()
    missing: Annotated[dict[str, tuple[str, ...]], Role.CLEANING, Role.BY_COLUMN] = {}
    recode: Annotated[dict[str, dict[str, str | None]], Role.CLEANING, Role.BY_COLUMN] = {}
    id: Annotated[str | None, Role.STUDY, Role.COLUMN] = None
    combine: Annotated[Combine | None, Role.CLEANING] = None
    derive: Annotated[dict[str, str], Role.CLEANING, Role.FORMULA] = Field(
        default={}, max_length=limits.DERIVED_COLUMNS
    )
    bands: Annotated[dict[str, Bands], Role.CLEANING] = Field(default={}, max_length=limits.DERIVED_COLUMNS)
    filter: Annotated[str | None, Role.STUDY, Role.FORMULA] = None
    exclude_rows: tuple[int, ...] = ()
    response: Annotated[str, Role.COLUMN]
    total: Annotated[str | int | None, Role.COLUMN] = None
    bounds: tuple[float, float] = (0.0, 1.0)
    boundary: Annotated[
        Literal["refuse", "drop", "squeeze", "model"],
        Open("values at a limit", "a refusal, until you choose a rule", "the handling of responses at a limit"),
    ] = "refuse"
    mean: Annotated[tuple[Term, ...], Role.TERMS] = ()
    precision: Annotated[
        tuple[Term, ...], Role.TERMS, Open("the precision", "a constant precision", "the covariates of the precision")
    ] = ()
    categorical: Annotated[
        dict[str, str | None],
        Role.BY_NAME,
        Open("the reference level of {}", "the first level as the reference", "the reference level of {}"),
    ] = {}
    shape: Annotated[
        dict[str, Literal["linear", "log", "spline"]],
        Role.BY_NAME,
        Open("the straight line for {}", "a straight line", "a spline for {}"),
    ] = {}
    knots: Annotated[dict[str, tuple[float, ...]], Role.BY_NAME] = {}
    link: LinkName = "logit"
    precision_link: PrecisionLinkName = "log"
    latent: dict[str, Annotated[LatentDesign, Field(discriminator="design")]] = Field(
        default={}, max_length=limits.LATENTS
    )
    latent_given: Annotated[tuple[Term, ...] | None, Role.TERMS] = None
    correlated_errors: Annotated[bool, Open("whether the errors go together", "independent errors")] = False
    cluster: Annotated[str | None, Role.STUDY, Role.COLUMN] = None
    random: Annotated[str | None, Role.COLUMN] = None
    nested_in: Annotated[str | None, Role.COLUMN] = None
    random_slope: Annotated[
        str | None, Role.COLUMN, Open("the groups' slopes", "one slope for all groups", "the random slope")
    ] = None
    split: Annotated[
        tuple[str, ...],
        Role.TERMS,
        Open("the split within and between groups", "one association for both", "the split within and between groups"),
    ] = ()
    weights: Annotated[str | None, Role.STUDY, Role.COLUMN] = None
    strata: Annotated[str | None, Role.STUDY, Role.COLUMN] = None
    validation_chance: Annotated[str | None, Role.COLUMN] = None
    response_gold: Annotated[str | None, Role.COLUMN] = None
    impute: Annotated[int, Open("missing values", "only the complete rows", "the handling of missing values")] = Field(
        default=0, ge=0, le=MOST_IMPUTATIONS
    )
    impute_given: Annotated[tuple[str, ...], Role.COLUMN] = ()
    robust: bool = False
    estimator: Annotated[
        EstimatorKey, Open("the estimator", "the usual correction, by pseudo-likelihood", "the estimator")
    ] = "pml"
    beside: Annotated[Literal["pml", "ml"] | None, Open("the estimator", "no beta regression", "the estimator")] = None
    penalty: Annotated[bool, Open("the penalty", "no penalty on the precision", "the penalty")] = False
    own_means: Annotated[
        bool, Open("groups at a limit", "no fit while a group is at a limit", "the handling of groups at a limit")
    ] = False
    small_sample: Annotated[
        bool, Open("the allowance for few rows", "a large-sample sandwich", "the allowance for few rows")
    ] = False
    compare: Annotated[tuple[EstimatorKey, ...], Role.DISPLAY] = ()
    quadrature: Literal["adaptive"] | int = "adaptive"
    interval: Annotated[
        IntervalMethod, Open("the intervals", "symmetric intervals from the standard errors", "the type of interval")
    ] = "wald"
    seed: int = Field(default=0, ge=0)
    bootstrap: int = Field(default=500, ge=2, le=100_000)
    arm: Annotated[str | None, Role.COLUMN] = None
    means: Annotated[tuple[MeansOf, ...], Role.DISPLAY] = Field(default=(), max_length=20)
    steps: Annotated[dict[str, Annotated[float, Field(gt=0)]], Role.DISPLAY, Role.BY_NAME] = {}
    units: Annotated[dict[str, str], Role.DISPLAY, Role.STUDY, Role.BY_NAME] = {}
    labels: Annotated[dict[str, str], Role.DISPLAY, Role.STUDY, Role.BY_NAME] = {}
    level: float = Field(default=0.95, gt=0, lt=1)

    @field_validator("bounds")
    @classmethod
    def _check_bounds(cls, bounds: tuple[float, float]) -> tuple[float, float]:
        if bounds[0] >= bounds[1]:
            raise ValueError("the lower limit must be below the upper limit")
        return bounds

    @field_validator("total", mode="before")
    @classmethod
    def _check_total(cls, total: object) -> object:
        is_whole = isinstance(total, int | float) and not isinstance(total, bool) and total % 1 == 0
        if not (total is None or isinstance(total, str) or (is_whole and 1 <= cast(float, total) <= limits.TRIALS)):
            raise ValueError(f"name a column, or give one whole number from 1 to {limits.TRIALS:,}")
        return int(total) if isinstance(total, float) else total

    @field_validator("impute")
    @classmethod
    def _check_impute(cls, tables: int) -> int:
        if tables == 1:
            raise ValueError("one imputation hides its own uncertainty; give 0 for none, or a number such as 20")
        return tables

    @field_validator("random", "nested_in", mode="before")
    @classmethod
    def _check_random(cls, column: object) -> object:
        if isinstance(column, list | tuple | Mapping):
            raise ValueError(
                'name one column. For groups within wider ones, give the narrow one as "random" and the wide one as '
                '"nested_in". Crossed groups and a third level are not fitted: make the grouping with fewer levels a '
                'covariate, or the widest the "cluster"'
            )
        if "|" in str(column):
            raise ValueError('name only the groups\' column, and give a number whose slope varies as "random_slope"')
        return column

    @field_validator("random_slope", mode="before")
    @classmethod
    def _check_slope(cls, column: object) -> object:
        if isinstance(column, list | tuple):
            raise ValueError(
                'name one number: a second random slope is not fitted. Keep the one that varies most, and set "robust" '
                "for the other"
            )
        return column

    @field_validator("knots")
    @classmethod
    def _check_knots(cls, knots: dict[str, tuple[float, ...]]) -> dict[str, tuple[float, ...]]:
        for name, own in knots.items():
            if not 3 <= len(own) <= MOST_KNOTS or list(own) != sorted(set(own)):
                raise ValueError(f"give 3 to {MOST_KNOTS} different knots for {quote(name)}, in rising order")
        return knots

    @field_validator("quadrature", mode="before")
    @classmethod
    def _check_quadrature(cls, nodes: object) -> object:
        if nodes != "adaptive" and not (isinstance(nodes, int | float) and 2 <= nodes <= 300):
            raise ValueError('give "adaptive" or a number of nodes from 2 to 300')
        return nodes

    @field_validator("mean", "precision", "latent_given")
    @classmethod
    def _check_terms(cls, terms: tuple[Term, ...] | None) -> tuple[Term, ...] | None:
        if terms and () in terms:
            raise ValueError("an interaction is empty; list its columns or remove it")
        return terms

    @property
    def group(self) -> str | None:
        """The column whose groups share an intercept, or their true values."""
        return self.random or next((each.per for each in self.latent.values() if each.per), None)

    @property
    def as_clusters(self) -> dict[str, Any]:
        """The keys that put a cluster in the place of every random effect."""
        cluster = self.cluster or self.nested_in or self.random
        return {"random": None, "nested_in": None, "random_slope": None, "split": (), "cluster": cluster}

    @property
    def jackknifes(self) -> bool:
        return self.interval in ("jackknife", "quick_jackknife")

    @property
    def cluster_column(self) -> str | None:
        """The column of the independent units, if a sandwich or resampling needs any."""
        by_likelihood = self.random and not (self.robust or self.interval == "bootstrap" or self.jackknifes)
        return self.cluster or (None if by_likelihood else self.nested_in or self.group)

    @property
    def has_sandwich_of_rows(self) -> bool:
        """Whether any sandwich takes the rows one by one. Raking's has its own allowance for few."""
        return not (self.cluster_column or self.random or ESTIMATORS[self.estimator].rakes)

    @property
    def beta_beside(self) -> EstimatorKey | None:
        """The estimator of the beta regression that is kept beside a fit of the mean alone, if one is."""
        return self.beside if ESTIMATORS[self.estimator].mean_only else None

    @property
    def uses_validation(self) -> bool:
        return any(each.is_external for each in self.latent.values())

    @property
    def is_survey(self) -> bool:
        return self.strata is not None or (self.weights is not None and self.cluster is not None)

    @property
    def formula(self) -> str:
        """The response, the terms, the groups and the measurement designs, as a formula. Other keys are not in it."""
        return formula_of(json.loads(self.to_json()))

    @classmethod
    def from_formula(cls, formula: str, **keys: Any) -> "Analysis":
        """The analysis that a formula stands for, with any other keys. Raises `InputError` if it cannot be used."""
        return as_analysis(formula, keys)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Analysis":
        """Open an analysis file, from its text or bytes. Raises `InputError` if it cannot be used."""
        return as_analysis(file_keys(text))

    def to_json(self) -> str:
        """The text of the analysis file. It leaves out defaults, unless `recommend` could otherwise change them."""
        content = self.model_dump(mode="json", exclude_defaults=True)
        content |= self.model_dump(mode="json", include=self.model_fields_set & set(OPEN_KEYS))
        for name, design in self.latent.items():
            stated = design.model_dump(mode="json", include=design.model_fields_set & set(OPEN_LATENT_KEYS))
            content["latent"][name] = {"design": design.design} | content["latent"][name] | stated
        return json.dumps({"version": self.version} | content, indent=2, ensure_ascii=False) + "\n"


CLEANING_KEYS = keys_with(Role.CLEANING, Analysis)
DISPLAY_KEYS = keys_with(Role.DISPLAY, Analysis)
OPEN = open_keys(Analysis, *DESIGNS)
BY_NAME_KEYS = tuple(key for key in keys_with(Role.BY_NAME, Analysis) if key in OPEN)  # any name not in one is open
OPEN_KEYS = tuple(key for key in open_keys(Analysis) if key not in BY_NAME_KEYS)
OPEN_LATENT_KEYS = tuple(open_keys(*DESIGNS))


def changed(analysis: Analysis, **keys: Any) -> Analysis:
    return analysis.model_copy(update=keys)


def merged(old: Mapping[str, Any], keys: Mapping[str, Any]) -> dict[str, Any]:
    """The `keys`, with the entries of `old` kept in those that go by name."""
    return {key: old[key] | value if key in BY_NAME_KEYS else value for key, value in keys.items()}


def with_keys(analysis: Analysis, latent: str | None, keys: Mapping[str, Any]) -> Analysis:
    """With these keys of its own, or of the design of `latent`."""
    if latent is None:
        return changed(analysis, **merged(vars(analysis), keys))
    return changed(analysis, latent=analysis.latent | {latent: analysis.latent[latent].model_copy(update=keys)})


def without_display(analysis: Analysis) -> Analysis:
    """Without the keys that only affect how results are shown, so that changing those refits nothing."""
    return changed(analysis, **{key: type(getattr(analysis, key))() for key in DISPLAY_KEYS})


def for_fitting(analysis: Analysis, estimator: EstimatorKey) -> Analysis:
    return changed(without_display(analysis), estimator=estimator)


def estimators(analysis: Analysis) -> tuple[EstimatorKey, ...]:
    """The main estimator, then those to compare it with. Without a latent, all of the beta model's are one."""
    found: dict[object, EstimatorKey] = {}
    for key in (analysis.estimator, analysis.beta_beside or analysis.estimator, *analysis.compare):
        found.setdefault(
            key if analysis.latent or (analysis.response_gold and ESTIMATORS[key].rakes) else ESTIMATORS[key].mean_only,
            key,
        )
    return tuple(found.values())


def file_keys(text: str | bytes) -> dict[str, Any]:
    """Those of an analysis file, which are still to be checked."""
    if len(text) > limits.ANALYSIS_BYTES:
        raise InputError("The analysis file is larger than 1 MB. Check that it is not the data file.")
    try:
        content = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"The analysis file is not valid JSON ({error}). Correct it, or save it again from Betacore."
        ) from None
    if not isinstance(content, dict):
        raise InputError('An analysis is a JSON object with keys such as "response" and "mean".')
    return content


def overlaid(keys: Mapping[str, Any], more: Mapping[str, Any]) -> dict[str, Any]:
    """`more` wins, but where both have entries by name, it keeps the others."""
    both = {
        key: {**keys[key], **own}
        for key, own in more.items()
        if all(isinstance(each, Mapping) for each in (own, keys.get(key)))
    }
    return {**keys, **more, **both}


def as_analysis(content: Analysis | Mapping[str, Any] | str, more: Mapping[str, Any] | None = None) -> Analysis:
    """Text is a formula. `more` has further keys."""
    if isinstance(content, str):
        keys = overlaid(keys_of(content), more or {})
        if more and isinstance(more.get("derive"), Mapping):  # first, since they may replace a column of the response
            keys["derive"] = {**more["derive"], **keys["derive"]}
        return as_analysis(keys)
    if isinstance(content, Analysis):
        return as_analysis(json.loads(content.to_json()), more) if more else content
    if not isinstance(content, Mapping):
        raise InputError('An analysis is a formula such as "y ~ age", or has keys such as "response" and "mean".')
    content = {**content, **(more or {})}
    version = content.get("version", FORMAT_VERSION)
    if isinstance(version, int | float) and version > FORMAT_VERSION:
        raise InputError(
            f"The analysis has version {version}, but this Betacore reads version {FORMAT_VERSION}. "
            "Upgrade Betacore to open it."
        )
    return validated(Analysis, content)


def as_means_of(content: Mapping[str, Any]) -> MeansOf:
    return validated(MeansOf, content)


def as_read_options(content: Mapping[str, Any]) -> ReadOptions:
    return validated(ReadOptions, content)
