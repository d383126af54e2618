"""From a model of independent rows to the longitudinal and the cross-sectional RESI of clusters."""

from dataclasses import replace
from importlib import import_module

import numpy as np

from resi.inference.contract import Estimator, Fits, RowScores, Scores, SharedScores
from resi.inference.linalg import GroupSums
from resi.messages.errors import FitError
from resi.messages.notes import Note
from resi.models.clusters.summed_scores import OnClusters
from resi.models.family_table import CROSS_SECTIONAL, FAMILIES, LONGITUDINAL
from resi.models.model_data import Model, ModelData
from resi.models.row_derivatives import has_rows, rows_of
from resi.tables.arrays import Array, Indices

# The cross-sectional RESI of clustered rows.


class CrossSectional(OnClusters):
    """A study with one row of each cluster: a row has the frequency 1/(its cluster's size).

    The estimates rest on all rows, so their actual covariance is that of the clusters' mean scores.
    """

    def __init__(self, rows: Estimator, clusters: Indices) -> None:
        super().__init__(rows, clusters)
        self._shares = 1 / self.sizes[clusters]
        self._fit_rows = rows.thinned(self._shares)
        self._means = GroupSums(clusters, self._shares[None])
        self._row_means: GroupSums | None = None  # of scores rᵢxᵢ, from rᵢ alone

    def fit(self, weights: Array) -> Fits:
        fits = self._fit_rows(weights.take(self.clusters, axis=1))
        scores = SharedScores(fits.scores, self.clusters, self._shares)
        actual = self._mean_scores(fits.scores)
        return replace(fits, scores=scores, leverage=None, actual_scores=actual)

    def _mean_scores(self, scores: Scores) -> Array:
        """(B, clusters, p)."""
        if isinstance(scores, RowScores):
            assert scores.signed is not None
            if self._row_means is None:
                self._row_means = GroupSums(self.clusters, scores.gram.columns * self._shares)
            return self._row_means(scores.signed())
        assert isinstance(scores, np.ndarray)
        means = self._means(scores.transpose(0, 2, 1).reshape(-1, len(self.clusters)))
        return means.reshape(len(scores), -1, self.n_units).transpose(0, 2, 1)

    def unit_information(self) -> Array | None:
        if not has_rows(self.rows):
            return None
        weights = self.rows.unit_weights()
        rows = rows_of(self.rows, self._fit_rows(weights).estimates, weights)
        columns = rows.gram.columns
        weighted = columns if rows.information is None else columns * rows.information
        return GroupSums(self.clusters, columns * self._shares)(weighted).transpose(1, 0, 2)


_FEW_CLUSTERS = 30


def over_clusters(data: ModelData, model: Model) -> list[Model]:
    """The models whose units are the clusters."""
    assert data.clusters is not None
    assert model.estimator.basis is not None
    count, size = data.clusters.max() + 1, len(model.estimator.basis)
    if count <= size:
        raise FitError(
            f"Too few clusters: {count} cannot give the covariance of {size} coefficients. Check "
            "the column that names them, or use fewer predictors."
        )
    family = FAMILIES[data.options.family]
    method = family.mixed[data.options.link] if data.random else family.clustered
    whole = import_module(f"resi.models.clusters.{method}").longitudinal(data, model)
    notes = whole.notes
    if count < _FEW_CLUSTERS:
        message = (
            f"There are only {count} clusters. With fewer than {_FEW_CLUSTERS}, effect sizes tend "
            "to be too large. The default interval and the small-sample p-value allow for that."
        )
        notes += (Note("few_clusters", message),)
    if model.episodes:
        return [replace(whole, notes=notes)]
    if (data.options.covariance, data.options.correlation) == ("parametric", "independence"):
        message = (
            "The parametric covariance with the correlation 'independence' treats a cluster's "
            "rows as independent."
        )
        notes += (Note("clusters_ignored", message, "Use covariance 'robust'."),)
    one_row = replace(model, estimator=CrossSectional(model.estimator, data.clusters))
    return [
        _as_component(replace(whole, notes=notes), LONGITUDINAL),
        _as_component(one_row, CROSS_SECTIONAL),
    ]


def _as_component(model: Model, component: str) -> Model:
    return replace(model, blocks=tuple(replace(b, component=component) for b in model.blocks))
