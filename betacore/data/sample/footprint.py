"""About how much memory an analysis takes, before any of it is allocated. The factors are measured peaks."""

import math
from typing import NamedTuple

from betacore import limits
from betacore.analysis import Analysis
from betacore.data.sample.covariates import is_category, references_of
from betacore.data.sample.shaping import planned_width
from betacore.data.sample.terms import Formula, Product, Variable
from betacore.data.table.columns import Columns

PREPARING_PER_ROW, PREPARING_PER_CELL = 250, 40
FITTING_PER_ROW, FITTING_PER_CELL = 600, 70
BLOCK_ROWS, PER_CELL_OF_BLOCK = 6_000, 100  # the rows that are worked on at once
PER_PAIR_OF_PARAMETERS = 2_200  # the second derivatives of one block of rows, with a latent


class Footprint(NamedTuple):
    rows: int
    columns: int = 0  # of the design matrices
    parameters: int = 0  # that are differentiated together under an integral

    @classmethod
    def of(cls, analysis: Analysis, table: Columns) -> "Footprint":
        """Raises InputError for a model that could not be prepared."""
        formula, references = Formula.of(analysis, table), references_of(analysis, table)

        def width(variable: Variable) -> int:
            if not variable.latent and is_category(variable.column, references, table):
                return len(table.category(variable.column).levels) - 1
            return planned_width(variable.name, analysis)

        def size(products: tuple[Product, ...]) -> int:
            wanted = 1 + sum(math.prod(map(width, product)) for product in products)
            return wanted if wanted <= limits.COEFFICIENTS else 0  # it will be refused for that, with a better remedy

        own, given = size(formula.mean) + size(formula.precision), size(formula.given)
        return cls(len(table), own + given, own + given * len(analysis.latent) if analysis.latent else 0)

    @property
    def preparing_bytes(self) -> int:
        return self.rows * (PREPARING_PER_ROW + PREPARING_PER_CELL * self.columns)

    @property
    def fitting_bytes(self) -> int:
        by_rows = self.rows * (FITTING_PER_ROW + FITTING_PER_CELL * self.columns)
        in_hand = min(self.rows, BLOCK_ROWS) * self.columns * PER_CELL_OF_BLOCK
        return by_rows + in_hand + PER_PAIR_OF_PARAMETERS * self.parameters**2
