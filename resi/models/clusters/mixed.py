"""Linear mixed models by restricted maximum likelihood (REML), with β and σ² profiled out.

A cluster's covariance is σ²V with V = I + ZΨZ' and Ψ = Λ². The parameters are those of the
symmetric Λ, in which a singular Ψ is an ordinary stationary point, whichever way it points.

With D = [X y] and Z = QR in a cluster, D'V⁻¹D = D'(I − QQ')D + U'(I + RΨR')⁻¹U for U = Q'D. So the
rows are summarised once, and a replicate costs the same however many a cluster has.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from resi.inference.contract import Estimator, Fits
from resi.inference.linalg import GroupSums, invert, summing_matrix, times, weighted_products
from resi.messages.errors import FitError, quoted
from resi.messages.notes import Note
from resi.models.families.linear import LinearEstimator
from resi.models.model_data import Model, ModelData, Predictors
from resi.models.shared.newton import maximise
from resi.tables.arrays import Array, Indices, Mask

_SINGULAR = 1e-4  # a standard deviation below this share of the residual one counts as zero
_LARGEST = 1e5
_MOST_EFFECTS = 12
_LAST_STEP = 2e-4  # Newton's method then leaves an error of about the square of this
_FIRST_GUESSES = (1.0, 0.2)
SINGULAR_FIT = Note(
    "singular_fit",
    "Singular fit: a variance of the random effects is 0, or a correlation ±1. The effect sizes "
    "stand, and fewer random effects would fit as well.",
)

_DIFFERENCE = 1e-4  # the step of the numerical derivatives, in units of `step_unit`


def longitudinal(data: ModelData, model: Model) -> Model:
    assert isinstance(model.estimator, LinearEstimator)
    estimator = MixedEstimator(data, model.estimator)
    notes = (SINGULAR_FIT,) if estimator.is_singular else ()
    return replace(model, estimator=estimator, label="linear mixed model", notes=notes)


class MixedEstimator(Estimator):
    """The estimator of a linear mixed model, with the outermost clusters for its units.

    A cluster's score is ψ = X'V⁻¹(y − Xβ), and the bread is Σ w X'V⁻¹X, with V by REML.
    """

    robust_covariance = "cr3"

    def __init__(self, data: ModelData, linear: LinearEstimator) -> None:
        assert data.clusters is not None
        self.basis, self._origin = linear.basis, linear.theta
        self._spread = float(np.sqrt(np.mean(linear.residuals**2)))
        self._columns = np.vstack([linear.gram.columns, linear.residuals / self._spread])
        self._levels = [(each.groups, _random_columns(data, each.effects)) for each in data.random]
        self.reml = _reml(self._columns, self._levels)
        self._groups = sum(int(level.groups.max()) + 1 for level in data.random[:-1])
        self.n_units = int(data.clusters.max()) + 1
        sets = [effects for level in data.random for effects in level.effects]
        names = quoted(name for effects in sets for name in effects.names)
        if not self.reml.is_identified():
            raise FitError(
                f"The variances of the random effects ({names}) cannot be told apart from each "
                "other or from the residual: clusters have too few rows, or a random slope's "
                "predictor does not vary within them. Use fewer random effects."
            )
        with np.errstate(all="ignore"):
            theta = self._first_fit()
        if theta is None:
            raise FitError(
                f"The mixed model of '{data.response.name}' did not converge, as when it does not "
                f"vary within clusters beyond the random effects ({names}). Use fewer of them."
            )
        self._theta, factor = theta, self.reml.factor(theta[None])[0]
        self.is_singular = bool(np.linalg.svd(factor, compute_uv=False).min() < _SINGULAR)
        self.reml.step_unit = max(1.0, float(np.abs(theta).max()))
        # No replicate could leave a variance of exactly 0, where its slope vanishes.
        self._start = self.reml.parameters(factor @ factor + 0.01 * np.eye(len(factor)))

    def _first_fit(self) -> Array | None:
        weights, identity = self.unit_weights(), np.eye(self.reml.effects)
        starts = (self.reml.parameters(guess**2 * identity) for guess in _FIRST_GUESSES)
        solutions = [maximise(self.reml, start, weights) for start in starts]
        ends = [s.theta for s in solutions if s.converged[0] and np.abs(s.theta).max() < _LARGEST]
        return max(ends, key=lambda t: self.reml.objective(t, weights)[0])[0] if ends else None

    @property
    def cells(self) -> int:
        return self._groups + self.n_units * (len(self._origin) + self.reml.effects) ** 2

    def fit(self, weights: Array) -> Fits:
        solution = maximise(self.reml, self._start, weights, tolerance=_LAST_STEP)
        return self._fits(*self.reml.fitted(solution.theta, weights), solution.converged)

    def without_rows(self, kept: Mask) -> Fits:
        """Return the fit to the rows `kept`, with the variances held at those of all rows.

        A row of zeros in the predictors, the outcome and the random effects is as good as absent.
        """
        levels = [(groups, [each * kept for each in sets]) for groups, sets in self._levels]
        reml = _reml(self._columns * kept, levels)
        return self._fits(*reml.fitted(self._theta[None], self.unit_weights()), True)

    def _fits(self, profile: "Profile", products: Array, converged: Mask | bool) -> Fits:
        return Fits(
            estimates=self._origin - self._spread * profile.contrast[:, :-1],
            bread=profile.products[:, :-1, :-1],
            scores=self._spread * times(products[:, :, :-1], profile.contrast[:, None]),
            usable=converged & profile.full_rank,
            dispersion=lambda: self._spread**2 * profile.squares / profile.df,
            unit_breads=products[:, :, :-1, :-1],
        )


def _reml(columns: Array, levels: list[tuple[Indices, list[Array]]]) -> "Reml | NestedReml":
    if len(levels) > 1:
        return NestedReml(columns, levels)
    ((clusters, sets),) = levels
    return Reml(columns, sets, clusters)


def _random_columns(data: ModelData, sets: tuple[Predictors, ...]) -> list[Array]:
    """Return each set of random effects in orthonormal coordinates (q, n), an equivalent model."""
    if (count := sum(len(effects.names) for effects in sets)) > _MOST_EFFECTS:
        raise FitError(
            f"Each cluster has {count} random effects, and the limit is {_MOST_EFFECTS}. Use "
            "fewer, or fit a GEE with the option 'cluster'."
        )
    scale = None if data.weights is None else np.sqrt(data.weights)
    return [effects.coordinates(scale).gram.columns for effects in sets]


@dataclass(frozen=True, eq=False)
class Profile:
    """A batch of generalized least-squares fits, which profile β and σ² out of the likelihood.

    Arrays have k = p + 1 columns: the p predictors, and then the outcome.
    """

    products: Array  # (B, k, k): A = Σ w D'V⁻¹D, whose corner for X is M
    inverse: Array  # (B, k, k): M⁻¹, bordered by zeros
    full_rank: Mask
    contrast: Array  # (B, k): c = (−β, 1)
    squares: Array  # (B,): c'Ac
    df: Array  # (B,): rows − p

    def objective(self, volume: Array) -> Array:
        """Return the restricted log likelihood ℓ (B,), given `volume` = Σ w log|V|.

        −2ℓ = Σ w log|V| + log|M| + (rows − p) log c'Ac.
        """
        volume = volume + np.linalg.slogdet(self.products[:, :-1, :-1])[1]
        return -0.5 * (volume + self.df * np.log(self.squares))


def profile_of(products: Array, rows: Array) -> Profile:
    size, inverse = products.shape[-1], np.zeros_like(products)
    inverse[:, :-1, :-1], full_rank = invert(products[:, :-1, :-1], balanced=True)
    contrast = np.eye(size)[-1] - times(inverse, products[:, -1])
    squares = np.where(full_rank, np.sum(products[:, -1] * contrast, axis=1), np.nan)
    return Profile(products, inverse, full_rank, contrast, squares, rows - (size - 1))


class Variances:
    """Maps parameters θ to Λ, the symmetric square root of the random effects' covariance.

    The effects come in sets (q, n) that are uncorrelated with each other.
    """

    step_unit, safe_step = 1.0, 0.05

    def __init__(self, sets: list[Array]) -> None:
        owner = np.repeat(np.arange(len(sets)), [len(effect_set) for effect_set in sets])
        self.effects = len(owner)
        rows, columns = np.nonzero(np.tril(owner[:, None] == owner))
        axes = np.eye(self.effects)[rows, :, None] * np.eye(self.effects)[columns, None]
        axes = axes + axes.transpose(0, 2, 1)
        self._axes = axes / np.linalg.norm(axes, axis=(1, 2), keepdims=True)  # ∂Λ/∂θ

    def factor(self, theta: Array) -> Array:
        """Return the square root Λ (B, q, q) of the random effects' covariance at θ."""
        return np.tensordot(theta, self._axes, axes=1)

    def parameters(self, covariance: Array) -> Array:
        values, vectors = np.linalg.eigh(covariance)
        return np.tensordot(self._axes, (vectors * np.sqrt(values)) @ vectors.T)


class Reml(Variances):
    """The restricted likelihood for `maximise`, with one level of G clusters of q effects each."""

    def __init__(self, columns: Array, sets: list[Array], clusters: Indices) -> None:
        """Summarise the clusters, from D' = `columns` (k, n) and each set of effects Z' (q, n)."""
        super().__init__(sets)
        z, self._sizes = np.vstack(sets), np.bincount(clusters)
        with_z = GroupSums(clusters, z)
        self._zz, zd = with_z(z).transpose(1, 2, 0), with_z(columns).transpose(1, 2, 0)
        values, vectors = np.linalg.eigh(self._zz)
        spanned = values > 1e-10 * values[:, -1:]
        roots = np.sqrt(np.where(spanned, values, 1.0))[:, :, None]
        turn = vectors.transpose(0, 2, 1) * spanned[:, :, None]
        self._r, self._u = roots * turn, turn @ zd / roots
        self._ru = np.concatenate([self._r, self._u], axis=2)
        self._within = GroupSums(clusters, columns)(columns).transpose(1, 2, 0).copy()
        self._within -= self._u.transpose(0, 2, 1) @ self._u
        self._inner_table = np.einsum("gai,gbj->ijgab", self._r, self._r).reshape(len(z) ** 2, -1)

    def _directions(self, factor: Array) -> Array:
        """Return the derivatives ∂Ψ/∂θ (B, parameters, q, q) of the effects' covariance at Λ."""
        return self._axes @ factor[:, None] + factor[:, None] @ self._axes

    def is_identified(self) -> bool:
        """Tell whether the data can separate the residual variance and those of the random effects.

        They can if I and the changes in V that the parameters make are linearly independent.
        """
        changes = self._directions(np.eye(self.effects)[None])[0][:, None] @ self._zz
        gram = np.full((len(changes) + 1,) * 2, float(self._sizes.sum()))
        gram[1:, 1:] = np.einsum("agij,bgji->ab", changes, changes)
        gram[0, 1:] = gram[1:, 0] = np.einsum("agii->a", changes)
        return bool(invert(gram[None])[1][0])

    def _solved(self, theta: Array, weights: Array) -> tuple[Profile, Array, Array]:
        """Return the profile at θ, I + RΨR' (B, G, q, q), and that matrix's inverse times [R U]."""
        factor, q, (count, size, _) = self.factor(theta), self.effects, self._within.shape
        psi = (factor @ factor).reshape(len(theta), -1)
        inner = (psi @ self._inner_table).reshape(-1, count, q, q) + np.eye(q)
        solved = invert(inner.reshape(-1, q, q))[0].reshape(inner.shape) @ self._ru
        weighted = (weights[:, :, None, None] * solved[..., q:]).reshape(len(weights), -1, size)
        products = self._u.reshape(-1, size).T @ weighted
        products += np.tensordot(weights, self._within, axes=1)
        return profile_of(products, weights @ self._sizes), inner, solved

    def fitted(self, theta: Array, weights: Array) -> tuple[Profile, Array]:
        """Return the generalized least-squares fit at θ, and each cluster's D'V⁻¹D (B, G, k, k)."""
        profile, _, solved = self._solved(theta, weights)
        return profile, self._within + self._u.transpose(0, 2, 1) @ solved[..., self.effects :]

    def objective(self, theta: Array, weights: Array) -> Array:
        profile, inner, _ = self._solved(theta, weights)
        return profile.objective(np.sum(weights * np.linalg.slogdet(inner)[1], axis=1))

    def derivatives(self, theta: Array, weights: Array) -> tuple[Array, Array]:
        """Return the gradient and minus the Hessian of the restricted log likelihood in θ.

        With K = Z'V⁻¹Z and T = Z'V⁻¹D in each cluster, a change E in Ψ changes A by −Σ w T'ET.

        −2ℓ has the slope C = M⁻¹ + cc'·df/c'Ac in A, and so Γ = Σ w (K − TCT') in Ψ.
        """
        at, _, solved = self._solved(theta, weights)
        q, (batch, count) = self.effects, weights.shape
        both = self._r.transpose(0, 2, 1) @ solved
        both = np.broadcast_to(both, (batch, *both.shape[1:]))
        k, t = both[..., :q].reshape(batch, count, -1), np.ascontiguousarray(both[..., q:])
        c, precision, size = at.contrast, (at.df / at.squares)[:, None, None], t.shape[-1]
        slope = at.inverse + precision * c[:, :, None] * c[:, None]
        tc = (t.reshape(batch, -1, size) @ slope).reshape(t.shape)
        tct = np.einsum("bgik,bgjk->bgij", tc, t).reshape(k.shape)
        gamma = (weights[:, None] @ (k - tct)).reshape(batch, q, q)

        e = self._directions(np.broadcast_to(self.factor(theta), (batch, q, q)))
        flat_e, flat_t = e.reshape(batch, -1, q * q), t.reshape(batch, count, -1)
        bend = weighted_products(weights, k, 2 * tct - k).reshape(batch, q, q, q, q)
        bend = bend.transpose(0, 1, 3, 2, 4).reshape(batch, q * q, -1)
        tt = weighted_products(weights, flat_t, flat_t).reshape(batch, q, size, q, size)
        moves = flat_e @ tt.transpose(0, 1, 3, 2, 4).reshape(batch, q * q, -1)
        moves = moves.reshape(batch, -1, size, size)  # minus the changes in A
        scaled, pulled = at.inverse[:, None] @ moves, times(moves, c[:, None])
        shrunk = times(pulled, c)
        hessian = (
            flat_e @ bend @ flat_e.transpose(0, 2, 1)
            - np.einsum("baij,bcji->bac", scaled, scaled)
            - 2 * precision * (pulled @ at.inverse @ pulled.transpose(0, 2, 1))
            - precision / at.squares[:, None, None] * shrunk[:, :, None] * shrunk[:, None]
            + 2 * np.einsum("bij,acji->bac", gamma, self._axes[:, None] @ self._axes)
        )
        return -0.5 * times(flat_e, gamma.reshape(batch, -1)), 0.5 * hessian


@dataclass(frozen=True, eq=False)
class _Level:
    effects: slice  # its place in Λ
    parents: csr_array  # sums its groups into those of the next level
    owners: Indices  # the outermost cluster of each of its groups


class NestedReml(Variances):
    """The restricted likelihood for `maximise` with nested levels, such as people in sites.

    Let P = D'V⁻¹D in a group, for D = [Z, the rest] and the V of the levels within it. The group's
    effects ZΛ turn the rest of P into P_rest − P_rest,Z Λ(I + ΛP_ZZΛ)⁻¹Λ P_Z,rest, and add log|I +
    ΛP_ZZΛ| to log|V|. These are summed into the groups of the next level, and so on outwards. There
    are only a few parameters, so the derivatives are finite differences.
    """

    def __init__(self, columns: Array, levels: list[tuple[Indices, list[Array]]]) -> None:
        """Summarise the levels, innermost first, from each row's group and the effects (q, n)."""
        super().__init__([effect_set for _, sets in levels for effect_set in sets])
        clusters, start = levels[-1][0], 0
        self._sizes, self._levels = np.bincount(clusters), []
        for (groups, sets), (outer, _) in zip(levels, [*levels[1:], levels[-1]], strict=True):
            first, count = np.unique(groups, return_index=True)[1], sum(map(len, sets))
            parents = summing_matrix(outer[first], np.ones((1, len(first))))
            self._levels.append(_Level(slice(start, start + count), parents, clusters[first]))
            start += count
        all_columns = np.vstack(
            [*(effect_set for _, sets in levels for effect_set in sets), columns]
        )
        products = GroupSums(levels[0][0], all_columns)(all_columns).transpose(1, 2, 0)
        # The innermost groups are many, but their P is fixed, so their sums are linear in the
        # inverse: one sparse product.
        q = self._levels[0].effects.stop
        self._zz, cross, rest = products[:, :q, :q], products[:, :q, q:], products[:, q:, q:]
        self._rest = (self._levels[0].parents @ rest.reshape(len(rest), -1)).reshape(
            -1, *rest.shape[1:]
        )
        pairs = np.einsum("gaj,gbk->gabjk", cross, cross).reshape(len(cross) * q * q, -1)
        parent = levels[1][0][np.unique(levels[0][0], return_index=True)[1]]
        self._table = summing_matrix(np.repeat(parent, q * q), pairs.T)
        inner_groups = [np.arange(len(clusters)), *(groups for groups, _ in levels[:-1])]
        self._is_identified = all(
            self._varies(groups, np.vstack(sets), inner)
            for (groups, sets), inner in zip(levels, inner_groups, strict=True)
        )

    @staticmethod
    def _varies(groups: Indices, effects: Array, inner: Indices) -> bool:
        """Tell whether a level's groups hold more rows and subgroups than its effects absorb."""
        return bool(inner.max() > groups.max() and len(groups) > len(effects) * (groups.max() + 1))

    def is_identified(self) -> bool:
        return self._is_identified

    def _reduced(self, theta: Array, weights: Array) -> tuple[Array, Array]:
        """Return D'V⁻¹D of each outermost cluster (B, G, k, k), and Σ w log|V| (B,)."""
        factors, batch, volume = self.factor(theta), len(theta), np.zeros(len(weights))
        products = self._rest
        for depth, level in enumerate(self._levels):
            factor = factors[:, None, level.effects, level.effects]
            q = factor.shape[-1]
            zz = products[..., :q, :q] if depth else self._zz
            if q == 1:  # Plain arithmetic saves a fifth of the time for random intercepts.
                inner = 1 + factor * factor * zz
                shrink, logs = factor * factor / inner, np.log(inner[..., 0, 0])
            else:
                inner = np.eye(q) + factor @ zz @ factor
                shrink = factor @ invert(inner.reshape(-1, q, q))[0].reshape(inner.shape) @ factor
                logs = np.linalg.slogdet(inner)[1]
            volume += np.sum(weights.take(level.owners, axis=1) * logs, axis=1)
            if not depth:
                taken = self._table @ shrink.reshape(batch, -1).T
                products = products - taken.T.reshape(batch, *products.shape)
                continue
            cross = products[..., :q, q:]
            products = products[..., q:, q:] - np.einsum("bgaj,bgak->bgjk", cross, shrink @ cross)
            if level is not self._levels[-1]:
                flat = level.parents @ np.moveaxis(products, 1, 0).reshape(products.shape[1], -1)
                products = np.moveaxis(flat.reshape(-1, batch, *products.shape[2:]), 0, 1)
        return products, volume

    def _profile(self, clusters: Array, weights: Array) -> Profile:
        size = clusters.shape[-1]
        products = weights[:, None] @ clusters.reshape(len(clusters), -1, size * size)
        return profile_of(products.reshape(-1, size, size), weights @ self._sizes)

    def fitted(self, theta: Array, weights: Array) -> tuple[Profile, Array]:
        clusters = self._reduced(theta, weights)[0]
        return self._profile(clusters, weights), clusters

    def objective(self, theta: Array, weights: Array) -> Array:
        clusters, volume = self._reduced(theta, weights)
        return self._profile(clusters, weights).objective(volume)

    def derivatives(self, theta: Array, weights: Array) -> tuple[Array, Array]:
        size, step = theta.shape[1], _DIFFERENCE * self.step_unit
        moves, middle = step * np.eye(size), self.objective(theta, weights)
        up, down = (
            np.column_stack([self.objective(theta + sign * move, weights) for move in moves])
            for sign in (1, -1)
        )
        bend = np.empty((len(weights), size, size))
        bend[:, range(size), range(size)] = up + down - 2 * middle[:, None]
        for j, k in combinations(range(size), 2):
            both = self.objective(theta + moves[j] + moves[k], weights)
            bend[:, j, k] = bend[:, k, j] = both - up[:, j] - up[:, k] + middle
        return (up - down) / (2 * step), -bend / step**2
