"""What may leave a site, and the list that tells a data officer what a pack holds.

Nothing may leave that rests on a few people, or from which subtraction would reveal them.
"""

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from resi.collection.comparability import ColumnSummary, NumberSummary
from resi.collection.packs.identities import may_name_people
from resi.collection.packs.pack_format import Pack, PackedAnalysis, PackedResult, is_profile
from resi.collection.packs.subtraction import Group
from resi.data.steps.views import grouped
from resi.expression.values import as_factor, is_missing
from resi.files.glossary import FlowStep
from resi.frame.model_frame import ModelFrame
from resi.messages.errors import quoted
from resi.models.family_table import FAMILIES
from resi.results.result_data import Effect
from resi.results.status import Descriptive
from resi.tables.arrays import Array, Indices, Mask
from resi.tables.table import Factor, Values

_DOMINANCE = 0.5  # The mean and SD reveal a value with more than this share of the sum of squares.
_MOST_TRIAL_VALUES = 11
_PROMISE = (
    "The pack is plain text, and holds summaries only: no row, quoted cell, path, extreme value, "
    "quartile or bootstrap replicate. Summaries of fewer than {} people are withheld, and so are "
    "those from which sums and differences would give one, and analyses with a coefficient that "
    "rests on fewer people. The number of rows that each analysis used is exact. The names below, "
    "of studies, columns and levels, are sent as they stand: check that none names a person. This "
    "lowers the risk of disclosure; it is no proof of anonymity."
)
_FATES = {
    "failed": "failed at this site; the pack says no more than that",
    "excluded": "excluded by the model's minimum; the pack says no more than that",
    "too_sparse": "too few events for the model; the pack says no more than that",
    "no_information": "no result, as when nobody has the event; its people are described",
    "withheld": "withheld, because it rests on too few people or its levels may name them",
}


@dataclass(frozen=True)
class SitePack(Pack):
    """A pack as its site sees it. Its further fields are for the contents list, and not sent."""

    overlaps: tuple[tuple[str, ...], ...]  # sets of models whose estimates isolate a few people
    id_like_names: tuple[str, ...]  # the columns whose values are sent, and look like ids
    remarks: dict[str, list[str]]  # by study, how it was named and what was kept back


class Cells:
    """Counts the people in cross-tabulations of a model's rows.

    `people` (n,) numbers each row's person. A cell must also hold enough of any `clusters` (n,).
    """

    def __init__(self, people: Indices, clusters: Indices | None, smallest: int) -> None:
        self.people, self._smallest = people, smallest
        self._units = [people] if clusters is None else [people, clusters]

    @property
    def rows_of_smallest(self) -> int:
        """The number of rows that the smallest allowed group has on average."""
        units = min(len(np.unique(each)) for each in self._units)
        return self._smallest * len(self.people) // units

    def are_small(self, *columns: Values, among: Mask | slice = slice(None)) -> bool:
        """Tell whether some combination of the columns' categories holds only a few people."""
        cells = self._cells(columns)[among]
        for units in self._units:
            sizes = np.bincount(np.unique(cells + 1j * units[among]).real.astype(np.intp))
            if ((sizes > 0) & (sizes < self._smallest)).any():
                return True
        return False

    def _cells(self, columns: Sequence[Values]) -> Indices:
        keys = [key for column in columns if (key := _categories(column)) is not None]
        return grouped(keys).codes if keys else np.zeros(len(self.people), np.intp)

    def has_thin_coefficient(self, frame: ModelFrame, effects: Sequence[Effect]) -> bool:
        """Tell whether a coefficient rests on few people, as with a rare level or few events."""
        response = frame.data.response
        kind = FAMILIES[frame.options.family].outcome
        outcome = response.columns[:, -1]
        if self.are_small(outcome):
            return True
        # Coefficients reveal how many rows are in each category, or have any event.
        if kind == "nominal" or (len(np.unique(outcome)) <= 2 and response.form != "cbind"):
            events = [outcome == value for value in np.unique(outcome)]
        else:
            events = [np.ones(len(outcome), dtype=bool), *(response.columns != 0).T]
        terms = reported_terms(frame, effects)
        return any(self.are_small(*term, among=rows) for term in terms for rows in events)

    def safe_items(self, items: Factor, terms: list[list[Values]]) -> Mask:
        """Mark the items (J,) that enough people saw, in every cell of these terms that has them.

        The change in an estimate without an item gives that item's mean, like a coefficient.
        """
        rows = (items.codes == code for code in range(len(items.levels)))
        return np.array([not any(self.are_small(*t, among=r) for t in ([], *terms)) for r in rows])

    def hides(self, values: Values, groups: Factor | None) -> bool:
        """Tell whether a variable's summaries must stay at the site: overall, or by `groups`."""
        if may_name_people(values) or (groups and may_name_people(groups)):
            return True
        present = ~is_missing(values)
        counted = as_factor(values, "") if _gives_counts(values) else values
        if self.are_small(counted, *filter(None, [groups]), among=present):
            return True
        if isinstance(values, Factor):
            return False
        if groups is None:
            return is_dominated(values)
        return any(is_dominated(values[groups.codes == code]) for code in np.unique(groups.codes))

    def totals(self, values: Values, by: Sequence[Values] = ()) -> dict[str, list[Group]]:
        """Return the groups in which a variable is totalled, one for each cell of the columns `by`.

        The key is the level whose people are counted, or "" for the sums of numbers.
        """
        cells, parts = self._cells(by), {}
        if not isinstance(values, Factor):
            parts[""] = ~is_missing(values), values
        if _gives_counts(values):
            factor = as_factor(values, "")
            for code, level in enumerate(factor.levels):
                parts[level] = factor.codes == code, np.zeros(len(cells))
        totals = {}
        for level, (rows, numbers) in parts.items():
            members = (rows & (cells == cell) for cell in np.unique(cells[rows]))
            totals[level] = [Group(self.people[each], numbers[each]) for each in members]
        return totals


def _gives_counts(values: Values) -> bool:
    """Tell whether a variable's summaries give the count of each of its values.

    The mean and SD of a number with up to three values, such as a genotype, do so.
    """
    return isinstance(values, Factor) or len(np.unique(values[~np.isnan(values)])) <= 3


def reported_terms(frame: ModelFrame, effects: Sequence[Effect]) -> list[list[Values]]:
    """Return the variables of each term on whose cells one of these effects may rest.

    A term that `only` leaves out does not count, unless it shares a variable with an effect.
    """
    named = {name for effect in effects for name in (*effect.variables, *effect.references)}
    has_all = any(effect.signed and not effect.variables for effect in effects)
    terms = (
        [side.design.variables[at] for at in term]
        for side in frame.sides
        for term in side.design.terms
    )
    return [
        [variable.values for variable in term]
        for term in terms
        if term and (has_all or any(variable.name in named for variable in term))
    ]


def without_levels_of(names: set[str], effects: Sequence[Effect]) -> tuple[Effect, ...]:
    """Return the effects that name no level of these variables, and rest on none as a baseline."""
    if not names:
        return tuple(effects)
    return tuple(
        effect
        for effect in effects
        if not effect.signed
        or (effect.variables and names.isdisjoint([*effect.variables, *effect.references]))
    )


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


def safe_effect(effect: Effect, smallest: int) -> Effect:
    """Cut the ends off a numeric predictor's profile, which would hint at its extreme values.

    A site whose `smallest` group is one person has nothing to hide, and sends the whole profile.
    """
    if not is_profile(effect.profile):
        return replace(effect, profile=())
    table = np.reshape(effect.profile, (4, -1))
    compares_levels = len(effect.comparisons) == len(effect.variables)
    if compares_levels or smallest < 2 or table.shape[1] <= _MOST_TRIAL_VALUES:
        return effect
    first = (table.shape[1] - _MOST_TRIAL_VALUES) // 2
    return replace(
        effect, profile=tuple(table[:, first : first + _MOST_TRIAL_VALUES].ravel().tolist())
    )


def with_items(
    result: PackedResult, rows: Sequence[Effect], items: Factor, is_sent: Mask
) -> PackedResult:
    """Add to a packed result its `rows` without items, with the changes of the items that are sent.

    All changes add up to 0, so those sent are centred again, or they would give away the rest.
    """
    sent = []
    for row in rows:
        changes = np.array(row.item_changes)[is_sent]
        if is_sent.any() and not is_sent.all():
            changes -= changes.mean()
        sent.append(replace(row, item_changes=tuple(changes.tolist())))
    names = tuple(compress(items.levels, is_sent))
    return replace(result, item_names=names, without_items=tuple(sent))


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


def contents_list(pack: SitePack, name: str, checksum: str) -> str:
    """Return the text that lists a pack's contents, in words that a data officer can check."""
    return "\n".join(_lines(pack, name, checksum)) + "\n"


def cautions(pack: SitePack) -> list[str]:
    """Return the cautions that a site should weigh before it sends a pack."""
    texts = [
        f"{_models(names)} groups that differ by fewer than {pack.smallest_cell} people, once they "
        "are added and subtracted. Together, the estimates can reveal those people's values. To "
        "prevent that, leave those people out with a `filter` in the study's entry."
        for names in pack.overlaps
    ]
    if pack.id_like_names:
        texts.append(
            f"The values of {quoted(pack.id_like_names)} are sent as the names of levels or "
            "studies, and look like ids. If they stand for people, do not send this pack. If not, "
            "list them under `levels`."
        )
    unset = {
        name: None
        for study in pack.studies
        for analysis in study.analyses
        if analysis.result and analysis.model in pack.plans  # A subgroup has its model's plan.
        for name in analysis.result.at
        if name not in pack.plans[analysis.model]["options"]["at"]
    }
    site_means = (
        f"Effects were taken at this site's own mean of {quoted(unset)}, so the centre cannot pool "
        "them with other sites'. Ask the centre to set `at` in the config."
    )
    return [*texts, site_means] if unset else texts


def _models(names: Sequence[str]) -> str:
    """Begin a sentence on what some models describe. Every model is named, however many."""
    *others, last = (f"'{name}'" for name in names)
    if others:
        return f"The models {', '.join(others)} and {last} describe"
    return f"The model {last} describes"


def _lines(pack: SitePack, name: str, checksum: str) -> Iterator[str]:
    yield f"Contents of {name}\n"
    yield f"Written by resi {pack.versions['resi']}. Checksum (SHA-256): {checksum}\n"
    yield from (textwrap.fill(f"Caution: {text}", 90) + "\n" for text in cautions(pack))
    yield textwrap.fill(_PROMISE.format(pack.smallest_cell), 90)
    yield "\nThe models, as the config gives them:"
    for model, plan in pack.plans.items():
        yield f"  {model}: {plan['formula']}"
        yield from (f"    {_step(*item)}" for step in plan["steps"] for item in step.items())
        yield from (
            f"    levels of {key}: {', '.join(names)}" for key, names in plan["levels"].items()
        )
    for study in pack.studies:
        yield f"\nStudy {study.name}"
        yield from (f"  {remark}" for remark in pack.remarks[study.name])
        yield from (f"  about: {key} = {value}" for key, value in study.about.items())
        for analysis in study.analyses:
            yield from _analysis_lines(analysis)
        yield from (f"  {key}: the difference of two effect sizes" for key in study.differences)
        for row in study.reliability:
            yield (
                f"  {row.model}, {row.score}: Cronbach's alpha in {row.n:,} rows, and the "
                f"correlation with the other items of: {', '.join(row.items)}"
            )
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
        if analysis.rows_used:
            yield f"    {analysis.rows_used:,} rows"
    else:
        yield f"{title}: {result.rows_used:,} rows used"
        yield from _result_lines(result)
    for row in analysis.descriptives:
        level = f" = {row.level}" if row.level else ""
        group = f", in {row.group}" if row.group else ""
        moments = f", mean {row.mean:.4g}, SD {row.sd:.4g}" if math.isfinite(row.mean) else ""
        yield f"    {row.variable}{level}{group}: n = {row.n:,}{moments}"
    listed = {row.variable for row in analysis.descriptives}
    unlisted = (s for s in result.sample if s.name not in listed) if result else ()
    yield from (f"    {s.name}: {s.counts or (s.mean, s.sd)}" for s in unlisted)
    yield from (f"    {key} is {value} for everyone" for key, value in analysis.constants.items())
    for step in analysis.flow[1:-1]:
        yield f"    from {step.rows_before:,} to {step.rows_after:,} rows: {step.reason}"
    yield from (f"    warning: {note.message}" for note in analysis.warnings)


def _result_lines(result: PackedResult) -> Iterator[str]:
    effects = result.effects
    terms_by_content = {
        "estimates, tests and effect sizes": [e.term for e in effects if not np.isnan(e.resi)],
        "no effect size, only the name": [e.term for e in effects if np.isnan(e.resi)],
        "the information and variance": [e.term for e in effects if math.isfinite(e.information)],
        "the likelihood's slope, curvature and variance at trial values": [
            e.term for e in effects if e.profile
        ],
        "that a group has few events, in the comparison": [e.term for e in effects if e.is_sparse],
    }
    for name, terms in result.measures.items():
        terms_by_content[f"{name}, with its variance and any residual SD,"] = list(terms)
    for content, names in terms_by_content.items():
        if names:
            yield f"    {content} of: {', '.join(dict.fromkeys(names))}"
    if result.item_names:
        yield f"    how each estimate changes without the item: {', '.join(result.item_names)}"
    if math.isfinite(result.skewness):
        yield f"    the skewness of the residuals: {result.skewness:g}"
    if math.isfinite(result.event_share):
        yield f"    the share with an event: {result.event_share:g}"
    yield from (f"    effects are taken at {name} = {at:g}" for name, at in result.at.items())
