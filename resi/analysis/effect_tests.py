"""The rows of a result's table: what each row is about, and the hypothesis that it tests.

There are rows for coefficients, terms and the whole model, and for the contrasts that the options
ask for.
"""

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
from resi.results.result_data import Subject
from resi.tables import limits
from resi.tables.arrays import Array


@dataclass(frozen=True)
class EffectTest:
    """One row of a result's table before it has numbers: its subject and its hypothesis."""

    subject: Subject
    hypothesis: Hypothesis


def effect_tests_of(frame: ModelFrame, blocks: tuple[Block, ...]) -> list[EffectTest]:
    """Return all tests of a model whose coefficients are those of these blocks, in order."""
    options = frame.options
    by_block = [_block_tests(frame, block) for block in blocks]
    coefficients = [
        [test.subject for test in tests if test.subject.kind == "coefficient"] for tests in by_block
    ]
    for label, text in options.contrasts.items():
        if any(effect_test.subject.term == label for tests in by_block for effect_test in tests):
            raise OptionError(f"The contrast '{label}' has the name of another row. Rename it.")
        # A contrast is tested in each block that has all its coefficients. If no block has, the
        # one that lacks the fewest raises the error.
        lacking = [len(unknown_names(text, _names(subjects))) for subjects in coefficients]
        for tests, subjects, count in zip(by_block, coefficients, lacking, strict=True):
            if count == min(lacking):
                tests.append(_named_contrast(label, text, subjects))
    for tests in by_block:
        tests.sort(key=lambda effect_test: _is_held(effect_test.subject))
    sizes = list(map(len, coefficients))
    effect_tests = [
        _against(test, blocks[0].against if test.hypothesis.signed else None)
        for test in by_block[0]
    ]
    if len(blocks) > 1:
        by_block = [
            _placed(tests, np.eye(size, sum(sizes), end - size))
            for tests, size, end in zip(by_block, sizes, np.cumsum(sizes), strict=True)
        ]
        effect_tests = [
            _against(test, block.against)
            for tests, block in zip(by_block, blocks, strict=True)
            for test in tests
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


def _is_held(subject: Subject) -> bool:
    """Return whether a row repeats a coefficient at other values of the interacting numbers."""
    return (
        subject.kind == "contrast"
        and subject.parent != ""
        and bool(set(subject.held.values()) - {"averaged"})
    )


def chosen(frame: ModelFrame, effect_tests: list[EffectTest]) -> list[EffectTest]:
    """Select the tests to report.

    They are those of the terms in the option `only`, if it is set, and those that `contrasts`,
    `pairwise` or `reduced` ask for. Confounded terms are left out.
    """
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
    """Add to a test's references the outcome category that its block is compared with, if any."""
    if not against:
        return test
    references = test.subject.references | dict([against])
    return replace(test, subject=replace(test.subject, references=references))


def _across(by_block: list[list[EffectTest]]) -> list[EffectTest]:
    """Return a joint test of each term over all the blocks that have it.

    The given tests must already have a column for each coefficient of the whole model.
    """
    together: dict[tuple[str, frozenset[str]], list[EffectTest]] = {}
    for test in (test for block in by_block for test in block if not test.hypothesis.signed):
        together.setdefault((test.subject.kind, term_key(test.subject.term)), []).append(test)
    joined = []
    for tests in together.values():
        given = [test.hypothesis.given for test in tests if test.hypothesis.given is not None]
        matrix = np.vstack([test.hypothesis.matrix for test in tests])
        hypothesis = Hypothesis(matrix, given=np.vstack(given) if given else None)
        joined.append(EffectTest(replace(tests[0].subject, component=""), hypothesis))
    return sorted(joined, key=lambda test: ("term", "overall", "tested").index(test.subject.kind))


def _placed(effect_tests: list[EffectTest], places: Array) -> list[EffectTest]:
    """Return the tests with their columns moved by the matrix `places` (old, new)."""

    def moved(test: Hypothesis) -> Hypothesis:
        given = None if test.given is None else test.given @ places
        return replace(test, matrix=test.matrix @ places, given=given)

    return [
        EffectTest(effect_test.subject, moved(effect_test.hypothesis))
        for effect_test in effect_tests
    ]


def _block_tests(frame: ModelFrame, block: Block) -> list[EffectTest]:
    """Return the tests of one block of coefficients, with a column for each of them."""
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
        name, variables = design.term_name(term), _variable_names(design, term)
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
        effect_tests += _pairwise_contrasts(side, name, component)
    for column, coefficient in zip(design.columns, effect_tests[:size], strict=True):
        if contrast := _held_contrast(side, column, coefficient.subject):
            effect_tests.append(contrast)
    if FAMILIES[options.family].intercept:
        return effect_tests
    # The design has an intercept only to code its factors, and no other row gives it any weight.
    return _placed(effect_tests[1:], np.eye(size)[:, 1:])


def _variable_names(design: Design, term: Term) -> tuple[str, ...]:
    return tuple(design.variables[v].name for v in term)


def _is_mean(design: Design, column: Column) -> bool:
    """Return whether a column is the intercept or, in a model without one, a level's mean."""
    return not column.comparisons and all(design.variables[v].levels for v in column.term)


def _coefficient(design: Design, column: Column, component: str) -> Subject:
    """Describe a design's column as a row of the table, with the levels and values it refers to."""
    # A coefficient holds the other variables of its higher-order relatives at their zero point.
    relatives = [term for term in design.terms if set(column.term) <= set(term)]
    involved = [design.variables[v] for v in sorted({v for term in relatives for v in term})]
    names = _variable_names(design, column.term)
    return Subject(
        "coefficient",
        component,
        column.name,
        parent=design.term_name(column.term),
        variables=names,
        comparisons=column.comparisons,
        references={
            variable.name: variable.levels[0]
            for variable in involved
            if variable.levels
            and (variable.name in column.comparisons or variable.name not in names)
        },
        held={v.name: "0" for v in involved if not v.levels and v.name not in names},
        basis_dependent=column.is_arbitrary
        or any(variable.basis_dependent for variable in involved),
        baseline=_is_mean(design, column),
    )


def null_values(coefficients: list[Subject], beta0: dict[str, float]) -> Array:
    """Return each coefficient's null value β₀ (q,), which is 0 unless `beta0` names it."""
    names = [subject.term for subject in coefficients]
    for name in beta0:
        if name not in names:
            raise OptionError(
                f"Option 'beta0' names '{name}', which is not a coefficient. {suggest(name, names)}"
            )
    return np.array([beta0.get(name, 0.0) for name in names])


def _reference_levels(coefficients: list[Subject]) -> dict[str, str]:
    """Map the name of each reference level, such as `group[control]`, to its factor.

    The coefficient of a reference level is 0 by definition.
    """
    return {
        f"{factor}[{reference}]": factor
        for subject in coefficients
        if len(subject.variables) == 1
        for factor, (_, reference) in subject.comparisons.items()
    }


def _names(coefficients: list[Subject]) -> list[str]:
    """Return the names that a contrast may use: coefficients, and then reference levels."""
    return [*(subject.term for subject in coefficients), *_reference_levels(coefficients)]


def _named_contrast(label: str, text: str, coefficients: list[Subject]) -> EffectTest:
    """Return the test of a contrast that the user wrote as a combination of coefficients."""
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
        of_factor = np.array([subject.variables == (factor,) for subject in coefficients])
        elsewhere = any(factor in s.references and s.variables != (factor,) for s in used)
        if not elsewhere and abs(weight + row[of_factor].sum()) < 1e-9 * np.abs(row).max():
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
    return EffectTest(subject, Hypothesis(row[None], signed=True, value=value))


def _held_contrast(side: Side, column: Column, coefficient: Subject) -> EffectTest | None:
    """Return a coefficient's test with the numbers it interacts with held as in `side.held`.

    It is None if the coefficient interacts with no held number, or cannot be estimated there.
    """
    design = side.design
    in_term = {name for v in column.term if v in side.held for name in side.held[v].values}
    partners = {v for term in design.terms if set(column.term) < set(term) for v in term}
    held = {v: at for v, at in side.held.items() if v in partners and in_term.isdisjoint(at.values)}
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
    return None if row is None else EffectTest(subject, Hypothesis(row[None], signed=True))


def _pairwise_contrasts(side: Side, name: str, component: str) -> list[EffectTest]:
    """Return a test for each pair of a factor's levels, on the scale of the link.

    Each contrast is the later level's adjusted mean less the earlier level's.
    """
    design = side.design
    in_model = sorted({v for term in design.terms for v in term})
    position = next((v for v in in_model if design.variables[v].name == name), None)
    if position is None:
        # The factor is in another part of the model, or is constant and has a warning already.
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
        EffectTest(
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
