"""Fitted models and their replicates to one sampling distribution, with a column for each row."""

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
    directions_of,
    jackknife,
    mean_without_one,
)
from resi.inference.intervals import CALIBRATED, FEWEST_UNITS, has_sound_replicates, rests_on_enough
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
from resi.inference.row_influence import RowInfluence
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
from resi.inference.wald import WaldStatistics, usable_replicates, usable_rows
from resi.messages.errors import OptionError
from resi.models.families.cox import CoxEstimator
from resi.models.families.glm import GlmEstimator
from resi.models.row_derivatives import expected_kurtosis, has_rows, rows_of
from resi.options import Options
from resi.tables.arrays import Array, Mask

# Chooses how a fitted model's influence function is found, and looks at its residuals' tails.

ReplicateFunction = Callable[[Resamples], Array]
_MOST_UNITS_WITH_BIAS = 500


class InfluenceRoute:
    """In closed form for linear models and GLMs, and by the jackknife for every other model."""

    def __init__(self, wald: WaldStatistics) -> None:
        self.wald = wald
        self.small_sample = SmallSample(wald, _is_likelihood(wald))

    @cached_property
    def _directions(self) -> Directions:
        return directions_of(self.wald)

    @cached_property
    def _closed_form(self) -> tuple[RowInfluence, Tails] | None:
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
            scores = np.zeros_like(scores)  # it has no intercept, and uses only ranks
        return shape_of_scores(scores, len(self.wald.statistics))

    @np.errstate(all="ignore")
    def influence(
        self, threads: int = 1, progress: Progress | None = None, beside_bootstrap: bool = False
    ) -> Influence:
        if self._closed_form is None:
            return jackknife(self.wald, self._directions, threads, progress, beside_bootstrap)
        influence, tails = self._closed_form
        distinct, places, signs = self._directions.distinct()
        found = influence.summary(distinct).at(places, signs)
        return replace(found, tail_error=tails.error * self._concentration)

    @np.errstate(all="ignore")
    def allowances(self, influence: Influence) -> Allowances:
        """For the calibrated interval, given this model's `influence`."""
        scale = self.wald.traces()[0] / self.wald.tests.df
        return allowances(influence, self._shape, self.small_sample, self._directions.along, scale)

    @np.errstate(all="ignore")
    def suits_percentile(self) -> Mask:
        """The effects (k,) that rest on enough units, with light enough tails."""
        estimator, along = self.wald.estimator, self._directions.along
        if estimator.bootstrap_fails or estimator.n_units < FEWEST_UNITS:
            return np.zeros(len(along), dtype=bool)
        shape, df = self._shape, self.small_sample.covariance_df
        has_scale = shape.is_by_rows and shape.has_tail
        of_scores = df if has_scale else self.small_sample.df_of_scores(along[:, None])
        return rests_on_enough(shape, df, np.minimum(of_scores, 4 * estimator.n_units))

    @np.errstate(all="ignore")
    def tail_extras(self) -> Extras:
        """The effects whose interval may undercover, unless it is `calibrated`, and by how much."""
        effects = len(self.wald.statistics)
        harmed, added = np.zeros(effects, dtype=bool), np.zeros(effects)
        if self._closed_form is not None and self._closed_form[1].are_clearly_heavy.any():
            harmed, added = heavy_tailed_effects(
                self._shape, self._concentration, self._directions.roots
            )
        return {HEAVY_TAILED: harmed, TAIL_VARIANCE: added}


def _is_likelihood(wald: WaldStatistics) -> bool:
    """A fit of unweighted, independent rows with no dispersion to estimate."""
    prior, dispersion = getattr(wald.estimator, "prior", 0.0), wald.fit.dispersion
    is_unweighted = prior is None or bool(np.all(prior == 1))
    return is_unweighted and (dispersion is None or dispersion()[0] == 1)


def bias_extras(walds: list[WaldStatistics]) -> dict[str, Array]:
    """For pooling small GLMs that have no replicates, since their coefficients are biased too."""
    estimator = walds[0].estimator
    if type(estimator) is not GlmEstimator or estimator.n_units > _MOST_UNITS_WITH_BIAS:
        return {}
    return {"without_one": np.concatenate(list(map(mean_without_one, walds)))}


def check_pivots(estimator: Estimator) -> None:
    if not has_rows(estimator):
        raise OptionError(
            "Interval 'studentized' is for linear models and GLMs of independent rows: any other "
            "model would need a jackknife in every replicate. Use 'calibrated' or 'percentile'."
        )


@np.errstate(all="ignore")
def with_pivots(wald: WaldStatistics) -> ReplicateFunction:
    """Computes each replicate's statistics and, beside them, its studentized roots: (B, 2k)."""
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
    """`replicate_statistics` holds each model's statistics in the replicates (B, k).

    As many pivots follow them for the studentized interval, or traces if the model has those.
    `among_outcomes` keeps what a simultaneous interval needs.
    """
    distribution = _of_replicates(fitted, options, replicate_statistics)
    routes = [InfluenceRoute(model.wald) for model in fitted]
    extras = distribution.extras | _joined([vars(route.small_sample.tests) for route in routes])
    extras |= _joined([route.tail_extras() for route in routes])
    is_calibrated = np.full(len(distribution.df), options.interval == "calibrated")
    if options.chooses_interval:
        holds = np.concatenate([route.suits_percentile() for route in routes])
        holds = holds & has_sound_replicates(distribution) if holds.any() else holds
        # A row without a statistic has no interval, and goes with the others.
        is_calibrated = ~np.where(np.isnan(distribution.statistics), holds.any(), holds)
    if options.interval == "auto":
        extras[CALIBRATED] = is_calibrated
    # The influence function may cost a jackknife, so it is found only where it is used.
    has_errors = not distribution.lacks_replicates.any()
    needs_allowances = is_calibrated.any() or among_outcomes
    if options.interval in INFLUENCE_INTERVALS or needs_allowances or not has_errors:
        is_aside = options.interval not in INFLUENCE_INTERVALS and has_errors
        parts = {route: route.influence(threads, progress, is_aside) for route in routes}
        extras |= _joined([vars(part) for part in parts.values()])
        if needs_allowances:
            extras |= _joined([vars(route.allowances(part)) for route, part in parts.items()])
    if not distribution.drawn:
        extras |= bias_extras([model.wald for model in fitted])
    return replace(distribution, extras=extras)


def _joined(parts: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _of_replicates(
    fitted: list[FittedModel], options: Options, replicate_statistics: list[Array]
) -> SamplingDistribution:
    walds = [model.wald for model in fitted]
    statistics = np.concatenate([each.statistics for each in walds])
    extras: Extras = {}
    drawn, beside = [], []
    for each, own in zip(walds, replicate_statistics, strict=True):
        df = each.tests.df
        drawn.append(own[:, : len(df)])
        beside.append(own[:, len(df) :] if own.shape[1] > len(df) else np.tile(df, (len(own), 1)))
    has_trace = any(each.has_trace for each in walds)
    has_companion = has_trace or options.interval == "studentized"
    table = np.hstack(drawn)
    companions = np.hstack(beside) if has_companion else table[:, :0]
    if options.interval == "studentized":
        table[np.isnan(companions) & np.isfinite(table)] = np.nan
    kept, replicates = usable_rows(statistics, table), usable_replicates(statistics, table)
    companions = companions[kept]
    if has_trace:
        traces, of_squares = np.hstack([each.traces() for each in walds])
        extras |= {TRACE: traces, TRACE_OF_SQUARE: of_squares, REPLICATE_TRACES: companions}
    elif has_companion:
        extras[PIVOTS] = np.where(np.isnan(replicates), np.nan, companions)
    if len(replicates) < len(table):
        extras[KEPT] = kept
    if len(replicates) and fitted[0].covariance not in ("parametric", "known"):
        extras["plug_in"] = np.concatenate([each.plug_in() for each in walds])
    return SamplingDistribution(
        signed=np.concatenate([each.tests.signed for each in walds]),
        df=np.concatenate([each.tests.df for each in walds]),
        statistics=statistics,
        replicates=replicates,
        drawn=len(table),
        n=fitted[0].model.estimator.n_people,
        residual_df=residual_df(fitted),
        conversion=options.conversion,
        extras=extras,
    )
