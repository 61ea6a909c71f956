"""An analysis as the Python that repeats it. The user's text appears only inside literals."""

import pprint
from typing import Any

from betacore.analysis import Analysis, as_analysis, names_of
from betacore.formula.reading import keys_of
from betacore.formula.writing import formula_of

WIDTH = 100


def _unless_default(analysis: Analysis) -> dict[str, Any]:
    """`fit` has fixed defaults, so a key need not be stated to keep its own."""
    keys = analysis.model_dump(mode="json", exclude_defaults=True)
    for name, design in analysis.latent.items():
        keys["latent"][name]["design"] = design.design
        if design.detection_limit is not None and not design.censored:  # which the limit would otherwise imply
            keys["latent"][name]["censored"] = False
    return keys


def arguments_of(analysis: Analysis) -> tuple[str, dict[str, Any]]:
    """The formula, and the keys that it leaves out."""
    keys = _unless_default(analysis)
    in_formula = _unless_default(as_analysis(keys_of(formula := formula_of(keys))))
    others = {key: value for key, value in keys.items() if key not in in_formula}
    for key in (key for key, value in in_formula.items() if isinstance(value, dict)):
        if rest := {name: own for name, own in keys[key].items() if (name, own) not in in_formula[key].items()}:
            others[key] = rest
    if "derive" in in_formula and list(analysis.derive)[-1] != analysis.response:  # a formula's own is made last
        others["derive"] = keys["derive"]
    for key in ("mean", "precision"):  # a formula has no square, since x:x is x
        if any(len(set(names)) < len(names) for names in map(names_of, getattr(analysis, key))):
            others[key] = keys[key]
    return formula, others


def fit_call(analysis: Analysis, data: str, validation: str | None, indent: str = "") -> str:
    """`data` and `validation` are Python for the two tables."""
    formula, keys = arguments_of(analysis)
    arguments = [data, _literal(formula)] + [validation] * bool(validation and analysis.uses_validation)
    arguments += [f"{key}={_literal(value, len(key) + 1)}" for key, value in keys.items()]
    if len(short := f"betacore.fit({', '.join(map(str, arguments))})") + len(indent) < WIDTH and "\n" not in short:
        return short
    lines = "".join(f"{each},\n" for each in arguments).splitlines()
    return "\n".join(["betacore.fit(", *(f"{indent}    {line}" for line in lines), f"{indent})"])


def _literal(value: object, offset: int = 0) -> str:
    return pprint.pformat(value, width=WIDTH - offset, sort_dicts=False, compact=True).replace(
        "\n", "\n" + " " * offset
    )


def snippet(analysis: Analysis, files: list[str]) -> str:
    """For a notebook."""
    data, validation = (*map(repr, files), None)[:2]
    call = fit_call(analysis, str(data), validation)
    return f"import betacore\n\nfit = {call}\nprint(fit.summary())\nfit.plot('effect')\n"
