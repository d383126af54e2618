"""The covariance of the estimates, for every model, from its bread and scores."""

import numpy as np

from resi.inference import LEVERAGE_COVARIANCES
from resi.inference.contract import Fits, Leverage, RowScores, Scores, SharedScores
from resi.inference.linalg import invert, times
from resi.tables.arrays import Array, Mask

FULL_LEVERAGE = 1 - 1e-8


def covariance(fits: Fits, weights: Array, kind: str | Array) -> tuple[Array, Mask]:
    """Return the covariance (B, p, p) of each fit's estimates, and which fits have one (B,).

    `kind` is a known matrix (p, p), "parametric" (dispersion × A⁻¹ for the bread A), or "hc0" to
    "hc5": the sandwich A⁻¹ (Σ wᵢ cᵢ ψᵢψᵢ') A⁻¹ with the corrections cᵢ of `meat_weights`. For "cr3"
    see `_leave_one_out`.
    """
    batch, size = fits.estimates.shape
    usable = np.broadcast_to(fits.usable, batch)
    if not isinstance(kind, str):
        return np.broadcast_to(kind, (batch, size, size)), usable
    inverse, definite = inverse_bread(fits)
    usable = usable & definite
    if kind == "parametric" and fits.model_covariance:
        return fits.model_covariance(), usable
    if kind == "parametric":
        scaled = inverse * fits.dispersion()[:, None, None] if fits.dispersion else inverse
        return np.broadcast_to(scaled, (batch, size, size)), usable
    if kind == "cr3":
        changes, exists = _leave_one_out(fits, weights)
        return meat(changes, weights), usable & exists
    corrected, defined = meat_weights(kind, weights, size, fits.leverage)
    return inverse @ meat(fits.scores, corrected) @ inverse, usable & defined


def inverse_bread(fits: Fits) -> tuple[Array, Mask | bool]:
    return invert(fits.bread) if fits.inverse_bread is None else (fits.inverse_bread, True)


def _leave_one_out(fits: Fits, weights: Array) -> tuple[Array, Mask]:
    """Return how far the estimates move (B, n, p) without one copy of each unit.

    The move is (A − Aᵢ)⁻¹ψᵢ, for the bread A and the unit's part Aᵢ of it. The mask (B,) marks the
    fits in which every such inverse exists.
    """
    if fits.unit_breads is None or not isinstance(fits.scores, np.ndarray):
        raise ValueError("these fits cannot give the covariance 'cr3'")
    rest = fits.bread[:, None] - np.minimum(weights, 1.0)[:, :, None, None] * fits.unit_breads
    inverses, definite = invert(rest.reshape(-1, *rest.shape[2:]), balanced=True)
    defined = np.asarray(definite.reshape(weights.shape).all(axis=1))
    return times(inverses.reshape(rest.shape), fits.scores), defined


def meat(scores: Scores, weights: Array) -> Array:
    """Return the sandwich's meat Σ wᵢψᵢψᵢ' (B, p, p). Frequencies enter once, not squared."""
    if isinstance(scores, RowScores):
        return scores.gram.outer(weights * scores.squares)
    if isinstance(scores, SharedScores):
        return meat(scores.rows, weights.take(scores.units, axis=1) * scores.shares)
    weighted = np.where(weights[:, :, None] > 0, scores, 0.0) * np.sqrt(weights)[:, :, None]
    return weighted.transpose(0, 2, 1) @ weighted


def meat_weights(
    kind: str, weights: Array, size: int, leverage: Leverage | None
) -> tuple[Array, Mask | bool]:
    """Return the weights wᵢcᵢ (B, n) of the meat, and which fits (B,) have no leverage of 1.

    The correction cᵢ is 1 for HC0, n/(n − p) for HC1 and otherwise (1 − hᵢ)^−δᵢ. δ is 1 for HC2,
    2 for HC3, min(4, hᵢ/h̄) for HC4 and ½ min(hᵢ/h̄, max(4, 0.7 max h/h̄)) for HC5, with h̄ = p/n.
    """
    if kind == "hc0":
        return weights, True
    if kind == "hc1":
        total = weights.sum(axis=1, keepdims=True)
        return weights * (total / (total - size)), True
    if kind not in LEVERAGE_COVARIANCES or leverage is None:
        raise ValueError(f"these fits cannot give the covariance {kind!r}")
    if kind not in leverage.meat_weights:
        leverage.meat_weights[kind] = _corrected(kind, weights, size, leverage.values())
    return leverage.meat_weights[kind]


def _corrected(kind: str, weights: Array, size: int, per_copy: Array) -> tuple[Array, Mask]:
    # The correction is for leaving out one copy, or all there is of a unit that weighs less.
    hat = np.clip(weights, 0.0, 1.0)
    hat *= per_copy
    highest = hat.max(axis=1, keepdims=True)
    if kind in ("hc4", "hc5"):
        mean = size / weights.sum(axis=1, keepdims=True)
        cap = 4.0 if kind == "hc4" else np.maximum(4.0, 0.7 * highest / mean)
        divisor = (1 - hat) ** (np.minimum(hat / mean, cap) * (1.0 if kind == "hc4" else 0.5))
    else:
        divisor = np.subtract(1.0, hat, out=hat)
        if kind == "hc3":
            divisor *= divisor
    return np.divide(weights, divisor, out=divisor), highest[:, 0] < FULL_LEVERAGE
