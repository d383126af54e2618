"""Chooses the lead: the one pool of an effect that the reports and the verdict go by."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from enum import Enum
from typing import Any

import numpy as np
from scipy.special import ndtri

from resi.meta.random_effects import Mean, Pooled, satterthwaite_df
from resi.tables.arrays import plain

# A skewed outcome biases each study, and from this many on the usual interval misses too often.
FEWEST_SKEWED = 5


class Reason(Enum):
    """Why a method leads. Each value is a clause that can follow "because"."""

    CHOSEN = "the config’s `lead` asks for it"
    SPARSE = "some studies have fewer than five events or non-events in a group"
    SKEWED = "the outcome is skewed"
    AGREEMENT = "the studies agree so closely that the usual interval would be too narrow"
    FEW_WEIGHTY = "a few studies carry most of the weight"
    RELATED = "some studies are related"
    USUAL = "nothing calls for another method"


@dataclass(frozen=True)
class Lead:
    """The leading pool. In a stack, each field and each number of the mean is an array (m,)."""

    method: Any  # a value of the column `method`
    reason: Any  # a `Reason`
    mean: Mean


def choose_lead(
    wanted: str,
    pooled: Pooled | None,
    one_stage: Callable[[], Mean | None],
    is_sparse: Any,
    is_skewed: Any,
) -> Lead:
    """Choose each outcome's lead as the first case that fits, among the methods that have a mean.

    `wanted` is the config's `lead`. `pooled` is None if no study has an estimate by itself, and
    `one_stage` is called only if it is needed.
    """
    cases: list[tuple[Any, Reason, str]] = [
        (wanted != "auto", Reason.CHOSEN, wanted),
        (is_sparse, Reason.SPARSE, "one_stage"),
        (is_skewed, Reason.SKEWED, "one_stage"),
    ]
    if pooled and pooled.k > 1:
        cases += [
            (_is_too_narrow(pooled), Reason.AGREEMENT, "robust"),
            (_has_few_weighty(pooled), Reason.FEW_WEIGHTY, "robust"),
            (pooled.multilevel is not None, Reason.RELATED, "multilevel"),
        ]
    cases.append((True, Reason.USUAL, "random"))

    shape = np.shape(is_sparse)
    methods, reasons = np.full(shape, "random", object), np.full(shape, Reason.USUAL, object)
    numbers = {item.name: np.full(shape, np.nan) for item in fields(Mean)}
    is_open = np.ones(shape, bool)
    for fits, reason, method in cases:
        if not np.any(is_open & fits):
            continue
        if method == "one_stage":
            mean = one_stage()
        else:
            mean = (
                getattr(pooled, method) if pooled and (pooled.k > 1 or method == "random") else None
            )
        if mean is None:
            continue
        takes = is_open & fits & np.isfinite(mean.estimate)
        methods[takes], reasons[takes] = method, reason
        numbers = {name: np.where(takes, getattr(mean, name), old) for name, old in numbers.items()}
        is_open = is_open & ~takes
    return Lead(plain(methods), plain(reasons), Mean(**{n: plain(v) for n, v in numbers.items()}))


def _is_too_narrow(pooled: Pooled) -> Any:
    """Whether the usual interval is narrower than the normal one with the model's own variance."""
    return pooled.usual.margin(pooled.level) < pooled.robust.floor_se * ndtri(
        (1 + pooled.level) / 2
    )


def _has_few_weighty(pooled: Pooled) -> Any:
    """Whether common-effect weights leave CR2 under a third of its most degrees of freedom."""
    weights = (1 / pooled.vi) @ pooled.members
    df = satterthwaite_df(weights / weights.sum(axis=-1, keepdims=True))
    return df < (weights.shape[-1] - 1) / 3
