"""Subgroup analyses and meta-regressions of a pool on the studies' characteristics."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from resi.expression.whole_column import ns
from resi.messages.errors import ResiError, quoted
from resi.meta.items import has_items
from resi.meta.meta_settings import FEATURE, moderator_terms
from resi.meta.pools import FEWEST_ROBUST_DF, Pool
from resi.meta.random_effects import Pooled
from resi.meta.regression import Regression, regress, regress_multilevel
from resi.meta.study_effects import StudyEffect, by_study
from resi.models.family_table import INTERCEPT
from resi.results.stacks import objects, same
from resi.tables.arrays import Array, Mask, plain
from resi.tables.levels import level_key, level_label, sort_levels

FEWEST_UNASKED = 10
_MOST_SUBGROUPS = 30
_OTHER_UNIT = 6.0  # times as large: days against weeks is 7
Column = list[str | float | None]  # a value for each pooled study; None where it has none


@dataclass(frozen=True, eq=False)
class Moderation:
    """One meta-regression: on a number, on subgroups, or on several moderators together."""

    name: str
    used: list[int]  # the pool's entries that have every value
    values: dict[str, list]  # of each moderator, in those entries
    terms: list[str]  # of the regression: the intercept first
    fits: dict[str, Regression]  # by method; reports lead with the last
    explained: dict[str, float]  # by method, the percentage of τ²
    subgroups: dict[str, Pooled]
    line: Callable[[Array], Array] | None  # of a single number: its values to the design's rows

    @property
    def k(self) -> int:
        return len(self.used)

    @property
    def method(self) -> str:
        return list(self.fits)[-1]

    @property
    def fewest_df(self) -> float:
        return float(np.min(self.fits[self.method].df[..., 1:]))


def values_of(entry: StudyEffect) -> dict[str, str | float]:
    """Every value of a study that can serve as a moderator, by name.

    These are its `about` values, its constant columns, and the means, SDs and shares (m,) of its
    variables over the rows used.
    """
    values = entry.stack.variables(entry.positions).features if entry.stack else {}
    return values | entry.facts


def _regressions(
    pool: Pool, asked: Iterable[str] | None
) -> dict[str, list[tuple[str, int, Column]]]:
    """The moderators of each regression on a pool: name, spline degrees of freedom and values."""
    if asked is None and pool.k < FEWEST_UNASKED:
        return {}
    values = _spelled_alike([values_of(entry) for entry in pool.entries])
    known = dict.fromkeys(name for study in values for name in study)

    def column(name: str) -> Column:
        # A study that lacks this level has a share of 0, unless all its levels have other names
        # than those of the studies that have the level.
        factor = name.partition("[")[0] + "[" if name.startswith("share(") else None
        levels = [{n for n in study if factor and n.startswith(factor)} for study in values]
        beside_level = set[str]().union(*(shares for shares in levels if name in shares))
        return [
            study.get(name, 0.0 if len(shares) == 1 or shares & beside_level else None)
            for study, shares in zip(values, levels, strict=True)
        ]

    regressions: dict[str, list[tuple[str, int, Column]]] = {}
    for entry in _default_names(pool) if asked is None else asked:
        if names := matching(entry, known):
            regressions |= {name: [(name, 0, column(name))] for name in names}
        elif asked is not None and all(matching(t.name, known) for t in moderator_terms(entry)):
            regressions[entry] = [
                (name, term.spline_df, column(name))
                for term in moderator_terms(entry)
                for name in matching(term.name, known)
            ]
    return regressions


def _spelled_alike(values: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The studies' moderator values, with one spelling for levels that differ only in case."""
    spellings: dict[tuple[str, str], str] = {}

    def spelled(scope: str, text: Any) -> Any:
        is_text = isinstance(text, str)
        return spellings.setdefault((scope, level_key(text)), text) if is_text else text

    return [
        {
            spelled("", name) if name.startswith("share(") else name: spelled(name, value)
            for name, value in study.items()
        }
        for study in values
    ]


def moderator_columns(pool: Pool, asked: Iterable[str] | None) -> dict[str, Column]:
    """The value in each pooled study of every moderator that the pool is regressed on."""
    return {
        name: column for parts in _regressions(pool, asked).values() for name, _, column in parts
    }


def matching(wanted: str, known: Iterable[str]) -> list[str]:
    """The known moderators that a name stands for: share(sex) means each level but the first."""
    if wanted in known:
        return [wanted]
    if (feature := FEATURE.fullmatch(wanted)) and feature[1] == "share":
        levels = [name for name in known if name.startswith(f"share({feature[2]}[")]
        return levels[1:] or levels
    return []


def _default_names(pool: Pool) -> list[str]:
    """The moderators that are tried for a pool if the config names none.

    They are the `about` columns, and the distribution of the effect's predictors, which drives a
    RESI.
    """
    _, effect = pool.example
    names = list(dict.fromkeys(name for entry in pool.entries for name in entry.about))
    if effect is None:
        return names
    for variable in effect.variables:
        if variable in effect.comparisons:
            names.append(f"share({variable}[{effect.comparisons[variable][0]}])")
        else:
            names += [f"mean({variable})", f"sd({variable})"]
    return names


def moderations(pool: Pool, asked: Iterable[str] | None) -> tuple[list[Moderation], list[str]]:
    """The meta-regressions of a pool, and notes on those that are doubtful or impossible."""
    regressions = _regressions(pool, asked)
    tested, notes = [], []
    if any(entry.analysis and entry.analysis.from_pack for entry in pool.entries):
        notes += [
            f"The moderator '{name}' was not tested: no site sent a value."
            for name in asked or ()
            if not matching(name, regressions)
        ]
    for name, parts in regressions.items():
        moderation = _moderation(pool, name, parts)
        if isinstance(moderation, str):
            if asked is not None:
                notes.append(f"The moderator '{name}' was not tested: {moderation}.")
        elif asked is not None or moderation.k >= FEWEST_UNASKED:
            tested.append(moderation)
            doubts = _doubts(pool, moderation, is_asked=asked is not None)
            notes += (f"For the moderator '{name}', {doubt}." for doubt in doubts)
    return tested, notes


def _doubts(pool: Pool, moderation: Moderation, is_asked: bool) -> Iterator[str]:
    """Clauses that say why a meta-regression should be read with care."""
    if pool.pooled.multilevel and moderation.method != "multilevel":
        yield (
            "the studies are taken as unrelated, so its intervals may be too narrow: a "
            f"coefficient rests on one '{pool.related_by}'"
        )
    elif pool.pooled.multilevel and (df := moderation.fewest_df) < FEWEST_ROBUST_DF:
        yield f"a test has only {df:.1f} degrees of freedom, so it is a rough guide"
    if same(pool.is_sparse | pool.is_skewed):
        yield (
            "the studies' own estimates are used, which rare events or a skewed outcome bias, "
            "above all in small studies"
        )
    if has_items(pool.entries):
        yield "the regression does not allow for the items, so it speaks only of those used here"
    if not is_asked:
        return
    if lacking := [e.study for i, e in enumerate(pool.entries) if i not in moderation.used]:
        yield f"there is no single value for {quoted(lacking)}, which it leaves out"
    for name, values in moderation.values.items():
        if name.startswith("mean(") and (far := _far_from_the_rest(values)):
            studies = quoted(pool.entries[moderation.used[index]].study for index in far)
            yield f"{name} is many times as large or small in {studies}, perhaps in another unit"


@np.errstate(all="ignore")
def _far_from_the_rest(values: list) -> list[int]:
    """The positions of the few studies whose mean is many times larger or smaller than the rest.

    None is found unless all means are positive and the other studies' means are alike.
    """
    means = np.atleast_2d(_as_matrix(values))
    ratios = np.exp(np.abs(np.log(means) - np.log(np.median(means, axis=1, keepdims=True))))
    far = ratios >= _OTHER_UNIT
    are_alike = (far | (ratios < _OTHER_UNIT / 2)).all(axis=1)
    far &= (are_alike & (means > 0).all(axis=1) & (far.mean(axis=1) < 0.5))[:, None]
    return list(same(objects([tuple(np.flatnonzero(row)) for row in far]))) if far.any() else []


def _as_matrix(values: list) -> Array:
    """The values of k studies as (m, k), or as (k,) if none of them depends on the outcome."""
    return by_study(np.broadcast_arrays(*values))


def _is_constant(values: list) -> bool:
    if not _is_numeric(values):
        return all(np.array_equal(value, values[0]) for value in values)
    return bool(same(np.ptp(_as_matrix(values), axis=-1) == 0))


def _moderation(pool: Pool, name: str, parts: list[tuple[str, int, Column]]) -> Moderation | str:
    """Regress a pool on some moderators, or return the reason why that is impossible."""
    used = [i for i in range(pool.k) if all(column[i] is not None for _, _, column in parts)]
    if len(used) < 3:
        return "fewer than three studies have a value"
    values = {moderator: [column[i] for i in used] for moderator, _, column in parts}
    splines, columns = {}, {}
    for moderator, df, _ in parts:
        if _is_constant(values[moderator]):
            return f"{'it' if moderator == name else repr(moderator)} is the same in every study"
        if not df:
            columns[moderator] = _columns(moderator, values[moderator])
            continue
        if not _is_numeric(values[moderator]):
            return f"'{moderator}' is text, and a spline needs numbers"
        # The knots depend on the values, so the outcomes of a stack must share them.
        numbers = np.array(list(map(same, values[moderator])), dtype=float)
        try:
            splines[moderator] = ns(numbers, df)
        except ResiError:
            return f"'{moderator}' has too few different values for a spline"
        basis = splines[moderator](numbers).T.tolist()
        columns[f"ns({moderator}, {df})"] = {
            f"ns({moderator}, {df})[{j}]": b for j, b in enumerate(basis, 1)
        }
    terms, x, blocks = _with_intercept(list(columns.values()), len(used))
    if len(terms) >= len(used):
        alone = len(parts) == 1 and not splines
        return "every study has a value of its own" if alone else "there are too few studies"
    if len(terms) > _MOST_SUBGROUPS:
        return f"it has more than {_MOST_SUBGROUPS} values"
    if not same(has_full_rank(x)):
        return (
            "it is the same in every study"
            if len(parts) == 1
            else "one part follows from the others"
        )

    whole = pool.pooled if len(used) == pool.k else pool.pooled_part(used)
    fits = {"random": regress(whole.yi, whole.vi, x, pool.level, blocks)}
    totals = {"random": whole.random.tau2}
    if whole.groups is not None and whole.multilevel:
        related = regress_multilevel(whole.yi, whole.vi, x, whole.groups, pool.level, blocks)
        fits |= {"multilevel": related} if related else {}
        totals["multilevel"] = whole.multilevel.tau2
    explained = {method: _explained(fit.tau2, totals[method]) for method, fit in fits.items()}
    first, given = next(iter(values.items()))
    subgroups, line = {}, None
    if len(values) == 1 and (not _is_numeric(given) or _codes_two_groups(first, given)):
        labels = dict(zip(used, map(level_label, given), strict=True))
        for label in sort_levels(set(labels.values())):
            subgroups[label] = pool.pooled_part([i for i in used if labels[i] == label])
    elif len(values) == len(columns) == 1:
        line = partial(_rows_at, splines.get(first))
    return Moderation(name, used, values, terms, fits, explained, subgroups, line)


def _codes_two_groups(name: str, values: list) -> bool:
    """Whether a numeric moderator takes just two values one apart, such as 0 and 1."""
    return not FEATURE.fullmatch(name) and len(set(values)) == 2 and np.ptp(values) == 1


@np.errstate(all="ignore")
def _explained(left: float, total: float) -> float:
    """The percentage of the total τ² that the moderators explain."""
    return plain(np.where(total > 0, 100 * np.maximum(0.0, 1 - np.divide(left, total)), np.nan))


def _rows_at(spline: Callable[[Array], Array] | None, at: Array) -> Array:
    return np.column_stack([np.ones(len(at)), spline(at) if spline else at])


def _is_numeric(values: Iterable[object]) -> bool:
    return all(isinstance(v, int | float | np.ndarray) and not isinstance(v, bool) for v in values)


def _columns(name: str, values: list) -> dict[str, list]:
    """A moderator's design columns by name: numbers as they are, and text as indicators."""
    if _is_numeric(values):
        return {name: values}
    labels = [level_label(value) for value in values]
    levels = sort_levels(set(labels))[1:]
    return {f"{name}[{level}]": [float(label == level) for label in labels] for level in levels}


def _with_intercept(
    moderators: list[dict[str, list]], k: int
) -> tuple[list[str], Array, list[int]]:
    """Join the moderators' columns behind an intercept, with the results of `design_matrix`."""
    blocks = [{INTERCEPT: [1.0] * k}, *moderators]
    columns = (_as_matrix(column) for block in blocks for column in block.values())
    x = np.stack(np.broadcast_arrays(*columns), axis=-1)
    names = [name for block in blocks for name in block]
    return names, x, [number for number, block in enumerate(blocks) for _ in block]


def design_matrix(moderators: dict[str, list]) -> tuple[list[str], Array, list[int]]:
    """The column names, the design (k, p) with an intercept, and each column's moderator."""
    k = len(next(iter(moderators.values())))
    return _with_intercept([_columns(*moderator) for moderator in moderators.items()], k)


def has_full_rank(x: Array) -> Mask:
    """Whether a design's columns are independent, in any units and allowing for rounding."""
    lengths = np.linalg.norm(x, axis=-2, keepdims=True)
    ranks = np.linalg.matrix_rank(x / np.where(lengths > 0, lengths, 1), tol=1e-6)
    return np.asarray(ranks == x.shape[-1])
