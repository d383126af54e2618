"""What a config says about one study file. Light to import: every Snakefile parse loads it."""

import glob
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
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
_SCALARS = ["string", "number", "boolean"]
_NAME = {"type": ["string", "number"]}


def _key(description: str, **schema: Any) -> dict[str, Any]:
    return {**schema, "description": description}


STUDY_KEYS: dict[str, dict[str, Any]] = {
    "path": _key("The study's file, relative to the config.", type="string"),
    "stack": _key(
        "In place of `path`: files, or a pattern, whose rows together make one study.",
        type=["array", "string"],
        items={"type": "string"},
    ),
    "name": _key("The study's name; by default the file's, without its ending.", **_NAME),
    "sheet": _key(
        "A workbook's sheet, by name or position, or one of several tables in an R, SAS "
        "transport or zip file.",
        type=["string", "integer"],
    ),
    "split_by": _key(
        "One or more columns: each of their values becomes a study.",
        type=["array", "string", "number"],
        items=_NAME,
    ),
    "rename": _key(
        "New names for columns, as {old: new}.", type="object", additionalProperties=_NAME
    ),
    "recode": _key(
        "New values, as {column: {old: new}}; null makes a value missing.",
        type="object",
        additionalProperties={
            "type": "object",
            "additionalProperties": {"type": [*_SCALARS, "null"]},
        },
    ),
    "missing": _key(
        "Values that mean missing, in every column.",
        type=["array", *_SCALARS],
        items={"type": _SCALARS},
    ),
    "numeric": _key(
        "Columns with value labels to read as their numeric codes.",
        type=["array", "string"],
        items=_NAME,
    ),
    "prepare": _key(
        "Steps that are taken before the filter and the split.", type=["array", "object"]
    ),
    "filter": _key("A condition that the rows to keep meet, such as age >= 18.", type="string"),
    "about": _key(
        "Facts about the study, as {name: value}.",
        type="object",
        additionalProperties={"type": [*_SCALARS, "null"]},
    ),
    "encoding": _key("The text encoding, such as utf-8, cp1252 or mac_roman.", type="string"),
    "separator": _key(
        f"What stands between cells: {', '.join(SEPARATORS)} or one character.", type="string"
    ),
    "decimal": _key("The decimal mark: point or comma.", type="string"),
    "columns": _key(
        "The names of the columns, for a file that has no header.", type="array", items=_NAME
    ),
    "header_row": _key("The row with the column names, counted from 1.", type="integer", minimum=1),
    "skip_rows": _key(
        "Rows below the header that hold no data, numbered as in the file.",
        type=["array", "integer"],
        items={"type": "integer", "minimum": 1},
    ),
    "keep_rows": _key(
        "Rows that are observations, though they look like totals, means or copies.",
        type=["array", "integer"],
        items={"type": "integer", "minimum": 1},
    ),
}


@dataclass(frozen=True)
class StudySpec:
    """The keys of `STUDY_KEYS`. Values to match are held as text, so JSON does not change them."""

    path: str  # with `stack`, its files or patterns as one text
    stack: tuple[str, ...] = ()
    name: str | None = None
    sheet: str | None = None
    split_by: str | tuple[str, ...] | None = None
    rename: dict[str, str] = field(default_factory=dict)
    recode: dict[str, dict[str, str | None]] = field(default_factory=dict)
    missing: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()
    prepare: tuple[Step, ...] = ()
    filter: str | None = None
    about: dict[str, Any] = field(default_factory=dict)
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    columns: tuple[str, ...] = ()
    header_row: int | None = None
    skip_rows: tuple[int, ...] = ()
    keep_rows: tuple[int, ...] = ()

    @property
    def is_pack(self) -> bool:
        return self.path.lower().endswith(PACK_SUFFIX)

    @property
    def names_its_studies(self) -> bool:
        """Whether what its studies are called is known only once it is read."""
        return bool(self.split_by) or self.is_pack

    @property
    def split_columns(self) -> tuple[str, ...]:
        return (self.split_by,) if isinstance(self.split_by, str) else self.split_by or ()

    @property
    def study_name(self) -> str:
        """A stack is named after its folder, unless it has a name."""
        folders = PurePath(self.stack[0]).parts[:-1] if self.stack else ()
        plain = [part for part in folders if not _PATTERN_MARKS & set(part) and part != ".."]
        return self.name or (
            plain[-1] if plain else "stack" if self.stack else default_name(self.path)
        )

    def files(self, root: Path) -> list[str]:
        """Its own files, without those that its steps join."""
        found = (matching_files(pattern, root) or [pattern] for pattern in self.stack)
        return list(dict.fromkeys(file for files in found for file in files)) or [self.path]


def read_spec(mapping: Mapping[str, Any]) -> StudySpec:
    """Check the long form of a study. A key set to null counts as left out."""
    stacked = mapping.get("stack") or ()
    stacked = ", ".join(map(str, stacked)) if isinstance(stacked, list | tuple) else str(stacked)
    path = mapping.get("path") or stacked
    where = f"Study '{path}'" if path else "A study"
    for key in mapping:
        if key not in STUDY_KEYS:
            raise ConfigError(f"{where} has the unknown key '{key}'. {suggest(key, STUDY_KEYS)}")
    if not path:
        raise ConfigError("A study has no path. Name its file, as in path: studies/trial.csv.")
    if stacked and stacked != path:
        raise ConfigError(f"{where} has both 'path' and 'stack'. List all its files under 'stack'.")
    settings: dict[str, Any] = {"path": _path(path)}
    for key, value in mapping.items():
        if value is not None:
            try:
                settings[key] = _READERS.get(key, _text)(value)
            except (ConfigError, FormulaError) as error:
                raise ConfigError(f"{where}, {key}: {error}") from None
    spec = StudySpec(**settings)
    if spec.is_pack and (
        others := [k for k, v in settings.items() if v and k not in ("path", "name", "about")]
    ):
        raise ConfigError(
            f"{where} is a pack, which holds no rows, so it takes no {quoted(others)}."
        )
    return spec


def read_prepare(given: Any) -> tuple[Step, ...]:
    return read_steps(given, joined_spec)


def joined_spec(settings: Mapping[str, Any]) -> StudySpec:
    """The file of a `join`, which takes a study's keys for reading."""
    keys = [key for key in STUDY_KEYS if key not in ("name", "split_by", "about")]
    given = {key: value for key, value in settings.items() if key != "by"}
    for key in given.keys() - keys:
        raise ConfigError(f"there is no key '{key}'. {suggest(key, ['by', *keys])}")
    if not given.keys() & {"path", "stack"}:
        raise ConfigError(f"it needs 'path', as in {STEPS['join'][1]}.")
    return read_spec(given)


def joined_files(steps: Iterable[Step], root: Path) -> list[str]:
    specs = [joined_spec(step["join"]) for step in steps if "join" in step]
    return [
        file for spec in specs for file in (*spec.files(root), *joined_files(spec.prepare, root))
    ]


def matching_files(pattern: str, root: Path) -> list[str]:
    """Empty for a file's own name."""
    if not _PATTERN_MARKS & set(pattern) or "\0" in pattern or (root / pattern).exists():
        return []
    found = glob.glob(pattern, root_dir=root, recursive=True)  # noqa: PTH207 (it may be absolute)
    return sort_levels(file for file in found if is_study_file(root / file))


def default_name(path: str | PurePath) -> str:
    """The file's name without its ending: `wave.2.csv.gz` gives `wave.2`."""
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
    return lambda value: tuple(map(read, value if isinstance(value, list | tuple) else [value]))


def _pairs(read: Callable[[Any], Any], example: str) -> Callable[[Any], dict[str, Any]]:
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


_RECODE_EXAMPLE = "{gender: {1: male, 2: female}}"
_READERS: dict[str, Callable[[Any], Any]] = {
    "path": _path,
    "stack": _each(_path),
    "split_by": lambda value: (
        _each(_text)(value) if isinstance(value, list | tuple) else _text(value)
    ),
    "prepare": read_prepare,
    "rename": _pairs(_text, "{Sex: gender}"),
    "recode": _pairs(_pairs(_new_value, _RECODE_EXAMPLE), _RECODE_EXAMPLE),
    "missing": _each(_value),
    "numeric": _each(_text),
    "filter": _filter,
    "about": _pairs(_fact, "{country: NL, year: 2019}"),
    "encoding": _encoding,
    "separator": _separator,
    "decimal": _decimal,
    "columns": _each(_text),
    "header_row": _row,
    "skip_rows": _each(_row),
    "keep_rows": _each(_row),
}
