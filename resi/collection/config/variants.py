"""Writes out the further models that a model's `sensitivity` and `modifiers` ask for.

From here on they are models like any other, which are fitted, cached and packed in the same way.
The subgroups of a modifier depend on the data, so the job of each study adds those.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import Any

from resi.collection.config.model_spec import ModelSpec, as_list, as_texts, read_model
from resi.expression.nodes import Call, Chain, Name, Node, names_in, spell, walk, with_children
from resi.expression.parser import parse
from resi.messages.errors import ConfigError, ResiError
from resi.options import read_option
from resi.results.status import MAIN, OUTCOME, Variant
from resi.tables.levels import matches

VARYING_KEYS = ("sensitivity", "modifiers")
MOST_COMBINATIONS = 256
_CUMULATIVE_KEYS = ("filter", "prepare")  # If several choices set one of these, all apply.
_ANY_OUTCOME = "any_outcome_"  # It takes the place of {outcome} while a formula is parsed.
_Entry = dict[str, Any]  # a model's keys, as the config would give them


def read_models(
    name: str, given: str | _Entry, defaults: Mapping[str, Any], focus: tuple[str, ...]
) -> list[ModelSpec]:
    """Check a model of the config, and return it followed by its variants.

    `focus` has the terms that the config puts first in this model.
    """
    if isinstance(given, str) or not any(map(given.get, VARYING_KEYS)):
        return [read_model(name, given, defaults)]
    written = {key: value for key, value in given.items() if key not in VARYING_KEYS}
    entries = list(_combinations(name, written, given.get("sensitivity") or {}))
    without_references = read_model(name, written | {"reference": None}, defaults)
    for modifier in dict.fromkeys(as_list(given.get("modifiers"))):
        entries.append(written | _interaction(without_references, modifier, focus))

    # The model's `reference` may name a column that only some of its variants use.
    references = read_option("reference", written.get("reference")) or {}
    elsewhere = {column for column in references if any(_uses(e, column) for e in entries)}

    def read(name: str, entry: _Entry) -> ModelSpec:
        levels = read_option("reference", entry.get("reference")) or {}
        is_inherited = levels == references and "variant" in entry
        optional = set(levels) if is_inherited else elsewhere
        used = {c: level for c, level in levels.items() if _uses(entry, c) or c not in optional}
        return read_model(name, entry | {"reference": used}, defaults)

    models = [read(name, written)]
    for entry in entries:
        variant = entry["variant"]
        try:
            models.append(read(variant.name, entry))
        except ResiError as error:
            raise ConfigError(f"in the variant '{variant.name}': {error}") from None
    return models


def _uses(entry: _Entry, column: str) -> bool:
    patterns = as_texts(entry.get("outcomes"))
    return column in entry["formula"] or any(matches(column, pattern) for pattern in patterns)


def _combinations(
    name: str, written: _Entry, choices: Mapping[str, Mapping[str, _Entry]]
) -> Iterator[_Entry]:
    """Yield the model's keys under each combination of alternatives but the one as written."""
    _check_choices(choices)
    alternatives = [[MAIN, *names] for names in choices.values()]
    for chosen in list(product(*alternatives))[1:]:
        combination, changes = dict(zip(choices, chosen, strict=True)), _Entry()
        for choice, alternative in combination.items():
            for key, value in choices[choice].get(alternative, {}).items():
                is_cumulative = key in _CUMULATIVE_KEYS
                changes[key] = [*changes.get(key, ()), *as_list(value)] if is_cumulative else value
        studies = as_texts(changes.get("studies"))
        yield written | changes | {"variant": Variant(name, combination, studies)}


def _check_choices(choices: Mapping[str, Mapping[str, _Entry]]) -> None:
    count = math.prod(len(alternatives) + 1 for alternatives in choices.values())
    if count > MOST_COMBINATIONS:
        raise ConfigError(
            f"'sensitivity' makes {count:,} combinations, and the limit is {MOST_COMBINATIONS}. "
            "Remove some alternatives, or divide the choices between two copies of the model."
        )
    set_by: dict[str, str] = {}
    for choice, alternatives in choices.items():
        if MAIN in alternatives:
            raise ConfigError(
                f"the choice '{choice}' has an alternative '{MAIN}', which is the name of the "
                "model as it is written. That one always runs, so remove or rename yours."
            )
        for key in (key for keys in alternatives.values() for key in keys):
            if set_by.setdefault(key, choice) != choice and key not in _CUMULATIVE_KEYS:
                raise ConfigError(
                    f"the choices '{set_by[key]}' and '{choice}' both set '{key}', so they cannot "
                    "be combined. Make their alternatives those of one choice."
                )


def _interaction(model: ModelSpec, modifier: str, focus: tuple[str, ...]) -> _Entry:
    """Return the keys that make a model fit the interactions of its focal terms with a modifier."""
    # These imports are slow, and a config without modifiers should not wait for them.
    from resi.design.formula import parse_formula
    from resi.design.right_side import label_of, split_parts

    formula = parse_formula(model.formula.replace(OUTCOME, _ANY_OUTCOME))
    structure = formula.structure(model.filled(_ANY_OUTCOME)[1])
    if not structure.parts:
        raise ConfigError("a nonlinear model has no terms, so it cannot have 'modifiers'.")
    part, node = structure.parts[0], _parsed_modifier(modifier)
    name = label_of(node)
    if name in map(label_of, structure.strata):
        raise ConfigError(
            f"the modifier '{name}' is in strata(), which leaves it no coefficients to test. Make "
            "it an ordinary predictor of this model."
        )
    # The formula may have the modifier already, and must spell it in one way. If either spelling
    # is factor(x), that one is used.
    given = next((v for v in part.variables if label_of(v) == name), node)
    node = given if isinstance(node, Name) else node
    terms = [[part.variables[v] for v in term] for term in part.terms if term]
    focal = [term for term in _focal_terms(model, terms, focus) if given not in term]
    if terms and not focal:
        raise ConfigError(
            f"the modifier '{name}' is the predictor of the focal effect, and cannot modify "
            "itself. Put the predictor of interest first in the formula, or name it in 'focus'."
        )

    def respelled(piece: Node) -> Node:
        if piece == given:
            return node
        return piece if isinstance(piece, Call) else with_children(piece, respelled)

    # Without predictors the focal effect is the mean, and its modifier is a plain predictor.
    products = [[*term, node] for term in focal or [[]]]
    added = " + ".join(" * ".join(map(spell, variables)) for variables in products)
    right = " | ".join(f"{spell(respelled(side))} + {added}" for side in split_parts(formula.right))
    text = f"{spell(formula.response)} ~ {right}"
    return {
        "formula": text.replace(_ANY_OUTCOME, OUTCOME),
        "only": [":".join(map(label_of, variables)) for variables in products],
        **dict.fromkeys(("reduced", "contrasts", "pairwise")),
        "variant": Variant(model.name, modifier=name),
    }


def _parsed_modifier(modifier: str) -> Node:
    from resi.design.right_side import right_side
    from resi.expression.functions import traits_of

    node = parse(modifier)
    if isinstance(node, Chain) or not names_in(node) or right_side(node).variables != (node,):
        raise ConfigError(
            f"'modifiers' has '{modifier}'. Give a column, or a calculation such as factor(sex) "
            "or I(age > 65). A column's name that has spaces or signs goes in backticks."
        )
    if any(traits_of(part).makes_basis for part in walk(node)):
        raise ConfigError(
            f"the modifier '{modifier}' has other coefficients in each study, which cannot be "
            "pooled. Use the plain number, or groups from cut() with fixed breaks."
        )
    return node


def _focal_terms(
    model: ModelSpec, terms: list[list[Node]], focus: tuple[str, ...]
) -> list[list[Node]]:
    """Pick the terms, each a list of its variables, that the reports will put first.

    Those are the ones in `focus`, or else the first reported predictor with its interactions.
    """
    from resi.design.formula import term_key
    from resi.design.right_side import label_of

    def named(names: Iterable[str]) -> list[list[Node]]:
        # A name may be a coefficient's, as in "group[b] at week = 4".
        keys = {term_key(re.sub(r"\[.*?\]| at \S+ = .*", "", name)) for name in names}
        return [term for term in terms if term_key(":".join(map(label_of, term))) in keys]

    if focal := named(focus):
        return focal
    if others := [
        name for name in focus if name in (*model.options.contrasts, "Tested", "Overall")
    ]:
        raise ConfigError(
            f"a modifier is tested for a term of the formula, and the focal effect '{others[0]}' "
            "is none. Add the predictor itself to this model's 'focus'."
        )
    reported = named(model.options.only) or terms
    return [term for term in reported if reported[0][0] in term]
