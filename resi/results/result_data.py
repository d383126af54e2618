"""What a result holds: its rows, the summaries of its variables, and the fields around them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict, TypeVar

import numpy as np

from resi.files.glossary import TABLE_COLUMNS
from resi.inference.sampling_distribution import SamplingDistribution
from resi.messages.notes import Note
from resi.models.family_table import INTERCEPT
from resi.options import Options
from resi.results import PerOutcome
from resi.tables.arrays import Array, plain

SIGNED_KINDS = ("coefficient", "contrast")
SIMULTANEOUS = ("simultaneous_low", "simultaneous_high", "p_fwe")  # fields of an `Effect`
# The conventional small, medium and large RESI are Cohen's d of 0.2, 0.5 and 0.8 in equal groups.
CONVENTIONS = (0.1, 0.25, 0.4)

# A group with fewer events than this, or fewer non-events, is sparse.
FEWEST_EVENTS = 5

# measure -> term -> the numbers that `Measure.of_fits` gives, for the measures of `resi.measures`
Measures = dict[str, dict[str, list[PerOutcome[float]]]]
_Row = TypeVar("_Row", bound="Subject")


@dataclass(frozen=True)
class Subject:
    """What a row of a result's table is about, without its numbers."""

    kind: str
    component: str
    term: str
    parent: str = ""  # the term that a coefficient belongs to, or a pairwise contrast's factor
    variables: tuple[str, ...] = ()  # the predictors in that term
    # factor -> (level, reference), for each factor that a signed row compares
    comparisons: dict[str, tuple[str, str]] = field(default_factory=dict)
    # factor -> reference, for every factor whose reference level decides what the row means:
    # those compared, and those held at their reference because of an interaction
    references: dict[str, str] = field(default_factory=dict)
    # variable -> "0" or "averaged", for every other variable that it interacts with
    held: dict[str, str] = field(default_factory=dict)
    basis_dependent: bool = False  # a spline or poly() coefficient: its meaning is study-specific
    baseline: bool = False  # it tests a mean, as an intercept does, and compares nothing
    # A row such as "group[b] at age = 40" repeats the coefficient "group[b]" at a held value.
    repeats: str = ""

    @property
    def signed(self) -> bool:
        return self.kind in SIGNED_KINDS


@dataclass(frozen=True)
class Effect(Subject):
    """A row of a result's table. A number that does not apply is NaN.

    `resi.files.glossary` explains the columns.
    """

    estimate: PerOutcome[float] = math.nan
    std_error: PerOutcome[float] = math.nan
    statistic: PerOutcome[float] = math.nan
    df: int = 1
    p_value: PerOutcome[float] = math.nan
    resi: PerOutcome[float] = math.nan
    resi_se: PerOutcome[float] = math.nan
    ci_low: PerOutcome[float] = math.nan
    ci_high: PerOutcome[float] = math.nan
    squared_se: PerOutcome[float] = math.nan  # the standard error of `squared`
    flags: PerOutcome[tuple[str, ...]] = ()
    squared: PerOutcome[float] = math.nan  # (T² − trace)/n, untruncated, as joint tests are pooled
    trace: PerOutcome[float] = math.nan  # what chance adds to T²: df, or tr(V⁻¹C) in clusters
    bias: PerOutcome[float] = 0.0  # at this sample size, of `resi` if signed, else of `squared`
    tail_variance: PerOutcome[float] = 0.0  # what heavy tails add to Var(log std_error²)
    interval: PerOutcome[str] = ""  # this row's method, which is never "auto"
    replicates_used: PerOutcome[int] = 0
    f_statistic: PerOutcome[float] = math.nan
    f_df: PerOutcome[float] = math.nan
    p_small_sample: PerOutcome[float] = math.nan
    # In a collection, the last three hold over all the outcomes of a model.
    simultaneous_low: PerOutcome[float] = math.nan
    simultaneous_high: PerOutcome[float] = math.nan
    p_fwe: PerOutcome[float] = math.nan
    # The rest serves one-stage pools. Results of the releases before 0.3.0 lack it.
    is_sparse: PerOutcome[bool] = False  # one of its groups has few events, or few non-events
    information: PerOutcome[float] = math.nan  # on the estimate: 1/(a'A⁻¹a) for the bread A
    variance: PerOutcome[float] = math.nan  # that of the RESI; the estimate's is `trace` times this
    # A likelihood's G trial values of the estimate, and then U, I and M at them: 4·G numbers
    profile: PerOutcome[tuple[float, ...]] = field(default=(), repr=False)
    # Under the option `items`, a row has the variance that they add to its RESI.
    item_variance: PerOutcome[float] = math.nan
    item_df: PerOutcome[float] = math.nan
    # A row of `without_items` has the centred change without each item: in `resi` if it is signed,
    # and else in `squared`.
    item_changes: PerOutcome[tuple[float, ...]] = field(default=(), repr=False)

    @property
    def shown_p(self) -> float:
        """The p-value that readers see: the small-sample one, or else the chi-squared one."""
        return plain(np.where(np.isnan(self.p_small_sample), self.p_value, self.p_small_sample))


@dataclass(frozen=True)
class Summary:
    """A variable's mean and SD over the rows used, or the count of each of its levels in order."""

    name: PerOutcome[str]
    mean: PerOutcome[float] = math.nan
    sd: PerOutcome[float] = math.nan
    counts: dict[str, PerOutcome[int]] = field(default_factory=dict)  # the reference level first
    is_outcome: bool = False


class FittedValues(TypedDict):
    """A predictor's adjusted means, or points on its fitted curve, on the scale of the link."""

    at: list[PerOutcome[Any]]  # its levels, or some of its values
    estimate: list[PerOutcome[float]]
    std_error: list[PerOutcome[float]]
    relative: bool  # the estimates are differences from the first one


@dataclass(frozen=True, eq=False, repr=False)
class ResultData:
    """The fields of a result, without the methods that show, plot and store it."""

    formula: PerOutcome[str]
    outcome: PerOutcome[str]
    options: Options
    model: str  # as it reads in a sentence: "binomial model with a logit link"
    covariance: str  # the one really used: hc0 ... hc5, cr3, parametric or known
    effects: tuple[Effect, ...]
    distribution: PerOutcome[SamplingDistribution]  # a column per effect
    rows_read: PerOutcome[int]
    rows_used: PerOutcome[int]
    event: str | None  # the level of a two-level outcome that counts as the event
    sample: tuple[Summary, ...]
    notes: PerOutcome[tuple[Note, ...]]
    knows_its_bias: bool = True  # false if the effects' `bias` could not be found
    is_mixed: bool = False  # the model has random effects
    measures: Measures = field(default_factory=dict)
    fitted_values: dict[str, FittedValues] = field(default_factory=dict)  # by predictor
    skewness: PerOutcome[float] = math.nan  # of a numeric outcome, given the predictors
    event_share: PerOutcome[float] = math.nan  # of the people who had an event, if events count
    item_names: PerOutcome[tuple[str, ...]] = ()  # under the option `items`
    # These are the rows before the items were allowed for. Pools weigh the studies by them, and add
    # only that part of the items' variance which the studies have in common.
    without_items: tuple[Effect, ...] = ()

    @property
    def hedges_g(self) -> dict[str, list[float]]:
        """Hedges' g and its variance, for each term that has one."""
        return {term: numbers[:2] for term, numbers in self.measures.get("hedges_g", {}).items()}

    @property
    def n(self) -> int:
        """The number of independent units: the rows used, or the clusters."""
        return self.distribution.n

    @property
    def residual_df(self) -> int:
        return self.distribution.residual_df

    @property
    def replicates_used(self) -> int:
        return max(effect.replicates_used for effect in self.effects)

    @property
    def replicates(self) -> Array:
        """The RESI of each effect in each usable replicate: (replicates used, effects)."""
        return replace(self.distribution).replicate_resi  # a copy, so that it is not kept

    def rows(self) -> list[dict[str, Any]]:
        """The result's table as one dict for each effect."""
        shared = {
            "outcome": self.outcome,
            "level": self.options.level,
            "n": self.n,
            "residual_df": self.residual_df,
        }
        rows = (
            vars(effect) | shared | {"flags": ";".join(effect.flags)} for effect in self.effects
        )
        return [{name: row[name] for name in TABLE_COLUMNS} for row in rows]


def are_0_and_1(mean: Any, sd: Any, n: Any) -> Any:
    """Whether n numbers have the spread of zeros and ones: (n − 1)·sd² = n·mean·(1 − mean)."""
    expected = n * mean * (1 - mean)
    return abs(sd**2 * (n - 1) - expected) <= 1e-9 * expected


def is_one_sample(rows: Sequence[Subject]) -> bool:
    """Whether a table's rows come from a model that is nothing but a mean, as `diff ~ 1` is."""
    return {row.term for row in rows if row.kind == "coefficient"} == {INTERCEPT}


def first_predictor(rows: Sequence[Subject]) -> str:
    """The term of a model's first predictor, or else its first row that is no baseline.

    A model that has neither gives the intercept.
    """
    names = [row.parent for row in rows if row.variables and row.parent]
    names += [row.term for row in rows if not row.baseline]
    return next(iter(names), INTERCEPT)


def rows_named(term: str, rows: Sequence[_Row]) -> list[_Row]:
    """The rows that a term's name stands for: the row of that name and the term's coefficients.

    Under an interaction a coefficient is the effect where the other predictor is 0, which may lie
    far from all data. Its row at a value within the data takes its place.
    """
    held = {
        (row.component, row.repeats): row
        for row in rows
        if row.repeats and "averaged" not in row.held.values()
    }
    standing_in = [row for (_, name), row in held.items() if term in (name, row.parent)]
    return [
        row
        for row in rows
        if (row.component, row.term) not in held or row.kind != "coefficient"
        if row.term == term
        or row in standing_in
        or (row.kind == "coefficient" and row.parent == term)
    ]
