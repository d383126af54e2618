"""The links and variance functions of generalized linear models, and the outcomes they take."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from scipy.special import xlogy

from resi.messages.errors import DataError
from resi.models.family_table import FAMILIES
from resi.models.model_data import ModelData
from resi.tables.arrays import Array, Mask

_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Link:
    """A link function η = g(μ), with its inverse and that inverse's derivatives."""

    link: Callable[[Array], Array]  # μ -> η
    mean: Callable[[Array], Array]  # η -> μ
    slope: Callable[[Array, Array], Array]  # (η, μ) -> dμ/dη
    bend: Callable[[Array, Array], Array]  # (η, μ) -> (d²μ/dη²)/(dμ/dη)
    has_units: bool = False  # η scales with the outcome, and may leave the mean's range


def _logistic(eta: Array) -> Array:
    # This is a few times as fast as scipy's expit, in the bootstrap's innermost loop.
    mean = np.negative(eta)
    np.exp(mean, out=mean)
    mean += 1
    return np.reciprocal(mean, out=mean)


def _inside(probability: Array) -> Array:
    return np.clip(probability, _EPSILON, 1 - _EPSILON)


def _positive(eta: Array) -> Array:
    return np.where(eta > 0, eta, np.nan)


LINKS = {
    "identity": Link(
        lambda mu: mu,
        lambda eta: eta,
        lambda eta, mu: np.ones_like(eta),
        lambda eta, mu: np.zeros_like(eta),
        has_units=True,
    ),
    "log": Link(np.log, np.exp, lambda eta, mu: mu, lambda eta, mu: np.ones_like(eta)),
    "logit": Link(
        special.logit, _logistic, lambda eta, mu: mu * (1 - mu), lambda eta, mu: 1 - 2 * mu
    ),
    "probit": Link(
        special.ndtri,
        lambda eta: _inside(special.ndtr(eta)),
        lambda eta, mu: np.maximum(np.exp(-0.5 * eta**2) / np.sqrt(2 * np.pi), _EPSILON),
        lambda eta, mu: -eta,
    ),
    "cloglog": Link(
        lambda mu: np.log(-np.log1p(-mu)),
        lambda eta: _inside(-np.expm1(-np.exp(eta))),
        lambda eta, mu: np.maximum(np.exp(eta - np.exp(eta)), _EPSILON),
        lambda eta, mu: 1 - np.exp(np.minimum(eta, 3.6)),  # μ is held at 1 − ε from there
    ),
    "inverse": Link(
        np.reciprocal,
        np.reciprocal,
        lambda eta, mu: -(mu**2),
        lambda eta, mu: -2 * mu,
        has_units=True,
    ),
    "inverse_squared": Link(
        lambda mu: mu**-2.0,
        lambda eta: 1 / np.sqrt(_positive(eta)),
        lambda eta, mu: -0.5 * mu**3,
        lambda eta, mu: -1.5 * mu**2,
        has_units=True,
    ),
    "sqrt": Link(
        np.sqrt,
        lambda eta: _positive(eta) ** 2,
        lambda eta, mu: 2 * eta,
        lambda eta, mu: 1 / eta,
        has_units=True,
    ),
}


def softplus(eta: Array) -> Array:
    """Return log(1 + e^η), without overflow."""
    return np.maximum(eta, 0.0) + np.log1p(np.exp(-np.abs(eta)))


@dataclass(frozen=True)
class Distribution:
    variance: Callable[[Array], Array]  # V(μ)
    variance_slope: Callable[[Array], Array]  # dV/dμ
    quasi_likelihood: Callable[[Array, Array], Array]  # (y, μ); its slope in μ is (y − μ)/V
    accepts: Callable[[Array], Mask]  # outcomes
    need: str  # which outcomes it accepts, in words, with what to do about others
    mean_range: tuple[float, float] = (0.0, np.inf)
    has_dispersion: bool = True
    natural_link: str = ""  # the link for which dμ/dη = V


DISTRIBUTIONS = {
    "gaussian": Distribution(
        np.ones_like,
        np.zeros_like,
        lambda y, mu: -0.5 * (y - mu) ** 2,
        np.isfinite,
        "it must be finite",
        mean_range=(-np.inf, np.inf),
    ),
    "binomial": Distribution(
        lambda mu: mu * (1 - mu),
        lambda mu: 1 - 2 * mu,
        lambda y, mu: xlogy(y, mu) + xlogy(1 - y, 1 - mu),
        lambda y: (y >= 0) & (y <= 1),
        "a binomial outcome is 0 or 1, a proportion, two levels, or cbind(successes, failures). "
        "For codes such as 1 and 2 write factor(y), and for a percentage I(y/100)",
        mean_range=(0.0, 1.0),
        has_dispersion=False,
        natural_link="logit",
    ),
    "poisson": Distribution(
        lambda mu: mu,
        np.ones_like,
        lambda y, mu: xlogy(y, mu) - mu,
        lambda y: y >= 0,
        "a count cannot be negative. If that is a code for missing, declare it",
        has_dispersion=False,
        natural_link="log",
    ),
    "gamma": Distribution(
        np.square,
        lambda mu: 2 * mu,
        lambda y, mu: -y / mu - np.log(mu),
        lambda y: y > 0,
        "a gamma outcome must be above 0. With zeros, try the poisson family",
    ),
    "inverse_gaussian": Distribution(
        lambda mu: mu**3,
        lambda mu: 3 * mu**2,
        lambda y, mu: (1 - 0.5 * y / mu) / mu,
        lambda y: y > 0,
        "an inverse Gaussian outcome must be above 0. With zeros, try the poisson family",
    ),
}


def distribution_of(data: ModelData) -> Distribution:
    """Return the distribution of a GLM's family.

    A quasi family differs from the plain one only under the parametric covariance.
    """
    name = data.options.family
    distribution = DISTRIBUTIONS[FAMILIES[name].distribution or name]
    is_free = FAMILIES[name].free_dispersion and data.options.covariance == "parametric"
    return replace(distribution, has_dispersion=True) if is_free else distribution


def outcome_and_weights(
    data: ModelData, may_be_constant: bool = False
) -> tuple[Array, Array | None]:
    """Return a GLM's checked outcome and prior weights, (n,) each.

    cbind(successes, failures) becomes a proportion that is weighted by its trials.
    """
    family, response, weights = data.options.family, data.response, data.weights
    if FAMILIES[family].outcome == "binary" and response.form == "cbind":
        response.require(response.columns.min(axis=1) >= 0, "counts cannot be negative")
        trials = response.columns.sum(axis=1)
        y, weights = response.columns[:, 0] / trials, trials * (1.0 if weights is None else weights)
    elif response.event is not None and family in ("gamma", "inverse_gaussian"):
        y = numeric_outcome(data)  # which refuses it
    else:
        y = response.single(family)
    distribution = distribution_of(data)
    response.require(distribution.accepts(y), distribution.need)
    if np.ptp(y) == 0 and data.parts[0].offset is None and not may_be_constant:
        response.refuse_constant(y[0])
    return y, weights


def numeric_outcome(data: ModelData) -> Array:
    """Return the outcome (n,) of a family that takes one column of numbers that vary."""
    response = data.response
    y = response.single(data.options.family)
    if response.event is not None:
        raise DataError(f"The outcome '{response.name}' has two levels. Use the binomial family.")
    if np.ptp(y) == 0:
        response.refuse_constant(y[0])
    return y
