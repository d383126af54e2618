"""A GLM's first Newton steps under its natural link, in single precision for speed."""

from typing import Any

import numpy as np

from resi.arrays import Array, Mask
from resi.inference.gram import Gram
from resi.inference.linalg import invert, invert_rough, times
from resi.models.outcomes.exponential_family import Distribution
from resi.models.outcomes.links import LINKS

_MOST_STEPS, _LAST_STEP, _SETTLED = 4, 1.5e-3, 0.02
_MOST_BEND_CELLS = 4_000_000


class RoughGlm:
    """From the original estimate `theta` (p,) to where one exact step will do."""

    def __init__(
        self,
        gram: Gram,
        y: Array,
        offset: Array | None,
        prior: Array | None,
        distribution: Distribution,
        theta: Array,
    ) -> None:
        self._gram, self._y, self._offset = gram.rough, y.astype(np.float32), offset
        self._prior, self._variance, self._theta = prior, distribution.variance, theta
        self._mean = LINKS[distribution.natural_link].mean
        mean = self._mean(gram.predict(theta) + (0.0 if offset is None else offset))
        variance, size = self._variance(mean), len(theta)
        # One product with the rows ((y − μ)/√V, x√V) gives the first gradient and information.
        root = np.sqrt(np.maximum(variance, np.finfo(float).tiny))
        columns = np.vstack([(y - mean) / root, gram.columns * root])
        self._at_start = Gram(columns.T.astype(np.float32))
        self._bend: Array | None = None  # (p, p²): how the information changes with θ
        self._last_step = _LAST_STEP
        if size * max(len(y), size**2) <= _MOST_BEND_CELLS:
            information = variance if prior is None else variance * prior
            slopes = information * distribution.variance_slope(mean)
            self._bend = gram.outer(gram.columns * slopes).reshape(size, -1)
            # The exact step uses the last information, so that must not have changed much.
            inverse = invert(gram.outer(information[None]))[0][0]
            self._last_step /= max(1.0, float(np.linalg.norm(inverse @ self._bend, 2)))

    def estimates(self, weights: Array) -> tuple[Array, Array | None]:
        """θ (B, p) for weights (B, n). A replicate that does not settle keeps the original θ.

        If all have settled, the inverse of their information (B, p, p) is given too, roughly.
        """
        counts: Any = (weights if self._prior is None else weights * self._prior).astype(np.float32)
        sums = self._at_start.outer(counts)
        inverse, settles = invert_rough(sums[:, 1:, 1:])
        step = times(inverse, sums[:, 0, 1:])
        # Chebyshev's correction of the first step saves most replicates a later one.
        theta = self._theta + step - 0.5 * times(inverse, times(self._change(step), step))
        for _ in range(_MOST_STEPS - 1):
            if not (going := np.linalg.norm(step, axis=1) > self._last_step).any():
                break
            rows = slice(None) if going.all() else going
            step[rows], inverse[rows], settles[rows] = self._step(theta[rows], counts[rows])
            theta[rows] += step[rows]
        lengths = np.linalg.norm(step, axis=1)
        theta = np.where((settles & (lengths < _SETTLED))[:, None], theta, self._theta)
        if not (settles & (lengths <= self._last_step)).all():
            return theta, None
        return theta, inverse - inverse @ self._change(step) @ inverse

    def _step(self, theta: Array, counts: Array) -> tuple[Array, Array, Mask]:
        eta = self._gram.predict(theta.astype(np.float32))
        mean = self._mean(eta if self._offset is None else np.add(eta, self._offset, out=eta))
        inverse, settles = invert_rough(self._gram.outer(counts * self._variance(mean)))
        return times(inverse, self._gram.total(counts * (self._y - mean))), inverse, settles

    def _change(self, step: Array) -> Array:
        """Roughly what steps (B, p) add to the information: (B, p, p)."""
        shape = (*step.shape, step.shape[1])
        return np.zeros(shape) if self._bend is None else (step @ self._bend).reshape(shape)
