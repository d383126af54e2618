"""Agrees on one spelling, reference level and held value for each column, across all studies.

Each study gives a summary of its columns, and gets a coding in return. Both are plain data, written
as JSON. Models with other steps see other columns, so both are kept by scope, which is a
fingerprint of a model's steps.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NotRequired, TypedDict

from resi.collection.comparability import ColumnSummary, disagreements, other_codes
from resi.collection.config.config_file import Config
from resi.collection.config.model_spec import ModelSpec
from resi.collection.planning.fingerprints import digest
from resi.collection.shared_rows import RowSketch, shared_row_notes
from resi.messages.notes import Note
from resi.tables.levels import key_across, level_key, round_within, sort_levels


class ScopeSummary(TypedDict):
    """The summaries of a study's columns, as the models with the same steps see them."""

    columns: dict[str, ColumnSummary]
    outcomes: list[str]  # the columns that some model's `outcomes` matched
    # The code of each value label, in the columns that steps use by their codes
    step_codes: NotRequired[dict[str, dict[str, float]]]
    sketches: NotRequired[dict[str, RowSketch]]  # by model, of its first outcome's rows


class StudySummary(TypedDict):
    name: str
    scopes: dict[str, ScopeSummary]


class ColumnCoding(TypedDict, total=False):
    """How one column of one study is brought in line with the other studies."""

    spellings: dict[str, str]  # the study's level -> the collection's
    levels: list[str]  # in order; a reference level is there even if the study lacks it
    fixed: bool  # The levels are the config's `levels`, and no other may occur.
    at: float  # the value at which an interaction holds the column in every study
    notes: list[str]
    warnings: list[Note]


class Coding(TypedDict):
    """How one study is brought in line with the collection, for models with the same steps."""

    columns: dict[str, ColumnCoding]
    outcomes: dict[str, str]  # the study's column -> the collection's spelling
    step_warnings: NotRequired[list[Note]]  # These bear on every column that the steps make.


StudyCoding = dict[str, Coding]


def scope_of(model: ModelSpec) -> str:
    """Return a fingerprint of a model's steps. Models with the same steps see the same columns."""
    steps, imputation = [step for _, step in model.steps], model.options.imputation
    return digest([*steps, imputation] if steps and imputation else steps)[:10]


def codings_of(
    config: Config, summaries: Sequence[list[StudySummary]]
) -> list[dict[str, StudyCoding]]:
    """Decide from the summaries of all files how each study is coded.

    Returns, for each file, the coding of each of its studies by name. A coding names only what
    bears on its study, so that adding another study seldom changes it.
    """
    by_file: list[dict[str, StudyCoding]] = [
        {study["name"]: {} for study in file} for file in summaries
    ]
    scopes: dict[str, list[tuple[ScopeSummary, Coding]]] = defaultdict(list)
    sketches: dict[tuple[str, str], dict[str, RowSketch]] = defaultdict(dict)
    for studies, codings in zip(summaries, by_file, strict=True):
        for study in studies:
            for scope, summary in study["scopes"].items():
                codings[study["name"]][scope] = coding = Coding(columns={}, outcomes={})
                scopes[scope].append((summary, coding))
                for model, sketch in summary.get("sketches", {}).items():
                    sketches[scope, model][study["name"]] = sketch
    for studies_in_scope in scopes.values():
        _agree(config, studies_in_scope)
    by_study = {name: coding for codings in by_file for name, coding in codings.items()}
    for (scope, _), of_model in sketches.items():
        for name, note in shared_row_notes(of_model):
            coding = by_study[name][scope]
            outcome = coding["outcomes"].get(note.column, note.column)
            if outcome not in config.comparable:
                coding["columns"].setdefault(outcome, {}).setdefault("warnings", []).append(note)
    return by_file


def _agree(config: Config, studies: list[tuple[ScopeSummary, Coding]]) -> None:
    """Fill in the codings of the studies in one scope, from the summaries of their columns."""
    outcome_names = _commonest_spellings(study["outcomes"] for study, _ in studies)
    # Two columns of one study are two outcomes however alike their names, as genes dl and Dl are.
    for study, _ in studies:
        for key, count in Counter(map(level_key, study["outcomes"])).items():
            if count > 1:
                outcome_names.pop(key, None)
    by_column: dict[str, list[tuple[ColumnSummary, Coding]]] = defaultdict(list)
    for study, coding in studies:
        coding["outcomes"] = {
            name: outcome_names.get(level_key(name), name) for name in study["outcomes"]
        }
        for name, summary in study["columns"].items():
            by_column[coding["outcomes"].get(name, name)].append((summary, coding))
    fixed, comparable = config.levels, config.comparable
    step_codes = [study.get("step_codes", {}) for study, _ in studies]
    for name in dict.fromkeys(
        labelled for codes in step_codes for labelled in codes if labelled not in comparable
    ):
        for index, note in other_codes(name, [codes.get(name, {}) for codes in step_codes]):
            warning = replace(note, flag="coding_differs", column="")
            studies[index][1].setdefault("step_warnings", []).append(warning)
    for name, holders in by_column.items():
        summaries = [summary for summary, _ in holders]
        if name in fixed:
            columns = [ColumnCoding(levels=fixed[name], fixed=True) for _ in summaries]
        else:
            asked = [
                m.options.reference[name] for m in config.models if name in m.options.reference
            ]
            columns = _factor_codings(name, summaries, asked)
            for column, notes in zip(columns, disagreements(name, summaries), strict=True):
                if notes and name not in comparable:
                    column["warnings"] = list(notes)
            if any(summary.get("needs_value") for summary in summaries):
                value = _central_value(summaries)
                for column, summary in zip(columns, summaries, strict=True):
                    if "numbers" in summary:
                        column["at"] = value
        for (_, coding), column in zip(holders, columns, strict=True):
            if column:
                coding["columns"][name] = column


def _central_value(summaries: list[ColumnSummary]) -> float:
    """Choose a round number near a column's overall mean, if possible usual in every study."""
    numbers = [summary["numbers"] for summary in summaries if "numbers" in summary]
    rows = sum(study["n"] for study in numbers)
    mean = sum(study["n"] * study["mean"] for study in numbers) / rows
    variance = (
        sum(study["n"] * (study["sd"] ** 2 + (study["mean"] - mean) ** 2) for study in numbers)
        / rows
    )
    spans = [study["quantiles"] for study in numbers if study["sd"] and study["quantiles"]]
    low = max((q[0] for q in spans), default=mean)
    high = min((q[2] for q in spans), default=mean)
    value = round_within(mean, variance**0.5 / 4)
    if low < high and not low <= value <= high:
        return round_within((low + high) / 2, (high - low) / 2)
    return value


def _commonest(items: Iterable[Any]) -> Any:
    """Return the most frequent item, or the earliest one in a tie."""
    return Counter(items).most_common(1)[0][0]


def _commonest_spellings(
    lists: Iterable[Iterable[str]], key_of: Callable[[str], str] = level_key
) -> dict[str, str]:
    seen = defaultdict(list)
    for names in lists:
        for name in names:
            seen[key_of(name)].append(name)
    return {key: _commonest(names) for key, names in seen.items()}


def _factor_codings(
    name: str, summaries: list[ColumnSummary], asked: Iterable[str]
) -> list[ColumnCoding]:
    factors = [summary["levels"] for summary in summaries if "levels" in summary]
    key_of = key_across(factors)
    spelling = _commonest_spellings(factors, key_of)
    is_scale = any(summary.get("is_scale") for summary in summaries)
    order = _order(
        spelling, [] if is_scale else factors, [p.get("declared", []) for p in summaries], key_of
    )
    asked_for = {spelling[key] for key in map(key_of, asked) if key in spelling}

    def coding(summary: ColumnSummary) -> ColumnCoding:
        if "levels" not in summary:
            return {}
        spellings = {level: spelling[key_of(level)] for level in summary["levels"]}
        # Of two levels a study gets both, so that one in which nobody has the event knows of it.
        wanted = {*spellings.values(), *(order if len(order) == 2 else order[:1]), *asked_for}
        notes = [
            f"The level '{level}' of '{name}' is spelled '{common}', as in the other studies."
            for level, common in spellings.items()
            if level != common
        ]
        first = next(iter(spellings.values()), None)
        is_moved = order[0] in spellings.values() and first != order[0]
        if summary["declared"] and not asked_for and is_moved:
            notes.append(
                f"The file puts '{first}' first in '{name}'; '{order[0]}' is the reference, "
                "as in the other studies."
            )
        levels = [level for level in order if level in wanted]
        return {"spellings": spellings, "levels": levels, "notes": notes}

    return [coding(summary) for summary in summaries]


def _order(
    spelling: dict[str, str],
    present: list[list[str]],
    declared: list[list[str]],
    key_of: Callable[[str], str],
) -> list[str]:
    """Put the levels of a factor in one order for all studies, with the reference first.

    The orders that files declare win, the commonest first. Other levels follow, sorted. The
    reference is the first level that at least half of the studies have, so that a stray level in
    one file does not become everyone's reference. For an ordered scale `present` is empty, and no
    level moves to the front.
    """
    orders = Counter(tuple(map(key_of, levels)) for levels in declared if levels)
    keys: list[str] = []
    for declared_keys, _ in orders.most_common():
        # A level that the commoner orders lack goes where this one has it.
        for place, key in enumerate(declared_keys):
            if key not in keys:
                later = [keys.index(other) for other in declared_keys[place:] if other in keys]
                keys.insert(min(later) if later and not present else len(keys), key)
    keys = [key for key in keys if key in spelling]
    order = list(dict.fromkeys([*map(spelling.__getitem__, keys), *sort_levels(spelling.values())]))
    holders = Counter(key_of(level) for levels in present for level in levels)
    shared = [level for level in order if 2 * holders[key_of(level)] >= len(present)]
    return list(dict.fromkeys([*shared[:1], *order]))
