"""The appendix of the report: every model with all its terms, and the list of studies."""

from dataclasses import dataclass
from statistics import median_low

from resi.meta.pools import Pool
from resi.report.content import wording
from resi.report.content.context import Context
from resi.report.content.forests import pooled_forest, pooled_row, shared_axis, study_forest
from resi.report.content.wording import Headline
from resi.report.drawing.axis import minus
from resi.report.drawing.forest_plot import Forest
from resi.report.drawing.page_table import Cell, PageTable, in_chunks
from resi.report.main.cautions import warnings_of
from resi.report.main.effects import pool_notes
from resi.report.study_page import MOST_COLUMNS, about_text, coding_facts, resi_cell
from resi.results.published import Published
from resi.tables.levels import level_label

_MOST_BARE_COLUMNS = 7
_MOST_OUTCOMES_IN_FULL = 5
_ROWS_AROUND_STUDIES = 4  # in a forest plot
_SHADING = (
    "Shading deepens at 0.1, 0.25 and 0.4: blue for positive, orange for negative, "
    "grey for a joint test."
)
_MOST_ABOUT_COLUMNS = 3


def _pooled_cell(pool: Pool | None) -> Cell:
    if pool is None:
        return Cell("")
    headline = Headline.of(pool)
    return resi_cell(*headline.interval, pool.signed)


def _by_study(
    context: Context, description: str, heads: dict[Pool, Cell], intervals: bool
) -> PageTable:
    """Tabulate RESIs with a row per study and a column per pool."""

    def shown(cell: Cell, suffix: str = "") -> Cell:
        detail = cell.detail if intervals else ""
        return Cell(cell.text and cell.text + suffix, cell.style, detail=detail)

    cells: dict[tuple[str, bool], dict[Pool, Cell]] = {
        (study.name, False): {} for study in context.collection.studies
    }
    for pool in heads:
        pooled = set(pool.lead_entries)
        for entry in pool.all_entries:
            cell = resi_cell(*entry.shown, pool.signed)
            by_pool = cells.setdefault((entry.study, entry.published), {})
            by_pool.setdefault(pool, shown(cell, "" if entry in pooled else "‡"))
    rows: list = [
        [
            Cell(context.labels.study(*study), link=context.link(*study)),
            *(by_pool.get(pool, "") for pool in heads),
        ]
        for study, by_pool in cells.items()
        if by_pool
    ]
    totals: list = [
        shown(_pooled_cell(pool)) if wording.studies_in(pool) > 1 else "" for pool in heads
    ]
    footnote = _SHADING
    if any(len(pool.all_entries) > wording.studies_in(pool) for pool in heads):
        footnote += " ‡ Left out of the pooling."
    return PageTable(
        description,
        ["Study", *heads.values()],
        rows,
        [["Pooled", *totals]],
        style="shaded",
        footnote=footnote,
    )


def study_by_term(context: Context, name: str, pools: list[Pool]) -> list[PageTable]:
    """Tabulate each study's RESI for the terms of one model and outcome."""
    columns = (
        {pool: Cell(context.labels.effect(pool)) for pool in chunk}
        for chunk in in_chunks(pools, _MOST_BARE_COLUMNS)
    )
    description = f"RESI by study and term: {name}"
    return [_by_study(context, description, heads, intervals=False) for heads in columns]


def side_by_side(context: Context) -> list[PageTable]:
    """Tabulate the models side by side: each term pooled, then the focal effects by study."""
    models = [model for model, outcomes in context.outcomes.items() if len(outcomes) == 1]
    chunks = in_chunks(models, MOST_COLUMNS) if len(models) > 1 else []
    tables = [_terms_by_model(context, chunk) for chunk in chunks]
    leading = [pool for pool in context.leading if not wording.prevalence(pool)]
    largest = max((len(pool.all_entries) for pool in leading), default=0)
    # This is also where any study is found once the forest plots stop naming them.
    adds_to_forests = len(leading) > 1 or largest > context.named_studies
    if adds_to_forests and 1 < largest <= context.limits.compared_studies:
        for pools in in_chunks(leading, MOST_COLUMNS):
            heads = {pool: _focal_head(context, pool) for pool in pools}
            description = "The focal effects in each study: RESI and confidence interval"
            tables.append(_by_study(context, description, heads, intervals=True))
    return [table for table in tables if table.rows]


def _focal_head(context: Context, pool: Pool) -> Cell:
    name = context.analysis_name(pool.key.model, pool.key.outcome)
    return Cell(name, detail=context.labels.effect(pool))


def _terms_by_model(context: Context, models: list[str]) -> PageTable:
    by_term: dict[tuple[bool, str], dict[str, Pool]] = {}
    for pool in (pool for model in models for pool in context.by_model[model]):
        if wording.prevalence(pool):
            continue
        term = (not pool.signed, context.labels.effect(pool))
        by_term.setdefault(term, {})[pool.key.model] = pool
    rows: list = [
        [term[1], *(_pooled_cell(by_term[term].get(model)) for model in models)]
        for term in sorted(by_term, key=lambda term: term[0])
    ]
    heads: list = ["Term", *map(context.labels.heading, models)]
    description = "Each term in each model: RESI and confidence interval"
    return PageTable(description, heads, rows, style="shaded", footnote=_SHADING)


@dataclass(frozen=True)
class TermView:
    title: str
    forest: Forest
    notes: list[str]


@dataclass(frozen=True)
class OutcomeView:
    title: str  # empty where the model has one outcome
    pooled: Forest
    overviews: list[PageTable]
    terms: list[TermView]


@dataclass(frozen=True)
class ModelView:
    anchor: str
    title: str
    formula: str
    facts: list[str]
    outcomes: list[OutcomeView]


@dataclass(frozen=True)
class _Room:
    """What the appendix has room for, beyond a row for each term."""

    overviews: bool
    forests: bool
    named_studies: int  # in each forest plot


def _room(context: Context, pools: list[Pool]) -> _Room:
    limits = context.limits
    sizes = [len(pool.all_entries) for pool in pools]
    rows = sum(
        min(size, limits.named_studies) + _ROWS_AROUND_STUDIES
        for size, pool in zip(sizes, pools, strict=True)
        if size > 1 and pool not in context.links_within
    )
    overviews = max(sizes, default=0) <= limits.named_studies and sum(sizes) <= limits.cells
    if rows <= limits.other_rows:
        return _Room(overviews, True, limits.named_studies)
    return _Room(overviews, limits.is_screen, 0)


def model_views(context: Context) -> list[ModelView]:
    detailed = {
        model: pools if len(context.outcomes[model]) <= _MOST_OUTCOMES_IN_FULL else []
        for model, pools in context.by_model.items()
    }
    room = _room(context, [pool for pools in detailed.values() for pool in pools])
    views = []
    for number, (model, pools) in enumerate(detailed.items(), 1):
        by_outcome: dict[str, list[Pool]] = {}
        for pool in pools:
            by_outcome.setdefault(pool.key.outcome, []).append(pool)
        outcomes = [_outcome_view(context, of_outcome, room) for of_outcome in by_outcome.values()]
        facts = _facts(context, model)
        if context.by_model[model] and not pools:
            facts.append("All its outcomes and terms are in results/meta/pooled.csv.")
        elif pools and not room.forests:
            facts.append("The HTML report has a forest plot of each term.")
        title, formula = context.labels.heading(model), context.collection.models.get(model, "")
        views.append(ModelView(f"model-{number}", title, formula, facts, outcomes))
    return views


def _facts(context: Context, model: str) -> list[str]:
    labels = context.labels
    if model in context.meta.combine:
        members = wording.listed(map(labels, context.meta.combine[model]))
        return [f"The studies of {members}, pooled together. A study counts once."]
    if not (results := context.results[model]):
        return ["No study’s own data gave a result for this model."]
    # A study that has no estimate knows its model only by the family's name.
    estimated = [result for result in results if not wording.no_estimate_note(result)]
    kinds = wording.listed(dict.fromkeys(result.model for result in estimated or results))
    count = context.studies_fitted(model)
    facts = [f"{wording.capitalised(kinds)}, fitted in {wording.studies(count)}."]
    facts += coding_facts(results, labels)
    if any(effect.basis_dependent and effect.signed for effect in results[0].effects):
        facts.append(
            "Spline and polynomial coefficients mean something else in each study, so only their "
            "joint tests are pooled."
        )
    return facts


def _outcome_view(context: Context, pools: list[Pool], room: _Room) -> OutcomeView:
    labels, key, links = context.labels, pools[0].key, context.links_within
    name, axis = context.analysis_name(key.model, key.outcome), shared_axis(pools)
    pools = sorted(pools, key=lambda pool: not pool.signed)
    several = [pool for pool in pools if len(pool.all_entries) > 1]
    with_resi = [pool for pool in several if not wording.prevalence(pool)]
    rows = {
        pool: pooled_row(pool, labels.effect(pool), context.direction(pool), links.get(pool, ""))
        for pool in pools
    }
    terms = [
        TermView(
            labels.effect(pool),
            study_forest(pool, axis, labels, context.links, room.named_studies),
            pool_notes(context, pool),
        )
        for pool in several
        if room.forests and pool not in links
    ]
    return OutcomeView(
        labels(key.outcome) if len(context.outcomes[key.model]) > 1 else "",
        pooled_forest(
            f"The terms of {name}",
            "Term",
            [*rows],
            [*rows.values()],
            shared_axis(pools, with_studies=False),
        ),
        study_by_term(context, name, with_resi) if room.overviews else [],
        terms,
    )


def provenance(context: Context) -> tuple[str, PageTable | None]:
    """Return the versions of the software, and a table of the input files' hashes if short."""
    record = context.collection.provenance
    versions = ", ".join(
        f"{name} {version}" for name, version in record.get("versions", {}).items()
    )
    hashes: dict[str, str | None] = {}
    for study in record.get("studies", {}).values():
        hashes |= {study["path"]: study["sha256"]} | study.get("other_files", {})
    rows: list = [[path, digest or "not read"] for path, digest in hashes.items()]
    if not 0 < len(rows) <= context.limits.named_studies:
        return versions, None
    return versions, PageTable(
        "Input files", ["File", "SHA-256"], rows, words=2, style="hashes", sortable=False
    )


def _span(counts: list[int]) -> str:
    if not counts:
        return ""
    low, high = min(counts), max(counts)
    return f"{low:,}–{high:,}" if low < high else f"{low:,}"


def study_table(context: Context) -> PageTable | None:
    """Tabulate each study's status and rows, with a range where its models use different rows."""
    studies, labels = context.collection.studies, context.labels
    if len(studies) > context.limits.listed_studies:
        return None
    about = list(dict.fromkeys(name for study in studies for name in study.about))[
        :_MOST_ABOUT_COLUMNS
    ]
    rows: list = []
    for study in studies:
        statuses = {analysis.status for analysis in study.analyses}
        status = next(
            (s for s in ("failed", "warning", "ok", "excluded") if s in statuses), "no model"
        )
        notes = (note for analysis in study.analyses for note in warnings_of(analysis))
        if status == "warning" and not any(note.is_serious for note in notes):
            status = "minor"
        counts = [(r.rows_read, r.rows_used) for a in study.analyses if (r := a.result)]
        is_partly_failed = status == "failed" and bool(counts)
        counts += [
            (a.rows_read, a.rows_used)
            for a in study.analyses
            if a.status == "excluded" and a.rows_read and a.rows_used
        ]
        rows.append(
            [
                Cell(labels(study.name), link=context.links.get(study.name, "")),
                *(about_text(study.about.get(name, "")) for name in about),
                Cell("partly failed" if is_partly_failed else status, status),
                _span([read for read, _ in counts]),
                _span([used for _, used in counts]),
                _span([read - used for read, used in counts]),
            ]
        )
    heads: list = ["Study", *map(labels, about), "Status", "Rows read", "Used", "Dropped"]
    footnote = "A model drops the rows that lack a value it needs. A range runs over the models."
    return PageTable("The studies", heads, rows, words=len(about) + 2, footnote=footnote)


def study_summary(context: Context) -> str:
    """Sum up the studies in two sentences, for a report that has no room to list them."""
    results = [result for results in context.results.values() for result in results]
    if not results:
        return "No analysis gave a result."
    used = [result.rows_used for result in results]
    dropped = 100 - 100 * sum(used) / sum(result.rows_read for result in results)
    return (
        f"The {len(context.collection.studies):,} studies are listed in the HTML report. An "
        f"analysis used {_span(used)} rows (median {median_low(used):,}), and "
        f"{wording.percent(dropped, 1)} of rows were dropped for a missing value."
    )


def published_table(context: Context) -> PageTable | None:
    labels = context.labels
    rows: list = [
        [
            labels(row.study),
            context.analysis_name(row.model, row.outcome),
            labels.term(row.term, row.component),
            _statistic(row),
            f"{row.n:,}",
        ]
        for row in context.meta.published[: context.limits.listed_studies]
    ]
    heads: list = ["Study", "Model", "Term", "Published statistic", "n"]
    footnote = "Each RESI is converted from the statistic, and its variance is approximate."
    return PageTable("Published studies", heads, rows, words=4, footnote=footnote) if rows else None


def _statistic(row: Published) -> str:
    if row.numbers:
        return minus(", ".join(f"{key} = {value:.4g}" for key, value in row.numbers.items()))
    residual = level_label(row.residual_df)
    name = {
        "chisq": f"χ²({row.df})",
        "f": f"F({row.df}, {residual})",
        "t": f"t({residual})",
        "r2": "R²",
    }.get(row.statistic, row.statistic)
    if row.statistic in ("t", "z", "d"):
        return minus(f"{name} = {row.sign * row.size:g}")
    return f"{name} = {row.size:g}" + {1: ", positive", -1: ", negative", 0: ""}[row.sign]
