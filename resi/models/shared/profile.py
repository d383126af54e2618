"""The profile of a likelihood in one coefficient, which is what a study adds to a one-stage fit.

At each trial value β of the coefficient, every other parameter is refitted. The profile then holds
the score U for β, the information I = −dU/dβ, and the robust variance M of the score.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from resi.inference.contract import Likelihood
from resi.inference.covariance import meat
from resi.inference.linalg import times
from resi.models.shared.newton import maximise
from resi.tables.arrays import Array

# The trial values, in units of the coefficient, on each side of a study's own estimate. A cubic
# through them gives the root of the summed scores to about four decimals.
_STEPS = np.array([0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 5.0, 6.5, 8.5])
_STANDARD_ERRORS_REACHED = 10
_LONGEST_STEP = 2.0
_LAST_STEP = 1e-3  # The score is corrected for the error that this leaves, up to its square.
_NEGLIGIBLE = 1e-8  # information for each row, or below
_MOST_CELLS = 2_000_000


class Profiled(NamedTuple):
    """A combination β = row·θ whose profile is wanted."""

    row: Array  # (p,)
    unit: float = 1.0  # a change in β that moves the linear predictors about 1 apart
    estimate: float = np.nan  # NaN if there is no finite one
    std_error: float = np.nan

    def trial_values(self) -> Array:
        """Return the values of β, which reach further the less the study knows about it."""
        if not np.isfinite(self.estimate + self.std_error):
            centre, steps = 0.0, _STEPS
        else:
            reach = max(_STANDARD_ERRORS_REACHED * self.std_error / self.unit, _STEPS[0])
            centre, steps = self.estimate, _STEPS[reach >= _STEPS]
        return centre + self.unit * np.concatenate([-steps[::-1], [0.0], steps])


class _Held:
    """A likelihood as a problem for `maximise`, in which each fit holds one combination still.

    In the place of its weights, each fit has that combination, as a row (p,) of length 1.
    """

    def __init__(self, likelihood: Likelihood, counts: Array) -> None:
        self._likelihood, self._counts = likelihood, counts
        self.step_unit, self.safe_step = likelihood.step_unit, likelihood.safe_step

    def weights(self, theta: Array) -> Array:
        return np.broadcast_to(self._counts, (len(theta), len(self._counts)))

    def objective(self, theta: Array, weights: Array) -> Array:
        return self._likelihood.objective(theta, self.weights(theta))

    def derivatives(self, theta: Array, weights: Array) -> tuple[Array, Array]:
        gradient, information = self._likelihood.derivatives(theta, self.weights(theta))
        free = _across(weights)
        # Along the held combination the objective is given a peak, so that no step goes there.
        peak = self._counts.sum() * (np.eye(theta.shape[1]) - free)
        return times(free, gradient), free @ information @ free + peak


@np.errstate(all="ignore")
def profiles(
    likelihood: Likelihood, wanted: Sequence[Profiled], counts: Array | None = None
) -> list[Array]:
    """Return the profile (4, G) of each combination: its trial values β, and U, I and M at them.

    `counts` (n,) says how many people each row stands for. A trial value that the model cannot
    take is left out, and all are if the rows hold no information on the combination.
    """
    counts = np.ones(likelihood.n_units) if counts is None else counts
    held, least = _Held(likelihood, counts), _NEGLIGIBLE * counts.sum()
    grids = [each.trial_values() for each in wanted]
    sizes, at = list(map(len, grids)), np.concatenate(grids)
    rows = np.repeat([each.row for each in wanted], sizes, axis=0)
    lengths = np.linalg.norm(rows, axis=1)
    rows = rows / lengths[:, None]

    # Where an estimate has run off to infinity, the fits start from 0 in that direction.
    theta = likelihood.theta[None]
    information = likelihood.derivatives(theta, held.weights(theta))[1]
    values, vectors = np.linalg.eigh(np.nan_to_num(information[0]))
    if (flat := vectors[:, values < least]).size:
        theta = theta - theta @ flat @ flat.T
        information = likelihood.derivatives(theta, held.weights(theta))[1]
    starts = theta + (at / lengths - rows @ theta[0])[:, None] * _paths(information, rows, least)

    step = max(1, _MOST_CELLS // likelihood.cells)
    parts = [slice(first, first + step) for first in range(0, len(at), step)]
    numbers = np.hstack([_refitted(likelihood, held, starts[p], rows[p], least) for p in parts])
    table = np.vstack([at, numbers / [lengths, lengths**2, lengths**2]])
    is_usable, informs = np.isfinite(table).all(axis=0), numbers[1] > least
    ends = np.cumsum(sizes)[:-1]
    return [
        columns[:, usable & (usable & informative).any()]
        for columns, usable, informative in zip(
            *(np.split(each, ends, axis=-1) for each in (table, is_usable, informs)), strict=True
        )
    ]


def _refitted(
    likelihood: Likelihood, held: _Held, starts: Array, rows: Array, least: float
) -> Array:
    """Return U, I and M (3, B) with each start's row·θ held, and NaN where that fit fails.

    With the path d, the gradient g, minus the Hessian H and the rows' scores ψ, they are U = d'g,
    I = d'Hd and M = Σ(d'ψᵢ)².
    """
    fits = maximise(held, starts, rows, longest=_LONGEST_STEP, to_limit=True, tolerance=_LAST_STEP)
    weights = held.weights(fits.theta)
    gradient, information = likelihood.derivatives(fits.theta, weights)
    paths = _paths(information, rows, least)
    spreads = (information, meat(likelihood.scores(fits.theta, weights), weights))
    numbers = [
        np.sum(paths * slope, axis=1) for slope in (gradient, *(times(s, paths) for s in spreads))
    ]
    # Where the other parameters have no finite estimate, the gradient still shows the top.
    is_level = np.linalg.norm(times(_across(rows), gradient), axis=1) < 100 * least
    return np.where(fits.converged | is_level, numbers, np.nan)


def _paths(information: Array, rows: Array, least: float) -> Array:
    """Return how the refitted θ moves (B, p) when each row·θ grows by 1.

    Directions with less information than `least` take no part.
    """
    information, free = np.nan_to_num(information, posinf=0.0, neginf=0.0), _across(rows)
    values, vectors = np.linalg.eigh(free @ information @ free)
    pull = times(vectors.transpose(0, 2, 1), times(free @ information, rows))
    return rows - times(vectors, pull / np.where(values > least / 100, values, np.inf))


def _across(rows: Array) -> Array:
    """Return the projections (B, p, p) on all directions at right angles to each row (B, p)."""
    return np.eye(rows.shape[1]) - rows[:, :, None] * rows[:, None, :]
