"""Amounts that are written as text: numbers with their unit, dates and times of day."""

import re
from collections.abc import Collection
from typing import Literal, NamedTuple

import numpy as np

from resi.data.column_types.meanings import NO_ANSWER
from resi.data.number_text import read_number, split_unit
from resi.tables.arrays import Array

DATE_OR_TIME = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/. ])(\d\d?|[^\W\d]{3,9})\3\d\d(\d\d)?)([ T]\d\d?:.*)?"
    r"|\d\d?:\d\d:\d\d.*"
)
_MONTH = (
    r"(jan|ene|gen|f[eé][bv]|m[aä]r|mrt|a[pbv]r|ma[iyg]|mei|ju[nli]|giu|lug|aug|ao[uû]|ago|se[pt]"
    r"|o[ckut]t|nov|d[eéi][czs])[^\W\d]{0,6}\.?"
)
# Forms that may also name a few waves or appointments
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


class Amounts(NamedTuple):
    texts: list[str]
    kind: Kind
    are_many: bool  # too many to be meant as categories

    @property
    def message(self) -> str:
        what = "dates or times" if self.kind == "time" else "numbers with a unit"
        return (
            f"It holds {what}, such as '{self.texts[0]}'. They were analysed as "
            f"{len(self.texts):,} separate groups, not as amounts."
        )


def amounts_among(levels: Collection[str]) -> Amounts | None:
    """The levels that are amounts, if the column is one of amounts rather than of categories."""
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
    """Whether all numbers are dates such as 20240125, whose differences are no numbers of days."""
    if not 1900_01_01 <= np.fmin.reduce(values) < np.fmax.reduce(values) <= 2100_12_31:
        return False
    dates = values[~np.isnan(values)]
    months, days = dates // 100 % 100, dates % 100
    return bool((np.isin(months, range(1, 13)) & np.isin(days, range(1, 32))).all())
