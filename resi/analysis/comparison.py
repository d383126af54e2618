"""The difference between two RESIs in the same people, from resamples that the two share."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from resi.analysis.engine import Execution, analyse_one
from resi.design.formula import parse_formula
from resi.expression.nodes import names_in
from resi.frame.evaluator import Evaluator
from resi.frame.model_frame import ModelFrame, ModelFrames
from resi.frame.samples import usable_rows
from resi.inference.sampling_distribution import (
    KEPT,
    MOST_DROPPED_UNFLAGGED,
    MOST_DROPPED_WITH_INTERVAL,
)
from resi.messages.errors import FitError, OptionError, suggest
from resi.messages.notes import Note
from resi.models.family_table import CROSS_SECTIONAL, FAMILIES
from resi.options import Options
from resi.results.difference import Difference
from resi.results.effect import Effect, first_predictor, rows_named
from resi.results.result import Result
from resi.tables.arrays import Array, Mask
from resi.tables.table import Column, Role, Table, only_in


@dataclass(frozen=True)
class ComparedEffect:
    table: Table
    formula: str
    options: Options
    term: str = ""  # empty: the first predictor
    component: str = ""
    reverse: bool = False  # turn the sign round, for an outcome that runs the other way


class _Masked(Table):
    """A side's table, with the outcome missing in all other rows."""

    def __init__(self, side: ComparedEffect, rows: Mask) -> None:
        self._table, self._kept = side.table, rows
        self._outcome = names_in(parse_formula(side.formula).response)

    @property
    def rows(self) -> int:
        return self._table.rows

    @property
    def column_names(self) -> list[str]:
        return self._table.column_names

    def column(self, name: str, role: Role = "any") -> Column:
        column = self._table.column(name, role)
        if name not in self._outcome:
            return column
        return replace(column, values=only_in(self._kept, column.values))

    @property
    def unfiltered(self) -> Table:
        return self._table.unfiltered


@dataclass(frozen=True, eq=False)
class _Resampled:
    """One of the two effects. A replicate that could not be fitted is NaN."""

    name: str
    meaning: str
    effect: Effect
    resi: float
    replicates: Array  # (drawn,) of the RESI
    squared: float  # untruncated
    squares: Array  # (drawn,)
    bias: float


def compare_effects(
    first: ComparedEffect, second: ComparedEffect, execution: Execution
) -> tuple[Difference, list[Note]]:
    """S₁ − S₂ on the rows that both can use, and the warnings of the two models.

    The two tables hold the same rows, in one order. Between signed RESIs the interval is normal,
    with the replicates' SD. If either effect is a joint test, both count without a sign, and the
    interval is the replicates' percentiles.
    """
    sides, level = (first, second), first.options.level
    alone = [_frame(side, side.table, first.options) for side in sides]
    if not (rows := _usable(first) & _usable(second)).any():
        raise FitError("No row is complete for both models, so there is nothing to compare.")
    frames = [_frame(side, _Masked(side, rows), first.options) for side in sides]
    _check_same_units(*frames)
    results = [analyse_one(frame, execution) for frame in frames]
    one, other = (_resampled(*pair) for pair in zip(sides, results, strict=True))
    usable = np.isfinite(one.replicates + other.replicates)
    if (dropped := 1 - usable.mean()) > MOST_DROPPED_WITH_INTERVAL or usable.sum() < 2:
        raise FitError(
            f"Only {usable.sum():,} of {len(usable):,} resamples could be fitted by both models. "
            "Merge rare levels, or try resampling 'bayesian', which keeps every row."
        )
    is_signed = one.effect.signed and other.effect.signed
    resis = [each.resi if is_signed else abs(each.resi) for each in (one, other)]
    estimate = resis[0] - resis[1]
    if is_signed:
        error = float((one.replicates - other.replicates)[usable].std(ddof=1))
        low, high = estimate + error * ndtri([(1 - level) / 2, (1 + level) / 2])
        p_value = 2 * ndtr(-abs(estimate) / error) if error > 1e-12 else 1.0
        pooled = {"yi": estimate, "sei": error, "bias": one.bias - other.bias}
    else:
        draws = (np.abs(one.replicates) - np.abs(other.replicates))[usable]
        error = float(draws.std(ddof=1))
        low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])
        p_value = min(1, 2 * (1 + min((draws <= 0).sum(), (draws >= 0).sum())) / (1 + len(draws)))
        spread = float((one.squares - other.squares)[usable].std(ddof=1))
        pooled = {"yi": one.squared - other.squared, "sei": spread, "bias": 0.0}
    message = f"{dropped:.0%} of the resamples could not be fitted, so the interval may be off."
    messages = [message] * bool(dropped > MOST_DROPPED_UNFLAGGED)
    if is_signed and first.reverse == second.reverse and _signs_differ(results, one, other):
        messages.append(
            "A positive effect means something else in the two models, as a higher hazard and a "
            "longer time do. If their signs are opposite by design, give one of them `reverse`."
        )
    difference = Difference(
        *(one.name, other.name, resis[0], resis[1], estimate, error),
        *(float(low), float(high), float(p_value), level),
        *(results[0].n, results[0].rows_used, alone[0].rows_used, alone[1].rows_used),
        replicates_used=int(usable.sum()),
        scale="signed" if is_signed else "squared",
        yi=pooled["yi"],
        sei=pooled["sei"],
        bias=pooled["bias"],
        compared=(one.meaning, other.meaning),
        message=" ".join(messages),
    )
    return difference, [note for result in results for note in result.notes]


def _signs_differ(results: list[Result], *resampled: _Resampled) -> bool:
    """Only the user knows how two outcomes relate, but two models of one outcome can be told."""
    one, other = (
        FAMILIES[result.options.family].meaning(result.options.link, each.effect.component)
        for result, each in zip(results, resampled, strict=True)
    )
    events = {result.event for result in results} - {None}
    is_other_quantity = len({one.quantity, other.quantity} - {""}) > 1 or len(events) > 1
    is_one_outcome = results[0].outcome == results[1].outcome
    return one.orientation != other.orientation or (is_one_outcome and is_other_quantity)


def _usable(side: ComparedEffect) -> Mask:
    """Of the table's own rows, before any are repeated or set apart as imputed copies."""
    formula, evaluator = parse_formula(side.formula), Evaluator(side.table, side.options.reference)
    return usable_rows(evaluator, formula, formula.structure(side.options), side.options)


def _frame(side: ComparedEffect, table: Table, shared: Options) -> ModelFrame:
    """Both models draw whole units, with the first one's seed."""
    options = replace(
        side.options,
        interval="percentile",
        resampling="bayesian" if shared.resampling == "bayesian" else "pairs",
        multiplier="none",
        replicates=shared.replicates,
        seed=shared.seed,
    )
    return ModelFrames(table, options).of(side.formula)


def _check_same_units(one: ModelFrame, other: ModelFrame) -> None:
    designs = [(f.options.frequency, f.options.survey, f.options.imputation) for f in (one, other)]
    clusters = [() if f.data.clusters is None else f.data.clusters for f in (one, other)]
    if designs[0] != designs[1] or not np.array_equal(clusters[0], clusters[1]):
        raise OptionError(
            "The two models must have the same independent units. Give both the same clusters, "
            "'frequency', 'survey' and 'imputation'."
        )


def _resampled(side: ComparedEffect, result: Result) -> _Resampled:
    effect = _chosen(side, result)
    column, distribution = result.effects.index(effect), result.distribution
    sign = -1 if side.reverse and effect.signed else 1
    replicates, squares = np.full((2, distribution.drawn), np.nan)
    kept = distribution.extras.get(KEPT, slice(None))
    replicates[kept] = sign * result.replicates[:, column]
    squares[kept] = distribution.replicate_squared[:, column]
    against = [f"{name}: {value}" for name, value in (effect.references | effect.held).items()]
    return _Resampled(
        f"{effect.term} in {result.formula} ({result.model})" + ", reversed" * (sign < 0),
        effect.term + f" ({', '.join(against)})" * bool(against),
        effect,
        sign * effect.resi,
        replicates,
        effect.squared,
        squares,
        sign * effect.bias,
    )


def _chosen(side: ComparedEffect, result: Result) -> Effect:
    term = side.term or first_predictor(result.effects)
    if not (named := rows_named(term, result.effects)):
        terms = dict.fromkeys(effect.term for effect in result.effects)
        hint = " The model's `only` may leave it out." * bool(side.options.only)
        raise OptionError(
            f"'{result.formula}' has no effect '{term}'.{hint} {suggest(term, terms)}"
        )
    components = dict.fromkeys(effect.component for effect in named)
    component = side.component or next(iter(components))
    if not side.component and "" in components:  # the test across all of them
        component = ""
    elif not side.component and len(components) > 1:
        if CROSS_SECTIONAL not in components:
            raise OptionError(f"Give the 'component' of '{term}'. {suggest('', components)}")
        component = CROSS_SECTIONAL
    if component not in components:
        raise OptionError(
            f"'{term}' has no component '{component}'. {suggest(component, components)}"
        )
    # A term of one coefficient is that coefficient, with its sign.
    named = [effect for effect in named if effect.component == component]
    signed = [effect for effect in named if effect.signed]
    effect = signed[0] if len(signed) == 1 else next((e for e in named if not e.signed), named[0])
    if not np.isfinite(effect.resi):
        raise FitError(f"'{effect.term}' has no effect size in '{result.formula}'.")
    return effect
