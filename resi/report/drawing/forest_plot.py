"""Forest plots: their rows of text, the marks in those rows, and their layout on a page.

On a page, a forest plot is a table with a small drawing in each row. So it follows the width of a
phone, breaks across pages under a repeated axis, and needs no plotting library.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple
from urllib.parse import quote

from markupsafe import Markup

from resi.report.drawing.axis import Axis
from resi.report.drawing.scene import (
    BLUE,
    FAINT,
    GREY,
    INK,
    PALE_BLUE,
    WHITE,
    Scene,
    StretchingScene,
    Style,
)

Interval = tuple[float, float, float]  # estimate, low, high
HEADING = "heading"  # the shape of a row that only names the rows below it
CROWD_HEIGHT, _ROW_HEIGHT = 200, 20  # pixels
# Bold type is this much wider than regular. A single word varies more, and must not break.
_BOLD, _BOLD_WORD = 1.12, 1.25
_PAGE, _LEAST_PLOT, _PADDING = 71, 17, 0.9  # em
_SMALLEST_TYPE = 0.85
_LETTER_WIDTHS = dict.fromkeys(" .,:/()fijlrtI", 0.36) | dict.fromkeys("−%=<mwMW", 0.92)
_NOTHING = (math.nan, math.nan, math.nan)


@dataclass(frozen=True)
class Mark:
    """What one row of a forest plot draws.

    `shape` is study, published or excluded for one study, random or common for a pooled estimate,
    crowd for many studies in one row, or heading.
    """

    shape: str
    interval: Interval = _NOTHING
    size: float = 0.5  # of a square: the root of its weight, relative to the largest
    prediction: tuple[float, float] | None = None
    crowd: tuple[Interval, ...] = ()  # more studies than there is room to name


@dataclass(frozen=True)
class Row:
    """One line of a forest plot: its label, its mark and the cells on both sides of the mark."""

    label: str
    mark: Mark
    before: tuple[str, ...]  # the cells left of the plot
    numbers: str
    after: tuple[str, ...]
    detail: str = ""  # a second line under the label
    link: str = ""
    familiar: str = ""  # the same effect in familiar units, beside the numbers

    @property
    def cells(self) -> list[str]:
        """The texts that follow the row's label, from left to right."""
        return [*self.before, self.numbers, self.familiar, *self.after]


class Layout(NamedTuple):
    """How the columns of a forest plot share the width of a page."""

    two_lines: bool  # each interval stands under its estimate
    widths: list[float]  # em, of each column but the plot
    type_size: float  # relative to the usual
    axis: Axis


@dataclass(frozen=True)
class Forest:
    description: str  # the text alternative
    axis: Axis
    heads: Row  # the headings of the columns
    rows: list[Row]
    totals: list[Row]
    footnote: str = ""

    @property
    def has_groups(self) -> bool:
        return any(row.mark.shape == HEADING for row in self.rows)

    def layout(self, two_lines: bool = False) -> Layout:
        """Fit the columns to a page.

        If the text leaves the plot too little room, each interval goes under its estimate. If
        that is not enough, the type is set smaller.
        """
        widths = self._widths(two_lines)
        if not two_lines and sum(widths) + _LEAST_PLOT > _PAGE:
            return self.layout(two_lines=True)
        size = max(min(_PAGE / (sum(widths) + _LEAST_PLOT), 1), _SMALLEST_TYPE)
        axis = replace(self.axis, width=_PAGE - size * sum(widths))
        return Layout(two_lines, widths, round(size, 2), axis)

    def _widths(self, two_lines: bool) -> list[float]:
        """Estimate the width of each text column in em, which saves the PDF fitting each cell.

        The widths suit DejaVu Sans, a wide font that is all that many servers have.
        """
        rows = [row for row in (*self.rows, *self.totals) if row.mark.shape != HEADING]
        label_width = _longest_word(self.heads.label)
        for row in rows:
            scale = _BOLD if two_lines or row.mark.shape == "random" else 1.0
            label_width = max(label_width, _em(row.label, scale), _em(row.detail, 0.88))
        widths = [min(label_width, 16)]
        for head, *cells in zip(*(row.cells for row in (self.heads, *rows)), strict=True):
            if not head:
                continue
            if two_lines:
                lines = [line for cell in cells for line in cell.rpartition(" (")[::2]]
                widest = max(map(_em, lines), default=0) + 0.6
            else:
                widest = max(map(_em, cells), default=0)
            widths.append(max(_longest_word(head), widest))
        return [round(width + _PADDING + 0.2, 1) for width in widths]


def _em(text: str, scale: float = 1.0) -> float:
    """Estimate the width of a text in em."""
    return scale * sum(map(_letter_width, text))


def _letter_width(letter: str) -> float:
    if letter > "\u2e7f":  # East Asian scripts start here, and their letters are square.
        return 1.0
    return _LETTER_WIDTHS.get(letter, 0.68 if letter.isupper() else 0.63)


def _longest_word(text: str) -> float:
    return min(max((_em(word, _BOLD_WORD) for word in text.split()), default=0), 9)


@dataclass(frozen=True)
class PlotColumn:
    """The part of a scene in which a forest plot's marks are drawn, on a page or in an image."""

    scene: Scene
    axis: Axis
    left: float = 0
    width: float = 100
    thickest_crowd_line: float = math.inf

    def x(self, value: float) -> float:
        return self.left + self.width * self.axis.percent(value) / 100

    def draw(self, mark: Mark, top: float, height: float) -> None:
        """Draw a mark in the row that starts at `top`, at a size that suits the row's height."""
        estimate, low, high = mark.interval
        y, scale = top + height / 2, height / _ROW_HEIGHT
        if mark.crowd:
            self._crowd(mark.crowd, top, height)
        if mark.prediction:
            self._interval(*mark.prediction, y, PALE_BLUE, 6)
        if mark.shape in ("random", "common") and math.isfinite(low):
            middle, reach = self.x(estimate), 7 * scale
            # A very precise estimate still has to be seen.
            left = min(self.x(low), middle - 0.005 * self.width)
            right = max(self.x(high), middle + 0.005 * self.width)
            diamond = [(left, y), (middle, y - reach), (right, y), (middle, y + reach)]
            self.scene.shape(diamond, Style(fill=BLUE if mark.shape == "random" else GREY))
            self._arrowheads(low, high, y)
        elif math.isfinite(estimate):
            colour = FAINT if mark.shape == "excluded" else INK
            side = scale * (4 + 7 * mark.size)
            self._interval(low, high, y, colour, 1.3)
            if mark.shape == "published":
                self.scene.circle(self.x(estimate), y, side / 2, Style(INK, WHITE, 1.4 * scale))
            else:
                self.scene.square(self.x(estimate), y, side, colour)

    def _interval(self, low: float, high: float, y: float, colour: str, thickness: float) -> None:
        if math.isfinite(low):
            self.scene.line((self.x(low), y), (self.x(high), y), colour, thickness)
            self._arrowheads(low, high, y)

    def _arrowheads(self, low: float, high: float, y: float) -> None:
        """Draw an arrowhead at each end where an interval runs off the axis."""
        if low < self.axis.low:
            self.scene.arrowhead(self.x(low), y, -6)
        if high > self.axis.high:
            self.scene.arrowhead(self.x(high), y, 6)

    def _crowd(self, intervals: tuple[Interval, ...], top: float, height: float) -> None:
        """Draw many studies in one row: a pale line for each interval, a dash for each estimate."""
        step, half_dash = height / len(intervals), 0.004 * self.width
        levels = [top + step * (index + 0.5) for index in range(len(intervals))]
        pale = Style(GREY, width=min(step, self.thickest_crowd_line), opacity=0.4)
        for y, (_, low, high) in zip(levels, intervals, strict=True):
            if math.isfinite(low):
                self.scene.shape([(self.x(low), y), (self.x(high), y)], pale)
        for y, (estimate, _, _) in zip(levels, intervals, strict=True):
            if math.isfinite(estimate):
                x = self.x(estimate)
                self.scene.line((x - half_dash, y), (x + half_dash, y), INK, max(1.2 * step, 0.7))


def mark_svg(mark: Mark, axis: Axis) -> Markup:
    """Draw one row's mark for a page.

    Only a crowd is described to screen readers: any other mark has its numbers beside it.
    """
    scene = StretchingScene(_ROW_HEIGHT)
    if mark.crowd:
        description = f"The estimates and intervals of {len(mark.crowd):,} studies, in order"
        scene = StretchingScene(CROWD_HEIGHT, description)
    PlotColumn(scene, axis).draw(mark, 0, scene.height)
    return scene.svg()


def axis_svg(axis: Axis) -> Markup:
    """Draw the scale above a page's forest plot, with the conventional sizes labelled under it."""
    marked = ", marked at 0.1, 0.25 and 0.4" if axis.guides else ""
    scene = StretchingScene(31, f"{axis.name} axis{marked}")
    scene.line((0, 17.5), (100, 17.5))
    for tick in axis.ticks:
        x = axis.percent(tick)
        scene.line((x, 14), (x, 18))
        scene.text((x, 7.5), axis.tick_label(tick), "middle")
    for guide, text in axis.guide_labels:
        scene.text((axis.percent(guide), 25), text, "middle", 8.5, GREY)
    return scene.svg()


def guides_url(axis: Axis) -> str:
    """Draw lines at zero and the conventional sizes, as a background for rows of any height."""
    lines = []
    for value in (0.0, *axis.guides):
        x = f"{axis.percent(value)}%"
        paint = f'stroke="{FAINT}" stroke-dasharray="1 2"' if value else f'stroke="{GREY}"'
        lines.append(f'<line x1="{x}" y1="0" x2="{x}" y2="100%" {paint}/>')
    image = f'<svg xmlns="http://www.w3.org/2000/svg">{"".join(lines)}</svg>'
    return "data:image/svg+xml," + quote(image, safe="/:=")
