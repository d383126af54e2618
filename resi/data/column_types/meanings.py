"""What a column's values probably mean, judged from how people usually write them.

A value may be a number with either decimal mark, a code for missing, the absence of something,
another level under a second name, or an amount with a unit.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from resi.messages.private_text import quoted_cell
from resi.tables.arrays import Array
from resi.tables.levels import level_key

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


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# The numbers and the words that usually stand for a missing value
MISSING_CODES = np.array(
    [
        sign * float(nines + last)
        for nines in ("", "9", "99", "999", "9999", "99999")
        for last in "987"
        for sign in (1, -1)
    ]
    + [sign * float(digit * count) for digit in "876" for count in (2, 3, 4) for sign in (1, -1)]
    + [-1.0, 99.9, 999.9, 99.99, 999.99, -99.9, -999.9, -9.99, -99.99]
)
_CODE_SET = frozenset(MISSING_CODES.tolist())
NO_ANSWER = re.compile(
    r"\b(missing|refus\w*|don.?t know|do not know|dk|not applicable|inapplicable|no answer"
    r"|not answered|not ascertained|unknown|skipped|prefer not|keine angabe|weiß nicht)\b",
    re.IGNORECASE,
)
_LONGEST_RUN_OF_CODES = 3
_PLACEHOLDER = re.compile(
    r"[-–—−_./]+|[?？]+|\*|[(<\[]?(missing( data| values?)?|blank|empty|no data|not available"
    r"|not recorded|fehlend|fehlt|k\. ?a\."
    r"|(?-i:n\. ?[ad]\.)|manquante?|ontbreekt|perdido|mancante)[)>\]]?",
    re.IGNORECASE,
)
_ALSO_A_CONDITION = ("blank", "empty")  # of an assay or an experiment, unless in brackets
_SIGN = re.compile(r"\++|±|\+/-")

_YES = _words("yes y true checked ja oui si sí sì sim tak ano igen kyllä evet да ναι 是 有 はい 예")
_NO = _words(
    "no n false unchecked nein nee nej nei non não nie ne nem ei hayır нет όχι "
    "否 无 無 いいえ 아니오"
)
_TRUE = _YES | _words("wahr vrai waar verdadero vero verdadeiro sant prawda истина selected ticked")
_FALSE = _NO | _words(
    "falsch faux onwaar falso falskt fałsz ложь unselected unticked",
)
# These words settle the event of an outcome. In a predictor they keep their alphabetical order.
_ABSENT = _FALSE | _words(
    "absent absence negative neg negativ négatif negativo none never off fail failed failure "
    "incorrect wrong error miss control controls healthy well alive censored abwesend ausente"
)
_PRESENT = _TRUE | _words(
    "present presence positive pos positiv positif positivo any some ever on pass passed success "
    "correct right hit case cases diseased disease ill sick affected dead died death deceased "
    "event relapse vorhanden anwesend presente présent"
)
# Beside one of these words, the other level is the event, whatever it is called.
_NO_EVENT = re.compile(
    r"absent|negative|neg|none|controls?|healthy|normal|alive|censored|no[ _-].+"
)
_NEGATION = re.compile(
    r"(?:(?:did not|not|no|never|without|nicht|keine?|ohne)[ _-]|non[ _-]?|un)(.+)"
)

_SAME_MEANING = (
    _YES - {"checked"},
    _NO - {"unchecked", "ne"},  # beside N, NE is a direction
    _words(
        "f fem female females woman women w girl weiblich frau femme féminin femenino mujer vrouw"
    ),
    _words("m male males man men boy männlich mann homme masculin masculino hombre"),
    _words("control ctrl ctl cntrl ctr kontrolle"),
    _words("treatment treated treat trt tx"),
    _words("placebo pbo plac"),
    _words("positive pos"),
    _words("negative neg"),
)
_MOST_LEVELS_WITH_INITIALS = 12
_MOST_PAIRS_NAMED = 5
_LONGEST_CODE = 8  # as in the genotype AaBbCcDd
_COMMON_SPELLING = 0.1  # as a share of the rows that have any spelling of a level
_GAP = re.compile(r"(?<=[^\W\d])[ _.'’-]+(?=\w)|(?<=\d)[ _]+(?=[^\W\d])|(?<=[^\W\d])\.$")

DATE_OR_TIME = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/. ])(\d\d?|[^\W\d]{3,9})\3\d\d(\d\d)?)([ T]\d\d?:.*)?"
    r"|\d\d?:\d\d:\d\d.*"
)
_MONTH = (
    r"(jan|ene|gen|f[eé][bv]|m[aä]r|mrt|a[pbv]r|ma[iyg]|mei|ju[nli]|giu|lug|aug|ao[uû]|ago|se[pt]"
    r"|o[ckut]t|nov|d[eéi][czs])[^\W\d]{0,6}\.?"
)
# These forms of a date or time may also name a few waves or appointments.
_MOMENT = re.compile(
    r"\d{1,3}[:h][0-5]\d([.,]\d+)? ?([ap]\.?m\.?|h|uhr)?|\d\d?([:.]\d\d){0,2} ?[ap]\.?m\.?"
    rf"|([^\W\d]+,? )?({_MONTH}[-/ ]\d\d?(st|nd|rd|th)?(,? \d{{4}})?|{_MONTH}[-/ ]\d{{4}}"
    rf"|\d{{4}}[-/ ]{_MONTH}|\d\d?(\.|st|nd|rd|th)?[-/ ]?{_MONTH}(,? ?\d{{4}})?)(,? \d\d?:.*)?"
    r"|\d{4}年\d\d?月(\d\d?日)?|\d+ days?,? \d\d?:\d\d:\d\d.*",
    re.IGNORECASE,
)
_MEASUREMENT = re.compile(r"[-+<>~(]? ?\d[\d.,:/+]* ?\D{0,12}|\d+ ?\D{1,6} ?\d[\d.]* ?\D{1,6}")
_UNIT = re.compile(
    r"([kmcµμnd]?[gml]|mcg|[mµμ]?mol|iu|u)(/\w+)?|lbs?|oz|in|ft|m?s|secs?|seconds?|mins?|minutes?"
    r"|h|hrs?|hours?|days?|weeks?|months?|y|yrs?|years?( old)?|°[cf]?|mmhg|bpm|k?hz|kcal|db",
    re.IGNORECASE,
)
_FEET_AND_INCHES = re.compile(r"\d ?(['’′]|ft) ?\d\d? ?(\"|”|″|''|in)?")
_NO_UNIT = re.compile(r"st|nd|rd|th|-?back")
_MOST_CATEGORIES = 12
_FEWEST_AMONG_WORDS = 6
Kind = Literal["time", "one unit", "several units"]


def likely_missing_codes(values: Array) -> list[float]:
    """Return the usual codes for missing (-99, 999) that lie well apart from a column's values."""
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if low not in _CODE_SET and high not in _CODE_SET:
        return []
    distinct = np.sort(pd.unique(values[~np.isnan(values)]))
    is_code = np.isin(distinct, MISSING_CODES)
    rest = distinct[~is_code]
    if len(rest) < 2:
        # With so little to compare with, only the codes that are seldom real values count.
        codes = distinct[is_code].tolist()
        return [c for c in codes if (c <= -7 and (rest >= 0).all()) or "999" in str(c)]
    # A 7 at the end of a scale is an ordinary value, and so then is the 8 after it.
    low, high = float(rest[0]), float(rest[-1])
    for _ in range(_LONGEST_RUN_OF_CODES):
        high += high + 1 in distinct
        low -= low - 1 in distinct
    is_scale = high - low < 9 and np.isin(np.arange(low, high + 1), distinct).all()
    outlying = []
    for code in distinct[is_code].tolist():
        gap = max(low - code, code - high)
        if code < 0 <= low:
            stands_out = gap > 1 and (code != -1 or len(rest) > 2)
        elif abs(code) < 10:
            is_pile = code == -9 and gap > (high - low) / 2 and (values == code).sum() > 1
            stands_out = is_pile or (abs(code) == 9 and is_scale and gap >= max(high - low, 3))
        else:
            stands_out = gap > (high - low) / 2 if "99" in str(code) else gap > 2 * (high - low)
        if stands_out and not _ends_long_tail(code, values):
            outlying.append(code)
    return outlying


def _ends_long_tail(code: float, values: Array) -> bool:
    """Whether a value that occurs once, such as 99, may just be the largest of skewed counts.

    The other values must be counts from 0 or 1 whose tail thins out far above their quartiles, and
    reaches at least a tenth of the way.
    """
    others = values[(values != code) & ~np.isnan(values)]
    if (values == code).sum() > 1 or others.min() not in (0, 1) or (others % 1).any():
        return False
    lower, upper, top = np.quantile(others, [0.25, 0.75, 1])
    is_thin = (others == top).sum() <= 2 and top - upper >= 2.5 * max(upper - lower, 1)
    return bool(is_thin and top < code <= 10 * top)


def is_placeholder(text: str, others: Collection[str]) -> bool:
    """Whether a level such as - or ? only fills an empty cell, given the column's other levels.

    Beside +, a - is the result of a test.
    """
    if not _PLACEHOLDER.fullmatch(text) or text.lower() in _ALSO_A_CONDITION:
        return False
    if text == "*":
        return "**" not in others
    return text[0] not in "-–—−" or not any(map(_SIGN.fullmatch, others))


def absent_and_present(levels: Sequence[str], is_outcome: bool = True) -> tuple[str, str] | None:
    """Return two levels such as Checked and Unchecked with the one that means "no" first.

    The result is None for any other levels. More pairs count in an outcome, such as control and
    case.
    """
    if len(levels) != 2:
        return None
    absent, present = (_ABSENT, _PRESENT) if is_outcome else (_FALSE, _TRUE)
    for first, second in (levels, levels[::-1]):
        no, yes = level_key(first), level_key(second)
        negation = _NEGATION.fullmatch(no) if is_outcome or yes in _TRUE else None
        if (no in absent and yes in present) or (negation and negation[1] == yes):
            return first, second
        if no[-1:] in ("-", "−", "–") and yes == no[:-1] + "+" and (is_outcome or yes == "+"):
            return first, second
    plain = [level for level in levels if is_outcome and _NO_EVENT.fullmatch(level_key(level))]
    others = [level for level in levels if level not in plain and level_key(level) not in _ABSENT]
    return (plain[0], others[0]) if plain and others else None


def natural_order(levels: Sequence[str], is_outcome: bool) -> list[str]:
    """Reorder sorted levels so that "no" precedes "yes", and "don't know" is not the reference."""
    answers = [level for level in levels if not NO_ANSWER.fullmatch(level)]
    answers = list(absent_and_present(answers, is_outcome) or answers)
    if len(answers) < 2 or (answers[0] == levels[0] and len(answers) < len(levels)):
        return list(levels)
    return list(dict.fromkeys([*answers, *levels]))


def synonyms(counts: dict[str, int]) -> dict[str, str]:
    """Map each level that is probably another level under a second name to that other level.

    `counts` holds the number of rows of each level.
    """
    groups: dict[object, list[str]] = defaultdict(list)
    initials = _initials(counts)
    for level in counts:
        key = level_key(initials.get(level, level))
        plain = unicodedata.normalize("NFKD", _GAP.sub("", key))
        plain = re.sub("[\u0300-\u036f]", "", plain) if len(plain) > 4 else _GAP.sub("", key)
        # A letter may stand for anything where the other levels are letters too.
        is_clear = len(counts) <= _MOST_LEVELS_WITH_INITIALS and (
            len(level) > 1 or _all_letters_have_words(counts)
        )
        known = (same for same in _SAME_MEANING if is_clear and (key in same or plain in same))
        groups[next(known, plain)].append(level)
    replacements: dict[str, str] = {}
    for group in groups.values():
        kept = max(group, key=lambda level: (len(level) > 3, counts[level], len(level)))
        replacements |= {level: kept for level in group if level != kept}
    return replacements


def may_differ(uses: Mapping[str, int]) -> bool:
    """Whether spellings that differ only in case may be different levels, given their counts.

    A slip of the keyboard is rare, Male can only be male, and a long text is words, not a code.
    """
    key = level_key(next(iter(uses)))
    if len(key) > _LONGEST_CODE or any(key in words for words in (_TRUE, _FALSE, *_SAME_MEANING)):
        return False
    second = sorted(uses.values())[-2]
    return second >= max(2, _COMMON_SPELLING * sum(uses.values()))


def synonyms_message(same: dict[str, str]) -> str:
    pairs = ", ".join(f"'{old}' and '{new}'" for old, new in list(same.items())[:_MOST_PAIRS_NAMED])
    return f"Some levels seem to mean the same, but were analysed as different groups: {pairs}."


def _initials(levels: Collection[str]) -> dict[str, str]:
    """Map each one-letter level to the word that it abbreviates, if each has exactly one."""
    if len(levels) > _MOST_LEVELS_WITH_INITIALS:
        return {}
    words = [
        level for level in levels if len(level) > 2 and level.isalpha() and not level.isupper()
    ]
    starting = {
        letter: [word for word in words if word[0].casefold() == letter.casefold()]
        for letter in levels
        if len(letter) == 1
    }
    if any(len(candidates) != 1 for candidates in starting.values()):
        return {}
    return {letter: word for letter, (word,) in starting.items()}


def _all_letters_have_words(levels: Collection[str]) -> bool:
    letters = [level.casefold() for level in levels if len(level) == 1 and level.isalpha()]
    return all(any(letter in same for same in _SAME_MEANING) for letter in letters)


class Amounts(NamedTuple):
    """The levels of a column that are really amounts: numbers with a unit, dates or times."""

    texts: list[str]
    kind: Kind
    are_many: bool  # too many to be meant as categories

    @property
    def message(self) -> str:
        what = "dates or times" if self.kind == "time" else "numbers with a unit"
        return (
            f"It holds {what}, such as {quoted_cell(self.texts[0])}. They were analysed as "
            f"{len(self.texts):,} separate groups, not as amounts."
        )


def amounts_among(levels: Collection[str]) -> Amounts | None:
    """Return the levels that are amounts, if the column holds amounts rather than categories."""
    answers = [level for level in levels if not NO_ANSWER.fullmatch(level)]
    with_digits = [level for level in answers if any(map(str.isdigit, level))]
    if len(with_digits) < 2:
        return None

    def is_most(texts: list[str]) -> bool:
        # "placebo", "10 mg" and "20 mg" are the arms of a trial.
        is_enough = len(texts) >= _FEWEST_AMONG_WORDS and len(texts) > len(answers) / 2
        return is_enough or len(texts) == len(answers)

    if is_most(times := [t for t in with_digits if _MOMENT.fullmatch(t) or DATE_OR_TIME.match(t)]):
        return Amounts(times, "time", len(times) > _MOST_CATEGORIES)
    units = {text: parts[1] for text in with_digits if (parts := split_unit(text))}
    plain = [text for text in with_digits if read_number(text)]
    distinct = set(units.values())
    kind: Kind = "several units" if len(distinct) > 1 else "one unit"
    measured = [text for text in with_digits if _MEASUREMENT.fullmatch(text)]
    if len(measured) > max(_MOST_CATEGORIES, len(answers) / 2):
        is_regular = len(units) + len(plain) >= len(measured)
        is_regular &= len(units) != 1 or bool(_UNIT.fullmatch(min(distinct)))  # 136A is a name
        return Amounts(measured, kind if is_regular else "several units", True)
    if is_most(heights := [text for text in with_digits if _FEET_AND_INCHES.fullmatch(text)]):
        return Amounts(heights, "several units", False)
    # A word that follows three different numbers is a unit in some language.
    is_shared = len(distinct) == 1 and len(units) > 2 and not _NO_UNIT.fullmatch(min(distinct))
    if units and (is_shared or all(map(_UNIT.fullmatch, distinct))) and is_most([*units, *plain]):
        return Amounts(list(units), kind, False)
    return None


def are_packed_dates(values: Array) -> bool:
    """Whether all numbers are dates such as 20240125, whose differences do not count days."""
    if not 1900_01_01 <= np.fmin.reduce(values) < np.fmax.reduce(values) <= 2100_12_31:
        return False
    dates = values[~np.isnan(values)]
    months, days = dates // 100 % 100, dates % 100
    return bool((np.isin(months, range(1, 13)) & np.isin(days, range(1, 32))).all())


# Recognises columns that name people or rows, and so make no sense as predictors.

_IDENTIFIER_NAME = re.compile(
    r"(?i:(.*[ _.])?id|id[ _.].*|(subj(ect)?|participant|patient|respondent|case|record|person|pp?)"
    r"[ _.]?(id|no|nr|num|number|code)|subj(ect)?|participant|respondent|rownames|seqn|vpn?)"
    r"|.*[a-z](ID|Id)"
)
_COUNTER_NAME = re.compile(r"time|day|week|month|year|trial|wave|order|^[tx]$", re.IGNORECASE)
_FEWEST_IDENTIFIERS = 10


def is_identifier_name(name: str) -> bool:
    return _IDENTIFIER_NAME.fullmatch(name) is not None


def numbers_look_like_identifier(name: str, values: Array) -> bool:
    """Whether a column holds whole numbers under a name like `id`, or just numbers the rows."""
    if len(values) < _FEWEST_IDENTIFIERS:
        return False
    if is_identifier_name(name):
        distinct = np.unique(values[~np.isnan(values)])
        return len(distinct) >= _FEWEST_IDENTIFIERS and bool((distinct % 1 == 0).all())
    counts_rows = values[0] in (0, 1) and values[-1] - values[0] == len(values) - 1
    return counts_rows and bool((np.diff(values) == 1).all()) and not _COUNTER_NAME.search(name)


def levels_look_like_identifier(levels: int, rows: int) -> bool:
    """Whether a factor has a different level in nearly every row."""
    return levels >= _FEWEST_IDENTIFIERS and levels > 0.9 * rows
