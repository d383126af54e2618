"""A collection's config file, read and checked, and what it asks of each study."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from resi.collection.config.model_spec import ModelSpec, read_model
from resi.collection.config.variants import VARYING_KEYS, read_models
from resi.collection.config.yaml_text import read_yaml
from resi.data.step_spec import Step, expressions_in
from resi.data.study_spec import (
    STUDY_KEYS,
    StudySpec,
    joined_files,
    matching_files,
    read_prepare,
    read_spec,
)
from resi.expression.nodes import names_in
from resi.expression.parser import parse
from resi.files.paths import CONFIG_SCHEMA
from resi.messages.errors import ConfigError, ResiError, suggest
from resi.meta import meta_settings as meta
from resi.meta.meta_settings import Compared
from resi.options import ITEMS_NOT_COMPARED, OPTIONS, read_option
from resi.report import report_settings as report
from resi.simulation import simulation_settings as simulation
from resi.tables.levels import level_label, matches

if TYPE_CHECKING:
    from jsonschema import ValidationError

FORMAT_VERSION = 1
_USUAL_SMALLEST_CELL = 5
_NO_STUDIES = "'studies' lists no file. Add one, or a pattern, as in studies: [studies/*.csv]."
_NO_MODELS = "'models' lists no model. Add one, as in models: {linear: {formula: score ~ group}}."

Place = tuple[str | int, ...]  # the keys and positions that lead to a value in the config
_TYPE_WORDS = {
    "string": "text",
    "number": "a number",
    "integer": "a whole number",
    "boolean": "true or false",
    "array": "a list such as [a, b]",
    "object": "pairs such as {key: value}",
    "null": "nothing",
}


@dataclass(frozen=True)
class Config:
    """A collection's checked config, with a message in `problems` for each mistake."""

    path: Path
    given: dict[str, Any]  # as the file has it, less what is wrong
    sources: tuple[StudySpec, ...]  # a file each; `split_by` may make several studies of one
    models: tuple[ModelSpec, ...]  # those that the config writes, and then their variants
    pooling: meta.MetaSettings
    reports: report.ReportSettings
    problems: tuple[str, ...]  # the parts with a problem are left out of the fields above

    @property
    def root(self) -> Path:
        return self.path.parent

    @property
    def allow_failures(self) -> bool:
        return bool(self.given.get("allow_failures"))

    @property
    def levels(self) -> dict[str, list[str]]:
        return {name: _listed(levels) for name, levels in self.given.get("levels", {}).items()}

    @property
    def comparable(self) -> list[str]:
        return _listed(self.given.get("comparable", ()))

    @property
    def smallest_cell(self) -> int:
        return int(self.given.get("smallest_cell", _USUAL_SMALLEST_CELL))

    def require_sound(self) -> "Config":
        """Return the config, or raise a ConfigError that lists all of its problems."""
        if self.problems:
            raise ConfigError("\n".join(self.problems))
        return self

    def with_formulas_checked(self) -> "Config":
        """Return the config with each formula's terms and functions checked too.

        This check is separate because its code is slow to import.
        """
        from resi.design.formula import columns_used
        from resi.expression.evaluate import check_functions

        problems = _Problems(self.path.name, self.problems)
        sound = []
        for model in self.models:
            with problems.at(f"models.{model.written_name}"):
                columns_used(*model.filled("outcome"))
                for text in expressions_in(tuple(step for _, step in model.steps)):
                    check_functions(parse(text))
                sound.append(model)
        # A variant cannot be used without its model.
        names = {model.name for model in sound}
        sound = [model for model in sound if model.written_name in names]
        return replace(self, models=tuple(sound), problems=tuple(problems))


class _Problems(list[str]):
    """The messages about a config's mistakes, each starting with the name of the file."""

    def __init__(self, file: str, earlier: tuple[str, ...] = ()) -> None:
        super().__init__(earlier)
        self.file = file

    def add(self, message: str) -> None:
        if (text := f"{self.file}: {message}") not in self:  # Variants repeat their model's.
            self.append(text)

    @contextmanager
    def at(self, key: str = "") -> Iterator[None]:
        """Record an error that is raised within the block as a problem with this key, and go on."""
        try:
            yield
        except ResiError as error:
            self.add(f"in '{key}': {error}" if key else str(error))


def read_config(path: Path, overrides: Mapping[str, Any] | None = None) -> Config:
    """Read and check a config file.

    Every mistake is gathered in `problems`. Only a file that is no config at all raises an error.
    """
    content = read_yaml(path)
    if not isinstance(content, dict):
        raise ConfigError(
            f"{path.name} must hold keys such as 'studies' and 'models'. "
            "`resi init FOLDER` writes an example."
        )
    given = _with_text_keys(content)
    for key, value in (overrides or {}).items():
        both_pairs = isinstance(value, Mapping) and isinstance(given.get(key), dict)
        given[key] = given[key] | _with_text_keys(value) if both_pairs else value
    return check_config(given, path)


def check_config(content: Mapping[str, Any], path: Path) -> Config:
    """Check the content of a config. The paths in it start from the folder of `path`."""
    given = {key: value for key, value in _with_text_keys(content).items() if value is not None}
    version = given.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ConfigError(
            f"{path.name} has format_version {version}, from a newer release. Upgrade resi."
        )

    problems = _Problems(path.name)
    root = path.parent
    given = _without_mistakes(given, problems)
    models = _models(given, problems)
    sources = _sources(given, models, root, problems)
    if not problems:
        _check_names(given, models, sources, problems)
    only_simulates = "simulation" in given and not sources and not models
    if not problems and not (sources and models) and not only_simulates:
        problems.add(_NO_MODELS if sources else _NO_STUDIES)
    pooling, reports = meta.MetaSettings(), report.ReportSettings()
    # The settings below name models, so a mistake in a model would be reported twice.
    if not problems:
        with problems.at():
            pooling = meta.read_settings(given, root)
        with_items = {model.name for model in models if model.options.items}
        for name, sides in pooling.compare.items():
            if any(side.model in with_items for side in sides):
                problems.add(f"in 'compare.{name}': {ITEMS_NOT_COMPARED}")
        with problems.at():
            reports = report.read_settings(given, root)
    with problems.at("simulation"):
        simulation.read_settings(given)
    return Config(path, given, sources, models, pooling, reports, tuple(problems))


def _with_text_keys(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {level_label(key): _with_text_keys(item) for key, item in value.items()}
    return [_with_text_keys(item) for item in value] if isinstance(value, list | tuple) else value


def _without_mistakes(given: dict[str, Any], problems: _Problems) -> dict[str, Any]:
    """Leave out each study, model or other key that breaks the schema, so the rest is checked."""
    wrong = set()
    for place, message in _schema_problems(given):
        problems.add(message)
        wrong.add(place[: 2 if place[0] in ("studies", "models", "defaults") else 1])

    def sound(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: item for name, item in value.items() if (key, name) not in wrong}
        if isinstance(value, list):
            return [item for index, item in enumerate(value) if (key, index) not in wrong]
        return value

    return {key: sound(key, value) for key, value in given.items() if (key,) not in wrong}


def _sources(
    given: dict[str, Any], models: tuple[ModelSpec, ...], root: Path, problems: _Problems
) -> tuple[StudySpec, ...]:
    """Return a spec for each study file, with patterns expanded to the files that they match.

    A file that is also listed by name follows that entry, and not the pattern's.
    """
    listed = given.get("studies", [])
    entries = [listed] if isinstance(listed, str) else list(listed)
    named = set()
    if sheet := given.get("study_sheet"):
        from resi.collection.config.study_sheet import read_study_sheet

        named.add(Path(sheet))
        with problems.at("study_sheet"):
            entries += read_study_sheet(root / sheet, sheet)
    specs = []
    for entry in entries:
        with problems.at("studies"):
            specs.append(read_spec({"path": entry} if isinstance(entry, str) else entry))
    # A pattern skips the files that are listed by name, under `stack` or in a `join`.
    steps = [step for spec in specs for step in spec.prepare]
    steps += [step for model in models for _, step in model.steps]
    study_files = [file for spec in specs for file in spec.files(root)]
    named |= set(map(Path, [*study_files, *joined_files(steps, root)]))
    sources: list[StudySpec] = []
    for spec in specs:
        files = [] if spec.stack else matching_files(spec.path, root)
        if spec.name and len(files) > 1:
            problems.add(f"'{spec.path}' matches {len(files)} files, so it cannot have one 'name'.")
        elif files:
            sources += [replace(spec, path=file) for file in files if Path(file) not in named]
        else:
            sources.append(
                spec
            )  # This is a plain file name. If the file is absent, it fails later.
    return tuple({repr(source): source for source in sources}.values())


def _models(given: dict[str, Any], problems: _Problems) -> tuple[ModelSpec, ...]:
    """Return the config's models, and after all of them their variants."""
    shared: tuple[Step, ...] = ()
    with problems.at("prepare"):
        shared = read_prepare(given.get("prepare", ()))
    defaults, models = {}, []
    focus: report.FocusSetting = ()
    for name, value in given.get("defaults", {}).items():
        with problems.at("defaults"):
            read_option(name, value)
            defaults[name] = value
    with suppress(ResiError):  # A mistake in `focus` is reported with the report's settings.
        focus = report.read_focus(given)
    for name, entry in given.get("models", {}).items():
        with problems.at(f"models.{name}"):
            models += read_models(name, entry, defaults, report.focal_terms(focus, name))
    for name, count in Counter(model.name for model in models).items():
        if count > 1:
            problems.add(f"two models or variants are named '{name}'. Rename or remove one.")
    models.sort(key=lambda model: model.variant is not None)
    return tuple(replace(model, collection_prepare=shared) for model in models)


def _check_names(
    given: dict[str, Any],
    models: tuple[ModelSpec, ...],
    sources: tuple[StudySpec, ...],
    problems: _Problems,
) -> None:
    """Add a problem for each column or study that a setting names and the config does not use."""
    read = {name for model in models for name in names_in(parse(model.filled("outcome")[0]))}
    outcomes = [pattern for model in models for pattern in model.outcomes]
    for key in ("levels", "comparable"):
        for column in _listed(given.get(key, ())):
            if column not in read and not any(matches(column, pattern) for pattern in outcomes):
                hint = suggest(column, sorted(read))
                problems.add(f"'{key}' names '{column}', which no formula uses. {hint}")
    used = {column for model in models for column in model.options.reference}
    for column in given.get("defaults", {}).get("reference") or {}:
        if models and column not in used:
            problems.add(
                f"'defaults.reference' names '{column}', which no formula uses. "
                "Spell it as the formulas do, or remove it."
            )
    if not any(source.names_its_studies for source in sources):
        for model in models:
            for message in model.unknown_studies(
                [source.study_name for source in sources]
            ).values():
                problems.add(message)


def _listed(value: Any) -> list[str]:
    return [value] if isinstance(value, str) else list(map(level_label, value))


@cache
def config_schema() -> dict[str, Any]:
    """Return the config's JSON schema, with the keys that are declared beside their code."""
    schema = read_yaml(CONFIG_SCHEMA)
    keys = schema["properties"]
    # The values of options are checked by resi.options, as in Python and on the command line.
    options = {name: {"description": option["summary"]} for name, option in OPTIONS.items()}
    keys["studies"]["items"]["properties"] |= STUDY_KEYS
    model = keys["models"]["additionalProperties"]["properties"]
    model |= options
    alternative = model["sensitivity"]["additionalProperties"]["additionalProperties"]
    alternative["properties"] = {key: model[key] for key in model if key not in VARYING_KEYS}
    keys["defaults"]["properties"] |= options
    keys |= meta.KEYS | report.KEYS | simulation.KEYS
    return schema


def _schema_problems(config: dict[str, Any]) -> Iterator[tuple[Place, str]]:
    """Yield each way in which a config breaks its schema, with the place of the value."""
    # This import is slow, and workers never check a config.
    from jsonschema import Draft202012Validator

    for error in Draft202012Validator(config_schema()).iter_errors(config):
        place = tuple(error.absolute_path)
        if error.validator != "additionalProperties":
            yield place, f"'{_key_name(place)}' {_complaint(error)}"
            continue
        known = error.schema["properties"]
        for key in (key for key in error.instance if key not in known):
            mend = suggest(key, known)
            if not place and key in OPTIONS:
                mend = "It is an option: put it under 'defaults' or in a model."
            elif key in config_schema()["properties"]:
                mend = "It belongs at the top level: remove its indent."
            yield (*place, key), f"there is no key '{_key_name((*place, key))}'. {mend}"


def _key_name(place: Sequence[str | int]) -> str:
    """Spell a place in the config as `models.linear.family` or `studies[2].sheet`, from 1."""
    steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in place)
    return "".join(steps).removeprefix(".")


def _complaint(error: "ValidationError") -> str:
    """Say in plain words how a value breaks the schema. The text follows the name of the key."""
    rule: Any = error.validator_value
    shown = json.dumps(error.instance, ensure_ascii=False)[:60]
    match error.validator:
        case "type":
            types = [rule] if isinstance(rule, str) else rule
            kinds = " or ".join(_TYPE_WORDS[kind] for kind in types)
            if error.instance is None:
                return f"takes {kinds}, and is empty."
            advice = error.schema.get("advice", "") if isinstance(error.schema, dict) else ""
            return f"takes {kinds}, not {shown}. {advice}".strip()
        case "required":
            return f"needs the key '{next(key for key in rule if key not in error.instance)}'."
        case "enum":
            return f"cannot be {shown}. {suggest(error.instance, rule)}"
        case "minimum":
            return f"must be at least {rule}, not {shown}."
        case "maximum":
            return f"must be at most {rule:,}, not {shown}."
        case "minProperties":
            return "is empty. Give it some keys, or remove it."
        case "minItems":
            return f"must list at least {rule}."
    return f"is not valid: {error.message}."


@dataclass(frozen=True)
class Assignment:
    """What the config asks of each study, in a form that can be sent to a worker."""

    models: tuple[ModelSpec, ...]
    described: tuple[str, ...]  # the columns that moderators name
    focus: dict[str, tuple[str, ...]]  # by model, the terms that the config puts first
    compare: dict[str, tuple[Compared, ...]]
    levels: dict[str, list[str]]

    @classmethod
    def of(cls, config: Config) -> "Assignment":
        by_model = {
            model.name: report.focal_terms(config.reports.focus, model.written_name)
            for model in config.models
        }
        return cls(
            config.models, config.pooling.columns, by_model, config.pooling.compare, config.levels
        )

    def for_study(self, *names: str) -> "Assignment":
        """Return the part of the assignment for one study, given its name and its file's."""
        return self.of_models(model for model in self.models if model.is_for(names))

    def of_models(self, models: Iterable[ModelSpec]) -> "Assignment":
        """Return the part of the assignment that concerns only these models."""
        by_name = {model.name: model for model in models}
        return replace(
            self,
            models=tuple(by_name.values()),
            focus={name: self.focus[name] for name in by_name},
            compare={
                name: sides
                for name, sides in self.compare.items()
                if all(side.model in by_name for side in sides)
            },
        )

    def files_of(self, source: StudySpec, root: Path) -> list[str]:
        """Return every file that the analyses of a source read, joined files included."""
        if source.is_pack:
            return [source.path]
        steps = [*source.prepare, *(step for model in self.models for _, step in model.steps)]
        return list(dict.fromkeys([*source.files(root), *joined_files(steps, root)]))

    def as_dict(self) -> dict[str, Any]:
        return vars(self) | {"models": {model.name: model.as_dict() for model in self.models}}

    @classmethod
    def from_dict(cls, given: dict[str, Any]) -> "Assignment":
        return cls(
            tuple(read_model(name, model, {}) for name, model in given["models"].items()),
            tuple(given["described"]),
            {name: tuple(terms) for name, terms in given["focus"].items()},
            {name: tuple(Compared(**s) for s in sides) for name, sides in given["compare"].items()},
            given["levels"],
        )
