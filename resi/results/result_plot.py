"""One result's effect sizes as a figure, and the fonts that any figure's text needs."""

import math
from contextlib import suppress
from functools import cache
from pathlib import Path

from matplotlib import font_manager
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from resi.messages.errors import OptionError, quoted
from resi.results import display
from resi.results.result_data import CONVENTIONS, ResultData

FONT = "DejaVu Sans"
_FORMATS = (".png", ".svg", ".pdf")
_INK, _GREY = "#22303c", "#8a949d"


def result_figure(result: ResultData, path: Path | None) -> Figure:
    """Plot a result's effects under the headings of its table, and save the plot if given a path.

    An intercept is shown only if the result has no other effect.
    """
    if path is not None and path.suffix.lower() not in _FORMATS:
        raise OptionError(f"A plot's file must end in one of {quoted(_FORMATS)}, unlike '{path}'.")
    hide_baselines = not all(effect.baseline for effect in result.effects)
    figure = Figure(layout="constrained")
    FigureCanvasAgg(figure)
    axes = figure.add_subplot()
    numbers, headings = [], []
    any_flagged = False
    names: list[str] = []
    for title, effects in display.sections(result):
        if shown := [effect for effect in effects if not (effect.baseline and hide_baselines)]:
            headings.append(len(names))
            names.append(title)
            numbers.append("")
        for effect in shown:
            axes.plot([effect.ci_low, effect.ci_high], [len(names)] * 2, color=_INK)
            axes.plot(effect.resi, len(names), "s" if effect.signed else "o", color=_INK)
            names.append(f"{effect.term} *" if effect.flags else effect.term)
            any_flagged |= bool(effect.flags)
            interval = display.interval_text(effect.ci_low, effect.ci_high)
            numbers.append("none" if math.isnan(effect.resi) else f"{effect.resi:z.2f} {interval}")
    axes.axvline(0, color=_GREY, linewidth=0.8, zorder=0)
    low, high = axes.get_xlim()
    for mark in (sign * size for sign in (-1, 1) for size in CONVENTIONS):
        axes.axvline(mark, color=_GREY, linewidth=0.8, linestyle=":", zorder=0)
    axes.set(xlim=(min(low, -0.05), max(high, 0.45)), ylim=(len(names) - 0.5, -0.5))
    for side, texts in ((axes, names), (axes.secondary_yaxis("right"), numbers)):
        side.set_yticks(range(len(names)), texts, parse_math=False)
        side.tick_params(axis="y", length=0)
    for row in headings:
        axes.get_yticklabels()[row].set_fontweight("bold")
    label = "RESI"
    if result.options.interval != "none":
        label += f" with its {display.level_text(result.options.level)} interval"
    for name, null in result.options.beta0.items():
        label += f"; {name} is measured from {null:g}"
    if any_flagged:
        label += "; * carries a warning"
    axes.set_xlabel(label, parse_math=False)
    figure.suptitle(result.formula.replace("$", r"\$"), fontsize="medium", wrap=True)
    families = fonts_for("".join([result.formula, *names]))[0]
    for text in figure.findobj(Text):
        text.set_fontfamily(families)
    figure.set_size_inches(6 + 0.08 * max(map(len, names)), 1.2 + 0.26 * len(names))
    if path is not None:
        try:
            figure.savefig(path, dpi=200)
        except OSError as error:
            raise OptionError(f"Cannot write the plot to {path}: {error.strerror}.") from None
    return figure


def fonts_for(text: str) -> tuple[list[str], list[str]]:
    """Return installed font families that together cover a text, and the characters none has."""
    families, missing = _covering(text)
    if missing and _found_new_fonts():
        return _covering(text)
    return families, missing


def _covering(text: str) -> tuple[list[str], list[str]]:
    """Choose fonts for a text among those that matplotlib knows, with plain sans-serifs first."""
    families = []
    missing = sorted(set(text))
    installed = sorted(
        (font.name != FONT, "Sans" not in font.name, len(font.name), font.name, font.fname)
        for font in font_manager.fontManager.ttflist
        if font.style == "normal"
        and font.weight in (400, "normal")
        and "Last Resort" not in font.name
    )
    for *_, family, path in installed:
        if not missing:
            break
        if covered := characters_of(path).intersection(map(ord, missing)):
            families.append(family)
            missing = [character for character in missing if ord(character) not in covered]
    return list(dict.fromkeys([FONT, *families])), missing


@cache
def _found_new_fonts() -> bool:
    """Add the fonts installed since matplotlib cached its list, and say whether there were any."""
    known = {font.fname for font in font_manager.fontManager.ttflist}
    for path in sorted(set(font_manager.findSystemFonts()) - known):
        with suppress(OSError, RuntimeError):
            font_manager.fontManager.addfont(path)
    return any(font.fname not in known for font in font_manager.fontManager.ttflist)


@cache
def characters_of(path: str) -> frozenset[int]:
    """Return the code points that a font file can draw at any size: none for a bitmap font."""
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(font.get_charmap() if font.scalable and not font.num_fixed_sizes else ())
