"""Coverage with gaps in the covariates, the cost of imputing, and agreement with R's mice if R has that.

python -m benchmarks.imputation [SAMPLES [STUDY ...]]
"""

import shutil
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import betacore
from betacore.inference.result import FitResult

Rng = np.random.Generator
TABLES = 20
TWICE = {"x": {"design": "replicates", "surrogates": ["w", "again"]}}


class Study(NamedTuple):
    """Simulated. `whole` is the table before its gaps were made."""

    whole: pd.DataFrame
    gaps: dict[str, Any]
    analysis: dict[str, Any]
    truth: dict[str, float]

    @property
    def data(self) -> pd.DataFrame:
        return self.whole.assign(**{name: self.whole[name].mask(rows) for name, rows in self.gaps.items()})


def _table(rng: Rng, eta: Any, x: Any, **columns: Any) -> pd.DataFrame:
    mu = special.expit(eta)
    readings = {name: x + rng.normal(0, 0.6, len(x)) for name in ("w", "again")}
    return pd.DataFrame({"y": np.clip(rng.beta(20 * mu, 20 * (1 - mu)), 1e-6, 1 - 1e-6), **readings, **columns})


def _where_high(rng: Rng, values: Any) -> Any:
    """About three rows in ten."""
    return rng.random(len(values)) < special.expit(-1.2 + 1.5 * (values - np.mean(values)) / np.std(values))


def plain(rng: Rng, n: int = 500) -> Study:
    """A number and a category are missing where the response is high"""
    z, level = rng.normal(size=n), rng.integers(0, 3, n)
    x = 0.4 * z + rng.normal(size=n)
    data = _table(rng, -0.3 + 0.5 * x + 0.3 * z + 0.3 * (level == 2), x, z=z, level=np.array(list("abc"))[level])
    analysis = {"response": "y", "mean": ["x", "z", "level"], "latent": TWICE}
    gaps = {"z": _where_high(rng, data.y), "level": _where_high(rng, data.y)}
    return Study(data, gaps, analysis, {"x": 0.5, "z": 0.3, "level[c]": 0.3})


def clustered(rng: Rng, n: int = 600) -> Study:
    """An interaction, in 100 patients of 6 visits. A visit's covariate and a patient's are missing"""
    who = np.arange(n) // 6
    sex, height, shared, tendency = rng.integers(0, 2, n // 6), *rng.normal(size=(3, n // 6))
    z = 0.6 * tendency[who] + 0.8 * rng.normal(size=n)
    x = 0.4 * z + rng.normal(size=n)
    data = _table(rng, x, x, z=z, sex=sex[who], height=height[who], patient=who)
    mu = special.expit(-0.3 + 0.5 * x + 0.4 * z * sex[who] + 0.2 * height[who])
    data["y"] = special.betaincinv(20 * mu, 20 * (1 - mu), special.ndtr(0.6 * shared[who] + 0.8 * rng.normal(size=n)))
    analysis = {
        "response": "y",
        "mean": ["x", "z", "sex", "height", ["z", "sex"]],
        "latent": TWICE,
        "cluster": "patient",
    }
    gaps = {"z": _where_high(rng, data.y), "height": _where_high(rng, data.y.groupby(who).mean().to_numpy())[who]}
    return Study(data, gaps, analysis, {"x": 0.5, "z:sex": 0.4, "height": 0.2})


def squared(rng: Rng, n: int = 500) -> Study:
    """A covariate and its derived square"""
    z = rng.normal(size=n)
    x = rng.normal(size=n)
    data = _table(rng, -0.5 + 0.5 * x + 0.25 * z**2, x, z=z)
    analysis = {"response": "y", "derive": {"square": "z ** 2"}, "mean": ["x", "z", "square"], "latent": TWICE}
    return Study(data, {"z": _where_high(rng, data.w)}, analysis, {"square": 0.25})


def untidy(rng: Rng, n: int = 500) -> Study:
    """A skewed covariate with many zeros, and days out of 14 as the response, under `ql`"""
    z = rng.gamma(1.5, size=n) * (rng.random(n) < 0.7)
    x = rng.normal(size=n)
    data = _table(rng, x, x, z=z).assign(y=rng.binomial(14, special.expit(0.3 + 0.5 * x + 0.3 * z)) / 14)
    analysis = {"response": "y", "mean": ["x", "z"], "latent": TWICE, "estimator": "ql"}
    return Study(data, {"z": _where_high(rng, data.y)}, analysis, {"x": 0.5, "z": 0.3})


def unread(rng: Rng, n: int = 500) -> Study:
    """Both readings are missing where the response is high, under `ml`"""
    study = plain(rng, n)
    rows = _where_high(rng, study.whole.y)
    return Study(study.whole, {"w": rows, "again": rows}, study.analysis | {"estimator": "ml"}, {"x": 0.5})


def not_at_random(rng: Rng, n: int = 500) -> Study:
    """A covariate is missing where it is itself high, which breaks the assumption"""
    study = plain(rng, n)
    return study._replace(gaps={"z": _where_high(rng, study.whole.z)}, truth={"z": 0.3})


STUDIES = [plain, clustered, squared, untidy, unread, not_at_random]


def _one(draw: Callable[[Rng], Study], seed: int) -> Any:
    """(without and with imputing, terms, estimate and limits)."""
    study = draw(np.random.default_rng(seed))
    fits = (betacore.fit(study.data, study.analysis | {"impute": tables}) for tables in (0, TABLES))
    return [[[fit.params["mean", term], *fit.conf_int().loc["mean", term]] for term in study.truth] for fit in fits]


def coverage(samples: int, names: list[str]) -> None:
    print("| Study | Term | Complete rows: bias | covered | Imputed: bias | covered |\n" + "| --- " * 6 + "|")
    for draw in (each for each in STUDIES if not names or each.__name__ in names):
        runs = np.array(Parallel(-1)(delayed(_one)(draw, seed) for seed in range(samples)))
        for at, (term, truth) in enumerate(draw(np.random.default_rng(0)).truth.items()):
            cells = [
                f"{np.median(estimate) - truth:+.3f} | {((lower <= truth) & (truth <= upper)).mean():.0%}"
                for estimate, lower, upper in runs[:, :, at].transpose(1, 2, 0)
            ]
            print(f"| {'' if at else draw.__doc__} | `{term}` | {' | '.join(cells)} |", flush=True)


def cost() -> None:
    for draw, rows in ((plain, 500), (plain, 5000), (clustered, 600)):
        study = draw(np.random.default_rng(0), rows)
        one, many = (
            min(timeit.repeat(lambda d=data, a=study.analysis | {"impute": tables}: betacore.fit(d, a), number=1))  # type: ignore[misc]
            for data, tables in ((study.whole, 0), (study.data, TABLES))
        )
        print(f"{draw.__name__}, {rows:,} rows: {TABLES} imputations take {many / one:.0f} times one fit.")


def by_r(tables: Sequence[FitResult], complete_df: int) -> np.ndarray:
    """Each coefficient's pooled estimate, standard error, degrees of freedom and FMI: (coefficients, 4)."""
    rows, size = (
        [np.r_[each.estimates, each.covariance.coefficients.ravel()] for each in tables],
        len(tables[0].estimates),
    )
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "fits.txt"), rows)
        command = ["Rscript", str(Path(__file__).with_name("imputation.R")), str(complete_df + size), str(size)]
        output = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    return np.array(output.split(), dtype=float).reshape(size, 4)


def as_mice_gives(fitted: FitResult) -> np.ndarray:
    table, df = fitted.coefficients(), fitted.covariance.freedom(fitted.covariance.coefficient_gradient)
    return np.column_stack([table["estimate"], table["se"], np.asarray(df), table["missing_information"]])


def against_r() -> None:
    study = plain(np.random.default_rng(0))
    fitted = betacore.fit(study.data, study.analysis | {"impute": TABLES})._fitted
    gap = np.abs(as_mice_gives(fitted) / by_r(fitted.tables, fitted.design.n - len(fitted.estimates)) - 1).max()
    print(f"Against R's mice: estimates, standard errors, degrees of freedom and FMI differ by at most {gap:.1e}.")


if __name__ == "__main__":
    coverage(int(sys.argv[1]) if len(sys.argv) > 1 else 400, sys.argv[2:])
    cost()
    if (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", "library(mice)"], capture_output=True).returncode
    ):
        against_r()
