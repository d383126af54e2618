"""The columns of the result tables, each with its meaning. Writers and docs both use these."""

from dataclasses import dataclass

TABLE_COLUMNS = {
    "outcome": "the left side of the formula",
    "kind": "`coefficient`, `term`, `overall`, `tested` or `contrast`",
    "component": "empty, `count` or `zero`, `longitudinal` or `cross_sectional`",
    "term": "the name of the effect",
    "estimate": "the coefficient or contrast, on the scale of the link",
    "std_error": "its standard error under the chosen covariance",
    "statistic": "the Wald chi-squared",
    "df": "its degrees of freedom",
    "p_value": "from the chi-squared distribution",
    "resi": "the effect size: signed for coefficients and contrasts, otherwise at least 0",
    "resi_se": "the SD of the replicates, or the analytic standard error if they are unsound",
    "ci_low": "the lower bound of the interval for the RESI",
    "ci_high": "its upper bound",
    "interval": "the method of this row's interval; `auto` gives `percentile` or `calibrated`",
    "level": "its confidence level",
    "n": "independent units: rows used, or clusters",
    "residual_df": "n less the number of coefficients",
    "replicates_used": "bootstrap replicates that could be fitted",
    "flags": "cautions, separated by `;`",
    "f_statistic": "the statistic of the small-sample test; with one degree of freedom, t squared",
    "f_df": "its denominator degrees of freedom, by Satterthwaite's method",
    "p_small_sample": "its p-value, which is the one that tables and reports show",
}

EFFECT_COLUMNS = {
    "study": "the study's name",
    "model": "the model's name",
    **TABLE_COLUMNS,
    "simultaneous_low": "the lower bound of an interval that holds for all of a model's outcomes",
    "simultaneous_high": "its upper bound",
    "p_fwe": "the p-value, adjusted for the family-wise error rate over a model's outcomes",
}

STATUS_COLUMNS = {
    **{name: EFFECT_COLUMNS[name] for name in ("study", "model", "outcome")},
    "status": "`ok`, `warning`, `failed`, or `excluded` by a `minimum`, a site or no events",
    "rows_read": "rows of the study, after its filter",
    "rows_used": "rows complete for this model",
    "message": "the warnings, or why the analysis failed",
}


FLOW_COLUMNS = {
    **{name: STATUS_COLUMNS[name] for name in ("study", "model", "outcome")},
    "step": "`read`, a step of `prepare`, `split`, `people`, `incomplete`, `minimum` or `used`",
    "reason": "the file, the reason for an exclusion, or what the step did",
    "rows_before": "the rows that went into the step",
    "rows_after": "the rows that came out of it",
}
DESCRIPTIVE_COLUMNS = {
    **{name: STATUS_COLUMNS[name] for name in ("study", "model")},
    "variable": "a column that the model or a moderator uses",
    "level": "a level of a factor; empty for numbers",
    "group": "a level of the model's focal factor; empty for all groups together",
    "n": "the rows used that have a value, or this level",
    "missing": "the rows without a value, counted before incomplete rows are left out",
    "mean": "the mean",
    "sd": "the standard deviation",
    "median": "the median",
    "q1": "the lower quartile",
    "q3": "the upper quartile",
    "share": "the level's share of the rows, from 0 to 1",
}


@dataclass(frozen=True)
class FlowStep:
    """One step on the way from a file to the rows used: a row of flow.csv."""

    step: str  # FLOW_COLUMNS lists the kinds
    reason: str
    rows_before: int
    rows_after: int


RELIABILITY_COLUMNS = {
    **{name: STATUS_COLUMNS[name] for name in ("study", "model")},
    "score": "a column that `derive` makes with `rowMeans` or `rowSums`",
    "items": "the number of its items",
    "n": "the model's rows that have every item",
    "alpha": "Cronbach's alpha in those rows",
}
