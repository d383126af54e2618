"""Pictures that set many studies or outcomes side by side.

Adjusted means and the distributions of variables have a row for each study. The ranked outcomes
have a bar each, and their heat map has a row for each study and a column for each outcome.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from resi.report.drawing.axis import tick_text
from resi.report.drawing.charts import Scale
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
from resi.tables.arrays import Array, Indices

MOST_NAMED = 30
_LONGEST_NAME, _LETTER, _UNNAMED_HEIGHT = 26, 5.8, 190
_MARKS = [Style(INK, WHITE), Style(BLUE, BLUE), Style(INK, INK), Style(BLUE, PALE_BLUE)]
_MARKS += [Style(GREY, FAINT), Style("#b34700", "#b34700")]
MOST_LEVELS = len(_MARKS)
_FILLS = (WASH, BLUE, PALE_BLUE, INK, FAINT, GREY)

MOST_BARS = 400
_MOST_CELLS, _MOST_COLUMNS, _MOST_NAMED_OUTCOMES = 6000, 200, 45
_BAR_COLOURS = (FAINT, BLUE, PALE_BLUE)
# Shades run from the most negative to the most positive. Colour-blind readers can tell orange
# from blue.
_SHADES = ("#b34700", "#e08a4a", "#f6d2b5", "#f1f1f1", PALE_BLUE, "#5c9fd1", BLUE)


class Spread(NamedTuple):
    mean: float
    sd: float
    q1: float
    median: float
    q3: float


class Panel(NamedTuple):
    """The distribution of one variable in each study that has the variable."""

    title: str
    levels: list[str]  # none for numbers
    by_study: dict[int, Sequence[float]]  # a Spread, or the share of each level


def _study_rows(
    scene: Scene, names: Sequence[str], top: float, height: float
) -> tuple[float, float]:
    """Make a scene tall enough for a row per study, and name the studies if they are few.

    Returns the left edge of the rows and their height, which shrinks if the studies are many.
    """
    is_named = len(names) <= MOST_NAMED
    height = height if is_named else _UNNAMED_HEIGHT / len(names)
    scene.height = top + height * len(names) + 34
    if not is_named:
        scene.text(
            (12, top + _UNNAMED_HEIGHT / 2), f"{len(names):,} studies", "middle", upright=True
        )
        return 26, height
    left = 14 + _LETTER * min(max(map(len, names)), _LONGEST_NAME)
    for row, name in enumerate(names):
        scene.text((left - 8, top + height * (row + 0.5)), one_line(name, _LONGEST_NAME), "end", 9)
    return left, height


def means_scene(
    by_study: list[tuple[str, dict[str, Interval]]], title: str, description: str
) -> Scene:
    """Draw a row for each study, with the adjusted mean and interval of each level."""
    levels = list(dict.fromkeys(level for _, means in by_study for level in means))
    is_crowd = len(by_study) > MOST_NAMED
    scene = Scene(560, 0, description)
    top = 20 if len(levels) > 1 else 2  # Several levels need room for a legend.
    left, height = _study_rows(
        scene, [name for name, _ in by_study], top, max(12, 4 + 5 * len(levels))
    )
    intervals = [interval for _, means in by_study for interval in means.values()]
    bounds = (bound for interval in intervals for bound in interval[1:])
    across = Scale.around((interval[0] for interval in intervals), left, 545, bounds)
    legend_x = left + 5
    for index, (level, style) in enumerate(zip(levels, _MARKS, strict=False)):
        if len(levels) > 1:
            name = one_line(level, int(440 / len(levels) / _LETTER) - 3)
            scene.circle(legend_x, 8, 3, style)
            scene.text((legend_x + 7, 8), name, size=9)
            legend_x += 24 + _LETTER * len(name)
        for row, (_, means) in enumerate(by_study):
            if level in means:
                estimate, low, high = map(across, means[level])
                y = top + height * (row + (index + 1) / (len(levels) + 1))
                colour = FAINT if is_crowd else style.stroke
                scene.line((low, y), (high, y), colour, min(1.0, height / 4))
                scene.circle(estimate, y, min(2.8, max(height / 2, 1.0)), style)
    if not is_crowd:
        for row in range(1, len(by_study)):
            scene.line((left, top + height * row), (across.end, top + height * row), WASH, 0.7)
    across.draw_across(scene, top + height * len(by_study), title)
    return scene


def distributions_scene(names: Sequence[str], panels: Sequence[Panel]) -> Scene:
    """Draw the distributions of variables side by side, with a row for each study.

    A numeric variable shows its quartiles, median and mean ± SD, and a factor its levels' shares.
    """
    titles = ", ".join(panel.title for panel in panels)
    scene = Scene(PAGE_WIDTH, 0, f"The distribution in each study of {titles}")
    top = 18
    left, height = _study_rows(scene, names, top, 12)
    width = min((PAGE_WIDTH - left) / len(panels), 200)
    bottom = top + height * len(names)
    legend_lines = max(math.ceil(len(panel.levels) / 2) for panel in panels)
    scene.height = bottom + max(20, 11 * legend_lines + 8)
    for index, panel in enumerate(panels):
        start, end = left + index * width, left + (index + 1) * width - 16
        scene.text((start, 7), one_line(panel.title, int(width / 6.2)), size=9, bold=True)
        if panel.levels:
            _shares(scene, panel, Scale(0, 1, start, end), top, height, bottom)
            continue
        spreads = {row: Spread(*numbers) for row, numbers in panel.by_study.items()}
        ends = (x for s in spreads.values() for x in (s.mean - s.sd, s.mean + s.sd, s.q1, s.q3))
        across = Scale.around(ends, start, end)
        for row, s in spreads.items():
            if math.isfinite(s.q1 + s.q3):
                y = top + height * (row + 0.5)
                scene.line((across(s.q1), y), (across(s.q3), y), PALE_BLUE, 0.7 * height)
        for row, s in spreads.items():
            y = top + height * (row + 0.5)
            if math.isfinite(s.mean + s.sd):
                ends_at = (across(s.mean - s.sd), y), (across(s.mean + s.sd), y)
                scene.line(*ends_at, GREY, min(0.8, height / 4))
            middle = s.mean if math.isnan(s.median) else s.median
            if math.isfinite(middle):
                scene.circle(across(middle), y, min(2.0, max(height / 2, 0.8)), Style(fill=INK))
        across.draw_across(scene, bottom + 2)
    return scene


def _shares(
    scene: Scene, panel: Panel, across: Scale, top: float, height: float, bottom: float
) -> None:
    """Draw a bar for each study, divided among a factor's levels, and a legend under the bars."""
    half = (across.end - across.start) / 2
    for index, (level, fill) in enumerate(zip(panel.levels, _FILLS, strict=False)):
        for row, shares in panel.by_study.items():
            start, end = across(sum(shares[:index])), across(sum(shares[: index + 1]))
            scene.box(
                start, top + height * (row + 0.15), end - start, 0.7 * height, Style(fill=fill)
            )
        x, y = across.start + half * (index % 2), bottom + 10 + 11 * (index // 2)
        scene.box(x, y - 3.5, 7, 7, Style(GREY, fill, 0.5))
        scene.text((x + 10, y), one_line(level, int(half / 5) - 1), size=8.5, colour=GREY)


def ranked_scene(
    estimate: Array,
    bounds: tuple[Array, Array],
    kinds: Indices,
    legend: Sequence[str],
    small: float,
) -> Scene:
    """Draw the RESIs (m,) of ranked outcomes, each with a bar for its interval.

    `kinds` (m,) picks each bar's colour and its entry in `legend`. A dotted line marks `small`.
    """
    count = len(estimate)
    scene = Scene(
        PAGE_WIDTH, 240, f"The RESI of {count:,} outcomes, from the highest to the lowest"
    )
    drawn = np.linspace(0, count - 1, min(count, MOST_BARS)).round().astype(int)
    across = Scale(0.5, count + 0.5, 56, PAGE_WIDTH - 22)
    lowest = -small if np.nanmin([*estimate, *bounds[0]]) < 0 else 0.0
    up = Scale.around(
        [*estimate[drawn], lowest, small], 206, 20, np.hstack(bounds)[np.r_[drawn, drawn + count]]
    )
    width = min(0.8 * (across.end - across.start) / len(drawn), 6)
    has_interval = np.isfinite(bounds[0] + bounds[1])
    legend_x = across.start + 6
    for kind, (colour, words) in enumerate(zip(_BAR_COLOURS, legend, strict=True)):
        for index in drawn[(kinds[drawn] == kind) & has_interval[drawn]]:
            x = across(index + 1)
            scene.line((x, up(bounds[0][index])), (x, up(bounds[1][index])), colour, width)
        scene.box(legend_x, 4, 9, 9, Style(fill=colour))
        scene.text((legend_x + 13, 8.5), words, size=9)
        legend_x += 32 + 5.2 * len(words)
    for mark in {0.0, small, lowest}:
        ends = (across.start, up(mark)), (across.end, up(mark))
        scene.shape(ends, Style(INK if mark else GREY, width=0.7, dotted=bool(mark)))
    for index in drawn:
        scene.circle(across(index + 1), up(estimate[index]), max(0.9, width / 2.5), Style(fill=INK))
    across.draw_across(scene, up.start, "Outcome, by rank")
    up.draw_up(scene, across.start, "RESI")
    return scene


def heat_map_columns(studies: int, outcomes: int) -> int:
    """Return how many columns a heat map has room for. Further outcomes must share columns."""
    return max(1, min(outcomes, _MOST_COLUMNS, _MOST_CELLS // studies))


def heat_map_scene(
    studies: Sequence[str], outcomes: Sequence[str], values: Array, marks: Sequence[float]
) -> Scene:
    """Draw a heat map of RESIs (studies, outcomes), darker for each of three `marks` reached."""
    scene = Scene(PAGE_WIDTH, 0, "Heat map of the RESI by study and outcome")
    top = 20
    left, height = _study_rows(scene, studies, top, 12)
    bottom = top + height * len(studies)
    count = heat_map_columns(*values.shape)
    # Each column shows the mean of the known values among its neighbouring outcomes.
    starts = np.arange(count) * len(outcomes) // count
    known = np.isfinite(values)
    sums = np.add.reduceat(np.where(known, values, 0), starts, axis=1)
    with np.errstate(invalid="ignore"):
        means = sums / np.add.reduceat(known.astype(int), starts, axis=1)
    steps = np.sign(means) * np.searchsorted(marks, np.abs(means), "right") + len(marks)
    across = Scale(0.5, len(outcomes) + 0.5, left, PAGE_WIDTH - 22)
    width = (across.end - left) / count
    legend_x = left + 34
    scene.text((left, 8.5), "RESI", size=9)
    edges = [tick_text(mark) for mark in (*(-m for m in reversed(marks)), *marks)]
    for step, shade in enumerate(_SHADES):
        for row, column in zip(*np.nonzero(steps == step), strict=True):
            scene.box(left + width * column, top + height * row, width, height, Style(fill=shade))
        if step >= len(marks) or (means < 0).any():
            scene.box(legend_x, 4, 16, 9, Style(GREY, shade, 0.3))
            if step < len(edges):
                scene.text((legend_x + 32, 8.5), edges[step], "middle", 9, GREY)
            legend_x += 48
    if len(outcomes) > min(_MOST_NAMED_OUTCOMES, count):
        across.draw_across(scene, bottom + 2, "Outcome, by rank")
        return scene
    names = [one_line(name, 24) for name in outcomes]
    scene.height = bottom + 10 + 5.4 * max(map(len, names))
    for column, name in enumerate(names):
        scene.text((left + width * (column + 0.5) + 3, bottom + 4), name, "end", 8.5, upright=True)
    return scene
