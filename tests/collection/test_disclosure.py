"""A pack keeps the promises of its contents list, and the centre refuses one that cannot be."""

import copy
import math
import re
from contextlib import chdir
from itertools import combinations
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest

from resi.cli.main import main
from resi.collection.commands.packing import pack_of
from resi.collection.config.config_file import read_config
from resi.collection.packs.disclosure import cautions, contents_list
from resi.collection.packs.pack_format import read_pack, write_pack
from resi.collection.packs.subtraction import Described, Group, isolating
from resi.messages.errors import DataError
from tests.collection.lab import Lab, flags, study, tried
from tests.collection.test_packs import LEVELS, body, packed, resealed

WOMEN = {"formula": "score ~ group + age", "filter": "sex == 'female'"}
MEN = {"formula": "score ~ group + age", "filter": "sex == 'male'"}


def site_pack(folder, frame, models, **config):
    site = Lab(folder, studies=(), models=models, **config)
    site.add("a", frame)
    if "entry" in config:
        site.set(studies=[{"path": "studies/a.csv"} | site.config.pop("entry")])
    with chdir(site.folder):
        return pack_of(read_config(site.folder / "config.yaml").require_sound())


def analyses(pack):
    return {analysis.model: analysis for analysis in pack.studies[0].analyses}


def described(analysis):
    return {row.variable for row in analysis.descriptives}


def all_text(pack, folder):
    path = folder / "a.resipack"
    return contents_list(pack, path.name, write_pack(pack, path)) + path.read_text()


def with_sexes():
    return study(0, 200).assign(sex=np.repeat(["female", "diverse", "male"], [99, 1, 100]))


def test_everyone_less_women_less_men_gives_no_summary_of_the_one_left(tmp_path):
    models = {"everyone": "score ~ group + age", "women": WOMEN, "men": MEN, "other": "event ~ 1"}
    pack = site_pack(tmp_path, with_sexes(), models)
    found = analyses(pack)
    assert described(found["women"]) == {"score", "group", "age"}
    assert not described(found["men"])
    assert not found["men"].result.sample
    assert pack.overlaps == (("everyone", "women", "men"),)
    text = all_text(pack, tmp_path)
    assert text.index("Caution: The models 'everyone', 'women' and 'men'") < text.index(
        "plain text"
    )
    assert "overlaps" not in text


def test_disjoint_groups_of_nearly_one_size_are_both_described(tmp_path):
    pack = site_pack(tmp_path, with_sexes(), {"women": WOMEN, "men": MEN})
    assert described(analyses(pack)["men"]) == {"score", "group", "age"}
    assert cautions(pack) == []


def test_two_samples_of_one_size_that_each_lack_another_person(tmp_path):
    frame = study(0, 200).assign(bmi=20.0 + np.arange(200) % 11)
    frame.loc[3, "age"], frame.loc[8, "bmi"] = 17, None
    models = {
        "adults": {"formula": "score ~ group", "filter": "age >= 18"},
        "adjusted": "score ~ group + bmi",
    }
    pack = site_pack(tmp_path, frame, models)
    assert [each.result.n for each in analyses(pack).values()] == [199, 199]
    assert described(analyses(pack)["adjusted"]) == {"bmi"}
    assert pack.overlaps == (("adults", "adjusted"),)


def test_two_entries_for_one_file_are_guarded_together(tmp_path):
    site = Lab(tmp_path, studies=(), models={"m": "score ~ group"})
    site.add("a", with_sexes())
    entry = {"path": "studies/a.csv"}
    site.set(
        studies=[entry | {"name": "all"}, entry | {"name": "most", "filter": "sex != 'diverse'"}]
    )
    first, second = body(packed(site, tmp_path / "a.resipack"))["studies"]
    assert first["analyses"][0]["descriptives"]
    assert not second["analyses"][0]["descriptives"]
    assert "Caution: The model 'm'" in (tmp_path / "a.contents.txt").read_text()


def test_bounds_from_the_data_stay_at_the_site(tmp_path):
    frame = study(0, 200)
    frame.loc[:9, "age"] = 103
    models = {
        "even": "score ~ group + cut(age, 3)",
        "focal": "score ~ cut(age, 2) * group",
        "derived": {
            "formula": "score ~ band + group",
            "prepare": [
                {"derive": {"part": "cut(age, c(0, median(age), max(age)))", "band": "part"}}
            ],
        },
        "given": "score ~ cut(age, c(0, 40, Inf))",
        "labelled": "score ~ cut(age, 2, labels = c('young', 'old'))",
    }
    pack = site_pack(tmp_path, frame, models)
    assert ",103]" not in all_text(pack, tmp_path)
    terms = {name: [e.term for e in each.result.effects] for name, each in analyses(pack).items()}
    assert {"group[treated]", "cut(age, 3)"} <= set(terms["even"])
    assert "group[treated]" in terms["derived"]
    assert any("(40,Inf]" in term for term in terms["given"])
    assert any("[old]" in term for term in terms["labelled"])


@pytest.mark.parametrize("place", ["site", "model"])
@pytest.mark.parametrize("id_column", ["id", "label"])
def test_six_visits_of_one_patient_are_one_person(tmp_path, place, id_column):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({f"s_{visit}": rng.normal(size=40).round(2) for visit in range(6)})
    frame[id_column], frame["dx"] = np.arange(40), ["kuru", *["flu", "copd", "asthma"] * 13]
    frame["group"] = ["control", "treated"] * 20
    steps = {"prepare": [{"longer": {"columns": ["s_*"], "names_to": "visit", "values_to": "s"}}]}
    of_model = steps if place == "model" else {}
    models = {"rare": {"formula": "s ~ dx"} | of_model, "arm": {"formula": "s ~ group"} | of_model}
    pack = site_pack(tmp_path, frame, models, entry=steps if place == "site" else {})
    assert [each.status for each in analyses(pack).values()] == ["withheld", "fitted"]
    assert "kuru" not in all_text(pack, tmp_path)


def trials(column):
    rows = np.arange(120)
    return study(0, 120).assign(**{column: [f"P-{row // 10:02}" for row in rows]})


def test_ids_are_no_levels_and_no_studies(tmp_path, capsys):
    pack = site_pack(tmp_path / "levels", trials("patient"), {"m": "score ~ group + patient"})
    assert analyses(pack)["m"].status == "withheld"
    assert "P-0" not in all_text(pack, tmp_path)
    site = Lab(tmp_path / "split", studies=(), models={"m": "score ~ group"})
    site.add("a", trials("patient"))
    site.set(studies=[{"path": "studies/a.csv", "split_by": "patient"}])
    assert not packed(site, tmp_path / "split.resipack", code=1).exists()
    assert "every study has fewer than 5 people" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("formula", "entry"), [("score ~ group + who", {}), ("score ~ group", {"split_by": "who"})]
)
def test_names_that_look_like_ids_get_a_caution_whatever_their_column(tmp_path, formula, entry):
    pack = site_pack(tmp_path, trials("who"), {"m": formula}, entry=entry)
    assert "The values of 'who' are sent" in cautions(pack)[0]


def test_listed_levels_are_sent_however_many(tmp_path):
    frame = study(0, 280).assign(ward=[f"w{10 + row // 20}" for row in range(280)])
    levels = {"ward": sorted(set(frame["ward"]))}
    pack = site_pack(tmp_path, frame, {"m": "score ~ ward"}, levels=levels)
    assert analyses(pack)["m"].status == "fitted"
    assert cautions(pack) == []


def test_the_contents_list_says_when_a_name_is_the_files(tmp_path):
    remark = "its name comes from that of its file"
    for entry, is_said in (({}, True), ({"name": "oslo"}, False)):
        pack = site_pack(tmp_path, study(0), {"m": "score ~ group"}, entry=entry)
        assert (remark in all_text(pack, tmp_path)) == is_said


def isolates(groups, people, most):
    """Tell by trying every set of `most` people whether the groups (g, rows) isolate some."""
    groups = np.array(groups, float).reshape(-1, len(people))
    kept = [~np.isin(people, few) for few in combinations(np.unique(people), most)]
    ranks = np.linalg.matrix_rank(groups * np.array(kept)[:, None, :]) if len(groups) else 0
    return bool(len(groups) and np.min(ranks) < np.linalg.matrix_rank(groups))


def test_the_search_agrees_with_trying_every_small_set():
    rng, answers = np.random.default_rng(1), []
    for _ in range(150):
        smallest, people = int(rng.integers(2, 5)), np.sort(rng.integers(14, size=22))
        masks = rng.random((rng.integers(2, 11), 22)) < rng.uniform(0.5, 0.95)
        groups = [Group(people[mask], np.flatnonzero(mask) * 1.0) for mask in masks]
        answers.append(isolates(masks, people, smallest - 1))
        assert Described(smallest).allows(groups) != answers[-1]
        involved = isolating(groups, smallest)
        assert involved.any() == answers[-1]
        assert not isolates(masks[~involved], people, smallest - 1)
    assert 30 < sum(answers) < 120


def test_random_models_and_filters_isolate_nobody_without_a_caution(tmp_path):
    filters = ["a > 0", "a <= 0", "a > 0.1", "a < -0.1", "b > -1.8", "age > 0"]
    is_warned = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        frame = study(seed, 44).assign(a=rng.normal(size=44), b=rng.normal(size=44))
        frame["c"] = np.where(rng.random(44) < 0.04, np.nan, rng.normal(size=44))
        models = {
            f"m{number}": {
                "formula": "score ~ " + str(rng.choice(["group", "age", "group + c", "c + age"])),
                "filter": str(rng.choice(filters)),
            }
            for number in range(rng.integers(2, 6))
        }
        pack = site_pack(tmp_path / str(seed), frame, models, smallest_cell=3)
        write_pack(pack, path := tmp_path / f"{seed}.resipack")
        warned, sent = " ".join(cautions(pack)), body(path)
        summaries, estimates = {}, []
        for analysis in (each for each in sent["studies"][0]["analyses"] if each["result"]):
            plan = sent["plans"][analysis["model"]]
            columns = plan["formula"].replace("~", "+").replace(" ", "").split("+")
            used = frame.eval(plan["steps"][0]["filter"]["keep"]) & frame[columns].notna().all(
                axis=1
            )
            for row in analysis["descriptives"]:
                rows = used & (frame["group"] == row["group"] if row["group"] else True)
                if row["level"]:
                    rows &= frame[row["variable"]] == row["level"]
                else:
                    assert row["mean"] == pytest.approx(frame[row["variable"]][rows].mean())
                assert row["n"] == rows.sum()
                summaries.setdefault(row["variable"], []).append(rows)
            for summary in analysis["result"]["sample"]:
                summaries.setdefault(summary["name"], []).append(used)
            if f"'{analysis['model']}'" not in warned:
                arms = [used & (frame["group"] == "treated")] if "group" in columns else []
                estimates += [used, *arms]
        for groups in (*summaries.values(), estimates):
            assert not isolates(groups, np.arange(44), 2), seed
        is_warned.append(bool(warned))
    assert 2 <= sum(is_warned) <= 8


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    site = Lab(tmp_path_factory.mktemp("site"), studies=("oslo",), levels=LEVELS)
    return body(packed(site, site.folder / "oslo.resipack"))


LINEAR, LOGISTIC = (("studies", 0, "analyses", number, "result") for number in (0, 1))


def changed(content, path, value):
    content = part = copy.deepcopy(content)
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    return content


@pytest.mark.parametrize(
    ("path", "value", "fault"),
    [
        (("studies",), [], "it holds no study"),
        (("studies", 0, "name"), " ", "a name of their own"),
        (("studies", 0, "profiles", "linear", "age"), {}, "the summary of 'age'"),
        (("studies", 0, "profiles", "linear", "age", "numbers", "quantiles"), [1], "of 'age'"),
        (("studies", 0, "profiles", "linear", "age", "numbers", "quantiles", 1), 0, "of 'age'"),
        (LINEAR, None, "the status and the result disagree"),
        ((*LINEAR, "n"), 0, "the numbers of rows"),
        ((*LINEAR, "skewness"), math.inf, "`skewness`"),
        ((*LINEAR, "effects", 1, "variance"), -1.0, "`variance`"),
        ((*LINEAR, "effects", 1, "information"), math.inf, "`information`"),
        ((*LINEAR, "effects", 1, "df"), 0, "`df`"),
        ((*LINEAR, "measures", "hedges_g", "group[treated]"), [1], "`hedges_g`"),
        ((*LOGISTIC, "event_share"), 1.5, "`event_share`"),
        ((*LOGISTIC, "effects", 1, "profile"), [1, 2, 3], "profile"),
        ((*LOGISTIC, "effects", 1, "profile", 1), -1e9, "profile"),
        ((*LOGISTIC, "effects", 1, "profile", -1), math.nan, "profile"),
    ],
)
def test_an_impossible_pack_is_refused_with_its_fault(whole, tmp_path, path, value, fault):
    resealed(pack := tmp_path / "oslo.resipack", changed(whole, path, value))
    with pytest.raises(DataError, match=rf"oslo\.resipack was not written by .*{fault}"):
        read_pack(pack, pack.name)


def test_an_impossible_pack_costs_only_itself(whole, tmp_path):
    centre = Lab(tmp_path, levels=LEVELS)
    centre.set(studies=["studies/*.csv", "oslo.resipack"])
    resealed(tmp_path / "oslo.resipack", changed(whole, ("studies",), []))
    statuses = {key: each["status"] for key, each in tried(centre).items() if key[1] == "linear"}
    assert statuses == {("a", "linear"): "ok", ("b", "linear"): "ok", ("oslo", "linear"): "failed"}


def central_and_centre(folder, frames, models, **config):
    """Run the same studies in one folder, and at a centre that gets their packs."""
    central = Lab(folder / "central", studies=(), models=models, levels=LEVELS, **config)
    centre = Lab(folder / "centre", studies=(), config=dict(central.config))
    centre.set(studies=["*.resipack"])
    for name, frame in frames.items():
        site = Lab(folder / name, studies=(), config=dict(central.config))
        for lab in (site, central):
            lab.add(name, frame)
        assert main(["pack", str(site.folder), "--out", f"{centre.folder}/{name}.resipack"]) == 0
    return central, centre


def rare_events():
    frames = {}
    for seed, (control, treated) in enumerate([(6, 9), (5, 7), (0, 3), (1, 4), (0, 0), (2, 0)]):
        event = np.zeros(120, int)
        event[: 2 * control : 2], event[1 : 2 * treated : 2] = 1, 1
        frames[f"s{seed}"] = study(seed, 120).assign(event=event)
    return frames


def assert_same_pools(central, centre):
    for lab in (central, centre):
        lab.run("tables")
    for name in ("meta/pooled", "meta/pooled_measures"):
        assert "one_stage" in set(central.table(name)["method"])
        pd.testing.assert_frame_equal(centre.table(name), central.table(name), check_exact=True)


RARE = {"m": {"formula": "event ~ group + age", "family": "binomial"}}


def test_packs_of_rare_events_pool_as_the_rows_do_if_nothing_is_withheld(tmp_path):
    central, centre = central_and_centre(tmp_path, rare_events(), RARE, smallest_cell=1)
    assert_same_pools(central, centre)
    without_events = [
        lab.table("descriptives").query("study == 's4'")[["variable", "group", "n", "mean"]]
        for lab in (central, centre)
    ]
    assert without_events[1].to_numpy().tolist() == without_events[0].to_numpy().tolist() != []
    assert list(centre.table("flow").query("study == 's4'")["rows_after"]) == [120, 120]


def test_packs_of_a_skewed_outcome_pool_as_the_rows_do(tmp_path):
    frames = {f"s{seed}": study(seed) for seed in range(5)}
    for seed, frame in enumerate(frames.values()):
        frame["score"] = np.random.default_rng(seed).lognormal(size=80).round(3)
    frames["s0"].loc[0, "score"] = 30  # So extreme a value keeps the mean and SD at the site.
    assert_same_pools(*central_and_centre(tmp_path, frames, {"m": "score ~ group + age"}))


def test_the_centre_warns_when_sites_withhold_few_events(tmp_path):
    _, centre = central_and_centre(tmp_path, rare_events(), RARE)
    centre.run("html", "tables")
    summary = " ".join((centre.folder / "reports" / "summary.txt").read_text().split())
    assert "The pool lacks 's2', 's3', 's5', left out or withheld" in summary
    assert "s4" in set(centre.table("descriptives")["study"])


def test_a_coefficient_that_rests_on_one_person_is_flagged(tmp_path):
    frame = study(0, 120).assign(id=np.arange(120) // 6)
    frame["dx"] = np.where(frame["id"] == 0, "kuru", np.where(frame["id"] % 2, "flu", "copd"))
    frame["once"] = np.where(frame.index == 0, "kuru", frame["group"])
    models = {
        "visits": "score ~ dx",
        "row": {"formula": "score ~ once", "covariance": "hc0"},
        "sound": "score ~ group",
    }
    lab = Lab(tmp_path, studies=(), models=models)
    lab.add("a", frame)
    found = tried(lab)
    assert "one_person" in flags(found["a", "visits"])
    assert "one_person" not in flags(found["a", "sound"]) | flags(found["a", "row"])
    assert "give away that row's outcome" in found["a", "row"]["message"]


def test_quoted_cells_and_a_filters_values_stay_out_of_the_reports(tmp_path):
    frame = study(0).assign(id=np.arange(80) + 770000, name=[f"MARK{row}" for row in range(80)])
    frame["note"] = ["MARK's wife left", "MARK drinks", *["none", "fine"] * 39]
    frame["weight"] = ["MARK refused", *np.arange(79) + 50]
    frame.loc[5, "age"] = 9999
    models = {
        "sound": {"formula": "score ~ group + age", "filter": "id != 770003 & age > 20"},
        "text": "score ~ note",
        "outcome": "note ~ group",
        "cell": "score ~ weight",
        "sum": "score ~ log(name)",
        "nobody": {"formula": "score ~ group", "filter": "name == 'MARKED'"},
        "key": {
            "formula": "score ~ group",
            "prepare": [{"summarise": {"by": "note", "columns": {"score": "score"}}}],
        },
    }
    lab = Lab(tmp_path, studies=(), models=models, allow_failures=True)
    lab.add("a", frame)
    lab.set(studies=[{"path": "studies/a.csv", "filter": "name != 'MARK7'"}])
    terminal = lab.run("html", "docx")
    assert "MARK drinks" in terminal
    assert "MARK refused" in terminal
    with ZipFile(tmp_path / "reports" / "report.docx") as document:
        texts = [document.read("word/document.xml").decode()]
    texts += [file.read_text() for file in (tmp_path / "reports").rglob("*.[ht][tx][mt]*")]
    assert len(texts) == 4
    for text in texts:
        assert not re.findall(r"MARK|770003|(?:'|&#39;)9999", text)
    assert "age &gt; 20" in (tmp_path / "reports" / "report.html").read_text()
