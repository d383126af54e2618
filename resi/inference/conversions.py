"""Conversions between the RESI S and test statistics or other effect sizes, for numbers or arrays.

Statistics become the estimators of Vandekar, Tao and Blume (2020, Psychometrika 85, 232–246).
Each `resi_to_…` undoes its partner wherever that was not truncated at zero.
"""

from typing import Any

import numpy as np
from scipy.special import poch

from resi.messages.errors import OptionError

Numbers = Any  # a number, or anything that numpy takes as an array


def _above(name: str, value: Numbers, lowest: float, or_equal: bool = False) -> Numbers:
    value = np.asarray(value, dtype=float)
    if (value < lowest if or_equal else value <= lowest).any():
        raise OptionError(f"'{name}' must be {'at least' if or_equal else 'above'} {lowest:g}.")
    return value


def _root(squared: Numbers) -> Numbers:
    return np.sqrt(np.maximum(squared, 0.0))


def chisq_to_resi(chisq: Numbers, df: Numbers, n: Numbers) -> Numbers:
    """Convert a χ² statistic to the unsigned RESI: S = √max(0, (χ² − df)/n)."""
    return _root((_above("chisq", chisq, 0, True) - _above("df", df, 0)) / _above("n", n, 0))


def resi_to_chisq(resi: Numbers, df: Numbers, n: Numbers) -> Numbers:
    """Convert a RESI to a χ² statistic: χ² = nS² + df."""
    return _above("n", n, 0) * np.square(resi) + _above("df", df, 0)


def f_shrinkage(residual_df: Numbers) -> Numbers:
    """Return (r − 2)/r for r residual df, the factor that makes df·F unbiased for df + nS²."""
    return 1 - 2 / _above("residual_df", residual_df, 2)


def f_to_resi(f: Numbers, df: Numbers, residual_df: Numbers, n: Numbers) -> Numbers:
    """Convert an F statistic with r residual df to the RESI: √max(0, (df·F·(r − 2)/r − df)/n)."""
    return chisq_to_resi(_above("f", f, 0, True) * df * f_shrinkage(residual_df), df, n)


def resi_to_f(resi: Numbers, df: Numbers, residual_df: Numbers, n: Numbers) -> Numbers:
    """Convert a RESI to an F statistic with r residual df: F = (nS² + df)·r/(df·(r − 2))."""
    return resi_to_chisq(resi, df, n) / f_shrinkage(residual_df) / df


def z_to_resi(z: Numbers, n: Numbers) -> Numbers:
    """Convert a z statistic to the signed RESI: S = z/√n."""
    return z / np.sqrt(_above("n", n, 0))


def resi_to_z(resi: Numbers, n: Numbers) -> Numbers:
    """Convert a signed RESI to a z statistic: z = S√n."""
    return np.multiply(resi, np.sqrt(_above("n", n, 0)))


def t_shrinkage(residual_df: Numbers) -> Numbers:
    """Return the factor that makes a t statistic on r df unbiased for its noncentrality.

    It is √(2/r)·Γ(r/2)/Γ((r − 1)/2).
    """
    r = _above("residual_df", residual_df, 1)
    return np.sqrt(2 / r) * poch((r - 1) / 2, 0.5)


def t_to_resi(t: Numbers, residual_df: Numbers, n: Numbers) -> Numbers:
    """Convert a t statistic on r df to the signed RESI: S = t·√(2/(nr))·Γ(r/2)/Γ((r − 1)/2)."""
    return z_to_resi(np.multiply(t, t_shrinkage(residual_df)), n)


def resi_to_t(resi: Numbers, residual_df: Numbers, n: Numbers) -> Numbers:
    """Convert a signed RESI to a t statistic on r df: t = S·√(nr/2)·Γ((r − 1)/2)/Γ(r/2)."""
    return resi_to_z(resi, n) / t_shrinkage(residual_df)


def _group_spread(share: Numbers) -> Numbers:
    share = np.asarray(share, dtype=float)
    if np.any((share <= 0) | (share >= 1)):
        raise OptionError("'share', the proportion in one group, must lie between 0 and 1.")
    return np.sqrt(share * (1 - share))


def d_to_resi(d: Numbers, share: Numbers = 0.5) -> Numbers:
    """Convert Cohen's d to the signed RESI: S = d·√(π(1 − π)), with a share π in one group."""
    return np.multiply(d, _group_spread(share))


def resi_to_d(resi: Numbers, share: Numbers = 0.5) -> Numbers:
    """Convert a RESI to Cohen's d, assuming equal variances: d = S/√(π(1 − π)) for the share π."""
    return resi / _group_spread(share)


def f2_to_resi(f2: Numbers) -> Numbers:
    """Convert Cohen's f² to the RESI: S = √f²."""
    return np.sqrt(_above("f2", f2, 0, True))


def resi_to_f2(resi: Numbers) -> Numbers:
    """Convert a RESI to Cohen's f², assuming equal variances: f² = S²."""
    return np.square(resi)


def r2_to_resi(r2: Numbers) -> Numbers:
    """Convert an R² or a partial R² to the RESI: S = √(R²/(1 − R²))."""
    r2 = _above("r2", r2, 0, True)
    if np.any(r2 >= 1):
        raise OptionError("'r2' must be below 1. Give it as a proportion, not a percentage.")
    return f2_to_resi(r2 / (1 - r2))


def resi_to_r2(resi: Numbers) -> Numbers:
    """Convert a RESI to R², assuming equal variances: R² = S²/(1 + S²)."""
    return resi_to_f2(resi) / (1 + resi_to_f2(resi))
