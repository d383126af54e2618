"""Finding rows that hold totals, means and the like, by their arithmetic.

A row is tried against the rows above it, below it, in the whole table and in each group. The less a
row stands out by its labels, and the more rows are tried, the more evidence is needed. Evidence is
−log10 of the chance that an ordinary row would agree as well.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from resi.data.cells import Cells
from resi.data.row_checks.number_grid import (
    MISMATCH,
    Agreement,
    Block,
    NumberGrid,
    agrees,
    number_grid,
)
from resi.tables.arrays import Array, Indices, Mask

# One row at an end of the table needs this much evidence to be skipped (sure) or to be warned of
# (doubtful). An odd row has a gap among labels or a word among ids, and a plain row has neither.
_SURE_IF_PLAIN = 4.5
_DOUBTFUL_IF_PLAIN = 3.0
_SURE_IF_ODD = 2.5
_DOUBTFUL_IF_ODD = 0.5
_INSIDE = 1.5  # the further evidence that a row needs away from the ends
_MOST = 0.9  # of the rows or runs
_LEAST_IN_A_PATTERN = 0.7  # the evidence per run, where subtotals follow block after block
_WORTH_TRYING = 2.5  # the quick evidence above which a row is examined in full
_RARE = 3.0  # the quick evidence of a value that hardly another row has
_FEWEST_SUMMED = 8
_LONGEST_RUN = 12
_SMALLEST_BLOCK = 3
_LEVELS_OF_SUBTOTALS = 3
_PROBED_RUNS = 3
_ROWS_ALWAYS_SEARCHED = 3_000
_ROWS_AT_AN_END = 500
_MOST_COLUMNS = 32
_SHARE_OF_A_LEVEL = 0.15


class Summaries(NamedTuple):
    """The positions of the rows that surely are summaries, and of those that may be."""

    sure: Indices
    doubtful: Indices


def find_summaries(cells: Callable[[int], Cells], width: int, rows: int) -> Summaries:
    """Find a table's rows of totals, means and the like. `cells` gives a column by its position."""
    nothing = Summaries(np.arange(0), np.arange(0))
    if rows < _SMALLEST_BLOCK:
        return nothing
    columns = _columns_to_search(cells, width, rows)
    if rows > _ROWS_ALWAYS_SEARCHED and not _has_signs(columns, rows):
        return nothing
    return _Search(number_grid(columns)).result()


def _columns_to_search(cells: Callable[[int], Cells], width: int, rows: int) -> list[Cells]:
    """Choose the columns in which to look for summary rows: all, unless the table is wide.

    Of a wide table, the first columns are taken, since labels stand there, and then a spread of
    others that its last row fills.
    """
    if width <= _MOST_COLUMNS:
        return list(map(cells, range(width)))
    half = _MOST_COLUMNS // 2
    chosen = list(map(cells, range(half)))
    for stretch in np.array_split(np.arange(half, width), half):
        filled = (column for position in stretch if (column := cells(position)).written(rows - 1))
        chosen.append(next(filled, cells(stretch[0])))
    return chosen


def _has_signs(columns: Sequence[Cells], rows: int) -> bool:
    """Return whether a long table has subtotals near its top, or an end row that stands out."""
    top, bottom = (
        number_grid([cells.take(part) for cells in columns])
        for part in (slice(_ROWS_AT_AN_END), slice(rows - _ROWS_AT_AN_END, rows))
    )
    return _stands_out(top, 0) or _stands_out(bottom, -1) or len(_Search(top).result().sure) > 0


def _stands_out(grid: NumberGrid, row: int) -> bool:
    """Return whether a grid's first (0) or last (-1) rows differ in label, size or decimals."""
    inner = slice(_LONGEST_RUN, -_LONGEST_RUN)
    if any(mask[row] and mask[inner].mean() < 0.01 for mask in (*grid.unlike, grid.labelled)):
        return True
    ends = slice(None, _LONGEST_RUN) if row == 0 else slice(-_LONGEST_RUN, None)
    is_large = np.abs(grid.values[ends]) > 10 * np.fmax.reduce(np.abs(grid.values[inner]), axis=0)
    is_finer = grid.rounding[ends] < np.fmin.reduce(grid.rounding[inner], axis=0) / 2
    return bool((is_large | is_finer).any())


class _Search:
    """The search of one grid for summary rows. A run is one or more such rows in succession."""

    def __init__(self, grid: NumberGrid) -> None:
        self._grid = grid
        self._odd = grid.odd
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
                self._doubtful |= _rough_totals(grid) | _summed_levels(grid)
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
        """Try rows that stand out in the same way as summaries of the ordinary rows between them.

        `is_mild` says that ordinary rows often stand out in this way too. A run of them then counts
        only if it holds a sum or a mean.
        """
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
            # In mid-table and under a plain label, the mean of all rows is an imputed value.
            if at_end or not is_mild:
                blocks.append(whole())
            if at_end and len(run) > 1:
                blocks += self._group_blocks(ordinary)
            if is_mild and not any(block.may_add_up_to(run) for block in blocks):
                return [Agreement(0)] * len(run)
            by_row = [self._best(row, blocks) for row in run.tolist()]
            # A block has only one sum or mean, so no more rows can hold it than there are blocks.
            uses = Counter(agreement.statistic for agreement in by_row)
            by_row = [a if uses[a.statistic] <= len(blocks) else Agreement(0) for a in by_row]
            agreeing = sum(agreement.evidence > 0 for agreement in by_row)
            is_plausible = agreeing >= (_MOST if is_mild else 1 / 3) * self._has_numbers[run].sum()
            if is_mild and not uses.keys() & {"sum", "mean"}:
                is_plausible = False
            return by_row if is_plausible else [Agreement(0)] * len(run)

        probed = sorted({*range(min(_PROBED_RUNS, len(runs))), len(runs) - 1})
        by_run = {index: agreements(index) for index in probed}
        if sum(any(a.is_computed for a in of_run) for of_run in by_run.values()) > 1:
            by_run = {index: by_run.get(index) or agreements(index) for index in range(len(runs))}
        # Many small blocks give little evidence each, but they do not all agree by chance.
        best = [
            max(a.evidence if a.is_computed else 0 for a in of_run) for of_run in by_run.values()
        ]
        is_pattern = (
            len(runs) > 1
            and np.count_nonzero(best) >= _MOST * len(runs)
            and sum(best) > _SURE_IF_PLAIN + len(runs) * _LEAST_IN_A_PATTERN
        )
        for index, of_run in by_run.items():
            at_end = cuts[index] in (0, len(ordinary))
            penalty = np.log10(len(rows) / len(runs[index])) + (0 if at_end else _INSIDE)
            self._judge_marked(runs[index], of_run, -np.inf if is_pattern else penalty, at_end)

    def _judge_marked(
        self, run: Indices, agreements: list[Agreement], penalty: float, at_end: bool
    ) -> None:
        """Record a run of rows that stand out as sure or doubtful, if its evidence is enough.

        `penalty` is the further evidence that is needed because many rows or places were tried.
        """
        grid = self._grid
        is_match = np.array([agreement.evidence > 0 for agreement in agreements])
        is_named = grid.clearly_labelled[run]
        is_no_person = (self._odd[run] & ~grid.has_id[run]) | is_named
        # A person may well have the highest value, or the median. Each further row is another try.
        evidence = 1 + sum(
            agreement.evidence / (1 if agreement.is_computed or is_labelled else 3) - 1
            for agreement, is_labelled in zip(agreements, grid.labelled[run], strict=True)
        )
        needed = penalty + (_SURE_IF_ODD if is_no_person[is_match].all() else _SURE_IF_PLAIN)
        if is_match.any() and (evidence >= needed or (is_named & is_match).any()):
            self._sure[run[is_match & (is_named | (evidence >= needed))]] = True
            # The other rows of the run may hold statistics that were not tried, such as skewness.
            if at_end and evidence >= needed:
                self._sure[run[is_no_person]] = True
            else:
                self._doubtful[run[is_no_person]] = True
        elif at_end:
            least = _DOUBTFUL_IF_ODD if is_no_person.all() else _DOUBTFUL_IF_PLAIN
            if evidence - penalty >= least:
                self._doubtful[run[is_match]] = True

    def _group_blocks(self, ordinary: Indices) -> Iterator[Block]:
        """Yield the ordinary rows of each group, for the first three columns of categories."""
        for codes in self._grid.groups[:3]:
            for code in range(codes.max() + 1):
                if len(members := ordinary[codes[ordinary] == code]) >= _SMALLEST_BLOCK:
                    yield Block(self._grid, members)

    def _best(self, row: int, blocks: Sequence[Block]) -> Agreement:
        """Return a row's best agreement with any of the blocks, allowing for their number."""
        best = max((block.agreement(row) for block in blocks), default=Agreement(0))
        # A person whose gaps were filled with means has an id like everyone else.
        is_person = self._grid.has_id[row] and not (self._odd[row] or self._grid.labelled[row])
        is_imputed = is_person and best.statistic != "sum"
        evidence = best.evidence - (np.log10(len(blocks)) if len(blocks) > 3 else 0)
        return Agreement(0) if is_imputed or evidence <= 0 else best._replace(evidence=evidence)

    def _scan(self, order: Indices) -> None:
        """Try each row, in the given order, against the rows before it back to the last summary."""
        starts = [0] * _LEVELS_OF_SUBTOTALS
        while (end := self._next_run(order, starts[0])) is not None:
            starts[0] = end
            # A subtotal may be followed by a total of several subtotals, and then of all rows.
            for level in range(1, _LEVELS_OF_SUBTOTALS + 1):
                start = starts[level] if level < _LEVELS_OF_SUBTOTALS else 0
                if end == len(order) or not self._may_sum_up(order, end):
                    break
                if (further := self._try_run(order, start, end, follows=True)) is not None:
                    end = further
                    starts[: level + 1] = [end] * len(starts[: level + 1])

    def _may_sum_up(self, order: Indices, at: int) -> bool:
        """Return whether the row after a subtotal is worth trying as a total of more rows."""
        row, previous = self._grid.values[order[at]], self._grid.values[order[at - 1]]
        return bool(
            self._odd[order[at]] or len(order) - at <= _LONGEST_RUN or not (row < previous).any()
        )

    def _next_run(self, order: Indices, start: int) -> int | None:
        """Find the first run of summaries after `start`, and return where it ends, or else None."""
        tried = start + _SMALLEST_BLOCK
        # The window grows in steps, so that a table of many short blocks is not scanned many times.
        size = 256
        while tried < len(order):
            size = len(order) if 8 * size > len(order) - start else 4 * size
            for at in self._suspects(order, start, min(start + size, len(order))):
                if at >= tried and (end := self._try_run(order, start, at)) is not None:
                    return end
            tried = start + size
        return None

    def _suspects(self, order: Indices, start: int, stop: int) -> list[int]:
        """Return the places in `order` whose rows roughly match a statistic of the rows above."""
        rows = order[start:stop]
        statistics = _running_statistics(self._grid.values.T.take(rows, axis=1))
        is_suspect = self._exceeds(rows, statistics, np.where(self._odd[rows], 0, _WORTH_TRYING))
        if stop == len(order):
            # The summaries at the end may begin with a median, which has no running statistic.
            # So each of the last rows is also suspect if a later row summarises those above it.
            last = min(len(rows), _LONGEST_RUN)
            pairs = np.nonzero(np.arange(last)[:, None] <= np.arange(last))
            above, below = (len(rows) - last + positions for positions in pairs)
            begins_run = self._exceeds(rows[below], statistics[..., above], _WORTH_TRYING)
            is_suspect[above[begins_run]] = True
        return list(start + np.flatnonzero(is_suspect))

    def _exceeds(self, rows: Indices, statistics: Array, least: Array | float) -> Mask:
        """Return which rows match their `statistics` (4, m, k) with more evidence than `least`."""
        grid = self._grid
        values, rounding = grid.values.T.take(rows, axis=1), grid.rounding.T.take(rows, axis=1)
        is_near = _comes_near(values, rounding, statistics)
        evidence = _quick_evidence(values, is_near, _highest_rarity(grid))
        # Most rows fall short even if every near value is a rare match, and need no closer look.
        if len(left := np.flatnonzero(evidence > least)):
            values, rounding = values[:, left], rounding[:, left]
            matches = is_near[:, left] & _quick_matches(values, rounding, statistics[..., left])
            rarities = _rarity(self._sorted_columns, values, rounding)
            evidence[left] = _quick_evidence(values, matches, rarities)
        return evidence > least

    @cached_property
    def _sorted_columns(self) -> list[Array]:
        return [np.sort(column[~np.isnan(column)]) for column in self._grid.values.T]

    def _try_run(self, order: Indices, start: int, at: int, follows: bool = False) -> int | None:
        """Try the rows from `at` on as summaries of those from `start` to `at`.

        If they surely are, return where their run ends. `follows` says that a subtotal stands just
        before them.
        """
        members = order[start:at]
        members = members[~self._sure[members]]
        if len(members) < _SMALLEST_BLOCK:
            return None
        block = [Block(self._grid, members)]
        run: list[Agreement] = []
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
        is_odd = self._odd[rows].all()
        at_end = end == len(order)
        penalty = 0 if at_end or follows else np.log10(self._rows) + 1
        is_expected = is_odd or follows or (start > 0 and at_end)
        needed = _SURE_IF_ODD + 1 if is_expected else _SURE_IF_PLAIN
        if evidence >= needed + penalty:
            self._sure[rows] = True
            return end
        if at_end and evidence >= _DOUBTFUL_IF_PLAIN:
            self._doubtful[rows] = True
        return None

    def _go_by_labels(self) -> None:
        """Record the rows that are summaries by their label or place, though they do not add up.

        A total may be out of date, or a row may hold a statistic that was not tried.
        """
        grid, sure = self._grid, self._sure
        named = grid.clearly_labelled
        last = np.arange(max(self._rows - _LONGEST_RUN, 2), self._rows)
        below = np.logical_or.accumulate(sure[last])
        is_footer = sure[last] | named[last] | (below & grid.has_word[last])
        sure[last] |= np.logical_and.accumulate(is_footer[::-1])[::-1]
        self._doubtful |= named & (self._odd | (named.sum() > 1))
        if len(last) and below.sum() <= self._rows / 4 and sure.sum() == sure[last].sum():
            self._doubtful[last] |= below & ~grid.has_id[last] & self._has_numbers[last]


def _running_statistics(values: Array) -> Array:
    """Return the sum, mean, count and SD of the rows above each row: (m, n) to (4, m, n)."""
    origin = np.fmin.reduce(values, axis=1, keepdims=True)
    centred = values[:, :-1] - origin
    gaps = np.isnan(centred)
    centred[gaps] = 0
    total, mean, n, sd = statistics = np.zeros((4, *values.shape))
    np.cumsum(centred, axis=1, out=total[:, 1:])
    np.cumsum(np.square(centred, out=centred), axis=1, out=sd[:, 1:])
    n[:, 1:] = np.cumsum(~gaps, axis=1) if gaps.any() else np.arange(1.0, values.shape[1])
    n[n < 2] = np.nan
    np.divide(total, n, out=mean)
    sd -= total * mean
    np.sqrt(np.maximum(sd, 0) / (n - 1), out=sd)
    mean += origin
    np.multiply(mean, n, out=total)
    return statistics


def _rarity(sorted_columns: Sequence[Array], values: Array, rounding: Array) -> Array:
    """A quick estimate of the evidence that each cell (m, k) gives by matching a statistic.

    It is −log10 of the share of the column's numbers that are equal to the cell but for rounding.
    """
    alike = np.array(
        [
            column.searchsorted(high) - column.searchsorted(low)
            for column, low, high in zip(
                sorted_columns, values - rounding, values + rounding, strict=True
            )
        ]
    )
    counts = np.array([[max(len(column), 1)] for column in sorted_columns])
    return np.where(alike > 3, np.log10(counts / np.maximum(alike, 1)), _RARE)


def _comes_near(values: Array, rounding: Array, statistics: Array) -> Mask:
    """Return which cells (m, n) are near enough to a running statistic (4, m, n) to be compared."""
    distances = values - statistics
    np.abs(distances, out=distances)
    return np.asarray((distances <= 2 * rounding + 1e-4 * np.abs(values)).any(axis=0))


def _quick_matches(values: Array, rounding: Array, statistics: Array) -> Mask:
    """Return which cells (m, n) roughly match one of their running statistics (4, m, n)."""
    sizes = np.abs(values)
    is_sum_or_mean = (np.abs(values - statistics[:2]) <= rounding + 1e-4 * sizes).any(axis=0)
    is_any = agrees(values, statistics, 2 * rounding).any(axis=0)
    return np.asarray((is_sum_or_mean & (sizes > 10 * rounding)) | is_any)


def _quick_evidence(values: Array, matches: Mask, rare: Array | float) -> Array:
    """Estimate each row's evidence (n,) from its cells (m, n), where a match counts as `rare`."""
    return np.where(matches, rare, np.where(np.isnan(values), 0, -MISMATCH)).sum(axis=0)


def _highest_rarity(grid: NumberGrid) -> float:
    """Return the most quick evidence that one cell of the grid can give."""
    return max(_RARE, np.log10(len(grid.values)))


def _rough_totals(grid: NumberGrid) -> Mask:
    """Mark a first or last row that is within 1% of the sum of a column's other rows.

    Totals in published tables are often that far off, since counts are rounded or withheld.
    """
    is_total = np.zeros(len(grid.values), bool)
    values = np.where(np.isnan(grid.values), 0, grid.values)
    for end, others in ((0, values[1:]), (-1, values[:-1])):
        total = others.sum(axis=0)
        is_near = np.abs(values[end] - total) <= total / 100
        if len(others) >= _FEWEST_SUMMED and is_near.any():
            is_spread = (others >= 0).all(axis=0) & (others.max(axis=0) < total / 4)
            is_total[end] = (is_spread & is_near).any()
    return is_total


def _summed_levels(grid: NumberGrid) -> Mask:
    """Mark the rows of a level that adds up the other levels, as Persons does Male and Female."""
    for codes in grid.groups:
        sizes = np.bincount(codes[codes >= 0])
        if len(sizes) < 3 or sizes.min() < sizes.max() or sizes[0] < _FEWEST_SUMMED:
            continue
        levels = np.stack([grid.values[codes == code] for code in range(len(sizes))])
        is_sum = np.isclose(2 * levels, levels.sum(axis=0), rtol=1e-6, atol=0)
        for code, column in zip(*np.nonzero(is_sum.mean(axis=1) >= 0.9), strict=True):
            # The doses d, 2d and 3d add up too, and so do mostly empty cells.
            parts = np.nan_to_num(np.delete(levels[:, :, column], code, axis=0))
            are_filled = (np.count_nonzero(parts, axis=0) > 1).mean() > 0.5
            if are_filled and np.linalg.matrix_rank(parts / np.abs(parts).max(), tol=1e-6) > 1:
                return np.asarray(codes == code)
    return np.zeros(len(grid.values), bool)
