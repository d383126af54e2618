"""What a result holds. Showing and storing it build on this, and `Result` on them."""

from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

from resi.files.glossary import TABLE_COLUMNS
from resi.inference.sampling_distribution import SamplingDistribution
from resi.messages.notes import Note
from resi.options import Options
from resi.results import PerOutcome
from resi.results.effect import Effect, Summary
from resi.tables.arrays import Array

# measure -> term -> the estimate and its variance, for the measures of `resi.measures`
Measures = dict[str, dict[str, list[PerOutcome[float]]]]


class FittedValues(TypedDict):
    """A predictor's adjusted means, or points on its fitted curve, on the scale of the link."""

    at: list[PerOutcome[Any]]  # its levels, or some of its values
    estimate: list[PerOutcome[float]]
    std_error: list[PerOutcome[float]]
    relative: bool  # the estimates are differences from the first one


@dataclass(frozen=True, eq=False, repr=False)
class ResultData:
    """The fields of a result, without the methods that show, plot and store it."""

    formula: PerOutcome[str]
    outcome: PerOutcome[str]
    options: Options
    model: str  # as it reads in a sentence: "binomial model with a logit link"
    covariance: str  # the one really used: hc0 ... hc5, cr3, parametric or known
    effects: tuple[Effect, ...]
    distribution: PerOutcome[SamplingDistribution]  # a column per effect
    rows_read: PerOutcome[int]
    rows_used: PerOutcome[int]
    event: str | None  # the level of a two-level outcome that counts as the event
    sample: tuple[Summary, ...]
    notes: PerOutcome[tuple[Note, ...]]
    knows_its_bias: bool = True  # false if the effects' `bias` could not be found
    is_mixed: bool = False  # the model has random effects
    measures: Measures = field(default_factory=dict)
    fitted_values: dict[str, FittedValues] = field(default_factory=dict)  # by predictor

    @property
    def hedges_g(self) -> dict[str, list[float]]:
        """Hedges' g and its variance, for each term that has one."""
        return self.measures.get("hedges_g", {})

    @property
    def n(self) -> int:
        """The number of independent units: the rows used, or the clusters."""
        return self.distribution.n

    @property
    def residual_df(self) -> int:
        return self.distribution.residual_df

    @property
    def replicates_used(self) -> int:
        return max(effect.replicates_used for effect in self.effects)

    @property
    def replicates(self) -> Array:
        """The RESI of each effect in each usable replicate: (replicates used, effects)."""
        return replace(self.distribution).replicate_resi  # a copy, so that it is not kept

    def rows(self) -> list[dict[str, Any]]:
        """The result's table as one dict for each effect."""
        shared = {
            "outcome": self.outcome,
            "level": self.options.level,
            "n": self.n,
            "residual_df": self.residual_df,
        }
        rows = (
            vars(effect) | shared | {"flags": ";".join(effect.flags)} for effect in self.effects
        )
        return [{name: row[name] for name in TABLE_COLUMNS} for row in rows]
