"""Count the alarms of the checks that a column means the same in all studies.

Each ordinary data set is cut into four studies at random, and again by its first grouping column,
so that the populations really differ. Every column counts, though a model would use only a few.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from benchmarks.false_alarms.data_sets import ordinary_data_sets
from resi.collection.comparability import disagreements
from resi.collection.jobs.column_summaries import column_summaries
from resi.data.dataframe import DataFrameTable
from resi.messages.errors import ResiError


def splits(frame: pd.DataFrame) -> Iterator[tuple[str, list[pd.DataFrame]]]:
    parts = np.random.default_rng(0).permutation(len(frame)) % 4
    yield "at random", [part for _, part in frame.groupby(parts)]
    for name in frame.select_dtypes(exclude="number"):
        sizes = frame[name].value_counts()
        if 3 <= len(sizes) <= 20 and sizes.min() >= 15:
            yield "by a column", [part.drop(columns=name) for _, part in frame.groupby(name)]
            return


def findings(parts: list[pd.DataFrame]) -> Iterator[tuple[str, str]]:
    tables = list(map(DataFrameTable, parts))
    for name in parts[0]:
        summaries = []
        for table in tables:
            with suppress(ResiError):
                summaries += column_summaries(table, {name: "any"}).values()
        for notes in disagreements(name, summaries) if summaries else ():
            yield from ((note.flag, note.message) for note in notes)


def main() -> None:
    counts, alarms = defaultdict(int), defaultdict(dict)
    for name, frame in ordinary_data_sets():
        for way, parts in splits(frame):
            counts[way] += 1
            for flag, message in findings(parts):
                alarms[way, flag].setdefault(name, message)
    print(dict(counts))
    for (way, flag), messages in sorted(alarms.items()):
        print(f"\n{flag}, cut {way}: {len(messages)} of {counts[way]} data sets")
        for name, message in messages.items():
            print(f"  {name}: {message[:150]}")


if __name__ == "__main__":
    main()
