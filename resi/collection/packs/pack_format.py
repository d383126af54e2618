"""The stored form of a pack: one line with its version, length and checksum, and then JSON.

Only the fields of these classes are written, and each is checked for its type on reading.
"""

import hashlib
import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import msgspec

from resi.collection.coding.profiles import ColumnProfile
from resi.collection.config.model_spec import OUTCOME, ModelSpec
from resi.expression.nodes import names_in, spell
from resi.expression.parser import parse
from resi.files.writing import write_whole
from resi.messages.errors import DataError, ResiError
from resi.messages.notes import Note
from resi.options import read_options
from resi.results.difference import Difference
from resi.results.effect import Effect, Summary
from resi.results.status import Descriptive
from resi.results.storage import upgraded_effect, upgraded_result
from resi.tables import limits
from resi.tables.flow import FlowStep
from resi.tables.levels import matches

FORMAT_VERSION = 2
_FIRST_LINE = re.compile(rb"resipack (\d{1,9}) (\d{1,12}) ([0-9a-f]{64})\n")


@dataclass(frozen=True)
class PackedResult:
    """The table of a result. With the seed, its replicates would tell of single rows."""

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


@dataclass(frozen=True)
class PackedAnalysis:
    model: str
    outcome: str
    status: Literal["fitted", "failed", "excluded", "withheld"]
    result: PackedResult | None = None
    warnings: tuple[Note, ...] = ()
    flow: tuple[FlowStep, ...] = ()
    descriptives: tuple[Descriptive, ...] = ()
    group_by: str = ""
    constants: dict[str, str | float] = field(default_factory=dict)
    is_flow_rounded: bool = False


@dataclass(frozen=True)
class PackedStudy:
    name: str
    about: dict[str, str | int | float | bool | None]
    analyses: tuple[PackedAnalysis, ...]
    profiles: dict[str, dict[str, ColumnProfile]]  # by model, for the checks across studies
    differences: dict[str, Difference]


@dataclass(frozen=True)
class Pack:
    versions: dict[str, str]
    smallest_cell: int
    plans: dict[str, dict[str, Any]]  # by model
    comparisons: dict[str, str]  # by name, a fingerprint of what was compared
    studies: tuple[PackedStudy, ...]


def write_pack(pack: Pack, path: Path) -> str:
    """Gives its checksum."""

    def fields(record: object) -> dict[str, Any]:
        return {name: value for name, value in vars(record).items() if value == value}

    body = json.dumps(pack, default=fields).encode() + b"\n"
    checksum = hashlib.sha256(body).hexdigest()
    write_whole(path, f"resipack {FORMAT_VERSION} {len(body)} {checksum}\n".encode() + body)
    return checksum


def read_pack(path: Path, name: str) -> Pack:
    """`name` is the file as the config calls it."""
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
        json.dumps(given, ensure_ascii=False).encode()  # half of a surrogate pair is no text
        if int(head[1]) == 1:
            _upgrade(given)
        return msgspec.convert(given, Pack)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise DataError(f"{name} was not written by `resi pack`. {again}") from None


def _upgrade(pack: Any) -> None:
    """Bring the JSON of a pack of format 1 up to date, which said some things only in text."""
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


# A model's plan: all that a site must do as the centre does, and nothing of the site's own.


def plan_of(model: ModelSpec, levels: dict[str, list[str]]) -> dict[str, Any]:
    formula = parse(model.formula.replace(OUTCOME, "outcome"))
    used = names_in(formula)
    plan = {
        "formula": spell(formula),
        "outcomes": model.outcomes,
        "steps": [_step(*next(iter(step.items()))) for _, step in model.steps],
        "minimum": model.minimum,
        "levels": {
            name: own
            for name, own in levels.items()
            if name in used or any(matches(name, pattern) for pattern in model.outcomes)
        },
        "options": model.options.as_dict(),
    }
    return json.loads(json.dumps(plan))


def _step(kind: str, settings: dict[str, Any]) -> dict[str, Any]:
    """Without a joined file's path and reading keys, and with expressions in one spelling."""
    if kind == "join":
        return {kind: {"by": list(settings["by"])}}
    if kind == "filter":
        return {kind: {"keep": spell(parse(settings["keep"])), "by": settings["by"]}}
    if kind in ("derive", "summarise"):
        columns = [[name, spell(parse(text))] for name, text in settings["columns"].items()]
        return {kind: settings | {"columns": columns}}
    return {kind: settings}


def plan_differences(site: dict[str, Any], centre: dict[str, Any]) -> list[str]:
    try:  # an option that the site's release lacked has its default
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
