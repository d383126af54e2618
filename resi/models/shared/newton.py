"""Solvers for a batch of fits: Newton's method, and plain iteration where there is no objective."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from resi.inference.contract import Problem
from resi.inference.linalg import invert, times
from resi.tables.arrays import Array, Mask

# Newton's method converges quadratically: after a step this short, the error is about its square.
_LAST_NEWTON_STEP = 2e-6
_MOST_HALVINGS = 30
_UNCHECKED_STEPS = 6
# Along a direction with this little of the information that there was at the start, and with next
# to no slope, the objective has reached its limit, and so have the estimates in all the others.
_FLAT, _LEVEL = 1e-10, 1e-7

# Plain iteration converges only linearly, so its error is of the order of the last step.
_LAST_STEP = 1e-8


@dataclass(frozen=True)
class Solution:
    theta: Array  # (B, p)
    converged: Mask  # (B,)
    last_step: Array  # (B, p); where there is no maximum, the direction in which θ runs off
    unbounded: Array | None = None  # (B, p, p): see `Fits`


def filled(bread: Array, unbounded: Array | None) -> Array:
    """Make the bread (B, p, p) invertible along unbounded directions; no estimable test changes."""
    if unbounded is None:
        return bread
    scale = np.abs(np.diagonal(bread, axis1=1, axis2=2)).max(axis=1)
    return bread + np.where(scale > 0, scale, 1.0)[:, None, None] * unbounded


def maximise(
    problem: Problem,
    start: Array,
    weights: Array,
    most_steps: int = 60,
    longest: float = np.inf,
    to_limit: bool = False,
    tolerance: float = _LAST_NEWTON_STEP,
) -> Solution:
    """Maximise an objective by Newton's method, once for each row of `weights`.

    The fits begin at `start`, (p,) or (B, p), and no step is longer than `longest`.

    Convergence is judged on the step, not on the objective: under separation the objective
    settles while the estimates run off, and that must not pass for a fit. With `to_limit` they are
    followed until the other directions have settled, and the solution says which ones ran off.
    """
    batch = len(weights)
    start = np.atleast_2d(start)
    theta, last_step = start + np.zeros((batch, 1)), np.zeros((batch, start.shape[1]))
    converged, active = np.zeros(batch, dtype=bool), np.arange(batch)
    scale, unbounded, every_weight = np.zeros(batch), None, weights
    for count in range(most_steps):
        current = theta[active]
        gradient, information = problem.derivatives(current if count else start, weights)
        if to_limit and not count:
            scale = np.abs(np.diagonal(information, axis1=1, axis2=2)).max(axis=1)
        step, is_newton, flat = newton_step(gradient, information, scale[active])
        length = np.linalg.norm(step, axis=1) / problem.step_unit
        if (far := length > longest).any():
            step[far] *= longest / length[far, None]
        done = is_newton & (length < tolerance)
        safe = problem.safe_step if count < _UNCHECKED_STEPS else 0.0
        if (risky := ~done & np.isfinite(length) & ((length > safe) | ~is_newton)).any():
            step[risky] = _shortened(problem, current[risky], step[risky], weights[risky])
        moved = np.isfinite(step).all(axis=1)
        theta[active[moved]] += step[moved]
        last_step[active[moved]] = step[moved]
        converged[active[done]] = True
        if flat is not None and flat[done].any():
            unbounded = np.zeros((batch, *flat.shape[1:])) if unbounded is None else unbounded
            unbounded[active[done]] = flat[done]
        going = moved & ~done
        if not going.any():
            break
        if not going.all():
            active, weights = active[going], weights[going]
    if unbounded is not None:
        far = np.flatnonzero(unbounded.any(axis=(1, 2)))
        converged[far] = _is_limit(problem, theta[far], every_weight[far], unbounded[far])
    return Solution(theta, converged, last_step, unbounded)


def _is_limit(problem: Problem, theta: Array, weights: Array, unbounded: Array) -> Mask:
    """Mark the fits whose information on the finite directions stays put as θ runs off further.

    It changes if a numeric predictor splits the outcomes, since the split then only seems settled.
    """
    rest = np.eye(theta.shape[1]) - unbounded
    here, further = (
        np.linalg.slogdet(rest @ problem.derivatives(at, weights)[1] @ rest + unbounded)[1]
        for at in (theta, theta + 0.25 * times(unbounded, theta))
    )
    return np.asarray(np.abs(here - further) < 1e-3)


def newton_step(
    gradient: Array, information: Array, scale: Array
) -> tuple[Array, Mask, Array | None]:
    """Return a step (B, p), which fits took a true Newton step, and any flat directions.

    The step leaves alone the directions whose information is negligible against `scale` (B,), and
    the third result is the projection on them. Where `scale` is 0, a singular information gives
    NaN.
    """
    inverse, definite = invert(information, balanced=True)
    step = times(inverse, gradient)
    definite &= ~(np.trace(inverse, axis1=1, axis2=2) * scale * _FLAT > 1)
    if definite.all():
        return step, definite, None
    step[~definite] = np.nan
    finite = np.flatnonzero(~definite & np.isfinite(information).all(axis=(1, 2)))
    values, vectors = np.linalg.eigh(information[finite])
    slopes, scale = times(vectors.transpose(0, 2, 1), gradient[finite]), scale[finite, None]
    largest = np.maximum(np.abs(values).max(axis=1, keepdims=True), _FLAT * scale)
    climbs = values[:, :1] < -1e-9 * np.maximum(largest, scale)
    flat = ~climbs & (values <= _FLAT * scale)
    settles = ~climbs & (scale > 0) & ~flat.all(axis=1, keepdims=True)
    settles &= (np.abs(slopes) * flat <= _LEVEL * scale).all(axis=1, keepdims=True)
    # Where the objective curves upwards, climb with the curvature's sign reversed.
    curvature = np.where(climbs, np.maximum(np.abs(values), 1e-4 * largest), values)
    by_eigenvectors = times(vectors, slopes / np.where(flat, np.inf, curvature))
    step[finite], definite[finite] = (
        np.where(climbs | settles, by_eigenvectors, np.nan),
        settles[:, 0],
    )
    projections = np.zeros(information.shape)
    projections[finite] = (vectors * flat[:, None]) @ vectors.transpose(0, 2, 1)
    return step, definite, projections


def _shortened(problem: Problem, theta: Array, step: Array, weights: Array) -> Array:
    """Halve each step until it does not lower the objective, and give NaN if no halving helps."""
    before = problem.objective(theta, weights)
    enough = before - 1e-11 * (np.abs(before) + 1e-3)  # allows for rounding
    trying = np.arange(len(theta))
    for _ in range(_MOST_HALVINGS):
        after = problem.objective(theta[trying] + step[trying], weights[trying])
        trying = trying[~(after >= enough[trying])]
        if not len(trying):
            return step
        step[trying] /= 2
    step[trying] = np.nan
    return step


def settle(
    update: Callable[[Array, Array], Array],
    start: Array,
    weights: Array,
    units: Array,
    most_steps: int = 100,
) -> Solution:
    """Repeat `update(state, weights)` from `start` (p,) until the state stops moving.

    Moves are judged in the `units` (p,) of each entry. An update gives NaN for a state from which
    it cannot go on.
    """
    state = np.tile(start, (len(weights), 1))
    last_step, converged = np.zeros_like(state), np.zeros(len(state), dtype=bool)
    active = np.arange(len(state))
    for _ in range(most_steps):
        current = state[active]
        step = update(current, weights) - current
        length = np.abs(step / units).max(axis=1)
        moved = np.isfinite(length)
        state[active[moved]] += step[moved]
        last_step[active[moved]] = step[moved]
        converged[active[length < _LAST_STEP]] = True
        going = moved & (length >= _LAST_STEP)
        if not going.any():
            break
        active, weights = active[going], weights[going]
    return Solution(state, converged, last_step)
