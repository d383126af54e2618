"""The three-level model yᵢ = xᵢ'β + aⱼ + uᵢ + eᵢ, for studies i within related groups j.

Var(aⱼ) lies between groups and Var(uᵢ) within them; Var(eᵢ) = vᵢ is known. In shapes, k counts
studies, m groups and p coefficients.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import fdtrc, stdtr, stdtrit

from resi.meta.regression import Regression, reml_tau2
from resi.tables.arrays import Array, Indices

_SHARES_BETWEEN = (0.0, 0.5, 1.0)
_SIZES = (0.1, 1.0, 10.0)


class _Fit(NamedTuple):
    deviance: float  # −2 × the restricted log-likelihood
    slopes: Array  # (2,) of the deviance, in the variances between and within groups
    estimate: Array  # (p,)
    inverse: Array  # (X'WX)⁻¹, (p, p)
    weighted: Array  # WX, (k, p)


def _fit(y: Array, v: Array, x: Array, groups: Indices, variances: Array) -> _Fit:
    """W is block-diagonal, and each block is a diagonal less one outer product."""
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
    slopes = [own.sum() - ((z @ inverse) * z).sum() - r @ r for own, z, r in levels]
    deviance += misfit @ (y - x @ estimate)
    return _Fit(float(deviance), np.array(slopes), estimate, inverse, weighted)


def _reml(y: Array, v: Array, x: Array, groups: Indices) -> Array:
    """The variances between and within groups (2,), from the best of several starts."""
    from scipy.optimize import minimize

    tau2 = float(reml_tau2(y, v, x))
    if groups.max() + 1 == len(y):  # the two cannot be told apart
        return np.array([0.0, tau2])
    unit = tau2 + float(np.median(v))

    def objective(point: Array) -> tuple[float, Array]:
        fit = _fit(y, v, x, groups, unit * point)
        return fit.deviance, unit * fit.slopes

    starts = [
        size * np.array([share, 1 - share]) for size, share in product(_SIZES, _SHARES_BETWEEN)
    ]
    start = min([np.array([0.0, tau2 / unit]), *starts], key=lambda point: objective(point)[0])
    stop = {"ftol": 0.0, "gtol": 1e-9}
    found = minimize(objective, start, jac=True, bounds=[(0, None)] * 2, options=stop)
    return unit * found.x


def multilevel_weights(v: Array, groups: Indices, between: float, within: float) -> Array:
    """Each study's weight (k,) in the mean, up to a constant."""
    w = 1 / (v + within)
    return w / (1 + between * np.bincount(groups, w))[groups]


def regress_multilevel(
    y: Array, v: Array, x: Array, groups: Indices, level: float, terms: Sequence[int] = ()
) -> Regression | None:
    """REML, with the CR2 covariance over groups and Satterthwaite's degrees of freedom.

    `groups` (k,) numbers the groups from 0, and `terms` is as for `regress`. None if a coefficient
    rests on a single group, whose residuals then say nothing about its variance.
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
    variances = _reml(y, v, x, groups)
    fit = _fit(y, v, x, groups, variances)
    if (sandwich := _Sandwich.of(y, v, x, groups, variances, fit)) is None:
        return None
    size = x.shape[1]
    df = np.array([sandwich.degrees_of_freedom([j]) for j in range(size)])
    error = np.sqrt(np.diag(sandwich.covariance))
    margin = error * stdtrit(df, (1 + level) / 2)
    labels = np.array(terms or range(size))
    by_term = {t: sandwich.joint_p(fit.estimate, np.flatnonzero(labels == t)) for t in set(labels)}
    return Regression(
        *(fit.estimate, error, fit.estimate - margin, fit.estimate + margin),
        p_value=2 * stdtr(df, -np.abs(fit.estimate / error)),
        tau2=float(variances.sum()),
        moderators_p=sandwich.joint_p(fit.estimate, np.arange(1, size)) if size > 1 else np.nan,
        covariance=sandwich.covariance,
        df=df,
        term_p=np.array([by_term[label] for label in labels]),
        tau2_between=float(variances[0]),
    )


class _Sandwich(NamedTuple):
    """The bias-reduced covariance Σ Gⱼ'eⱼeⱼ'Gⱼ, with Gⱼ = AⱼWⱼXⱼM and M = (X'WX)⁻¹.

    Aⱼ = Dⱼ'(Dⱼ(Vⱼ − XⱼMXⱼ')Dⱼ')^(−½)Dⱼ, where Vⱼ = Dⱼ'Dⱼ, makes it unbiased if the model holds.
    """

    covariance: Array  # (p, p)
    own: Array  # Gⱼ'VⱼGⱼ, (m, p, p)
    shared: Array  # Gⱼ'Xⱼ·√M, (m, p, p)

    @classmethod
    def of(
        cls, y: Array, v: Array, x: Array, groups: Indices, variances: Array, fit: _Fit
    ) -> "_Sandwich | None":
        residuals, root = y - x @ fit.estimate, np.linalg.cholesky(fit.inverse)
        scores, own, shared = [], [], []
        for rows in np.split(np.argsort(groups), np.cumsum(np.bincount(groups))[:-1]):
            block, explained = np.diag(v[rows] + variances[1]) + variances[0], x[rows] @ root
            if np.linalg.eigvalsh(explained.T @ fit.weighted[rows] @ root).max() > 1 - 1e-7:
                return None
            upper = np.linalg.cholesky(block).T
            values, vectors = np.linalg.eigh(upper @ (block - explained @ explained.T) @ upper.T)
            half = upper.T @ vectors
            g = (half / np.sqrt(values)) @ half.T @ fit.weighted[rows] @ fit.inverse
            scores.append(residuals[rows] @ g)
            own.append(g.T @ block @ g)
            shared.append(g.T @ explained)
        covariance = np.array(scores).T @ np.array(scores)
        # Identical estimates leave no scatter, and the sampling error is still there.
        if (np.diag(covariance) < 1e-20 * np.diag(fit.inverse)).any():
            covariance = fit.inverse
        return cls(covariance, np.array(own), np.array(shared))

    def degrees_of_freedom(self, tested: Sequence[int] | Indices) -> float:
        """η of the Wishart whose total variance matches that of the q tested coefficients' block.

        For one coefficient that is Satterthwaite's. With Pᵢⱼ = δᵢⱼ·ownⱼ − sharedᵢ·sharedⱼ', scaled
        so that Σ Pⱼⱼ = I, η = q(q + 1)/Σᵢⱼ(tr(Pᵢⱼ²) + tr(Pᵢⱼ)²).
        """
        own, shared = self.own[:, tested][:, :, tested], self.shared[:, tested]
        same = shared @ shared.transpose(0, 2, 1)
        scale = np.linalg.inv(np.linalg.cholesky((own - same).sum(axis=0)))
        own, same, shared = scale @ own @ scale.T, scale @ same @ scale.T, scale @ shared

        def spread(blocks: Array) -> float:
            traces = np.einsum("jss->j", blocks)
            return float(np.einsum("jst,jts->", blocks, blocks) + traces @ traces)

        # The sum over all pairs of groups, without forming the pairs
        moments = np.einsum("jsa,jtb->satb", shared, shared)
        pairs = np.einsum("satb,tasb->", moments, moments) + (moments**2).sum()
        return len(tested) * (len(tested) + 1) / (pairs - spread(same) + spread(own - same))

    def joint_p(self, estimate: Array, tested: Indices) -> float:
        """Hotelling's test: (η − q + 1)/(ηq) × the Wald statistic is about F(q, η − q + 1)."""
        q, eta = len(tested), self.degrees_of_freedom(tested)
        block = self.covariance[np.ix_(tested, tested)]
        if eta <= q - 1 or q >= len(self.own):
            return np.nan
        wald = estimate[tested] @ np.linalg.solve(block, estimate[tested])
        return float(fdtrc(q, eta - q + 1, wald * (eta - q + 1) / (eta * q)))
