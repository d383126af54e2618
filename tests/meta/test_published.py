import math
import warnings
from pathlib import Path

import jsonschema
import pytest

from resi.api.meta_analysis import meta_analysis
from resi.measures import hedges_g
from resi.messages.errors import ConfigError, ResiWarning
from resi.meta.meta_settings import KEYS, read_settings
from resi.meta.published_effects import misfit, shared_arm_notes, why_no_coefficient
from resi.results.published import read_row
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


def from_sheet(folder, head, *lines):
    rows = (f"S{number},m,group,{line}" for number, line in enumerate(lines))
    (folder / "p.csv").write_text("\n".join([f"study,model,term,{head}", *rows]))
    return read_settings({"models": {"m": {}}, "published": "p.csv"}, folder).published


@pytest.mark.parametrize("minus", ["-", "−", "–", "negative", "Negative"])
def test_a_minus_sign_is_a_direction(tmp_path, minus):
    (row,) = from_sheet(tmp_path, "n,d,direction", f"80,0.5,{minus}")
    assert hedges_g.of_published(row, 0)[0] == pytest.approx(-0.495, abs=5e-4)


def test_a_dash_is_a_blank_where_no_sign_depends_on_it(tmp_path):
    head = "n,d,estimate,std_error,f,df,direction"
    lines = "80,-,1,0.4,NR,NA,-", "80,-0.5,-,-,-,-,-", "80,-,-,-,3,2; 77,-"
    assert [row.sign for row in from_sheet(tmp_path, head, *lines)] == [1, -1, 0]
    signs = from_sheet(tmp_path, "n,d,t,direction", "80,0.5,-,-", "80,0.5,-,+")
    assert [row.sign for row in signs] == [-1, 1]


@pytest.mark.parametrize(
    ("head", "line", "message"),
    [
        ("n,d,t,direction", "80,0.5,-,-", "a minus sign or a blank"),
        ("n,d,direction", "80,0.5,?", "'direction' cannot be"),
        ("n,d,direction", "80,0.5,#REF!", "'direction' cannot be"),
        ("n,d,directon", "80,0.5,negative", "Call it 'direction'"),
        ("n,d,share", "80,0.5,#DIV/0!", "'share' takes a number"),
        ("n,d,share", "80,0.5,<0.3", "'share' takes a number"),
        ("d,n1", "0.5,20", "both 'n1' and 'n2'"),
        ("d,n1,n2,n", "0.5,20,60,70", "add up to 80"),
        ("d,n1,n2,share", "0.5,20,60,0.5", "Leave 'share' out"),
    ],
)
def test_a_cell_that_cannot_be_understood_is_an_error(tmp_path, head, line, message):
    with pytest.raises(ConfigError, match=message):
        from_sheet(tmp_path, head, line)


def test_the_sizes_of_two_groups_give_n_and_the_share(tmp_path):
    sizes = from_sheet(tmp_path, "d,t,df,n1,n2", "0.5,,,20,60", ",2,78,20,60")
    assert sizes == from_sheet(tmp_path, "d,t,df,n,share", "0.5,,,80,0.25", ",2,78,80,")


MEANS = {"mean1": 11.1, "sd1": 2.0, "n1": 50, "mean2": 10.2, "sd2": 2.1, "n2": 48}
TABLE = {"events1": 60, "n1": 100, "events2": 50, "n2": 100}


def own_study(formula, **options):
    data = trial(0).eval("y = 10 + 2 * score").eval("ill = 1 * (score > 0)")
    return fit(formula, data, interval="analytic", **options)


@pytest.mark.parametrize(
    ("formula", "family", "term", "given", "cause"),
    [
        ("visits ~ group + offset(log(age))", "poisson", "group[treated]", TABLE, "yes or no"),
        ("ill ~ group + offset(log(age))", "poisson", "group[treated]", TABLE, "yes or no"),
        ("y ~ group", "gaussian", "group[treated]", TABLE, "yes or no"),
        ("y ~ age", "gaussian", "age", MEANS, "does not compare two groups"),
        ("ill ~ age", "binomial", "age", TABLE, "does not compare two groups"),
        ("visits ~ group", "poisson", "group[treated]", MEANS, "link log"),
        ("ill ~ group", "poisson", "group[treated]", TABLE, ""),
        ("relapse ~ group", "binomial", "group[treated]", TABLE, ""),
        ("y ~ ill", "gaussian", "ill", MEANS, ""),
    ],
)
def test_a_row_stays_out_of_a_coefficient_that_it_cannot_give(formula, family, term, given, cause):
    result, row = own_study(formula, family=family), {"study": "P", "term": term, **given}
    reason = why_no_coefficient(read_row(row | {"model": "m"}), result)
    assert cause in reason if cause else not reason
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResiWarning)
        meta = meta_analysis({"own": result}, published=[row])
    assert meta.inputs.published.any()
    assert meta.measures.query("measure == 'coefficient'").published.any() == (not cause)


def test_standard_errors_given_as_sds_stay_out_of_every_pool_and_another_unit_does_not():
    errors = {"mean1": 11.0, "sd1": 0.2, "n1": 100, "mean2": 10.0, "sd2": 0.2, "n2": 100}
    own, row = {"own": own_study("y ~ group")}, {"study": "P", "term": "group"}
    with pytest.warns(ResiWarning, match="seem to be standard errors"):
        meta = meta_analysis(own, published=[row | errors])
    assert not meta.inputs.published.any()
    assert not meta.measures.published.any()
    tenths = read_row(row | errors | {"model": "m", "mean1": 1.1, "mean2": 1.0})
    assert misfit(tenths, own["own"], "group[treated]") == ""


def test_the_user_is_told_of_a_shared_group_and_of_a_form_that_does_not_fit():
    high = MEANS | {"mean1": 11.6, "sd1": 1.9, "n1": 51}
    rows = [{"study": "low", "term": "age", **MEANS}, {"study": "high", "term": "age", **high}]
    with pytest.warns(ResiWarning) as caught:
        meta_analysis({"own": own_study("y ~ age")}, published=rows)
    messages = " ".join(str(each.message) for each in caught)
    assert "share a group of 48 people" in messages
    assert "does not compare two groups" in messages


def shared_arms(**studies):
    rows = ({"study": name, "model": "m", "term": "x", **given} for name, given in studies.items())
    return shared_arm_notes(map(read_row, rows))


def test_a_control_group_in_two_rows_is_warned_of_with_the_other_groups_combined():
    high = MEANS | {"mean1": 11.6, "sd1": 1.9, "n1": 51}
    (note,) = shared_arms(low=MEANS, high=high, other=high | {"mean1": 12, "sd2": 2.2})
    assert "'low', 'high' seem to share a group of 48 people" in note.message
    # By hand: the sum of squares is 196 + 180.5 + 50·51/101·0.5² = 382.812.
    assert "mean 11.352, SD 1.9566, n 101" in note.advice


@pytest.mark.parametrize(
    ("first", "second", "count"),
    [
        ("Ames 2011 low", "Ames 2011 (high dose)", 1),
        ("P low", "P high", 1),
        ("Ames 2011", "Boyd 2011", 0),
        ("trial 11", "trial 12", 0),
        ("Trial A", "Trial B", 0),
    ],
)
def test_equal_counts_are_one_group_only_if_the_names_begin_alike(first, second, count):
    assert len(shared_arms(**{first: TABLE, second: TABLE | {"events1": 70}})) == count
