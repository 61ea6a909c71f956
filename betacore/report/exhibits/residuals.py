"""Residual plots, and the table behind them."""

import pandas as pd

from betacore.diagnostics.envelope import Envelope, envelope, nearest_with_envelope
from betacore.diagnostics.regression import smooth
from betacore.diagnostics.residuals import KINDS, ResidualKind
from betacore.inference.batches import Runner, in_turn
from betacore.inference.result import FitResult
from betacore.inference.support import lacks
from betacore.model.arrays import Array
from betacore.report.chart import ACCENT, MAIN, QUIET, Band, Chart, Guide, Layer, Line, Panel, Points, worth_drawing
from betacore.report.numbers import format_number, percent
from betacore.report.reader import Reader
from betacore.report.table import EVERY_ROW, Table
from betacore.text import p_clause

REPLICATES = 199


def residuals_in_words(fitted: FitResult, residuals: pd.DataFrame, reader: Reader) -> pd.DataFrame:
    names = [each.name for each in fitted.design.readings]
    return residuals.rename(columns={f"predicted {name}": f"predicted {reader[name]}" for name in names})


def largest_residuals(fitted: FitResult, residuals: pd.DataFrame, kind: ResidualKind, reader: Reader) -> Table:
    residuals = residuals_in_words(fitted, residuals, reader)
    top = residuals.loc[residuals[kind].abs().nlargest(8).index]
    if not fitted.family.has_distribution:
        top = top.drop(columns="quantile").rename(columns={"weighted": "Pearson"})
    shown = (
        top.drop(columns="id", errors="ignore")
        .map(lambda value: format_number(value, 3))
        .assign(row=fitted.sample.row_names(top["row"].to_numpy()))
    )
    shown.columns = [name[0].upper() + name[1:] for name in shown.columns]
    return Table("residuals", "The largest residuals", residuals, shown, EVERY_ROW)


def usable_kinds(fitted: FitResult) -> tuple[ResidualKind, ...]:
    """The best first. Weighted residuals need an envelope to be judged by, and they band at a limit or in counts."""
    if not fitted.family.has_distribution:
        return ("weighted",)
    needs_no_envelope = lacks(fitted.sample, "envelope") or fitted.design.random
    has_bands = fitted.family.cutpoints or fitted.family.is_discrete
    return KINDS[::-1] if needs_no_envelope or has_bands else KINDS


def kind_name(fitted: FitResult, kind: ResidualKind) -> str:
    return kind.capitalize() if fitted.family.has_distribution else "Pearson"


def _label(fitted: FitResult, kind: ResidualKind) -> str:
    return f"{kind_name(fitted, kind)} residual"


def residual_plots(fitted: FitResult, residuals: pd.DataFrame, kind: ResidualKind, reader: Reader) -> list[Chart]:
    """Against each predicted true covariate, against the fitted values, and by row."""
    y = residuals[kind].to_numpy()

    def scatter(name: str, title: str, x: Array, x_label: str, caption: str) -> Chart:
        drawn = worth_drawing(x, y)
        if len(drawn) < len(x):
            caption += f" {len(drawn):,} of {len(x):,} points are drawn, including the most extreme."
        points = Points(x[drawn], y[drawn], names=fitted.sample.row_names(fitted.sample.rows[drawn]))
        layers: list[Layer] = [Guide(y=0), points]
        if curve := smooth(x, y):
            layers.append(Line(*curve, ACCENT._replace(dash="solid"), "Local average"))
        return Chart(f"residuals-{name}", title, [Panel(layers, x_label, _label(fitted, kind))], caption)

    source = {"recorded": "Recorded surrogate for", "gold": "Measured", None: "Predicted"}[fitted.estimator.stand_in]
    source = "Measured or predicted" if fitted.raking else source
    charts = [
        scatter(
            f"covariate-{number}",
            f"Residuals against {source.lower()} {reader[readings.name]}",
            x,
            f"{source} {reader[readings.name]}",
            "The local average should stay near zero. A curve suggests that the association has another shape.",
        )
        for number, (readings, x) in enumerate(zip(fitted.design.readings, fitted.x, strict=True), 1)
    ]
    funnel = "A funnel shape suggests that the precision needs another term."
    funnel = funnel if fitted.family.has_precision else "Only their average matters: the spread may vary."
    drift = "A drift or a step suggests that something changed while the data were collected."
    fitted_label = f"Fitted {reader[fitted.analysis.response]}"
    return [
        *charts,
        scatter("fitted", "Residuals against fitted values", residuals["fitted"].to_numpy(), fitted_label, funnel),
        scatter("row", "Residuals by row", fitted.sample.rows, "Row in the file", drift),
    ]


def envelope_verdict(band: Envelope) -> str:
    finding = (
        "The residuals stray further than the model allows"
        if band.p_value <= 1 - band.level + 1e-12
        else "The residuals are in line with the model"
    )
    return (
        f"{finding} (overall {p_clause(band.p_value)}). {band.outside.sum():,} of {len(band.outside):,} points lie "
        f"outside the band, where about {percent(1 - band.level)} would by chance."
    )


def envelope_plot(
    fitted: FitResult,
    reader: Reader,
    replicates: int | None = None,
    kind: ResidualKind | None = None,
    runner: Runner = in_turn,
) -> Chart:
    """Any fit has one, through the nearest beta regression if need be. That chooses its own `kind`."""
    simulated = nearest_with_envelope(fitted)
    kind = kind if kind and simulated is fitted else usable_kinds(simulated)[0]
    band = envelope(fitted, replicates or REPLICATES, fitted.analysis.seed, kind, runner)
    layers: list[Layer] = [
        Band(band.theoretical, band.lower, band.upper, label=f"{percent(band.level)} envelope"),
        Line(band.theoretical, band.median, QUIET),
    ]
    for chosen, style, label in ((~band.outside, MAIN, None), (band.outside, ACCENT, "Outside")):
        if chosen.any():
            names = simulated.sample.row_names(band.rows[chosen])
            layers.append(Points(band.theoretical[chosen], band.observed[chosen], style, label, names))
    caption = (
        f"{envelope_verdict(band)} The band comes from {band.replicates:,} data sets simulated from the fit and "
        f"refitted ({band.failed:,} failed). {reader(band.note)}"
    ).strip()
    panel = Panel(layers, "Standard normal quantile", _label(simulated, band.kind))
    return Chart("envelope", "Normal plot with simulated envelope", [panel], caption)
