"""What may leave a site: nothing that rests on a few people, or that subtraction would reveal."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from resi.collection.coding.profiles import ColumnProfile, NumberProfile
from resi.data.steps.groups import grouped
from resi.expression.values import as_factor
from resi.frame.model_frame import ModelFrame
from resi.models.family_table import FAMILIES
from resi.results.status import Descriptive
from resi.tables.arrays import Array, Indices, Mask
from resi.tables.flow import FlowStep
from resi.tables.table import Factor, Values

_DOMINANCE = 0.5  # of the sum of squares; beyond it the mean and SD give one value away
_MOST_UNLISTED_LEVELS = 12


class Sample(NamedTuple):
    table: object
    rows: Indices  # those used
    people: Indices  # whose each of them is

    def gap(self, other: "Sample") -> int:
        """The people in whose rows the two differ; between tables, at least so many."""
        if self.table is not other.table:
            people = abs(len(np.unique(self.people)) - len(np.unique(other.people)))
            return people or abs(len(self.rows) - len(other.rows))
        pairs = ((self, other), (other, self))
        return sum(len(np.unique(a.people[~np.isin(a.rows, b.rows)])) for a, b in pairs)


class Cells:
    """Counts the people in cells of the rows used. A cluster counts as one person."""

    def __init__(self, frame: ModelFrame, smallest: int) -> None:
        self._frame, self._smallest = frame, smallest

    @property
    def people(self) -> Indices:
        """For each row used, whose it is."""
        data = self._frame.data
        return np.arange(len(data.response.columns)) if data.clusters is None else data.clusters

    def are_small(self, *columns: Values, among: Mask | slice = slice(None)) -> bool:
        """Whether some combination of their categories holds a few people, but not none."""
        keys = [key for column in columns if (key := _categories(column)) is not None]
        cells = (grouped(keys).codes if keys else np.zeros(len(self.people), np.intp))[among]
        if self._frame.data.clusters is not None:
            cells = np.unique(np.column_stack([cells, self.people[among]]), axis=0)[:, 0]
        people = np.bincount(cells)
        return bool(((people > 0) & (people < self._smallest)).any())

    def has_thin_coefficient(self) -> bool:
        """A rare level or combination of levels, or a level with only a few events."""
        response = self._frame.data.response
        kind = FAMILIES[self._frame.options.family].outcome
        outcome = response.columns[:, -1]
        if self.are_small(outcome):
            return True
        # The rows of each category, or those with any event: coefficients give their numbers away.
        if kind == "nominal" or (len(np.unique(outcome)) <= 2 and response.form != "cbind"):
            events = [outcome == value for value in np.unique(outcome)]
        else:
            events = [np.ones(len(outcome), dtype=bool), *(response.columns != 0).T]
        return any(
            self.are_small(*(side.design.variables[at].values for at in term), among=rows)
            for side in self._frame.sides
            for term in filter(None, side.design.terms)
            for rows in events
        )

    def hides(self, values: Values, groups: Factor | None) -> bool:
        """Whether a variable's summaries must stay, overall or if `groups` is given by group."""
        if may_name_people(values) or (groups and may_name_people(groups)):
            return True
        # The mean and SD of a number with three values, such as a genotype, give their counts.
        has_three = not isinstance(values, Factor) and len(np.unique(values)) == 3
        if self.are_small(as_factor(values, "") if has_three else values, *filter(None, [groups])):
            return True
        if isinstance(values, Factor):
            return False
        parts = (
            [values]
            if groups is None
            else [values[groups.codes == c] for c in np.unique(groups.codes)]
        )
        return any(map(is_dominated, parts))


def may_name_people(values: Values) -> bool:
    """A factor with many levels, none of which the config has spelled out."""
    if not isinstance(values, Factor) or values.order:
        return False
    return len(np.unique(values.codes)) > _MOST_UNLISTED_LEVELS


def _categories(values: Values) -> tuple[Indices, int] | None:
    """A number counts as two categories where most rows have one value: that one, and the rest."""
    if isinstance(values, Factor):
        return values.codes, len(values.levels)
    if values.ndim > 1:
        return None
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) > 2 and 2 * counts.max() <= len(values):
        return None
    return (values != distinct[counts.argmax()]).astype(np.intp), 2


def is_dominated(numbers: Array) -> bool:
    present = numbers[np.isfinite(numbers)]
    squares = (present - present.mean()) ** 2 if len(present) else np.zeros(1)
    return bool(squares.max() > _DOMINANCE * squares.sum())


def safe_descriptive(row: Descriptive) -> Descriptive:
    """A quartile is one person's value, and a count of gaps is often small."""
    return replace(row, missing=None, median=np.nan, q1=np.nan, q3=np.nan)


def safe_flow(flow: tuple[FlowStep, ...], smallest: int) -> tuple[tuple[FlowStep, ...], bool]:
    """A flow that shows no small count, and whether its first count had to be rounded down.

    A step that took out only a few rows joins the one before it.
    """
    kept: list[FlowStep] = []
    after, merged = flow[-1].rows_after, False
    for step in reversed(flow[1:-1]):
        if step.rows_before == step.rows_after:
            continue
        if abs(step.rows_before - after) < smallest:
            merged = True
            continue
        reason = f"{step.reason}, or a rarer reason" if merged else step.reason
        kept.append(FlowStep(step.step, reason, step.rows_before, after))
        after, merged = step.rows_before, False
    start = FlowStep(
        "read", "at the site, less a few rows" if merged else "at the site", after, after
    )
    return (start, *reversed(kept), flow[-1]), merged


def from_the_split(flow: tuple[FlowStep, ...]) -> tuple[FlowStep, ...]:
    """Without the rows of the whole file, of which the studies that are sent leave a few over."""
    split = next((index for index, step in enumerate(flow) if step.step == "split"), 0)
    return flow[split:]


def without_own_text(flow: tuple[FlowStep, ...], own_steps: int) -> Iterator[FlowStep]:
    """A site's own filter may name a person, and a join names a file."""
    for number, step in enumerate(flow):
        is_own = number < own_steps and step.step != "read"
        yield (
            replace(step, reason=f"the site's own {step.step}")
            if is_own or step.step == "join"
            else step
        )


def safe_profile(profile: ColumnProfile, smallest: int) -> ColumnProfile:
    """Rough numbers, enough to notice other codes or another unit."""
    if "levels" in profile:
        levels = profile["levels"]  # a file's unused levels and labels stay at the site
        codes = {x: code for x, code in profile.get("codes", {}).items() if x in levels}
        return profile | {"declared": levels, "codes": codes}
    own = profile["numbers"]

    def rough(count: int) -> int:
        return 2 * smallest * max(1, round(count / (2 * smallest))) if count >= smallest else 0

    mean, sd = (float(f"{value:.2g}") for value in (own["mean"], own["sd"]))
    are_common = all(count >= smallest for _, count in own["counts"])
    numbers = NumberProfile(
        n=rough(own["n"]),
        mean=mean,
        sd=sd,
        zeros=rough(own["zeros"]),
        quantiles=[float(f"{mean + z * sd:.2g}") for z in (-1.645, 0, 1.645)],
        distinct=min(own["distinct"], 20),
        counts=[[value, rough(count)] for value, count in own["counts"]] if are_common else [],
    )
    return {"numbers": numbers}
