"""Renders the templates to HTML, and turns HTML into a PDF with WeasyPrint."""

import io
import logging
from base64 import b64encode
from collections.abc import Iterable
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from traceback import extract_tb
from types import ModuleType
from typing import Any

import jinja2
from jinja2.sandbox import SandboxedEnvironment
from markupsafe import Markup

from resi.files.writing import write_whole
from resi.messages.errors import ConfigError, ResiError
from resi.report.drawing.forest_plot import axis_svg, guides_url, mark_svg
from resi.report.drawing.scene import isolated
from resi.report.report_settings import GENERATOR, LOGO_TYPES, TEMPLATES, ReportSettings

_INSTALL_PANGO = (
    "The PDF needs the Pango library, which could not be loaded. The tables and the HTML report do "
    "not need it. Install it and run again:\n"
    "  Debian, Ubuntu:  sudo apt install libpango-1.0-0 libpangoft2-1.0-0 libharfbuzz-subset0\n"
    "  Fedora, RHEL:    sudo dnf install pango\n"
    "  macOS:           brew install pango\n"
    "  Apple silicon:   also export DYLD_FALLBACK_LIBRARY_PATH=/opt/homebrew/lib\n"
    "  Windows:         install MSYS2 (msys2.org) in C:\\msys64, and in its UCRT64 terminal enter\n"
    "                   pacman -S mingw-w64-ucrt-x86_64-pango\n"
    "  conda:           conda install -c conda-forge pango\n"
    "Or ask for the targets 'tables', 'html' and 'docx' only."
)
_MOST_GLYPHS_NAMED = 12


class Renderer:
    """Renders the built-in templates. If a user replaces any, all run in Jinja's sandbox."""

    def __init__(self, settings: ReportSettings) -> None:
        ours = jinja2.FileSystemLoader(TEMPLATES)
        loaders: list[jinja2.BaseLoader] = [ours, jinja2.PrefixLoader({"default": ours})]
        if settings.templates:
            loaders.insert(0, jinja2.FileSystemLoader(settings.templates))
        self._overridden = bool(settings.templates)
        environment_type = SandboxedEnvironment if self._overridden else jinja2.Environment
        self._environment = environment_type(
            loader=jinja2.ChoiceLoader(loaders),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
            auto_reload=False,
            finalize=_isolated_value,
        )
        self._environment.globals.update(
            title=settings.title,
            authors=settings.authors,
            logo=_logo_url(settings),
            paper=settings.paper,
            generator=GENERATOR,
            pdf=False,
            mark_svg=mark_svg,
            axis_svg=axis_svg,
            guides_url=guides_url,
        )

    def render(self, template: str, **values: Any) -> str:
        """Fill a template with values. Pass ``pdf=True`` for a page that will become a PDF."""
        try:
            return self._environment.get_template(template).render(values)
        except Exception as error:
            if not self._overridden:
                raise
            raise ConfigError(
                f"A template in 'templates' is at fault{_place(error)}: {error}"
            ) from error


def _isolated_value(value: object) -> object:
    """Keep a value that a template prints from changing the direction of the text around it."""
    if isinstance(value, Markup):
        return Markup(isolated(value))
    return isolated(value) if isinstance(value, str) else value


def _place(error: Exception) -> str:
    """Name the template and line at which an error arose, if its traceback shows them."""
    frames = [f for f in extract_tb(error.__traceback__) if not f.filename.endswith(".py")]
    return f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""


def _logo_url(settings: ReportSettings) -> str:
    if settings.logo is None:
        return ""
    content = b64encode(settings.logo.read_bytes()).decode()
    return f"data:{LOGO_TYPES[settings.logo.suffix.lower()]};base64,{content}"


class _Complaints(logging.Handler):
    """Collects WeasyPrint's log, which is the only sign of what it could not draw."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.characters: dict[str, None] = {}
        self.others: dict[str, None] = {}

    def emit(self, record: logging.LogRecord) -> None:
        # WeasyPrint gives a missing glyph no code, so only the text of its log identifies one.
        if ".notdef" in str(record.msg) and isinstance(record.args, tuple):
            self.characters[str(record.args[0])] = None
        else:
            self.others[f"PDF: {record.getMessage()[:300]}"] = None


def write_pdf_from_html(html: str, path: Path) -> list[str]:
    """Write HTML as a PDF, fetching nothing, and return warnings of what could not be drawn."""
    weasyprint = _weasyprint()
    complaints = _Complaints()
    logger = logging.getLogger("weasyprint")
    logger.addHandler(complaints)
    try:
        fetcher = weasyprint.URLFetcher(allowed_protocols={"data"})
        content = weasyprint.HTML(string=html, url_fetcher=fetcher).write_pdf()
    finally:
        logger.removeHandler(complaints)
    write_whole(path, content)
    return glyph_warning(complaints.characters, path.name) + list(complaints.others)


def glyph_warning(characters: Iterable[str], place: str) -> list[str]:
    """Return one warning about the characters that no font has, or none if there are none."""
    named = [f"{character} (U+{ord(character):04X})" for character in characters]
    more = " and more" if len(named) > _MOST_GLYPHS_NAMED else ""
    message = (
        f"No installed font has a glyph for {', '.join(named[:_MOST_GLYPHS_NAMED])}{more}, so "
        f"boxes stand in their place in {place}. Install a font for that script, such as one of "
        "the Noto family, or give the name a label."
    )
    return [message] if named else []


def _weasyprint() -> ModuleType:
    try:
        # Without Pango, WeasyPrint prints advice before it fails, and our message replaces that.
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            import weasyprint
    except OSError as error:
        raise ResiError(_INSTALL_PANGO) from error
    return weasyprint
