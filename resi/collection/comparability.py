"""Checks that a column means the same in every study: its kind, codes, unit and zeros.

Each check yields a study's index with a warning. Studies really differ, so each asks for far more
than a difference of populations.
"""

import math
from collections import Counter
from collections.abc import Iterator
from statistics import median
from typing import TypedDict

from resi.messages.notes import Note
from resi.tables.levels import is_number, level_key

CODES_DIFFER = "codes_differ"
_OTHER_UNIT = 8.0  # the ratio of sizes that suggests another unit; months to years is 12
_FAR_APART = 5.0  # the smaller ratio that is enough where the other studies agree
_NEAR_UNITS = (2.2046, 2.54, 3.2808)  # pounds, inches and feet
_FEWEST_ROWS = 10
_FEWEST_VALUES = 15  # of a measurement, as opposed to a rating or a count
_ZERO_DISTANCE = 3.5  # SDs below the median, at which a 0 is no measurement
_SHARE_BEYOND = 0.1
_STRAY_SHARE = 0.03
_CHANCE = 1e-6
_MOSTLY_ZERO = 0.75  # With this share of zeros, small numbers may well be counts of something rare.
_SAME = "If it does mean the same, list it under `comparable`."
_RECODE = f"Use `recode` to give it the same values everywhere. {_SAME}"


class NumberSummary(TypedDict):
    """The summary of a numeric column in one study."""

    n: int
    mean: float
    sd: float
    zeros: int
    quantiles: list[float]  # 5%, 50% and 95% of the values other than 0; empty if there are none
    distinct: int  # how many different values there are
    counts: list[list[int]]  # [value, rows] for a column of a few small whole numbers; else empty


class ColumnSummary(TypedDict, total=False):
    """The summary of a column in one study. It has `levels` or `numbers`, never both."""

    levels: list[str]  # the levels that occur
    declared: list[str]  # the order of levels that the file declares, if any
    codes: dict[str, float]  # the number behind each value label
    is_scale: bool  # The levels run from low to high, so none may be moved to the front.
    numbers: NumberSummary
    needs_value: bool  # An interaction holds the column at 0, which lies outside its values.


def disagreements(name: str, summaries: list[ColumnSummary]) -> list[list[Note]]:
    """Compare one column across the studies, and return the list of warnings for each study."""
    warnings: list[list[Note]] = [[] for _ in summaries]
    numbers = {i: summary["numbers"] for i, summary in enumerate(summaries) if "numbers" in summary}
    for check in (
        _codes(name, summaries),
        _kinds(name, summaries),
        _zeros(name, numbers),
        _units(name, numbers),
        _ranges(name, numbers),
    ):
        for index, note in check:
            # A study's first warning says the most, but impossible zeros are a separate fault.
            if all(earlier.flag == "impossible_zeros" for earlier in warnings[index]):
                warnings[index].append(note)
    for index, note in other_codes(name, [p.get("codes", {}) for p in summaries]):
        warnings[index].append(note)
    return warnings


def other_codes(name: str, labels: list[dict[str, float]]) -> Iterator[tuple[int, Note]]:
    """Warn of each study in which a value label has another code than in most studies.

    Labels are matched by their words, so this matters only where the codes are used.
    """
    codes = [{level_key(x): code for x, code in here.items()} for here in labels]
    usual = dict(
        pair for pair, _ in Counter(p for here in codes for p in here.items()).most_common()[::-1]
    )
    for index, here in enumerate(codes):
        if label := next((label for label, code in here.items() if code != usual[label]), None):
            message = (
                f"In '{name}', '{label}' has the code {here[label]:g} here but {usual[label]:g} in "
                "other studies, so its sign may not mean the same."
            )
            advice = f'Use the label, as in {name} == "{label}".'
            yield index, Note(CODES_DIFFER, message, advice, name)


def _values(summary: ColumnSummary) -> tuple[float, ...]:
    """Return the distinct values of a column of small whole numbers or of numbered levels."""
    if "numbers" in summary:
        return tuple(float(value) for value, _ in summary["numbers"]["counts"])
    levels = summary["levels"]
    return tuple(sorted(map(float, levels))) if all(map(is_number, levels)) else ()


def _main_values(summary: ColumnSummary, values: tuple[float, ...]) -> tuple[float, ...]:
    """Return a column's distinct values without those that only a few stray rows have."""
    if len(values) < 3 or "numbers" not in summary:
        return values
    numbers = summary["numbers"]
    return tuple(float(x) for x, rows in numbers["counts"] if rows > _STRAY_SHARE * numbers["n"])


def _codes(name: str, summaries: list[ColumnSummary]) -> Iterator[tuple[int, Note]]:
    """Warn of each study that codes a two-valued column with other numbers than most do.

    Codes of 0 and 1 in some studies and of 1 and 2 in others often run in opposite directions. Two
    pairs that both start at 0 run the same way, so at most their scales differ.
    """
    values = [_values(summary) for summary in summaries]
    pairs = Counter(here for here in values if len(here) == 2)
    numeric = [i for i, p in enumerate(summaries) if "numbers" in p or values[i]]
    # Two words, such as no and yes, enter a model as 0 and 1.
    worded = sum(
        len(p.get("levels", ())) == 2 and not here
        for p, here in zip(summaries, values, strict=True)
    )
    if not pairs or 2 * pairs.total() <= len(numeric):
        return
    usual = max(pairs, key=lambda pair: (pairs[pair], pair == (0, 1)))
    elsewhere = f"{usual[0]:g} and {usual[1]:g}"
    if worded >= pairs[usual] and usual != (0, 1):
        usual, elsewhere = (0, 1), "in words"
    # A study with further values shows that the two are just the commonest counts or ratings.
    is_count = _may_be_counts([each["numbers"] for each in summaries if "numbers" in each]) or any(
        len(every) > 2 and every[0] == 0 and set(usual) < set(every) for every in values
    )
    for index, every in enumerate(values):
        here = every if set(usual) <= set(every) else _main_values(summaries[index], every)
        if len(here) != 2 or here == usual:
            continue
        pair = f"{here[0]:g} and {here[1]:g}"
        if here[0] != 0 or usual[0] != 0:
            message = (
                f"'{name}' is coded {pair} here but {elsewhere} in other studies, so its sign may "
                "not mean the same."
            )
            yield index, Note("coding_differs", message, _RECODE, name)
        elif not is_count:
            message = (
                f"'{name}' has only the values {pair} here, but is {elsewhere} in other studies, "
                "so it may be on another scale."
            )
            yield index, Note("scale_differs", message, _RECODE, name)


def _may_be_counts(studies: list[NumberSummary]) -> bool:
    """Tell whether a column is mostly 0 over all studies, as counts of something rare are.

    Which other values a study then happens to have says nothing about its coding or its scale.
    But a column is a yes or no if its studies have so many ones that counts would include twos, of
    which a Poisson distribution expects ones²/(2·zeros).
    """
    twos = [
        (study["n"] - study["zeros"]) ** 2 / (2 * study["zeros"])
        for study in studies
        if study["zeros"] and [value for value, _ in study["counts"]] == [0, 1]
    ]
    if twos and median(twos) > 1:
        return False
    rows = sum(study["n"] for study in studies)
    return rows > 0 and sum(study["zeros"] for study in studies) >= _MOSTLY_ZERO * rows


def _kinds(name: str, summaries: list[ColumnSummary]) -> Iterator[tuple[int, Note]]:
    """Warn of each study that has numbers in a column where most have levels, or the reverse."""
    is_mostly_numeric = 2 * sum("levels" in summary for summary in summaries) < len(summaries)
    here, elsewhere = ("levels", "numbers") if is_mostly_numeric else ("numbers", "levels")
    are_0_and_1 = all(set(_values(p) or [2]) <= {0, 1} for p in summaries if "numbers" in p)
    message = (
        f"'{name}' holds {here} here but {elsewhere} in other studies, so its effect may not be "
        "comparable with theirs."
    )
    for index, summary in enumerate(summaries):
        if here in summary:
            flag = "kind_differs" if are_0_and_1 else "coding_differs"
            yield index, Note(flag, message, _RECODE, name)


def _distance_of_zero(numbers: NumberSummary) -> float:
    """Return how many SDs zero lies below a column's median, with the SD of its lower half."""
    if numbers["distinct"] < _FEWEST_VALUES or numbers["quantiles"][0] <= 0:
        return 0.0
    low, middle, _ = numbers["quantiles"]
    return middle / max((middle - low) / 1.645, 1e-9 * middle)


def _zeros(name: str, studies: dict[int, NumberSummary]) -> Iterator[tuple[int, Note]]:
    """Warn of each study in which zeros in a column seem to stand for missing values.

    A cholesterol of 0 is a missing value. Hours worked may be 0, but then they are in every study.
    """
    clean = [
        study for study in studies.values() if study["zeros"] < 2 and study["n"] >= _FEWEST_ROWS
    ]
    if not clean or median(map(_distance_of_zero, clean)) < _ZERO_DISTANCE:
        return
    rows, low = sum(study["n"] for study in clean), median(study["quantiles"][0] for study in clean)
    strays = sum(study["zeros"] for study in clean)
    for index, here in studies.items():
        is_apart = not here["quantiles"] or here["quantiles"][0] > low / 2
        if here["zeros"] > 1 and is_apart and rows * here["zeros"] / here["n"] > 3 + 10 * strays:
            message = (
                f"'{name}' is 0 in {here['zeros']:,} of {here['n']:,} rows, far below its "
                "other values, and hardly ever in some other studies. These zeros may mean missing."
            )
            advice = f"If so, add `recode: {{{name}: {{0: null}}}}`. {_SAME}"
            yield index, Note("impossible_zeros", message, advice, name)


def _units(name: str, studies: dict[int, NumberSummary]) -> Iterator[tuple[int, Note]]:
    """Warn of each study that seems to have a column in another unit.

    Another unit multiplies the size and the spread of the values alike.
    """
    spans = {
        index: study["quantiles"]
        for index, study in studies.items()
        if study["n"] - study["zeros"] >= _FEWEST_ROWS and not study["counts"]
        if study["quantiles"][0] < study["quantiles"][2]
    }
    if len(spans) < 2:
        return
    sizes = {index: max(-low, high) for index, (low, _, high) in spans.items()}
    # The usual study is a real one, since the middle of two units would be neither.
    ordered = sorted(sizes, key=sizes.__getitem__)
    usual = min(ordered[(len(ordered) - 1) // 2 : len(ordered) // 2 + 1])
    low, middle, high = spans[usual]
    alike = sum(abs(math.log(size / sizes[usual])) < 0.2 for size in sizes.values())
    for index, (low_here, middle_here, high_here) in spans.items():
        size, spread = sizes[index] / sizes[usual], (high_here - low_here) / (high - low)
        size, spread = (size, spread) if size > 1 else (1 / size, 1 / spread)
        # A long tail moves the upper end alone.
        is_far = min(size, spread) >= _OTHER_UNIT
        if low > 0 and low_here > 0:
            centre = max(middle_here / middle, middle / middle_here)
            is_near_unit = any(abs(centre / unit - 1) < 0.1 for unit in _NEAR_UNITS)
            is_apart = low_here > high or high_here < low
            is_scaled = (is_near_unit or centre >= _FAR_APART) and 2 / 3 < spread / centre < 1.5
            # Degrees Fahrenheit, or a year of birth for an age, move the values by far more.
            gap = max(low_here - high, low - high_here) / max(high - low, high_here - low_here)
            is_far = (is_far and centre >= _OTHER_UNIT) or (
                ((gap >= _FAR_APART and centre > 2) or (is_scaled and is_apart))
                and alike >= max(2, 0.6 * len(spans))
            )
        if is_far:
            message = (
                f"'{name}' mostly lies between {_rough(low_here)} and {_rough(high_here)} here "
                f"but between {_rough(low)} and {_rough(high)} in other studies, so it may be in "
                "another unit."
            )
            advice = f"Convert it with `derive` in this study's `prepare`. {_SAME}"
            yield index, Note("scale_differs", message, advice, name)


def _rough(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.10g}"


def _ranges(name: str, studies: dict[int, NumberSummary]) -> Iterator[tuple[int, Note]]:
    """Warn of each study whose ratings have other ends than the scale that most studies use."""
    counts = {i: {pair[0]: pair[1] for pair in s["counts"]} for i, s in studies.items() if s["sd"]}
    ends = {index: (min(tally), max(tally)) for index, tally in counts.items() if tally}
    if not ends:
        return
    (low, high), holders = Counter(ends.values()).most_common(1)[0]
    if 2 * holders < len(counts):
        return
    is_count = low == 0 and _may_be_counts([studies[i] for i in ends if ends[i] == (low, high)])
    usual = sum((Counter(counts[i]) for i in ends if ends[i] == (low, high)), Counter[int]())
    for index in counts:
        low_here, high_here = ends.get(index) or studies[index]["quantiles"][::2]
        lacking = _is_lacking(usual, low_here, high_here, studies[index]["n"]) and index in ends
        if index in ends:
            beyond = _is_lacking(Counter(counts[index]), low, high, usual.total())
        else:  # The margin of 1 lets a proportion pass beside studies with zeros and ones.
            beyond = (
                studies[index]["quantiles"][1] > high + 1 and studies[index]["n"] >= _FEWEST_ROWS
            )
        if (lacking or beyond) and not (is_count and studies[index]["zeros"]):
            start = _rough(low_here) if index in ends else f"about {_rough(low_here)}"
            message = (
                f"'{name}' runs from {start} to {_rough(high_here)} here but from {low} to {high} "
                "in other studies, so it may be on another scale."
            )
            advice = f"Bring the studies onto one scale with `recode` or `derive`. {_SAME}"
            yield index, Note("scale_differs", message, advice, name)


def _is_lacking(counts: Counter[int], low: float, high: float, rows: int) -> bool:
    """Tell whether chance cannot explain that none of `rows` values lies beyond low and high.

    `counts` gives the frequency of each value in the sample that is compared with them.
    """
    share = sum(n for value, n in counts.items() if not low <= value <= high) / counts.total()
    return share >= _SHARE_BEYOND and (1 - share) ** rows < _CHANCE and share * counts.total() >= 5
