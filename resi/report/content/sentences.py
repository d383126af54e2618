"""A result in APA style, ready for a manuscript."""

import math

from markupsafe import Markup, escape

from resi.meta.measures import COEFFICIENT
from resi.meta.pools import Pool
from resi.meta.study_effects import compared_levels, is_clustered, meaning_of
from resi.models.family_table import CROSS_SECTIONAL, INTERCEPT, LONGITUDINAL
from resi.report.content import directions, wording
from resi.report.content.wording import Headline, Labels, apa_p, number
from resi.results.display import level_text

_SIZES = ("very small", "small", "medium", "large")
_COMPONENT_WORDS = {CROSS_SECTIONAL: "cross-sectional", LONGITUDINAL: LONGITUDINAL}


def sentence(pool: Pool, labels: Labels, longitudinal: Pool | None = None) -> Markup:
    """State a pool's result in APA style. `longitudinal` is the other RESI of a clustered model."""
    headline = Headline.of(pool)
    if math.isnan(headline.estimate):
        return Markup("No pooled estimate could be made for {}.").format(labels.effect(pool))
    words = directions.phrases(pool, headline.estimate, labels)
    if doubt := directions.reservation(pool, headline):
        finding = f"{words.clause}, although {doubt.value}"
    else:
        finding = f"{words.clause}, a {_SIZES[wording.size_class(headline.estimate)]} effect"
    if directions.is_unclear(pool, headline):
        finding = f"{directions.modelled(pool, labels)} showed no clear {words.absent}"
        if directions.needed_adjustment(pool, headline):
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
    if directions.reservation(pool, headline):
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
        if measure.key.scale != COEFFICIENT and (null := directions.null_value(pool)):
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
        mean = pool.pooled.lead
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
    mean = pool.pooled.lead
    i2 = Markup("<i>I</i>² = {}").format(wording.percent(mean.i2))
    q = Markup("<i>Q</i>({}) = {}").format(pool.k - 1, number(mean.q))
    prediction = escape(_apa_interval(*map(pool.shown_value, (mean.pi_low, mean.pi_high))))
    return Markup(
        " Heterogeneity of the RESI was {}, and the {} prediction interval was {}."
    ).format(_unbroken([i2, q, apa_p(mean.q_p)]), level_text(pool.level), _unbroken([prediction]))
