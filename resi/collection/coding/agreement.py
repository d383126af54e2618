"""One spelling, one reference level and one held value for each column, across all studies."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from resi.collection.coding.comparability import disagreements, other_codes
from resi.collection.coding.profiles import (
    Coding,
    ColumnCoding,
    ColumnProfile,
    ScopeProfile,
    StudyCoding,
    StudyProfile,
)
from resi.collection.config.config_file import Config
from resi.tables.levels import level_key, round_within, sort_levels


def codings_of(
    config: Config, profiles: Sequence[list[StudyProfile]]
) -> list[dict[str, StudyCoding]]:
    """For each file, the coding of each of its studies by name.

    A study's coding names only what bears on that study, so that another study seldom changes it.
    """
    found: list[dict[str, StudyCoding]] = [{s["name"]: {} for s in own} for own in profiles]
    scopes: dict[str, list[tuple[ScopeProfile, Coding]]] = defaultdict(list)
    for studies, codings in zip(profiles, found, strict=True):
        for study in studies:
            for scope, profile in study["scopes"].items():
                codings[study["name"]][scope] = coding = Coding(columns={}, outcomes={})
                scopes[scope].append((profile, coding))
    for studies_in_scope in scopes.values():
        _agree(config, studies_in_scope)
    return found


def _agree(config: Config, studies: list[tuple[ScopeProfile, Coding]]) -> None:
    outcome_names = _commonest_spellings(study["outcomes"] for study, _ in studies)
    for study, _ in studies:  # two columns of one study are two outcomes, as genes dl and Dl are
        for key, count in Counter(map(level_key, study["outcomes"])).items():
            if count > 1:
                outcome_names.pop(key, None)
    by_column: dict[str, list[tuple[ColumnProfile, Coding]]] = defaultdict(list)
    for study, coding in studies:
        coding["outcomes"] = {
            name: outcome_names.get(level_key(name), name) for name in study["outcomes"]
        }
        for name, profile in study["columns"].items():
            by_column[coding["outcomes"].get(name, name)].append((profile, coding))
    fixed, comparable = config.levels, config.comparable
    step_codes = [study.get("step_codes", {}) for study, _ in studies]
    for name in dict.fromkeys(n for own in step_codes for n in own if n not in comparable):
        for index, note in other_codes(name, [own.get(name, {}) for own in step_codes]):
            warning = replace(note, flag="coding_differs", column="")
            studies[index][1].setdefault("step_warnings", []).append(warning)
    for name, holders in by_column.items():
        profiles = [profile for profile, _ in holders]
        if name in fixed:
            found = [ColumnCoding(levels=fixed[name], fixed=True) for _ in profiles]
        else:
            asked = [
                m.options.reference[name] for m in config.models if name in m.options.reference
            ]
            found = _factor_codings(name, profiles, asked)
            for column, notes in zip(found, disagreements(name, profiles), strict=True):
                if notes and name not in comparable:
                    column["warnings"] = list(notes)
            if any(profile.get("needs_value") for profile in profiles):
                value = _central_value(profiles)
                for column, profile in zip(found, profiles, strict=True):
                    column.update({"at": value} if "numbers" in profile else {})
        for (_, coding), column in zip(holders, found, strict=True):
            if column:
                coding["columns"][name] = column


def _central_value(profiles: list[ColumnProfile]) -> float:
    """A round number near the mean of all rows, if possible among every study's usual values."""
    numbers = [profile["numbers"] for profile in profiles if "numbers" in profile]
    rows = sum(each["n"] for each in numbers)
    mean = sum(each["n"] * each["mean"] for each in numbers) / rows
    variance = sum(e["n"] * (e["sd"] ** 2 + (e["mean"] - mean) ** 2) for e in numbers) / rows
    spans = [each["quantiles"] for each in numbers if each["sd"] and each["quantiles"]]
    low, high = max((q[0] for q in spans), default=mean), min((q[2] for q in spans), default=mean)
    value = round_within(mean, variance**0.5 / 4)
    if low < high and not low <= value <= high:
        return round_within((low + high) / 2, (high - low) / 2)
    return value


def _commonest(items: Iterable[Any]) -> Any:
    """The first of them on a tie."""
    return Counter(items).most_common(1)[0][0]


def _commonest_spellings(lists: Iterable[Iterable[str]]) -> dict[str, str]:
    seen = defaultdict(list)
    for names in lists:
        for name in names:
            seen[level_key(name)].append(name)
    return {key: _commonest(names) for key, names in seen.items()}


def _factor_codings(
    name: str, profiles: list[ColumnProfile], asked: Iterable[str]
) -> list[ColumnCoding]:
    factors = [profile["levels"] for profile in profiles if "levels" in profile]
    spelling = _commonest_spellings(factors)
    is_scale = any(profile.get("is_scale") for profile in profiles)
    order = _order(spelling, [] if is_scale else factors, [p.get("declared", []) for p in profiles])
    asked_for = {spelling[key] for key in map(level_key, asked) if key in spelling}

    def coding(profile: ColumnProfile) -> ColumnCoding:
        if "levels" not in profile:
            return {}
        spellings = {level: spelling[level_key(level)] for level in profile["levels"]}
        wanted = {*spellings.values(), *order[:1], *asked_for}
        notes = [
            f"The level '{own}' of '{name}' is spelled '{common}', as in the other studies."
            for own, common in spellings.items()
            if own != common
        ]
        first = next(iter(spellings.values()), None)
        is_moved = order[0] in spellings.values() and first != order[0]
        if profile["declared"] and not asked_for and is_moved:
            notes.append(
                f"The file puts '{first}' first in '{name}'; '{order[0]}' is the reference, "
                "as in the other studies."
            )
        levels = [level for level in order if level in wanted]
        return {"spellings": spellings, "levels": levels, "notes": notes}

    return [coding(profile) for profile in profiles]


def _order(
    spelling: dict[str, str], present: list[list[str]], declared: list[list[str]]
) -> list[str]:
    """The files' own orders win, the commonest first; other levels follow, sorted.

    The reference is the first level that at least half of the studies have, so that a stray
    level in one file does not become everyone's reference. A scale gives no `present` levels.
    """
    orders = Counter(tuple(map(level_key, levels)) for levels in declared if levels)
    keys: list[str] = []
    for own, _ in orders.most_common():
        # A level that the commoner orders lack goes where this one has it.
        for place, key in enumerate(own):
            if key not in keys:
                later = [keys.index(other) for other in own[place:] if other in keys]
                keys.insert(min(later) if later and not present else len(keys), key)
    keys = [key for key in keys if key in spelling]
    order = list(dict.fromkeys([*map(spelling.__getitem__, keys), *sort_levels(spelling.values())]))
    holders = Counter(level_key(level) for levels in present for level in levels)
    shared = [level for level in order if 2 * holders[level_key(level)] >= len(present)]
    return list(dict.fromkeys([*shared[:1], *order]))
