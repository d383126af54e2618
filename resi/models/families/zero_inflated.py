"""Zero-inflated counts. The zero part is the log odds ζ of an excess zero."""

import numpy as np

from resi.models.model_data import Model, ModelData
from resi.models.shared.counts import count_density, fit_counts, two_part_counts, two_part_model
from resi.models.shared.exponential_family import LINKS, softplus
from resi.models.shared.likelihood import Derivatives, Index
from resi.tables.arrays import Array

# The likelihood can have several maxima, so the fit starts from each of these shares of the zeros.
_EXCESS_SHARES = (0.5, 0.9, 0.1)


def build(data: ModelData) -> list[Model]:
    y, predictors = two_part_counts(data), data.parts[1]
    zero = Index(
        f"The zero part of '{data.response.name}' has no finite estimate along {{}}: there are no "
        "more zeros than the count part expects, in all rows or in some, or a level holds only "
        "zeros. Simplify the zero part (as in `| 1`), or use a hurdle or a plain count family.",
        predictors.coordinates(),
        predictors.offset,
    )
    logit, is_zero = LINKS["logit"].link, y == 0
    guesses = [logit(share * (0.5 * is_zero + 0.5 * is_zero.mean())) for share in _EXCESS_SHARES]
    return [two_part_model(data, fit_counts(data, ZeroInflated(data, y), [(zero, guesses)]))]


class ZeroInflated:
    """P(y) = π·[y = 0] + (1 − π)·f(y), with π = 1/(1 + e^−ζ)."""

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
        # Given its count, the chance that a row is an excess zero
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
