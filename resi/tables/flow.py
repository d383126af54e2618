"""The account of rows, from a file to an analysis."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FlowStep:
    """One step on the way from a file to the rows used: a row of flow.csv."""

    step: str  # FLOW_COLUMNS lists the kinds
    reason: str
    rows_before: int
    rows_after: int
