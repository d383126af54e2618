"""Pools of y = exp(0.6·g + ε) in two groups of 50, and of its logarithm: coverage and cautions."""

import numpy as np
import pandas as pd

from benchmarks.coverage.entries import entry_for
from benchmarks.coverage.tally import arguments, show
from resi.analysis.engine import Execution, analyse
from resi.data.dataframe import DataFrameTable
from resi.meta.cautions import bias_cautions
from resi.meta.pools import Key, Pool
from resi.meta.study_effects import SIGNED, StudyEffect
from resi.options import read_options

ROWS, SLOPE, COLLECTIONS = 100, 0.6, 400
OUTCOMES = {
    # The difference of the means over √(2σ₀² + 2σ₁²)
    "log-normal": (np.exp, np.expm1(SLOPE) / np.sqrt(2 * np.expm1(1) * (1 + np.exp(2 * SLOPE)))),
    "normal": (np.positive, SLOPE / 2),
}


def bank_of(transform: np.ufunc, count: int, rng: np.random.Generator) -> list[StudyEffect]:
    g, bank = np.arange(ROWS) % 2, []
    for start in range(0, count, 50):
        outcomes = {f"y{i}": transform(rng.normal(SLOPE * g)) for i in range(50)}
        table = DataFrameTable(pd.DataFrame(outcomes | {"g": g}))
        formulas = [f"{y} ~ g" for y in outcomes]
        for result in analyse(formulas, table, read_options({}), Execution((str(start),))):
            bank.append(entry_for(result, "g"))
    return bank


def main() -> None:
    given, lines = arguments(__doc__, 1000).parse_args(), []
    rng = np.random.default_rng(given.seed)
    for name, (transform, true) in OUTCOMES.items():
        bank = bank_of(transform, given.datasets, rng)
        for k in (4, 20, 50):
            for _ in range(COLLECTIONS):
                entries = [bank[i] for i in rng.integers(len(bank), size=k)]
                pool = Pool(Key("", "", "", "g", SIGNED), "", 0.95, True, entries)
                mean = pool.pooled.random
                covers = mean.ci_low <= true <= mean.ci_high
                lines.append((name, k, covers, any(bias_cautions(pool).values())))
    table = pd.DataFrame(lines, columns=["outcome", "studies", "coverage", "cautioned"])
    show(table.groupby(["outcome", "studies"]).mean())


if __name__ == "__main__":
    main()
