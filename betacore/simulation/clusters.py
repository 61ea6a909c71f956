"""Simulates a study whose rows come in clusters, as alike as they were in the user's own."""

from dataclasses import dataclass, replace

import numpy as np

from betacore.diagnostics.residuals import all_residuals
from betacore.inference.drawing import Normals
from betacore.inference.result import FitResult
from betacore.model.arrays import Array
from betacore.model.design import Design, Sampling
from betacore.model.groups import Groups
from betacore.model.random_effects import RandomEffects


def resample(template: Design, n: int, rng: np.random.Generator) -> Design:
    """n rows with the template's weights and sampling design. A larger study has more clusters in each stratum."""
    units = template.sampling
    if units is None or not units.is_grouped:
        return replace(template.take(rng.integers(template.n, size=n)), sampling=units and Sampling.of_rows(n))
    sizes = np.bincount(units.cluster, minlength=len(units.stratum))
    members = np.split(np.argsort(units.cluster, kind="stable"), sizes.cumsum()[:-1])
    strata = [np.flatnonzero(units.stratum == stratum) for stratum in np.unique(units.stratum[sizes > 0])]
    chosen = np.concatenate([rng.choice(each, max(2, round(len(each) * n / template.n))) for each in strata])
    if not sizes[chosen].any():
        chosen[0] = sizes.argmax()
    rows, cluster = np.concatenate([members[unit] for unit in chosen]), np.repeat(np.arange(len(chosen)), sizes[chosen])
    kept = np.resize(rng.permutation(len(rows)), n)  # the clusters hold only about n rows
    sampling = replace(units, cluster=cluster[kept], stratum=np.unique(units.stratum[chosen], return_inverse=True)[1])
    if not units.clustered:  # a row that was taken twice is two people
        sampling = replace(sampling, cluster=np.arange(n), stratum=sampling.stratum[sampling.cluster])
    return replace(template.take(rows[kept]), sampling=sampling)


def resample_groups(template: Design, n: int, rng: np.random.Generator) -> Design:
    """As `resample`, for rows that share an intercept or a true value. A group that is drawn twice is two groups."""
    groups = template.random or template.per
    assert groups is not None
    units = template.sampling or Sampling.of_groups(template.random.units if template.random else groups)
    design = resample(replace(template, sampling=units, random=template.random or RandomEffects(groups.codes)), n, rng)
    assert design.sampling is not None and design.random is not None
    random, copies = design.random, design.sampling.cluster
    drawn = Groups.of(copies * groups.count + random.codes)
    wider = random.wider and random.wider._replace(groups=Groups.of(copies * groups.count + random.units.codes))
    readings = tuple(replace(each, per=each.per and drawn) for each in design.readings)
    random = replace(random, codes=drawn.codes, wider=wider)
    design = replace(
        design, readings=readings, random=template.random and random, sampling=template.sampling and design.sampling
    )
    return design.with_levels(design.group_means())


@dataclass(frozen=True)
class Correlations:
    """Between two rows of a cluster, for the normal draws behind x, behind its errors and behind y."""

    of_x: Array  # (latents, 1)
    of_errors: float
    of_y: float

    @classmethod
    def of(cls, fitted: FitResult) -> "Correlations | None":
        """By moments. What the readings share is put down to x, as far as x can account for it."""
        design, model = fitted.design, fitted.latent_model
        if design.random:  # the model itself says what is shared
            parts = (
                [each.group_sd.sum() ** 2 / each.residual_variance for each in model.levels[0].latents] if model else []
            )
            return cls(np.minimum(parts, 1)[:, None], 0.0, 0.0)
        if design.sampling is None or not design.sampling.clustered:
            return None
        clusters, of_x, of_errors = Groups.of(design.sampling.cluster), [], [0.0]
        for j, readings in enumerate(design.readings):
            assert model is not None
            shared = clusters.shared_variance(model.residuals(j, readings, design.given.values))
            true, error = model.residual_variance[j], model.error_variance[j] / model.slope[j] ** 2
            of_x.append([min(shared / true, 1.0)])
            of_errors.append(min((shared - true) / error, 1.0) if error else 0.0)
        scores = all_residuals(fitted)["quantile"]
        of_y = min(clusters.shared_variance(scores) / scores.var(), 1.0)
        if design.per:  # the one unknown true value accounts for some of that
            solution = fitted.solution
            information = fitted.family.mean_score(solution.outcome.y, solution.predictors)[1]
            of_y = max(
                of_y - (1 - of_y) * np.mean(information * solution.posterior.variance(solution.slopes[0, 1:])), 0
            )
        return cls(np.array(of_x), max(of_errors), of_y)

    def normals(self, design: Design, rng: np.random.Generator, of_groups: Array | None) -> list[Normals]:
        """`of_groups` (latents, groups) may give the part that a group's true values share."""
        groups = design.random or design.sampling
        assert groups is not None
        codes, count = (
            (groups.codes, groups.count) if isinstance(groups, Groups) else (groups.cluster, len(groups.stratum))
        )

        def correlated(share: Array | float, given: Array | None = None) -> Normals:
            def draw(shape: tuple[int, ...]) -> Array:
                common = (rng.standard_normal((*shape[:-1], count)) if given is None else given)[..., codes]
                return np.sqrt(share) * common + np.sqrt(1 - share) * rng.standard_normal(shape)

            return draw

        return [correlated(self.of_x, of_groups), correlated(self.of_errors), correlated(self.of_y)]
