"""Turns a model of independent rows into the longitudinal and cross-sectional models of clusters.

The family names the file that makes its longitudinal model. The default is the one here, which fits
the rows as if they were independent and sums their scores in each cluster.
"""

from dataclasses import replace
from importlib import import_module

import numpy as np

from resi.inference.contract import Estimator, Fits, RowScores, Scores, SharedScores
from resi.inference.linalg import GroupSums
from resi.messages.errors import FitError
from resi.messages.notes import Note
from resi.models.families.glm import has_rows, rows_of
from resi.models.family_table import CROSS_SECTIONAL, FAMILIES, LONGITUDINAL
from resi.models.model_data import Model, ModelData
from resi.tables.arrays import Array, Indices, Mask

_FEW_CLUSTERS = 30


class OnClusters(Estimator):
    """The base of estimators whose units are clusters, made from an estimator on their rows."""

    def __init__(self, rows: Estimator, clusters: Indices) -> None:
        self.rows, self.clusters, self.sizes = rows, clusters, np.bincount(clusters)
        self.n_units, self.basis = len(self.sizes), rows.basis

    @property
    def cells(self) -> int:
        return self.rows.cells

    def _summed(self, sums: GroupSums, scores: Scores) -> Array:
        """Sum the rows' scores (B, n, p) within each cluster, giving (B, clusters, p)."""
        assert isinstance(scores, np.ndarray)
        totals = sums(scores.transpose(0, 2, 1).reshape(-1, len(self.clusters)))
        return totals.reshape(len(scores), -1, self.n_units).transpose(0, 2, 1)


class SummedScores(OnClusters):
    """Fits clustered rows as if they were independent, and sums the scores in each cluster."""

    def __init__(self, rows: Estimator, clusters: Indices) -> None:
        super().__init__(rows, clusters)
        self._sums = GroupSums(clusters)

    def fit(self, weights: Array) -> Fits:
        fits = self.rows.fit(weights.take(self.clusters, axis=1))
        return replace(fits, scores=self._summed(self._sums, fits.scores), leverage=None)


def longitudinal(data: ModelData, model: Model) -> Model:
    assert data.clusters is not None
    estimator = SummedScores(model.estimator, data.clusters)
    return replace(model, estimator=estimator, label=f"{model.label} with clusters")


class CrossSectional(OnClusters):
    """The estimator of a study that would have one row of each cluster.

    A row has the frequency 1/(the size of its cluster).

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

    def without_rows(self, kept: Mask) -> Fits:
        # The remaining rows of a cluster share its weight between them.
        left = np.maximum(np.bincount(self.clusters, kept), 1)
        weights = (kept * (self.sizes / left)[self.clusters])[None]
        fits = self._fit_rows(weights)
        if isinstance(scores := fits.scores, RowScores) and (signed := scores.signed):
            scores = replace(scores, signed=lambda: signed() * weights)
        else:
            scores = np.where(kept[:, None], np.asarray(scores), 0.0) * weights[..., None]
        return replace(fits, scores=self._mean_scores(scores))

    def _mean_scores(self, scores: Scores) -> Array:
        """Average the rows' scores within each cluster, giving (B, clusters, p)."""
        if isinstance(scores, RowScores):
            assert scores.signed is not None
            if self._row_means is None:
                self._row_means = GroupSums(self.clusters, scores.gram.columns * self._shares)
            return self._row_means(scores.signed())
        return self._summed(self._means, scores)

    def unit_information(self) -> Array | None:
        if not has_rows(self.rows):
            return None
        weights = self.rows.unit_weights()
        rows = rows_of(self.rows, self._fit_rows(weights).estimates, weights)
        columns = rows.gram.columns
        weighted = columns if rows.information is None else columns * rows.information
        return GroupSums(self.clusters, columns * self._shares)(weighted).transpose(1, 0, 2)


def over_clusters(data: ModelData, model: Model) -> list[Model]:
    """Return the longitudinal and the cross-sectional model, whose units are the clusters.

    If a cluster's rows are episodes of one observation, there is only one model.
    """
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
