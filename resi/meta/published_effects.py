"""Converts a published study's numbers to a RESI and to a coefficient."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from resi.design.formula import parse_formula
from resi.inference import conversions
from resi.messages.errors import quoted
from resi.messages.notes import Note
from resi.meta.study_effects import (
    SIGNED,
    StudyEffect,
    back_transform,
    compared_levels,
    is_conditional,
    meaning_of,
)
from resi.models.family_table import FAMILIES, INTERCEPT
from resi.results.published import STATISTICS, Published
from resi.results.result import Result
from resi.results.result_data import Summary, are_0_and_1
from resi.results.stacks import as_stack
from resi.tables.arrays import Array
from resi.tables.levels import level_key

Estimate = tuple[float, float]  # with its standard error
_OTHER_SCALE = 8  # one standard deviation over another
_NARROW_SAMPLE = 0.3  # A paper's SD below this share of the outcome's may be a standard error.
_FAR_MEAN = 3  # SDs of the outcome, beyond which a paper's mean is on another scale


def misfit(row: Published, model: Result | None, term: str) -> str:
    """Why a published row cannot describe a model's term, or "" if it can."""
    if row.statistic == "mean1" and ("mean2" in row.numbers) == (term == INTERCEPT):
        return "the mean of one group goes with 'Intercept', and those of two with a comparison."
    if row.statistic == "events1" and row.numbers["events1"] + row.numbers["events2"] in (0, row.n):
        return "everyone has the same outcome, so it says nothing about an effect."
    if row.statistic == "ratio" and model and not meaning_of(model, row.component).ratio:
        return f"the coefficients of a {model.model} are no ratios. Give 'estimate' instead."
    if row.statistic == "events1" and term == INTERCEPT:
        return "a 2 × 2 table compares two groups, so it cannot go with 'Intercept'."
    if row.statistic == "mean1" and model and _has_errors_for_sds(row, model):
        return (
            "its SDs are far below the outcome's, and seem to be standard errors. If so, multiply "
            "each by the square root of its group's size. If they are right, give its 'd' instead."
        )
    return ""


def _outcome_of(model: Result) -> Summary | None:
    """The summary of a model's outcome, if that is a number that varies."""
    return next((each for each in model.sample if each.is_outcome and each.sd > 0), None)


def _has_errors_for_sds(row: Published, model: Result) -> bool:
    """Whether a paper's SDs seem to be the standard errors of its means.

    They are then far below the outcome's SD, and near it once multiplied by √n. Another unit would
    make them small too, but it would shrink the means alike.
    """
    if (outcome := _outcome_of(model)) is None:
        return False
    given, reach = row.numbers, _FAR_MEAN * outcome.sd
    groups = [_arm(row, group) for group in "12" if f"n{group}" in given]
    are_small = all(
        sd < _NARROW_SAMPLE * outcome.sd and 0.5 < sd * math.sqrt(n) / outcome.sd < 2
        for _, sd, n in groups
    )
    fit_as_given = all(abs(mean - outcome.mean) < reach for mean, _, _ in groups)
    fit_rescaled = all(abs(mean * outcome.sd / sd - outcome.mean) < reach for mean, sd, _ in groups)
    return are_small and fit_as_given and not fit_rescaled


def _arm(row: Published, group: str) -> tuple[float, ...]:
    """The mean, SD and size of a published row's group "1" or "2", or else its events and size."""
    keys = (key + group for key in ("mean", "sd", "events", "n"))
    return tuple(row.numbers[key] for key in keys if key in row.numbers)


def shared_arm_notes(rows: Iterable[Published]) -> list[Note]:
    """Warn of each group that occurs in several of one pool's published rows.

    Two counts are often equal by chance, so 2 × 2 tables must also have names that begin alike.
    """
    sharing = defaultdict(list)
    for row in rows:
        if "n2" in row.numbers:
            stem = _stem(row.study) if row.statistic == "events1" else ""
            for arm, other in {_arm(row, a): _arm(row, b) for a, b in ("12", "21")}.items():
                sharing[stem, arm].append((row.study, other))
    notes = []
    for (_, arm), users in sharing.items():
        if len(users) > 1:
            studies, others = zip(*users, strict=True)
            message = (
                f"{quoted(studies)} seem to share a group of {arm[-1]:,.0f} people, who then count "
                f"{len(users)} times. That makes the total too large and the interval too narrow."
            )
            advice = (
                f"If so, give one row that compares it with the other groups together "
                f"({_combined(others)}). If you have already divided its size among the rows, "
                "nothing is needed."
            )
            notes.append(Note("shared_arm", message, advice))
    return notes


def _stem(study: str) -> str:
    """A study's name up to its year, or else without its last word, which may name an arm."""
    name = level_key(study)
    dated = re.match(r".*?(19|20)\d\d", name)
    # Names such as "trial 1" and "trial 2" only number different studies.
    return dated[0] if dated else re.sub(r"[\W_]+(?!\d+$)[^\W_]{2,}\W*$", "", name)


def _combined(arms: tuple[tuple[float, ...], ...]) -> str:
    """Spell the numbers of several groups taken as one, each given as `_arm` returns it."""
    total = sum(arm[-1] for arm in arms)
    if len(arms[0]) == 2:
        return f"{sum(events for events, _ in arms):.0f} events, n {total:.0f}"
    mean = sum(n * own for own, _, n in arms) / total
    squares = sum((n - 1) * sd**2 + n * (own - mean) ** 2 for own, sd, n in arms)
    return f"mean {mean:.5g}, SD {math.sqrt(squares / (total - 1)):.5g}, n {total:.0f}"


def published_effect(row: Published, scale: str, level: float, model: Result | None) -> StudyEffect:
    """Convert a published statistic to a RESI, as an entry for a pool.

    The variances are those of normal theory with a fixed design: (1 + S²/2)/n on the signed scale,
    and (2·df + 4nS²(1 + S²/2))/n² on the squared scale.
    """
    test = as_test(row, model)
    n, critical = row.n, float(ndtri((1 + level) / 2))
    chisq, exact = _as_chisq(test), test.statistic in ("chisq", "z")
    if scale == SIGNED:
        z = test.sign * math.sqrt(chisq)
        unbiased = (
            conversions.z_to_resi(z, n) if exact else conversions.t_to_resi(z, test.residual_df, n)
        )
        yi = resi = float(_conventional(test, unbiased))
        sei = math.sqrt((1 + yi**2 / 2) / n)
        low, high, noncentrality = yi - critical * sei, yi + critical * sei, n * yi**2
    else:
        from resi.inference.intervals import chisq_bounds

        shrunk = chisq * (1.0 if exact else float(conversions.f_shrinkage(test.residual_df)))
        yi = unbiased = (shrunk - row.df) / n
        resi = back_transform(yi)
        noncentrality = n * resi**2
        sei = math.sqrt(2 * row.df + 4 * noncentrality * (1 + resi**2 / 2)) / n
        bounds = chisq_bounds(np.array([shrunk]), np.array([row.df]), level)
        low, high = (float(bound[0]) / math.sqrt(n) for bound in bounds)
    bias, shown = float(yi - unbiased), (resi, low, high)
    return as_stack(
        StudyEffect(
            row.study, row.about, scale, yi, sei, n, row.df, bias, noncentrality, shown, row=row
        )
    )


def null_of(row: Published, model: Result | None) -> float:
    """The value that a published row's coefficient is measured from: the model's `beta0`, or 0."""
    return model.options.beta0.get(row.term, 0.0) if model else 0.0


def link_of(model: Result | None) -> str:
    """The link on which published counts are compared: the model's, or the logit without one."""
    return model.options.link if model else "logit"


def events_and_sizes(row: Published) -> tuple[Array, Array]:
    """The events and the people (2,) in the two groups of a published table of counts."""
    given = row.numbers
    return np.array([given["events1"], given["events2"]]), np.array([given["n1"], given["n2"]])


def as_test(row: Published, model: Result | None) -> Published:
    """A published row as a test: an estimate's Wald z, or the unequal-variance t of means."""
    if row.statistic in STATISTICS:
        return row
    estimate, error = _estimate(row, link_of(model))
    wald = (estimate - null_of(row, model)) / error
    test = replace(row, statistic="z", size=abs(wald), sign=-1 if wald < 0 else 1)
    if row.statistic == "mean1":
        groups = 2 if "mean2" in row.numbers else 1
        return replace(test, statistic="t", residual_df=row.n - groups)
    return test


def _estimate(row: Published, link: str) -> Estimate:
    """The coefficient that a published row gives, with its standard error.

    With two groups it is group 1 less group 2. Counts are compared on the scale of the link, and as
    log odds unless that is the identity or the log.
    """
    given = row.numbers
    if row.statistic in ("estimate", "ratio"):
        value = given[row.statistic]
        return math.log(value) if row.statistic == "ratio" else value, given["std_error"]
    if row.statistic == "mean1":
        variance = given["sd1"] ** 2 / given["n1"] + given.get("sd2", 0) ** 2 / given.get("n2", 1)
        return given["mean1"] - given.get("mean2", 0.0), math.sqrt(variance)
    events, n = events_and_sizes(row)
    if ((events == 0) | (events == n)).any():  # An empty cell adds half a person to each.
        events, n = events + 0.5, n + 1
    p = events / n
    values, variances = {
        "identity": (p, p * (1 - p) / n),
        "log": (np.log(p), (1 - p) / events),
    }.get(link, (np.log(p / (1 - p)), 1 / (events * (1 - p))))
    return float(values[0] - values[1]), math.sqrt(variances.sum())


def published_coefficient(row: Published, model: Result | None) -> Estimate | None:
    """A published row's coefficient and its standard error, if its form can give the model's."""
    if row.statistic in STATISTICS or why_no_coefficient(row, model):
        return None
    return _estimate(row, link_of(model))


def why_no_coefficient(row: Published, model: Result | None) -> str:
    """Why a paper's means or counts give a RESI but not the model's coefficient, or else ""."""
    if model is None or row.statistic not in ("mean1", "events1"):
        return ""
    form = "means" if row.statistic == "mean1" else "a 2 × 2 table"
    effect = next((each for each in model.effects if each.term == row.term), None)
    if effect and effect.parent and effect.variables:
        # The mean changes of two groups do give the interaction of group and time.
        is_change = len(effect.variables) > 1 and row.statistic == "mean1"
        if not is_change and not compared_levels(model, effect):
            return f"it gives {form} of two groups, but '{row.term}' does not compare two groups"
    link = model.options.link
    if row.statistic == "events1":
        if not _has_events(model):
            return f"it counts people with an event, but '{model.outcome}' is not a yes or no"
        if is_conditional(model):
            return "it gives a 2 × 2 table, but a mixed model's odds ratio holds within a cluster"
    if link not in (("identity",) if row.statistic == "mean1" else ("identity", "log", "logit")):
        return f"it gives {form}, which cannot give a coefficient under the link {link}"
    outcome = _outcome_of(model)
    if (
        outcome
        and not 1 / _OTHER_SCALE < row.numbers.get("sd1", outcome.sd) / outcome.sd < _OTHER_SCALE
    ):
        return f"its SD is far from that of '{model.outcome}', so its means may be on another scale"
    return ""


def _has_events(model: Result) -> bool:
    """Whether a model is about the chance of an event, as a 2 × 2 table is.

    A Poisson or linear model is, if its outcome is 0 or 1 and has no offset that makes it a rate.
    """
    kind = FAMILIES[model.options.family].outcome
    if kind not in ("number", "count"):
        return kind != "survival"
    if any(part.offsets for part in parse_formula(model.formula).structure(model.options).parts):
        return False
    outcome = _outcome_of(model)
    return model.event is not None or bool(
        outcome and are_0_and_1(outcome.mean, outcome.sd, model.rows_used)
    )


def _as_chisq(row: Published) -> float:
    """A published statistic as a Wald χ²: for example df·F, or the square of z or t."""
    match row.statistic:
        case "chisq":
            return row.size
        case "f":
            return row.df * row.size
        case "r2":
            return row.residual_df * row.size / (1 - row.size)
        case "d":
            return (
                row.n * row.size**2 * (1 if row.term == INTERCEPT else row.share * (1 - row.share))
            )
    return row.size**2


def _conventional(row: Published, unbiased: float) -> float:
    """The signed RESI of a published row, by the usual conversion if the row is a d or an R².

    Readers expect d = 0.5 to be shown as 0.25, whatever its bias. Other rows keep `unbiased`.
    """
    if row.statistic == "d" and row.term == INTERCEPT:  # In one sample, d is the RESI.
        return row.sign * row.size
    if row.statistic == "d":
        return row.sign * conversions.d_to_resi(row.size, row.share)
    return row.sign * conversions.r2_to_resi(row.size) if row.statistic == "r2" else unbiased
