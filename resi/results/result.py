"""The result of one analysis."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from resi.inference.intervals import interval_bounds
from resi.messages.errors import DataError, suggest
from resi.options.option_values import read_level
from resi.results import storage
from resi.results.display import as_html, as_text
from resi.results.result_data import ResultData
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
