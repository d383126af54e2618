"""A model of the config: its formula, its options, and the studies and outcomes it is for."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import msgspec

from resi.data.step_spec import Step
from resi.data.study_spec import read_prepare
from resi.expression.nodes import Chain, names_in, quote_name, spell
from resi.expression.parser import parse
from resi.messages.errors import ConfigError, suggest
from resi.options import OPTIONS, Options, read_option, read_options
from resi.results.status import OUTCOME, Variant
from resi.tables.levels import matches

_JOINED_TO_OUTCOME = re.compile(r"[\w.`\"']\{outcome\}|\{outcome\}[\w.`\"']")


@dataclass(frozen=True)
class ModelSpec:
    """One checked entry of the config's `models`."""

    name: str
    formula: str
    options: Options
    studies: tuple[str, ...] = ()  # empty for all studies
    outcomes: tuple[str, ...] = ()
    collection_prepare: tuple[Step, ...] = ()
    filter: tuple[Step, ...] = ()  # at most one step, unless several choices of a variant set one
    prepare: tuple[Step, ...] = ()
    minimum: dict[str, int] = field(default_factory=dict)
    variant: Variant | None = None  # set if the model was made from one in the config

    def as_dict(self) -> dict[str, Any]:
        """Return the model as plain values, from which `read_model` makes an equal model."""
        always = {"formula": self.formula, "studies": self.studies, "outcomes": self.outcomes}
        if_set = {key: getattr(self, key) for key in ("collection_prepare", "prepare", "minimum")}
        filters = [step["filter"] for step in self.filter]
        if_set["filter"] = filters[0] if len(filters) == 1 else filters
        if_set["variant"] = self.variant and vars(self.variant)
        return (
            always | {key: value for key, value in if_set.items() if value} | self.options.as_dict()
        )

    @property
    def written_name(self) -> str:
        """The name under which the model stands in the config.

        It seeds the resamples, so a variant has the numbers that it would have if it were written
        in that model's place.
        """
        return self.variant.model if self.variant else self.name

    @property
    def modifier(self) -> str:
        """The modifier that this model was made for, or "" for any other model."""
        return self.variant.modifier if self.variant else ""

    def of_subgroup(self, subgroup: Variant) -> "ModelSpec":
        """Return the model for one subgroup of its rows, which are prepared already."""
        # The modifier may be a covariate too. It is constant here, so it has no reference level.
        reference = self.options.reference.copy()
        reference.pop(subgroup.modifier, None)
        options = replace(self.options, reference=reference)
        return ModelSpec(
            subgroup.name, self.formula, options, outcomes=self.outcomes, variant=subgroup
        )

    @property
    def steps(self) -> list[tuple[str, Step]]:
        """All steps that are taken on a study for this model, each with its name for messages."""
        return [
            *_numbered(self.collection_prepare, "the collection's `prepare`"),
            *(("The model's `filter`", step) for step in self.filter),
            *_numbered(self.prepare, "the model's `prepare`"),
        ]

    def is_for(self, names: Iterable[str]) -> bool:
        """Whether the model is fitted to a study, given the names of the study and of its file."""
        return not self.studies or any(matches(n, p) for n in names for p in self.studies)

    def unknown_studies(self, names: list[str]) -> dict[str, str]:
        """Return a message for each entry of the model's `studies` that matches no given name."""
        return {
            pattern: f"'models.{self.written_name}.studies' names '{pattern}', which is no study. "
            + suggest(pattern, names)
            for pattern in self.studies
            if not any(matches(name, pattern) for name in names)
        }

    def filled(self, outcome: str) -> tuple[str, Options]:
        """Return the formula and the options with a column's name in place of {outcome}."""
        name, reduced = quote_name(outcome), self.options.reduced
        if reduced and OUTCOME in reduced:
            # Without its left side, `reduced` is the same for all outcomes, which then share work.
            reduced = reduced.rpartition("~")[2].replace(OUTCOME, name)
            return self.formula.replace(OUTCOME, name), replace(self.options, reduced=reduced)
        return self.formula.replace(OUTCOME, name), self.options

    @property
    def takes_outcomes_whole(self) -> bool:
        """Whether {outcome} always stands for a whole column name, unlike in {outcome}_before."""
        return not _JOINED_TO_OUTCOME.search(f"{self.formula} {self.options.reduced}")

    @property
    def outcome_label(self) -> str:
        """The outcome to show for an analysis that failed before its outcomes were known."""
        node = parse(self.filled("outcome")[0])
        if self.outcomes or not isinstance(node, Chain):
            return ", ".join(self.outcomes)
        left = node.operands[0]
        return getattr(left, "name", None) or spell(left)


def _numbered(steps: tuple[Step, ...], owner: str) -> list[tuple[str, Step]]:
    return [(f"Step {i} ({next(iter(step))}) of {owner}", step) for i, step in enumerate(steps, 1)]


def read_model(name: str, given: str | Mapping[str, Any], defaults: Mapping[str, Any]) -> ModelSpec:
    """Check a model of the config.

    The model's options replace those in `defaults`, but its reference levels add to theirs.
    """
    given = {"formula": given} if isinstance(given, str) else given
    formula, outcomes = given["formula"], as_texts(given.get("outcomes"))
    if bool(outcomes) != (OUTCOME in formula.partition("~")[0]):
        raise ConfigError(
            f"'outcomes' and {OUTCOME} go together, as in "
            f'{{formula: "{OUTCOME} ~ group", outcomes: [vol_*]}}.'
        )
    names = names_in(parse(formula.replace(OUTCOME, "outcome")))

    def is_used(column: str) -> bool:
        return column in names or any(matches(column, p) for p in outcomes)

    reference = read_option("reference", given.get("reference")) or {}
    if unused := [column for column in reference if not is_used(column) and column not in formula]:
        raise ConfigError(f"'reference' names '{unused[0]}', which the formula does not use.")
    shared = read_option("reference", defaults.get("reference")) or {}
    options = {**defaults, **{key: value for key, value in given.items() if key in OPTIONS}}
    options["reference"] = {
        column: shared[column] for column in filter(is_used, shared)
    } | reference
    minimum, filters = given.get("minimum") or {}, given.get("filter") or []
    return ModelSpec(
        name,
        formula,
        read_options(options),
        as_texts(given.get("studies")),
        outcomes,
        read_prepare(given.get("collection_prepare") or ()),
        read_prepare([{"filter": each} for each in as_list(filters)]),
        read_prepare(given.get("prepare") or ()),
        dict(minimum) if isinstance(minimum, Mapping) else {"rows": minimum},
        msgspec.convert(given.get("variant"), Variant | None),
    )


def as_list(value: Any) -> list[Any]:
    """Return a config's value as a list, where one item may stand alone and None means none."""
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def as_texts(value: Any) -> tuple[str, ...]:
    return tuple(map(str, as_list(value)))
