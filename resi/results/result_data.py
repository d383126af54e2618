"""What a result holds. Showing and storing it build on this, and `Result` on them."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from resi.files.glossary import TABLE_COLUMNS
from resi.inference.sampling_distribution import SamplingDistribution
from resi.messages.notes import Note
from resi.options import Options
from resi.results.effect import Effect, Summary
from resi.results.stacks import objects
from resi.tables.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class ResultData:
    formula: str
    outcome: str
    options: Options
    model: str  # as it reads in a sentence: "binomial model with a logit link"
    covariance: str  # the one really used: hc0 ... hc5, cr3, parametric or known
    effects: tuple[Effect, ...]
    distribution: SamplingDistribution  # a column per effect
    rows_read: int
    rows_used: int
    event: str | None  # the level of a two-level outcome that counts as the event
    sample: tuple[Summary, ...]
    notes: tuple[Note, ...]
    knows_its_bias: bool = True  # false if the effects' `bias` could not be found
    hedges_g: dict[str, list[Any]] = field(default_factory=dict)  # term -> [g, its variance]
    # predictor -> its adjusted means, or a curve
    fitted_values: dict[str, Any] = field(default_factory=dict)

    @property
    def n(self) -> int:
        """Independent units: rows used, or clusters."""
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

    def rows(self, columns: Iterable[str] = TABLE_COLUMNS) -> list[dict[str, Any]]:
        """The table as a dict per effect."""
        shared = {
            "outcome": self.outcome,
            "level": self.options.level,
            "n": self.n,
            "residual_df": self.residual_df,
        }
        rows = (vars(effect) | shared | {"flags": _joined(effect.flags)} for effect in self.effects)
        return [{name: row[name] for name in columns} for row in rows]


def _joined(flags: Any) -> Any:
    return objects(list(map(";".join, flags))) if isinstance(flags, np.ndarray) else ";".join(flags)
