"""One model on one study: its analyses, from the cache or into it.

Each analysis has a cache file of its own. Where a model has many outcomes, or has `only`, they are
also gathered in stacks, from which the later steps read. Under `only` those are all that is kept.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

from resi.analysis.engine import Execution, analyse
from resi.analysis.linear_outcomes import Pass
from resi.analysis.simultaneous import OutcomeFamily, with_bounds
from resi.collection.coding.profiles import Coding
from resi.collection.config.model_spec import ModelSpec
from resi.collection.jobs.descriptives import status_of
from resi.collection.jobs.outcome_arrays import OutcomeArrays, OutcomeGroup
from resi.collection.jobs.requests import Request, requests_of
from resi.collection.jobs.selection import Selection, outcomes_of
from resi.collection.planning.cache import Cache
from resi.collection.planning.status import JobAnalysis, StoredResult, StoredStacks, StudyStatus
from resi.data.studies.study import Study
from resi.inference.resampling import Progress
from resi.inference.sampling_distribution import SamplingDistribution
from resi.messages.errors import DataError, ResiError
from resi.options import Options
from resi.results.effect import SIMULTANEOUS
from resi.results.result import Result
from resi.results.stacks import MANY_OUTCOMES, as_stack, joined, objects, paired, taken
from resi.results.status import AnalysisStatus, fitted, status_and_message

_MOST_ONE_BY_ONE = 10  # outcomes; arrays would not be quicker
_MOST_OUTCOMES_PER_PASS = 100
_MOST_ROWS_PER_PASS = 500_000
_MOST_REPLICATES_PER_PASS = 1_000_000
_Found = tuple[Result, SamplingDistribution]  # a stack, and the distribution of all its effects


def _outcomes_per_pass(rows: int, replicates: int) -> int:
    """How many outcomes share one pass through the resamples, within bounded memory."""
    most = min(_MOST_ROWS_PER_PASS // max(rows, 1), _MOST_REPLICATES_PER_PASS // replicates)
    return max(1, min(_MOST_OUTCOMES_PER_PASS, most))


def part_of(progress: Progress, done: int, parts: int) -> Progress:
    return lambda share: progress((done + share) / parts)


class ModelJob:
    def __init__(
        self,
        study: Study,
        model: ModelSpec,
        coding: Coding,
        focus: tuple[str, ...],
        cache: Cache,
        execution: Execution,
    ) -> None:
        self._study, self._model, self._cache = study, model, cache
        self._coding, self._focus = coding, focus
        among_outcomes = bool(model.outcomes) and cache.has_intervals
        stream = (study.name, model.name)
        self._execution = replace(execution, stream=stream, among_outcomes=among_outcomes)
        self._progress: Progress = execution.progress or (lambda share: None)
        self._columns: list[str] = []
        try:
            self._table = study.prepared(model.steps)
            self._columns = outcomes_of(model, self._table)
        except DataError:
            pass  # its one request tells of that
        self._keeps_each = not (model.options.only and self._columns)
        self._errors: dict[str, ResiError] = {}

    def requests(self, columns: list[str] | None = None) -> list[Request | AnalysisStatus]:
        """An analysis that cannot go ahead comes as its status."""
        return list(requests_of(self._study, self._model, self._coding, self._focus, columns))

    def first_requests(self) -> list[Request | AnalysisStatus]:
        """All of them, unless there are many."""
        return self.requests(self._columns[:MANY_OUTCOMES] or None)

    @property
    def _is_stacked(self) -> bool:
        return len(self._columns) > MANY_OUTCOMES or not self._keeps_each

    def results(self) -> dict[str, Result]:
        """The result of each outcome that could be fitted, with its simultaneous intervals."""
        stacks = self._stacks if self._is_stacked else self._with_bounds(self._each(self._requests))
        results = (taken(stack, i) for stack in stacks for i in range(len(stack.outcome)))
        return {result.outcome: result for result in results}

    def run(self, described: tuple[str, ...], study: StudyStatus) -> None:
        """Do the analyses, and add them to the study's status. Also describe the named columns."""
        if self._is_stacked:
            analyses, stored = self._run_stacked(described)
            study.stacks.append(stored)
        else:
            analyses = list(self._run_one_by_one(described))
        study.analyses += sorted(analyses, key=lambda analysis: analysis.status.place)
        if self._columns and self._arrays.groups:
            study.notes += [*self._table.notes, *self._arrays.notes]
        for request in self._requests:
            study.notes += [*request.table.notes, *request.selection.notes]

    def _run_one_by_one(self, described: tuple[str, ...]) -> Iterator[JobAnalysis]:
        results = self.results()
        for place, asked in self._asked.items():
            if not isinstance(asked, Request) or (result := results.get(asked.outcome)) is None:
                yield self._unfitted(asked, place)
                continue
            status = replace(status_of(asked, described), place=place)
            status = fitted(status, result.notes, result.rows_read, result.rows_used)
            bounds = [[getattr(row, name) for name in SIMULTANEOUS] for row in result.effects]
            stored = StoredResult(self._file_of(asked), bounds if len(results) > 1 else [])
            yield JobAnalysis(status, stored)

    def _unfitted(self, asked: Request | AnalysisStatus, place: int) -> JobAnalysis:
        status = asked.failed(self._errors[asked.outcome]) if isinstance(asked, Request) else asked
        return JobAnalysis(replace(status, place=place))

    def _run_stacked(self, described: tuple[str, ...]) -> tuple[list[JobAnalysis], StoredStacks]:
        results, arrays = self._stacks, self._arrays
        done = {name for stack in results for name in stack.outcome}
        asked = self._asked | self._declined(done)
        # The cache keeps no errors, so an outcome without a result is tried again to learn why.
        lacking = [r for r in asked.values() if isinstance(r, Request) and r.outcome not in done]
        list(self._each([request for request in lacking if request.outcome not in self._errors]))
        unfitted, single = [], []
        for place, each in asked.items():
            if isinstance(each, Request) and each.outcome in done:
                single.append(as_stack(replace(status_of(each, described), place=place)))
            else:
                unfitted.append(self._unfitted(each, place))
        statuses = [
            *(arrays.statuses(group, described) for group in arrays.groups),
            *joined(single),
        ]
        statuses = [_fitted_stack(*pair) for pair in paired(statuses, results)]
        stored = StoredStacks(
            results=self._file,
            statuses=self._cache.write_statuses(self._study.name, self._model.name, statuses),
            single_results=[file for name, file in self._own_files.items() if name in done],
        )
        return [*unfitted, *(each for stack in statuses for each in _summaries(stack))], stored

    @cached_property
    def _arrays(self) -> OutcomeArrays:
        columns = self._columns * (self._is_stacked and len(self._columns) > _MOST_ONE_BY_ONE)
        model = replace(self._model, options=self._cache.options_for(self._model.options))
        return OutcomeArrays(self._table, model, self._coding, self._focus, columns)

    @cached_property
    def _members(self) -> list[int]:
        return [member for group in self._arrays.groups for member in group.members.tolist()]

    @cached_property
    def _asked(self) -> dict[int, Request | AnalysisStatus]:
        """By place, the outcomes that are not in the arrays."""
        if not self._columns:
            return dict(enumerate(self.requests()))
        in_arrays = {self._arrays.places[member] for member in self._members}
        return self._at([place for place in range(len(self._columns)) if place not in in_arrays])

    @property
    def _requests(self) -> list[Request]:
        return [each for each in self._asked.values() if isinstance(each, Request)]

    def _declined(self, fitted: set[str]) -> dict[int, Request | AnalysisStatus]:
        arrays = self._arrays
        return self._at([arrays.places[m] for m in self._members if arrays.labels[m] not in fitted])

    def _at(self, places: list[int]) -> dict[int, Request | AnalysisStatus]:
        return dict(zip(places, self.requests([self._columns[p] for p in places]), strict=True))

    def _file_for(self, outcome: str, formula: str, options: Options, columns: Selection) -> str:
        contents = columns.fingerprint() + " among outcomes" * self._execution.among_outcomes
        names = self._study.name, self._model.name, outcome, formula
        return self._cache.file_for(*names, self._cache.options_for(options), contents)

    def _file_of(self, request: Request) -> str:
        return self._file_for(request.outcome, request.formula, request.options, request.selection)

    @cached_property
    def _own_files(self) -> dict[str, str]:
        """By outcome, if each has one."""
        if not self._keeps_each:
            return {}
        arrays, files = self._arrays, {each.outcome: self._file_of(each) for each in self._requests}
        for member in self._members:
            label, formula = arrays.labels[member], arrays.formula_of(arrays.names[member])
            files[label] = self._file_for(
                label, formula, arrays.options, arrays.selection_of(member)
            )
        return files

    @cached_property
    def _file(self) -> str:
        """Of the stacks."""
        arrays, model = self._arrays, self._model
        contents = [arrays.fingerprint, self._members, *map(self._file_of, self._requests)]
        options = self._cache.options_for(arrays.options if arrays.groups else model.options)
        names = self._study.name, model.name, model.formula
        return self._cache.stacks_file(*names, options, contents, is_work=self._keeps_each)

    @cached_property
    def _stacks(self) -> list[Result]:
        if (stacks := self._cache.read_stacks(self._file, reuse=True)) is not None:
            done = (name for stack in stacks for name in stack.outcome)
            if not self._keeps_each or all(self._cache.reuse(self._own_files[n]) for n in done):
                return stacks
        return self._cache.write_stacks(self._file, joined(self._with_bounds(self._all())))

    def _all(self) -> Iterator[_Found]:
        fitted: set[str] = set()
        for group in self._arrays.groups:
            for positions in group.analyses.passes(group.y):
                if done := group.analyses.analyse(group.y, positions, self._execution):
                    yield (stack := self._cache.kept(self._named(group, done))), done.distribution
                    fitted.update(stack.outcome)
                    self._progress(len(fitted) / len(self._columns))
        declined = (each for each in self._declined(fitted).values() if isinstance(each, Request))
        yield from self._each([*self._requests, *declined], len(fitted) / len(self._columns))

    def _named(self, group: OutcomeGroup, done: Pass) -> Result:
        """The stack under its outcomes' names. Each gets its cache file, if it is to have one."""
        arrays, members, stack = self._arrays, group.members[done.positions], done.stack
        labels: Any = arrays.labels[members]
        formulas: Any = objects([arrays.formula_of(arrays.names[m]).strip() for m in members])
        sample = (replace(stack.sample[0], name=labels), *stack.sample[1:])
        stack = replace(stack, outcome=labels, formula=formulas, sample=sample)
        size = len(stack.effects)
        for index, label in enumerate(labels if self._keeps_each else ()):
            if not self._cache.reuse(file := self._own_files[label]):
                distribution = done.distribution.columns(slice(index * size, (index + 1) * size))
                self._cache.write(file, replace(taken(stack, index), distribution=distribution))
        return stack

    def _with_bounds(self, analyses: Iterator[_Found]) -> list[Result]:
        """With their simultaneous intervals, and without their replicates."""
        family, found = OutcomeFamily(self._model.options), []
        for result, distribution in analyses:
            if self._execution.among_outcomes:
                family.add(result.effects, distribution)
            found.append((result, distribution.without_replicates()))
        if not self._execution.among_outcomes or sum(len(r.outcome) for r, _ in found) < 2:
            return [result for result, _ in found]
        return [with_bounds(result, family.bounds(result.effects, own)) for result, own in found]

    def _each(self, requests: Sequence[Request], start: float = 0.0) -> Iterator[_Found]:
        """The outcomes one by one, with the share `start` done. An error is kept for later."""
        cache = self._cache
        passes: list[dict[Request, str]] = []
        for request in requests:
            file = self._file_of(request)
            if self._keeps_each and (result := cache.reuse(file)):
                yield _without_replicates(result), result.distribution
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
                n: values for each in members for n, values in each.selection.columns.items()
            }
            progress = part_of(lambda s: self._progress(start + s * (1 - start)), done, len(passes))
            outcomes = analyse(
                [request.formula for request in members],
                replace(first.selection, columns=columns),
                cache.options_for(first.options),
                replace(self._execution, progress=progress),
            )
            for (request, file), found in zip(members.items(), outcomes, strict=True):
                if isinstance(found, ResiError):
                    self._errors[request.outcome] = found
                else:
                    if self._keeps_each:
                        cache.write(file, found)
                    yield cache.kept(_without_replicates(found)), found.distribution


def _without_replicates(result: Result) -> Result:
    """A result as a stack of one that keeps only its table."""
    whole = result.distribution
    bare = whole.bare(whole.signed, whole.df, whole.n, whole.residual_df, whole.conversion)
    return as_stack(replace(result, distribution=bare))


def _fitted_stack(statuses: Any, results: Any) -> AnalysisStatus:
    """A stack of statuses with what follows from the stack of their results, as in `fitted`."""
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
    """For each set of warnings in a stack, its first outcome's status and how many have it."""
    warnings = list(statuses.warnings)
    for notes, count in Counter(warnings).items():
        first = taken(replace(statuses, descriptives=()), warnings.index(notes))
        yield JobAnalysis(first, stands_for=count)
