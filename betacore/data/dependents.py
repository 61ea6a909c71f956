"""Covariates that are functions of one column, such as age and its square, and so can only move together."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from betacore.data.columns import Columns, Factor
from betacore.data.expression import Node, parse
from betacore.data.formulas import derive
from betacore.model.arrays import Array


@dataclass(frozen=True)
class Dependents:
    base: str
    values: Array  # of the base, in the analysed rows
    members: tuple[str, ...]
    formulas: dict[str, str]  # from the base to the members, in order

    def at(self, values: Array) -> dict[str, Array]:
        """The base and each member, when the base has these values."""
        columns = Columns(pd.DataFrame({self.base: values}))
        derive(columns, self.formulas)
        return {name: columns.numbers(name) for name in (self.base, *self.members)}


def _names(node: Node) -> Iterator[str]:
    if node.kind == "column":
        yield node.word
    for operand in node.operands:
        yield from _names(operand)


def find_dependents(
    columns: Columns, formulas: Mapping[str, str], covariates: Mapping[str, Array | Factor], kept: Array
) -> tuple[Dependents, ...]:
    if len(covariates) < 2:
        return ()
    bases: dict[str, str] = {}
    for name, formula in formulas.items():
        sources = {columns.find(each) for each in _names(parse(formula))}
        if len(sources) == 1 and (base := bases.get(source := sources.pop(), source)) != name:
            bases[name] = base
    groups: dict[str, list[str]] = {}
    for name, values in covariates.items():
        if not isinstance(values, Factor):
            groups.setdefault(bases.get(name, name), []).append(name)
    return tuple(
        Dependents(
            base,
            columns.numbers(base)[kept],
            tuple(members),
            {name: formulas[name] for name in bases if bases[name] == base},
        )
        for base, members in groups.items()
        if len(members) > 1 and not columns.is_categorical(base)
    )
