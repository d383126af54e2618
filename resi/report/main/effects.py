"""The first page's summary, and the section on each focal effect and on each comparison.

An effect's section has its forest plot, a picture of the finding, the checks and the moderators.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from markupsafe import Markup
from scipy.special import ndtri, stdtrit

from resi.meta.asymmetry import asymmetry_p, funnel_of_one_stage
from resi.meta.cautions import design_cautions, holding, pool_cautions
from resi.meta.items import has_items, shared_items
from resi.meta.measures import MeasurePool
from resi.meta.meta_settings import Compared
from resi.meta.moderators import Moderation, moderations
from resi.meta.pools import ABSENT, Pool
from resi.meta.random_effects import FEWEST_FOR_FUNNEL, LeaveOneOut
from resi.meta.study_effects import StudyEffect, formula_columns, meaning_of, predictors_of
from resi.models.family_table import INTERCEPT
from resi.models.shared.exponential_family import LINKS
from resi.report.content import sentences, wording
from resi.report.content.context import Context
from resi.report.content.forests import (
    interval_in_units,
    pooled_forest,
    pooled_row,
    shared_axis,
    study_forest,
    subgroup_forest,
    with_standardised,
)
from resi.report.content.sentences import difference_sentence
from resi.report.content.wording import Headline, Labels, studies_in
from resi.report.drawing.axis import Axis
from resi.report.drawing.charts import Curve, bubble_scene, curves_scene, funnel_scene
from resi.report.drawing.forest_plot import Forest
from resi.report.drawing.page_table import PageTable, Picture
from resi.report.drawing.scene import Scene
from resi.report.drawing.strips import MOST_LEVELS, MOST_NAMED, means_scene
from resi.report.main.cautions import comparison_warnings, few_studies_note, left_out_of_lead
from resi.report.main.variants import VariantsView, variant_views
from resi.results.display import level_text, p_text
from resi.results.result_data import FittedValues
from resi.tables.arrays import Array
from resi.tables.levels import level_label, sort_levels

_MOST_STUDIES_BY_SUBGROUP = 30  # on paper
_MOST_SUBGROUPS_NAMED = 4  # on the first page


def predictor_of(pool: Pool) -> str:
    """Return the name under which results hold the fitted values of a pool's predictor, or ""."""
    result, effect = pool.example
    if result is None or effect is None or len(effect.variables) != 1:
        return ""
    (variable,) = effect.variables
    columns = formula_columns(result.formula)[1].get(variable, ())
    return next((name for name in (variable, *columns) if name in result.fitted_values), "")


def finding(context: Context, pool: Pool) -> Picture | None:
    """Draw a focal effect as each study's adjusted means or fitted curve, if it has them."""
    labels, interval = context.labels, f"{level_text(pool.level)} CIs"
    outcome = sentences.modelled(pool, labels).removeprefix("the ")
    if pool.key.term == INTERCEPT:
        return _means_alone(context, pool, sentences.outcome_words(pool, labels), interval)
    name, result = predictor_of(pool), pool.example[0]
    fitted = [
        (entry, entry.result.fitted_values[name])
        for entry in pool.entries
        if entry.result and name in entry.result.fitted_values
    ]
    if result is None or not fitted or pool.mixed_signs:
        return None
    first = fitted[0][1]
    is_factor = isinstance(first["at"][0], str)
    curves = [
        Curve(
            labels(entry.study),
            np.array(values["at"], object if is_factor else float),
            *_on_its_scale(entry, values, pool.level),
        )
        for entry, values in fitted
        if isinstance(values["at"][0], str) == is_factor
    ]
    what = "Adjusted means" if is_factor else "Fitted curves"
    caption = f"{what} by {labels(name)} in each study, with {interval}."
    if first["relative"]:
        start = "the first level" if is_factor else "the start of each curve"
        outcome = meaning_of(result, "").ratio or "coefficient"
        caption = f"The {outcome} by {labels(name)}, against {start}, with {interval}."
    elif len(predictors_of(result)) > 1:
        caption = caption.removesuffix(".") + ", at the study’s means of the other predictors."
    if result.options.items:
        caption += " These intervals speak only of the items that were used."
    shown = {curve.name for curve in curves}
    if absent := [labels(e.study) for e in pool.lead_entries if labels(e.study) not in shown]:
        caption += f" They are not available for {wording.listed(absent, 3)}."
    # The figure may come to stand on a later page than its section's heading.
    title, model = outcome, context.analysis_name(pool.key.model, pool.key.outcome)
    caption += f" The model is “{model}”."
    if not is_factor:
        return Picture(curves_scene(curves, labels(name), title, caption), caption)
    if len({level for curve in curves for level in curve.x}) > MOST_LEVELS:
        return None
    if len(curves) > MOST_NAMED:
        curves.sort(key=lambda curve: curve.estimate[0])
    by_study = [
        (c.name, {labels.level(name, at): tuple(rest) for at, *rest in zip(*c[1:], strict=True)})
        for c in curves
    ]
    return Picture(means_scene(by_study, title, caption), caption)


def _on_its_scale(entry: StudyEffect, values: FittedValues, level: float) -> list[Array]:
    """Return fitted values and their bounds, taken back from the scale of the link."""
    assert entry.result is not None
    estimate, margin = np.array(values["estimate"]), np.array(values["std_error"])
    margin *= ndtri((1 + level) / 2)
    link = entry.result.options.link
    if values["relative"]:
        link = "log" if meaning_of(entry.result, "").ratio else "identity"
    with np.errstate(all="ignore"):
        middle, *ends = (LINKS[link].mean(estimate + sign * margin) for sign in (0, -1, 1))
    return [middle, *(np.where(np.isfinite(end), end, middle) for end in np.sort(ends, axis=0))]


def _means_alone(context: Context, pool: Pool, outcome: str, interval: str) -> Picture | None:
    measure = wording.familiar_measure(pool)
    # The forest plot of a prevalence shows the shares already.
    if measure is None or not measure.k or (wording.prevalence(pool) and measure.k > 1):
        return None
    entries = measure.entries
    if measure.k > MOST_NAMED:
        entries = sorted(entries, key=lambda entry: entry.yi)
    by_study = [(context.labels(entry.study), {"": entry.shown}) for entry in entries]
    caption = f"The {measure.name} of {outcome} in each study, with {interval}."
    return Picture(means_scene(by_study, f"{outcome}: {measure.name}", caption), caption)


@dataclass(frozen=True)
class ComparisonView:
    """The report's section on one entry of `compare`."""

    anchor: str
    title: str
    sentence: Markup
    forest: Forest | None
    notes: list[str]


def comparison_sentence(context: Context, name: str) -> Markup:
    first, second = (_side(context, side) for side in context.meta.compare[name])
    return difference_sentence(context.differences[name], context.labels, first, second)


def comparison_views(context: Context) -> list[ComparisonView]:
    views = []
    for number, (name, pool) in enumerate(context.differences.items(), 1):
        axis = replace(shared_axis([pool]), name=wording.capitalised(pool.name))
        forest = study_forest(pool, axis, context.labels, context.links, context.named_studies)
        views.append(
            ComparisonView(
                f"comparison-{number}",
                context.labels.heading(name),
                comparison_sentence(context, name),
                forest if studies_in(pool) > 1 else None,
                _rows_notes(context, pool) + pool_notes(context, pool),
            )
        )
    return views


def _side(context: Context, side: Compared) -> str:
    labels = context.labels
    text = labels(side.model)
    if side.outcome:
        text += f": {labels(side.outcome)}"
    if side.term:
        text = f"{labels.term(side.term, side.component)} in {text}"
    return f"“{text}” (sign reversed)" if side.reverse else f"“{text}”"


def _rows_notes(context: Context, pool: Pool) -> list[str]:
    pooled, name = {entry.study for entry in pool.entries}, pool.key.model
    differences = {
        s.name: s.differences[name] for s in context.collection.studies if s.name in pooled
    }
    if not differences:
        return []
    rows = ("rows_used", "rows_first", "rows_second")
    totals = {key: sum(getattr(one, key) for one in differences.values()) for key in rows}
    example = next(iter(differences.values()))
    terms = dict.fromkeys(map(context.labels.term, example.compared))
    notes = [
        f"Compared: the effect of {' and that of '.join(terms)}.",
        replace(example, **totals).rows_note,
    ]
    if example.scale != "signed":
        notes.append("A joint test has no sign, so the sizes are compared, as untruncated squares.")
    return notes + comparison_warnings(context, pool)


@dataclass(frozen=True)
class EffectView:
    """The report's section on one focal effect."""

    anchor: str
    title: str
    sentence: Markup
    forest: Forest | None  # a collection of one study needs none
    notes: list[str]
    influence: str
    leave_one_out: PageTable | None
    moderators: PageTable | None
    subgroups: list[Forest]
    bubbles: list[Picture]
    finding: Picture | None
    funnel_plot: Scene | None
    egger: str
    moderators_asked: bool  # on paper, those that nobody asked for stand in the appendix
    variants: list[VariantsView]

    @property
    def funnel(self) -> Markup:
        return self.funnel_plot.svg('class="funnel"') if self.funnel_plot else Markup()


def summary_forest(context: Context) -> Forest:
    """Make the first page's forest plot, with a row for each focal effect."""
    terms = {context.labels.effect(pool) for pool in context.leading}
    # A term that all rows share is named once, in the heading.
    is_shared = len(terms) == 1 and not any(map(wording.prevalence, context.leading))
    rows = {}
    for pool, link in context.links_within.items():
        name = context.analysis_name(pool.key.model, pool.key.outcome)
        words = context.direction(pool)
        rows[pool] = pooled_row(pool, name if is_shared else context.title(pool), words, link)
    heading = f"Effect of {terms.pop()}" if is_shared else "Model and effect"
    axis = shared_axis(context.leading, with_studies=False)
    description = "The focal effects across studies"
    forest = pooled_forest(description, heading, [*rows], [*rows.values()], axis)
    return with_standardised(forest, context.leading)


def limit_lines(context: Context) -> list[str]:
    """Say for each result of the first page that has no clear effect which sizes it rules out."""
    limits = {pool: text for pool in context.leading if (text := sentences.ruled_out(pool))}
    if len(context.leading) == 1:
        return [f"There is no clear effect. The {text}." for text in limits.values()]
    return [f"{context.title(pool)}: no clear effect. The {text}." for pool, text in limits.items()]


def effect_views(context: Context) -> list[EffectView]:
    axis = shared_axis(context.leading)
    # The coefficients of one predictor share its picture.
    firsts = {(p.key.model, p.key.outcome, predictor_of(p)): p for p in reversed(context.leading)}
    return [_effect_view(context, pool, axis, pool in firsts.values()) for pool in context.leading]


def focal_forest(context: Context, pool: Pool, axis: Axis, most: int) -> Forest:
    order = context.settings.sort_forests
    return study_forest(pool, axis, context.labels, context.links, most, order)


def pool_notes(context: Context, pool: Pool) -> list[str]:
    """List the notes under a pool's forest plot: who was left out and why, and the cautions."""
    notes = [lead_note(pool), _items_note(context, pool), _uninformative_note(context, pool)]
    for reported in (pool, *pool.measures):
        reasons = {f" because {ABSENT}": list(map(context.labels, reported.absent))}
        for entry, reason, is_warning, _ in left_out_of_lead(reported):
            reasons.setdefault(f". {reason}" if is_warning else f" because {reason}", []).append(
                context.labels.study(entry.study, entry.published)
            )
        place = "pooling" if reported is pool else f"pooled {reported.name}"
        notes += [
            f"{wording.listed(names)} {'is' if len(names) == 1 else 'are each'} left out of the "
            f"{place}{reason}."
            for reason, names in reasons.items()
            if names
        ]
    notes += [note.message for note in holding(pool_cautions(pool))]
    notes.append(few_studies_note(wording.prevalence(pool) or pool))
    notes += [note.message for note in design_cautions(pool)]
    notes.append(_beyond_the_studies(pool))
    return list(filter(None, notes))


def lead_note(pool: Pool) -> str:
    """Say how the studies of an effect are pooled and why, unless that is in the usual way."""
    ways: dict[str, list[str]] = {}
    shares = wording.prevalence(pool)
    reported = [
        each for each in ([shares] if shares else [pool, *pool.measures]) if studies_in(each) > 1
    ]
    for each in reported:
        if how := wording.how_pooled(each):
            ways.setdefault(how, []).append(
                "the RESI" if each.is_resi else wording.with_article(each, each.name)
            )
    return " ".join(
        f"The studies are pooled {how}."
        if len(names) == len(reported)
        else f"For {wording.listed(names)}, the studies are pooled {how}."
        for how, names in ways.items()
    )


def _items_note(context: Context, pool: Pool) -> str:
    """Say that a pool's intervals allow for the items, and how many of those are shared."""
    result = pool.example[0]
    if result is None or not result.options.items:
        return ""
    shared = shared_items([entry.items for entry in pool.lead_entries])
    among = f", of which {shared:,} were used in more than one study" if shared else ""
    name = context.labels(result.options.items)
    return f"The intervals allow for the sampling of items ({name}){among}."


def _uninformative_note(context: Context, pool: Pool) -> str:
    """Name the studies that have rows for a pool's outcome, but nothing to say about its effect."""
    names = [
        context.labels(analysis.study)
        for analysis in context.analyses
        if analysis.has_no_information
        and (analysis.model, analysis.outcome) == (pool.key.model, pool.key.outcome)
    ]
    if not names:
        return ""
    return (
        f"{wording.listed(names)} {'holds' if len(names) == 1 else 'hold'} no information on this "
        "effect, as when nobody has the event or a group is empty."
    )


def _beyond_the_studies(pool: Pool) -> str:
    """Explain a mean outside the range of its studies, which would look like a slip."""
    estimates, pooled = (
        [round(entry.shown[0], 2) for entry in pool.entries],
        Headline.of(pool).estimate,
    )
    if pool.k < 2 or wording.is_one_stage(pool) or wording.prevalence(pool):
        return ""
    if min(estimates) <= round(pooled, 2) <= max(estimates):
        return ""
    side = "above" if pooled > max(estimates) else "below"
    return (
        f"The pooled estimate lies {side} those of all the "
        "studies, because it is the weighted mean of the column “As pooled”."
    )


def _effect_view(context: Context, pool: Pool, axis: Axis, with_picture: bool) -> EffectView:
    moderators = moderator_view(context, pool, axis)
    reported = wording.prevalence(pool) or pool
    is_alone = len(context.collection.studies) == 1 and not context.meta.published
    return EffectView(
        context.links_within[pool].removeprefix("#"),
        context.title(pool),
        context.sentence(pool),
        None if is_alone else focal_forest(context, pool, axis, context.named_studies),
        [] if is_alone else pool_notes(context, pool) + moderators.notes,
        _influence(context, reported),
        _leave_one_out(context, reported),
        moderators.table,
        moderators.subgroups,
        moderators.bubbles,
        finding(context, pool) if with_picture else None,
        *_funnel(reported),
        moderators_asked=context.meta.moderators is not None,
        variants=variant_views(context, pool),
    )


def _without_each(pool: Pool) -> LeaveOneOut | None:
    """Return the random-effects mean without each study in turn, unless one stage leads."""
    return pool.pooled.leave_one_out if pool.k > 2 and not wording.is_one_stage(pool) else None


def _influence(context: Context, pool: Pool) -> str:
    if not (without := _without_each(pool)):
        return ""
    low, high = (
        (
            wording.in_pool_units(pool, (pool.shown_value(without.estimate[i]),) * 3)[0],
            context.labels.study(pool.entries[i].study, pool.entries[i].published),
        )
        for i in (without.estimate.argmin(), without.estimate.argmax())
    )
    what = "pooled" if pool.lead.method == "random" else "random-effects"
    if low[0] == high[0]:
        return f"Leaving out any one study leaves the {what} estimate at {low[0]}."
    return (
        f"Leaving out one study at a time moves the {what} estimate between {low[0]} "
        f"(without {low[1]}) and {high[0]} (without {high[1]})."
    )


def _leave_one_out(context: Context, pool: Pool) -> PageTable | None:
    if pool.k > context.named_studies or not (fit := _without_each(pool)):
        return None
    # The table would hold intervals that proved too narrow, or that ignore the items.
    if pool.lead.method == "robust" or has_items(pool.entries):
        return None
    shown = pool.shown_value
    rows: list = [
        [
            context.labels.study(entry.study, entry.published),
            interval_in_units(pool, (shown(estimate), shown(low), shown(high))),
            wording.significant(tau2),
        ]
        for entry, tau2, estimate, low, high in zip(
            pool.entries, fit.tau2, fit.estimate, fit.ci_low, fit.ci_high, strict=True
        )
    ]
    heads: list = ["Without", f"Random-effects {pool.name} ({level_text(pool.level)} CI)", "τ²"]
    return PageTable(f"Leave-one-out estimates of {context.title(pool)}", heads, rows)


def _funnel(pool: Pool) -> tuple[Scene | None, str]:
    """Draw the values on which a pool's asymmetry is tested, and word the test's result."""
    if studies_in(pool) < FEWEST_FOR_FUNNEL or wording.is_share(pool):
        return None, ""
    is_tied = pool.is_sparse or pool.is_skewed
    if math.isnan(p_value := asymmetry_p(pool)):
        if is_tied:
            return None, (
                "No funnel plot is drawn: with rare events or a skewed outcome, it would look "
                "lopsided even without selective reporting."
            )
        return None, "The studies are equally precise, so a funnel plot would show nothing."
    if is_tied and pool.one_stage:
        centre = np.ravel(pool.one_stage.coefficient(pool.level).estimate).item()
        steps, variances = map(np.ravel, funnel_of_one_stage(pool))
        entries, values, label = pool.counted, centre + steps, "Coefficient, from the study’s score"
    else:
        entries, values, variances = pool.entries, pool.pooled.yi, pool.pooled.vi
        centre, label = pool.lead.mean.estimate, "RESI" if pool.signed else "Untruncated RESI²"
    published = np.array([entry.published for entry in entries])
    plot = funnel_scene(values, variances**0.5, published, centre, label)
    test = f"test of funnel asymmetry, {wording.plain_p(p_value)}"
    if p_value < 0.05:
        return plot, (
            f"Small studies differ from large ones ({test}). Selective reporting is one possible "
            "cause; other people or methods in the small studies are another."
        )
    return plot, f"Small studies do not clearly differ from large ones ({test})."


@dataclass(frozen=True)
class ModeratorView:
    table: PageTable | None
    subgroups: list[Forest]
    bubbles: list[Picture]
    notes: list[str]


def moderator_view(context: Context, pool: Pool, axis: Axis) -> ModeratorView:
    asked = context.meta.moderators
    tests, notes = context.moderations[pool]
    pool = wording.prevalence(pool) or pool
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


def moderator_lines(context: Context) -> list[str]:
    """State for each focal effect what the moderators that the config names have shown."""
    if not context.meta.moderators:
        return []
    smallest_p = {}
    for pool, (tests, _) in context.moderations.items():
        if tests:
            reported = wording.prevalence(pool) or pool
            findings = (_moderator_finding(reported, test, context.labels) for test in tests)
            line = f"{context.title(pool)}: {' '.join(findings)}"
            smallest_p[line] = min(test.fits[test.method].moderators_p for test in tests)
    # The first page may not have room for all, so the effects that vary clearly come first.
    return sorted(smallest_p, key=lambda line: not smallest_p[line] < 0.05)


def _moderator_finding(pool: Pool, moderation: Moderation, labels: Labels) -> str:
    """State one moderator's test in a sentence, with its subgroups, or its slope if it is clear."""
    fit, name = moderation.fits[moderation.method], moderation.name
    test = f"{labels(name)} ({wording.plain_p(fit.moderators_p)})"
    is_clear, details = fit.moderators_p < 1 - pool.level, ""
    if 0 < len(moderation.subgroups) <= _MOST_SUBGROUPS_NAMED:
        details = ": it is " + wording.listed(
            f"{interval_in_units(pool, pool.shown(part.usual))} for {labels.level(name, level)} "
            f"({wording.studies(part.k)})"
            for level, part in moderation.subgroups.items()
        )
    elif is_clear and moderation.line and len(moderation.terms) == 2:
        slope = wording.in_units(fit.estimate[1], fit.ci_low[1], fit.ci_high[1])
        details = f": the {_scale_name(pool)} changes by {wording.bracketed(slope)} per unit"
    return (
        f"The {pool.name} {'varies' if is_clear else 'does not clearly vary'} with {test}{details}."
    )


def _scale_name(pool: Pool) -> str:
    if isinstance(pool, MeasurePool) and pool.share_link:
        return f"{pool.share_link} of the share"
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
    if wording.is_one_stage(pool):
        footnote += " They rest on the studies’ own estimates, which may be biased here."
    if any(moderation.k < FEWEST_FOR_FUNNEL for moderation in by_measure[pool]):
        footnote += " With fewer than ten studies these tests can only suggest."
    title = f"Moderators of {context.title(pool)}"
    return PageTable(title, heads, rows, words=2, footnote=footnote, sortable=False)


def _moderator_rows(context: Context, moderation: Moderation) -> list[list[str]]:
    """Make a row for each coefficient of a meta-regression, and a joint one if it has several."""
    fit, labels = moderation.fits[moderation.method], context.labels
    rows, shown = [], set()
    for index, term in enumerate(moderation.terms[1:], 1):
        numbers = wording.in_units(fit.estimate[index], fit.ci_low[index], fit.ci_high[index])
        if term in moderation.values and moderation.subgroups:
            words = " vs ".join(
                labels.level(term, level) for level in reversed(moderation.subgroups)
            )
        elif term in moderation.values:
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
