"""Count the alarms in building and fitting models on ordinary data sets.

Each data set gets the models that its columns allow. Aliasing and separation are facts, so an alarm
is false if a rank or a linear program denies it. Proportional odds are made true by shuffling.
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from benchmarks.false_alarms.data_sets import COUNT, ordinary_data_sets
from resi.analysis.fitting import SharedTests, fit_models
from resi.data.dataframe import DataFrameTable
from resi.frame.model_frame import ModelFrame, ModelFrames
from resi.messages.errors import ResiError
from resi.options import read_options

Trial = tuple[str, dict[str, str], dict[str, str]]  # a formula, options, and check -> its flag


def trials(frame: pd.DataFrame) -> Iterator[Trial]:
    """Yield the models that a data set's columns allow, each with the checks that it tests."""
    distinct, numeric = frame.nunique(), frame.select_dtypes("number")
    numbers = [f"`{name}`" for name in numeric if distinct[name] > 12]
    factors = [f"`{name}`" for name in frame if name not in numeric and 2 <= distinct[name] <= 12]
    positive = [name for name in numeric if numeric[name].min() > 0 and distinct[name] > 12]
    whole = [n for n in numeric if (numeric[n].dropna() % 1 == 0).all() and numeric[n].min() >= 0]
    ordered = [name for name in whole if 3 <= distinct[name] <= 12]

    def right(*outcomes: str) -> str:
        free = [term for term in numbers if term.strip("`") not in outcomes]
        terms = [term for term in factors if term.strip("`") not in outcomes][:2] + free[-2:]
        return " + ".join(terms) or "1"

    plain = {
        name: name for name in ("identifier_as_factor", "stacked_imputations", "at_outside_data")
    }
    plain |= {"aliased": "aliased", "unread counts": "rows_as_people"}
    outcome = next(iter(numbers or [f"`{name}`" for name in numeric]), "")
    yield f"{outcome} ~ " + right(outcome.strip("`")).replace("+", "*", 1), {}, plain
    for name in [name for name in frame if distinct[name] == 2][:1]:
        yield (
            f"factor(`{name}`) ~ {right(name)}",
            {"family": "binomial"},
            {"separation": "separation"},
        )
    for name in ordered[:1]:
        frame["shuffled"] = frame[name].sample(frac=1, random_state=0).to_numpy()
        yield (
            f"shuffled ~ {right()}",
            {"family": "ordinal"},
            {"proportional odds": "proportional_odds"},
        )
    if len(positive) > 1:
        first, last = positive[0], positive[-1]
        yield f"`{first}` ~ {right(first, last)}", {"weights": last}, {"weights": "rows_as_people"}
        formula = f"Surv(`{first}`, `{first}` + `{last}`, `{last}` > 0) ~ {right(first, last)}"
        yield formula, {"family": "cox"}, {"split follow-up": "rows_as_people"}
    counts = [name for name in whole if numeric[name].min() <= 1 and distinct[name] > 2]
    for name in [name for name in counts if positive and name != positive[0]][:1]:
        formula = f"`{name}` ~ {right(name, positive[0])} + offset(log(`{positive[0]}`))"
        yield formula, {"family": "poisson"}, {"person-years": "rows_as_people"}


def is_true(flag: str, frame: ModelFrame) -> bool:
    """Return whether a rank or a linear program confirms a flag of aliasing or separation."""
    design = frame.sides[0].design
    if flag == "aliased":
        every = design.encode()
        return np.linalg.matrix_rank(
            every / np.maximum(np.linalg.norm(every, axis=0), 1e-300)
        ) < len(every.T)
    if flag == "separation":
        signed = np.linalg.qr(design.matrix)[0] * (2 * frame.data.response.columns - 1)
        return (
            linprog(-signed.sum(axis=0), -signed, np.zeros(len(signed)), bounds=(-1, 1)).fun < -1e-6
        )
    return False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=COUNT)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    tried, true, alarms = defaultdict(int), defaultdict(int), defaultdict(list)
    for name, data in ordinary_data_sets(given.count, given.seed):
        for formula, options, checks in trials(data):
            try:
                frame = ModelFrames(DataFrameTable(data), read_options(options)).of(formula)
                (model,) = fit_models(frame, SharedTests())
            except ResiError:
                continue
            flags = {note.flag for note in (*frame.notes, *model.notes, *model.row_notes)}
            for check, flag in checks.items():
                tried[check] += 1
                if flag in flags and is_true(flag, frame):
                    true[check] += 1
                elif flag in flags:
                    alarms[check].append(f"{name} ({len(data)} rows): {formula} {options}")
    for check, count in tried.items():
        print(f"{check}: {count} data sets, {true[check]} confirmed, {len(alarms[check])} others")
        print(*(f"  {line}\n" for line in alarms[check]), sep="", end="")


if __name__ == "__main__":
    main()
