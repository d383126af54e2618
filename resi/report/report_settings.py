"""The config's keys for reports. Every parse of the Snakefile loads them, so imports stay light."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from resi.messages.errors import ConfigError, DataError, quoted, suggest
from resi.meta.meta_settings import check_model

TEMPLATES = Path(__file__).parent / "templates"
# Every page and figure carries this mark, so that a user's file is never removed as stale.
GENERATOR = "resi report"
LOGO_TYPES = {
    ".png": "image/png",
    ".jpg": "image/jpeg",
    ".jpeg": "image/jpeg",
    ".svg": "image/svg+xml",
}
_LARGEST_LOGO = 2 * 2**20
_PAPERS = {"a4": "A4", "letter": "Letter"}

_TEXTS = {"type": ["string", "array"], "items": {"type": "string"}}
KEYS: dict[str, dict[str, Any]] = {
    "title": {"description": "the title of the reports", "type": ["string", "number"]},
    "authors": {"description": "the authors, shown under the title", **_TEXTS},
    "logo": {"description": "a PNG, JPEG or SVG file shown beside the title", "type": "string"},
    "labels": {
        "description": "the words to show for models, outcomes, terms or studies, or their file",
        "type": ["object", "string", "array"],
        "items": {
            "type": ["object", "string"],
            "additionalProperties": {"type": ["string", "number"]},
        },
        "additionalProperties": {"type": ["string", "number"]},
    },
    "focus": {
        "description": "the terms on the first page, for all models or by model",
        "type": ["string", "array", "object"],
        "items": {"type": "string"},
        "additionalProperties": _TEXTS,
    },
    "paper": {"description": "the PDF's paper size: `A4` (default) or `Letter`", "type": "string"},
    "sort_forests": {
        "description": "the order of studies in forest plots: `effect`, `n` or a moderator's name",
        "type": "string",
    },
    "appendix": {"description": "false leaves the appendix out of the reports", "type": "boolean"},
    "templates": {"description": "a folder of templates that replace ours", "type": "string"},
}


FocusSetting = tuple[str, ...] | dict[str, tuple[str, ...]]


@dataclass(frozen=True)
class ReportSettings:
    title: str = "Effect sizes across studies"
    authors: tuple[str, ...] = ()
    logo: Path | None = None
    labels: dict[str, str] = field(default_factory=dict)
    # A codebook lists more than a report shows, so its labels may match nothing.
    labelled_in_files: frozenset[str] = frozenset()
    # The focal terms are one list for all models, or a list by model. A model that has none of
    # them takes its first predictor.
    focus: FocusSetting = ()
    paper: str = "A4"
    templates: Path | None = None
    files: tuple[Path, ...] = ()  # the user's files that the reports are made from
    sort_forests: str = ""  # empty: as in the config
    appendix: bool = True


def read_settings(config: Mapping[str, Any], root: Path) -> ReportSettings:
    """Read and check the report's settings in a config, whose paths start at the folder `root`."""
    paper = str(config.get("paper", "A4"))
    if paper.lower() not in _PAPERS:
        raise ConfigError(f"'paper' cannot be '{paper}'. {suggest(paper, _PAPERS.values())}")
    logo = _logo(root / config["logo"]) if config.get("logo") else None
    templates = root / config["templates"] if config.get("templates") else None
    files = [logo] if logo else []
    if templates:
        files += _template_files(templates)
    given = config.get("labels") or []
    entries = given if isinstance(given, list | tuple) else [given]
    labels: dict[str, str] = {}
    for entry in entries:
        pairs = _read_labels(root / entry, entry) if isinstance(entry, str) else entry
        labels |= {str(name): str(label) for name, label in pairs.items()}
    written = {str(name) for entry in entries if not isinstance(entry, str) for name in entry}
    files += [root / entry for entry in entries if isinstance(entry, str)]
    return ReportSettings(
        title=str(config.get("title") or ReportSettings.title),
        authors=_texts(config.get("authors")),
        logo=logo,
        labels=labels,
        labelled_in_files=frozenset(labels.keys() - written),
        focus=read_focus(config),
        paper=_PAPERS[paper.lower()],
        templates=templates,
        sort_forests=config.get("sort_forests") or "",
        appendix=config.get("appendix") is not False,
        files=tuple(files),
    )


def _read_labels(path: Path, shown: str) -> dict[str, str]:
    """Read a spreadsheet of names and their labels.

    These are its columns `name` and `label`, or else its only two. An empty label is passed over.
    """
    from resi.data.readers.formats import read_cells
    from resi.data.study_spec import StudySpec

    try:
        table = read_cells(path, StudySpec(shown))
    except DataError as error:
        raise ConfigError(f"'labels': {error}") from None
    heads = [name.strip().casefold() for name in table.names]
    if {"name", "label"} <= set(heads):
        positions = [heads.index("name"), heads.index("label")]
    elif len(heads) == 2:
        positions = [1, 0] if heads[0] == "label" else [0, 1]
    else:
        raise ConfigError(
            f"'labels': {shown} needs the columns 'name' and 'label'. It has {quoted(heads)}."
        )
    columns = [table.cells(position) for position in positions]
    labels: dict[str, str] = {}
    for row, number in enumerate(table.row_numbers.tolist()):
        name, label = (cells.written(row).strip() for cells in columns)
        if name and label and labels.setdefault(name, label) != label:
            raise ConfigError(
                f"'labels': row {number} of {shown} gives '{name}' a second label. Keep one."
            )
    return labels


def _texts(given: Any) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(given or ())


def read_focus(config: Mapping[str, Any]) -> FocusSetting:
    """Read a config's `focus`: one list of terms for all models, or a list for each."""
    given = config.get("focus")
    if not isinstance(given, Mapping):
        return _texts(given)
    models = [str(name) for key in ("models", "combine") for name in config.get(key) or ()]
    for name in given:
        check_model("focus", str(name), models)
    return {str(name): _texts(terms) for name, terms in given.items()}


def focal_terms(focus: FocusSetting, model: str) -> tuple[str, ...]:
    return focus.get(model, ()) if isinstance(focus, dict) else focus


def _logo(path: Path) -> Path:
    if path.suffix.lower() not in LOGO_TYPES:
        raise ConfigError(f"'logo' must end in one of {quoted(LOGO_TYPES)}, unlike '{path.name}'.")
    if not path.is_file():
        raise ConfigError(f"'logo' names {path}, which is not a file. Paths start at the config.")
    if path.stat().st_size > _LARGEST_LOGO:
        raise ConfigError(f"'logo' is over {_LARGEST_LOGO >> 20} MB. Use a smaller picture.")
    return path


def _template_files(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise ConfigError(f"'templates' names {folder}, which is not a folder.")
    return sorted(
        path
        for path in folder.rglob("*")
        if path.is_file()
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )
