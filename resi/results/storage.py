"""The stored form of a result: a ZIP file of JSON and plain arrays. Loading it runs no code."""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields, is_dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from resi.files.glossary import FlowStep
from resi.files.writing import write_whole
from resi.inference.sampling_distribution import SamplingDistribution, bias_of, knows_its_bias
from resi.messages.errors import DataError
from resi.messages.notes import Note
from resi.models.family_table import CROSS_SECTIONAL
from resi.options import Options, read_options
from resi.results.result_data import Effect, ResultData, Summary
from resi.results.stacks import as_stack, objects
from resi.results.status import Descriptive

FORMAT_VERSION = 3  # of a file with one result
STACKS_FORMAT_VERSION = 2  # of a file with stacks
STACKS_SUFFIX = ".outcomes"
_STACKS_DESCRIPTION = "outcomes.json"
_PARTS_OF_STACKS = (Effect, Summary, Note, FlowStep, Descriptive)
_Result = TypeVar("_Result", bound=ResultData)
_DESCRIPTION = "result.json"
_DISTRIBUTION = "evidence"  # its key in the description
_EXTRA, _EXTRA_TABLE = "extras/", "extra_table"
_NUMBER_TYPES = ("<f8", "<f4", "<i8", "<i4", "|b1")
_TUPLE_FIELDS = [item.name for item in fields(Effect) if isinstance(item.default, tuple)]


def save(result: ResultData, path: Path, comment: str = "") -> None:
    """Write one result to a ZIP file. A cache passes its key as the file's `comment`."""
    distribution = {
        item.name: getattr(result.distribution, item.name) for item in fields(SamplingDistribution)
    }
    extras, shape = distribution.pop("extras"), result.distribution.df.shape
    # Arrays of one shape share a ZIP member, since a member for each would take most of the time.
    alike = {
        name: extra
        for name, extra in extras.items()
        if extra.shape == shape and extra.dtype == float
    }
    distribution |= {_EXTRA + name: extra for name, extra in extras.items() if name not in alike}
    distribution[_EXTRA_TABLE] = np.array(list(alike.values()))
    arrays = {name: value for name, value in distribution.items() if isinstance(value, np.ndarray)}
    description = {
        "format_version": FORMAT_VERSION,
        **{name: value for name, value in _without_nan(result).items() if name != "distribution"},
        "options": result.options.as_dict(),
        "effects": [_without_nan(effect) for effect in result.effects],
        "without_items": [_without_nan(effect) for effect in result.without_items],
        "sample": [_without_nan(summary) for summary in result.sample],
        "notes": [vars(note) for note in result.notes],
        _DISTRIBUTION: {name: value for name, value in distribution.items() if name not in arrays},
        _EXTRA_TABLE: list(alike),
        "arrays": {name: [array.dtype.str, array.shape] for name, array in arrays.items()},
    }
    members = {_DESCRIPTION: json.dumps(description).encode()}
    members |= {name: array.tobytes() for name, array in arrays.items()}
    _write_archive(path, members, comment)


def _write_archive(
    path: Path, members: dict[str, bytes], comment: str, compressed: bool = False
) -> None:
    way = zipfile.ZIP_DEFLATED if compressed else zipfile.ZIP_STORED
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.comment = comment.encode()
        for name, member in members.items():
            # A bare ZipInfo has a fixed date, so the same result always gives the same bytes.
            archive.writestr(zipfile.ZipInfo(name), member, way, 1)
    write_whole(path, content.getvalue())


def _without_nan(record: Effect | Summary | ResultData) -> dict[str, Any]:
    """A record's fields without those that are NaN, which JSON lacks. They read back as NaN."""
    items = ((item.name, getattr(record, item.name)) for item in fields(record))
    return {name: v for name, v in items if not (isinstance(v, float) and math.isnan(v))}


def read(kind: type[_Result], path: Path, comment: str | None = None) -> _Result:
    """Read a stored result as the class `kind`. A `comment` must match the one that was saved."""
    with _opened(path, _DESCRIPTION, FORMAT_VERSION, comment) as (description, archive):
        if description.pop("format_version") < 3:
            description = upgraded_result(description)
            description["effects"] = list(map(upgraded_effect, description["effects"]))
        return _from_first_release(kind(**_fields(description, archive)))


@contextmanager
def _opened(
    path: Path, member: str, newest: int, comment: str | None
) -> Iterator[tuple[dict[str, Any], zipfile.ZipFile]]:
    """Open a stored file, and yield its JSON `member` and its archive.

    An error in the caller's block is reported as damage to the file.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            if comment is not None and archive.comment != comment.encode():
                raise zipfile.BadZipFile
            description = json.loads(archive.read(member))
            if (version := description["format_version"]) <= newest:
                yield description, archive
                return
    except OSError as error:
        raise DataError(f"Cannot open {path}: {error.strerror}.") from None
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        RuntimeError,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
    ):
        raise DataError(
            f"{path} is damaged, or is not a stored result. Run the analysis again."
        ) from None
    raise DataError(f"{path} has format version {version}, from a newer release. Upgrade resi.")


def _array_in(archive: zipfile.ZipFile, name: str, kind: str) -> np.ndarray:
    return np.frombuffer(archive.read(name), _NUMBER_TYPES[_NUMBER_TYPES.index(kind)])


def _fields(description: dict[str, Any], archive: zipfile.ZipFile) -> dict[str, Any]:
    arrays: dict[str, Any] = {
        name: _array_in(archive, name, kind).reshape(shape)
        for name, (kind, shape) in description.pop("arrays").items()
    }
    extras = {
        name.removeprefix(_EXTRA): arrays.pop(name)
        for name in list(arrays)
        if name.startswith(_EXTRA)
    }
    extras |= zip(description.pop(_EXTRA_TABLE, ()), arrays.pop(_EXTRA_TABLE, ()), strict=True)
    parts = {
        "options": _options(json.dumps(description["options"])),
        "effects": tuple(map(_effect, description["effects"])),
        "without_items": tuple(map(_effect, description.get("without_items", ()))),
        "item_names": tuple(description.get("item_names", ())),
        "sample": tuple(Summary(**summary) for summary in description["sample"]),
        "notes": tuple(Note(**note) for note in description["notes"]),
        "distribution": SamplingDistribution(
            **description.pop(_DISTRIBUTION), **arrays, extras=extras
        ),
    }
    return description | parts


@lru_cache(maxsize=64)
def _options(stored: str) -> Options:
    """Read stored options from JSON, with a cache, since all results of a model have the same."""
    return read_options(json.loads(stored))


def _from_first_release(result: _Result) -> _Result:
    """Fill in the fields that a result of the first release lacks. Later results are unchanged."""
    if all(effect.interval for effect in result.effects):
        return result
    distribution, options = result.distribution, result.options
    biases = bias_of(distribution, result.covariance, not options.resamples_residuals)
    effects = tuple(
        replace(
            effect,
            squared=(effect.statistic - effect.df) / result.n,
            trace=float(effect.df),
            bias=bias,
            interval=options.interval,
            replicates_used=len(distribution.replicates),
        )
        for effect, bias in zip(result.effects, biases.tolist(), strict=True)
    )
    outdated = Note(
        "outdated_result",
        "This result was stored by an earlier release, which made the cross-sectional effect sizes "
        "of terms too small and the cross-sectional p-values too large.",
        "Run the analysis again.",
    )
    is_outdated = any(effect.component == CROSS_SECTIONAL for effect in effects)
    return replace(
        result,
        effects=effects,
        notes=(*result.notes, outdated) if is_outdated else result.notes,
        knows_its_bias=knows_its_bias(distribution, options.is_linear),
    )


def _effect(stored: dict[str, Any]) -> Effect:
    tuples = {name: tuple(stored[name]) for name in _TUPLE_FIELDS if name in stored}
    comparisons = {name: tuple(pair) for name, pair in stored["comparisons"].items()}
    return Effect(**stored | tuples | {"comparisons": comparisons})


def upgraded_result(stored: dict[str, Any]) -> dict[str, Any]:
    """The fields of a result that a release before 0.3.0 stored, as they are stored today.

    Those releases said only in the model's label that it has random effects.
    """
    upgraded = {name: value for name, value in stored.items() if name != "hedges_g"}
    upgraded["measures"] = {"hedges_g": stored.get("hedges_g", {})}
    upgraded["is_mixed"] = stored["model"].startswith(("mixed", "linear mixed"))
    return upgraded


def upgraded_effect(stored: dict[str, Any]) -> dict[str, Any]:
    """The fields of a row that a release before 0.3.0 stored, as they are stored today.

    Those releases said only in the row's name which coefficient it repeats at a held value.
    """
    is_held = any(value != "averaged" for value in stored.get("held", {}).values())
    if stored["kind"] == "contrast" and stored.get("parent") and is_held:
        return stored | {"repeats": stored["term"].rpartition(" at ")[0]}
    return stored


def save_stacks(stacks: Sequence[Any], path: Path) -> None:
    """Write stacks of results or of statuses, with the file's name as its comment.

    Equal arrays, such as the p-values of a coefficient and of its term, are stored once, and an
    array of equal values is stored as one value.
    """
    arrays: dict[bytes, str] = {}

    def encoded_array(values: np.ndarray) -> Any:
        name = arrays.setdefault(values.tobytes(), str(len(arrays)))
        return {"array": name, "type": values.dtype.str}

    def encoded(value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.dtype == object:
            codes = {item: code for code, item in enumerate(dict.fromkeys(value))}
            if len(codes) == 1:
                return encoded(value.item(0))
            coded = np.array([codes[item] for item in value], np.int32)
            return {"values": encoded(list(codes)), "codes": encoded_array(coded)}
        if isinstance(value, np.ndarray):
            is_constant = (value == value[0]).all() or np.isnan(value).all()
            return encoded(value.item(0)) if is_constant else encoded_array(value)
        if isinstance(value, list):
            return list(map(encoded, value))
        if isinstance(value, tuple):
            return {"tuple": list(map(encoded, value))}
        if isinstance(value, dict):
            return {"dict": {key: encoded(item) for key, item in value.items()}}
        if isinstance(value, Options):
            return {"options": value.as_dict()}
        if isinstance(value, SamplingDistribution):
            rows = [encoded_array(value.signed), encoded_array(value.df)]
            return {"distribution": [*rows, value.n, value.residual_df, value.conversion]}
        if is_dataclass(value):
            given = {item.name: encoded(getattr(value, item.name)) for item in fields(value)}
            return {"record": type(value).__name__, "fields": given}
        return {"nan": None} if value != value else value

    description = {"format_version": STACKS_FORMAT_VERSION, "stacks": encoded(list(stacks))}
    members = {_STACKS_DESCRIPTION: json.dumps(description).encode()}
    members |= {name: content for content, name in arrays.items()}
    _write_archive(path, members, path.name, compressed=True)


def read_stacks(path: Path, *kinds: type, comment: str | None = None) -> list[Any]:
    """The stacks in a file, each of one of the classes `kinds`. No other class is ever made."""
    classes = {kind.__name__: kind for kind in (*kinds, *_PARTS_OF_STACKS)}
    with _opened(path, _STACKS_DESCRIPTION, STACKS_FORMAT_VERSION, comment) as (stored, archive):
        is_old = stored["format_version"] < 2
        upgrades = {"Result": upgraded_result, "Effect": upgraded_effect} if is_old else {}

        def decoded(value: Any) -> Any:
            match value:
                case list():
                    return list(map(decoded, value))
                case {"values": values, "codes": codes}:
                    return objects(decoded(values))[decoded(codes)]
                case {"array": name, "type": kind}:
                    return _array_in(archive, name, kind)
                case {"tuple": items}:
                    return tuple(decoded(items))
                case {"dict": items}:
                    return {key: decoded(item) for key, item in items.items()}
                case {"options": options}:
                    return _options(json.dumps(options))
                case {"distribution": parts}:
                    return _bare_distributions(*decoded(parts))
                case {"record": name, "fields": given}:
                    given = decoded({"dict": given})
                    return classes[name](**upgrades[name](given) if name in upgrades else given)
                case {"nan": None}:
                    return math.nan
            return value

        return [as_stack(stack, np.size(stack.outcome)) for stack in decoded(stored["stacks"])]


def _bare_distributions(signed: Any, df: Any, n: Any, residual_df: Any, conversion: str) -> Any:
    """A stored stack's sampling distribution, which has no replicates.

    Format 1 could store n as an array (m,), which gives one distribution for each outcome.
    """
    sizes = zip(np.ravel(n).tolist(), np.ravel(residual_df).tolist(), strict=True)
    bare = [SamplingDistribution.bare(signed, df, *pair, conversion) for pair in sizes]
    return objects(bare) if np.ndim(n) else bare[0]
