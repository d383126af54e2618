"""The sample of an analysis: which rows it can use, and what those rows stand for.

A row may stand for several people (`frequency`), belong to one of several imputed data sets
(`imputation`), or have been drawn by a sampling design (`survey`).
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from resi.design.formula import Formula, Structure
from resi.design.right_side import label_of
from resi.expression.nodes import Name
from resi.expression.values import as_factor, as_numbers, is_missing
from resi.frame.evaluator import Evaluator
from resi.messages.errors import DataError, FitError, ResiError
from resi.messages.notes import Note
from resi.models.model_data import SurveyDesign
from resi.options import Options
from resi.tables.arrays import Array, Indices, Mask
from resi.tables.levels import level_key
from resi.tables.table import Column, Factor, Role, Table

MISSING = " is missing"  # follows a variable's name in a reason to leave rows out

_MOST_PEOPLE = 20_000_000
# What mice, SPSS, SAS and Stata call the column that numbers imputed data sets
_IMPUTATION_NAMES = (".imp", "imputation", "imputation_", "_imputation_", "_mi_m", "_mj", "x.imp")
_ORIGINAL_LABELS = ("0", "original", "original data")


class RepeatedRows(Table):
    """A table of counts, seen as the table of the people that it stands for.

    Each row is repeated as often as the column `name` says, and left out where that is missing.
    """

    def __init__(self, table: Table, name: str) -> None:
        counts = np.nan_to_num(as_numbers(table.column(name).values), posinf=np.inf)
        if (counts < 0).any():
            raise DataError(
                f"The frequency '{name}' is negative in some rows. If that is a code for missing, "
                "declare it."
            )
        if not 0 < counts.sum() <= _MOST_PEOPLE:
            raise DataError(
                f"The frequency '{name}' adds up to {counts.sum():,.0f} people, and it must be "
                f"from 1 to {_MOST_PEOPLE:,}. For sampling weights, use the option 'survey'."
            )
        if (is_part := np.abs(counts - counts.round()) > 1e-6).any():
            raise DataError(
                f"The frequency '{name}' has values such as {counts[is_part][0]:g}, but it counts "
                f"people. For sampling weights, use 'survey: {{weights: {name}}}' instead."
            )
        self._table = table
        self.origins: Indices = np.repeat(np.arange(table.rows), counts.round().astype(np.intp))

    @property
    def rows(self) -> int:
        return len(self.origins)

    @property
    def column_names(self) -> list[str]:
        return self._table.column_names

    def starts(self, rows: Mask) -> Indices:
        """Return the position of each original row's first person among the people in `rows`."""
        return np.flatnonzero(np.diff(self.origins[rows], prepend=-1))

    def column(self, name: str, role: Role = "any") -> Column:
        column = self._table.column(name, role)
        if isinstance(values := column.values, Factor):
            return replace(column, values=replace(values, codes=values.codes[self.origins]))
        return replace(column, values=values[self.origins])


def set_numbers(table: Table, name: str) -> Array:
    """Return each row's imputed data set (n,): 0 for the original data, and NaN if missing."""
    values = table.column(name, "key").values
    if not isinstance(values, Factor):
        return values
    numbers = [
        0 if level.casefold() in _ORIGINAL_LABELS else values.numbers.get(level, 0.5 + position)
        for position, level in enumerate(values.levels)
    ]
    return np.array([*numbers, np.nan])[values.codes]


def imputed_sets(table: Table, name: str) -> list[Mask]:
    """Return a mask of the table's rows for each imputed data set."""
    numbers = set_numbers(table, name)
    distinct = np.unique(numbers[numbers > 0])
    if not 2 <= len(distinct) <= len(numbers) / 3:
        raise DataError(
            f"'{name}' numbers {len(distinct):,} imputed data sets in {len(numbers):,} rows. The "
            "option 'imputation' needs the column that tells two or more stacked data sets apart, "
            'such as .imp of mice::complete(imputed, "long").'
        )
    sets = [numbers == number for number in distinct]
    if (largest := max(rows.sum() for rows in sets)) < (original := np.sum(numbers == 0)):
        raise DataError(
            f"The imputed data sets in '{name}' have {largest:,} rows at most, and the original "
            f"has {original:,}. Each must hold every person: in Stata, run `mi convert flong`."
        )
    return sets


def unequal_notes(name: str, sizes: list[int]) -> list[Note]:
    """Warn if the imputed data sets differ in size by more than a tenth.

    A filter on an imputed column makes them differ a little, which is no fault.
    """
    if min(sizes) >= 0.9 * max(sizes):
        return []
    message = (
        f"The imputed data sets in '{name}' have from {min(sizes):,} to {max(sizes):,} complete "
        "rows, but they should all hold the same people."
    )
    advice = "Check that the file is whole, and that every column of the model was imputed."
    return [Note("unequal_imputations", message, advice, name)]


def undeclared_imputation_notes(table: Table, options: Options) -> list[Note]:
    """Warn if a table seems to hold several imputed data sets, and the options do not say so."""
    if options.imputation:
        return []
    for name in table.column_names:
        if str(name).casefold() not in _IMPUTATION_NAMES:
            continue
        try:
            numbers = set_numbers(table, name)
        except ResiError:
            continue
        counts = np.unique(numbers[numbers > 0], return_counts=True)[1]
        # A column that merely marks the imputed values has one number above 0.
        if len(counts) > 1 and counts.min() > max(2, counts.max() / 2):
            message = (
                f"'{name}' seems to number {len(counts)} imputed copies of the same people. They "
                "were analysed as different people, so n is too large and the intervals are far "
                "too narrow."
            )
            advice = f"Add the option 'imputation: {name}'."
            return [Note("stacked_imputations", message, advice, name)]
    return []


def survey_design(evaluator: Evaluator, options: Options, rows: Mask) -> SurveyDesign:
    """Return the weights, strata and primary sampling units (PSUs) of a survey's rows used.

    A stratum keeps the PSUs that a filter or missing values leave empty, because how many people of
    a subgroup the sample holds is itself a matter of chance.
    """
    survey, table = options.survey, evaluator.table
    factor = _strata(table, survey)
    present, row_strata = np.unique(factor.codes[rows], return_inverse=True)
    names = tuple(factor.levels[code] for code in present)
    psus: Indices = np.arange(len(row_strata))
    if "psu" in survey:
        psus = evaluator.ranks((Name(survey["psu"]),), rows)
        psus = np.unique(row_strata * (psus.max() + 1) + psus, return_inverse=True)[1]
    strata = row_strata[np.unique(psus, return_index=True)[1]]
    drawn = _psu_counts(table.unfiltered, options)
    empty = np.array([drawn[level_key(name)] for name in names]) - np.bincount(strata)
    strata = np.concatenate([strata, np.repeat(np.arange(len(names)), np.maximum(empty, 0))])
    weights = np.ones(len(row_strata))
    if "weights" in survey:
        weights = evaluator.numbers(Name(survey["weights"]), rows)
    return SurveyDesign(weights, psus, strata, names)


def _strata(table: Table, survey: Mapping[str, str]) -> Factor:
    if "strata" not in survey:
        return Factor("", np.zeros(table.rows, dtype=np.intp), ("",))
    return as_factor(table.column(survey["strata"], "key").values, survey["strata"])


def _psu_counts(table: Table, options: Options) -> Counter[str]:
    """Count the PSUs in each stratum. If none are named, each person with a weight is one."""
    survey = options.survey
    strata = _strata(table, survey)
    psus: Indices = np.arange(table.rows)
    kept = strata.codes >= 0
    if "psu" in survey:
        psus = as_factor(table.column(survey["psu"], "identifier").values, survey["psu"]).codes
        kept &= psus >= 0
    elif options.imputation:
        numbers = set_numbers(table, options.imputation)
        kept &= numbers == np.nanmax(numbers)
    if "weights" in survey:
        kept &= ~np.isnan(as_numbers(table.column(survey["weights"]).values))
    pairs = np.unique(strata.codes[kept] * table.rows + psus[kept])
    counts = np.bincount(pairs // table.rows, minlength=len(strata.levels))
    return Counter(dict(zip(map(level_key, strata.levels), counts.tolist(), strict=True)))


def _weights(options: Options) -> list[str]:
    return list(filter(None, (options.weights, options.frequency, options.survey.get("weights"))))


def _missing_rows(
    evaluator: Evaluator, formula: Formula, structure: Structure, options: Options
) -> dict[str, Mask]:
    """Return the name of each variable that a model needs, with the rows where it is missing."""
    weights = list(map(Name, _weights(options)))
    design = [Name(name) for key, name in options.survey.items() if key != "weights"]
    times_and_items = map(Name, filter(None, [options.time, options.items]))
    predictors = [node for part in structure.parts for node in part.expressions]
    missing = {
        label_of(node): is_missing(evaluator.value(node))
        for node in (*formula.response_columns, *predictors, *weights)
    }
    for node in (
        *structure.curve_data,
        *structure.clusters,
        *structure.strata,
        *times_and_items,
        *design,
    ):
        missing.setdefault(label_of(node), evaluator.missing(node))
    return missing


def exclusions(
    evaluator: Evaluator, formula: Formula, structure: Structure, options: Options
) -> dict[str, Mask]:
    """Return each reason to leave rows out, with a mask of the rows that it applies to.

    A missing outcome comes before missing predictors. A row may have several reasons.
    """
    reasons = {}
    if options.imputation:
        reasons["no imputed data set"] = ~(set_numbers(evaluator.table, options.imputation) > 0)
    for name, rows in _missing_rows(evaluator, formula, structure, options).items():
        reasons[name + MISSING] = rows
    for node in map(Name, _weights(options)):
        word = "frequency" if node.name == options.frequency else "weight"
        reasons[f"a {word} of 0"] = as_numbers(evaluator.value(node)) == 0
    if formula.response_form == "cbind":
        counts = [as_numbers(evaluator.value(node)) for node in formula.response_columns]
        reasons["no trials"] = ~np.any(counts, axis=0)
    return reasons


def usable_rows(
    evaluator: Evaluator, formula: Formula, structure: Structure, options: Options
) -> Mask:
    """Return a mask of the rows that have every value that a model needs, and some weight."""
    reasons = exclusions(evaluator, formula, structure, options)
    rows = ~np.any(list(reasons.values()), axis=0)
    if not rows.any():
        worst = max(reasons, key=lambda reason: reasons[reason].sum())
        variables = _missing_rows(evaluator, formula, structure, options)
        causes = {name + MISSING: f"'{name}'{MISSING}" for name in variables}
        cause = causes.get(worst, f"the data have {worst}")
        raise FitError(
            f"Too few rows: none of the {len(rows)} is complete; {cause} in "
            f"{reasons[worst].sum()}. Check that column and any filter."
        )
    for name in _weights(options):
        if (evaluator.numbers(Name(name), rows) < 0).any():
            raise DataError(
                f"The weights '{name}' must not be negative. "
                "If a negative value is a code for missing, declare it."
            )
    return rows
