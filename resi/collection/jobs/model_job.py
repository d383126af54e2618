"""Runs one model on one study, reading its analyses from the cache or writing them to it.

Each analysis has a separate cache file. Where a model has many outcomes, or has `only`, the
analyses are also gathered in stacks, which the later steps read. Under `only`, nothing but the
stacks is kept.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from resi.analysis.engine import Execution, analyse
from resi.analysis.linear_outcomes import Pass
from resi.analysis.simultaneous import OutcomeFamily, with_bounds
from resi.collection.config.model_spec import ModelSpec
from resi.collection.jobs.agreement import Coding
from resi.collection.jobs.outcome_arrays import OutcomeArrays, OutcomeGroup
from resi.collection.jobs.requests import (
    Request,
    modifier_groups,
    requests_of,
    scores_of,
    status_of,
)
from resi.collection.jobs.selection import Selection, outcomes_of
from resi.collection.planning.cache import Cache
from resi.collection.planning.work_files import JobAnalysis, StoredResult, StoredStacks, StudyStatus
from resi.data.study import Study
from resi.inference.resampling import Progress
from resi.inference.sampling_distribution import SamplingDistribution
from resi.messages.errors import (
    ConstantOutcomeError,
    DataError,
    FewEventsError,
    FitError,
    ResiError,
)
from resi.meta.reliability import reliabilities
from resi.models.family_table import FAMILIES
from resi.options import Options
from resi.results.result import Result
from resi.results.result_data import FEWEST_EVENTS, SIMULTANEOUS
from resi.results.stacks import MANY_OUTCOMES, as_stack, joined, objects, paired, taken
from resi.results.status import (
    NO_INFORMATION,
    AnalysisStatus,
    Reliability,
    Variant,
    fitted,
    status_and_message,
)

_TOO_FEW = "It has nobody, or too few people, in some of the groups to be compared."
_MOST_ONE_BY_ONE = 10  # Arrays are no quicker for this few outcomes.
_MOST_OUTCOMES_PER_PASS = 100
_MOST_ROWS_PER_PASS = 500_000
_MOST_REPLICATES_PER_PASS = 1_000_000
# A stack of results, and the sampling distribution of all its effects
_Analysed = tuple[Result, SamplingDistribution]


def _outcomes_per_pass(rows: int, replicates: int) -> int:
    """Return how many outcomes can share one pass through the resamples in bounded memory."""
    most = min(_MOST_ROWS_PER_PASS // max(rows, 1), _MOST_REPLICATES_PER_PASS // replicates)
    return max(1, min(_MOST_OUTCOMES_PER_PASS, most))


def part_of(progress: Progress, done: int, parts: int) -> Progress:
    """Return a progress callback for the next of `parts` equal parts, after `done` of them."""
    return lambda share: progress((done + share) / parts)


class ModelJob:
    """The analyses of one model in one study, one for each of the model's outcomes."""

    def __init__(
        self,
        study: Study,
        model: ModelSpec,
        coding: Coding,
        focus: tuple[str, ...],
        cache: Cache,
        execution: Execution,
    ) -> None:
        self._study, self.model, self._cache = study, model, cache
        self._coding, self._focus = coding, focus
        # A study's simultaneous intervals come from resamples of people, which ignore any items.
        among_outcomes = bool(model.outcomes) and cache.has_intervals and not model.options.items
        stream = (study.name, model.written_name)
        self._execution = replace(
            execution, stream=stream, among_outcomes=among_outcomes, for_pools=True
        )
        self._progress: Progress = execution.progress or (lambda share: None)
        self._columns: list[str] = []
        try:
            self._table = study.prepared(model.steps, model.options.imputation)
            self._columns = outcomes_of(model, self._table)
        except DataError:
            pass  # `requests` meets the same error, and gives it as a failed analysis.
        self._keeps_outcome_files = not (model.options.only and self._columns)
        self._errors: dict[str, ResiError] = {}

    def requests(self, columns: list[str] | None = None) -> list[Request | AnalysisStatus]:
        """Return a request for each outcome column, or a status where none can be made."""
        return list(requests_of(self._study, self.model, self._coding, self._focus, columns))

    def first_requests(self) -> list[Request | AnalysisStatus]:
        """Return the requests of a model's outcomes, up to `MANY_OUTCOMES` of them."""
        return self.requests(self._columns[:MANY_OUTCOMES] or None)

    def subgroups(self, written: ModelSpec) -> Iterator["ModelJob"]:
        """From the job of an interaction, yield a job for each level of its modifier.

        Each fits the model as it is `written`, to the rows with that level.
        """
        if not (request := self.first_request) or not (
            groups := modifier_groups(request, self.model.modifier)
        ):
            return
        for code, level in enumerate(groups.levels):
            if (rows := groups.codes == code)[request.rows].any():
                subgroup = Variant(written.name, modifier=self.model.modifier, level=level)
                study = self._study.within(
                    request.table, rows, f"not {subgroup.modifier} = {level}"
                )
                model, quiet = (
                    written.of_subgroup(subgroup),
                    replace(self._execution, progress=None),
                )
                yield ModelJob(study, model, self._coding, self._focus, self._cache, quiet)

    @cached_property
    def first_request(self) -> Request | None:
        """The request of the first outcome that can be analysed, or None if there is none."""
        asked = requests_of(self._study, self.model, self._coding, self._focus)
        return next((each for each in asked if isinstance(each, Request)), None)

    @property
    def _is_stacked(self) -> bool:
        return len(self._columns) > MANY_OUTCOMES or not self._keeps_outcome_files

    def results(self) -> dict[str, Result]:
        """Return the result of each outcome that could be fitted, with simultaneous intervals."""
        stacks = (
            self._stacks
            if self._is_stacked
            else self._with_bounds(self._analyse_singly(self._requests))
        )
        results = (taken(stack, i) for stack in stacks for i in range(len(stack.outcome)))
        return {result.outcome: result for result in results}

    def run(self, described: tuple[str, ...], study: StudyStatus) -> None:
        """Run a model's analyses and add them to the study's status.

        `described` names the columns to describe besides the model's variables.
        """
        if self._is_stacked:
            analyses, stored = self._run_stacked(described)
            study.stacks.append(stored)
        else:
            analyses = list(self._run_one_by_one(described))
        study.analyses += sorted(analyses, key=lambda analysis: analysis.status.place)
        study.reliability += self.reliability(study.reliability)
        if (variant := self.model.variant) and variant.is_subgroup:
            study.subgroups.append(variant)
        if self._columns and self._arrays.groups:
            study.notes += [*self._table.notes, *self._arrays.notes]
        for request in self._requests:
            study.notes += [*request.table.notes, *request.selection.notes]

    def reliability(self, known: Sequence[Reliability]) -> list[Reliability]:
        """Return the reliability of each score that the model uses, once it has been analysed.

        A variant adds only the scores that are not yet `known` for its model, such as a modifier.
        There is none for a table of counts.
        """
        if self.model.options.frequency:
            return []
        scores = []
        if self._columns and self._arrays.groups:
            scores = self._table.scores_behind(dict.fromkeys([*self._columns, *self._arrays.roles]))
        for request in self._requests:
            scores += scores_of(request)
        model = self.model.written_name
        done = {row.score for row in known if row.model == model}
        return list(reliabilities(model, (score for score in scores if score.name not in done)))

    def _run_one_by_one(self, described: tuple[str, ...]) -> Iterator[JobAnalysis]:
        results = self.results()
        for place, asked in self._asked.items():
            if not isinstance(asked, Request) or (result := results.get(asked.outcome)) is None:
                yield JobAnalysis(replace(self.unfitted(asked, described), place=place))
                continue
            status = replace(status_of(asked, described, by_person=True), place=place)
            status = fitted(status, result.notes, result.rows_read, result.rows_used)
            bounds = [[getattr(row, name) for name in SIMULTANEOUS] for row in result.effects]
            stored = StoredResult(self._file_of(asked), bounds if len(results) > 1 else [])
            yield JobAnalysis(status, stored)

    def unfitted(
        self, asked: Request | AnalysisStatus, described: tuple[str, ...]
    ) -> AnalysisStatus:
        """Return the status of an outcome that was analysed and got no result.

        A study that cannot give a modifier's interaction or subgroup has not failed. It only adds
        nothing to that pool, and the reports say why.
        """
        status = self._unfitted(asked, described)
        if status.status != "failed" or not self.model.modifier:
            return status
        # A subgroup's interaction has used the same columns, so only its few rows can be at fault.
        is_subgroup = self.model.variant and self.model.variant.is_subgroup
        is_too_small = is_subgroup or isinstance(self._errors.get(status.outcome), FitError)
        return replace(
            status, status="excluded", message=_TOO_FEW if is_too_small else status.message
        )

    def _unfitted(
        self, asked: Request | AnalysisStatus, described: tuple[str, ...]
    ) -> AnalysisStatus:
        """Return the status of an outcome without a result, which is usually a failure.

        A study with too few events has not failed. It is excluded, and its people are described.
        """
        if not isinstance(asked, Request):
            return asked
        error, people = self._errors[asked.outcome], len(asked.people)
        # So few people may all be in one group, and then the model has no frame to judge by.
        is_tiny = isinstance(error, FitError) and people < 2 * FEWEST_EVENTS
        if not isinstance(error, FewEventsError):
            is_empty = people and (is_tiny or isinstance(error, ConstantOutcomeError))
            if not (is_empty and FAMILIES[asked.options.family].counts_events):
                return asked.failed(error)
            error = FewEventsError(NO_INFORMATION)
        return replace(
            status_of(asked, described, by_person=True),
            status="excluded",
            message=str(error),
            rows_read=len(asked.everyone),
            rows_used=people,
            is_too_sparse=error.has_information,
        )

    def _run_stacked(self, described: tuple[str, ...]) -> tuple[list[JobAnalysis], StoredStacks]:
        results, arrays = self._stacks, self._arrays
        done = {name for stack in results for name in stack.outcome}
        asked = self._asked | self._declined(done)
        # The cache keeps no errors, so an outcome without a result is tried again to learn why.
        lacking = [r for r in asked.values() if isinstance(r, Request) and r.outcome not in done]
        list(
            self._analyse_singly(
                [request for request in lacking if request.outcome not in self._errors]
            )
        )
        unfitted, single = [], []
        for place, request in asked.items():
            if isinstance(request, Request) and request.outcome in done:
                status = status_of(request, described, by_person=True)
                single.append(as_stack(replace(status, place=place)))
            else:
                unfitted.append(
                    JobAnalysis(replace(self.unfitted(request, described), place=place))
                )
        statuses = [
            *(arrays.statuses(group, described) for group in arrays.groups),
            *joined(single),
        ]
        statuses = [_fitted_stack(*pair) for pair in paired(statuses, results)]
        stored = StoredStacks(
            results=self._file,
            statuses=self._cache.write_statuses(self._study.name, self.model.name, statuses),
            single_results=[file for name, file in self._outcome_files.items() if name in done],
        )
        summaries = [summary for stack in statuses for summary in _summaries(stack)]
        return [*unfitted, *summaries], stored

    @cached_property
    def _arrays(self) -> OutcomeArrays:
        uses_arrays = self._is_stacked and len(self._columns) > _MOST_ONE_BY_ONE
        columns = self._columns if uses_arrays else []
        model = replace(self.model, options=self._cache.options_for(self.model.options))
        return OutcomeArrays(self._table, model, self._coding, self._focus, columns)

    @cached_property
    def _members(self) -> list[int]:
        """The indices, among the outcomes in arrays, of those that share a design with others."""
        return [member for group in self._arrays.groups for member in group.members.tolist()]

    @cached_property
    def _asked(self) -> dict[int, Request | AnalysisStatus]:
        """The requests of the outcomes that are not analysed as arrays, by place in the model."""
        if not self._columns:
            return dict(enumerate(self.requests()))
        in_arrays = {self._arrays.places[member] for member in self._members}
        return self._at([place for place in range(len(self._columns)) if place not in in_arrays])

    @property
    def _requests(self) -> list[Request]:
        return [asked for asked in self._asked.values() if isinstance(asked, Request)]

    def _declined(self, fitted: set[str]) -> dict[int, Request | AnalysisStatus]:
        """Return by place the requests of the outcomes that the arrays took but did not fit."""
        arrays = self._arrays
        return self._at([arrays.places[m] for m in self._members if arrays.labels[m] not in fitted])

    def _at(self, places: list[int]) -> dict[int, Request | AnalysisStatus]:
        return dict(zip(places, self.requests([self._columns[p] for p in places]), strict=True))

    def _file_for(self, outcome: str, formula: str, options: Options, columns: Selection) -> str:
        contents = columns.fingerprint()
        if self._execution.among_outcomes:
            contents += " among outcomes"
        names = self._study.name, self.model.written_name, outcome, formula
        return self._cache.file_for(*names, self._cache.options_for(options), contents)

    def _file_of(self, request: Request) -> str:
        return self._file_for(request.outcome, request.formula, request.options, request.selection)

    @cached_property
    def _outcome_files(self) -> dict[str, str]:
        """The separate cache file of each outcome, or nothing if only stacks are kept."""
        if not self._keeps_outcome_files:
            return {}
        arrays = self._arrays
        files = {request.outcome: self._file_of(request) for request in self._requests}
        for member in self._members:
            label, formula = arrays.labels[member], arrays.formula_of(arrays.names[member])
            files[label] = self._file_for(
                label, formula, arrays.options, arrays.selection_of(member)
            )
        return files

    @cached_property
    def _file(self) -> str:
        """The cache file that holds the model's stacks of results."""
        arrays, model = self._arrays, self.model
        contents = [arrays.fingerprint, self._members, *map(self._file_of, self._requests)]
        options = self._cache.options_for(arrays.options if arrays.groups else model.options)
        names = self._study.name, model.written_name, model.formula
        return self._cache.stacks_file(
            *names, options, contents, has_single_files=self._keeps_outcome_files
        )

    @cached_property
    def _stacks(self) -> list[Result]:
        """The model's stacks of results, which are computed unless the cache has them all."""
        if (stacks := self._cache.read_stacks(self._file, reuse=True)) is not None:
            done = (name for stack in stacks for name in stack.outcome)
            if not self._keeps_outcome_files or all(
                self._cache.reuse(self._outcome_files[n]) for n in done
            ):
                return stacks
        return self._cache.write_stacks(self._file, joined(self._with_bounds(self._analyse_all())))

    def _analyse_all(self) -> Iterator[_Analysed]:
        """Analyse every outcome: first the groups that share a design, then the rest singly."""
        fitted: set[str] = set()
        for group in self._arrays.groups:
            for positions in group.analyses.passes(group.y):
                if done := group.analyses.analyse(group.y, positions, self._execution):
                    stack = self._cache.as_read_back(self._named(group, done))
                    yield stack, done.distribution
                    fitted.update(stack.outcome)
                    self._progress(len(fitted) / len(self._columns))
        declined = (
            asked for asked in self._declined(fitted).values() if isinstance(asked, Request)
        )
        yield from self._analyse_singly(
            [*self._requests, *declined], len(fitted) / len(self._columns)
        )

    def _named(self, group: OutcomeGroup, done: Pass) -> Result:
        """Give a stack of results its outcomes' names, and write any separate cache files."""
        arrays, members, stack = self._arrays, group.members[done.positions], done.stack
        labels: Any = arrays.labels[members]
        formulas: Any = objects([arrays.formula_of(arrays.names[m]).strip() for m in members])
        sample = (replace(stack.sample[0], name=labels), *stack.sample[1:])
        stack = replace(stack, outcome=labels, formula=formulas, sample=sample)
        size = len(stack.effects)
        if not self._keeps_outcome_files:
            return stack
        for index, label in enumerate(labels):
            if not self._cache.reuse(file := self._outcome_files[label]):
                distribution = done.distribution.columns(slice(index * size, (index + 1) * size))
                self._cache.write(file, replace(taken(stack, index), distribution=distribution))
        return stack

    def _with_bounds(self, analyses: Iterator[_Analysed]) -> list[Result]:
        """Return stacks of results with simultaneous intervals, and without their replicates."""
        family = OutcomeFamily(self.model.options)
        pairs = []
        for result, distribution in analyses:
            if self._execution.among_outcomes and _has_estimates(distribution):
                family.add(result.effects, distribution)
            pairs.append((result, distribution.without_replicates()))
        if not self._execution.among_outcomes or sum(len(r.outcome) for r, _ in pairs) < 2:
            return [result for result, _ in pairs]
        return [
            with_bounds(result, family.bounds(result.effects, bare))
            if _has_estimates(bare)
            else result
            for result, bare in pairs
        ]

    def _analyse_singly(
        self, requests: Sequence[Request], start: float = 0.0
    ) -> Iterator[_Analysed]:
        """Analyse outcomes without arrays, and yield each result as a stack of one.

        `start` is the share of the work that is already done. An outcome's error is kept in
        `_errors`.
        """
        cache = self._cache
        passes: list[dict[Request, str]] = []
        for request in requests:
            file = self._file_of(request)
            if self._keeps_outcome_files and (cached := cache.reuse(file)):
                yield _without_replicates(cached), cached.distribution
                continue
            most = _outcomes_per_pass(
                request.table.rows, cache.options_for(request.options).replicates
            )
            if (
                not passes
                or len(passes[-1]) == most
                or next(iter(passes[-1])).options != request.options
            ):
                passes.append({})
            passes[-1][request] = file
        for done, members in enumerate(passes):
            first = next(iter(members))
            columns = {
                name: values
                for request in members
                for name, values in request.selection.columns.items()
            }
            progress = part_of(lambda s: self._progress(start + s * (1 - start)), done, len(passes))
            outcomes = analyse(
                [request.formula for request in members],
                replace(first.selection, columns=columns),
                cache.options_for(first.options),
                replace(self._execution, progress=progress),
            )
            for (request, file), result in zip(members.items(), outcomes, strict=True):
                if isinstance(result, ResiError):
                    self._errors[request.outcome] = result
                else:
                    if self._keeps_outcome_files:
                        cache.write(file, result)
                    yield cache.as_read_back(_without_replicates(result)), result.distribution


def _has_estimates(distribution: SamplingDistribution) -> bool:
    return bool(np.isfinite(distribution.statistics).any())


def _without_replicates(result: Result) -> Result:
    """Return a result as a stack of one that keeps its table and drops its replicates."""
    whole = result.distribution
    bare = whole.bare(whole.signed, whole.df, whole.n, whole.residual_df, whole.conversion)
    return as_stack(replace(result, distribution=bare))


def _fitted_stack(statuses: Any, results: Any) -> AnalysisStatus:
    """Complete a stack of statuses from the stack of their results, as `fitted` does for one."""
    warnings = statuses.warnings + results.notes
    words, messages = zip(*map(lru_cache(status_and_message), warnings), strict=True)
    return replace(
        statuses,
        status=objects(words),
        message=objects(messages),
        warnings=warnings,
        rows_read=results.rows_read,
        rows_used=results.rows_used,
    )


def _summaries(statuses: AnalysisStatus) -> Iterator[JobAnalysis]:
    """Yield one status for each distinct set of warnings in a stack, with its count of outcomes."""
    warnings = list(statuses.warnings)
    for notes, count in Counter(warnings).items():
        first = taken(replace(statuses, descriptives=()), warnings.index(notes))
        yield JobAnalysis(first, stands_for=count)
