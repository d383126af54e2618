"""Rows that hold totals, means and the like, recognised by their arithmetic.

A row is tried against the rows above it, below it, in the whole table and in each group. The less
it stands out by its labels, and the more rows are tried, the more evidence it needs.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from resi.data.cells import Cells
from resi.data.row_checks.number_grid import NumberGrid, number_grid
from resi.data.row_checks.row_arithmetic import (
    Agreement,
    Block,
    highest_rarity,
    quick_evidence,
    quick_matches,
    rarity,
    rough_totals,
    running_statistics,
    summed_levels,
)
from resi.tables.arrays import Array, Indices, Mask

# The evidence that settles it, and that is worth a warning, for one row at an end of the table
_SURE_IF_PLAIN, _DOUBTFUL_IF_PLAIN = 4.5, 3.0
_SURE_IF_ODD, _DOUBTFUL_IF_ODD = 2.5, 0.5
_INSIDE = 1.5  # more, away from the ends
_MOST, _LEAST_IN_A_PATTERN = 0.9, 0.7
_WORTH_TRYING = 2.5  # by the quick measure
_LONGEST_RUN = 12
_SMALLEST_BLOCK = 3
_LEVELS_OF_SUBTOTALS = 3
_PROBED_RUNS = 3
_ROWS_ALWAYS_SEARCHED, _ROWS_AT_AN_END = 3_000, 500
_MOST_COLUMNS = 32
_SHARE_OF_A_LEVEL = 0.15


class Summaries(NamedTuple):
    """Positions in the table."""

    sure: Indices
    doubtful: Indices


def find_summaries(cells: Callable[[int], Cells], width: int, rows: int) -> Summaries:
    """`cells` gives a column by its position."""
    nothing = Summaries(np.arange(0), np.arange(0))
    if rows <= _SMALLEST_BLOCK - 1:
        return nothing
    columns = _telling_columns(cells, width, rows)
    if rows > _ROWS_ALWAYS_SEARCHED and not _has_signs(columns, rows):
        return nothing
    return _Search(number_grid(columns)).result()


def _telling_columns(cells: Callable[[int], Cells], width: int, rows: int) -> list[Cells]:
    """Of a wide table the first, where labels stand, and others that its last row fills."""
    if width <= _MOST_COLUMNS:
        return list(map(cells, range(width)))
    half = _MOST_COLUMNS // 2
    chosen = list(map(cells, range(half)))
    for stretch in np.array_split(np.arange(half, width), half):
        filled = (own for position in stretch if (own := cells(position)).written(rows - 1))
        chosen.append(next(filled, cells(stretch[0])))
    return chosen


def _has_signs(columns: Sequence[Cells], rows: int) -> bool:
    """Whether a long table has subtotals near its top, or a first or last row that stands out."""
    top, bottom = (
        number_grid([cells.take(part) for cells in columns])
        for part in (slice(_ROWS_AT_AN_END), slice(rows - _ROWS_AT_AN_END, rows))
    )
    return _stands_out(top, 0) or _stands_out(bottom, -1) or len(_Search(top).result().sure) > 0


def _stands_out(grid: NumberGrid, row: int) -> bool:
    inner = slice(_LONGEST_RUN, -_LONGEST_RUN)
    if any(mask[row] and mask[inner].mean() < 0.01 for mask in (*grid.unlike, grid.labelled)):
        return True
    ends = slice(None, _LONGEST_RUN) if row == 0 else slice(-_LONGEST_RUN, None)
    is_large = np.abs(grid.values[ends]) > 10 * np.fmax.reduce(np.abs(grid.values[inner]), axis=0)
    is_finer = grid.rounding[ends] < np.fmin.reduce(grid.rounding[inner], axis=0) / 2
    return bool((is_large | is_finer).any())


class _Search:
    def __init__(self, grid: NumberGrid) -> None:
        self._grid, self._odd = grid, grid.odd
        self._rows = len(grid.values)
        self._sure, self._doubtful = np.zeros((2, self._rows), bool)
        self._has_numbers = np.asarray(~np.isnan(grid.values).all(axis=1))

    def result(self) -> Summaries:
        grid, sure = self._grid, self._sure
        if grid.values.size:
            for marked in (grid.labelled, *grid.unlike):
                self._try_marked(marked & ~sure)
            for marked in grid.unusual:
                if not sure.any():
                    self._try_marked(marked, is_mild=True)
            self._scan(np.flatnonzero(~sure))
            if not sure.any():
                self._scan(np.arange(self._rows)[::-1])
            if not sure.any():
                self._doubtful |= rough_totals(grid) | summed_levels(grid)
        if not (sure.any() or grid.clearly_labelled.any()):
            return Summaries(np.arange(0), np.flatnonzero(self._doubtful))
        self._go_by_labels()
        # In a long table of subscales and their total, the total is a level like the others.
        if (
            sure.mean() > _SHARE_OF_A_LEVEL
            and sure.sum() > _LONGEST_RUN // 2
            and not self._odd[sure].any()
            and not grid.clearly_labelled[sure].any()
        ):
            return Summaries(np.arange(0), np.flatnonzero(sure | self._doubtful))
        return Summaries(np.flatnonzero(sure), np.flatnonzero(self._doubtful & ~sure))

    def _try_marked(self, marked: Mask, is_mild: bool = False) -> None:
        """Rows that stand out in the same way, each against the rows between them."""
        rows = np.flatnonzero(marked)
        if not len(rows) or len(ordinary := np.flatnonzero(~marked & ~self._sure)) < 2:
            return
        places = ordinary.searchsorted(rows)  # the number of ordinary rows above each
        cuts = np.unique(places)
        runs = np.split(rows, places.searchsorted(cuts[1:]))
        spans = list(pairwise([0, *cuts, len(ordinary)]))
        whole = cache(lambda: Block(self._grid, ordinary))

        def agreements(index: int) -> list[Agreement]:
            run = runs[index]
            if len(run) > _LONGEST_RUN**2 or not self._has_numbers[run].any():
                return [Agreement(0)] * len(run)
            parts = [ordinary[slice(*span)] for span in spans[index : index + 2]]
            blocks = [Block(self._grid, p) for p in parts if 1 < len(p) < len(ordinary)]
            at_end = cuts[index] in (0, len(ordinary))
            # A mean of all rows, in their midst and under a plain label, fills a person's gap.
            if at_end or not is_mild:
                blocks.append(whole())
            if at_end and len(run) > 1:
                blocks += self._group_blocks(ordinary)
            if is_mild and not any(block.may_add_up_to(run) for block in blocks):
                return [Agreement(0)] * len(run)
            each = [self._best(row, blocks) for row in run.tolist()]
            uses = Counter(agreement.statistic for agreement in each)
            each = [a if uses[a.statistic] <= len(blocks) else Agreement(0) for a in each]
            agreeing = sum(agreement.evidence > 0 for agreement in each)
            is_plausible = agreeing >= (_MOST if is_mild else 1 / 3) * self._has_numbers[run].sum()
            if is_mild and not uses.keys() & {"sum", "mean"}:
                is_plausible = False
            return each if is_plausible else [Agreement(0)] * len(run)

        probed = sorted({*range(min(_PROBED_RUNS, len(runs))), len(runs) - 1})
        found = {index: agreements(index) for index in probed}
        if sum(any(a.is_computed for a in each) for each in found.values()) > 1:
            found = {index: found.get(index) or agreements(index) for index in range(len(runs))}
        # Many small blocks give little evidence each, but they do not all agree by chance.
        best = [max(a.evidence * a.is_computed for a in each) for each in found.values()]
        is_pattern = (
            len(runs) > 1
            and np.count_nonzero(best) >= _MOST * len(runs)
            and sum(best) > _SURE_IF_PLAIN + len(runs) * _LEAST_IN_A_PATTERN
        )
        for index, each in found.items():
            at_end = cuts[index] in (0, len(ordinary))
            tried = np.log10(len(rows) / len(runs[index])) + (0 if at_end else _INSIDE)
            self._judge_marked(runs[index], each, -np.inf if is_pattern else tried, at_end)

    def _judge_marked(
        self, run: Indices, found: list[Agreement], tried: float, at_end: bool
    ) -> None:
        grid = self._grid
        agrees = np.array([agreement.evidence > 0 for agreement in found])
        is_named = grid.clearly_labelled[run]
        is_nobody = (self._odd[run] & ~grid.has_id[run]) | is_named
        # A person may well have the highest value, or the median. Each further row is another try.
        evidence = 1 + sum(
            agreement.evidence / (1 if agreement.is_computed or is_labelled else 3) - 1
            for agreement, is_labelled in zip(found, grid.labelled[run], strict=True)
        )
        needed = tried + (_SURE_IF_ODD if is_nobody[agrees].all() else _SURE_IF_PLAIN)
        if agrees.any() and (evidence >= needed or (is_named & agrees).any()):
            self._sure[run[agrees & (is_named | (evidence >= needed))]] = True
            # Beside means stand statistics that were not tried.
            (self._sure if at_end and evidence >= needed else self._doubtful)[run[is_nobody]] = True
        elif at_end and evidence - tried >= (
            _DOUBTFUL_IF_ODD if is_nobody.all() else _DOUBTFUL_IF_PLAIN
        ):
            self._doubtful[run[agrees]] = True

    def _group_blocks(self, ordinary: Indices) -> Iterator[Block]:
        for codes in self._grid.groups[:3]:
            for code in range(codes.max() + 1):
                if len(members := ordinary[codes[ordinary] == code]) >= _SMALLEST_BLOCK:
                    yield Block(self._grid, members)

    def _best(self, row: int, blocks: Sequence[Block]) -> Agreement:
        best = max((block.agreement(row) for block in blocks), default=Agreement(0))
        # A person whose gaps were filled with means has an id like everyone else.
        is_person = self._grid.has_id[row] and not (self._odd[row] or self._grid.labelled[row])
        is_imputed = is_person and best.statistic != "sum"
        evidence = best.evidence - (np.log10(len(blocks)) if len(blocks) > 3 else 0)
        return Agreement(0) if is_imputed or evidence <= 0 else best._replace(evidence=evidence)

    def _scan(self, order: Indices) -> None:
        """Any row against all that come before it, back to the last summary."""
        starts = [0] * _LEVELS_OF_SUBTOTALS
        while (end := self._next_run(order, starts[0])) is not None:
            starts[0] = end
            for level in range(1, _LEVELS_OF_SUBTOTALS + 1):  # subtotals of subtotals, then of all
                start = starts[level] if level < _LEVELS_OF_SUBTOTALS else 0
                if end == len(order) or not self._may_sum_up(order, end):
                    break
                if (further := self._try_run(order, start, end, follows=True)) is not None:
                    end = further
                    starts[: level + 1] = [end] * len(starts[: level + 1])

    def _may_sum_up(self, order: Indices, at: int) -> bool:
        row, previous = self._grid.values[order[at]], self._grid.values[order[at - 1]]
        return bool(
            self._odd[order[at]] or len(order) - at <= _LONGEST_RUN or not (row < previous).any()
        )

    def _next_run(self, order: Indices, start: int) -> int | None:
        """Where the first run of summaries after `start` ends."""
        tried, size = start + _SMALLEST_BLOCK, 256
        while tried < len(order):
            size = len(order) if 8 * size > len(order) - start else 4 * size
            for at in self._suspects(order, start, min(start + size, len(order))):
                if at >= tried and (end := self._try_run(order, start, at)) is not None:
                    return end
            tried = start + size
        return None

    def _suspects(self, order: Indices, start: int, stop: int) -> list[int]:
        rows = order[start:stop]
        statistics = running_statistics(self._grid.values.T.take(rows, axis=1))
        is_suspect = self._exceeds(rows, statistics, np.where(self._odd[rows], 0, _WORTH_TRYING))
        if stop == len(order):  # the last rows may begin with a median or the like
            last = min(len(rows), _LONGEST_RUN)
            pairs = np.nonzero(np.arange(last)[:, None] <= np.arange(last))
            above, below = (len(rows) - last + positions for positions in pairs)
            begins_run = self._exceeds(rows[below], statistics[..., above], _WORTH_TRYING)
            is_suspect[above[begins_run]] = True
        return list(start + np.flatnonzero(is_suspect))

    def _exceeds(self, rows: Indices, statistics: Array, least: Array | float) -> Mask:
        """Which rows' quick evidence of matching their `statistics` (4, m, k) is above `least`."""
        grid = self._grid
        values, rounding = grid.values.T.take(rows, axis=1), grid.rounding.T.take(rows, axis=1)
        matches = quick_matches(values, rounding, statistics)
        evidence = quick_evidence(values, matches, highest_rarity(grid))
        # Most rows fall short even if every matching value is rare, so few need their rarity.
        if len(left := np.flatnonzero(evidence > least)):
            rarities = rarity(self._sorted_columns, values[:, left], rounding[:, left])
            evidence[left] = quick_evidence(values[:, left], matches[:, left], rarities)
        return evidence > least

    @cached_property
    def _sorted_columns(self) -> list[Array]:
        return [np.sort(column[~np.isnan(column)]) for column in self._grid.values.T]

    def _try_run(self, order: Indices, start: int, at: int, follows: bool = False) -> int | None:
        """Take the rows from `at` on that summarise those from `start`, and say where they end."""
        members = order[start:at]
        members = members[~self._sure[members]]
        if len(members) < _SMALLEST_BLOCK:
            return None
        block, run = [Block(self._grid, members)], list[Agreement]()
        for row in order[at : at + _LONGEST_RUN].tolist():
            agreement = self._best(row, block)
            is_near_end = len(order) - at <= min(_LONGEST_RUN, len(members) // 2)
            least = 0 if not run or is_near_end or self._odd[row] else _SURE_IF_ODD
            if agreement.evidence <= least or agreement.statistic in (a.statistic for a in run):
                break
            run.append(agreement)
        rows, end = order[at : at + len(run)], at + len(run)
        evidence = sum(agreement.evidence for agreement in run if agreement.is_computed)
        if not evidence:
            return None
        evidence -= 0.5 * (sum(agreement.is_computed for agreement in run) - 1)
        is_odd, at_end = self._odd[rows].all(), end == len(order)
        tried = 0 if at_end or follows else np.log10(self._rows) + 1
        if (
            evidence
            >= (_SURE_IF_ODD + 1 if is_odd or follows or (start and at_end) else _SURE_IF_PLAIN)
            + tried
        ):
            self._sure[rows] = True
            return end
        if at_end and evidence >= _DOUBTFUL_IF_PLAIN:
            self._doubtful[rows] = True
        return None

    def _go_by_labels(self) -> None:
        """Totals that are out of date no longer add up, and other statistics were not tried."""
        grid, sure = self._grid, self._sure
        named = grid.clearly_labelled
        last = np.arange(max(self._rows - _LONGEST_RUN, 2), self._rows)
        below = np.logical_or.accumulate(sure[last])
        is_footer = sure[last] | named[last] | (below & grid.has_word[last])
        sure[last] |= np.logical_and.accumulate(is_footer[::-1])[::-1]
        self._doubtful |= named & (self._odd | (named.sum() > 1))
        if len(last) and below.sum() <= self._rows / 4 and sure.sum() == sure[last].sum():
            self._doubtful[last] |= below & ~grid.has_id[last] & self._has_numbers[last]
