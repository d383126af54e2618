"""Files and steps that once gave a wrong result in silence. Right values are R's or by hand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import resi
from resi.data.column_types.meanings import likely_missing_codes
from resi.tables.table import Factor
from tests.data.support import levels, load, refusal, values

INPUTS = Path(__file__).parent / "inputs"


def study(name, *steps, **keys):
    (path,) = INPUTS.glob(f"{name}.*")
    return load(path, prepare=list(steps), **keys)


def derived(name, expression, by=(), **keys):
    return study(name, {"derive": {"by": list(by), "columns": {"v": expression}}}, **keys)


def warnings(table, name="v"):
    return {note.flag: str(note) for note in table.column(name).warnings}


@pytest.mark.parametrize(
    ("name", "keep", "by", "rows"),
    [
        ("in_column", '"post" %in% time', ["id"], 8),
        ("five_minutes", 'difftime(end, start, units = "mins") >= 5', [], 200),
        ("five_minutes", "(as.POSIXct(end) - as.POSIXct(start)) * 24 * 60 == 5", [], 200),
        ("long_ids", "id != 202401150000000003", [], 39),
        ("long_ids", 'id != "202401150000000003"', [], 39),
        ("long_ids", "!id %in% c(202401150000000003, 202401150000000004)", [], 38),
        ("long_ids", "!duplicated(id)", [], 40),
        ("ordered", 'sev >= "mid"', [], 20),
    ],
)
def test_filters_keep_the_rows_that_r_keeps(name, keep, by, rows):
    assert study(name, {"filter": {"keep": keep, "by": by}}).rows == rows


@pytest.mark.parametrize(
    ("name", "expression", "expected"),
    [
        ("hour", 'floor(24 * (as.POSIXct(at, "%H:%M") %% 1))', list(range(24))),
        ("hour", "hour(at)", list(range(24))),
        ("numbers_as_days", 'as.Date(e8, "%Y%m%d") - as.Date(s8, "%Y%m%d")', [14, 57]),
        ("numbers_as_days", 'difftime(as_datetime(t1), as_datetime(t0), units = "mins")', [6.3]),
        ("time_zone", "year(t)", [2023]),
        ("time_zone", "hour(t)", [20]),
        ("time_zone", "substr(t, 12, 13)", ["20"]),
        ("time_zone", "as.character(as.Date(t))", ["2023-12-31"]),
        ("time_zone", 'hour(with_tz(t, "UTC"))', [1]),
        ("period", "sleep + 0", [27010]),
        (
            "relevel",
            'as.numeric(relevel(factor(g, levels = c("a","b","c")), ref = "c"))',
            [2, 3, 1],
        ),
        ("none_ticked", "rowSums(cbind(a, b, c), na.rm = TRUE)", [2, 0, 3]),
        ("ordered", "as.numeric(sev)", [1, 2, 3]),
        ("long_ids", "as.character(lead(id))", ["202401150000000002"]),
    ],
)
def test_the_first_values_of_a_derived_column(name, expression, expected):
    table = derived(name, expression)
    assert values(table, "v")[: len(expected)] == expected
    assert not warnings(table)


def test_cut_works_within_each_site():
    table = derived("cut_by", 'cut(x, 2, labels = c("low","high"))', ["site"])
    assert values(table, "v") == ["low", "low", "high", "high"] * 2


def test_a_formula_may_cut_at_quantiles():
    frame = pd.read_csv(INPUTS / "cut_quantile.csv")
    result = resi.anoes("y ~ group + cut(age, quantile(age, c(0, .5, 1)))", frame, interval="none")
    assert result.n == (frame.age > frame.age.min()).sum()


def test_a_time_plus_a_number_counts_days_and_says_so():
    table = derived("seconds", "as.character(as.POSIXct(start) + 60)")
    assert values(table, "v")[0] == "2024-05-05 18:34:23"
    assert "difftime" in warnings(table)["time_unit"]
    in_days = derived("seconds", "as.numeric(as.POSIXct(end)) - as.numeric(as.POSIXct(start))")
    assert values(in_days, "v")[0] == pytest.approx(45 / 86400)
    assert "time_unit" in warnings(in_days)
    assert not warnings(derived("seconds", 'as.numeric(end - start, units = "secs")'))


@pytest.mark.parametrize(
    ("expression", "mend"),
    [('difftime(e8, s8, units = "days")', '"%Y%m%d"'), ("as.POSIXct(t1)", 'origin = "1970-01-01"')],
)
def test_numbers_are_not_taken_for_dates(expression, mend):
    assert mend in refusal(derived, "numbers_as_days", expression)


def test_a_column_of_dates_needs_no_conversion():
    table = derived("date_column", "first(y, order_by = seen)")
    visits = zip(values(table, "seen", "key"), values(table, "y"), strict=True)
    earliest = min(visit for visit in visits if visit[0])
    assert set(values(table, "v")) == {earliest[1]}


def test_times_keep_their_zone_when_the_clocks_go_back(tmp_path):
    times = pd.date_range("2023-11-05 04:30", periods=4, freq="h", tz="UTC")
    pd.DataFrame({"t": times.tz_convert("America/New_York")}).to_parquet(tmp_path / "s.parquet")
    columns = {"clock": "hour(t)", "gap": 'difftime(t, lag(t), units = "hours")'}
    table = load(tmp_path / "s.parquet", prepare=[{"derive": columns}])
    assert values(table, "clock") == [0, 1, 1, 2]
    assert values(table, "gap") == [None, 1, 1, 1]


def test_a_dataframe_gives_its_times_to_a_function_of_dates():
    times = pd.date_range("2023-12-31 20:00", periods=12, freq="h", tz="America/New_York")
    frame = pd.DataFrame({"t": times, "local": times.hour, "y": np.sin(np.arange(12))})
    ours, plain = (resi.anoes(f"y ~ {x}", frame, interval="none") for x in ("hour(t)", "local"))
    assert ours.table["estimate"].tolist() == pytest.approx(
        plain.table["estimate"].tolist(), nan_ok=True
    )


def test_a_century_is_a_guess_until_it_is_given():
    age = 'difftime(seen, as.Date(dob, "%d/%m/%y"{}), units = "years")'
    assert "last_year" in warnings(derived("birth_year", age.format("")))["century"]
    table = derived("birth_year", age.format(", last_year = 2024"))
    assert int(values(table, "v")[0]) == 65
    assert not warnings(table)


def test_empty_text_is_a_value():
    table = derived("paste_empty", 'paste0(arm, ifelse(late == 1, "_late", ""))')
    assert levels(table, "v") == ["A", "A_late", "B", "B_late"]
    assert None not in values(table, "v")


def test_common_spellings_are_not_merged_in_silence():
    expression = 'ifelse(geno == "aa", 1, 0)'
    setting = "`recode: {geno: {AA: AA, Aa: Aa, aa: aa}}`"
    assert setting in warnings(derived("genotypes", expression))["spellings_merged"]
    apart = derived("genotypes", expression, recode={"geno": {x: x for x in ("AA", "Aa", "aa")}})
    assert values(apart, "v") == [0, 0, 1] * 3
    assert levels(apart, "geno") == ["AA", "Aa", "aa"]
    same = derived("genotypes", expression, recode={"geno": {"Aa": "AA", "aa": "AA"}})
    assert not warnings(apart) | warnings(same)


@pytest.mark.parametrize(
    "cells", [["Male", "male", "f"] * 4, ["Oslo"] * 11 + ["oslo"], ["Telephone", "telephone"] * 6]
)
def test_a_slip_or_a_known_word_is_merged_without_a_warning(read, cells):
    table = read("id,v\n" + "".join(f"{row},{cell}\n" for row, cell in enumerate(cells)))
    assert not warnings(table)


def test_long_identifiers_keep_their_digits_and_long_counts_subtract(read):
    assert values(study("long_ids"), "id", "key")[2] == "202401150000000003"
    assert values(study("long_ids", missing=[202401150000000003]), "id", "key").count(None) == 1
    text = "a,b\n1705000000000000000,1705000002000000000\n1705000001000000000,1705000004000000000\n"
    assert values(read(text, prepare=[{"derive": {"v": "(b - a) / 1e9"}}]), "v") == [2, 3]


def test_ticked_boxes_are_text_or_get_a_warning():
    table = study("ticked_boxes")
    assert "several answers" in warnings(table, "race")["decimal_mark"]
    assert "2,3" in levels(table, "race", "factor")
    assert values(derived("ticked_boxes", 'race == "2,3"'), "v")[12] == "TRUE"
    assert not warnings(study("ticked_boxes", decimal="comma"), "race")


@pytest.mark.parametrize("keys", [{}, {"numeric": ["rt"]}])
def test_a_number_in_brackets_is_that_number(keys):
    assert values(study("bracketed", **keys), "rt")[:2] == [0.438, 0.528]


def test_an_ordered_factor_stays_ordered(tmp_path):
    severity = pd.Categorical(["low", "mid", "high"], ["low", "mid", "high"], ordered=True)
    pd.DataFrame({"sev": severity}).to_parquet(tmp_path / "s.parquet")
    assert load(tmp_path / "s.parquet", filter='sev >= "mid"').rows == 2
    for table in (study("ordered"), load(tmp_path / "s.parquet")):
        outcome = table.column("sev", "outcome").values
        assert isinstance(outcome, Factor)
        assert (outcome.ordered, outcome.levels) == (True, ("low", "mid", "high"))


@pytest.mark.parametrize(
    ("summary", "difference"),
    [
        ("sum(score, na.rm = FALSE)", -7.407),
        ("last(score, order_by = visit) - first(score, order_by = visit, na_rm = FALSE)", -7.05),
    ],
)
def test_missing_values_can_be_kept_in_a_summary(summary, difference):
    table = study("na_rm", {"summarise": {"by": ["id"], "columns": {"v": summary}}})
    people = pd.DataFrame({name: values(table, name) for name in ("v", "group")}).dropna()
    means = people.groupby("group")["v"].mean()
    assert len(people) == 16
    assert means["treated"] - means["control"] == pytest.approx(difference, abs=5e-4)


def test_rows_that_fall_into_a_default_or_off_a_break_are_counted():
    cases = 'age < 40 ~ "young", TRUE ~ "old"'
    assert "(8 of" in warnings(derived("default_level", f"case_when({cases})"))["default_level"]
    assert "(6 of" in warnings(derived("default_level", "cut(age, c(18, 40, 100))"))["open_break"]
    assert "default_level" in warnings(derived("default_level", "ifelse(age %in% 18:39, 1, 0)"))
    for mended in (
        f"case_when(is.na(age) ~ NA, {cases})",
        f"ifelse(is.na(age), NA, case_when({cases}))",
        "cut(age, c(18, 40, 100), include.lowest = TRUE)",
    ):
        assert not warnings(derived("default_level", mended))


def test_the_largest_of_skewed_counts_is_no_code_for_missing():
    sizes = {0: 11, 1: 18, 2: 13, 3: 15, 4: 7, 5: 10, 6: 6, 7: 8, 8: 5, 9: 1, 12: 2, 13: 1, 16: 1}
    counts = np.repeat(list(sizes), list(sizes.values())).astype(float)
    assert likely_missing_codes(np.append(counts, 99)) == []
    assert likely_missing_codes(np.append(counts, [99, 99, 99])) == [99]
    assert likely_missing_codes(np.append(counts, 999)) == [999]
    assert likely_missing_codes(np.append(np.tile(np.arange(11.0), 9), 99)) == [99]


def test_a_pattern_that_would_backtrack_for_ever_is_quick(read):
    table = read(f"id,t\n1,{'a' * 200}!\n2,aa\n", filter='grepl("^(a+)+$", t)')
    assert values(table, "id") == [2]


def test_t_is_a_column_if_there_is_one_and_else_true(read):
    def made(header, expression):
        table = read(f"{header},ok\n5,TRUE\n7,FALSE\n", prepare=[{"derive": {"v": expression}}])
        return values(table, "v")

    assert made("T", "T + mean(T, na.rm = T)") == [11, 13]
    assert made("t", "ifelse(ok == T, t, 0)") == [5, 0]
