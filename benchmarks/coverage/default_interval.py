"""Coverage, false positives and power of the default interval, in small and awkward studies.

Each design has an effect of 0 and one or two others. The true RESI is that of one very large study.
Power stands beside that of the exact test, where there is one, and beside that of the cautious
test alone, which was the whole of `calibrated` in the first release.
"""

import zlib

import numpy as np
import pandas as pd
from scipy import special, stats

from benchmarks.coverage.quick_rows import QuickFits, default_distribution, default_rows
from benchmarks.coverage.recipe_table import SETS
from benchmarks.coverage.recipes import Columns, Recipe
from benchmarks.coverage.tally import arguments, show
from resi.messages.errors import ResiError
from resi.options import read_options

POPULATION_ROWS = 300_000


def truths(recipe: Recipe, slope: float, shifts: tuple[float, ...]) -> pd.DataFrame:
    """A line for each row of the table."""
    rng = np.random.default_rng(0)
    units = POPULATION_ROWS // len(recipe.draw(rng, slope)["y"]) * recipe.units
    lines = []
    for model in QuickFits(recipe, shifts)(recipe.draw(rng, slope, units)):
        for test, statistic in zip(model.effect_tests, model.wald.statistics, strict=True):
            row, own = test.subject, slope - (test.hypothesis.value or 0.0)
            true = (statistic if row.signed else np.sqrt(statistic)) / np.sqrt(units)
            lines.append((own, row.component, row.kind, recipe.known.get(own, true * bool(own))))
    return pd.DataFrame(lines, columns=["slope", "component", "kind", "true"])


def exact_rejects(recipe: Recipe, frame: Columns, shifts: np.ndarray) -> np.ndarray:
    """At each of these further slopes (k,)."""
    if not recipe.exact_test:
        return np.full(len(shifts), np.nan)
    x, y = frame["x"], frame["y"]
    if "id" in frame:
        x, y = (np.bincount(frame["id"], each) / np.bincount(frame["id"]) for each in (x, y))
    if recipe.exact_test == "anova":
        p_value = stats.f_oneway(*(y[x == level] for level in np.unique(x))).pvalue
        return np.full(len(shifts), 1.0 * (p_value < 0.05))
    if recipe.exact_test == "welch":
        groups = y[x == 0], y[x == 1]
        parts, sizes = np.array([(g.var(ddof=1) / len(g), len(g)) for g in groups]).T
        slope, variance = groups[1].mean() - groups[0].mean(), parts.sum()
        df = variance**2 / np.sum(parts**2 / (sizes - 1))
    else:
        df = len(x) - 1 - (has_intercept := bool(x.std()))
        x, y = x - x.mean() * has_intercept, y - y.mean() * has_intercept
        slope = x @ y / (x @ x)
        variance = np.sum((y - slope * x) ** 2) / df / (x @ x)
    return 1.0 * (np.abs(slope + shifts) > np.sqrt(variance) * special.stdtrit(df, 0.975))


def measure(
    recipe: Recipe, slope: float, shifts: tuple[float, ...], count: int, seed: tuple[int, int]
) -> pd.DataFrame:
    """Over the data sets that give an effect size. A row without an interval counts as a miss."""
    rng, table = np.random.default_rng(seed), truths(recipe, slope, shifts)
    options, fit = read_options(recipe.options), QuickFits(recipe, shifts)
    true, added, found, exact = table["true"].to_numpy(), table["slope"].to_numpy() - slope, [], []
    for index in range(count):
        columns = recipe.draw(rng, slope)
        try:
            found.append(default_distribution(fit(columns), options, str(index)))
        except ResiError:
            continue
        exact.append(exact_rejects(recipe, columns, added))
    rows = default_rows(found, options.level)
    low, high, resi = rows.pop("low"), rows.pop("high"), rows.pop("resi")
    rows = {
        "coverage": (low <= true) & (true <= high),
        "excludes_zero": (low > 0) | (high < 0),
        "exact": np.array(exact),
        **rows,
    }
    shares = np.ma.masked_invalid(np.where(np.isnan(resi), np.nan, list(rows.values())))
    shares = shares.transpose(1, 0, 2)
    table[list(rows)] = shares.mean(axis=0).filled(np.nan).T
    table["fitted"] = shares[:, 0].count(axis=0)
    # The cautious test is known only where some row is calibrated.
    table.loc[shares[:, 3].count(axis=0) < 0.99 * table["fitted"], "cautious"] = np.nan
    return table


def main() -> None:
    parser = arguments(__doc__, 600)
    parser.add_argument("--sets", nargs="+", choices=list(SETS), default=list(SETS))
    parser.add_argument("--only", nargs="+", default=[""], help="designs whose names hold these")
    given, tables = parser.parse_args(), []
    for name, recipe in (item for chosen in given.sets for item in SETS[chosen].items()):
        if any(word in name for word in given.only):
            seed = given.seed, zlib.crc32(name.encode())
            table = pd.concat(measure(recipe, *run, given.datasets, seed) for run in recipe.runs)
            tables.append(table.assign(design=name))
            show(tables[-1].set_index(["design", "component", "kind", "slope"]))
            if given.csv:
                pd.concat(tables).to_csv(given.csv, index=False)


if __name__ == "__main__":
    main()
