"""Whether a model is exactly that of Carrasco, Ferrari and Arellano-Valle (2014), and how to make it so."""

import copy
from typing import Any

from betacore.analysis import CLEANING_KEYS, DISPLAY_KEYS, Analysis
from betacore.project.answers import default_of, stated_keys
from betacore.project.form import Form
from betacore.project.latent_form import applies, blank_latent, has_pairs

NODES = 50
ESTIMATORS = ("pml", "ml", "rc", "naive")
_METHOD = {"latent_given": (), "quadrature": NODES}
# The paper's model may have any value of these. Every other key must be at its default.
_FREE = {
    *(*CLEANING_KEYS, *DISPLAY_KEYS, "reading", "validation_reading", "id", "filter", "exclude_rows"),
    *("response", "bounds", "boundary", "mean", "precision", "categorical", "shape", "knots", "link", "precision_link"),
    *("estimator", "seed", "bootstrap", "level", "latent"),
}
_DESIGNS = (None, "validation", "external", "replicates", "reliability", "error_sd", "error_variance")
# Choices of method, which turning it on may undo. What the user said of the study is never undone.
_CHOICES = ("interval", "beside", "impute", "correlated_errors", "penalty", "own_means", "small_sample")
_LATENT_CHOICES = ("components", "shifts", "by", "bias_given")


def _is_the_papers(latent: dict[str, Any], form: Form) -> bool:
    keys = (*_LATENT_CHOICES, "error", "censored", "detection_limit", "per")
    stated = stated_keys({key: latent[key] for key in keys if applies(key, latent)})
    return (
        latent["knowledge"] in _DESIGNS
        and all(value == default_of(key) for key, value in stated.items())
        and (latent["calibration"] == "fixed" or not has_pairs(latent))
        and latent["error_low"] is None
        and form.keys["shape"].get(latent["name"], "linear") == "linear"
    )


def is_followed(form: Form) -> bool:
    stated, usual = stated_keys(form.keys), Analysis(response="").model_dump()
    main = stated.get("estimator", usual["estimator"])
    return (
        not form.recommended
        and main != "naive"
        and {main, *form.keys["compare"]} == set(ESTIMATORS)
        and stated.get("boundary") != "model"
        and all(stated.get(key, usual[key]) == _METHOD.get(key, usual[key]) for key in usual.keys() - _FREE)
        and all(_is_the_papers(each, form) for each in form.latents)
    )


def can_be_followed(form: Form) -> bool:
    follow(trial := copy.deepcopy(form), True)
    return is_followed(trial)


def follow(form: Form, exactly: bool) -> None:
    """Turned off, it leaves the method to the data again."""
    usual = Form().keys
    form.recommended = not exactly
    form.keys.update(
        {key: usual[key] for key in (*_CHOICES, *_METHOD, "robust", "impute_given", "estimator", "compare")}
    )
    if exactly:
        form.keys.update(_METHOD, compare=ESTIMATORS[1:])
    for latent in form.latents:
        latent.update(
            {key: blank_latent("")[key] for key in _LATENT_CHOICES}, calibration="fixed" if exactly else "joint"
        )
        if latent["error"] == "multiplicative":
            latent["error"] = None


def let_the_data_choose(form: Form, choosing: bool) -> None:
    if choosing and is_followed(form):
        follow(form, False)
    form.recommended = choosing
