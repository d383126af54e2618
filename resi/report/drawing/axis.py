"""The axis that forest plots share, its ticks, and how numbers are written on it and in text."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from resi.results.result_data import CONVENTIONS

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_PADDING = 0.05
_EM_PER_TICK, _EM_PER_UNIT_FOR_ALL_LABELS = 4, 15


def nice_ticks(low: float, high: float, most: int = 6) -> list[float]:
    """Return round numbers from `low` to `high`, spaced by 1, 2 or 5 times a power of ten."""
    rough = (high - low) / most
    power = 10 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough)
    return [i * step for i in range(math.ceil(low / step), math.floor(high / step) + 1)]


def tick_text(value: float) -> str:
    return plain_number(f"{value:.6g}")


@dataclass(frozen=True)
class Axis:
    """The range of values that a forest plot shows."""

    low: float
    high: float
    name: str = "RESI"  # only the RESI has conventional sizes
    width: float = 24  # em, as drawn
    is_share: bool = False  # its values lie between 0 and 1, and are labelled in %

    @classmethod
    def around(cls, intervals: Iterable[tuple[float, float, float]], signed: bool) -> "Axis":
        """Make an axis with room for every (estimate, low, high) and the conventional sizes.

        One very wide interval is cut, so that it does not squeeze the others.
        """
        estimates = [CONVENTIONS[-1], -CONVENTIONS[-1] if signed else 0.0]
        bounds: list[float] = []
        for estimate, *ends in intervals:
            if math.isfinite(estimate):
                estimates.append(estimate)
            bounds += filter(math.isfinite, ends)
        reach = 0.4 * (max(estimates) - min(estimates)) + 0.1
        low = max(min(estimates + bounds), min(estimates) - reach)
        high = min(max(estimates + bounds), max(estimates) + reach)
        return cls(low - _PADDING * (high - low), high + _PADDING * (high - low))

    def percent(self, value: float) -> float:
        """Return the position of a value along the axis, kept between 0 and 100 percent."""
        return round(100 * min(max((value - self.low) / (self.high - self.low), 0.0), 1.0), 1)

    @property
    def ticks(self) -> list[float]:
        edge = 0.05 * (self.high - self.low)
        most = min(max(int(self.width / _EM_PER_TICK), 3), 6)
        return nice_ticks(self.low + edge, self.high - edge, most)

    def tick_label(self, tick: float) -> str:
        return f"{tick_text(100 * tick)}%" if self.is_share else tick_text(tick)

    @property
    def guides(self) -> list[float]:
        """The RESI's conventional sizes, on both sides of zero if the axis reaches that far."""
        if self.name != "RESI":
            return []
        signs = (-1, 1) if self.low < -CONVENTIONS[-1] else (1,)
        return [sign * mark for sign in signs for mark in CONVENTIONS]

    @property
    def guide_labels(self) -> list[tuple[float, str]]:
        """The position and label of each conventional size that the axis has room to name."""
        per_unit = self.width / (self.high - self.low)
        return [
            (guide, f"{abs(guide):g}".removeprefix("0"))
            for guide in self.guides
            if per_unit >= _EM_PER_UNIT_FOR_ALL_LABELS
            or (abs(guide) == CONVENTIONS[-1] and per_unit > 2)
        ]


def minus(text: str) -> str:
    """Replace the hyphens in formatted numbers with true minus signs."""
    return text.replace("-", "−")


def plain_number(text: str) -> str:
    """Rewrite a number as a journal prints it: 0.0000183 or 1.83 × 10⁻⁹, never 1.83e-05."""
    if not (match := re.fullmatch(r"(-?[\d.]+)e([-+]\d+)", text)):
        return minus(text)
    if -7 < int(match[2]) < 9:
        return minus(f"{Decimal(text):,f}")
    return f"{minus(match[1])} × 10{str(int(match[2])).translate(_SUPERSCRIPTS)}"
