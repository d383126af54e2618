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
from resi.options import ITEMS_NOT_COMPARED, Options
from resi.results.result import Difference, Result
from resi.results.result_data import Effect, first_predictor, rows_named
from resi.tables.arrays import Array, Mask
from resi.tables.table import Column, Role, Table, only_in


@dataclass(frozen=True)
class ComparedEffect:
    """One of the two effects to compare: a term of a formula on a table."""

    table: Table
    formula: str
    options: Options
    term: str = ""  # empty: the first predictor
    component: str = ""
    reverse: bool = False  # turn the sign round, for an outcome that runs the other way


class _Masked(Table):
    """The table of a compared effect, with the outcome missing outside the given rows."""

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
    """One of two compared effects with its replicates, which are NaN where the fit failed."""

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
    """Return the difference S₁ − S₂ on the rows that both models can use, and their warnings.

    The two tables hold the same rows, in one order. Between signed RESIs the interval is normal,
    with the replicates' SD. If either effect is a joint test, both count without a sign, and the
    interval is the replicates' percentiles.
    """
    sides, level = (first, second), first.options.level
    if first.options.items or second.options.items:
        raise OptionError(ITEMS_NOT_COMPARED)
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
    resis = [side.resi if is_signed else abs(side.resi) for side in (one, other)]
    estimate = resis[0] - resis[1]
    if is_signed:
        error = float((one.replicates - other.replicates)[usable].std(ddof=1))
        low, high = estimate + error * ndtri([(1 - level) / 2, (1 + level) / 2])
        p_value = 2 * ndtr(-abs(estimate) / error) if error > 1e-12 else 1.0
        yi, sei, bias = estimate, error, one.bias - other.bias
    else:
        draws = (np.abs(one.replicates) - np.abs(other.replicates))[usable]
        error = float(draws.std(ddof=1))
        low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])
        p_value = min(1, 2 * (1 + min((draws <= 0).sum(), (draws >= 0).sum())) / (1 + len(draws)))
        spread = float((one.squares - other.squares)[usable].std(ddof=1))
        yi, sei, bias = one.squared - other.squared, spread, 0.0
    message = f"{dropped:.0%} of the resamples could not be fitted, so the interval may be off."
    messages = [message] if dropped > MOST_DROPPED_UNFLAGGED else []
    if is_signed and first.reverse == second.reverse and _signs_differ(results, one, other):
        messages.append(
            "A positive effect means something else in the two models, as a higher hazard and a "
            "longer time do. If their signs are opposite by design, give one of them `reverse`."
        )
    difference = Difference(
        first=one.name,
        second=other.name,
        resi_first=resis[0],
        resi_second=resis[1],
        estimate=estimate,
        std_error=error,
        ci_low=float(low),
        ci_high=float(high),
        p_value=float(p_value),
        level=level,
        n=results[0].n,
        rows_used=results[0].rows_used,
        rows_first=alone[0].rows_used,
        rows_second=alone[1].rows_used,
        replicates_used=int(usable.sum()),
        scale="signed" if is_signed else "squared",
        yi=yi,
        sei=sei,
        bias=bias,
        compared=(one.meaning, other.meaning),
        message=" ".join(messages),
    )
    return difference, [note for result in results for note in result.notes]


def _signs_differ(results: list[Result], *resampled: _Resampled) -> bool:
    """Return whether a positive effect means something else in the two models.

    Only the user knows how two different outcomes relate. For one outcome, the families and the
    events show whether the models estimate the same quantity.
    """
    one, other = (
        FAMILIES[result.options.family].meaning(result.options.link, side.effect.component)
        for result, side in zip(results, resampled, strict=True)
    )
    events = {result.event for result in results} - {None}
    is_other_quantity = len({one.quantity, other.quantity} - {""}) > 1 or len(events) > 1
    is_one_outcome = results[0].outcome == results[1].outcome
    return one.orientation != other.orientation or (is_one_outcome and is_other_quantity)


def _usable(side: ComparedEffect) -> Mask:
    """Mark the rows that an effect's model can use, before any are repeated or split into sets."""
    formula, evaluator = parse_formula(side.formula), Evaluator(side.table, side.options.reference)
    return usable_rows(evaluator, formula, formula.structure(side.options), side.options)


def _frame(side: ComparedEffect, table: Table, shared: Options) -> ModelFrame:
    """Make the frame of a compared effect, set to resample whole units with the shared seed."""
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
    """Take a compared effect and its replicates from a result, with any reversal of its sign."""
    effect = _chosen(side, result)
    column, distribution = result.effects.index(effect), result.distribution
    sign = -1 if side.reverse and effect.signed else 1
    replicates, squares = np.full((2, distribution.drawn), np.nan)
    kept = distribution.extras.get(KEPT, slice(None))
    replicates[kept] = sign * result.replicates[:, column]
    squares[kept] = distribution.replicate_squared[:, column]
    against = [f"{name}: {value}" for name, value in (effect.references | effect.held).items()]
    name = f"{effect.term} in {result.formula} ({result.model})"
    return _Resampled(
        f"{name}, reversed" if sign < 0 else name,
        f"{effect.term} ({', '.join(against)})" if against else effect.term,
        effect,
        sign * effect.resi,
        replicates,
        effect.squared,
        squares,
        sign * effect.bias,
    )


def _chosen(side: ComparedEffect, result: Result) -> Effect:
    """Find the row of a result that a compared effect names by its term and component."""
    term = side.term or first_predictor(result.effects)
    if not (named := rows_named(term, result.effects)):
        terms = dict.fromkeys(effect.term for effect in result.effects)
        hint = " The model's `only` may leave it out." if side.options.only else ""
        raise OptionError(
            f"'{result.formula}' has no effect '{term}'.{hint} {suggest(term, terms)}"
        )
    components = dict.fromkeys(effect.component for effect in named)
    component = side.component or next(iter(components))
    if not side.component and "" in components:  # the test across all components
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
