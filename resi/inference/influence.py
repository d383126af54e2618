"""The influence of each unit on a Wald statistic, by a jackknife or in closed form.

Every test has a root R (z if signed, else √T²), which is a z statistic along one direction d of the
parameters. A unit's influence on R is uᵢ − R·vᵢ/2, where uᵢ is its influence on the estimate along
d, in standard errors, and vᵢ its relative influence on the variance along d. The intervals need
only a few sums of u and v.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from resi.inference.contract import Fits
from resi.inference.covariance import FULL_LEVERAGE, covariance, inverse_bread
from resi.inference.linalg import Gram, invert, times
from resi.inference.resampling import Progress, Resamples, Sampler, bootstrap
from resi.inference.wald import WaldStatistics, WaldTests, estimable
from resi.tables.arrays import Array, Indices, Mask

# With more units than this, the jackknife leaves them out in groups, and has the cost and the
# precision of a bootstrap.
MOST_GROUPS = 1000
_GROUPS_BESIDE_BOOTSTRAP = 250  # where the replicates give the standard errors
_CELLS_PER_PASS = 2**16


@dataclass(frozen=True)
class Directions:
    """For each of k tests, the direction d along which its root is a z statistic.

    With the covariance V, d'Vd = 1 and R = d'(θ − θ₀).

    A type II test is orthogonal in V to the terms that it is given. With `given` = V⁻¹(θ − θ₀)
    within those terms, a change in V turns the test and adds −d'V̇·given to u.
    """

    roots: Array  # (k,)
    along: Array  # (k, p): d; NaN where there is no statistic
    given: Array  # (k, p); 0 for most tests

    def distinct(self) -> tuple["Directions", Indices, Array]:
        """Return each direction once, with each effect's place among them and its sign (k,).

        A coefficient and its term often differ in nothing but the sign.
        """
        signs = np.where(self.roots < 0, -1.0, 1.0)
        along = self.along * signs[:, None]
        keys = np.column_stack([np.abs(self.roots), along, self.given]) + 0.0  # no −0
        seen: dict[bytes, int] = {}
        firsts = [seen.setdefault(key.tobytes(), index) for index, key in enumerate(keys)]
        kept = np.array(list(seen.values()))
        places = kept.searchsorted(firsts)
        return Directions(np.abs(self.roots[kept]), along[kept], self.given[kept]), places, signs


def roots_of(statistics: Array, signed: Mask) -> Array:
    return np.where(signed, statistics, np.sqrt(np.abs(statistics)))


def directions_of(wald: WaldStatistics) -> Directions:
    statistics, covariances = wald.statistics[None], wald.covariance[None]
    return directions_in(wald.tests, wald.fit.estimates, covariances, statistics)


def directions_in(
    tests: WaldTests, estimates: Array, covariances: Array, statistics: Array
) -> Directions:
    """Return the m·k directions, fit by fit, of m fits that have the statistics (m, k)."""
    along, given = np.zeros((2, *statistics.shape, estimates.shape[1]))
    backwards = ~tests.signed[tests.single] & (estimates @ tests.single_rows.T < tests.single_null)
    errors = np.sqrt(np.abs(tests.variances(covariances)))
    along[:, tests.single] = tests.single_rows / np.where(backwards, -errors, errors)[..., None]
    for test in tests.joint:
        if np.isnan(statistics[:, test.column]).any():
            continue
        whitening = test.whitening(covariances)
        axes, place = whitening @ test.rows, times(whitening, estimates @ test.rows.T - test.null)
        # At T² = 0 every direction is as good as another.
        tested = place[:, -test.df :] + ~place[:, -test.df :].any(axis=1, keepdims=True)
        tested /= np.linalg.norm(tested, axis=1, keepdims=True)
        along[:, test.column] = (tested[:, None] @ axes[:, -test.df :])[:, 0]
        given[:, test.column] = (place[:, None, : -test.df] @ axes[:, : -test.df])[:, 0]
    along[np.isnan(statistics)] = np.nan
    flat = (statistics.size, -1)
    roots = roots_of(statistics, tests.signed).ravel()
    return Directions(roots, along.reshape(flat), given.reshape(flat))


def dot(left: Array, right: Array) -> Array:
    """Return the sums of the products of two arrays over their last axis."""
    return np.einsum("...i,...i->...", left, right)


@dataclass(frozen=True)
class Influence:
    """Sums (k,) over the units of their influence u on each estimate and v on its variance.

    A result stores them under these names.
    """

    uu: Array  # Σu²: about 1 for a sandwich covariance
    uv: Array  # Σuv
    vv: Array  # Σv², the variance of the log of the variance estimate
    vv_error: Array  # √Σv⁴, the standard error of that sum
    tail_error: Array  # how far heavy tails may put it too low, judged from all residuals
    unsteadiness: Array  # Σu⁴/(Σu²)² − 1/n: 2 over the Satterthwaite degrees of freedom
    debiasing: Array  # R under the unbiased HC2 covariance, over R

    @classmethod
    def of_units(cls, u: Array, v: Array, n: Array | None = None) -> "Influence":
        """Sum the units' influence values u and v (..., k, n), using no residuals or hat values.

        `n` counts the units, where some of the values are only zeros in the place of gaps.
        """
        u2, v2 = u * u, v * v
        uu, vv_error = u2.sum(axis=-1), np.sqrt(dot(v2, v2))
        unsteadiness = np.maximum(dot(u2, u2) / uu**2 - 1 / (u.shape[-1] if n is None else n), 0)
        sums = uu, dot(u, v), v2.sum(axis=-1), vv_error, vv_error, unsteadiness
        return cls(*sums, np.ones_like(uu))

    @classmethod
    def joined(cls, parts: list["Influence"]) -> "Influence":
        """Join influence sums that each cover some effects (m, k) of m fits into flat arrays."""
        by_name = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(sums, axis=1).ravel() for sums in by_name))

    @classmethod
    def stored_in(cls, extras: dict[str, Array]) -> "Influence":
        return cls(*(extras[item.name] for item in fields(cls)))

    def at(self, places: Indices, signs: Array) -> "Influence":
        """Expand the influence sums of the distinct directions to those of every effect."""
        taken = Influence(*(sums[places] for sums in vars(self).values()))
        return replace(taken, uv=taken.uv * signs)

    def error(self, roots: Array) -> Array:
        """Return the standard error of each test's root R: √Σ(u − Rv/2)²."""
        return np.sqrt(np.maximum(self.uu - roots * self.uv + roots**2 * self.vv / 4, 0))


@dataclass(frozen=True)
class _Deletions(Sampler):
    """The jackknife as a sampler: replicate b leaves out the b-th group of units."""

    groups: int = MOST_GROUPS

    @cached_property
    def _groups(self) -> Indices:
        if self.strata is not None:
            return np.arange(self.n)
        return np.random.default_rng(self.seed).permutation(self.n) % self.groups

    @cached_property
    def of_groups(self) -> Indices:
        """The stratum of each jackknife group.

        Only a survey has several strata, and there each unit is a group.
        """
        return np.zeros(min(self.n, self.groups), np.intp) if self.strata is None else self.strata

    def draw(self, start: int, stop: int) -> Resamples:
        weights = (self._groups != np.arange(start, stop)[:, None]).astype(float)
        if self.strata is not None:
            # The rest of the stratum makes up for the unit. One that is alone there stays.
            sizes, affected = np.bincount(self.strata)[self.strata], self.strata[start:stop, None]
            raised = np.where(sizes > 1, weights * sizes / np.maximum(sizes - 1, 1), 1.0)
            weights = np.where(self.strata == affected, raised, 1.0)
        return Resamples(weights)


def jackknife(
    wald: WaldStatistics,
    directions: Directions,
    threads: int = 1,
    progress: Progress | None = None,
    beside_bootstrap: bool = False,
) -> Influence:
    """Estimate the influence sums of any estimator by leaving out each unit or group in turn.

    They are NaN for an effect that some deletion leaves without an estimate.
    """

    def changes(weights: Array) -> Array:
        """Return the changes u in the estimates beside those v in their variances: (B, 2k)."""
        fits = wald.estimator.fit(weights)
        covariances, usable = covariance(fits, weights, wald.kind)
        moved = directions.along @ (wald.covariance - covariances)
        u = (wald.fit.estimates - fits.estimates) @ directions.along.T
        values = np.hstack([u - dot(moved, directions.given), dot(moved, directions.along)])
        values[~usable] = np.nan
        values[~np.tile(estimable(wald.tests, fits), 2)] = np.nan
        return values

    def changes_without(deletions: Resamples) -> Array:
        values = changes(deletions.weights)
        # A unit that the fit cannot do without is halved instead.
        lacking = np.isnan(values) & np.tile(np.isfinite(directions.roots), 2)
        if (failed := lacking.any(axis=1)).any():
            halved = 2 * changes((1 + deletions.weights[failed]) / 2)
            values[failed] = np.where(lacking[failed], halved, values[failed])
        return values

    estimator = wald.estimator
    groups = _GROUPS_BESIDE_BOOTSTRAP if beside_bootstrap else MOST_GROUPS
    deletions = _Deletions(estimator.n_units, 0, strata=estimator.strata, groups=groups)
    strata, cells = deletions.of_groups, max(estimator.cells, wald.covariance.size)
    values = bootstrap(changes_without, deletions, len(strata), cells, threads, progress)
    sizes = np.bincount(strata)[strata, None]
    totals = np.zeros((strata.max() + 1, values.shape[1]))
    np.add.at(totals, strata, values)
    values = (values - totals[strata] / sizes) * np.sqrt(1 - 1 / sizes)
    return Influence.of_units(*np.split(values.T, 2))


def mean_without_one(wald: WaldStatistics) -> Array:
    """Return the mean statistics (k,) of the fits that each lack one unit, or NaN if any fails."""
    n = wald.estimator.n_units
    assert n <= MOST_GROUPS
    return bootstrap(wald, _Deletions(n, 0), n, wald.estimator.cells).mean(axis=0)


@dataclass(frozen=True)
class Rows:
    """The scores and their derivatives for each row of a batch of fits: (B, n) each.

    Every slope is with respect to the linear predictor.
    """

    gram: Gram
    scores: Array  # r
    residuals: Array  # Pearson's
    information: Array | None = None  # W; None for least squares, where it is 1
    information_slope: Array | None = None
    curvature: Array | None = None  # the slope of −r, where that is not W
    squares_slope: Array | None = None  # of residuals², less the −2r that sums to 0
    has_dispersion: bool = True  # estimated from the residuals, for the parametric covariance


class RowInfluence:
    """Computes each row's influence on a batch of linear models or GLMs, in closed form.

    Their scores are ψᵢ = rᵢxᵢ. With the bread A = ΣWᵢxᵢxᵢ', the observed information H and the
    covariance V, unit i moves θ by H⁻¹xᵢrᵢ. It moves V directly, through its part of the bread and
    the meat, and by way of θ, through everyone's. Scores are divided by 1 − hᵢ, which makes this
    close to a jackknife.

    The fits have the `weights` (B, n) and the `covariances` (B, p, p).
    """

    def __init__(
        self, rows: Rows, fits: Fits, weights: Array, kind: str | Array, covariances: Array
    ) -> None:
        self.rows, self.weights, self.covariances = rows, weights, covariances
        self.is_known = not isinstance(kind, str)
        self.is_sandwich = isinstance(kind, str) and kind != "parametric"
        self.inverse = inverse_bread(fits)[0]
        assert fits.leverage is not None
        hat = np.minimum(weights, 1.0) * fits.leverage.values()
        self.stretch = 1 / np.where(hat < FULL_LEVERAGE, 1 - hat, 1.0)
        self.scores = rows.scores * self.stretch
        self.sensitivity = self.inverse  # H⁻¹
        if rows.curvature is not None:
            observed, definite = invert(rows.gram.outer(weights * rows.curvature), balanced=True)
            self.sensitivity = np.where(definite[:, None, None], observed, np.nan)

    def predict(self, directions: Array, matrices: Array) -> Array:
        """Return each row's xᵢ'Md (B, k, n), for directions d (B, k, p) and M (B, p, p)."""
        moved = directions @ matrices
        return self.rows.gram.predict(moved.reshape(-1, moved.shape[2])).reshape(
            *moved.shape[:2], -1
        )

    def passes(self, effects: int) -> Iterator[slice]:
        """Yield slices of a few effects each, so that memory does not grow with n·k."""
        step = max(1, _CELLS_PER_PASS // self.scores.size)
        return (slice(start, start + step) for start in range(0, effects, step))

    def values(self, along: Array, given: Array | None = None) -> tuple[Array, Array]:
        """Return the influence (B, k, n) of one copy of each unit along directions (B, k, p).

        The first array is its influence u on the estimate, and the second is v, on the variance.
        """
        u = self.predict(along, self.sensitivity) * self.scores[:, None]
        if self.is_known:
            return u, np.zeros_like(u)
        if given is not None and given.any():
            u -= self._covariance_change(along, given)
        v = self._covariance_change(along, along)
        if self.rows.has_dispersion and not self.is_sandwich:
            v += self._dispersion_change
        v -= (dot(v, self.weights[:, None]) / self.weights.sum(axis=1, keepdims=True))[..., None]
        return u, v

    def _covariance_change(self, left: Array, right: Array) -> Array:
        """Return each unit's influence (B, k, n) on left'·V·right, at a fixed dispersion."""
        rows, same = self.rows, left is right
        t_left = self.predict(left, self.inverse)
        t_right = t_left if same else self.predict(right, self.inverse)
        # The bread enters a sandwich twice and a parametric covariance once.
        share = 1.0 if self.is_sandwich else 0.5
        bread = self.predict(right * (-share * (2 if same else 1)), self.covariances)
        bread *= t_left
        if not same:
            bread -= t_right * self.predict(left * share, self.covariances)
        slopes = []
        if rows.information_slope is not None:
            slopes.append(bread * (self.weights * rows.information_slope)[:, None])
        change = bread if rows.information is None else bread * rows.information[:, None]
        if self.is_sandwich:
            meat = t_left * t_right
            change += meat * self._squares
            slopes.append(np.multiply(meat, self._squares_slope, out=meat))
        if slopes:
            change += self._by_way_of_estimates(sum(slopes[1:], slopes[0]))
        return change

    def _by_way_of_estimates(self, slopes: Array) -> Array:
        """Return each unit's influence (B, k, n), through θ, on a sum with these slopes by row."""
        gradient = self.rows.gram.total(slopes.reshape(-1, slopes.shape[2]))
        change = self.predict(gradient.reshape(*slopes.shape[:2], -1), self.sensitivity)
        change *= self.scores[:, None]
        return change

    @cached_property
    def _squares(self) -> Array:
        return np.square(self.scores)[:, None]

    @cached_property
    def _squares_slope(self) -> Array:
        slope = -2 * self.weights * self.scores * self.stretch
        curvature = self.rows.information if self.rows.curvature is None else self.rows.curvature
        return (slope if curvature is None else slope * curvature)[:, None]

    @cached_property
    def _dispersion_change(self) -> Array:
        """Each unit's influence on the log of Pearson's dispersion: (B, 1, n)."""
        squares = np.square(self.rows.residuals)[:, None]
        total = dot(squares, self.weights[:, None])[..., None]
        change = squares * self.stretch[:, None]
        if self.rows.squares_slope is not None:
            change += self._by_way_of_estimates((self.weights * self.rows.squares_slope)[:, None])
        return change / total

    def by_fit(self, vectors: Array) -> Array:
        """Regroup vectors that are listed for all effects (B·k, p) by their fit: (B, k, p)."""
        return vectors.reshape(len(self.scores), -1, vectors.shape[1])

    def summary(self, directions: Directions) -> Influence:
        """Return the influence sums of fits to the original data, whose weights are 1 or 0."""
        parts, present = [], self.weights[:, None]
        along, given = self.by_fit(directions.along), self.by_fit(directions.given)
        for effects in self.passes(along.shape[1]):
            u, v = self.values(along[:, effects], given[:, effects])
            part = Influence.of_units(u * present, v * present, present.sum(axis=2))
            if self.is_sandwich:
                t = self.predict(along[:, effects], self.inverse)
                unbiased = dot(t * t, (self.scores * self.rows.scores)[:, None])
                part = replace(part, debiasing=unbiased**-0.5)
            parts.append(part)
        return Influence.joined(parts)

    def pivots(self, directions: Directions, shifts: Array) -> Array:
        """Return the studentized roots (R* − R)/SE* (B, k) of replicates.

        Their estimates lie `shifts` (B, p) from the original ones.

        R* is taken along the original direction and keeps its sign. The root of a replicate's
        T² is folded at zero, and so would be no pivot for a small effect.
        """
        errors = np.sqrt(dot(directions.along @ self.covariances, directions.along))
        roots = (directions.roots + shifts @ directions.along.T) / errors
        along = directions.along / errors[..., None]
        variances = np.empty(roots.shape)
        for effects in self.passes(len(directions.roots)):
            u, v = self.values(along[:, effects])
            v *= roots[:, effects, None] / 2
            u -= v
            variances[:, effects] = dot(np.square(u, out=u), self.weights[:, None])
        return (roots - directions.roots) / np.sqrt(variances)
