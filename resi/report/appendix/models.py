"""Each model with all its terms."""

import math
from dataclasses import dataclass

from resi.meta.pools import Pool
from resi.report.content import wording
from resi.report.content.context import Context
from resi.report.content.directions import direction
from resi.report.content.forests import pooled_forest, pooled_row, shared_axis, study_forest
from resi.report.content.wording import Headline
from resi.report.drawing.axis import minus
from resi.report.drawing.forest_plot import Forest
from resi.report.drawing.page_table import Cell, PageTable, in_chunks
from resi.report.main.effects import pool_notes
from resi.results.display import interval_text, reference_levels
from resi.results.result import Result

MOST_COLUMNS = 5  # of estimates with their intervals
_MOST_BARE_COLUMNS = 7
_MOST_OUTCOMES_IN_FULL = 5
_ROWS_AROUND_STUDIES = 4  # in a forest plot
_SHADING = (
    "Shading deepens at 0.1, 0.25 and 0.4: blue for positive, orange for negative, "
    "grey for a joint test."
)


def resi_cell(resi: float, low: float, high: float, signed: bool) -> Cell:
    """Make a table cell with a RESI, shaded by its size and with its interval underneath."""
    if math.isnan(resi):
        return Cell("")
    way = "up" if resi > 0 else "down"
    hue = way if signed else "joint"
    interval = minus(interval_text(low, high))
    return Cell(wording.number(resi), f"{hue}{wording.size_class(resi)}", detail=interval)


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
        for index, entry in enumerate(pool.all_entries):
            cell = resi_cell(*entry.shown, pool.signed)
            by_pool = cells.setdefault((entry.study, entry.published), {})
            by_pool.setdefault(pool, shown(cell, "‡" if index >= pool.k else ""))
    rows: list = [
        [
            Cell(context.labels.study(*study), link=context.link(*study)),
            *(by_pool.get(pool, "") for pool in heads),
        ]
        for study, by_pool in cells.items()
        if by_pool
    ]
    totals: list = [shown(_pooled_cell(pool)) if pool.k > 1 else "" for pool in heads]
    footnote = _SHADING
    if any(pool.left_out for pool in heads):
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
    largest = max((len(pool.all_entries) for pool in context.leading), default=0)
    # This is also where any study is found once the forest plots stop naming them.
    adds_to_forests = len(context.leading) > 1 or largest > context.named_studies
    if adds_to_forests and 1 < largest <= context.limits.compared_studies:
        for pools in in_chunks(context.leading, MOST_COLUMNS):
            heads = {pool: _focal_head(context, pool) for pool in pools}
            description = "The focal effects in each study: RESI and confidence interval"
            tables.append(_by_study(context, description, heads, intervals=True))
    return tables


def _focal_head(context: Context, pool: Pool) -> Cell:
    name = context.analysis_name(pool.key.model, pool.key.outcome)
    return Cell(name, detail=context.labels.effect(pool))


def _terms_by_model(context: Context, models: list[str]) -> PageTable:
    by_term: dict[tuple[bool, str], dict[str, Pool]] = {}
    for pool in (pool for model in models for pool in context.by_model[model]):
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
    kinds = wording.listed(dict.fromkeys(result.model for result in results))
    count = context.studies_fitted(model)
    facts = [f"{wording.capitalised(kinds)}, fitted in {wording.studies(count)}."]
    facts += coding_facts(results, labels)
    if any(effect.basis_dependent and effect.signed for effect in results[0].effects):
        facts.append(
            "Spline and polynomial coefficients mean something else in each study, so only their "
            "joint tests are pooled."
        )
    return facts


def coding_facts(results: list[Result], labels: wording.Labels) -> list[str]:
    """State what the signs are relative to: reference levels, the event and any null but 0."""
    references: dict[str, dict[str, None]] = {}
    for result in results:
        for name, level in reference_levels(result).items():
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


def _outcome_view(context: Context, pools: list[Pool], room: _Room) -> OutcomeView:
    labels, key, links = context.labels, pools[0].key, context.links_within
    name, axis = context.analysis_name(key.model, key.outcome), shared_axis(pools)
    pools = sorted(pools, key=lambda pool: not pool.signed)
    several = [pool for pool in pools if len(pool.all_entries) > 1]
    rows = {
        pool: pooled_row(pool, labels.effect(pool), direction(pool, labels), links.get(pool, ""))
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
        pooled_forest(f"The terms of {name}", "Term", rows, shared_axis(pools, with_studies=False)),
        study_by_term(context, name, several) if room.overviews else [],
        terms,
    )
