"""Count the alarms in reading every column of ordinary data sets that are saved as CSV."""

import argparse
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.false_alarms.data_sets import COUNT, ordinary_data_sets
from resi.data.study import load_studies
from resi.data.study_spec import StudySpec
from resi.messages.errors import DataError


def findings(frame: pd.DataFrame, path: Path) -> Iterator[tuple[str, str]]:
    """Yield (check, message) for each warning, skipped row or unusual header in a data set."""
    frame.to_csv(path, index=False)
    try:
        (study,) = load_studies(StudySpec(path.name), path.parent)
    except DataError as error:
        yield "file refused", str(error)
        return
    for note in study.notes:
        if "keep_rows" in note or "header_row" in note:
            yield "summary rows skipped" if "Totals" in note else "header of several rows", note
    for name in study.column_names:
        try:
            column = study.column(name)
        except DataError as error:
            if "formula that" in str(error) or "stored as text" in str(error):
                yield "amounts or formulas refused", str(error)
            continue
        yield from ((note.flag, note.message) for note in column.warnings)
        yield from (("level order", note) for note in column.notes if "its meaning" in note)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=COUNT)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    alarms: dict[str, dict[str, str]] = defaultdict(dict)
    count = 0
    with tempfile.TemporaryDirectory() as folder:
        for name, frame in ordinary_data_sets(arguments.count, arguments.seed):
            count += 1
            for check, message in findings(frame, Path(folder) / "data.csv"):
                alarms[check].setdefault(name, message)
    for check, messages in sorted(alarms.items()):
        print(f"\n{check}: {len(messages)} of {count} data sets ({len(messages) / count:.1%})")
        for name, message in messages.items():
            print(f"  {name}: {message.replace('data.csv', '').lstrip(',: ')[:170]}")


if __name__ == "__main__":
    main()
