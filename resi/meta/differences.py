"""Pools each entry of `compare`: the difference between two effect sizes in each study."""

import math
from collections import Counter

from scipy.special import ndtri

from resi.meta.grouping import cannot_agree_by_chance
from resi.meta.meta_settings import Compared, MetaSettings
from resi.meta.pools import Key, LeftOut, Pool
from resi.meta.study_effects import CODING_DIFFERS, SIGNED, StudyEffect, as_reason
from resi.results.collection_record import CollectionRecord, StudyRecord
from resi.results.difference import Difference
from resi.results.stacks import as_stack, objects

_NAMES = {"difference": "difference in RESI", "squared_difference": "difference in RESI²"}


def difference_pools(collection: CollectionRecord, settings: MetaSettings) -> dict[str, Pool]:
    """By the comparison's name, which is also the key's model."""
    if settings.compare:
        collection = collection.showing(settings.compared_outcomes)
    return {name: _pool(collection, settings, name) for name in settings.compare}


def _pool(collection: CollectionRecord, settings: MetaSettings, name: str) -> Pool:
    found = [(s, s.differences[name]) for s in collection.studies if name in s.differences]
    computed = Counter((d.scale, d.terms, d.level) for _, d in found if math.isfinite(d.yi))
    scale, terms, level = computed.most_common(1)[0][0] if computed else (SIGNED, "", 0.95)
    measure = "difference" if scale == SIGNED else "squared_difference"
    key, outcomes = Key(name, "", "", "", measure), objects([""])
    pool = Pool(key, outcomes, level, settings.adjusted, name=_NAMES[measure])
    pool.related_by = settings.related_by
    seen: dict[str, str] = {}
    for study, difference in found:
        data = f"{difference.n} {difference.resi_first:.9e} {difference.resi_second:.9e}"
        if not math.isfinite(difference.yi):
            reason = difference.message.removesuffix(".")
        elif (difference.scale, difference.terms) != (scale, terms):
            reason = f"it compares {difference.terms}, and the other studies {terms}"
        elif not difference.sei > 0:
            reason = "the two effects are the same in every resample"
        elif seen.setdefault(data, study.name) != study.name and _has_measurements(
            study, settings.compare[name]
        ):
            reason = f"its data are identical to those of '{seen[data]}'"
        else:
            reason = _coding_reason(study, settings.compare[name]) * (scale == SIGNED)
        entry = _entry(study, difference, settings.compare[name][0].model)
        if reason:
            pool.left_out.append(LeftOut(entry, reason))
        else:
            pool.entries.append(entry)
    return pool


def _entry(study: StudyRecord, difference: Difference, model: str) -> StudyEffect:
    yi, sei = difference.yi, difference.sei
    margin = sei * float(ndtri((1 + difference.level) / 2))
    stack = next((stack for stack in study.stacks if stack.model == model), None)
    numbers = (yi, sei, difference.n, 1, difference.bias, 0.0, (yi, yi - margin, yi + margin))
    return as_stack(StudyEffect(study.name, study.about, SIGNED, *numbers, stack=stack))


def _has_measurements(study: StudyRecord, sides: tuple[Compared, ...]) -> bool:
    results = (a.result for a in study.analyses if a.model in {side.model for side in sides})
    return any(cannot_agree_by_chance(each.sample, each.rows_used) for each in results if each)


def _coding_reason(study: StudyRecord, sides: tuple[Compared, ...]) -> str:
    reasons = (
        as_reason(note)
        for side in sides
        for analysis in study.analyses
        if analysis.model == side.model and side.outcome in ("", analysis.outcome)
        for note in analysis.warnings
        if note.flag == CODING_DIFFERS
    )
    return next(reasons, "")
