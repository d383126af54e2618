"""How often intervals under `items` cover, and how often a modifier is found where there is none.

    python -m benchmarks.coverage.items_and_modifiers [DESIGN ...]

Every design has 1,000 data sets. Each data set draws new people and new items.
"""

import argparse
import warnings
import zlib
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import resi
from resi.analysis.engine import Execution, analyse
from resi.data.dataframe import DataFrameTable
from resi.options import read_options

DATA_SETS = 1000
EFFECT, ITEM_SD, PERSON_SD, SLOPE_SD = 0.3, 0.25, 0.5, 0.2


@dataclass(frozen=True)
class Design:
    """People answer items in two conditions. Items and people differ in level and in the effect."""

    sizes: tuple[int, ...]  # the people of each lab
    items: int
    is_nested: bool = False  # each item belongs to one condition
    is_unbalanced: bool = False
    is_logistic: bool = False

    @property
    def shared_sd(self) -> float:
        """The SD, within a condition, of all that a person and an item add to the predictor."""
        of_item = ITEM_SD**2 * (1.0 if self.is_nested else 1.25)
        return float(np.sqrt(PERSON_SD**2 + SLOPE_SD**2 / 4 + of_item))

    def truths(self) -> tuple[float, float]:
        """The coefficient in the population of people and items, and its cross-sectional RESI."""
        if not self.is_logistic:
            return EFFECT, EFFECT / 2 / np.hypot(self.shared_sd, 1)
        nodes, weights = np.polynomial.hermite_e.hermegauss(40)
        shifts = np.array([[-EFFECT / 2], [EFFECT / 2]])
        risks = expit(shifts + self.shared_sd * nodes) @ weights / weights.sum()
        coefficient = float(np.diff(logit(risks))[0])
        return coefficient, coefficient / np.sqrt(np.sum(2 / (risks * (1 - risks))))

    def labs(self, random: np.random.Generator) -> list[pd.DataFrame]:
        levels, slopes = random.normal(0, ITEM_SD, (2, self.items))
        labs = []
        for size in self.sizes:
            person, item, treated = np.indices((size, self.items, 2)).reshape(3, -1)
            kept = item % 2 == treated if self.is_nested else np.ones(len(item), bool)
            if self.is_unbalanced:
                # A lab has two thirds of the items. A person sees each in one condition, and
                # misses a fifth of the trials.
                used = random.permutation(self.items) < 2 * self.items // 3
                conditions = random.integers(2, size=(size, self.items))
                kept = used[item] & (conditions[person, item] == treated)
                kept &= random.random(len(item)) > 0.2
            effect = EFFECT + random.normal(0, SLOPE_SD, size)[person]
            if not self.is_nested:
                effect += slopes[item]
            y = random.normal(0, PERSON_SD, size)[person] + levels[item] + effect * (treated - 0.5)
            if self.is_logistic:
                y = (random.random(len(y)) < expit(y)).astype(int)
            else:
                y += random.normal(size=len(y))
            labs.append(
                pd.DataFrame({"id": person, "item": item, "treated": treated, "y": y})[kept]
            )
        return labs


ITEM_DESIGNS = {
    "study_crossed": Design((30,), 24),
    "study_nested": Design((30,), 8, is_nested=True),
    "labs_crossed": Design((30,) * 15, 24),
    "labs_nested": Design((30,) * 15, 8, is_nested=True),
    "unbalanced": Design((12, 14, 16, 20, 24, 30, 36, 44, 56, 80), 24, is_unbalanced=True),
    "logistic": Design((30,) * 8, 12, is_logistic=True),
}
MODIFIER_DESIGNS = ("age", "sex", "sex_logistic")


def intervals(results: list[resi.Result]) -> list[tuple[float, float]]:
    """The intervals of the coefficient and of the cross-sectional RESI: a study's, or the lead."""
    meta = resi.meta_analysis({str(number): result for number, result in enumerate(results)})
    coefficient = meta.pooled_measures.query("leads").iloc[0]
    table = meta.pooled.query("leads") if len(results) > 1 else results[0].table
    row = table.query("component == 'cross_sectional' and term == 'treated'").iloc[0]
    return [(coefficient.ci_low, coefficient.ci_high), (row.ci_low, row.ci_high)]


def item_coverage(design: Design, random: np.random.Generator) -> str:
    formula, options = "y ~ treated + (1 | id)", {}
    if design.is_logistic:
        formula, options = "y ~ treated", {"family": "binomial", "cluster": "id"}
    if len(design.sizes) > 1:
        options["interval"] = "none"  # A pool needs no study's interval.
    covered = []
    for _ in range(DATA_SETS):
        results = [resi.anoes(formula, lab, items="item", **options) for lab in design.labs(random)]
        plain = [replace(r, effects=r.without_items, without_items=()) for r in results]
        bounds = zip([*intervals(results), *intervals(plain)], 2 * design.truths(), strict=True)
        covered.append([low <= truth <= high for (low, high), truth in bounds])
    return "coefficient {:.3f}, RESI {:.3f}; without items {:.3f} and {:.3f}".format(
        *np.mean(covered, axis=0)
    )


def false_modifiers(design: str, random: np.random.Generator) -> str:
    """Test a modifier in 15 studies of 80, whose effect goes only with their mean of it."""
    options = {"family": "binomial"} if design == "sex_logistic" else {}
    p_values = []
    for _ in range(DATA_SETS):
        results = {}
        for study, place in enumerate(np.linspace(0.15, 0.85, 15)):
            treated = np.arange(80) % 2
            modifier = (random.random(80) < place).astype(float)
            if design == "age":
                modifier = random.normal(20 + 50 * place, 8, 80)
            y = place * treated + 0.3 * modifier / (8 if design == "age" else 1)
            y = random.random(80) < expit(y - 0.4) if options else y + random.normal(size=80)
            frame = pd.DataFrame({"y": y.astype(float), "treated": treated, "modifier": modifier})
            try:
                results[str(study)] = _as_in_a_run(frame, options)
            except resi.ResiError:
                continue  # A run lists such a study as adding nothing to the test.
        lead = resi.meta_analysis(results).pooled_measures.query("leads")
        p_values.append(lead.p_value.iloc[0])
    return f"significant in {np.mean(np.array(p_values) < 0.05):.3f}"


def _as_in_a_run(frame: pd.DataFrame, options: dict) -> resi.Result:
    """Fit the interaction as a run does, where a study with an empty cell still has a profile."""
    given = read_options(options | {"only": ["treated:modifier"], "interval": "none"})
    formulas, execution = ["y ~ treated * modifier"], Execution(for_pools=True)
    (result,) = analyse(formulas, DataFrameTable(frame), given, execution)
    if isinstance(result, resi.ResiError):
        raise result
    return result


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=[*ITEM_DESIGNS, *MODIFIER_DESIGNS])
    warnings.simplefilter("ignore", resi.ResiWarning)
    for name in parser.parse_args().designs:
        random = np.random.default_rng(zlib.crc32(name.encode()))
        if name in ITEM_DESIGNS:
            print(f"{name}: {item_coverage(ITEM_DESIGNS[name], random)}", flush=True)
        else:
            print(f"{name}: {false_modifiers(name, random)}", flush=True)
