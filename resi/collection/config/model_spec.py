"""A model of the config: its formula, its options, and the studies and outcomes it is for."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from resi.data.step_spec import Step
from resi.data.study_spec import read_prepare
from resi.expression.nodes import Chain, names_in, quote_name, spell
from resi.expression.parser import parse
from resi.messages.errors import ConfigError, suggest
from resi.options import OPTIONS, Options, read_option, read_options
from resi.tables.levels import matches

OUTCOME = "{outcome}"
_JOINED_TO_OUTCOME = re.compile(r"[\w.`\"']\{outcome\}|\{outcome\}[\w.`\"']")


@dataclass(frozen=True)
class ModelSpec:
    name: str
    formula: str
    options: Options
    studies: tuple[str, ...] = ()  # none: all
    outcomes: tuple[str, ...] = ()
    collection_prepare: tuple[Step, ...] = ()
    filter: tuple[Step, ...] = ()  # one step, or none
    prepare: tuple[Step, ...] = ()
    minimum: dict[str, int] = field(default_factory=dict)

    def as_dict(self) -> dict[str, Any]:
        """Plain values from which `read_model` makes an equal model."""
        own = {"formula": self.formula, "studies": self.studies, "outcomes": self.outcomes}
        more = {key: getattr(self, key) for key in ("collection_prepare", "prepare", "minimum")}
        more["filter"] = self.filter[0]["filter"] if self.filter else None
        return own | {key: value for key, value in more.items() if value} | self.options.as_dict()

    @property
    def steps(self) -> list[tuple[str, Step]]:
        """All that are taken on a study for this model, each with its name for messages."""
        return [
            *_numbered(self.collection_prepare, "the collection's `prepare`"),
            *(("The model's `filter`", step) for step in self.filter),
            *_numbered(self.prepare, "the model's `prepare`"),
        ]

    def is_for(self, names: Iterable[str]) -> bool:
        """Whether it is fitted to a study known by these names: its own, and its file's."""
        return not self.studies or any(matches(n, p) for n in names for p in self.studies)

    def unknown_studies(self, names: list[str]) -> dict[str, str]:
        """A message for each entry of `studies` that matches none of these names."""
        return {
            pattern: f"'models.{self.name}.studies' names '{pattern}', which is no study. "
            + suggest(pattern, names)
            for pattern in self.studies
            if not any(matches(name, pattern) for name in names)
        }

    def filled(self, outcome: str) -> tuple[str, Options]:
        """The formula and options for one outcome column."""
        name, reduced = quote_name(outcome), self.options.reduced
        if reduced and OUTCOME in reduced:
            # Without its left side it is the same for every outcome, so they can share their work.
            reduced = reduced.rpartition("~")[2].replace(OUTCOME, name)
            return self.formula.replace(OUTCOME, name), replace(self.options, reduced=reduced)
        return self.formula.replace(OUTCOME, name), self.options

    @property
    def takes_outcomes_whole(self) -> bool:
        """False where an outcome's name is only part of a column's, as in {outcome}_before."""
        return not _JOINED_TO_OUTCOME.search(f"{self.formula} {self.options.reduced}")

    @property
    def outcome_label(self) -> str:
        """For an analysis that failed before its outcomes were known."""
        node = parse(self.filled("outcome")[0])
        if self.outcomes or not isinstance(node, Chain):
            return ", ".join(self.outcomes)
        left = node.operands[0]
        return getattr(left, "name", None) or spell(left)


def _numbered(steps: tuple[Step, ...], owner: str) -> list[tuple[str, Step]]:
    return [(f"Step {i} ({next(iter(step))}) of {owner}", step) for i, step in enumerate(steps, 1)]


def read_model(name: str, given: str | Mapping[str, Any], defaults: Mapping[str, Any]) -> ModelSpec:
    """A model's own options replace the defaults; its reference levels add to them."""
    given = {"formula": given} if isinstance(given, str) else given
    formula, outcomes = given["formula"], _texts(given.get("outcomes"))
    if bool(outcomes) != (OUTCOME in formula.partition("~")[0]):
        raise ConfigError(
            f"'outcomes' and {OUTCOME} go together, as in "
            f'{{formula: "{OUTCOME} ~ group", outcomes: [vol_*]}}.'
        )
    names = names_in(parse(formula.replace(OUTCOME, "outcome")))

    def is_used(column: str) -> bool:
        return column in names or any(matches(column, p) for p in outcomes)

    own = read_option("reference", given.get("reference")) or {}
    if unused := [column for column in own if not is_used(column) and column not in formula]:
        raise ConfigError(f"'reference' names '{unused[0]}', which the formula does not use.")
    shared = read_option("reference", defaults.get("reference")) or {}
    options = {**defaults, **{key: value for key, value in given.items() if key in OPTIONS}}
    options["reference"] = {column: shared[column] for column in filter(is_used, shared)} | own
    minimum = given.get("minimum") or {}
    return ModelSpec(
        name,
        formula,
        read_options(options),
        _texts(given.get("studies")),
        outcomes,
        read_prepare(given.get("collection_prepare") or ()),
        read_prepare([{"filter": given["filter"]}] if given.get("filter") else ()),
        read_prepare(given.get("prepare") or ()),
        dict(minimum) if isinstance(minimum, Mapping) else {"rows": minimum},
    )


def _texts(value: Any) -> tuple[str, ...]:
    items = value if isinstance(value, list | tuple) else [] if value is None else [value]
    return tuple(map(str, items))
