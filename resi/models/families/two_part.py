"""Hurdle and zero-inflated models, which have one part for the counts and one for the zeros."""

import numpy as np

from resi.messages.errors import FitError
from resi.models.family_table import FAMILIES
from resi.models.model_data import Block, Coordinates, Model, ModelData
from resi.models.shared.counts import count_density, counts_of, fit_counts
from resi.models.shared.exponential_family import LINKS, softplus
from resi.models.shared.likelihood import Derivatives, Index, LikelihoodEstimator
from resi.tables.arrays import Array

# A zero-inflated likelihood can have several maxima, so its fit starts from several guesses at the
# share of the zeros that are excess ones.
_EXCESS_SHARES = (0.5, 0.9, 0.1)


def build(data: ModelData) -> list[Model]:
    y, family = _checked_counts(data), FAMILIES[data.options.family]
    is_hurdle = data.options.family in ("hurdle_poisson", "hurdle_negative_binomial")
    estimator = _fit_hurdle(data, y) if is_hurdle else _fit_zero_inflated(data, y)
    designs: tuple[Coordinates, ...] = ()
    if is_hurdle and estimator.is_bounded:
        # Only the rows above zero inform the count part.
        designs = (data.parts[0].coordinates((y > 0).astype(float)), data.parts[1].coordinates())
    blocks = tuple(Block(component, part) for part, component in enumerate(family.parts))
    label, notes = f"{family.label} model", tuple(estimator.notes)
    model = Model(estimator, label, blocks, notes, designs, informative=y > 0, likelihood=estimator)
    return [model]


def _checked_counts(data: ModelData) -> Array:
    """Return the outcome (n,), which must hold whole counts, with some at 0 and some above 1."""
    y, name = counts_of(data), data.response.name
    data.response.require(y == np.round(y), "a count is a whole number")
    if y.all():
        raise FitError(
            f"No zeros: '{name}' is above 0 in every row used, so the zero part has no estimate. "
            "Use the poisson or the negative_binomial family."
        )
    if y.max() == 1:
        raise FitError(
            f"'{name}' is only ever 0 or 1, so there is no count to model. Use the binomial family."
        )
    return y


def _fit_hurdle(data: ModelData, y: Array) -> LikelihoodEstimator:
    predictors = data.parts[1]
    zero = Index(
        f"Separation: {{}} predicts perfectly whether '{data.response.name}' is zero, so the zero "
        "part has no proper estimate. Merge rare levels, or remove that predictor.",
        predictors.coordinates(),
        predictors.offset,
    )
    guess = np.where(y > 0, 1.0, -1.0)
    return fit_counts(data, Hurdle(data, y), [(zero, [guess])])


class Hurdle:
    """The log density of a hurdle count, whose zero part ζ is the log odds of a count above zero.

    P(0) = 1 − π, and above zero P(y) = π·f(y)/(1 − f(0)), with π = 1/(1 + e^−ζ).
    """

    def __init__(self, data: ModelData, y: Array) -> None:
        self._is_above, self._above = y > 0, np.flatnonzero(y)
        self._counts = count_density(data, y[self._above])
        self._at_zero = count_density(data, np.zeros(len(self._above)))

    def _in_all_rows(self, values: Array) -> Array:
        spread = np.zeros((len(values), len(self._is_above)))
        spread[:, self._above] = values
        return spread

    def log(self, *predictors: Array) -> Array:
        eta, *root, zeta = predictors
        count = (eta[:, self._above], *root)
        truncated = self._counts.log(*count) - np.log(-np.expm1(self._at_zero.log(*count)))
        return self._in_all_rows(truncated) + self._is_above * zeta - softplus(zeta)

    def derivatives(self, *predictors: Array) -> Derivatives:
        eta, *root, zeta = predictors
        count, last = (eta[:, self._above], *root), len(predictors) - 1
        slopes, curvatures = self._counts.derivatives(*count)
        lost, lost_curvatures = self._at_zero.derivatives(*count)
        odds = 1 / np.expm1(-self._at_zero.log(*count))  # of a zero, were it not cut off
        truncated = {
            (j, k): self._in_all_rows(
                curvature + odds * (lost_curvatures[j, k] + (1 + odds) * lost[j] * lost[k])
            )
            for (j, k), curvature in curvatures.items()
        }
        chance = LINKS["logit"].mean(zeta)
        truncated[last, last] = chance * (chance - 1)
        count_slopes = [self._in_all_rows(a + odds * b) for a, b in zip(slopes, lost, strict=True)]
        return [*count_slopes, self._is_above - chance], truncated


def _fit_zero_inflated(data: ModelData, y: Array) -> LikelihoodEstimator:
    predictors = data.parts[1]
    zero = Index(
        f"The zero part of '{data.response.name}' has no finite estimate along {{}}: there are no "
        "more zeros than the count part expects, in all rows or in some, or a level holds only "
        "zeros. Simplify the zero part (as in `| 1`), or use a hurdle or a plain count family.",
        predictors.coordinates(),
        predictors.offset,
    )
    logit, is_zero = LINKS["logit"].link, y == 0
    guesses = [logit(share * (0.5 * is_zero + 0.5 * is_zero.mean())) for share in _EXCESS_SHARES]
    return fit_counts(data, ZeroInflated(data, y), [(zero, guesses)])


class ZeroInflated:
    """The log density of a zero-inflated count, P(y) = π·[y = 0] + (1 − π)·f(y).

    The zero part ζ is the log odds of an excess zero, so π = 1/(1 + e^−ζ).
    """

    def __init__(self, data: ModelData, y: Array) -> None:
        self._counts, self._zeros = count_density(data, y), np.flatnonzero(y == 0)
        self._at_zero = count_density(data, y[self._zeros])

    def log(self, *predictors: Array) -> Array:
        *count, zeta = predictors
        terms, zeros = self._counts.log(*count), self._zeros
        terms[:, zeros] = np.logaddexp(terms[:, zeros], zeta[:, zeros])
        return terms - softplus(zeta)

    def derivatives(self, *predictors: Array) -> Derivatives:
        eta, *root, zeta = predictors
        logistic, zeros, last = LINKS["logit"].mean, self._zeros, len(predictors) - 1
        slopes, curvatures = self._counts.derivatives(eta, *root)
        # `excess` is the chance that a row is an excess zero, given its count.
        excess = np.zeros_like(zeta)
        excess[:, zeros] = logistic(zeta[:, zeros] - self._at_zero.log(eta[:, zeros], *root))
        counted, chance = 1 - excess, logistic(zeta)
        doubt = excess * counted
        mixed = {
            (j, k): counted * curvature + doubt * slopes[j] * slopes[k]
            for (j, k), curvature in curvatures.items()
        }
        mixed |= {(j, last): -doubt * slope for j, slope in enumerate(slopes)}
        mixed[last, last] = doubt - chance * (1 - chance)
        return [*(counted * slope for slope in slopes), excess - chance], mixed
