"""How many nodes each axis of a group's integral gets, on a ladder of rules."""

from typing import NamedTuple

from betacore.model.arrays import Array


class Rung(NamedTuple):
    sharp: int  # along a direction that the responses speak of, or in which a true value is far from normal
    skewed: int  # along any other, if some true value is not normal
    normal: int
    wider: int  # for a wider group's intercept, whose many groups make it close to normal


RUNGS = (Rung(4, 3, 2, 3), Rung(7, 5, 3, 5), Rung(11, 7, 5, 7), Rung(17, 11, 7, 11), Rung(31, 19, 13, 15))
EXACT_FOR_NORMAL = 3  # nodes, for a normal integrand and the Hessian in its own parameters


class Nesting(NamedTuple):
    """The rule for the groups' integrals."""

    rung: int = 1  # of `RUNGS`
    anchor: Array | None = None  # the point for which the nodes stand still. Without it they follow the point
    by_row: bool = False  # a row's score is then what the gradient would lose without it
    shortfall: float = 0.0  # of its value at the maximum, below that of a finer rule. It is added back

    def sizes(self, effects: int, latents: int, skewed: int, in_delta: bool) -> tuple[int, ...]:
        """Of a group with so many random effects and latents, of which some are `skewed`.

        `in_delta` asks for second derivatives in the latents' own parameters.
        """
        rung = RUNGS[self.rung]
        normal = max(rung.normal, EXACT_FOR_NORMAL * in_delta)
        if effects:
            return *[rung.sharp] * effects, *[rung.skewed] * skewed, *[normal] * (latents - skewed)
        if not skewed:
            return (EXACT_FOR_NORMAL,) * latents
        return rung.sharp, *[rung.skewed] * (skewed - 1), *[max(normal, EXACT_FOR_NORMAL)] * (latents - skewed)


COARSEST = Nesting()
ROUGHEST = Nesting(0)  # for searches whose end is only looked at, or is then refined
