"""Coverage of the pooled interval, with and without the adjustment.

Each scenario runs a bank of simulated studies through `resi.anoes`, and draws collections from it.
The bank is much larger than a collection, so its own sampling error hardly shows.
"""

import argparse
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

import resi
from benchmarks.coverage.entries import entry_for
from resi.meta.pools import Key, Pool
from resi.meta.study_effects import StudyEffect

SIZES = (40, 250)  # of a study: log-uniform between these
COLLECTION_SIZES = (5, 20, 100)
REPLICATES = 200


@dataclass(frozen=True)
class Scenario:
    """`y ~ x + age`, where x has unit variance, so that in a linear model its slope is its RESI."""

    name: str
    slope: float
    spread: float = 0.0  # the SD of the true slope between studies
    predictor: str = "two groups"
    errors: str = "normal"
    interval: str = "percentile"

    def draw_x(self, random: np.random.Generator, n: int) -> np.ndarray:
        if self.predictor == "continuous":
            return random.normal(size=n)
        if self.predictor == "three groups":
            return random.integers(-1, 2, n) * np.sqrt(1.5)
        return random.choice([-1.0, 1.0], n)

    @property
    def true_resi(self) -> float:
        if self.errors != "logistic":
            return self.slope
        ages, weights = np.polynomial.hermite_e.hermegauss(40)
        design = np.array([(1, x, age) for x in (-1, 1) for age in ages])
        chance = expit(design @ (0, self.slope, 0.5))
        mass = np.tile(weights, 2) / (2 * weights.sum()) * chance * (1 - chance)
        return self.slope / np.sqrt(np.linalg.inv(design.T * mass @ design)[1, 1])

    def study(self, random: np.random.Generator) -> StudyEffect:
        n = round(np.exp(random.uniform(*np.log(SIZES))))
        x, age = self.draw_x(random, n), random.normal(size=n)
        y = random.normal(self.slope, self.spread) * x + 0.5 * age
        if self.errors == "logistic":
            y = (random.random(n) < expit(y)).astype(float)
        else:
            y += random.normal(size=n) if self.errors == "normal" else random.exponential(size=n)
        joint = self.predictor == "three groups"
        result = resi.anoes(
            "y ~ factor(x) + age" if joint else "y ~ x + age",
            pd.DataFrame({"y": y, "x": x, "age": age}),
            family="binomial" if self.errors == "logistic" else "gaussian",
            interval=self.interval,
            replicates=REPLICATES,
            seed=int(random.integers(2**31)),
        )
        return entry_for(result, "x")


SCENARIOS = (
    Scenario("linear, null", 0.0),
    Scenario("linear", 0.25),
    Scenario("linear, large", 0.8),
    Scenario("linear, heterogeneous", 0.5, spread=0.2),
    Scenario("continuous predictor", 0.5, predictor="continuous"),
    Scenario("exponential errors", 0.5, errors="exponential"),
    Scenario("logistic, null", 0.0, errors="logistic"),
    Scenario("logistic", 0.7, errors="logistic"),
    Scenario("three groups, null", 0.0, predictor="three groups"),
    Scenario("three groups", 0.4, predictor="three groups"),
    Scenario("analytic, linear", 0.5, interval="analytic"),
    Scenario("analytic, logistic", 0.7, errors="logistic", interval="analytic"),
)


def bank_of(scenario: Scenario, size: int, random: np.random.Generator) -> list[StudyEffect]:
    """Studies that could be fitted and have a standard error, as a pool would take them."""
    bank: list[StudyEffect] = []
    while len(bank) < size:
        try:
            entry = scenario.study(random)
        except resi.ResiError:
            continue
        if entry.sei > 0:
            bank.append(entry)
    return bank


def performance(
    bank: list[StudyEffect], truth: float, k: int, collections: int, adjusted: bool
) -> tuple[float, float, float]:
    """Coverage on the scale that is pooled and as the reports show it, and the bias as pooled.

    The coverages differ only for a joint test at 0, where truncation mends every miss from below.
    """
    random = np.random.default_rng(k)
    pool = Pool(Key("", "", "", "x", bank[0].scale), "", 0.95, adjusted)
    target = truth if pool.signed else truth**2
    means = [
        pool.pooled_over([bank[i] for i in random.integers(len(bank), size=k)]).random
        for _ in range(collections)
    ]
    return (
        float(np.mean([mean.ci_low <= target <= mean.ci_high for mean in means])),
        float(np.mean([low <= truth <= high for _, low, high in map(pool.shown, means)])),
        float(np.mean([mean.estimate for mean in means]) - target),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bank", type=int, default=4000, help="studies per scenario")
    parser.add_argument("--collections", type=int, default=2000)
    parser.add_argument("--only", default="", help="the scenarios whose name holds this")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", resi.ResiWarning)
    heads = "".join(f"{f'k={k}':>7}" for k in COLLECTION_SIZES) + f"{'bias':>9}"
    print(f"{'':30}{'adjusted':>30}{'plain':>30}\n{'scenario':24}{'RESI':>6}{heads}{heads}")
    for seed, scenario in enumerate(SCENARIOS):
        if arguments.only not in scenario.name:
            continue
        bank = bank_of(scenario, arguments.bank, np.random.default_rng(seed))
        line, shown = f"{scenario.name:24}{scenario.true_resi:6.2f}", f"{'  as shown':30}"
        for adjusted in (True, False):
            found = np.array(
                [
                    performance(bank, scenario.true_resi, k, arguments.collections, adjusted)
                    for k in COLLECTION_SIZES
                ]
            )
            line += "".join(f"{each:7.3f}" for each in found[:, 0]) + f"{found[-1, 2]:9.4f}"
            shown += "".join(f"{each:7.3f}" for each in found[:, 1]) + " " * 9
        is_truncated = scenario.predictor == "three groups" and not scenario.slope
        print(line + f"\n{shown}" * is_truncated, flush=True)


if __name__ == "__main__":
    main()
