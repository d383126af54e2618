"""Scenes: pictures made of plain shapes, which a page takes as SVG and an image file as pixels.

Lengths are in CSS pixels, from the top left. Only numbers and escaped text go into the SVG.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from markupsafe import Markup, escape

# The palette is one blue and greys, so that nothing is told apart by hue alone.
INK, GREY, FAINT, BLUE, PALE_BLUE = "#22303c", "#66727d", "#b4bcc4", "#0b62a4", "#b9d6ec"
WASH, WHITE = "#e9f1f8", "#ffffff"
PAGE_WIDTH = 660
# An SVG element for each of this many shapes would slow the PDF down, so they share a path.
_MANY_CIRCLES, _MANY_LINES = 60, 20

# These invisible characters set the direction of all the text that follows them.
_DIRECTION_MARKS = re.compile("[\u061c\u200e\u200f\u202a-\u202e\u2066-\u2069]")
_RIGHT_TO_LEFT = "\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc\U00010800-\U00010fff\U0001e800-\U0001efff"
# A phrase in a script such as Hebrew or Arabic goes on over spaces, hyphens and numbers within it.
_RIGHT_TO_LEFT_PHRASE = re.compile(
    rf"[{_RIGHT_TO_LEFT}](?:[ 0-9_\u200c\u200d-]*+[{_RIGHT_TO_LEFT}])*"
)

Point = tuple[float, float]


class Style(NamedTuple):
    stroke: str = ""
    fill: str = ""  # a filled shape is closed
    width: float = 1.0
    opacity: float = 1.0
    dotted: bool = False


class Text(NamedTuple):
    x: float
    y: float  # of the baseline
    text: str
    size: float
    anchor: str
    colour: str
    bold: bool
    upright: bool  # turned to read from bottom to top


def isolated(text: str) -> str:
    """Return text in which no name can turn its neighbours round.

    Marks of direction are removed. A left-to-right mark then closes each right-to-left phrase,
    which would otherwise take the numbers and names that follow it into its own order.
    """
    if text.isascii():
        return text
    return _RIGHT_TO_LEFT_PHRASE.sub("\\g<0>\N{LEFT-TO-RIGHT MARK}", _DIRECTION_MARKS.sub("", text))


def one_line(text: str, most: int = 10_000) -> str:
    """Return text without the control characters that XML forbids, cut in the middle if long."""
    text = re.sub(r"[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]+", " ", text)
    return isolated(text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}")


@dataclass
class Scene:
    """A picture of fixed size. Its shapes are painted first, then its circles, then its texts."""

    width: float
    height: float
    description: str  # the text alternative
    # Runs of shapes of one style, in the order in which they are painted
    layers: list[tuple[Style, list[list[Point]]]] = field(default_factory=list)
    circles: list[tuple[float, float, float, Style]] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)

    def shape(self, points: Iterable[Point], style: Style) -> None:
        if not self.layers or self.layers[-1][0] != style:
            self.layers.append((style, []))
        self.layers[-1][1].append(list(points))

    def line(self, start: Point, end: Point, colour: str = GREY, width: float = 1.0) -> None:
        self.shape([start, end], Style(colour, width=width))

    def box(self, x: float, y: float, width: float, height: float, style: Style) -> None:
        self.shape([(x, y), (x + width, y), (x + width, y + height), (x, y + height)], style)

    def square(self, x: float, y: float, side: float, colour: str) -> None:
        """Add a filled square with its centre at (x, y)."""
        self.box(x - side / 2, y - side / 2, side, side, Style(fill=colour))

    def arrowhead(self, x: float, y: float, length: float) -> None:
        """Add a level arrowhead with its tip at (x, y). A negative length points it left."""
        self.shape([(x, y), (x - length, y - 4), (x - length, y + 4)], Style(fill=GREY))

    def circle(self, x: float, y: float, radius: float, style: Style) -> None:
        self.circles.append((x, y, radius, style))

    def text(
        self,
        at: Point,
        text: str,
        anchor: str = "start",
        size: float = 10,
        colour: str = INK,
        bold: bool = False,
        upright: bool = False,
    ) -> None:
        """Add a line of text at a point that is level with the middle of its letters."""
        if text:
            x, y = at
            baseline = y if upright else y + 0.35 * size
            self.texts.append(
                Text(x, baseline, one_line(text), size, anchor, colour, bold, upright)
            )

    def svg(self, attributes: str = 'class="picture"', head: str = "") -> Markup:
        """Return the scene as an SVG element with these attributes, and `head` before the rest."""
        parts = [_title(self.description), head]
        for style, shapes in self.layers:
            paths = [_path(points, style) for points in shapes]
            # Shapes that show through each other must be painted one by one.
            if style.opacity == 1:
                paths = ["".join(paths)]
            parts += [f'<path d="{path}" {_paint(style)}/>' for path in paths]
        parts += self._circle_elements()
        parts += [_text_element(text) for text in self.texts]
        size = f'width="{self.width:.0f}" height="{self.height:.0f}"'
        box = f'viewBox="0 0 {self.width:.0f} {self.height:.0f}"'
        return Markup(f'<svg {attributes} {size} {box} role="img">{"".join(parts)}</svg>')

    def _circle_elements(self) -> list[str]:
        """Write the circles as SVG. Many solid ones become the round ends of lines of no length."""
        elements = []
        dots: dict[tuple[str, float], list[str]] = {}  # by colour and radius
        for x, y, radius, style in self.circles:
            if style.opacity < 1 or not style.fill or len(self.circles) < _MANY_CIRCLES:
                elements.append(_circle_element(x, y, radius, style))
                continue
            dot, rim = f"M{x:.1f} {y:.1f}h.01", 0.0
            if style.stroke:
                rim = style.width / 2
                dots.setdefault((style.stroke, radius + rim), []).append(dot)
            dots.setdefault((style.fill, radius - rim), []).append(dot)
        for (colour, radius), moves in dots.items():
            paint = _paint(Style(colour, width=2 * radius))
            elements.append(f'<path d="{"".join(moves)}" stroke-linecap="round" {paint}/>')
        return elements


class StretchingScene(Scene):
    """A scene that fills the width of a table cell, so its x runs from 0 to 100 percent.

    Squares, circles, arrowheads and letters keep their size at any width. A scene with no
    description is hidden from screen readers.
    """

    def __init__(self, height: float, description: str = "") -> None:
        super().__init__(100, height, description)
        self._symbols: list[str] = []  # the squares and arrowheads, as SVG

    def square(self, x: float, y: float, side: float, colour: str) -> None:
        place = f'x="{x:.1f}%" width="{side:.1f}" height="{side:.1f}"'
        shift = f"translate({-side / 2:.2f} {y - side / 2:.2f})"
        self._symbols.append(f'<rect {place} transform="{shift}" fill="{colour}"/>')

    def arrowhead(self, x: float, y: float, length: float) -> None:
        # A path cannot be placed in percent, but an inner SVG that holds it can.
        tip = max(length, 0)
        path = f'<path d="M{tip} {y}l{-length} -4v8z" fill="{GREY}"/>'
        inner = f'<svg x="{x:.1f}%" width="{abs(length)}" height="{self.height}">{path}</svg>'
        self._symbols.append(f'<g transform="translate({-tip})">{inner}</g>')

    def svg(self, attributes: str = 'width="100%"', head: str = "") -> Markup:
        parts = [_title(self.description) if self.description else "", head]
        for style, shapes in self.layers:
            if style.fill or len(shapes) >= _MANY_LINES:
                # Stretching would thicken an upright line, so many lines must all be level.
                path = "".join(_path(points, style, decimals=2) for points in shapes)
                box = f'viewBox="0 0 100 {self.height}" preserveAspectRatio="none"'
                shape = f'<path d="{path}" {_paint(style)}/>'
                parts.append(f'<svg width="100%" height="100%" {box}>{shape}</svg>')
                continue
            for (x1, y1), (x2, y2) in shapes:
                ends = f'x1="{x1:.1f}%" y1="{y1:.4g}" x2="{x2:.1f}%" y2="{y2:.4g}"'
                parts.append(f"<line {ends} {_paint(style)}/>")
        parts += self._symbols
        parts += [_circle_element(*circle, x_unit="%") for circle in self.circles]
        parts += [_text_element(text, x_unit="%") for text in self.texts]
        role = 'role="img"' if self.description else 'aria-hidden="true"'
        return Markup(f'<svg {attributes} height="{self.height}" {role}>{"".join(parts)}</svg>')


def _title(description: str) -> str:
    return f"<title>{escape(one_line(description))}</title>"


def _path(points: list[Point], style: Style, decimals: int = 1) -> str:
    """Write the points of a shape as SVG path data.

    Level and upright lines take one number each, because the PDF is slow to read numbers.
    """
    if not points:
        return ""
    texts = [(f"{x:.{decimals}f}", f"{y:.{decimals}f}") for x, y in points]
    steps = ["M{} {}".format(*texts[0])]
    for (x_before, y_before), (x, y) in pairwise(texts):
        if y == y_before:
            steps.append(f"H{x}")
        elif x == x_before:
            steps.append(f"V{y}")
        else:
            steps.append(f"L{x} {y}")
    if style.fill:
        steps.append("z")
    return "".join(steps)


def _paint(style: Style) -> str:
    """Write a style as the attributes of an SVG element."""
    paint = f'fill="{style.fill or "none"}"'
    if style.stroke:
        paint += f' stroke="{style.stroke}" stroke-width="{style.width:.2f}"'
    if style.opacity < 1:
        paint += f' fill-opacity="{style.opacity}" stroke-opacity="{style.opacity}"'
    if style.dotted:
        paint += ' stroke-dasharray="1 2"'
    return paint


def _circle_element(x: float, y: float, radius: float, style: Style, x_unit: str = "") -> str:
    return f'<circle cx="{x:.1f}{x_unit}" cy="{y:.1f}" r="{radius:.1f}" {_paint(style)}/>'


def _text_element(text: Text, x_unit: str = "") -> str:
    place = f'x="{text.x:.1f}{x_unit}" y="{text.y:.1f}"'
    if text.upright:
        place = f'transform="translate({text.x:.1f} {text.y:.1f}) rotate(-90)"'
    font = f'font-family="sans-serif" font-size="{text.size}"'
    if text.bold:
        font += ' font-weight="bold"'
    look = f'text-anchor="{text.anchor}" fill="{text.colour}"'
    return f"<text {place} {font} {look}>{escape(text.text)}</text>"
