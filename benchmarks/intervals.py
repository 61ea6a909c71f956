"""The coverage of every interval but the coefficients': python -m benchmarks.intervals [SAMPLES [KIND ...]]

The studies are simulated. A true effect or curve is averaged as the fit's is: over the rows at hand, and over what
their readings leave open of x. Each sample's predictions are for ten new rows.
"""

import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special, stats

import betacore
from betacore.effects.interactions import interactions

PHI, ERROR_SD, THRESHOLD, NEW_ROWS = 25.0, 0.7, 0.45, 10
NODES, WEIGHTS = special.roots_hermitenorm(12)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
COLUMNS = {
    "x": "Effect of x",
    "sex": "of sex",
    "within": "of x in one sex",
    "curve x": "Curve of x",
    "curve z": "of z",
    "mean": "Predicted mean",
    "below": "Chance below",
    "from truth": "New response, from x",
    "from readings": "from readings",
    "known mean": "Known group's mean, from x",
    "known from truth": "response, from x",
    "known from readings": "from readings",
    "intercept": "Intercept",
}


@dataclass(frozen=True)
class Kind:
    title: str
    keys: dict[str, Any] = field(default_factory=dict)
    measured: str = "twice"  # or "exactly", "validated", or "per" for one true value a group
    rows: int = 400
    size: int = 1  # of a group
    sd: float = 0.0  # of the intercepts
    interaction: float = 0.0
    ceiling: float = np.inf  # the cutpoint

    def eta(self, x: Any, z: Any, male: Any) -> Any:
        return -0.2 + (0.5 + self.interaction * male) * x + 0.5 * z + 0.3 * male

    def mean(self, eta: Any) -> Any:
        full = special.expit(eta - self.ceiling)
        return full + (1 - full) * special.expit(eta)

    def population_mean(self, eta: Any) -> Any:
        return self.mean(eta[..., None] + self.sd * NODES) @ WEIGHTS

    def chance_below(self, eta: Any) -> Any:
        eta = eta[..., None] + self.sd * NODES
        inside = stats.beta.cdf(THRESHOLD, PHI * special.expit(eta), PHI * special.expit(-eta))
        return (special.expit(self.ceiling - eta) * inside) @ WEIGHTS

    def draw(self, rng: np.random.Generator, of_groups: pd.DataFrame) -> pd.DataFrame:
        """One row for each of `of_groups`, which holds a row's group, its intercept `u` and its `part` of x."""
        n, share = len(of_groups), 1.0 if self.measured == "per" else 0.5 * (self.size > 1)
        data = of_groups.reset_index(drop=True).assign(z=rng.normal(size=n), male=rng.integers(0, 2, n))
        data["x"] = share**0.5 * data["part"] + (1 - share) ** 0.5 * rng.normal(size=n)
        errors = data[["e1", "e2"]].to_numpy().T if self.measured == "per" else rng.normal(size=(2, n))
        data["w1"], data["w2"] = data["x"].to_numpy() + ERROR_SD * errors
        eta = self.eta(data["x"], data["z"], data["male"]) + data["u"]
        y = rng.beta(PHI * special.expit(eta), PHI * special.expit(-eta)).clip(1e-9, 1 - 1e-9)
        return data.assign(y=np.where(rng.random(n) < special.expit(eta - self.ceiling), 1, y), mu=self.mean(eta))

    def groups(self, rng: np.random.Generator, count: int) -> pd.DataFrame:
        normals = dict(zip(("u", "part", "e1", "e2"), rng.normal(size=(4, count)), strict=True))
        return pd.DataFrame(normals | {"group": np.arange(count), "u": self.sd * normals["u"]})

    @property
    def analysis(self) -> dict[str, Any]:
        twice = {"design": "replicates", "surrogates": ["w1", "w2"]}
        designs = {"twice": twice, "per": twice | {"per": "group"}}
        designs["validated"] = {"design": "validation", "surrogate": "w1", "gold": "gold"}
        latent = {"x": designs[self.measured]} if self.measured in designs else {}
        mean = ["x", "z", "male", *[["x", "male"]] * bool(self.interaction)]
        return {"response": "y", "mean": mean, "latent": latent} | self.keys


RANDOM = {"random": "group"}
KINDS = {
    "exact": Kind("No error", measured="exactly"),
    "pml": Kind("Pseudo-likelihood"),
    "interaction": Kind("The same, with an interaction", interaction=0.3),
    "ml": Kind("Maximum likelihood, profile intervals", {"estimator": "ml", "interval": "profile"}, rows=150),
    "rc": Kind("Regression calibration", {"estimator": "rc", "bootstrap": 100}),
    "bootstrap": Kind("Bootstrap of 200", {"interval": "bootstrap", "bootstrap": 200}, rows=200),
    "ql": Kind("Quasi-likelihood", {"estimator": "ql"}),
    "raking": Kind("Raking, 100 of 600", {"estimator": "raking"}, "validated", 600),
    "raking-interaction": Kind(
        "The same, with an interaction", {"estimator": "raking"}, "validated", 600, interaction=0.3
    ),
    "ceiling": Kind("A fifth at a limit", {"boundary": "model"}, ceiling=1.5),
    "imputed": Kind("A fifth imputed, 10 tables", {"impute": 10}),
    "weights": Kind("Sampling weights", {"weights": "weight"}),
    "clusters": Kind("80 clusters", {"cluster": "group"}, size=5, sd=0.25),
    "jackknife": Kind(
        "15 clusters, jackknife", {"cluster": "group", "interval": "jackknife"}, rows=300, size=20, sd=0.25
    ),
    "large": Kind("No error, 30,000 rows", measured="exactly", rows=30_000),
    "random": Kind("Random intercept, 80 × 5", RANDOM, size=5, sd=0.5),
    "per": Kind("The same, one true value each", RANDOM, "per", size=5, sd=0.5),
    "clinics": Kind("Random intercept, 12 × 30, no error", RANDOM, "exactly", 360, size=30, sd=0.5),
}


def _holds(table: pd.DataFrame, truth: Any, prefix: str = "") -> float:
    lower, upper = (table[prefix + each].to_numpy(float) for each in ("lower", "upper"))
    return np.nan if np.isnan(lower).any() else float(np.mean((lower <= truth) & (truth <= upper)))


def _averages(kind: Kind, fit: betacore.Fit, data: pd.DataFrame) -> dict[str, float]:
    z, male = data["z"].to_numpy(), data["male"].to_numpy()
    reliability = 1 / (1 + ERROR_SD**2 / 2)
    x = reliability * data[["w1", "w2"]].mean(axis=1).to_numpy() + (1 - reliability) ** 0.5 * NODES[:, None]
    x, of_nodes = (x, WEIGHTS) if kind.measured in ("twice", "per") else (data["x"].to_numpy()[None], np.ones(1))

    def average(x: Any = x, z: Any = z, male: Any = male) -> float:
        weights = data["weight"] if "weights" in kind.keys else None
        return float(np.average(of_nodes @ kind.population_mean(kind.eta(x, z, male)), weights=weights))

    effects = fit.effects({"x": 1}).set_index("term")
    found = {"x": _holds(effects.loc[["x"]], average(x + 1) - average())}
    found["sex"] = _holds(effects.loc[["male"]], average(male=1) - average(male=0))
    for pair in interactions(fit._fitted, {"x": 1}):
        truth = [average(x + 1, male=each) - average(male=each) for each in (0, 1)]
        found["within"] = _holds(pair.effects, np.array(truth))
    of_x, of_z = (fit.curve(name).iloc[[10, 20, 30]] for name in "xz")
    found["curve x"] = _holds(of_x, np.array([average(0 * x + value) for value in of_x["value"]]))
    return found | {"curve z": _holds(of_z, np.array([average(z=value) for value in of_z["value"]]))}


def _predictions(kind: Kind, fit: betacore.Fit, rng: np.random.Generator, groups: pd.DataFrame) -> dict[str, float]:
    new = kind.draw(rng, kind.groups(rng, NEW_ROWS)).drop(columns="group")
    eta, has_distribution = kind.eta(new["x"], new["z"], new["male"]).to_numpy(), fit._fitted.family.has_distribution
    told = fit.predict(new, THRESHOLD if has_distribution else None)
    found = {"mean": _holds(told, kind.population_mean(eta), "mean_"), "from truth": _holds(told, new["y"].to_numpy())}
    if has_distribution:
        found["below"] = _holds(told, kind.chance_below(eta), "below_")
    if has_distribution and fit.analysis.latent:
        found["from readings"] = _holds(fit.predict(new.drop(columns="x")), new["y"].to_numpy())
    if fit.analysis.random:
        again = kind.draw(rng, groups.head(NEW_ROWS))
        found["known mean"] = _holds(told := fit.predict(again), again["mu"].to_numpy(), "mean_")
        found["known from truth"] = _holds(told, again["y"].to_numpy())
        if fit.analysis.latent:
            found["known from readings"] = _holds(fit.predict(again.drop(columns="x")), again["y"].to_numpy())
        found["intercept"] = _holds(fit.intercepts(), groups["u"].to_numpy())
    return found


def covered(kind: Kind, seed: int) -> dict[str, float]:
    """The share of each sort of interval that held its truth, in one sample."""
    rng = np.random.default_rng(seed)
    groups = kind.groups(rng, kind.rows // kind.size)
    data = kind.draw(rng, groups.loc[groups.index.repeat(kind.size)])
    data = data.assign(gold=data["x"].head(100), weight=rng.lognormal(0, 0.5, kind.rows))
    seen = data.drop(columns=[] if kind.measured == "exactly" else "x")
    if "impute" in kind.keys:
        seen["z"] = seen["z"].mask(rng.random(kind.rows) < 0.4 * data["y"])
    fit = betacore.fit(seen, kind.analysis)
    return _averages(kind, fit, data) | _predictions(kind, fit, rng, groups) if fit.status == "ok" else {}


def main(samples: int, names: list[str]) -> None:
    print(f"| Fit | {' | '.join(COLUMNS.values())} |\n" + "| --- " * (1 + len(COLUMNS)) + "|")
    for kind in (KINDS[name] for name in names or KINDS):
        runs = pd.DataFrame(Parallel(-1)(delayed(covered)(kind, seed) for seed in range(samples)), columns=[*COLUMNS])
        cells = ("" if np.isnan(each) else f"{100 * each:.0f}" for each in runs.mean())
        print(f"| {kind.title} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 400, sys.argv[2:])
