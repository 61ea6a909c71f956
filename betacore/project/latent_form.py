"""The answers about one covariate measured with error, to and from its design in the analysis."""

from typing import Any

from betacore.analysis import OPEN_LATENT_KEYS
from betacore.latents import ERROR_KEYS, Known, LatentDesign
from betacore.project.answers import need, open_answers, stated_keys
from betacore.text import quote

FIGURES = (*ERROR_KEYS, "error_low", "error_high", "sensitivity", "specificity")
_SHARED_KEYS = dict.fromkeys((*OPEN_LATENT_KEYS, "detection_limit"))


def blank_latent(name: str) -> dict[str, Any]:
    """`knowledge` is a design's name, "external", "nothing", "sensitivity", or the key of a known error.

    `surrogates` has one column, unless they are replicates. Until it is `named`, the name follows its columns.
    """
    unset = dict.fromkeys(("knowledge", "gold", *FIGURES))
    columns = {"name": name, "named": False, "surrogates": (), "references": ()}
    return unset | columns | {"calibration": "joint", "intercept": 0.0, "slope": 1.0} | _SHARED_KEYS


def latent_form(name: str, design: LatentDesign) -> dict[str, Any]:
    knowledge: str = "external" if design.is_external else design.design
    if isinstance(design, Known):
        knowledge = "nothing" if (design.reliability, *design.line) == (1, 0, 1) else design.figure_key
    own = design.model_dump(exclude={"design", "surrogate", "external"}) | {"surrogates": design.surrogates}
    own["error_low"], own["error_high"] = own.pop("error_interval", None) or (None, None)
    return blank_latent(name) | own | open_answers(design, OPEN_LATENT_KEYS) | {"knowledge": knowledge, "named": True}


def has_pairs(latent: dict[str, Any]) -> bool:
    """Whether its error is learnt from true values, in this file or another."""
    return latent["knowledge"] in ("validation", "external")


def applies(key: str, latent: dict[str, Any]) -> bool:
    """Whether a detail of the error has a meaning beside the answers so far. If not, it is kept but not used."""
    knowledge = latent["knowledge"]
    paired = has_pairs(latent)
    binary = knowledge == "sensitivity" or (paired and latent["error"] == "misclassification")
    fixed = paired and latent["calibration"] == "fixed"
    return {
        "error": knowledge not in ("error_cv", "sensitivity"),
        "shifts": knowledge == "replicates",
        "bias_given": (paired or knowledge == "reference") and not (binary or fixed),
        "per": True,
        "by": knowledge != "berkson" and not fixed,
    }.get(key, knowledge != "berkson" and not binary)


def latent_design(latent: dict[str, Any]) -> dict[str, Any]:
    return stated_keys({key: latent[key] for key in _SHARED_KEYS if applies(key, latent)}) | _own_keys(latent)


def _own_keys(latent: dict[str, Any]) -> dict[str, Any]:
    name, knowledge = quote(latent["name"]), latent["knowledge"]
    if knowledge == "replicates":
        enough = len(latent["surrogates"]) > (not latent["per"])  # a group's rows can be the replicates
        need(enough, f"Choose at least two columns with readings of {name}.")
        return {"design": "replicates", "surrogates": latent["surrogates"]}
    need(latent["surrogates"], f"Choose the column that stands in for {name}.")
    need(knowledge, f"Say what you know about the error in {name}.")
    column = {"surrogate": latent["surrogates"][0]}
    if knowledge == "nothing":
        return {"design": "known", "reliability": 1.0} | column
    if knowledge == "sensitivity":
        accuracy = {key: latent[key] for key in ("sensitivity", "specificity")}
        need(None not in accuracy.values(), f"Give the sensitivity and the specificity of {name}.")
        return {"design": "known"} | column | accuracy
    if knowledge == "reference":
        need(len(latent["references"]) > 1, f"Choose at least two columns with reference readings of {name}.")
        return {"design": "reference", "references": latent["references"]} | column
    if knowledge == "berkson":
        return {"design": "berkson"} | column | _figure(latent, "error_sd")
    if knowledge in ERROR_KEYS:
        return (
            {"design": "known"}
            | column
            | {key: latent[key] for key in ("intercept", "slope")}
            | _figure(latent, knowledge)
        )
    first = "Upload the validation file, and choose its" if knowledge == "external" else "Choose the"
    need(latent["gold"], f"{first} column with the true values of {name}.")
    pairs = {key: latent[key] for key in ("gold", "calibration")}
    return {"design": "validation", "external": knowledge == "external"} | column | pairs


def _figure(latent: dict[str, Any], key: str) -> dict[str, Any]:
    """The stated size of the error, with its interval if it has one."""
    name = quote(latent["name"])
    need(latent[key] is not None, f"Give the size of the error in {name}.")
    ends = latent["error_low"], latent["error_high"]
    if ends == (None, None) or key == "error_sd_column":
        return {key: latent[key]}
    need(None not in ends, f"Give both ends of the interval for the error in {name}, or neither.")
    return {key: latent[key], "error_interval": ends}
