"""Checks one row of the config's key `published`.

Every parse of the Snakefile loads this module, so it must stay quick to import.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from statistics import NormalDist
from typing import Any

from resi.messages.errors import ConfigError, quoted, suggest

STATISTICS = ("chisq", "f", "t", "z", "d", "r2")
_SIGNED_STATISTICS = ("t", "z", "d")
_DIRECTIONS = {"positive": 1, "negative": -1, "+": 1, "-": -1}
_PRECISION = ("std_error", "ci_low", "ci_high", "level")
# The key that names each way to give an effect -> the other keys that go with it
_FORMS = {
    **dict.fromkeys(STATISTICS, ("df", "direction", "share")),
    "estimate": _PRECISION,
    "ratio": _PRECISION[1:],
    "mean1": ("sd1", "n1", "mean2", "sd2", "n2"),
    "events1": ("n1", "events2", "n2"),
}
_SIZES = ("n", "n1", "n2")  # Any form may give the size of the sample, or those of its two groups.
NAME_KEYS = ("study", "model", "outcome", "component", "term")
_LOPSIDED = 1.5  # one arm of an interval over the other, beyond what rounding explains

ROW_KEYS: dict[str, Any] = {
    **{key: {"type": ["string", "number"]} for key in NAME_KEYS},
    **{key: {"type": "number"} for form, rest in _FORMS.items() for key in (form, *rest)},
    "n": {"type": "integer"},
    "df": {"type": ["number", "array"], "items": {"type": "number"}},
    "direction": {"enum": list(_DIRECTIONS)},
    "about": {"type": "object", "additionalProperties": {"type": ["string", "number", "boolean"]}},
}


@dataclass(frozen=True)
class Published:
    """One effect that a paper reports: a checked row of the config's key `published`."""

    study: str
    model: str
    outcome: str  # empty: the model's only one
    component: str
    term: str
    n: int
    about: dict[str, str | float]
    statistic: str  # one of STATISTICS, or estimate, ratio, mean1 or events1
    size: float = math.nan  # one of STATISTICS, without its sign
    sign: int = 1  # 0 with several degrees of freedom
    df: int = 1
    residual_df: float = math.nan
    share: float = 0.5
    # These are the numbers of a form that is not in STATISTICS. An estimate always has its
    # `std_error`, and a ratio has that of its log.
    numbers: dict[str, float] = field(default_factory=dict)


def read_row(row: Mapping[str, Any]) -> Published:
    for key in row:
        if key not in ROW_KEYS:
            raise ConfigError(f"there is no key '{key}'. {suggest(key, ROW_KEYS)}")
    if absent := [key for key in ("study", "model", "term") if key not in row]:
        raise ConfigError(f"give {quoted(absent)}.")
    if len(given := [name for name in _FORMS if name in row]) != 1:
        raise ConfigError(f"give exactly one of {quoted(_FORMS)}.")
    form = given[0]
    form_keys = (form, *_FORMS[form])
    if stray := [key for key in row if key not in (*NAME_KEYS, *_SIZES, "about", *form_keys)]:
        raise ConfigError(
            f"{quoted(stray)} cannot go with '{form}', which takes {quoted(form_keys[1:])}."
        )
    shared: dict[str, Any] = {key: str(row.get(key, "")) for key in NAME_KEYS}
    shared |= {"about": about_values(row.get("about", {})), "statistic": form}
    if form in STATISTICS:
        n = _sample_size(row)
        if form == "d" and "n1" in row:
            if "share" in row:
                raise ConfigError("'n1' and 'n2' give the share of each group. Leave 'share' out.")
            row = {**row, "share": row["n1"] / n}
        return Published(**shared, n=n, **_statistic(form, row, n))
    numbers = {key: _number(key, row[key]) for key in form_keys if key in row}
    if form in ("estimate", "ratio"):
        numbers["std_error"] = _standard_error(form, numbers)
        return Published(**shared, n=_sample_size(row), numbers=numbers)
    _check_groups(form, numbers)
    return Published(**shared, n=_sample_size(row), numbers=numbers)


def takes_direction(row: Mapping[str, Any]) -> bool:
    """Whether a row gives a test statistic, the only form that may have a `direction`."""
    return any(name in row for name in STATISTICS)


def _sample_size(row: Mapping[str, Any]) -> int:
    """The size of a published row's whole sample, from `n` or from the sizes of its groups."""
    groups = {key: _number(key, row[key]) for key in ("n1", "n2") if key in row}
    for key, size in groups.items():
        if size < 2 or size % 1:
            raise ConfigError(f"'{key}' is the size of a group: a whole number from 2 up.")
    if len(groups) == 1 and "mean1" not in row:
        raise ConfigError("give both 'n1' and 'n2', or only 'n' for the whole sample.")
    if not groups and "n" not in row:
        raise ConfigError("give 'n', the size of the whole sample.")
    n = sum(groups.values()) or _number("n", row["n"])
    if row.get("n", n) != n:
        raise ConfigError(f"'n' is {row['n']}, but the groups add up to {n:g}. Leave 'n' out.")
    if n < 4 or n % 1:
        raise ConfigError("'n' is the whole sample's size: a whole number from 4 up.")
    return int(n)


def _statistic(statistic: str, row: Mapping[str, Any], n: int) -> dict[str, Any]:
    value = _number(statistic, row[statistic])
    if value < 0 and statistic not in _SIGNED_STATISTICS:
        raise ConfigError(f"'{statistic}' cannot be negative. Give the sign as 'direction'.")
    if statistic == "r2" and value >= 1:
        raise ConfigError("'r2' must be below 1. Give it as a proportion, not a percentage.")
    share = _number("share", row.get("share", 0.5))
    if not 0 < share < 1 or ("share" in row and statistic != "d"):
        raise ConfigError("'share' goes with 'd': the proportion in one group, between 0 and 1.")
    df, residual_df = _degrees_of_freedom(statistic, row.get("df"), n)
    sign = _sign(statistic, value, df, row.get("direction"))
    return {"size": abs(value), "sign": sign, "df": df, "residual_df": residual_df, "share": share}


def _standard_error(form: str, numbers: dict[str, float]) -> float:
    """A published estimate's standard error, as given or worked out from a normal interval."""
    if "std_error" in numbers:
        if numbers["std_error"] <= 0:
            raise ConfigError("'std_error' must be above 0.")
        return numbers["std_error"]
    if "ci_low" not in numbers or "ci_high" not in numbers:
        either = "'std_error', or " if form == "estimate" else ""
        raise ConfigError(f"with '{form}', give {either}'ci_low' and 'ci_high'.")
    points = [numbers[key] for key in ("ci_low", form, "ci_high")]
    if not points[0] < points[1] < points[2]:
        raise ConfigError(f"'{form}' must lie between 'ci_low' and 'ci_high'.")
    if not 0 < (level := numbers.get("level", 0.95)) < 1:
        raise ConfigError("'level' is a proportion, such as 0.95.")
    logs = [math.log(point) for point in points] if points[0] > 0 else []
    if form == "ratio" and not logs:
        raise ConfigError("a ratio and its bounds are above 0. Give a log ratio as 'estimate'.")
    low, _, high = points = logs if form == "ratio" else points
    if _lopsidedness(points) > _LOPSIDED:
        advice = "Check the three numbers against the paper."
        if form == "estimate" and logs and _lopsidedness(logs) < _lopsidedness(points):
            advice = "Give an odds, hazard or rate ratio as 'ratio'."
        scale = " on the log scale" if form == "ratio" else ""
        raise ConfigError(f"'{form}' is far from the middle of its interval{scale}. {advice}")
    return (high - low) / (2 * NormalDist().inv_cdf((1 + level) / 2))


def _lopsidedness(points: list[float]) -> float:
    """The longer arm of an interval over the shorter, from its low end, estimate and high end."""
    arms = points[1] - points[0], points[2] - points[1]
    return max(arms) / min(arms)


def _check_groups(form: str, numbers: dict[str, float]) -> None:
    """Check a published row's means or counts. Means may be those of one group alone."""
    needed = [form, *_FORMS[form]]
    if form == "mean1" and not any(key.endswith("2") for key in numbers):
        needed = needed[:3]
    if absent := [key for key in needed if key not in numbers]:
        raise ConfigError(f"with '{form}', give {quoted(absent)} too.")
    for group in dict.fromkeys(key[-1] for key in needed):
        n, events = numbers[f"n{group}"], numbers.get(f"events{group}", 0)
        if numbers.get(f"sd{group}", 1) <= 0:
            raise ConfigError(f"'sd{group}' must be above 0.")
        if not 0 <= events <= n or events % 1:
            raise ConfigError(f"'events{group}' is a count, from 0 to 'n{group}'.")


def about_values(given: Mapping[Any, Any]) -> dict[str, str | float]:
    """A study's `about` values as numbers or text, without the missing ones."""
    return {
        str(name): float(value) if is_number(value) else str(value)
        for name, value in given.items()
        if value is not None and value == value
    }


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _number(key: str, value: Any) -> float:
    if not is_number(value) or abs(value) > 1e12:
        raise ConfigError(f"'{key}' takes a number, not {value!r}.")
    return float(value)


def _degrees_of_freedom(statistic: str, given: Any, n: float) -> tuple[int, float]:
    """The test's and the residual degrees of freedom, from `df` as a paper prints it."""
    if not isinstance(given, list | tuple):
        given = [] if given is None else [given]
    match statistic, [_number("df", item) for item in given]:
        case ("f" | "r2", [df, residual]):
            pass
        case ("chisq" | "r2", [df]):
            residual = n - df - 1
        case ("t" | "d", [residual]):
            df = 1
        case ("z" | "d", []) | ("z", [1]):
            df, residual = 1, n - 2
        case _:
            form = {
                "f": "both numbers, as in df: [2, 57]",
                "r2": "the number of predictors tested, or both numbers, as in df: [2, 57]",
                "chisq": "one number, as in df: 1",
                "z": "left out",
            }.get(statistic, "the residual degrees of freedom, as in df: 48")
            raise ConfigError(f"with '{statistic}', 'df' must be {form}.")
    if df < 1 or df % 1 or residual <= (0 if statistic in ("chisq", "z") else 2):
        raise ConfigError(
            "'df' must give the test a whole number of degrees of freedom from 1 up, "
            "and leave more than 2 residual ones."
        )
    if residual >= n:
        raise ConfigError(
            f"{residual:g} residual degrees of freedom cannot come from n = {n:g}. "
            "'n' counts all groups together."
        )
    return int(df), residual


def _sign(statistic: str, value: float, df: int, direction: Any) -> int:
    """The sign of a published statistic: 1 or -1, or 0 if it has several degrees of freedom."""
    if direction is not None and direction not in _DIRECTIONS:
        raise ConfigError(f"'direction' cannot be '{direction}'. {suggest(direction, _DIRECTIONS)}")
    if df > 1:
        return 0
    if direction is None:
        if statistic not in _SIGNED_STATISTICS:
            raise ConfigError(f"'{statistic}' has no sign. Give 'direction': positive or negative.")
        return -1 if value < 0 else 1
    if value < 0 and _DIRECTIONS[direction] > 0:
        raise ConfigError(
            f"'{statistic}' is negative but 'direction' is positive. If the paper compares the "
            "groups the other way round, give the statistic without its sign."
        )
    return _DIRECTIONS[direction]
