"""The section that ranks the outcomes of a model by a focal effect."""

from dataclasses import dataclass, replace

import numpy as np

from resi.meta.pools import LEAD, Pool
from resi.report.content.context import Context
from resi.report.content.focus import SMALL, RankedOutcomes
from resi.report.content.forests import pooled_forest, pooled_row, shared_axis
from resi.report.content.wording import prevalence
from resi.report.drawing.axis import minus
from resi.report.drawing.forest_plot import Forest, Row
from resi.report.drawing.page_table import PRINT, Picture
from resi.report.drawing.strips import MOST_BARS, heat_map_columns, heat_map_scene, ranked_scene
from resi.results.display import interval_text, level_text
from resi.results.result_data import CONVENTIONS

_FALSE_DISCOVERY_RATE = 0.05
_MANY_OUTCOMES = 10
_FEWEST_FOR_POWER = 5  # studies, below which the common-effect count is given too


@dataclass(frozen=True)
class RankingView:
    anchor: str
    title: str
    summary: str
    pictures: list[Picture]
    forest: Forest
    cut: bool  # the first page shows only some of the outcomes


def rankings(context: Context) -> list[RankingView]:
    """Rank the outcomes of each focal term that has several, from the largest effect down."""
    views: list[RankingView] = []
    links, labels = context.links_within, context.labels
    for focus in context.focus:
        if len(focus.pools) == 1 or (ranked := context.ranked.get(focus.key)) is None:
            continue
        count = len(ranked.names)
        is_whole = count <= len(focus.pools) and not context.whole.has_many(focus.key.model)
        shown = focus.pools[: context.limits.ranked_outcomes if is_whole else PRINT.ranked_outcomes]
        title = f"{labels.heading(focus.key.model)} · {labels.effect(shown[0])}"
        are_shares = any(map(prevalence, shown))
        rows = {}
        for pool in shown:
            label, link = labels(pool.key.outcome), links.get(pool, "")
            rows[pool] = (
                pooled_row(pool, label, "", link) if are_shares else _row(pool, label, link)
            )
        forest = pooled_forest(
            f"Outcomes ranked for {title}",
            "Outcome",
            [*rows],
            [*rows.values()],
            shared_axis(shown, with_studies=False),
        )
        if forest.heads.familiar and not are_shares:
            forest = replace(forest, heads=replace(forest.heads, familiar="Simultaneous CI"))
        if len(shown) < count:
            cut = f"The {len(shown)} largest are shown; results/meta/pooled.csv has all."
            if are_shares:
                cut = f"{len(shown)} are shown; results/meta/pooled_measures.csv has all."
            forest = replace(forest, footnote=f"{cut} {forest.footnote}")
        if are_shares:
            summary, pictures = f"Each of the {count:,} outcomes is a share, and is not tested.", []
        else:
            level = shown[0].level
            summary = summary_of(ranked, level) + _common_count(ranked, shown)
            pictures = _pictures(context, ranked, level) if count >= _MANY_OUTCOMES else []
        anchor, is_cut = f"ranking-{len(views) + 1}", len(focus.leading) < count
        views.append(RankingView(anchor, title, summary, pictures, forest, is_cut))
    return views


def _row(pool: Pool, label: str, link: str) -> Row:
    """Make an outcome's row, with the simultaneous interval where the familiar measure usually is.

    The familiar measure moves under the outcome's name.
    """
    row = pooled_row(pool, label, "", link, adjusted_p=True)
    bounds = pool.simultaneous.get(LEAD)
    return replace(
        row, detail=row.familiar, familiar=minus(interval_text(*bounds[:2])) if bounds else ""
    )


def summary_of(ranked: RankedOutcomes, level: float) -> str:
    significant = int((ranked.p_adjusted < _FALSE_DISCOVERY_RATE).sum())
    verb = "has" if significant == 1 else "have"
    text = (
        f"{significant:,} of {len(ranked.names):,} outcomes {verb} a "
        f"Benjamini-Hochberg adjusted p-value below {_FALSE_DISCOVERY_RATE}."
    )
    if np.isnan(ranked.low).all():
        return text
    real, large, small = (
        f"{mask.sum():,}" if mask.any() else "none"
        for mask in (ranked.surely_beyond(0), ranked.surely_beyond(SMALL), ranked.surely_small)
    )
    return text + (
        f" By the stricter simultaneous {level_text(level)} intervals, which hold for all outcomes "
        f"at once, the RESI is surely not 0 for {real}, surely above {SMALL} in size for {large}, "
        f"and surely below {SMALL} for {small}."
    )


def _common_count(ranked: RankedOutcomes, shown: list[Pool]) -> str:
    """Count the common-effect discoveries, where few studies leave the lead with little power."""
    has_few_studies = 1 < len(ranked.by_study) < _FEWEST_FOR_POWER
    is_the_lead = shown[0].wanted_lead == "common"
    if not has_few_studies or len(ranked.names) < _MANY_OUTCOMES or is_the_lead:
        return ""
    significant = int((ranked.p_common < _FALSE_DISCOVERY_RATE).sum())
    text = (
        " These counts ask whether an effect holds in studies like these in general, which "
        f"{len(ranked.by_study)} studies can seldom show. By the common effect, "
        f"{significant:,} of the adjusted p-values {'is' if significant == 1 else 'are'} below "
        f"{_FALSE_DISCOVERY_RATE}. That count shows an average effect in these very studies, which "
        "may come from just one of them."
    )
    if any(pool.is_sparse or pool.is_skewed for pool in shown):
        text += " It may be biased for rare events and skewed outcomes."
    return text


def _pictures(context: Context, ranked: RankedOutcomes, level: float) -> list[Picture]:
    count, labels = len(ranked.names), context.labels
    kinds = ranked.surely_beyond(SMALL) + 2 * ranked.surely_small
    legend = ("undecided", f"surely above {SMALL} in size", f"surely below {SMALL}")
    caption = (
        f"All {count:,} outcomes by their RESI, with simultaneous {level_text(level)} intervals."
    )
    if count > MOST_BARS:
        caption += f" {MOST_BARS} evenly spaced ones are drawn."
    bounds = ranked.low, ranked.high
    pictures = [Picture(ranked_scene(ranked.estimate, bounds, kinds, legend, SMALL), caption)]
    if len(ranked.by_study) > 1:
        values = np.array(list(ranked.by_study.values()))
        names = list(map(labels, ranked.by_study)), list(map(labels, ranked.names))
        caption = "The RESI in each study, with the outcomes in the same order."
        if (columns := heat_map_columns(*values.shape)) < count:
            caption += f" Each of the {columns} columns is the mean over neighbouring outcomes."
        if np.isnan(values).any():
            caption += " White: not pooled."
        pictures.append(Picture(heat_map_scene(*names, values, CONVENTIONS), caption))
    return pictures
