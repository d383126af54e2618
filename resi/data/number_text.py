"""Reads numbers as people write them: either decimal mark, grouped thousands, a Unicode minus."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

OTHER_MARK = {".": ",", ",": "."}
MARK_NAMES = {".": "point", ",": "comma"}

# These marks mean missing in any column, even one of text.
CERTAIN_MISSING_MARKS = frozenset({"", ".", "NaN", "nan", "<NA>", "NaT", "\\N", "#N/A"})
# Spreadsheets translate their errors, but keep the form: #VALUE!, #¡VALOR!, #ИМЯ?, #N/D.
# Only the word for #N/A may lack a sign, and so look like a colour or a tag.
_SPREADSHEET_ERROR = re.compile(
    r"#[¡¿]?[^\W\d][\w/ .-]*[!?]|#[^\W\d]{1,5}/\w{1,2}|#{3,}|(Err|Fehler|Erreur) ?:\d{3}"
    r"|#(NV|NA|YOK|BRAK|HIÁNYZIK|NENÍ_K_DISPOZICI|NEDOSTUPNÝ|GETTING_DATA|Error|Fehler|Deleted)"
)
# What stands in a cell whose formula has no result
UNCALCULATED = "=…"
_FORMULA = re.compile(r"=(…|[-(]*\$?[A-Z][A-Z.$]*(\d|\().*)")
# These words mean missing among numbers, but may be levels among words.
_MISSING_WORD = re.compile(r"n/?a|n\.a\.?|nan|null|#n/a|\.[a-z_]|\?+|\[\]", re.IGNORECASE)
_INFINITY = re.compile(r"[-+−]?(inf|infinity|∞)", re.IGNORECASE)
_DASHES = str.maketrans(dict.fromkeys("−–‐‑‒", "-") | {"’": "'"})
_CURRENCY = "[$€£¥₹]"
_WITH_UNIT = re.compile(rf"([-+]?)({_CURRENCY}) ?(.+)|(.+?) ?(%|{_CURRENCY})")
_WITH_WORD = re.compile(r"([-+−]?[\d.,][\d.,' ]*?) ?((?:[^\W\d_]|°)(?:[^\d()]{0,14}|\D{1,6}\d))")
_PLAIN = re.compile(r"-?\d{1,20}(\.\d{1,20})?", re.ASCII)
# PsychoPy writes a response time as a list of one number. [1] may well be the name of a level.
_BRACKETED = re.compile(r"\[(-?\d+\.\d+(?:e-?\d+)?)\]")
_LONGEST_NUMBER = 400


def _pattern(decimal: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark, whose thousands may be grouped."""
    groups = rf"[1-9]\d{{0,2}}(?P<gap>[{OTHER_MARK[decimal]} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    if decimal == ".":
        groups += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    body = rf"(?:{groups}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+]?(?:{body})(?:[eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {mark: _pattern(mark) for mark in OTHER_MARK}
_TO_PLAIN = {
    mark: str.maketrans({mark: ".", other: None, " ": None, "'": None})
    for mark, other in OTHER_MARK.items()
}


class WrittenNumber(NamedTuple):
    """The value of a written number under each decimal mark that fits it, and its unit."""

    by_mark: dict[str, float]
    unit: str  # "%", a currency sign or ""

    @property
    def is_ambiguous(self) -> bool:
        return len(set(self.by_mark.values())) > 1


def read_number(text: str) -> WrittenNumber | None:
    """Read a text as a number under each decimal mark, or return None if it is no number.

    `1,5` fits only a decimal comma, `1.5` only a point, and `1,500` both.
    """
    if len(text) > _LONGEST_NUMBER or text[:1].isalpha():
        return None
    if not text.isascii() and not any(unicodedata.category(c) == "No" for c in text):
        # Text with ² or ½ is left alone, since normalising would make plain digits of those signs.
        text = unicodedata.normalize("NFKC", text).translate(_DASHES)
    text, unit = text.removeprefix("'"), ""
    if text[:1] == "[" and (match := _BRACKETED.fullmatch(text)):
        text = match[1]
    if match := _WITH_UNIT.fullmatch(text):
        text, unit = (match[1] + match[3], match[2]) if match[2] else (match[4], match[5])
    by_mark = {
        mark: float(text.translate(_TO_PLAIN[mark]))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }
    return WrittenNumber(by_mark, unit) if by_mark else None


def split_unit(text: str) -> tuple[WrittenNumber, str] | None:
    """Split a text such as `62,5 Kg` into its number and its unit, `kg`, or else return None."""
    match = _WITH_WORD.fullmatch(text) if len(text) <= _LONGEST_NUMBER else None
    if match is None or (number := read_number(match[1])) is None:
        return None
    return number, re.sub(r"(?<=\w\w)s\b|\.$", "", match[2].casefold())


def marks_proven(readings: Iterable[WrittenNumber | None]) -> list[str]:
    """Return the decimal mark of each written number that fits only one mark."""
    return [next(iter(r.by_mark)) for r in readings if r is not None and len(r.by_mark) == 1]


def is_certainly_missing(text: str) -> bool:
    return text in CERTAIN_MISSING_MARKS or _SPREADSHEET_ERROR.fullmatch(text) is not None


def is_formula(text: str) -> bool:
    return _FORMULA.fullmatch(text) is not None


def is_missing_word(text: str) -> bool:
    return _MISSING_WORD.fullmatch(text) is not None


def is_infinity(text: str) -> bool:
    return _INFINITY.fullmatch(text) is not None


def is_word(text: str) -> bool:
    """Whether a cell's text is neither a number nor a mark for a missing value."""
    if _PLAIN.fullmatch(text):
        return False
    return not (is_certainly_missing(text) or is_missing_word(text) or read_number(text))
