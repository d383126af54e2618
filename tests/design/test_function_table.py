"""The entries in the table of the expression language's functions are consistent."""

from resi.expression.functions import DECLARED, FUNCTIONS, traits_of, uses_other_rows
from resi.expression.parser import parse

SUMMARIES = {
    "mean",
    "median",
    "var",
    "sum",
    "min",
    "max",
    "sd",
    "quantile",
    "n",
    "first",
    "last",
    "[",
}


def test_no_name_is_declared_twice():
    assert len(FUNCTIONS) == sum(1 + len(function.aliases) for function in DECLARED.values())


def test_the_traits_of_each_function_fit_together():
    for name, function in DECLARED.items():
        assert bool(function.on_arrays) == bool(function.slopes), name
        if function.within_groups:
            assert function.scope != "row", name
        if function.makes_basis:
            assert function.scope == "transform", name
        assert (function.scope == "summary") == (name in SUMMARIES), name


def test_traits_belong_to_the_outermost_call_and_other_rows_to_any():
    assert traits_of(parse("as.factor(x)")).declares_factor
    assert not traits_of(parse("I(factor(x))")).declares_factor
    assert traits_of(parse("x")).has_units
    assert uses_other_rows(parse("log(x - mean(x))"))
    assert not uses_other_rows(parse("log(x) + unknown(x)"))
