"""A scene as an SVG or PNG file, for slides and manuscripts."""

import io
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

from resi.report.drawing.scene import WHITE, Scene, Style, Text, one_line
from resi.report.report_settings import GENERATOR
from resi.results.result_plot import FONT, characters_of, fonts_for

_PIXELS_PER_INCH, _POINT, _DPI = 96, 0.75, 200
_ANCHORS = {"start": 0.0, "middle": 0.5, "end": 1.0}


def svg_file(scene: Scene) -> bytes:
    ground = f'<desc>{GENERATOR}</desc><rect width="100%" height="100%" fill="#fff"/>'
    return scene.svg('xmlns="http://www.w3.org/2000/svg"', ground).encode()


def png_file(scene: Scene) -> tuple[bytes, list[str]]:
    """The file's content, and the characters that no font has."""
    text = "".join(each.text for each in scene.texts)
    families, missing = fonts_for(text)
    style: Any = mpl.rcParamsDefault | {"backend": "agg"}
    with mpl.rc_context(style):
        image = _shapes(scene)
    for each in scene.texts:  # matplotlib would take ten times as long over them
        _write(image, each, families)
    about = PngInfo()
    about.add_text("Software", GENERATOR)
    about.add_text("Description", one_line(scene.description, 1000))
    image.save(content := io.BytesIO(), "png", pnginfo=about, dpi=(_DPI, _DPI), compress_level=3)
    return content.getvalue(), missing


def _write(image: Image.Image, text: Text, families: list[str]) -> None:
    """Each run of characters in the first font that has them."""
    scale, paths = _DPI / _PIXELS_PER_INCH, [_font_file(name, text.bold) for name in families]

    def font_of(character: str) -> ImageFont.FreeTypeFont:
        path = next((path for path in paths if ord(character) in characters_of(path)), paths[0])
        return _font(path, scale * text.size)

    runs = [(font, "".join(run)) for font, run in groupby(text.text, font_of)]
    starts = list(accumulate((font.getlength(run) for font, run in runs), initial=0.0))
    margin, baseline = round(scale * text.size / 2), round(1.5 * scale * text.size)
    mask = Image.new("L", (round(starts[-1]) + 2 * margin, baseline + 2 * margin))
    for (font, run), start in zip(runs, starts, strict=False):
        ImageDraw.Draw(mask).text((margin + start, baseline), run, 255, font, "ls")
    x, y, before = scale * text.x, scale * text.y, margin + _ANCHORS[text.anchor] * starts[-1]
    corner = (x - baseline, y + before - mask.width) if text.upright else (x - before, y - baseline)
    mask = mask.rotate(90 * text.upright, expand=True)
    image.paste(text.colour, (round(corner[0]), round(corner[1])), mask)


@cache
def _font_file(family: str, bold: bool) -> str:
    wanted = font_manager.FontProperties(family=[family], weight="bold" if bold else "normal")
    return str(font_manager.findfont(wanted))


@cache
def _font(path: str, size: float) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(path, size)


def _shapes(scene: Scene) -> Image.Image:
    """Straight on matplotlib's canvas: its figures and axes take longer to import than to draw."""
    scale = _DPI / _PIXELS_PER_INCH
    canvas = RendererAgg(int(scale * scene.width), int(scale * scene.height), _DPI)
    to_pixels = Affine2D().scale(scale, -scale).translate(0, canvas.height)
    whole = Path.unit_rectangle().transformed(Affine2D().scale(scene.width, scene.height))
    layers = [(Style(fill=WHITE), [whole])]
    for style, shapes in scene.layers:
        is_closed = bool(style.fill)
        layers.append((style, [Path(p + p[:is_closed], closed=is_closed) for p in shapes if p]))
    layers += [(style, [Path.circle((x, y), radius)]) for x, y, radius, style in scene.circles]
    for style, paths in layers:
        pen = canvas.new_gc()
        pen.set_foreground(style.stroke or WHITE)
        pen.set_alpha(style.opacity)
        pen.set_linewidth(_POINT * style.width * bool(style.stroke))
        pen.set_dashes(0, [_POINT, 2 * _POINT] if style.dotted else None)
        for path in paths:
            canvas.draw_path(pen, path, to_pixels, to_rgb(style.fill) if style.fill else None)
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def text_width(texts: Iterable[str], size: float) -> float:
    """That of the widest, in the units of `size`."""
    font = font_manager.FontProperties(family=FONT, size=size)
    longest = sorted(set(filter(None, texts)), key=lambda text: (len(text.encode()), text))[-8:]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        widths = [text_to_path.get_text_width_height_descent(t, font, False)[0] for t in longest]
    return max(widths, default=0.0)
