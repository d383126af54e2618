"""The options of an analysis: one vocabulary for Python, the command line and the config."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from resi.inference import LEVERAGE_COVARIANCES
from resi.messages.errors import OptionError, quoted, suggest
from resi.models.family_table import FAMILIES, USER_FAMILY
from resi.options.option_values import (
    choice,
    factor_level,
    mapping,
    names,
    number,
    one_of,
    option,
    pairs,
    read_level,
    refuse,
    text,
    whole_number,
)
from resi.tables import limits

_LINKS = tuple(dict.fromkeys(link for family in FAMILIES.values() for link in family.links))
_NAMED_FAMILIES = tuple(name for name in FAMILIES if name != USER_FAMILY)
_PENALTIES = tuple(dict.fromkeys(name for family in FAMILIES.values() for name in family.penalties))
ITEMS_NOT_COMPARED = (
    "A comparison of two effect sizes cannot allow for 'items'. Compare models without that "
    "option, or test the difference as an interaction in one model."
)
_SURVEY_KEYS = ("weights", "strata", "psu")
_COVARIANCES = ("robust", "hc0", "hc1", *LEVERAGE_COVARIANCES, "parametric")


def _family(name: str, value: Any) -> str:
    return (
        USER_FAMILY
        if callable(value) or value == USER_FAMILY
        else one_of(_NAMED_FAMILIES)(name, value)
    )


def _covariance(name: str, value: Any) -> str | tuple[tuple[float, ...], ...]:
    if isinstance(value, str):
        return one_of(_COVARIANCES)(name, value)
    rows = value.to_numpy() if hasattr(value, "to_numpy") else value
    try:
        matrix = tuple(tuple(number(name, cell) for cell in row) for row in rows)
    except TypeError:
        matrix = ()
    if not matrix or any(len(row) != len(matrix) for row in matrix):
        raise OptionError(
            f"Option '{name}' takes one of {quoted(_COVARIANCES)} or a square matrix."
        )
    return matrix


def _columns(name: str, value: Any) -> str | tuple[str, ...] | None:
    columns = tuple(dict.fromkeys(names(name, value)))
    return columns[0] if len(columns) == 1 else columns or None


def _survey(name: str, value: Any) -> dict[str, str]:
    columns = mapping(text)(name, value)
    for key in columns:
        if key not in _SURVEY_KEYS:
            means_psu = key in ("id", "ids", "cluster")
            hint = "PSUs are named by 'psu'." if means_psu else suggest(key, _SURVEY_KEYS)
            raise OptionError(f"Option '{name}' has no key '{key}'. {hint}")
    return columns


@dataclass(frozen=True)
class Options:
    """Checked options with the defaults filled in. Make one with `read_options`."""

    # These options say what is fitted and what is tested.
    family: str = option("gaussian", "the kind of model", _family, _NAMED_FAMILIES)
    link: str = choice(
        "the link function (default: the family's usual one)", *_LINKS, optional=True
    )
    reduced: str | None = option(None, "a nested formula; adds the `tested` row")
    weights: str | None = option(None, "a column of weights, as in R's lm and glm")
    cluster: str | tuple[str, ...] | None = option(
        None,
        "the columns that together name each row's cluster, as in a GEE",
        _columns,
        shape="list",
    )
    correlation: str | None = choice(
        "the working correlation of a GEE", "exchangeable", "independence", "ar1", optional=True
    )
    time: str | None = option(None, "the column that orders a cluster's rows, for `ar1`")
    reference: dict[str, str] = pairs("the reference level of a factor", factor_level)
    start: dict[str, float] = pairs("the parameters of a nonlinear model, with starts", number)
    contrasts: dict[str, str] = pairs("named linear combinations of coefficients", text)
    pairwise: tuple[str, ...] = option(
        (), "factors whose adjusted means are compared in pairs", names, shape="list"
    )
    beta0: dict[str, float] = pairs("a coefficient's value under the null, if not 0", number)
    covariance: str | tuple[tuple[float, ...], ...] = option(
        "robust", "the covariance of the coefficients", _covariance, _COVARIANCES
    )
    anova_type: int = choice("the type of the tests of terms", 2, 3)
    at: dict[str, float] = pairs("the value of a number at which to report its partners", number)
    only: tuple[str, ...] = option((), "the terms that get rows", names, shape="list")
    frequency: str | None = option(None, "a column that says how many people each row stands for")
    survey: dict[str, str] = option(
        None, "the columns of a survey's `weights`, `strata` and `psu`", _survey, shape="mapping"
    )
    imputation: str | None = option(None, "the column that numbers stacked imputed data sets")
    penalty: str | None = choice(
        "a penalty that keeps estimates finite", *_PENALTIES, optional=True
    )
    items: str | None = option(None, "the column that names the stimuli, which are a sample too")

    # These options say how a statistic becomes a RESI with an interval.
    conversion: str = choice("how a statistic becomes a RESI", "chisq", "residual_df", "f")
    interval: str = choice(
        "the method of the interval",
        *("auto", "percentile", "chisq", "f", "analytic", "studentized", "calibrated", "none"),
    )
    resampling: str = choice(
        "how a replicate is drawn", "pairs", "wild", "residual", "independent", "bayesian"
    )
    multiplier: str = choice("what residuals are multiplied by", "none", "rademacher", "normal")
    replicates: int = option(1000, "bootstrap replicates", whole_number(2, limits.REPLICATES))
    level: float = option(0.95, "the confidence level", read_level)
    seed: int = option(1213, "the seed of the bootstrap", whole_number(0, 2**53))

    # Users cannot set this field. It holds the estimator's class, if `family` was given as one.
    estimator: Callable[..., Any] | None = field(default=None, compare=False)

    @property
    def is_linear(self) -> bool:
        """Whether the model is least squares on one plain sample of independent rows."""
        is_plain = not (self.cluster or self.survey or self.imputation)
        return is_plain and (self.family, self.link) == ("gaussian", "identity")

    @property
    def could_take_penalty(self) -> bool:
        is_plain = not (self.cluster or self.survey)
        return (
            is_plain
            and bool(FAMILIES[self.family].penalties)
            and self.link not in ("log", "identity")
        )

    @property
    def cluster_columns(self) -> tuple[str, ...]:
        return (self.cluster,) if isinstance(self.cluster, str) else self.cluster or ()

    @property
    def bootstraps(self) -> bool:
        return self.interval in ("auto", "percentile", "studentized")

    @property
    def chooses_interval(self) -> bool:
        """Whether `auto` picks the method, as it does only for the plain pairs bootstrap.

        Under any other resampling, `auto` gives the percentile interval.
        """
        return (self.interval, self.resampling, self.multiplier) == ("auto", "pairs", "none")

    @property
    def resamples_residuals(self) -> bool:
        return self.multiplier != "none" or self.resampling not in ("pairs", "bayesian")

    def as_dict(self) -> dict[str, Any]:
        """Return the options as plain values, from which `read_options` makes equal options."""
        return {name: getattr(self, name) for name in OPTIONS}


# name -> {"summary", "read", "choices", "shape"}, for the command line, the schema and the docs
OPTIONS: dict[str, Mapping[str, Any]] = {
    item.name: item.metadata for item in fields(Options) if item.metadata
}


def read_option(name: str, value: Any) -> Any:
    """Check and convert the value of one option, without regard to the others."""
    if name not in OPTIONS:
        raise OptionError(f"There is no option '{name}'. {suggest(name, OPTIONS)}")
    return None if value is None else OPTIONS[name]["read"](name, value)


def read_options(given: Mapping[str, Any]) -> Options:
    """Check each option and their combination, and fill in the defaults. None means the default."""
    values = {name: read_option(name, value) for name, value in given.items()}
    options = Options(**{name: value for name, value in values.items() if value is not None})
    family = FAMILIES[options.family]
    usual = "exchangeable" if family.clustered == "gee" else "independence"
    options = replace(
        options,
        estimator=given["family"] if callable(given.get("family")) else None,
        link=options.link or family.links[0],
        correlation=options.correlation or (usual if options.cluster else None),
    )
    _check_model(options)
    _check_clusters(options)
    _check_sample(options)
    _check_items(options)
    _check_resampling(options)
    return options


def _check_model(options: Options) -> None:
    family = FAMILIES[options.family]
    refuse(
        options.link not in family.links,
        f"The {options.family} family has no link '{options.link}'. "
        f"Choose from {quoted(family.links)}.",
    )
    refuse(
        not family.parts and not options.start,
        "The nonlinear family needs 'start': each parameter with a first guess, as in "
        "{Vm: 200, K: 0.05}.",
    )
    refuse(
        not family.parts and (options.reduced or options.pairwise or options.anova_type != 2),
        "A nonlinear model has parameters but no terms, so 'reduced', 'pairwise' and 'anova_type' "
        "do not apply. Compare its parameters with 'contrasts'.",
    )
    refuse(
        options.start and options.family != "nonlinear",
        "Option 'start' is used only with 'family: nonlinear'. Add that, or remove 'start'.",
    )
    refuse(
        options.covariance in LEVERAGE_COVARIANCES and (options.cluster or not family.leverage),
        f"Covariance '{options.covariance}' needs hat values, which this model does not have. "
        "Use 'robust', 'hc0' or 'hc1'.",
    )


def _check_clusters(options: Options) -> None:
    method = FAMILIES[options.family].clustered
    if options.cluster and not method:
        instead = "'survey: {psu: COLUMN}', which allows for them and gives the effect per row."
        if FAMILIES[options.family].outcome == "count":
            instead = "the poisson or the negative_binomial family."
        raise OptionError(f"The {options.family} family takes no 'cluster'. Use {instead}")
    refuse(
        options.correlation not in (None, "independence") and options.cluster and method != "gee",
        f"With 'cluster', the {options.family} family has only the correlation 'independence'. "
        "Remove 'correlation'.",
    )
    refuse(
        options.cluster and not isinstance(options.covariance, str),
        "One known covariance cannot serve both the longitudinal and the cross-sectional RESI. "
        "Remove 'cluster', or use covariance 'robust'.",
    )
    refuse(
        options.correlation and not options.cluster,
        "Option 'correlation' needs 'cluster', the column that names each row's cluster.",
    )
    refuse(
        options.correlation == "ar1" and not options.time,
        "Correlation 'ar1' needs 'time', the column that orders each cluster's rows.",
    )
    refuse(
        options.time and options.correlation != "ar1",
        "Option 'time' is used only with 'correlation: ar1'. Add that, or remove 'time'.",
    )


def _check_sample(options: Options) -> None:
    with_penalty = [
        name for name, family in FAMILIES.items() if options.penalty in family.penalties
    ]
    refuse(
        options.penalty and not options.could_take_penalty,
        f"Penalty '{options.penalty}' is for the family {quoted(with_penalty)} with the link "
        "'logit', 'probit' or 'cloglog', and without 'cluster' or 'survey'. Remove 'penalty', or "
        "change the model.",
    )
    for name, advice in [
        ("weights", "Put the column in 'survey', as its 'weights'."),
        ("cluster", "Put the column in 'survey', as its 'psu'."),
        ("frequency", "Give each person a row, or remove one of the two."),
    ]:
        refuse(
            options.survey and getattr(options, name),
            f"Option 'survey' cannot go with '{name}'. {advice}",
        )
    refuse(
        options.survey and options.covariance not in ("robust", "hc0"),
        "A survey's covariance follows from its design. Remove 'covariance'.",
    )
    refuse(
        options.frequency and options.frequency == options.weights,
        f"'{options.frequency}' is both 'frequency' and 'weights'. Remove 'weights'.",
    )
    refuse(
        options.imputation and not isinstance(options.covariance, str),
        "One known covariance cannot serve several imputed data sets. Use covariance 'robust'.",
    )


def _check_items(options: Options) -> None:
    for name in ("survey", "imputation", "start"):
        refuse(
            options.items and getattr(options, name),
            f"Option 'items' cannot go with '{name}'. Remove one of the two.",
        )


def _check_resampling(options: Options) -> None:
    refuse(
        options.survey and (options.resampling, options.multiplier) != ("pairs", "none"),
        "A survey's replicates draw PSUs within strata. Remove 'resampling' and 'multiplier'.",
    )
    refuse(
        options.imputation and options.interval == "studentized",
        "Interval 'studentized' cannot allow for imputations. Use 'calibrated'.",
    )
    refuse(
        options.resampling == "wild" and options.multiplier == "none",
        "Resampling 'wild' with no multiplier would reproduce the data in every replicate. "
        "Set 'multiplier' to 'rademacher' or 'normal'.",
    )
    refuse(
        options.resampling == "bayesian" and options.multiplier != "none",
        "The Bayesian bootstrap takes no multiplier. Remove 'multiplier', "
        "or use resampling 'wild'.",
    )
    refuse(
        options.resamples_residuals and options.interval == "studentized",
        "Interval 'studentized' needs resampling 'pairs' or 'bayesian' with no multiplier.",
    )
    refuse(
        options.resamples_residuals and not options.is_linear,
        f"Resampling '{options.resampling}' with multiplier '{options.multiplier}' rebuilds the "
        "outcome from residuals, which only a linear model of independent rows allows. "
        "Use resampling 'pairs' or 'bayesian' with no multiplier.",
    )
    refuse(
        (options.resampling, options.multiplier) != ("pairs", "none") and not options.bootstraps,
        f"Interval '{options.interval}' draws no replicates, so 'resampling' and 'multiplier' "
        "would be ignored. Remove them, or use interval 'percentile'.",
    )
