"""Totals, means and copies are found wherever they stand, and people are left alone."""

import numpy as np
import pandas as pd
import pytest

from tests.data.support import load, row_numbers, values

AMOUNTS = ["age", "score"]


def people(rows=36, seed=0):
    random = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "id": [f"P{number:02}" for number in range(rows)],
            "group": np.repeat(["a", "b", "c"], rows // 3),
            "age": random.integers(18, 70, rows),
            "score": random.normal(50, 10, rows).round(1),
        }
    )


def summary(frame, *statistics, **labels):
    return frame[AMOUNTS].agg(list(statistics)).round(2).assign(**labels)


def groups(frame):
    return list(frame.groupby("group"))


def named(frame):
    return frame.assign(id=["".join(chr(97 + int(d)) for d in name[1:]) for name in frame["id"]])


def as_csv(*parts, **options):
    table = pd.concat([part.astype(object) for part in parts], ignore_index=True)
    return table[[name for name in people() if name in table]].to_csv(index=False, **options)


def flags(study, name="score"):
    return [note.flag for note in study.column(name).warnings]


P = people()
LAYOUTS = {
    "no label": [P, summary(P, "mean")],
    "numbers alone": [P[AMOUNTS], summary(P, "sum")],
    "one column of numbers": [
        named(P)[["id", "score"]],
        summary(P, "sum", id="Yhteensä")[["id", "score"]],
    ],
    "another language": [P, summary(P, "mean", "std", id=["Keskiarvo", "Hajonta"])],
    "among names": [named(P), summary(P, "median", "mean", id=["Mediaani", "Ka"], group="a")],
    "many statistics": [
        P,
        summary(P, "count", "mean", "std", "min", "max", "skew", id=list("ABCDEF")),
    ],
    "at the top": [summary(P, "mean", "std"), P],
    "below each group": [
        x for g, part in groups(P) for x in (part, summary(part, "mean", group=g))
    ],
    "above each group": [x for g, part in groups(P) for x in (summary(part, "sum", group=g), part)],
    "subtotals among names": [
        *(
            x
            for g, part in groups(named(P))
            for x in (part, summary(part, "sum", id=g * 3, group=g))
        ),
        summary(P, "sum", id="world", group="c"),
    ],
    "groups at the foot": [
        P.sample(frac=1, random_state=0),
        *(summary(part, "mean", "std", group=g) for g, part in groups(P)),
    ],
    "a sum beside a mean": [P, pd.DataFrame({"age": [P.age.mean()], "score": [P.score.sum()]})],
    "under a heading": [P, pd.DataFrame({"id": ["Yhteenveto"]}), summary(P, "mean", id="Ka")],
    "out of date": [P, summary(P[:30], "sum", id="Total")],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_summary_rows_are_skipped(read, layout):
    study = read(as_csv(*LAYOUTS[layout]))
    assert sorted(values(study, "score")) == sorted(P["score"])
    assert "skipped" in " ".join(study.notes) and not flags(study)


def test_summaries_with_decimal_commas_and_grouped_thousands(read):
    text = as_csv(P, sep=";").replace(".", ",")
    total = f"{P.score.sum():,.1f}".translate(str.maketrans(",.", ".,"))
    assert read(f"{text};;{P.age.sum()};{total}\n").rows == len(P)


@pytest.mark.parametrize("statistic", ["sum", "mean"])
def test_a_summary_below_a_long_table(read, statistic):
    long = people(3600)[AMOUNTS]
    assert read(as_csv(long, summary(long, statistic))).rows == len(long)


def test_a_summary_in_a_file_of_typed_columns(tmp_path):
    pd.concat([P, summary(P, "sum")], ignore_index=True).to_parquet(tmp_path / "a.parquet")
    assert values(load(tmp_path / "a.parquet"), "score") == P["score"].tolist()
    assert row_numbers(tmp_path / "a.parquet", skip_rows=1, keep_rows=37) == list(range(2, 38))


def test_keep_rows_takes_a_row_back(read):
    assert read(as_csv(P, summary(P, "sum")), keep_rows=38).rows == 37


def test_weak_evidence_is_a_warning_that_either_setting_ends(read):
    text = as_csv(P[["id", "score"]], summary(P, "mean")[["score"]].round(0))
    assert flags(read(text)) == ["doubtful_rows"]
    for key, rows in (("skip_rows", 36), ("keep_rows", 37)):
        assert f"`{key}: [38]`" in read(text).column("score").warnings[0].advice
        assert (read(text, **{key: 38}).rows, flags(read(text, **{key: 38}))) == (rows, [])


def test_a_total_that_is_a_level_stays_and_a_filter_settles_it(read):
    wide = P.assign(total=P.age + P.score).melt("id", [*AMOUNTS, "total"], "scale", "points")
    text = wide.sort_values("id", kind="stable").round(1).to_csv(index=False)
    assert (read(text).rows, flags(read(text), "points")) == (108, ["doubtful_rows"])
    assert not flags(read(text, filter="scale == 'total'"), "points")


@pytest.mark.parametrize("name", ["Max", "Min", "Sum", "SD", "N"])
def test_a_person_with_the_name_of_a_statistic(read, name):
    frame = named(P)
    frame.loc[35, "id"] = name
    assert (read(as_csv(frame)).rows, flags(read(as_csv(frame)))) == (36, [])
    assert read(as_csv(frame, summary(P, "sum", id="Total"))).rows == 36


@pytest.mark.parametrize("rows", [[35], [3, 17, 35]])
def test_people_whose_gaps_were_filled_with_means(read, rows):
    frame = P.astype({"age": float})
    frame.loc[rows, AMOUNTS] = P.drop(index=rows)[AMOUNTS].mean().to_numpy()
    assert read(as_csv(frame)).rows == 36


def test_no_row_of_ordinary_tables_with_gaps_is_lost(read):
    for seed in range(25):
        random = np.random.default_rng(seed)
        frame = people(rows := 12 * (1 + seed % 5), seed).assign(age=random.integers(1, 6, rows))
        gaps = random.random(frame.shape) < [0.15, 0.15, 0.1, 0]
        assert read(as_csv(frame.astype(object).mask(gaps))).rows == rows


@pytest.mark.parametrize(
    ("parts", "count"),
    [
        ([P, P[4:5]], 1),
        ([P[["id", "group"]], P[["id", "group"]][:2]], 2),
        ([P[["group", *AMOUNTS]], P[["group", *AMOUNTS]][:9]], 9),
        ([P[["group", "age"]].drop_duplicates()] * 2, len(P[["group", "age"]].drop_duplicates())),
        ([people(3000), people(3000)[:50]], 50),
    ],
)
def test_copies_are_warned_of(read, parts, count):
    (note,) = read(as_csv(*parts)).column("group").warnings
    assert note.flag == "duplicate_rows" and f": {count} of " in note.message


def test_rows_that_are_equal_by_chance_are_not(read):
    random = np.random.default_rng(0)
    for rows in (30, 300, 3000):
        answers = pd.DataFrame(random.integers(1, 6, (rows, 1)) + random.integers(0, 2, (rows, 6)))
        trials = pd.DataFrame({"id": np.arange(rows) // 10, "right": random.integers(0, 2, rows)})
        assert not flags(read(answers.add_prefix("q").to_csv(index=False)), "q0")
        assert "duplicate_rows" not in flags(read(trials.to_csv(index=False)), "right")


def test_copies_concern_only_the_study_that_has_them(read):
    text = as_csv(P, P[:2])
    assert flags(read(text, filter="group == 'a'")) == ["duplicate_rows"]
    assert flags(read(text, filter="group == 'b'")) == flags(read(text, keep_rows=[38, 39])) == []


def test_a_value_that_equals_the_number_of_rows_above_it_is_no_summary(tmp_path):
    sizes = ["-2.3e16", "-376", "-1.1e16", "0.395", "4", "374.988", "", "28.923", "", ""]
    words = ["a", "b", "c", "", "", "d", "b", "d", "e", "b"]
    lines = [f"{n},{word},{size}" for n, (word, size) in enumerate(zip(words, sizes, strict=True))]
    (path := tmp_path / "study.csv").write_text("\n".join(["row,word,size", *lines]))
    assert load(path).rows == 10


def test_totals_of_published_tables_are_warned_of(read):
    rng = np.random.default_rng(0)
    parts = pd.DataFrame(rng.integers(50, 400, (12, 2)), columns=["Male", "Female"])
    long = parts.assign(Persons=parts.sum(axis=1), year=range(2001, 2013))
    long = long.melt("year", var_name="sex", value_name="score").sort_values("year", kind="stable")
    assert flags(read(long.to_csv(index=False))) == ["doubtful_rows"]

    counts = rng.integers(200, 900, 30)
    regions = pd.DataFrame({"score": np.append(counts.sum(), counts), "smoke": rng.random(31)})
    text = regions.round({"score": -1, "smoke": 2}).to_csv(index=False)
    assert flags(read(text)) == ["doubtful_rows"]
