"""The same effects in familiar units: the coefficient itself, and Hedges' g."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from resi.meta import study_effects
from resi.meta.pools import Pool
from resi.meta.published_effects import Estimate, published_coefficient, published_g
from resi.meta.study_effects import (
    SCALE_DIFFERS,
    StudyEffect,
    compared_levels,
    is_conditional,
    meaning_of,
)
from resi.models.family_table import CROSS_SECTIONAL, INTERCEPT, LONGITUDINAL
from resi.tables.arrays import plain

COEFFICIENT, HEDGES_G = "coefficient", "hedges_g"
OTHER_UNITS = 50  # one root mean square over another, beyond what a narrow sample explains


@dataclass(eq=False)
class MeasurePool(Pool):
    """`key.scale` is the measure. Its entries are on the scale of the link, as they were fitted."""

    def shown_value(self, value: float) -> float:
        return plain(np.exp(np.minimum(value, 700))) if self.is_ratio else value


def add_measures(pools: Iterable[Pool]) -> list[Pool]:
    """Give each signed pool its `measures`, and return them all, each once."""
    signed = {pool.key: pool for pool in pools if pool.signed and pool.k}
    found: list[Pool] = []
    for pool in sorted(signed.values(), key=lambda pool: pool.key.component == CROSS_SECTIONAL):
        # The two components of a clustered model are two RESIs of one coefficient.
        twin = signed.get(replace(pool.key, component=LONGITUDINAL), pool)
        is_same = pool.key.component == CROSS_SECTIONAL and twin is not pool
        if is_same and [e.study for e in twin.entries] == [e.study for e in pool.entries]:
            pool.measures = twin.measures
            continue
        pool.measures = [own for own in (_coefficients(pool), _hedges_g(pool)) if own]
        found += pool.measures
    return found


def _measure_pool(pool: Pool, measure: str, name: str) -> MeasurePool:
    key = replace(pool.key, scale=measure)
    return MeasurePool(key, pool.level, False, related_by=pool.related_by, name=name)


def _add(
    measure: MeasurePool, entry: StudyEffect, given: Estimate | None, reason: str = ""
) -> None:
    yi, sei = given or (math.nan, math.nan)
    margin = sei * float(ndtri((1 + measure.level) / 2))
    middle, low, high = map(measure.shown_value, (yi, yi - margin, yi + margin))
    own = replace(
        entry, scale=measure.key.scale, yi=yi, sei=sei, bias=0.0, shown=(middle, low, high)
    )
    if not reason and not (math.isfinite(yi) and sei > 0):
        reason = f"its numbers do not give the {measure.name}"
    if reason:
        measure.left_out.append((own, reason))
    else:
        measure.entries.append(own)


def _coefficients(pool: Pool) -> MeasurePool | None:
    result, effect = pool.example
    name, is_ratio = _name(pool)
    measure = _measure_pool(pool, COEFFICIENT, name)
    measure.is_ratio = is_ratio
    if result and effect:
        measure.null = result.options.beta0.get(effect.term, 0.0)
    for entry in pool.entries:
        if entry.row:
            _add(measure, entry, published_coefficient(entry.row, result))
            continue
        notes = study_effects.on_outcome(entry, SCALE_DIFFERS) * _in_outcome_units(entry)
        if not (entry.effect and len(entry.effect.comparisons) == len(entry.effect.variables) > 0):
            notes += study_effects.on_predictors(entry, SCALE_DIFFERS, partners=False)
        _add(
            measure,
            entry,
            own_estimate(entry, COEFFICIENT),
            study_effects.as_reason(notes[0]) if notes else "",
        )
    if reason := _mixed_units(measure):
        pool.remarks.append(f"The coefficients are not pooled, because {reason}.")
        return None
    return measure if measure.all_entries and (result or measure.k) else None


def own_estimate(entry: StudyEffect, measure: str) -> Estimate:
    """The estimate and standard error, of a study with a result of its own."""
    assert entry.result is not None
    assert entry.effect is not None
    effect = entry.effect
    if measure == HEDGES_G:
        g, variance = entry.result.hedges_g[effect.term]
        return g, variance**0.5
    # A cross-sectional row's standard error is that of a smaller study, which was never run.
    if effect.component == CROSS_SECTIONAL:
        wanted = (LONGITUDINAL, effect.kind, effect.term)
        effect = next(e for e in entry.result.effects if (e.component, e.kind, e.term) == wanted)
    return effect.estimate, effect.std_error


def _in_outcome_units(entry: StudyEffect) -> bool:
    result, effect = entry.result, entry.effect
    if result is None or effect is None or result.event is not None:
        return False
    return meaning_of(result, effect.component).has_units or effect.term == INTERCEPT


def _mixed_units(measure: MeasurePool) -> str:
    """Why the studies' coefficients have no unit in common, if they have none."""
    kinds = set()
    spreads: dict[str, list[float]] = {}
    for entry in measure.entries:
        if entry.result and entry.effect:
            meaning = meaning_of(entry.result, entry.effect.component)
            outcome = entry.result.outcome * _in_outcome_units(entry)
            kinds.add((entry.result.options.link, meaning.ratio, meaning.quantity, outcome))
            for summary in entry.result.sample:
                if summary.name in (outcome, *entry.effect.variables) and summary.sd > 0:
                    size = math.hypot(summary.mean, summary.sd)
                    spreads.setdefault(summary.name, []).append(size)
    forms = {entry.row.statistic for entry in measure.entries if entry.row}
    if measure.is_ratio and "mean1" in forms:
        return "some papers give differences of means, and others ratios"
    if len({is_conditional(entry.result) for entry in measure.entries if entry.result}) > 1:
        return "those of a mixed model hold within a cluster, and the others in the population"
    if len(kinds) > 1:
        return "the models differ in their outcome, family or link"
    names = [name for name, own in spreads.items() if max(own) > OTHER_UNITS * min(own)]
    return f"'{names[0]}' seems to be in different units in different studies" if names else ""


def _name(pool: Pool) -> tuple[str, bool]:
    """What the coefficient is called as it is shown, and whether that is its exponential."""
    result, effect = pool.example
    if result is None or effect is None:
        forms = {entry.row.statistic for entry in pool.entries if entry.row}
        if forms & {"ratio", "events1"}:
            return "ratio" if "ratio" in forms else "odds ratio", True
        return "coefficient", False
    ratio = meaning_of(result, effect.component).ratio
    if effect.term == INTERCEPT:
        is_ratio = ratio.endswith(" ratio") and ratio != "hazard ratio"
        plain = "mean" if result.options.link == "identity" else "intercept"
        return ratio.removesuffix(" ratio") if is_ratio else plain, is_ratio
    is_interaction = len(effect.variables) > 1 and bool(effect.parent)
    if ratio:
        return "conditional " * is_conditional(
            result
        ) + "interaction " * is_interaction + ratio, True
    if is_interaction or result.options.link != "identity" or not effect.variables:
        return "coefficient", False
    if effect.parent and not compared_levels(result, effect):
        return "slope", False
    return "risk " * bool(result.event) + "difference", False


def _hedges_g(pool: Pool) -> MeasurePool | None:
    """Only where every study with raw data has one."""
    result, measure = pool.example[0], _measure_pool(pool, HEDGES_G, "Hedges’ g")
    if any(e.result and pool.key.term not in e.result.hedges_g for e in pool.entries):
        return None
    for entry in pool.entries:
        if entry.row:
            _add(measure, entry, published_g(entry.row, result))
        elif entry.result:
            _add(measure, entry, own_estimate(entry, HEDGES_G))
    return measure if measure.k else None
