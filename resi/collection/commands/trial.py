"""A trial of a collection: all that a run would do, but with no intervals and nothing written."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from resi.collection.coding.profiles import StudyCoding
from resi.collection.commands.in_process import surveyed
from resi.collection.config.config_file import Config
from resi.collection.jobs import complaints
from resi.collection.jobs.complaints import complaint, with_name_faults
from resi.collection.jobs.descriptives import variables_of
from resi.collection.jobs.merge import collection_record
from resi.collection.jobs.requests import Request
from resi.collection.jobs.study_job import FileJob
from resi.collection.planning.cache import TrialCache
from resi.collection.planning.status import (
    FileStatus,
    StudyStatus,
    studies_in,
)
from resi.data.studies.study import Study
from resi.report.content.context import unknown_names
from resi.results.stacks import MANY_OUTCOMES
from resi.results.status import AnalysisStatus
from resi.tables.levels import matches
from resi.tables.table import Factor

_MOST_VARIABLES = 12
_MOST_LEVELS = 8
_MOST_STUDIES = 20


@dataclass
class _Variable:
    """Its range or its levels, over the rows that any model uses."""

    is_outcome: bool
    low: float = np.inf
    high: float = -np.inf
    levels: dict[str, None] = field(default_factory=dict)

    def add(self, other: "_Variable") -> None:
        self.low, self.high = min(self.low, other.low), max(self.high, other.high)
        self.levels |= other.levels

    def __str__(self) -> str:
        levels, kinds = list(self.levels), []
        if self.low <= self.high:
            kinds.append(f"numeric, from {self.low:.6g} to {self.high:.6g}")
        if levels:
            role = (
                f"event {levels[1]}"
                if self.is_outcome and len(levels) == 2
                else f"reference {levels[0]}"
            )
            more = f" and {len(levels) - _MOST_LEVELS} more" * (len(levels) > _MOST_LEVELS)
            kinds.append(f"factor, {role}; levels {', '.join(levels[:_MOST_LEVELS])}{more}")
        return "; in other studies a ".join(kinds)


class Trial:
    def __init__(self, config: Config) -> None:
        cache, sources = TrialCache(), []
        self._variables: dict[str, dict[str, _Variable]] = {}
        for job, codings, studies in surveyed(config, cache):
            sources.append(job.analyse(codings, studies))
            if isinstance(job, FileJob):
                for study in studies:
                    self._add_study(job, study, codings[study.name])
        self.sources: list[FileStatus] = with_name_faults(config, sources)
        record = collection_record(self.sources, config.models, cache)
        self._other_warnings = list(map(str, record.warnings))
        self.problems = [*config.problems, *complaints.failures(self.sources)]
        if not config.problems:
            self._other_warnings += unknown_names(record, config.pooling, config.reports)

    def _add_study(self, job: FileJob, study: Study, coding: StudyCoding) -> None:
        for model in job.for_study(study).models:
            for each in job.for_model(study, model, coding).first_requests():
                if isinstance(each, Request):
                    _add_variables(self._variables.setdefault(study.name, {}), each)

    def lines(self, details: list[str] | None) -> Iterator[str]:
        """`details` names the studies to show in full; an empty list means all."""
        minor = list(map(complaint, complaints.warnings(self.sources, serious=False)))
        serious = map(complaint, complaints.warnings(self.sources, serious=True))
        sections: dict[str, list] = {
            "Problems": self.problems,
            "Warnings": [*serious, *self._other_warnings],
            "Minor warnings": minor,
            "Excluded": complaints.failures(self.sources, "excluded"),
        }
        for title, items in sections.items():
            if items:
                yield from (f"{title} ({len(items)}):", *(f"  - {item}" for item in items), "")
        yield from self._overview()
        studies = list(studies_in(self.sources))
        for source, study in studies if details is not None else ():
            if not details or any(matches(study.name, pattern) for pattern in details):
                yield from self._details(source, study)
        verdict = (
            f"Problems: {len(self.problems)}, listed above." if self.problems else "No problems."
        )
        analyses = sum(each.count for _, study in studies for each in study.analyses)
        if details is None:
            yield "Add --details to see each study's notes, steps and variables."
        yield f"{verdict} Studies: {len(studies):,}; analyses: {analyses:,}."

    def _overview(self) -> Iterator[str]:
        variables: dict[str, _Variable] = {}
        for own in self._variables.values():
            for name, variable in own.items():
                variables.setdefault(name, _Variable(variable.is_outcome)).add(variable)
        if not variables:
            return
        names = [study.name for source in self.sources for study in source.studies]
        yield f"Studies: {complaints.some(names, _MOST_STUDIES)}\n"
        yield "Variables, over all studies:"
        shown = sorted(variables, key=lambda name: variables[name].is_outcome)[:_MOST_VARIABLES]
        yield from (
            f"  {name}: {variable}" for name, variable in variables.items() if name in shown
        )
        count = "many" if len(variables) > MANY_OUTCOMES else len(variables) - len(shown)
        yield from [f"  and {count} more"] * (len(variables) > len(shown))
        yield "\nRows, over all studies:"
        yield from (f"  {model}: {text}" for model, text in _flows(self.sources).items())
        yield ""

    def _details(self, source: FileStatus, study: StudyStatus) -> Iterator[str]:
        yield f"{study.name} ({source.path})"
        for name, variable in self._variables.get(study.name, {}).items():
            yield f"  column {name}: {variable}"
        yield from (f"  note: {note}" for note in study.notes)
        for analysis in study.analyses:
            each = analysis.status
            used = each.status if each.rows_used is None else f"{each.rows_used:,} rows"
            more = f" and {analysis.count - 1:,} more" * (analysis.count > 1)
            yield f"  model {each.model}, {each.outcome}{more}: {used}"
            for step in each.flow[:-1] if len(each.flow) > 2 else ():
                yield f"    {step.step}, {step.reason}: {step.rows_after:,} rows left"
            yield from [f"    {each.message}"] * bool(each.message)
        yield ""


def _add_variables(variables: dict[str, _Variable], request: Request) -> None:
    outcomes, predictors = variables_of(request.formula, request.options)
    for name in (*outcomes, *predictors) if request.rows.any() else ():
        values, found = request.selection.columns[name], _Variable(name in outcomes)
        if isinstance(values, Factor):
            reference = values.find(request.options.reference.get(name, values.levels[0]))
            found.levels = dict.fromkeys(filter(None, [reference, *values.levels]))
        else:
            found.low, found.high = (
                np.fmin.reduce(values[request.rows]),
                np.fmax.reduce(values[request.rows]),
            )
        variables.setdefault(name, _Variable(found.is_outcome)).add(found)


def _flows(sources: list[FileStatus]) -> dict[str, str]:
    """For each model its first outcome's way from the files to the rows used, in one line."""
    changes: dict[str, Counter[tuple[str, str]]] = {}
    for source in sources:
        counted = set()  # the steps up to a split are those of the whole file
        for study in source.studies:
            firsts: dict[str, AnalysisStatus] = {
                a.status.model: a.status for a in reversed(study.analyses)
            }
            for model, analysis in reversed(firsts.items()):
                own, flow = changes.setdefault(model, Counter()), analysis.flow
                split = next((i for i, step in enumerate(flow) if step.step == "split"), 0)
                for step in flow[split * (model in counted) :]:
                    kind, before, after = step.step, step.rows_before, step.rows_after
                    if kind in ("read", "used"):
                        own[kind, ""] += after
                    elif kind in ("filter", "incomplete", "minimum"):
                        own["lost", step.reason] += before - after
                    elif kind not in ("split", "join"):
                        own["made", step.reason] += after
                counted.add(model)
    words = {
        "read": "{:,} read",
        "lost": "{:,} left out ({})",
        "made": "{:,} with {}",
        "used": "{:,} used",
    }
    return {
        model: "; ".join(
            words[kind].format(count, reason)
            for (kind, reason), count in sorted(own.items(), key=lambda item: item[0][0] == "used")
            if count
        )
        for model, own in changes.items()
        if own
    }
