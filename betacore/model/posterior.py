"""The distribution of x given a row's measurements. Fitting, residuals, effects and predictions all integrate over it.

In each class it is normal, but for the factors of any detection limits. Arrays end in (classes, rows).
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from betacore.model.arrays import ALL, Array, Rows
from betacore.model.factors import Factor
from betacore.model.integration.integral import Frame, Integral
from betacore.model.integration.lines import Integrand, Lines
from betacore.model.integration.peaks import Targets
from betacore.model.integration.rules import FINE, SKETCH, Accuracy, gauss_hermite
from betacore.model.integration.size import STRAIGHT_NODES
from betacore.model.linalg import log_sum_exp, row_blocks, turned_toward
from betacore.model.shapes import Basis, Shape

NEGLIGIBLE = 1e-8  # of a predictor's spread: what is left of it once another predictor's axis is taken out
SMOOTH_MEAN_NODES, KINKED_MEAN_NODES = 10, 20  # for a curved latent, without and with a spline or a detection limit
SOFT_FOR_A_MEAN = 2.0  # as `Accuracy.passes_over`
NODES_BY_SD = (0.12, 3), (0.25, 4), (0.4, 5), (0.6, 7), (0.85, 10), (1.2, 16), (2.0, 32)
MOST_NODES_KEPT = 2_000_000
NODES_ALONG = 50  # a generous count of the nodes along a direction


class Layout(NamedTuple):
    """Which latents get an axis of their own (see `integration.size`)."""

    basis: Basis
    curved: tuple[int, ...] = ()
    censored: int = 0  # how many of the first of those
    nodes: int = 1  # of a row, over its classes and those axes

    @property
    def order(self) -> list[int]:
        return [*self.curved, *(j for j in range(len(self.basis.shapes)) if j not in self.curved)]


class Nodes(NamedTuple):
    variables: Array  # (variables, nodes, groups)
    spread: Array  # their loadings on the standard normals that have no nodes: (variables, normals, groups)
    rows: Array  # of each group


@dataclass(frozen=True)
class Posterior:
    """In each class the latents are centre + root·z for a standard normal z, on the scale of their error."""

    layout: Layout
    log_weight: Array  # of the class and the uncensored measurements
    centre: Array  # (latents, classes, rows)
    root: Array  # (latents, axes, classes, rows). Only the curved axes, which come first, move a curved latent
    limits: tuple[Factor, ...] = ()

    @classmethod
    def at(cls, x: Array, shapes: Sequence[Shape] | None = None) -> "Posterior":
        """The posterior of latents that are taken to equal x (latents, rows)."""
        count, rows = x.shape
        basis = Basis(tuple(shapes or [Shape()] * count), (False,) * count)
        return cls(Layout(basis), np.zeros((1, rows)), x[:, None], np.empty((count, 0, 1, rows)))

    @classmethod
    def joined(cls, parts: Sequence["Posterior"]) -> "Posterior":
        """The posterior of consecutive blocks of rows."""
        if len(parts) == 1:
            return parts[0]
        arrays = zip(*((each.log_weight, each.centre, each.root) for each in parts), strict=True)
        log_weight, centre, root = (np.concatenate(each, axis=-1) for each in arrays)
        limits = tuple(map(Factor.joined, zip(*(each.limits for each in parts), strict=True)))
        return cls(parts[0].layout, log_weight, centre, root, limits)

    def __getstate__(self) -> dict[str, object]:
        """The nodes are quicker to find again than to send to another process."""
        return {key: value for key, value in vars(self).items() if key not in ("_kept", "_censored_nodes")}

    @property
    def rows(self) -> int:
        return self.log_weight.shape[1]

    @property
    def uncertain(self) -> bool:
        return bool(self.root.size)

    def take(self, rows: Rows) -> "Posterior":
        limits = tuple(each.take(rows) for each in self.limits)
        arrays = self.log_weight[:, rows], self.centre[..., rows], self.root[..., rows]
        return Posterior(self.layout, *arrays, limits)

    def blocks(self, nodes_per_row: int | None = None) -> list[tuple[slice, "Posterior"]]:
        blocks = row_blocks(self.rows, nodes_per_row or self.layout.nodes * STRAIGHT_NODES)
        return [(rows, self if rows is ALL else self.take(rows)) for rows in blocks]

    def integral(self, response: Factor, targets: Targets | None, accuracy: Accuracy) -> Integral:
        """∫ f(y | x)·f(x, measurements) dx for each row, or that of any other factor in place of the response's."""
        frame = self._frame(
            self.layout.curved, [each.slopes for each in response.predictors[:2] if len(each.slopes) > 1]
        )
        return self._integral([response, *self.limits], frame, accuracy, targets if accuracy.adapts else None)

    def evidence(self) -> Integral:
        """∫ f(x, measurements) dx for each row, which is its ℓ1. It has one node unless some reading is censored."""
        return self._integral(self.limits, self._frame(self.layout.curved[: self.layout.censored], None), FINE)

    def _integral(
        self, factors: Sequence[Factor], frame: Frame, accuracy: Accuracy, targets: Targets | None = None
    ) -> Integral:
        integrand = Integrand(factors, frame, self.layout.basis, accuracy, targets)
        lines = Lines(integrand, ALL, np.empty((0, self.log_weight.size)), self.layout.curved[: frame.axes])
        log_integrals, placed = lines.integrate()
        logs = self.log_weight + log_integrals.reshape(self.log_weight.shape)
        if len(logs) == 1:
            return Integral(logs[0], factors, frame, [patch for _, patch in placed])
        log_value, shares = log_sum_exp(logs)
        patches = [patch._replace(shares=patch.shares * shares.ravel()[patch.units]) for _, patch in placed]
        return Integral(log_value, factors, frame, patches)

    def _frame(self, curved: tuple[int, ...], directions: Sequence[Array] | None) -> Frame:
        """The coordinates for an integral with an axis for each of the `curved` latents and of the `directions`.

        Those are slopes in (1, the features), or None if the integrand has no features. The straight latents' axes are
        turned to serve them. The first direction's comes last, since the response is sharpest along it.
        """
        basis = self.layout.basis
        units = self.log_weight.size
        root = self.root.reshape(*self.root.shape[:2], units)
        rest = root[:, len(curved) :]
        straight: list[Array] = []
        for slopes in directions or ():
            own = np.tile(slopes[basis.firsts[:-1]], units // slopes.shape[-1])
            along = np.einsum("ju,jau->au", own, rest)
            if along.size and np.abs(along).max() > NEGLIGIBLE * np.abs(own[:, None] * root).max():
                rest = turned_toward(rest, along)
                straight.insert(0, rest[:, :1])
                rest = rest[:, 1:]
        latents = np.concatenate([self.centre.reshape(-1, 1, units), root[:, : len(curved)], *straight, rest], axis=1)
        loadings = basis.loadings(latents, with_features=directions is not None)
        return Frame(loadings, loadings.shape[1] - latents.shape[1], len(curved) + len(straight), self.rows)

    @property
    def _censored(self) -> Array:
        return np.any([np.zeros(self.rows, dtype=bool), *(each.data for each in self.limits)], axis=0)

    @cached_property
    def log_evidence(self) -> Array:
        """Each row's ℓ1."""
        if not self.limits:
            return log_sum_exp(self.log_weight)[0]
        return np.concatenate([part.evidence().log_value for _, part in self.blocks(self.layout.nodes)])

    def _nodes(self, direction: Array | None, sharpness: float) -> Iterator[tuple[Integral, list[Nodes]]]:
        """Each block's nodes for the mean of a smooth function, of the curved latents and of direction·features."""
        kinked = self.limits or any(each.knots or each.floor for each in self.layout.basis.shapes)
        curved = (KINKED_MEAN_NODES if kinked else SMOOTH_MEAN_NODES) if self.layout.curved else 1
        for rows, part in self.blocks():
            directions = [] if direction is None else [direction[:, rows]]
            frame = part._frame(self.layout.curved, directions)
            accuracy = Accuracy.fixed(curved)
            if direction is not None and self.uncertain:
                whole, straight = part._spreads(direction[1:, rows] * sharpness)
                accuracy = Accuracy.fixed(max(curved, nodes_for_a_mean(whole)))
                accuracy = accuracy._replace(inside_curved=(gauss_hermite(nodes_for_a_mean(straight)),))
            integral = part._integral(part.limits, frame, accuracy._replace(passes_over=SOFT_FOR_A_MEAN))
            own, spread = frame.by_unit(np.arange(*rows.indices(self.rows))), frame.loadings[:, frame.seen :]
            yield (
                integral,
                [
                    Nodes(integral.variables(each), spread[..., each.units], own[each.units])
                    for each in integral.patches
                ],
            )

    def _spreads(self, slopes: Array) -> tuple[float, float]:
        """The largest SD of slopes·features in any row, and of the part that the straight latents add to the curved."""
        straight = self.root[:, len(self.layout.curved) :]
        own = slopes[np.array(self.layout.basis.firsts[:-1]) - 1]
        whole = np.einsum("fr,fhr,hr->r", slopes, self.rough_moments[1], slopes)
        return abs(whole.max()) ** 0.5, (np.einsum("jr,jacr->acr", own, straight) ** 2).sum(axis=0).max() ** 0.5

    @cached_property
    def _kept(self) -> dict[bytes, list[tuple[Integral, list[Nodes]]]]:
        return {}

    def _latest_nodes(self, direction: Array | None, sharpness: float) -> Iterable[tuple[Integral, list[Nodes]]]:
        """The points of a curve share a direction, and so can share their nodes."""
        if self.rows * self.layout.nodes * (1 if direction is None else NODES_ALONG) > MOST_NODES_KEPT:
            return self._nodes(direction, sharpness)
        key = b"" if direction is None else direction[1:].tobytes()
        if direction is not None and self.root.shape[1] == len(self.layout.curved) + 1:  # one axis cannot be turned
            key = direction[1:].any(axis=1).tobytes()
        if (nodes := self._kept.get(key)) is None:
            self._kept.clear()
            nodes = self._kept[key] = list(self._nodes(direction, sharpness))
        return nodes

    def evaluated(
        self, function: Callable[[Nodes], Array], direction: Array | None = None, sharpness: float = 1.0
    ) -> Iterator[tuple[Integral, list[Array]]]:
        """Each block's nodes, with a function's values (count, nodes, groups) in each of their patches.

        Beyond the curved latents, it may be curved only in a `direction`: slopes in (1, the features) for each row.
        Along that it bends so many times as sharply as the logistic curve.
        """
        reusable = direction is None or len(self.layout.curved) == self.root.shape[1]
        for integral, nodes in self._latest_nodes(None if reusable else direction, sharpness):
            yield integral, [function(each) for each in nodes]

    def average(self, function: Callable[[Nodes], Array]) -> Array:
        """Each row's mean (count, rows) of a function that is linear in all but the curved latents."""
        return np.hstack([integral.mean(values) for integral, values in self.evaluated(function)])

    @cached_property
    def mean(self) -> Array:
        """The mean of the features: (features, rows)."""
        features = slice(1, self.layout.basis.firsts[-1])
        if self.layout.nodes == 1 or not self.uncertain:
            return self.layout.basis.all_features(self.centre[:, 0])
        return self.average(lambda nodes: nodes.variables[features])

    @cached_property
    def expected_x(self) -> Array:
        """The mean of x itself: (latents, rows)."""
        basis = self.layout.basis
        count = len(self.centre)

        def x(nodes: Nodes) -> Array:
            unseen = (nodes.spread[-count:] ** 2).sum(axis=1)  # the mean of a log-normal grows with its variance
            return np.array(
                [basis.x(j, nodes.variables[j - count] + 0.5 * basis.logged[j] * unseen[j]) for j in range(count)]
            )

        return self.average(x) if self.uncertain else self.centre[:, 0]

    @cached_property
    def rough_moments(self) -> tuple[Array, Array]:
        """The features' mean (features, rows) and covariance (features, features, rows), to a few per cent."""
        count = self.layout.basis.firsts[-1] - 1
        if not self.uncertain:
            return self.mean, np.zeros((count, count, self.rows))
        if self.layout.nodes == 1 and not self.layout.basis.curved:
            return self.mean, np.einsum("iar,jar->ijr", self.root[:, :, 0], self.root[:, :, 0])
        integral = self._integral(self.limits, self._frame(self.layout.curved, []), SKETCH)
        values = []
        for patch in integral.patches:
            seen = integral.variables(patch)[1 : 1 + count]
            unseen = integral.frame.loadings[1 : 1 + count, integral.frame.seen :, patch.units]
            squares = seen[:, None] * seen + np.einsum("iag,jag->ijg", unseen, unseen)[:, :, None]
            values.append(np.concatenate([seen, squares.reshape(count * count, *seen.shape[1:])]))
        mean, squares = np.split(integral.mean(values), [count])
        return mean, squares.reshape(count, count, -1) - mean[:, None] * mean

    def variance(self, slopes: Array) -> Array:
        """The variance of slopes·features in each row, for slopes (features, rows)."""
        features = slice(1, 1 + len(slopes))

        def squares(nodes: Nodes) -> Array:
            own = slopes[:, nodes.rows]
            seen = np.einsum("fg,fng->ng", own, nodes.variables[features] - self.mean[:, None, nodes.rows])
            unseen = np.einsum("fg,fag->ag", own, nodes.spread[features])
            return (seen**2 + (unseen**2).sum(axis=0))[None]

        return self.average(squares)[0]

    def with_normal(self, mean: Array | float = 0.0, sd: Array | float = 1.0) -> "Posterior":
        """With one more latent, which is normal and independent of the others: a standardised random intercept."""
        basis = self.layout.basis
        layout = self.layout._replace(basis=Basis((*basis.shapes, Shape()), (*basis.logged, False)))
        centre = np.pad(self.centre, ((0, 1), (0, 0), (0, 0)))
        root = np.pad(self.root, ((0, 1), (0, 1), (0, 0), (0, 0)))
        centre[-1], root[-1, -1] = mean, sd
        limits = tuple(
            each._replace(predictors=[own.before_another_latent() for own in each.predictors]) for each in self.limits
        )
        return Posterior(layout, self.log_weight, centre, root, limits)

    def widened(self, loadings: Array) -> "Posterior":
        """With more standard normals, on which the latents have these loadings (latents, normals, classes, rows)."""
        order = self.layout.order
        root = np.concatenate([self.root, loadings], axis=1)[order]
        covariance = np.einsum("iacg,jacg->cgij", root, root)
        # A latent that is certain, or that others settle, would leave it singular.
        covariance += np.eye(len(order)) * (1e-12 * covariance + 1e-30)
        triangular = np.linalg.cholesky(covariance).transpose(2, 3, 0, 1)
        return replace(self, root=triangular[np.argsort(order)])

    def collapsed(self) -> "Posterior":
        """The posterior that takes each feature to equal its mean, as regression calibration does."""
        return Posterior.at(self.mean)

    def draw(self, rng: np.random.Generator) -> Array:
        """One draw of the features (features, rows). A censored latent is drawn from among its nodes."""
        rows = np.arange(self.rows)
        chosen = np.zeros(self.rows, dtype=np.intp)
        if len(self.log_weight) > 1:
            chosen = (self.log_weight + rng.gumbel(size=self.log_weight.shape)).argmax(axis=0)
        centre = self.centre[:, chosen, rows]
        scores = rng.standard_normal((self.root.shape[1], self.rows))
        if (censored := self._censored).any():
            cumulative, classes, latents = self._censored_nodes
            nodes = np.searchsorted(cumulative[:-1], np.arange(censored.sum()) + rng.random(censored.sum()))
            chosen[censored] = classes[nodes]
            centre[:, censored] = latents[:, nodes]
            scores[: self.layout.censored, censored] = 0
        return self.layout.basis.all_features(centre + (self.root[:, :, chosen, rows] * scores).sum(axis=1))

    @cached_property
    def _censored_nodes(self) -> tuple[Array, Array, Array]:
        """The nodes of the censored rows, in order of row: their running share, their class and their latents."""
        own = self.take(np.flatnonzero(self._censored))
        integral = own.evidence()
        patches = integral.patches
        units = np.concatenate(
            [np.tile(np.arange(own.log_weight.size)[each.units], len(each.shares)) for each in patches]
        )
        shares = np.concatenate([each.shares.ravel() for each in patches])
        count = len(self.centre)
        latents = np.hstack([integral.variables(each)[-count:].reshape(count, -1) for each in patches])
        order = np.argsort(units % own.rows, kind="stable")
        return shares[order].cumsum(), units[order] // own.rows, latents[:, order]


def nodes_for_a_mean(sd: float) -> int:
    """Enough Gauss–Hermite nodes for the logistic curve's mean to 1e-7, over a normal η with this SD."""
    return next((nodes for most, nodes in NODES_BY_SD if sd < most), 64)
