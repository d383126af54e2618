"""Clustered rows fitted as if they were independent, with the scores summed in each cluster."""

from dataclasses import replace

import numpy as np

from resi.inference.contract import Estimator, Fits
from resi.inference.linalg import GroupSums
from resi.models.model_data import Model, ModelData
from resi.tables.arrays import Array, Indices

# What the estimators whose units are clusters share.


class OnClusters(Estimator):
    """An estimator on clusters that is made from one on their rows."""

    def __init__(self, rows: Estimator, clusters: Indices) -> None:
        self.rows, self.clusters, self.sizes = rows, clusters, np.bincount(clusters)
        self.n_units, self.basis = len(self.sizes), rows.basis

    @property
    def cells(self) -> int:
        return self.rows.cells


def longitudinal(data: ModelData, model: Model) -> Model:
    assert data.clusters is not None
    estimator = SummedScores(model.estimator, data.clusters)
    return replace(model, estimator=estimator, label=f"{model.label} with clusters")


class SummedScores(OnClusters):
    def __init__(self, rows: Estimator, clusters: Indices) -> None:
        super().__init__(rows, clusters)
        self._sums = GroupSums(clusters)

    def fit(self, weights: Array) -> Fits:
        fits = self.rows.fit(weights.take(self.clusters, axis=1))
        assert isinstance(fits.scores, np.ndarray)
        sums = self._sums(fits.scores.transpose(0, 2, 1).reshape(-1, len(self.clusters)))
        scores = sums.reshape(len(weights), -1, self.n_units).transpose(0, 2, 1)
        return replace(fits, scores=scores, leverage=None)
