"""The account of rows, from a file to an analysis."""

from collections.abc import Iterable
from dataclasses import dataclass

# The reasons with which the flow in a pack begins
AT_SITE, ROUNDED_AT_SITE = "at the site", "at the site, less a few rows"
WITHHELD = "The site withheld it"  # the start of such an analysis's message


@dataclass(frozen=True)
class FlowStep:
    """One step on the way from a file to the rows used: a row of flow.csv."""

    step: str  # FLOW_COLUMNS lists the kinds
    reason: str
    rows_before: int
    rows_after: int


def is_from_pack(flow: tuple[FlowStep, ...] | Iterable[tuple[FlowStep, ...]]) -> bool:
    """A stack of outcomes can hold a flow for each. They all begin alike."""
    steps = flow if isinstance(flow, tuple) else next(iter(flow), ())
    return bool(steps) and steps[0].reason in (AT_SITE, ROUNDED_AT_SITE)
