"""What each entry of a pool adds to a one-stage fit, and whether the entry calls for such a fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from resi.meta.one_stage import Contribution, Profile
from resi.meta.published_effects import events_and_sizes, link_of, published_coefficient
from resi.meta.study_effects import StudyEffect, by_study, compared_levels
from resi.models.family_table import FAMILIES, INTERCEPT
from resi.results.published import Published
from resi.results.result import Result
from resi.results.result_data import FEWEST_EVENTS
from resi.tables.arrays import Array

_LEAST_SKEWNESS = 1.0


def is_skewed(entries: Sequence[StudyEffect]) -> Any:
    """Whether the outcome (m,) is skewed, by the mean skewness of the studies' residuals."""
    raw = [entry for entry in entries if entry.row_number is not None]
    if not raw:
        return np.zeros(np.shape(entries[0].yi), bool)
    skewness = by_study(entry.results.skewness[entry.positions] for entry in raw)
    n = by_study(entry.n for entry in raw) * np.isfinite(skewness)
    return abs(np.nansum(n * skewness, axis=-1)) >= _LEAST_SKEWNESS * np.maximum(n.sum(axis=-1), 1)


def is_sparse(entry: StudyEffect) -> Any:
    """Whether a study (m,) has a group with few events or few non-events."""
    if entry.row and entry.row.statistic == "events1":
        return np.full(np.shape(entry.yi), _table(entry.row).min() < FEWEST_EVENTS)
    result, effect = entry.result, entry.effect
    if result and effect and predates_one_stage(entry) and compared_levels(result, effect):
        # A group with d events adds about 1/d to the variance of a log ratio.
        is_ratio = (
            FAMILIES[result.options.family].counts_events and result.options.link != "identity"
        )
        return is_ratio & ~(entry.number("std_error") ** 2 < 1 / (FEWEST_EVENTS - 1))
    return entry.number("is_sparse", False)


def predates_one_stage(entry: StudyEffect) -> bool:
    """Whether an entry comes from a release that stored nothing for one-stage fits."""
    result = entry.result
    return bool(
        result and all(np.isnan(row.information) and not row.profile for row in result.effects)
    )


def has_likelihood(entry: StudyEffect, model: Result | None) -> Any:
    """Whether a study (m,) enters a one-stage fit with the profile of its likelihood."""
    if entry.row:
        is_table = entry.row.statistic == "events1" and published_coefficient(entry.row, model)
        return np.full(np.shape(entry.yi), bool(is_table) and link_of(model) != "identity")
    if entry.row_number is None:
        return np.zeros(np.shape(entry.yi), bool)
    profiles = entry.results.effects[entry.row_number].profile[np.ravel(entry.positions)]
    return np.reshape(list(map(bool, profiles)), np.shape(entry.yi))


def contributions(
    entries: Sequence[StudyEffect], model: Result | None
) -> list[Contribution] | None:
    """What each of k entries adds to a one-stage fit, or None if all have only an estimate.

    A study that gives only an estimate has the information c/se², where c makes that comparable
    with the information of the others: in a linear model, it is their residual variance.
    """
    linear = np.array([_linear_form(entry, model) for entry in entries])  # (k, 4, m)
    _, information, variance, _ = linear.swapaxes(0, 1)
    is_known = np.isfinite(information * variance)
    if not (is_known.any() or any(np.any(has_likelihood(e, model)) for e in entries)):
        return None
    weights = is_known * np.reshape([entry.n for entry in entries], is_known.shape)
    with np.errstate(invalid="ignore"):
        scale = np.nansum(weights * information * variance, axis=0) / weights.sum(axis=0)
    information[:] = np.where(is_known, information, np.where(scale > 0, scale, 1.0) / variance)
    return [
        Contribution(
            _profile(entry, model, Profile.linear(*numbers[:3])),
            n=np.ravel(entry.n).astype(float),
            trace=numbers[3],
            residual_df=_residual_df(entry),
            divisor=np.ravel(entry.divisor),
        )
        for entry, numbers in zip(entries, linear, strict=True)
    ]


def _linear_form(entry: StudyEffect, model: Result | None) -> Array:
    """A study's estimate, its information, its variance and its trace (4, m). NaN is unknown."""
    if entry.row:
        return _published_linear_form(entry.row, model)
    estimate, information, variance, trace, error = (
        np.ravel(entry.number(name))
        for name in ("estimate", "information", "variance", "trace", "std_error")
    )
    trace = np.where(np.isfinite(variance) & (trace > 0), trace, 1.0)
    return np.array(
        [estimate, information, np.where(variance > 0, variance * trace, error**2), trace]
    )


def _published_linear_form(row: Published, model: Result | None) -> Array:
    estimate, error = published_coefficient(row, model) or (np.nan, np.nan)
    sizes = [row.numbers[name] for name in ("n1", "n2") if name in row.numbers]
    information = 1 / sum(1 / n for n in sizes) if row.statistic == "mean1" else np.nan
    return np.array([[estimate], [information], [error**2], [1.0]])


def _residual_df(entry: StudyEffect) -> Array:
    if entry.row:
        return np.array([entry.row.n - (1.0 if entry.row.term == INTERCEPT else 2.0)])
    assert entry.stack is not None
    return np.ravel(entry.stack.sample_sizes["residual_df"][entry.positions])


def _profile(entry: StudyEffect, model: Result | None, linear: Profile) -> Profile:
    """The profile of a study's likelihood, with the `linear` one for any outcome that has none."""
    if not np.any(has_likelihood(entry, model)):
        return linear
    if entry.row:
        return Profile(*_table_profile(entry.row, link_of(model))[:, None])
    stored = entry.results.effects[entry.row_number].profile[np.ravel(entry.positions)]
    table = np.array(list(vars(linear).values())).repeat(max(map(len, stored)) // 4, axis=-1)
    columns = np.arange(table.shape[-1])
    for outcome, numbers in enumerate(stored):
        if size := len(numbers) // 4:
            table[:, outcome] = np.reshape(numbers, (4, size)).take(columns, 1, mode="clip")
    return Profile(*table)


def _table(row: Published) -> Array:
    """The events and the non-events of a published study's two groups: four counts."""
    events, n = events_and_sizes(row)
    return np.concatenate([events, n - events])


def _table_profile(row: Published, link: str) -> Array:
    """The profile (4, G) of a published table of counts, as its raw data would give it."""
    from resi.models.families.glm import GlmLikelihood
    from resi.models.model_data import Coordinates
    from resi.models.shared.exponential_family import DISTRIBUTIONS
    from resi.models.shared.profile import Profiled, profiles

    counts, y = _table(row), np.array([1.0, 1.0, 0.0, 0.0])
    design = Coordinates(np.column_stack([np.ones(4), [1.0, 0.0, 1.0, 0.0]]), (INTERCEPT, row.term))
    likelihood = GlmLikelihood(row.study, y, design, None, None, DISTRIBUTIONS["binomial"], link)
    risks = (counts[:2] + 0.5) / (counts[:2] + counts[2:] + 1)
    eta = likelihood.link.link(np.tile(risks, 2))
    likelihood.theta = design.gram.total(eta) / 4
    # A standard error of 1 gives the full range of trial values.
    wanted = Profiled(design.basis[1], estimate=float(eta[0] - eta[1]), std_error=1.0)
    return profiles(likelihood, [wanted], counts)[0]
