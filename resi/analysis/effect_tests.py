"""The rows of the table: what each is about, and the hypothesis behind it."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from resi.design import hypotheses
from resi.design.formula import term_key
from resi.design.hypotheses import read_combination, unknown_names
from resi.design.matrix import Column, Design
from resi.design.right_side import Term
from resi.frame.model_frame import ModelFrame, Side
from resi.inference.wald import Hypothesis
from resi.messages.errors import FitError, FormulaError, OptionError, quoted, suggest
from resi.models.family_table import FAMILIES, INTERCEPT
from resi.models.model_data import Block
from resi.results.effect import Subject
from resi.tables import limits
from resi.tables.arrays import Array

# The rows of named contrasts and of pairwise comparisons.

Row = tuple[Subject, Hypothesis]


def _reference_levels(coefficients: list[Subject]) -> dict[str, str]:
    """`group[control]`, whose coefficient is 0 by definition -> `group`."""
    return {
        f"{factor}[{reference}]": factor
        for subject in coefficients
        if len(subject.variables) == 1
        for factor, (_, reference) in subject.comparisons.items()
    }


def _names(coefficients: list[Subject]) -> list[str]:
    return [*(subject.term for subject in coefficients), *_reference_levels(coefficients)]


def lacks(coefficients: list[Subject], text: str) -> int:
    """How many of the names in a contrast are not among these coefficients."""
    return len(unknown_names(text, _names(coefficients)))


def named_contrast(label: str, text: str, coefficients: list[Subject]) -> Row:
    weights, value = read_combination(label, text, _names(coefficients))
    row, at_reference = np.split(weights, [len(coefficients)])
    if not row.any():
        raise OptionError(
            f"The contrast '{label}' ({text}) gives no weight to any coefficient. That of a "
            "reference level is 0 by definition."
        )
    used = [coefficients[j] for j in np.flatnonzero(row)]
    references = {name: level for subject in used for name, level in subject.references.items()}
    for factor, weight in zip(_reference_levels(coefficients).values(), at_reference, strict=True):
        # Weights on a factor's levels that add up to 0 mean the same under any reference.
        own = np.array([subject.variables == (factor,) for subject in coefficients])
        elsewhere = any(factor in s.references and s.variables != (factor,) for s in used)
        if not elsewhere and abs(weight + row[own].sum()) < 1e-9 * np.abs(row).max():
            references.pop(factor, None)
    subject = Subject(
        "contrast",
        used[0].component,
        label,
        variables=tuple(dict.fromkeys(name for subject in used for name in subject.variables)),
        references=references,
        held={name: value for subject in used for name, value in subject.held.items()},
        basis_dependent=any(subject.basis_dependent for subject in used),
    )
    return subject, Hypothesis(row[None], signed=True, value=value)


def held_contrast(side: Side, column: Column, coefficient: Subject) -> Row | None:
    """A coefficient again, with the numbers that it interacts with as in `side.held`."""
    design = side.design
    own = {name for v in column.term if v in side.held for name in side.held[v].values}
    partners = {v for term in design.terms if set(column.term) < set(term) for v in term}
    held = {v: at for v, at in side.held.items() if v in partners and own.isdisjoint(at.values)}
    if coefficient.baseline or not held:
        return None
    values = {name: value for at in held.values() for name, value in at.values.items()}
    moved = {design.variables[v].name for v in held}
    others = [design.variables[v] for v in partners - held.keys()]
    subject = replace(
        coefficient,
        kind="contrast",
        repeats=column.name,
        term=f"{column.name} at " + ", ".join(f"{name} = {at}" for name, at in values.items()),
        held={name: at for name, at in coefficient.held.items() if name not in moved} | values,
        basis_dependent=any(variable.basis_dependent for variable in others),
    )
    row = design.simple_effect(column, {v: at.setting for v, at in held.items()})
    return None if row is None else (subject, Hypothesis(row[None], signed=True))


def pairwise_contrasts(side: Side, name: str, component: str) -> list[Row]:
    """Each level's adjusted mean less that of each earlier level, on the scale of the link."""
    design = side.design
    in_model = sorted({v for term in design.terms for v in term})
    position = next((v for v in in_model if design.variables[v].name == name), None)
    if position is None:  # it is in another part, or constant, which has its own note
        return []
    levels = design.variables[position].levels
    if not levels:
        raise OptionError(
            f"Option 'pairwise' names '{name}', which is numeric. To compare its values as "
            f"groups, write factor({name}) in the formula."
        )
    if len(levels) > limits.PAIRWISE_LEVELS:
        raise OptionError(
            f"Option 'pairwise' names '{name}', which has {len(levels)} levels, and the limit is "
            f"{limits.PAIRWISE_LEVELS}. Name the comparisons that matter in 'contrasts'."
        )
    settings = {
        level: [*side.typical[:position], shares, *side.typical[position + 1 :]]
        for level, shares in zip(levels, np.eye(len(levels)), strict=True)
    }
    partners = {v for term in design.terms if position in term for v in term} - {position}
    return [
        (
            Subject(
                "contrast",
                component,
                f"{name}[{later}] - {name}[{earlier}]",
                parent=name,
                variables=(name,),
                comparisons={name: (later, earlier)},
                references={name: earlier},
                held={design.variables[v].name: "averaged" for v in sorted(partners)},
            ),
            Hypothesis(row[None], signed=True, value=0.0),
        )
        for earlier, later in combinations(levels, 2)
        if (row := design.difference(settings[later], settings[earlier])) is not None
    ]


@dataclass(frozen=True)
class EffectTest:
    subject: Subject
    hypothesis: Hypothesis


def effect_tests_of(frame: ModelFrame, blocks: tuple[Block, ...]) -> list[EffectTest]:
    """The tests for a model whose coefficients are those of these blocks, in order."""
    options = frame.options
    by_block = [_block_tests(frame, block) for block in blocks]
    coefficients = [[q.subject for q in own if q.subject.kind == "coefficient"] for own in by_block]
    for label, text in options.contrasts.items():
        if any(effect_test.subject.term == label for own in by_block for effect_test in own):
            raise OptionError(f"The contrast '{label}' has the name of another row. Rename it.")
        # It is asked of each block that has its coefficients; if none has, the nearest objects.
        lacking = [lacks(subjects, text) for subjects in coefficients]
        for own, subjects, count in zip(by_block, coefficients, lacking, strict=True):
            if count == min(lacking):
                own.append(EffectTest(*named_contrast(label, text, subjects)))
    for own in by_block:
        own.sort(key=lambda effect_test: is_held(effect_test.subject))
    sizes = list(map(len, coefficients))
    effect_tests = [
        _against(test, blocks[0].against if test.hypothesis.signed else None)
        for test in by_block[0]
    ]
    if len(blocks) > 1:
        by_block = [
            _placed(own, np.eye(size, sum(sizes), end - size))
            for own, size, end in zip(by_block, sizes, np.cumsum(sizes), strict=True)
        ]
        effect_tests = [
            _against(test, block.against)
            for own, block in zip(by_block, blocks, strict=True)
            for test in own
            # A term's test in one category would depend on which category is the reference.
            if test.hypothesis.signed or not block.against
        ] + _across(by_block)
    if frame.reduced and not any(
        effect_test.subject.kind == "tested" for effect_test in effect_tests
    ):
        raise FormulaError(
            "The reduced model is the same as the full one on these rows, so nothing is tested. "
            "Leave the terms to be tested out of 'reduced'."
        )
    return effect_tests


def is_held(subject: Subject) -> bool:
    """Whether it is a coefficient at other values than 0 of the numbers that it interacts with."""
    return (
        subject.kind == "contrast"
        and subject.parent != ""
        and bool(set(subject.held.values()) - {"averaged"})
    )


def chosen(frame: ModelFrame, effect_tests: list[EffectTest]) -> list[EffectTest]:
    """The rows of the terms in `only`, and those asked for by name, `pairwise` or `reduced`."""
    only = set(map(term_key, frame.options.only))
    confounded = {
        design.term_name(term)
        for design in (side.design for side in frame.sides)
        for term in (design.aliasing.confounded if design.aliasing else ())
    }

    def is_wanted(subject: Subject) -> bool:
        if subject.kind == "tested" or (subject.kind == "contrast" and not subject.parent):
            return True
        term = subject.parent or subject.term
        is_pair = subject.kind == "contrast" and term in frame.options.pairwise
        return term not in confounded and (not only or is_pair or term_key(term) in only)

    if wanted := [test for test in effect_tests if is_wanted(test.subject)]:
        return wanted
    raise FitError(
        f"Nothing is left to report: {quoted(frame.options.only)}, named in the option 'only', is "
        "constant in the rows used, or the other terms determine it. Check any filter."
    )


def _against(test: EffectTest, against: tuple[str, str] | None) -> EffectTest:
    if not against:
        return test
    references = test.subject.references | dict([against])
    return replace(test, subject=replace(test.subject, references=references))


def _across(by_block: list[list[EffectTest]]) -> list[EffectTest]:
    """Each term in all the blocks that have it at once. The tests must be placed already."""
    together: dict[tuple[str, frozenset[str]], list[EffectTest]] = {}
    for test in (test for own in by_block for test in own if not test.hypothesis.signed):
        together.setdefault((test.subject.kind, term_key(test.subject.term)), []).append(test)
    joined = []
    for tests in together.values():
        given = [test.hypothesis.given for test in tests if test.hypothesis.given is not None]
        matrix = np.vstack([test.hypothesis.matrix for test in tests])
        hypothesis = Hypothesis(matrix, given=np.vstack(given) if given else None)
        joined.append(EffectTest(replace(tests[0].subject, component=""), hypothesis))
    return sorted(joined, key=lambda test: ("term", "overall", "tested").index(test.subject.kind))


def _placed(effect_tests: list[EffectTest], places: Array) -> list[EffectTest]:
    """The same tests, with their columns moved by `places` (old, new)."""

    def moved(test: Hypothesis) -> Hypothesis:
        given = None if test.given is None else test.given @ places
        return replace(test, matrix=test.matrix @ places, given=given)

    return [
        EffectTest(effect_test.subject, moved(effect_test.hypothesis))
        for effect_test in effect_tests
    ]


def _block_tests(frame: ModelFrame, block: Block) -> list[EffectTest]:
    options, component = frame.options, block.component
    if block.parameters:
        return [
            EffectTest(
                Subject("coefficient", component, name, parent=name, baseline=name == INTERCEPT),
                test,
            )
            for name, test in zip(
                block.parameters, hypotheses.coefficient_tests(len(block.parameters)), strict=True
            )
        ]
    side = frame.sides[block.part]
    design, size = side.design, len(side.design.columns)
    effect_tests = [
        EffectTest(_coefficient(design, column, component), test)
        for column, test in zip(design.columns, hypotheses.coefficient_tests(size), strict=True)
    ]
    means = {column.term for column in design.columns if column.term and _is_mean(design, column)}
    for term, test in hypotheses.term_tests(design, options.anova_type).items():
        name, variables = design.term_name(term), _names_of_effect_tests(design, term)
        subject = Subject("term", component, name, variables=variables, baseline=term in means)
        effect_tests.append(EffectTest(subject, test))
    joint = {"overall": hypotheses.overall_test(design)}
    if frame.reduced:
        joint["tested"] = hypotheses.nested_test(design, frame.reduced[block.part].design)
    effect_tests += [
        EffectTest(
            Subject(kind, component, kind.capitalize(), baseline=kind == "overall" and bool(means)),
            Hypothesis(matrix),
        )
        for kind, matrix in joint.items()
        if len(matrix)
    ]
    for name in dict.fromkeys(options.pairwise):
        effect_tests += [EffectTest(*row) for row in pairwise_contrasts(side, name, component)]
    for column, coefficient in zip(design.columns, effect_tests[:size], strict=True):
        if row := held_contrast(side, column, coefficient.subject):
            effect_tests.append(EffectTest(*row))
    if FAMILIES[options.family].intercept:
        return effect_tests
    # The design has an intercept only to code its factors, and no other row gives it any weight.
    return _placed(effect_tests[1:], np.eye(size)[:, 1:])


def _names_of_effect_tests(design: Design, term: Term) -> tuple[str, ...]:
    return tuple(design.variables[v].name for v in term)


def _is_mean(design: Design, column: Column) -> bool:
    """The intercept, or in a model without one, the mean of a level."""
    return not column.comparisons and all(design.variables[v].levels for v in column.term)


def _coefficient(design: Design, column: Column, component: str) -> Subject:
    # A coefficient holds the other variables of its higher-order relatives at their zero point.
    relatives = [term for term in design.terms if set(column.term) <= set(term)]
    involved = [design.variables[v] for v in sorted({v for term in relatives for v in term})]
    own = _names_of_effect_tests(design, column.term)
    return Subject(
        "coefficient",
        component,
        column.name,
        parent=design.term_name(column.term),
        variables=own,
        comparisons=column.comparisons,
        references={
            variable.name: variable.levels[0]
            for variable in involved
            if variable.levels and (variable.name in column.comparisons or variable.name not in own)
        },
        held={v.name: "0" for v in involved if not v.levels and v.name not in own},
        basis_dependent=column.is_arbitrary
        or any(variable.basis_dependent for variable in involved),
        baseline=_is_mean(design, column),
    )


def null_values(coefficients: list[Subject], beta0: dict[str, float]) -> Array:
    """β₀ for every coefficient (q,): 0 unless the option `beta0` names it."""
    names = [subject.term for subject in coefficients]
    for name in beta0:
        if name not in names:
            raise OptionError(
                f"Option 'beta0' names '{name}', which is not a coefficient. {suggest(name, names)}"
            )
    return np.array([beta0.get(name, 0.0) for name in names])
