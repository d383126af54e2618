"""The options of an analysis: one vocabulary for Python, the command line and the config."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from resi.messages.errors import OptionError, suggest
from resi.options.model_options import ModelOptions, completed
from resi.options.option_values import (
    choice,
    option,
    read_level,
    refuse,
    whole_number,
)
from resi.tables import limits

# The options that say how a statistic becomes a RESI with an interval.

BOOTSTRAP_INTERVALS = ("auto", "percentile", "studentized")


@dataclass(frozen=True)
class IntervalOptions:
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

    @property
    def bootstraps(self) -> bool:
        return self.interval in BOOTSTRAP_INTERVALS

    @property
    def chooses_interval(self) -> bool:
        """`auto` knows where the plain bootstrap holds. Any other scheme keeps the percentile."""
        return (self.interval, self.resampling, self.multiplier) == ("auto", "pairs", "none")

    @property
    def resamples_residuals(self) -> bool:
        return self.multiplier != "none" or self.resampling not in ("pairs", "bayesian")


def check_resampling(options: IntervalOptions, is_linear: bool) -> None:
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
        options.resamples_residuals and not is_linear,
        f"Resampling '{options.resampling}' with multiplier '{options.multiplier}' rebuilds the "
        "outcome from residuals, which only a linear model of independent rows allows. "
        "Use resampling 'pairs' or 'bayesian' with no multiplier.",
    )
    refuse(
        (options.resampling, options.multiplier) != ("pairs", "none") and not options.bootstraps,
        f"Interval '{options.interval}' draws no replicates, so 'resampling' and 'multiplier' "
        "would be ignored. Remove them, or use interval 'percentile'.",
    )


@dataclass(frozen=True)
class Options(IntervalOptions, ModelOptions):
    """Checked options with the defaults filled in. Make one with `read_options`."""

    def as_dict(self) -> dict[str, Any]:
        """Plain values that `read_options` turns back into equal options."""
        return {name: getattr(self, name) for name in OPTIONS}


# name -> {"summary", "read", "choices", "shape"}, for the command line, the schema and the docs
OPTIONS: dict[str, Mapping[str, Any]] = {
    item.name: item.metadata for item in fields(Options) if item.metadata
}


def read_option(name: str, value: Any) -> Any:
    """One option's value, checked on its own."""
    if name not in OPTIONS:
        raise OptionError(f"There is no option '{name}'. {suggest(name, OPTIONS)}")
    return None if value is None else OPTIONS[name]["read"](name, value)


def read_options(given: Mapping[str, Any]) -> Options:
    """Check each option and their combination, and fill in the defaults. None means the default."""
    values = {name: read_option(name, value) for name, value in given.items()}
    options = Options(**{name: value for name, value in values.items() if value is not None})
    options = completed(options, given)
    refuse(
        options.survey and (options.resampling, options.multiplier) != ("pairs", "none"),
        "A survey's replicates draw PSUs within strata. Remove 'resampling' and 'multiplier'.",
    )
    refuse(
        options.imputation and options.interval == "studentized",
        "Interval 'studentized' cannot allow for imputations. Use 'calibrated'.",
    )
    check_resampling(options, options.is_linear)
    return options
