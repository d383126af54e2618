"""Gathers the parts of the report for the templates, which get plain text and numbers only."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from resi.meta.items import has_items
from resi.meta.meta_settings import MetaSettings
from resi.models.family_table import CROSS_SECTIONAL
from resi.report import appendix
from resi.report.content import wording
from resi.report.content.context import Context
from resi.report.content.forests import standardised_texts
from resi.report.content.sentences import has_rare_events
from resi.report.drawing.page_table import PRINT
from resi.report.drawing.scene import isolated
from resi.report.main import cautions, effects, participants
from resi.report.main.methods import methods
from resi.report.main.rankings import rankings
from resi.report.main.variants import variant_findings, variant_views
from resi.report.report_settings import ReportSettings
from resi.report.study_page import study_view
from resi.results.collection_record import CollectionRecord

_MOST_FINDINGS_OF_A_KIND = 3
# The PDF's first page has about this much room, beside its title and headings.
_FREE_LINES, _LETTERS_IN_A_LINE, _LINES_IN_A_ROW = 41, 100, 2.7
_LINES_FOR_CAUTIONS = 7
_LONGEST_FAILURE = 330  # letters
_MOST_STUDIES_IN_MAIN = 12  # in the table of their samples; more go into the appendix


def main_view(context: Context, changes: Sequence[str] = ()) -> dict[str, Any]:
    """Gather the main report's parts. `changes` are lines on what changed since the last report."""
    paragraphs, references = methods(context)
    flows = participants.flows(context)
    focal = {pair: place for place, pair in enumerate(context.focal_analyses)}
    analyses = [a for a in context.analyses if (a.model, a.outcome) in focal]
    described = participants.Described.of(sorted(analyses, key=lambda a: focal[a.model, a.outcome]))
    samples = participants.by_study(context, described)
    are_few = len(described.studies) <= _MOST_STUDIES_IN_MAIN
    return {
        **_first_page(context, changes),
        "flow": participants.flow_picture(flows),
        "flow_tables": participants.flow_tables(flows),
        "characteristics": participants.characteristics(described, context.labels),
        "samples": samples if are_few else [],
        "long_samples": [] if are_few else samples,
        "reliability": participants.reliability_table(context),
        "distributions": participants.distributions(context, described),
        "effects": effects.effect_views(context),
        "rankings": rankings(context),
        "comparisons": effects.comparison_views(context),
        "messages": cautions.message_table(context) if context.settings.appendix else None,
        "methods": paragraphs,
        "references": references,
    }


def _first_page(context: Context, changes: Sequence[str]) -> dict[str, Any]:
    """Gather the parts of the first page, with as many lines and cautions as it has room for."""
    failure_heading, failures = cautions.failure_lines(context)
    lost, summary = cautions.lost_effect_lines(context), effects.summary_forest(context)
    legend = _legend(context)
    texts = [*lost, *(line[:_LONGEST_FAILURE] for line in failures), legend, *changes]
    room = _FREE_LINES - _lines_in(texts)
    room -= _LINES_IN_A_ROW * (len(summary.rows) + len(context.differences))
    findings = _findings(context, room - _LINES_FOR_CAUTIONS)
    room -= _lines_in(findings)
    first, further = cautions.caution_lines(context, room * _LETTERS_IN_A_LINE)
    return {
        "scope": _scope(context),
        "lost_effects": lost,
        "failure_heading": failure_heading,
        "failures": failures,
        "longest_failure": _LONGEST_FAILURE,
        "summary": summary,
        "legend": legend,
        "pooling": _pooling_sentences(context),
        "findings": findings,
        "cautions": first,
        "further_cautions": further,
        "changes": changes,
    }


def _lines_in(paragraphs: Iterable[str]) -> float:
    """Estimate how many lines of the PDF some paragraphs take, with the space between them."""
    return sum(len(text) // _LETTERS_IN_A_LINE + 1.3 for text in paragraphs)


def _findings(context: Context, room: float) -> list[str]:
    """Return the first page's lines under its plot, for as many effects as fit in `room` lines.

    Each kind of finding is stated for one effect at least.
    """
    limits, moderators = effects.limit_lines(context), effects.moderator_lines(context)
    varied = variant_findings(context)
    for most in range(_MOST_FINDINGS_OF_A_KIND, 0, -1):
        findings = [
            *_first_few(limits, most, "the sizes ruled out"),
            *_first_few(moderators, most, "the moderators"),
            *_variant_lines(varied, most),
        ]
        if _lines_in(findings) <= room:
            break
    return findings


def _first_few(lines: list[str], most: int, subject: str = "this") -> list[str]:
    """Keep the first few lines. The last one kept says where the others are."""
    if len(lines) <= most:
        return lines
    more = wording.counted(len(lines) - most, "more effect")
    return [*lines[: most - 1], f"{lines[most - 1]} The full report gives {subject} for {more}."]


def _variant_lines(varied: dict[str, list[str]], most: int = _MOST_FINDINGS_OF_A_KIND) -> list[str]:
    """State the sensitivity analyses in one line and the modifiers in another."""
    return [f"{kind}. {' '.join(_first_few(lines, most))}" for kind, lines in varied.items()]


def report_view(context: Context, changes: Sequence[str] = ()) -> dict[str, Any]:
    """Gather the parts of the main report and its appendix, by the names that templates use."""
    anoes_rows = sum(len(a.result.effects) if a.result else 3 for a in context.analyses)
    versions, inputs = appendix.provenance(context)
    has_appendix = context.settings.appendix
    return main_view(context, changes) | {
        "appendix": has_appendix,
        "side_by_side": appendix.side_by_side(context) if has_appendix else [],
        "models": appendix.model_views(context) if has_appendix else [],
        "study_table": appendix.study_table(context),
        "study_summary": appendix.study_summary(context),
        "published_table": appendix.published_table(context),
        "studies": [
            study_view(context, study, in_full=False)
            for study in context.collection.studies
            if has_appendix and anoes_rows <= context.limits.anoes_rows
        ],
        "versions": versions,
        "inputs": inputs,
    }


def _legend(context: Context) -> str:
    """Explain how to read the first page, in those sentences that apply to this report."""
    with_resi = [pool for pool in context.leading if not wording.prevalence(pool)]
    pooled = [pool for pool in with_resi if wording.studies_in(pool) > 1]
    has_i2 = any(pool.k > 1 for pool in context.leading)
    sentences = {
        "The RESI is a standardised effect size: the dotted lines at 0.1, 0.25 and 0.4 mark small, "
        "medium and large.": with_resi,
        "Those sizes do not suit rare events, where even a doubled risk has a small RESI: go by "
        "the familiar units.": any(map(has_rare_events, with_resi)),
        "A diamond spans the confidence interval of the mean over studies.": pooled,
        " ".join(_pooling_sentences(context)): True,
        "The pale bar is the prediction interval, where the effect in a new study is likely to "
        "lie.": any(pool.k > 2 for pool in pooled),
        "I² is the share of the variation between studies that chance does not explain: they "
        "may differ in their effects or in their designs.": has_i2,
        "For clustered data, cite the cross-sectional RESI shown here. It is the effect size for "
        "one observation per cluster, so it can be compared with other studies.": any(
            pool.key.component == CROSS_SECTIONAL for pool in context.leading
        ),
    }
    return " ".join(sentence for sentence, applies in sentences.items() if sentence and applies)


def _pooling_sentences(context: Context) -> list[str]:
    """Say by which method the effects of the first page are pooled, and why."""
    titles = defaultdict(list)
    for pool in context.leading:
        if wording.studies_in(reported := wording.prevalence(pool) or pool) > 1:
            titles[wording.how_pooled(reported)].append(context.title(pool))
    usual, items = wording.METHODS["random"][1], _items_sentences(context)
    if len(titles) == 1:
        return [*(f"The studies are pooled {how or usual}." for how in titles), *items]
    sentences = [
        f"For {wording.listed(names, 2)}, the studies are pooled {how}."
        for how, names in titles.items()
        if how
    ]
    if "" in titles:
        sentences.append(f"The rest are pooled {usual}.")
    return sentences + items


def _items_sentences(context: Context) -> list[str]:
    allowing = [pool for pool in context.leading if has_items(pool.all_entries)]
    which = ""
    if len(allowing) < len(context.leading):
        which = f" of {wording.listed(map(context.title, allowing), 2)}"
    return [f"The intervals{which} treat the items as a sample too."] if allowing else []


def _scope(context: Context) -> str:
    """Count the studies, models and rows for the line under the title."""
    collection = context.collection
    unfitted = [s for s in collection.studies if {a.status for a in s.analyses} == {"excluded"}]
    # A study without events is still part of the sample, unlike one below a model's `minimum`.
    idle = sum(any(a.has_no_information for a in study.analyses) for study in unfitted)
    excluded = len(unfitted) - idle
    parts = [wording.studies(len(collection.studies) - excluded)]
    if idle:
        parts[0] += f" ({idle:,} with no information on the effects)"
    if published := {e.study for p in context.pools for e in p.counted if e.published}:
        parts[0] += f", and {len(published):,} more from publications"
    if excluded:
        parts[0] += f" ({excluded:,} more {'was' if excluded == 1 else 'were'} too small)"
    parts.append(wording.counted(len(collection.models), "model"))
    used = [
        [a.result.rows_used for a in study.analyses if a.result]
        + [a.rows_used or 0 for a in study.analyses if a.has_no_information]
        for study in collection.studies
    ]
    rows = wording.counted(sum(max(counts, default=0) for counts in used), "row")
    if any(len(set(counts)) > 1 for counts in used):
        rows = f"up to {rows}"
    return " · ".join([*parts, f"{rows} analysed"])


def summary_text(context: Context) -> str:
    """Write the results, methods and references as plain text, to paste into a manuscript."""
    paragraphs, references = methods(context)
    heading, failures = cautions.failure_lines(context)
    first, further = cautions.caution_lines(context)
    sections = {
        context.settings.title: [
            _scope(context),
            *cautions.lost_effect_lines(context),
            *filter(None, [heading]),
            *failures,
        ],
        "Cautions": first,
        "Results": [
            f"{context.title(pool)}\n{context.sentence(pool).striptags()}"
            for focus in context.focus
            for pool in focus.pools
        ],
        "Pooling": _pooling_sentences(context),
        "Moderators": effects.moderator_lines(context),
        "Sensitivity and modifiers": [
            "\n".join([f"{view.title} of {context.title(pool)}", view.sentence, *view.notes])
            for pool in context.leading
            for view in variant_views(context, pool)
        ],
        "Outcomes": [f"{view.title}: {view.summary}" for view in rankings(context)],
        "Comparisons": [
            effects.comparison_sentence(context, name).striptags() for name in context.meta.compare
        ],
        "Further cautions": further,
        "Methods": paragraphs,
        "References": references,
    }
    blocks = (
        f"{title}\n{'-' * len(title)}\n\n" + "\n\n".join(lines)
        for title, lines in sections.items()
        if lines
    )
    return isolated("\n\n\n".join(blocks) + "\n")


def terminal_lines(
    collection: CollectionRecord, meta: MetaSettings, settings: ReportSettings
) -> tuple[list[str], list[cautions.Caution]]:
    """Return the main results for the terminal, and the cautions about them and the config."""
    context = Context(collection, meta, settings, PRINT)
    results = cautions.lost_effect_lines(context)
    rows = effects.summary_forest(context).rows
    for pool, row in zip(context.leading, rows, strict=True):
        parts = [f"RESI {row.numbers}" if row.numbers else "", row.familiar]
        parts += [f"{name}: {text}" for name, text in standardised_texts(pool).items()]
        parts.append(row.detail)
        count = wording.studies(max(wording.studies_in(pool), bool(row.numbers)))
        if wording.is_one_stage(pool):
            count += " in one stage"
        results.append(f"{context.title(pool)}, {count}: {'; '.join(filter(None, parts))}")
    results += effects.moderator_lines(context) + _variant_lines(variant_findings(context))
    results += [f"{view.title}: {view.summary}" for view in rankings(context)]
    results += [effects.comparison_sentence(context, name).striptags() for name in meta.compare]
    # A warning may repeat one of the report's cautions, with advice added.
    others = (
        caution
        for caution in cautions.cautions(context)
        if not any(warning.startswith(caution.text) for warning in context.warnings)
    )
    return results, [*map(cautions.Caution, context.warnings), *others]
