"""The record of one analysis, without its result, and of the variant that it may belong to.

Snakemake's own process reads these records, so this module imports no numerical library.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from resi.files.glossary import FlowStep
from resi.messages.notes import Note
from resi.results import PerOutcome

OUTCOME = "{outcome}"  # in a model's formula, it stands for each of the model's `outcomes`
MAIN = "main"  # the alternative of a choice that leaves the model as it is written
NO_INFORMATION = "It says nothing about the effects: everyone has the same outcome, or it is tiny."


@dataclass(frozen=True)
class Variant:
    """How a model that `sensitivity` or `modifiers` makes differs from the one in the config.

    It is one combination of `choices`, or the interaction with a `modifier`, or the model within
    one `level` of that modifier.
    """

    model: str  # the name of the model in the config
    choices: dict[str, str] = field(default_factory=dict)  # choice -> its alternative, or `MAIN`
    studies: tuple[str, ...] = ()  # those that an alternative names, if one does
    modifier: str = ""  # under its name in the results: `sex` for factor(sex)
    level: str = ""

    @property
    def is_subgroup(self) -> bool:
        return bool(self.level)

    @property
    def is_interaction(self) -> bool:
        return bool(self.modifier) and not self.is_subgroup

    @property
    def name(self) -> str:
        """The name of the variant's model in messages, in packs and in status.csv."""
        if self.is_subgroup:
            return f"{self.model} [{self.modifier} = {self.level}]"
        if self.is_interaction:
            return f"{self.model} [by {self.modifier}]"
        changes = (f"{choice}: {name}" for choice, name in self.choices.items() if name != MAIN)
        return f"{self.model} [{', '.join(changes)}]"


@dataclass(frozen=True)
class Descriptive:
    """A variable, or one of its levels, among the rows used: a row of descriptives.csv."""

    variable: PerOutcome[str]
    level: str  # empty for numbers
    group: str  # a level of the model's focal factor; empty for all rows
    n: PerOutcome[int]
    missing: PerOutcome[int | None]  # rows with a gap in this variable; a site's pack withholds it
    mean: PerOutcome[float] = math.nan
    sd: PerOutcome[float] = math.nan
    median: PerOutcome[float] = math.nan
    q1: PerOutcome[float] = math.nan
    q3: PerOutcome[float] = math.nan
    share: PerOutcome[float] = math.nan


@dataclass(frozen=True)
class Reliability:
    """The internal consistency of a score among one model's rows: a row of reliability.csv."""

    model: str
    score: str
    items: tuple[str, ...]
    n: int  # the rows that have every item
    alpha: float = math.nan
    item_rest: tuple[float, ...] = ()  # each item's correlation with the sum of the others


@dataclass(frozen=True)
class AnalysisStatus:
    """What became of one study × model × outcome: a row of status.csv, and who was studied."""

    model: str
    outcome: PerOutcome[str]
    status: PerOutcome[str] = "failed"  # ok, warning, excluded or failed
    message: PerOutcome[str] = ""  # the warnings as text, or why there is no result
    rows_read: PerOutcome[int | None] = None
    rows_used: PerOutcome[int | None] = None
    warnings: PerOutcome[tuple[Note, ...]] = ()  # about the file and its columns, then the fit
    flow: PerOutcome[tuple[FlowStep, ...]] = ()
    # These describe the outcome, the predictors and any column that a moderator names.
    descriptives: tuple[Descriptive, ...] = ()
    group_by: str = ""  # the focal factor, if the descriptives have groups
    # These are the columns that a moderator names and that do not vary among the rows used.
    constants: dict[str, str | float] = field(default_factory=dict)
    place: PerOutcome[int] = 0  # among the outcomes of its study and model
    from_pack: bool = False  # it was run at a site, which sent only summaries
    is_withheld: bool = False  # the site sent no result, to protect its people
    is_flow_rounded: bool = False  # the site left a few rows out of the flow, for the same reason
    is_too_sparse: bool = False  # it is excluded for its few events, which do say something

    @property
    def has_no_information(self) -> bool:
        """Whether it is excluded since its rows say nothing, as when nobody has the event."""
        return self.status == "excluded" and self.rows_used is not None and not self.is_too_sparse


def status_and_message(warnings: Sequence[Note]) -> tuple[str, str]:
    """The status word and the message of an analysis that was fitted with these warnings."""
    return "warning" if warnings else "ok", " ".join(map(str, warnings))


def fitted(
    status: AnalysisStatus, notes: Sequence[Note], rows_read: int, rows_used: int
) -> AnalysisStatus:
    """An analysis's status once it is fitted. The fit's `notes` follow the warnings on its data."""
    warnings = (*status.warnings, *notes)
    word, message = status_and_message(warnings)
    rows: dict[str, Any] = {"rows_read": rows_read, "rows_used": rows_used}
    return replace(status, status=word, message=message, warnings=warnings, **rows)
