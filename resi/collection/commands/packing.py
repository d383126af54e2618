"""Makes a pack of a site's studies, with the results that its last run left in the cache."""

from dataclasses import replace
from typing import cast

import numpy as np

from resi.collection.comparability import ColumnSummary
from resi.collection.config.config_file import Config
from resi.collection.jobs.agreement import StudyCoding
from resi.collection.jobs.column_summaries import column_summaries
from resi.collection.jobs.requests import Request, status_of, variables_of
from resi.collection.jobs.study_job import FileJob, coded_jobs, differences
from resi.collection.packs import disclosure
from resi.collection.packs.pack_format import (
    Pack,
    PackedAnalysis,
    PackedResult,
    PackedStudy,
    plan_of,
)
from resi.collection.planning.cache import Cache
from resi.collection.planning.fingerprints import digest, versions
from resi.data.steps.views import taken
from resi.data.studies.study import Study
from resi.frame.model_frame import ModelFrames
from resi.messages.errors import ConfigError
from resi.messages.notes import Note
from resi.results.result import Difference, Result
from resi.results.status import AnalysisStatus
from resi.tables.table import Factor


def pack_of(config: Config) -> Pack:
    studies: dict[str, PackedStudy] = {}
    for job, codings, kept in coded_jobs(config, Cache()):
        if not isinstance(job, FileJob):
            continue  # A pack from elsewhere is not this site's to pass on.
        # Loading an unreadable file again raises the error that says why.
        in_file = kept or job.load()
        whole = in_file[0].before_split or in_file[0]
        unsent_rows = whole.rows - sum(
            study.rows for study in in_file if study.rows >= config.smallest_cell
        )
        for study in in_file:
            if study.name in studies:
                raise ConfigError(
                    f"Two studies are named '{study.name}'. Give each its own `name`."
                )
            if study.rows >= config.smallest_cell:  # A smaller study may be named after a person.
                packer = _StudyPacker(job, study, config.smallest_cell, hides_file=unsent_rows > 0)
                studies[study.name] = packer.pack(codings[study.name])
    if not studies:
        raise ConfigError("There is nothing to pack: the config lists no study of this site's own.")
    plans = {model.name: plan_of(model, config.levels) for model in config.models}
    comparisons = {name: digest(sides) for name, sides in config.pooling.compare.items()}
    return Pack(versions(), config.smallest_cell, plans, comparisons, tuple(studies.values()))


class _StudyPacker:
    """Packs the analyses of one study, withholding whatever rests on too few people."""

    def __init__(self, job: FileJob, study: Study, smallest: int, hides_file: bool) -> None:
        self._job, self._study, self._smallest = job, study, smallest
        self._hides_file = hides_file
        self._assignment = job.for_study(study)
        self._described: dict[str, list[disclosure.Sample]] = {}  # by variable, its samples
        self._summaries: dict[str, dict[str, ColumnSummary]] = {}

    def pack(self, coding: StudyCoding) -> PackedStudy:
        study, assignment = self._study, self._assignment
        analyses = []
        for model in assignment.models:
            job = self._job.for_model(study, model, coding)
            results = job.results()
            for asked in job.requests():
                if isinstance(asked, Request) and asked.outcome in results:
                    analyses.append(self._analysis(asked, results[asked.outcome]))
                else:
                    analyses.append(self._without_result(job.unfitted(asked, ())))
        held_back = {analysis.model for analysis in analyses if not analysis.result}
        whole = assignment.of_models(m for m in assignment.models if m.name not in held_back)
        cache = self._job.cache
        compared = {}
        for name, file in differences(study, whole, coding, cache, 1):
            difference = cast(Difference, cache.read_difference(file))
            if difference.n >= 2 * self._smallest:
                compared[name] = replace(difference, message="")
            else:
                compared[name] = Difference(message="The site could not give it.")
        return PackedStudy(study.name, study.about, tuple(analyses), self._summaries, compared)

    def _without_result(self, status: AnalysisStatus) -> PackedAnalysis:
        names = status.model, status.outcome
        if status.has_no_information and (status.rows_used or 0) >= self._smallest:
            return PackedAnalysis(*names, "no_information", rows_used=status.rows_used)
        if status.is_too_sparse:
            return PackedAnalysis(*names, "too_sparse")
        return PackedAnalysis(*names, "excluded" if status.status == "excluded" else "failed")

    def _analysis(self, request: Request, result: Result) -> PackedAnalysis:
        frame = ModelFrames(request.selection, request.options).of(request.formula)
        cells = disclosure.Cells(frame, self._smallest)
        variables = (variable for side in frame.sides for variable in side.design.variables)
        names = {
            each.values.name
            for each in variables
            if isinstance(each.values, Factor) and disclosure.may_name_people(each.values)
        }
        is_naming = any(names & {*each.variables, *each.references} for each in result.effects)
        if result.residual_df < self._smallest or is_naming or cells.has_thin_coefficient():
            return PackedAnalysis(request.model, request.outcome, "withheld")
        outcomes, predictors = variables_of(request.formula, request.options)
        status = status_of(request, self._assignment.described)
        rows = status.descriptives
        hidden = {
            name: self._hidden(request, cells, name)
            for name in dict.fromkeys(r.variable for r in rows)
        }
        flow = tuple(disclosure.without_site_text(request.flow, len(self._study.flow)))
        flow, is_flow_rounded = disclosure.safe_flow(
            disclosure.from_the_split(flow) if self._hides_file else flow,
            self._smallest * len(cells.people) // len(np.unique(cells.people)),
        )
        lost = sum(step.rows_before - step.rows_after for step in flow if step.step == "incomplete")
        unsent = names | {name for name, (in_all, _) in hidden.items() if in_all}
        packed = PackedResult(
            formula=result.formula,
            model=result.model,
            covariance=result.covariance,
            effects=tuple(map(disclosure.safe_effect, result.effects)),
            n=result.n,
            residual_df=result.residual_df,
            rows_read=result.rows_used + lost,
            rows_used=result.rows_used,
            event=result.event,
            at=result.options.at,
            sample=tuple(s for s in result.sample if s.name not in unsent),
            is_mixed=result.is_mixed,
            measures=result.measures,
            knows_its_bias=result.knows_its_bias,
            skewness=result.skewness,
            event_share=round(result.event_share, 2),
        )
        self._add_summaries(request, [*outcomes, *predictors])
        causes = {(note.flag, note.column) for note in (*request.selection.warnings, *result.notes)}
        return PackedAnalysis(
            request.model,
            request.outcome,
            "fitted",
            packed,
            warnings=tuple(Note.from_site(flag, column) for flag, column in sorted(causes)),
            flow=flow,
            descriptives=tuple(
                disclosure.safe_descriptive(r)
                for r in rows
                if not hidden[r.variable][bool(r.group)]
            ),
            group_by=status.group_by,
            constants=status.constants,
            is_flow_rounded=is_flow_rounded,
        )

    def _hidden(self, request: Request, cells: disclosure.Cells, name: str) -> tuple[bool, bool]:
        """Tell whether a variable's summaries stay at the site, as a pair: overall and by group."""
        columns, used = request.selection.columns, request.people
        values = taken(
            columns[name] if name in columns else request.table.column(name, "key").values, used
        )
        groups = cast(Factor, taken(request.groups, used)) if request.groups else None
        # Two means over nearly the same people give away the few in whom they differ.
        earlier = self._described.setdefault(name, [])
        sample = disclosure.Sample(request.table, used, cells.people)
        if cells.hides(values, None) or any(0 < sample.gap(e) < self._smallest for e in earlier):
            return True, True
        earlier.append(sample)
        return False, cells.hides(values, groups)

    def _add_summaries(self, request: Request, names: list[str]) -> None:
        summaries = self._summaries.setdefault(request.model, {})
        for name in (name for name in names if name not in summaries):
            values = taken(request.selection.columns[name], request.people)
            if isinstance(values, Factor):
                is_safe = all(not 0 < count < self._smallest for count in values.counts().values())
                is_safe &= not disclosure.may_name_people(values)
                values = values.recoded(
                    [level for level, count in values.counts().items() if count]
                )
            else:
                is_safe = not disclosure.is_dominated(values)
            if is_safe:
                alone = replace(request.selection, columns={name: values})
                for summary in column_summaries(alone, {name: "any"}).values():
                    summaries[name] = disclosure.safe_summary(summary, self._smallest)
