"""The observed proportions, as a family reads them."""

from typing import NamedTuple

import numpy as np

from betacore.model.arrays import Array, Rows

LIMITS = ("lower", "upper")


class Response(NamedTuple):
    """log y and log(1 − y): y itself would lose every digit next to 1. One of them is −∞ at a limit.

    Only this folder reads the two logs. Elsewhere a response is asked, or passed on as the array `np.array(y)`.
    """

    log_y: Array
    log_rest: Array

    @classmethod
    def of(cls, y: Array) -> "Response":
        with np.errstate(divide="ignore"):
            return cls(np.log(y), np.log1p(-y))

    @classmethod
    def of_tails(cls, y: Array, rest: Array) -> "Response":
        """From y and 1 − y, of which the smaller has the digits."""
        near, far = cls.of(np.minimum(y, rest))
        return cls(np.where(y < rest, near, far), np.where(y < rest, far, near))

    @classmethod
    def of_log_odds(cls, log_odds: Array) -> "Response":
        return cls(-np.logaddexp(0, -log_odds), -np.logaddexp(0, log_odds))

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
        return np.asarray(self[LIMITS.index(name)] == -np.inf)

    @property
    def limits(self) -> tuple[str, ...]:
        """Those that some row reaches."""
        return tuple(name for name in LIMITS if self.at_limit(name).any())

    @property
    def inside(self) -> Array:
        return self.log_y + self.log_rest > -np.inf

    @property
    def is_yes_or_no(self) -> bool:
        return not self.inside.any()

    def eased(self) -> "Response":
        """Drawn a little toward the mean, so that a value at or near a limit cannot dominate g(y)."""
        tails = np.exp(self)
        return Response(*np.log(0.98 * tails + 0.02 * tails.mean(axis=1, keepdims=True)))

    def squeezed(self) -> "Response":
        """(y·(n − 1) + ½) / n, after Smithson and Verkuilen (2006)."""
        return Response.of_tails(*(np.exp(self) * (self.rows - 1) + 0.5) / self.rows)

    def off_limits(self) -> "Response":
        """With ½ in place of 0 and 1, for formulas whose result is then masked."""
        return Response(*np.where(self.inside, self, -np.log(2)))

    def take(self, rows: Rows) -> "Response":
        return Response(self.log_y[rows], self.log_rest[rows])
