"""Dates, times and durations: reading them from text, their parts, and arithmetic on them.

A date or a time is a number of days since 1970. Such a float is good to well under a microsecond,
so arithmetic is done in whole microseconds, and five minutes stay exactly five minutes.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from resi.expression.values import (
    DATE,
    MICROSECONDS_PER_DAY,
    TIME,
    Doubt,
    Doubted,
    as_factor,
    as_numbers,
    by_level,
    clock_times,
    elementwise,
    is_moment,
    occurring,
    sorted_factor,
)
from resi.messages.errors import DataError, FormulaError, quoted
from resi.messages.private_text import quoted_cell
from resi.tables.arrays import Array
from resi.tables.table import Factor, TimeKind, time_kind_of, timed

_SECONDS_PER_DAY = 86_400
_SECONDS_PER_UNIT = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_SECONDS_PER_UNIT |= {"months": 2_629_800, "years": 31_557_600}  # at 365.25 days to the year
_MONTHS_PER_UNIT = {"months": 1, "years": 12}
_PERIOD, _WHOLE_DAYS = TimeKind("period", "secs"), TimeKind("calendar days", "secs")
_EPOCH = datetime(1970, 1, 1)
_LAST_TWO_DIGIT_YEAR = 2068  # as in R and POSIX
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?(?: ?([AaPp])[Mm])?"
_TIME_OF_DAY = re.compile(rf",?[ T]{_CLOCK} ?(Z|UTC|[-+]\d\d:?\d\d)?$")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?")
_LIKE_A_DATE = re.compile(r"\d{1,4}([-/. ])(\d\d?|[A-Za-z]{3,9})\1\d{1,4}([ T]\d\d?:.*)?")
# A year of two digits leaves the century open, so it always needs a format.
_DATE_FORMATS = (
    *(mark.join(parts) for mark in "-/." for parts in (["%Y", "%m", "%d"], ["%d", "%m", "%Y"])),
    *(mark.join(["%m", "%d", "%Y"]) for mark in "-/"),
    *(mark.join(["%d", month, "%Y"]) for mark in (" ", "-", "") for month in ("%b", "%B")),
    *("%b %d, %Y", "%B %d, %Y"),
)
_SHORTHANDS = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%R": "%H:%M", "%D": "%m/%d/%y"}
_MONTHS = [
    *("January", "February", "March", "April", "May", "June", "July", "August", "September"),
    *("October", "November", "December"),
]
_WEEKDAYS = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]

COUNTED_IN_DAYS = Doubt(
    "time_unit",
    "times are counted in days, where R would use seconds or a unit of its choice",
    'Name the unit, as in difftime(end, start, units = "mins") or start + seconds(60).',
)
_CENTURY = Doubt(
    "century",
    f"a year has two digits, and was taken to lie between 1969 and {_LAST_TWO_DIGIT_YEAR}",
    "Give the latest year that is possible, as in last_year = 2024, among its arguments.",
)


@dataclass(frozen=True, eq=False)
class Months:
    """A number of calendar months, as years(1) gives. Its length depends on where it starts."""

    count: Array


@dataclass(frozen=True, eq=False)
class Interval:
    """The time between two dates, which can be measured in calendar months and years."""

    start: Array
    end: Array


# Reading


def _zone(tz: str | None) -> str:
    if tz in (None, "", "UTC", "GMT"):
        return ""
    try:
        return ZoneInfo(str(tz)).key
    except (KeyError, ValueError, OSError):
        raise FormulaError(f"'{tz}' is no time zone. Name one like \"Europe/Oslo\".") from None


def _clock_seconds(hours: str, minutes: str, seconds: str | None, half: str | None) -> float:
    hour = int(hours) % 12 + (12 if half in "Pp" else 0) if half else int(hours)
    if int(minutes) > 59 or float(seconds or 0) >= 61:
        raise ValueError("no time of day")
    return 3600 * hour + 60 * int(minutes) + float(seconds or 0)


def _split_time(text: str) -> tuple[str, timedelta, str]:
    """Split a text into its date, the time of day that may follow, and an offset such as +02:00."""
    if not (time := _TIME_OF_DAY.search(text)):
        return text, timedelta(), ""
    seconds = _clock_seconds(time[1], time[2], time[3], time[4])
    if seconds > _SECONDS_PER_DAY:
        raise ValueError("no time of day")
    offset = "Z" if time[5] == "UTC" else time[5] or ""
    return text[: time.start()], timedelta(seconds=seconds), offset


def _at_time(day: datetime, time: timedelta, offset: str) -> datetime:
    return (day + time).replace(tzinfo=datetime.strptime(offset, "%z").tzinfo if offset else None)


def _read(text: str, form: str) -> datetime:
    """Read a date in a format. A time of day may follow even if the format has none."""
    if "%H" in form or "%I" in form:
        return datetime.strptime(text, form)
    day, time, offset = _split_time(text)
    return _at_time(datetime.strptime(day, form), time, offset)


def _days(moment: datetime, zone: str) -> float:
    """Count the days since 1970. A time without an offset of its own is one of this time zone."""
    if zone and not moment.tzinfo:
        moment = moment.replace(tzinfo=ZoneInfo(zone))
    if moment.tzinfo:
        moment = moment.astimezone(UTC).replace(tzinfo=None)
    return (moment - _EPOCH) / timedelta(days=1)


def _unread(texts: tuple[str, ...], form: str) -> str:
    """Return the first text that is no date of this format, or "" if all are."""
    for text in texts:
        try:
            _read(text, form)
        except (ValueError, re.error):
            return text
    return ""


def _only_reading(dates: Factor, form: str | None) -> tuple[datetime, ...]:
    """Read each level. Without a format, the usual formats that fit them all must agree."""
    if form is None and all(map(_ISO.fullmatch, dates.levels)):
        with suppress(ValueError):
            return tuple(map(datetime.fromisoformat, dates.levels))
    readings = {}
    for candidate in _DATE_FORMATS if form is None else (form,):
        with suppress(ValueError, re.error):
            readings[tuple(_read(text, candidate) for text in dates.levels)] = candidate
    if len(readings) > 1:
        first, second, *_ = readings
        text = next(t for t, a, b in zip(dates.levels, first, second, strict=True) if a != b)
        choices = " or ".join(f'as.Date({dates.name}, "{form}")' for form in readings.values())
        raise DataError(f"{quoted_cell(text)} can be read in two ways. Give the format: {choices}.")
    if not readings:
        likeliest = form or next((f for f in _DATE_FORMATS if not _unread(dates.levels[:1], f)), "")
        unread = _unread(dates.levels, likeliest or _DATE_FORMATS[0])
        of_form = f" of the form {likeliest}" if likeliest else ""
        raise DataError(
            f"{quoted_cell(unread)} is not a date{of_form}. Correct it, declare it missing, or "
            'give the format, as in as.Date(x, "%d/%m/%y").'
        )
    return next(iter(readings))


def _written_dates(x: Any) -> Factor:
    """Return the texts that are to be read as dates. Empty text is missing."""
    texts = occurring(as_factor(x, "a date"))
    return texts.recoded([level for level in texts.levels if level])


def _per_row(x: Any, texts: Factor, readings: Any, tz: str | None = None) -> Array:
    """Give each row of x the date or time that was read for its level in `texts`."""
    zone = texts.zone or _zone(tz)
    days = by_level(texts, [_days(moment, zone) for moment in readings])
    kind = replace(TIME, zone=zone) if zone or (days % 1 > 0).any() else DATE
    return timed(days[0] if isinstance(x, str | float) else days, kind)


def _in_century(moment: datetime, last_year: int | None) -> datetime:
    """Move a date by whole centuries, into the hundred years that end with `last_year`."""
    last = last_year or _LAST_TWO_DIGIT_YEAR
    return moment.replace(year=last - (last - moment.year) % 100)


def _with_century(value: Array, has_short_years: bool, last_year: int | None) -> Any:
    return Doubted(value, _CENTURY) if has_short_years and last_year is None else value


def moments(x: Any, tz: str | None = None) -> Array:
    """Return a value as dates or times. Text is read, and plain numbers are refused."""
    if is_moment(x):
        return x
    if isinstance(x, Factor | str):
        texts = _written_dates(x)
        return _per_row(x, texts, _only_reading(texts, None), tz)
    if np.isfinite(numbers := as_numbers(x)).any():
        raise DataError(
            'It holds numbers, not dates. For 20240131 write as.Date(x, "%Y%m%d"), for Unix '
            'seconds as.POSIXct(x, origin = "1970-01-01"), and for a spreadsheet\'s count of days '
            'as.Date(x, origin = "1899-12-30").'
        )
    return timed(numbers, DATE)


def holds_dates(value: Any, is_iso: bool = False) -> bool:
    """Whether a value is text that is written like dates, or with `is_iso` like 2024-01-31."""
    if not isinstance(value, Factor) or value.order or value.numbers or not value.levels:
        return False
    return all(map((_ISO if is_iso else _LIKE_A_DATE).fullmatch, value.levels))


def read_if_dates(value: Any) -> Any:
    """Read text as dates if it is written like dates, and return any other value as it is."""
    return moments(value) if holds_dates(value) else value


def _spelled_out(form: str) -> str:
    return re.sub("%.", lambda code: _SHORTHANDS.get(code[0], code[0]), form)


def _formatted(x: Any, form: str | None, tz: str | None, last_year: int | None) -> Array:
    """Read dates or times in a format, which None leaves to be recognised."""
    if last_year is not None and "%y" not in _spelled_out(form or ""):
        raise FormulaError("last_year belongs with a format whose year has two digits, %y.")
    if form is None:
        return moments(x, tz)
    texts = _written_dates(x)
    readings = _only_reading(texts, _spelled_out(form))
    if last_year is not None:
        readings = tuple(_in_century(moment, last_year) for moment in readings)
    return _per_row(x, texts, readings, tz)


def _since(x: Any, origin: Any, unit: str, form: object) -> Array:
    if form is not None or is_moment(x):
        raise FormulaError("An origin belongs with plain numbers, and without a format.")
    return arithmetic("+", moments(origin), timed(as_numbers(x), TimeKind("duration", unit)))


def _whole_days(times: Array) -> Array:
    """Return the date that the calendar of a time's own zone shows."""
    return timed(np.floor(_on_the_clock(times) / MICROSECONDS_PER_DAY), DATE)


def as_date(
    x: Any, format: Any = None, origin: Any = None, *, tz: Any = None, last_year: Any = None
) -> Any:
    """Read dates, without their time of day. With `origin`, x counts the days since that date."""
    if origin is None:
        times = _formatted(x, format, None, last_year)
    else:
        times = timed(_since(x, origin, "days", format or last_year), DATE)
    if tz is not None and _zone(tz) and (format is not None or not has_clock(times)):
        raise FormulaError("tz gives the date of a time in another zone. Here, remove it.")
    if origin is not None:
        return times
    dates = _whole_days(times if tz is None else with_tz(times, tz))
    return _with_century(dates, "%y" in _spelled_out(format or ""), last_year)


def as_time(
    x: Any, format: Any = None, *, tz: Any = None, origin: Any = None, last_year: Any = None
) -> Any:
    """Read times. With `origin`, x counts the seconds since that time."""
    if format is not None and "%" not in format and tz is None:
        format, tz = None, format  # R's second argument is the time zone.
    if origin is None:
        times = _formatted(x, format, tz, last_year)
    else:
        times = _since(x, origin, "secs", format or last_year)
    times = with_tz(times, _zone_of(times) if tz is None else tz)
    return _with_century(times, "%y" in _spelled_out(format or ""), last_year)


def as_datetime(x: Any, *, tz: Any = None) -> Any:
    """Read times as lubridate's as_datetime() does, for which numbers are Unix seconds."""
    is_number = not (isinstance(x, Factor | str) or is_moment(x))
    return as_time(x, tz=tz, origin="1970-01-01" if is_number else None)


def _zone_of(times: Any) -> str:
    return (time_kind_of(times) or DATE).zone


def with_tz(time: Any, tzone: Any) -> Array:
    """Return the same moments, to be shown in another time zone."""
    return timed(time, replace(TIME, zone=_zone(tzone)))


def _parts_of(day: str, order: str) -> dict[str, str]:
    """Split a date into its year, month and day, whose `order` is such as "dmy"."""
    parts = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", day))
    if len(parts) == 1 and len(day) in (5, 6, 7, 8):
        # A number has lost the zero with which a day or month began.
        digits = day.zfill(8 if len(day) > 6 else 6)
        sizes = [len(digits) - 4 if part == "y" else 2 for part in order]
        ends = np.cumsum(sizes).tolist()
        parts = [digits[end - size : end] for size, end in zip(sizes, ends, strict=True)]
    return dict(zip(order, parts, strict=True))


def _month_number(text: str) -> int:
    if text.isdecimal():
        return int(text)
    (number,) = (n for n, name in enumerate(_MONTHS, 1) if name.startswith(text.capitalize()))
    return number


def reader_in_order(order: str, has_time: bool) -> Callable[..., Any]:
    """Make a function such as dmy() or ymd_hms(), which reads the parts with any separators."""

    def read(x: Any, *, tz: Any = None, last_year: Any = None) -> Any:
        texts, readings, has_short_years = _written_dates(x), [], False
        for text in texts.levels:
            try:
                day, time, offset = _split_time(text)
                parts = _parts_of(day, order)
                if len(parts["y"]) not in (2, 4):
                    raise ValueError("no year")
                is_short = len(parts["y"]) == 2
                year = int(parts["y"]) + (2000 if is_short else 0)
                date = datetime(year, _month_number(parts["m"]), int(parts["d"]))
                date = _in_century(date, last_year) if is_short else date
            except ValueError:
                raise DataError(
                    f"{quoted_cell(text)} is not a date in the order {order}. Correct it, or "
                    "declare it missing."
                ) from None
            has_short_years |= is_short
            readings.append(_at_time(date, time, offset) if has_time else date)
        times = _per_row(x, texts, readings, tz)
        is_time = has_time or tz is not None
        value = with_tz(times, tz or _zone_of(times)) if is_time else _whole_days(times)
        return _with_century(value, has_short_years, last_year)

    return read


def make_date(year: Any, month: Any = 1.0, day: Any = 1.0) -> Array:
    """Make dates from their parts. A day that its month lacks gives a missing date."""
    months = elementwise(lambda y, m: 12 * (y - 1970) + m - 1, year, month)
    days = elementwise(np.add, _first_day(months), as_numbers(day) - 1)
    exists = (days < _first_day(months + 1)) & (as_numbers(day) >= 1)
    return timed(np.where(exists & np.isin(as_numbers(month), range(1, 13)), days, np.nan), DATE)


def _first_day(months: Array) -> Array:
    """Return the first day of each month, where both are counted from 1970."""
    is_known = np.abs(months) < 1e6
    starts = np.where(is_known, months, 0).astype("int64").astype("datetime64[M]")
    return np.where(is_known, starts.astype("datetime64[D]").astype(float), np.nan)


def clock_period(x: Any) -> Array:
    """Read a text such as 7:30 or 07:30:10 as a period, which counts seconds."""
    texts, seconds = _written_dates(x), []
    for text in texts.levels:
        try:
            (parts,) = re.findall(rf"^{_CLOCK}$", text)
            seconds.append(_clock_seconds(*parts))
        except ValueError:
            raise DataError(
                f"{quoted_cell(text)} is not a time such as 07:30. Correct it, or declare it "
                "missing."
            ) from None
    return timed(by_level(texts, seconds), _PERIOD)


# Parts


def _part(times: Any, take: Callable[[pd.DatetimeIndex], Any]) -> Array:
    numbers = np.array(take(clock_times(times)), float).reshape(np.shape(times))
    return np.where(np.isfinite(times), numbers, np.abs(as_numbers(times)))


def date_part(take: Callable[[pd.DatetimeIndex], Any]) -> Callable[..., Array]:
    """Make a function such as year() from the way to take that part of pandas' times."""
    return lambda x: _part(x, take)


def clock_part(take: Callable[[pd.DatetimeIndex], Any]) -> Callable[..., Array]:
    """Make a function such as hour(), which also takes a time of day without a date."""

    def part(x: Any) -> Array:
        if isinstance(x, Factor) and x.levels and re.fullmatch(_CLOCK, x.levels[0]):
            x = clock_period(x)
        if time_kind_of(x) == _PERIOD:
            x = arithmetic("+", timed(0, TIME), x)
        return _part(moments(x), take)

    return part


def _named(numbers: Array, names: list[str], label: bool, abbr: bool | None) -> Any:
    """Return the numbers 1, 2 ... as they are, or with `label` as an ordered factor of names."""
    if not label:
        if abbr is not None:
            raise FormulaError("abbr belongs with label = TRUE.")
        return numbers
    levels = tuple(name if abbr is False else name[:3] for name in names)
    codes = np.nan_to_num(np.atleast_1d(numbers), posinf=0).astype(np.intp) - 1
    return Factor("", codes, levels, ordered=True, order=levels)


def month(x: Any, label: Any = False, abbr: Any = None) -> Any:
    return _named(_part(x, lambda times: times.month), _MONTHS, label, abbr)


def wday(x: Any, label: Any = False, abbr: Any = None, week_start: Any = 7) -> Any:
    """Number the days of the week from `week_start`, where 1 is Monday and 7 is Sunday."""
    if week_start not in range(1, 8):
        raise FormulaError("week_start runs from 1 for Monday to 7 for Sunday.")
    numbers = _part(x, lambda times: (times.day_of_week + 1 - week_start) % 7 + 1)
    names = _WEEKDAYS[week_start - 1 :] + _WEEKDAYS[: week_start - 1]
    return _named(numbers, names, label, abbr)


def weekdays(x: Any, abbreviate: Any = False) -> Factor:
    return format_dates(x, "%a" if abbreviate else "%A")


def format_dates(x: Any, format: Any) -> Factor:
    """Write dates as text in a format such as "%Y-%m"."""
    if unknown := set(re.findall("%(.?)", format)) - set("YymdHIMSpjbBaAuwUWVGFTRD%"):
        raise FormulaError(f"The format holds %{min(unknown)}, which is no part of a date here.")
    codes, distinct = pd.factorize(clock_times(x).round("ms"))
    return sorted_factor("", codes, distinct.strftime(_spelled_out(format)).tolist())


def floor_date(x: Any, unit: Any, *, week_start: Any = None) -> Array:
    """Round dates or times down to the start of their minute, hour, day, week, month or year."""
    unit, times = _unit(unit), clock_times(x)
    if week_start is not None and unit != "weeks":
        raise FormulaError('week_start belongs with the unit "week".')
    if unit == "weeks":
        times -= pd.to_timedelta(np.atleast_1d(wday(x, week_start=week_start or 7)) - 1, "D")
    code = {"secs": "s", "mins": "m", "hours": "h", "months": "M", "years": "Y"}.get(unit, "D")
    starts = times.to_numpy().astype(f"datetime64[{code}]").astype("datetime64[us]")
    return _from_the_clock(np.where(times.isna(), np.nan, starts.astype(float)), x)


# Arithmetic


def _unit(name: str) -> str:
    """Return the unit that a name such as "minute", "mins" or "year" stands for."""
    stem = name.removesuffix("s")
    unit = {"second": "sec", "minute": "min"}.get(stem, stem) + "s"
    if unit not in _SECONDS_PER_UNIT:
        raise FormulaError(f"The units are one of {quoted(_SECONDS_PER_UNIT)}.")
    return unit


def _microseconds(value: Any, unit: str = "days") -> Array:
    """Convert to microseconds, whole ones but for rounding error. Plain numbers are in `unit`."""
    kind = time_kind_of(value)
    counts = as_numbers(value) * (1e6 * _SECONDS_PER_UNIT[kind.unit if kind else unit])
    with np.errstate(invalid="ignore"):
        is_whole = np.abs(counts - np.rint(counts)) <= 4e-16 * np.abs(counts)
    return np.where(is_whole, np.rint(counts), counts)


def _in_unit(microseconds: Array, kind: TimeKind) -> Array:
    return timed(microseconds / (1e6 * _SECONDS_PER_UNIT[kind.unit]), kind)


def _on_the_clock(times: Any) -> Array:
    """Count the microseconds since 1970 by the clocks of the times' own zone."""
    if not _zone_of(times):
        return _microseconds(times)
    return _part(times, lambda clock: clock.to_numpy().astype(float))


def _from_the_clock(microseconds: Array, like: Any) -> Array:
    """Turn counts by the clock back into dates or times of the same kind and zone as `like`."""
    kind = time_kind_of(like) or DATE
    if kind.zone:
        clock = pd.DatetimeIndex(np.atleast_1d(microseconds).astype("datetime64[us]"))
        # Where the clocks go back, the earlier of the two equal times is taken.
        local = clock.tz_localize(kind.zone, np.ones(len(clock), bool), nonexistent="NaT")
        counts = local.tz_convert(None).to_numpy().astype(float)
        microseconds = np.where(local.isna(), np.nan, counts)
    return _in_unit(microseconds, kind)


def period_of(unit: str) -> Callable[..., Array]:
    """Make a function such as hours(), whose periods have a fixed number of seconds."""

    def period(x: Any = 1.0) -> Array:
        if time_kind_of(x):
            raise FormulaError("It takes a number. To measure a duration, use time_length().")
        return _in_unit(_microseconds(x, _unit(unit)), _PERIOD)

    return period


def calendar_period_of(unit: str) -> Callable[..., Any]:
    """Make a function such as days() or years(), whose periods follow the calendar."""

    def period(x: Any = 1.0) -> Any:
        if unit == "months" and is_moment(x):  # R's own months() names them.
            return format_dates(x, "%B")
        fixed = period_of(unit)(x)
        if (as_numbers(x) % 1 > 0).any():
            raise DataError(f"The calendar has only whole {unit}. Write d{unit}() for a fraction.")
        if unit in _MONTHS_PER_UNIT:
            return Months(as_numbers(x) * _MONTHS_PER_UNIT[unit])
        return timed(fixed, _WHOLE_DAYS)

    return period


def _months_later(times: Array, count: Array, overflow: str) -> Array:
    """Add calendar months. A day that the month lacks is "missing", its "last" or the "next"."""
    months = _part(times, lambda clock: 12 * (clock.year - 1970) + clock.month - 1)
    into_month = _on_the_clock(times) - _first_day(months) * MICROSECONDS_PER_DAY
    start, end = (_first_day(months + count + more) * MICROSECONDS_PER_DAY for more in (0, 1))
    last = end - MICROSECONDS_PER_DAY + into_month % MICROSECONDS_PER_DAY
    instead: Any = {"missing": np.nan, "last": last, "next": end}[overflow]
    return _from_the_clock(np.where(start + into_month >= end, instead, start + into_month), times)


def _calendar_length(span: Interval, months: Array, overflow: str) -> Array:
    """Count the whole steps of so many months in an interval, and the share of the next step."""
    start, end = span.start, as_numbers(span.end)
    sign = np.where(end < as_numbers(start), -1.0, 1.0)

    def after(steps: Array) -> Array:
        return as_numbers(_months_later(start, sign * steps * months, overflow))

    steps = np.rint(np.abs(end - as_numbers(start)) / (months * 365.25 / 12))
    steps = steps - (sign * (after(steps) - end) > 0)
    share = elementwise(np.divide, end - after(steps), after(steps + 1) - after(steps))
    return np.asarray(sign * (steps + share))


def _beside(other: Any, x: Any) -> Array:
    """Return x as dates or times. One that an expression spells out is in the zone of `other`."""
    zone = other.zone if isinstance(other, Factor) else _zone_of(other)
    return moments(x, zone if isinstance(x, str) else None)


def interval(start: Any, end: Any) -> Interval:
    return Interval(_beside(end, start), _beside(start, end))


def difftime(time1: Any, time2: Any, units: Any = None) -> Any:
    """Return the duration from the second time to the first, by default in days."""
    span = interval(time2, time1)
    gaps = elementwise(np.subtract, _microseconds(span.end), _microseconds(span.start))
    duration = _in_unit(gaps, TimeKind("duration", _unit(units or "days")))
    is_assumed = units is None and (has_clock(span.start) or has_clock(span.end))
    return Doubted(duration, COUNTED_IN_DAYS) if is_assumed else duration


def time_length(x: Any, unit: Any = "secs") -> Array:
    """Measure a duration or an interval in a unit. An interval has calendar months and years."""
    unit = _unit(unit)
    if isinstance(x, Interval):
        if unit in _MONTHS_PER_UNIT:
            return _calendar_length(x, np.asarray(float(_MONTHS_PER_UNIT[unit])), "next")
        x = difftime(x.end, x.start, "secs")
    if time_kind_of(x) is None or is_moment(x):
        raise DataError("A unit belongs with a duration, such as end - start.")
    return as_numbers(_in_unit(_microseconds(x), TimeKind("duration", unit)))


def has_clock(value: Any) -> bool:
    return (time_kind_of(value) or DATE).name == "time"


def measures_time(value: Any) -> bool:
    return isinstance(value, Months | Interval) or time_kind_of(value) is not None


def assumes_days(operator: str, left: Any, right: Any) -> bool:
    """Whether a sum or difference with a time counts days, which is not what it does in R."""
    if operator not in ("+", "-") or not (has_clock(left) or has_clock(right)):
        return False
    return all(is_moment(side) or not measures_time(side) for side in (left, right))


def on_one_scale(left: Any, right: Any) -> tuple[Any, Any]:
    """Prepare the sides of a comparison, if either is dates, times or durations."""
    if is_moment(left) or is_moment(right):
        pairs = (right, left), (left, right)
        sides = [_beside(other, x) if isinstance(x, Factor | str) else x for other, x in pairs]
        # No date is a million days from 1970, so such a number is written like 20240131.
        left, right = (moments(x) if isinstance(x, float) and abs(x) > 1e6 else x for x in sides)
    if time_kind_of(left) and time_kind_of(right):
        return _microseconds(left), _microseconds(right)
    return left, right


def _with_calendar(operator: str, left: Any, right: Any) -> Array:
    """Calculate with calendar months or with an interval."""
    if isinstance(left, Interval) and operator in ("/", "%/%"):
        if isinstance(right, Months):
            steps = _calendar_length(left, right.count, "last")
        else:
            steps = as_numbers(arithmetic("/", difftime(left.end, left.start, "secs"), right))
        return steps if operator == "/" else np.trunc(steps)
    if is_moment(left) and isinstance(right, Months) and operator in ("+", "-", "%m+%", "%m-%"):
        count = -right.count if "-" in operator else right.count
        return _months_later(left, count, "last" if "m" in operator else "missing")
    raise FormulaError(
        "Calendar months and years can be added to a date, as in start + years(1), or measure an "
        "interval, as in interval(born, seen) / years(1). Elsewhere write dyears() or dmonths()."
    )


def arithmetic(operator: str, left: Any, right: Any) -> Array:
    """Apply an arithmetic operator to values of which one or both measure time.

    A plain number counts days beside a date or a time, and the unit of a duration beside that.
    """
    if any(isinstance(side, Months | Interval) for side in (left, right)):
        return _with_calendar(operator, left, right)
    operator = {"%m+%": "+", "%m-%": "-"}.get(operator, operator)
    operation = OPERATIONS[operator]
    kinds = [kind for side in (left, right) if (kind := time_kind_of(side))]
    if not kinds or operator == "^" or (operator == "*" and len(kinds) == 2):
        return elementwise(operation, left, right)
    kind = max(kinds, key=lambda kind: (kind.is_moment, kind.name == "time"))
    if len(kinds) == 1 and (operator == "*" or (operator == "/" and time_kind_of(left))):
        sides = (_microseconds(x) if time_kind_of(x) else x for x in (left, right))
        scaled = _in_unit(elementwise(operation, *sides), kind)
        # A duration is usually scaled to change its unit, so the result has none.
        return scaled if kind in (_PERIOD, _WHOLE_DAYS) else as_numbers(scaled)
    if is_moment(left) and time_kind_of(right) == _WHOLE_DAYS and operator in ("+", "-"):
        # A day of the calendar has 23 or 25 hours when the clocks change.
        clock = elementwise(operation, _on_the_clock(left), _microseconds(right))
        return _from_the_clock(clock, left)
    is_time_of_day = operator == "%%" and is_moment(left)
    first = _on_the_clock(left) if is_time_of_day else _microseconds(left, kind.unit)
    result = elementwise(operation, first, _microseconds(right, kind.unit))
    if operator in ("/", "%/%"):
        return result
    if kind.is_moment and (operator == "%%" or is_moment(left) == is_moment(right)):
        kind = TimeKind("duration")
    elif kind == DATE and _PERIOD in kinds and (result % MICROSECONDS_PER_DAY > 0).any():
        kind = TIME
    return _in_unit(result, kind)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
}
