"""The commands that need no collection: anoes for one study file, and power.

Each imports its libraries only when it runs, so that its help is instant.
"""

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

# These keys of a study make sense only in a collection, so they have no flag.
_COLLECTION_KEYS = ("path", "name", "about", "split_by", "stack")


def add_anoes_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="a study file")
    parser.add_argument("formula", help='as in R, and in quotes: "score ~ group + age"')
    parser.add_argument("--format", choices=("text", "csv", "json"), default="text")
    parser.add_argument("--threads", type=int, default=1, help="cores for the bootstrap")
    parser.add_argument("--plot", metavar="FILE", help="also draw it, as .png, .svg or .pdf")
    model = parser.add_argument_group("the analysis")
    for name, option in OPTIONS.items():
        summary = option["summary"]
        if option["choices"]:
            summary += ": " + ", ".join(map(str, option["choices"]))
        _add_flag(model, name, summary, option["shape"])
    reading = parser.add_argument_group("reading the file")
    for name, schema in _reading_keys().items():
        _add_flag(reading, name, schema["description"], _shape(schema))


def _reading_keys() -> dict[str, Any]:
    return {name: schema for name, schema in STUDY_KEYS.items() if name not in _COLLECTION_KEYS}


def _shape(schema: Mapping[str, Any]) -> str:
    """Say whether a config key with this JSON schema takes a "list", a "mapping" or neither."""
    types = []
    for choice in (schema, *schema.get("anyOf", ())):
        named = choice.get("type")
        types += named if isinstance(named, list) else [named]
    if "array" in types:
        return "list"
    return "mapping" if "object" in types else ""


def _add_flag(group: Any, name: str, summary: str, shape: str) -> None:
    if shape:
        summary += " (may be repeated)"
    group.add_argument(
        *dict.fromkeys([f"--{name.replace('_', '-')}", f"--{name}"]),
        action="append" if shape else "store",
        metavar="NAME=VALUE" if shape == "mapping" else "VALUE",
        help=summary.replace("%", "%%"),
    )


def _value(name: str, given: Any, shape: str) -> Any:
    """Turn the words given for a flag into the value that its key would have in the config.

    NAME=VALUE words make a mapping. A word in braces or square brackets is read as YAML.
    """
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


def anoes_command(arguments: argparse.Namespace) -> int:
    from resi.analysis.engine import Execution, analyse_one
    from resi.collection.jobs.selection import select_columns
    from resi.data.study import load_studies
    from resi.design.formula import columns_used
    from resi.frame.model_frame import ModelFrames
    from resi.messages.progress import TerminalProgress

    given = vars(arguments)
    options = read_options({n: _value(n, given[n], o["shape"]) for n, o in OPTIONS.items()})
    # A mistake in the formula is reported before the file is read.
    columns_used(arguments.formula, options)
    reading = {n: _value(n, given[n], _shape(schema)) for n, schema in _reading_keys().items()}
    spec = read_spec({"path": arguments.file} | {n: v for n, v in reading.items() if v is not None})
    (study,) = load_studies(spec, Path(), (options.imputation,) if options.imputation else ())
    selection = select_columns(study, arguments.formula, options)
    execution = Execution(threads=arguments.threads, progress=TerminalProgress("Bootstrap"))
    try:
        result = analyse_one(ModelFrames(selection, options).of(arguments.formula), execution)
    except ResiError as error:
        raise ResiError(selection.explain(error, study)) from None

    warnings = list(selection.warnings)
    if arguments.format == "text":
        print(result)  # The printed result includes its warnings.
    else:
        warnings += result.notes
        as_text = _csv_text if arguments.format == "csv" else _json_text
        sys.stdout.write(as_text(result.rows()))
    for remark in (*study.notes, *selection.notes):
        print(f"Note: {remark}", file=sys.stderr)
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    if arguments.plot:
        result.plot(arguments.plot)
    return 0


def _json_text(rows: list[dict[str, Any]]) -> str:
    # JSON has no NaN, which is the only value that differs from itself.
    without_nan = [{name: v if v == v else None for name, v in row.items()} for row in rows]
    return json.dumps(without_nan, indent=1) + "\n"


def _csv_text(rows: list[dict[str, Any]]) -> str:
    from resi.files.csv_tables import csv_text

    return csv_text(TABLE_COLUMNS, rows)


def add_power_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "resi", metavar="RESI", type=float, nargs="+", help="the effect size; several are compared"
    )
    given = parser.add_mutually_exclusive_group()
    given.add_argument(
        "--power",
        type=float,
        nargs="+",
        default=[0.8],
        help="find the sample size with this power (default: 0.8)",
    )
    given.add_argument(
        "-n", "--n", type=int, nargs="+", help="find the power of this many independent units"
    )
    parser.add_argument(
        "--df", type=int, default=1, help="the degrees of freedom of the test (default: 1)"
    )
    parser.add_argument(
        "--alpha", type=float, default=0.05, help="the two-sided test level (default: 0.05)"
    )


def power_command(arguments: argparse.Namespace) -> int:
    from resi.meta.power import power, sample_size

    test = {"df": arguments.df, "alpha": arguments.alpha}
    rows = [("RESI", "df", "alpha", "n", "power")]
    for resi in arguments.resi:
        for n in arguments.n or [sample_size(resi, goal, **test) for goal in arguments.power]:
            reached = power(resi, n, **test)
            rows.append(
                (f"{resi:g}", str(arguments.df), f"{arguments.alpha:g}", str(n), f"{reached:.3f}")
            )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.rjust, row, widths)))
    print("n counts independent units (people, or clusters) in all groups together.")
    return 0
