"""Writes the files of the reports. Each public function returns the warnings that it met."""

import hashlib
import json
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from resi.files import paths
from resi.files.writing import write_whole
from resi.meta.meta_settings import MetaSettings
from resi.meta.pools import Pool
from resi.meta.synthesis import Synthesis
from resi.report.content.context import Context, page_name
from resi.report.content.focus import focal_effects
from resi.report.content.forests import shared_axis
from resi.report.drawing.page_table import PRINT, SCREEN, WORD
from resi.report.main.changes import changes_since_previous
from resi.report.main.effects import focal_forest
from resi.report.output.templating import Renderer, glyph_warning, write_pdf_from_html
from resi.report.report_settings import GENERATOR, ReportSettings
from resi.report.study_page import study_view
from resi.report.view import main_view, report_view, summary_text
from resi.results.collection_record import CollectionRecord

_LONGEST_STEM = 80
_HEAD_BYTES = 8192


def write_pooled(
    synthesis: Synthesis, folder: Path, settings: ReportSettings | None = None
) -> list[str]:
    """Write the pooled tables to results/meta, and all tables as one spreadsheet."""
    from resi.meta.meta_tables import write_meta
    from resi.report.output.spreadsheet import workbook

    focal = [focus.unranked for focus in focal_effects(synthesis, settings or ReportSettings())[0]]
    tables = write_meta(synthesis, folder, focal)
    write_whole(folder / paths.SPREADSHEET, workbook(synthesis, tables))
    return synthesis.warnings


def write_html(
    collection: CollectionRecord, meta: MetaSettings, settings: ReportSettings, folder: Path
) -> list[str]:
    """Write the HTML report, a page for each study, the focal figures and the summary text."""
    context = Context(collection, meta, settings, SCREEN)
    renderer = Renderer(settings)
    report = renderer.render("report.html", **report_view(context, _changes(context, folder)))
    _remove_stale(folder / paths.STUDY_PAGES, {page_name(study) for study in collection.studies})
    _write_study_pages(context, renderer, folder)
    warnings = _write_figures(context, folder / paths.FIGURES)
    write_whole(folder / paths.SUMMARY, summary_text(context))
    # The report is written last, so that a run that was cut short is not taken for finished.
    write_whole(folder / paths.HTML_REPORT, report)
    return context.warnings + warnings


def write_pdf(
    collection: CollectionRecord, meta: MetaSettings, settings: ReportSettings, folder: Path
) -> list[str]:
    context = Context(collection, meta, settings, PRINT)
    view = report_view(context, _changes(context, folder))
    html = Renderer(settings).render("report.html", pdf=True, **view)
    return write_pdf_from_html(html, folder / paths.PDF_REPORT)


def write_docx(
    collection: CollectionRecord, meta: MetaSettings, settings: ReportSettings, folder: Path
) -> list[str]:
    from resi.report.output.word import word_file

    context = Context(collection, meta, settings, WORD)
    content, missing = word_file(main_view(context, _changes(context, folder)), settings)
    write_whole(folder / paths.DOCX_REPORT, content)
    return glyph_warning(missing, f"the figures of {paths.DOCX_REPORT.name}")


def _changes(context: Context, folder: Path) -> list[str]:
    return changes_since_previous(context, folder / paths.HISTORY)


def _write_study_pages(context: Context, renderer: Renderer, folder: Path) -> None:
    """Write a page for each study, unless the page would come out as it stands.

    That saves about a quarter of a run that adds one study to many. A page's hash covers all that
    the page is made from, and its bytes too, so that an edited page is written again.
    """

    def hashed(sources: object, content: bytes) -> str:
        return hashlib.sha256(ascii(sources).encode() + content).hexdigest()

    settings, earlier, hashes = context.settings, {}, {}
    with suppress(OSError, ValueError, TypeError):
        earlier = dict(json.loads((folder / paths.PAGE_HASHES).read_bytes()))
    shared = hashed(
        (settings, context.collection.models), b"".join(map(Path.read_bytes, settings.files))
    )
    for study in context.collection.studies:
        page = folder / paths.STUDY_PAGES / page_name(study)
        shown = [(a.outcome, context.analysis_name(a.model, a.outcome)) for a in study.analyses]
        sources = shared, study.fingerprint, study.source, study.about, shown
        with suppress(OSError):
            hashes[page.name] = hashed(sources, page.read_bytes())
        if not study.fingerprint or hashes.get(page.name, "") != earlier.get(page.name):
            content = renderer.render("study.html", study=study_view(context, study)).encode()
            write_whole(page, content)
            hashes[page.name] = hashed(sources, content)
    write_whole(folder / paths.PAGE_HASHES, json.dumps(hashes))


def _write_figures(context: Context, folder: Path) -> list[str]:
    """Write each focal forest plot as SVG and PNG, and warn of characters that no font has."""
    from resi.report.drawing.image_files import forest_scene, png_file, svg_file

    axis = shared_axis(context.leading)
    missing = set()
    most = min(PRINT.named_studies, context.named_studies)
    files: dict[str, bytes] = {}
    for pool in context.leading:
        scene = forest_scene(context.title(pool), focal_forest(context, pool, axis, most))
        pixels, lacking = png_file(scene)
        contents = {".svg": svg_file(scene), ".png": pixels}
        stem = _stem(context, pool)
        if f"{stem}.svg" in files:
            stem += f"-{len(files) // len(contents) + 1}"
        files |= {stem + suffix: content for suffix, content in contents.items()}
        missing.update(lacking)
    _remove_stale(folder, files)
    for name, content in files.items():
        write_whole(folder / name, content)
    return glyph_warning(sorted(missing), "the PNG figures")


def _stem(context: Context, pool: Pool) -> str:
    """Name the file of a pool's forest plot, without its suffix."""
    key = pool.key
    outcome = key.outcome if len(context.outcomes[key.model]) > 1 else ""
    words = re.findall(
        r"[a-z0-9]+", f"forest {key.model} {outcome} {key.component} {key.term}".lower()
    )
    return "-".join(words)[:_LONGEST_STEM]


def _remove_stale(folder: Path, current: Collection[str]) -> None:
    """Remove the files that an earlier run wrote and this one does not. A user's files stay."""
    for path in folder.glob("*"):
        if path.name not in current and path.suffix in (".html", ".svg", ".png") and path.is_file():
            with path.open("rb") as file:
                is_ours = GENERATOR.encode() in file.read(_HEAD_BYTES)
            if is_ours:
                path.unlink()
