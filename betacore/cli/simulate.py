"""`betacore simulate`."""

import argparse
import contextlib
import hashlib
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from betacore.cli.fit import FORMULA_HELP, study_of
from betacore.errors import InputError
from betacore.inference.batches import Runner
from betacore.simulation import scenarios as designs
from betacore.simulation.checkpoint import Checkpoint
from betacore.simulation.study import Plan, run_study
from betacore.simulation.summary import summarise
from betacore.text import quote


def _whole(lowest: int, highest: float = float("inf")) -> Callable[[str], int]:
    def number(text: str) -> int:
        if not lowest <= int(text) <= highest:
            raise argparse.ArgumentTypeError(f"must be from {lowest} to {highest}")
        return int(text)

    return number


def describe(parser: argparse.ArgumentParser) -> None:
    parser.description = "Runs the paper's simulation study, or one like your own. Run it again to resume."
    add = parser.add_argument
    add(
        "--out",
        metavar="FOLDER",
        type=Path,
        default=Path("simulation"),
        help="for the results and the checkpoint (simulation)",
    )
    add("--replications", metavar="N", type=_whole(2), default=1000, help="in each cell (1000)")
    add(
        "--sizes", metavar="N", type=int, nargs="+", help="sample sizes (the paper's, or half, once and twice your own)"
    )
    add("--seed", type=_whole(0), default=Plan.seed)
    add(
        "--bootstrapped",
        metavar="N",
        type=_whole(0),
        default=Plan.bootstrapped,
        help="replications that give rc an interval (200)",
    )
    add("--resamples", metavar="N", type=_whole(2), default=Plan.resamples, help="in each of those bootstraps (50)")
    add("--fixed-nodes", metavar="N", type=_whole(2, 300), help="also fit pml with this many plain Gauss-Hermite nodes")
    add("--jobs", metavar="N", type=_whole(1), help="local processes (one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    paper = parser.add_argument_group("the paper's study").add_argument
    paper("--precision", choices=list(designs.PAPER_PRECISION), nargs="+", help="(both)")
    paper("--reliability", metavar="K", type=float, nargs="+", help="(0.95 0.75 0.5)")
    own = parser.add_argument_group("a study like your own").add_argument
    own("--like", dest="data", metavar="DATA", type=Path, help="the table whose fit is taken as the truth")
    own("--formula", help=FORMULA_HELP)
    own("--spec", metavar="FILE", type=Path, help="its analysis file")
    own("--validation", metavar="FILE", type=Path, help="its external validation file")
    own("--pairs", metavar="N", type=int, nargs="+", help="validation sizes (your own)")
    parser.set_defaults(run=run)


def _study(options: argparse.Namespace) -> tuple[list[designs.Scenario], str, float]:
    """The scenarios, what identifies their source, and the confidence level."""
    if not any((options.data, options.spec, options.formula, options.validation, options.pairs)):
        chosen = {"precisions": options.precision, "reliabilities": options.reliability, "sizes": options.sizes}
        return designs.paper_scenarios(**{key: value for key, value in chosen.items() if value}), "paper", 0.95
    if not options.data or options.precision or options.reliability:
        raise InputError(
            "A study like your own needs --like and --spec or --formula, and takes no --precision or --reliability."
        )
    study = study_of(options)
    fitted = study.fit(estimator=designs.truth_estimator(study.stated), interval="wald")
    stated = (options.spec.read_bytes() if options.spec else b"") + (options.formula or "").encode(errors="replace")
    digest = hashlib.sha256(b"".join(each.file.content for each in study.sources if each.file) + stated).hexdigest()
    sizes = options.sizes or designs.sizes_around(fitted)
    return designs.scenarios_like(fitted, sizes, options.pairs or ()), digest, study.stated.level


def _with_progress(runner: Runner) -> Runner:
    def counting(tasks: Sequence[Callable[[], Any]]) -> Iterable[Any]:
        for done, result in enumerate(runner(tasks), 1):
            yield result
            if 20 * done // len(tasks) > 20 * (done - 1) // len(tasks):
                print(f"{done / len(tasks):.0%}", end="\n" if done == len(tasks) else " ", file=sys.stderr, flush=True)

    return counting


def run(options: argparse.Namespace) -> int:
    from betacore.simulation.runners import on_cluster, on_cores  # joblib would slow every other command's start

    scenarios, source, level = _study(options)
    plan = Plan(options.seed, options.bootstrapped, options.resamples, options.fixed_nodes)
    checkpoint = Checkpoint(options.out / "checkpoint.jsonl", asdict(plan) | {"source": source})
    try:
        options.out.mkdir(parents=True, exist_ok=True)
        done = checkpoint.load()
    except OSError as error:
        raise InputError(f"Cannot write to {quote(options.out)}: {error.strerror}. Choose another --out.") from None
    if done:
        print(f"Resuming after {len(done):,} replications.", file=sys.stderr)
    with (
        on_cluster(options.scheduler)
        if options.scheduler
        else contextlib.nullcontext(on_cores(options.jobs or -1)) as runner
    ):
        results = run_study(scenarios, options.replications, plan, _with_progress(runner), done, checkpoint.save)
    _write(summarise(scenarios, options.replications, results, level), level, options.out)
    return 0


def _write(summary: pd.DataFrame, level: float, folder: Path) -> None:
    from betacore.report.exhibits.simulation import MEASURES, failures_sentence, simulation_plot
    from betacore.report.table import Table, to_csv
    from betacore.report.writers.static import render

    (folder / "summary.csv").write_bytes(to_csv(Table("summary", "Summary", summary)))
    for _, lines in summary.groupby("design"):
        for measure in MEASURES:
            chart = simulation_plot(lines, measure, level)
            (folder / f"{chart.name}.svg").write_bytes(render(chart, "svg"))
    print(f"{failures_sentence(summary)} The summary and the figures are in {quote(folder)}.")
