"""Decides which estimates belong in one pool, and which must stay out."""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import replace

from resi.messages.errors import suggest
from resi.meta import study_effects
from resi.meta.meta_settings import MetaSettings
from resi.meta.pools import Key, Pool
from resi.meta.published_effects import misfit, published_effect
from resi.meta.published_rows import Published
from resi.meta.study_effects import SIGNED, SQUARED, StudyEffect, meaning_of, own_effects
from resi.models.family_table import CROSS_SECTIONAL
from resi.options import Options
from resi.results.collection_record import CollectionRecord
from resi.results.effect import are_0_and_1, is_one_sample
from resi.results.result import Result
from resi.tables.levels import level_key

Groups = dict[Key, list[StudyEffect]]


def group(collection: CollectionRecord, settings: MetaSettings) -> tuple[list[Pool], list[str]]:
    """The pools, model by model, and a warning for each published row that found no place."""
    by_model = _own_groups(collection)
    warnings = _add_published(by_model, settings.published, collection)
    pools = {
        model: [_screened(key, entries, settings) for key, entries in _joined(groups).items()]
        for model, groups in by_model.items()
    }
    _mark_absent(collection, pools)
    for own in pools.values():
        _mark_published_at_zero(own)
    for name, members in settings.combine.items():
        pools[name] = _combined(name, [pools[member] for member in members], settings)
    return [pool for own in pools.values() for pool in own], warnings


def _own_groups(collection: CollectionRecord) -> dict[str, Groups]:
    found: dict[str, dict[tuple[str, ...], list[StudyEffect]]] = {
        model: defaultdict(list) for model in collection.models
    }
    analyses = [analysis for study in collection.studies for analysis in study.analyses]
    with_predictors = {
        a.model for a in analyses if a.result and not is_one_sample(a.result.effects)
    }
    for study in collection.studies:
        for analysis in study.analyses:
            if analysis.result is None:
                continue
            is_mean = analysis.model not in with_predictors
            for entry in own_effects(study.name, study.about, analysis.result, analysis):
                row = entry.effect
                assert row is not None
                is_wanted = not row.baseline or (is_mean and row.signed)
                if is_wanted and not (row.signed and row.basis_dependent):
                    key = (analysis.outcome, row.component, row.term, entry.scale)
                    found[analysis.model][key].append(entry)
    return {
        model: _without_repeats({Key(model, *key): entries for key, entries in groups.items()})
        for model, groups in found.items()
    }


def _mark_absent(collection: CollectionRecord, pools: dict[str, list[Pool]]) -> None:
    """Name the studies that lack an effect which most have."""
    fitted = defaultdict(list)
    for analysis in (a for study in collection.studies for a in study.analyses if a.result):
        fitted[analysis.model, analysis.outcome].append(analysis.study)
    for pool in (pool for own in pools.values() for pool in own):
        present = {entry.study for entry in pool.all_entries}
        absent = [s for s in fitted[pool.key.model, pool.key.outcome] if s not in present]
        pool.absent = absent if len(absent) <= len(present) else []


def _mark_published_at_zero(pools: list[Pool]) -> None:
    """Under an interaction, a published row that names a coefficient misses its main pool."""
    published = {
        pool.key: own for pool in pools if (own := [e for e in pool.entries if e.published])
    }
    for pool in pools if published else ():
        term, studies = pool.key.term.rpartition(" at ")[0], {e.study for e in pool.all_entries}
        reason = (
            f"it is given for '{term}', the effect where the other predictor is 0. If it belongs "
            f"here, give '{pool.key.term}' as its `term`"
        )
        at_zero = published.get(replace(pool.key, term=term), [])
        pool.left_out += [(entry, reason) for entry in at_zero if entry.study not in studies]


def _without_repeats(groups: Groups) -> Groups:
    """Drop the joint tests that only repeat one coefficient, which says the same with a sign."""
    signed = {
        (key.outcome, key.component, parent)
        for key, entries in groups.items()
        for entry in entries
        if entry.effect and entry.effect.kind == "coefficient"
        for parent in (entry.effect.parent, "Overall")
    }
    return {
        key: entries
        for key, entries in groups.items()
        if key.scale == SIGNED
        or (key.outcome, key.component, key.term) not in signed
        or any(entry.df > 1 for entry in entries)
    }


def _joined(groups: Groups) -> Groups:
    """Studies with one row per person join the cross-sectional RESI, never the longitudinal."""
    joined: Groups = defaultdict(list)
    for key, entries in groups.items():
        other = replace(key, component=CROSS_SECTIONAL)
        joined[other if not key.component and other in groups else key] += entries
    return joined


def _level(entries: list[StudyEffect]) -> float:
    return next((e.result.options.level for e in entries if e.result), Options.level)


def _add_published(
    by_model: dict[str, Groups], rows: Iterable[Published], collection: CollectionRecord
) -> list[str]:
    own = {model: dict(groups) for model, groups in by_model.items()}
    warnings = []
    for row in rows:
        scale = SIGNED if row.sign else SQUARED
        if own[row.model]:
            key = _place(row, own[row.model])
        else:
            outcome = row.outcome or collection.models[row.model].partition("~")[0].strip()
            key = Key(row.model, outcome, row.component, row.term, scale)
        entries = [] if isinstance(key, str) else by_model[row.model].get(key, [])
        model = next((entry.result for entry in entries if entry.result), None)
        if reason := key if isinstance(key, str) else misfit(row, model, key.term):
            warnings.append(
                f"The published study '{row.study}' is left out of '{row.model}': {reason}"
            )
        elif isinstance(key, Key):
            entry = published_effect(replace(row, term=key.term), key.scale, _level(entries), model)
            by_model[row.model].setdefault(key, []).append(entry)
    return warnings


def _place(row: Published, groups: Groups) -> Key | str:
    """The pool of a published row, or why it has none."""
    keys = [key for key in groups if row.outcome in ("", key.outcome)]
    if not keys:
        outcomes = {key.outcome: None for key in groups}
        return f"there is no outcome '{row.outcome}'. {suggest(row.outcome, outcomes)}"
    components = {key.component: None for key in keys}
    wanted = {row.component} | (
        {"", CROSS_SECTIONAL} if row.component in ("", CROSS_SECTIONAL) else set()
    )
    if not (keys := [key for key in keys if key.component in wanted]):
        return f"its 'component' is not one of the model's. {suggest(row.component, components)}"
    # A factor of two levels stands for its one coefficient.
    named = [key for key in keys if key.term == row.term] or [
        key
        for key in keys
        if (effect := groups[key][0].effect) and effect.kind == "coefficient"
        if effect.parent == row.term
    ]
    if len({key.term for key in named}) != 1:
        terms = {name: None for key in keys for name in (key.term.partition("[")[0], key.term)}
        return f"no single pooled effect is named '{row.term}'. {suggest(row.term, terms)}"
    if named[0].scale == SIGNED and not row.sign:
        return f"it tests {row.df} degrees of freedom, and '{named[0].term}' has one."
    return named[0]


def _screened(
    key: Key, entries: list[StudyEffect], settings: MetaSettings, by_meaning: bool = True
) -> Pool:
    pool = Pool(key, _level(entries), settings.adjusted, related_by=settings.related_by)
    miscoded = {entry: _miscoding(entry) for entry in entries if pool.signed}
    # The most common meaning is the pool's; a published row is taken to have it.
    meanings = Counter(e.meaning for e in entries if not e.published and not miscoded.get(e))
    usual = meanings.most_common(1)[0][0] if meanings and by_meaning else None
    seen: dict[Hashable, str] = {}
    for entry in sorted(entries, key=lambda entry: entry.published):
        name, data = level_key(entry.study), _fingerprint(entry)
        if miscoded.get(entry):
            reason = miscoded[entry]
        elif _is_outdated(entry):
            reason = "an earlier release made this effect size too small. Run the analysis again"
        elif not math.isfinite(entry.yi):
            reason = "it has no estimate"
        elif not 0 < entry.sei < math.inf:
            reason = "it has no standard error"
        elif usual is not None and not entry.published and entry.meaning != usual:
            reason = (
                f"its reference levels ({_spelled(entry.meaning)}) differ from those of the "
                f"other studies ({_spelled(usual)})"
            )
        elif name in seen:
            reason = "the same study is already in the pool"
        elif data in seen and is_telling(entry.result):
            reason = f"its data are identical to those of '{seen[data]}'"
        else:
            pool.lookalikes += [entry.study] * (data in seen)
            seen[name] = seen[data] = entry.study
            pool.entries.append(entry)
            continue
        pool.left_out.append((entry, reason))
    return pool


def _miscoding(entry: StudyEffect) -> str:
    """Why the sign of this study's effect may be the wrong way round, if it may."""
    notes = study_effects.on_outcome(entry, study_effects.CODING_DIFFERS)
    notes += study_effects.on_predictors(entry, study_effects.CODING_DIFFERS, partners=True)
    return study_effects.as_reason(notes[0]) if notes else ""


def _is_outdated(entry: StudyEffect) -> bool:
    if not entry.result or not entry.effect or entry.effect.signed:
        return False
    is_old = any(note.flag == "outdated_result" for note in entry.result.notes)
    return is_old and entry.effect.component == CROSS_SECTIONAL


def _spelled(meaning: tuple[tuple[str, str], ...]) -> str:
    return ", ".join(f"{name}: {level}" for name, level in meaning) or "none"


def _fingerprint(entry: StudyEffect) -> Hashable:
    """Equal for two copies of one data set, in whatever order their rows come."""
    if entry.result is None:
        return entry
    effects = entry.result.effects
    return entry.n, f"{entry.yi:.9e} {effects[0].estimate:.9e} {effects[-1].statistic:.9e}"


def is_telling(result: Result | None) -> bool:
    """Whether equal results prove equal data. Two small tables of counts can agree by chance."""
    if result is None:
        return False
    rows = result.rows_used
    return any(
        not summary.counts and not are_0_and_1(summary.mean, summary.sd, rows)
        for summary in result.sample
    )


def _combined(name: str, members: list[list[Pool]], settings: MetaSettings) -> list[Pool]:
    """The pools that several models share. A study in two of them counts in the first."""
    outcomes = [dict.fromkeys(pool.key.outcome for pool in pools) for pools in members]
    single = all(len(own) <= 1 for own in outcomes)
    shared_outcome = " / ".join(dict.fromkeys(outcome for own in outcomes for outcome in own))
    parts: dict[Key, list[Pool]] = defaultdict(list)
    for pool in (pool for pools in members for pool in pools if pool.k):
        outcome = shared_outcome if single else pool.key.outcome
        component = "" if pool.key.component == CROSS_SECTIONAL else pool.key.component
        parts[replace(pool.key, model=name, outcome=outcome, component=component)].append(pool)
    return [_merged(key, pools, settings) for key, pools in parts.items() if len(pools) > 1]


def _merged(key: Key, pools: list[Pool], settings: MetaSettings) -> Pool:
    examples = [(pool, *pool.example) for pool in pools]
    against = {pool: effect.references | effect.held for pool, _, effect in examples if effect}
    first: dict[str, str] = next(iter(against.values()), {})
    alike = [pool for pool in pools if against.get(pool, first) == first]
    key = replace(key, component=max(pool.key.component for pool in alike))
    merged = _screened(key, [e for pool in alike for e in pool.entries], settings, by_meaning=False)
    for pool in pools:
        merged.left_out += pool.left_out
        merged.absent += pool.absent
        if pool not in alike:
            reason = (
                f"the model '{pool.key.model}' has other reference levels or interactions "
                f"({_spelled(tuple(sorted(against[pool].items())))})"
            )
            merged.left_out += [(entry, reason) for entry in pool.entries]
    meanings = {
        (
            meaning_of(result, pool.key.component).phrase,
            meaning_of(result, "").orientation,
            result.event,
        )
        for pool, result, _ in examples
        if result
    }
    merged.mixed_signs = merged.signed and len(meanings) > 1
    return merged
