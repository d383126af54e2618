"""Coverage of the leading pool, with rare events, skewed outcomes and studies of unlike size.

Each design has a bank of analysed studies, from which the collections are drawn. A collection is
pooled as one outcome among many, so a thousand of them take about as long as a few.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from benchmarks.coverage.entries import stacked_entries
from resi.analysis.engine import Execution, analyse
from resi.data.dataframe import DataFrameTable
from resi.messages.errors import ResiError
from resi.meta.asymmetry import asymmetry_p
from resi.meta.grouping import thinness_of
from resi.meta.measures import add_measures
from resi.meta.pools import Key, LeftOut, Pool
from resi.meta.study_effects import SIGNED, StudyEffect
from resi.options import read_options
from resi.results.result import Result
from resi.results.stacks import as_stack, joined, objects, taken

STUDIES, REPLICATES, AT_ONCE = (5, 9, 15, 40), 50, 50
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(30)
WEIGHTS = WEIGHTS / WEIGHTS.sum()
Arms = tuple[int, int]  # the controls and the treated


@dataclass(frozen=True)
class Design:
    """Studies of `y ~ x`, whose coefficients have the mean `effect` and the SD 0 or `spread`."""

    name: str
    family: str
    # From a random generator, x and the study's effect, this draws the outcome's column or columns.
    draw: Callable[[np.random.Generator, np.ndarray, float], np.ndarray]
    # From a study's effect and its share of treated people, this gives its coefficient and RESI.
    truth: Callable[[float, float], tuple[float, float]]
    effect: float
    spread: float
    arms: tuple[Arms, ...]  # the studies take these in turn
    first: Arms | None = None  # of the first study, if it differs
    is_numeric: bool = False  # x is standard normal, and not 0 or 1

    def arms_of(self, k: int) -> list[Arms]:
        arms = [self.arms[i % len(self.arms)] for i in range(k)]
        return [self.first, *arms[1:]] if self.first else arms


def two_groups(beta: float, share: float, control: float, treated: float) -> tuple[float, float]:
    """A coefficient and its RESI, from what one person of each group adds to its variance."""
    return beta, beta / np.sqrt(control / (1 - share) + treated / share)


def logistic(name: str, risk: float, effect: float, arms: Arms) -> Design:
    """`risk` lies halfway between the two arms, on the logit scale."""

    def truth(beta: float, share: float) -> tuple[float, float]:
        p = expit(logit(risk) + np.array([-0.5, 0.5]) * beta)
        return two_groups(beta, share, *(1 / (p * (1 - p))))

    def draw(rng: np.random.Generator, x: np.ndarray, beta: float) -> np.ndarray:
        events = rng.random(len(x)) < expit(logit(risk) + beta * (x - 0.5))
        return events[np.lexsort((events, x))].astype(float)  # Equal tables then look equal.

    return Design(name, "binomial", draw, truth, effect, 0.3, (arms,))


def normal(name: str, effect: float, *arms: Arms, first: Arms | None = None) -> Design:
    def draw(rng: np.random.Generator, x: np.ndarray, beta: float) -> np.ndarray:
        return rng.normal(beta * x)

    def truth(beta: float, share: float) -> tuple[float, float]:
        return two_groups(beta, share, 1, 1)

    return Design(name, "gaussian", draw, truth, effect, 0.1, arms, first)


def scaled(name: str, errors: Callable, mean: float, variance: float, *arms: Arms) -> Design:
    """A positive outcome that the treatment multiplies by exp(effect)."""

    def draw(rng: np.random.Generator, x: np.ndarray, beta: float) -> np.ndarray:
        return np.exp(beta * x) * errors(rng, len(x))

    def truth(beta: float, share: float) -> tuple[float, float]:
        return two_groups(mean * np.expm1(beta), share, variance, variance * np.exp(2 * beta))

    return Design(name, "gaussian", draw, truth, 0.6, 0.2, arms)


def log_normal(name: str, *arms: Arms) -> Design:
    return scaled(name, lambda rng, n: rng.lognormal(size=n), np.exp(0.5), np.e * (np.e - 1), *arms)


def poisson_truth(beta: float, share: float) -> tuple[float, float]:
    return two_groups(beta, share, *(np.exp(np.array([0.5, -0.5]) * beta) / 0.04))


def draw_survival(rng: np.random.Generator, x: np.ndarray, beta: float) -> np.ndarray:
    times = rng.exponential(1 / (0.04 * np.exp(beta * (x - 0.5))))
    return np.array([np.minimum(times, 1.0), times < 1])


def cox_truth(beta: float, share: float) -> tuple[float, float]:
    rates, times = (
        0.04 * np.exp(np.array([[-0.5], [0.5]]) * beta),
        np.linspace(0.0005, 0.9995, 1000),
    )
    failing = np.array([[1 - share], [share]]) * rates * np.exp(-rates * times)
    return beta, beta * np.sqrt(np.mean(failing.prod(axis=0) / failing.sum(axis=0)))


def numeric_truth(beta: float, share: float) -> tuple[float, float]:
    chance, x = expit(-3.3 + beta * NODES), np.column_stack([np.ones(len(NODES)), NODES])
    return beta, beta / np.sqrt(np.linalg.inv(x.T * WEIGHTS * chance * (1 - chance) @ x)[1, 1])


DESIGNS = (
    logistic("risk 3%, no effect, arms of 160 and 40", 0.03, 0.0, (160, 40)),
    logistic("risks 1% and 3%, arms of 75", 0.0174, np.log(3), (75, 75)),
    log_normal("log-normal, 40 people", (20, 20)),
    normal("30 people, and one study of 3,000", 0.4, (15, 15), first=(1500, 1500)),
    normal("normal, 60 people", 0.25, (30, 30)),
    Design(
        "Poisson, rate 0.04, arms of 100 and 50",
        "poisson",
        lambda rng, x, beta: rng.poisson(0.04 * np.exp(beta * (x - 0.5))).astype(float),
        poisson_truth,
        np.log(2),
        0.3,
        ((100, 50),),
    ),
    Design(
        "Cox, 4% events, arms of 75", "cox", draw_survival, cox_truth, np.log(2), 0.3, ((75, 75),)
    ),
    normal("small balanced and large unbalanced", 0.5, (20, 20), (360, 40)),
    log_normal("log-normal, 20 or 200 people", (10, 10), (100, 100)),
    # The last two were first run after the method was fixed.
    scaled("gamma, arms of 45 and 15", lambda rng, n: rng.gamma(0.5, size=n), 0.5, 0.5, (45, 15)),
    Design(
        "risk 4%, numeric predictor, 100 people",
        "binomial",
        lambda rng, x, beta: (rng.random(len(x)) < expit(-3.3 + beta * x)).astype(float),
        numeric_truth,
        0.5,
        0.15,
        ((50, 50),),
        is_numeric=True,
    ),
)


def analysed(
    design: Design, arms: Arms, tau: float, size: int, rng: np.random.Generator
) -> Iterator[Result | None]:
    """Analyse `size` studies. None stands for one that holds no information."""
    options = read_options({"family": design.family, "replicates": REPLICATES})
    known: dict[bytes, Result | None] = {}
    at_once = 1 if design.is_numeric else AT_ONCE
    for start in range(0, size, at_once):
        x = rng.normal(size=sum(arms)) if design.is_numeric else np.repeat([0.0, 1.0], arms)
        outcomes = [design.draw(rng, x, rng.normal(design.effect, tau)) for _ in range(at_once)]
        keys = [x.tobytes() + y.tobytes() for y in outcomes]
        new = {key: y for key, y in zip(keys, outcomes, strict=True) if key not in known}
        columns, formulas = {"x": x}, []
        for i, y in enumerate(new.values()):
            columns |= {f"t{i}": y[0], f"y{i}": y[1]} if y.ndim > 1 else {f"y{i}": y}
            formulas.append(f"Surv(t{i}, y{i}) ~ x" if y.ndim > 1 else f"y{i} ~ x")
        table, execution = (
            DataFrameTable(pd.DataFrame(columns)),
            Execution((str(start),), for_pools=True),
        )
        for key, result in zip(new, analyse(formulas, table, options, execution), strict=True):
            known[key] = None if isinstance(result, ResiError) else _renamed(result)
        yield from (known[key] for key in keys)


def _renamed(result: Result) -> Result:
    """A result as a stack of one, with the names that all of a bank share and no replicates."""
    sample = tuple(replace(s, name="y") if s.is_outcome else s for s in result.sample)
    distribution = result.distribution.without_replicates()
    return as_stack(
        replace(result, outcome="y", formula="y ~ x", sample=sample, distribution=distribution)
    )


def _entry(stack: Result) -> StudyEffect:
    return stacked_entries(stack)[[row.term for row in stack.effects].index("x")]


class Bank:
    """Analysed studies, sorted into kinds: each kind is one stack, and is thin or is not."""

    def __init__(self, results: list[Result | None], n: int) -> None:
        self.n, self.entries, self.is_thin = n, [], []
        by_thinness = defaultdict(list)
        for result in filter(None, results):
            by_thinness[thinness_of(_entry(result), 2)].append(result)
        for thinness, alike in by_thinness.items():
            for stack in joined(alike):
                self.entries.append(_entry(stack))
                self.is_thin.append(bool(thinness))
        sizes = [len(entry.yi) for entry in self.entries]
        sizes.append(len(results) - sum(sizes))  # The last kind holds no information.
        self.kinds = np.repeat(np.arange(len(sizes)), sizes)
        self.positions = np.concatenate([np.arange(size) for size in sizes])

    def draw(self, count: int, k: int, rng: np.random.Generator) -> np.ndarray:
        """The numbers (count, k) of the studies in some collections, sorted by kind."""
        return np.sort([rng.choice(len(self.kinds), k, replace=False) for _ in range(count)])


def pools_of(
    banks: dict[Arms, Bank], arms: list[Arms], count: int, rng: np.random.Generator
) -> Iterator[Pool]:
    """Draw collections, and yield them as pools in which all have the same kinds of study."""
    sources = [banks[each] for each in banks for _ in range(arms.count(each))]
    drawn = np.hstack([bank.draw(count, arms.count(each), rng) for each, bank in banks.items()])
    kinds = np.column_stack(
        [bank.kinds[column] for bank, column in zip(sources, drawn.T, strict=True)]
    )
    for pattern in np.unique(kinds, axis=0):
        chosen = drawn[(kinds == pattern).all(axis=1)]
        pool = Pool(Key("", "y", "", "x", SIGNED), objects(["y"] * len(chosen)), 0.95, True)
        for number, (bank, kind) in enumerate(zip(sources, pattern, strict=True)):
            if kind == len(bank.entries):
                pool.idle = pool.idle + bank.n
                continue
            entry = taken(bank.entries[kind], bank.positions[chosen[:, number]])
            entry = replace(entry, study=str(number))
            if bank.is_thin[kind]:
                pool.left_out.append(LeftOut(entry, "", is_thin=True))
            else:
                pool.entries.append(entry)
        add_measures([pool])
        yield pool


def judged(pool: Pool, coefficient: float, resi: float) -> pd.DataFrame:
    """What became of each collection of a pool. One with no interval does not cover."""
    found = pd.DataFrame(index=range(pool.size))
    scales = zip(("RESI", "unit"), (pool, *pool.measures), (resi, coefficient), strict=False)
    for name, each, true in scales:
        means = {name: each.lead.mean} if each.counted else {}
        means |= {f"{name}, usual": each.pooled.usual} if each.k else {}
        for column, mean in means.items():
            found[column] = (mean.ci_low <= true) & (true <= mean.ci_high)
            if each is pool:
                found[column.replace(name, "power")] = mean.p_value < 0.05
    if pool.counted:
        found["one stage"] = pool.lead.method == "one_stage"
        found["asymmetry"] = asymmetry_p(pool) < 0.05
    if pool.k:
        found["Egger"] = pool.pooled.egger_p < 0.05
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bank", type=int, default=2000, help="studies of each size")
    parser.add_argument("--collections", type=int, default=1000)
    parser.add_argument("--only", type=int, nargs="*", help="the numbers of the designs, from 0")
    given = parser.parse_args()
    columns = ["RESI", "unit", "RESI, usual", "unit, usual", "power", "power, usual"]
    columns += ["one stage", "asymmetry", "Egger"]
    print("design", "tau", "k", *columns, sep="\t")
    for number, design in enumerate(DESIGNS):
        for tau in (0.0, design.spread) if number in (given.only or [number]) else ():
            rng = np.random.default_rng([number, int(tau > 0)])
            banks = {
                arms: Bank(list(analysed(design, arms, tau, given.bank, rng)), sum(arms))
                for arms in dict.fromkeys(design.arms_of(max(STUDIES)))
            }
            for k in STUDIES:
                arms = design.arms_of(k)
                # The truth is the mean of the studies' true values. Where their designs differ,
                # their RESIs do too, and no pool is meant to find the plain mean of those.
                truths = [
                    [design.truth(design.effect + tau * node, a[1] / sum(a)) for node in NODES]
                    for a in arms
                ]
                truth = WEIGHTS @ np.mean(truths, axis=0)
                pools = pools_of(banks, arms, given.collections, rng)
                found = pd.concat([judged(pool, *truth) for pool in pools]).reindex(columns=columns)
                shares = (f"{share:.3f}" for share in found.eq(True).mean())
                print(design.name, tau, k, *shares, sep="\t", flush=True)


if __name__ == "__main__":
    main()
