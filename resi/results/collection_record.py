"""What a finished collection hands to pooling and reports. Every analysis in it is in a stack."""

from collections.abc import Container, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from resi.files.csv_tables import Layout, Row
from resi.messages.notes import Note
from resi.results.result import Difference, Result
from resi.results.result_data import Summary, are_0_and_1
from resi.results.stacks import MANY_OUTCOMES, as_stack, joined, objects, taken
from resi.results.status import AnalysisStatus, Reliability, Variant

# A model with `only` and more outcomes than this gets abridged tables: fewer digits and no extras.
MOST_OUTCOMES_IN_FULL = 1000


@dataclass(frozen=True)
class AnalysisRecord(AnalysisStatus):
    """An analysis with the name of its study, and with its result if it was fitted."""

    study: str = ""
    result: Result | None = None


class AnalysisStack:
    """The analyses of m outcomes of one model in one study, where m may be 1.

    In `arrays`, each `PerOutcome` field is an array (m,). `at` gives the record of one outcome.
    """

    def __init__(self, record: AnalysisRecord) -> None:
        """`record` is a stack, or the ordinary record of one analysis."""
        self.model, self.is_fitted = record.model, record.result is not None
        self.outcomes: list[str] = np.ravel(record.outcome).tolist()
        self.places: list[int] = np.ravel(record.place).tolist()
        self._record = record
        self._records: dict[int, AnalysisRecord] = {}
        self._variables: dict[Hashable, Variables] = {}

    @cached_property
    def arrays(self) -> AnalysisRecord:
        return as_stack(self._record, len(self.outcomes))

    @classmethod
    def of_one(cls, analysis: AnalysisRecord) -> "AnalysisStack":
        stack = cls(analysis)
        stack._records[0] = analysis
        return stack

    def at(self, position: int) -> AnalysisRecord:
        """The ordinary record of the outcome at one position of the stack."""
        if position not in self._records:
            self._records[position] = taken(self.arrays, position)
        return self._records[position]

    def split(self, wanted: Container[str] | None = None) -> list["AnalysisStack"]:
        """Split a stack into stacks of one outcome, keeping only the `wanted` ones if given."""
        chosen = [i for i, name in enumerate(self.outcomes) if wanted is None or name in wanted]
        if len(chosen) == len(self.outcomes) == 1:
            return [self]
        return [AnalysisStack.of_one(self.at(position)) for position in chosen]

    def variables(self, positions: Any) -> "Variables":
        """The variables of the outcomes at these positions. All rows of a table share them."""
        key = np.shape(positions), np.asarray(positions).tobytes()
        if key not in self._variables:
            self._variables[key] = Variables(self, positions)
        return self._variables[key]

    @cached_property
    def sample_sizes(self) -> dict[str, np.ndarray]:
        """The columns `n` and `residual_df` (m,) of a stack that was fitted."""
        result: Any = self.arrays.result
        return {
            name: np.array([getattr(distribution, name) for distribution in result.distribution])
            for name in ("n", "residual_df")
        }


class Variables:
    """The variables of m outcomes of a stack, with numbers (m,) and their names in the first."""

    def __init__(self, stack: AnalysisStack, positions: Any) -> None:
        self._arrays, self._positions = stack.arrays, positions
        self._first = stack.at(int(np.ravel(positions)[0]))

    @cached_property
    def sample(self) -> list[Summary]:
        """The summaries of the model's variables."""
        if self._arrays.result is None or self._first.result is None:
            return []
        pairs = zip(self._arrays.result.sample, self._first.result.sample, strict=True)
        return [replace(taken(stack, self._positions), name=first.name) for stack, first in pairs]

    @cached_property
    def features(self) -> dict[str, Any]:
        """The means, SDs and shares over the rows used, under the names of `moderators`."""
        values: dict[str, Any] = {}
        for summary in self.sample:
            if summary.counts:
                total = sum(summary.counts.values())
                for level, count in summary.counts.items():
                    values[f"share({summary.name}[{level}])"] = count / total
            elif np.isfinite(summary.sd).all():
                values |= {f"mean({summary.name})": summary.mean, f"sd({summary.name})": summary.sd}
        for stack, first in zip(self._arrays.descriptives, self._first.descriptives, strict=True):
            if first.group:
                continue
            row, name = taken(stack, self._positions), first.variable
            described = {f"mean({name})": row.mean, f"sd({name})": row.sd}
            if row.level:
                described = {f"share({name}[{row.level}])": row.share}
            elif np.all(are_0_and_1(row.mean, row.sd, row.n)):
                described[f"share({name}[1])"] = row.mean
            for feature, value in described.items():
                if feature not in values and np.isfinite(value).all():
                    values[feature] = value
        return values


@dataclass(frozen=True)
class StudyRecord:
    """One study of a finished collection, with all its analyses."""

    name: str
    slug: str  # safe in a path, and unique in the collection
    source: str  # the file, as the config names it
    about: dict[str, str | float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # what was guessed or merged in reading
    stacks: tuple[AnalysisStack, ...] = ()  # model by model, and by their first outcome
    differences: dict[str, Difference] = field(default_factory=dict)  # by the name in `compare`
    fingerprint: str = field(default="", compare=False)  # of its analyses and our code, if known
    # The parts of its messages that quote the data, each with what a report shows in its place
    private: dict[str, str] = field(default_factory=dict)
    reliability: tuple[Reliability, ...] = ()

    @property
    def count(self) -> int:
        """The number of the study's analyses, fitted or not."""
        return sum(len(stack.outcomes) for stack in self.stacks)

    @cached_property
    def analyses(self) -> list[AnalysisRecord]:
        """The record of each of the study's analyses. This is slow for thousands of outcomes."""
        return [stack.at(i) for stack in self.stacks for i in range(len(stack.outcomes))]


@dataclass(frozen=True)
class CollectionRecord:
    """All studies of a finished collection, with their analyses."""

    studies: tuple[StudyRecord, ...]  # in the config's order
    models: dict[str, str]  # name -> formula as the config gives it, in the config's order
    provenance: dict[str, Any]  # the content of provenance.json
    warnings: tuple[Note, ...] = ()  # about the values in `about`
    # The models that `sensitivity` and `modifiers` make are kept apart, in a record of the same
    # studies. In that record, `variant_of` says for each model how it came about.
    variants: "CollectionRecord | None" = None
    variant_of: dict[str, Variant] = field(default_factory=dict)

    @property
    def stacks(self) -> Iterator[AnalysisStack]:
        return (stack for study in self.studies for stack in study.stacks)

    @cached_property
    def outcomes(self) -> dict[str, dict[str, int]]:
        """The outcomes of each model that some study has fitted, numbered as they first appear."""
        names: dict[str, dict[str, None]] = {model: {} for model in self.models}
        for study in self.studies:
            for model, _, name in sorted(_places(s for s in study.stacks if s.is_fitted)):
                names[model][name] = None
        return {model: {name: i for i, name in enumerate(names[model])} for model in names}

    def has_many(self, model: str) -> bool:
        """Whether a model has so many outcomes that reports show only its largest effects."""
        return len(self.outcomes.get(model, ())) > MANY_OUTCOMES

    @cached_property
    def abridged_models(self) -> set[str]:
        """The models with `only` and so many outcomes that their tables are kept small."""
        return {
            stack.model
            for stack in self.stacks
            if stack.arrays.result and stack.arrays.result.options.only
            if len(self.outcomes[stack.model]) > MOST_OUTCOMES_IN_FULL
        }

    def restacked(self) -> "CollectionRecord":
        """The same collection, with the fewest stacks for each model that has many outcomes.

        Any other analysis is a stack of one, which keeps its rows together in the tables.
        """
        studies = []
        for study in self.studies:
            single, many = [], []
            for stack in study.stacks:
                if stack.is_fitted and self.has_many(stack.model):
                    many.append(stack.arrays)
                else:
                    single += stack.split()
            studies.append(self._with_stacks(study, [*single, *map(AnalysisStack, joined(many))]))
        return replace(self, studies=tuple(studies))

    def showing(self, outcomes: Mapping[str, Container[str]]) -> "CollectionRecord":
        """The same collection in stacks of one outcome, cut down to the outcomes that are shown.

        A model with many outcomes keeps only the named ones, and those that could not be fitted.
        """
        studies = []
        for study in self.studies:
            stacks = []
            for stack in study.stacks:
                is_cut = stack.is_fitted and self.has_many(stack.model)
                stacks += stack.split(outcomes.get(stack.model, ()) if is_cut else None)
            studies.append(self._with_stacks(study, stacks))
        return replace(self, studies=tuple(studies))

    def _with_stacks(self, study: StudyRecord, stacks: list[AnalysisStack]) -> StudyRecord:
        order = {name: number for number, name in enumerate(self.models)}
        stacks = sorted(stacks, key=lambda stack: (order.get(stack.model, 0), min(stack.places)))
        return replace(study, stacks=tuple(stacks))

    @cached_property
    def study_layout(self) -> Layout:
        """The order of rows for a table that goes through each study's models and outcomes."""
        places: dict[tuple[str, ...], dict[str, int]] = {}
        for study in self.studies:
            for model, place, name in _places(s for s in study.stacks if self.has_many(s.model)):
                places.setdefault((study.name, model), {})[name] = place
        return Layout(("study", "model"), places, self.abridged_models)

    @property
    def model_layout(self) -> Layout:
        """The order of rows for a table that goes through the models and their outcomes."""
        many = {(model,): names for model, names in self.outcomes.items() if self.has_many(model)}
        return Layout(("model",), many, self.abridged_models)

    def status_rows(self) -> list[Row]:
        """The rows of status.csv. Those of the variants come last."""
        rows: list[Row] = [vars(stack.arrays) for stack in self.stacks]
        return rows + self.variants.status_rows() if self.variants else rows

    def effect_rows(self) -> Iterator[Row]:
        """The rows of effects.csv."""
        for stack in self.stacks:
            if result := stack.arrays.result:
                shared = _names(stack) | stack.sample_sizes | {"level": result.options.level}
                for effect in result.effects:
                    flags = objects([";".join(names) for names in effect.flags])
                    yield shared | vars(effect) | {"flags": flags}

    def flow_rows(self) -> Iterator[Row]:
        """The rows of flow.csv."""
        for stack in self.stacks:
            flows: Any = stack.arrays.flow
            if steps := [vars(step) for flow in flows for step in flow]:
                outcomes = np.repeat(stack.arrays.outcome, list(map(len, flows)))
                columns = {name: objects([step[name] for step in steps]) for name in steps[0]}
                yield _names(stack) | {"outcome": outcomes} | columns

    def reliability_rows(self) -> Iterator[Row]:
        """The rows of reliability.csv."""
        for study in self.studies:
            for row in study.reliability:
                yield vars(row) | {"study": study.name, "items": len(row.items)}

    def descriptive_rows(self) -> Iterator[Row]:
        """The rows of descriptives.csv.

        A variable is described on the rows of the first outcome of its model that uses it.
        """
        for study in self.studies:
            for model in self.models:
                yield from _first_descriptions([s for s in study.stacks if s.model == model])


def _names(stack: AnalysisStack) -> dict[str, Any]:
    return {"study": stack.arrays.study, "model": stack.model, "outcome": stack.arrays.outcome}


def _places(stacks: Iterable[AnalysisStack]) -> Iterator[tuple[str, int, str]]:
    for stack in stacks:
        for place, name in zip(stack.places, stack.outcomes, strict=True):
            yield stack.model, place, name


def _first_descriptions(stacks: list[AnalysisStack]) -> Iterator[Row]:
    """The descriptives of one model in one study, each variable with its first outcome only."""
    rows, first_places = [], dict[str, int]()
    for stack in stacks:
        latest_first = np.argsort(stack.places)[::-1]
        for row in stack.arrays.descriptives:
            names = np.asarray(row.variable)[latest_first]
            firsts = dict(zip(names, latest_first.tolist(), strict=True))
            rows.append((stack, row, firsts))
            for name, position in firsts.items():
                place = stack.places[position]
                first_places[name] = min(place, first_places.get(name, place))
    # An outcome that a moderator names is described twice in its stack, and is written once.
    written: set[tuple[str, str, str]] = set()
    for stack, row, firsts in rows:
        chosen = {
            (name, row.level, row.group): position
            for name, position in firsts.items()
            if stack.places[position] == first_places[name]
            if (name, row.level, row.group) not in written
        }
        if chosen:
            written.update(chosen)
            positions = np.array(list(chosen.values()))
            outcomes = np.asarray(stack.arrays.outcome)[positions]
            yield _names(stack) | {"outcome": outcomes} | vars(taken(row, positions))
