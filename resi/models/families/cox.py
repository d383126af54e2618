"""Cox's proportional hazards model, with Efron's handling of ties, strata and start-stop times.

A row of frequency w counts as w tied copies. For d tied events with total risk D, in a risk set
of total risk S, Efron's denominators S − kD/d (k < d) are (D/d)(a − k) with a = dS/D. Their
product is a rising factorial, which needs no loop over k and holds for a fractional d too.

Where each stratum lies within one cluster, a copy of it is a further stratum and ties with nothing.
Its frequency then only multiplies its part of the likelihood.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from resi.inference.contract import Estimator, Fits
from resi.inference.linalg import GroupSums, invert, weighted_products
from resi.messages.errors import ConstantOutcomeError, DataError, FitError, quoted
from resi.messages.notes import Note
from resi.models.family_table import INTERCEPT
from resi.models.model_data import Coordinates, Model, ModelData
from resi.models.shared.counts import log_rising, reciprocal_sums
from resi.models.shared.newton import filled, maximise
from resi.tables.arrays import Array, Indices, Mask

_FEWEST_EVENTS = 10
_FEWEST_EVENTS_PER_COEFFICIENT = 5

# Times this close, relative to their size, differ only by rounding: 0.1 + 0.2 ties with 0.3.
_TIED = 1e-10

# Each event adds about 1 to the information, so this little is rounding error on a flat likelihood.
_LEAST_INFORMATION = 1e-8


@dataclass(frozen=True, eq=False)
class Survival:
    """The outcome of any survival model, which `survival_of` has checked."""

    start: Array | None  # (n,): a row is at risk after its start, up to and at its stop
    stop: Array
    event: Mask
    notes: tuple[Note, ...]


def survival_of(data: ModelData) -> Survival:
    response = data.response
    if response.form != "Surv":
        raise DataError(
            f"The {data.options.family} family needs an outcome such as Surv(time, status), not "
            f"'{response.name}'."
        )
    *starts, stop, status = response.columns.T
    if starts:
        response.require(starts[0] < stop, "each row must stop after it starts")
    else:
        response.require(
            stop >= 0, "a time cannot be negative. If that is a code for missing, declare it"
        )
    events = int(status.sum())
    if not events:
        raise ConstantOutcomeError(
            f"No events: '{response.name}' is censored in every row used. Check how the status is "
            "coded, and any filter."
        )
    size = sum(name != INTERCEPT for name in data.parts[0].names)
    notes: tuple[Note, ...] = ()
    if events < max(_FEWEST_EVENTS, _FEWEST_EVENTS_PER_COEFFICIENT * size):
        message = (
            f"There are only {events} events for {size} coefficients, so the robust covariance "
            "may be too small and the effect sizes too large."
        )
        notes = (Note("few_events", message),)
    return Survival(starts[0] if starts else None, stop, status > 0, notes)


def monotone_likelihood(name: str, columns: str) -> str:
    return (
        f"Monotone likelihood: '{name}' has no finite estimate along {columns}, as when a level "
        "has no events or has all the earliest. Merge rare levels, or remove that predictor."
    )


def _ranks(survival: Survival) -> tuple[Indices, Indices]:
    """Replace start and stop times by whole numbers in the same order. A missing start is 0."""
    times = np.stack([survival.stop if survival.start is None else survival.start, survival.stop])
    distinct, which = np.unique(times, return_inverse=True)
    ranks = np.cumsum(np.diff(distinct, prepend=-np.inf) > _TIED * np.median(np.abs(distinct)))
    start, stop = ranks[which.reshape(times.shape)]
    return np.zeros_like(stop) if survival.start is None else start, stop


class RiskSets:
    """Records which rows are at risk at each event time, and sums over them.

    The event times are numbered stratum by stratum, so a row is at risk at consecutive numbers.
    """

    def __init__(self, survival: Survival, strata: Indices) -> None:
        start, stop = _ranks(survival)
        start = np.minimum(start, stop - 1)  # A row is still at risk when it stops.
        start, stop = (strata * (stop.max() + 1) + ranks for ranks in (start, stop))
        times = np.unique(stop[survival.event])
        self.event, self._count = survival.event, len(times)
        self._first, self._end = (np.searchsorted(times, r, side="right") for r in (start, stop))

    def at_risk(self, columns: Array) -> Callable[[Array], Array]:
        """Return a function from values v (B, n) to Σ vᵢxᵢ over each risk set (B, times, k).

        `columns` holds x (k, n).
        """
        columns = columns * (self._first < self._end)
        leaving = GroupSums(self._end, columns, self._count + 1)
        entering = GroupSums(self._first, columns, self._count + 1) if self._first.any() else None

        def sums(values: Array) -> Array:
            changes = leaving(values) if entering is None else leaving(values) - entering(values)
            return np.cumsum(changes[:, :0:-1], axis=1)[:, ::-1]

        return sums

    def failing(self, columns: Array) -> GroupSums:
        """Return a function from values v (B, n) to Σ vᵢxᵢ over the events at each time."""
        return GroupSums(np.maximum(self._end - 1, 0), columns * self.event, self._count)

    def a_failing_row(self) -> Indices:
        """Return, for each event time, one of the rows that have their event then."""
        rows = np.flatnonzero(self.event)
        return rows[np.unique(self._end[rows], return_index=True)[1]]

    def while_at_risk(self, values: Array) -> Array:
        """Sum values (B, times, …) over the times at which each row is at risk: (B, n, …)."""
        totals = np.cumsum(_after_zero(values), axis=1)
        ends = totals[:, self._end]
        return ends - totals[:, self._first] if self._first.any() else ends

    def at_event(self, values: Array) -> Array:
        """Pick the value at each row's event, or 0 if censored: (B, times, …) to (B, n, …)."""
        return _after_zero(values)[:, self._end * self.event]


def _after_zero(values: Array) -> Array:
    return np.concatenate([np.zeros_like(values[:, :1]), values], axis=1)


def are_episodes(survival: Survival, clusters: Indices | None) -> bool:
    """Tell whether each cluster is one person over time, with no two of its rows overlapping."""
    if survival.start is None or clusters is None:
        return False
    start, stop = _ranks(survival)
    order = np.lexsort((start, clusters))
    return bool(np.all((np.diff(clusters[order]) > 0) | (start[order][1:] >= stop[order][:-1])))


def look_split(survival: Survival, clusters: Indices | None) -> bool:
    """Tell whether the rows look like people's follow-up that was split into several rows.

    The sign is that more rows start just where others of their cluster stop than rounding explains.
    """
    if survival.start is None or not np.ptp(survival.start):
        return False
    start, stop = _ranks(survival)
    later, times = start > start.min(), np.zeros(stop.max() + 1)
    times[start], times[stop] = survival.start, survival.stop
    # Where times are rounded, as many rows start one step after another stops, by chance.
    gaps = np.diff(times[np.union1d(start, stop)])
    is_step = np.append(np.diff(times) < 1.5 * gaps.min(), False)[stop]
    if clusters is not None:
        start, stop = start + clusters * len(times), stop + clusters * len(times)
    values, starts = np.unique(start[later], return_counts=True)

    def ending(at: Indices) -> Indices:
        ordered = np.sort(at)
        return np.searchsorted(ordered, values, "right") - np.searchsorted(ordered, values)

    continued, by_chance = (
        np.minimum(starts, ending(at)).sum() for at in (stop, stop[is_step] + 1)
    )
    by_chance = max(by_chance, starts[starts > 1].sum())  # as where times heap at round numbers
    # If many times match by chance anyway, matches between neighbouring rows still show a split.
    in_a_row, in_any_order = np.sum(start[1:] == stop[:-1]), starts @ ending(stop) / len(start)
    return bool(
        continued == later.sum()
        or continued > 2 * by_chance + 0.1 * later.sum() + 3
        or in_a_row > 3 * in_any_order + 0.2 * later.sum() + 3
    )


def likelihood(data: ModelData) -> "CoxLikelihood":
    return CoxLikelihood(data, survival_of(data))


def build(data: ModelData) -> list[Model]:
    survival = survival_of(data)
    estimator = CoxEstimator(data, survival)
    strata = estimator.strata_of_rows
    episodes, notes = are_episodes(survival, data.clusters), survival.notes
    if not episodes and look_split(survival, data.clusters):
        notes += (
            Note(
                "rows_as_people",
                "Many rows start where others stop, as if a person had several rows. Each row "
                "counts as a person, which would make the effect sizes too small.",
                "If a person has several rows, set 'cluster' to the column that names them.",
            ),
        )
    # Resampling within strata lowers the estimate by about 1/(their size), against an SE of 1/√n.
    if (count := strata.max() + 1) ** 2 > len(strata) and not _are_nested(strata, data.clusters):
        notes += (
            Note(
                "small_strata",
                f"The {count:,} strata are small, and their rows count as independent, so "
                "standard errors and intervals are off.",
                "Set 'cluster' to the column in strata(): the cross-sectional RESI is then the "
                "effect size per row.",
            ),
        )
    return [
        Model(
            estimator,
            "Cox model",
            notes=notes,
            episodes=episodes,
            informative=survival.event,
            likelihood=estimator,
        )
    ]


def _are_nested(strata: Indices, clusters: Indices | None) -> bool:
    """Tell whether every stratum lies within one cluster."""
    if clusters is None:
        return False
    return len(np.unique(strata * (clusters.max() + 1) + clusters)) == strata.max() + 1


@dataclass(frozen=True, eq=False)
class _Times:
    """The sums of a Cox model at each event time: (B, times), or (B, times, p) for a vector."""

    risk: Array  # (B, n): aᵢ·exp(xᵢ'θ)
    ties: Array  # d; 1 at a time that has no event in this replicate
    weight: Array  # the mean prior weight of the events; 0 at such a time
    counted: Array  # that weight, times the copies of the time's stratum
    mean_risk: Array  # D/d
    lowest: Array  # a − d + 1
    # The k-th of Efron's risk sets has the mean x = centre + pull/(a − k).
    centre: Array
    pull: Array


class CoxLikelihood:
    """The partial likelihood of a Cox model, with θ = 0 as the start for its fit."""

    step_unit, safe_step = 1.0, 0.5

    def __init__(self, data: ModelData, survival: Survival) -> None:
        self.n_units, offset = len(survival.stop), data.parts[0].offset
        strata = np.zeros(self.n_units, np.intp) if data.strata is None else data.strata
        self.strata_of_rows, self.sets = strata, RiskSets(survival, strata)
        is_nested = _are_nested(strata, data.clusters)
        self._row_of_time = self.sets.a_failing_row() if is_nested else None
        self.offset = 0.0 if offset is None else _centred(offset[:, None], strata)[:, 0]
        self.coordinates = _coordinates(data, strata)
        self.gram = self.coordinates.gram
        self.basis: Array | None = self.coordinates.basis
        columns = np.vstack([np.ones(self.n_units), self.gram.columns])
        self._at_risk, self._failing = self.sets.at_risk(columns), self.sets.failing(columns)
        self._weigh(np.ones(self.n_units) if data.weights is None else data.weights)
        self.theta = np.zeros(len(self.gram.columns))

    def _weigh(self, prior: Array) -> None:
        self.prior = prior
        self._counts = self.sets.failing(np.vstack([np.ones(self.n_units), prior]))

    @property
    def cells(self) -> int:
        return self.gram.columns.size

    def _times(self, theta: Array, weights: Array) -> _Times:
        risk = self.prior * np.exp(self.gram.predict(theta) + self.offset)
        copies: Array | float = 1.0
        if self._row_of_time is not None:
            copies, weights = weights[:, self._row_of_time], np.ones_like(weights)
        weighted = weights * risk
        at_risk, failing = self._at_risk(weighted), self._failing(weighted)
        ties, total_weight = self._counts(weights).transpose(2, 0, 1)
        drawn = ties > 0
        ties, failing_risk = np.where(drawn, ties, 1.0), np.where(drawn, failing[:, :, 0], 1.0)
        mean_risk, centre = failing_risk / ties, failing[:, :, 1:] / failing_risk[:, :, None]
        lowest = 1 + np.maximum(at_risk[:, :, 0] - failing_risk, 0.0) / mean_risk
        pull = (at_risk[:, :, 1:] - at_risk[:, :, :1] * centre) / mean_risk[:, :, None]
        weight = total_weight / ties
        return _Times(risk, ties, weight, weight * copies, mean_risk, lowest, centre, pull)

    def objective(self, theta: Array, weights: Array) -> Array:
        at = self._times(theta, weights)
        event_totals = self.gram.total(weights * self.prior * self.sets.event)
        denominators = at.ties * np.log(at.mean_risk) + log_rising(at.lowest, at.ties)
        return np.sum(event_totals * theta, axis=1) - np.sum(at.counted * denominators, axis=1)

    def derivatives(self, theta: Array, weights: Array) -> tuple[Array, Array]:
        efron = _Efron(self._times(theta, weights), self.sets)
        gradient = self.gram.total(weights * (self.prior * self.sets.event - efron.expected))
        return gradient, self._information(efron, weights)

    def _information(self, efron: "_Efron", weights: Array) -> Array:
        """Return the information (B, p, p): the covariance of x summed over Efron's risk sets."""
        at = efron.times
        spread = efron.second - efron.first**2 / at.ties
        return (
            self.gram.outer(weights * efron.expected)
            - weighted_products(at.counted * at.ties, efron.mean, efron.mean)
            - weighted_products(at.counted * spread, at.pull, at.pull)
        )

    def scores(self, theta: Array, weights: Array) -> Array:
        return self._scores(_Efron(self._times(theta, weights), self.sets))

    def _scores(self, efron: "_Efron") -> Array:
        """Return each row's score residual ψᵢ (B, n, p)."""
        scores = self.gram.scaled_rows(self.prior * self.sets.event - efron.expected)
        scores = scores + efron.expected_mean()
        scores -= self.prior[:, None] * self.sets.at_event(efron.mean)
        return scores


class CoxEstimator(CoxLikelihood, Estimator):
    """The estimator of a Cox model, whose bread is the information of the partial likelihood."""

    def __init__(self, data: ModelData, survival: Survival) -> None:
        super().__init__(data, survival)
        with np.errstate(all="ignore"):
            solution = maximise(self, self.theta, self.unit_weights(), to_limit=True)
            self.theta = solution.theta[0]
            fit = self.fit(self.unit_weights())
        if not (solution.converged[0] and np.all(fit.usable)):
            direction = solution.last_step[0]
            if not direction.any():
                direction = np.linalg.eigh(np.nan_to_num(fit.bread[0]))[1][:, 0]
            columns_named = quoted(self.coordinates.columns_along(direction))
            raise FitError(monotone_likelihood(data.response.name, columns_named))

    def thinned(self, shares: Array) -> Callable[[Array], Fits]:
        """Return a `fit` function for a study that includes each row with the chance `shares` (n,).

        The shares enter as prior weights, because as frequencies they would be fractions of a tie.
        """
        weighted = copy(self)
        weighted._weigh(self.prior * shares)

        def fit(weights: Array) -> Fits:
            fits = weighted.fit(weights)
            assert isinstance(fits.scores, np.ndarray)
            return replace(fits, scores=fits.scores / shares[:, None])

        return fit

    def fit(self, weights: Array) -> Fits:
        solution = maximise(self, self.theta, weights, to_limit=True)
        efron = _Efron(self._times(solution.theta, weights), self.sets)
        bread = filled(self._information(efron, weights), solution.unbounded)
        inverse, definite = invert(bread, balanced=True)
        variance = np.trace(inverse, axis1=1, axis2=2) * self.prior.mean()
        usable = solution.converged & definite & (variance < 1 / _LEAST_INFORMATION)
        return Fits(
            solution.theta,
            bread,
            self._scores(efron),
            usable,
            inverse_bread=inverse,
            unbounded=solution.unbounded,
        )


class _Efron:
    """The sums over Efron's d risk sets at each time that has d tied events.

    A row that fails at that time belongs to the k-th set (k < d) with the weight 1 − k/d.
    """

    def __init__(self, times: _Times, sets: RiskSets) -> None:
        self.times, self._sets = times, sets
        self.first, self.second = reciprocal_sums(times.lowest, times.ties)  # Σ 1/(a − k)^j
        self._hazard, self._a = times.weight / times.mean_risk, times.lowest + times.ties - 1
        self._absent = (self._a * self.first - times.ties) / times.ties  # Σ (k/d)/(a − k)
        self.mean = times.centre + times.pull * (self.first / times.ties)[:, :, None]
        exposure = sets.while_at_risk(self._hazard * self.first)
        self.expected = times.risk * (exposure - sets.at_event(self._hazard * self._absent))

    def expected_mean(self) -> Array:
        """Return each row's expected events, each times the mean x of its risk set: (B, n, p)."""
        at = self.times

        def mean_x(on_centre: Array, on_pull: Array) -> Array:
            on_centre, on_pull = self._hazard * on_centre, self._hazard * on_pull
            return on_centre[:, :, None] * at.centre + on_pull[:, :, None] * at.pull

        absent = mean_x(self._absent, (self._a * self.second - self.first) / at.ties)
        present = self._sets.while_at_risk(mean_x(self.first, self.second))
        return at.risk[:, :, None] * (present - self._sets.at_event(absent))


def _centred(matrix: Array, strata: Indices) -> Array:
    """Subtract each stratum's mean, which changes no estimate and keeps the risks on one scale."""
    sums = GroupSums(strata)(matrix.T)[:, :, 0].T
    return matrix - (sums / np.bincount(strata)[:, None])[strata]


def _coordinates(data: ModelData, strata: Indices) -> Coordinates:
    """Return coordinates for a Cox design, whose intercept the baseline hazard absorbs."""
    matrix, names = data.parts[0].matrix[:, 1:], data.parts[0].names[1:]
    if not names:
        raise FitError("A Cox model has no intercept, so it needs a predictor. Add one.")
    centred = _centred(matrix, strata)
    flat = np.linalg.norm(centred, axis=0) <= 1e-12 * np.linalg.norm(matrix, axis=0)
    if flat.any() and strata.any():
        raise FitError(
            f"Rank deficiency: '{names[np.argmax(flat)]}' is constant within each stratum, so its "
            "effect cannot be told from their baselines. Remove it, or remove strata()."
        )
    return Coordinates(centred, names)
