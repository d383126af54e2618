"""Any model of independent rows, on a sample with weights, strata and primary sampling units.

The RESI is that of one person drawn from the population. So a row has the frequency n·w/Σw, and V
is the sandwich of n such people. The covariance C of the estimates as they were made is the
linearised one (Binder, 1983), with PSUs taken as drawn with replacement.
"""

from dataclasses import replace

import numpy as np

from resi.inference.contract import Estimator, Fits, RowScores, SharedScores
from resi.inference.covariance import inverse_bread
from resi.inference.influence import MOST_GROUPS
from resi.inference.linalg import GroupSums
from resi.messages.errors import FitError, quoted
from resi.messages.notes import Note
from resi.models.model_data import Model, SurveyDesign
from resi.tables.arrays import Array

_FEW_DEGREES_OF_FREEDOM = 8


def over_survey(design: SurveyDesign, model: Model) -> Model:
    estimator, notes = SurveyEstimator(model.estimator, design), model.notes
    if lonely := [design.names[h] for h in np.flatnonzero(np.bincount(design.strata) == 1)]:
        message = (
            f"The stratum {quoted(lonely)} has only one PSU, which cannot show its variance. It "
            "is compared with the whole sample instead, which tends to overstate the variance."
        )
        notes += (Note("lonely_psu", message, "Merge it with a similar stratum."),)
    if estimator.design_df < _FEW_DEGREES_OF_FREEDOM:
        message = (
            f"The design leaves only {max(estimator.design_df, 0)} degrees of freedom (PSUs less "
            "strata less predictors), so standard errors, tests and intervals are unreliable."
        )
        notes += (Note("few_psus", message, "Use fewer predictors, or a wider filter."),)
    return replace(model, estimator=estimator, label=f"survey-weighted {model.label}", notes=notes)


class SurveyEstimator(Estimator):
    """The estimator of a survey-weighted model, whose units are the primary sampling units (PSUs).

    A PSU counts even if a filter has left it without any row.
    """

    design_df: int

    def __init__(self, rows: Estimator, design: SurveyDesign) -> None:
        assert rows.basis is not None
        self._rows, self._design, self.basis = rows, design, rows.basis
        self._shares = design.weights / design.weights.mean()
        self._fit_rows, sizes = rows.thinned(self._shares), np.bincount(design.strata)
        self.n_units, self.bootstrap_fails = len(design.strata), bool(sizes.min() == 1)
        # Very many units in one stratum are an ordinary sample, whose jackknife can group them.
        self.strata = None if len(sizes) == 1 and self.n_units > MOST_GROUPS else design.strata
        free = int(design.psus.max()) + 1 - len(sizes)
        if free < 1:
            raise FitError(
                "No stratum has two PSUs among the rows used, so the survey has no variance to "
                "show. Check the columns in the option 'survey', and any filter."
            )
        self.design_df = free + 1 - len(rows.basis)
        with np.errstate(all="ignore"):
            self._actual = self._design_covariance(self._fit_rows(rows.unit_weights()))

    @property
    def n_people(self) -> int:
        return len(self._shares)

    @property
    def cells(self) -> int:
        return max(self._rows.cells, self.n_units)

    def _design_covariance(self, fit: Fits) -> Array:
        """Return the linearised covariance (p, p) of the estimates under the sampling design.

        It is A⁻¹ Σₕ m/(m − 1) Σⱼ(zⱼ − z̄ₕ)(zⱼ − z̄ₕ)' A⁻¹, for the score totals z of the m PSUs of
        stratum h. A PSU that is alone in its stratum is not centred.
        """
        scores, strata = fit.scores, self._design.strata
        if isinstance(scores, RowScores) and scores.signed:
            scores = scores.gram.scaled_rows(scores.signed())
        assert isinstance(scores, np.ndarray)
        by_psu = GroupSums(self._design.psus, self._shares[None], self.n_units)
        totals = by_psu(scores[0].T)[:, :, 0]
        sizes = np.bincount(strata)[strata]
        totals = totals - np.where(sizes > 1, GroupSums(strata)(totals)[:, strata, 0] / sizes, 0.0)
        influence = inverse_bread(fit)[0][0] @ totals
        return (influence * sizes / np.maximum(sizes - 1, 1)) @ influence.T

    def fit(self, weights: Array) -> Fits:
        """Fit resamples of the PSUs, each rescaled to the original number of people.

        They keep the original design covariance, since one may hold a single PSU of each stratum.
        """
        rows = weights.take(self._design.psus, axis=1)
        scale = self.n_people / (rows @ self._shares)[:, None]
        fits = self._fit_rows(rows * scale)
        return replace(
            fits,
            scores=SharedScores(fits.scores, self._design.psus, self._shares * scale),
            leverage=None,
            actual_covariance=np.broadcast_to(self._actual, (len(weights), *self._actual.shape)),
        )
