"""What users get back: the result of one analysis, and the difference between two effects."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from resi.inference.intervals import interval_bounds
from resi.inference.items import widened
from resi.messages.errors import DataError, suggest
from resi.options.option_values import read_level
from resi.results import storage
from resi.results.display import as_html, as_text, fixed, interval_text, level_text, p_text
from resi.results.result_data import Effect, ResultData
from resi.results.stacks import taken

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result(ResultData):
    """An analysis of effect sizes. Print it, or take `table`. It holds no row of the data."""

    @cached_property
    def table(self) -> "pd.DataFrame":
        """The effects as a tidy DataFrame, with the columns of effects.csv from `outcome` on."""
        import pandas as pd

        return pd.DataFrame(self.rows())

    def at_level(self, level: float) -> "Result":
        """The same analysis with intervals at another confidence level. Nothing is redrawn."""
        options = replace(self.options, level=read_level("level", level))
        lows, highs = interval_bounds(options.interval, self.distribution, options.level)
        effects = tuple(
            replace(effect, ci_low=float(low), ci_high=float(high))
            for effect, low, high in zip(self.effects, lows, highs, strict=True)
        )
        if self.without_items:
            pairs = zip(effects, self.without_items, strict=True)
            effects = tuple(_widened(row, plain.f_df, options.level) for row, plain in pairs)
        return replace(self, options=options, effects=effects)

    def save(self, path: str | Path) -> None:
        """Store the result with its replicates; `resi.load` reads it back."""
        storage.save(self, Path(path))

    def plot(self, path: str | Path | None = None) -> "Figure":
        """Plot each RESI with its interval as a matplotlib figure. A `path` saves it too."""
        from resi.results.result_plot import result_figure

        return result_figure(self, None if path is None else Path(path))

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)


def _widened(effect: Effect, people_df: float, level: float) -> Effect:
    """Widen a row's interval, which so far allows only for the people, by its items' variance.

    The items also raise the square of a RESI without a sign, on average by that variance for each
    degree of freedom. Its lower bound starts from the RESI without that.
    """
    resi, added = effect.resi, effect.item_variance
    if not added > 0:
        return effect
    df = math.inf if math.isnan(people_df) else people_df
    below, above = (
        float(widened(max(margin, 0.0), df, added, effect.item_df, level))
        for margin in (resi - effect.ci_low, effect.ci_high - resi)
    )
    low = resi - below
    if not effect.signed and not math.isnan(low):
        low = max(math.sqrt(max(resi**2 - effect.df * added, 0.0)) - below, 0.0)
    return replace(effect, ci_low=low, ci_high=resi + above)


def load(path: str | Path, outcome: str | None = None) -> Result:
    """Read a result that `Result.save` stored, or a file of a collection's results/cache.

    A file whose name ends in .outcomes holds all outcomes of a model. `outcome` names one.
    """
    if (path := Path(path)).suffix != storage.STACKS_SUFFIX:
        return storage.read(Result, path)
    names = []
    for stack in storage.read_stacks(path, Result):
        if outcome in (outcomes := stack.outcome.tolist()):
            result: Result = taken(stack, outcomes.index(outcome))
            return result
        names += outcomes
    raise DataError(
        f"{path} holds {len(names):,} outcomes. Name one of them: load(path, outcome=...). "
        + suggest(outcome or "", names)
    )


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
