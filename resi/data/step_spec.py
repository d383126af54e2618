"""What a config says about the steps of `prepare`. Light to import, like the study's own keys.

A checked step is {kind: settings} in plain values, and checking it again changes nothing.
"""

from collections.abc import Callable, Mapping
from typing import Any

from resi.expression.nodes import quote_name
from resi.expression.parser import parse
from resi.messages.errors import ConfigError, FormulaError, quoted, suggest
from resi.tables.levels import level_label

Step = dict[str, dict[str, Any]]
VALUE_PART = ".value"  # among the names_to of `longer`: the part of a name that names a new column

# Each step's keys, and how it is written
STEPS = {
    "join": (("by",), "join: {path: raw/volumes.csv, by: id}"),
    "derive": (("by", "columns"), 'derive: {score: "rowMeans(q1, q2, q3)"}'),
    "filter": (("keep", "reason", "by"), "filter: {keep: age >= 18, reason: under 18}"),
    "summarise": (("by", "columns"), 'summarise: {by: [id], columns: {rt: "mean(rt)"}}'),
    "wider": (
        ("id", "names_from", "values_from", "names_prefix"),
        "wider: {id: [id], names_from: visit, values_from: score}",
    ),
    "longer": (
        ("columns", "names_to", "values_to", "names_prefix", "names_sep"),
        "longer: {columns: [score_*], names_to: visit, values_to: score}",
    ),
}
_OTHER_NAMES = {
    **{"summarize": "summarise", "mutate": "derive", "left_join": "join", "merge": "join"},
    **{"pivot_wider": "wider", "pivot_longer": "longer", "aggregate": "summarise"},
}


def read_steps(given: Any, check_file: Callable[[Mapping[str, Any]], object]) -> tuple[Step, ...]:
    """`check_file` checks the keys of a joined file."""
    steps = []
    for number, step in enumerate(given if isinstance(given, list | tuple) else [given], 1):
        if not isinstance(step, Mapping) or len(step) != 1:
            raise ConfigError(
                f"step {number} must be one of {quoted(STEPS)}. Start each step with a dash of its "
                f"own, as in - {STEPS['filter'][1]}."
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
    keys, example = STEPS[kind]
    if kind == "filter" and isinstance(given, str):
        given = {"keep": given}
    if not isinstance(given, Mapping):
        raise ConfigError(f"write it as in {example}.")
    own = {key: value for key, value in given.items() if key in keys and value is not None}
    others = {key: value for key, value in given.items() if key not in keys}

    def needed(key: str) -> Any:
        if own.get(key) in (None, [], {}):
            raise ConfigError(f"it needs '{key}', as in {example}.")
        return own[key]

    if kind == "join":
        check_file(others)
        by = needed("by")
        pairs = by.items() if isinstance(by, Mapping) else ((name, name) for name in _names(by))
        return {**others, "by": {_text(left): _text(right) for left, right in pairs}}
    if others and kind in ("derive", "summarise") and "columns" not in own:
        own["columns"], others = others, {}
    for key, value in others.items():
        cut_short = " If it ends a text that has a comma, put that in quotes." * (value is None)
        raise ConfigError(f"there is no key '{key}'. {suggest(key, keys)}{cut_short}")
    match kind:
        case "derive":
            return {"by": _names(own.get("by", [])), "columns": _expressions(needed("columns"))}
        case "summarise":
            return {"by": _names(needed("by")), "columns": _expressions(needed("columns"))}
        case "filter":
            keep, by = _expression(needed("keep")), _names(own.get("by", []))
            return {"keep": keep, "reason": _text(own.get("reason", "")), "by": by}
        case "wider":
            lists = {key: _names(needed(key)) for key in ("id", "names_from", "values_from")}
            if len({name for names in lists.values() for name in names}) < sum(
                map(len, lists.values())
            ):
                raise ConfigError(
                    "a column can stand in only one of id, names_from and values_from."
                )
            return lists | {"names_prefix": _text(own.get("names_prefix", ""))}
    names_to, values_to = _names(own.get("names_to", "name")), _text(own.get("values_to", "value"))
    if len({*names_to, values_to}) <= len(names_to) or set(names_to) <= {VALUE_PART}:
        raise ConfigError(f"names_to and values_to need names of their own, as in {example}.")
    return {
        "columns": _names(needed("columns")),
        "names_to": names_to,
        "values_to": values_to,
        "names_prefix": _text(own.get("names_prefix", "")),
        "names_sep": _text(own.get("names_sep", "_")) or "_",
    }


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
    found = {}
    for name, value in given.items():
        try:
            found[_text(name)] = _expression(value)
        except FormulaError as error:
            raise ConfigError(f"in {quote_name(_text(name))}: {error}") from None
    return found


def expressions_in(steps: tuple[Step, ...]) -> list[str]:
    found = []
    for kind, settings in (item for step in steps for item in step.items()):
        if kind in ("derive", "summarise"):
            found += settings["columns"].values()
        found += [settings["keep"]] if kind == "filter" else []
    return found
