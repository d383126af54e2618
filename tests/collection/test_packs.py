"""Sites send packs in place of rows: the same pooled results, and nothing about a person."""

import hashlib
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml

from resi.cli.main import main
from resi.collection.packs.pack_format import FORMAT_VERSION
from resi.files.paths import BUNDLE, EXAMPLE_CONFIG, EXAMPLE_STUDIES
from tests.collection.lab import Finished, Lab, check, study, tried

LEVELS = {"group": ["control", "treated"]}


def packed(lab, out, code=0):
    assert main(["pack", str(lab.folder), "--out", str(out)]) == code
    return out


def body(pack):
    return json.loads(pack.read_bytes().partition(b"\n")[2])


def resealed(pack, content):
    text = json.dumps(content).encode() + b"\n"
    pack.write_bytes(
        f"resipack {FORMAT_VERSION} {len(text)} {hashlib.sha256(text).hexdigest()}\n".encode()
        + text
    )


def test_four_clinics_packed_apart_give_the_central_pool_byte_for_byte(tmp_path):
    config = yaml.safe_load(EXAMPLE_CONFIG.read_text())
    config["defaults"]["replicates"] = 100
    config["levels"] = LEVELS | {"preterm": ["no", "yes"]}
    del config["studies"]
    central, centre = (Lab(tmp_path / name, studies=(), **config) for name in ("central", "centre"))
    centre.set(studies=["*.resipack"])
    for file in EXAMPLE_STUDIES.glob("*.csv"):
        site = Lab(tmp_path / file.stem, studies=(), **config)
        for lab in (site, central):
            shutil.copy(file, lab.folder / "studies")
        packed(site, centre.folder / f"{file.stem}.resipack")
    central.run("tables")
    centre.run("html")
    centre.run("tables")
    for name in ("meta/pooled.csv", "meta/pooled_measures.csv", "effects.csv"):
        ours, theirs = ((lab.folder / "results" / name).read_bytes() for lab in (centre, central))
        assert ours == theirs
    assert "Mississippi" in (centre.folder / "reports" / "report.html").read_text()


def test_a_pack_holds_no_identifier_cell_path_or_extreme(tmp_path):
    frame = study(0, 200).assign(
        person=[f"MARK{number // 2:03}" for number in range(200)],
        weight=np.random.default_rng(0).normal(70, 9, 200).round(2),
        ward=np.where(np.arange(200) < 3, "MARKrare", "usual"),
        words="MARKtext",
    )
    frame.loc[7, "score"], frame.loc[8, "weight"], frame.loc[9, "age"] = 8641.975, 31.4159, 117
    frame.loc[50:90, "words"] = "7"
    site = Lab(tmp_path / "MARKfolder", studies=())
    site.add("MARKfile", frame)
    frame[["person"]].drop_duplicates().assign(z=1).to_csv(
        site.folder / "MARKjoin.csv", index=False
    )
    own = [{"filter": "person != 'MARK099'"}, {"join": {"path": "MARKjoin.csv", "by": "person"}}]
    site.set(
        studies=[{"path": "studies/MARKfile.csv", "name": "oslo", "prepare": own}],
        models={
            "plain": "score ~ group + age + weight",
            "mixed": "weight ~ group + (1 | person)",
            "rare": "weight ~ ward",
            "broken": "weight ~ log(words)",
        },
    )
    pack = packed(site, tmp_path / "oslo.resipack", code=1)
    statuses = [each["status"] for each in body(pack)["studies"][0]["analyses"]]
    assert statuses == ["fitted", "fitted", "withheld", "failed"]
    for file in (pack, pack.with_suffix(".contents.txt")):
        text = file.read_text()
        assert "MARK" not in text
        assert str(tmp_path) not in text
        numbers = np.array(re.findall(r"(?<![\w.])\d+\.?\d*(?!\w)", text), float)
        for extreme in (8641.975, 31.4159, 117, frame["weight"].max()):
            assert not np.isclose(numbers, extreme, rtol=1e-4).any()
    assert 'replicates": [' not in pack.read_text()


def test_small_counts_and_what_would_reveal_them_are_withheld(tmp_path):
    frame = study(0, 100).assign(smoker=np.where(np.arange(100) % 5 < 2, "yes", "no"))
    frame.loc[(frame["group"] == "treated") & (frame.index > 10), "smoker"] = "no"  # 2 smokers stay
    frame.loc[98:, "score"] = None
    models = {"m": "score ~ group + smoker", "crossed": "score ~ group * smoker"}
    site = Lab(tmp_path / "site", studies=(), models=models)
    site.add("a", frame)
    plain, crossed = body(packed(site, tmp_path / "a.resipack"))["studies"][0]["analyses"]
    assert crossed["status"] == "withheld"
    assert {row["group"] for row in plain["descriptives"] if row["variable"] == "smoker"} == {""}
    assert {step[key] for step in plain["flow"] for key in ("rows_before", "rows_after")} == {98}
    assert plain["result"]["rows_read"] == 98
    site.set(smallest_cell=2)
    assert body(packed(site, tmp_path / "a.resipack"))["studies"][0]["analyses"][1]["result"]


def test_people_stay_hidden_behind_clusters_names_and_counts(tmp_path, capsys):
    frame = study(0, 180).assign(id=[f"MARK{row // 6}" for row in range(180)])
    frame["group"] = np.where(np.arange(180) // 6 % 2, "treated", "control")
    frame["bmi"] = np.where(frame.index < 6, np.nan, 20 + frame.index % 11)
    frame["falls"] = np.where(frame["group"] == "control", frame.index % 4, frame.index == 7)
    frame["allele"] = np.where(frame.index < 2, 2, frame.index % 2)
    models = {
        "crude": "score ~ group + age + (1 | id)",
        "adjusted": "score ~ group + age + bmi + (1 | id)",
        "named": "age ~ event + id",
        "unnamed": {"formula": "age ~ event + id", "only": ["event"]},
        "one fall": {"formula": "falls ~ group", "family": "poisson"},
        "genotype": "age ~ allele",
    }
    site = Lab(tmp_path / "site", studies=(), models=models)
    site.add("a", frame)
    pack = packed(site, tmp_path / "a.resipack")
    found = {each["model"]: each for each in body(pack)["studies"][0]["analyses"]}
    assert [name for name in found if not found[name]["result"]] == ["named", "one fall"]
    assert "MARK" not in pack.read_text()
    assert {row["variable"] for row in found["adjusted"]["descriptives"]} == {"bmi"}
    assert "allele" not in {row["variable"] for row in found["genotype"]["descriptives"]}
    for text in (capsys.readouterr().out, pack.with_suffix(".contents.txt").read_text()):
        assert "Caution: The models 'crude' and 'adjusted'" in text


def test_a_study_too_small_to_send_cannot_be_counted_and_the_centre_says_so(tmp_path):
    site = Lab(tmp_path / "site", studies=())
    frame = study(0, 119).assign(place=np.repeat(["n", "s", "tiny"], [60, 56, 3]))
    frame.loc[0, "score"] = None
    site.add("a", frame)
    site.set(studies=[{"path": "studies/a.csv", "split_by": "place"}])
    centre = Lab(tmp_path / "centre", studies=(), moderators=["mean(event)"])
    centre.set(studies=["a.resipack"])
    analyses = (
        a
        for s in body(packed(site, centre.folder / "a.resipack"))["studies"]
        for a in s["analyses"]
    )
    assert max(step["rows_before"] for each in analyses for step in each["flow"]) == 60
    centre.run("html")
    text = (centre.folder / "reports" / "report.html").read_text()
    for words in ("at least 115 rows were read", "were run at the site", "no site sent a value"):
        assert words in text


@pytest.fixture(scope="module")
def _site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    site = Lab(folder, studies=(), levels=LEVELS)
    site.add("oslo", study(5))
    return packed(site, folder / "oslo.resipack")


@pytest.fixture
def centre(tmp_path, _site):
    """The collection has two data files and a pack."""
    shutil.copy(_site, tmp_path)
    lab = Lab(tmp_path, levels=LEVELS)
    lab.set(studies=["studies/*.csv", "oslo.resipack"])
    return lab


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-200], "oslo.resipack is truncated"),
        (lambda text: text[:20], "oslo.resipack is truncated"),
        (lambda text: text.replace(b'"n": 80', b'"n": 90'), "oslo.resipack was altered"),
        (
            lambda text: text.replace(b"resipack %d" % FORMAT_VERSION, b"resipack 7"),
            "oslo.resipack has pack format 7",
        ),
        (lambda text: b"group,score\n", "oslo.resipack is altered, or is no pack"),
    ],
)
def test_a_damaged_or_newer_pack_is_refused_by_name(centre, capsys, damage, message):
    pack = centre.folder / "oslo.resipack"
    pack.write_bytes(damage(pack.read_bytes()))
    assert message in check(centre, capsys, passes=False)
    assert tried(centre)["a", "linear"]["status"] == "ok"


def test_a_pack_of_another_shape_is_refused_though_its_checksum_is_right(centre, capsys):
    content = body(pack := centre.folder / "oslo.resipack")
    content["studies"][0]["analyses"][0]["result"]["n"] = "many"
    resealed(pack, content)
    assert "oslo.resipack was not written by `resi pack`" in check(centre, capsys, passes=False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"formula": "score ~ group"}, "score ~ group + age"),
        ({"formula": "score ~ group + age", "filter": "age > 21"}, "age > 21"),
        ({"formula": "score ~ group + age", "level": 0.9}, "0.9"),
    ],
)
def test_only_the_analysis_whose_plan_differs_is_refused(centre, change, message):
    centre.set(models=centre.config["models"] | {"linear": change})
    found = tried(centre)
    assert [key for key, each in found.items() if each["status"] == "failed"] == [
        ("oslo", "linear")
    ]
    assert "oslo.resipack follows another plan" in found["oslo", "linear"]["message"]
    assert message in found["oslo", "linear"]["message"]


def test_other_levels_are_another_plan(centre):
    centre.set(levels={"group": ["treated", "control"]})
    assert "treated" in tried(centre)["oslo", "linear"]["message"]
    assert tried(centre)["oslo", "linear"]["status"] == "failed"


def test_a_replaced_pack_recomputes_no_study_and_its_text_stays_text(centre):
    centre.run("tables")
    before, content = centre.cache(), body(pack := centre.folder / "oslo.resipack")
    content["studies"][0]["name"] = "=../<script>x</script>"
    resealed(pack, content)
    centre.run("html", "tables")
    assert not {"a", "b"} & {name for name, _ in centre.computed_since(before)}
    assert "'=../<script>x</script>" in set(centre.table("meta/inputs")["study"])
    assert "<script>x" not in (centre.folder / "reports" / "report.html").read_text()


def word_labs(tmp_path, change=lambda rows: rows, **config):
    """Three labs of the guide's word study, analysed centrally and from their packs."""
    folder = BUNDLE / "docs" / "guide" / "word_study"
    rows = change(pd.read_csv(folder / "trials.csv").merge(pd.read_csv(folder / "people.csv")))
    model = {
        "formula": "rating ~ prime + anxiety + (1 | id)",
        "items": "word",
        "modifiers": ["sex", "anxiety"],
        "sensitivity": {"exclusions": {"strict": {"filter": "checks_passed == 2"}}},
    }
    config |= {
        "models": {"m": model},
        "prepare": [{"derive": {"anxiety": "rowMeans(q1, q2, 6 - q3, q4)"}}],
        "levels": {"prime": ["neutral", "happy"], "sex": ["female", "male"]},
    }
    central, centre = (Lab(tmp_path / name, studies=(), **config) for name in ("central", "centre"))
    centre.set(studies=["*.resipack"])
    for name in ("hills", "south", "west"):
        site = Lab(tmp_path / name, studies=(), **config)
        for lab in (site, central):
            lab.add(name, rows.query("lab == @name"))
        packed(site, centre.folder / f"{name}.resipack")
    return Finished(central), Finished(centre)


def test_sensitivity_modifiers_items_and_reliability_work_from_packs(tmp_path):
    central, centre = word_labs(tmp_path)
    for name in ("meta/sensitivity", "meta/modifiers", "meta/pooled", "reliability", "effects"):
        assert len(central.table(name))
        pd.testing.assert_frame_equal(centre.table(name), central.table(name))
    for words in ("Across 2 combinations", "depend on sex", "items as a sample", "Cronbach"):
        assert words in centre.summary
    contents = (centre.lab.folder / "west.contents.txt").read_text()
    assert "Ask the centre" not in contents
    assert "With a warning" not in centre.summary
    assert "without the item: anchor, bridge" in contents
    assert "correlation with the other items of: q1, q2, q3, q4" in contents


def test_a_pack_holds_no_item_and_no_subgroup_of_a_few_people(tmp_path):
    def with_rare_ones(rows):
        few = rows["id"].isin(rows.query("lab == 'west'")["id"].unique()[:2])
        is_west = rows["lab"] == "west"
        return rows.assign(
            word=rows["word"].mask(few & (rows["word"] == "anchor"), "RAREWORD"),
            sex=rows["sex"].mask(is_west, np.where(few, "male", "female")),
        )

    _, centre = word_labs(tmp_path, with_rare_ones)
    (west,) = body(pack := centre.lab.folder / "west.resipack")["studies"]
    assert b"RAREWORD" not in pack.read_bytes()
    assert west["subgroups"] == []
    changes = west["analyses"][0]["result"]["without_items"][0]["item_changes"]
    assert (len(changes), sum(changes)) == (12, pytest.approx(0, abs=1e-12))
    assert "A site withheld some of its items" in centre.summary
    assert "For the test of sex: west could not be pooled. The site withheld it" in centre.summary
