"""Converts a published study's numbers to a RESI and to a coefficient."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from resi.inference import conversions
from resi.meta.study_effects import SIGNED, StudyEffect, back_transform, is_conditional, meaning_of
from resi.models.family_table import FAMILIES, INTERCEPT
from resi.results.published import STATISTICS, Published
from resi.results.result import Result
from resi.results.stacks import as_stack

Estimate = tuple[float, float]  # with its standard error
_OTHER_SCALE = 8  # one standard deviation over another


def misfit(row: Published, model: Result | None, term: str) -> str:
    """Why a published row cannot describe a model's term, or "" if it can."""
    if row.statistic == "mean1" and ("mean2" in row.numbers) == (term == INTERCEPT):
        return "the mean of one group goes with 'Intercept', and those of two with a comparison."
    if row.statistic == "events1" and row.numbers["events1"] + row.numbers["events2"] in (0, row.n):
        return "everyone has the same outcome, so it says nothing about an effect."
    if row.statistic == "ratio" and model and not meaning_of(model, row.component).ratio:
        return f"the coefficients of a {model.model} are no ratios. Give 'estimate' instead."
    return ""


def published_effect(row: Published, scale: str, level: float, model: Result | None) -> StudyEffect:
    """Convert a published statistic to a RESI, as an entry for a pool.

    The variances are those of normal theory with a fixed design: (1 + S²/2)/n on the signed scale,
    and (2·df + 4nS²(1 + S²/2))/n² on the squared scale.
    """
    test = _as_test(row, model)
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


def _as_test(row: Published, model: Result | None) -> Published:
    """A published row as a test: an estimate's Wald z, or the unequal-variance t of means."""
    if row.statistic in STATISTICS:
        return row
    estimate, error = _estimate(row, model.options.link if model else "logit")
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
    events, n = (np.array([given[f"{key}1"], given[f"{key}2"]]) for key in ("events", "n"))
    if ((events == 0) | (events == n)).any():  # An empty cell adds half a person to each.
        events, n = events + 0.5, n + 1
    p = events / n
    values, variances = {
        "identity": (p, p * (1 - p) / n),
        "log": (np.log(p), (1 - p) / events),
    }.get(link, (np.log(p / (1 - p)), 1 / (events * (1 - p))))
    return float(values[0] - values[1]), math.sqrt(variances.sum())


def published_coefficient(row: Published, model: Result | None) -> Estimate | None:
    """A published row's coefficient and its standard error, if they fit the model's scale."""
    link = model.options.link if model else "logit"
    outcome = FAMILIES[model.options.family].outcome if model else ""
    fits = {
        "estimate": True,
        "ratio": True,
        "mean1": model is None or (link == "identity" and _is_on_its_scale(row, model)),
        "events1": link in ("identity", "log", "logit")
        and outcome != "survival"
        and not (model and is_conditional(model)),
    }
    return _estimate(row, link) if fits.get(row.statistic) else None


def _is_on_its_scale(row: Published, model: Result) -> bool:
    """Whether a paper's means seem to be on the scale of the model's outcome, to judge by the SD.

    They could be in other units, or be means of the values where the model has their logs.
    """
    outcome = next(
        (summary for summary in model.sample if summary.is_outcome and summary.sd > 0), None
    )
    if outcome is None or "sd1" not in row.numbers:
        return True
    return 1 / _OTHER_SCALE < row.numbers["sd1"] / outcome.sd < _OTHER_SCALE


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
