"""The plots inside the pages. Only numbers and escaped text go into them.

A forest plot is a table with a small drawing in each row, placed in percentages. So it follows the
width of a phone, breaks across pages under a repeated axis, and costs no plotting library.
"""

import math
from urllib.parse import quote

import numpy as np
from markupsafe import Markup, escape

from resi.report.drawing.axis import Axis, nice_ticks, tick_text
from resi.report.drawing.forest_plot import Interval, Mark
from resi.report.drawing.scene import BLUE, FAINT, GREY, INK, PALE_BLUE
from resi.tables.arrays import Array

_BINS = 30


def _svg(body: str, attributes: str, description: str = "") -> Markup:
    if description:
        return Markup(
            f'<svg {attributes} role="img"><title>{escape(description)}</title>{body}</svg>'
        )
    return Markup(f'<svg {attributes} aria-hidden="true">{body}</svg>')


def _text(
    x: object, y: float, text: str, size: float = 11, anchor: str = "middle", fill: str = GREY
) -> str:
    place = f'x="{x}" y="{y}" font-size="{size}" text-anchor="{anchor}"'
    return f'<text {place} font-family="sans-serif" fill="{fill}">{escape(text)}</text>'


def _line(x1: object, y1: object, x2: object, y2: object, stroke: str, more: str = "") -> str:
    return f'<line x1="{x1}" y1="{y1}" x2="{x2}" y2="{y2}" stroke="{stroke}" {more}/>'


def axis_svg(axis: Axis) -> Markup:
    """The scale above a forest plot, and under it the labels of the conventional marks."""
    parts = [_line(0, 17.5, "100%", 17.5, GREY)]
    for tick in axis.ticks:
        x = f"{axis.percent(tick)}%"
        parts += [_line(x, 14, x, 18, GREY), _text(x, 11, tick_text(tick), size=10, fill=INK)]
    parts += [_text(f"{axis.percent(at)}%", 28, text, size=8.5) for at, text in axis.guide_labels]
    description = f"{axis.name} axis" + ", marked at 0.1, 0.25 and 0.4" * bool(axis.guides)
    return _svg("".join(parts), 'width="100%" height="31"', description)


def guides_url(axis: Axis) -> str:
    """Zero and the conventional marks, as a background that fits a row of any height."""
    lines = [
        _line(x, 0, x, "100%", FAINT, 'stroke-dasharray="1 2"')
        if at
        else _line(x, 0, x, "100%", GREY)
        for at in (0.0, *axis.guides)
        for x in [f"{axis.percent(at)}%"]
    ]
    image = f'<svg xmlns="http://www.w3.org/2000/svg">{"".join(lines)}</svg>'
    return "data:image/svg+xml," + quote(image, safe="/:=")


def mark_svg(mark: Mark, axis: Axis) -> Markup:
    """One row's drawing. Its numbers stand beside it, so a screen reader skips it."""
    if mark.crowd:
        return _crowd(mark.crowd, axis)
    estimate, low, high = mark.interval
    parts = []
    if mark.prediction:
        parts.append(_span(*mark.prediction, axis, PALE_BLUE, 6))
    if mark.shape in ("random", "common") and math.isfinite(low):
        parts.append(_diamond(mark, axis))
    elif math.isfinite(estimate):
        colour = FAINT if mark.shape == "excluded" else INK
        if math.isfinite(low):
            parts.append(_span(low, high, axis, colour, 1.3))
        x, side = axis.percent(estimate), round(4 + 7 * mark.size, 1)
        if mark.shape == "published":
            place = f'cx="{x}%" cy="10" r="{side / 2}"'
            parts.append(f'<circle {place} fill="#fff" stroke="{INK}" stroke-width="1.4"/>')
        else:
            place = f'x="{x}%" width="{side}" height="{side}"'
            shift = f"translate({-side / 2:.4g} {10 - side / 2:.4g})"
            parts.append(f'<rect {place} transform="{shift}" fill="{colour}"/>')
    return _svg("".join(parts), 'width="100%" height="20"')


def _span(low: float, high: float, axis: Axis, colour: str, width: float) -> str:
    ends = (f"{axis.percent(low)}%", 10, f"{axis.percent(high)}%", 10)
    return _line(*ends, colour, f'stroke-width="{width}"') + _arrows(low, high, axis)


def _arrows(low: float, high: float, axis: Axis) -> str:
    """Where an interval runs off the axis."""
    arrows = f'<path d="M0 10l6-4v8z" fill="{GREY}"/>' * (low < axis.low)
    if high > axis.high:
        tip = f'<svg x="100%" width="6" height="20"><path d="M6 10l-6-4v8z" fill="{GREY}"/></svg>'
        arrows += f'<g transform="translate(-6)">{tip}</g>'
    return arrows


def _diamond(mark: Mark, axis: Axis) -> str:
    middle, left, right = map(axis.percent, mark.interval)
    # A very precise estimate still has to be seen.
    left, right = min(left, middle - 0.5), max(right, middle + 0.5)
    colour = BLUE if mark.shape == "random" else GREY
    shape = f'<path d="M{left:.4g} 10L{middle} 3L{right:.4g} 10L{middle} 17z" fill="{colour}"/>'
    return _stretched(shape, 20) + _arrows(*mark.interval[1:], axis)


def _stretched(body: str, rows: int) -> str:
    """Coordinates that run from 0 to 100 across and from 0 to `rows` down."""
    box = f'viewBox="0 0 100 {rows}" preserveAspectRatio="none"'
    return f'<svg width="100%" height="100%" {box}>{body}</svg>'


def _crowd(intervals: tuple[Interval, ...], axis: Axis) -> Markup:
    spans, estimates = [], []
    for row, (estimate, low, high) in enumerate(intervals):
        if math.isfinite(low):
            spans.append(f"M{axis.percent(low)} {row}.5H{axis.percent(high)}")
        estimates.append(f"M{axis.percent(estimate) - 0.4:.4g} {row}.5h.8")
    body = (
        f'<path d="{"".join(spans)}" stroke="{GREY}" stroke-opacity=".4" fill="none"/>'
        f'<path d="{"".join(estimates)}" stroke="{INK}" stroke-width="1.2" fill="none"/>'
    )
    description = f"The estimates and intervals of {len(intervals):,} studies, in order"
    return _svg(_stretched(body, len(intervals)), 'width="100%" height="200"', description)


def histogram_svg(replicates: Array, interval: Interval, description: str) -> Markup:
    """The replicates (B,) of one RESI, with its estimate and interval underneath."""
    known = [value for value in interval if math.isfinite(value)]
    replicates = replicates[np.isfinite(replicates)]  # its estimate may be infinite in some
    low, high = min(replicates.min(), *known), max(replicates.max(), *known)
    high = max(high, low + 0.01)
    bins = ((replicates - low) * (_BINS * (1 - 1e-9) / (high - low))).astype(int)
    counts = np.bincount(bins, minlength=_BINS)
    steps = "".join(
        f"V{top}h6" for top in (62 - np.ceil(58 * counts / counts.max())).astype(int).tolist()
    )

    def across(value: float) -> float:
        return round(15 + 6 * _BINS * float((value - low) / (high - low)), 1)

    parts = [f'<path d="M15 62{steps}V62z" fill="{PALE_BLUE}"/>']
    estimate, *ends = map(across, known)
    if len(ends) == 2:
        parts.append(_line(ends[0], 63, ends[1], 63, INK, 'stroke-width="2"'))
    parts.append(_line(estimate, 2, estimate, 66, INK))
    parts += [
        _text(across(tick), 79, tick_text(tick), size=10) for tick in nice_ticks(low, high, 5)
    ]
    return _svg("".join(parts), 'viewBox="0 0 210 84"', description)
