"""Numbers and names as the reports write them."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from markupsafe import Markup

from resi.messages.notes import Note
from resi.meta.lead import Reason
from resi.meta.measures import COEFFICIENT, MeasurePool
from resi.meta.pools import LEAD, Pool
from resi.models.family_table import CROSS_SECTIONAL, INTERCEPT
from resi.report.drawing.axis import minus, plain_number
from resi.results import display
from resi.results.result import Result
from resi.results.result_data import CONVENTIONS, Subject

_BARE_LEVEL = re.compile(r"[-\d.]+|[a-z]|yes|no|true|false", re.IGNORECASE)
_COMPONENTS = {"count": "count part", "zero": "zero part", CROSS_SECTIONAL: "cross-sectional"}
_MOST_DECIMALS = 7
# For each method of pooling: its name in a forest plot, and words that can follow "pooled".
METHODS = {
    "random": ("Random effects", "with random effects"),
    "common": ("Common effect", "as a common effect"),
    "multilevel": ("Three-level model", "in a three-level model"),
    "robust": ("Random effects, robust", "with random effects and a robust interval"),
    "one_stage": ("One-stage fit", "in one stage, as if all rows were fitted together"),
}


def number(value: float) -> str:
    return minus(display.fixed(value))


def with_interval(estimate: float, low: float, high: float) -> str:
    return minus(f"{display.fixed(estimate)} {display.interval_text(low, high)}".strip())


def significant(value: float) -> str:
    """Write a number in any units with three significant digits."""
    return plain_number(display.estimate_text(value))


def in_units(estimate: float, low: float, high: float, width: float = math.nan) -> list[str]:
    """Write an estimate and its bounds with the decimals that suit the width of an interval.

    That width is `width` if given, or else the width of these bounds.
    """
    width = width if width > 0 else min(high - low, 2 * (estimate - low))
    if not 0 < width < math.inf:
        return [significant(value) for value in (estimate, low, high)]
    digits = max(0, 1 - math.floor(math.log10(width / 2)))
    if digits > _MOST_DECIMALS or max(abs(low), abs(high)) >= 1e9:
        return [significant(value) for value in (estimate, low, high)]
    return [minus(f"{value:z,.{digits}f}") for value in (estimate, low, high)]


def in_pool_units(pool: Pool, interval: tuple[float, float, float]) -> list[str]:
    """Write an estimate and its bounds in a pool's units, with the same decimals in every row."""
    if pool.key.scale != COEFFICIENT or math.isnan(interval[0]):
        return list(map(number, interval))
    # Very few studies give a random-effects interval far wider than any study's.
    _, low, high = pool.shown(pool.pooled.common if 0 < pool.k <= 3 else pool.lead.mean)
    if is_share(pool):
        estimate, *bounds = (100 * share for share in interval)
        texts = in_units(estimate, bounds[0], bounds[1], min(100 * (high - low), 10))
        return [f"{text}%" if text else "" for text in texts]
    if pool.is_ratio and high - low > 0.1:
        return [number(x) if 0.005 < x < 1000 else significant(x) for x in interval]
    return in_units(*interval, high - low)


def no_estimate_note(result: Result) -> Note | None:
    """Return a result's warning that it has too few events for an estimate, if it has one."""
    return next((note for note in result.notes if note.flag == "no_estimate"), None)


def is_share(pool: Pool) -> bool:
    return isinstance(pool, MeasurePool) and bool(pool.share_link)


def studies_in(pool: Pool) -> int:
    """Count the studies behind a pool's reported result. In one stage, that can exceed its k."""
    return len(pool.lead_entries)


def is_one_stage(pool: Pool) -> bool:
    return studies_in(pool) > 1 and pool.lead.method == "one_stage"


def how_pooled(pool: Pool) -> str:
    """Give a lead's method and reason, to follow "pooled", or nothing for the usual lead."""
    if studies_in(pool) < 2 or pool.lead.reason is Reason.USUAL:
        return ""
    return f"{METHODS[pool.lead.method][1]}, because {pool.lead.reason.value}"


def prediction(pool: Pool) -> tuple[float, float] | None:
    """Return a pool's prediction interval, or None below three studies, where it is too wide.

    It comes from the usual pool, so it is widened where the lead's own interval reaches further.
    """
    if pool.k < 3:
        return None
    usual, lead = pool.pooled.usual, pool.lead.mean
    low, high = min(usual.pi_low, lead.ci_low), max(usual.pi_high, lead.ci_high)
    return pool.shown_value(low), pool.shown_value(high)


def bracketed(texts: list[str]) -> str:
    estimate, low, high = texts
    return f"{estimate} ({low}, {high})" if low else estimate


def percent(value: float, digits: int = 0) -> str:
    return "" if math.isnan(value) else f"{value:.{digits}f}%"


def counted(count: int, one: str, several: str = "") -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def studies(count: int) -> str:
    return counted(count, "study", "studies")


def listed(names: Iterable[str], most: int = 6) -> str:
    """Join names as in ``a, b and c``, and cut a long list short."""
    items = list(names)
    if len(items) > most + 1:
        items[most:] = [f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def size_class(resi: float) -> int:
    """Count the conventional sizes that a RESI reaches as it is printed, from 0 to 3."""
    return sum(round(abs(resi), 2) >= mark for mark in CONVENTIONS)


class Labels:
    """The config's labels for names. A coefficient's label is built from those of its parts."""

    _CALCULATION = re.compile(r"^[\w.]+\(.*\)|^(`[^`]+`|[\w.]+)( [-+*/] |\^)[\w.`(]")
    # This matches quoted text, which stays as it is, or a column's name, perhaps in backticks.
    _WORD = re.compile(r'"[^"]*"|`([^`]+)`|(?<![\w.])([^\W\d][\w.]*+)(?!\(| = )')

    def __init__(self, given: dict[str, str]) -> None:
        self._given = given

    def __call__(self, name: str) -> str:
        """Return a name's label. A calculation, such as log(score), takes those of its columns."""
        if name in self._given or not self._given or not self._CALCULATION.search(name):
            return self._given.get(name, name)
        return self._WORD.sub(lambda word: self._given.get(word[1] or word[2], word[0]), name)

    def study(self, name: str, published: bool) -> str:
        return f"{self(name)} (published)" if published else self(name)

    def heading(self, name: str) -> str:
        """Return a name's label with a capital letter, unless it has one inside as "pH" does."""
        label = self(name)
        return capitalised(label) if label != name and label.split(" ")[0].islower() else label

    def term(self, term: str, component: str = "") -> str:
        text = self._given.get(term) or " × ".join(
            map(self._part, re.split(r":(?![^[(]*[\])])", term))
        )
        return self._with_component(text, component)

    def _with_component(self, text: str, component: str) -> str:
        return f"{text}, {self.component(component)}" if component else text

    def component(self, component: str) -> str:
        return _COMPONENTS.get(component) or self(component)

    def _part(self, part: str) -> str:
        if part not in self._given and (match := re.fullmatch(r"([^\[]+)\[([^\]]*)\]", part)):
            return f"{self(match[1])}: {self(match[2])}"
        return self(part)

    def level(self, factor: str, level: str) -> str:
        """Return a level's label, with its factor if the level is as bare as 1 or yes."""
        label = self(level)
        return f"{self(factor)} = {label}" if _BARE_LEVEL.fullmatch(label) else label

    def subject(self, subject: Subject) -> str:
        """Name an effect, as in `group (treated vs control) × age` or `age at week = 4`."""
        if subject.term == INTERCEPT:
            return self._given.get(INTERCEPT, "mean")
        name = subject.repeats or subject.term
        is_plain = (
            subject.parent and subject.signed and name.count("[") <= 2 * len(subject.comparisons)
        )
        if (
            subject.term in self._given
            or not is_plain
            or not (subject.comparisons or subject.repeats)
        ):
            return self.term(subject.term)
        parts = []
        for variable in subject.variables:
            pair = subject.comparisons.get(variable)
            levels = f" ({self(pair[0])} vs {self(pair[1])})" if pair else ""
            parts.append(self(variable) + levels)
        values = listed(f"{self(name)} = {value}" for name, value in subject.held.items())
        text = self._given.get(name, " × ".join(parts))
        return f"{text} at {values}" if subject.repeats else text

    def effect(self, pool: Pool) -> str:
        name = (
            self._given.get(INTERCEPT, "share") if prevalence(pool) else self.subject(pool.subject)
        )
        return self._with_component(name, pool.key.component)


@dataclass(frozen=True)
class Headline:
    """The estimate reported for a pool: the mean over its studies, or that of its only study."""

    estimate: float = math.nan
    low: float = math.nan
    high: float = math.nan
    p_value: float = math.nan
    p_adjusted: float = math.nan

    @classmethod
    def of(cls, pool: Pool) -> "Headline":
        p_adjusted = pool.p_adjusted_small_sample.get(LEAD, math.nan)
        if studies_in(pool) > 1:
            # The tables' p-value of a joint test is one-sided. Twice that suits the interval.
            mean, sides = pool.lead.mean, 1 if pool.signed else 2
            p_values = pool.p_value(mean), p_adjusted
            return cls(*pool.shown(mean), *(min(sides * p, 1.0) for p in p_values))
        if not pool.k:
            # A single study without a standard error still has its estimate.
            is_alone = len(pool.left_out) == 1 and math.isnan(pool.left_out[0][0].sei)
            if not is_alone or (effect := pool.left_out[0][0].effect) is None:
                return cls()
            return cls(*pool.left_out[0][0].shown, effect.shown_p)
        effect = pool.entries[0].effect
        p_value = effect.shown_p if effect and pool.is_resi else pool.p_value(pool.pooled.random)
        return cls(*pool.entries[0].shown, p_value, p_adjusted)

    @property
    def interval(self) -> tuple[float, float, float]:
        return self.estimate, self.low, self.high

    def includes(self, value: float) -> bool:
        return self.low <= value <= self.high

    @property
    def text(self) -> str:
        return with_interval(*self.interval)


def familiar_measure(pool: Pool) -> Pool | None:
    """Return the measure shown beside a pool's RESI: the coefficient, or else Hedges' g."""
    return next((measure for measure in pool.measures if measure.lead_entries), None)


def prevalence(pool: Pool) -> Pool | None:
    """Return the pool of the shares if an effect is a prevalence, or else None.

    The RESI of a prevalence is its distance from a half, which nobody asked about unless `beta0`
    names the intercept.
    """
    result, measure = pool.example[0], familiar_measure(pool)
    is_tested = result is not None and INTERCEPT in result.options.beta0
    return measure if measure and is_share(measure) and not is_tested else None


def with_article(measure: Pool, name: str) -> str:
    """Put "the" before the name of a coefficient. A name such as Hedges' g takes no article."""
    return f"the {name}" if measure.key.scale == COEFFICIENT else name


def apa_p(value: float) -> Markup:
    if value < 0.001:
        text = "&lt; .001"
    elif value > 0.999:
        text = "&gt; .999"
    else:
        text = f"= {value:.3f}"
    return Markup(f"<i>p</i> {text.replace('0.', '.')}")


def plain_p(value: float) -> str:
    """Write a p-value in APA style without markup, with spaces that keep it on one line."""
    if math.isnan(value):
        return "not possible"
    return apa_p(value).striptags().replace(" ", "\N{NO-BREAK SPACE}")
