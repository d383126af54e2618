"""Which way an effect goes, in words."""

import math
import re
from dataclasses import dataclass
from enum import Enum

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
_MEANS = {"logit": "probability", "probit": "probability", "log": "mean"}  # behind an intercept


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
    """Ways to state a direction: in a few words, as a clause, and when there is none to see."""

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
    return doubt is Doubt.AMONG_OUTCOMES or size_class(headline.estimate) == 0 or not pool.signed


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
