"""What the moderators of one focal effect show: a table, bubble plots and forests by subgroup."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from resi.meta.moderators import Moderation, moderations
from resi.meta.pools import Pool
from resi.meta.random_effects import FEWEST_FOR_FUNNEL
from resi.report.content import wording
from resi.report.content.context import Context
from resi.report.content.forests import subgroup_forest
from resi.report.drawing.axis import Axis
from resi.report.drawing.charts import Curve, bubble_scene
from resi.report.drawing.forest_plot import Forest
from resi.report.drawing.page_table import PageTable, Picture
from resi.results.display import level_text, p_text
from resi.tables.levels import level_label, sort_levels

_MOST_STUDIES_BY_SUBGROUP = 30  # on paper


@dataclass(frozen=True)
class ModeratorView:
    table: PageTable | None
    subgroups: list[Forest]
    bubbles: list[Picture]
    notes: list[str]


def moderator_view(context: Context, pool: Pool, axis: Axis) -> ModeratorView:
    asked = context.meta.moderators
    tests, notes = moderations(pool, asked) if pool.k else ([], [])
    if not tests:
        return ModeratorView(None, [], [], notes)
    # Moderators that nobody asked for are a first look, and get no more than the RESI's table.
    beside = {m: moderations(m, asked)[0] for m in pool.measures if m.k and asked}
    measure = wording.familiar_measure(pool)
    familiar = {test.name: test for test in beside.get(measure, [])} if measure else {}
    most = context.named_studies if context.limits.is_screen else _MOST_STUDIES_BY_SUBGROUP
    if not asked:
        most = 0
    return ModeratorView(
        _moderator_table(context, pool, {pool: tests} | beside),
        [
            subgroup_forest(pool, m, familiar.get(m.name), axis, context.labels, most)
            for m in tests
            if m.subgroups
        ],
        [_bubbles(context, pool, m) for m in tests if m.line and asked],
        notes,
    )


def _scale_name(pool: Pool) -> str:
    name = f"log {pool.name}" if pool.is_ratio else pool.name
    return name if pool.signed else f"{name}²"


def _moderator_table(
    context: Context, pool: Pool, by_measure: dict[Pool, list[Moderation]]
) -> PageTable:
    rows: list = []
    for measure, tests in by_measure.items():
        if len(by_measure) > 1 and bool(tests):
            rows.append([wording.capitalised(_scale_name(measure))])
        rows += [row for moderation in tests for row in _moderator_rows(context, moderation)]
    change = f"Change in {_scale_name(pool)}" if len(by_measure) == 1 else "Change"
    heads: list = ["Moderator", "Comparison", "Studies", f"{change} ({level_text(pool.level)} CI)"]
    heads += ["p", "τ² explained"]
    footnote = "Each moderator is a regression of its own, with no adjustment for their number."
    ordinary = [context.labels(m.name) for m in by_measure[pool] if m.method != "multilevel"]
    if len(ordinary) < len(by_measure[pool]):
        but = f", except those of {wording.listed(ordinary)}" if ordinary else ""
        footnote += f" The tests allow for related studies{but}."
    if any(moderation.k < FEWEST_FOR_FUNNEL for moderation in by_measure[pool]):
        footnote += " With fewer than ten studies these tests can only suggest."
    title = f"Moderators of {context.title(pool)}"
    return PageTable(title, heads, rows, words=2, footnote=footnote, sortable=False)


def _moderator_rows(context: Context, moderation: Moderation) -> list[list[str]]:
    """Make a row for each coefficient of a meta-regression, and one for all if there are several."""
    fit, labels = moderation.fits[moderation.method], context.labels
    rows, shown = [], set()
    for index, term in enumerate(moderation.terms[1:], 1):
        numbers = wording.in_units(fit.estimate[index], fit.ci_low[index], fit.ci_high[index])
        if term in moderation.values:
            words = f"per unit of {labels(term)}" if len(moderation.values) > 1 else "per unit"
        elif name := next((n for n in moderation.values if term.startswith(f"{n}[")), ""):
            first = sort_levels(set(map(level_label, moderation.values[name])))[0]
            words = f"{labels.level(name, term[len(name) + 1 : -1])} vs {labels.level(name, first)}"
        else:  # The single coefficients of a spline say nothing.
            if (spline := term.rpartition("[")[0]) not in shown:
                shown.add(spline)
                rows.append(["", f"curve, {spline}", "", "", p_text(fit.term_p[index]), ""])
            continue
        rows.append(["", words, "", wording.bracketed(numbers), p_text(fit.p_value[index]), ""])
    if len(rows) > 1:
        rows.insert(0, ["", "all together", "", "", p_text(fit.moderators_p), ""])
    rows[0][0], rows[0][2] = labels(moderation.name), f"{moderation.k:,}"
    explained = moderation.explained[moderation.method]
    rows[0][-1] = "no τ²" if math.isnan(explained) else wording.percent(explained)
    return rows


def _bubbles(context: Context, pool: Pool, moderation: Moderation) -> Picture:
    assert moderation.line is not None
    fit, ((name, values),) = moderation.fits[moderation.method], moderation.values.items()
    x = np.array(values, dtype=float)
    at = np.linspace(x.min(), x.max(), 41)
    rows = moderation.line(at)
    errors = np.sqrt(((rows @ fit.covariance) * rows).sum(axis=1).clip(0))
    fitted, margin = rows @ fit.estimate, errors * stdtrit(fit.df.min(), (1 + pool.level) / 2)
    weights = 1 / (pool.pooled.vi[moderation.used] + fit.tau2)
    curve = Curve("", at, fitted, fitted - margin, fitted + margin)
    titles = context.labels(name), _scale_name(pool)
    caption = (
        f"The {titles[1]} of each study against {titles[0]}. A circle’s area is the study’s "
        f"weight, and the band is the {level_text(pool.level)} confidence interval of the fit."
    )
    return Picture(
        bubble_scene(curve, x, pool.pooled.yi[moderation.used], weights, titles), caption
    )
