"""What a report says of a focal effect's sensitivity analysis, and of its modifiers."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from statistics import fmean

from resi.design.formula import parse_formula
from resi.design.right_side import label_of
from resi.expression.functions import uses_other_rows
from resi.expression.nodes import walk
from resi.messages.notes import Group
from resi.meta.cautions import holding, lead_cautions
from resi.meta.pools import Pool
from resi.meta.variants import Counterpart, Modification, in_familiar_units, runs_the_other_way
from resi.report.content import sentences, wording
from resi.report.content.context import Context
from resi.report.content.forests import (
    heading_row,
    interval_in_units,
    pooled_forest,
    pooled_row,
    shared_axis,
    with_standardised,
)
from resi.report.content.wording import Headline, Labels
from resi.report.drawing.axis import Axis
from resi.report.drawing.charts import specification_scene
from resi.report.drawing.forest_plot import Forest, Interval, Mark, Row
from resi.report.drawing.page_table import Picture
from resi.report.main.cautions import by_cause, example_of, title_of, warnings_of
from resi.results.collection_record import AnalysisRecord
from resi.results.status import MAIN

_FEWEST_FOR_A_CURVE = 10
_MOST_NOTES = 8
_MOST_LEVELS_NAMED = 4


@dataclass(frozen=True)
class VariantsView:
    """The part of an effect's section on its sensitivity analysis, or on its modifiers."""

    title: str
    sentence: str
    forest: Forest
    curve: Picture | None  # on paper it takes the forest's place
    notes: list[str]


def variant_views(context: Context, pool: Pool) -> list[VariantsView]:
    """Make the parts of a focal effect's section on its sensitivity and on its modifiers."""
    return list(filter(None, [_sensitivity(context, pool), _modifiers(context, pool)]))


def variant_findings(context: Context) -> dict[str, list[str]]:
    """Return a sentence for each effect with sensitivity analyses, and for each with modifiers."""
    by_kind = defaultdict(list)
    for pool in context.leading:
        name = f"{context.title(pool)}: " if len(context.leading) > 1 else ""
        for view in variant_views(context, pool):
            by_kind[view.title].append(name + view.sentence)
    return by_kind


@dataclass(frozen=True)
class _Combination:
    """A focal effect under one combination of choices. It has no pool if it has no result."""

    choices: dict[str, str]
    pool: Pool | None = None
    interval: Interval = (math.nan, math.nan, math.nan)  # with the sign of the model as written
    conclusion: int = 0  # the direction of a clear effect, or 0
    is_reversed: bool = False

    @classmethod
    def of(cls, counterpart: Counterpart, focal: Pool) -> "_Combination":
        if (pool := counterpart.of_outcome(focal.key.outcome)) is None:
            return cls(counterpart.variant.choices)
        headline = replace(Headline.of(wording.prevalence(pool) or pool), p_adjusted=math.nan)
        estimate, low, high = headline.interval
        before, after = focal.example[0], pool.example[0]
        is_reversed = False
        if before and after and focal.signed:
            is_reversed = runs_the_other_way(before, after, focal.key.component)
        if is_reversed:
            estimate, low, high = -estimate, -high, -low
        is_clear = not wording.prevalence(pool) and not sentences.reservation(pool, headline)
        conclusion = int(math.copysign(1, estimate)) if is_clear else 0
        return cls(
            counterpart.variant.choices, pool, (estimate, low, high), conclusion, is_reversed
        )


def _sensitivity(context: Context, focal: Pool) -> VariantsView | None:
    if not (counterparts := context.synthesis.variants.combinations([focal])):
        return None
    labels = context.labels
    combinations = [_Combination.of(counterpart, focal) for counterpart in counterparts]
    fitted = [each for each in combinations if each.pool]
    intervals = [each.interval for each in fitted]
    axis = Axis.around(intervals, focal.signed)
    if wording.prevalence(focal):
        axis = Axis(0.0, 1.05 * max((i[2] for i in intervals), default=1.0), "Share", is_share=True)
    rows = [_combination_row(each, focal, labels) for each in combinations]
    pools = [each.pool for each in fitted if each.pool]
    description = f"{context.title(focal)}, under each combination of choices"
    forest = pooled_forest(description, "Choices", pools, rows, axis, with_sizes=True)
    forest = with_standardised(forest, [each.pool for each in combinations])
    curve = None
    if len(combinations) >= _FEWEST_FOR_A_CURVE and fitted:
        curve = _curve(fitted, axis.name, labels)
    names = {
        each: f"“{_combination_name(each.variant.choices, labels)}”" for each in counterparts[1:]
    }
    notes = _notes(context, focal, names)
    if len(modelled := dict.fromkeys(sentences.modelled(pool, labels) for pool in pools)) > 1:
        notes.append(
            f"The combinations model {wording.listed(modelled, 4)}. Check that a positive sign "
            "means the same in each."
        )
    if any(each.is_reversed for each in fitted):
        notes.append(
            "Where a model gives the effect the other sign, as a time does against a hazard, its "
            "RESI is shown reversed. In sensitivity.csv it has its own sign."
        )
    if focal.published:
        notes.append("Published results cannot be analysed anew, and keep their RESI throughout.")
    sentence = _sensitivity_sentence(focal, combinations, labels)
    if failed := sum(counterpart.has_failed for counterpart in counterparts):
        sentence += f" An analysis failed in {failed:,} of the {len(combinations):,}."
    sentence += _warning_sentence(context, focal, counterparts[1:])
    return VariantsView("Sensitivity", sentence, forest, curve, notes)


def _combination_name(choices: dict[str, str], labels: Labels) -> str:
    changes = [
        f"{labels(choice)}: {labels(name)}" for choice, name in choices.items() if name != MAIN
    ]
    return "; ".join(changes) or "As written"


def _combination_row(combination: _Combination, focal: Pool, labels: Labels) -> Row:
    name, pool = _combination_name(combination.choices, labels), combination.pool
    if pool is None:
        return Row(name, Mark(""), ("", ""), "no result", ())
    # The row says what it estimates, where that is not just what the model as written does.
    held = pool.subject.references | pool.subject.held
    detail = ""
    if pool.key.term != focal.key.term or held != focal.subject.references | focal.subject.held:
        detail = sentences.phrases(pool, Headline.of(pool).estimate, labels).absent
    row = pooled_row(pool, name, detail, with_size=True)
    numbers = interval_in_units(wording.prevalence(pool) or pool, combination.interval)
    return replace(row, mark=Mark(row.mark.shape, combination.interval), numbers=numbers)


def _curve(fitted: list[_Combination], name: str, labels: Labels) -> Picture:
    ordered = sorted(fitted, key=lambda each: each.interval[0])
    chosen = {
        labels(choice): {
            labels(alternative): [each.choices[choice] == alternative for each in ordered]
            for alternative in dict.fromkeys(each.choices[choice] for each in fitted)
        }
        for choice in fitted[0].choices
    }
    caption = (
        f"The pooled {name} with its interval under each of {len(ordered):,} combinations, from "
        "the lowest to the highest. The dots below say which alternatives each one took. A filled "
        f"mark is a clear effect, and the shaded column is the model as written (“{MAIN}”)."
    )
    is_written = [set(each.choices.values()) == {MAIN} for each in ordered]
    intervals, is_clear = zip(*((e.interval, bool(e.conclusion)) for e in ordered), strict=True)
    scene = specification_scene(intervals, is_clear, is_written, chosen, name, caption)
    return Picture(scene, caption)


def _sensitivity_sentence(focal: Pool, combinations: list[_Combination], labels: Labels) -> str:
    """Say how far the estimate moves, whether the conclusion holds and what matters most."""
    written, fitted = combinations[0], [each for each in combinations if each.pool]
    count = f"{len(fitted):,} combinations of choices"
    if len(fitted) < len(combinations):
        count = f"the {len(fitted):,} of {len(combinations):,} combinations that have a result"
    if len(fitted) < 2 or not written.pool:
        return f"Only {len(fitted):,} of {len(combinations):,} combinations gave a result."
    reported = wording.prevalence(focal) or focal
    estimates = [each.interval[0] for each in fitted]
    low, high = (
        wording.in_pool_units(reported, (value, value, value))[0]
        for value in (min(estimates), max(estimates))
    )
    span = f"stays at {low}" if low == high else f"runs from {low} to {high}"
    clauses = [f"Across {count}, the {reported.name} {span}"]
    if reported is focal:
        clauses.append(_conclusion_clause(written, fitted))
    if low != high and len(moves := _mean_moves(fitted)) > 1:
        choice, alternative = max(moves, key=moves.__getitem__)
        clauses.append(f"“{labels(choice)}: {labels(alternative)}” moves it most")
    return f"{'; '.join(clauses)}."


def _conclusion_clause(written: _Combination, fitted: list[_Combination]) -> str:
    same = sum(each.conclusion == written.conclusion for each in fitted)
    conclusion = "a clear effect" if written.conclusion else "no clear effect"
    if same == len(fitted):
        return f"the conclusion of {conclusion} holds in all of them"
    clause = f"the conclusion of {conclusion} holds in only {same:,} of them"
    opposite = sum(each.conclusion * written.conclusion < 0 for each in fitted)
    return f"{clause}, and is reversed in {opposite:,}" if opposite else clause


def _mean_moves(fitted: list[_Combination]) -> dict[tuple[str, str], float]:
    """For each choice and alternative, the mean distance by which it moves the estimate.

    Each combination is set against the one that differs only in leaving that choice as written.
    """
    estimates = {tuple(each.choices.items()): each.interval[0] for each in fitted}
    moves = defaultdict(list)
    for each in fitted:
        for choice, alternative in each.choices.items():
            other = estimates.get(tuple((each.choices | {choice: MAIN}).items()))
            if alternative != MAIN and other is not None:
                moves[choice, alternative].append(abs(each.interval[0] - other))
    return {key: fmean(distances) for key, distances in moves.items()}


def _modifiers(context: Context, focal: Pool) -> VariantsView | None:
    if not (modifications := list(context.synthesis.variants.modifications([focal]))):
        return None
    labels = context.labels
    rows, pools, findings = [], [], []
    rescaled = _computed_anew(focal)
    names: dict[Counterpart, str] = {}
    for modification in modifications:
        name = labels(modification.modifier)
        interactions, subgroups = (
            {
                level: pool
                for level, each in part.items()
                if (pool := each.of_outcome(focal.key.outcome))
            }
            for part in (modification.interactions, modification.subgroups)
        )
        # Estimates in different units would mislead in a sentence, where no note explains them.
        comparable = {} if rescaled else subgroups
        findings.append(_modifier_finding(modification, interactions, comparable, labels))
        rows.append(heading_row(f"By {name}"))
        for level, pool in subgroups.items():
            label = labels.level(modification.modifier, level)
            rows.append(pooled_row(pool, label, "", with_size=True))
        for pool in interactions.values():
            pair = pool.subject.comparisons.get(modification.modifier)
            label = " vs ".join(map(labels, pair)) if pair else f"per unit of {name}"
            row = pooled_row(pool, "Interaction", f"{label}, {_p_text([pool])}", with_size=True)
            shape = "common" if row.mark.shape == "random" else row.mark.shape
            # The test is that of the coefficient, whose pool may have more studies than the RESI's.
            counts = pooled_row(in_familiar_units(pool), "", "", with_size=True).before
            rows.append(replace(row, mark=Mark(shape, row.mark.interval), before=counts))
        pools += [*subgroups.values(), *interactions.values()]
        for level, each in modification.interactions.items():
            tested = labels.level(modification.modifier, level) if level else name
            names[each] = f"the test of {tested if len(modification.interactions) > 1 else name}"
        for level, each in modification.subgroups.items():
            names[each] = f"the subgroup {labels.level(modification.modifier, level)}"
    description = f"{context.title(focal)}, by its modifiers"
    axis = shared_axis(pools or [focal], with_studies=False)
    forest = pooled_forest(description, "Subgroup", pools, rows, axis, with_sizes=True)
    footnote = (
        "The test is the interaction, which is fitted within each study and then pooled. The "
        "subgroups may rest on different studies, so their difference is no test."
    )
    if rescaled and any(modification.subgroups for modification in modifications):
        footnote += (
            f" Each subgroup computes {wording.listed(rescaled)} from its own rows, so their "
            "estimates may be in different units."
        )
    if any(len(modification.interactions) > 1 for modification in modifications):
        footnote += " The p-value of a modifier with several comparisons is Bonferroni’s."
    tests = [each for modification in modifications for each in modification.interactions.values()]
    sentence = " ".join(findings) + _warning_sentence(context, focal, tests)
    forest = replace(forest, footnote=footnote)
    return VariantsView("Modifiers", sentence, forest, None, _notes(context, focal, names))


def _computed_anew(focal: Pool) -> list[str]:
    """Name the variables of an effect that depend on which rows are used, as scale(x) does."""
    if (result := focal.example[0]) is None:
        return []
    formula = parse_formula(result.formula)
    predictors = (node for node in walk(formula.right) if label_of(node) in focal.subject.variables)
    nodes = (formula.response, *predictors)
    return list(dict.fromkeys(label_of(node) for node in nodes if uses_other_rows(node)))


def _p_value(interactions: Iterable[Pool]) -> float:
    """The p-value of a modifier: the smallest of its interactions', times their number."""
    # One study has a small-sample test of its own, which its RESI's pool carries.
    tested = (in_familiar_units(p) if wording.studies_in(p) > 1 else p for p in interactions)
    p_values = [Headline.of(pool).p_value for pool in tested]
    return min(len(p_values) * min(p_values), 1.0)


def _p_text(interactions: Iterable[Pool]) -> str:
    return wording.plain_p(_p_value(interactions))


def _modifier_finding(
    modification: Modification,
    interactions: dict[str, Pool],
    subgroups: dict[str, Pool],
    labels: Labels,
) -> str:
    """State one modifier's test in a sentence, with its subgroups or its slope."""
    name = labels(modification.modifier)
    if not interactions:
        return f"No study could test whether the effect depends on {name}."
    first = next(iter(interactions.values()))
    is_clear = _p_value(interactions.values()) < 1 - first.level
    count = wording.studies(
        max(wording.studies_in(in_familiar_units(p)) for p in interactions.values())
    )
    verb = "depends" if is_clear else "does not clearly depend"
    finding = f"The effect {verb} on {name} ({_p_text(interactions.values())}, within {count})"
    shown = {level: in_familiar_units(pool) for level, pool in subgroups.items()}
    if len({pool.name for pool in shown.values()}) > 1:
        shown = subgroups
    if 0 < len(shown) <= _MOST_LEVELS_NAMED:
        values = wording.listed(
            f"{_value(pool)} for {labels.level(modification.modifier, level)}"
            for level, pool in shown.items()
        )
        return f"{finding}: the {next(iter(shown.values())).name} is {values}."
    slope = in_familiar_units(first)
    if "" not in interactions or slope.is_resi:
        return f"{finding}."
    change = "is multiplied by" if slope.is_ratio else "changes by"
    return f"{finding}: per unit, it {change} {_value(slope)}."


def _value(pool: Pool) -> str:
    return interval_in_units(pool, Headline.of(pool).interval)


def _new_warnings(
    context: Context, focal: Pool, counterparts: Iterable[Counterpart]
) -> list[Group]:
    """Group the serious warnings that variants raise and that their model as written does not."""
    written = (entry.analysis for entry in focal.all_entries if entry.analysis)
    known = {(each.study, note.flag, note.column) for each in written for note in warnings_of(each)}
    analyses: list[AnalysisRecord] = []
    for counterpart in counterparts:
        pool = counterpart.of_outcome(focal.key.outcome) or focal
        analyses += context.synthesis.variants.analyses(counterpart.variant, pool.key.outcome)
    return by_cause(
        (analysis, note)
        for analysis in analyses
        for note in warnings_of(analysis)
        if note.is_serious and (analysis.study, note.flag, note.column) not in known
    )


def _warning_sentence(context: Context, focal: Pool, counterparts: Iterable[Counterpart]) -> str:
    titles = [title_of(context, group) for group in _new_warnings(context, focal, counterparts)]
    return f" With a warning: {'; '.join(titles[:2])}." if titles else ""


def _notes(context: Context, focal: Pool, names: dict[Counterpart, str]) -> list[str]:
    """List the studies that some variants lack, and their warnings. `names` names the variants."""
    places = defaultdict(list)
    known = {note.message for note in holding(lead_cautions(focal))}
    # Failures come first, so that a long list never cuts them off.
    for counterpart in sorted(names, key=lambda counterpart: not counterpart.has_failed):
        for reason, studies in counterpart.lacking.items():
            lacking = wording.listed(map(context.labels, studies), 4)
            places[f"{lacking} could not be pooled. {reason}"].append(names[counterpart])
        if pool := counterpart.of_outcome(focal.key.outcome):
            for note in holding(lead_cautions(pool)):
                if note.message not in known:
                    places[note.message].append(names[counterpart])
    notes = [
        f"For {wording.listed(dict.fromkeys(variants), 3)}: {text}"
        for text, variants in places.items()
    ]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = ["results/status.csv has the rest, under the variants’ names."]
    tests = (counterpart for counterpart in names if not counterpart.variant.is_subgroup)
    for group in _new_warnings(context, focal, tests):
        warned = wording.listed(map(context.labels, group.studies), 4)
        notes.append(f"{title_of(context, group)}: {warned}. {example_of(context, group)}")
    return notes
