"""Tests of several coefficients at once."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from betacore.data.sample.signs import rare_levels
from betacore.data.sample.terms import Product, Variable
from betacore.data.table.category import Category
from betacore.inference.result import FitResult
from betacore.inference.support import supports
from betacore.inference.uncertainty.profile import Profile
from betacore.model.arrays import Array
from betacore.text import Name, joined, say

PRECISION_VARIES = "Does the precision vary?"
MATTERS, DEPARTS = "Does {} matter for the {}?", "Does {} depart from a straight line in the {}?"
COLUMNS = ["question", "df", "wald", "wald_p", "lr", "lr_p", "f", "denominator_df", "note"]


def joint_questions(fitted: FitResult) -> Iterator[tuple[str, list[int]]]:
    terms = list(fitted.sample.term_positions())
    for submodel, product, _ in terms:
        # A term is tested together with the interactions that contain it, or its reference level would matter.
        if len(product) == 1 and not product[0].latent and fitted.sample.dependents_of(product[0].column):
            continue
        wider = [
            (own, at)
            for where, own, at in terms
            if where == submodel and all(each in own or _computed_from(fitted, own, each) for each in product)
        ]
        positions, name = (
            [position for _, at in wider for position in at.ravel().tolist()],
            joined((Name(v.name) for v in product), ":"),
        )
        if len(positions) > 1:
            yield say(MATTERS, name, submodel), positions
        if len(product) == 1 and product[0].shape.kind == "spline":
            bends = [
                np.delete(at, 0, axis=own.index(product[0])).ravel().tolist() for own, at in wider if product[0] in own
            ]
            yield say(DEPARTS, name, submodel), [at for each in bends for at in each]
    precision = [at for at, (submodel, _) in enumerate(fitted.design.parameters) if submodel == "precision"]
    if precision[1:]:
        yield PRECISION_VARIES, precision[1:]


def positions_moved_by(fitted: FitResult, variable: Variable) -> list[int]:
    """Of the mean's coefficients whose terms hold the variable, or something that is computed from it."""
    return [
        position
        for submodel, product, at in fitted.sample.term_positions()
        if submodel == "mean" and (variable in product or _computed_from(fitted, product, variable))
        for position in at.ravel().tolist()
    ]


def untested_levels(fitted: FitResult, variable: Variable) -> list[int]:
    """By their codes. The joint test of a factor in no interaction loses its rare levels, if two others remain."""
    column = None if variable.latent else fitted.sample.free_values[variable.column]
    if not isinstance(column, Category) or len(positions_moved_by(fitted, variable)) != len(column.levels) - 1:
        return []
    rare = list(map(column.levels.index, rare_levels(column)))
    return rare if len(column.levels) - len(rare) > 1 else []


def p_of_variable(fitted: FitResult, variable: Variable) -> float:
    """Of all those coefficients together, but for the `untested_levels`."""
    positions, contrasts = positions_moved_by(fitted, variable), None
    if untested := untested_levels(fitted, variable):
        by_level = np.delete(np.eye(len(positions) + 1), untested, axis=0)[:, 1:]
        contrasts = by_level[1:] - by_level[0]
    return float(wald_test(fitted, positions, contrasts).get("wald_p", np.nan))


def _computed_from(fitted: FitResult, product: Product, variable: Variable) -> bool:
    groups = (fitted.sample.dependents_of(each.column) for each in product if not each.latent)
    return not variable.latent and any(group and variable.column in group.bases for group in groups)


def wald_test(fitted: FitResult, positions: list[int], contrasts: Array | None = None) -> dict[str, float | str]:
    """χ² for a model-based covariance. One with d degrees of freedom gives Hotelling's F (Korn and Graubard, 1990):

    for q coefficients, W·(d − q + 1)/(d·q) on q and d − q + 1 degrees of freedom.
    Given `contrasts` (q, positions), it tests those combinations of the coefficients.
    """
    tested = np.eye(len(fitted.estimates))[positions]
    tested = tested if contrasts is None else contrasts @ tested
    q, d = len(tested), fitted.covariance.df_of(positions)
    if d is not None and q > d:
        return {
            "note": f"This tests {q} coefficients, but the clusters leave only {d} degrees of freedom, so there is no "
            "test. Merge categories or use fewer terms, or add clusters."
        }
    tested = tested / np.sqrt((tested @ fitted.covariance.coefficients * tested).sum(axis=1, keepdims=True))
    if fitted.covariance.imputed:
        return _pooled_test(fitted, tested)
    z = tested @ fitted.estimates
    wald = float(z @ np.linalg.pinv(tested @ fitted.covariance.coefficients @ tested.T) @ z)
    if d is None:
        return {"wald": wald, "wald_p": special.chdtrc(q, wald)}
    f = wald * (d - q + 1) / (d * q)
    return {"wald": wald, "wald_p": special.fdtrc(q, d - q + 1, f), "f": f, "denominator_df": d - q + 1}


def _pooled_test(fitted: FitResult, tested: Array) -> dict[str, float | str]:
    """D1 (Li, Raghunathan and Rubin, 1991). A covariance with its own degrees of freedom adds Hotelling's scaling."""
    imputed, (q, size) = fitted.covariance.imputed, tested.shape
    assert imputed is not None
    total, between = (tested @ each[:size, :size] @ tested.T for each in (fitted.covariance.whole, imputed.between))
    precision, z = np.linalg.pinv(total - between), tested @ fitted.estimates
    increase = max(float(np.trace(between @ precision)) / q, 1e-9)
    wald, t = float(z @ precision @ z) / (1 + increase), q * (imputed.tables - 1)
    df = 4 + (t - 4) * (1 + (1 - 2 / t) / increase) ** 2 if t > 4 else t * (1 + 1 / q) * (1 + 1 / increase) ** 2 / 2
    f = wald / q
    if (d := fitted.covariance.df_of(np.flatnonzero(tested.any(axis=0)).tolist())) is not None:
        f, df = f * (d - q + 1) / d, 1 / (1 / df + (1 + increase) / (d - q + 1))
    return {"wald": wald, "wald_p": special.fdtrc(q, df, f), "f": f, "denominator_df": df}


def joint_tests(fitted: FitResult) -> pd.DataFrame:
    """Wald tests under any estimator, with likelihood-ratio tests where there are likelihood ratios."""
    fitted.require_maximum()
    rows = []
    for question, positions in joint_questions(fitted):
        row = {"question": str(question), "df": len(positions), "note": ""} | wald_test(fitted, positions)
        if supports(fitted.sample, "likelihood_ratios"):
            ratio = Profile.of(fitted.solution, positions).deviance(np.zeros(len(positions)))
            row |= {"lr": ratio, "lr_p": special.chdtrc(len(positions), ratio)}
        rows.append(row)
    return pd.DataFrame(rows, columns=COLUMNS)
