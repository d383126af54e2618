"""Coverage and width on the paper's 128 scenarios, for the coefficient and for the term."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from benchmarks.coverage.tally import Study, arguments, show, tally, with_relative_width
from resi.simulation.simulation_settings import Scenario

SIZES = (50, 100, 250, 500)
EFFECTS = (0.0, 0.33, 0.66, 1.0)


def studies(scenarios: list[Scenario], count: int, seed: tuple[int, ...]) -> Iterator[Study]:
    """The scenarios draw from the same random numbers, so they share x and run as one batch."""
    formulas = {each.name: f"y{place} ~ x" for place, each in enumerate(scenarios)}
    for index in range(count):
        drawn = [each.draw(np.random.default_rng((*seed, index))) for each in scenarios]
        assert all(np.array_equal(x, drawn[0][0]) for x, _ in drawn)
        outcomes = {f"y{place}": y for place, (_, y) in enumerate(drawn)}
        yield pd.DataFrame(outcomes | {"x": drawn[0][0]}), formulas


def summarise(table: pd.DataFrame) -> None:
    by_method = ["kind", "interval"]
    show(
        table.groupby(by_method)["coverage"].agg(
            scenarios="size", worst="min", at_least_93=lambda found: (found >= 0.93).sum()
        )
    )
    show(
        table.groupby([*by_method, "errors"]).agg(
            worst=("coverage", "min"),
            mean=("coverage", "mean"),
            best=("coverage", "max"),
            median_width=("relative_width", "median"),
            greatest_width=("relative_width", "max"),
            least_flagged=("flagged", "min"),
            flagged=("flagged", "mean"),
            most_flagged=("flagged", "max"),
        )
    )
    for statistic in ("mean", "min"):
        print(f"Coverage by sample size: {statistic}")
        show(table.pivot_table("coverage", [*by_method, "errors"], "n", statistic))
    print("Intervals that exclude zero, at S = 0.33")
    show(table.query("resi == 0.33").pivot_table("excludes_zero", [*by_method, "errors"], "n"))
    print("Normal errors, n from 250, S above 0")
    large = table.query("errors == 'normal' and n >= 250 and resi > 0")
    show(large.groupby(by_method)["coverage"].agg(["min", "max"]))


def main() -> None:
    given, tables = arguments(__doc__, 1000).parse_args(), []
    for interval, n, covariate in product(given.intervals, SIZES, ("fixed", "random")):
        cells = product(EFFECTS, ("equal", "unequal"), ("normal", "gamma"))
        scenarios = [Scenario(n, *cell, covariate) for cell in cells]
        truths = {
            each.name: {("", kind, "x"): each.resi for kind in ("coefficient", "term")}
            for each in scenarios
        }
        seed = (given.seed, n, covariate == "fixed")
        table = tally(studies(scenarios, given.datasets, seed), truths, interval=interval)
        about = pd.DataFrame([vars(each) | {"cell": each.name} for each in scenarios])
        tables.append(table.merge(about))
    table = with_relative_width(pd.concat(tables), ["cell", "kind"])
    if given.csv:
        table.to_csv(given.csv, index=False)
    summarise(table)


if __name__ == "__main__":
    main()
