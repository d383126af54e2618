"""A result in words: which way the effect goes, and a sentence in APA style for a manuscript."""

import math
import re
from dataclasses import dataclass
from enum import Enum

import numpy as np
from markupsafe import Markup, escape

from resi.meta.measures import COEFFICIENT
from resi.meta.pools import Pool
from resi.meta.study_effects import compared_levels, is_clustered, meaning_of
from resi.models.family_table import CROSS_SECTIONAL, INTERCEPT, LONGITUDINAL
from resi.models.shared.exponential_family import LINKS
from resi.report.content import wording
from resi.report.content.wording import Headline, Labels, apa_p, number
from resi.report.drawing.axis import minus
from resi.results.display import level_text
from resi.results.result import Result
from resi.results.result_data import Effect

_COLUMN = re.compile(r"[^\W\d][\w.]*(?![\w.(])")  # in an expression: a name that is not called
_JOINED_OUTCOME = re.compile(r"(Surv|cbind)\((.*)\)")
_CONDITION = re.compile(r"I\((.*)\)")
_MEANS = {"logit": "probability", "probit": "probability", "log": "mean"}  # behind an intercept
_SIZES = ("very small", "small", "medium", "large")
_COMPONENT_WORDS = {CROSS_SECTIONAL: "cross-sectional", LONGITUDINAL: LONGITUDINAL}


class Doubt(Enum):
    """A reason why the direction of an effect cannot be taken as shown. Its value is a clause."""

    AMONG_OUTCOMES = "it may be chance among the outcomes tested"
    NOT_SIGNIFICANT = "the test is not significant"
    BORDERLINE = "the evidence is borderline"
    INCLUDES_ZERO = "the interval includes 0"
    RESI_INCLUDES_ZERO = "the RESI’s interval includes 0"
    COMMON_INCLUDES_ZERO = "the common-effect interval includes 0"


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
        return Phrases("a joint test, with no direction", clause, f"association with {term}")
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


def reservation(pool: Pool, headline: Headline) -> Doubt | None:
    """Return the reason why an effect's direction cannot be taken as shown, or None.

    Among several outcomes the adjusted p-value alone decides, so equal ones get one verdict.
    """
    if not math.isnan(headline.p_adjusted):
        return Doubt.AMONG_OUTCOMES if headline.p_adjusted > 1 - pool.level else None
    if math.isnan(headline.low) and headline.p_value > 1 - pool.level:
        return Doubt.NOT_SIGNIFICANT
    includes_null = headline.low <= 0 <= headline.high or headline.estimate == 0
    # One study's interval and its test use different methods, which can differ in a close case.
    is_tested = pool.k < 2 and not math.isnan(headline.low + headline.p_value)
    if is_tested and includes_null == (headline.p_value < 1 - pool.level):
        return Doubt.BORDERLINE
    if includes_null:
        return Doubt.RESI_INCLUDES_ZERO if null_value(pool) else Doubt.INCLUDES_ZERO
    if pool.k > 1 and pool.pooled.common.ci_low <= 0 <= pool.pooled.common.ci_high:
        return Doubt.COMMON_INCLUDES_ZERO
    return None


def is_unclear(pool: Pool, headline: Headline) -> bool:
    """Tell whether an effect is so doubtful that the report names no direction for it."""
    doubt = reservation(pool, headline)
    if doubt in (None, Doubt.BORDERLINE):
        return False
    return (
        doubt is Doubt.AMONG_OUTCOMES
        or wording.size_class(headline.estimate) == 0
        or not pool.signed
    )


def needed_adjustment(pool: Pool, headline: Headline) -> bool:
    """Tell whether an effect is unclear only after the adjustment for the other outcomes."""
    return reservation(pool, headline) is Doubt.AMONG_OUTCOMES and headline.p_value < 1 - pool.level


def direction(pool: Pool, labels: Labels) -> str:
    """State an effect's direction in a few words, such as "treated lower than control"."""
    headline = Headline.of(pool)
    if math.isnan(headline.estimate):
        return "not pooled"
    words, doubt = phrases(pool, headline.estimate, labels), reservation(pool, headline)
    if is_unclear(pool, headline):
        when = " after adjustment" if needed_adjustment(pool, headline) else ""
        return f"no clear {words.absent}{when}"
    return f"{words.short}, but {doubt.value}" if doubt and pool.signed else words.short


def sentence(pool: Pool, labels: Labels, longitudinal: Pool | None = None) -> Markup:
    """State a pool's result in APA style. `longitudinal` is the other RESI of a clustered model."""
    headline = Headline.of(pool)
    if math.isnan(headline.estimate):
        return Markup("No pooled estimate could be made for {}.").format(labels.effect(pool))
    words = phrases(pool, headline.estimate, labels)
    if doubt := reservation(pool, headline):
        finding = f"{words.clause}, although {doubt.value}"
    else:
        finding = f"{words.clause}, a {_SIZES[wording.size_class(headline.estimate)]} effect"
    if is_unclear(pool, headline):
        finding = f"{modelled(pool, labels)} showed no clear {words.absent}"
        if needed_adjustment(pool, headline):
            finding += " after adjusting for the outcomes tested"
    component = _COMPONENT_WORDS.get(pool.key.component)
    name = f"{component} RESI" if component else "RESI"
    text = Markup("{}, {}, {}.").format(_opening(pool, labels), finding, _statistics(pool, name))
    text += _familiar(pool, labels) + (_heterogeneity(pool) if pool.k > 2 else "")
    return text + _qualifications(pool, longitudinal)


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
    entries = pool.entries or pool.all_entries
    units = sum(entry.n for entry in entries)
    rows = sum(e.result.rows_used if e.result and is_clustered(e.result) else e.n for e in entries)
    sample = Markup("<i>N</i> = {:,}").format(max(rows, units))
    if rows > units:
        sample += f" observations in {units:,} clusters"
    if pool.published:
        sample += f"; {pool.published:,} from published statistics"
    opening = f"Across {wording.studies(pool.k)}" if pool.k > 1 else "In one study"
    if pool.k > 1 and pool.pooled.multilevel and pool.pooled.groups is not None:
        opening += f" in {pool.pooled.groups.max() + 1:,} groups by {labels(pool.related_by)}"
    return Markup("{} ({})").format(opening, sample)


def _with_interval(name: str, pool: Pool, texts: list[str]) -> list[Markup]:
    interval = Markup("{} CI [{}, {}]").format(level_text(pool.level), *texts[1:])
    estimate = Markup("{} {}").format(name, texts[0])
    return [estimate, interval] if texts[1] else [estimate]


def _statistics(pool: Pool, name: str) -> Markup:
    headline = Headline.of(pool)
    if pool.k > 1:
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


def _is_odds(measure: Pool) -> bool:
    """Tell whether a measure is the exponential of an intercept on the logit scale."""
    result = measure.example[0]
    if result is None or measure.key.term != INTERCEPT or not measure.is_ratio:
        return False
    # The zero part of a two-part model is logistic, whatever the link of its count part.
    return result.options.link == "logit" or measure.key.component == "zero"


def _familiar(pool: Pool, labels: Labels) -> Markup:
    clauses = []
    for measure in (measure for measure in pool.measures if measure.k):
        name = wording.with_article(measure, measure_words(measure, labels))
        if measure.key.scale != COEFFICIENT and (null := null_value(pool)):
            name += f" (measured from {null:g})"
        if measure.k != pool.k:
            name += f" in {wording.studies(measure.k)}"
        texts = wording.in_pool_units(measure, Headline.of(measure).interval)
        estimate, *interval = _with_interval(
            f"{name} {'were' if _is_odds(measure) else 'was'}", measure, texts
        )
        clause = Markup(", ").join([estimate, *(_unbroken([part]) for part in interval)])
        if measure.is_too_narrow:
            _, low, high = wording.in_pool_units(measure, measure.shown(measure.pooled.common))
            clause += f" (the wider common-effect interval was [{low}, {high}])"
        clauses.append(clause)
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


def _test(pool: Pool) -> list[Markup]:
    if pool.k > 1:
        mean = pool.lead.mean
        df, t = f"{mean.df:.1f}".removesuffix(".0"), number(mean.estimate / mean.std_error)
        return [Markup("<i>t</i>({}) = {}").format(df, t)] if pool.signed else []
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
    mean = pool.lead.mean
    i2 = Markup("<i>I</i>² = {}").format(wording.percent(mean.i2))
    q = Markup("<i>Q</i>({}) = {}").format(pool.k - 1, number(mean.q))
    prediction = escape(_apa_interval(*map(pool.shown_value, (mean.pi_low, mean.pi_high))))
    return Markup(
        " Heterogeneity of the RESI was {}, and the {} prediction interval was {}."
    ).format(_unbroken([i2, q, apa_p(mean.q_p)]), level_text(pool.level), _unbroken([prediction]))
