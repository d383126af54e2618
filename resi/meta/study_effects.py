"""What one study brings to a pool, from its own result or from a published statistic."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from resi.design.formula import parse_formula
from resi.design.right_side import label_of
from resi.expression.nodes import names_in, walk
from resi.messages.notes import Note
from resi.meta.published_rows import Published
from resi.models.family_table import FAMILIES, LONGITUDINAL, Meaning
from resi.results.collection_record import AnalysisRecord
from resi.results.effect import Effect, Summary, are_0_and_1
from resi.results.result import Result
from resi.tables.arrays import Array, plain
from resi.tables.levels import level_key

SIGNED, SQUARED = "signed", "squared"


@dataclass(frozen=True, eq=False)
class StudyEffect:
    """yi is the signed RESI, or on the squared scale the untruncated (T² − df)/n."""

    study: str
    about: dict[str, str | float]
    scale: str
    yi: float
    sei: float
    n: int
    df: int
    bias: float  # of yi in a sample of this size, as far as it can be told
    noncentrality: float  # at which sei was worked out; used on the squared scale
    shown: tuple[float, float, float]  # the estimate and its interval, as the study reports them
    result: Result | None = None
    analysis: AnalysisRecord | None = None
    effect: Effect | None = None
    row: Published | None = None

    @property
    def published(self) -> bool:
        return self.row is not None

    @property
    def facts(self) -> dict[str, str | float]:
        """The study's `about` values, and the columns that are constant in it."""
        return (self.analysis.constants if self.analysis else {}) | self.about

    @cached_property
    def meaning(self) -> tuple[tuple[str, str], ...]:
        """All that a raw estimate is measured against: reference levels, the event and so on."""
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
        found = [*sorted((effect.references | effect.held).items()), *nulls]
        if effect.kind == "contrast" and effect.term in options.contrasts:
            found.append(("the contrast", "".join(options.contrasts[effect.term].split())))
        event = self.result.event
        if event is not None and level_key(event) not in ("1", "yes", "true"):  # as in 0 and 1
            found.append(("the event", event))
        return tuple(found)


def meaning_of(result: Result, component: str) -> Meaning:
    return FAMILIES[result.options.family].meaning(result.options.link, component)


def is_conditional(result: Result) -> bool:
    """Whether its ratios hold within a cluster, and so lie further from 1 than a population's."""
    return result.model.startswith("mixed") and result.options.link not in ("identity", "log")


def own_effects(
    study: str,
    about: dict[str, str | float],
    result: Result,
    analysis: AnalysisRecord | None = None,
) -> Iterator[StudyEffect]:
    """An entry for each effect, whether or not it can be pooled."""
    for effect in result.effects:
        yield StudyEffect(
            study,
            about,
            scale=SIGNED if effect.signed else SQUARED,
            yi=effect.resi if effect.signed else effect.squared,
            sei=effect.resi_se if effect.signed else effect.squared_se,
            n=result.n,
            df=effect.df,
            bias=effect.bias,
            noncentrality=effect.statistic,
            shown=(effect.resi, effect.ci_low, effect.ci_high),
            result=result,
            analysis=analysis,
            effect=effect,
        )


def by_study(values: Iterable[Any]) -> Array:
    """A number for each of k studies (k,), or with a stack among them (m, k)."""
    values = list(values)
    if any(isinstance(value, np.ndarray) for value in values):
        return np.stack(np.broadcast_arrays(*values), axis=-1).astype(float)
    return np.array(values, dtype=float)


def back_transform(squared: float) -> float:
    """From the squared scale to the RESI; NaN stays NaN."""
    return plain(np.sqrt(np.maximum(squared, 0.0)))


def predictors_of(result: Result) -> list[Summary]:
    return [summary for summary in result.sample if not summary.is_outcome]


def level_counts(result: Result, name: str) -> dict[str, int]:
    """The rows at each level of a factor, or of a number with two neighbouring values (0 and 1)."""
    summary, rows = next((s for s in result.sample if s.name == name), None), result.rows_used
    if summary is None or summary.counts or not summary.sd > 0:
        return summary.counts if summary else {}
    low, share = divmod(summary.mean, 1)
    if not are_0_and_1(share, summary.sd, rows):
        return {}
    return {f"{low:.0f}": round(rows * (1 - share)), f"{low + 1:.0f}": round(rows * share)}


def compared_levels(result: Result, effect: Effect) -> tuple[str, str] | None:
    """The level and its reference, if the row compares two groups of one variable."""
    if len(effect.variables) != 1 or not effect.signed or not effect.parent:
        return None
    if effect.comparisons:
        return effect.comparisons.get(effect.variables[0])
    if any(s.counts for s in result.sample if s.name == effect.variables[0]):
        return None
    levels = list(level_counts(result, effect.variables[0]))
    return (levels[1], levels[0]) if levels else None


def is_clustered(result: Result) -> bool:
    """Whether its n counts clusters, and not rows."""
    return bool(result.options.cluster) or result.effects[0].component == LONGITUDINAL


# Which effects a warning about one of a study's columns bears on.

CODING_DIFFERS, SCALE_DIFFERS = "coding_differs", "scale_differs"


@lru_cache(maxsize=256)
def formula_columns(formula: str) -> tuple[frozenset[str], dict[str, frozenset[str]]]:
    """The columns of the outcome, and those behind each name that a predictor may have."""
    parsed = parse_formula(formula)
    behind = {label_of(node): frozenset(names_in(node)) for node in walk(parsed.right)}
    return frozenset(names_in(parsed.response)), behind


def on_outcome(entry: StudyEffect, flag: str) -> list[Note]:
    notes = _flagged(entry, flag)
    outcome = formula_columns(entry.result.formula)[0] if notes and entry.result else ()
    return [note for note in notes if note.column in outcome or not note.column]


def on_predictors(entry: StudyEffect, flag: str, partners: bool) -> list[Note]:
    """Those on the effect's own variables, and if asked, on the ones that it interacts with."""
    if not (notes := _flagged(entry, flag)) or entry.result is None or entry.effect is None:
        return []
    effect, behind = entry.effect, formula_columns(entry.result.formula)[1]
    names = [*effect.variables, *(effect.references | effect.held if partners else ())]
    # A parameter of a nonlinear model may hang on any column.
    columns = {c for name in names or behind for c in behind.get(name, (name,))}
    return [note for note in notes if note.column in columns]


def _flagged(entry: StudyEffect, flag: str) -> list[Note]:
    return [note for note in entry.analysis.warnings if note.flag == flag] if entry.analysis else []


def as_reason(note: Note) -> str:
    """A note's message, to follow "Left out:" and to end without a full stop."""
    return note.message.removesuffix(".")
