"""The Poisson and negative binomial densities, and what the models of counts share."""

from collections.abc import Sequence

import numpy as np

from resi.messages.notes import Note
from resi.models.model_data import ModelData
from resi.models.shared.exponential_family import DISTRIBUTIONS, numeric_outcome
from resi.models.shared.likelihood import Density, Derivatives, Index, LikelihoodEstimator
from resi.tables.arrays import Array

# Stirling's series needs these Bernoulli numbers, and an argument that is shifted up this far.
_SHIFT = 8
_BERNOULLI = np.array([1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66])
_ORDERS = 2 * np.arange(1, len(_BERNOULLI) + 1)

# α is kept this far above 0, in units of 1/ȳ. That is Poisson to eight digits, and avoids 0/0.
_LEAST_EXCESS = 1e-8
_LARGEST_ROOT_AT_BOUNDARY = 1e-5


def _series(coefficients: Array, inverse: Array) -> Array:
    """Evaluate the series Σ cⱼ z^(−2j) from j = 0, for `inverse` = 1/z."""
    return np.asarray(np.polyval(coefficients[::-1], inverse * inverse))


def log_rising(theta: Array, u: Array) -> Array:
    """Return the log of the rising factorial θ(θ + 1)…(θ + u − 1) = Γ(θ + u)/Γ(θ), for real u ≥ 0.

    Differences of scipy's gamma functions lose every digit when θ is large. So θ is shifted upwards
    by recurrence, and Stirling's series are differenced term by term.
    """
    z, tail = theta + _SHIFT, _BERNOULLI / (_ORDERS * (_ORDERS - 1))
    total = (z - 0.5) * np.log1p(u / z) + u * (np.log(z + u) - 1)
    total += _series(tail, 1 / (z + u)) / (z + u) - _series(tail, 1 / z) / z
    product = np.ones_like(total)
    for step in range(_SHIFT):
        product *= 1 + u / (theta + step)
    return total - np.log(product)


def reciprocal_sums(theta: Array, u: Array) -> tuple[Array, Array]:
    """Return Σ 1/(θ + j) and Σ 1/(θ + j)² over j < u, for any real u ≥ 0.

    They are the first and minus the second derivative of `log_rising` in θ.
    """
    low, high = 1 / (theta + _SHIFT), 1 / (theta + _SHIFT + u)
    gap, tail = u * low * high, _BERNOULLI / _ORDERS
    first = np.log1p(u * low) + gap / 2
    first += _series(tail, low) * low * low - _series(tail, high) * high * high
    second = gap * (1 + (low + high) / 2)
    second += _series(_BERNOULLI, low) * low * low * low
    second -= _series(_BERNOULLI, high) * high * high * high
    for step in range(_SHIFT):
        low, high = 1 / (theta + step), 1 / (theta + step + u)
        gap = u * low * high
        first += gap
        second += gap * (low + high)
    return first, second


class Poisson:
    """The Poisson log density yη − e^η. It leaves out log y!, which is 0 at y = 0."""

    def __init__(self, y: Array) -> None:
        self.y = y

    def log(self, *predictors: Array) -> Array:
        return self.y * predictors[0] - np.exp(predictors[0])

    def derivatives(self, *predictors: Array) -> Derivatives:
        mean = np.exp(predictors[0])
        return [self.y - mean], {(0, 0): -mean}


class NegativeBinomial:
    """The negative binomial log density, without log y!, in the predictors log μ and s = ±√α.

    The variance is μ + αμ².

    In s the Poisson boundary is an ordinary stationary point, which Newton's method reaches.
    """

    def __init__(self, y: Array, typical: float) -> None:
        self.y, self._floor = y, _LEAST_EXCESS / max(1.0, typical)
        self._distinct, self._which = np.unique(y, return_inverse=True)

    def alpha(self, root: Array) -> Array:
        return root * root + self._floor

    def log(self, *predictors: Array) -> Array:
        eta, alpha = predictors[0], self.alpha(predictors[1])
        gammas = log_rising(1 / alpha, self._distinct) + self._distinct * np.log(alpha)
        shrink = np.log1p(alpha * np.exp(eta))
        return gammas.take(self._which, axis=1) + self.y * eta - (self.y + 1 / alpha) * shrink

    def derivatives(self, *predictors: Array) -> Derivatives:
        (eta, root), y, u = predictors, self.y, self._distinct
        alpha = self.alpha(root)
        size, mean = 1 / alpha, np.exp(eta)
        first, second = reciprocal_sums(size, u)
        gamma_slope = size * (u - size * first)
        gamma_curvature = size**2 * (size * (2 * first - size * second) - u)
        excess = alpha * mean
        damping = 1 / (1 + excess)
        damped, residual = mean * damping, (y - mean) * damping
        bent = (np.log1p(excess) - alpha * damped) * size**2
        # The derivatives are taken in α, and then by the chain rule in s.
        slope = gamma_slope.take(self._which, axis=1) + bent - y * damped
        curvature = gamma_curvature.take(self._which, axis=1) - 2 * size * bent
        curvature += (size + y) * damped * damped
        return [residual, 2 * root * slope], {
            (0, 0): -damped * damping * (1 + alpha * y),
            (0, 1): -2 * root * residual * damped,
            (1, 1): 2 * slope + 4 * root * root * curvature,
        }


def is_overdispersed(data: ModelData) -> bool:
    return data.options.family.endswith("negative_binomial")


def count_density(data: ModelData, y: Array) -> Poisson | NegativeBinomial:
    typical = float(data.response.columns.mean())
    return NegativeBinomial(y, typical) if is_overdispersed(data) else Poisson(y)


def counts_of(data: ModelData) -> Array:
    response = data.response
    y = numeric_outcome(data)
    response.require(y >= 0, DISTRIBUTIONS["poisson"].need)
    return y


def fit_counts(
    data: ModelData, density: Density, others: Sequence[tuple[Index, Sequence[Array]]] = ()
) -> LikelihoodEstimator:
    """Fit a count model whose predictors are the log mean, √α if the family has it, and `others`.

    Each of the `others` comes with guesses (n,) at its values, from which the fit starts in turn.
    """
    y, predictors = data.response.columns[:, 0], data.parts[0]
    mean = Index(
        f"Separation: the mean count of '{data.response.name}' has no finite estimate along {{}}, "
        "as when a level holds only the lowest count. Merge rare levels, or remove that predictor.",
        predictors.coordinates(),
        predictors.offset,
    )
    indices, guesses = [mean], [np.log(0.7 * y + 0.3 * y.mean())]
    if is_overdispersed(data):
        indices.append(
            Index(
                f"The dispersion of '{data.response.name}' has no finite estimate: nearly all "
                "counts are the lowest possible, and a few are large. Use the Poisson form of "
                "this family, whose robust covariance allows for any dispersion."
            )
        )
        guesses.append(np.full(len(y), 0.7))
    starts = [
        [*guesses, *more]
        for more in zip(*(their_guesses for _, their_guesses in others), strict=True)
    ]
    estimator = LikelihoodEstimator(
        density, [*indices, *(index for index, _ in others)], data.weights, starts or [guesses]
    )
    if is_overdispersed(data):
        _handle_poisson_boundary(data, estimator, len(predictors.names))
    return estimator


def _handle_poisson_boundary(
    data: ModelData, estimator: LikelihoodEstimator, position: int
) -> None:
    if abs(estimator.theta[position]) < _LARGEST_ROOT_AT_BOUNDARY:
        # No replicate could leave s = 0, where its slope vanishes.
        estimator.start[position] = 0.3 / np.sqrt(max(1.0, data.response.columns.mean()))
        message = (
            f"'{data.response.name}' varies no more than a Poisson count, so the negative "
            "binomial fit is the Poisson fit. The effect sizes stand."
        )
        estimator.notes.append(Note("dispersion_at_boundary", message))
