"""What one study brings to a pool, and which of the study's warnings bear on that effect."""

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from resi.design.formula import parse_formula
from resi.design.right_side import label_of
from resi.expression.nodes import names_in, walk
from resi.messages.notes import Note
from resi.models.family_table import FAMILIES, LONGITUDINAL, Meaning
from resi.results import PerOutcome
from resi.results.collection_record import AnalysisRecord, AnalysisStack
from resi.results.published import Published
from resi.results.result import Result
from resi.results.result_data import Effect, Summary, are_0_and_1
from resi.results.stacks import objects, same
from resi.tables.arrays import Array, Indices, plain
from resi.tables.levels import is_number, level_key, level_label

SIGNED, SQUARED = "signed", "squared"
CODING_DIFFERS, SCALE_DIFFERS = "coding_differs", "scale_differs"


@dataclass(frozen=True, eq=False)
class StudyItems:
    """What the items do to one study's estimate for one outcome, on the scale of its pool."""

    changes: dict[str, float]  # without each item, by the key of its name
    variance: float  # that they add within the study
    df: float


@dataclass(frozen=True, eq=False)
class StudyEffect:
    """One study's entry in a pool, for each of the pool's m outcomes.

    The outcomes of a pool share all that says what the effect means. So `analysis`, `result` and
    `effect` are those of the first outcome, and only `number` and `sample` give
    the numbers of all.
    """

    study: str
    about: dict[str, str | float]
    scale: str
    yi: PerOutcome[float]  # the signed RESI, the untruncated (T² − df)/n, or a familiar measure
    sei: PerOutcome[float]
    n: PerOutcome[int]
    df: int
    bias: PerOutcome[float]  # of yi in a sample of this size, as far as it can be told
    noncentrality: PerOutcome[float]  # at which sei was worked out; used on the squared scale
    # These are the estimate and its interval, as the study reports them.
    shown: tuple[PerOutcome[float], PerOutcome[float], PerOutcome[float]]
    stack: AnalysisStack | None = None  # the study's analyses, unless it is a published one
    positions: PerOutcome[int] = 0  # of the pool's outcomes in that stack
    row_number: int | None = None  # of the effect in the result's table
    row: Published | None = None
    divisor: PerOutcome[float] = math.nan  # the standard deviation in a measure such as Hedges' g
    items: PerOutcome[StudyItems | None] = None  # `sei` never includes their variance

    @property
    def published(self) -> bool:
        return self.row is not None

    @cached_property
    def analysis(self) -> AnalysisRecord | None:
        return self.stack.at(int(np.ravel(self.positions)[0])) if self.stack else None

    @cached_property
    def result(self) -> Result | None:
        return self.analysis.result if self.analysis and self.row_number is not None else None

    @cached_property
    def effect(self) -> Effect | None:
        return self.result.effects[self.row_number or 0] if self.result else None

    @property
    def results(self) -> Any:
        """The stack of results of a study with raw data. `positions` picks the pool's outcomes."""
        assert self.stack is not None
        return self.stack.arrays.result

    def number(self, name: str, otherwise: float = math.nan) -> Any:
        """One field (m,) of the row that the study is pooled by, or `otherwise` if it has none."""
        if self.row_number is None:
            return np.full(np.shape(self.yi), otherwise)
        return getattr(rows_to_pool(self.results)[self.row_number], name)[self.positions]

    def reported(self, name: str) -> Any:
        """One field (m,) of the row as a study with raw data reports it, with any items."""
        return getattr(self.results.effects[self.row_number], name)[self.positions]

    @property
    def sample(self) -> list[Summary]:
        """The summaries (m,) of the model's variables, under their names in the first outcome."""
        return self.stack.variables(self.positions).sample if self.stack else []

    @property
    def items_by_outcome(self) -> list[Any]:
        """The `items` as a list, also for an entry of one outcome with plain numbers."""
        return list(self.items) if isinstance(self.items, np.ndarray) else [self.items]

    @property
    def facts(self) -> dict[str, str | float]:
        """The study's `about` values, and the columns that are constant in it."""
        return (self.stack.arrays.constants if self.stack else {}) | self.about

    @cached_property
    def meaning(self) -> tuple[tuple[str, str], ...]:
        """What a study's estimate is measured against, such as reference levels and the event."""
        if self.effect is None or self.result is None:
            return ()
        effect, options = self.effect, self.result.options
        nulls = [
            (f"null value of {name}", f"{value:g}")
            for name, value in sorted(options.beta0.items())
            if value and (name == effect.term or not effect.signed)
        ]
        if self.scale == SQUARED:
            return tuple(nulls)
        against = [*sorted((effect.references | effect.held).items()), *nulls]
        if effect.kind == "contrast" and effect.term in options.contrasts:
            against.append(("the contrast", "".join(options.contrasts[effect.term].split())))
        event = self.result.event
        if event is not None and level_key(event) not in ("1", "yes", "true"):  # as in 0 and 1
            against.append(("the event", event))
        return tuple(against)


def meaning_of(result: Result, component: str) -> Meaning:
    """What the coefficients in one component of a result say about the outcome."""
    return FAMILIES[result.options.family].meaning(result.options.link, component)


def coefficient_scale(result: Result, component: str) -> Hashable:
    """All that decides what a coefficient of a given outcome measures, to compare two models by."""
    meaning = meaning_of(result, component)
    return result.options.link, meaning.ratio, meaning.quantity, is_conditional(result)


def is_conditional(result: Result) -> bool:
    """Whether a result's ratios hold within a cluster, and so lie further from 1 than overall."""
    return result.is_mixed and result.options.link not in ("identity", "log")


def entries_of(
    stack: AnalysisStack, positions: Indices, about: dict[str, str | float]
) -> Iterator[StudyEffect]:
    """A pool entry for each row of a fitted stack's table, whether or not it can be pooled."""
    results: Any = stack.arrays.result
    for number, (effect, shown) in enumerate(
        zip(rows_to_pool(results), results.effects, strict=True)
    ):
        yield StudyEffect(
            stack.arrays.study,
            about,
            scale=SIGNED if effect.signed else SQUARED,
            yi=(effect.resi if effect.signed else effect.squared)[positions],
            sei=(effect.resi_se if effect.signed else effect.squared_se)[positions],
            n=stack.sample_sizes["n"][positions],
            df=effect.df,
            bias=effect.bias[positions],
            noncentrality=effect.statistic[positions],
            shown=(effect.resi[positions], shown.ci_low[positions], shown.ci_high[positions]),
            stack=stack,
            positions=positions,
            row_number=number,
            divisor=np.full(len(positions), np.nan),
            items=items_of(stack, number, positions),
        )


def rows_to_pool(results: Result) -> tuple[Any, ...]:
    """The rows by which a study is weighed, whose standard errors count only its people."""
    return results.without_items or results.effects


def items_of(stack: AnalysisStack, row: int, positions: Any, in_units: bool = False) -> Any:
    """The `StudyItems` (m,) of one row of a stack: for its RESI, or `in_units` its coefficient."""
    results: Any = stack.arrays.result
    if not results.without_items:
        return np.full(len(positions), None)
    plain, shown = results.without_items[row], results.effects[row]
    scale = (
        plain.std_error * stack.sample_sizes["n"] ** 0.5 if in_units else np.ones(len(plain.resi))
    )
    added = shown.item_variance if plain.signed else shown.squared_se**2 - plain.squared_se**2
    items = []
    for at in positions:
        changes = scale[at] * np.array(plain.item_changes[at])
        by_name = dict(zip(_item_keys(results.item_names[at]), changes, strict=True))
        items.append(StudyItems(by_name, scale[at] ** 2 * added[at], shown.item_df[at]))
    return objects(items)


def _item_keys(names: Sequence[str]) -> Sequence[str]:
    """Spell items so that those of two studies match whatever their case, and 01 matches 1.

    A study keeps its spellings if it tells two of its items apart by them.
    """
    keys = [level_label(float(name)) if is_number(name) else level_key(name) for name in names]
    return keys if len(set(keys)) == len(set(names)) else names


def by_study(values: Iterable[Any]) -> Array:
    """Join the numbers (m,) of k studies into one array (m, k). Single numbers give (k,)."""
    return np.ascontiguousarray(np.array(list(values), dtype=float).T)


def back_transform(squared: float) -> float:
    """Convert an estimate on the squared scale to a RESI, √max(0, x). NaN stays NaN."""
    return plain(np.sqrt(np.maximum(squared, 0.0)))


def predictors_of(result: Result) -> list[Summary]:
    return [summary for summary in result.sample if not summary.is_outcome]


def level_counts(result: Result, name: str) -> dict[str, int]:
    """The number of rows at each level of a factor, or of a number with two values one apart."""
    summary, rows = next((s for s in result.sample if s.name == name), None), result.rows_used
    if summary is None or summary.counts or not summary.sd > 0:
        return summary.counts if summary else {}
    low, share = divmod(summary.mean, 1)
    if not are_0_and_1(share, summary.sd, rows):
        return {}
    return {f"{low:.0f}": round(rows * (1 - share)), f"{low + 1:.0f}": round(rows * share)}


def compared_levels(result: Result, effect: Effect) -> tuple[str, str] | None:
    """The level and the reference of an effect that compares two groups, or else None."""
    if len(effect.variables) != 1 or not effect.signed or not effect.parent:
        return None
    if effect.comparisons:
        return effect.comparisons.get(effect.variables[0])
    if any(s.counts for s in result.sample if s.name == effect.variables[0]):
        return None
    levels = list(level_counts(result, effect.variables[0]))
    return (levels[1], levels[0]) if levels else None


def is_clustered(result: Result) -> bool:
    """Whether a result's n counts clusters, and not rows."""
    return bool(result.options.cluster) or result.effects[0].component == LONGITUDINAL


@lru_cache(maxsize=256)
def formula_columns(formula: str) -> tuple[frozenset[str], dict[str, frozenset[str]]]:
    """The columns in a formula's outcome, and the columns behind each part of its right side."""
    parsed = parse_formula(formula)
    behind = {label_of(node): frozenset(names_in(node)) for node in walk(parsed.right)}
    return frozenset(names_in(parsed.response)), behind


def on_outcome(entry: StudyEffect, flag: str) -> list[Note]:
    """A study's warnings with this flag that concern its outcome, or no column in particular."""
    notes = _flagged(entry, flag)
    outcome = formula_columns(entry.result.formula)[0] if notes and entry.result else ()
    return [note for note in notes if note.column in outcome or not note.column]


def on_predictors(entry: StudyEffect, flag: str, partners: bool) -> list[Note]:
    """A study's warnings with this flag that concern the predictors of its effect.

    With `partners`, the variables that those predictors interact with count too.
    """
    if not (notes := _flagged(entry, flag)) or entry.result is None or entry.effect is None:
        return []
    effect, behind = entry.effect, formula_columns(entry.result.formula)[1]
    names = list(effect.variables)
    if partners:
        names += effect.references | effect.held
    # A parameter of a nonlinear model may hang on any column.
    columns = {c for name in names or behind for c in behind.get(name, (name,))}
    return [note for note in notes if note.column in columns]


def _flagged(entry: StudyEffect, flag: str) -> list[Note]:
    """A study's warnings with this flag, which all outcomes of the pool must share."""
    if entry.stack is None:
        return []
    warnings: Any = entry.stack.arrays.warnings
    flagged = [
        notes and tuple(n for n in notes if n.flag == flag) for notes in warnings[entry.positions]
    ]
    return list(same(objects(flagged))) if any(flagged) else []


def as_reason(note: Note) -> str:
    """A warning's message without its full stop, so that it can follow "Left out:"."""
    return note.message.removesuffix(".")
