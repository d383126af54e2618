"""Checks a config against its schema, and says each mistake in plain words."""

import json
from collections.abc import Iterator, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from resi.bundle import CONFIG_SCHEMA
from resi.collection.config.yaml_text import read_yaml
from resi.data.study_spec import STUDY_KEYS
from resi.errors import suggest
from resi.meta import meta_settings as meta
from resi.options import OPTIONS
from resi.report import report_settings as report
from resi.simulation import simulation_settings as simulation

if TYPE_CHECKING:
    from jsonschema import ValidationError

Place = tuple[str | int, ...]

_TYPE_WORDS = {
    "string": "text",
    "number": "a number",
    "integer": "a whole number",
    "boolean": "true or false",
    "array": "a list such as [a, b]",
    "object": "pairs such as {key: value}",
    "null": "nothing",
}


@cache
def config_schema() -> dict[str, Any]:
    schema = read_yaml(CONFIG_SCHEMA)
    keys = schema["properties"]
    # Their values are checked by resi.options, the same way as in Python and on the command line.
    options = {name: {"description": option["summary"]} for name, option in OPTIONS.items()}
    keys["studies"]["items"]["properties"] |= STUDY_KEYS
    keys["models"]["additionalProperties"]["properties"] |= options
    keys["defaults"]["properties"] |= options
    keys |= meta.KEYS | report.KEYS | simulation.KEYS
    return schema


def schema_problems(config: dict[str, Any]) -> Iterator[tuple[Place, str]]:
    """Each mistake, with the place of the value that holds it."""
    from jsonschema import Draft202012Validator  # slow, and workers check no config

    for error in Draft202012Validator(config_schema()).iter_errors(config):
        place = tuple(error.absolute_path)
        if error.validator != "additionalProperties":
            yield place, f"'{key_name(place)}' {_complaint(error)}"
            continue
        known = error.schema["properties"]
        for key in (key for key in error.instance if key not in known):
            mend = suggest(key, known)
            if not place and key in OPTIONS:
                mend = "It is an option: put it under 'defaults' or in a model."
            elif key in config_schema()["properties"]:
                mend = "It belongs at the top level: remove its indent."
            yield (*place, key), f"there is no key '{key_name((*place, key))}'. {mend}"


def key_name(place: Sequence[str | int]) -> str:
    """`models.linear.family`, or `studies[2].sheet` with entries counted from 1."""
    steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in place)
    return "".join(steps).removeprefix(".")


def _complaint(error: "ValidationError") -> str:
    rule: Any = error.validator_value
    found = json.dumps(error.instance, ensure_ascii=False)[:60]
    match error.validator:
        case "type":
            kinds = " or ".join(
                _TYPE_WORDS[kind] for kind in ([rule] if isinstance(rule, str) else rule)
            )
            return f"takes {kinds}, " + (
                "and is empty." if error.instance is None else f"not {found}."
            )
        case "required":
            return f"needs the key '{next(key for key in rule if key not in error.instance)}'."
        case "enum":
            return f"cannot be {found}. {suggest(error.instance, rule)}"
        case "minimum":
            return f"must be at least {rule}, not {found}."
        case "maximum":
            return f"must be at most {rule:,}, not {found}."
        case "minItems":
            return f"must list at least {rule}."
    return f"is not valid: {error.message}."
