"""A model's formula: its outcome, its structure under the options, and the columns that it reads.

Everything here is worked out and checked without data.
"""

import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

from resi.design.right_side import RightSide, label_of, right_side, split_parts
from resi.expression.curve import data_in
from resi.expression.evaluate import check_functions
from resi.expression.functions import traits_of
from resi.expression.nodes import Call, Chain, Group, Name, Node, Unary, names_in, spell, walk
from resi.expression.parser import parse
from resi.inference import LEVERAGE_COVARIANCES
from resi.messages.errors import FormulaError, OptionError, quoted, suggest
from resi.models.family_table import FAMILIES, INTERCEPT
from resi.options import Options

# Functions that join several columns into one outcome, with the arguments that they may have
RESPONSE_FORMS = {
    "cbind": (("successes", "failures"),),
    "Surv": (("time",), ("time", "event"), ("time", "time2", "event")),
}
_STIMULI = re.compile("item|stim|word|picture|image|face|sentence|vignette", re.IGNORECASE)


@dataclass(frozen=True)
class Structure:
    """What the right side of a formula, and any reduced formula, mean under the options."""

    parts: tuple[RightSide, ...]  # one for each component; none for a nonlinear model
    reduced: tuple[RightSide, ...] = ()
    curve_data: tuple[Node, ...] = ()  # the pieces of a nonlinear formula that hold no parameter
    clusters: tuple[Node, ...] = ()  # the columns that name a row's cluster, at any level

    @property
    def expressions(self) -> tuple[Node, ...]:
        return (*(node for part in self.parts for node in part.expressions), *self.curve_data)

    @property
    def strata(self) -> tuple[Node, ...]:
        return self.parts[0].strata if self.parts else ()

    @property
    def random(self) -> tuple[RightSide, ...]:
        return self.parts[0].random if self.parts else ()


@dataclass(frozen=True)
class Formula:
    """A parsed formula: its text, and the syntax trees on the two sides of its ~."""

    text: str
    response: Node
    right: Node

    @property
    def response_form(self) -> str:
        """The function that joins the outcome's columns, "cbind" or "Surv"; else ""."""
        node = self.response
        return node.function if isinstance(node, Call) and node.function in RESPONSE_FORMS else ""

    @property
    def response_columns(self) -> tuple[Node, ...]:
        node = self.response
        return _form_columns(node) if isinstance(node, Call) and self.response_form else (node,)

    @property
    def outcome(self) -> str:
        return label_of(self.response)

    def structure(self, options: Options) -> Structure:
        reduced = self._reduced_right(options.reduced) if options.reduced else None
        return _structure(self, reduced, options)

    def _reduced_right(self, text: str) -> Node:
        """Return the right side of a reduced formula: `y ~ age`, `~ age` or just `age`."""
        node = parse(text)
        if isinstance(node, Unary) and node.operator == "~":
            return node.operand
        if isinstance(node, Chain) and node.operators == ("~",):
            response, node = node.operands
            if response not in (self.response, Name(".")):
                raise FormulaError(
                    f"The reduced formula has the outcome '{label_of(response)}' and the full one "
                    f"'{self.outcome}'. Give both the same, or start the reduced one with ~."
                )
        return node


def _form_columns(call: Call) -> tuple[Node, ...]:
    """Return the arguments of cbind() or Surv() in their usual order, even if they are named."""
    keywords, forms = dict(call.keywords), RESPONSE_FORMS[call.function]
    for names in forms:
        named = names[len(call.arguments) :]
        if len(names) == len(call.arguments) + len(call.keywords) and set(named) == set(keywords):
            return (*call.arguments, *(keywords[name] for name in named))
    usage = " or ".join(f"{call.function}({', '.join(names)})" for names in forms)
    raise FormulaError(f"{call.function}() takes columns in this order: {usage}.")


@lru_cache(maxsize=256)
def parse_formula(text: str) -> Formula:
    node = parse(text)
    if not isinstance(node, Chain) or node.operators != ("~",):
        raise FormulaError(f"'{text}' needs one ~ after the outcome, as in score ~ group + age.")
    formula = Formula(text.strip(), *node.operands)
    for column in formula.response_columns:
        check_functions(column)
    return formula


def _structure(formula: Formula, reduced: Node | None, options: Options) -> Structure:
    right = formula.right
    clusters: tuple[Node, ...] = tuple(map(Name, options.cluster_columns))
    if not FAMILIES[options.family].parts:
        _check_parameters(formula.response, right, options)
        _check_only(options, list(options.start))
        curve_data = data_in(right, tuple(options.start))
        _check_outcome_is_apart(formula, list(curve_data))
        return Structure((), (), curve_data, clusters)
    parts = _parts(right, options)
    read = [node for part in parts for node in (*part.expressions, *part.strata)]
    _check_outcome_is_apart(formula, read)
    if any(part.random for part in parts):
        _check_mixed(formula, parts[0].random, options)
        clusters = tuple(dict.fromkeys(node for side in parts[0].random for node in side.grouping))
    if options.items:
        _check_items(
            options.items, [*clusters], [node for part in parts for node in part.variables]
        )
    nested = () if reduced is None else _parts(reduced, options)
    for part, full in zip(nested, parts, strict=False):
        _check_nested(part, full)
    if options.pairwise:
        _check_pairwise(options, [label_of(node) for part in parts for node in part.variables])
    if options.only:
        terms = [":".join(label_of(p.variables[v]) for v in t) for p in parts for t in p.terms]
        _check_only(options, [*(term or INTERCEPT for term in terms), "Overall"])
    return Structure(parts, nested, (), clusters)


def _parts(right: Node, options: Options) -> tuple[RightSide, ...]:
    """Return a right side for each component of the model. Without `|`, all get the same terms."""
    family, nodes = FAMILIES[options.family], split_parts(right)
    if len(nodes) > len(family.parts):
        raise FormulaError(
            f"The {options.family} family cannot take {len(nodes)} parts separated by |. Random "
            "effects go in parentheses, as in + (1 | id); `count terms | zero terms` is for the "
            "zero-inflated and hurdle families."
        )
    parts = tuple(map(right_side, nodes)) * (len(family.parts) // len(nodes))
    if not family.strata and any(part.strata for part in parts):
        with_strata = [name for name, other in FAMILIES.items() if other.strata]
        raise FormulaError(f"strata() needs a survival family. Choose from {quoted(with_strata)}.")
    # A baseline takes the intercept's place, so factors are coded as if there were one.
    return parts if family.intercept else tuple(part.with_intercept() for part in parts)


def _check_outcome_is_apart(formula: Formula, read: list[Node]) -> None:
    """Refuse an outcome whose columns are all among the predictors.

    A part of the outcome may be a predictor, as the baseline is in I(post - pre) ~ pre.
    """
    # The start in Surv(start, stop, event) is known beforehand, and may be a predictor.
    outcomes = formula.response_columns[-2:]
    if formula.response_form == "cbind":
        total = Call("I", (Chain(outcomes, ("+",)),))
        read = [node for node in read if node != total]
    predictors = {name for node in read for name in names_in(node)}
    for outcome in outcomes:
        if names_in(outcome) and predictors.issuperset(names_in(outcome)):
            message = (
                f"'{label_of(outcome)}' is both the outcome and a predictor, which would make it "
                f"explain itself. Remove {quoted(names_in(outcome))} from the right of the ~."
            )
            if formula.response_form == "Surv" and outcome == outcomes[0]:
                message += (
                    " For an effect that changes over time, split the follow-up into periods with "
                    "Surv(start, stop, event), and let the predictor interact with the period."
                )
            raise FormulaError(message)


def term_key(name: str) -> frozenset[str]:
    """Return a key for a term's name that ignores spaces and order, so `a:b` equals `b:a`."""
    return frozenset("".join(name.split()).split(":"))


def _check_pairwise(options: Options, predictors: list[str]) -> None:
    for name in options.pairwise:
        if name not in predictors:
            raise OptionError(
                f"Option 'pairwise' names '{name}', which is not a predictor. "
                f"{suggest(name, predictors)}"
            )


def _check_only(options: Options, terms: list[str]) -> None:
    for name in options.only:
        if term_key(name) not in map(term_key, terms):
            raise OptionError(
                f"Option 'only' names '{name}', which is not a term. {suggest(name, terms)}"
            )


def _check_parameters(response: Node, right: Node, options: Options) -> None:
    for name in options.start:
        if name not in names_in(right) or name in names_in(response):
            raise OptionError(
                f"Option 'start' names '{name}', which must stand on the right of the ~ and only "
                f"there. {suggest(name, names_in(right))}"
            )


def _check_mixed(formula: Formula, random: tuple[RightSide, ...], options: Options) -> None:
    if options.cluster:
        raise OptionError(
            "Give either random effects in the formula (a mixed model) or the option 'cluster' "
            "(a GEE), not both."
        )
    family = FAMILIES[options.family]
    if options.survey or options.penalty:
        name = "survey" if options.survey else "penalty"
        raise OptionError(
            f"Random effects cannot go with the option '{name}'. Remove one of the two."
        )
    instead = "remove them and set the option 'cluster'" if family.clustered else "remove them"
    if options.link not in family.mixed:
        raise FormulaError(
            "Random effects need the gaussian, binomial or poisson family with its usual link "
            f"(or probit or cloglog). For this model, {instead}."
        )
    if family.outcome != "number" and [side.terms for side in random] != [((),)]:
        rewrite = rewrite_with_items(formula, random)
        raise FormulaError(
            f"The {options.family} family takes one random intercept, as in (1 | id), with no "
            "random slopes or nested levels. Keep that of the outermost level: the robust "
            "covariance allows for any other dependence within it."
            + (f" {rewrite}" if rewrite else "")
        )
    if options.resamples_residuals:
        raise OptionError(
            "A mixed model resamples whole clusters. Use resampling 'pairs' or 'bayesian' with no "
            "multiplier."
        )
    if options.covariance in LEVERAGE_COVARIANCES or not isinstance(options.covariance, str):
        raise OptionError(
            "A mixed model takes the covariance 'robust' (CR3), 'hc0', 'hc1' or 'parametric'."
        )


def _check_items(items: str, clusters: list[Node], predictors: list[Node]) -> None:
    if not clusters:
        raise OptionError(
            "Option 'items' needs the column that names each row's person too. Give it as "
            "'cluster', or add + (1 | id) to the formula."
        )
    if items in map(label_of, predictors):
        raise OptionError(
            f"'{items}' is both 'items' and a predictor. Items that are a sample have no "
            "coefficients, so remove it from the formula."
        )
    if items in map(label_of, clusters):
        raise OptionError(
            f"'{items}' is both 'items' and a cluster. Only the people go into 'cluster' or into "
            f"the random effects, so remove '{items}' there."
        )


def rewrite_with_items(formula: Formula, random: tuple[RightSide, ...]) -> str:
    """Say how to write random effects for people and for stimuli with the option `items`.

    The stimuli are the grouping whose name says so, or else the last. With no second grouping that
    could be theirs, the text is empty.
    """
    nested = {node for side in random if len(side.grouping) > 1 for node in side.grouping}
    names = [label_of(side.grouping[0]) for side in random if side.grouping[0] not in nested]
    if not names or len({side.grouping for side in random}) < 2:
        return ""
    items = next(filter(_STIMULI.search, names), names[-1])
    kept = [
        (sign, term)
        for sign, term in _summands(formula.right)
        if not (isinstance(term, Group) and split_parts(term.inner)[1:] == (Name(items),))
    ]
    right = " ".join(f"{sign} {spell(term)}" for sign, term in kept).removeprefix("+ ")
    return (
        f"If '{items}' names the stimuli, write the formula as {spell(formula.response)} ~ {right} "
        f"and add the option 'items: {items}'."
    )


def _summands(node: Node) -> list[tuple[str, Node]]:
    if isinstance(node, Chain) and node.operators[0] in ("+", "-"):
        return list(zip(("+", *node.operators), node.operands, strict=True))
    return [("+", node)]


def _check_nested(part: RightSide, full: RightSide) -> None:
    known = {name for node in (*full.variables, *full.offsets) for name in names_in(node)}
    names = [name for node in part.variables for name in names_in(node)]
    if outside := [name for name in names if name not in known]:
        raise FormulaError(
            f"The reduced model is not nested in the full one, which lacks "
            f"{quoted(outside)}. {suggest(outside[0], known)}"
        )
    if set(part.offsets) != set(full.offsets):
        raise FormulaError("The reduced formula must have the same offset() as the full one.")
    if (part.strata and set(part.strata) != set(full.strata)) or (
        part.random and set(part.random) != set(full.random)
    ):
        raise FormulaError(
            "Only coefficients can be tested. Give the reduced formula the same strata() and "
            "random effects as the full one, or leave them out of it."
        )


def columns_used(text: str, options: Options) -> dict[str, str]:
    """Return each column that an analysis reads, with its `resi.tables.table.Role`.

    It also checks all that can be checked of a formula without data.
    """
    formula = parse_formula(text)
    return column_roles(formula, formula.structure(options), options)


def column_roles(formula: Formula, structure: Structure, options: Options) -> dict[str, str]:
    """Return each column that a formula and its options read, with the role that it plays."""
    expressions = [*structure.expressions, *(n for p in structure.reduced for n in p.variables)]
    roles = dict.fromkeys(names_in(formula.response), "outcome")
    roles |= {name: "any" for node in expressions for name in names_in(node)}
    nodes = [item for root in (formula.response, *expressions) for item in walk(root)]
    uses = Counter(node.name for node in nodes if isinstance(node, Name))
    for node in nodes:
        match node:
            case Call(_, (Name(name), *_)) if traits_of(node).declares_factor:
                uses[name] -= 1
                if not uses[name] and name != options.weights:  # it is never read as a number
                    roles[name] = "factor"
            case Call(_, arguments) if traits_of(node).reads_text:
                for name in (item.name for item in arguments if isinstance(item, Name)):
                    uses[name] -= 1
                    if not uses[name]:  # it is only read as it is written, as a date is
                        roles[name] = "key"
    for name in options.at:
        roles.setdefault(name, "any")
    for key, name in options.survey.items():
        roles.setdefault(name, {"weights": "any", "strata": "key", "psu": "identifier"}[key])
    for name in filter(None, (options.weights, options.frequency)):
        roles.setdefault(name, "any")
    if options.items:
        roles.setdefault(options.items, "identifier")
    if options.imputation:
        roles[options.imputation] = "key"
    if options.time:
        # Read as a factor, the column would have its reference level first, whatever its time.
        roles[options.time] = "any"
    for node in (*structure.clusters, *structure.strata):
        for name in names_in(node):
            roles.setdefault(name, "identifier" if isinstance(node, Name) else "any")
    return roles
