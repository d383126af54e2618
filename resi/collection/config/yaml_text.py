"""Reads YAML as people mean it, and builds nothing but text, numbers, lists and mappings.

YAML 1.1 turns no, on and NO into booleans, 007 into 7, 1:30 into 90 and 2020-01-01 into a date.
Here such values stay text. It also lets a repeated key silently replace the first, which is an
error here.
"""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

import yaml

from resi.messages.errors import ConfigError
from resi.tables import limits

_MOST_VALUES = 1_000_000  # after aliases are expanded
_DEEPEST = 20
_TAG = "tag:yaml.org,2002:"
_SCALARS = {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]{0,17})",
    "float": r"[-+]?((0|[1-9][0-9]*)?\.[0-9]+([eE][-+]?[0-9]{1,2})?|[1-9][eE][-+]?[0-9]{1,2})",
    "merge": r"<<",
}


class _Loader(yaml.SafeLoader):
    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {  # type: ignore[misc]
        None: [(_TAG + name, re.compile(f"(?:{pattern})$")) for name, pattern in _SCALARS.items()]
    }


def read_yaml(path: Path) -> Any:
    try:
        if path.stat().st_size > limits.CONFIG_BYTES:
            raise ConfigError(
                f"{path.name} is larger than {limits.CONFIG_BYTES // 2**20} MB. "
                "List many studies with a pattern such as studies/*.csv, or in a study sheet."
            )
        content = path.read_bytes()
    except OSError as error:
        raise ConfigError(
            f"Cannot open {path}: {error.strerror}. `resi init FOLDER` starts a collection."
        ) from None
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    try:
        return parse_yaml(content.decode(encoding), path.name)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ConfigError(
            f"{path.name}, line {line}: this is not UTF-8. Save it as UTF-8."
        ) from None


def parse_yaml(text: str, source: str) -> Any:
    try:
        loader = _Loader(text.replace("\N{NO-BREAK SPACE}", " "))
        node = loader.get_single_node()
        if node is None:
            return None
        _check(node, source, 0, itertools.count(1))
        return loader.construct_document(node)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        raise ConfigError(
            f"{source}, line {mark.line + 1 if mark else 1}: {error.problem}. Indent with spaces, "
            "not tabs, and put quotes around text that holds a colon or a comma or starts with "
            "a bracket, a backtick or a *."
        ) from None
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        if isinstance(error, ConfigError):
            raise
        raise ConfigError(f"{source} is not a plain YAML text file. Save it as one.") from None


def _check(node: yaml.Node, source: str, depth: int, counter: Iterator[int]) -> None:
    """Refuse tags, repeated keys and excessive size in a YAML node and all nodes below it."""
    place = f"{source}, line {node.start_mark.line + 1}"
    if depth > _DEEPEST or next(counter) > _MOST_VALUES:
        raise ConfigError(f"{place}: this is nested or repeated too much. Write it out plainly.")
    if node.tag.removeprefix(_TAG) not in (*_SCALARS, "str", "seq", "map"):
        raise ConfigError(f"{place}: tags such as '{node.tag}' are not allowed. Quote the text.")
    children = node.value if isinstance(node, yaml.SequenceNode) else []
    if isinstance(node, yaml.MappingNode):
        children = [child for pair in node.value for child in pair]
        seen = set()
        for key, _ in node.value:
            where = f"{source}, line {key.start_mark.line + 1}"
            if not isinstance(key, yaml.ScalarNode):
                raise ConfigError(f"{where}: a key must be plain text. Put quotes around it.")
            if key.value in seen:
                raise ConfigError(f"{where}: '{key.value}' is given twice. Remove or rename one.")
            seen.add(key.value)
    for child in children:
        _check(child, source, depth + 1, counter)
