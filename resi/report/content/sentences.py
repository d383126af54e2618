"""A result in words: which way the effect goes, and a sentence in APA style for a manuscript."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
from markupsafe import Markup, escape
from scipy.special import ndtr, stdtr

from resi.meta.measures import COEFFICIENT
from resi.meta.pools import Pool
from resi.meta.random_effects import Mean
from resi.meta.study_effects import StudyEffect, compared_levels, is_clustered, meaning_of
from resi.models.family_table import CROSS_SECTIONAL, FAMILIES, INTERCEPT, LONGITUDINAL
from resi.models.shared.exponential_family import LINKS
from resi.report.content import wording
from resi.report.content.wording import Headline, Labels, apa_p, number, studies_in
from resi.report.drawing.axis import minus
from resi.results.display import level_text
from resi.results.result import Result
from resi.results.result_data import CONVENTIONS, Effect

_COLUMN = re.compile(r"[^\W\d][\w.]*(?![\w.(])")  # in an expression: a name that is not called
_JOINED_OUTCOME = re.compile(r"(Surv|cbind)\((.*)\)")
_CONDITION = re.compile(r"I\((.*)\)")
_MEANS = {"logit": "probability", "probit": "probability", "log": "mean"}  # behind an intercept
_SIZES = ("very small", "small", "medium", "large")
_RARE = 0.1  # Below this share of events, even a doubled risk has a RESI of under 0.11.
_COMPONENT_WORDS = {CROSS_SECTIONAL: "cross-sectional", LONGITUDINAL: LONGITUDINAL}


class Doubt(Enum):
    """A reason why the direction of an effect cannot be taken as shown. Its value is a clause."""

    AMONG_OUTCOMES = "it may be chance among the outcomes tested"
    NOT_SIGNIFICANT = "the test is not significant"
    BORDERLINE = "the evidence is borderline"
    INCLUDES_ZERO = "the interval includes 0"
    RESI_INCLUDES_ZERO = "the RESI’s interval includes 0"
    MEASURE_INCLUDES_NULL = "the interval of {measure} includes {null}"
    COMMON_INCLUDES_ZERO = "the common-effect interval includes 0"

    def clause(self, pool: Pool) -> str:
        """Word this doubt about a pool, with the name and null value of its familiar measure."""
        measure = wording.familiar_measure(pool) or pool
        null = minus(f"{measure.shown_value(measure.null):.3g}")
        return self.value.format(measure=wording.with_article(measure, measure.name), null=null)


@dataclass(frozen=True)
class Phrases:
    """Ways to state an effect's direction: in a few words, as a clause, and when it is unclear."""

    short: str
    clause: str
    absent: str


def _event(name: str, event: str, labels: Labels) -> str:
    """Name an event, as in `status = dead`. A level of yes or true goes without saying."""
    text = labels(name)
    if text == name and (condition := _CONDITION.fullmatch(name)):
        text = condition[1]
    return text if labels(event).lower() in ("true", "yes") else f"{text} = {labels(event)}"


def outcome_words(pool: Pool, labels: Labels) -> str:
    """Name a pool's outcome: its label, or the formula's left side without Surv() or cbind()."""
    name = pool.key.outcome
    if labels(name) != name or not (call := _JOINED_OUTCOME.fullmatch(name)):
        return labels(name) or "the outcome"
    arguments = [part.strip() for part in re.split(r",(?![^(]*\))", call[2])]
    if call[1] == "cbind":
        return f"the share of {labels(arguments[0])}"
    event = pool.example[0] and pool.example[0].event
    return _event(arguments[-1], event, labels) if event else labels(arguments[-1])


def _rather_than(result: Result, effect: Effect, labels: Labels) -> str:
    """Name the category that the odds of a multinomial model are against, if there is one."""
    reference = effect.references.get(result.outcome)
    return f" rather than {labels(reference)}" if reference else ""


def modelled(pool: Pool, labels: Labels) -> str:
    """Name what is modelled: the outcome, its hazard, or the probability of one of its levels."""
    (result, effect), outcome = pool.example, outcome_words(pool, labels)
    if result is None or effect is None or pool.mixed_signs:
        return outcome
    if (meaning := meaning_of(result, effect.component)).quantity:
        return meaning.phrase.format(outcome) + _rather_than(result, effect, labels)
    if result.event is None:
        return outcome
    return f"the probability of {_event(pool.key.outcome, result.event, labels)}"


def phrases(pool: Pool, resi: float, labels: Labels) -> Phrases:
    result, effect = pool.example
    term, outcome = labels.subject(pool.subject), modelled(pool, labels)
    if not pool.signed:
        subject = {"Overall": "the predictors together", "Tested": "the tested terms"}
        term = subject.get(pool.key.term, term)
        clause = f"{outcome} was associated with {term}"
        return Phrases("an association, by a joint test", clause, f"association with {term}")
    sign = "positive" if resi > 0 else "negative"
    general = Phrases(
        f"{sign} effect", f"the effect of {term} on {outcome} was {sign}", f"effect of {term}"
    )
    null = null_value(pool)
    if null or pool.key.term == INTERCEPT:
        value, what = minus(f"{null:g}"), "coefficient"
        clause = f"the coefficient of {term} for {outcome}"
        if pool.key.term == INTERCEPT:
            link = result.options.link if result else "identity"
            what = "mean"
            if link in _MEANS:
                what, value = _MEANS[link], f"{LINKS[link].mean(np.array([null], float))[0]:.3g}"
            elif link != "identity":
                what = f"mean on the {link} scale"
            clause = f"the {what} of {outcome}"
        side = f"{'above' if resi > 0 else 'below'} {value}"
        return Phrases(f"{what} {side}", f"{clause} was {side}", f"departure from {value}")
    if result is None or effect is None or pool.mixed_signs or not _is_simple(result, effect):
        return general
    return _simple_phrases(result, effect, resi, outcome, labels)


def _is_simple(result: Result, effect: Effect) -> bool:
    """Tell whether an effect's sign gives its direction. That of age beside I(age^2) does not."""
    if len(effect.variables) != 1 or not meaning_of(result, effect.component).orientation:
        return False
    if not effect.parent:  # a named contrast
        return False
    (variable,) = effect.variables
    others = {name for other in result.effects for name in other.variables} - {variable}
    columns = set(_COLUMN.findall(variable))
    return not any(
        columns.intersection(_COLUMN.findall(name)) for name in others if "(" in variable + name
    )


def _simple_phrases(
    result: Result, effect: Effect, resi: float, subject: str, labels: Labels
) -> Phrases:
    """Word the direction of a comparison of two levels, or of the slope of one predictor."""
    meaning = meaning_of(result, effect.component)
    way = "higher" if resi * meaning.orientation > 0 else "lower"
    lead = ""
    if meaning.quantity:
        lead = f"{meaning.quantity}{_rather_than(result, effect, labels)}: "
    elif result.event is not None:
        lead = f"{subject.removeprefix('the ')}: "
    elif meaning.is_mean:
        subject = f"mean {subject}"
    # Under an interaction, the other variables are held at their reference or at one value.
    held = [
        f"{labels(name)} = {labels(value)}"
        for name, value in (effect.references | effect.held).items()
        if name not in (*effect.variables, result.outcome) and value != "averaged"
    ]
    where = f" (for {wording.listed(held)})" if held else ""
    if not (levels := compared_levels(result, effect)):
        name = labels(effect.parent)
        short = f"{way} with higher {name}{where}"
        return Phrases(lead + short, f"{subject} was {short}", f"association with {name}{where}")
    level, reference = (labels.level(effect.variables[0], name) for name in levels)
    return Phrases(
        f"{lead}{level} {way} than {reference}{where}",
        f"{subject} was {way} for {level} than for {reference}{where}",
        f"difference between {level} and {reference}{where}",
    )


def null_value(pool: Pool) -> float:
    result = pool.example[0]
    return result.options.beta0.get(pool.key.term, 0.0) if result else 0.0


def _measure_includes_null(pool: Pool) -> bool | None:
    """Tell whether the interval in familiar units includes no effect, or None if there is none."""
    measure = wording.familiar_measure(pool)
    if measure is None or math.isnan((headline := Headline.of(measure)).low):
        return None
    return headline.includes(measure.shown_value(measure.null))


def reservation(pool: Pool, headline: Headline) -> Doubt | None:
    """Return the reason why an effect's direction cannot be taken as shown, or None.

    The RESI's interval, that in familiar units and any adjusted p-value must all rule out 0.
    """
    alpha = 1 - pool.level
    if math.isnan(headline.low):
        if headline.p_value > alpha:
            return Doubt.NOT_SIGNIFICANT
        return Doubt.AMONG_OUTCOMES if headline.p_adjusted > alpha else None
    includes_zero = headline.includes(0) or headline.estimate == 0
    in_units = _measure_includes_null(pool)
    # One study's interval and its test use different methods, which can differ in a close case.
    is_tested = studies_in(pool) < 2 and not math.isnan(headline.p_value)
    is_borderline = is_tested and includes_zero == (headline.p_value < alpha)
    if includes_zero and in_units is not False and not is_borderline:
        return Doubt.INCLUDES_ZERO
    cases = {
        Doubt.AMONG_OUTCOMES: headline.p_adjusted > alpha,
        Doubt.BORDERLINE: is_borderline,
        Doubt.RESI_INCLUDES_ZERO: includes_zero,
        Doubt.MEASURE_INCLUDES_NULL: in_units,
        Doubt.COMMON_INCLUDES_ZERO: (
            pool.is_too_narrow and pool.pooled.common.ci_low <= 0 <= pool.pooled.common.ci_high
        ),
    }
    return next((doubt for doubt, holds in cases.items() if holds), None)


def _is_unclear(pool: Pool, headline: Headline) -> bool:
    """Tell whether an effect gets no direction, which needs all its intervals to include 0."""
    if reservation(pool, headline) not in (Doubt.INCLUDES_ZERO, Doubt.NOT_SIGNIFICANT):
        return False
    is_among_outcomes = not math.isnan(headline.p_adjusted)
    return is_among_outcomes or not pool.signed or wording.size_class(headline.estimate) == 0


def _verdict(pool: Pool, labels: Labels) -> tuple[Phrases, str]:
    """Return the words for an effect's direction, and a clause on any doubt about it."""
    headline, measure = Headline.of(pool), wording.familiar_measure(pool)
    doubt, side = reservation(pool, headline), headline.estimate
    if measure and headline.includes(0) and _measure_includes_null(pool) is False:
        side = Headline.of(measure).estimate - measure.shown_value(measure.null)
    clause = doubt.clause(pool) if doubt else ""
    if doubt is Doubt.INCLUDES_ZERO and null_value(pool):
        clause = Doubt.RESI_INCLUDES_ZERO.value
    return phrases(pool, side, labels), clause


def has_rare_events(pool: Pool) -> bool:
    """Tell whether so few people had the event, or lacked it, that the RESI's sizes mislead."""
    known = [(_event_share(entry), entry.n) for entry in pool.lead_entries]
    if not (known := [(share, n) for share, n in known if not math.isnan(share)]):
        return bool(pool.lead_entries and pool.is_sparse)
    share = sum(share * n for share, n in known) / sum(n for _, n in known)
    result = pool.example[0]
    is_binary = result is None or FAMILIES[result.options.family].outcome == "binary"
    return share < _RARE or (is_binary and share > 1 - _RARE)


def _event_share(entry: StudyEffect) -> float:
    if entry.row and entry.row.statistic == "events1":
        return (entry.row.numbers["events1"] + entry.row.numbers["events2"]) / entry.n
    return entry.result.event_share if entry.result else math.nan


def _lacks_one_direction(coefficients: Sequence[Pool]) -> bool:
    """Tell whether the coefficients of a joint test vary between studies more than they agree."""
    means = [pool.pooled.usual for pool in coefficients if pool.k > 1]
    varies = any(mean.q_p < 0.05 for mean in means)
    return varies and sum(mean.tau2 - mean.estimate**2 for mean in means) > 0


def _share_words(pool: Pool, labels: Labels) -> str:
    """Name a prevalence, as in "share with status = dead"."""
    result = pool.example[0]
    if result and result.event is not None:
        return f"share with {_event(pool.key.outcome, result.event, labels)}"
    return f"share of {outcome_words(pool, labels).removeprefix('the share of ')}"


def direction(pool: Pool, labels: Labels, coefficients: Sequence[Pool] = ()) -> str:
    """State an effect's direction in a few words, such as "treated lower than control".

    For a joint test, `coefficients` are the pools of the coefficients that it tests.
    """
    headline = Headline.of(pool)
    if wording.prevalence(pool):
        return _share_words(pool, labels)
    if math.isnan(headline.estimate):
        return "not pooled"
    words, doubt = _verdict(pool, labels)
    if _is_unclear(pool, headline):
        return f"no clear {words.absent}"
    if not doubt and _lacks_one_direction(coefficients):
        return "differences within studies, but not in one direction"
    return f"{words.short}, but {doubt}" if doubt else words.short


def sentence(
    pool: Pool, labels: Labels, longitudinal: Pool | None = None, coefficients: Sequence[Pool] = ()
) -> Markup:
    """State a pool's result in APA style.

    `longitudinal` is the other RESI of a clustered model. For a joint test, `coefficients` are the
    pools of the coefficients that it tests.
    """
    headline = Headline.of(pool)
    if shares := wording.prevalence(pool):
        share = _measure_clause(shares, f"the {_share_words(pool, labels)}")
        return Markup("{}, {}.").format(_opening(shares, labels), share) + _heterogeneity(shares)
    if math.isnan(headline.estimate):
        return Markup("No pooled estimate could be made for {}.").format(labels.effect(pool))
    words, doubt = _verdict(pool, labels)
    if _is_unclear(pool, headline):
        finding = f"{modelled(pool, labels)} showed no clear {words.absent}"
    elif doubt:
        finding = f"{words.clause}, although {doubt}"
    elif _lacks_one_direction(coefficients):
        finding = f"{words.clause} within studies, but not in one direction across them"
    elif has_rare_events(pool):
        finding = words.clause
    else:
        finding = f"{words.clause}, a {_SIZES[wording.size_class(headline.estimate)]} effect"
    component = _COMPONENT_WORDS.get(pool.key.component)
    name = f"{component} RESI" if component else "RESI"
    text = Markup("{}, {}, {}.").format(_opening(pool, labels), finding, _statistics(pool, name))
    text += _familiar(pool, labels)
    if limits := ruled_out(pool):
        text += f" The {limits}."
    text += _heterogeneity(pool)
    return text + _qualifications(pool, longitudinal)


def ruled_out(pool: Pool) -> str:
    """Say which sizes an interval that includes no effect rules out, or nothing for any other.

    The clause begins with "interval". Rare events go by their familiar units, as their RESI is
    small whatever the effect.
    """
    headline = Headline.of(pool)
    if wording.prevalence(pool) or reservation(pool, headline) is not Doubt.INCLUDES_ZERO:
        return ""
    if has_rare_events(pool):
        if (measure := wording.familiar_measure(pool)) is None:
            return ""
        _, low, high = wording.in_pool_units(measure, Headline.of(measure).interval)
        return f"interval rules out that the {measure.name} is below {low} or above {high}"
    if not headline.high > headline.low:
        return (
            ""  # An interval below 0 on the squared scale is shown as (0, 0), and proves nothing.
        )
    limits = f"above {number(headline.high)}"
    if pool.signed:
        limits = f"below {number(headline.low)} or {limits}"
    # The last measure is a standardised one if there is any, or else the coefficient.
    for measure in [measure for measure in pool.measures if measure.lead_entries][-1:]:
        _, low, high = wording.in_pool_units(measure, Headline.of(measure).interval)
        limits += f" (for {wording.with_article(measure, measure.name)}, {low} and {high})"
    # A size is ruled out if it lies beyond the bounds as they are, and not as they are printed.
    reached = sum(max(-headline.low, headline.high) >= mark for mark in CONVENTIONS)
    sizes = (
        "and with that even a small effect",
        "and with that a medium effect, but not a small one",
        "and with that a large effect, but not a medium one",
        "but not every large effect",
    )
    return f"interval rules out a RESI {limits}, {sizes[reached]}"


def difference_sentence(pool: Pool, labels: Labels, first: str, second: str) -> Markup:
    headline = Headline.of(pool)
    if math.isnan(headline.estimate):
        return escape(f"No difference could be computed between {first} and {second}.")
    way = "higher" if headline.estimate > 0 else "lower"
    finding = f"the RESI for {first} was {way} than that for {second}"
    if reservation(pool, headline):
        finding = f"the RESIs for {first} and for {second} did not clearly differ"
    statistics = _statistics(pool, pool.name)
    return Markup("{}, {}, {}.").format(_opening(pool, labels), finding, statistics)


def _opening(pool: Pool, labels: Labels) -> Markup:
    entries, count = pool.lead_entries or pool.all_entries, studies_in(pool)
    idle = pool.idle if wording.is_one_stage(pool) else 0
    units = sum(entry.n for entry in entries)
    rows = sum(e.result.rows_used if e.result and is_clustered(e.result) else e.n for e in entries)
    sample = Markup("<i>N</i> = {:,}").format(max(rows, units))
    if rows > units:
        sample += f" observations in {units:,} clusters"
    if published := sum(entry.published for entry in entries):
        sample += f"; {published:,} from published statistics"
    if idle:
        sample += f"; {idle:,} more people were in studies that held no information"
    opening = f"Across {wording.studies(count)}" if count > 1 else "In one study"
    if (groups := pool.groups_of(entries)) is not None and groups.max():
        opening += f" in {groups.max() + 1:,} groups by {labels(pool.related_by)}"
    return Markup("{} ({})").format(opening, sample)


def _with_interval(name: str, pool: Pool, texts: list[str]) -> list[Markup]:
    interval = Markup("{} CI [{}, {}]").format(level_text(pool.level), *texts[1:])
    estimate = Markup("{} {}").format(name, texts[0])
    return [estimate, interval] if texts[1] else [estimate]


def _statistics(pool: Pool, name: str) -> Markup:
    headline = Headline.of(pool)
    if studies_in(pool) > 1:
        name = f"pooled {name}"
    parts = _with_interval(f"{name} =", pool, wording.in_pool_units(pool, headline.interval))
    parts += [*_test(pool), apa_p(headline.p_value)]
    if not math.isnan(headline.p_adjusted):
        parts.append("adjusted " + apa_p(headline.p_adjusted))
    return _unbroken(parts)


def measure_words(measure: Pool, labels: Labels) -> str:
    """Name a measure, with the unit of a numeric predictor, as in "odds ratio per unit of age"."""
    result, effect = measure.example
    if measure.key.scale != COEFFICIENT or result is None or effect is None:
        return measure.name
    is_slope = len(effect.variables) == 1 and effect.parent and not compared_levels(result, effect)
    return f"{measure.name} per unit of {labels(effect.parent)}" if is_slope else measure.name


def _measure_clause(measure: Pool, name: str) -> Markup:
    """State a result in familiar units, as in "the odds ratio was 1.20, 95% CI [0.90, 1.61]"."""
    texts = wording.in_pool_units(measure, Headline.of(measure).interval)
    estimate, *interval = _with_interval(f"{name} was", measure, texts)
    clause = Markup(", ").join([estimate, *(_unbroken([part]) for part in interval)])
    if measure.is_too_narrow:
        _, low, high = wording.in_pool_units(measure, measure.shown(measure.pooled.common))
        clause += f" (the wider common-effect interval was [{low}, {high}])"
    return clause


def _familiar(pool: Pool, labels: Labels) -> Markup:
    clauses = []
    for measure in (measure for measure in pool.measures if measure.lead_entries):
        name = wording.with_article(measure, measure_words(measure, labels))
        if measure.key.scale != COEFFICIENT and (null := null_value(pool)):
            name += f" (measured from {null:g})"
        if studies_in(measure) != studies_in(pool):
            name += f" in {wording.studies(studies_in(measure))}"
        clauses.append(_measure_clause(measure, name))
    text = Markup(", and ").join(clauses)
    return Markup(f" {text[:1].upper()}{text[1:]}.") if clauses else Markup()


def _apa_interval(low: float, high: float) -> str:
    return f"[{number(low)}, {number(high)}]"


def _qualifications(pool: Pool, longitudinal: Pool | None) -> str:
    """Write the qualifications that must stay with a result's sentence when it is copied."""
    text, result = "", pool.example[0]
    if pool.is_too_narrow:
        wider = _apa_interval(*pool.shown(pool.pooled.common)[1:])
        text += f" The common-effect interval, {wider}, was the wider."
    if result and pool.signed and meaning_of(result, "").orientation < 0:
        text += " Under the inverse link, a higher mean has a negative sign."
    if longitudinal and pool.key.component == CROSS_SECTIONAL:
        text += (
            f" The {LONGITUDINAL} RESI, which counts a whole cluster as one observation and so "
            f"depends on its size, was {Headline.of(longitudinal).text}."
        )
    return text


def _unbroken(statistics: list[Markup]) -> Markup:
    """Join statistics so that a line may end between two of them, but not within one."""
    return Markup(", ").join(map(Markup('<span class="whole">{}</span>').format, statistics))


def _pooled_test(mean: Mean, level: float) -> Markup:
    """Write the statistic behind a mean's p-value: t, or z where the interval's floor decides.

    Studies that agree closely can make t absurdly large. Then z takes its place, as long as both
    lead to "p < .001".
    """
    t, z = (mean.estimate / (error or math.nan) for error in (mean.std_error, mean.floor_se))
    if math.isinf(mean.df):
        return Markup("<i>z</i> = {}").format(number(t))
    is_floored = mean.margin(level) > replace(mean, floor_se=math.nan).margin(level)
    if (
        math.isnan(t)
        or ndtr(-abs(z)) > stdtr(mean.df, -abs(t))
        or (is_floored and mean.p_value < 0.001)
    ):
        return Markup("<i>z</i> = {}").format(number(z))
    return Markup("<i>t</i>({}) = {}").format(f"{mean.df:.1f}".removesuffix(".0"), number(t))


def _test(pool: Pool) -> list[Markup]:
    if studies_in(pool) > 1:
        return [_pooled_test(pool.lead.mean, pool.level)] if pool.signed else []
    effect = (pool.entries or pool.all_entries)[0].effect
    if effect is None:
        return []
    if not math.isfinite(effect.f_df):
        chisq = (
            effect.statistic if math.isnan(effect.f_statistic) else effect.df * effect.f_statistic
        )
        return [Markup("χ²({}) = {}").format(effect.df, number(chisq))]
    df = f"{effect.f_df:.1f}".removesuffix(".0")
    if not effect.signed:
        return [Markup("<i>F</i>({}, {}) = {}").format(effect.df, df, number(effect.f_statistic))]
    t = number(math.copysign(math.sqrt(effect.f_statistic), effect.resi))
    return [Markup("<i>t</i>({}) = {}").format(df, t)]


def _heterogeneity(pool: Pool) -> Markup:
    if (prediction := wording.prediction(pool)) is None:
        return Markup()
    mean = pool.pooled.usual
    i2 = Markup("<i>I</i>² = {}").format(wording.percent(mean.i2))
    q = Markup("<i>Q</i>({}) = {}").format(pool.k - 1, number(mean.q))
    _, low, high = wording.in_pool_units(pool, (Headline.of(pool).estimate, *prediction))
    return Markup(" Heterogeneity of the {} was {}, and the {} prediction interval was {}.").format(
        pool.name,
        _unbroken([i2, q, apa_p(mean.q_p)]),
        level_text(pool.level),
        _unbroken([escape(f"[{low}, {high}]")]),
    )
