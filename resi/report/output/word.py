"""The main report as a Word file. Users' text only ever goes in as text."""

import io
import re
import zipfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from html import unescape
from typing import Any

import docx
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.image.exceptions import UnrecognizedImageError
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Mm, Pt, RGBColor
from markupsafe import Markup

from resi.report.drawing.forest_plot import Forest, Row
from resi.report.drawing.image_files import forest_scene, png_file
from resi.report.drawing.page_table import Cell, PageTable, Picture
from resi.report.drawing.scene import Scene, one_line
from resi.report.report_settings import GENERATOR, ReportSettings

_PAGES = {"A4": (210, 297), "Letter": (215.9, 279.4)}  # mm
_MARGIN, _MM_PER_PIXEL = 22, 25.4 / 96
_CELL_PADDING, _LETTER, _LONGEST_WORD = 4.5, 2.0, 22  # mm, mm and letters
_LONGEST_UNBROKEN_TABLE = 25
_DATE = datetime(2000, 1, 1)  # A fixed date lets the same results give the same file.


def word_file(view: dict[str, Any], settings: ReportSettings) -> tuple[bytes, list[str]]:
    """Return the main report as a Word file, and the figures' characters that no font has."""
    out = _Writer(settings)
    out.paragraph(settings.title, "Title")
    out.paragraphs([", ".join(settings.authors), view["scope"]])
    out.heading("Main results", 1)
    out.paragraphs([*view["lost_effects"], view["failure_heading"]])
    out.paragraphs(view["failures"], "List Bullet")
    if view["summary"].rows:
        out.table(_as_table(view["summary"]))
        out.paragraphs(view["pooling"] + view["findings"])
    for title, lines in (("Read with care", "cautions"), ("Since the previous report", "changes")):
        if view[lines]:
            out.heading(title, 2)
            out.paragraphs(view[lines], "List Bullet")
    if view["flow"] or view["characteristics"]:
        out.heading("Who was studied", 1)
        out.parts(view["flow"], *view["flow_tables"], view["characteristics"], *view["samples"])
        out.parts(view["reliability"], *view["distributions"])
    for ranking in view["rankings"]:
        out.heading(f"Outcomes ranked: {ranking.title}", 1)
        out.parts(ranking.summary, *ranking.pictures, _as_table(ranking.forest))
    if view["effects"]:
        out.heading("Focal effects", 1)
    for effect in view["effects"]:
        out.heading(effect.title, 2)
        notes = " ".join(filter(None, [*effect.notes, effect.influence, effect.egger]))
        out.parts(effect.sentence, effect.forest, notes, effect.finding)
        if effect.moderators_asked:
            out.parts(effect.moderators, *effect.bubbles, *effect.subgroups)
        for part in effect.variants:
            out.heading(part.title, 3)
            out.parts(part.sentence, part.curve or _with_details(part.forest), " ".join(part.notes))
    for comparison in view["comparisons"]:
        out.heading(f"Comparison: {comparison.title}", 1)
        out.parts(comparison.sentence, comparison.forest, " ".join(comparison.notes))
    if view["further_cautions"]:
        out.heading("Further cautions", 1)
        out.paragraphs(view["further_cautions"], "List Bullet")
    out.heading("Methods", 1)
    out.paragraphs(view["methods"])
    out.heading("References", 1)
    out.paragraphs(view["references"], "Bibliography")
    appendix = [view["messages"], *view["long_samples"]]
    for effect in view["effects"]:
        if not effect.moderators_asked:
            appendix += [effect.moderators, *effect.subgroups]
        if effect.funnel_plot:
            appendix.append(Picture(effect.funnel_plot, f"Funnel plot of {effect.title}."))
    if settings.appendix and any(appendix):
        out.heading("Appendix", 1).paragraph_format.page_break_before = True
        out.parts(*appendix)
    return out.content(), sorted(out.missing)


def _as_table(forest: Forest) -> PageTable:
    """Turn a forest plot into a table of its text, without the marks."""

    def cells(row: Row) -> list[str | Cell]:
        familiar = [row.familiar] if forest.heads.familiar else []
        return [Cell(row.label, detail=row.detail), *row.before, row.numbers, *familiar, *row.after]

    rows = list(map(cells, forest.rows))
    return PageTable(forest.description, cells(forest.heads), rows, footnote=forest.footnote)


def _with_details(forest: Forest) -> Forest:
    """Put each row's detail into its label, since a picture has only one line for a row."""
    rows = [
        replace(row, label=f"{row.label} ({row.detail})") if row.detail else row
        for row in forest.rows
    ]
    return replace(forest, rows=rows)


def _element(parent: Any, name: str, **attributes: str) -> Any:
    element = OxmlElement(f"w:{name}", {qn(f"w:{key}"): v for key, v in attributes.items()})
    parent.append(element)
    return element


class _Writer:
    """Builds a Word document part by part, and numbers its tables and figures."""

    def __init__(self, settings: ReportSettings) -> None:
        self.document = document = docx.Document()
        self.missing: set[str] = set()
        self._counts = {"Table": 0, "Figure": 0}
        width, height = _PAGES[settings.paper]
        self._width, self._height = width - 2 * _MARGIN, height - 2 * _MARGIN - 25
        page = document.sections[0]
        page.page_width, page.page_height = Mm(width), Mm(height)
        page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(_MARGIN)
        footer = page.footer.paragraphs[0]
        footer.alignment = WD_ALIGN_PARAGRAPH.RIGHT
        _element(footer._p, "fldSimple", instr="PAGE")
        about = document.core_properties
        about.title, about.comments = one_line(settings.title, 250), GENERATOR
        about.author = about.last_modified_by = one_line(", ".join(settings.authors), 250)
        about.created = about.modified = _DATE
        self._styles()
        if settings.logo and settings.logo.suffix.lower() != ".svg":
            with suppress(UnrecognizedImageError):
                document.add_picture(io.BytesIO(settings.logo.read_bytes()), height=Mm(14))

    def _styles(self) -> None:
        styles = self.document.styles
        for name, size, after in (
            ("Table text", 8.5, 1),
            ("Note", 8.5, 8),
            ("Bibliography", 9.5, 3),
        ):
            style = styles.add_style(name, styles["Normal"].type)
            style.base_style, style.font.size = styles["Normal"], Pt(size)
            style.paragraph_format.space_after = Pt(after)
        styles["Table text"].paragraph_format.space_before = Pt(1)
        hanging = styles["Bibliography"].paragraph_format
        hanging.left_indent, hanging.first_line_indent = Mm(8), Mm(-8)
        styles["Normal"].font.size, styles["Normal"].font.name = Pt(10.5), "Calibri"
        styles["Normal"].paragraph_format.space_after = Pt(6)
        styles["Normal"].paragraph_format.line_spacing = 1.0
        styles["Caption"].font.color.rgb, styles["Caption"].font.bold = RGBColor(0, 0, 0), False

    def heading(self, text: str, level: int) -> Any:
        return self.document.add_heading(one_line(text), level)

    def paragraph(self, text: str, style: str | None = None) -> Any:
        """Add a paragraph. `Markup` keeps its italics; any other text is taken literally."""
        paragraph = self.document.add_paragraph(style=style)
        if not isinstance(text, Markup):
            paragraph.add_run(one_line(text))
            return paragraph
        for index, part in enumerate(re.split("</?i>", re.sub("</?span[^>]*>", "", str(text)))):
            run = paragraph.add_run(one_line(unescape(part)))
            run.italic = True if index % 2 else None  # Odd parts stood between <i> and </i>.
        return paragraph

    def paragraphs(self, texts: Iterable[str], style: str | None = None) -> None:
        for text in filter(None, texts):
            self.paragraph(text, style)

    def parts(self, *parts: str | PageTable | Picture | Forest | None) -> None:
        for part in filter(None, parts):
            if isinstance(part, PageTable):
                self.table(part)
            elif isinstance(part, Picture):
                self._figure(part.scene, part.caption)
            elif isinstance(part, Forest):
                caption = f"{part.description}. {part.footnote}"
                self._figure(forest_scene("", replace(part, footnote="")), caption)
            elif isinstance(part, str):
                self.paragraph(part)

    def _caption(self, kind: str, text: str) -> Any:
        self._counts[kind] += 1
        paragraph = self.document.add_paragraph(style="Caption")
        paragraph.add_run(f"{kind} {self._counts[kind]}. ").bold = True
        paragraph.add_run(one_line(text))
        return paragraph

    def _figure(self, scene: Scene, caption: str) -> None:
        pixels, missing = png_file(scene)
        self.missing.update(missing)
        scale = min(_MM_PER_PIXEL, self._width / scene.width, self._height / scene.height)
        # The sentence or heading before a figure stays on its page.
        before = self.document.paragraphs[-1]
        if before.style is not None and before.style.name not in ("Caption", "Note"):
            before.paragraph_format.keep_with_next = True
        paragraph = self.document.add_paragraph()
        picture = paragraph.add_run().add_picture(io.BytesIO(pixels), Mm(scale * scene.width))
        picture._inline.docPr.set("descr", one_line(scene.description, 1000))
        if caption:
            paragraph.paragraph_format.keep_with_next = True
            self._caption("Figure", caption)

    def table(self, table: PageTable) -> None:
        """Add a table, ruled above and below its headings and at its foot, as in a journal."""
        self._caption("Table", table.description).paragraph_format.keep_with_next = True
        rows = [
            [c if isinstance(c, Cell) else Cell(c) for c in row]
            for row in (table.heads, *table.rows, *table.totals)
        ]
        grid = self.document.add_table(len(rows), len(table.heads))
        grid.autofit = False
        columns = zip(*(row for row in rows if len(row) == len(table.heads)), strict=True)
        widths = list(map(Mm, _column_widths(list(columns), table.words, self._width)))
        for column, width in zip(grid.columns, widths, strict=True):
            column.width = width
        style = self.document.styles["Table text"].style_id
        for index, (row, line) in enumerate(zip(rows, grid.rows, strict=True)):
            _element(line._tr.get_or_add_trPr(), "cantSplit")
            if index == 0:
                _element(line._tr.trPr, "tblHeader")
            is_group = len(row) < len(widths)
            sides = ["bottom"] if index == len(rows) - 1 else []
            if index == 0:
                sides = ["top", "bottom"]
            for place, (target, width) in enumerate(zip(line.cells, widths, strict=True)):
                target.width = width
                if sides:
                    borders = _element(target._tc.get_or_add_tcPr(), "tcBorders")
                    for side in sides:
                        _element(borders, side, val="single", sz="6")
                paragraph = target.paragraphs[0]
                paragraph._p.style = style
                if index == 0 or is_group or len(rows) <= _LONGEST_UNBROKEN_TABLE:
                    paragraph.paragraph_format.keep_with_next = True
                if place >= table.words:
                    paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
                if place < len(row):
                    run = paragraph.add_run(one_line(row[place].text))
                    run.bold = True if index == 0 else None
                    run.italic = True if is_group else None
                    if row[place].detail:
                        paragraph.add_run("\n" + one_line(row[place].detail)).italic = True
        self.paragraph(table.footnote, "Note")

    def content(self) -> bytes:
        """Return the document's bytes, without the dates that zip files give their members."""
        dated, undated = io.BytesIO(), io.BytesIO()
        self.document.save(dated)
        with (
            zipfile.ZipFile(dated) as source,
            zipfile.ZipFile(undated, "w") as copy,
        ):
            for name in source.namelist():
                copy.writestr(zipfile.ZipInfo(name), source.read(name), zipfile.ZIP_DEFLATED)
        return undated.getvalue()


def _column_widths(columns: list[tuple[Cell, ...]], words: int, total: float) -> list[float]:
    """Share a table's total width among its columns, in mm.

    Each column gets room for its longest word. The rest goes to the columns with the longest
    texts. Columns of numbers, which follow the first `words`, count triple so that they wrap last.
    """
    least, wanted = [], []
    for place, (head, *cells) in enumerate(columns):
        texts = [text for cell in cells for text in (cell.text, cell.detail)]
        longest = max((len(word) for text in texts for word in text.split()), default=0)
        heading = max((1.1 * len(word) for word in f"{head.text} {head.detail}".split()), default=0)
        least.append(_CELL_PADDING + _LETTER * min(max(longest, heading), _LONGEST_WORD))
        extra = _CELL_PADDING + _LETTER * min(max(map(len, texts), default=0), 120) - least[-1]
        wanted.append(max(extra, 0.0) * (1 if place < words else 3) + 1)
    spare = max(total - sum(least), 0.0)
    widths = [base + spare * more / sum(wanted) for base, more in zip(least, wanted, strict=True)]
    return [total * width / sum(widths) for width in widths]
