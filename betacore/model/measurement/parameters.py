"""δ, the unknowns of the measurement model in standard units, and the `LatentModel` that each δ stands for.

Every parameter is first linear in δ: start + steps·δ, so that δ = 0 is the start of the search. What a design states
has no step, and what the levels of `by` share has one step for all. Then the parameters that follow from others are
filled in: a mixture's shares are made to sum to 1, and a stated reliability gives its error.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from betacore.latents import LatentDesign, Stated
from betacore.model.arrays import Array
from betacore.model.linalg import block_diagonal, spanning
from betacore.model.measurement.latent import Latent, LatentModel, Level
from betacore.model.measurement.moments import Moments
from betacore.model.readings import Readings

Penalty = Callable[[LatentModel], Array]  # a term of ℓ1 that belongs to no row


@dataclass(frozen=True)
class Parameters:
    specs: tuple[LatentDesign, ...]
    start: LatentModel
    steps: Array  # (δ, the start's vector)
    penalties: tuple[Penalty, ...] = ()  # they are no part of any likelihood that is reported

    @classmethod
    def around(
        cls, start: LatentModel, readings: Sequence[Readings], moments: Moments, penalties: Sequence[Penalty]
    ) -> "Parameters":
        levels = len(start.levels)
        size = len(start.vector) // levels
        blocks = []
        places = iter(start.places)
        for j, own in enumerate(readings):
            apart = own.spec.by is not None
            steps = [
                _steps(start, j, readings, moments, level if apart else None) for level in range(levels if apart else 1)
            ]
            for field, *by_level in zip(Latent._fields, *steps, strict=True):
                place = next(places)
                if own.held and field in own.held:
                    continue
                shared = not apart or (field == "log_error_sd" and isinstance(own.spec, Stated))
                for level, each in enumerate(by_level[:1] if shared else by_level):
                    if each.size:
                        blocks.append(np.zeros((each.shape[1], levels, size)))
                        blocks[-1][:, slice(None) if shared else slice(level, level + 1), place] = each.T[:, None]
        whole = np.concatenate([np.empty((0, levels, size)), *blocks]).reshape(-1, levels * size)
        return cls(tuple(each.spec for each in readings), start, whole, tuple(penalties))

    def model(self, delta: Array) -> LatentModel:
        """The model at δ, which may have leading axes and be complex."""
        model = self.start.at(self.start.vector + delta @ self.steps)
        for j, spec in enumerate(self.specs):
            if spec.classes > 1:
                complete = _with_line if spec.is_binary else _normalised
                model = model.with_levels(complete(level, j) for level in model.levels)
        for j, spec in enumerate(self.specs):
            if isinstance(spec, Stated) and (reliability := spec.stated_reliability) and not spec.error_interval:
                signal = spec.line[1] ** 2 * model.variance[..., j, None]
                log_sd = 0.5 * np.log(signal * (1 - reliability) / reliability)
                model = model.with_levels(level.with_latent(j, log_error_sd=log_sd) for level in model.levels)
        return model

    def penalty(self, model: LatentModel) -> Array | float:
        return sum(each(model) for each in self.penalties)


def _steps(start: LatentModel, j: int, readings: Sequence[Readings], moments: Moments, level: int | None) -> Latent:
    """For each field of latent j, how a unit of each of its unknowns moves it: (the field's size, unknowns)."""
    own = readings[j]
    spec = own.spec
    latent = start.levels[0].latents[j]
    scale = moments.calibrations[j].scale
    fixed = Latent(*(np.empty((len(each), 0)) for each in latent))
    basis = moments.given_basis if level is None else spanning(moments.given[:, own.in_level(level)])
    others = np.eye(len(readings))
    on_earlier = [
        np.append(-start.levels[0].coefficients[i], others[i]) / moments.calibrations[i].scale
        for i in start.chain[: start.chain.index(j)]
    ]
    regression = np.column_stack([np.vstack([basis, np.zeros((len(others), basis.shape[1]))]), *on_earlier])
    if spec.is_binary:
        return fixed._replace(log_odds=regression, read_as_one=np.eye(2)[:, : 0 if isinstance(spec, Stated) else 2])
    if not isinstance(spec, Stated) or spec.error_interval:
        fixed = fixed._replace(log_error_sd=np.eye(len(latent.log_error_sd)))
    if not own.is_gaussian:
        return fixed
    components = np.eye(spec.components)
    return fixed._replace(
        regression=scale * regression,
        offsets=scale * components[:, 1:],
        log_sds=components,
        group_sd=scale * np.eye(len(latent.group_sd)),
        log_shares=components[:, 1:],
        line=scale * latent.line[1] * _line_steps(own, moments.calibrations[j].values, level),
        correlations=np.eye(len(latent.correlations))[:, correlated_with(j, readings)],
    )


def _line_steps(readings: Readings, values: Array, level: int | None) -> Array:
    """Steps in (the intercept, the slope, the bias) that each move a reading by about 1."""
    if not readings.spec.estimates_line:
        return block_diagonal([np.empty((2, 0)), np.eye(len(readings.bias_columns))])
    columns = np.array([np.ones(len(values)), values, *readings.bias_columns[:, 0]])
    return spanning(columns if level is None else columns[:, readings.in_level(level)])


def correlated_with(j: int, readings: Sequence[Readings]) -> list[int]:
    """The places in latent j's `correlations` that are estimated.

    A correlation of errors can be told from one of true values only if either latent has a second kind of reading.
    """

    def has_second(own: Readings) -> bool:
        return len(own.values) > 1 or own.gold is not None or own.references is not None

    own = readings[j]
    if not own.correlated:
        return []
    earlier = [i for i in range(j) if readings[i].correlated]
    of_surrogates = [i for i in earlier if has_second(own) or has_second(readings[i])]
    of_references = [i for i in earlier if own.references is not None and readings[i].references is not None]
    return [*of_surrogates, *(len(readings) + i for i in of_references)]


def _normalised(level: Level, j: int) -> Level:
    """The level with latent j's shares summing to 1 and its offsets averaging 0."""
    own = level.latents[j]
    log_shares = own.log_shares - np.log(np.exp(own.log_shares).sum(axis=-1, keepdims=True))
    mean = (np.exp(log_shares) * own.offsets).sum(axis=-1, keepdims=True)
    return level.with_latent(j, offsets=own.offsets - mean, log_shares=log_shares)


def _with_line(level: Level, j: int) -> Level:
    """The level with the line of a yes-or-no latent's surrogate: 1 − specificity, and sensitivity less that."""
    chances = 1 / (1 + np.exp(-level.latents[j].read_as_one))
    return level.with_latent(j, line=np.diff(chances, prepend=0))
