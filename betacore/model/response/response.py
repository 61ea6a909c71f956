"""The observed proportions, as a family reads them."""

from dataclasses import dataclass, replace

import numpy as np

from betacore.model.arrays import Array, Rows

LIMITS = ("lower", "upper")


@dataclass(frozen=True, eq=False)
class Response:
    """log y and log(1 − y): y itself would lose every digit next to 1. One of them is −∞ at a limit.

    Only this folder reads the two fields. Elsewhere a response is asked, or taken whole as `logs` or `stacked`.
    """

    log_y: Array
    log_rest: Array
    total: Array | None = None  # if y is a count's share of so many trials

    @classmethod
    def of(cls, y: Array, total: Array | None = None) -> "Response":
        with np.errstate(divide="ignore"):
            return cls(np.log(y), np.log1p(-y), total)

    @classmethod
    def of_tails(cls, y: Array, rest: Array) -> "Response":
        """From y and 1 − y, of which the smaller has the digits."""
        near, far = cls.of(np.minimum(y, rest)).logs
        return cls(np.where(y < rest, near, far), np.where(y < rest, far, near))

    @classmethod
    def of_counts(cls, count: Array, total: Array) -> "Response":
        return replace(cls.of_tails(count / total, (total - count) / total), total=total)

    @classmethod
    def of_log_odds(cls, log_odds: Array) -> "Response":
        return cls(-np.logaddexp(0, -log_odds), -np.logaddexp(0, log_odds))

    @property
    def logs(self) -> Array:
        return np.array([self.log_y, self.log_rest])

    @property
    def stacked(self) -> Array:
        """As one array, from which `Response(*stacked)` makes it again."""
        return self.logs if self.total is None else np.array([self.log_y, self.log_rest, self.total])

    @property
    def trials(self) -> Array:
        assert self.total is not None
        return self.total

    @property
    def count(self) -> Array:
        return np.rint(self.share * self.trials)

    @property
    def rows(self) -> int:
        return len(self.log_y)

    @property
    def share(self) -> Array:
        """y itself."""
        return np.exp(self.log_y)

    @property
    def log_odds(self) -> Array:
        return self.log_y - self.log_rest

    def at_limit(self, name: str) -> Array:
        return np.asarray((self.log_y if name == "lower" else self.log_rest) == -np.inf)

    @property
    def limits(self) -> tuple[str, ...]:
        """Those that some row reaches. To a count, 0 and its total are ordinary values."""
        return tuple(name for name in LIMITS if self.total is None and self.at_limit(name).any())

    @property
    def inside(self) -> Array:
        return self.log_y + self.log_rest > -np.inf

    @property
    def is_yes_or_no(self) -> bool:
        return not self.inside.any() if self.total is None else bool((self.total == 1).all())

    def eased(self) -> "Response":
        """Drawn a little toward the mean, so that a value at or near a limit cannot dominate g(y)."""
        tails = np.exp(self.logs)
        if self.total is not None:
            return Response(*np.log((tails * self.total + 0.5) / (self.total + 1)))
        return Response(*np.log(0.98 * tails + 0.02 * tails.mean(axis=1, keepdims=True)))

    def squeezed(self) -> "Response":
        """(y·(n − 1) + ½) / n, after Smithson and Verkuilen (2006)."""
        return Response.of_tails(*(np.exp(self.logs) * (self.rows - 1) + 0.5) / self.rows)

    def off_limits(self) -> "Response":
        """With ½ in place of 0 and 1, for formulas whose result is then masked."""
        return Response(*np.where(self.inside, self.logs, -np.log(2)))

    def take(self, rows: Rows) -> "Response":
        return Response(self.log_y[rows], self.log_rest[rows], None if self.total is None else self.total[rows])
