"""The random-effects model yᵢ = xᵢ'β + uᵢ + eᵢ, with Var(uᵢ) = τ² and Var(eᵢ) = vᵢ known.

In shapes, k counts studies, p coefficients and G trial values of τ². Any axes before those
run over outcomes, and are kept in the results.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import fdtrc, stdtr, stdtrit

from resi.tables.arrays import Array, Indices, plain

_GRID = np.linspace(0.0, 1.0, 33)
_ZOOMS = 2  # after which a straight line finds the root to about eight digits


@dataclass(frozen=True, eq=False)
class Regression:
    """A REML fit with Knapp-Hartung tests. The arrays have one value per coefficient."""

    estimate: Array
    std_error: Array
    ci_low: Array
    ci_high: Array
    p_value: Array
    tau2: float
    moderators_p: float  # the F test of every coefficient but the first
    covariance: Array  # (p, p)
    df: Array
    term_p: Array  # the F test of all the coefficients of the same moderator
    tau2_between: float = np.nan  # in a three-level model, the part of τ² between groups


def regress(y: Array, v: Array, x: Array, level: float, terms: Sequence[int] = ()) -> Regression:
    """Fit y (k,) with variances v (k,) on x (k, p), which has full rank and k > p.

    Cov(β̂) = s²(X'WX)⁻¹ with W = diag 1/(vᵢ + τ²) and s² = Σ wᵢrᵢ²/(k − p), on k − p df.
    `terms` gives the columns of one moderator one number; by default each column stands alone.
    """
    residual_df, size = y.shape[-1] - x.shape[-1], x.shape[-1]
    tau2 = reml_tau2(y, v, x)
    weights, inverse, estimate, residuals = _weighted_fits(y, v, x, tau2[..., None])
    inverse, estimate = inverse[..., 0, :, :], estimate[..., 0, :]
    scale = (weights * residuals**2).sum(axis=(-2, -1)) / residual_df
    # Identical estimates leave no scatter to scale by, and the sampling error is still there.
    covariance = np.where(scale > 1e-20, scale, 1.0)[..., None, None] * inverse
    error = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    margin = error * stdtrit(residual_df, (1 + level) / 2)

    def joint_p(tested: Indices) -> Any:
        block, own = covariance[..., tested[:, None], tested], estimate[..., tested]
        wald = (own * np.linalg.solve(block, own[..., None])[..., 0]).sum(axis=-1)
        return plain(fdtrc(len(tested), residual_df, wald / len(tested)))

    p_value, labels = 2 * stdtr(residual_df, -np.abs(estimate / error)), np.array(terms)
    return Regression(
        *(estimate, error, estimate - margin, estimate + margin, p_value),
        tau2=plain(tau2),
        moderators_p=joint_p(np.arange(1, size)) if size > 1 else np.nan,
        covariance=covariance,
        df=np.full(size, float(residual_df)),
        term_p=np.stack([joint_p(np.flatnonzero(labels == t)) for t in terms], axis=-1)
        if terms
        else p_value,
    )


def tau2_grid(y: Array, v: Array) -> Array:
    """Trial values (G,) from 0 to beyond any estimate, evenly spaced in log(τ² + min v)."""
    highest, least = 2 * (np.ptp(y, axis=-1) ** 2 + v.max(axis=-1)), v.min(axis=-1)
    return least[..., None] * np.expm1(_GRID * np.log1p(highest / least)[..., None])


@np.errstate(invalid="ignore", divide="ignore")
def reml_tau2(y: Array, v: Array, x: Array) -> Array:
    """The global maximum of the restricted likelihood over τ² ≥ 0.

    A grid that closes in on a root of the score cannot diverge, as Fisher scoring can.
    """
    grid = tau2_grid(y, v)
    fits = _weighted_fits(y, v, x, grid)
    likelihood, score = _likelihood(*fits), _score(x, *fits)
    peak = highest_peaks(np.moveaxis(likelihood, -1, 0), np.moveaxis(score, -1, 0))
    if not (is_above := peak > 0).any():
        return np.zeros(peak.shape)

    def around(values: Array) -> Array:
        ends = np.maximum(peak, 1)[..., None] + np.array([-1, 0])
        return np.moveaxis(np.take_along_axis(values, ends, -1), -1, 0)

    for _ in range(_ZOOMS):
        low, high = around(grid)
        grid = low[..., None] + _GRID * (high - low)[..., None]
        score = _score(x, *_weighted_fits(y, v, x, grid))
        has_fallen = score[..., 1:] <= 0
        has_fallen[..., -1] = True
        peak = 1 + has_fallen.argmax(axis=-1)
    (low, high), (rise, fall) = around(grid), around(score)
    share = np.nan_to_num(rise / (rise - fall)).clip(0, 1)
    return np.where(is_above, low + share * (high - low), 0.0)


def highest_peaks(likelihood: Array, score: Array) -> Array:
    """Along the first axis, the grid point just past the highest maximum; 0 if that is τ² = 0."""
    is_peak = score <= 0
    is_peak[1:] &= score[:-1] > 0
    height = likelihood.copy()
    height[1:] = np.maximum(likelihood[1:], likelihood[:-1])
    return np.where(is_peak, height, -np.inf).argmax(axis=0)


def _weighted_fits(y: Array, v: Array, x: Array, tau2: Array) -> tuple[Array, Array, Array, Array]:
    """Weights (G, k), (X'WX)⁻¹ (G, p, p), β̂ (G, p) and residuals (G, k)."""
    weights = 1 / (v[..., None, :] + tau2[..., None])
    inverse = _information(weights, x)
    inverse = 1 / inverse if x.shape[-1] == 1 else np.linalg.inv(inverse).astype(float, copy=False)
    estimates = np.einsum("...ij,...j->...i", inverse, (weights * y[..., None, :]) @ x)
    return weights, inverse, estimates, y[..., None, :] - estimates @ np.swapaxes(x, -1, -2)


def _information(weights: Array, x: Array) -> Array:
    """X'WX (G, p, p)."""
    products = (x[..., :, None] * x[..., None, :]).reshape(*x.shape[:-1], -1)
    return (weights @ products).reshape(*weights.shape[:-1], x.shape[-1], x.shape[-1])


def _likelihood(weights: Array, inverse: Array, _: Array, residuals: Array) -> Array:
    """Twice the restricted log-likelihood (G,)."""
    return (np.log(weights) - weights * residuals**2).sum(axis=-1) + np.linalg.slogdet(inverse)[1]


def _score(x: Array, weights: Array, inverse: Array, _: Array, residuals: Array) -> Array:
    """Its derivative y'PPy − tr P (G,)."""
    explained = np.einsum("...ij,...ij->...", inverse, _information(weights**2, x))
    return np.einsum("...i,...i->...", weights, weights * residuals**2 - 1) + explained
