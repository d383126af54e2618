"""Power and sample size from a RESI: the Wald statistic is noncentral χ² with parameter nS²."""

from typing import Any

import numpy as np
from scipy.special import chdtri, chndtr, chndtrinc

from resi.inference.conversions import Numbers
from resi.messages.errors import OptionError

# Beyond this many standard deviations above the critical value, power is 1 to the last digit.
_CERTAIN = 40.0


def power(resi: Numbers, n: Numbers, df: Numbers = 1, alpha: Numbers = 0.05) -> Numbers:
    """The power of the Wald test of an effect of this size, with n independent units.

    It is P(χ²(df, nS²) > the critical value at `alpha`).

    The sign of the RESI does not matter: the test is two-sided. Arrays broadcast.

    >>> power(0.25, n=100)
    """
    resi, df, critical = _test(resi, df, alpha)
    n = _numbers("n", n)
    _require(n >= 1, "'n' must be at least 1.")
    noncentrality = np.minimum(n * resi**2, (np.sqrt(critical) + _CERTAIN) ** 2)
    return _plain(1 - chndtr(critical, df, noncentrality))


def sample_size(
    resi: Numbers, power: Numbers = 0.8, df: Numbers = 1, alpha: Numbers = 0.05
) -> Numbers:
    """The fewest independent units, all groups together, that give a RESI's test this power.

    >>> sample_size(0.25, power=0.8)
    """
    resi, df, critical = _test(resi, df, alpha)
    power = _proportion("power", power)
    _require(power > np.asarray(alpha), "'power' must be above 'alpha', which no effect gives.")
    _require(
        np.abs(resi) >= 1e-7,
        "No sample size gives power against a RESI of 0. Use the smallest effect worth finding.",
    )
    needed = chndtrinc(critical, df, 1 - power) / resi**2
    return _plain(np.maximum(np.ceil(needed * (1 - 1e-10)), 1).astype(np.int64))


def _test(resi: Numbers, df: Numbers, alpha: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """The checked RESI and degrees of freedom of a test, and its critical χ² value."""
    df = _numbers("df", df)
    _require((df >= 1) & (df % 1 == 0), "'df' must be a whole number from 1 up.")
    return _numbers("resi", resi), df, chdtri(df, _proportion("alpha", alpha))


def _numbers(name: str, value: Any) -> Numbers:
    try:
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    _require(np.isfinite(numbers), f"'{name}' takes a finite number, not {value!r}.")
    return numbers


def _proportion(name: str, value: Any) -> Numbers:
    numbers = _numbers(name, value)
    _require(
        (numbers > 0) & (numbers < 1),
        f"'{name}' must lie between 0 and 1: give a proportion, not a percentage.",
    )
    return numbers


def _require(condition: Any, message: str) -> None:
    if not np.all(condition):
        raise OptionError(message)


def _plain(values: Numbers) -> Numbers:
    return values.item() if np.ndim(values) == 0 else values
