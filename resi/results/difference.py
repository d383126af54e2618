"""The difference between two effect sizes in the same people."""

import math
from dataclasses import dataclass

from resi.results.display import fixed, interval_text, level_text, p_text


@dataclass(frozen=True, repr=False)
class Difference:
    """The difference between two RESIs in the same people: the first less the second.

    It comes from shared resamples of the rows that both models can use, and holds only plain
    numbers and text. Where no difference could be computed, `message` says why.
    """

    first: str = ""  # the effect, in words
    second: str = ""
    resi_first: float = math.nan
    resi_second: float = math.nan
    estimate: float = math.nan
    std_error: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    p_value: float = math.nan
    level: float = 0.95
    n: int = 0  # independent units
    rows_used: int = 0
    rows_first: int = 0  # that the first model would use alone
    rows_second: int = 0
    replicates_used: int = 0
    # The next four are what is pooled: the estimate itself or, if either effect is a joint test,
    # the difference between the untruncated squares.
    scale: str = "signed"
    yi: float = math.nan
    sei: float = math.nan
    bias: float = 0.0
    compared: tuple[str, ...] = ()  # the two effects, each with what it is measured against
    message: str = ""

    @property
    def terms(self) -> str:
        """The two compared effects in words. Studies are pooled only if they agree on these."""
        return " less ".join(self.compared)

    @property
    def rows_note(self) -> str:
        if self.rows_first == self.rows_second == self.rows_used:
            return f"Both effects use the same {self.rows_used:,} rows."
        return (
            f"Both effects were computed on the {self.rows_used:,} rows that are complete for both "
            f"models. On its own the first would use {self.rows_first:,} rows, and the second "
            f"{self.rows_second:,}."
        )

    def __repr__(self) -> str:
        if math.isnan(self.estimate):
            return f"No difference could be computed. {self.message}"
        interval = f"{level_text(self.level)} CI {interval_text(self.ci_low, self.ci_high)}"
        p_value = f"p = {p_text(self.p_value)}".replace("= <", "< ")
        lines = [
            f"RESI of {self.first}: {fixed(self.resi_first)}",
            f"RESI of {self.second}: {fixed(self.resi_second)}",
            f"Difference: {fixed(self.estimate)}, {interval}, {p_value}",
            self.rows_note,
        ]
        if self.message:
            lines.append(f"Warning: {self.message}")
        return "\n".join(lines)
