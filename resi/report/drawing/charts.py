"""Charts: curves, bubble plots, funnel plots, histograms and the flow chart of participants."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from resi.report.drawing.axis import nice_ticks, tick_text
from resi.report.drawing.forest_plot import Interval
from resi.report.drawing.scene import (
    BLUE,
    FAINT,
    GREY,
    INK,
    PAGE_WIDTH,
    PALE_BLUE,
    WASH,
    WHITE,
    Scene,
    Style,
    one_line,
)
from resi.tables.arrays import Array

_MOST_NAMED_CURVES = 8
_BINS, _BIN_WIDTH = 30, 6
_FLOW_LINE_HEIGHT, _FLOW_PADDING = 13, 5
_TRUNK_LEFT, _TRUNK_WIDTH = 1, 220  # the flow chart's column of counts
_SIDE_LEFT, _SIDE_WIDTH = 240, 415  # the boxes beside that column


class Curve(NamedTuple):
    """A named curve: the estimate and its interval at each of m values of x. Arrays are (m,)."""

    name: str
    x: Array
    estimate: Array
    low: Array
    high: Array


@dataclass(frozen=True)
class Scale:
    """A chart's axis, which maps values from `low` to `high` to pixels from `start` to `end`."""

    low: float
    high: float
    start: float
    end: float

    @classmethod
    def around(
        cls, values: Iterable[float], start: float, end: float, bounds: Iterable[float] = ()
    ) -> "Scale":
        """Make a scale that holds the values, and as much of the bounds as leaves them room."""
        known = [value for value in values if math.isfinite(value)] or [0.0]
        ends = sorted(bound for bound in bounds if math.isfinite(bound))
        low, high = min(known), max(known)
        if ends:
            reach = max(high - low, ends[3 * len(ends) // 4] - ends[len(ends) // 4])
            low, high = min(low, max(ends[0], low - reach)), max(high, min(ends[-1], high + reach))
        margin = 0.06 * (high - low)
        if high - low <= 1e-9 * abs(high):  # Equal values still need a range around them.
            margin = 0.1 * abs(high) or 1.0
        return cls(low - margin, high + margin, start, end)

    def __call__(self, value: float) -> float:
        share = min(max((value - self.low) / (self.high - self.low), 0.0), 1.0)
        return self.start + share * (self.end - self.start)

    def draw_across(self, scene: Scene, y: float, title: str = "") -> None:
        scene.line((self.start, y), (self.end, y))
        ticks: list[float] = []
        # Take the finest ticks whose labels have room, but at least two ticks.
        for most in range(1, 9):
            finer = nice_ticks(self.low, self.high, most)
            room = (self.end - self.start) / most
            if len(ticks) < 2 or all(6 * len(tick_text(tick)) + 16 < room for tick in finer):
                ticks = finer
        for tick in ticks:
            scene.line((self(tick), y), (self(tick), y + 3))
            scene.text((self(tick), y + 10), tick_text(tick), "middle", 9, GREY)
        middle, room = (self.start + self.end) / 2, int((self.end - self.start) / 5.5)
        scene.text((middle, y + 24), one_line(title, room), "middle")

    def draw_up(self, scene: Scene, x: float, title: str, title_at: float = 11) -> None:
        scene.line((x, self.start), (x, self.end))
        for tick in nice_ticks(self.low, self.high, 5):
            scene.line((x - 3, self(tick)), (x, self(tick)))
            scene.text((x - 5, self(tick)), tick_text(tick), "end", 9, GREY)
        middle = (self.start + self.end) / 2
        scene.text((title_at, middle), one_line(title, 36), "middle", upright=True)


def _band(scene: Scene, curve: Curve, across: Scale, up: Scale, style: Style) -> None:
    xs, ys = [*curve.x, *curve.x[::-1]], [*curve.low, *curve.high[::-1]]
    scene.shape(zip(map(across, xs), map(up, ys), strict=True), style)


def _stroke(scene: Scene, curve: Curve, across: Scale, up: Scale, style: Style) -> None:
    scene.shape(zip(map(across, curve.x), map(up, curve.estimate), strict=True), style)


def curves_scene(curves: Sequence[Curve], x_title: str, y_title: str, description: str) -> Scene:
    """Draw a curve for each study in the band of its interval, and name the curves if few."""
    scene = Scene(560, 230, description)
    is_named = len(curves) <= _MOST_NAMED_CURVES
    across = Scale.around((x for curve in curves for x in curve.x), 64, 430 if is_named else 550)
    bounds = (bound for curve in curves for bound in (*curve.low, *curve.high))
    up = Scale.around((y for curve in curves for y in curve.estimate), 196, 6, bounds)
    faint = Style(fill=BLUE, opacity=max(0.02, round(0.3 / len(curves) ** 0.7, 2)))
    for curve in curves:
        _band(scene, curve, across, up, faint)
    for curve in curves:
        _stroke(scene, curve, across, up, Style(INK, width=1.4 if is_named else 0.7))
    if is_named:
        label_y = 0.0
        for curve in sorted(curves, key=lambda curve: -curve.estimate[-1]):
            end = across(curve.x[-1]), up(curve.estimate[-1])
            label_y = max(label_y + 11, min(end[1], 190))  # A name stays below the one before.
            scene.shape([end, (across.end + 4, label_y)], Style(GREY, width=0.7, dotted=True))
            scene.text((across.end + 6, label_y), one_line(curve.name, 20), size=9)
    across.draw_across(scene, up.start, x_title)
    up.draw_up(scene, across.start, y_title)
    return scene


def bubble_scene(fit: Curve, x: Array, y: Array, weights: Array, titles: tuple[str, str]) -> Scene:
    """Draw a meta-regression and its band, with studies (k,) as circles whose areas are weights."""
    scene = Scene(440, 220, f"Bubble plot of {titles[1]} against {titles[0]} in {len(y):,} studies")
    across = Scale.around(x, 64, 430)
    up = Scale.around([*y, *fit.estimate], 186, 6, [*fit.low, *fit.high])
    _band(scene, fit, across, up, Style(fill=WASH))
    _stroke(scene, fit, across, up, Style(BLUE, width=1.8))
    largest = 9 if len(y) <= 30 else 5.5
    for at, value, size in zip(x, y, np.sqrt(weights / weights.max()), strict=True):
        scene.circle(across(at), up(value), max(1.2, largest * size), Style(INK, GREY, 0.6, 0.45))
    across.draw_across(scene, up.start, titles[0])
    up.draw_up(scene, across.start, titles[1])
    return scene


def funnel_scene(y: Array, errors: Array, published: Array, centre: float, label: str) -> Scene:
    """Draw a funnel plot: estimates (k,) by standard error, on the region that should hold 95%."""
    outside = int((np.abs(y - centre) > 1.96 * errors).sum())
    description = (
        f"Funnel plot of {len(y):,} studies: {outside:,} lie outside the region expected by chance "
        "around the pooled estimate"
    )
    scene = Scene(400, 220, description)
    deepest = 1.08 * errors.max()
    reach = 1.05 * max(1.96 * deepest, np.abs(y - centre).max())
    across, down = Scale(centre - reach, centre + reach, 56, 390), Scale(0, deepest, 8, 186)
    feet = [(across(centre + sign * 1.96 * deepest), down.end) for sign in (-1, 1)]
    scene.shape([(across(centre), down.start), *feet], Style(fill=WASH))
    scene.line((across(centre), down.start), (across(centre), down.end), BLUE)
    colour, radius = (INK, 2.6) if len(y) <= 200 else (FAINT, 1.4)
    for value, error, is_published in zip(y, errors, published, strict=True):
        style = Style(INK, WHITE) if is_published else Style(fill=colour)
        scene.circle(across(value), down(error), radius, style)
    across.draw_across(scene, down.end, label)
    down.draw_up(scene, across.start, "Standard error")
    return scene


def histogram_svg(replicates: Array, interval: Interval, description: str) -> Markup:
    """Draw a histogram of the replicates (B,) of one RESI, with its estimate and interval."""
    known = [value for value in interval if math.isfinite(value)]
    replicates = replicates[np.isfinite(replicates)]  # The RESI of a replicate can be infinite.
    low, high = float(min(replicates.min(), *known)), float(max(replicates.max(), *known))
    high = max(high, low + 0.01)
    bins = ((replicates - low) * (_BINS * (1 - 1e-9) / (high - low))).astype(int)
    counts = np.bincount(bins, minlength=_BINS)

    scene = Scene(210, 84, description)
    across = Scale(low, high, 15, 15 + _BINS * _BIN_WIDTH)
    outline = [(across.start, 62.0)]
    for index, top in enumerate((62 - np.ceil(58 * counts / counts.max())).tolist()):
        left = across.start + _BIN_WIDTH * index
        outline += [(left, top), (left + _BIN_WIDTH, top)]
    scene.shape([*outline, (across.end, 62)], Style(fill=PALE_BLUE))
    estimate, *ends = map(across, known)
    if len(ends) == 2:
        scene.line((ends[0], 63), (ends[1], 63), INK, 2)
    scene.line((estimate, 2), (estimate, 66), INK)
    for tick in nice_ticks(low, high, 5):
        scene.text((across(tick), 75.5), tick_text(tick), "middle", colour=GREY)
    return scene.svg('style="width: 100%; height: auto"')


def flow_scene(stages: Sequence[tuple[Sequence[str], str]], description: str) -> Scene:
    """Draw the flow of participants: a column of counts, with the steps between them at the side.

    Each stage is a pair: the steps that lead to it, and the text of its box.
    """
    scene = Scene(_SIDE_LEFT + _SIDE_WIDTH + 1, 0, description)
    middle = _TRUNK_LEFT + _TRUNK_WIDTH / 2

    def text_box(x: float, top: float, width: float, texts: Sequence[str], style: Style) -> float:
        """Draw a box as tall as its wrapped texts need, and return its height."""
        room = int((width - 16) / 5.7)
        lines = [line for text in texts for line in textwrap.wrap(one_line(text, 240), room)]
        height = _FLOW_LINE_HEIGHT * len(lines) + 2 * _FLOW_PADDING
        scene.box(x, top, width, height, style)
        for index, line in enumerate(lines):
            scene.text((x + 8, top + _FLOW_PADDING + _FLOW_LINE_HEIGHT * (index + 0.5)), line)
        return height

    y = 1.0
    for index, (steps, text) in enumerate(stages):
        if index:
            height = 8.0
            if steps:
                height = text_box(_SIDE_LEFT, y + 3, _SIDE_WIDTH, steps, Style(GREY, WHITE, 0.7))
                scene.line((middle, y + 3 + height / 2), (_SIDE_LEFT, y + 3 + height / 2))
            scene.line((middle, y), (middle, y + height + 8))
            y += height + 8
            scene.shape([(middle - 4, y - 6), (middle + 4, y - 6), (middle, y)], Style(fill=GREY))
        y += text_box(_TRUNK_LEFT, y, _TRUNK_WIDTH, [text], Style(BLUE, WASH))
    scene.height = y + 2
    return scene


def specification_scene(
    intervals: Sequence[Interval],
    is_clear: Sequence[bool],
    is_written: Sequence[bool],
    chosen: dict[str, dict[str, list[bool]]],
    title: str,
    description: str,
) -> Scene:
    """Draw a specification curve: a column for each combination, with its alternatives below.

    `chosen` marks, for each alternative of each choice, the columns that took it.
    """
    left, bottom, line_height = 150, 170, 13
    height = bottom + 10 + line_height * sum(len(names) + 1 for names in chosen.values())
    scene = Scene(PAGE_WIDTH, height, description)
    step = (PAGE_WIDTH - left - 4) / len(intervals)
    columns = [left + 4 + step * (index + 0.5) for index in range(len(intervals))]
    radius = min(3.0, 0.45 * step)
    bounds = (bound for _, *ends in intervals for bound in ends)
    up = Scale.around([0.0, *(estimate for estimate, _, _ in intervals)], bottom, 6, bounds)
    for x in compress(columns, is_written):
        scene.box(x - min(step, 14) / 2, 0, min(step, 14), height, Style(fill=WASH))
    scene.line((left, up(0)), (PAGE_WIDTH, up(0)))
    for x, (estimate, low, high), clear in zip(columns, intervals, is_clear, strict=True):
        if math.isfinite(low):
            scene.line((x, up(low)), (x, up(high)), BLUE if clear else FAINT, min(1.3, step / 2))
        style = Style(BLUE, BLUE, radius / 3) if clear else Style(GREY, WHITE, radius / 3)
        scene.circle(x, up(estimate), radius, style)
    up.draw_up(scene, left, title, title_at=left - 50)
    y = bottom + 4.0
    for choice, alternatives in chosen.items():
        y += line_height
        scene.text((0, y), one_line(choice, 40), bold=True)
        for name, is_taken in alternatives.items():
            y += line_height
            scene.text((8, y), one_line(name, 24))
            scene.line((left, y), (PAGE_WIDTH, y), WASH)
            for x in compress(columns, is_taken):
                scene.circle(x, y, 0.8 * radius, Style(fill=INK))
    return scene
