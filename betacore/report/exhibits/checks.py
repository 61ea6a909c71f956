"""The checks on the assumptions and on influential rows, as tables and plots."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from betacore.data.sample.sample import Sample
from betacore.diagnostics.checks import ALPHA, Check, check_frame
from betacore.diagnostics.envelope import expected_quantiles
from betacore.diagnostics.influence import INFLUENTIAL_SHIFT
from betacore.diagnostics.measurements import surrogate_residuals
from betacore.inference.result import FitResult
from betacore.report.chart import ACCENT, MAIN, QUIET, Chart, Line, Panel, Points, worth_drawing
from betacore.report.numbers import format_number, percent
from betacore.report.reader import Reader
from betacore.report.table import EVERY_ROW, Table
from betacore.text import count, format_p, when


def checks_table(checks: Sequence[Check], reader: Reader) -> Table:
    data = check_frame(checks, reader)
    shown = pd.DataFrame(
        {
            "About": data["latent"],
            "Check": data["question"],
            "Flag": np.where(data["concern"], "Concern", "–"),
            "Finding": data["finding"],
            "p": data["p"].map(format_p),
        }
    )
    caption = (
        f"So that all of them together raise a false alarm only {percent(ALPHA)} of the time, a check is flagged below "
        f"p = {checks[0].alpha:.2g}. A check on few rows can miss a real problem."
    )
    return Table("checks", "Checks on the assumptions", data, shown, caption, grouped=True, text_columns=3)


def normality_plots(sample: Sample, reader: Reader) -> list[Chart]:
    sample = sample.people
    charts = []
    for number, readings in enumerate(sample.design.readings, 1):
        if (
            readings.spec.components > 1 or readings.is_censored or not readings.is_gaussian
        ):  # nothing says that it should look normal
            continue
        standard = surrogate_residuals(sample, readings)
        name = when(readings.logged, "log ") + reader.listing(readings.spec.surrogates)
        order = np.argsort(standard)
        expected = expected_quantiles(np.arange(len(order)), len(order))
        drawn = worth_drawing(expected, standard[order])
        points = Points(
            expected[drawn],
            standard[order[drawn]],
            names=sample.row_names(sample.rows[readings.taken > 0][order[drawn]]),
        )
        panel = Panel(
            [Line(expected[[0, -1]], expected[[0, -1]], QUIET), points],
            "Standard normal quantile",
            f"{name}, standardised",
        )
        caption = "The surrogate, with the other covariates allowed for. A normal one follows the line."
        charts.append(Chart(f"normality-{number}", f"Normal plot of {name}", [panel], caption))
    return charts


def influence_verdict(influence: pd.DataFrame) -> str:
    flagged, limit = int(influence["influential"].sum()), f"more than {INFLUENTIAL_SHIFT:g} standard errors"
    if not flagged:
        return f"No row stands out: none is an outlier that moves a coefficient by {limit}, and none dominates the fit."
    return (
        f"{count(flagged, 'row')} stand{when(flagged == 1, 's')} out, "
        f"and would move a coefficient by {limit} if left out. Check for errors in the data."
    )


def _pairs_left_out(fitted: FitResult, reader: Reader) -> Iterator[str]:
    """Pairs that act through a line which the influence does not follow."""
    for each in fitted.design.readings if fitted.latent_model else ():
        if each.spec.fixes_line or each.spec.is_external:
            w, x = each.on_error_scale(each.pairs)
            x, w = x - x.mean(), w - w.mean()
            slope, leverage = (x @ w) / (x @ x), 1 / len(x) + x * x / (x @ x)
            change = np.abs(x * (w - slope * x) / np.maximum(1 - leverage, 1e-9) / (x @ w)).max()
            yield (
                f"This leaves out how the pairs shape the calibration of {reader[each.name]}: without one of them, "
                f"its slope changes by up to {change:.0%}, and the effect with it."
            )


def influence_plot(fitted: FitResult, influence: pd.DataFrame, reader: Reader) -> Chart:
    sample = fitted.sample
    x, y, flagged = (influence[name].to_numpy() for name in ("leverage", "cooks_distance", "influential"))
    drawn = worth_drawing(x, y)
    layers = [
        Points(x[rows], y[rows], style, label, sample.row_names(sample.rows[rows]))
        for rows, style, label in ((drawn[~flagged[drawn]], MAIN, None), (drawn[flagged[drawn]], ACCENT, "Influential"))
        if len(rows)
    ]
    panel = Panel(layers, "Leverage (how unusual the covariates are)", "Cook's distance")
    return Chart(
        "influence",
        "Influence of each row",
        [panel],
        " ".join([influence_verdict(influence), *_pairs_left_out(fitted, reader)]),
    )


def _in_words(sample: Sample, influence: pd.DataFrame, reader: Reader) -> pd.DataFrame:
    names = [": ".join(each) for each in reader.parameters(sample)]
    columns = influence.columns.intersection(["moves", "cluster_moves"])
    return influence.assign(**{key: np.array(names)[influence[key].cat.codes] for key in columns})


def influential_rows(sample: Sample, influence: pd.DataFrame, reader: Reader) -> Table:
    influence = _in_words(sample, influence, reader)
    top = influence.nlargest(8, "cooks_distance")
    shown = pd.DataFrame(
        {
            "Row": sample.row_names(top["row"].to_numpy()),
            "Moves most": top["moves"],
            "Shift (SE)": top["shift"].map("{:+.2f}".format),
            "Cook": [format_number(value, 2) for value in top["cooks_distance"]],
        }
    )
    caption = f"The approximate change if the row were left out. {EVERY_ROW}"
    return Table("influence", "The most influential rows", influence, shown, caption, text_columns=2)


def _by_cluster(sample: Sample, influence: pd.DataFrame, reader: Reader) -> pd.DataFrame:
    named = {"moves": ("cluster_moves", "first"), "shift": ("cluster_shift", "first"), "rows": ("row", "size")}
    clusters = _in_words(sample, influence, reader).groupby("cluster", sort=False).agg(**named).reset_index()
    return clusters.iloc[np.argsort(-clusters["shift"].abs().to_numpy(), kind="stable")]


def cluster_verdict(sample: Sample, influence: pd.DataFrame, reader: Reader) -> str:
    top = _by_cluster(sample, influence, reader).iloc[0]
    return (
        f"Leaving out a whole cluster would move a coefficient by about {abs(top['shift']):.2f} standard errors at "
        f"most ({top['moves']})."
    )


def influential_clusters(sample: Sample, influence: pd.DataFrame, reader: Reader) -> Table:
    data = _by_cluster(sample, influence, reader)
    names = {"cluster": "Cluster", "moves": "Moves most", "rows": "Rows", "shift": "Shift (SE)"}
    shown = data.head(8)[list(names)].assign(shift=lambda top: top["shift"].map("{:+.2f}".format)).rename(columns=names)
    return Table(
        "clusters",
        "The most influential clusters",
        data,
        shown,
        cluster_verdict(sample, influence, reader),
        text_columns=2,
    )
