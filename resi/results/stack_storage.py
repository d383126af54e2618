"""The stored form of stacks: a ZIP file of JSON and plain arrays. Loading it runs no code."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from resi.inference.sampling_distribution import SamplingDistribution
from resi.messages.notes import Note
from resi.options import Options, read_options
from resi.results import storage
from resi.results.effect import Effect, Summary
from resi.results.stacks import field_names, objects
from resi.tables.flow import FlowStep

FORMAT_VERSION = 1
SUFFIX = ".outcomes"
_DESCRIPTION = "outcomes.json"
_PARTS = (Effect, Summary, Note, FlowStep)


def save(stacks: Sequence[Any], path: Path) -> None:
    """Equal arrays, such as the p-values of a coefficient and of its term, are stored once."""
    arrays: dict[bytes, str] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.dtype == object:
            distinct = {each: code for code, each in enumerate(dict.fromkeys(value))}
            codes = np.array([distinct[each] for each in value], np.int32)
            return {"values": plain(list(distinct)), "codes": plain(codes)}
        if isinstance(value, np.ndarray):
            name = arrays.setdefault(value.tobytes(), str(len(arrays)))
            return {"array": name, "type": value.dtype.str}
        if isinstance(value, list | tuple):
            return list(map(plain, value)) if type(value) is list else {"tuple": plain(list(value))}
        if isinstance(value, dict):
            return {"dict": {key: plain(each) for key, each in value.items()}}
        if isinstance(value, Options):
            return {"options": value.as_dict()}
        if isinstance(value, SamplingDistribution):
            parts = value.signed, value.df, value.n, value.residual_df, value.conversion
            return {"distribution": plain(list(parts))}
        if names := field_names(value):
            given = {name: plain(getattr(value, name)) for name in names}
            return {"record": type(value).__name__, "fields": given}
        return {"nan": None} if value != value else value

    description = {"format_version": FORMAT_VERSION, "stacks": plain(list(stacks))}
    members = {_DESCRIPTION: json.dumps(description).encode()}
    members |= {name: content for content, name in arrays.items()}
    storage.write_archive(path, members, path.name, compressed=True)


def read(path: Path, *kinds: type, comment: str | None = None) -> list[Any]:
    """`kinds` are the classes that it may hold, beyond the parts of a result."""
    known = {kind.__name__: kind for kind in (*kinds, *_PARTS)}
    with storage.opened(path, _DESCRIPTION, FORMAT_VERSION, comment) as (description, archive):

        def made(value: Any) -> Any:
            match value:
                case list():
                    return list(map(made, value))
                case {"values": values, "codes": codes}:
                    return objects(made(values))[made(codes)]
                case {"array": name, "type": kind}:
                    return storage.array_in(archive, name, kind)
                case {"tuple": items}:
                    return tuple(made(items))
                case {"dict": items}:
                    return {key: made(each) for key, each in items.items()}
                case {"options": options}:
                    return read_options(options)
                case {"distribution": parts}:
                    return SamplingDistribution.bare(*made(parts))
                case {"record": name, "fields": given}:
                    return known[name](**made({"dict": given}))
                case {"nan": None}:
                    return float("nan")
            return value

        return list(made(description["stacks"]))
