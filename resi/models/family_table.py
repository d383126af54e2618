"""The table of model families, with the words that describe their coefficients.

It imports nothing heavy, because the options are checked against it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

INTERCEPT = "Intercept"
LONGITUDINAL, CROSS_SECTIONAL = "longitudinal", "cross_sectional"  # the components of clusters
USER_FAMILY = "own"  # the family of an estimator that a user gives in Python

Outcome = Literal["number", "binary", "count", "survival", "ordered", "nominal"]


@dataclass(frozen=True)
class Meaning:
    """What a coefficient says about the outcome, in words."""

    quantity: str = ""  # what it moves, in a word or two, where that is not the outcome itself
    phrase: str = "{}"  # that quantity as a phrase around the outcome's name
    orientation: int = 1  # -1 where a positive coefficient lowers it; 0 where that is not known
    is_mean: bool = False  # a sentence may speak of the "mean" outcome
    ratio: str = ""  # the familiar name of exp(coefficient), if it has one
    has_units: bool = False  # the coefficient is in the outcome's units, or a function of them


@dataclass(frozen=True)
class Family:
    """The description of a model family, which is one value of the option `family`.

    `module` is a file of `families` with a function ``build(data: ModelData) -> list[Model]``.
    If it also has ``likelihood(data)``, a study that cannot be fitted counts in one-stage pools.
    """

    label: str  # as it reads in a sentence
    module: str
    links: tuple[str, ...]  # the usual one first
    outcome: Outcome = "number"
    words: Meaning = Meaning()
    ratios: Mapping[str, str] = field(default_factory=dict)  # link -> the name of exp(coefficient)
    component_words: Mapping[str, Meaning] = field(default_factory=dict)  # where they differ
    leverage: bool = False  # has hat values, so HC2 to HC5 apply and `robust` means HC3
    intercept: bool = True
    parts: tuple[str, ...] = ("",)  # the components that `|` separates; none if there are no terms
    strata: bool = False
    # `clustered` names the file of `clusters` whose `longitudinal(data, model)` fits this family to
    # clusters. It is empty if the family takes none.
    clustered: str = "components"
    mixed: Mapping[str, str] = field(default_factory=dict)  # link -> that file for random effects
    penalties: tuple[str, ...] = ()  # values of the option `penalty`, each a file of `families`
    distribution: str = ""  # of a GLM, if it is that of another family
    free_dispersion: bool = False  # a dispersion is estimated, as in a quasi family

    @property
    def counts_events(self) -> bool:
        return self.outcome in ("binary", "count", "survival", "nominal")

    def meaning(self, link: str, component: str = "") -> Meaning:
        """Return the words that describe a coefficient under this link and in this component."""
        if component in self.component_words:
            return self.component_words[component]
        level = component.replace("{", "{{").replace("}", "}}")
        is_falling = link in _FALLING_LINKS
        return replace(
            self.words,
            quantity=self.words.quantity.replace("{level}", component),
            phrase=self.words.phrase.replace("{level}", level),
            orientation=-self.words.orientation if is_falling else self.words.orientation,
            ratio=self.ratios.get(link, ""),
            has_units=link in _LINKS_WITH_UNITS,
        )


_LINKS_WITH_UNITS = ("identity", "sqrt", "inverse", "inverse_squared")
_FALLING_LINKS = ("inverse", "inverse_squared")
_MEAN = Meaning(is_mean=True)
_MEANS, _RATES = {"log": "ratio of means"}, {"log": "rate ratio"}
_RISKS = {"logit": "odds ratio", "log": "risk ratio", "cloglog": "hazard ratio"}
_COUNT_PART = Meaning("count", "the count part of {}", ratio="rate ratio")
_EXCESS_ZEROS = Meaning(
    "excess zeros", "the probability of an excess zero in {}", ratio="odds ratio"
)
_ABOVE_ZERO = Meaning(
    "probability of a count above 0", "the probability that {} is above 0", ratio="odds ratio"
)
_TIME = Meaning("time to event", "the time to event ({})")
_HAZARD = Meaning("hazard", "the hazard ({})")
# In each of these pairs, whatever raises the one quantity lowers the other.
OPPOSITE_QUANTITIES = (
    {_TIME.quantity, _HAZARD.quantity},
    {_EXCESS_ZEROS.quantity, _ABOVE_ZERO.quantity},
)


def _glm(label: str, outcome: Outcome, ratios: Mapping[str, str], *links: str) -> Family:
    words = Meaning() if outcome == "binary" else _MEAN
    return Family(label, "glm", links, outcome, words, ratios, leverage=True, clustered="gee")


def _failure_time(label: str) -> Family:
    return Family(
        label, "failure_time", ("log",), "survival", _TIME, {"log": "time ratio"}, strata=True
    )


def _two_part(label: str, zero: Meaning) -> Family:
    words = {"count": _COUNT_PART, "zero": zero}
    return Family(
        label,
        "two_part",
        ("log",),
        "count",
        component_words=words,
        parts=tuple(words),
        clustered="",
    )


def _quasi(family: Family, name: str) -> Family:
    return replace(family, label=f"quasi-{family.label}", distribution=name, free_dispersion=True)


def _robust(label: str, of: Family, name: str) -> Family:
    return Family(
        label, "robust_glm", of.links[:1], of.outcome, of.words, of.ratios, distribution=name
    )


_GAUSSIAN = _glm("Gaussian", "number", _MEANS, "identity", "log", "inverse", "sqrt")
_PROBABILITY_LINKS = ("logit", "probit", "cloglog")
_BINOMIAL = _glm("binomial", "binary", _RISKS, *_PROBABILITY_LINKS, "log", "identity")
_POISSON = _glm("Poisson", "count", _RATES, "log", "identity", "sqrt")

FAMILIES = {
    "gaussian": replace(_GAUSSIAN, mixed={"identity": "mixed"}),
    "binomial": replace(
        _BINOMIAL, mixed=dict.fromkeys(_PROBABILITY_LINKS, "random_intercept"), penalties=("firth",)
    ),
    "poisson": replace(_POISSON, mixed={"log": "random_intercept"}),
    "quasibinomial": _quasi(_BINOMIAL, "binomial"),
    "quasipoisson": _quasi(_POISSON, "poisson"),
    "gamma": _glm("gamma", "number", _MEANS, "inverse", "log", "identity", "sqrt"),
    "inverse_gaussian": _glm(
        "inverse Gaussian", "number", _MEANS, "inverse_squared", "inverse", "log", "identity"
    ),
    "negative_binomial": Family(
        "negative binomial", "negative_binomial", ("log",), "count", _MEAN, _RATES, leverage=True
    ),
    "cox": Family(
        "Cox",
        "cox",
        ("log",),
        "survival",
        _HAZARD,
        {"log": "hazard ratio"},
        intercept=False,
        strata=True,
    ),
    "weibull": _failure_time("Weibull"),
    "lognormal": _failure_time("log-normal"),
    "loglogistic": _failure_time("log-logistic"),
    "zero_inflated_poisson": _two_part("zero-inflated Poisson", _EXCESS_ZEROS),
    "zero_inflated_negative_binomial": _two_part("zero-inflated negative binomial", _EXCESS_ZEROS),
    "hurdle_poisson": _two_part("hurdle Poisson", _ABOVE_ZERO),
    "hurdle_negative_binomial": _two_part("hurdle negative binomial", _ABOVE_ZERO),
    "ordinal": Family(
        "ordinal",
        "ordinal",
        _PROBABILITY_LINKS,
        "ordered",
        ratios={"logit": "odds ratio"},
        intercept=False,
    ),
    "multinomial": Family(
        "multinomial",
        "multinomial",
        ("logit",),
        "nominal",
        Meaning("odds of {level}", "the odds of {} = {level}"),
        {"logit": "odds ratio"},
        component_words={"": Meaning()},
        clustered="",
    ),
    "huber": Family("Huber", "huber", ("identity",)),
    "mm": Family("MM", "mm", ("identity",)),
    "robust_binomial": _robust("robust logistic", _BINOMIAL, "binomial"),
    "robust_poisson": _robust("robust Poisson", _POISSON, "poisson"),
    "nonlinear": Family("nonlinear", "nonlinear", ("identity",), words=_MEAN, parts=()),
    USER_FAMILY: Family("own", "user_estimator", ("identity",), words=Meaning(orientation=0)),
}
