"""A small study, its clean CSV file, and helpers that write and load it in other forms."""

import math
from pathlib import Path

import pandas as pd
import pytest

from resi.data.readers.formats import read_cells
from resi.data.study import load_studies
from resi.data.study_spec import read_spec
from resi.messages.errors import DataError
from resi.tables.table import Factor

FILES = Path(__file__).parent / "files"

TRIAL = {
    "age": [34.0, 51.0, 28.0, 45.0, None, 62.0, 39.0, 23.0],
    "group": ["control", "patient", "patient", "control", "patient", "control", None, "patient"],
    "score": [0.5, -1.25, 3.125, None, 1234.5, 0.001, 1250000.0, -7.75],
    "town": ["Köln", "Zürich", "None", "Köln", "Besançon", "None", "Zürich", "Köln"],
}
CLEAN = """\
age,group,score,town
34,control,0.5,Köln
51,patient,-1.25,Zürich
28,patient,3.125,None
45,control,,Köln
,patient,1234.5,Besançon
62,control,0.001,None
39,,1250000,Zürich
23,patient,-7.75,Köln
"""
ROWS = [list(TRIAL), *map(list, zip(*TRIAL.values(), strict=True))]


def frame():
    return pd.DataFrame(TRIAL)


def load_all(path, **keys):
    return load_studies(read_spec({"path": path.name, **keys}), path.parent)


def load(path, **keys):
    (study,) = load_all(path, **keys)
    return study


def row_numbers(path, **keys):
    return read_cells(path, read_spec({"path": path.name, **keys})).row_numbers.tolist()


def values(study, name, role="any"):
    column = study.column(name, role).values
    if isinstance(column, Factor):
        return [(*column.levels, None)[code] for code in column.codes]
    return [None if math.isnan(cell) else cell for cell in column.tolist()]


def levels(study, name, role="any"):
    return list(study.column(name, role).values.levels)


def contents(study, names=TRIAL):
    return {name: values(study, name) for name in names}


def remarks(study):
    """Return all remarks on reading a study and its columns, as one text."""
    columns = (study.column(name) for name in study.column_names)
    return " ".join([*study.notes, *(note for column in columns for note in column.notes)])


def refusal(work, *arguments, **keys):
    with pytest.raises(DataError) as caught:
        work(*arguments, **keys)
    return str(caught.value)


def write_workbook(path, sheets):
    """Write a workbook. `sheets` maps a sheet's name to its rows, where None is an empty cell."""
    if path.suffix == ".xls":
        import xlwt

        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    if cell is not None:
                        sheet.write(row, column, cell)
        book.save(str(path))
        return path
    with pd.ExcelWriter(path, engine="odf" if path.suffix == ".ods" else "openpyxl") as writer:
        for name, rows in sheets.items():
            table = pd.DataFrame([dict(enumerate(row)) for row in rows], dtype=object)
            table.to_excel(writer, sheet_name=name, header=False, index=False)
    return path
