"""The config's keys for pooling.

Every parse of the Snakefile loads this module, so it must stay quick to import.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from resi.messages.errors import ConfigError, suggest
from resi.results.published import ROW_KEYS, Published, read_row
from resi.tables.levels import level_key

FEATURE = re.compile(r"(mean|sd|share)\((.+)\)")
_SPLINE = re.compile(r"ns\((.+?)\s*,\s*(?:df\s*=\s*)?(\d+)\s*\)")
_PLUS = re.compile(r"`[^`]*`|\[[^\]]*\]|(\+)")
_POOLINGS = ("adjusted", "plain")
_LEADS = ("auto", "random", "common", "multilevel", "robust", "one_stage")
_NAME = {"type": ["string", "number"]}
_COMPARED = {
    "type": ["string", "number", "object"],
    "properties": {
        **dict.fromkeys(("model", "outcome", "term", "component"), _NAME),
        "reverse": {"type": "boolean"},
    },
    "required": ["model"],
    "additionalProperties": False,
}

KEYS: dict[str, dict[str, Any]] = {
    "published": {
        "description": "studies with no raw data: a row per effect, or a spreadsheet of such rows",
        "type": ["array", "string"],
        "items": {
            "type": ["object", "string"],
            "properties": ROW_KEYS,
            "required": ["study", "model", "term"],
            "additionalProperties": False,
        },
    },
    "moderators": {
        "description": "columns, mean(x), sd(x) or share(x) that may explain heterogeneity",
        "type": "array",
        "items": {"type": "string"},
    },
    "related_by": {
        "description": "a column, such as the lab, whose value related studies share",
        "type": "string",
    },
    "combine": {
        "description": "a new name for several models whose studies are also pooled together",
        "type": "object",
        "additionalProperties": {"type": "array", "items": _NAME, "minItems": 2},
    },
    "compare": {
        "description": "a name for two effects on the same people, whose RESIs are compared",
        "type": "object",
        "additionalProperties": {"type": "array", "items": _COMPARED},
    },
    "pooling": {
        "description": "`adjusted` (default) corrects small-sample biases; `plain` pools yi and vi",
        "enum": list(_POOLINGS),
    },
    "lead": {
        "description": "the pooling method that reports lead with; `auto` (default) chooses one",
        "enum": list(_LEADS),
    },
}


class ModeratorTerm(NamedTuple):
    """One term of an entry of `moderators`."""

    text: str  # as it is written: ns(mean(age), 2)
    name: str  # of the value that each study has: mean(age)
    spline_df: int = 0

    @property
    def column(self) -> str:
        """The column of the data, or of `about`, that a moderator's value comes from."""
        if not (feature := FEATURE.fullmatch(self.name)):
            return self.name
        return feature[2].partition("[")[0] if feature[1] == "share" else feature[2]


def moderator_terms(entry: str) -> list[ModeratorTerm]:
    """Split an entry of `moderators` into its terms: `expert + ns(mean(age), 2)` has two.

    A name with a + in it stands in backticks.
    """
    cuts = [-1, *(match.start() for match in _PLUS.finditer(entry) if match[1]), len(entry)]
    texts = [entry[start + 1 : end].strip() for start, end in pairwise(cuts)]
    if not all(texts):  # such as CD4+
        texts = [entry]
    return [_term(text.replace("`", "")) for text in dict.fromkeys(texts)]


def _term(text: str) -> ModeratorTerm:
    if not text.startswith("ns("):
        return ModeratorTerm(text, text)
    if not (spline := _SPLINE.fullmatch(text)) or int(spline[2]) < 1:
        raise ConfigError(
            f"'moderators' has '{text}'. A spline takes a moderator and its degrees of freedom, "
            "as in ns(year, 2)."
        )
    return ModeratorTerm(text, spline[1].strip(), int(spline[2]))


@dataclass(frozen=True)
class Compared:
    """One of the two effects in an entry of `compare`."""

    model: str
    outcome: str = ""  # given only for a model with `outcomes`
    term: str = ""  # empty: the first predictor
    component: str = ""
    reverse: bool = False


@dataclass(frozen=True)
class MetaSettings:
    """The checked values of the config's keys for pooling."""

    published: tuple[Published, ...] = ()
    moderators: tuple[str, ...] | None = None  # None: the default ones
    combine: dict[str, tuple[str, ...]] = field(default_factory=dict)
    adjusted: bool = True
    files: tuple[Path, ...] = ()  # the spreadsheets of published studies
    related_by: str = ""
    lead: str = _LEADS[0]
    compare: dict[str, tuple[Compared, ...]] = field(default_factory=dict)  # two in each
    # These are the columns that the moderators and `related_by` mention, or names in `about`.
    columns: tuple[str, ...] = ()

    @property
    def compared_outcomes(self) -> dict[str, set[str]]:
        """The outcomes that the entries of `compare` name, for each model."""
        sides = [side for pair in self.compare.values() for side in pair]
        return {
            s.model: {other.outcome for other in sides if other.model == s.model} for s in sides
        }


def read_settings(config: Mapping[str, Any], root: Path) -> MetaSettings:
    """Read and check the pooling keys of a config, whose folder is `root`."""
    models = {str(name): model for name, model in config.get("models", {}).items()}
    pooling, lead = _one_of(config, "pooling"), _one_of(config, "lead")
    moderators, related_by = config.get("moderators"), config.get("related_by") or ""
    if lead == "multilevel" and not related_by:
        raise ConfigError(
            "'lead: multilevel' needs 'related_by', to say which studies are related."
        )
    columns = [term.column for entry in moderators or () for term in moderator_terms(entry)]
    published = config.get("published") or ()
    published = [published] if isinstance(published, str) else list(published)
    return MetaSettings(
        published=_read_published(_published_rows(published, root), models),
        moderators=None if moderators is None else tuple(dict.fromkeys(moderators)),
        combine=_read_combine(config.get("combine") or {}, models),
        adjusted=pooling == "adjusted",
        files=tuple(root / entry for entry in published if isinstance(entry, str)),
        related_by=related_by,
        lead=lead,
        compare={
            str(name): _read_compare(f"compare.{name}", sides, models)
            for name, sides in (config.get("compare") or {}).items()
        },
        columns=tuple(dict.fromkeys(filter(None, [*columns, related_by]))),
    )


def _one_of(config: Mapping[str, Any], key: str) -> str:
    """The value of a key that has a list of choices, of which the first is the default."""
    choices = KEYS[key]["enum"]
    if (value := config.get(key) or choices[0]) not in choices:
        raise ConfigError(f"'{key}' cannot be '{value}'. {suggest(str(value), choices)}")
    return value


def check_model(key: str, name: str, models: Iterable[str]) -> None:
    if name not in models:
        raise ConfigError(f"'{key}' names the unknown model '{name}'. {suggest(name, models)}")


def _read_combine(
    given: Mapping[Any, Any], models: Mapping[str, Any]
) -> dict[str, tuple[str, ...]]:
    combine = {str(name): tuple(dict.fromkeys(map(str, items))) for name, items in given.items()}
    for name, members in combine.items():
        if name in models:
            raise ConfigError(f"'combine.{name}' has the name of a model. Choose another.")
        for member in members:
            check_model(f"combine.{name}", member, models)
        if len({_has_outcomes(models[member]) for member in members}) > 1:
            raise ConfigError(
                f"'combine.{name}' mixes models with and without 'outcomes', "
                "so it is not clear which outcomes belong together."
            )
    return combine


def _has_outcomes(model: Any) -> bool:
    return isinstance(model, Mapping) and "outcomes" in model


def _read_compare(key: str, given: list[Any], models: Mapping[str, Any]) -> tuple[Compared, ...]:
    sides = []
    for entry in given:
        side = entry if isinstance(entry, Mapping) else {"model": entry}
        names: dict[str, Any] = {k: v if k == "reverse" else str(v) for k, v in side.items()}
        sides.append(compared := Compared(**names))
        check_model(key, compared.model, models)
        if _has_outcomes(models[compared.model]) != bool(compared.outcome):
            advice = (
                "has only one, so leave 'outcome' out."
                if compared.outcome
                else f"has several. Name one, as in {{model: {compared.model}, outcome: score}}."
            )
            raise ConfigError(f"'{key}' needs one outcome, and '{compared.model}' {advice}")
    if len(sides) != 2 or sides[0] == sides[1]:
        raise ConfigError(
            f"'{key}' takes two different effects, as in [linear, logistic] or "
            "[{model: linear, term: group}, {model: linear, term: age}]."
        )
    return tuple(sides)


def _published_rows(entries: list[Any], root: Path) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Each row of `published` with its place for messages, from the config or a spreadsheet."""
    for number, entry in enumerate(entries, 1):
        if isinstance(entry, str):
            from resi.meta.published_sheet import read_published_sheet

            yield from read_published_sheet(root / entry, entry)
        else:
            yield f"row {number}", entry


def _read_published(
    rows: Iterable[tuple[str, Mapping[str, Any]]], models: Mapping[str, Any]
) -> tuple[Published, ...]:
    published: dict[tuple[str, ...], Published] = {}
    for place, given in rows:
        try:
            row = read_row(given)
            check_model("model", row.model, models)
            if _has_outcomes(models[row.model]) and not row.outcome:
                raise ConfigError(f"'{row.model}' has several outcomes, so give 'outcome'.")
            key = (level_key(row.study), row.model, row.outcome, row.component, row.term)
            if published.setdefault(key, row) is not row:
                raise ConfigError(f"an earlier row gives '{row.term}' of the same study and model.")
        except ConfigError as error:
            study = given.get("study", "no name")
            raise ConfigError(f"'published', {place} ({study}): {error}") from None
    return tuple(published.values())
