"""What may leave a site, and the list that tells a data officer what a pack holds.

Nothing may leave that rests on a few people, or from which subtraction would reveal them.
"""

import math
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from resi.collection.comparability import ColumnSummary, NumberSummary
from resi.collection.packs.pack_format import Pack, PackedAnalysis
from resi.data.steps.groups import grouped
from resi.expression.values import as_factor
from resi.frame.model_frame import ModelFrame
from resi.messages.errors import quoted
from resi.models.family_table import FAMILIES
from resi.results.result_data import Effect
from resi.results.status import Descriptive
from resi.tables.arrays import Array, Indices, Mask
from resi.tables.flow import FlowStep
from resi.tables.table import Factor, Values

_DOMINANCE = 0.5  # The mean and SD reveal a value with more than this share of the sum of squares.
_MOST_UNLISTED_LEVELS = 12
_MOST_TRIAL_VALUES = 11
_PROMISE = (
    "The pack is plain text, and holds summaries only: no row, identifier, quoted cell, file name, "
    "minimum, maximum, quartile or bootstrap replicate. Counts below {} are withheld, with the "
    "summaries from which subtraction would give them, and so are analyses with a coefficient that "
    "rests on fewer people. The number of rows that each analysis used is exact. This lowers the "
    "risk of disclosure; it is no proof of anonymity."
)
_FATES = {
    "failed": "failed at this site; the pack says no more than that",
    "excluded": "excluded by the model's minimum; the pack says no more than that",
    "too_sparse": "too few events for the model; the pack says no more than that",
    "no_information": "no result, as when nobody has the event; the pack gives its number of rows",
    "withheld": "withheld, because it rests on too few people or its levels may name them",
}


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


def safe_effect(effect: Effect) -> Effect:
    """Cut the ends off a numeric predictor's profile, which would hint at its extreme values."""
    table = np.reshape(effect.profile, (4, -1))
    if len(effect.comparisons) == len(effect.variables) or table.shape[1] <= _MOST_TRIAL_VALUES:
        return effect
    first = (table.shape[1] - _MOST_TRIAL_VALUES) // 2
    return replace(
        effect, profile=tuple(table[:, first : first + _MOST_TRIAL_VALUES].ravel().tolist())
    )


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


def contents_list(pack: Pack, name: str, checksum: str) -> str:
    """Return the text that lists a pack's contents, in words that a data officer can check."""
    return "\n".join(_lines(pack, name, checksum)) + "\n"


def cautions(pack: Pack) -> list[str]:
    """Return the cautions that a site should weigh before it sends a pack."""
    pairs: dict[str, None] = {}
    unset: dict[str, None] = {}
    for study in pack.studies:
        by_outcome = defaultdict(list)
        for analysis in study.analyses:
            if result := analysis.result:
                by_outcome[analysis.outcome].append((analysis.model, result.n))
                given = pack.plans[analysis.model]["options"]["at"]
                unset |= {name: None for name in result.at if name not in given}
        pairs |= {
            f"'{one}' and '{other}'": None
            for sizes in by_outcome.values()
            for (one, n), (other, m) in combinations(sizes, 2)
            if 0 < abs(n - m) < pack.smallest_cell
        }
    near = (
        f"The models {', '.join(pairs)} have one outcome, and differ by fewer than "
        f"{pack.smallest_cell} people. Together, their estimates can reveal those people's values. "
        "To prevent that, leave the incomplete rows out with a `filter` in the study's entry."
    )
    site_means = (
        f"Effects were taken at this site's own mean of {quoted(unset)}, so the centre cannot pool "
        "them with other sites'. Ask the centre to set `at` in the config."
    )
    return [text for text, applies in ((near, pairs), (site_means, unset)) if applies]


def _lines(pack: Pack, name: str, checksum: str) -> Iterator[str]:
    yield f"Contents of {name}\n"
    yield f"Written by resi {pack.versions['resi']}. Checksum (SHA-256): {checksum}\n"
    yield textwrap.fill(_PROMISE.format(pack.smallest_cell), 90)
    yield from ("\n" + textwrap.fill(f"Caution: {text}", 90) for text in cautions(pack))
    yield "\nThe models, as the config gives them:"
    for model, plan in pack.plans.items():
        yield f"  {model}: {plan['formula']}"
        yield from (f"    {_step(*item)}" for step in plan["steps"] for item in step.items())
        yield from (
            f"    levels of {key}: {', '.join(names)}" for key, names in plan["levels"].items()
        )
    for study in pack.studies:
        yield f"\nStudy {study.name}"
        yield from (f"  about: {key} = {value}" for key, value in study.about.items())
        for analysis in study.analyses:
            yield from _analysis_lines(analysis)
        yield from (f"  {key}: the difference of two effect sizes" for key in study.differences)
        if columns := dict.fromkeys(
            column for names in study.profiles.values() for column in names
        ):
            yield f"  levels, or a rounded mean and SD, to compare codes of: {', '.join(columns)}"


def _step(kind: str, settings: dict[str, Any]) -> str:
    def spelled(value: Any) -> str:
        if isinstance(value, str):
            return value
        return ", ".join(part if isinstance(part, str) else " = ".join(part) for part in value)

    parts = (f"{key} {spelled(value)}" for key, value in settings.items() if value)
    return f"{kind}: {'; '.join(parts)}"


def _analysis_lines(analysis: PackedAnalysis) -> Iterator[str]:
    title, result = f"  {analysis.model}, {analysis.outcome}", analysis.result
    if result is None:
        yield f"{title}: {_FATES[analysis.status]}"
        return
    yield f"{title}: {result.rows_used:,} rows used"
    terms = dict.fromkeys(effect.term for effect in result.effects)
    yield f"    estimates, tests and effect sizes of: {', '.join(terms)}"
    if profiled := [effect.term for effect in result.effects if effect.profile]:
        yield f"    the slope of the likelihood at trial values of: {', '.join(profiled)}"
    for row in analysis.descriptives:
        level = f" = {row.level}" if row.level else ""
        group = f", in {row.group}" if row.group else ""
        moments = f", mean {row.mean:.4g}, SD {row.sd:.4g}" if math.isfinite(row.mean) else ""
        yield f"    {row.variable}{level}{group}: n = {row.n:,}{moments}"
    listed = {row.variable for row in analysis.descriptives}
    yield from (
        f"    {s.name}: {s.counts or (s.mean, s.sd)}" for s in result.sample if s.name not in listed
    )
    yield from (f"    {key} is {value} for everyone" for key, value in analysis.constants.items())
    for step in analysis.flow[1:-1]:
        yield f"    from {step.rows_before:,} to {step.rows_after:,} rows: {step.reason}"
    yield from (f"    warning: {note.message}" for note in analysis.warnings)
