"""Meta-regression by REML, for unrelated studies and for studies within related groups.

The random-effects model is yᵢ = xᵢ'β + uᵢ + eᵢ, with Var(uᵢ) = τ² and Var(eᵢ) = vᵢ known. The
three-level model adds an effect aⱼ of the study's group, so τ² has a part between groups and a part
within them.

In shapes, k counts studies, J groups, p coefficients and G trial values of τ². Any axes before
those run over outcomes, and are kept in the results.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import fdtrc, stdtr, stdtrit

from resi.tables.arrays import Array, Indices, plain

_GRID = np.linspace(0.0, 1.0, 33)
_ZOOMS = 2  # after which a straight line finds the root to about eight digits
_STARTING_SHARES_BETWEEN = (0.0, 0.5, 1.0)
_STARTING_SIZES = (0.1, 1.0, 10.0)


@dataclass(frozen=True, eq=False)
class Regression:
    """A fitted meta-regression. Its arrays have one value for each coefficient."""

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
    """Regress estimates y (k,) with variances v (k,) on x (k, p), with Knapp-Hartung tests.

    x must have full rank, and k must exceed p.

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
        block, beta = covariance[..., tested[:, None], tested], estimate[..., tested]
        wald = (beta * np.linalg.solve(block, beta[..., None])[..., 0]).sum(axis=-1)
        return plain(fdtrc(len(tested), residual_df, wald / len(tested)))

    p_value = term_p = 2 * stdtr(residual_df, -np.abs(estimate / error))
    if terms:
        term_p = np.stack([joint_p(np.flatnonzero(np.equal(terms, t))) for t in terms], axis=-1)
    return Regression(
        estimate,
        error,
        estimate - margin,
        estimate + margin,
        p_value,
        tau2=plain(tau2),
        moderators_p=joint_p(np.arange(1, size)) if size > 1 else np.nan,
        covariance=covariance,
        df=np.full(size, float(residual_df)),
        term_p=term_p,
    )


def tau2_grid(y: Array, v: Array) -> Array:
    """Trial values (G,) of τ² from 0 to beyond any estimate, evenly spaced in log(τ² + min v)."""
    highest, least = 2 * (np.ptp(y, axis=-1) ** 2 + v.max(axis=-1)), v.min(axis=-1)
    return least[..., None] * np.expm1(_GRID * np.log1p(highest / least)[..., None])


@np.errstate(invalid="ignore", divide="ignore")
def reml_tau2(y: Array, v: Array, x: Array) -> Array:
    """The τ² ≥ 0 at which the restricted likelihood has its global maximum.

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
    """The index of the trial τ² just past the likelihood's highest maximum.

    It is 0 if τ² = 0 is best. The trial values run along the first axis.
    """
    is_peak = score <= 0
    is_peak[1:] &= score[:-1] > 0
    height = likelihood.copy()
    height[1:] = np.maximum(likelihood[1:], likelihood[:-1])
    return np.where(is_peak, height, -np.inf).argmax(axis=0)


def _weighted_fits(y: Array, v: Array, x: Array, tau2: Array) -> tuple[Array, Array, Array, Array]:
    """The weights (G, k), (X'WX)⁻¹ (G, p, p), β̂ (G, p) and residuals (G, k) at each trial τ²."""
    weights = 1 / (v[..., None, :] + tau2[..., None])
    inverse = _information(weights, x)
    inverse = 1 / inverse if x.shape[-1] == 1 else np.linalg.inv(inverse).astype(float, copy=False)
    estimates = np.einsum("...ij,...j->...i", inverse, (weights * y[..., None, :]) @ x)
    return weights, inverse, estimates, y[..., None, :] - estimates @ np.swapaxes(x, -1, -2)


def _information(weights: Array, x: Array) -> Array:
    """The information matrix X'WX (G, p, p) for each set of weights."""
    products = (x[..., :, None] * x[..., None, :]).reshape(*x.shape[:-1], -1)
    return (weights @ products).reshape(*weights.shape[:-1], x.shape[-1], x.shape[-1])


def _likelihood(weights: Array, inverse: Array, _: Array, residuals: Array) -> Array:
    """Twice the restricted log-likelihood (G,) at each trial τ²."""
    return (np.log(weights) - weights * residuals**2).sum(axis=-1) + np.linalg.slogdet(inverse)[1]


def _score(x: Array, weights: Array, inverse: Array, _: Array, residuals: Array) -> Array:
    """The derivative in τ² of twice the restricted log-likelihood: y'PPy − tr P (G,)."""
    explained = np.einsum("...ij,...ij->...", inverse, _information(weights**2, x))
    return np.einsum("...i,...i->...", weights, weights * residuals**2 - 1) + explained


class _ThreeLevelFit(NamedTuple):
    deviance: float  # −2 × the restricted log-likelihood
    slopes: Array  # (2,) of the deviance, in the variances between and within groups
    estimate: Array  # (p,)
    inverse: Array  # (X'WX)⁻¹, (p, p)
    weighted: Array  # WX, (k, p)


def _three_level_fit(
    y: Array, v: Array, x: Array, groups: Indices, variances: Array
) -> _ThreeLevelFit:
    """Fit the three-level model at given variances (2,) between and within groups.

    The weight matrix W is block-diagonal, and each block is a diagonal less one outer product.
    """
    between, w = variances[0], 1 / (v + variances[1])

    def by_group(columns: Array) -> Array:
        return np.column_stack([np.bincount(groups, column) for column in columns.T])

    totals = np.bincount(groups, w)
    shrink = between / (1 + between * totals)
    both = w[:, None] * np.column_stack([x, y])
    both -= w[:, None] * (shrink[:, None] * by_group(both))[groups]
    weighted = both[:, :-1]
    inverse: Array = np.linalg.inv(x.T @ weighted).astype(float, copy=False)
    estimate = inverse @ (weighted.T @ y)
    misfit = both[:, -1] - weighted @ estimate  # Py
    deviance = np.log1p(between * totals).sum() - np.log(w).sum() - np.linalg.slogdet(inverse)[1]
    # Each slope is tr(Z'PZ) − |Z'Py|², where Z marks the groups or the studies.
    levels = [
        (totals - shrink * totals**2, by_group(weighted), np.bincount(groups, misfit)),
        (w - shrink[groups] * w**2, weighted, misfit),
    ]
    slopes = [diagonal.sum() - ((z @ inverse) * z).sum() - r @ r for diagonal, z, r in levels]
    deviance += misfit @ (y - x @ estimate)
    return _ThreeLevelFit(float(deviance), np.array(slopes), estimate, inverse, weighted)


def _reml_variances(y: Array, v: Array, x: Array, groups: Indices) -> Array:
    """The REML variances (2,) between and within groups, from the best of several starts."""
    from scipy.optimize import minimize

    tau2 = float(reml_tau2(y, v, x))
    if groups.max() + 1 == len(y):  # With one study per group, only the sum of the two is known.
        return np.array([0.0, tau2])
    unit = tau2 + float(np.median(v))

    def objective(point: Array) -> tuple[float, Array]:
        fit = _three_level_fit(y, v, x, groups, unit * point)
        return fit.deviance, unit * fit.slopes

    starts = [
        size * np.array([share, 1 - share])
        for size, share in product(_STARTING_SIZES, _STARTING_SHARES_BETWEEN)
    ]
    start = min([np.array([0.0, tau2 / unit]), *starts], key=lambda point: objective(point)[0])
    stop = {"ftol": 0.0, "gtol": 1e-9}
    optimum = minimize(objective, start, jac=True, bounds=[(0, None)] * 2, options=stop)
    return unit * optimum.x


def regress_multilevel(
    y: Array, v: Array, x: Array, groups: Indices, level: float, terms: Sequence[int] = ()
) -> Regression | None:
    """Fit the three-level model by REML, with CR2 errors and Satterthwaite's degrees of freedom.

    `groups` (k,) numbers the groups from 0, and `terms` is as for `regress`. The answer is None if
    a coefficient rests on a single group, whose residuals then say nothing about its variance.
    """
    if y.ndim > 1:  # The outcomes of a stack are fitted one at a time.
        designs = np.broadcast_to(x, (*y.shape, x.shape[-1]))
        fits = [
            regress_multilevel(*one, groups, level, terms)
            for one in zip(y, v, designs, strict=True)
        ]
        if any(fit is None for fit in fits):
            return None
        columns: Any = zip(*(vars(fit).values() for fit in fits), strict=True)
        return Regression(*cast(Any, map(np.array, columns)))
    if groups.max() == 0:
        return None
    variances = _reml_variances(y, v, x, groups)
    fit = _three_level_fit(y, v, x, groups, variances)
    if (sandwich := _Sandwich.of(y, v, x, groups, variances, fit)) is None:
        return None
    size = x.shape[1]
    df = np.array([sandwich.degrees_of_freedom([j]) for j in range(size)])
    error = np.sqrt(np.diag(sandwich.covariance))
    margin = error * stdtrit(df, (1 + level) / 2)
    labels = np.array(terms or range(size))
    by_term = {t: sandwich.joint_p(fit.estimate, np.flatnonzero(labels == t)) for t in set(labels)}
    return Regression(
        fit.estimate,
        error,
        fit.estimate - margin,
        fit.estimate + margin,
        p_value=2 * stdtr(df, -np.abs(fit.estimate / error)),
        tau2=float(variances.sum()),
        moderators_p=sandwich.joint_p(fit.estimate, np.arange(1, size)) if size > 1 else np.nan,
        covariance=sandwich.covariance,
        df=df,
        term_p=np.array([by_term[label] for label in labels]),
        tau2_between=float(variances[0]),
    )


class _Sandwich(NamedTuple):
    """The CR2 covariance over groups of studies: Σ Gⱼ'eⱼeⱼ'Gⱼ, with Gⱼ = AⱼWⱼXⱼM, M = (X'WX)⁻¹.

    Aⱼ = Dⱼ'(Dⱼ(Vⱼ − XⱼMXⱼ')Dⱼ')^(−½)Dⱼ, where Vⱼ = Dⱼ'Dⱼ, makes it unbiased if the model holds.
    """

    covariance: Array  # (p, p)
    within: Array  # Gⱼ'VⱼGⱼ, (J, p, p)
    shared: Array  # Gⱼ'Xⱼ·√M, (J, p, p)

    @classmethod
    def of(
        cls, y: Array, v: Array, x: Array, groups: Indices, variances: Array, fit: _ThreeLevelFit
    ) -> "_Sandwich | None":
        residuals, root = y - x @ fit.estimate, np.linalg.cholesky(fit.inverse)
        scores, within, shared = [], [], []
        for rows in np.split(np.argsort(groups), np.cumsum(np.bincount(groups))[:-1]):
            block, explained = np.diag(v[rows] + variances[1]) + variances[0], x[rows] @ root
            if np.linalg.eigvalsh(explained.T @ fit.weighted[rows] @ root).max() > 1 - 1e-7:
                return None
            upper = np.linalg.cholesky(block).T
            values, vectors = np.linalg.eigh(upper @ (block - explained @ explained.T) @ upper.T)
            half = upper.T @ vectors
            g = (half / np.sqrt(values)) @ half.T @ fit.weighted[rows] @ fit.inverse
            scores.append(residuals[rows] @ g)
            within.append(g.T @ block @ g)
            shared.append(g.T @ explained)
        covariance = np.array(scores).T @ np.array(scores)
        # Identical estimates leave no scatter, and the sampling error is still there.
        if (np.diag(covariance) < 1e-20 * np.diag(fit.inverse)).any():
            covariance = fit.inverse
        return cls(covariance, np.array(within), np.array(shared))

    def degrees_of_freedom(self, tested: Sequence[int] | Indices) -> float:
        """The degrees of freedom η of a test of q coefficients under the CR2 covariance.

        η is that of the Wishart distribution with the same total variance as their block.

        For one coefficient that is Satterthwaite's. With Pᵢⱼ = δᵢⱼ·withinⱼ − sharedᵢ·sharedⱼ',
        scaled so that Σ Pⱼⱼ = I, η = q(q + 1)/Σᵢⱼ(tr(Pᵢⱼ²) + tr(Pᵢⱼ)²).
        """
        within, shared = self.within[:, tested][:, :, tested], self.shared[:, tested]
        same = shared @ shared.transpose(0, 2, 1)
        scale = np.linalg.inv(np.linalg.cholesky((within - same).sum(axis=0)))
        within, same, shared = scale @ within @ scale.T, scale @ same @ scale.T, scale @ shared

        def spread(blocks: Array) -> float:
            traces = np.einsum("jss->j", blocks)
            return float(np.einsum("jst,jts->", blocks, blocks) + traces @ traces)

        # These moments give the sum over all pairs of groups without forming the pairs.
        moments = np.einsum("jsa,jtb->satb", shared, shared)
        pairs = np.einsum("satb,tasb->", moments, moments) + (moments**2).sum()
        return len(tested) * (len(tested) + 1) / (pairs - spread(same) + spread(within - same))

    def joint_p(self, estimate: Array, tested: Indices) -> float:
        """The p-value of Hotelling's test that q coefficients are all 0.

        (η − q + 1)/(ηq) times the Wald statistic is about F(q, η − q + 1).
        """
        q, eta = len(tested), self.degrees_of_freedom(tested)
        block = self.covariance[np.ix_(tested, tested)]
        if eta <= q - 1 or q >= len(self.within):
            return np.nan
        wald = estimate[tested] @ np.linalg.solve(block, estimate[tested])
        return float(fdtrc(q, eta - q + 1, wald * (eta - q + 1) / (eta * q)))
