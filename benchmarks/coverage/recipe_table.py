"""The designs of `default_interval`. The first slope gives a power of about a half or more."""

from dataclasses import replace
from itertools import product

import numpy as np

from benchmarks.coverage import recipes as r
from benchmarks.coverage.recipes import Recipe
from resi.simulation.simulation_settings import Scenario

_SURVIVAL, _MIXED, _FACTOR = "Surv(y, died) ~ x", "y ~ x + (1 | id)", "y ~ factor(x)"
_LOGISTIC, _COX, _GEE = {"family": "binomial"}, {"family": "cox"}, {"cluster": "id"}

# These, or designs like them, were in view when the rule was made.
TUNED = {
    "normal, n = 20": Recipe(20, r.groups(), r.linear(), (1.0, 2.0), exact_test="t"),
    "one sample, n = 20": Recipe(20, r.one_sample, r.linear(), (0.55,), "y ~ 1", exact_test="t"),
    "groups of 6 and 54": Recipe(60, r.groups(0.1), r.linear(), (1.2,), exact_test="welch"),
    "skewed predictor, SD ∝ x, n = 60": Recipe(
        60, r.skewed(0.75), r.linear(spread=lambda x: x), (0.8, 2.5)
    ),
    "mostly zeros, n = 100": Recipe(100, r.groups(), r.multiplied(r.skewed(1), 0.7), (1.3,)),
    "log-normal errors, n = 40": Recipe(40, r.groups(), r.linear(r.log_normal(1)), (0.6, 1.5)),
    "Likert, n = 30": Recipe(30, r.groups(), r.likert(-1.5, -0.5, 0.5, 1.5), (0.9,)),
    "Likert with a floor, n = 50": Recipe(50, r.groups(0.3), r.likert(0.5, 1.1, 1.6, 2.1), (0.8,)),
    "six groups, n = 60": Recipe(60, r.levels(6), r.linear(), (1.2, 2.5), _FACTOR, {}, "anova"),
    "11 groups, n = 132": Recipe(132, r.levels(11), r.linear(), (1.1,), _FACTOR, {}, "anova"),
    "balanced, n = 200": Recipe(200, r.groups(), r.linear(), (0.5,), "y ~ x + z", exact_test="t"),
    "normal predictor, n = 200": Recipe(200, r.normal, r.linear(), (0.33,), exact_test="t"),
    "rare events, two groups, n = 200": Recipe(
        200, r.groups(), r.events(0.04), (1.2,), options=_LOGISTIC
    ),
    "rare events, normal predictor, n = 300": Recipe(
        300, r.normal, r.events(0.03), (0.7,), options=_LOGISTIC
    ),
    "Cox, 10 events, two groups": Recipe(100, r.groups(), r.survival(0.1), (1.1,), _SURVIVAL, _COX),
    "Cox, 12 events, normal predictor": Recipe(
        60, r.normal, r.survival(0.2), (0.7,), _SURVIVAL, _COX
    ),
    "GEE, 10 clusters": Recipe(10, r.groups(), r.clustered((8,), 0.3), (1.2,), "y ~ x", _GEE, "t"),
    "mixed, 12 clusters": Recipe(12, r.groups(), r.clustered((6,), 0.4), (1.2,), _MIXED, {}, "t"),
    "GEE, five levels within 30 clusters": Recipe(
        30, r.levels(5), r.clustered((20,), 0.1, within=True), (0.8,), _FACTOR, _GEE
    ),
}


def _paper(n: int, variances: str, errors: str, covariate: str) -> Recipe:
    effects = [Scenario(n, resi, variances, errors, covariate) for resi in (0.33, 0.66, 1.0)]

    def outcome(rng: r.Random, x: np.ndarray, slope: float) -> dict[str, np.ndarray]:
        x, y = replace(effects[0], n=len(x), resi=0.0).draw(rng)
        return {"x": x, "y": y + slope * x}

    known = {each.slope: each.resi for each in effects}
    exact = "" if errors == "gamma" else "t" if variances == "equal" else "welch"
    return Recipe(n, r.one_sample, outcome, tuple(known), exact_test=exact, known=known)


# With their four effects each, these are the paper's 128 scenarios.
PAPER = {
    "n = {}, {}, {}, {}".format(*cell): _paper(*cell)
    for cell in product(
        (50, 100, 250, 500), ("equal", "unequal"), ("normal", "gamma"), ("fixed", "random")
    )
}

# These were first run after the rule was fixed.
UNSEEN = {
    "groups of 8 and 16, SDs 2 and 1": Recipe(
        24, r.groups(1 / 3), r.linear(spread=lambda x: 1 + x), (1.9, 4.0), exact_test="welch"
    ),
    "χ² errors on 2 df, groups of 12 and 48": Recipe(
        60, r.groups(0.2), r.linear(r.gamma(1)), (-0.8, 0.8, 2.0), "y ~ x + z"
    ),
    "t errors on 5 df, normal predictor, n = 50": Recipe(
        50, r.normal, r.linear(r.student(5)), (0.35, 0.8)
    ),
    "one log-normal sample, σ = 0.6, n = 30": Recipe(
        30, r.one_sample, r.linear(r.log_normal(0.6)), (-0.45, 0.45), "y ~ 1"
    ),
    "log-normal errors, σ = 0.5, n = 300": Recipe(
        300, r.random_groups(0.4), r.linear(r.log_normal(0.5)), (0.3, 1.0)
    ),
    "contaminated errors, n = 120": Recipe(120, r.groups(), r.linear(r.contaminated), (0.45, 1.5)),
    "Likert with a ceiling, groups of 10 and 30": Recipe(
        40, r.groups(0.25), r.likert(-2.0, -1.4, -0.8, -0.2), (-1.0,)
    ),
    "overdispersed counts, n = 50": Recipe(
        50, r.groups(0.4), r.counts(1.5, 0.8), (0.9,), options={"family": "poisson"}
    ),
    "GEE, 14 clusters of 4 to 20 rows": Recipe(
        14, r.groups(), r.clustered((4, 9, 20), 0.15), (0.7, 1.5), options=_GEE
    ),
}

# Each of these lies near one of the limits by which `auto` chooses.
LIMITS = {
    **{
        f"two groups, n = {n}": Recipe(n, r.groups(), r.linear(), (0.44,), exact_test="t")
        for n in (148, 152)
    },
    **{
        f"three groups, n = {n}": Recipe(n, r.levels(3), r.linear(), (0.6,), _FACTOR, {}, "anova")
        for n in (147, 153)
    },
    "groups of 30 and 270": Recipe(300, r.groups(0.1), r.linear(), (0.5, 3.0), exact_test="welch"),
    "skewed predictor, SD ∝ x, n = 400": Recipe(
        400, r.skewed(0.4), r.linear(spread=lambda x: x), (0.5, 3.0)
    ),
    "gamma errors, skewness 0.7, n = 200": Recipe(
        200, r.groups(0.3), r.linear(r.gamma(8)), (0.4, 2.0)
    ),
    "t errors on 6 df, n = 300": Recipe(300, r.groups(), r.linear(r.student(6)), (0.3, 2.0)),
    "24 events, normal predictor, n = 200": Recipe(
        200, r.normal, r.events(0.12), (0.5,), options=_LOGISTIC
    ),
}

SETS = {"paper": PAPER, "tuned": TUNED, "limits": LIMITS, "unseen": UNSEEN}
