"""The centre's work on one pack, which gives what a data file's job gives without any fitting."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from resi.collection.config.config_file import Assignment
from resi.collection.config.model_spec import ModelSpec
from resi.collection.jobs.agreement import Coding, ScopeSummary, StudyCoding, StudySummary, scope_of
from resi.collection.jobs.selection import disagreements_in
from resi.collection.packs.pack_format import (
    Pack,
    PackedAnalysis,
    PackedResult,
    PackedStudy,
    plan_differences,
    plan_of,
    read_pack,
)
from resi.collection.planning.cache import Cache
from resi.collection.planning.fingerprints import digest, file_hash
from resi.collection.planning.work_files import (
    FileStatus,
    JobAnalysis,
    StoredResult,
    StudyStatus,
    failed_file,
    failure,
)
from resi.data.study_spec import StudySpec
from resi.inference.sampling_distribution import SamplingDistribution
from resi.messages.errors import DataError, quoted
from resi.messages.notes import Note
from resi.results.result import Result
from resi.results.status import NO_INFORMATION, AnalysisStatus, fitted

_MESSAGES = {
    "failed": "It failed at the site, whose results/status.csv says why.",
    "excluded": "At the site it is under the model's `minimum`.",
    "too_sparse": "At the site it has too few events for this model.",
    "no_information": NO_INFORMATION,
    "withheld": "The site withheld it, because a coefficient rests on fewer than {} people, or is "
    "of a factor with many levels that `levels` does not list.",
}


@dataclass(frozen=True)
class PackJob:
    source: StudySpec
    root: Path
    assignment: Assignment
    cache: Cache

    def _open(self) -> Pack:
        source = self.source
        pack = read_pack(self.root / source.path, source.path)
        studies = []
        for study in pack.studies:
            name = source.name or study.name
            if source.name and len(pack.studies) > 1:
                name = f"{source.name}-{study.name}"
            studies.append(replace(study, name=name, about=study.about | source.about))
        return replace(pack, studies=tuple(studies))

    def _models(self, study: PackedStudy) -> tuple[ModelSpec, ...]:
        return self.assignment.for_study(study.name, self.source.study_name).models

    def _refusal(self, pack: Pack, study: PackedStudy, model: ModelSpec) -> str:
        """Return why a pack's results for a model cannot be used, or empty text if they can."""
        path, mend = self.source.path, "Ask the site to run the current config"
        if model.name not in pack.plans or all(
            analysis.model != model.name for analysis in study.analyses
        ):
            return f"{path} has no results for this model. {mend}, or use the model's `studies`."
        differences = plan_differences(
            pack.plans[model.name], plan_of(model, self.assignment.levels)
        )
        return (
            f"{path} follows another plan: {'; '.join(differences)}. {mend}." if differences else ""
        )

    def summarise_columns(self, studies: object = None) -> list[StudySummary]:
        try:
            pack = self._open()
        except DataError:
            return []
        summaries = []
        for study in pack.studies:
            scopes: dict[str, ScopeSummary] = {}
            for model in self._models(study):
                scope = scopes.setdefault(scope_of(model), ScopeSummary(columns={}, outcomes=[]))
                if not self._refusal(pack, study, model):
                    scope["columns"] |= study.profiles.get(model.name, {})
            summaries.append(StudySummary(name=study.name, scopes=scopes))
        return summaries

    def analyse(self, codings: dict[str, StudyCoding], studies: object = None) -> FileStatus:
        source, models = self.source, self.assignment.models
        try:
            pack = self._open()
        except DataError as error:
            return failed_file(source, models, str(error))
        if any(study.name not in codings for study in pack.studies):
            message = f"{source.path} changed a moment ago. Run again."
            return failed_file(source, models, message, retry=True)
        statuses = [self._study(pack, study, codings[study.name]) for study in pack.studies]
        return FileStatus.of(
            source, statuses, hashes={source.path: file_hash(self.root / source.path)}
        )

    def _study(self, pack: Pack, study: PackedStudy, coding: StudyCoding) -> StudyStatus:
        versions = ", ".join(f"{name} {version}" for name, version in pack.versions.items())
        status = StudyStatus(study.name, study.about)
        accepted = []
        status.notes.append(f"Its results were computed at the site, with {versions}.")
        for model in self._models(study):
            if refusal := self._refusal(pack, study, model):
                status.analyses.append(failure(model.name, model.outcome_label, refusal))
                continue
            accepted.append(model)
            status.analyses += self._analyses(pack, study, model, coding[scope_of(model)])
        by_name = {model.name: model for model in accepted}
        status.reliability = [row for row in study.reliability if row.model in by_name]
        for subgroup in study.subgroups:
            if subgroup.model in by_name and replace(subgroup, level="").name in by_name:
                model = by_name[subgroup.model]
                status.subgroups.append(subgroup)
                status.analyses += self._analyses(
                    pack, study, model.of_subgroup(subgroup), coding[scope_of(model)]
                )
        for name, sides in self.assignment.of_models(accepted).compare.items():
            if name in study.differences and pack.comparisons.get(name) == digest(sides):
                file = self.cache.difference_file(study.name, name, study.differences[name])
                self.cache.write_difference(file, study.differences[name])
                status.differences[name] = file
        return status

    def _analyses(
        self, pack: Pack, study: PackedStudy, model: ModelSpec, coding: Coding
    ) -> Iterator[JobAnalysis]:
        """Yield a site's analyses of one model, as the job of a data file would report them."""
        for place, packed in enumerate(a for a in study.analyses if a.model == model.name):
            if not (packed.result and packed.result.effects):
                yield JobAnalysis(_unfitted(packed, place, pack.smallest_cell, model))
                continue
            result = _result(packed.result, model, packed)
            warnings = _centre_warnings(model, packed.outcome, result, coding)
            status = fitted(_status(packed, place), warnings, result.rows_read, result.rows_used)
            yield JobAnalysis(status, self._stored(study, packed, result))

    def _stored(self, study: PackedStudy, analysis: PackedAnalysis, result: Result) -> StoredResult:
        """Put a site's result in the cache, where the later steps look for every result."""
        names = study.name, analysis.model, analysis.outcome, result.formula
        file = self.cache.file_for(*names, result.options, digest(analysis))
        if not self.cache.read(file):
            self.cache.write(file, result)
        return StoredResult(file)


def _status(analysis: PackedAnalysis, place: int) -> AnalysisStatus:
    """Convert a packed analysis to a status. The two records name their common fields alike."""
    common = {name: value for name, value in vars(analysis).items() if name != "result"}
    return AnalysisStatus(**common, place=place, from_pack=True)


def _unfitted(
    analysis: PackedAnalysis, place: int, smallest_cell: int, model: ModelSpec
) -> AnalysisStatus:
    fate = analysis.status if analysis.status in _MESSAGES else "failed"
    message = _MESSAGES[fate].format(smallest_cell)
    if fate == "excluded" and model.modifier:
        message = "The site could not give it, as when it has too few people in some group."
    return replace(
        _status(analysis, place),
        status="failed" if fate == "failed" else "excluded",
        message=message,
        is_withheld=fate == "withheld",
        is_too_sparse=fate == "too_sparse",
    )


def _centre_warnings(model: ModelSpec, outcome: str, result: Result, coding: Coding) -> list[Note]:
    """Return the warnings on a site's analysis that only a comparison with other studies shows."""
    warnings = [
        note
        for name, agreed in coding["columns"].items()
        for note in disagreements_in(name, agreed, model.filled(outcome)[0])
    ]
    if chosen := [name for name in result.options.at if name not in model.options.at]:
        message = (
            f"The site took the effects at its own mean of {quoted(chosen)}, which may not be "
            "that of the other studies."
        )
        warnings.append(Note("at_differs", message, "Set `at` in the config that the sites run."))
    return warnings


def _result(packed: PackedResult, model: ModelSpec, analysis: PackedAnalysis) -> Result:
    effects, options = packed.effects, model.filled(analysis.outcome)[1]
    signed, df = (
        np.array([getattr(effect, name) for effect in effects]) for name in ("signed", "df")
    )
    sizes = packed.n, packed.residual_df, options.conversion
    distribution = SamplingDistribution.bare(signed, df, *sizes)
    flags = {flag for effect in effects for flag in effect.flags}
    return Result(
        formula=packed.formula,
        outcome=analysis.outcome,
        options=replace(options, at=packed.at),
        model=packed.model,
        covariance=packed.covariance,
        effects=effects,
        distribution=distribution,
        rows_read=packed.rows_read,
        rows_used=packed.rows_used,
        event=packed.event,
        sample=packed.sample,
        notes=tuple(note for note in analysis.warnings if note.flag in flags),
        is_mixed=packed.is_mixed,
        measures=packed.measures,
        knows_its_bias=packed.knows_its_bias,
        skewness=packed.skewness,
        event_share=packed.event_share,
        item_names=packed.item_names,
        without_items=packed.without_items,
    )
