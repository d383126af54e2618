"""Outcomes as arrays give what they give one by one, in every table."""

from contextlib import chdir
from pathlib import Path
from unittest.mock import patch

import numpy as np
import openpyxl
import pandas as pd
import pytest

import resi
from resi.collection.commands.packing import pack_of
from resi.collection.config.config_file import read_config
from resi.collection.jobs import model_job
from resi.collection.jobs.merge import collection_record, write_tables
from resi.collection.jobs.study_job import coded_jobs
from resi.collection.packs.pack_format import write_pack
from resi.collection.planning.cache import Cache
from resi.files import paths
from resi.meta.synthesis import Synthesis
from resi.report.output.report_files import write_pooled
from resi.results import collection_record as records
from tests.collection.lab import Lab

TABLES = (paths.EFFECTS, paths.STATUS, paths.FLOW, paths.DESCRIPTIVES, *paths.META_TABLES)


def wide(seed, rows=60, outcomes=14, missing=0.0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "dx": np.where(rng.random(rows) < 0.3 + 0.04 * seed, "case", "control"),
            "arm": rng.choice(list("abc"), rows),
            "age": rng.normal(40, 5 + 3 * (seed % 2), rows).round(1),
            "size": rng.uniform(1, 2, rows).round(2),
        }
    )
    y = 8 + rng.normal(size=(rows, 1)) + rng.normal(size=(rows, outcomes))
    y += np.outer(frame["dx"] == "case", np.linspace(-1, 2, outcomes))
    y[:, 1::4] = rng.lognormal(size=y[:, 1::4].shape)
    y[rng.random(y.shape) < missing] = np.nan
    return frame.join(pd.DataFrame(y.round(3)).add_prefix("y"))


def awkward(seed):
    """Make a study with awkward outcomes, such as a constant, a perfect fit or words."""
    frame = wide(seed, outcomes=18)
    frame.loc[3, "age"] = np.nan
    frame.loc[:9, ["y12", "y13", "y14"]] = np.nan
    if seed == 0:
        frame = frame.assign(y2=1.0, y3=frame["age"] * 2, y4=frame["y4"] * 1000)
    if seed == 1:
        frame = frame.assign(y6=frame["y6"].mask(frame.index < 3, -999), y7=frame["arm"])
    if seed == 2:
        frame = frame.assign(y8=frame["y8"].mask(frame["dx"] == "case")).drop(columns="y0")
    return frame


def analysed(folder, frames, model, many, **config):
    """The tables of a run in this process, in which more than `many` outcomes are stacked."""
    model = {"outcomes": ["y*"], "replicates": 200} | model
    lab = Lab(folder, (), {"studies": ["studies/*.csv"], "models": {"m": model}} | config)
    for number, frame in enumerate(frames):
        lab.add(f"s{number:02}", frame)
    settings = read_config(lab.folder / "config.yaml").require_sound()
    with (
        chdir(lab.folder),
        patch.multiple(model_job, MANY_OUTCOMES=many, _MOST_ONE_BY_ONE=many),
        patch.object(records, "MANY_OUTCOMES", many),
    ):
        sources = [
            job.analyse(codings, kept) for job, codings, kept in coded_jobs(settings, Cache())
        ]
        write_tables(collection := collection_record(sources, settings.models, Cache()))
        write_pooled(synthesis := Synthesis(collection, settings.pooling), Path())
    return {path.stem: pd.read_csv(lab.folder / path) for path in TABLES}, synthesis


def assert_same(one, other):
    for name, table in one.items():
        if name == "notes":  # Only the notes come in another order.
            table, other[name] = (
                t.sort_values(list(t), ignore_index=True) for t in (table, other[name])
            )
        pd.testing.assert_frame_equal(
            table, other[name], check_dtype=False, rtol=2e-6, atol=1e-9, obj=name
        )


CASES = {
    "only one coefficient": (
        [wide(seed, 160) for seed in range(3)],
        {"formula": "{outcome} ~ dx + age + arm", "only": ["dx"]},
    ),
    "only a factor": (
        [wide(seed) for seed in range(2)],
        {"formula": "{outcome} ~ arm + age", "only": ["arm"], "covariance": "hc1"},
    ),
    "whole tables with gaps": (
        [wide(seed, outcomes=6, missing=0.03) for seed in range(3)],
        {"formula": "{outcome} ~ dx * age + arm", "contrasts": {"b to c": "arm[c] - arm[b]"}},
    ),
    "awkward outcomes": (
        list(map(awkward, range(3))),
        {"formula": "{outcome} ~ dx + age", "only": ["dx"], "minimum": {"rows": 30}},
    ),
    "a spline and a transform": (
        list(map(awkward, (3, 4))),
        {"formula": "log({outcome} / size) ~ dx + ns(age, 2)", "interval": "percentile"},
    ),
    "a copied study": (
        [wide(0, outcomes=5), wide(1, outcomes=5), wide(0, outcomes=5)],
        {"formula": "{outcome} ~ 1", "beta0": {"Intercept": 8}, "resampling": "bayesian"},
    ),
    "enough studies for moderators": (
        [wide(seed, 40, 5, missing=0.02) for seed in range(10)],
        {"formula": "{outcome} ~ dx + age", "interval": "calibrated"},
    ),
    "a rare level": (
        [wide(seed, outcomes=4).assign(dx=["case"] * 3 + ["control"] * 57) for seed in range(2)],
        {"formula": "{outcome} ~ dx", "conversion": "f"},
    ),
    "another family": (
        [wide(seed, outcomes=5) for seed in range(3)],
        {"formula": "{outcome} ~ dx", "family": "gamma", "link": "log", "only": ["dx"]},
    ),
}


@pytest.mark.parametrize(("frames", "model"), CASES.values(), ids=CASES)
def test_the_tables_do_not_depend_on_the_route(tmp_path, frames, model):
    single, _ = analysed(tmp_path / "single", frames, model, many=100)
    with patch.object(model_job, "analyse", wraps=model_job.analyse) as engine:
        stacked, synthesis = analysed(tmp_path / "stacked", frames, model, many=2)
    assert_same(single, stacked)
    assert any(pool.size > 1 for pool in synthesis.pools)
    alone = sum(len(call.args[0]) for call in engine.call_args_list)
    assert "family" in model or alone < len(single["status"]) / 4


def test_many_whole_tables_equal_those_of_single_outcomes(tmp_path):
    frames, model = [wide(0, outcomes=5)], {"formula": "{outcome} ~ dx + age + arm"}
    single, _ = analysed(tmp_path / "single", frames, model, many=100)
    assert_same(single, analysed(tmp_path / "stacked", frames, model, many=2)[0])


def test_moderators_and_published_studies_in_stacks(tmp_path):
    frames = [wide(seed, 40, 6, 0.02).assign(land="ab"[seed % 2]) for seed in range(6)]
    row = {"study": "paper", "model": "m", "outcome": "y3", "term": "dx", "t": 2, "df": 48, "n": 50}
    config = {
        "moderators": ["land", "mean(age) + land", "ns(mean(age), 2)"],
        "published": [row],
    }
    model = {"formula": "{outcome} ~ dx + age", "only": ["dx"], "interval": "analytic"}
    single, stacked = (analysed(tmp_path / str(n), frames, model, n, **config)[0] for n in (100, 2))
    assert set(single["regression"]["moderator"]) == set(config["moderators"])
    assert single["pooled"].query("outcome == 'y3'")["k"].tolist() == [7, 7]
    assert_same(single, stacked)


def test_an_outcomes_name_can_be_part_of_a_columns(tmp_path):
    frames = [wide(seed, outcomes=4) for seed in range(2)]
    frames = [
        frame.join(frame.filter(like="y")[::-1].reset_index(drop=True).add_suffix("_after"))
        for frame in frames
    ]
    frames[1]["dx"] = frames[1]["dx"].str.upper()
    model = {"formula": "{outcome}_after ~ dx + {outcome}", "outcomes": ["y?"], "only": ["dx"]}
    pooled = analysed(tmp_path, frames, model, many=2)[0]["pooled"]
    assert set(pooled["term"]) == {"dx[control]"}
    assert pooled.query("method != 'robust'")["k"].tolist() == [2] * 8


@pytest.mark.parametrize("many", [2, 100])
def test_outcomes_that_differ_in_case_or_punctuation(tmp_path, many):
    frames = [
        wide(seed, outcomes=5).rename(columns={"y0": "ydl", "y4": "yDl"}) for seed in range(3)
    ]
    frames[2] = frames[2].drop(columns="yDl").rename(columns={"y1": "Y1", "y2": "y.2"})
    tables, synthesis = analysed(tmp_path, frames, {"formula": "{outcome} ~ dx"}, many)
    studies = tables["pooled"].groupby("outcome")["k"].max().to_dict()
    assert studies == {"ydl": 3, "yDl": 2, "y1": 3, "y2": 2, "y.2": 1, "y3": 3}
    assert ["'y2', 'y.2' come from" in text for text in synthesis.split_outcomes] == [True]


@pytest.mark.parametrize("many", [2, 100])
def test_an_outcome_of_one_study_is_judged_by_its_small_sample_test(tmp_path, many):
    frames = [wide(0, outcomes=8).assign(dx=["case"] * 6 + ["control"] * 54), wide(1, outcomes=1)]
    tables, _ = analysed(tmp_path, frames, {"formula": "{outcome} ~ dx"}, many)
    own = tables["effects"].query(
        "kind == 'coefficient' and term != 'Intercept' and outcome != 'y0'"
    )
    for name in ("pooled", "pooled_measures"):
        rows = tables[name].query("method == 'random' and k == 1").merge(own, on="outcome")
        assert len(rows) >= 7
        smallest = rows[["p_adjusted_small_sample", "p_fwe_x"]].min(axis=1)
        assert (smallest >= rows["p_small_sample"] * 0.999).all()


def test_only_keeps_the_pairs_that_were_asked_for():
    options = {"only": ["dx"], "pairwise": ["arm"], "interval": "analytic"}
    assert (
        list(resi.anoes("y0 ~ dx + arm", wide(0), **options).table["kind"]).count("contrast") == 3
    )


def test_only_gives_the_rows_of_the_whole_table_in_one_file(tmp_path):
    frames, model = [wide(0), wide(1)], {"formula": "{outcome} ~ dx + age"}
    whole = analysed(tmp_path / "whole", frames, model, many=2)[0]["effects"]
    only = analysed(tmp_path / "only", frames, model | {"only": ["dx"]}, many=2)[0]["effects"]
    rows = whole[whole["term"].str.startswith("dx")].reset_index(drop=True)
    pd.testing.assert_frame_equal(only, rows, rtol=1e-6)

    each = sorted((tmp_path / "whole" / paths.CACHE / "s01").iterdir())
    (file,) = (tmp_path / "only" / paths.CACHE / "s01").iterdir()
    assert len(each) == 14
    stored = resi.load(next(own for own in each if ".y3." in own.name))
    assert stored.replicates.shape == (200, 6)
    assert stored.at_level(0.5).effects[1].ci_low > stored.effects[1].ci_low
    assert resi.load(file, outcome="y3").effects[0].resi == pytest.approx(stored.effects[1].resi)
    with pytest.raises(resi.ResiError, match="holds 14 outcomes"):
        resi.load(file)


def test_a_rerun_computes_only_what_is_missing(tmp_path):
    frames, model = [wide(0, outcomes=5)], {"formula": "{outcome} ~ dx"}
    first = analysed(tmp_path, frames, model, many=2)[0]
    files = sorted((tmp_path / paths.CACHE).glob("*/*"))
    times = [file.stat().st_mtime_ns for file in files]
    files[0].write_bytes(b"damaged")
    assert_same(first, analysed(tmp_path, frames, model, many=2)[0])
    assert [file.stat().st_mtime_ns for file in files[1:]] == times[1:]
    assert resi.load(files[0]).outcome == "y0"


def test_a_whole_run_of_many_outcomes(lab):
    for seed, name in enumerate("abc"):
        frame = wide(seed, 50, 130).rename(columns={"y129": "y<b>, =1"})
        lab.add(name, frame.assign(y64=frame["y64"].mask((frame.index < 3) & (seed == 1), -999)))
    model = {"formula": "{outcome} ~ dx + age", "outcomes": ["y*"], "only": ["dx"]}
    lab.set(models={"regions": model}, defaults={"replicates": 200})
    said = lab.run("html", "tables")
    assert "of 130 outcomes" in said
    pooled = lab.table("meta/pooled").query("method == 'random'")
    assert pooled["outcome"].tolist() == [*(f"y{n}" for n in range(129)), "y<b>, =1"]
    assert len(list((lab.folder / paths.CACHE).glob("*/*"))) == 3

    page = (lab.folder / paths.HTML_REPORT).read_text()
    assert "y<b>" not in page
    assert "The 40 largest are shown" in page
    assert "Heat map of the RESI" in page
    assert "analysed as a value (y64)" in page.partition("Who was studied")[0]
    sheet = openpyxl.load_workbook(lab.folder / paths.SPREADSHEET, read_only=True)["Effects"]
    header, *rows = sheet.values
    effects = lab.table("effects")
    assert [row[header.index("outcome")] for row in rows] == effects["outcome"].tolist()
    assert [row[header.index("resi")] for row in rows] == pytest.approx(effects["resi"].tolist())


def test_sites_can_pack_many_outcomes(tmp_path):
    frames = [wide(seed, 200, 5) for seed in range(3)]
    model = {"formula": "{outcome} ~ dx + age", "only": ["dx"]}
    levels = {"levels": {"dx": ["control", "case"]}}
    central = analysed(tmp_path / "central", frames, model, 2, **levels)[0]
    settings = read_config(tmp_path / "central" / "config.yaml")
    with chdir(tmp_path / "central"), patch.object(model_job, "_MOST_ONE_BY_ONE", 2):
        write_pack(pack_of(settings), tmp_path / "sites.resipack")
    packed, synthesis = analysed(
        tmp_path / "centre", [], model, 2, studies=["../sites.resipack"], **levels
    )
    assert any(pool.size > 1 for pool in synthesis.pools)
    for name in ("effects", "pooled", "pooled_measures"):
        pd.testing.assert_frame_equal(packed[name], central[name], check_dtype=False, rtol=1e-12)
