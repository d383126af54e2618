"""Makes a pack of a site's studies, with the results that its last run left in the cache."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np

from resi.collection.comparability import ColumnSummary
from resi.collection.config.config_file import Config
from resi.collection.config.model_spec import ModelSpec
from resi.collection.jobs.agreement import StudyCoding
from resi.collection.jobs.column_summaries import column_summaries
from resi.collection.jobs.model_job import ModelJob
from resi.collection.jobs.people import cluster_columns, id_columns, owners_of
from resi.collection.jobs.requests import Request, modifier_groups, status_of, variables_of
from resi.collection.jobs.study_job import FileJob, coded_jobs, differences
from resi.collection.packs import disclosure, identities
from resi.collection.packs.pack_format import (
    PackedAnalysis,
    PackedResult,
    PackedStudy,
    plan_of,
)
from resi.collection.packs.subtraction import Described, Group, isolating
from resi.collection.planning.cache import Cache
from resi.collection.planning.fingerprints import digest, versions
from resi.data.study import Study
from resi.design.formula import parse_formula
from resi.design.right_side import label_of
from resi.expression.values import taken
from resi.frame.model_frame import ModelFrame, ModelFrames
from resi.messages.errors import ConfigError, DataError, quoted
from resi.messages.notes import Note
from resi.results.result import Difference, Result
from resi.results.result_data import Effect
from resi.results.status import AnalysisStatus, Reliability
from resi.tables.arrays import Indices
from resi.tables.table import Factor, Values


def pack_of(config: Config) -> disclosure.SitePack:
    """Return the pack of a config's studies, with what its site should know before sending it."""
    smallest = config.smallest_cell
    studies: dict[str, PackedStudy] = {}
    packers: list[_StudyPacker] = []
    totals: dict[str, _Totals] = {}
    entries = Counter(source.path for source in config.sources)
    has_small_study = False
    for job, codings, kept in coded_jobs(config, Cache()):
        if not isinstance(job, FileJob):
            continue  # A pack from elsewhere is not this site's to pass on.
        # Loading an unreadable file again raises the error that says why.
        in_file = kept or job.load()
        sent = []
        for study in in_file:
            # Several entries for one file may hold the same people. The parts of one split do not.
            scope = job.source.path if entries[job.source.path] > 1 else study.name
            if scope not in totals:
                totals[scope] = _Totals(_people_of(job, study), smallest)
            # A smaller study may be named after a person.
            if len(np.unique(totals[scope].people.in_rows(study))) >= smallest:
                sent.append((study, totals[scope]))
        has_small_study |= len(sent) < len(in_file)
        whole = in_file[0].before_split or in_file[0]
        hides_file = whole.rows > sum(study.rows for study, _ in sent)
        for study, shared in sent:
            if study.name in studies:
                raise ConfigError(
                    f"Two studies are named '{study.name}'. Give each its own `name`."
                )
            packers.append(_StudyPacker(job, study, shared, smallest, hides_file))
            studies[study.name] = packers[-1].pack(codings[study.name])
    if not studies and has_small_study:
        raise ConfigError(
            f"There is nothing to pack: every study has fewer than {smallest} people. If "
            "`split_by` makes a study of each person, remove it."
        )
    if not studies:
        raise ConfigError("There is nothing to pack: the config lists no study of this site's own.")
    return disclosure.SitePack(
        versions(),
        smallest,
        plans={model.name: plan_of(model, config.levels) for model in config.models},
        comparisons={name: digest(sides) for name, sides in config.pooling.compare.items()},
        studies=tuple(studies.values()),
        overlaps=tuple(dict.fromkeys(o for shared in totals.values() for o in shared.overlaps())),
        id_like_names=_id_like_names(packers, config),
        remarks={name: packer.remarks() for name, packer in zip(studies, packers, strict=True)},
    )


def _people_of(job: FileJob, study: Study) -> identities.People:
    """Number a study's people by the first clusters that are people, or else by a column of ids."""
    for model in job.for_study(study).models:
        formula, options = model.filled("outcome")
        clusters = cluster_columns(formula, options)
        is_in_study = clusters and all(map(study.view.has, clusters))
        with suppress(DataError):  # The model's analysis meets the same error, and fails.
            if is_in_study and owners_of(study, formula, options) is not None:
                return identities.People(clusters)
    return identities.People(id_columns(study))


def _id_like_names(packers: Sequence["_StudyPacker"], config: Config) -> tuple[str, ...]:
    """Return the columns whose values are sent as names and look like ids, unless in `levels`."""
    values: dict[str, set[str]] = defaultdict(set)
    for packer in packers:
        for column, names in packer.names_from_data.items():
            values[column] |= names
    return tuple(
        column
        for column, names in values.items()
        if column not in config.levels and identities.look_like_ids(list(names))
    )


class _Totals:
    """The groups of some people in which a pack totals each variable, by summary or estimate."""

    def __init__(self, people: identities.People, smallest: int) -> None:
        self.people, self._smallest = people, smallest
        # The keys are a variable and one of its levels, or "" for a number.
        self._described: dict[tuple[str, str], Described] = defaultdict(lambda: Described(smallest))
        self._by_model: dict[tuple[str, str], list[tuple[str, Group]]] = defaultdict(list)
        self._estimated: set[str] = set()

    def describe(self, model: str, name: str, totals: dict[str, list[Group]]) -> bool:
        """Record a variable's summaries and return True, unless they isolate a few people."""
        if not all(self._described[name, level].allows(totals[level]) for level in totals):
            return False
        for level, groups in totals.items():
            self._described[name, level].add(groups)
            self._by_model[name, level] += [(model, group) for group in groups]
        return True

    def estimate(self, model: str, name: str, totals: dict[str, list[Group]]) -> None:
        """Record totals of a variable that a model's estimates give, and that are sent anyway."""
        self._estimated.add(name)
        for level, groups in totals.items():
            self._by_model[name, level] += [(model, group) for group in groups]

    def overlaps(self) -> Iterator[tuple[str, ...]]:
        """Yield each set of models whose estimates and summaries together isolate a few people."""
        for (name, _), pairs in self._by_model.items():
            if name in self._estimated:
                involved = isolating([group for _, group in pairs], self._smallest)
                if involved.any():
                    yield tuple(dict.fromkeys(pairs[at][0] for at in np.flatnonzero(involved)))


class _StudyPacker:
    """Packs the analyses of one study, withholding whatever rests on too few people."""

    def __init__(
        self, job: FileJob, study: Study, totals: _Totals, smallest: int, hides_file: bool
    ) -> None:
        self._job, self._study, self._totals, self._smallest = job, study, totals, smallest
        self._hides_file = hides_file
        self._assignment = job.for_study(study)
        self._model: ModelSpec  # the one that is being packed
        self._summaries: dict[str, dict[str, ColumnSummary]] = {}
        self._withheld: dict[str, None] = {}  # the variables of which a summary stays at the site
        self._bounded: dict[str, None] = {}  # the variables whose levels quote the data
        # By column, the values that are sent as the names of levels or of the study
        self.names_from_data: dict[str, set[str]] = defaultdict(set)
        for column in job.source.split_columns:
            self.names_from_data[column].add(str(study.about[column]))

    def remarks(self) -> list[str]:
        """Return the lines of the contents list on how the study was named and guarded."""
        source, lines = self._job.source, []
        if not source.name:
            lines.append("its name comes from that of its file; set `name` to send another")
        if source.split_by:
            lines.append(f"its name holds its value of {quoted(source.split_columns)}")
        if ids := self._totals.people.id_columns:
            lines.append(f"rows with the same {quoted(ids)} count as one person")
        else:
            lines.append("no column of ids was found, so each row of the file counts as one person")
        if self._withheld:
            lines.append(f"some summaries are withheld, of: {', '.join(self._withheld)}")
        if self._bounded:
            lines.append(
                f"the levels of {quoted(self._bounded)} and their coefficients are withheld, "
                "because their bounds come from the data; give cut() its breaks, or labels"
            )
        return lines

    def pack(self, coding: StudyCoding) -> PackedStudy:
        study, assignment = self._study, self._assignment
        analyses, subgroups, has_safe_levels = [], [], False
        reliability: list[Reliability] = []
        for job in self._job.model_jobs(study, coding):
            self._model = model = job.model
            if model.variant and model.variant.is_subgroup:
                # A subgroup follows its modifier's interaction, and shares that one's `columns`.
                if not has_safe_levels:
                    continue
                subgroups.append(model.variant)
            else:
                steps = [*self._job.source.prepare, *(step for _, step in model.steps)]
                columns = identities.columns_with_data_bounds(steps)
                has_safe_levels = bool(model.modifier) and self._has_safe_levels(job, columns)
            results = job.results()
            reliability += job.reliability(reliability)
            for asked in job.requests():
                if not isinstance(asked, Request):
                    analyses.append(_without_result(asked))
                elif asked.outcome in results:
                    bounded = _with_data_bounds(asked, columns)
                    analyses.append(self._analysis(asked, results[asked.outcome], bounded))
                elif (status := job.unfitted(asked, ())).has_no_information:
                    analyses.append(self._uninformative(asked, _with_data_bounds(asked, columns)))
                else:
                    analyses.append(_without_result(status))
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
        # Correlations say more of a few people than a mean does, so they need twice as many.
        sent = {analysis.model for analysis in analyses if analysis.result}
        reliability = [
            row
            for row in reliability
            if row.model in sent and row.item_rest and row.n >= 2 * self._smallest
        ]
        return PackedStudy(
            study.name,
            study.about,
            tuple(analyses),
            self._summaries,
            compared,
            tuple(subgroups),
            tuple(reliability),
        )

    def _has_safe_levels(self, interaction: ModelJob, bounded: set[str]) -> bool:
        """Tell whether a modifier's subgroups may be sent: each is large, and names nobody."""
        request, modifier = interaction.first_request, interaction.model.modifier
        if not request or modifier in _with_data_bounds(request, bounded):
            return False
        groups = modifier_groups(request, modifier)
        cells = self._cells(request, None)
        return groups is not None and not cells.hides(taken(groups, request.people), None)

    def _cells(self, request: Request, clusters: Indices | None) -> disclosure.Cells:
        numbering, rows = self._totals.people, request.people
        if request.options.frequency:
            people = numbering.in_repeated_rows(request.table, rows)
        else:
            people = numbering.in_rows(request.table)[rows]
        return disclosure.Cells(people, clusters, self._smallest)

    def _uninformative(self, request: Request, bounded: set[str]) -> PackedAnalysis:
        """Pack an analysis whose rows say nothing of the effects, and are only described."""
        clusters = owners_of(request.selection, request.formula, request.options)
        cells = self._cells(request, None if clusters is None else clusters[request.people])
        if cells.are_small():
            return PackedAnalysis(request.model, request.outcome, "excluded")
        described, _ = self._described(request, cells, bounded)
        used = len(request.people)
        return replace(described, rows_used=used, rows_read=used + _incomplete(described))

    def _analysis(self, request: Request, result: Result, bounded: set[str]) -> PackedAnalysis:
        frame = ModelFrames(request.selection, request.options).of(request.formula)
        cells = self._cells(request, frame.data.clusters)
        variables = {v.name: v.values for side in frame.sides for v in side.design.variables}
        bounded_factors = {name for name in bounded if isinstance(variables.get(name), Factor)}
        self._bounded |= dict.fromkeys(sorted(bounded_factors))
        effects = disclosure.without_levels_of(bounded_factors, result.effects)
        named = {name for effect in effects for name in (*effect.variables, *effect.references)}
        reported = {name: values for name, values in variables.items() if name in named}
        unlisted = (reported[name] for name in reported.keys() - self._assignment.levels.keys())
        if (
            not effects
            or result.residual_df < self._smallest
            or request.outcome in bounded
            or any(map(identities.may_name_people, unlisted))
            or cells.has_thin_coefficient(frame, effects)
        ):
            return PackedAnalysis(request.model, request.outcome, "withheld")
        for name in reported.keys() - bounded:
            self._note_levels(name, reported[name])
        self._record_estimates(request, frame, cells, effects, result)
        described, sent = self._described(request, cells, bounded)
        for name in (s.name for s in result.sample if s.name not in sent):
            # A summary of an expression, such as factor(dose), is no column's.
            values = variables.get(name, frame.data.response.columns[:, -1])
            columns = variables_of(request.formula, request.options)[0]
            is_open = name in variables or all(map(sent.get, columns))
            sent[name] = is_open and self._sends(request, cells, name, values, None, bounded)
        terms = {effect.term for effect in effects}
        packed = PackedResult(
            formula=result.formula,
            model=result.model,
            covariance=result.covariance,
            effects=tuple(disclosure.safe_effect(effect, self._smallest) for effect in effects),
            n=result.n,
            residual_df=result.residual_df,
            rows_read=result.rows_used + _incomplete(described),
            rows_used=result.rows_used,
            event=result.event,
            at=result.options.at,
            sample=tuple(summary for summary in result.sample if sent[summary.name]),
            is_mixed=result.is_mixed,
            measures={
                name: {term: numbers for term, numbers in by_term.items() if term in terms}
                for name, by_term in result.measures.items()
            },
            knows_its_bias=result.knows_its_bias,
            skewness=result.skewness,
            event_share=round(result.event_share, 2),
        )
        causes = {(note.flag, note.column) for note in (*request.selection.warnings, *result.notes)}
        if frame.items:
            rows = disclosure.without_levels_of(bounded_factors, result.without_items)
            is_sent = cells.safe_items(frame.items, disclosure.reported_terms(frame, effects))
            packed = disclosure.with_items(packed, rows, frame.items, is_sent)
            if not is_sent.all():
                causes.add(("items_withheld", frame.items.name))
        warnings = tuple(Note.from_site(flag, column) for flag, column in sorted(causes))
        return replace(described, status="fitted", result=packed, warnings=warnings)

    def _record_estimates(
        self,
        request: Request,
        frame: ModelFrame,
        cells: disclosure.Cells,
        effects: Sequence[Effect],
        result: Result,
    ) -> None:
        """Record a result's totals: of the outcome in each term's cells, and any mean in `at`."""
        for name in variables_of(request.formula, request.options)[0]:
            for term in ([], *disclosure.reported_terms(frame, effects)):
                totals = cells.totals(_used(request, name), term)
                self._totals.estimate(request.model, name, totals)
        for name in result.options.at.keys() - self._model.options.at.keys():
            self._totals.estimate(request.model, name, cells.totals(_used(request, name)))

    def _described(
        self, request: Request, cells: disclosure.Cells, bounded: set[str]
    ) -> tuple[PackedAnalysis, dict[str, bool]]:
        """Return an analysis with its flow and descriptives, and which variables are described."""
        status = status_of(request, self._assignment.described)
        groups = cast(Factor, taken(request.groups, request.people)) if request.groups else None
        # No report describes a variant's groups, so their summaries can stay at the site.
        if groups and (groups.name in bounded or self._model.variant):
            groups = None
        overall, by_group = {}, {}
        for name in dict.fromkeys(row.variable for row in status.descriptives):
            values = _used(request, name)
            overall[name] = self._sends(request, cells, name, values, None, bounded)
            by_group[name] = bool(groups and overall[name]) and self._sends(
                request, cells, name, values, groups, bounded
            )
        flow = tuple(disclosure.without_site_text(request.flow, len(self._study.flow)))
        flow, is_flow_rounded = disclosure.safe_flow(
            disclosure.from_the_split(flow) if self._hides_file else flow, cells.rows_of_smallest
        )
        outcomes, predictors = variables_of(request.formula, request.options)
        self._add_summaries(request, cells, [n for n in outcomes + predictors if n not in bounded])
        analysis = PackedAnalysis(
            request.model,
            request.outcome,
            "no_information",
            flow=flow,
            descriptives=tuple(
                disclosure.safe_descriptive(row)
                for row in status.descriptives
                if (by_group if row.group else overall)[row.variable]
            ),
            group_by=status.group_by,
            constants={
                name: value
                for name, value in status.constants.items()
                if name not in bounded and not cells.hides(_used(request, name), None)
            },
            is_flow_rounded=is_flow_rounded,
        )
        return analysis, overall

    def _sends(
        self,
        request: Request,
        cells: disclosure.Cells,
        name: str,
        values: Values,
        groups: Factor | None,
        bounded: set[str],
    ) -> bool:
        """Decide whether a variable's summaries are sent, overall or by `groups`, and record it."""
        is_sent = (
            not (name in bounded and isinstance(values, Factor))
            and not cells.hides(values, groups)
            and self._totals.describe(
                request.model, name, cells.totals(values, [groups] if groups else [])
            )
        )
        if is_sent:
            self._note_levels(name, values)
        else:
            self._withheld[name] = None
        return is_sent

    def _note_levels(self, name: str, values: Values) -> None:
        if isinstance(values, Factor):
            self.names_from_data[name] |= {level for level, n in values.counts().items() if n}

    def _add_summaries(self, request: Request, cells: disclosure.Cells, names: list[str]) -> None:
        summaries = self._summaries.setdefault(request.model, {})
        for name in (name for name in names if name not in summaries):
            values = _used(request, name)
            if isinstance(values, Factor):
                is_safe = not cells.hides(values, None)
                values = values.recoded(
                    [level for level, count in values.counts().items() if count]
                )
            else:
                is_safe = not disclosure.is_dominated(values)
            if is_safe:
                alone = replace(request.selection, columns={name: values})
                for summary in column_summaries(alone, {name: "any"}).values():
                    summaries[name] = disclosure.safe_summary(summary, self._smallest)


def _without_result(status: AnalysisStatus) -> PackedAnalysis:
    names = status.model, status.outcome
    if status.is_too_sparse:
        return PackedAnalysis(*names, "too_sparse")
    return PackedAnalysis(*names, "excluded" if status.status == "excluded" else "failed")


def _used(request: Request, name: str) -> Values:
    """Return the values of a model's column, or of a moderator's, in the rows used."""
    columns = request.selection.columns
    values = columns[name] if name in columns else request.table.column(name, "key").values
    return taken(values, request.people)


def _incomplete(analysis: PackedAnalysis) -> int:
    """Count the rows that an analysis lost for missing values, as far as its flow shows them."""
    return sum(s.rows_before - s.rows_after for s in analysis.flow if s.step == "incomplete")


def _with_data_bounds(request: Request, columns: set[str]) -> set[str]:
    """Return `columns`, whose levels quote the data, and a model's variables that do so too."""
    formula = parse_formula(request.formula)
    parts = formula.structure(request.options).parts
    nodes = [node for part in parts for node in part.variables]
    names = {label_of(node) for node in nodes if identities.has_data_bounds(node, columns)}
    if identities.has_data_bounds(formula.response, columns):
        names.add(request.outcome)
    return columns | names
