"""A trial of a collection: all that a run would do, but with no intervals and nothing written."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from resi.collection.config.config_file import Config
from resi.collection.jobs import complaints
from resi.collection.jobs.agreement import StudyCoding
from resi.collection.jobs.complaints import complaint, with_name_faults
from resi.collection.jobs.merge import collection_record
from resi.collection.jobs.requests import Request, variables_of
from resi.collection.jobs.study_job import FileJob, coded_jobs
from resi.collection.planning.cache import TrialCache
from resi.collection.planning.work_files import FileStatus, StudyStatus, studies_in
from resi.data.study import Study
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
    """The range or the levels of a variable, over the rows that any model uses."""

    is_outcome: bool
    low: float = np.inf
    high: float = -np.inf
    levels: dict[str, None] = field(default_factory=dict)

    def add(self, other: "_Variable") -> None:
        self.low, self.high = min(self.low, other.low), max(self.high, other.high)
        self.levels |= other.levels

    def __str__(self) -> str:
        levels = list(self.levels)
        kinds = []
        if self.low <= self.high:
            kinds.append(f"numeric, from {self.low:.6g} to {self.high:.6g}")
        if levels:
            role = (
                f"event {levels[1]}"
                if self.is_outcome and len(levels) == 2
                else f"reference {levels[0]}"
            )
            more = f" and {len(levels) - _MOST_LEVELS} more" if len(levels) > _MOST_LEVELS else ""
            kinds.append(f"factor, {role}; levels {', '.join(levels[:_MOST_LEVELS])}{more}")
        return "; in other studies a ".join(kinds)


class Trial:
    """A trial run of a collection, which fits every model without intervals and writes nothing."""

    def __init__(self, config: Config) -> None:
        cache = TrialCache()
        sources = []
        self._variables: dict[str, dict[str, _Variable]] = {}
        for job, codings, studies in coded_jobs(config, cache):
            sources.append(job.analyse(codings, studies))
            if isinstance(job, FileJob):
                for study in studies:
                    self._add_study(job, study, codings[study.name])
        self.sources: list[FileStatus] = with_name_faults(config, sources)
        record = collection_record(self.sources, config.models, cache)
        self._variants = record.variants.models if record.variants else {}
        self._other_warnings = list(map(str, record.warnings))
        self.problems = [*config.problems, *complaints.failures(self.sources)]
        if not config.problems:
            self._other_warnings += unknown_names(record, config.pooling, config.reports)

    def _add_study(self, job: FileJob, study: Study, coding: StudyCoding) -> None:
        for model in job.for_study(study).models:
            for request in job.for_model(study, model, coding).first_requests():
                if isinstance(request, Request):
                    _add_variables(self._variables.setdefault(study.name, {}), request)

    def lines(self, details: list[str] | None) -> Iterator[str]:
        """Yield the lines that `resi check` prints.

        `details` names the studies to show in full. An empty list means all, and None means none.
        """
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
        if details is None:
            yield "Add --details to see each study's notes, steps and variables."
        else:
            for source, study in studies:
                if not details or any(matches(study.name, pattern) for pattern in details):
                    yield from self._details(source, study)
        verdict = (
            f"Problems: {len(self.problems)}, listed above." if self.problems else "No problems."
        )
        analyses = sum(analysis.count for _, study in studies for analysis in study.analyses)
        yield f"{verdict} Studies: {len(studies):,}; analyses: {analyses:,}."

    def _overview(self) -> Iterator[str]:
        variables: dict[str, _Variable] = {}
        for of_study in self._variables.values():
            for name, variable in of_study.items():
                variables.setdefault(name, _Variable(variable.is_outcome)).add(variable)
        if not variables:
            return
        names = [study.name for source in self.sources for study in source.studies]
        yield f"Studies: {complaints.short_list(names, _MOST_STUDIES)}\n"
        yield "Variables, over all studies:"
        shown = sorted(variables, key=lambda name: variables[name].is_outcome)[:_MOST_VARIABLES]
        yield from (
            f"  {name}: {variable}" for name, variable in variables.items() if name in shown
        )
        count = "many" if len(variables) > MANY_OUTCOMES else len(variables) - len(shown)
        if len(variables) > len(shown):
            yield f"  and {count} more"
        yield "\nRows, over all studies:"
        flows = _flows(self.sources).items()
        yield from (f"  {model}: {text}" for model, text in flows if model not in self._variants)
        yield ""

    def _details(self, source: FileStatus, study: StudyStatus) -> Iterator[str]:
        yield f"{study.name} ({source.path})"
        for name, variable in self._variables.get(study.name, {}).items():
            yield f"  column {name}: {variable}"
        yield from (f"  note: {note}" for note in study.notes)
        for analysis in study.analyses:
            status = analysis.status
            used = status.status if status.rows_used is None else f"{status.rows_used:,} rows"
            more = f" and {analysis.count - 1:,} more" if analysis.count > 1 else ""
            yield f"  model {status.model}, {status.outcome}{more}: {used}"
            if len(status.flow) > 2:
                for step in status.flow[:-1]:
                    yield f"    {step.step}, {step.reason}: {step.rows_after:,} rows left"
            if status.message:
                yield f"    {status.message}"
        yield ""


def _add_variables(variables: dict[str, _Variable], request: Request) -> None:
    if not request.rows.any():
        return
    outcomes, predictors = variables_of(request.formula, request.options)
    for name in (*outcomes, *predictors):
        values = request.selection.columns[name]
        variable = _Variable(name in outcomes)
        if isinstance(values, Factor):
            reference = values.find(request.options.reference.get(name, values.levels[0]))
            variable.levels = dict.fromkeys(filter(None, [reference, *values.levels]))
        else:
            variable.low = np.fmin.reduce(values[request.rows])
            variable.high = np.fmax.reduce(values[request.rows])
        variables.setdefault(name, _Variable(variable.is_outcome)).add(variable)


def _flows(sources: list[FileStatus]) -> dict[str, str]:
    """Describe in one line for each model how its first outcome's rows were read, lost and used."""
    changes: dict[str, Counter[tuple[str, str]]] = {}
    for source in sources:
        counted = set()  # The steps before a split are the whole file's, so they count only once.
        for study in source.studies:
            firsts: dict[str, AnalysisStatus] = {
                a.status.model: a.status for a in reversed(study.analyses)
            }
            for model, analysis in reversed(firsts.items()):
                totals, flow = changes.setdefault(model, Counter()), analysis.flow
                split = next((i for i, step in enumerate(flow) if step.step == "split"), 0)
                if model in counted:
                    flow = flow[split:]
                for step in flow:
                    kind, before, after = step.step, step.rows_before, step.rows_after
                    if kind in ("read", "used"):
                        totals[kind, ""] += after
                    elif kind in ("filter", "incomplete", "minimum"):
                        totals["lost", step.reason] += before - after
                    elif kind not in ("split", "join"):
                        totals["made", step.reason] += after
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
            for (kind, reason), count in sorted(
                totals.items(), key=lambda item: item[0][0] == "used"
            )
            if count
        )
        for model, totals in changes.items()
        if totals
    }
