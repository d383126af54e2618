"""Chooses the effects that the first page reports, and ranks the outcomes of each."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from resi.design.formula import parse_formula
from resi.design.right_side import label_of
from resi.messages.errors import suggest
from resi.meta.pools import LEAD, Key, Pool
from resi.meta.synthesis import Synthesis
from resi.models.family_table import CROSS_SECTIONAL, LONGITUDINAL
from resi.report.content.wording import Headline, prevalence
from resi.report.report_settings import ReportSettings
from resi.results.result_data import CONVENTIONS, first_predictor, rows_named
from resi.results.stacks import objects
from resi.tables.arrays import Array, Mask

SMALL = CONVENTIONS[0]
_MOST_COEFFICIENTS = 3  # a factor with more is reported by its joint test alone
_LEADING_OUTCOMES = 5
# The flags under which a model loses a predictor, each with a clause that can follow "because"
_LOSSES = {
    "aliased": "the data cannot tell it from the other terms of the model",
    "constant_dropped": "it has one value in all the rows of a study",
}


@dataclass(frozen=True)
class Focus:
    """One focal term of one model, with a pool for each outcome."""

    unranked: list[Pool]

    @cached_property
    def pools(self) -> list[Pool]:
        """The term's pools, with the largest effect first."""
        return sorted(self.unranked, key=_rank)

    @property
    def key(self) -> Key:
        """The key that the term's pools share, which names no outcome."""
        return replace(self.unranked[0].key, outcome="")

    @property
    def leading(self) -> list[Pool]:
        return self.pools[:_LEADING_OUTCOMES]


def focal_effects(synthesis: Synthesis, settings: ReportSettings) -> tuple[list[Focus], list[str]]:
    """Return the focal effects in the config's order, and a warning for each unknown term."""
    models = {model: pools for model, pools in synthesis.by_model.items() if pools}
    by_model = settings.focus if isinstance(settings.focus, dict) else {}
    everywhere = () if isinstance(settings.focus, dict) else settings.focus
    lost = lost_predictors(synthesis, settings)
    chosen: list[Pool] = []
    warnings = []
    for term in everywhere:
        if not any(term in names for names in lost.values()):
            warnings += _unknown(term, "any model", synthesis.pools)
    for model, pools in models.items():
        for term in by_model.get(model, ()):
            if term not in lost[model]:
                warnings += _unknown(term, f"the model '{model}'", pools)
        terms = by_model.get(model, everywhere)
        focal = [pool for term in terms for pool in _named(term, pools)]
        # No other predictor may take the place of one that was lost.
        if not focal and by_model.get(model) != () and not lost[model]:
            focal = _first_predictor(pools)
        chosen += dict.fromkeys(focal)
    # Of a clustered model's two RESIs, only the cross-sectional one compares with other studies.
    keys = {pool.key for pool in chosen if pool.has_estimate}
    families = defaultdict(list)
    for pool in chosen:
        twin = replace(pool.key, component=CROSS_SECTIONAL)
        if pool.key.component == LONGITUDINAL and twin in keys:
            continue
        families[pool.key.model, pool.key.component, pool.key.term].append(pool)
    return [Focus(pools) for pools in families.values()], warnings


def lost_predictors(synthesis: Synthesis, settings: ReportSettings) -> dict[str, dict[str, str]]:
    """Find each model's focal predictors that no study could estimate, with the reasons."""
    lost = {}
    for model, pools in synthesis.by_model.items():
        focus = settings.focus
        asked = focus.get(model) if isinstance(focus, dict) else focus or None
        lost[model] = _lost(pools, asked) if pools and asked != () else {}
    return lost


def _lost(pools: list[Pool], asked: tuple[str, ...] | None) -> dict[str, str]:
    """Find which of the `asked` predictors a model's pools lack. Its first one is the default."""
    result = pools[0].example[0]
    flags = {note.flag for note in result.notes} if result else set()
    reason = next((clause for flag, clause in _LOSSES.items() if flag in flags), "")
    if result is None or not reason:
        return {}
    parts = parse_formula(result.formula).structure(result.options).parts
    names = [
        label_of(part.variables[term[0]]) for part in parts for term in part.terms if len(term) == 1
    ]
    focal = [name for name in asked or () if name in names]
    if not focal and not any(_named(term, pools) for term in asked or ()):
        focal = names[:1]
    estimated = {name for pool in pools for name in pool.subject.variables}
    return {name: reason for name in focal if name not in estimated}


def _first_predictor(pools: list[Pool]) -> list[Pool]:
    """Find the pools of a model's first predictor and of its interactions.

    The result with the most effects decides, since a study may have dropped the predictor as
    constant.
    """
    results = [result for pool in pools if (result := pool.example[0])]
    effects = max(results, key=lambda result: len(result.effects)).effects if results else ()
    first = first_predictor(effects)
    # In group * week the first predictor alone is only the difference in one week.
    terms = [first, *(e.term for e in effects if e.kind == "term" and first in e.variables)]
    found = [pool for term in dict.fromkeys(terms) for pool in _named(term, pools)]
    return found or _named(_parent(pools[0]), pools)


def _rank(pool: Pool) -> float:
    size = abs(Headline.of(prevalence(pool) or pool).estimate)
    return 1.0 if math.isnan(size) else -size


def _parent(pool: Pool) -> str:
    subject = pool.subject
    return subject.parent if subject.kind == "coefficient" and subject.parent else pool.key.term


def _named(term: str, pools: list[Pool]) -> list[Pool]:
    """Find the pools of the effect with this name, and of the coefficients of a term so named."""
    rows = rows_named(term, [pool.subject for pool in pools])
    wanted = {(row.component, row.term) for row in rows}
    named = [pool for pool in pools if (pool.subject.component, pool.key.term) in wanted]
    exact = [pool for pool in named if pool.key.term == term]
    coefficients = [pool for pool in named if pool.key.term != term]
    signed = {pool.key.component for pool in coefficients}
    exact = [
        pool
        for pool in exact
        if pool.signed
        or pool.key.component not in signed
        or any(e.df > 1 for e in pool.all_entries)
    ]
    if exact and len({pool.key.term for pool in coefficients}) > _MOST_COEFFICIENTS:
        return exact
    # A study with another reference level has coefficients that the others lack.
    usual = (
        _references(max(coefficients, key=lambda pool: len(pool.counted))) if coefficients else {}
    )
    return exact + [pool for pool in coefficients if _references(pool) == usual]


def _references(pool: Pool) -> dict[str, str]:
    _, effect = pool.example
    return {factor: pair[1] for factor, pair in effect.comparisons.items()} if effect else {}


def _unknown(term: str, place: str, pools: list[Pool]) -> list[str]:
    if not pools or _named(term, pools):
        return []
    names = dict.fromkeys(name for pool in pools for name in (_parent(pool), pool.key.term))
    return [f"'focus' names '{term}', which is not an effect of {place}. {suggest(term, names)}"]


@dataclass(frozen=True, eq=False)
class RankedOutcomes:
    """One effect over the m outcomes of a model, from the highest RESI to the lowest.

    Each array is (m,). The bounds are those of the simultaneous intervals.
    """

    names: np.ndarray
    estimate: Array
    low: Array
    high: Array
    p_adjusted: Array
    p_common: Array  # the adjusted p-values of the common effect
    by_study: dict[str, Array]  # NaN where a study is not pooled

    @classmethod
    def of(cls, family: list[Pool]) -> "RankedOutcomes":
        """Rank the outcomes of pools that have an estimate, and are adjusted for each other."""
        names = objects([name for pool in family for name in pool.outcomes])
        table, start = np.full((5, len(names)), np.nan), 0
        by_study = {e.study: np.full(len(names), np.nan) for pool in family for e in pool.entries}
        for pool in family:
            columns = slice(start, start + pool.size)
            start += pool.size
            estimate = pool.shown(pool.lead.mean)[0]
            if pool.k == 1:
                is_alone = pool.lead.method != "one_stage"
                estimate = np.where(is_alone, pool.entries[0].shown[0], estimate)  # type: ignore
            sides = 2 if pool.k > 1 and not pool.signed else 1
            bounds = pool.simultaneous.get(LEAD, (np.nan, np.nan))[:2]
            p_values = (
                sides * pool.p_adjusted_small_sample.get(method, np.nan)
                for method in (LEAD, "common")
            )
            for row, values in zip(table, (estimate, *bounds, *p_values), strict=True):
                row[columns] = values
            for entry in pool.entries:
                by_study[entry.study][columns] = entry.shown[0]
        order = np.argsort(-table[0], kind="stable")[: np.isfinite(table[0]).sum()]
        by_study = {study: values[order] for study, values in by_study.items()}
        return cls(names[order], *(row[order] for row in table), by_study=by_study)  # type: ignore

    def largest(self, count: int) -> list[str]:
        return list(self.names[np.argsort(-np.abs(self.estimate), kind="stable")[:count]])

    def surely_beyond(self, size: float) -> Mask:
        return (self.low > size) | (self.high < -size)

    @property
    def surely_small(self) -> Mask:
        """Whether each outcome's interval lies wholly below a small effect in size.

        An interval below 0 on the squared scale is shown as (0, 0), and proves nothing.
        """
        return (self.low > -SMALL) & (self.high < SMALL) & (self.high > self.low)
