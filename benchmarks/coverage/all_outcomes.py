"""How often the simultaneous intervals hold all 200 true effects, in a study and in a pool.

The outcomes form ten blocks, correlated at 0.8 within and 0.3 between. Half have no effect, and the
others a RESI of up to 0.5. A pool is a random set of the simulated studies.
"""

import argparse
from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.coverage.entries import stacked_entries
from benchmarks.coverage.tally import show
from resi.analysis.engine import Execution
from resi.analysis.linear_outcomes import LinearOutcomes
from resi.analysis.simultaneous import OutcomeFamily
from resi.data.dataframe import DataFrameTable
from resi.frame.model_frame import ModelFrames
from resi.meta.multiplicity import adjust_for_outcomes
from resi.meta.pools import Key, Pool
from resi.options import read_options
from resi.results.result import Result
from resi.results.stacks import objects

OUTCOMES, POOLS = 200, 1000
EFFECTS = np.where(np.arange(OUTCOMES) % 2, np.linspace(-0.5, 0.5, OUTCOMES), 0.0)
OPTIONS = read_options({"only": ["arm"]})


@dataclass(frozen=True)
class Design:
    arms: int = 2
    skewed: bool = False  # gamma errors with a skewness of 1.4
    tau: float = 0.0  # the SD of each outcome's RESI between studies


DESIGNS = {
    "normal": Design(),
    "differing studies": Design(tau=0.08),
    "skewed": Design(skewed=True),
    "three arms": Design(arms=3),
}


def errors(rng: np.random.Generator, n: int, skewed: bool) -> np.ndarray:
    blocks = rng.normal(size=(10, n))[np.arange(OUTCOMES) * 10 // OUTCOMES]
    z = 0.3**0.5 * rng.normal(size=n) + 0.5**0.5 * blocks + 0.2**0.5 * rng.normal(size=blocks.shape)
    if not skewed:
        return z
    shifts = rng.normal(size=(3, 1, n))  # a sum of four squares
    squares = z**2 + np.sum((0.5**0.5 * (shifts + rng.normal(size=(3, *z.shape)))) ** 2, axis=0)
    return (squares - 4) / 8**0.5


def one_study(rng: np.random.Generator, design: Design, n: int) -> tuple[Result, list[dict]]:
    arm, share = rng.integers(design.arms, size=n), 1 / design.arms
    effects = EFFECTS + design.tau * rng.normal(size=OUTCOMES)
    frame = pd.DataFrame({"arm": np.array(list("abc"))[arm], "x": rng.normal(size=n)})
    is_last = arm == design.arms - 1
    y = errors(rng, n, design.skewed) + np.outer(effects / (share * (1 - share)) ** 0.5, is_last)
    analyses = LinearOutcomes(
        ModelFrames(DataFrameTable(frame.assign(y=y[0])), OPTIONS).of("y ~ arm + x")
    )
    done = analyses.analyse(y, np.arange(OUTCOMES), Execution((str(rng.random()),)))
    family, rows = OutcomeFamily(OPTIONS), done.stack.effects
    family.add(rows, done.distribution)
    bounds, lines = family.bounds(rows, done.distribution), []
    truths = {"coefficient": effects * (1 / (2 - 2 * share)) ** 0.5, "term": abs(effects)}
    for column in (-2, -1):
        (low, high, p_fwe), row = bounds[:, column].T, rows[column]
        line = _judged(truths[row.kind], low, high, p_fwe, row.ci_high - row.ci_low)
        lines.append({"of": f"a study's {row.kind}"} | line)
    return done.stack, lines


def _judged(
    true: np.ndarray, low: np.ndarray, high: np.ndarray, p_fwe: np.ndarray, single: np.ndarray
) -> dict:
    return {
        "all covered": ((low <= true) & (true <= high)).all(),
        "any false p_fwe": (p_fwe[true == 0] < 0.05).any() if (true == 0).any() else np.nan,
        "times as wide": np.median((high - low) / single),
    }


def one_pool(stacks: list[Result], design: Design) -> dict:
    entries = [stacked_entries(stack, str(i))[-2] for i, stack in enumerate(stacks)]
    key, outcomes = Key("", "", "", "", "signed"), objects(list(map(str, range(OUTCOMES))))
    adjust_for_outcomes([pool := Pool(key, outcomes, 0.95, True, entries)])
    true, mean = EFFECTS * (1 / (2 - 2 / design.arms)) ** 0.5, pool.pooled.random
    line = _judged(true, *pool.simultaneous["random"], mean.ci_high - mean.ci_low)
    return {"of": f"a pool of {len(stacks)}"} | line


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--datasets", type=int, default=1000)
    given = parser.parse_args()
    for name, n in ((name, n) for name in given.designs for n in (100, 300)):
        rng, design = np.random.default_rng([1, n, list(DESIGNS).index(name)]), DESIGNS[name]
        stacks, lines = zip(
            *(one_study(rng, design, n) for _ in range(given.datasets)), strict=True
        )
        pooled = [
            one_pool([stacks[i] for i in rng.choice(len(stacks), k, replace=False)], design)
            for k in (4, 10)
            for _ in range(min(POOLS, given.datasets))
        ]
        table = pd.DataFrame([*(line for own in lines for line in own), *pooled])
        show(table.assign(design=name, n=n).groupby(["design", "n", "of"], sort=False).mean())


if __name__ == "__main__":
    main()
