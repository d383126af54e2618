"""Decides which estimates belong in one pool, and which must stay out.

That covers the effects of each model, the entries of `combine`, and the differences between two
effects that `compare` asks for.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from resi.messages.errors import suggest
from resi.meta import study_effects
from resi.meta.contributions import has_likelihood, is_sparse
from resi.meta.measures import add_measures
from resi.meta.meta_settings import Compared, MetaSettings
from resi.meta.pools import FEWEST_ROBUST_DF, NO_ESTIMATE, Key, LeftOut, Pool
from resi.meta.published_effects import misfit, published_effect
from resi.meta.study_effects import (
    CODING_DIFFERS,
    SIGNED,
    SQUARED,
    StudyEffect,
    as_reason,
    entries_of,
    is_clustered,
    meaning_of,
)
from resi.models.family_table import CROSS_SECTIONAL, FAMILIES
from resi.options import Options
from resi.results.collection_record import AnalysisStack, CollectionRecord, StudyRecord
from resi.results.published import Published
from resi.results.result import Difference
from resi.results.result_data import Summary, are_0_and_1, is_one_sample
from resi.results.stacks import as_stack, in_parts, objects, same
from resi.tables.arrays import Indices
from resi.tables.levels import level_key

Groups = dict[Key, list[StudyEffect]]

_MOST_ESTIMATES = 10_000  # of one effect in a block of outcomes, which bounds the memory
_DIFFERENCE_NAMES = {
    "difference": "difference in RESI",
    "squared_difference": "difference in RESI²",
}


def group(collection: CollectionRecord, settings: MetaSettings) -> tuple[list[Pool], list[str]]:
    """Sort a collection's effects into pools, model by model, each with its familiar measures.

    The second list has a warning for each published row that fits no pool.
    """
    by_model, fitted_in = _groups_of_studies(collection, settings)
    warnings = _add_published(by_model, settings.published, collection)
    pools: dict[str, list[Pool]] = {}
    for model, groups in by_model.items():
        candidates = [
            _candidate(key, entries, settings)
            for key, entries in _with_cross_sectional(groups).items()
        ]
        _mark_absent(candidates, fitted_in)
        _mark_few_events(
            candidates, [s for s in collection.stacks if s.model == model and not s.is_fitted]
        )
        pools[model] = _settled(candidates)
        _mark_published_at_zero(pools[model])
    for name, members in settings.combine.items():
        pools[name] = _combined(name, [pools[member] for member in members], settings)
        add_measures(pools[name])
    return [pool for of_model in pools.values() for pool in of_model], warnings


def _blocks(
    collection: CollectionRecord, settings: MetaSettings
) -> Iterator[tuple[StudyRecord, AnalysisStack, Indices]]:
    """Cut the fitted stacks into parts, so that all studies have the same blocks of outcomes.

    The outcomes of a block lie in one stack in each study.

    Each part comes as its positions in the stack, in the collection's order of outcomes.
    """
    holders = defaultdict(list)
    for number, stack in enumerate(collection.stacks):
        if stack.is_fitted:
            for outcome in stack.outcomes:
                holders[stack.model, outcome].append(number)
    # Published rows, `combine`, `related_by` and a moderator that names an outcome all work on one
    # outcome at a time, so each outcome that they touch is a block by itself.
    published = {(row.model, row.outcome) for row in settings.published}
    combined = {member for members in settings.combine.values() for member in members}
    block_of, counts = {}, Counter[Hashable]()
    for model, outcomes in collection.outcomes.items():
        for outcome in outcomes:
            is_alone = (
                settings.related_by
                or model in combined
                or outcome in settings.columns
                or (model, outcome) in published
            )
            stacks = tuple(holders[model, outcome])
            kind = (stacks, outcome if is_alone else "")
            block_of[model, outcome] = (kind, counts[kind] * len(stacks) // _MOST_ESTIMATES)
            counts[kind] += 1
    numbers = {block: number for number, block in enumerate(block_of.values())}
    number_of = {analysis: numbers[block] for analysis, block in block_of.items()}
    for study in collection.studies:
        for stack in (stack for stack in study.stacks if stack.is_fitted):
            ranks, parts = collection.outcomes[stack.model], defaultdict(list)
            for position in np.argsort([ranks[name] for name in stack.outcomes]).tolist():
                parts[number_of[stack.model, stack.outcomes[position]]].append(position)
            yield from ((study, stack, np.array(positions)) for positions in parts.values())


def _groups_of_studies(
    collection: CollectionRecord, settings: MetaSettings
) -> tuple[dict[str, Groups], dict[tuple[str, str], list[str]]]:
    """The entries from raw data by model and effect, and the studies that fitted each outcome."""
    by_model: dict[str, Groups] = {model: {} for model in collection.models}
    fitted_in = defaultdict(list)
    with_predictors = {
        stack.model
        for stack in collection.stacks
        if stack.arrays.result and not is_one_sample(stack.arrays.result.effects)
    }
    for study, stack, positions in _blocks(collection, settings):
        model, outcome = stack.model, stack.outcomes[positions[0]]
        fitted_in[model, outcome].append(study.name)
        for entry in entries_of(stack, positions, study.about):
            row = entry.results.effects[entry.row_number]
            is_wanted = not row.baseline or (row.signed and model not in with_predictors)
            if is_wanted and not (row.signed and row.basis_dependent):
                key = Key(model, outcome, row.component, row.term, entry.scale)
                by_model[model].setdefault(key, []).append(entry)
    return {model: _without_repeats(groups) for model, groups in by_model.items()}, fitted_in


def _candidate(key: Key, entries: list[StudyEffect], settings: MetaSettings) -> Pool:
    """A pool of all the given entries, before `_screened` leaves any out."""
    first, outcomes = entries[0], objects([key.outcome])
    if first.stack and np.size(first.positions) > 1:
        outcomes = first.results.outcome[first.positions]
    level = _level(entries)
    pool = Pool(key, outcomes, level, settings.adjusted, entries)
    pool.related_by, pool.wanted_lead = settings.related_by, settings.lead
    return pool


def _settled(candidates: list[Pool]) -> list[Pool]:
    """Screen the candidate pools of one model and add their measures, keeping their order.

    If a study must stay out for only some outcomes of a block, the whole block is split.
    """

    def settle(block: list[Pool]) -> list[Pool]:
        pools = list(map(_screened, block))
        add_measures(pools)
        return pools

    def take(block: list[Pool], positions: Indices) -> list[Pool]:
        return [pool.take(positions) for pool in block]

    blocks, parts = defaultdict(list), defaultdict(list)
    for pool in candidates:
        blocks[pool.key.outcome].append(pool)
    for block in blocks.values():
        for settled in in_parts(settle, block, take):
            for candidate, pool in zip(block, settled, strict=True):
                parts[candidate].append(pool)
    return [pool for candidate in candidates for pool in parts[candidate]]


def _mark_absent(pools: list[Pool], fitted_in: dict[tuple[str, str], list[str]]) -> None:
    """Record in each pool the studies that lack its effect, if at least half have it."""
    for pool in pools:
        present = {entry.study for entry in pool.entries}
        absent = [s for s in fitted_in[pool.key.model, pool.key.outcome] if s not in present]
        pool.absent = absent if len(absent) <= len(present) else []


def _mark_few_events(pools: list[Pool], unfitted: list[AnalysisStack]) -> None:
    """Record in each pool of one model what became of the studies with no result for few events."""
    by_outcome = defaultdict(list)
    for analysis in (stack.at(i) for stack in unfitted for i in range(len(stack.outcomes))):
        if analysis.has_no_information or analysis.is_too_sparse or analysis.is_withheld:
            by_outcome[analysis.outcome].append(analysis)
    for pool in pools if by_outcome else ():
        result = pool.example[0]
        if not (result and FAMILIES[result.options.family].counts_events):
            continue
        idle, lost = [], []
        for analyses in map(by_outcome.__getitem__, pool.outcomes):
            # A study without events says nothing about a ratio, but much about a prevalence.
            silent = [a for a in analyses if a.has_no_information and not pool.subject.baseline]
            # Its rows are not its clusters, which are what a RESI would count.
            idle.append(0 if is_clustered(result) else sum(a.rows_used or 0 for a in silent))
            lost.append(tuple(a.study for a in analyses if a not in silent))
        pool.idle, pool.lost_to_few_events = np.array(idle), objects(lost)


def _mark_published_at_zero(pools: list[Pool]) -> None:
    """Tell a pool of the published rows that miss it because of an interaction.

    Under an interaction, the main pool is the effect at a value within the data. A published row
    that names the coefficient gives the effect at 0, and so is listed as left out.
    """
    published = {
        pool.key: rows for pool in pools if (rows := [e for e in pool.entries if e.published])
    }
    if not published:
        return
    for pool in pools:
        term, studies = pool.subject.repeats, {e.study for e in pool.all_entries}
        reason = (
            f"it is given for '{term}', the effect where the other predictor is 0. If it belongs "
            f"here, give '{pool.key.term}' as its `term`"
        )
        at_zero = published.get(replace(pool.key, term=term), [])
        pool.left_out += [LeftOut(entry, reason) for entry in at_zero if entry.study not in studies]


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


def _with_cross_sectional(groups: Groups) -> Groups:
    """Move studies with one row per person into the cross-sectional group of the same effect."""
    merged: Groups = defaultdict(list)
    for key, entries in groups.items():
        other = replace(key, component=CROSS_SECTIONAL)
        merged[other if not key.component and other in groups else key] += entries
    return merged


def _level(entries: list[StudyEffect]) -> float:
    return next((e.result.options.level for e in entries if e.result), Options.level)


def _add_published(
    by_model: dict[str, Groups], rows: Iterable[Published], collection: CollectionRecord
) -> list[str]:
    """Add each published row to its group, and return a warning for each that fits none."""
    from_raw_data = {model: dict(groups) for model, groups in by_model.items()}
    warnings = []
    for row in rows:
        scale = SIGNED if row.sign else SQUARED
        if from_raw_data[row.model]:
            key = _place(row, from_raw_data[row.model])
        else:
            outcome = row.outcome or collection.models[row.model].partition("~")[0].strip()
            key = Key(row.model, outcome, row.component, row.term, scale)
        entries = [] if isinstance(key, str) else by_model[row.model].get(key, [])
        model = next((entry.result for entry in entries if entry.result), None)
        reason = key if isinstance(key, str) else misfit(row, model, key.term)
        if reason:
            warnings.append(
                f"The published study '{row.study}' is left out of '{row.model}': {reason}"
            )
        elif isinstance(key, Key):
            entry = published_effect(replace(row, term=key.term), key.scale, _level(entries), model)
            by_model[row.model].setdefault(key, []).append(entry)
    return warnings


def _place(row: Published, groups: Groups) -> Key | str:
    """The key of the pool that a published row belongs in, or the reason why there is none."""
    keys = [key for key in groups if row.outcome in ("", key.outcome)]
    if not keys:
        outcomes = {key.outcome: None for key in groups}
        return f"there is no outcome '{row.outcome}'. {suggest(row.outcome, outcomes)}"
    components = {key.component: None for key in keys}
    wanted = {"", CROSS_SECTIONAL} if row.component in ("", CROSS_SECTIONAL) else {row.component}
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


def _screened(candidate: Pool, by_meaning: bool = True) -> Pool:
    """A copy of a pool that leaves out entries that are unusable, coded otherwise or repeated."""
    pool = replace(candidate, entries=[], left_out=[], lookalikes=[], remarks=[], measures=[])
    pool.absent = list(candidate.absent)
    entries = sorted(candidate.entries, key=lambda entry: entry.published)
    miscoded = {entry: _miscoding(entry) for entry in entries if pool.signed}
    # The most common meaning is the pool's. A published row is taken to share that meaning.
    meanings = Counter(e.meaning for e in entries if not e.published and not miscoded.get(e))
    usual = meanings.most_common(1)[0][0] if meanings and by_meaning else None
    seen: dict[Hashable, str] = {}
    for entry, first_copy in zip(entries, _first_copies(entries), strict=True):
        name, data = level_key(entry.study), same(first_copy)
        if miscoded.get(entry):
            reason = miscoded[entry]
        elif _is_understated(entry):
            reason = "an earlier release made this effect size too small. Run the analysis again"
        elif (thinness := thinness_of(entry, len(entries))) and not _counts_in_one_stage(entry):
            reason = thinness
        elif usual is not None and not entry.published and entry.meaning != usual:
            reason = (
                f"its reference levels ({_spelled(entry.meaning)}) differ from those of the "
                f"other studies ({_spelled(usual)})"
            )
        elif name in seen:
            reason = "the same study is already in the pool"
        elif data in seen and same(
            cannot_agree_by_chance(entry.sample, entry.results.rows_used[entry.positions])
        ):
            reason = f"its data are identical to those of '{seen[data]}'"
        else:
            if thinness:
                pool.left_out.append(LeftOut(entry, thinness, is_thin=True))
            else:
                pool.entries.append(entry)
                # With only a few events, different studies often have the same counts.
                if data in seen and not same(is_sparse(entry)):
                    pool.lookalikes.append(entry.study)
            seen[name] = seen[data] = entry.study
            continue
        pool.left_out.append(LeftOut(entry, reason, is_warning=bool(miscoded.get(entry))))
    return pool


def thinness_of(entry: StudyEffect, studies: int) -> str:
    """Why a study's own RESI cannot be pooled with those of other studies, or "" if it can."""
    if not same(np.isfinite(entry.yi)):
        return NO_ESTIMATE
    if not same(np.isfinite(entry.sei) & (entry.sei > 0)):
        return "it has no standard error"
    if studies > 1 and same(entry.number("f_df") < FEWEST_ROBUST_DF):
        return (
            f"its RESI rests on fewer than {FEWEST_ROBUST_DF} degrees of freedom, as with a tiny "
            "group, and may be far off"
        )
    return ""


def _counts_in_one_stage(entry: StudyEffect) -> bool:
    return entry.scale == SIGNED and bool(
        same(has_likelihood(entry, None) | (entry.number("std_error") > 0))
    )


def _miscoding(entry: StudyEffect) -> str:
    """Why the sign of a study's effect may be the wrong way round, or "" if nothing suggests so."""
    notes = study_effects.on_outcome(entry, study_effects.CODING_DIFFERS)
    notes += study_effects.on_predictors(entry, study_effects.CODING_DIFFERS, partners=True)
    return study_effects.as_reason(notes[0]) if notes else ""


def _is_understated(entry: StudyEffect) -> bool:
    """Whether an entry is a cross-sectional joint test, which the first release made too small."""
    if not entry.result or not entry.effect or entry.effect.signed:
        return False
    is_old = any(note.flag == "outdated_result" for note in entry.result.notes)
    return is_old and entry.effect.component == CROSS_SECTIONAL


def _spelled(meaning: tuple[tuple[str, str], ...]) -> str:
    return ", ".join(f"{name}: {level}" for name, level in meaning) or "none"


def _first_copies(entries: list[StudyEffect]) -> Indices:
    """For each of k entries and m outcomes (k, m), the first entry that has the same numbers.

    Two copies of one data set agree to about ten digits, in whatever order their rows come.
    """
    size = np.size(entries[0].yi)
    marks = np.zeros((len(entries), 5, size))
    marks[:, 0] = np.arange(size)
    for number, entry in enumerate(entries):
        if entry.published:
            marks[number, 1] = -1 - number
        else:
            first, last, at = entry.results.effects[0], entry.results.effects[-1], entry.positions
            marks[number, 1:] = entry.n, entry.yi, first.estimate[at], last.statistic[at]
            # A study without an estimate is known by its profile.
            for outcome in np.flatnonzero(np.isnan(entry.yi)):
                marks[number, 2, outcome] = sum(entry.number("profile")[outcome])
    mantissa, exponent = np.frexp(np.where(np.isfinite(marks), marks, 0.0))
    rounded = np.ldexp(mantissa.round(10), exponent).transpose(0, 2, 1).reshape(-1, 5)
    _, firsts, kinds = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    return firsts[kinds.reshape(len(entries), size)] // size


def cannot_agree_by_chance(sample: Sequence[Summary], rows: Any) -> Any:
    """Whether equal results would prove that two studies have the same data, for each outcome (m,).

    They would if some numeric variable is more than zeros and ones. Two small tables of counts can
    agree by chance.
    """
    numbers = (summary for summary in sample if not summary.counts)
    return np.any([np.logical_not(are_0_and_1(s.mean, s.sd, rows)) for s in numbers], axis=0)


def _combined(name: str, members: list[list[Pool]], settings: MetaSettings) -> list[Pool]:
    """The pools of an entry of `combine`. A study in two of its models counts in the first."""
    outcomes = [dict.fromkeys(pool.key.outcome for pool in pools) for pools in members]
    single = all(len(names) <= 1 for names in outcomes)
    shared_outcome = " / ".join(dict.fromkeys(outcome for names in outcomes for outcome in names))
    parts: dict[Key, list[Pool]] = defaultdict(list)
    for pool in (pool for pools in members for pool in pools if pool.counted):
        outcome = shared_outcome if single else pool.key.outcome
        component = "" if pool.key.component == CROSS_SECTIONAL else pool.key.component
        parts[replace(pool.key, model=name, outcome=outcome, component=component)].append(pool)
    return [_merged(key, pools, settings) for key, pools in parts.items() if len(pools) > 1]


def _merged(key: Key, pools: list[Pool], settings: MetaSettings) -> Pool:
    """Merge several models' pools of one effect, leaving out those with other references."""
    examples = [(pool, *pool.example) for pool in pools]
    against = {pool: effect.references | effect.held for pool, _, effect in examples if effect}
    first: dict[str, str] = next(iter(against.values()), {})
    alike = [pool for pool in pools if against.get(pool, first) == first]
    key = replace(key, component=max(pool.key.component for pool in alike))
    candidate = _candidate(key, [entry for pool in alike for entry in pool.counted], settings)
    merged = _screened(candidate, by_meaning=False)
    for pool in pools:
        merged.left_out += [left for left in pool.left_out if not left.is_thin]
        merged.idle = np.maximum(merged.idle, pool.idle)  # The models may share their studies.
        merged.lost_to_few_events = merged.lost_to_few_events + pool.lost_to_few_events
        merged.absent += pool.absent
        if pool not in alike:
            reason = (
                f"the model '{pool.key.model}' has other reference levels or interactions "
                f"({_spelled(tuple(sorted(against[pool].items())))})"
            )
            merged.left_out += [LeftOut(entry, reason) for entry in pool.counted]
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


def difference_pools(collection: CollectionRecord, settings: MetaSettings) -> dict[str, Pool]:
    """The pool of each entry of `compare`, under its name, which is also its key's model."""
    if settings.compare:
        collection = collection.showing(settings.compared_outcomes)
    return {name: _difference_pool(collection, settings, name) for name in settings.compare}


def _difference_pool(collection: CollectionRecord, settings: MetaSettings, name: str) -> Pool:
    """Pool the studies' differences between two effect sizes, for one entry of `compare`."""
    by_study = [(s, s.differences[name]) for s in collection.studies if name in s.differences]
    computed = Counter((d.scale, d.terms, d.level) for _, d in by_study if math.isfinite(d.yi))
    scale, terms, level = computed.most_common(1)[0][0] if computed else (SIGNED, "", 0.95)
    pooled_scale = "difference" if scale == SIGNED else "squared_difference"
    key, outcomes = Key(name, "", "", "", pooled_scale), objects([""])
    pool = Pool(key, outcomes, level, settings.adjusted, name=_DIFFERENCE_NAMES[pooled_scale])
    pool.related_by, pool.wanted_lead = settings.related_by, settings.lead
    seen: dict[str, str] = {}
    for study, difference in by_study:
        data = f"{difference.n} {difference.resi_first:.9e} {difference.resi_second:.9e}"
        is_warning = False
        if not math.isfinite(difference.yi):
            reason, is_warning = difference.message.removesuffix("."), True
        elif (difference.scale, difference.terms) != (scale, terms):
            reason = f"it compares {difference.terms}, and the other studies {terms}"
        elif not difference.sei > 0:
            reason = "the two effects are the same in every resample"
        elif seen.setdefault(data, study.name) != study.name and _has_continuous_variable(
            study, settings.compare[name]
        ):
            reason = f"its data are identical to those of '{seen[data]}'"
        else:
            reason = _coding_reason(study, settings.compare[name]) if scale == SIGNED else ""
            is_warning = True
        entry = _difference_entry(study, difference, settings.compare[name][0].model)
        if reason:
            pool.left_out.append(LeftOut(entry, reason, is_warning))
        else:
            pool.entries.append(entry)
    return pool


def _difference_entry(study: StudyRecord, difference: Difference, model: str) -> StudyEffect:
    yi, sei = difference.yi, difference.sei
    margin = sei * float(ndtri((1 + difference.level) / 2))
    stack = next((stack for stack in study.stacks if stack.model == model), None)
    entry = StudyEffect(
        study.name,
        study.about,
        SIGNED,
        yi,
        sei,
        difference.n,
        df=1,
        bias=difference.bias,
        noncentrality=0.0,
        shown=(yi, yi - margin, yi + margin),
        stack=stack,
    )
    return as_stack(entry)


def _has_continuous_variable(study: StudyRecord, sides: tuple[Compared, ...]) -> bool:
    results = (a.result for a in study.analyses if a.model in {side.model for side in sides})
    return any(cannot_agree_by_chance(r.sample, r.rows_used) for r in results if r)


def _coding_reason(study: StudyRecord, sides: tuple[Compared, ...]) -> str:
    """Why a study's coding may reverse the sign of either compared effect, or "" if it cannot."""
    reasons = (
        as_reason(note)
        for side in sides
        for analysis in study.analyses
        if analysis.model == side.model and side.outcome in ("", analysis.outcome)
        for note in analysis.warnings
        if note.flag == CODING_DIFFERS
    )
    return next(reasons, "")
