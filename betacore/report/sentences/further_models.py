"""How each further model differs from the main one: by whatever its own methods would say otherwise."""

from collections.abc import Iterator, Mapping

from betacore.inference.result import FitResult
from betacore.report.exhibits.comparison import Model
from betacore.report.reader import Reader
from betacore.report.sentences.methods import left_out_sentences, methods_sentences
from betacore.report.sentences.references import Cite
from betacore.text import listing, when

_FEATURES = {
    "random": "random intercept",
    "nested_in": "wider group",
    "random_slope": "random slope",
    "split": "split within and between groups",
    "cluster_column": "clusters",
    "weights": "weights",
    "strata": "strata",
    "impute": "imputation",
    "filter": "filter",
}


def _sentences(fitted: FitResult, cite: Cite, reader: Reader) -> list[str]:
    return [each for own in methods_sentences([fitted], cite, reader).values() for each in own]


def further_models(main: FitResult, models: Mapping[str, Model], cite: Cite, reader: Reader) -> Iterator[str]:
    said, held = set(_sentences(main, cite, reader)), any(each.held for each in models.values())
    if held:
        shared = next(iter(models.values())).fitted.design.n
        yield f"To compare the models, we fitted each to the {shared:,} observations that all of them could use."
    for name, model in models.items():
        if model.leads:
            refitted = when(model.held, ", refitted to those observations")
            yield f'The model "{name}" is the main analysis, described above{refitted}.'
            continue
        known = said | set(left_out_sentences(model.fitted.sample) if model.held else ())
        own = [each for each in _sentences(model.fitted, cite, model.reader) if each not in known]
        analysis = model.fitted.analysis
        if lacking := [
            f"no {word}"
            for key, word in _FEATURES.items()
            if getattr(main.analysis, key) and not getattr(analysis, key)
        ]:
            own.append(f"It had {listing(lacking)}.")
        yield f'The model "{name}" ' + (
            "differed from the main analysis as follows." if own else "had the same methods."
        )
        yield from own
