"""What may leave a site: nothing that rests on a few people, or that subtraction would reveal."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from resi.collection.coding.comparability import ColumnSummary, NumberSummary
from resi.data.steps.groups import grouped
from resi.expression.values import as_factor
from resi.frame.model_frame import ModelFrame
from resi.models.family_table import FAMILIES
from resi.results.status import Descriptive
from resi.tables.arrays import Array, Indices, Mask
from resi.tables.flow import FlowStep
from resi.tables.table import Factor, Values

_DOMINANCE = 0.5  # The mean and SD reveal a value with more than this share of the sum of squares.
_MOST_UNLISTED_LEVELS = 12


class Sample(NamedTuple):
    """The rows of a table over which a variable was summarised."""

    table: object
    rows: Indices  # the rows used
    people: Indices  # the person to whom each of those rows belongs

    def gap(self, other: "Sample") -> int:
        """Count the people in whom two samples differ. Across tables this is a lower bound."""
        if self.table is not other.table:
            people = abs(len(np.unique(self.people)) - len(np.unique(other.people)))
            return people or abs(len(self.rows) - len(other.rows))
        pairs = ((self, other), (other, self))
        return sum(len(np.unique(a.people[~np.isin(a.rows, b.rows)])) for a, b in pairs)


class Cells:
    """Counts the people in cross-tabulations of a model's rows. A cluster counts as one person."""

    def __init__(self, frame: ModelFrame, smallest: int) -> None:
        self._frame, self._smallest = frame, smallest

    @property
    def people(self) -> Indices:
        """The number of the person, or cluster, to whom each row of a model belongs."""
        data = self._frame.data
        return np.arange(len(data.response.columns)) if data.clusters is None else data.clusters

    def are_small(self, *columns: Values, among: Mask | slice = slice(None)) -> bool:
        """Tell whether some combination of the columns' categories holds only a few people."""
        keys = [key for column in columns if (key := _categories(column)) is not None]
        cells = (grouped(keys).codes if keys else np.zeros(len(self.people), np.intp))[among]
        if self._frame.data.clusters is not None:
            cells = np.unique(np.column_stack([cells, self.people[among]]), axis=0)[:, 0]
        people = np.bincount(cells)
        return bool(((people > 0) & (people < self._smallest)).any())

    def has_thin_coefficient(self) -> bool:
        """Tell whether a coefficient rests on few people, as with a rare level or few events."""
        response = self._frame.data.response
        kind = FAMILIES[self._frame.options.family].outcome
        outcome = response.columns[:, -1]
        if self.are_small(outcome):
            return True
        # Coefficients reveal how many rows are in each category, or have any event.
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
        """Tell whether a variable's summaries must stay at the site: overall, or by `groups`."""
        if may_name_people(values) or (groups and may_name_people(groups)):
            return True
        # The mean and SD of a number with three values, such as a genotype, give their counts.
        has_three = not isinstance(values, Factor) and len(np.unique(values)) == 3
        if self.are_small(as_factor(values, "") if has_three else values, *filter(None, [groups])):
            return True
        if isinstance(values, Factor):
            return False
        if groups is None:
            return is_dominated(values)
        return any(is_dominated(values[groups.codes == code]) for code in np.unique(groups.codes))


def may_name_people(values: Values) -> bool:
    """Tell whether a column is a factor with many levels that the config does not list."""
    if not isinstance(values, Factor) or values.order:
        return False
    return len(np.unique(values.codes)) > _MOST_UNLISTED_LEVELS


def _categories(values: Values) -> tuple[Indices, int] | None:
    """Return a column's category codes and their count, or None if it has no categories.

    Numbers make two categories if they have two values, or if most rows share one: the commonest
    value, and the rest.
    """
    if isinstance(values, Factor):
        return values.codes, len(values.levels)
    if values.ndim > 1:
        return None
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) > 2 and 2 * counts.max() <= len(values):
        return None
    return (values != distinct[counts.argmax()]).astype(np.intp), 2


def is_dominated(numbers: Array) -> bool:
    """Tell whether one value is so extreme that the mean and SD would reveal it."""
    present = numbers[np.isfinite(numbers)]
    squares = (present - present.mean()) ** 2 if len(present) else np.zeros(1)
    return bool(squares.max() > _DOMINANCE * squares.sum())


def safe_descriptive(row: Descriptive) -> Descriptive:
    """Remove from descriptive statistics the quartiles and the count of missing values.

    A quartile is one person's value, and a count of missing values is often small.
    """
    return replace(row, missing=None, median=np.nan, q1=np.nan, q3=np.nan)


def safe_flow(flow: tuple[FlowStep, ...], smallest: int) -> tuple[tuple[FlowStep, ...], bool]:
    """Return a flow of rows that shows no small count, and whether its first count was lowered.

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
    """Drop from a flow of rows the steps before a file was split into studies.

    The rows of the whole file, less those of the studies sent, would reveal a small remainder.
    """
    split = next((index for index, step in enumerate(flow) if step.step == "split"), 0)
    return flow[split:]


def without_site_text(flow: tuple[FlowStep, ...], site_steps: int) -> Iterator[FlowStep]:
    """Blank the reasons of a site's steps and of joins, which may name a person or a file."""
    for number, step in enumerate(flow):
        is_site_step = number < site_steps and step.step != "read"
        if is_site_step or step.step == "join":
            step = replace(step, reason=f"the site's own {step.step}")
        yield step


def safe_summary(summary: ColumnSummary, smallest: int) -> ColumnSummary:
    """Round a column's summary, leaving enough to notice other codes or another unit."""
    if "levels" in summary:
        levels = summary["levels"]  # A file's unused levels and labels stay at the site.
        codes = {x: code for x, code in summary.get("codes", {}).items() if x in levels}
        return summary | {"declared": levels, "codes": codes}
    exact = summary["numbers"]

    def rough(count: int) -> int:
        return 2 * smallest * max(1, round(count / (2 * smallest))) if count >= smallest else 0

    mean, sd = (float(f"{value:.2g}") for value in (exact["mean"], exact["sd"]))
    are_common = all(count >= smallest for _, count in exact["counts"])
    numbers = NumberSummary(
        n=rough(exact["n"]),
        mean=mean,
        sd=sd,
        zeros=rough(exact["zeros"]),
        quantiles=[float(f"{mean + z * sd:.2g}") for z in (-1.645, 0, 1.645)],
        distinct=min(exact["distinct"], 20),
        counts=[[value, rough(count)] for value, count in exact["counts"]] if are_common else [],
    )
    return {"numbers": numbers}
