"""The options that say what is fitted and what is tested."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from resi.inference import LEVERAGE_COVARIANCES
from resi.messages.errors import OptionError, quoted, suggest
from resi.models.family_table import FAMILIES, OWN
from resi.options.option_values import (
    choice,
    factor_level,
    mapping,
    names,
    number,
    one_of,
    option,
    pairs,
    refuse,
    text,
)

_LINKS = tuple(dict.fromkeys(link for family in FAMILIES.values() for link in family.links))
_NAMED_FAMILIES = tuple(name for name in FAMILIES if name != OWN)
_PENALTIES = tuple(dict.fromkeys(name for own in FAMILIES.values() for name in own.penalties))
_SURVEY_KEYS = ("weights", "strata", "psu")
_COVARIANCES = ("robust", "hc0", "hc1", *LEVERAGE_COVARIANCES, "parametric")


def _family(name: str, value: Any) -> str:
    return OWN if callable(value) or value == OWN else one_of(_NAMED_FAMILIES)(name, value)


def _covariance(name: str, value: Any) -> str | tuple[tuple[float, ...], ...]:
    if isinstance(value, str):
        return one_of(_COVARIANCES)(name, value)
    try:
        matrix = tuple(tuple(number(name, cell) for cell in row) for row in _rows(value))
    except TypeError:
        matrix = ()
    if not matrix or any(len(row) != len(matrix) for row in matrix):
        raise OptionError(
            f"Option '{name}' takes one of {quoted(_COVARIANCES)} or a square matrix."
        )
    return matrix


def _columns(name: str, value: Any) -> str | tuple[str, ...] | None:
    found = tuple(dict.fromkeys(names(name, value)))
    return found[0] if len(found) == 1 else found or None


def _survey(name: str, value: Any) -> dict[str, str]:
    columns = mapping(text)(name, value)
    for key in columns:
        hint = (
            "PSUs are named by 'psu'."
            if key in ("id", "ids", "cluster")
            else suggest(key, _SURVEY_KEYS)
        )
        refuse(key not in _SURVEY_KEYS, f"Option '{name}' has no key '{key}'. {hint}")
    return columns


def _rows(matrix: Any) -> Any:
    return matrix.to_numpy() if hasattr(matrix, "to_numpy") else matrix


@dataclass(frozen=True)
class ModelOptions:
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
    # No option of its own: it is what `family` was, if that was an estimator's class.
    estimator: Callable[..., Any] | None = field(default=None, compare=False)

    @property
    def is_linear(self) -> bool:
        """Whether it is least squares on one plain sample of independent rows."""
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


_Options = TypeVar("_Options", bound=ModelOptions)


def completed(options: _Options, given: Mapping[str, Any]) -> _Options:
    """With the defaults that depend on the family filled in, and checked."""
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
    return options


def _check_model(options: ModelOptions) -> None:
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


def _check_clusters(options: ModelOptions) -> None:
    method = FAMILIES[options.family].clustered
    refuse(
        options.cluster and not method,
        f"The {options.family} family takes no 'cluster'. Use "
        + (
            "the poisson or the negative_binomial family."
            if FAMILIES[options.family].outcome == "count"
            else "'survey: {psu: COLUMN}', which allows for them and gives the effect per row."
        ),
    )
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


def _check_sample(options: ModelOptions) -> None:
    with_penalty = [name for name, own in FAMILIES.items() if options.penalty in own.penalties]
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
