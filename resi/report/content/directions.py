"""Which way an effect goes, in words."""

import math
import re
from dataclasses import dataclass

import numpy as np

from resi.meta.pools import Pool
from resi.meta.study_effects import compared_levels, meaning_of
from resi.models.family_table import INTERCEPT
from resi.models.shared.exponential_family import LINKS
from resi.report.content.wording import Headline, Labels, listed, size_class
from resi.report.drawing.axis import minus
from resi.results.effect import Effect
from resi.results.result import Result

_COLUMN = re.compile(r"[^\W\d][\w.]*(?![\w.(])")  # in an expression: a name that is not called
_JOINED_OUTCOME = re.compile(r"(Surv|cbind)\((.*)\)")
_CONDITION = re.compile(r"I\((.*)\)")
AMONG_OUTCOMES = "it may be chance among the outcomes tested"
BORDERLINE = "the evidence is borderline"
_MEANS = {"logit": "probability", "probit": "probability", "log": "mean"}  # behind an intercept


@dataclass(frozen=True)
class Phrases:
    """Ways to state a direction: in a few words, as a clause, and when there is none to see."""

    short: str
    clause: str
    absent: str


def _event(name: str, event: str, labels: Labels) -> str:
    """`status = dead`; yes, and a condition such as `num > 0`, go without saying."""
    text = labels(name)
    if text == name and (condition := _CONDITION.fullmatch(name)):
        text = condition[1]
    return text if labels(event).lower() in ("true", "yes") else f"{text} = {labels(event)}"


def outcome_words(pool: Pool, labels: Labels) -> str:
    """Its label, or else the left side of the formula without Surv() or cbind() around it."""
    name = pool.key.outcome
    if labels(name) != name or not (call := _JOINED_OUTCOME.fullmatch(name)):
        return labels(name) or "the outcome"
    arguments = [part.strip() for part in re.split(r",(?![^(]*\))", call[2])]
    if call[1] == "cbind":
        return f"the share of {labels(arguments[0])}"
    event = pool.example[0] and pool.example[0].event
    return _event(arguments[-1], event, labels) if event else labels(arguments[-1])


def _rather_than(result: Result, effect: Effect, labels: Labels) -> str:
    """The category that the odds of a multinomial model are against."""
    reference = effect.references.get(result.outcome)
    return f" rather than {labels(reference)}" if reference else ""


def modelled(pool: Pool, labels: Labels) -> str:
    """What is modelled: the outcome, or its hazard, or the probability of one of its levels."""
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
    """Whether the sign alone tells the direction. That of age beside I(age^2) does not."""
    if len(effect.variables) != 1 or not meaning_of(result, effect.component).orientation:
        return False
    if not effect.parent:  # a named contrast
        return False
    (own,) = effect.variables
    others = {name for other in result.effects for name in other.variables} - {own}
    columns = set(_COLUMN.findall(own))
    return not any(
        columns.intersection(_COLUMN.findall(name)) for name in others if "(" in own + name
    )


def _simple_phrases(
    result: Result, effect: Effect, resi: float, subject: str, labels: Labels
) -> Phrases:
    """For a comparison of two levels, or the slope of one predictor."""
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
    where = f" (for {listed(held)})" if held else ""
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


def reservation(pool: Pool, headline: Headline) -> str:
    """Why the direction cannot be taken as shown, if it cannot.

    Among several outcomes the adjusted p-value alone decides, so equal ones get one verdict.
    """
    if not math.isnan(headline.p_adjusted):
        return AMONG_OUTCOMES * (headline.p_adjusted > 1 - pool.level)
    if math.isnan(headline.low) and headline.p_value > 1 - pool.level:
        return "the test is not significant"
    includes_null = headline.low <= 0 <= headline.high or headline.estimate == 0
    # One study's interval and its test use different methods, which can differ in a close case.
    is_tested = pool.k < 2 and not math.isnan(headline.low + headline.p_value)
    if is_tested and includes_null == (headline.p_value < 1 - pool.level):
        return BORDERLINE
    if includes_null:
        return "the RESI’s interval includes 0" if null_value(pool) else "the interval includes 0"
    if pool.k > 1 and pool.pooled.common.ci_low <= 0 <= pool.pooled.common.ci_high:
        return "the common-effect interval includes 0"
    return ""


def is_unclear(pool: Pool, headline: Headline) -> bool:
    """Whether there is not even a direction to speak of."""
    doubt = reservation(pool, headline)
    return doubt == AMONG_OUTCOMES or (
        doubt not in ("", BORDERLINE) and (size_class(headline.estimate) == 0 or not pool.signed)
    )


def needed_adjustment(pool: Pool, headline: Headline) -> bool:
    """Whether the effect is unclear only because of the other outcomes."""
    return reservation(pool, headline) == AMONG_OUTCOMES and headline.p_value < 1 - pool.level


def direction(pool: Pool, labels: Labels) -> str:
    """A few plain words, such as "treated lower than control"."""
    headline = Headline.of(pool)
    if math.isnan(headline.estimate):
        return "not pooled"
    words, doubt = phrases(pool, headline.estimate, labels), reservation(pool, headline)
    if is_unclear(pool, headline):
        return f"no clear {words.absent}" + " after adjustment" * needed_adjustment(pool, headline)
    return words.short + f", but {doubt}" * bool(doubt and pool.signed)
