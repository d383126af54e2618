"""`resi anoes FILE FORMULA`: one table on standard output."""

import argparse
import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from resi.data.study_spec import STUDY_KEYS, read_spec
from resi.files.glossary import TABLE_COLUMNS
from resi.messages.errors import OptionError, ResiError
from resi.options import OPTIONS, read_options

# The keys of a study that make no sense for one file on its own
_COLLECTION_KEYS = ("path", "name", "about", "split_by", "stack")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="a study file")
    parser.add_argument("formula", help='as in R, and in quotes: "score ~ group + age"')
    parser.add_argument("--format", choices=("text", "csv", "json"), default="text")
    parser.add_argument("--threads", type=int, default=1, help="cores for the bootstrap")
    parser.add_argument("--plot", metavar="FILE", help="also draw it, as .png, .svg or .pdf")
    model = parser.add_argument_group("the analysis")
    for name, option in OPTIONS.items():
        choices = ", ".join(map(str, option["choices"]))
        _add_flag(model, name, option["summary"] + f": {choices}" * bool(choices), option["shape"])
    reading = parser.add_argument_group("reading the file")
    for name, schema in _reading_keys().items():
        _add_flag(reading, name, schema["description"], _shape(schema))


def _reading_keys() -> dict[str, Any]:
    return {name: schema for name, schema in STUDY_KEYS.items() if name not in _COLLECTION_KEYS}


def _shape(schema: Mapping[str, Any]) -> str:
    kinds = str([schema.get("type"), *(choice.get("type") for choice in schema.get("anyOf", ()))])
    return "list" if "array" in kinds else "mapping" if "object" in kinds else ""


def _add_flag(group: Any, name: str, summary: str, shape: str) -> None:
    group.add_argument(
        *dict.fromkeys([f"--{name.replace('_', '-')}", f"--{name}"]),
        action="append" if shape else "store",
        metavar="NAME=VALUE" if shape == "mapping" else "VALUE",
        help=summary.replace("%", "%%") + " (may be repeated)" * bool(shape),
    )


def _value(name: str, given: Any, shape: str) -> Any:
    """NAME=VALUE words to a mapping. A word in braces is read as it would be in the config."""
    from resi.collection.config.yaml_text import parse_yaml

    if given is None or not shape:
        return given
    if len(given) == 1 and given[0].startswith(("{", "[")):
        return parse_yaml(given[0], f"--{name}")
    if shape == "list":
        return given
    pairs = [word.partition("=") for word in given]
    if not all(sign for _, sign, _ in pairs):
        raise OptionError(f"--{name} takes NAME=VALUE, as in --reference group=control.")
    return {
        key.strip(): parse_yaml(value, f"--{name}") if value.startswith("{") else value
        for key, _, value in pairs
    }


def run(arguments: argparse.Namespace) -> int:
    from resi.analysis.engine import Execution, analyse_one
    from resi.collection.jobs.selection import select_columns
    from resi.data.studies.study import load_studies
    from resi.design.formula import columns_used
    from resi.frame.model_frame import ModelFrames
    from resi.messages.progress import TerminalProgress

    given = vars(arguments)
    options = read_options({n: _value(n, given[n], o["shape"]) for n, o in OPTIONS.items()})
    columns_used(arguments.formula, options)  # a mistake in it needs no file to be read
    reading = {n: _value(n, given[n], _shape(schema)) for n, schema in _reading_keys().items()}
    spec = read_spec({"path": arguments.file} | {n: v for n, v in reading.items() if v is not None})
    (study,) = load_studies(spec, Path())
    selection = select_columns(study, arguments.formula, options)
    execution = Execution(threads=arguments.threads, progress=TerminalProgress("Bootstrap"))
    try:
        result = analyse_one(ModelFrames(selection, options).of(arguments.formula), execution)
    except ResiError as error:
        raise ResiError(selection.explain(error, study)) from None

    warnings = list(selection.warnings)
    if arguments.format == "text":
        print(result)  # it shows its own warnings
    else:
        warnings += result.notes
        sys.stdout.write(_FORMATS[arguments.format](result.rows()))
    for line in [
        *(f"Note: {n}" for n in (*study.notes, *selection.notes)),
        *(f"Warning: {w}" for w in warnings),
    ]:
        print(line, file=sys.stderr)
    if arguments.plot:
        result.plot(arguments.plot)
    return 0


def _json_text(rows: list[dict[str, Any]]) -> str:
    without_nan = [{name: v if v == v else None for name, v in row.items()} for row in rows]
    return json.dumps(without_nan, indent=1) + "\n"


def _csv_text(rows: list[dict[str, Any]]) -> str:
    from resi.files.csv_tables import csv_text

    return csv_text(TABLE_COLUMNS, rows)


_FORMATS = {"csv": _csv_text, "json": _json_text}
