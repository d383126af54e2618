"""Any table, written in any mix of forms, is read back as it was."""

import csv
import io
from unittest.mock import patch

import numpy as np
import pandas as pd
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from resi.data import file_columns
from resi.data.readers import delimited
from resi.messages.errors import DataError
from tests.data.support import load, values

WORDS = ["control", "None", "Köln", "a, b", "x;y", 'the "best"', "très élevé", "no 2", "it's"]
NUMBERS = st.one_of(
    st.integers(-(10**7), 10**7).map(float),
    st.integers(-(10**7), 10**7).map(lambda n: n / 1000),
    st.floats(allow_nan=False, allow_infinity=False),
)


@st.composite
def tables(draw):
    rows = draw(st.integers(2, 12))
    table = {"row": [float(n) for n in range(rows)]}
    for index in range(draw(st.integers(1, 4))):
        cell = draw(st.sampled_from([NUMBERS, st.sampled_from(WORDS)]))
        rest = draw(st.lists(st.none() | cell, min_size=rows - 1, max_size=rows - 1))
        table[f"größe {index}"] = [draw(cell), *rest]
    return table


FORMS = st.fixed_dictionaries(
    {
        "separator": st.sampled_from(",;\t|"),
        "decimal": st.sampled_from(".,"),
        "grouping": st.sampled_from(["", ","]),
        "missing": st.sampled_from(["", "NA", ".", "#N/A", "NaN"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252", "mac_roman"]),
        "ending": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "titles": st.sampled_from([[], [["A study"]], [["A study, wave 2"], []]]),
        "margins": st.tuples(st.integers(0, 2), st.integers(0, 2)),
        "padding": st.sampled_from(["", " "]),
        "arrow_from": st.sampled_from([0, 10**9]),
    }
)


def written(table, form):
    swap = str.maketrans(".,", ",.") if form["decimal"] == "," else {}

    def spell(cell, is_text):
        if cell is None:
            return "" if is_text else form["missing"]
        if not is_text:
            cell = format(cell, form["grouping"]).removesuffix(".0").translate(swap)
        return cell + form["padding"]

    columns = [
        [name, *(spell(cell, isinstance(cells[0], str)) for cell in cells)]
        for name, cells in table.items()
    ]
    left, right = ([""] * count for count in form["margins"])
    text = io.StringIO()
    dialect = {"delimiter": form["separator"], "quoting": form["quoting"]}
    writer = csv.writer(text, lineterminator=form["ending"], **dialect)
    writer.writerows(
        [*form["titles"], *([*left, *row, *right] for row in zip(*columns, strict=True))]
    )
    return text.getvalue().encode(form["encoding"])


@settings(max_examples=120, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(tables(), FORMS)
def test_round_trip(tmp_path_factory, table, form):
    path = tmp_path_factory.getbasetemp() / "round trip.csv"
    path.write_bytes(written(table, form))
    with patch.multiple(delimited, ARROW_FROM_BYTES=form["arrow_from"], LAST_LINES=1):
        guessed, told = load(path), load(path, decimal=form["decimal"])
    assert guessed.column_names == list(table)
    for name, cells in table.items():
        assert values(told, name) == cells
        try:
            found = values(guessed, name)
        except DataError as error:
            assert "Set `decimal" in str(error)
            continue
        # With nothing to say otherwise, 1.250 is taken as written, and a note says so.
        if found != cells:
            assert (form["decimal"], form["grouping"]) == (",", ",")
            assert "decimal point" in " ".join(guessed.column(name).notes)


def test_numbers_read_the_quick_way_are_those_read_one_by_one(tmp_path):
    forms = ["1.5", "2", "NA", "", ".", "1.250", "-99", "1e3", "x", "inf", " 3", "0x1F", "nan"]
    rng = np.random.default_rng(0)
    columns = {
        f"c{number}": rng.choice(rng.choice(forms, 3, p=np.array([10] * 3 + [1] * 10) / 40), 20)
        for number in range(150)
    }
    pd.DataFrame(columns).to_csv(path := tmp_path / "wide.csv", index=False)

    def read(study, name):
        try:
            column = study.column(name)
        except DataError as error:
            return str(error)
        return values(study, name), column.notes, column.warnings

    quick = load(path)
    with patch.object(file_columns, "plain_numbers", return_value=None):
        slow = load(path)
        expected = [read(slow, name) for name in columns]
    assert [read(quick, name) for name in columns] == expected
