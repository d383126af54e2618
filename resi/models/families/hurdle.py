"""Hurdle models of counts. The zero part is the log odds ζ of a count above zero."""

from dataclasses import replace

import numpy as np

from resi.models.model_data import Model, ModelData
from resi.models.shared.counts import count_density, fit_counts, two_part_counts, two_part_model
from resi.models.shared.exponential_family import LINKS, softplus
from resi.models.shared.likelihood import Derivatives, Index
from resi.tables.arrays import Array


def build(data: ModelData) -> list[Model]:
    y, predictors = two_part_counts(data), data.parts[1]
    zero = Index(
        f"Separation: {{}} predicts perfectly whether '{data.response.name}' is zero, so the zero "
        "part has no proper estimate. Merge rare levels, or remove that predictor.",
        predictors.coordinates(),
        predictors.offset,
    )
    guess = np.where(y > 0, 1.0, -1.0)
    estimator = fit_counts(data, Hurdle(data, y), [(zero, [guess])])
    model = two_part_model(data, estimator)
    if not estimator.is_bounded:
        return [model]
    # Only the rows above zero inform the count part.
    counted = data.parts[0].coordinates((y > 0).astype(float))
    return [replace(model, designs=(counted, predictors.coordinates()))]


class Hurdle:
    """P(0) = 1 − π, and above it P(y) = π·f(y)/(1 − f(0)), with π = 1/(1 + e^−ζ)."""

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
        own = [self._in_all_rows(a + odds * b) for a, b in zip(slopes, lost, strict=True)]
        return [*own, self._is_above - chance], truncated
