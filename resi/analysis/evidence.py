"""Building the sampling distribution of fitted models, with a column for each effect.

The distribution holds the replicates and what else the intervals need: the small-sample tests, the
influence function, and how heavy the residuals' tails are.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from resi.analysis.fitting import FittedModel
from resi.inference.calibrated import INFLUENCE_INTERVALS, PIVOTS, Allowances, allowances
from resi.inference.contract import Estimator
from resi.inference.covariance import covariance
from resi.inference.influence import (
    Directions,
    Influence,
    RowInfluence,
    directions_of,
    jackknife,
    mean_without_one,
)
from resi.inference.intervals import (
    CALIBRATED,
    FEWEST_UNITS,
    chosen_intervals,
    has_complete_replicates,
    rests_on_enough,
    shifted_rows,
)
from resi.inference.kurtosis import (
    Shape,
    Tails,
    concentration,
    heavy_tailed_effects,
    shape_of_rows,
    shape_of_scores,
    tails_of,
)
from resi.inference.resampling import Progress, Resamples
from resi.inference.sampling_distribution import (
    HEAVY_TAILED,
    KEPT,
    REPLICATE_TRACES,
    TAIL_VARIANCE,
    TRACE,
    TRACE_OF_SQUARE,
    Extras,
    SamplingDistribution,
)
from resi.inference.small_sample import SmallSample
from resi.inference.wald import WaldStatistics, usable_replicates
from resi.messages.errors import OptionError
from resi.models.families.cox import CoxEstimator
from resi.models.families.glm import GlmEstimator, expected_kurtosis, has_rows, rows_of
from resi.options import Options
from resi.tables.arrays import Array, Mask

ReplicateFunction = Callable[[Resamples], Array]
_MOST_UNITS_WITH_BIAS = 500
_FEWEST_TO_CHECK = 20  # replicates


class InfluenceRoute:
    """Finds a fitted model's influence function, and what the intervals derive from it.

    Linear models and GLMs have a closed form, and every other model takes the jackknife.
    """

    def __init__(self, wald: WaldStatistics) -> None:
        self.wald = wald
        self.small_sample = SmallSample(wald, _is_likelihood(wald))

    @cached_property
    def _directions(self) -> Directions:
        return directions_of(self.wald)

    @cached_property
    def _closed_form(self) -> tuple[RowInfluence, Tails] | None:
        """The rows' influence and the residuals' tails, or None if the model needs a jackknife."""
        wald, estimator = self.wald, self.wald.estimator
        if not has_rows(estimator):
            return None
        weights, fit = estimator.unit_weights(), wald.fit
        rows = rows_of(estimator, fit.estimates, weights)
        influence = RowInfluence(rows, fit, weights, wald.kind, wald.covariance[None])
        return influence, tails_of(influence, expected_kurtosis(estimator, rows))

    @cached_property
    @np.errstate(all="ignore")
    def _concentration(self) -> Array:
        assert self._closed_form is not None
        return concentration(self._closed_form[0], self._directions)

    @cached_property
    @np.errstate(all="ignore")
    def _shape(self) -> Shape:
        if self._closed_form is not None:
            return shape_of_rows(*self._closed_form, self._directions)
        estimator, scores = self.wald.estimator, self.small_sample.first_scores
        if isinstance(getattr(estimator, "rows", estimator), CoxEstimator):
            # A Cox model has no intercept and uses only ranks, so its outcome has no tails.
            scores = np.zeros_like(scores)
        return shape_of_scores(scores, len(self.wald.statistics))

    @np.errstate(all="ignore")
    def influence(
        self, threads: int = 1, progress: Progress | None = None, beside_bootstrap: bool = False
    ) -> Influence:
        """Return the sums (k,) of the units' influence on each effect."""
        if self._closed_form is None:
            return jackknife(self.wald, self._directions, threads, progress, beside_bootstrap)
        influence, tails = self._closed_form
        distinct, places, signs = self._directions.distinct()
        sums = influence.summary(distinct).at(places, signs)
        return replace(sums, tail_error=tails.error * self._concentration)

    @np.errstate(all="ignore")
    def allowances(self, influence: Influence) -> Allowances:
        """Return the calibrated interval's allowances, given the model's `influence`."""
        scale = self.wald.traces()[0] / self.wald.tests.df
        return allowances(influence, self._shape, self.small_sample, self._directions.along, scale)

    @np.errstate(all="ignore")
    def suits_percentile(self) -> Mask:
        """Mark the effects (k,) with enough units and light enough tails for percentiles."""
        estimator, along = self.wald.estimator, self._directions.along
        if estimator.bootstrap_fails or estimator.n_units < FEWEST_UNITS:
            return np.zeros(len(along), dtype=bool)
        shape, df = self._shape, self.small_sample.covariance_df
        has_scale = shape.is_by_rows and shape.has_tail
        of_scores = df if has_scale else self.small_sample.df_of_scores(along[:, None])
        return rests_on_enough(shape, df, np.minimum(of_scores, 4 * estimator.n_units))

    @np.errstate(all="ignore")
    def tail_extras(self) -> Extras:
        """Return which effects have heavy tails, and the variance that the tails add (k,).

        The interval of such an effect may cover too seldom, unless it is `calibrated`.
        """
        effects = len(self.wald.statistics)
        is_heavy_tailed, added_variance = np.zeros(effects, dtype=bool), np.zeros(effects)
        if self._closed_form is not None and self._closed_form[1].are_clearly_heavy.any():
            is_heavy_tailed, added_variance = heavy_tailed_effects(
                self._shape, self._concentration, self._directions.roots
            )
        return {HEAVY_TAILED: is_heavy_tailed, TAIL_VARIANCE: added_variance}


def _is_likelihood(wald: WaldStatistics) -> bool:
    """Return whether a fit has unweighted, independent rows and no dispersion to estimate."""
    prior, dispersion = getattr(wald.estimator, "prior", 0.0), wald.fit.dispersion
    is_unweighted = prior is None or bool(np.all(prior == 1))
    return is_unweighted and (dispersion is None or dispersion()[0] == 1)


def _bias_extras(walds: list[WaldStatistics]) -> dict[str, Array]:
    """Return a small GLM's mean statistics without one unit, from which its bias is estimated.

    Pooling needs the bias even without replicates, since a GLM's coefficients are biased too. Other
    models get nothing.
    """
    estimator = walds[0].estimator
    if type(estimator) is not GlmEstimator or estimator.n_units > _MOST_UNITS_WITH_BIAS:
        return {}
    return {"without_one": np.concatenate(list(map(mean_without_one, walds)))}


def check_pivots(estimator: Estimator) -> None:
    """Refuse the studentized interval for a model whose influence has no closed form."""
    if not has_rows(estimator):
        raise OptionError(
            "Interval 'studentized' is for linear models and GLMs of independent rows: any other "
            "model would need a jackknife in every replicate. Use 'calibrated' or 'percentile'."
        )


@np.errstate(all="ignore")
def with_pivots(wald: WaldStatistics) -> ReplicateFunction:
    """Return a function that computes replicates' statistics and studentized roots: (B, 2k)."""
    estimator = wald.estimator
    assert has_rows(estimator)
    directions, places, signs = directions_of(wald).distinct()

    def compute(resamples: Resamples) -> Array:
        weights = resamples.weights
        fits = estimator.fit(weights)
        covariances, usable = covariance(fits, weights, wald.kind)
        rows = rows_of(estimator, fits.estimates, weights)
        influence = RowInfluence(rows, fits, weights, wald.kind, covariances)
        pivots = influence.pivots(directions, fits.estimates - wald.fit.estimates)
        statistics = wald.of_estimates(fits, covariances, usable)
        return np.hstack([statistics, pivots[:, places] * signs])

    return compute


def residual_df(fitted: list[FittedModel]) -> int:
    return fitted[0].model.estimator.n_people - len(fitted[0].basis)


def distribution_of(
    fitted: list[FittedModel],
    replicate_statistics: list[Array],
    options: Options,
    threads: int = 1,
    progress: Progress | None = None,
    among_outcomes: bool = False,
) -> SamplingDistribution:
    """Build the sampling distribution of the fitted models' effects.

    `replicate_statistics` holds each model's statistics in the replicates (B, k). As many pivots
    follow them for the studentized interval, or traces if the model has those. With
    `among_outcomes`, the distribution keeps what a simultaneous interval needs.
    """
    distribution = _of_replicates(fitted, options, replicate_statistics)
    routes = [InfluenceRoute(model.wald) for model in fitted]
    extras = distribution.extras | _joined([vars(route.small_sample.tests) for route in routes])
    extras |= _joined([route.tail_extras() for route in routes])
    suits_percentile = np.zeros(len(distribution.df), dtype=bool)
    if distribution.drawn:
        suits_percentile = np.concatenate([route.suits_percentile() for route in routes])
        suits_percentile &= has_complete_replicates(distribution)
    if options.chooses_interval:
        twins = np.concatenate([model.wald.tests.twins for model in fitted])
        extras |= chosen_intervals(distribution, suits_percentile, twins)
    elif options.interval == "auto":
        extras[CALIBRATED] = np.zeros(len(distribution.df), dtype=bool)
    # The influence function may cost a jackknife, so it is found only where it is used.
    has_errors = not distribution.lacks_replicates.any()
    is_calibrated = options.interval == "calibrated" or np.any(extras.get(CALIBRATED, False))
    needs_allowances = is_calibrated or among_outcomes
    # Doubtful replicates are checked against it, but not in a trial run with a handful of them,
    # nor in the imputed data sets that leave this work to the first few.
    is_checked = distribution.drawn >= _FEWEST_TO_CHECK and not options.imputation
    is_in_doubt = ~suits_percentile & np.isfinite(distribution.statistics)
    needs_errors = not has_errors or (
        is_checked and (is_in_doubt.any() or shifted_rows(distribution).any())
    )
    if options.interval in INFLUENCE_INTERVALS or needs_allowances or needs_errors:
        beside_bootstrap = options.interval not in INFLUENCE_INTERVALS and has_errors
        parts = {route: route.influence(threads, progress, beside_bootstrap) for route in routes}
        extras |= _joined([vars(part) for part in parts.values()])
        if needs_allowances:
            extras |= _joined([vars(route.allowances(part)) for route, part in parts.items()])
    if not distribution.drawn:
        extras |= _bias_extras([model.wald for model in fitted])
    return replace(distribution, extras=extras)


def _joined(parts: list[dict[str, Array]]) -> dict[str, Array]:
    """Join the arrays of several models, name by name."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _of_replicates(
    fitted: list[FittedModel], options: Options, replicate_statistics: list[Array]
) -> SamplingDistribution:
    """Return the distribution of the usable replicates, with any pivots or traces beside them."""
    walds = [model.wald for model in fitted]
    statistics = np.concatenate([wald.statistics for wald in walds])
    extras: Extras = {}
    pairs = list(zip(replicate_statistics, (wald.tests.df for wald in walds), strict=True))
    table = np.hstack([columns[:, : len(df)] for columns, df in pairs])
    if options.interval == "studentized":
        pivots = np.hstack([columns[:, len(df) :] for columns, df in pairs])
        table[np.isnan(pivots) & np.isfinite(table)] = np.nan
    replicates, kept = usable_replicates(statistics, table)
    if any(wald.has_trace for wald in walds):
        # The trace of a model that has none of its own is its df.
        beside = [
            columns[:, len(df) :] if columns.shape[1] > len(df) else np.tile(df, (len(columns), 1))
            for columns, df in pairs
        ]
        extras[TRACE], extras[TRACE_OF_SQUARE] = np.hstack([wald.traces() for wald in walds])
        extras[REPLICATE_TRACES] = np.hstack(beside)[kept]
    elif options.interval == "studentized":
        extras[PIVOTS] = np.where(np.isnan(replicates), np.nan, pivots[kept])
    if len(replicates) < len(table):
        extras[KEPT] = kept
    if len(replicates) and fitted[0].covariance not in ("parametric", "known"):
        extras["plug_in"] = np.concatenate([wald.plug_in() for wald in walds])
    return SamplingDistribution(
        signed=np.concatenate([wald.tests.signed for wald in walds]),
        df=np.concatenate([wald.tests.df for wald in walds]),
        statistics=statistics,
        replicates=replicates,
        drawn=len(table),
        n=fitted[0].model.estimator.n_people,
        residual_df=residual_df(fitted),
        conversion=options.conversion,
        extras=extras,
    )
