"""What a config says about the steps of `prepare`. It must stay quick to import.

A checked step is {kind: settings} in plain values, and checking it again changes nothing.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from resi.expression.nodes import quote_name
from resi.expression.parser import parse
from resi.messages.errors import ConfigError, FormulaError, quoted, suggest
from resi.tables.levels import level_label

Step = dict[str, dict[str, Any]]
VALUE_PART = ".value"  # among the names_to of `longer`: the part of a name that names a new column

_REQUIRED = object()
_OTHER_NAMES = {
    "summarize": "summarise",
    "aggregate": "summarise",
    "mutate": "derive",
    "left_join": "join",
    "merge": "join",
    "pivot_wider": "wider",
    "pivot_longer": "longer",
}


class _Key(NamedTuple):
    read: Callable[[Any], Any]
    default: Any = _REQUIRED


class _StepForm(NamedTuple):
    example: str
    keys: dict[str, _Key]


def _text(value: Any) -> str:
    if value is None or isinstance(value, Mapping | list | tuple):
        raise ConfigError(f"one name or text is needed where {value!r} stands.")
    return level_label(value)


def _names(value: Any) -> list[str]:
    return list(dict.fromkeys(map(_text, value if isinstance(value, list | tuple) else [value])))


def _expression(value: Any) -> str:
    parse(text := _text(value))
    return text


def _expressions(given: Any) -> dict[str, str]:
    if not isinstance(given, Mapping):
        raise ConfigError('write its columns as pairs, as in {score: "q1 + q2"}.')
    if None in given.values():
        raise ConfigError(
            'a column has no expression. Put quotes around one that has a comma: {x: "cut(a, 3)"}.'
        )
    expressions = {}
    for name, value in given.items():
        try:
            expressions[_text(name)] = _expression(value)
        except FormulaError as error:
            raise ConfigError(f"in {quote_name(_text(name))}: {error}") from None
    return expressions


def _join_keys(by: Any) -> dict[str, str]:
    """Return each key column of the study with its name in the joined file."""
    pairs = by.items() if isinstance(by, Mapping) else ((name, name) for name in _names(by))
    return {_text(left): _text(right) for left, right in pairs}


STEPS = {
    "join": _StepForm("join: {path: raw/volumes.csv, by: id}", {"by": _Key(_join_keys)}),
    "derive": _StepForm(
        'derive: {score: "rowMeans(q1, q2, q3)"}',
        {"by": _Key(_names, []), "columns": _Key(_expressions)},
    ),
    "filter": _StepForm(
        "filter: {keep: age >= 18, reason: under 18}",
        {"keep": _Key(_expression), "reason": _Key(_text, ""), "by": _Key(_names, [])},
    ),
    "summarise": _StepForm(
        'summarise: {by: [id], columns: {rt: "mean(rt)"}}',
        {"by": _Key(_names), "columns": _Key(_expressions)},
    ),
    "wider": _StepForm(
        "wider: {id: [id], names_from: visit, values_from: score}",
        {
            "id": _Key(_names),
            "names_from": _Key(_names),
            "values_from": _Key(_names),
            "names_prefix": _Key(_text, ""),
        },
    ),
    "longer": _StepForm(
        "longer: {columns: [score_*], names_to: visit, values_to: score}",
        {
            "columns": _Key(_names),
            "names_to": _Key(_names, "name"),
            "values_to": _Key(_text, "value"),
            "names_prefix": _Key(_text, ""),
            "names_sep": _Key(lambda value: _text(value) or "_", "_"),
            "names_pattern": _Key(_text, ""),
        },
    ),
}


def read_steps(given: Any, check_file: Callable[[Mapping[str, Any]], object]) -> tuple[Step, ...]:
    """Check the steps of a `prepare`. `check_file` checks the keys that describe a joined file."""
    steps = []
    for number, step in enumerate(given if isinstance(given, list | tuple) else [given], 1):
        if not isinstance(step, Mapping) or len(step) != 1:
            raise ConfigError(
                f"step {number} must be one of {quoted(STEPS)}. Start each step with a dash of its "
                f"own, as in - {STEPS['filter'].example}."
            )
        ((kind, settings),) = step.items()
        if kind not in STEPS:
            hint = f"Here it is called '{_OTHER_NAMES[kind]}'." if kind in _OTHER_NAMES else ""
            raise ConfigError(f"there is no step '{kind}'. {hint or suggest(kind, STEPS)}")
        try:
            steps.append({kind: _settings(kind, settings, check_file)})
        except (ConfigError, FormulaError) as error:
            raise ConfigError(f"step {number} ({kind}): {error}") from None
    return tuple(steps)


def _settings(kind: str, given: Any, check_file: Callable[..., object]) -> dict[str, Any]:
    """Return the checked settings of one step, with the defaults filled in."""
    example, keys = STEPS[kind]
    if kind == "filter" and isinstance(given, str):
        given = {"keep": given}
    if not isinstance(given, Mapping):
        raise ConfigError(f"write it as in {example}.")
    values = {key: value for key, value in given.items() if key in keys and value is not None}
    others = {key: value for key, value in given.items() if key not in keys}
    settings = {}
    if kind == "join":
        check_file(others)
        settings = others
    elif others and kind in ("derive", "summarise") and "columns" not in values:
        values["columns"] = others
    elif others:
        key, value = next(iter(others.items()))
        hint = " If it ends a text that has a comma, put that in quotes." if value is None else ""
        raise ConfigError(f"there is no key '{key}'. {suggest(key, keys)}{hint}")
    for key, (read, default) in keys.items():
        if default is _REQUIRED and values.get(key) in (None, [], {}):
            raise ConfigError(f"it needs '{key}', as in {example}.")
        settings[key] = read(values.get(key, default))
    if kind == "wider":
        names = [*settings["id"], *settings["names_from"], *settings["values_from"]]
        if len(set(names)) < len(names):
            raise ConfigError("a column can stand in only one of id, names_from and values_from.")
    if kind == "longer":
        if settings["names_pattern"] and settings["names_sep"] != "_":
            raise ConfigError("give either names_sep or names_pattern.")
        if not settings["names_pattern"]:  # Sites' packs must match the steps key for key.
            del settings["names_pattern"]
        names = settings["names_to"]
        if settings["values_to"] in names or set(names) <= {VALUE_PART}:
            raise ConfigError(f"names_to and values_to need names of their own, as in {example}.")
    return settings


def expressions_in(steps: tuple[Step, ...]) -> list[str]:
    """Return the text of every expression in these steps."""
    expressions = []
    for kind, settings in (item for step in steps for item in step.items()):
        if kind in ("derive", "summarise"):
            expressions += settings["columns"].values()
        elif kind == "filter":
            expressions.append(settings["keep"])
    return expressions
