"""A fit as plain text and as JSON."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from betacore.advice.catalogue import all_notes
from betacore.advice.choices import Choice
from betacore.advice.verdict import Verdict
from betacore.diagnostics.residuals import KINDS, all_residuals
from betacore.effects.means import Means, adjusted_means
from betacore.inference.measurement import measurement_estimates
from betacore.inference.result import FitResult
from betacore.inference.support import lacks
from betacore.report.exhibits.means import every_table
from betacore.report.numbers import format_number, percent
from betacore.report.reader import Reader
from betacore.report.sentences.uncertainty import interval_name
from betacore.report.sentences.verdict import verdict_text
from betacore.text import format_p, when


def summary_text(fitted: FitResult) -> str:
    analysis = fitted.analysis
    total = when(analysis.total, f" out of {analysis.total}")
    lines = [f"{fitted.name}: {analysis.response}{total}, {fitted.design.n:,} rows"]
    if fitted.status == "ok":
        links = f"Links: {analysis.link} (mean), {analysis.precision_link} (precision)."
        links = links if fitted.family.has_precision else f"Link: {analysis.link}."
        lines.append(links + when(lacks(fitted.sample, "criteria") is None, f" Log-likelihood: {fitted.loglik:.3f}"))
        formats = dict.fromkeys(("estimate", "se", "lower", "upper"), format_number)
        formats["missing_information"] = "{:.0%}".format
        table = fitted.coefficients().to_string(index=False, formatters=formats | {"z": "{:.2f}".format, "p": format_p})
        lines += ["", table, "", f"{percent(analysis.level)} intervals and p-values: {interval_name(fitted)}."]
    lines += [f"{'Warning' if note.severity == 'warning' else 'Note'}: {note.message}" for note in all_notes(fitted)]
    return "\n".join(lines)


def full_text(fitted: FitResult, verdict: Verdict | None, choices: Sequence[Choice] | None) -> str:
    parts = [summary_text(fitted)]
    for table in every_table(fitted, _asked_means(fitted), Reader.of(fitted.sample)):
        parts.append("\n".join([table.title, table.readable.to_string(index=False), table.caption]))
    if choices is not None:
        lines = [f"- {each.note.message}" for each in choices]
        parts.append(
            "\n".join(["Chosen from the data:", *lines] if lines else ["The data gave no reason for a change."])
        )
    if verdict:
        parts.append(verdict_text(verdict))
    return "\n\n".join(parts)


def _asked_means(fitted: FitResult) -> list[Means]:
    return [adjusted_means(fitted, each) for each in fitted.analysis.means] if fitted.status == "ok" else []


def _verdict(found: Verdict) -> dict[str, Any]:
    return {"text": verdict_text(found), "concerns": [each.code for each in found.concerns]}


def as_json(
    fitted: FitResult, verdict: Verdict | None, choices: Sequence[Choice] | None, residuals: bool
) -> dict[str, Any]:
    content: dict[str, Any] = {
        "status": fitted.status,
        "estimator": fitted.analysis.estimator,
        "n": fitted.design.n,
        "loglik": fitted.loglik,
        "df": fitted.covariance.df,
        "coefficients": fitted.coefficients().to_dict("records"),
        "interval": fitted.intervals.method,
        "measurement": measurement_estimates(fitted).to_dict("records"),
        "rows": fitted.sample.account.counts(),
        "notes": [asdict(note) for note in all_notes(fitted)],
        "verdict": _verdict(verdict) if verdict else None,
    }
    means = _asked_means(fitted)
    for key, field in (("means", "means"), ("contrasts", "contrasts"), ("interaction_contrasts", "interactions")):
        content[key] = [row for each in means for row in getattr(each, field).to_dict("records")]
    tests = ((each.of.name, each.by and each.by.name, each.p, each.p_interaction) for each in means)
    content["joint_tests"] = [dict(zip(("of", "by", "p", "p_interaction"), each, strict=True)) for each in tests]
    if choices is not None:
        notes = [asdict(each.note) for each in choices]
        content["recommendation"] = {"analysis": json.loads(fitted.analysis.to_json()), "notes": notes}
    if residuals:
        found = all_residuals(fitted) if fitted.status == "ok" else None
        content["residuals"] = {kind: found[kind].tolist() if found else [None] * fitted.design.n for kind in KINDS}
    return _strict(content)


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
