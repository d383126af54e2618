"""Whether a column means the same in every study: its kind, its codes, its unit and its zeros.

Studies really differ, so each check asks for far more than a difference of populations.
"""

import math
from collections import Counter
from collections.abc import Iterator
from statistics import median

from resi.collection.coding.profiles import ColumnProfile, NumberProfile
from resi.messages.notes import Note
from resi.tables.levels import is_number, level_key

CODES_DIFFER = "codes_differ"
_OTHER_UNIT = 8.0  # times as large: months against years is 12
_FAR_APART = 5.0  # will do where the other studies agree
_NEAR_UNITS = (2.2046, 2.54, 3.2808)  # pounds, inches and feet
_FEWEST_ROWS = 10
_FEWEST_VALUES = 15  # of a measurement, as opposed to a rating or a count
_ZERO_DISTANCE = 3.5  # SDs below the median, at which a 0 is no measurement
_SHARE_BEYOND = 0.1
_STRAY_SHARE = 0.03
_CHANCE = 1e-6
_SAME = "If it does mean the same, list it under `comparable`."
_RECODE = f"Use `recode` to give it the same values everywhere. {_SAME}"


def disagreements(name: str, profiles: list[ColumnProfile]) -> list[list[Note]]:
    """The warnings for each study."""
    found: list[list[Note]] = [[] for _ in profiles]
    numbers = {i: profile["numbers"] for i, profile in enumerate(profiles) if "numbers" in profile}
    for check in (
        _codes(name, profiles),
        _kinds(name, profiles),
        _zeros(name, numbers),
        _units(name, numbers),
        _ranges(name, numbers),
    ):
        for index, note in check:
            # The first says the most, but zeros are a fault of their own.
            if all(earlier.flag == "impossible_zeros" for earlier in found[index]):
                found[index].append(note)
    for index, note in other_codes(name, [p.get("codes", {}) for p in profiles]):
        found[index].append(note)
    return found


def other_codes(name: str, labels: list[dict[str, float]]) -> Iterator[tuple[int, Note]]:
    """Labels are matched by their words, so this matters only where the codes are used."""
    codes = [{level_key(x): code for x, code in own.items()} for own in labels]
    usual = dict(
        pair for pair, _ in Counter(p for own in codes for p in own.items()).most_common()[::-1]
    )
    for index, own in enumerate(codes):
        if label := next((label for label, code in own.items() if code != usual[label]), None):
            message = (
                f"In '{name}', '{label}' has the code {own[label]:g} here but {usual[label]:g} in "
                "other studies, so its sign may not mean the same."
            )
            advice = f'Use the label, as in {name} == "{label}".'
            yield index, Note(CODES_DIFFER, message, advice, name)


def _values(profile: ColumnProfile) -> tuple[float, ...]:
    """Of a column of small whole numbers, whether or not a formula makes a factor of it."""
    if "numbers" in profile:
        return tuple(float(value) for value, _ in profile["numbers"]["counts"])
    levels = profile["levels"]
    return tuple(sorted(map(float, levels))) if all(map(is_number, levels)) else ()


def _main_values(profile: ColumnProfile, values: tuple[float, ...]) -> tuple[float, ...]:
    """Without the codes of a few stray rows."""
    if len(values) < 3 or "numbers" not in profile:
        return values
    numbers = profile["numbers"]
    return tuple(float(x) for x, rows in numbers["counts"] if rows > _STRAY_SHARE * numbers["n"])


def _codes(name: str, profiles: list[ColumnProfile]) -> Iterator[tuple[int, Note]]:
    """0 and 1 in some studies and 1 and 2 in others often run in opposite directions."""
    values = [_values(profile) for profile in profiles]
    pairs = Counter(own for own in values if len(own) == 2)
    numeric = [i for i, p in enumerate(profiles) if "numbers" in p or values[i]]
    # Two words, such as no and yes, enter a model as 0 and 1.
    worded = sum(
        len(p.get("levels", ())) == 2 and not own for p, own in zip(profiles, values, strict=True)
    )
    if not pairs or 2 * pairs.total() <= len(numeric):
        return
    usual = max(pairs, key=lambda pair: (pairs[pair], pair == (0, 1)))
    elsewhere = f"{usual[0]:g} and {usual[1]:g}"
    if worded >= pairs[usual] and usual != (0, 1):
        usual, elsewhere = (0, 1), "in words"
    for index, every in enumerate(values):
        own = every if set(usual) <= set(every) else _main_values(profiles[index], every)
        if len(own) == 2 and own != usual:
            message = (
                f"'{name}' is coded {own[0]:g} and {own[1]:g} here but {elsewhere} in other "
                "studies, so its sign may not mean the same."
            )
            yield index, Note("coding_differs", message, _RECODE, name)


def _kinds(name: str, profiles: list[ColumnProfile]) -> Iterator[tuple[int, Note]]:
    is_mostly_numeric = 2 * sum("levels" in profile for profile in profiles) < len(profiles)
    here, elsewhere = ("levels", "numbers") if is_mostly_numeric else ("numbers", "levels")
    are_0_and_1 = all(set(_values(p) or [2]) <= {0, 1} for p in profiles if "numbers" in p)
    message = (
        f"'{name}' holds {here} here but {elsewhere} in other studies, so its effect may not be "
        "comparable with theirs."
    )
    for index, profile in enumerate(profiles):
        if here in profile:
            yield (
                index,
                Note("kind_differs" if are_0_and_1 else "coding_differs", message, _RECODE, name),
            )


def _distance_of_zero(numbers: NumberProfile) -> float:
    """In SDs of the other values, judged from their lower half."""
    if numbers["distinct"] < _FEWEST_VALUES or numbers["quantiles"][0] <= 0:
        return 0.0
    low, middle, _ = numbers["quantiles"]
    return middle / max((middle - low) / 1.645, 1e-9 * middle)


def _zeros(name: str, studies: dict[int, NumberProfile]) -> Iterator[tuple[int, Note]]:
    """A cholesterol of 0 stands for a missing value. Hours worked may be 0, but then everywhere."""
    clean = [each for each in studies.values() if each["zeros"] < 2 and each["n"] >= _FEWEST_ROWS]
    if not clean or median(map(_distance_of_zero, clean)) < _ZERO_DISTANCE:
        return
    rows, low = sum(each["n"] for each in clean), median(each["quantiles"][0] for each in clean)
    strays = sum(each["zeros"] for each in clean)
    for index, own in studies.items():
        is_apart = not own["quantiles"] or own["quantiles"][0] > low / 2
        if own["zeros"] > 1 and is_apart and rows * own["zeros"] / own["n"] > 3 + 10 * strays:
            message = (
                f"'{name}' is 0 in {own['zeros']:,} of {own['n']:,} rows, far below its other "
                "values, and hardly ever in some other studies. These zeros may mean missing."
            )
            advice = f"If so, add `recode: {{{name}: {{0: null}}}}`. {_SAME}"
            yield index, Note("impossible_zeros", message, advice, name)


def _units(name: str, studies: dict[int, NumberProfile]) -> Iterator[tuple[int, Note]]:
    """Another unit multiplies the size and the spread alike."""
    spans = {
        index: each["quantiles"]
        for index, each in studies.items()
        if each["n"] - each["zeros"] >= _FEWEST_ROWS and not each["counts"]
        if each["quantiles"][0] < each["quantiles"][2]
    }
    if len(spans) < 2:
        return
    sizes = {index: max(-low, high) for index, (low, _, high) in spans.items()}
    # The usual study is a real one, since the middle of two units would be neither.
    ordered = sorted(sizes, key=sizes.__getitem__)
    usual = min(ordered[(len(ordered) - 1) // 2 : len(ordered) // 2 + 1])
    low, middle, high = spans[usual]
    alike = sum(abs(math.log(size / sizes[usual])) < 0.2 for size in sizes.values())
    for index, (own_low, own_middle, own_high) in spans.items():
        size, spread = sizes[index] / sizes[usual], (own_high - own_low) / (high - low)
        size, spread = (size, spread) if size > 1 else (1 / size, 1 / spread)
        # A long tail moves the upper end alone.
        is_far = min(size, spread) >= _OTHER_UNIT
        if low > 0 and own_low > 0:
            centre = max(own_middle / middle, middle / own_middle)
            is_near_unit = any(abs(centre / unit - 1) < 0.1 for unit in _NEAR_UNITS)
            is_apart = own_low > high or own_high < low
            is_scaled = (is_near_unit or centre >= _FAR_APART) and 2 / 3 < spread / centre < 1.5
            # Degrees Fahrenheit, or a year of birth for an age, move the values by far more.
            gap = max(own_low - high, low - own_high) / max(high - low, own_high - own_low)
            is_far = (is_far and centre >= _OTHER_UNIT) or (
                ((gap >= _FAR_APART and centre > 2) or (is_scaled and is_apart))
                and alike >= max(2, 0.6 * len(spans))
            )
        if is_far:
            message = (
                f"'{name}' mostly lies between {_rough(own_low)} and {_rough(own_high)} here but "
                f"between {_rough(low)} and {_rough(high)} in other studies, so it may be in "
                "another unit."
            )
            advice = f"Convert it with `derive` in this study's `prepare`. {_SAME}"
            yield index, Note("scale_differs", message, advice, name)


def _rough(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.10g}"


def _ranges(name: str, studies: dict[int, NumberProfile]) -> Iterator[tuple[int, Note]]:
    """Most studies use one rating scale to both its ends, and this one uses another."""
    counts = {i: {pair[0]: pair[1] for pair in s["counts"]} for i, s in studies.items() if s["sd"]}
    ends = {index: (min(own), max(own)) for index, own in counts.items() if own}
    if not ends:
        return
    (low, high), holders = Counter(ends.values()).most_common(1)[0]
    if 2 * holders < len(counts):
        return
    usual = sum((Counter(counts[i]) for i in ends if ends[i] == (low, high)), Counter[int]())
    for index in counts:
        own_low, own_high = ends.get(index) or studies[index]["quantiles"][::2]
        lacking = _is_lacking(usual, own_low, own_high, studies[index]["n"]) and index in ends
        if index in ends:
            beyond = _is_lacking(Counter(counts[index]), low, high, usual.total())
        else:  # a proportion beside zeros and ones is on their scale
            beyond = (
                studies[index]["quantiles"][1] > high + 1 and studies[index]["n"] >= _FEWEST_ROWS
            )
        if lacking or beyond:
            message = (
                f"'{name}' runs from {'about ' * (index not in ends)}{_rough(own_low)} to "
                f"{_rough(own_high)} here but from {low} to {high} in other studies, so it may be "
                "on another scale."
            )
            advice = f"Bring the studies onto one scale with `recode` or `derive`. {_SAME}"
            yield index, Note("scale_differs", message, advice, name)


def _is_lacking(counts: Counter[int], low: float, high: float, rows: int) -> bool:
    """Whether so many of these values lie beyond low and high that `rows` others should too."""
    share = sum(n for value, n in counts.items() if not low <= value <= high) / counts.total()
    return share >= _SHARE_BEYOND and (1 - share) ** rows < _CHANCE and share * counts.total() >= 5
