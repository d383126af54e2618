"""How far each tuned constant of `calibrated` and `auto` moves the coverage and the power.

Every data set is fitted and resampled once. Each variant then only applies the rule again, so all
differences are paired. A constant is removed, where the rule still makes sense without it, and is
also halved and doubled. The designs that are kept unseen are not used.
"""

import zlib
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.coverage.default_interval import truths
from benchmarks.coverage.quick_rows import QuickFits, side_by_side
from benchmarks.coverage.recipe_table import LIMITS, PAPER, TUNED
from benchmarks.coverage.recipes import Recipe
from benchmarks.coverage.tally import arguments, show
from resi.analysis import evidence
from resi.analysis.engine import Execution, replicates_of
from resi.inference import calibrated, intervals
from resi.messages.errors import ResiError
from resi.options import read_options

REPLICATES = 300
DESIGNS = {name: recipe for name, recipe in PAPER.items() if "fixed" in name} | TUNED | LIMITS

# Each constant, with the value at which the rule is as if it were not there.
REMOVED = {
    calibrated: {
        "_NO_SKEW": 0.0,
        "_FULL_SKEW": None,
        "_CAUTION": 1.0,
        "_CAUTION_BY_DIRECTION": 0.0,
        "_BASE_ERRORS": 0.0,
        "_UNEVEN_ERRORS": 0.0,
        "_TAIL_ERRORS": 0.0,
        "_HIDDEN_TAIL": 0.0,
        "_HIDDEN_LEVERAGE": 0.0,
        "_CAUTIOUS_TAIL_ERRORS": 0.0,
        "_MOST_SHRINKAGE": 1.0,
    },
    intervals: {
        "FEWEST_UNITS": 0,
        "_FEWEST_DF": 0,
        "_FEWEST_EFFECTIVE_ROWS": 0,
        "_FEWEST_DF_OF_SCORES": 0,
        "_CLEAR_SKEWNESS": np.inf,
        "_MOST_KURTOSIS_PER_UNIT": 0.0,
    },
}


def _joined(calls: list[tuple[Any, ...]], sizes: list[int]) -> list[Any]:
    """Join the arguments of many calls, each about a few effects, into those of one call."""

    def join(values: list[Any]) -> Any:
        if hasattr(values[0], "__dataclass_fields__"):
            names = set(vars(values[0])) - {"has_tail", "is_by_rows"}
            return replace(values[0], **{n: join([vars(v)[n] for v in values]) for n in names})
        return np.concatenate(list(map(np.broadcast_to, values, sizes)))

    return [join(list(values)) for values in zip(*calls, strict=True)]


class Evidence:
    """All that the rule is given in the data sets of one design, side by side."""

    def __init__(
        self, recipe: Recipe, slope: float, shifts: tuple[float, ...], count: int, seed: Any
    ) -> None:
        rng, fit = np.random.default_rng(seed), QuickFits(recipe, shifts)
        # No variant gives percentiles to a design below half the limit on the units, except the
        # one without that limit, which is thus judged by the larger designs.
        self.units, self.resamples = recipe.units, 2 * recipe.units >= intervals.FEWEST_UNITS
        options = read_options(recipe.options | {"replicates": REPLICATES if self.resamples else 2})
        found = []
        with (
            patch.object(calibrated, "allowances_for", wraps=calibrated.allowances_for) as allowed,
            patch.object(evidence, "rests_on_enough", wraps=intervals.rests_on_enough) as enough,
            patch.object(evidence, "FEWEST_UNITS", 0),
        ):
            for index in range(count):
                try:
                    models = fit(recipe.draw(rng, slope))
                except ResiError:
                    continue
                drawn = replicates_of(models, options, Execution((str(index),)))
                found.append(evidence.distribution_of(models, drawn, options, among_outcomes=True))
        sizes = [len(call.args[2]) for call in allowed.call_args_list]
        self.allowed, self.enough = (
            _joined([call.args for call in spy.call_args_list], sizes) for spy in (allowed, enough)
        )
        self.whole, self.table = side_by_side(found), truths(recipe, slope, shifts)

    @np.errstate(all="ignore")
    def shares(self) -> np.ndarray:
        """Return the coverage and the share that excludes 0 (2, k), under the present constants."""
        whole, true = self.whole, self.table["true"].to_numpy()
        suits = intervals.rests_on_enough(*self.enough) & intervals.has_complete_replicates(whole)
        suits &= self.resamples and self.units >= intervals.FEWEST_UNITS
        whole.extras.update(intervals.chosen_intervals(whole, suits, whole.extras[intervals.TWINS]))
        whole.extras.update(vars(calibrated.allowances_for(*self.allowed)))
        low, high = np.reshape(intervals.interval_bounds("auto", whole, 0.95), (2, -1, len(true)))
        fitted = np.isfinite(whole.statistics).reshape(low.shape).sum(axis=0)
        return np.sum([(low <= true) & (true <= high), (low > 0) | (high < 0)], axis=1) / fitted


def variants(found: Evidence) -> pd.DataFrame:
    """Return a line for each row of the table under each variant, with its changes."""
    base, tables = found.shares(), []
    for module, constants in REMOVED.items():
        for name, removed in constants.items():
            now = getattr(module, name)
            for change, value in {"removed": removed, "half": now / 2, "double": now * 2}.items():
                if value is not None and (found.resamples or module is calibrated):
                    with patch.object(module, name, value):
                        coverage, power = found.shares() - base
                    changes = {"coverage": coverage, "power": power * (found.table["true"] != 0)}
                    tables.append(found.table.assign(constant=name, change=change, **changes))
    return pd.concat(tables)


def main() -> None:
    given, tables = arguments(__doc__, 500).parse_args(), []
    for name, recipe in DESIGNS.items():
        for run in recipe.runs:
            found = Evidence(recipe, *run, given.datasets, (given.seed, zlib.crc32(name.encode())))
            tables.append(variants(found).assign(design=name))
    table = pd.concat(tables)
    if given.csv:
        table.to_csv(given.csv, index=False)
    show(
        table.groupby(["constant", "change"], sort=False)[["coverage", "power"]].agg(["min", "max"])
    )


if __name__ == "__main__":
    main()
