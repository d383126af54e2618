"""A picture as plain shapes, which a page takes as SVG and an image file as pixels.

Lengths are in CSS pixels, from the top left. Only numbers and escaped text go into the SVG.
"""

import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from markupsafe import Markup, escape

# One blue and greys: nothing is told apart by hue alone.
INK, GREY, FAINT, BLUE, PALE_BLUE = "#22303c", "#66727d", "#b4bcc4", "#0b62a4", "#b9d6ec"
WASH, WHITE = "#e9f1f8", "#ffffff"
PAGE_WIDTH = 660
_MANY_CIRCLES = 60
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
    upright: bool


def one_line(text: str, most: int = 10_000) -> str:
    """Free of the control characters that XML forbids, and cut in the middle if it is long."""
    text = re.sub(r"[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]+", " ", text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


@dataclass
class Scene:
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
        """`at` is level with the middle of the letters."""
        if text:
            y = at[1] + 0.35 * size * (not upright)
            self.texts.append(Text(at[0], y, one_line(text), size, anchor, colour, bold, upright))

    def svg(self, attributes: str = 'class="picture"', head: str = "") -> Markup:
        parts = [f"<title>{escape(one_line(self.description))}</title>", head]
        for style, shapes in self.layers:
            paths = [_path(points) + "z" * bool(style.fill) for points in shapes]
            # Shapes that show through each other must be painted one by one.
            for path in paths if style.opacity < 1 else ["".join(paths)]:
                parts.append(f'<path d="{path}" {_painted(style)}/>')
        dots: dict[tuple[str, float], list[str]] = {}
        for x, y, radius, style in self.circles:
            if style.opacity < 1 or not style.fill or len(self.circles) < _MANY_CIRCLES:
                parts.append(
                    f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}" {_painted(style)}/>'
                )
                continue
            # The round ends of lines of no length: an element for each would slow the PDF down.
            rim = style.width / 2 * bool(style.stroke)
            for colour, reach in ((style.stroke, radius + rim), (style.fill, radius - rim)):
                dots.setdefault((colour, reach), []).append(f"M{x:.1f} {y:.1f}h.01")
        for (colour, reach), own in (item for item in dots.items() if item[0][0]):
            paint = _painted(Style(colour, width=2 * reach))
            parts.append(f'<path d="{"".join(own)}" stroke-linecap="round" {paint}/>')
        size = f'width="{self.width:.0f}" height="{self.height:.0f}"'
        box = f'viewBox="0 0 {self.width:.0f} {self.height:.0f}"'
        body = "".join([*parts, *map(_written, self.texts)])
        return Markup(f'<svg {attributes} {size} {box} role="img">{body}</svg>')


def _path(points: list[Point]) -> str:
    """Level and upright lines take one number each, and the PDF is slow to read numbers."""
    texts = [(f"{x:.1f}", f"{y:.1f}") for x, y in points]
    steps = (
        f"H{x}" if y == y_before else f"V{y}" if x == x_before else f"L{x} {y}"
        for (x_before, y_before), (x, y) in pairwise(texts)
    )
    return "M{} {}".format(*texts[0]) + "".join(steps) if texts else ""


def _painted(style: Style) -> str:
    paint = f'fill="{style.fill or "none"}"'
    paint += f' stroke="{style.stroke}" stroke-width="{style.width:.2f}"' * bool(style.stroke)
    paint += f' fill-opacity="{style.opacity}" stroke-opacity="{style.opacity}"' * (
        style.opacity < 1
    )
    return paint + ' stroke-dasharray="1 2"' * style.dotted


def _written(text: Text) -> str:
    place = f'x="{text.x:.1f}" y="{text.y:.1f}"'
    if text.upright:
        place = f'transform="translate({text.x:.1f} {text.y:.1f}) rotate(-90)"'
    font = f'font-family="sans-serif" font-size="{text.size}"' + ' font-weight="bold"' * text.bold
    look = f'text-anchor="{text.anchor}" fill="{text.colour}"'
    return f"<text {place} {font} {look}>{escape(text.text)}</text>"


# The flow of participants: a column of counts, with what happened between them at the side.

_LINE, _PADDING = 13, 5
_TRUNK, _TRUNK_WIDTH, _SIDE, _SIDE_WIDTH = 1, 220, 240, 415


def flow_scene(stages: Sequence[tuple[Sequence[str], str]], description: str) -> Scene:
    """Each stage is the steps that lead to it, and its own text."""
    scene, y, middle = (
        Scene(_SIDE + _SIDE_WIDTH + 1, 0, description),
        1.0,
        _TRUNK + _TRUNK_WIDTH / 2,
    )

    def boxed(x: float, top: float, width: float, texts: Sequence[str], style: Style) -> float:
        room = int((width - 16) / 5.7)
        lines = [line for text in texts for line in textwrap.wrap(one_line(text, 240), room)]
        height = _LINE * len(lines) + 2 * _PADDING
        scene.box(x, top, width, height, style)
        for index, line in enumerate(lines):
            scene.text((x + 8, top + _PADDING + _LINE * (index + 0.5)), line)
        return height

    for index, (steps, text) in enumerate(stages):
        if index:
            height = (
                boxed(_SIDE, y + 3, _SIDE_WIDTH, steps, Style(GREY, WHITE, 0.7)) if steps else 8
            )
            if steps:
                scene.line((middle, y + 3 + height / 2), (_SIDE, y + 3 + height / 2))
            scene.line((middle, y), (middle, y := y + height + 8))
            scene.shape([(middle - 4, y - 6), (middle + 4, y - 6), (middle, y)], Style(fill=GREY))
        y += boxed(_TRUNK, y, _TRUNK_WIDTH, [text], Style(BLUE, WASH))
    scene.height = y + 2
    return scene
