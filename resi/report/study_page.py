"""The page of one study: its analyses, samples and bootstrap distributions."""

import math
from dataclasses import dataclass, replace

from markupsafe import Markup

from resi.messages.notes import Note
from resi.meta.study_effects import is_clustered
from resi.models.family_table import INTERCEPT
from resi.report.content import wording
from resi.report.content.context import Context
from resi.report.content.wording import Labels
from resi.report.drawing.axis import minus, plain_number
from resi.report.drawing.charts import histogram_svg
from resi.report.drawing.page_table import Cell, PageTable, in_chunks
from resi.report.main.cautions import warnings_of
from resi.report.main.participants import Described, characteristics
from resi.results import display
from resi.results.collection_record import AnalysisRecord, StudyRecord
from resi.results.result import Result
from resi.results.result_data import Effect

MOST_COLUMNS = 5  # of estimates with their intervals
_MOST_HISTOGRAMS = 12
_MOST_ANALYSES_IN_FULL = 20


@dataclass(frozen=True)
class AnalysisView:
    anchor: str
    title: str
    formula: str
    failure: str = ""
    anoes: PageTable | None = None
    warnings: tuple[str, ...] = ()
    sample: PageTable | None = None
    histograms: tuple[tuple[str, Markup], ...] = ()
    excluded: bool = False  # it is too small or has no events, which is no failure


@dataclass(frozen=True)
class StudyView:
    anchor: str
    title: str
    facts: list[tuple[str, str]]
    notes: tuple[str, ...]
    side_by_side: list[PageTable]
    analyses: list[AnalysisView]
    folded: bool  # so many analyses that each starts closed
    left_out: str = ""  # what the page lacks


def study_view(context: Context, study: StudyRecord, in_full: bool = True) -> StudyView:
    """Gather a study's tables. `in_full` adds the samples and histograms that its page shows."""
    labels = context.labels
    folded = len(study.analyses) > _MOST_ANALYSES_IN_FULL
    most_histograms = 1 if folded else _MOST_HISTOGRAMS
    analyses = []
    for number, analysis in enumerate(study.analyses, 1):
        anchor = f"analysis-{number}"
        title = context.analysis_name(analysis.model, analysis.outcome)
        if (result := analysis.result) is None:
            formula = context.collection.models[analysis.model]
            message = analysis.message if in_full else Note.of_error(analysis.message).message
            excluded = analysis.status == "excluded"
            sample = _described(analysis, labels) if in_full else None
            analyses.append(
                AnalysisView(anchor, title, formula, message, sample=sample, excluded=excluded)
            )
            continue
        if note := wording.no_estimate_note(result):
            sample = _sample_table(analysis, result, labels) if in_full else None
            analyses.append(
                AnalysisView(
                    anchor, title, result.formula, note.message, sample=sample, excluded=True
                )
            )
            continue
        analyses.append(
            AnalysisView(
                anchor,
                title,
                result.formula,
                anoes=_anoes_table(
                    result, f"Analysis of effect sizes: {labels(study.name)}, {title}", labels
                ),
                warnings=tuple(
                    note.message for note in warnings_of(analysis) if in_full or note.is_serious
                ),
                sample=_sample_table(analysis, result, labels) if in_full else None,
                histograms=_histograms(result, labels, most_histograms) if in_full else (),
            )
        )
    facts = [("File", study.source), *((labels(k), about_text(v)) for k, v in study.about.items())]
    tables = _side_by_side(context, study) if in_full and not folded else []
    left_out = ""
    if (total := context.analysis_counts[study.name]) > study.count:
        left_out = (
            f"Of its {total:,} analyses, this page has those with the largest pooled effects. All "
            "are in results/effects.csv."
        )
    title, anchor = labels(study.name), f"study-{study.slug}"
    return StudyView(anchor, title, facts, study.notes, tables, analyses, folded, left_out)


def about_text(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"


def _anoes_table(result: Result, description: str, labels: Labels) -> PageTable:
    rows: list = []
    for title, effects in display.sections(result):
        rows.append([title])
        for effect in effects:
            name = labels.term(effect.term)
            cells = map(plain_number, display.cells(effect)[1:])
            rows.append([f"{name} *" if effect.flags else name, *cells])
    heads: list = ["Effect", *display.header(result)[1:]]
    residual: list = [["Residual", "", "", "", f"{result.residual_df:,}", "", "", ""]]
    facts = [*_fit_facts(result), *coding_facts([result], labels)]
    footnote = " ".join([*facts, *display.p_value_notes(result), *display.component_notes(result)])
    if any(effect.flags for effect in result.effects):
        footnote += " * The row carries a warning."
    return PageTable(
        description, heads, rows, residual, style="anoes", footnote=footnote, sortable=False
    )


def _fit_facts(result: Result) -> list[str]:
    rows = f"{result.rows_used:,} of {result.rows_read:,} rows used"
    if result.rows_used < result.rows_read:
        rows += f", {result.rows_read - result.rows_used:,} dropped"
    if is_clustered(result):
        rows += f"; {result.n:,} clusters"
    interval = f"Interval: {display.interval_methods(result)}"
    if result.options.bootstraps:
        interval += f", from {result.replicates_used:,} replicates"
    return [f"{wording.capitalised(result.model)}.", f"{rows}.", f"{interval}."]


def _described(analysis: AnalysisRecord, labels: Labels) -> PageTable | None:
    """Tabulate the sample of one analysis, fitted or not, if it was described."""
    described = Described.of([analysis])
    table = characteristics(described, labels)
    return replace(table, footnote=described.caveat.strip()) if table else None


def _sample_table(analysis: AnalysisRecord, result: Result, labels: Labels) -> PageTable:
    if table := _described(analysis, labels):
        return table
    rows: list = []
    for summary in result.sample:
        name = labels(summary.name)
        if not summary.counts:
            numbers = (wording.significant(x) for x in (summary.mean, summary.sd))
            rows.append([name, *numbers, "", ""])
        total = sum(summary.counts.values())
        for index, (level, count) in enumerate(summary.counts.items()):
            role = " (reference)" if index == 0 and not summary.is_outcome else ""
            if summary.is_outcome and level == result.event:
                role += " (event)"
            share = wording.percent(100 * count / total)
            rows.append([f"{name}: {labels(level)}{role}", "", "", f"{count:,}", share])
    heads: list = ["Variable", "Mean", "SD", "Rows", "Share"]
    return PageTable(
        f"The {result.rows_used:,} rows used", heads, rows, style="sample", sortable=False
    )


def _distinct(result: Result) -> list[tuple[int, Effect]]:
    """List the effects worth plotting, each with its column in the replicates.

    Left out are the intercept, spline coefficients, and tests that only repeat one coefficient.
    """
    return [
        (index, effect)
        for index, effect in enumerate(result.effects)
        if math.isfinite(effect.resi)
        and (
            effect.term != INTERCEPT and not effect.basis_dependent
            if effect.signed
            else effect.df > 1 or effect.kind == "tested"
        )
    ]


def _histograms(result: Result, labels: Labels, most: int) -> tuple[tuple[str, Markup], ...]:
    if not result.distribution.has_replicates:
        return ()
    replicates, plots = result.replicates, []
    lacking = result.distribution.lacks_replicates
    for index, effect in [pair for pair in _distinct(result) if not lacking[pair[0]]][:most]:
        name = labels.term(effect.term, effect.component)
        interval = effect.resi, effect.ci_low, effect.ci_high
        description = (
            f"Bootstrap distribution of the RESI of {name}: {wording.with_interval(*interval)}"
        )
        plots.append((name, histogram_svg(replicates[:, index], interval, description)))
    return tuple(plots)


def _side_by_side(context: Context, study: StudyRecord) -> list[PageTable]:
    fitted = [
        (analysis, analysis.result)
        for analysis in study.analyses
        if analysis.result and _distinct(analysis.result)
    ]
    if len(fitted) < 2:
        return []
    labels, tables = context.labels, []
    for chunk in in_chunks(fitted, MOST_COLUMNS):
        rows: dict[tuple[bool, str], list] = {}
        for column, (_, result) in enumerate(chunk, 1):
            for _, effect in _distinct(result):
                name = labels.term(effect.term, effect.component)
                row = rows.setdefault((not effect.signed, name), [name, *[""] * len(chunk)])
                row[column] = resi_cell(effect.resi, effect.ci_low, effect.ci_high, effect.signed)
        heads: list = ["Term", *(context.analysis_name(a.model, a.outcome) for a, _ in chunk)]
        ordered = [rows[key] for key in sorted(rows, key=lambda key: key[0])]
        tables.append(
            PageTable("RESI and confidence interval in each model", heads, ordered, style="shaded")
        )
    return tables


def resi_cell(resi: float, low: float, high: float, signed: bool) -> Cell:
    """Make a table cell with a RESI, shaded by its size and with its interval underneath."""
    if math.isnan(resi):
        return Cell("")
    way = "up" if resi > 0 else "down"
    hue = way if signed else "joint"
    interval = minus(display.interval_text(low, high))
    return Cell(wording.number(resi), f"{hue}{wording.size_class(resi)}", detail=interval)


def coding_facts(results: list[Result], labels: wording.Labels) -> list[str]:
    """State what the signs are relative to: reference levels, the event and any null but 0."""
    references: dict[str, dict[str, None]] = {}
    for result in results:
        for name, level in display.reference_levels(result).items():
            references.setdefault(name, {})[labels(level)] = None
    levels = [f"{labels(name)} = {' or '.join(used)}" for name, used in references.items()]
    events = (f"{labels(r.outcome)} = {labels(r.event)}" for r in results if r.event is not None)
    nulls = (f"{name} = {value:g}" for name, value in results[0].options.beta0.items())
    facts = {
        "Reference levels" if len(levels) > 1 else "Reference level": "; ".join(levels),
        "Event": wording.listed(dict.fromkeys(events)),
        "Effects are measured from": wording.listed(nulls),
    }
    return [f"{name}: {text}." for name, text in facts.items() if text]
