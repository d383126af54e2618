"""Multinomial logistic regression: the log odds of each category against the first."""

from itertools import combinations_with_replacement

import numpy as np

from resi.messages.errors import FormulaError
from resi.models.model_data import Block, Model, ModelData
from resi.models.shared.likelihood import Derivatives, Index, LikelihoodEstimator
from resi.tables.arrays import Array


def build(data: ModelData) -> list[Model]:
    response, predictors = data.response, data.parts[0]
    if predictors.offset is not None:
        raise FormulaError("The multinomial family takes no offset(). Remove it.")
    y, (reference, *others) = response.columns[:, 0].astype(int), response.levels
    index = Index(
        f"Separation: {{}} predicts a category of '{response.name}' perfectly, so no finite "
        "estimate exists. Merge rare levels or categories, or remove that predictor.",
        predictors.coordinates(),
    )
    counts = np.bincount(y)
    start = [np.full(len(y), np.log(count / counts[0])) for count in counts[1:]]
    density = Multinomial(np.eye(len(counts))[1:, y])
    estimator = LikelihoodEstimator(density, [index] * len(others), data.weights, [start])
    # A term's test has many degrees of freedom, and its percentile interval lies too high.
    estimator.bootstrap_fails = len(others) > 1
    blocks = tuple(Block(level, against=(response.name, reference)) for level in others)
    # The rarest category limits how well any coefficient is known.
    rarest = y == np.argmin(counts)
    label = "multinomial logistic model"
    return [Model(estimator, label, blocks, informative=rarest, likelihood=estimator)]


class Multinomial:
    """The multinomial log density Σⱼ yⱼηⱼ − log(1 + Σⱼ e^ηⱼ), for indicators y of categories j."""

    def __init__(self, indicators: Array) -> None:
        self._indicators = indicators

    @staticmethod
    def _odds(predictors: tuple[Array, ...]) -> tuple[list[Array], Array, Array | float]:
        """Return each category's e^(η − top), their sum with the reference's, and `top`.

        `top` is 0 unless the odds would overflow.
        """
        is_safe = all(eta.max() < 500 for eta in predictors)
        top = 0.0 if is_safe else np.maximum(np.max(predictors, axis=0), 0.0)
        odds = [np.exp(eta - top) for eta in predictors]
        return odds, sum(odds, np.exp(-top)), top

    def log(self, *predictors: Array) -> Array:
        _, total, top = self._odds(predictors)
        observed = (y * eta for y, eta in zip(self._indicators, predictors, strict=True))
        return sum(observed, -top - np.log(total))

    def derivatives(self, *predictors: Array) -> Derivatives:
        odds, total, _ = self._odds(predictors)
        chances = [category_odds / total for category_odds in odds]
        curvatures = {
            (j, k): chances[j] * (chances[k] - 1 if j == k else chances[k])
            for j, k in combinations_with_replacement(range(len(odds)), 2)
        }
        return [y - p for y, p in zip(self._indicators, chances, strict=True)], curvatures
