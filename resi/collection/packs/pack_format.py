"""The stored form of a pack: one line with its version, length and checksum, and then JSON.

Only the fields of these classes are written, and each is checked for its type on reading.
"""

import hashlib
import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

import msgspec

from resi.collection.comparability import ColumnSummary
from resi.collection.config.model_spec import ModelSpec
from resi.expression.nodes import names_in, spell
from resi.expression.parser import parse
from resi.files.glossary import FlowStep
from resi.files.writing import write_whole
from resi.messages.errors import DataError, ResiError
from resi.messages.notes import Note
from resi.options import read_options
from resi.results.result import Difference
from resi.results.result_data import SIMULTANEOUS, Effect, Summary
from resi.results.status import OUTCOME, Descriptive, Reliability, Variant
from resi.results.storage import upgraded_effect, upgraded_result
from resi.tables import limits
from resi.tables.levels import matches

FORMAT_VERSION = 2
_FIRST_LINE = re.compile(rb"resipack (\d{1,9}) (\d{1,12}) ([0-9a-f]{64})\n")
_LARGEST_COUNT = 10**12
_LARGEST = 1e150  # Its square is still finite.
# The ranges of the numbers that are neither a count from 0 nor just finite, by the field's name
_RANGES: dict[str, tuple[float, float]] = {
    **dict.fromkeys(("smallest_cell", "df", "item_df"), (1, _LARGEST_COUNT)),
    **dict.fromkeys(
        ("p_value", "p_small_sample", "p_fwe", "share", "event_share", "level"), (0, 1)
    ),
    **dict.fromkeys(("std_error", "resi_se", "squared_se", "sd"), (0, _LARGEST)),
    **dict.fromkeys(("information", "variance", "item_variance"), (0, _LARGEST)),
    **dict.fromkeys(("ci_low", "ci_high", "f_df", *SIMULTANEOUS[:2]), (-math.inf, math.inf)),
    "residual_df": (-_LARGEST_COUNT, _LARGEST_COUNT),
}


@dataclass(frozen=True)
class PackedResult:
    """A result as a pack holds it, without the replicates, which could reveal single rows."""

    formula: str
    model: str
    covariance: str
    effects: tuple[Effect, ...]
    n: int
    residual_df: int
    rows_read: int
    rows_used: int
    event: str | None
    at: dict[str, float]
    sample: tuple[Summary, ...]
    is_mixed: bool
    measures: dict[str, dict[str, list[float]]]
    knows_its_bias: bool
    skewness: float = math.nan
    event_share: float = math.nan
    item_names: tuple[str, ...] = ()
    without_items: tuple[Effect, ...] = ()


@dataclass(frozen=True)
class PackedAnalysis:
    model: str
    outcome: str
    status: Literal["fitted", "failed", "excluded", "withheld", "too_sparse", "no_information"]
    result: PackedResult | None = None
    warnings: tuple[Note, ...] = ()
    flow: tuple[FlowStep, ...] = ()
    descriptives: tuple[Descriptive, ...] = ()
    group_by: str = ""
    constants: dict[str, str | float] = field(default_factory=dict)
    is_flow_rounded: bool = False
    # These two are given only with the status "no_information".
    rows_read: int | None = None
    rows_used: int | None = None


@dataclass(frozen=True)
class PackedStudy:
    name: str
    about: dict[str, str | int | float | bool | None]
    analyses: tuple[PackedAnalysis, ...]
    # The summaries of columns by model, for the checks across studies. Stored packs fix the name.
    profiles: dict[str, dict[str, ColumnSummary]]
    differences: dict[str, Difference]
    subgroups: tuple[Variant, ...] = ()  # the levels of modifiers for which it has analyses
    reliability: tuple[Reliability, ...] = ()


@dataclass(frozen=True)
class Pack:
    versions: dict[str, str]
    smallest_cell: int
    plans: dict[str, dict[str, Any]]  # by model
    comparisons: dict[str, str]  # by name, a fingerprint of what was compared
    studies: tuple[PackedStudy, ...]


def write_pack(pack: Pack, path: Path) -> str:
    """Write a pack to a file, and return its checksum."""

    def without_nan(record: object) -> dict[str, Any]:
        return {name: value for name, value in vars(record).items() if value == value}

    sent = {each.name: getattr(pack, each.name) for each in fields(Pack)}
    body = json.dumps(sent, default=without_nan).encode() + b"\n"
    checksum = hashlib.sha256(body).hexdigest()
    write_whole(path, f"resipack {FORMAT_VERSION} {len(body)} {checksum}\n".encode() + body)
    return checksum


def read_pack(path: Path, name: str) -> Pack:
    """Read a pack and check that it is whole. Errors call the file `name`, as the config does."""
    again = "Ask the site to send it again."
    try:
        if not path.is_file():
            raise DataError(f"{name}: There is no such file.")
        if path.stat().st_size > limits.PACK_BYTES:
            raise DataError(
                f"{name} is larger than {limits.PACK_BYTES >> 20} MB, the limit for a pack."
            )
        content = path.read_bytes()
    except OSError as error:
        raise DataError(f"{name} cannot be opened: {error.strerror}.") from None
    version = re.match(rb"resipack (\d{1,9}) ", content)
    if version and int(version[1]) > FORMAT_VERSION:
        raise DataError(
            f"{name} has pack format {int(version[1])}, from a newer release. Upgrade resi."
        )
    if not (head := _FIRST_LINE.match(content)):
        is_cut = content.startswith(b"resipack "[: len(content)]) and b"\n" not in content
        raise DataError(f"{name} is {'truncated' if is_cut else 'altered, or is no pack'}. {again}")
    if len(body := content[head.end() :]) < int(head[2]) and not body.endswith(b"\n"):
        raise DataError(
            f"{name} is truncated: it has {len(body):,} of {int(head[2]):,} bytes. {again}"
        )
    if hashlib.sha256(body).hexdigest().encode() != head[3]:
        raise DataError(f"{name} was altered after it was packed: its checksum is wrong. {again}")
    try:
        given = json.loads(body)
        json.dumps(given, ensure_ascii=False).encode()  # This fails on half a surrogate pair.
        if int(head[1]) == 1:
            _upgrade(given)
        pack = msgspec.convert(given, Pack)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise DataError(f"{name} was not written by `resi pack`. {again}") from None
    if fault := next(_faults(pack), None):
        raise DataError(f"{name} was not written by `resi pack`: {fault}. {again}")
    return pack


def _faults(pack: Pack) -> Iterator[str]:
    """Yield a phrase for each thing in a pack that has the right type, yet cannot be."""
    names = [study.name for study in pack.studies]
    if not names:
        yield "it holds no study"
    if not all(name.strip() for name in names) or len(set(names)) < len(names):
        yield "its studies do not each have a name of their own"
    yield from _impossible_numbers(pack)
    for study in pack.studies:
        keys = [(analysis.model, analysis.outcome) for analysis in study.analyses]
        if len(set(keys)) < len(keys):
            yield f"the study '{study.name}' has an analysis twice"
        if not all(each.modifier and each.level and not each.choices for each in study.subgroups):
            yield f"a subgroup of the study '{study.name}' is not whole"
        for row in study.reliability:
            is_whole = len(row.items) == len(row.item_rest) > 0 and row.n > 3 and row.alpha <= 1.01
            if not (is_whole and all(abs(r) <= 1 for r in row.item_rest)):
                yield f"the reliability of '{row.score}' in the study '{study.name}' is impossible"
            yield from _impossible_numbers(row)
        for analysis in study.analyses:
            place = f"in the model '{analysis.model}' of the study '{study.name}'"
            yield from (f"{place}, {fault}" for fault in _analysis_faults(analysis))
        for summaries in study.profiles.values():
            for column in (name for name in summaries if not _is_summary(summaries[name])):
                yield f"the summary of '{column}' in the study '{study.name}' is not whole"
        for difference in study.differences.values():
            yield from _impossible_numbers(difference)
            if not difference.message and not difference.n:
                yield f"a difference in the study '{study.name}' rests on nobody"


def _analysis_faults(analysis: PackedAnalysis) -> Iterator[str]:
    result = analysis.result
    if (analysis.status == "fitted") != bool(result and result.effects):
        yield "the status and the result disagree"
    for record in (analysis, *analysis.flow, *analysis.descriptives):
        yield from _impossible_numbers(record)
    if result is None:
        return
    if not (0 < result.n <= result.rows_used <= result.rows_read and analysis.flow):
        yield "the numbers of rows are impossible"
    for each in (result, *result.effects, *result.without_items, *result.sample):
        yield from _impossible_numbers(each)
    if not all(is_profile(effect.profile) for effect in result.effects):
        yield "a likelihood's profile is not whole"
    rows = result.without_items
    if (rows and len(rows) != len(result.effects)) or not all(
        len(row.item_changes) == len(result.item_names)
        and all(map(math.isfinite, row.item_changes))
        for row in rows
    ):
        yield "the numbers of the items are not whole"
    counts = (count for summary in result.sample for count in summary.counts.values())
    if not all(0 <= count <= _LARGEST_COUNT for count in counts):
        yield "the count of a level is impossible"
    if not all(map(math.isfinite, result.at.values())):
        yield "`at` is not finite"
    for name, terms in result.measures.items():
        for numbers in terms.values():
            if len(numbers) not in (2, 3) or any(map(math.isinf, numbers)) or min(numbers[1:]) < 0:
                yield f"the numbers of `{name}` are impossible"


def _impossible_numbers(record: object) -> Iterator[str]:
    """Yield a phrase for each number of a record that is out of range. NaN stands for no number."""
    for name, value in vars(record).items():
        if isinstance(value, int | float):
            usual = (0, _LARGEST_COUNT) if isinstance(value, int) else (-_LARGEST, _LARGEST)
            lowest, highest = _RANGES.get(name, usual)
            if value < lowest or value > highest:
                yield f"`{name}` cannot be {value}"


def is_profile(numbers: Sequence[float]) -> bool:
    """Tell whether these are 4·G finite numbers, of which the first G rise. G may be 0."""
    trial_values = numbers[: len(numbers) // 4]
    is_rising = all(low < high for low, high in pairwise(trial_values))
    return len(numbers) % 4 == 0 and all(map(math.isfinite, numbers)) and is_rising


def _is_summary(summary: ColumnSummary) -> bool:
    """Tell whether a column's summary has either levels or numbers, and those in full."""
    if "numbers" not in summary:
        return bool(summary.get("levels"))
    numbers = summary["numbers"]
    counts = [
        numbers["zeros"],
        numbers["distinct"],
        *(pair[-1] for pair in numbers["counts"] if pair),
    ]
    return (
        "levels" not in summary
        and all(0 <= count <= _LARGEST_COUNT for count in [numbers["n"], *counts])
        and numbers["sd"] >= 0
        and all(abs(x) <= _LARGEST for x in [numbers["mean"], numbers["sd"], *numbers["quantiles"]])
        and len(numbers["quantiles"]) == 3
        and numbers["quantiles"] == sorted(numbers["quantiles"])
        and all(len(pair) == 2 for pair in numbers["counts"])
    )


def _upgrade(pack: Any) -> None:
    """Update in place the JSON of a pack of format 1, which said some things only in text."""
    for study in pack["studies"]:
        for analysis in study["analyses"]:
            reasons = [step["reason"] for step in analysis.get("flow", ())]
            analysis["is_flow_rounded"] = reasons[:1] == ["at the site, less a few rows"]
            if result := analysis.get("result"):
                effects = list(map(upgraded_effect, result["effects"]))
                analysis["result"] = upgraded_result(result) | {"effects": effects}
        for difference in study["differences"].values():
            terms = difference.pop("terms", "")
            difference["compared"] = terms.split(" less ", 1) if terms else []


def plan_of(model: ModelSpec, levels: dict[str, list[str]]) -> dict[str, Any]:
    """Return a model's plan: every setting in which a site must agree with the centre."""
    formula = parse(model.formula.replace(OUTCOME, "outcome"))
    used = names_in(formula)
    plan = {
        "formula": spell(formula),
        "outcomes": model.outcomes,
        "steps": [_step(*next(iter(step.items()))) for _, step in model.steps],
        "minimum": model.minimum,
        "levels": {
            name: allowed
            for name, allowed in levels.items()
            if name in used or any(matches(name, pattern) for pattern in model.outcomes)
        },
        "options": model.options.as_dict(),
    }
    return json.loads(json.dumps(plan))


def _step(kind: str, settings: dict[str, Any]) -> dict[str, Any]:
    """Return a step as a plan holds it: with no joined file's path, and in one spelling."""
    if kind == "join":
        return {kind: {"by": list(settings["by"])}}
    if kind == "filter":
        return {kind: {"keep": spell(parse(settings["keep"])), "by": settings["by"]}}
    if kind in ("derive", "summarise"):
        columns = [[name, spell(parse(text))] for name, text in settings["columns"].items()]
        return {kind: settings | {"columns": columns}}
    return {kind: settings}


def plan_differences(site: dict[str, Any], centre: dict[str, Any]) -> list[str]:
    """Return a phrase for each setting in which a site's plan differs from the centre's."""
    try:  # Reading the options gives its default to any that the site's release lacked.
        options = json.loads(json.dumps(read_options(site["options"]).as_dict()))
    except (ResiError, KeyError, TypeError, AttributeError) as error:
        return [f"its options are not this release's ({error})"]
    theirs, ours = site | options, centre | centre["options"]
    return [
        f"`{key}` is {_shown(theirs.get(key))} at the site and {_shown(value)} here"
        for key, value in ours.items()
        if key != "options" and theirs.get(key) != value
    ]


def _shown(value: Any) -> str:
    return "not set" if value in (None, [], {}) else json.dumps(value, ensure_ascii=False)[:300]
