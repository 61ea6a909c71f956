"""What one random intercept can miss: slopes that vary, a covariate's usual level, and a wider group."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from betacore.advice.choices import CHEAP_REMEDY, PLAIN_MISFIT, Draft
from betacore.advice.topic import NARROW, Failed, Remedy, Topic, Warned
from betacore.analysis import Analysis
from betacore.data.sample.sample import Sample
from betacore.diagnostics.checks import ALPHA, Check
from betacore.diagnostics.levels import counts_visits, differences, numbers_of, slope_tests
from betacore.diagnostics.regression import Test, clearest
from betacore.errors import Note
from betacore.inference.result import FitResult
from betacore.model.arrays import Array
from betacore.model.groups import Groups
from betacore.text import Name, listing, quote, say, when

SLIGHTLY_ALIKE = 0.02  # the share of the intercepts' variance that a wider group accounts for
ROBUST = Remedy("use robust standard errors", {"robust": True})


def slope_checks(fitted: FitResult) -> Iterator[Check]:
    group = Name(str(fitted.analysis.random))
    for variable, test in slope_tests(fitted):
        name = Name(variable.name)
        fine = say("The slope of {} does not clearly differ from one {} to another.", name, group)
        problem = say("the slope of {} differs from one {} to another", name, group)
        yield Check(variable.name, "varying_slopes", "Do the groups share one slope?", test, fine, problem)


def split_checks(fitted: FitResult) -> Iterator[Check]:
    group = Name(str(fitted.analysis.random))
    for variable, (test, can_split) in differences(fitted).items():
        name = Name(variable.name)
        yield Check(
            variable.name,
            "within_between",
            "Is the association the same within groups as between them?",
            test,
            say("That with {} is not clearly different within one {} than between them.", name, group),
            say("the association with {} within one {} differs from that between them", name, group),
            when(not can_split, "Put its first value and the time since then in the model as two covariates."),
        )


def _alike_within(values: Array, wider: Groups) -> Test:
    """The F test of a one-way analysis of variance."""
    means = wider.means(values[None])[0]
    between, within = wider.count - 1, len(values) - wider.count
    ratio = ((means - values.mean()) ** 2).sum() / between / max(((values - means) ** 2).sum() / within, 1e-300)
    share = (ratio - 1) / (ratio - 1 + len(values) / wider.count)
    return Test(float(special.fdtrc(between, within, ratio)), share, small=bool(share < SLIGHTLY_ALIKE))


def wider_checks(fitted: FitResult) -> Iterator[Check]:
    """The predicted intercepts stay informative when their SD is nearly 0, since they are taken standardised."""
    groups, posteriors = fitted.design.random, fitted.solution.groups
    if groups is None or posteriors is None or not fitted.sample.wider_columns:
        return
    intercepts = posteriors.placement.centre[-groups.own]
    columns = fitted.sample.wider_columns.items()
    name, test = clearest({name: _alike_within(intercepts, Groups.of(codes[groups.leads])) for name, codes in columns})
    group = Name(str(fitted.analysis.random))
    fine = say("The intercepts of {} are not clearly alike within any other column's groups.", group)
    problem = say("the intercepts of {} are alike within one {}", group, Name(name))
    yield Check(str(fitted.analysis.random), "wider_group", "Is there a wider group?", test, fine, problem, other=name)


def exposure_checks(fitted: FitResult) -> Iterator[Check]:
    """A yes or no that changes between visits has no part that its group shares, as a number has."""
    design, group = fitted.design, Name(str(fitted.analysis.random))
    assert design.random is not None
    for each in (own for own in design.readings if own.spec.is_binary and fitted.latent_model and not design.per):
        read = ~np.isnan(each.values[0])
        recorded, given, groups = (
            each.values[0][read],
            design.given.values[:, read].T,
            Groups.of(design.random.codes[read]),
        )
        if not 1 < groups.count < len(recorded):
            continue
        test = _alike_within(recorded - given @ np.linalg.lstsq(given, recorded)[0], groups)
        fine = say("{} is not clearly alike within one {}.", Name(each.name), group)
        problem = say("{} is alike within one {}, which the model leaves out", Name(each.name), group)
        yield Check(each.name, "shared_exposure", "Is a yes or no unrelated between visits?", test, fine, problem)


def checks(fitted: FitResult) -> Iterator[Check]:
    """A sandwich or a jackknife over the groups already allows for their slopes."""
    if fitted.design.random:
        yield from slope_checks(fitted) if fitted.design.sampling is None else ()
        yield from split_checks(fitted)
        yield from wider_checks(fitted)
        yield from exposure_checks(fitted)


def _own_slope(analysis: Analysis, name: str) -> Remedy:
    action = say("give each {} its own slope of {}", Name(str(analysis.random)), Name(name))
    return Remedy(action, {"random_slope": name}, title=f"a slope of {name} for each {analysis.random}")


def _slope_remedies(sample: Sample, check: Check) -> Iterator[Remedy]:
    if not sample.analysis.random_slope:
        yield _own_slope(sample.analysis, check.latent)
    yield ROBUST


def _split_remedies(sample: Sample, check: Check) -> Iterator[Remedy]:
    if not check.advice:
        names, group = (*sample.analysis.split, check.latent), sample.analysis.random
        title = f"separate associations with {listing(names)} within and between the groups of {group}"
        yield Remedy("separate the two associations with " + Name(check.latent), {"split": names}, title=title)


def _wider_remedies(_: Sample, check: Check) -> Iterator[Remedy]:
    yield Remedy(say("give each {} an intercept too", Name(check.other)), {"nested_in": check.other})
    yield Remedy(say("take each {} as a cluster", Name(check.other)), {"cluster": check.other})


def _exposure_remedies(sample: Sample, _: Check) -> Iterator[Remedy]:
    yield Remedy("use clusters in place of the random effects", sample.analysis.as_clusters)


def choose_slope(draft: Draft) -> None:
    """Trends in time nearly always differ, so they need less evidence than another slope."""
    if not (draft.analysis.random and draft.is_open("random_slope")) or (fitted := draft.trial()).status != "ok":
        return
    timed = {each.name for each in numbers_of(fitted.sample) if counts_visits(fitted.sample, each)}
    failed = [each for each in slope_checks(fitted) if each.fails(ALPHA if each.latent in timed else PLAIN_MISFIT)]
    for check in sorted(failed, key=lambda each: (each.latent not in timed, each.p)):
        if draft.adopt(_own_slope(draft.analysis, check.latent).choice(check.evidence), provided=Draft.has_maximum):
            return


def choose_splits(draft: Draft) -> None:
    """The clearest first, since one covariate's usual level can pass for another's."""
    while draft.analysis.random and draft.is_open("split") and (fitted := draft.trial()).status == "ok":
        failed = [each for each in split_checks(fitted) if each.fails(CHEAP_REMEDY) and not each.advice]
        if not failed:
            return
        check = min(failed, key=lambda each: each.p)
        (remedy,) = _split_remedies(fitted.sample, check)
        if not draft.adopt(remedy.choice(check.evidence), provided=Draft.has_maximum):
            return


def cautions(fitted: FitResult) -> Iterator[Note]:
    split = {each.variable for each in fitted.design.random.splits} if fitted.design.random else set()
    for each in numbers_of(fitted.sample) if split else ():
        if each.name in split and counts_visits(fitted.sample, each):
            message = (
                f"{quote(each.name)} counts the visits, so its mean in a group says when that one left. If some left "
                "after a poor visit, splitting it biases the trend. Do not split it."
            )
            yield Note("split_time", message, "warning")


TOPIC = Topic(
    fit_checks=checks,
    cautions=cautions,
    failed={
        "varying_slopes": Failed("That slope's interval is too narrow, and dropout may bias it.", _slope_remedies),
        "within_between": Failed("Its coefficient is a mixture of the two.", _split_remedies),
        "wider_group": Failed(NARROW, _wider_remedies),
        "shared_exposure": Failed("Its association is corrected too little.", _exposure_remedies),
    },
    warned={"split_time": Warned("a covariate that counts the visits was split")},
)
