"""Writes a page for each study. One that would come out as it stands is left alone."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path

from resi import paths
from resi.files import write_whole
from resi.report.content.context import Context, page_name
from resi.report.content.study_sections import Surroundings, study_view
from resi.report.output.templating import Renderer


def write_study_pages(context: Context, renderer: Renderer, folder: Path) -> None:
    """A page's seal covers what it was made from, and its own bytes."""
    settings, before, seals = context.settings, _seals_in(folder / paths.PAGE_SEALS), {}
    look = _seal(settings, b"".join(file.read_bytes() for file in settings.files))
    for study in context.collection.studies:
        page = folder / paths.STUDY_PAGES / page_name(study)
        around = Surroundings.of(context, study)
        sources = look, study.fingerprint, study.source, study.about, around
        with suppress(OSError):
            seals[page.name] = _seal(sources, page.read_bytes())
        if not (study.fingerprint and seals.get(page.name, "") == before.get(page.name)):
            content = renderer.render("study.html", study=study_view(context, study)).encode()
            write_whole(page, content)
            seals[page.name] = _seal(sources, content)
    write_whole(folder / paths.PAGE_SEALS, json.dumps(seals))


def _seal(sources: object, content: bytes) -> str:
    return hashlib.sha256(ascii(sources).encode() + content).hexdigest()


def _seals_in(path: Path) -> dict[str, str]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
