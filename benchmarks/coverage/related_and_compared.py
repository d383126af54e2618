"""Coverage of the three-level pool, and of the interval for a difference of two RESIs."""

import argparse
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import resi
from benchmarks.coverage.entries import entry_for
from resi.meta.pools import Key, Pool
from resi.meta.study_effects import SIGNED, StudyEffect

Random = np.random.Generator
TRUE_RESI, REPLICATES, HUGE = 0.25, 200, 500_000
# Labs, and the SDs of the true RESI between and within them
RELATED = ((6, 0.1, 0.05), (15, 0.1, 0.05), (15, 0.0, 0.0), (15, 0.15, 0.0), (40, 0.1, 0.05))


def study_bank(size: int) -> list[StudyEffect]:
    """Studies of 30 to 150 rows, all with the same true RESI."""
    random, bank = np.random.default_rng(0), []
    for _ in range(size):
        x = random.integers(0, 2, random.integers(30, 151))
        data = pd.DataFrame({"x": x, "y": 2 * TRUE_RESI * x + random.normal(size=len(x))})
        bank.append(entry_for(resi.anoes("y ~ x", data, interval="analytic"), "x"))
    return bank


def related_coverage(
    bank: list[StudyEffect], labs: int, between: float, within: float, count: int
) -> Any:
    """Of the three-level and the ordinary interval. A lab runs 1 to 4 studies from the bank."""
    random, covered = np.random.default_rng(labs), []
    for _ in range(count):
        pool = Pool(Key("", "", "", "x", SIGNED), "", 0.95, True, related_by="lab")
        for lab, own in enumerate(random.normal(0, between, labs)):
            for shift in random.normal(own, within, random.integers(1, 5)):
                study = bank[random.integers(len(bank))]
                pool.entries.append(replace(study, about={"lab": lab}, yi=study.yi + shift))
        means = (pool.means["multilevel"], pool.means["random"])
        covered.append([mean.ci_low <= TRUE_RESI <= mean.ci_high for mean in means])
    return np.mean(covered, axis=0)


def people(random: Random, n: int) -> pd.DataFrame:
    group, arm, age, shared = (
        *(random.integers(0, levels, n) for levels in (2, 3)),
        *random.normal(size=(2, n)),
    )
    first, second, third = shared + random.normal(size=(3, n))
    return pd.DataFrame(
        {
            "group": group,
            "arm": arm,
            "age": age,
            "a": 1.0 * group + 0.4 * age + first,
            "b": 0.5 * group + second,
            "same": 1.0 * group + 0.4 * age + third,
            "skewed": 0.5 * group + 0.5 * shared + random.exponential(size=n),
            "c": 0.8 * arm + first,
            "d": 0.5 * arm + second,
            "share": random.binomial(20, expit(1.2 + 0.7 * group + 0.8 * shared)) / 20,
        }
    ).assign(
        hits=lambda f: (f["share"] * 20 + f["age"] * 4 + 4 * f["group"]).clip(0, 24).round() / 24
    )


class Compared(NamedTuple):
    first: Any
    second: Any


COMPARED = {
    "two outcomes": Compared("a ~ group + age", "b ~ group + age"),
    "two outcomes, no difference": Compared("a ~ group + age", "same ~ group + age"),
    "a skewed outcome": Compared("a ~ group + age", "skewed ~ group + age"),
    "two terms": Compared("a ~ group + age", {"formula": "a ~ group + age", "term": "age"}),
    "linear and logistic": Compared(
        "share ~ group", {"formula": "share ~ group", "family": "binomial"}
    ),
    "linear and logistic, adjusted": Compared(
        "hits ~ group + age", {"formula": "hits ~ group + age", "family": "binomial"}
    ),
    "two joint tests": Compared("c ~ factor(arm)", "d ~ factor(arm)"),
}


def compared_coverage(case: Compared, truth: Any, n: int, count: int) -> list[float]:
    """Of a study's own interval, and of that pooled over 5 and over 20 of the same studies."""
    random = np.random.default_rng(1)
    found = [
        resi.compare(*case, people(random, n), replicates=REPLICATES, seed=seed)
        for seed in range(count)
    ]
    shares = [np.mean([d.ci_low <= truth.estimate <= d.ci_high for d in found])]
    bank = [
        StudyEffect("", {}, SIGNED, d.yi, d.sei, d.n, 1, d.bias, 0.0, (0.0, 0.0, 0.0))
        for d in found
    ]
    pool = Pool(Key("", "", "", "", "difference"), "", 0.95, True)
    for k in (5, 20):
        draws = random.integers(count, size=(1000, k))
        means = (pool.pooled_over([bank[i] for i in draw]).random for draw in draws)
        shares.append(np.mean([mean.ci_low <= truth.yi <= mean.ci_high for mean in means]))
    return [truth.estimate, *map(float, shares)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("related", "compared"))
    parser.add_argument("--count", type=int, default=1000, help="data sets in each scenario")
    parser.add_argument("--rows", type=int, nargs="+", default=[60], help="of a compared study")
    parser.add_argument("--only", default="", help="the comparisons whose names hold this")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", resi.ResiWarning)
    if arguments.part == "related":
        print("labs, SD between, SD within: three-level, ordinary")
        bank = study_bank(3000)
        for scenario in RELATED:
            print(scenario, related_coverage(bank, *scenario, arguments.count).round(3), flush=True)
        return
    print("rows, scenario: the true difference; coverage in one study, and pooled over 5 and 20")
    for name, case in (item for item in COMPARED.items() if arguments.only in item[0]):
        truth = resi.compare(*case, people(np.random.default_rng(0), HUGE), replicates=2)
        for n in arguments.rows:
            shares = compared_coverage(case, truth, n, arguments.count)
            print(n, name, np.round(shares, 3), flush=True)


if __name__ == "__main__":
    main()
