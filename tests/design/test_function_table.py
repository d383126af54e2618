"""What holds for every function of the expression language, tested from their table."""

from dataclasses import replace

import numpy as np
import pytest

from resi.expression import arguments
from resi.expression.evaluate import Interpreter, check_functions
from resi.expression.functions import DECLARED, FUNCTIONS, traits_of, uses_other_rows
from resi.expression.parser import parse
from resi.expression.summaries import Groups
from resi.expression.values import Doubted, Logical, as_numbers, sorted_factor
from resi.messages.errors import FormulaError, ResiError
from resi.tables.table import Factor

SUMMARIES = {
    *("mean", "median", "var", "sum", "prod", "min", "max", "sd", "mad", "IQR", "quantile"),
    *("weighted.mean", "any", "all", "n", "length", "n_distinct", "first", "last", "nth"),
    *("which.min", "which.max", "[", "unique", "na.omit", "which"),
    *("range", "cor", "head", "tail"),
}
GROUP = np.array([0, 1] * 6)


def words(*texts):
    distinct = sorted(set(texts))
    return sorted_factor("", np.array([distinct.index(text) for text in texts]), distinct)


COLUMNS = {
    "x": np.array([3.14, 11.5, 2.26, 17.25, 8.5, 11.5, 1.75, 29.0, 3.14, 12.0, 6.0, 2.26]),
    "gaps": np.array([np.nan, 0, 2, 7, 9, 1, 0, 4, 2, 1, 5, np.nan]),
    "k": np.array([2.0, 1, 3, 4, 1, 2, 4, 4, 3, 1, 2, 3]),
    "side": GROUP.astype(float),
    "text": words(*["Ab-1 c.", " b.2-ab ", "ba-3 b", "c-a 4"] * 3),
    "time": words(*["2024-03-06 22:34:23", "2021-12-30 01:14:15"] * 6),
    "short": words(*["01/02/03", "11/12/10"] * 6),
    "clock": words(*["07:30", "22:15"] * 6),
}
# For each parameter, the value of an ordinary call and then another value. An optional parameter is
# left out of the ordinary call.
BY_KIND = {arguments.text: ("text", "clock"), arguments.times: ("time", '"2020-05-17 10:00:01"')}
BY_NAME = {
    "na_rm": ("TRUE", "FALSE"),
    "pattern": ('"a."', '"b"'),
    **dict.fromkeys(["replacement", "sep", "prefix", "suffix", "pad"], ('"b"', '"-"')),
    **dict.fromkeys(["tz", "tzone"], ('"Asia/Tokyo"', '"America/Lima"')),
    **dict.fromkeys(["unit", "units"], ('"weeks"', '"hours"')),
    **dict.fromkeys(["which", "side"], ('"left"', '"right"')),
    **dict.fromkeys(["start", "first", "n", "i", "digits", "week_start", "min"], ("1", "2")),
    **dict.fromkeys(["stop", "end", "last", "df", "length_out", "tol"], ("4", "5")),
    **dict.fromkeys(["trim", "probs", "constant"], ("0.1", "0.4")),
    **dict.fromkeys(["knots", "vec", "breaks"], ("c(3.14, 10)", "c(4, 7, 11.5)")),
    **dict.fromkeys(["y", "w", "no", "false", "lower", "order_by", "default"], ("k", "x")),
    **dict.fromkeys(["test", "condition", "list"], ("gaps > 1", "k > 2")),
    "boundary_knots": ("c(0, 30)", "c(-9, 40)"),
    "degree": ("2", "3"),
    "width": ("9", "12"),
    "levels": ("1:4", "4:1"),
    **dict.fromkeys(["ref", "contrast", "reference"], ("2", "3")),
    "ties_method": ('"min"', '"max"'),
    "na_last": ('"keep"', "TRUE"),
    "last_year": ("1950", "2050"),
    "origin": ('"1970-01-01"', '"1899-12-30"'),
    "format": ('"%d/%m/%y"', '"%m/%d/%y"'),
}
ORDERS = [order + time for order in ("ymd", "dmy", "mdy") for time in ("", "_hms")]
# Where those values do not suit a function. "a/b" sets parameter b in the calls that vary a.
BY_FUNCTION = {
    **{name: {"x": ("short", '"05/06/07"')} for name in ORDERS},
    **{name: {"x": ("time", '"2020-05-17 10:00:01"')} for name in ("hour", "minute", "second")},
    **{name: {"x": ("k", "side")} for name in ("days", "weeks", "months", "years")},
    **{
        name: {"x": ("time", '"2020-05-17"'), "format/x": "short", "origin/x": "k"}
        | {"last_year/x": "short", "last_year/format": '"%d/%m/%y"'}
        for name in ("as.Date", "as.POSIXct")
    },
    **{
        name: {"x": ("k", "side"), "labels": ("5:8", "6:9"), "labels/levels": "1:4"}
        | {"ordered/levels": "1:4"}
        for name in ("factor", "ordered", "C")
    },
    **{name: {"abbr/label": "TRUE"} for name in ("month", "wday")},
    **{name: {"x": ("x", "k")} for name in ("poly", "ns", "bs")},
    "rank": {"x": ("x", "k")},
    **{name: {"items": ("gaps, k", "x, k")} for name in ("rowMeans", "rowSums")},
    **{name: {"x": ("x / 30", "k / 5")} for name in ("asin", "acos", "atanh", "qlogis")},
    "any": {"x": ("gaps > 8", "gaps > 20"), "na_rm/x": "gaps > 20"},
    "all": {"x": ("gaps < 8", "gaps < 20"), "na_rm/x": "gaps < 20"},
    "relevel": {"x": ("k", "k + 1")},
    "round": {"x": ("x", "k")},
    "signif": {"x": ("x", "k")},
    "xor": {"y": ("k", "side")},
    "pmin": {"more": ("x", "side")},
    "n_distinct": {"columns": ("gaps", "side")},
    "quantile": {"names": ("FALSE", "TRUE"), "type": ("7", "6")},
    "diff": {"x": ("c(1, 3)", "c(1, 4)")},
    "cor": {"use": ('"everything"', '"complete.obs"'), "method": ('"pearson"', '"spearman"')}
    | {"method/x": "x", "y/x": "x", "y": ("k", "x")},
    "match": {"table": ("1:2", "2:1")},
    "nzchar": {"x": ("text", '""')},
    "sign": {"x": ("x", "-x")},
    "as_datetime": {"x": ("time", "k")},
    "hms": {"x": ("clock", '"01:02:03"')},
    "make_date": {"year": ("2020", "2021"), "month": ("2", "3"), "day": ("2", "3")},
    "difftime": {"time1": ("time", '"2020-01-01"'), "time2": ('"2019-01-01"', '"2018-01-01"')},
    "interval": {"start": ("time", '"2020-01-01"'), "end": ('"2019-01-01"', '"2018-01-01"')},
    "time_length": {"x": ("hours(k)", "hours(x)")},
    "period_to_seconds": {"x": ("hours(k)", "hours(x)")},
    "as.numeric": {"units/x": "hours(k)"},
    "qnorm": {"p": ("0.1", "0.2")},
    "between": {"upper": ("3", "8")},
    "near": {"tol/y": "k"},
    "seq": {"from_": ("1", "2"), "to": ("7", "9"), "by": ("1", "2"), "by/to": "9"},
    "if_else": {"missing": ("1", "2")},
    "case_when": {"cases": ("k > 2 ~ 1", "k > 3 ~ 1")},
    "case_match": {"cases": ("2 ~ 1", "7 ~ 1")},
    "recode": {"new": ("`2` = 1", "`2` = 8")},
    "replace": {"values": ("1", "2")},
    "na_if": {"y": ("2", "7")},
    "cut": {"x": ("x", "k"), "labels": ('"a"', '"b"'), "breaks": ("c(3.14, 11.5)", "3")},
    "interaction": {"values": ("k, text", "x, text")},
    "sprintf": {"fmt": ('"%s"', '"-%s"'), "values": ("k", "x")},
    "format": {"format": ('"%Y"', '"%m"')},
    "word": {"string": ("text", "time")},
    "startsWith": {"prefix": ('"b"', '"c"')},
    "endsWith": {"suffix": ('"b"', '"4"')},
    "str_starts": {"pattern": ('"b"', '"c"')},
    "str_ends": {"pattern": ('"b"', '"4"')},
    "str_extract": {"pattern": ('"(a)(.)"', '"b"'), "group": ("1", "2")},
    "grepl": {"ignore_case/pattern": '"C"', "fixed/pattern": '"."'},
    **{name: {"default/x": "x[k > 9]"} for name in ("first", "last")},
    "nth": {"n": ("1", "3")},
    "[": {"index": ("2", "3")},
    "unique": {"x": ("side", "side + 1")},
    "na.omit": {"x": ("ifelse(x > 28, x, NA)", "ifelse(x < 2, x, NA)")},
    "which": {"x": ("x > 28", "x < 2")},
    "cumany": {"x": ("x > 28", "x < 2")},
    "cumall": {"x": ("x < 28", "x > 2")},
    "duplicated": {"columns": ("k", "x")},
    "length": {"x": ("x", "x[k > 2]")},
}
CALLABLE = [name for name, function in DECLARED.items() if not function.selects_columns]


def choices(name, parameter):
    """Return two values that a parameter of a function may have."""
    function = DECLARED[name]
    usual = BY_KIND.get(function.takes, ("gaps", "x"))
    if parameter == "values" and function.takes is arguments.text:
        usual = ("text, k", "clock, k")
    if arguments.is_switch(parameter):
        usual = ("TRUE", "FALSE")
    return BY_FUNCTION.get(name, {}).get(parameter) or BY_NAME.get(parameter, usual)


def call_of(name, varied=None, value=None):
    """Spell an ordinary call of a function, in which one parameter may have another value."""
    parts = []
    for parameter, details in DECLARED[name].parameters.items():
        given = BY_FUNCTION.get(name, {}).get(f"{varied}/{parameter}")
        given = value if parameter == varied else given
        if given is None and details.default is details.empty:
            given = choices(name, parameter)[0]
        if given is not None:
            is_named = details.default is not details.empty
            parts.append(f"{parameter} = {given}" if is_named else given)
    return "({})[{}]".format(*parts) if name == "[" else f"{name}({', '.join(parts)})"


def result_of(text, rows=slice(None), groups=GROUP):
    def column(name):
        values = COLUMNS[name]
        return (
            replace(values, codes=values.codes[rows])
            if isinstance(values, Factor)
            else values[rows]
        )

    check_functions(node := parse(text))
    return Interpreter(column, Groups(groups, groups.max() + 1))(node)


def outcome_of(text):
    """Return all that a call gives as text, or None if it is refused."""
    try:
        value = result_of(text)
    except ResiError:
        return None
    return repr(value) + repr(getattr(value, "kind", ""))


@pytest.mark.parametrize("name", CALLABLE)
def test_no_argument_is_accepted_and_ignored(name):
    for parameter in DECLARED[name].parameters:
        calls = [call_of(name, parameter, value) for value in choices(name, parameter)]
        first, second = map(outcome_of, calls)
        # The function needs no more of the column in seq_along(x) than that it is one.
        assert first is not None, calls
        assert first != second or name == "seq_along", calls
    assert outcome_of(call_of(name)[:-1] + ", unheard_of = 1)") is None or name == "recode"


def as_cells(value, rows):
    if isinstance(value, tuple):
        return np.column_stack([as_cells(item, rows) for item in value])
    if isinstance(value, Factor):
        return np.broadcast_to(np.array([*value.levels, "NA"])[value.codes], rows)
    return np.broadcast_to(np.round(as_numbers(value), 9).astype(str), rows)


@pytest.mark.parametrize(
    "name", [n for n in CALLABLE if DECLARED[n].scope != "row" and not DECLARED[n].makes_basis]
)
def test_a_function_of_a_whole_column_works_within_groups(name):
    text = "cut(x, 2, labels = 1:2)" if name == "cut" else call_of(name)
    together = as_cells(result_of(text), len(GROUP))
    for group in (0, 1):
        alone = result_of(text, group == GROUP, np.zeros(6, np.intp))
        assert together[group == GROUP].tolist() == as_cells(alone, 6).tolist(), text


@pytest.mark.parametrize("name", [name for name in CALLABLE if DECLARED[name].scope == "row"])
def test_a_function_of_one_row_needs_no_other_rows(name):
    whole = result_of(call_of(name))
    if isinstance(whole, Factor | Logical | np.ndarray):
        half = result_of(call_of(name), slice(6), GROUP[:6])
        assert as_cells(whole, 12)[:6].tolist() == as_cells(half, 6).tolist()
    else:  # a list, a pattern or a length of time
        assert not isinstance(whole, Doubted)


@pytest.mark.parametrize("name", CALLABLE)
def test_an_argument_of_any_kind_is_taken_or_refused_without_a_traceback(name):
    function = DECLARED[name]
    for parameter in function.parameters:
        for value in ("text", "as.POSIXct(time)", "x > 3", "c(1, 2)", '"a"', "-1", "years(1)"):
            outcome = outcome_of(call_of(name, parameter, value))
            takes_numbers = (
                function.takes is arguments.numbers and parameter not in arguments.SETTINGS
            )
            assert not (takes_numbers and value in ("text", '"a"') and outcome), (parameter, value)


@pytest.mark.parametrize("name", ["lag", "lg", "mad2", "sds"])
def test_no_function_is_suggested_for_one_that_does_something_else(name):
    with pytest.raises(FormulaError) as caught:
        Interpreter(COLUMNS.get)(parse("lag(x)")) if name == "lag" else result_of(f"{name}(x)")
    assert "'log'" not in str(caught.value)
    assert "'sd'" not in str(caught.value)


def test_no_name_is_declared_twice():
    assert len(FUNCTIONS) == sum(1 + len(function.aliases) for function in DECLARED.values())


def test_the_traits_of_each_function_fit_together():
    for name, function in DECLARED.items():
        assert bool(function.on_arrays) == bool(function.slopes), name
        if function.within_groups:
            assert function.scope != "row", name
        elif not function.makes_basis:
            assert function.scope == "row", name
        if function.makes_basis:
            assert function.scope == "transform", name
        assert (function.scope == "summary") == (name in SUMMARIES), name


def test_traits_belong_to_the_outermost_call_and_other_rows_to_any():
    assert traits_of(parse("as.factor(x)")).declares_factor
    assert not traits_of(parse("I(factor(x))")).declares_factor
    assert traits_of(parse("x")).has_units
    assert uses_other_rows(parse("log(x - mean(x))"))
    assert not uses_other_rows(parse("log(x) + unknown(x)"))
