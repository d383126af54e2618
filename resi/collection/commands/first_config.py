"""Writes a first, commented config for a folder of data files.

A guess that would change values is only written as a comment.
"""

import os
import re
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from resi.collection.config.config_file import FORMAT_VERSION
from resi.collection.jobs.complaints import short_list
from resi.data.column_types.meanings import likely_missing_codes
from resi.data.readers.formats import is_data_file
from resi.data.study import load_studies
from resi.data.study_spec import StudySpec, default_name, is_study_file
from resi.expression.nodes import quote_name
from resi.expression.values import is_missing
from resi.messages.errors import DataError
from resi.tables.levels import level_key, level_label, sort_levels
from resi.tables.table import Factor, Values

_MOST_LISTED = 40
_MOST_ROWS_TO_RESAMPLE = 50_000
_MOST_PARTS, _FEWEST_ROWS_OF_A_PART = 500, 10
# These patterns are for the `meaning` of a column's name, which has only letters and digits.
_PLACE = re.compile(
    r"(study|trial)?(site|cent(er|re)|lab|country|cntry|nation|cohort|hospital|clinic|source|"
    r"sample|dataset|region|cycle|sddsrvyr)(id|code|name|number|no)?"
)
_DESIGN = {
    "weights": re.compile(
        r"(survey|sampl(e|ing)|design|person|final|svy|samp|p|d|an|psp)(weights?|wt|wght|wgt)|"
        r"wt(mec|int|fa|ssall)\w*|llcpwt|perwt"
    ),
    "strata": re.compile(r"(sdmv|survey|p)?stra(t|ta|tum)?(id)?|ststr"),
    "psu": re.compile(r"(sdmv|survey|p)?psu(id)?"),
}
_BARE_WEIGHT = re.compile(r"w|wts?|wgt|weights?")  # It may as well be the weight of the body.
_CONTROL = re.compile(r"control|ctrl|placebo|sham|usual|healthy|baseline|wait.?list", re.I)
_OUTCOME = re.compile(r"score|outcome|total|post|response|^dv$|^y$", re.I)
_SYNONYMS = (
    ("sex", "gender"),
    ("id", "subject", "subj", "subid", "subjectid", "participant", "participantid", "pid"),
    ("group", "condition", "cond", "arm", "grp"),
    ("age", "ageyears", "ageyrs"),
    ("site", "siteid", "lab", "centre", "center", "clinic", "hospital", "study"),
)
_MEANINGS = {word: words[0] for words in _SYNONYMS for word in words}


@dataclass(frozen=True)
class _DataFile:
    path: str  # as the config will have it
    columns: dict[str, Values]  # those that can be read
    rows: int

    @cached_property
    def meanings(self) -> set[str]:
        return set(map(meaning, self.columns))

    @property
    def missing_codes(self) -> dict[str, list[float]]:
        numbers = {n: v for n, v in self.columns.items() if not isinstance(v, Factor)}
        return {n: codes for n, v in numbers.items() if (codes := likely_missing_codes(v))}

    @cached_property
    def keys(self) -> dict[str, set[str]]:
        """Return the values of each column that may identify people, by its name or few repeats."""
        identifiers = {}
        for name, values in self.columns.items():
            if isinstance(values, Factor) and 2 * len(values.levels) > len(values.codes):
                identifiers[name] = set(values.levels)
            elif meaning(name) == "id":
                levels = values.levels if isinstance(values, Factor) else map(level_label, values)
                identifiers[name] = set(levels)
        return identifiers


def _read_file(file: Path, path: str) -> _DataFile:
    (study,) = load_studies(StudySpec(str(file.resolve())), Path())
    columns = {}
    for name in study.column_names:
        with suppress(DataError):
            if name and not is_missing(values := study.column(name, "key").values).all():
                columns[name] = values
    return _DataFile(path, columns, study.rows)


def meaning(name: str) -> str:
    """Return a key that is equal for column names that probably stand for the same thing."""
    letters = re.sub(r"[\W_]+", "", name.casefold())
    return _MEANINGS.get(letters, letters)


def renames(files: list[_DataFile]) -> list[dict[str, str]]:
    """For each file, map its column names to the commoner spellings in the other files."""
    counts = Counter(name for file in files for name in file.columns)
    usual = {meaning(name): name for name, _ in reversed(counts.most_common())}
    by_file = []
    for file in files:
        uses = Counter(map(meaning, file.columns))
        alone = (name for name in file.columns if uses[meaning(name)] == 1)
        by_file.append({n: usual[meaning(n)] for n in alone if n != usual[meaning(n)]})
    return by_file


def join_keys(left: _DataFile, right: _DataFile) -> tuple[str, str] | None:
    """Return each file's key column, if two files hold different columns on the same people."""
    if 2 * len(left.meanings & right.meanings) > min(len(left.columns), len(right.columns)):
        return None
    for other, theirs in right.keys.items():
        if len(theirs) == len(is_missing(right.columns[other])):
            for name, ours in left.keys.items():
                if 2 * len(ours & theirs) > min(len(ours), len(theirs)):
                    return name, other
    return None


def distinct_count(values: Values) -> int:
    return len(values.levels if isinstance(values, Factor) else np.unique(values[values == values]))


def first_config(source: Path, folder: Path) -> str:
    """Return a config for the data files under `source`, with paths relative to `folder`."""
    if not source.is_dir():
        raise DataError(f"There is no folder '{source}'. --from takes the folder of your data.")
    files, unread = [], []
    for file in sort_levels(map(str, _data_files(source, folder))):
        path = Path(os.path.relpath(Path(file).resolve(), folder.resolve())).as_posix()
        try:
            files.append(_read_file(Path(file), path))
        except DataError as error:
            unread.append((path, str(error).replace(str(Path(file).resolve()), Path(file).name)))
    if not files and not unread:
        raise DataError(f"'{source}' holds no data file, such as .csv, .xlsx, .sav, .dta or .rds.")
    return "\n".join(_lines(files, unread, source.resolve().name)) + "\n"


def _data_files(source: Path, folder: Path) -> Iterator[Path]:
    outputs = [(folder / name).resolve() for name in ("results", "reports", "work")]
    for file in source.rglob("*"):
        is_hidden = any(part.startswith(".") for part in file.relative_to(source).parts)
        is_output = any(file.resolve().is_relative_to(output) for output in outputs)
        if is_study_file(file) and is_data_file(file) and not is_hidden and not is_output:
            yield file


def _lines(files: list[_DataFile], unread: list[tuple[str, str]], title: str) -> Iterator[str]:
    yield "# A first config for your files. Check every guess, then try it with `resi check`."
    yield "# Paths are relative to this file."
    yield f"format_version: {FORMAT_VERSION}\n\ntitle: {_yaml(title)}\n\nstudies:"
    joins = _joins(files)
    joined = {right.path for added in joins.values() for right, _ in added}
    studies = [file for file in files if file.path not in joined]
    tables = []
    by_folder = _names_by_folder([file.path for file in studies])
    for file, names in zip(studies, renames(studies), strict=True):
        yield f"  - path: {_yaml(file.path)}"
        if file.path in by_folder:
            yield f"    name: {_yaml(by_folder[file.path])}"
        yield from _study(file, names, joins.get(file.path, []))
        tables.append({names.get(name, name): values for name, values in file.columns.items()})
        for right, (_, key) in joins.get(file.path, []):
            tables[-1] |= {name: values for name, values in right.columns.items() if name != key}
    for path, reason in unread:
        yield from _comment(reason, "  ")
        yield f"  # - path: {_yaml(path)}" if files else f"  - path: {_yaml(path)}"
    counts = Counter(name for table in tables for name in table)
    shared = {n: [t[n] for t in tables] for n, count in counts.items() if count == len(tables)}
    yield ""
    yield from _column_list(shared, [name for name in counts if name not in shared])
    if any(file.rows > _MOST_ROWS_TO_RESAMPLE for file in studies):
        yield (
            f"\n# With over {_MOST_ROWS_TO_RESAMPLE:,} rows in a study, the bootstrap takes "
            "minutes and adds nothing.\ndefaults: {interval: calibrated}"
        )
    yield from _model(shared)


def _names_by_folder(paths: list[str]) -> dict[str, str]:
    """Make study names from the folders of files that share a name.

    Files within one folder may be copies, so they keep their common name.
    """
    sharing = defaultdict(list)
    for path in paths:
        sharing[level_key(default_name(path))].append(path)
    names = {}
    for namesakes in (
        namesakes for namesakes in sharing.values() if len({Path(p).parent for p in namesakes}) > 1
    ):
        for path in namesakes:
            folders = Path(path).parent.relative_to(os.path.commonpath(namesakes)).parts
            names[path] = "-".join([*folders, default_name(path)])
    return names


def _joins(files: list[_DataFile]) -> dict[str, list[tuple[_DataFile, tuple[str, str]]]]:
    """Find for each file the files that add columns about its people, unless that is ambiguous."""
    joins: dict[str, list[tuple[_DataFile, tuple[str, str]]]] = {}
    taken: set[str] = set()
    if len(files) >= _MOST_LISTED:
        return joins
    # Files with few factors are joined first, so that the file with the groups stays the study.
    for right in sorted(files, key=_factor_count):
        others = [file for file in files if file is not right and file.path not in taken]
        fits = [(left, keys) for left in others if (keys := join_keys(left, right))]
        most = max((_factor_count(left) for left, _ in fits), default=0)
        fits = [fit for fit in fits if _factor_count(fit[0]) == most]
        if len(fits) == 1 and right.path not in joins:
            joins.setdefault(fits[0][0].path, []).append((right, fits[0][1]))
            taken.add(right.path)
    return joins


def _factor_count(file: _DataFile) -> int:
    return sum(isinstance(values, Factor) for values in file.columns.values())


def _study(
    file: _DataFile, names: dict[str, str], joins: list[tuple[_DataFile, tuple[str, str]]]
) -> Iterator[str]:
    if names:
        yield f"    rename: {_yaml(names)}   # as the other files name them"
    if codes := file.missing_codes:
        values = sorted({int(c) if c.is_integer() else c for ours in codes.values() for c in ours})
        yield from _comment(f"These may mean missing, in {short_list(codes)}. If so:", "    ")
        yield f"    # missing: {_yaml(values)}"
    if joins:
        yield "    prepare:   # these files seem to describe the same people"
    for right, (ours, other) in joins:
        by = {names.get(ours, ours): other}
        yield f"      - join: {_yaml({'path': right.path, 'by': by})}"
    places = (name for name in file.columns if _PLACE.fullmatch(meaning(name)))
    for name in sorted(places, key=lambda name: meaning(name) != "site"):
        parts = distinct_count(file.columns[name])
        if 1 < parts <= min(_MOST_PARTS, file.rows / _FEWEST_ROWS_OF_A_PART):
            yield f"    # To make {parts:,} studies of it:"
            yield f"    # split_by: {_yaml(names.get(name, name))}"
            break


def _survey(shared: dict[str, list[Values]]) -> dict[str, str]:
    """Return the option `survey` for the columns whose names are those of a sampling design."""

    def named(pattern: re.Pattern[str]) -> list[str]:
        return [name for name in shared if pattern.fullmatch(meaning(name))]

    found = {key: named(pattern) for key, pattern in _DESIGN.items()}
    if found["psu"]:
        found["weights"] += named(_BARE_WEIGHT)
    found["weights"] = [
        name
        for name in found["weights"]
        if all(not isinstance(values, Factor) and np.nanmin(values) >= 0 for values in shared[name])
    ]
    # Strata alone are more often those of a trial's randomisation.
    if not found["weights"] and not found["psu"]:
        return {}
    return {key: names[0] for key, names in found.items() if names}


def _column_list(shared: dict[str, list[Values]], others: list[str]) -> Iterator[str]:
    yield "# The columns that every study has:" + ("" if shared else " none.")
    for name, columns in list(shared.items())[:_MOST_LISTED]:
        yield from _comment(f"{name}: {_description(columns)}", "", "  ")
    if len(shared) > _MOST_LISTED:
        yield f"#   and {len(shared) - _MOST_LISTED:,} more"
    if others:
        yield from _comment(f"Only some studies have {short_list(others, _MOST_LISTED)}.")


def _description(columns: list[Values]) -> str:
    numbers = [values for values in columns if not isinstance(values, Factor)]
    levels = list(dict.fromkeys(v for c in columns if isinstance(c, Factor) for v in c.levels))
    kinds = []
    if levels:
        # Many different texts may be names or answers, and a config is passed around.
        kinds.append(short_list(levels, 12) if len(levels) <= 12 else "text")
    if numbers:
        low, high = min(map(np.nanmin, numbers)), max(map(np.nanmax, numbers))
        kinds.append(f"numbers from {low:.6g} to {high:.6g}")
    return "; in other studies ".join(kinds)


def _model(shared: dict[str, list[Values]]) -> Iterator[str]:
    usable = {n: c for n, c in shared.items() if not re.search(r"(^|[\W_])id$", n, re.I)}
    survey, no_variables = _survey(shared), (_PLACE, *_DESIGN.values())
    usable = {
        name: columns
        for name, columns in usable.items()
        if meaning(name) != "id" and name not in survey.values()
        if not any(pattern.fullmatch(meaning(name)) for pattern in no_variables)
    }
    design = []
    if survey:
        design = [
            "    # These columns seem to give a survey's design. If they do:",
            f"    # survey: {_yaml(survey)}",
        ]
    continuous = [
        name
        for name, columns in usable.items()
        if all(not isinstance(c, Factor) and distinct_count(c) > 2 for c in columns)
    ]
    pairs = [n for n, columns in usable.items() if all(distinct_count(c) == 2 for c in columns)]
    ages = [name for name in continuous if meaning(name) == "age"]
    outcomes = [name for name in continuous if name not in ages] or ages
    yield "\n# A first model to edit. Formulas are written as in R."
    if not outcomes:
        yield "models:\n  first:\n    formula: outcome ~ group   # put in your own columns"
        yield from design
        return
    outcome = max(reversed(outcomes), key=lambda name: bool(_OUTCOME.search(name)))
    groups = sorted(pairs, key=lambda name: not re.search("group|treat", meaning(name)))[:1]
    terms = [quote_name(name) for name in (*groups, *ages[:1]) if name != outcome]
    formula = f"{quote_name(outcome)} ~ {' + '.join(terms) or 1}"
    yield f"models:\n  first:\n    formula: {_yaml(formula)}"
    yield "    # family: binomial   # for an outcome of yes or no"
    yield from design
    for name in groups:
        held = [set(c.levels) if isinstance(c, Factor) else set() for c in shared[name]]
        if controls := sorted(filter(_CONTROL.search, set.intersection(*held))):
            yield f"    reference: {_yaml({name: controls[0]})}   # the group to compare with"


def _comment(text: str, indent: str = "", inner: str = "") -> list[str]:
    """Wrap text as lines of a YAML comment, which no line break in the text can end."""
    plain = "".join(mark if mark.isprintable() else " " for mark in text)
    start = f"{indent}# {inner}"
    return textwrap.wrap(
        plain, 100, initial_indent=start, subsequent_indent=start + inner, break_on_hyphens=False
    )


def _yaml(value: Any) -> str:
    """Write a value as one line of YAML, quoted wherever YAML would read it as something else."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_yaml(k)}: {_yaml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_yaml, value)) + "]"
    is_plain = not isinstance(value, str) or (
        re.fullmatch(r"[\w./][\w./ ~+-]*(?<! )", value) and yaml.safe_load(value) == value
    )
    quoted = yaml.safe_dump(value, default_style='"', width=10**9, allow_unicode=True).strip()
    return str(value) if is_plain else quoted
