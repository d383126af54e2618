"""The functions on text. Each works on a column's distinct texts, and not on its rows.

Patterns go to pyarrow, whose regular expressions (RE2) take linear time. So no pattern can hang a
run, and none can look ahead, look behind or refer back.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from resi.expression.values import Logical, as_factor, as_text, by_level, sorted_factor
from resi.messages.errors import DataError, FormulaError
from resi.messages.private_text import quoted_cell
from resi.tables.arrays import Array, Indices
from resi.tables.table import Factor

_LONGEST_TEXT = 1_000_000
# RE2 knows only ASCII letters by these names, where R knows all.
_LETTER_CLASSES = {
    r"\w": r"\pL\pN_",
    "[:alpha:]": r"\pL",
    "[:alnum:]": r"\pL\pN",
    "[:upper:]": r"\p{Lu}",
    "[:lower:]": r"\p{Ll}",
}
_PATTERN_PART = re.compile(r"\\.|\[:\w+:\]|\[\^?\]?|\]")
_NUMBER_IN_TEXT = re.compile(r"-?(?:\d[\d,]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_CONVERSION = re.compile(r"%(?:%|[-+ 0]*\d{0,2}(?:\.\d\d?)?([disfeg]))")


@dataclass(frozen=True)
class Pattern:
    """A regular expression, or with `is_fixed` a text to look for as it stands."""

    text: str
    is_fixed: bool = False
    ignores_case: bool = False

    @cached_property
    def for_re2(self) -> str:
        if not self.text:
            raise FormulaError("The pattern is empty. Give the text to look for.")
        body = re.sub(r"([!-/:-@\[-^`{-~])", r"\\\1", self.text) if self.is_fixed else self._body()
        try:
            pc.match_substring_regex(pa.array([""]), body)
        except pa.ArrowInvalid:
            raise FormulaError(
                f"The pattern '{self.text}' cannot be read. Put two backslashes before a sign such "
                "as ( or + that means itself. Looking ahead or behind, as with (?=, is not "
                "possible: put the part that you want in brackets, and use sub()."
            ) from None
        return f"(?i:{body})" if self.ignores_case else f"(?:{body})"

    def _body(self) -> str:
        is_in_brackets = False

        def translated(match: re.Match[str]) -> str:
            nonlocal is_in_brackets
            part = match[0]
            if part in (r"\<", r"\>"):
                return r"\b"
            if part == r"\W" and not is_in_brackets:
                return r"[^\pL\pN_]"
            if part == r"\w" or part.startswith("[:"):
                letters = _LETTER_CLASSES.get(part, part)
                return letters if is_in_brackets else f"[{letters}]"
            if part[0] != "\\":
                is_in_brackets = part[0] == "[" and not (is_in_brackets and part[-1] == "]")
            return part

        return _PATTERN_PART.sub(translated, self.text)

    def found_in(self, texts: Sequence[str], form: str = "{}") -> list[bool]:
        """Tell for each text whether it holds the pattern. A `form` of "^{}" asks for its start."""
        found = pc.match_substring_regex(pa.array(texts, pa.string()), form.format(self.for_re2))
        return list(found.to_pylist())

    def replaced_in(self, texts: Sequence[str], replacement: str, form: str = "{}") -> list[str]:
        """Replace every match in each text. In `replacement`, \\1 is the first bracketed part."""
        if max(map(len, texts), default=0) * len(replacement) > _LONGEST_TEXT:
            raise DataError("The text could become too long. Use a shorter replacement.")
        pattern = form.format(self.for_re2)
        try:
            new = pc.replace_substring_regex(pa.array(texts, pa.string()), pattern, replacement)
        except pa.ArrowInvalid:
            raise FormulaError(
                "The replacement names a part in brackets that the pattern does not have."
            ) from None
        return list(new.to_pylist())


def _with_options(pattern: Pattern, ignore_case: bool, fixed: bool, perl: bool | None) -> Pattern:
    if perl is False:
        raise FormulaError("Patterns are always read in Perl's way. Remove perl = FALSE.")
    return Pattern(pattern.text, pattern.is_fixed or fixed, pattern.ignores_case or ignore_case)


def _with_texts(x: Factor, texts: Sequence[str | None]) -> Factor:
    """Give each level of a factor a new text. None makes it missing."""
    return sorted_factor(x.name, x.codes, texts)


def text_by(change: Callable[[str], str]) -> Callable[..., Factor]:
    """Make a function such as tolower() from what it does to one text."""
    return lambda x: _with_texts(x, list(map(change, x.levels)))


def title_case(text: str) -> str:
    return re.sub(r"\w[\w'’]*", lambda word: word[0].capitalize(), text)


def nchar(x: Factor) -> Array:
    return by_level(x, list(map(len, x.levels)))


def nzchar(x: Factor) -> Logical:
    """Tell which texts are not empty. As in R, a missing text is not."""
    return Logical(np.nan_to_num(by_level(x, list(map(bool, x.levels))), nan=1), x.codes < 0)


def _trimmed(x: Factor, side: str) -> Factor:
    trims = {"both": str.strip, "left": str.lstrip, "right": str.rstrip}
    if side not in trims:
        raise FormulaError('The side is "both", "left" or "right".')
    return text_by(trims[side])(x)


def trimws(x: Factor, which: Any = "both") -> Factor:
    return _trimmed(x, which)


def str_trim(string: Factor, side: Any = "both") -> Factor:
    return _trimmed(string, side)


def str_pad(string: Factor, width: Any, side: Any = "left", pad: Any = " ") -> Factor:
    if side not in ("left", "right") or len(pad) != 1 or width > 1000:
        raise FormulaError('It pads with one character, "left" or "right", to a width up to 1000.')
    fill = str.rjust if side == "left" else str.ljust
    return text_by(lambda text: fill(text, width, pad))(string)


def combinations(factors: Sequence[Factor]) -> tuple[Indices, list[list[str] | None]]:
    """Return each row's position among the combinations of levels that occur, and those.

    The first factor varies fastest. A combination with a missing value is None.
    """
    if not factors:
        raise FormulaError("It needs one or more columns.")
    rows = np.column_stack(np.broadcast_arrays(*(part.codes for part in reversed(factors))))
    distinct, codes = np.unique(rows, axis=0, return_inverse=True)
    return codes.ravel(), [
        None if -1 in row else [f.levels[code] for f, code in zip(factors, row, strict=True)]
        for row in distinct[:, ::-1].tolist()
    ]


def _combined(factors: Sequence[Factor], combine: Callable[..., str]) -> Factor:
    """Make a text from the texts of several columns in each row. It is missing if any is."""
    codes, distinct = combinations(factors)
    return sorted_factor("", codes, [parts and combine(*parts) for parts in distinct])


def paster(default: str) -> Callable[..., Factor]:
    """Make the function paste(), or str_c() with an empty default separator."""

    def paste(*values: Factor, sep: Any = default) -> Factor:
        return _combined(values, lambda *parts: sep.join(parts))

    return paste


def _cut_out(x: Any, first: Any, last: Any, counts_back: bool) -> Factor:
    def part(text: str, *ends: str) -> str:
        start, stop = (int(float(end)) for end in ends)
        if counts_back:
            start, stop = (end + len(text) + 1 if end < 0 else end for end in (start, stop))
        return text[max(start, 1) - 1 : max(stop, 0)]

    return _combined([x, as_text(first), as_text(last)], part)


def substr(x: Factor, start: Any, stop: Any) -> Factor:
    return _cut_out(x, start, stop, counts_back=False)


def substring(text: Factor, first: Any, last: Any = 1e6) -> Factor:
    return _cut_out(text, first, last, counts_back=False)


def str_sub(string: Factor, start: Any = 1.0, end: Any = -1.0) -> Factor:
    return _cut_out(string, start, end, counts_back=True)


def sprintf(fmt: Any, *values: Any) -> Factor:
    """Write values into a format with %s, %d, %f, %e and %g, as in sprintf("S%03d", id)."""
    kinds = [kind for kind in _CONVERSION.findall(fmt) if kind]
    if "%" in _CONVERSION.sub("", fmt) or len(kinds) != len(values):
        raise FormulaError("The format needs one of %s, %d, %f, %e or %g for each value.")

    def written(*parts: str) -> str:
        given = [p if kind == "s" else float(p) for kind, p in zip(kinds, parts, strict=True)]
        if any(kind in "di" and float(p) % 1 for kind, p in zip(kinds, parts, strict=True)):
            raise DataError("%d takes whole numbers. Use round(), or a format such as %.1f.")
        return str(fmt % tuple(given))

    columns = zip(kinds, values, strict=True)
    return _combined([as_text(x) if k == "s" else as_factor(x, "") for k, x in columns], written)


def grepl(
    pattern: Pattern, x: Factor, ignore_case: Any = False, perl: Any = None, fixed: Any = False
) -> Logical:
    """Tell which texts hold a pattern. As in R, a missing text does not."""
    found = _with_options(pattern, ignore_case, fixed, perl).found_in(x.levels)
    return Logical(np.nan_to_num(by_level(x, found)), unknown=x.codes < 0)


def detector(form: str) -> Callable[..., Logical]:
    """Make str_detect(), or str_starts() with the form "^{}" and str_ends() with "{}$"."""

    def detect(string: Factor, pattern: Pattern, negate: Any = False) -> Logical:
        found = pattern.found_in(string.levels, form)
        return Logical(by_level(string, [is_found != negate for is_found in found]))

    return detect


def starts_with(x: Factor, prefix: Any) -> Logical:
    return Logical(by_level(x, [level.startswith(prefix) for level in x.levels]))


def ends_with(x: Factor, suffix: Any) -> Logical:
    return Logical(by_level(x, [level.endswith(suffix) for level in x.levels]))


def _replaced(x: Factor, pattern: Pattern, replacement: str, is_all: bool) -> Factor:
    # pyarrow's own count of replacements loses sight of ^ and \b. So to replace only the first
    # match, the pattern also takes the text before it, and has two more parts in brackets.
    shift = 0 if is_all else 2

    def escaped(match: re.Match[str]) -> str:
        if match[1] in ("U", "L"):
            raise FormulaError("A replacement cannot change case. Use toupper() or tolower().")
        if not match[1].isdecimal():
            return "\\\\" if match[1] == "\\" else match[1]
        if int(match[1]) + shift > 9:
            raise FormulaError("The replacement can name only the first seven parts in brackets.")
        return f"\\{int(match[1]) + shift}"

    if pattern.is_fixed:
        replacement = replacement.replace("\\", "\\\\")
    else:
        replacement = re.sub(r"\\(.?)", escaped, replacement)
    if is_all:
        return _with_texts(x, pattern.replaced_in(x.levels, replacement))
    return _with_texts(x, pattern.replaced_in(x.levels, rf"\1{replacement}", "^((?s:.*?))({})"))


def substituter(is_all: bool) -> Callable[..., Factor]:
    """Make the function gsub(), or sub(), which replaces only the first match."""

    def substitute(
        pattern: Pattern,
        replacement: Any,
        x: Factor,
        ignore_case: Any = False,
        perl: Any = None,
        fixed: Any = False,
    ) -> Factor:
        return _replaced(x, _with_options(pattern, ignore_case, fixed, perl), replacement, is_all)

    return substitute


def replacer(is_all: bool) -> Callable[..., Factor]:
    """Make the function str_replace_all() or str_replace()."""
    return lambda string, pattern, replacement: _replaced(string, pattern, replacement, is_all)


def remover(is_all: bool) -> Callable[..., Factor]:
    """Make the function str_remove_all() or str_remove()."""
    return lambda string, pattern: _replaced(string, pattern, "", is_all)


def str_extract(string: Factor, pattern: Pattern, group: Any = 0) -> Factor:
    """Return the first match in each text, or one of its parts in brackets."""
    if group not in range(9):
        raise FormulaError("The group is the number of a part in brackets, from 1 to 8.")
    matches = pattern.replaced_in(string.levels, f"\\{group + 1}", "^(?s:.*?)({})(?s:.*)")
    found = zip(matches, pattern.found_in(string.levels), strict=True)
    return _with_texts(string, [match if is_found else None for match, is_found in found])


def str_count(string: Factor, pattern: Pattern) -> Array:
    marked, removed = (pattern.replaced_in(string.levels, mark) for mark in ("x", ""))
    return by_level(string, [len(a) - len(b) for a, b in zip(marked, removed, strict=True)])


def str_split_i(string: Factor, pattern: Pattern, i: Any) -> Factor:
    """Split each text at a pattern and return piece i. A negative i counts from the end."""
    if i == 0:
        raise FormulaError("The pieces are counted from 1, or from the end with -1.")
    pieces = [text.split("\0") for text in pattern.replaced_in(string.levels, "\0")]
    place = i - 1 if i > 0 else i
    return _with_texts(string, [row[place] if abs(i) <= len(row) else None for row in pieces])


def word(string: Any, start: Any = 1.0, *, sep: Any = " ") -> Factor:
    if np.ndim(start) or start % 1:
        raise FormulaError("Give the place of one word, such as 1, or -1 for the last.")
    return str_split_i(as_text(string), Pattern(sep, is_fixed=sep == " "), int(start))


def parse_number(x: Factor) -> Array:
    """Take the first number out of each text, as readr does. A comma groups thousands."""
    numbers = []
    for level in x.levels:
        written = match[0].rstrip(",") if (match := _NUMBER_IN_TEXT.search(level)) else "nan"
        if re.search(r",(?!\d{3}(?!\d))", written):
            raise DataError(
                f"The comma in {quoted_cell(level)} may be a decimal mark, and R would drop it. If "
                'it is one, write gsub(",", ".", x) first.'
            )
        numbers.append(float(written.replace(",", "")))
    return by_level(x, numbers)
