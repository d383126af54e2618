"""The cumulative link model of ordered categories: P(y ≤ j) = F(τⱼ − x'β).

A positive coefficient means higher categories. With the logit link, these are proportional odds.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from resi.inference.contract import Estimator, Fits
from resi.inference.linalg import GroupSums
from resi.messages.errors import FitError, quoted
from resi.messages.notes import Note
from resi.models.model_data import Coordinates, Model, ModelData
from resi.models.shared.exponential_family import LINKS
from resi.models.shared.newton import filled, maximise
from resi.tables.arrays import Array, Indices

_FURTHEST = 50.0  # a limit τ − η beyond which a probability is 0 or 1

_CLEAR = 0.001  # the chance of a false alarm, over all coefficients
_FEWEST_ON_EACH_SIDE, _MOST_CUTS = 10, 6
# In a large study any departure is significant. This one is of a size that matters: the range over
# the cuts of the effect of two standard deviations, which for two equal groups is their difference.
_MATERIAL = {"logit": 0.5, "probit": 0.3, "cloglog": 0.35}


def build(data: ModelData) -> list[Model]:
    estimator, link = OrdinalEstimator(data), data.options.link
    cuts = estimator.theta[estimator.size :, None] - estimator.predict(estimator.theta[None])
    label = "proportional odds model" if link == "logit" else f"ordinal model ({link} link)"
    return [Model(estimator, label, notes=departure_notes(data, cuts), likelihood=estimator)]


@dataclass(frozen=True, eq=False)
class _Slopes:
    """The derivatives (B, n) of each row's log probability in its upper and lower limit, τ − η."""

    upper: Array
    lower: Array
    # Minus the second derivatives
    on_upper: Array
    on_lower: Array
    on_both: Array


class OrdinalEstimator(Estimator):
    """The estimator of a cumulative link model, whose bread is the observed information.

    θ holds the coefficients and then the thresholds.

    A resample may lack a category. The thresholds around it are then one, and the other is left
    without any information, like an estimate that has run off.
    """

    step_unit, safe_step = 1.0, 0.3

    def __init__(self, data: ModelData) -> None:
        predictors, name = data.parts[0], data.response.name
        matrix, names = predictors.matrix[:, 1:], predictors.names[1:]
        if not names:
            raise FitError("An ordinal model has no intercept, so it needs a predictor. Add one.")
        coordinates = Coordinates(matrix - matrix.mean(axis=0), names)
        self.y: Indices = data.response.columns[:, 0].astype(np.intp)
        self.gram, self.link, self.size = coordinates.gram, LINKS[data.options.link], len(names)
        self.n_units, self._count = len(self.y), len(data.response.levels)
        self.basis = coordinates.basis @ np.eye(self.size, self.size + self._count - 1)
        self._prior = 1.0 if data.weights is None else data.weights
        self._offset = (
            0.0 if predictors.offset is None else predictors.offset - predictors.offset.mean()
        )
        self._sums, self._x_sums = GroupSums(self.y), GroupSums(self.y, self.gram.columns)
        shares = np.cumsum(np.bincount(self.y))[:-1] / self.n_units
        start = np.concatenate([np.zeros(self.size), self.link.link(shares)])
        with np.errstate(all="ignore"):
            solution = maximise(self, start, self.unit_weights(), longest=2.0, to_limit=True)
        if not solution.converged[0]:
            columns = quoted(coordinates.columns_along(solution.last_step[0, : self.size]))
            raise FitError(
                f"Separation: {columns} puts the categories of '{name}' in perfect order, so no "
                "finite estimate exists. Merge rare levels, or remove that predictor."
            )
        self.theta = solution.theta[0]

    @property
    def cells(self) -> int:
        return self.n_units * len(self.theta)

    def predict(self, theta: Array) -> Array:
        return self.gram.predict(theta[:, : self.size]) + self._offset

    def _ties(self, weights: Array) -> Array | None:
        """Map each cut to the threshold that serves it (B, cuts, cuts) where categories are absent.

        An infinite cut has a row of zeros. The result is None if every resample has every category.
        """
        present = self._sums(weights)[:, :, 0] > 0
        if present.all():
            return None
        cuts = np.arange(self._count - 1)
        source = np.maximum.accumulate(np.where(present[:, :-1], cuts, -1), axis=1)
        has_above = np.logical_or.accumulate(present[:, :0:-1], axis=1)[:, ::-1]
        return ((source[:, :, None] == cuts) & has_above[:, :, None]).astype(float)

    def _limits(self, theta: Array, ties: Array | None) -> tuple[Array, Array]:
        """Return τ − η (B, n) at the upper and at the lower end of each row's category."""
        cuts = theta[:, self.size :]
        if ties is not None:
            is_finite = ties.any(axis=2)
            ends = np.where(np.logical_or.accumulate(is_finite, axis=1), np.inf, -np.inf)
            cuts = np.where(is_finite, (ties @ cuts[:, :, None])[:, :, 0], ends)
        cuts = np.pad(cuts, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        eta = self.predict(theta)
        upper, lower = (cuts.take(self.y + side, axis=1) - eta for side in (1, 0))
        return upper.clip(-_FURTHEST, _FURTHEST), lower.clip(-_FURTHEST, _FURTHEST)

    def objective(self, theta: Array, weights: Array) -> Array:
        upper, lower = map(self.link.mean, self._limits(theta, self._ties(weights)))
        return np.sum(weights * self._prior * np.log(upper - lower), axis=1, where=weights > 0)

    def _slopes(self, theta: Array, weights: Array, ties: Array | None) -> _Slopes:
        link, (high, low) = self.link, self._limits(theta, ties)
        above, below = link.mean(high), link.mean(low)
        chance = above - below
        if not (chance > 0).all():  # as in a category that was not drawn
            chance = np.where(chance > 0, chance, np.where(weights > 0, np.nan, np.inf))
        upper, lower = link.slope(high, above) / chance, -link.slope(low, below) / chance
        return _Slopes(
            upper,
            lower,
            upper * (upper - link.bend(high, above)),
            lower * (lower - link.bend(low, below)),
            upper * lower,
        )

    def _information(self, at: _Slopes, weights: Array, ties: Array | None) -> Array:
        weights, size, cuts = weights * self._prior, self.size, np.arange(self._count - 1)
        upper, lower, both = weights * at.on_upper, weights * at.on_lower, weights * at.on_both
        within = np.zeros((len(weights), len(cuts), len(cuts)))
        within[:, cuts, cuts] = self._sums(upper)[:, :-1, 0] + self._sums(lower)[:, 1:, 0]
        neighbours = self._sums(both)[:, 1:-1, 0]
        within[:, cuts[1:], cuts[:-1]] = within[:, cuts[:-1], cuts[1:]] = neighbours
        upper, lower = upper + both, lower + both
        across = -self._x_sums(upper)[:, :-1] - self._x_sums(lower)[:, 1:]
        if ties is not None:
            within = ties.transpose(0, 2, 1) @ within @ ties
            across = ties.transpose(0, 2, 1) @ across
        information = np.empty((len(weights), size + len(cuts), size + len(cuts)))
        information[:, :size, :size] = self.gram.outer(upper + lower)
        information[:, size:, :size] = across
        information[:, :size, size:] = across.transpose(0, 2, 1)
        information[:, size:, size:] = within
        return information

    def derivatives(self, theta: Array, weights: Array) -> tuple[Array, Array]:
        ties = self._ties(weights)
        at = self._slopes(theta, weights, ties)
        upper, lower = (weights * self._prior * slope for slope in (at.upper, at.lower))
        on_cuts = self._sums(upper)[:, :-1, 0] + self._sums(lower)[:, 1:, 0]
        if ties is not None:
            on_cuts = (on_cuts[:, None] @ ties)[:, 0]
        gradient = np.hstack([-self.gram.total(upper + lower), on_cuts])
        return gradient, self._information(at, weights, ties)

    def scores(self, theta: Array, weights: Array) -> Array:
        ties = self._ties(weights)
        return self._scores(self._slopes(theta, weights, ties), ties)

    def _scores(self, at: _Slopes, ties: Array | None) -> Array:
        size, rows = self.size, np.arange(self.n_units)
        # The last row is a spare, for the thresholds beyond the highest and lowest categories.
        scores = np.zeros((len(at.upper), size + self._count, self.n_units))
        scores[:, size + self.y, rows] = self._prior * at.upper
        scores[:, np.where(self.y > 0, size + self.y - 1, -1), rows] = self._prior * at.lower
        scores[:, :size] = (-self._prior * (at.upper + at.lower))[:, None] * self.gram.columns
        if ties is not None:
            scores[:, size:-1] = ties.transpose(0, 2, 1) @ scores[:, size:-1]
        return scores[:, :-1].transpose(0, 2, 1)

    def fit(self, weights: Array) -> Fits:
        solution = maximise(self, self.theta, weights, longest=2.0, to_limit=True)
        ties = self._ties(weights)
        at = self._slopes(solution.theta, weights, ties)
        return Fits(
            solution.theta,
            filled(self._information(at, weights, ties), solution.unbounded),
            self._scores(at, ties),
            solution.converged,
            unbounded=solution.unbounded,
        )


def departure_notes(data: ModelData, limits: Array) -> tuple[Note, ...]:
    """Warn if a coefficient of an ordinal model clearly differs between the cuts (Brant, 1990).

    The test compares the binary regressions at the cuts. Each is one scoring step from the ordinal
    fit, so that it exists even where a level never reaches a category. `limits` (cuts, n) holds τ −
    η of the ordinal fit.
    """
    predictors, y, link = data.parts[0], data.response.columns[:, 0], LINKS[data.options.link]
    is_below = y <= np.arange(len(limits))[:, None]
    counts = is_below.sum(axis=1)
    cuts = np.flatnonzero(np.minimum(counts, len(y) - counts) >= _FEWEST_ON_EACH_SIDE)
    if len(cuts) < 2:
        return ()
    cuts = cuts[np.linspace(0, len(cuts) - 1, min(len(cuts), _MOST_CUTS)).round().astype(int)]
    with np.errstate(all="ignore"):
        chances = np.clip(link.mean(limits[cuts]), 1e-12, 1 - 1e-12)
    slopes, residuals = link.slope(limits[cuts], chances), is_below[cuts] - chances
    pulls = slopes / (chances * (1 - chances)) * (1.0 if data.weights is None else data.weights)
    coordinates = predictors.coordinates()
    gram = coordinates.gram
    directions = coordinates.basis @ np.linalg.pinv(gram.outer(pulls * slopes), 1e-9, True)
    differences, departing = np.diff(np.eye(len(cuts)), axis=0), []
    for column in range(1, len(predictors.names)):
        influence = gram.predict(directions[:, column]) * pulls
        steps = np.sum(influence * residuals, axis=1)
        # Cov([y ≤ j], [y ≤ k]) is Fⱼ(1 − Fₖ) for j ≤ k. Clusters may add to it.
        expected = np.triu((influence * chances) @ (influence * (1 - chances)).T)
        covariances = [expected + np.triu(expected, 1).T]
        if (units := data.survey.psus if data.survey else data.clusters) is not None:
            sums = GroupSums(units)(influence * residuals)[:, :, 0]
            covariances.append(sums @ sums.T)
        gaps = differences @ steps
        statistic = min(
            gaps @ np.linalg.pinv(differences @ c @ differences.T) @ gaps for c in covariances
        )
        is_material = (
            2 * predictors.matrix[:, column].std() * np.ptp(steps) > _MATERIAL[data.options.link]
        )
        if is_material and chdtrc(len(gaps), statistic) < _CLEAR / (len(predictors.names) - 1):
            departing.append(predictors.names[column])
    note = Note(
        "proportional_odds",
        f"The effect of {quoted(departing)} clearly differs between the lower and the higher "
        f"categories of '{data.response.name}', though the model takes it to be the same "
        "(proportional odds). Its effect size is that of an average shift, and misses the rest.",
        "To see each category's own effect, use the family 'multinomial'.",
    )
    return (note,) if departing else ()
