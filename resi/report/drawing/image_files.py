"""Image files for slides, manuscripts and Word: any scene as SVG or PNG, and a whole forest plot.

No other module of this folder needs matplotlib, which paints the pixels and measures the text.
"""

import io
import textwrap
import warnings
from collections.abc import Iterable
from functools import cache
from itertools import accumulate, groupby
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import to_rgb
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D
from PIL import Image, ImageDraw, ImageFont
from PIL.PngImagePlugin import PngInfo

from resi.report.drawing.forest_plot import CROWD_HEIGHT, HEADING, Forest, PlotColumn, Row
from resi.report.drawing.scene import FAINT, GREY, INK, WHITE, Scene, Style, Text, one_line
from resi.report.report_settings import GENERATOR
from resi.results.result_plot import FONT, characters_of, fonts_for

_DPI = 200
_SCALE = _DPI / 96  # pixels of a PNG for each CSS pixel
_POINT = 0.75  # points for each CSS pixel
_ANCHORS = {"start": 0.0, "middle": 0.5, "end": 1.0}

# The measurements of a forest plot, in CSS pixels
_TYPE_SIZE, _ROW_HEIGHT, _MARGIN, _PLOT_WIDTH, _GAP = 11, 19, 12, 280, 14
_BOLD = 1.13  # the width of bold type over that of regular type
_LONGEST_CELL, _LONGEST_LABEL, _LONGEST_TITLE = 30, 60, 140  # letters


def svg_file(scene: Scene) -> bytes:
    ground = f'<desc>{GENERATOR}</desc><rect width="100%" height="100%" fill="#fff"/>'
    return scene.svg('xmlns="http://www.w3.org/2000/svg"', ground).encode()


def png_file(scene: Scene) -> tuple[bytes, list[str]]:
    """Return a scene as the bytes of a PNG file, with those of its characters that no font has."""
    families, missing = fonts_for("".join(text.text for text in scene.texts))
    style: Any = mpl.rcParamsDefault | {"backend": "agg"}
    with mpl.rc_context(style):
        image = _shapes(scene)
    # Pillow writes the texts, over which matplotlib would take ten times as long.
    for text in scene.texts:
        _write(image, text, families)
    about = PngInfo()
    about.add_text("Software", GENERATOR)
    about.add_text("Description", one_line(scene.description, 1000))
    image.save(content := io.BytesIO(), "png", pnginfo=about, dpi=(_DPI, _DPI), compress_level=3)
    return content.getvalue(), missing


def _write(image: Image.Image, text: Text, families: list[str]) -> None:
    """Write a text on an image, with each run of characters in the first font that has them."""
    paths = [_font_file(family, text.bold) for family in families]
    size = _SCALE * text.size

    def font_of(character: str) -> ImageFont.FreeTypeFont:
        path = next((path for path in paths if ord(character) in characters_of(path)), paths[0])
        return _font(path, size)

    runs = [(font, "".join(run)) for font, run in groupby(text.text, font_of)]
    starts = list(accumulate((font.getlength(run) for font, run in runs), initial=0.0))
    margin, baseline = round(size / 2), round(1.5 * _SCALE * text.size)
    mask = Image.new("L", (round(starts[-1]) + 2 * margin, baseline + 2 * margin))
    for (font, run), start in zip(runs, starts, strict=False):
        ImageDraw.Draw(mask).text((margin + start, baseline), run, 255, font, "ls")
    x, y = _SCALE * text.x, _SCALE * text.y
    before_anchor = margin + _ANCHORS[text.anchor] * starts[-1]
    corner = (x - before_anchor, y - baseline)
    if text.upright:
        corner = (x - baseline, y + before_anchor - mask.width)
        mask = mask.rotate(90, expand=True)
    image.paste(text.colour, (round(corner[0]), round(corner[1])), mask)


@cache
def _font_file(family: str, bold: bool) -> str:
    wanted = font_manager.FontProperties(family=[family], weight="bold" if bold else "normal")
    return str(font_manager.findfont(wanted))


@cache
def _font(path: str, size: float) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(path, size)


def _shapes(scene: Scene) -> Image.Image:
    """Paint the shapes and circles of a scene, without its texts.

    They go straight on matplotlib's canvas, whose figures and axes are slow to import.
    """
    canvas = RendererAgg(int(_SCALE * scene.width), int(_SCALE * scene.height), _DPI)
    to_pixels = Affine2D().scale(_SCALE, -_SCALE).translate(0, canvas.height)
    whole = Path.unit_rectangle().transformed(Affine2D().scale(scene.width, scene.height))
    layers = [(Style(fill=WHITE), [whole])]
    for style, shapes in scene.layers:
        if style.fill:
            paths = [Path([*points, points[0]], closed=True) for points in shapes if points]
        else:
            paths = [Path(points) for points in shapes if points]
        layers.append((style, paths))
    layers += [(style, [Path.circle((x, y), radius)]) for x, y, radius, style in scene.circles]
    for style, paths in layers:
        pen = canvas.new_gc()
        pen.set_foreground(style.stroke or WHITE)
        pen.set_alpha(style.opacity)
        pen.set_linewidth(_POINT * style.width if style.stroke else 0)
        pen.set_dashes(0, [_POINT, 2 * _POINT] if style.dotted else None)
        for path in paths:
            canvas.draw_path(pen, path, to_pixels, to_rgb(style.fill) if style.fill else None)
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _text_width(texts: Iterable[str], size: float) -> float:
    """Return the width of the widest of some texts, in the units of the type size."""
    font = font_manager.FontProperties(family=FONT, size=size)
    longest = sorted(set(filter(None, texts)), key=lambda text: (len(text.encode()), text))[-8:]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        widths = [text_to_path.get_text_width_height_descent(t, font, False)[0] for t in longest]
    return max(widths, default=0.0)


def forest_scene(title: str, forest: Forest) -> Scene:
    """Draw a whole forest plot as one picture, with its title, text columns and footnote."""
    title = one_line(title, _LONGEST_TITLE)
    rows = [*forest.rows, *forest.totals]
    plot_left, right_edges = _column_edges(forest)
    width = _MARGIN + max(right_edges[-1], _MARGIN + _BOLD * _text_width([title], 14))
    footnote = textwrap.wrap(forest.footnote, int((width - 2 * _MARGIN) / 5.4))
    heights = [CROWD_HEIGHT if row.mark.crowd else _ROW_HEIGHT for row in rows]
    gap_above_totals = 8 if forest.totals else 0
    top: float = 64 if title else 36
    bottom = top + sum(heights) + gap_above_totals
    scene = Scene(width, bottom + 46 + 13 * len(footnote), forest.description)
    plot = PlotColumn(scene, forest.axis, plot_left, _PLOT_WIDTH, thickest_crowd_line=1)

    def write(row: Row, y: float, bold: bool) -> None:
        scene.text((_MARGIN, y), one_line(row.label, _LONGEST_LABEL), size=_TYPE_SIZE, bold=bold)
        for right, cell in zip(right_edges, row.cells, strict=False):
            scene.text((right, y), one_line(cell, _LONGEST_CELL), "end", _TYPE_SIZE, bold=bold)

    scene.text((_MARGIN, 22), title, size=14, bold=True)
    write(forest.heads, top - 15, bold=True)
    scene.line((_MARGIN, top - 4), (right_edges[-1], top - 4), INK, 0.8)
    _draw_axis(plot, top - 4, bottom)
    for index, line in enumerate(footnote):
        scene.text((_MARGIN, bottom + 47 + 13 * index), line, size=9.5, colour=GREY)
    for index, (row, height) in enumerate(zip(rows, heights, strict=True)):
        if index == len(forest.rows):
            top += gap_above_totals
        write(row, top + height / 2, bold=row.mark.shape in ("random", HEADING))
        plot.draw(row.mark, top, height)
        top += height
    return scene


def _column_edges(forest: Forest) -> tuple[float, list[float]]:
    """Return the left edge of a forest's plot, and the right edge of each column of its cells."""
    rows = [
        row for row in (forest.heads, *forest.rows, *forest.totals) if row.mark.shape != HEADING
    ]
    labels = (one_line(row.label, _LONGEST_LABEL) for row in rows)
    x = _MARGIN + _BOLD * _text_width(labels, _TYPE_SIZE)
    right_edges = []
    for index, column in enumerate(zip(*(row.cells for row in rows), strict=True)):
        if index == len(forest.heads.before):
            plot_left = x + _GAP
            x = plot_left + _PLOT_WIDTH
        if width := _text_width((one_line(cell, _LONGEST_CELL) for cell in column), _TYPE_SIZE):
            x += _GAP + _BOLD * width
        right_edges.append(x)
    return plot_left, right_edges


def _draw_axis(plot: PlotColumn, top: float, bottom: float) -> None:
    """Draw the scale under a forest plot, and the lines at zero and the conventional sizes."""
    scene, axis = plot.scene, plot.axis
    scene.line((plot.left, bottom), (plot.left + plot.width, bottom))
    scene.line((plot.x(0), top), (plot.x(0), bottom))
    for x in map(plot.x, axis.guides):
        scene.shape([(x, top), (x, bottom)], Style(FAINT, dotted=True))
    for tick in axis.ticks:
        scene.line((plot.x(tick), bottom), (plot.x(tick), bottom + 4))
        scene.text((plot.x(tick), bottom + 13), axis.tick_label(tick), "middle", _TYPE_SIZE)
    for guide, text in axis.guide_labels:
        scene.text((plot.x(guide), top - 8), text, "middle", 8, GREY)
    scene.text((plot.left + plot.width / 2, bottom + 29), axis.name, "middle", _TYPE_SIZE)
