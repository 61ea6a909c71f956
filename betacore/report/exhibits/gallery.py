"""Every figure of a fit, by its kind. The pages and the documents draw the same ones."""

import re
from typing import Literal, get_args

from betacore.diagnostics.influence import influence_table
from betacore.diagnostics.residuals import residual_table
from betacore.errors import InputError, NotApplicableError
from betacore.inference.batches import Runner
from betacore.inference.fitting import on_true_scale
from betacore.inference.result import FitResult
from betacore.report.chart import Chart
from betacore.report.documents.context import Context
from betacore.report.exhibits import effects, residuals
from betacore.report.exhibits.agreement import agreement_plots
from betacore.report.exhibits.alternatives import alternatives_plot
from betacore.report.exhibits.checks import influence_plot, normality_plots
from betacore.report.exhibits.distribution import distribution_plots
from betacore.report.exhibits.estimates import forest_plot
from betacore.report.exhibits.flow import flow_diagram
from betacore.report.exhibits.intercepts import group_plots
from betacore.report.exhibits.sensitivity import sensitivity_blocks
from betacore.report.reader import Reader
from betacore.text import listing, quote, quoted

PlotKind = Literal[
    "effect", "coefficients", "alternatives", "groups", "flow", "residuals", "envelope", "influence", "measurement",
    "sensitivity",
]  # fmt: skip
_NEEDS = {
    "groups": "a random intercept",
    "flow": "an arm or repeated visits",
    "measurement": "a covariate that is measured with error",
    "sensitivity": "a model of the error in a covariate of the mean",
    "alternatives": "a covariate, and a correction for any error in it",
}


def charts_of(kind: PlotKind, fits: list[FitResult], context: Context, reader: Reader, runner: Runner) -> list[Chart]:
    """`fits` starts with the main one, and each has a maximum."""
    main = fits[0]
    modelled = next((each for each in fits if each.latent_model), main)
    match kind:
        case "effect":
            return effects.figures(context.meaning_of(main, reader), reader)
        case "coefficients":
            return [forest_plot([on_true_scale(main, each, runner) for each in fits], reader)]
        case "alternatives":
            found = context.verdict_on(main, reader).alternatives
            return [alternatives_plot(main, found, reader, context.choices is not None)] if found else []
        case "groups":
            return group_plots(main, reader)
        case "flow":
            return list(filter(None, [flow_diagram(main.sample, reader)]))
        case "residuals":
            return residuals.residual_plots(main, residual_table(main), residuals.usable_kinds(main)[0], reader)
        case "envelope":
            return [residuals.envelope_plot(main, reader, runner=runner)]
        case "influence":
            return [influence_plot(main, influence_table(main), reader)]
        case "measurement":
            sample, model = modelled.sample, modelled.latent_model
            return [
                *agreement_plots(sample, model, reader),
                *normality_plots(sample, reader),
                *distribution_plots(modelled, reader),
            ]
        case "sensitivity":
            design = modelled.design
            names = design.latents_in_mean
            return [sensitivity_blocks(modelled, each, reader, runner)[0] for each in names if modelled.latent_model]
    raise InputError(f"There is no kind of figure {quote(kind)}. Choose from {quoted(get_args(PlotKind), 20)}.")


def one_of(charts: list[Chart], kind: PlotKind, which: int | str, reader: Reader) -> Chart:
    """By its number from 1, or by a name or words in its title."""
    if not charts:
        needs = _NEEDS.get(kind, "a covariate")
        raise NotApplicableError(
            f"This fit has no figure of the kind {quote(kind)}, which needs {needs}.", "not_applicable"
        )
    if isinstance(which, str):
        words = re.compile(rf"(?<!\w){re.escape(reader[which])}(?!\w)", re.IGNORECASE)
        found = [each for each in charts if words.search(each.title)]
    else:
        found = [each for number, each in enumerate(charts, 1) if number == which]
    if not found:
        titles = listing((f"{number} ({each.title})" for number, each in enumerate(charts, 1)), 30)
        raise InputError(f"No figure of the kind {quote(kind)} goes by {quote(which)}. Choose from {titles}.")
    return found[0]
