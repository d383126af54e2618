"""What a finished collection hands to pooling and reports."""

import math
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from resi.files.csv_tables import Layout
from resi.files.glossary import STATUS_COLUMNS, TABLE_COLUMNS
from resi.messages.notes import Note
from resi.results.difference import Difference
from resi.results.effect import SIMULTANEOUS
from resi.results.result import Result
from resi.results.stacks import MANY_OUTCOMES, objects, outcomes_in, singles, stacks_of, taken
from resi.tables.flow import FlowStep

MOST_OUTCOMES_IN_FULL = 1000

FLOW_COLUMNS = {
    **{name: STATUS_COLUMNS[name] for name in ("study", "model", "outcome")},
    "step": "`read`, a step of `prepare`, `split`, `people`, `incomplete`, `minimum` or `used`",
    "reason": "the file, the reason for an exclusion, or what the step did",
    "rows_before": "the rows that went into the step",
    "rows_after": "the rows that came out of it",
}
DESCRIPTIVE_COLUMNS = {
    **{name: STATUS_COLUMNS[name] for name in ("study", "model")},
    "variable": "a column that the model or a moderator uses",
    "level": "a level of a factor; empty for numbers",
    "group": "a level of the model's focal factor; empty for all groups together",
    "n": "the rows used that have a value, or this level",
    "missing": "the rows without a value, counted before incomplete rows are left out",
    "mean": "the mean",
    "sd": "the standard deviation",
    "median": "the median",
    "q1": "the lower quartile",
    "q3": "the upper quartile",
    "share": "the level's share of the rows, from 0 to 1",
}


@dataclass(frozen=True)
class Descriptive:
    """A variable, or one of its levels, among the rows used: a row of descriptives.csv."""

    variable: str
    level: str  # empty for numbers
    group: str  # a level of the model's focal factor; empty for all rows
    n: int
    missing: int | None  # rows with a gap in this variable; a site's pack withholds it
    mean: float = math.nan
    sd: float = math.nan
    median: float = math.nan
    q1: float = math.nan
    q3: float = math.nan
    share: float = math.nan


@dataclass(frozen=True)
class AnalysisRecord:
    """One study × model × outcome: a row of status.csv, with its result unless it failed."""

    study: str
    model: str
    outcome: str
    status: str  # ok, warning, excluded (under its minimum) or failed
    rows_read: int | None
    rows_used: int | None
    message: str
    result: Result | None
    warnings: tuple[Note, ...] = ()  # about the file and its columns, and then the result's own
    flow: tuple[FlowStep, ...] = ()
    # The outcome and the model's variables, and any column that a moderator names
    descriptives: tuple[Descriptive, ...] = ()
    group_by: str = ""  # the focal factor, if the descriptives have groups
    # The columns that do not vary among the rows used, of those that a moderator names
    constants: dict[str, str | float] = field(default_factory=dict)
    place: int = 0  # among the outcomes of its study and model


@dataclass(frozen=True)
class StudyRecord:
    name: str
    slug: str  # safe in a path, and unique in the collection
    source: str  # the file, as the config names it
    about: dict[str, str | float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # what was guessed or merged in reading
    analyses: tuple[AnalysisRecord, ...] = ()
    differences: dict[str, Difference] = field(default_factory=dict)  # by the name in `compare`
    stacks: tuple[AnalysisRecord, ...] = ()  # the further analyses, all fitted: see `stacks`
    fingerprint: str = field(default="", compare=False)  # of its analyses and our code, if known

    @property
    def count(self) -> int:
        return len(self.analyses) + sum(len(outcomes_in(stack)) for stack in self.stacks)


@dataclass(frozen=True)
class CollectionRecord:
    studies: tuple[StudyRecord, ...]  # in the config's order
    models: dict[str, str]  # name -> formula as the config gives it, in the config's order
    provenance: dict[str, Any]  # the content of provenance.json
    warnings: tuple[Note, ...] = ()  # about the values in `about`

    def records(self, study: StudyRecord) -> list[AnalysisRecord]:
        """A study's analyses and stacks, model by model and by their first outcome."""
        if not study.stacks:
            return list(study.analyses)
        return self._in_order([*study.analyses, *study.stacks])

    def _in_order(self, records: list[AnalysisRecord]) -> list[AnalysisRecord]:
        models = {name: number for number, name in enumerate(self.models)}
        return sorted(records, key=lambda each: (models.get(each.model, 0), np.min(each.place)))

    @cached_property
    def outcomes(self) -> dict[str, dict[str, int]]:
        """By model, the outcomes that some study has fitted, numbered as they first come."""
        found: dict[str, dict[str, None]] = {model: {} for model in self.models}
        for study in self.studies:
            for model, _, name in sorted(_places(r for r in self.records(study) if r.result)):
                found[model][name] = None
        return {model: {name: i for i, name in enumerate(own)} for model, own in found.items()}

    def has_many(self, model: str) -> bool:
        return len(self.outcomes.get(model, ())) > MANY_OUTCOMES

    @cached_property
    def lean_models(self) -> set[str]:
        """Those with `only` and so many outcomes that their tables are kept small."""
        return {
            stack.model
            for study in self.studies
            for stack in study.stacks
            if stack.result and stack.result.options.only
            if len(self.outcomes[stack.model]) > MOST_OUTCOMES_IN_FULL
        }

    def restacked(self) -> "CollectionRecord":
        """With stacks for the models that have many outcomes, and for no others."""
        studies = []
        for study in self.studies:
            single, many = [], []
            for record in self.records(study):
                if record.result and self.has_many(record.model):
                    many.append(record)
                else:
                    single += [record] if isinstance(record.outcome, str) else singles(record)
            stacks = stacks_of(many, [len(outcomes_in(record)) for record in many])
            studies.append(
                replace(study, analyses=tuple(self._in_order(single)), stacks=tuple(stacks))
            )
        return replace(self, studies=tuple(studies))

    def unstacked(self, wanted: Mapping[str, Container[str]]) -> "CollectionRecord":
        """With these outcomes of each model as single analyses, and with no stack."""
        studies = []
        for study in self.studies:
            own = []
            for stack in study.stacks:
                names = wanted.get(stack.model, ())
                if any(chosen := [name in names for name in outcomes_in(stack)]):
                    own += singles(taken(stack, np.flatnonzero(chosen)))
            analyses = self._in_order([*study.analyses, *own]) if own else study.analyses
            studies.append(replace(study, analyses=tuple(analyses), stacks=()))
        return replace(self, studies=tuple(studies))

    @cached_property
    def study_layout(self) -> Layout:
        """For a table that goes through each study's models and outcomes."""
        places: dict[tuple[str, ...], dict[str, int]] = {}
        for study in (study for study in self.studies if study.stacks):
            for model, place, name in _places(
                r for r in self.records(study) if self.has_many(r.model)
            ):
                places.setdefault((study.name, model), {})[name] = place
        return Layout(("study", "model"), places, self.lean_models)

    @property
    def model_layout(self) -> Layout:
        """For one that goes through the models and their outcomes."""
        many = {(model,): own for model, own in self.outcomes.items() if self.has_many(model)}
        return Layout(("model",), many, self.lean_models)

    # In the rows of a stack, a value may be an array: see `resi.table_columns`.

    def status_rows(self) -> list[dict[str, Any]]:
        """The rows of status.csv."""
        return [vars(record) for study in self.studies for record in self.records(study)]

    def effect_rows(self) -> Iterator[dict[str, Any]]:
        """The rows of effects.csv."""
        columns = [*TABLE_COLUMNS, *SIMULTANEOUS]
        for study in self.studies:
            for record in self.records(study):
                for row in record.result.rows(columns) if record.result else ():
                    yield {"study": study.name, "model": record.model, **row}

    def flow_rows(self) -> Iterator[dict[str, Any]]:
        """The rows of flow.csv."""
        for study in self.studies:
            for record in self.records(study):
                names = {"study": study.name, "model": record.model}
                if not isinstance(record.flow, np.ndarray):
                    yield from (names | {"outcome": record.outcome} | vars(s) for s in record.flow)
                    continue
                steps = [
                    (name, s)
                    for name, own in zip(record.outcome, record.flow, strict=True)
                    for s in own
                ]
                columns = {f: objects([getattr(s, f) for _, s in steps]) for f in vars(steps[0][1])}
                yield names | {"outcome": objects([name for name, _ in steps])} | columns

    def descriptive_rows(self) -> Iterator[dict[str, Any]]:
        """The rows of descriptives.csv. Predictors are described on the first outcome's rows."""
        for study in self.studies:
            described: dict[str, set[str]] = {}
            for record in self.records(study):
                before = described.setdefault(record.model, set())
                own = {r.variable for r in record.descriptives if isinstance(r.variable, str)}
                first = np.argmin(record.place)
                for row in record.descriptives:
                    if isinstance(row.variable, str):
                        chosen: Any = None if row.variable in before else first
                    else:
                        known = before | own
                        chosen = np.flatnonzero([name not in known for name in row.variable])
                    if chosen is not None and chosen.size:
                        outcome = record.outcome
                        if not isinstance(outcome, str):
                            outcome, row = taken((outcome, row), chosen)
                        names = {"study": study.name, "model": record.model, "outcome": outcome}
                        yield names | vars(row)
                before |= own


def _places(records: Iterable[AnalysisRecord]) -> Iterator[tuple[str, int, str]]:
    for record in records:
        for place, name in zip(np.ravel(record.place).tolist(), outcomes_in(record), strict=True):
            yield record.model, place, name
