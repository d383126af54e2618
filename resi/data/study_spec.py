"""What a config says about one study file.

Every parse of the Snakefile loads this module, so it must stay quick to import.
"""

import glob
import os
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from pathlib import Path, PurePath
from typing import Any

from resi.data.step_spec import STEPS, Step, read_steps
from resi.expression.parser import parse
from resi.messages.errors import ConfigError, FormulaError, quoted, suggest
from resi.tables.levels import level_label, sort_levels

COMPRESSION_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
PACK_SUFFIX = ".resipack"
SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}
DECIMAL_MARKS = {"point": ".", "comma": ","}

_PATTERN_MARKS = set("*?[")
_RECODE_EXAMPLE = "{gender: {1: male, 2: female}}"

# Parts of the JSON schema that several keys share
_SCALARS = ["string", "number", "boolean"]
_NAME = {"type": ["string", "number"]}
_PAIRS = {"type": "object", "additionalProperties": {"type": [*_SCALARS, "null"]}}
_ROW = {"type": "integer", "minimum": 1}
_ROWS = {"type": ["array", "integer"], "items": _ROW}


def _value(value: Any) -> str:
    if value is None or isinstance(value, Mapping | list | tuple):
        raise ConfigError(f"one value is needed where {value!r} stands.")
    return level_label(value)


def _text(value: Any) -> str:
    text = _value(value)
    if not text.strip():
        raise ConfigError("it is empty. Give a value or remove the key.")
    return text


def _path(value: Any) -> str:
    return _text(value).replace("\\", "/")


def _each(read: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, ...]]:
    """Return a reader of a list of values. A single value counts as a list of one."""
    return lambda value: tuple(map(read, value if isinstance(value, list | tuple) else [value]))


def _pairs(read: Callable[[Any], Any], example: str) -> Callable[[Any], dict[str, Any]]:
    """Return a reader of a mapping, which shows `example` if it is given anything else."""

    def read_pairs(value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise ConfigError(f"write pairs, as in {example}.")
        return {_value(key): read(item) for key, item in value.items()}

    return read_pairs


def _new_value(value: Any) -> str | None:
    return None if value is None else _value(value).strip() or None


def _fact(value: Any) -> Any:
    return value if value is None or isinstance(value, str | int | float) else _value(value)


def _row(value: Any) -> int:
    text = _value(value).strip()
    if not text.isdecimal() or int(text) < 1:
        raise ConfigError(f"'{text}' is no row number. The first row of a file is 1.")
    return int(text)


def _filter(value: Any) -> str:
    text = _text(value)
    parse(text)
    return text


def _encoding(value: Any) -> str:
    name = _text(value)
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ConfigError(
            f"'{name}' is no known encoding. Usual ones are utf-8, utf-16, cp1252 and mac_roman."
        ) from None
    return name


def _separator(value: Any) -> str:
    text = _value(value)
    mark = "\t" if text == "\\t" else SEPARATORS.get(text.lower(), text)
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        raise ConfigError(f"'{text}' is not one of {quoted(SEPARATORS)} or a punctuation mark.")
    return mark


def _decimal(value: Any) -> str:
    text = _value(value)
    mark = DECIMAL_MARKS.get(text.lower(), text)
    if mark not in DECIMAL_MARKS.values():
        raise ConfigError(f"'{text}' is no decimal mark. Write point or comma.")
    return mark


def _one_or_several(value: Any) -> str | tuple[str, ...]:
    return _each(_text)(value) if isinstance(value, list | tuple) else _text(value)


def read_prepare(given: Any) -> tuple[Step, ...]:
    return read_steps(given, joined_spec)


def _key(default: Any, description: str, read: Callable[[Any], Any], **schema: Any) -> Any:
    """Declare a key of a study, with the function that reads its value and its JSON schema."""
    metadata = {"read": read, "schema": schema | {"description": description}}
    if default == {}:
        return field(default_factory=dict, metadata=metadata)
    return field(default=default, metadata=metadata)


@dataclass(frozen=True)
class StudySpec:
    """The checked keys of a study. The config's schema and the command's flags are made from them.

    Values that are matched with cells are held as text, so that JSON does not change them.
    """

    # With `stack`, the path is its files or patterns as one text.
    path: str = _key(MISSING, "The study's file, relative to the config.", _path, type="string")
    stack: tuple[str, ...] = _key(
        (),
        "In place of `path`: files, or a pattern, whose rows together make one study.",
        _each(_path),
        type=["array", "string"],
        items={"type": "string"},
    )
    name: str | None = _key(
        None, "The study's name; by default the file's, without its ending.", _text, **_NAME
    )
    sheet: str | None = _key(
        None,
        "A workbook's sheet, by name or position, or one of several tables in an R, SAS "
        "transport or zip file.",
        _text,
        type=["string", "integer"],
    )
    split_by: str | tuple[str, ...] | None = _key(
        None,
        "One or more columns: each of their values becomes a study.",
        _one_or_several,
        type=["array", "string", "number"],
        items=_NAME,
    )
    rename: dict[str, str] = _key(
        {},
        "New names for columns, as {old: new}.",
        _pairs(_text, "{Sex: gender}"),
        type="object",
        additionalProperties=_NAME,
    )
    recode: dict[str, dict[str, str | None]] = _key(
        {},
        "New values, as {column: {old: new}}; null makes a value missing.",
        _pairs(_pairs(_new_value, _RECODE_EXAMPLE), _RECODE_EXAMPLE),
        type="object",
        additionalProperties=_PAIRS,
    )
    missing: tuple[str, ...] = _key(
        (),
        "Values that mean missing, in every column.",
        _each(_value),
        type=["array", *_SCALARS],
        items={"type": _SCALARS},
    )
    numeric: tuple[str, ...] = _key(
        (),
        "Columns with value labels to read as their numeric codes.",
        _each(_text),
        type=["array", "string"],
        items=_NAME,
    )
    prepare: tuple[Step, ...] = _key(
        (),
        "Steps that are taken before the filter and the split.",
        read_prepare,
        type=["array", "object"],
    )
    filter: str | None = _key(
        None, "A condition that the rows to keep meet, such as age >= 18.", _filter, type="string"
    )
    about: dict[str, Any] = _key(
        {},
        "Facts about the study, as {name: value}.",
        _pairs(_fact, "{country: NL, year: 2019}"),
        **_PAIRS,
    )
    encoding: str | None = _key(
        None, "The text encoding, such as utf-8, cp1252 or mac_roman.", _encoding, type="string"
    )
    separator: str | None = _key(
        None,
        f"What stands between cells: {', '.join(SEPARATORS)} or one character.",
        _separator,
        type="string",
    )
    decimal: str | None = _key(None, "The decimal mark: point or comma.", _decimal, type="string")
    columns: tuple[str, ...] = _key(
        (),
        "The names of the columns, for a file that has no header.",
        _each(_text),
        type="array",
        items=_NAME,
    )
    header_row: int | None = _key(
        None, "The row with the column names, counted from 1.", _row, **_ROW
    )
    skip_rows: tuple[int, ...] = _key(
        (),
        "Rows below the header that hold no data, numbered as in the file.",
        _each(_row),
        **_ROWS,
    )
    keep_rows: tuple[int, ...] = _key(
        (),
        "Rows that are observations, though they look like totals, means or copies.",
        _each(_row),
        **_ROWS,
    )

    @property
    def is_pack(self) -> bool:
        return self.path.lower().endswith(PACK_SUFFIX)

    @property
    def names_its_studies(self) -> bool:
        """Whether the names of the file's studies are known only once the file is read."""
        return bool(self.split_by) or self.is_pack

    @property
    def split_columns(self) -> tuple[str, ...]:
        return (self.split_by,) if isinstance(self.split_by, str) else self.split_by or ()

    @property
    def study_name(self) -> str:
        """The study's `name`, or else that of its file, or of the folder of its several files."""
        if self.name or not self.stack:
            return self.name or default_name(self.path)
        folders = PurePath(self.stack[0]).parts[:-1]
        plain = [part for part in folders if not _PATTERN_MARKS & set(part) and part != ".."]
        return plain[-1] if plain else "stack"

    def files(self, root: Path) -> list[str]:
        """Return the files that hold the study's rows, without those that its steps join."""
        matched = (matching_files(pattern, root) or [pattern] for pattern in self.stack)
        return list(dict.fromkeys(file for files in matched for file in files)) or [self.path]


STUDY_KEYS = {key.name: key.metadata["schema"] for key in fields(StudySpec)}
_READERS = {key.name: key.metadata["read"] for key in fields(StudySpec)}


def read_spec(mapping: Mapping[str, Any]) -> StudySpec:
    """Check the keys of a study and return its spec. A key set to null counts as left out."""
    files = mapping.get("stack") or ()
    listed = ", ".join(map(str, files)) if isinstance(files, list | tuple) else str(files)
    path = mapping.get("path") or listed
    where = f"Study '{path}'" if path else "A study"
    for key in mapping:
        if key not in STUDY_KEYS:
            raise ConfigError(f"{where} has the unknown key '{key}'. {suggest(key, STUDY_KEYS)}")
    if not path:
        raise ConfigError("A study has no path. Name its file, as in path: studies/trial.csv.")
    if listed and listed != path:
        raise ConfigError(f"{where} has both 'path' and 'stack'. List all its files under 'stack'.")
    settings: dict[str, Any] = {"path": _path(path)}
    for key, value in mapping.items():
        if value is not None:
            try:
                settings[key] = _READERS[key](value)
            except (ConfigError, FormulaError) as error:
                raise ConfigError(f"{where}, {key}: {error}") from None
    spec = StudySpec(**settings)
    others = [key for key in settings if settings[key] and key not in ("path", "name", "about")]
    if spec.is_pack and others:
        raise ConfigError(
            f"{where} is a pack, which holds no rows, so it takes no {quoted(others)}."
        )
    return spec


def joined_spec(settings: Mapping[str, Any]) -> StudySpec:
    """Return the spec of the file that a `join` names, which is read with a study's keys."""
    keys = [key for key in STUDY_KEYS if key not in ("name", "split_by", "about")]
    given = {key: value for key, value in settings.items() if key != "by"}
    for key in given.keys() - keys:
        raise ConfigError(f"there is no key '{key}'. {suggest(key, ['by', *keys])}")
    if not given.keys() & {"path", "stack"}:
        raise ConfigError(f"it needs 'path', as in {STEPS['join'].example}.")
    return read_spec(given)


def joined_files(steps: Iterable[Step], root: Path) -> list[str]:
    """Return every file that these steps join, also within the steps of a joined file."""
    specs = [joined_spec(step["join"]) for step in steps if "join" in step]
    return [
        file for spec in specs for file in (*spec.files(root), *joined_files(spec.prepare, root))
    ]


def matching_files(pattern: str, root: Path) -> list[str]:
    """Return the study files that match a pattern, or none if it is a plain file name."""
    if not _PATTERN_MARKS & set(pattern) or "\0" in pattern or (root / pattern).exists():
        return []
    matched = glob.glob(pattern, root_dir=root, recursive=True)  # noqa: PTH207 (it may be absolute)
    return sort_levels(file.replace(os.sep, "/") for file in matched if is_study_file(root / file))


def default_name(path: str | PurePath) -> str:
    """Return a file's name without its ending: `wave.2.csv.gz` gives `wave.2`."""
    file = PurePath(path)
    if file.suffix.lower() in COMPRESSION_SUFFIXES:
        file = file.with_suffix("")
    return unicodedata.normalize("NFC", file.stem)


def is_study_file(path: str | PurePath) -> bool:
    """Whether a match of a glob is a study, rather than a folder or a program's by-product."""
    file = Path(path)
    by_product = file.name.startswith((".", "~$")) or file.name.endswith("~")
    by_product |= file.name.lower() in ("thumbs.db", "desktop.ini", "icon\r")
    return not by_product and not file.is_dir()
