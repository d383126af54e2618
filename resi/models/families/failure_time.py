"""Accelerated failure times: log T = x'β + σε, so a positive coefficient means a longer time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from resi.messages.errors import DataError
from resi.models.families.cox import monotone_likelihood, survival_of
from resi.models.families.linear import refuse_perfect_fit
from resi.models.family_table import FAMILIES
from resi.models.model_data import Coordinates, Model, ModelData
from resi.models.shared.exponential_family import LINKS, softplus
from resi.models.shared.likelihood import Derivatives, Index, LikelihoodEstimator
from resi.tables.arrays import Array, Mask

_MOST_STRATA = 50


@dataclass(frozen=True)
class Error:
    """An error distribution as g(z): the log density at an event, else the log survival."""

    log: Callable[[Array, Mask], Array]
    slopes: Callable[[Array, Mask], tuple[Array, Array]]  # g′ and g″


def _extreme_slopes(z: Array, event: Mask) -> tuple[Array, Array]:
    hazard = np.exp(z)
    return event - hazard, -hazard


def _logistic_slopes(z: Array, event: Mask) -> tuple[Array, Array]:
    chance = LINKS["logit"].mean(z)
    hazard = (1.0 + event) * chance
    return event - hazard, hazard * (chance - 1)


def _normal_log(z: Array, event: Mask) -> Array:
    terms = -0.5 * z * z
    terms[:, ~event] = log_ndtr(-z[:, ~event])
    return terms


def _normal_slopes(z: Array, event: Mask) -> tuple[Array, Array]:
    slope, curvature, censored = -z, np.full_like(z, -1.0), z[:, ~event]
    hazard = np.exp(-0.5 * censored**2 - log_ndtr(-censored)) / np.sqrt(2 * np.pi)
    slope[:, ~event], curvature[:, ~event] = -hazard, hazard * (censored - hazard)
    return slope, curvature


_ERRORS = {
    "weibull": Error(lambda z, event: event * z - np.exp(z), _extreme_slopes),
    "lognormal": Error(_normal_log, _normal_slopes),
    "loglogistic": Error(
        lambda z, event: event * z - (1.0 + event) * softplus(z), _logistic_slopes
    ),
}


@dataclass(frozen=True, eq=False)
class FailureTime:
    """The log density of a log survival time y, in the predictors η and log σ.

    It is g((y − η)/σ) for the error distribution g, less log σ at an event.
    """

    y: Array
    event: Mask
    error: Error

    def log(self, *predictors: Array) -> Array:
        eta, log_scale = predictors
        z = (self.y - eta) * np.exp(-log_scale)
        return self.error.log(z, self.event) - self.event * log_scale

    def derivatives(self, *predictors: Array) -> Derivatives:
        eta, log_scale = predictors
        precision = np.exp(-log_scale)
        z = (self.y - eta) * precision
        slope, curvature = self.error.slopes(z, self.event)
        both = slope + z * curvature
        return [-precision * slope, -z * slope - self.event], {
            (0, 0): precision**2 * curvature,
            (0, 1): precision * both,
            (1, 1): z * both,
        }


def build(data: ModelData) -> list[Model]:
    family, name, predictors = data.options.family, data.response.name, data.parts[0]
    survival = survival_of(data)
    if survival.start is not None:
        raise DataError(f"The {family} family takes no start times. Use the cox family for them.")
    data.response.require(survival.stop > 0, "a time must be above 0 here. Try the cox family")
    y = np.log(survival.stop) - (0.0 if predictors.offset is None else predictors.offset)
    location = Index(monotone_likelihood(name, "{}"), predictors.coordinates())
    residuals = y - location.predict(location.regress(y))
    refuse_perfect_fit(name, y, residuals)
    spread = float(np.sqrt(np.mean(residuals**2)))  # the unit in which β and log σ are alike
    density = FailureTime(y / spread, survival.event, _ERRORS[family])
    start = [density.y, np.zeros(len(y))]
    estimator = LikelihoodEstimator(density, [location, _scale(data)], data.weights, [start])
    estimator.basis = spread * estimator.basis
    label = f"{FAMILIES[family].label} model"
    notes, events = survival.notes, survival.event
    return [Model(estimator, label, notes=notes, informative=events, likelihood=estimator)]


def _scale(data: ModelData) -> Index:
    """Return the predictor for log σ, which has a separate value in each stratum."""
    runs_off = (
        f"The scale of '{data.response.name}' has no finite estimate: there are too few distinct "
        "event times, in all rows or in a stratum. Simplify the model."
    )
    if data.strata is None:
        return Index(runs_off)
    if (count := data.strata.max() + 1) > _MOST_STRATA:
        raise DataError(
            f"Each of the {count:,} strata would need its own scale, and the limit is "
            f"{_MOST_STRATA}. Use the cox family."
        )
    coordinates = Coordinates(np.eye(count)[data.strata], ("a stratum's scale",) * count)
    return Index(runs_off, coordinates, reported=False)
