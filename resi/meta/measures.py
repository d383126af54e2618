"""The same effects in familiar units: the coefficient itself, and each measure of `MEASURES`."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from resi.inference.items import widened
from resi.measures import MEASURES
from resi.messages.notes import Note
from resi.meta import study_effects
from resi.meta.contributions import has_likelihood
from resi.meta.items import has_items
from resi.meta.one_stage import OneStage
from resi.meta.pools import NO_ESTIMATE, LeftOut, Pool
from resi.meta.published_effects import Estimate, null_of, published_coefficient, why_no_coefficient
from resi.meta.random_effects import Mean
from resi.meta.study_effects import (
    SCALE_DIFFERS,
    StudyEffect,
    coefficient_scale,
    compared_levels,
    is_conditional,
    items_of,
    meaning_of,
    rows_to_pool,
)
from resi.models.family_table import CROSS_SECTIONAL, FAMILIES, INTERCEPT, LONGITUDINAL
from resi.models.shared.exponential_family import LINKS
from resi.results import PerOutcome
from resi.results.stacks import same
from resi.tables.arrays import Array, plain

COEFFICIENT, SHARE = "coefficient", "share"
# What exp(intercept) is called, for each kind of ratio under which it has a familiar name
BASELINES = {"rate ratio": "rate", "time ratio": "time"}
_SHARED_WITH_MEASURES = (
    "outcomes",
    "level",
    "related_by",
    "wanted_lead",
    "idle",
    "lost_to_few_events",
)
_OTHER_UNITS = 50  # one root mean square over another, beyond what a narrow sample explains


@dataclass(eq=False)
class MeasurePool(Pool):
    """The pool of a familiar measure, which `key.scale` names.

    Its entries are on the scale of the link, as they were fitted.
    """

    share_link: str = ""  # the link of a prevalence, whose inverse shows it as a share

    def _on_its_scale(self, fit: OneStage) -> Mean:
        if self.key.scale == COEFFICIENT:
            return fit.coefficient(self.level)
        return fit.standardised(self.level, self.coefficient_null)

    def shown_value(self, value: PerOutcome[float]) -> float:
        if self.share_link:
            with np.errstate(over="ignore"):
                share = LINKS[self.share_link].mean(np.array(value, float, ndmin=1))
            return plain(share.clip(0, 1).reshape(np.shape(value)))
        return plain(np.exp(np.minimum(value, 700))) if self.is_ratio else value


def add_measures(pools: Iterable[Pool]) -> None:
    """Give each pool of a signed RESI the pools of the same effect in familiar units."""
    signed = {pool.key: pool for pool in pools if pool.signed and pool.counted}
    for pool in sorted(signed.values(), key=lambda pool: pool.key.component == CROSS_SECTIONAL):
        # The two components of a clustered model are two RESIs of one coefficient.
        twin = signed.get(replace(pool.key, component=LONGITUDINAL), pool)
        is_same = pool.key.component == CROSS_SECTIONAL and twin is not pool
        if is_same and {e.study for e in twin.counted} == {e.study for e in pool.counted}:
            pool.measures = twin.measures
        else:
            measures = [
                _coefficients(pool),
                *(_registered_measure(pool, name) for name in MEASURES),
            ]
            pool.measures = [measure for measure in measures if measure]
        _mark_one_unit(pool)


def _mark_one_unit(pool: Pool) -> None:
    """Mark the pools of an effect that can be fitted in one stage: those with no study that lacks
    the coefficient, or has it in another unit.
    """
    coefficients = (measure for measure in pool.measures if measure.key.scale == COEFFICIENT)
    in_one_unit = {entry.study for measure in coefficients for entry in measure.counted}
    for each in (pool, *pool.measures):
        each.has_one_unit = all(entry.study in in_one_unit for entry in each.counted)


def _measure_pool(pool: Pool, measure: str, name: str) -> MeasurePool:
    key = replace(pool.key, scale=measure)
    shared = {field: getattr(pool, field) for field in _SHARED_WITH_MEASURES}
    return MeasurePool(key, adjusted=False, name=name, **shared)


def _add(
    measure: MeasurePool, entry: StudyEffect, given: Estimate | None, reason: str = ""
) -> None:
    """Put a study's estimate and standard error in a pool, or leave the study out."""
    yi, sei = np.reshape(given or (math.nan, math.nan), (2, -1))
    margin = sei * float(ndtri((1 + measure.level) / 2))
    if has_items([entry]):
        added, df = np.transpose([(items.variance, items.df) for items in entry.items_by_outcome])
        margin = widened(margin, math.inf, added, df, measure.level)
    middle, low, high = map(measure.shown_value, (yi, yi - margin, yi + margin))
    entry = replace(
        entry,
        scale=measure.key.scale,
        yi=yi,
        sei=sei,
        bias=np.zeros(len(yi)),
        shown=(middle, low, high),
    )
    if reason:
        measure.left_out.append(LeftOut(entry, reason, is_warning=True))
    elif same(np.isfinite(yi) & (sei > 0)):
        measure.entries.append(entry)
    elif not entry.row and same(has_likelihood(entry, None)):
        measure.left_out.append(LeftOut(entry, NO_ESTIMATE, is_thin=True))
    else:
        measure.left_out.append(LeftOut(entry, f"its numbers do not give the {measure.name}"))


def _coefficients(pool: Pool) -> MeasurePool | None:
    """The pool of an effect's coefficients, or None if the studies have no unit in common."""
    result, effect = pool.example
    name, is_ratio = _name(pool)
    measure = _measure_pool(pool, COEFFICIENT, name)
    measure.is_ratio = is_ratio
    measure.null = pool.coefficient_null
    if name == SHARE and result:
        measure.share_link = result.options.link
    for entry in pool.counted:
        if entry.row:
            reason = why_no_coefficient(entry.row, result)
            _add(measure, entry, published_coefficient(entry.row, result), reason)
            continue
        notes = study_effects.on_outcome(entry, SCALE_DIFFERS) if _in_outcome_units(entry) else []
        effect = entry.effect
        only_compares_levels = effect and len(effect.comparisons) == len(effect.variables) > 0
        if not only_compares_levels:
            notes += study_effects.on_predictors(entry, SCALE_DIFFERS, partners=False)
        reason = study_effects.as_reason(notes[0]) if notes else ""
        _add(measure, *_coefficient(entry), reason)
    if reason := _mixed_units(measure):
        pool.remarks.append(
            Note("no_common_unit", f"The coefficients are not pooled, because {reason}.")
        )
        return None
    return measure if measure.all_entries and (result or measure.k) else None


def _coefficient(entry: StudyEffect) -> tuple[StudyEffect, Estimate]:
    """A study's entry with its items in the coefficient's units, and that coefficient.

    The coefficient and its standard error are (m,) each.
    """
    assert entry.stack is not None
    assert entry.row_number is not None
    effects, row, at = rows_to_pool(entry.results), entry.row_number, entry.positions
    # A cross-sectional row's standard error is that of a smaller study, which was never run.
    if effects[row].component == CROSS_SECTIONAL:
        wanted = (LONGITUDINAL, effects[row].kind, effects[row].term)
        row = [(e.component, e.kind, e.term) for e in effects].index(wanted)
    if entry.results.without_items:
        entry = replace(entry, items=items_of(entry.stack, row, at, in_units=True))
    return entry, (effects[row].estimate[at], effects[row].std_error[at])


def _in_outcome_units(entry: StudyEffect) -> bool:
    """Whether a study's coefficient depends on the unit of its outcome."""
    result, effect = entry.result, entry.effect
    if result is None or effect is None or result.event is not None:
        return False
    return meaning_of(result, effect.component).has_units or effect.term == INTERCEPT


def _mixed_units(measure: MeasurePool) -> str:
    """Why the studies' coefficients have no unit in common, or "" if they have one."""
    kinds = set()
    sizes: dict[str, list[Array]] = {}
    for entry in measure.counted:
        if entry.result and entry.effect:
            outcome = entry.result.outcome if _in_outcome_units(entry) else ""
            kinds.add((coefficient_scale(entry.result, entry.effect.component), outcome))
            for summary in entry.sample:
                if summary.name in (outcome, *entry.effect.variables):
                    size = np.where(summary.sd > 0, np.hypot(summary.mean, summary.sd), np.nan)
                    sizes.setdefault(summary.name, []).append(size)
    forms = {entry.row.statistic for entry in measure.entries if entry.row}
    if measure.is_ratio and "mean1" in forms:
        return "some papers give differences of means, and others ratios"
    if len({is_conditional(entry.result) for entry in measure.counted if entry.result}) > 1:
        return "those of a mixed model hold within a cluster, and the others in the population"
    if len(kinds) > 1:
        return "the models differ in their outcome, family or link"
    for name, in_studies in sizes.items():
        differ = np.fmax.reduce(in_studies) > _OTHER_UNITS * np.fmin.reduce(in_studies)
        # The reason may name the outcome, so it is given to one outcome at a time.
        if same(np.where(differ, measure.outcomes, "")):
            return f"'{name}' seems to be in different units in different studies"
    return ""


def _name(pool: Pool) -> tuple[str, bool]:
    """The name under which a pooled coefficient is shown, and whether it is shown as exp(β)."""
    result, effect = pool.example
    if result is None or effect is None:
        forms = {entry.row.statistic for entry in pool.entries if entry.row}
        if forms & {"ratio", "events1"}:
            return "ratio" if "ratio" in forms else "odds ratio", True
        return "coefficient", False
    ratio = meaning_of(result, effect.component).ratio
    if effect.term == INTERCEPT:
        if FAMILIES[result.options.family].outcome == "binary":
            return SHARE, False
        if ratio in BASELINES:
            return BASELINES[ratio], True
        return "mean" if result.options.link == "identity" else "intercept", False
    is_interaction = len(effect.variables) > 1 and bool(effect.parent)
    if ratio:
        name = f"interaction {ratio}" if is_interaction else ratio
        return f"conditional {name}" if is_conditional(result) else name, True
    if is_interaction or result.options.link != "identity" or not effect.variables:
        return "coefficient", False
    if effect.parent and not compared_levels(result, effect):
        return "slope", False
    return "risk difference" if result.event else "difference", False


def _registered_measure(pool: Pool, name: str) -> MeasurePool | None:
    """The pool of one of `MEASURES`, or None unless every study with raw data has that measure."""
    term, measure = pool.key.term, _measure_pool(pool, name, MEASURES[name].NAME)
    if any(e.result and term not in e.result.measures.get(name, ()) for e in pool.counted):
        return None
    for entry in pool.counted:
        if entry.row:
            given = MEASURES[name].of_published(entry.row, null_of(entry.row, pool.example[0]))
        else:
            given = tuple(values[entry.positions] for values in entry.results.measures[name][term])
        if given and len(given) > 2:
            entry = replace(entry, divisor=np.ravel(given[2]))
        _add(measure, entry, (given[0], given[1] ** 0.5) if given else None)
    return measure if measure.k else None
