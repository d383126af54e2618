import math
from pathlib import Path

import jsonschema
import pytest

from resi.api.meta_analysis import meta_analysis
from resi.messages.errors import ConfigError, ResiWarning
from resi.meta.meta_settings import KEYS, read_settings
from tests.meta.simulated import fit, trial

ROW = {"study": "Earlier", "term": "group", "n": 100}
T_SHRINKAGE = math.sqrt(2 / 98) * math.exp(math.lgamma(49) - math.lgamma(48.5))


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"z": -3}, -0.3),
        ({"z": 3, "direction": "negative"}, -0.3),
        ({"chisq": 9, "df": 1, "direction": "positive"}, 0.3),
        ({"t": 3, "df": 98}, 0.3 * T_SHRINKAGE),
        ({"f": 9, "df": [1, 98], "direction": "negative"}, -0.3 * T_SHRINKAGE),
        ({"d": 0.5}, 0.25),
        ({"d": -1, "share": 0.2}, -0.4),
        ({"r2": 0.2, "df": 1, "direction": "positive"}, 0.5),
    ],
)
def test_one_degree_of_freedom_is_signed(given, expected):
    (row,) = meta_analysis({}, published=[ROW | given]).inputs.itertuples()
    assert (row.scale, row.published) == ("signed", True)
    assert (row.yi, row.vi) == pytest.approx((expected, (1 + expected**2 / 2) / 100))


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"chisq": 12, "df": 3}, 0.09),
        ({"chisq": 1, "df": 3}, -0.02),
        ({"f": 5, "df": [2, 50]}, (10 * 48 / 50 - 2) / 100),
        ({"r2": 0.2, "df": 3}, (0.25 * 94 - 3) / 100),
    ],
)
def test_several_are_squared_and_not_truncated(given, expected):
    (row,) = meta_analysis({}, published=[ROW | given]).inputs.itertuples()
    assert (row.scale, row.yi) == ("squared", pytest.approx(expected))


@pytest.fixture(scope="module")
def own():
    return {name: fit("score ~ group + site", trial(seed)) for seed, name in enumerate("AB")}


def test_a_factor_of_two_levels_stands_for_its_coefficient(own):
    rows = [ROW | {"t": -2, "df": 98}, ROW | {"term": "site", "f": 2, "df": [2, 97]}]
    pooled = meta_analysis(own, published=rows).pooled.query("k_published == 1")
    assert set(zip(pooled.term, pooled.k, strict=True)) == {("group[treated]", 3), ("site", 3)}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"term": "gruop[treated]", "z": 2}, r"Did you mean 'group\[treated\]'"),
        ({"chisq": 5, "df": 2}, "tests 2 degrees of freedom"),
        ({"study": "a ", "z": 2}, "same study is already in the pool"),
        ({"component": "longitudinal", "z": 2}, "component"),
        ({"outcome": "scores", "z": 2}, "Did you mean 'score'"),
    ],
)
def test_a_row_that_does_not_fit_is_left_out_with_a_warning(own, given, message):
    with pytest.warns(ResiWarning, match=message):
        meta = meta_analysis(own, published=[ROW | given])
    assert not meta.inputs.published.any()
    assert meta.notes.note.str.contains(message).any()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "exactly one"),
        ({"z": 1, "d": 1}, "exactly one"),
        ({"chisq": 4, "df": 1}, "no sign"),
        ({"f": 4, "df": 1}, "both numbers"),
        ({"t": 2}, "residual degrees of freedom"),
        ({"t": 2, "df": 198}, "all groups together"),
        ({"t": 2, "df": 1}, "more than 2"),
        ({"t": -2, "df": 98, "direction": "positive"}, "other way round"),
        ({"r2": 35, "df": 2}, "not a percentage"),
        ({"chisq": -1, "df": 2}, "cannot be negative"),
        ({"z": float("inf")}, "takes a number"),
        ({"z": 1, "share": 0.4}, "goes with 'd'"),
        ({"z": 1, "model": "mian"}, "Did you mean 'main'"),
        ({"z": 1, "model": "regions"}, "give 'outcome'"),
        ({"z": 1, "directoin": "negative"}, "Did you mean 'direction'"),
    ],
)
def test_a_bad_row_is_refused_by_name(given, message):
    models = {"main": {}, "regions": {"outcomes": ["a*"]}}
    config = {"models": models, "published": [ROW | {"model": "main"} | given]}
    with pytest.raises(ConfigError, match=rf"'published', row 1 \(Earlier\): .*{message}"):
        read_settings(config, Path())


def test_the_same_row_twice_is_refused():
    rows = [ROW | {"model": "m", "z": 1}, ROW | {"model": "m", "z": 2}]
    jsonschema.validate(rows, KEYS["published"])
    with pytest.raises(ConfigError, match="row 2"):
        read_settings({"models": {"m": {}}, "published": rows}, Path())
