"""Steps know the sample: its imputed data sets, its survey design, and whose rows are whose.

The expected values are from R 4.2.2 with dplyr, tidyr, mice and survey, or by hand.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from resi.collection.config.config_file import read_config
from resi.collection.jobs.merge import collection_record
from resi.collection.jobs.study_job import coded_jobs
from resi.collection.planning.cache import TrialCache
from resi.data.step_spec import read_steps
from resi.messages.errors import ConfigError
from resi.report.content.wording import Labels
from resi.report.main.participants import Described, characteristics
from tests.collection.lab import Lab
from tests.data.support import levels, load, refusal, values

INPUTS = Path(__file__).parent / "inputs"


@pytest.fixture
def project(tmp_path):
    def project(name, **changes):
        shutil.copytree(INPUTS / name, tmp_path, dirs_exist_ok=True)
        config = yaml.safe_load((tmp_path / "config.yaml").read_text())
        return Lab(tmp_path, studies=(), config=config, **changes)

    return project


def analyses(lab):
    """Fit a collection's models without intervals, and return the first study's by model."""
    config, cache = read_config(lab.folder / "config.yaml").require_sound(), TrialCache()
    sources = [job.analyse(codings, kept) for job, codings, kept in coded_jobs(config, cache)]
    study = collection_record(sources, config.models, cache).studies[0]
    return {analysis.model: analysis for analysis in study.analyses}


def treatment(analysis):
    assert analysis.result, analysis.message
    effect = next(each for each in analysis.result.effects if each.term == "group[treated]")
    return effect.estimate, effect.std_error


def flags(analysis):
    return {note.flag for note in analysis.warnings}


def advised(analysis, flag):
    """Return the setting that a warning's advice says to paste."""
    advice = next(note.advice for note in analysis.warnings if note.flag == flag)
    return yaml.safe_load(advice.split("`")[-2])


CHANGE, SPLIT = pytest.approx((-4.100, 0.6505), abs=5e-4), pytest.approx((-0.44, 0.1244), abs=5e-4)


def test_a_models_steps_work_within_each_imputed_data_set(project):
    found = analyses(project("imputations"))
    assert treatment(found["change"]) == CHANGE
    assert treatment(found["split"]) == SPLIT


LONGER = {"longer": {"columns": ["score_*"], "names_to": "visit", "names_prefix": "score_"}}
LAST_LESS_FIRST = "value[visit == 2] - value[visit == 0]"
LATER = {"path": "later.csv", "by": "id"}


@pytest.mark.parametrize("place", ["study", "collection"])
@pytest.mark.parametrize(
    "steps",
    [
        [LONGER, {"summarise": {"by": "id", "columns": {"ch": LAST_LESS_FIRST}}}],
        [
            LONGER,
            {"wider": {"id": "id", "names_from": "visit", "values_from": "value"}},
            {"derive": {"ch": "`2` - `0`"}},
        ],
        [{"join": LATER}, {"derive": {"ch": "last - score_0"}}],
    ],
)
def test_every_step_keeps_the_imputed_data_sets_apart(project, steps, place):
    lab = project("imputations", models={"m": "ch ~ group"})
    data = pd.read_csv(lab.folder / "a.csv").rename(columns={"score_2": "last"})
    data[[".imp", "id", "last"]].to_csv(lab.folder / "later.csv", index=False)
    if place == "study":
        lab.set(studies=[{"path": "a.csv", "prepare": steps}])
    else:
        lab.set(prepare=steps)
    assert treatment(analyses(lab)["m"]) == CHANGE


def test_a_filter_compares_within_each_imputed_data_set(project):
    above = {"formula": "score_0 ~ group", "filter": "score_2 > median(score_2)"}
    lab = project("imputations", models={"m": above})
    data = pd.read_csv(lab.folder / "a.csv").query("`.imp` > 0")
    kept = data[data["score_2"] > data.groupby(".imp")["score_2"].transform("median")]
    means = kept.groupby(["group", ".imp"])["score_0"].mean()
    expected = (means["treated"] - means["control"]).mean()
    assert treatment(analyses(lab)["m"])[0] == pytest.approx(expected)


def test_a_surveys_design_may_be_derived_after_a_filter(project):
    found = analyses(project("survey_filter"))
    assert found["new_weight"].result
    assert treatment(found["new_strata"])[1] == pytest.approx(0.285915, abs=1e-6)


@pytest.mark.parametrize("study", [{"filter": "old == 1"}, {"split_by": "young"}])
def test_the_design_outlives_a_studys_filter_or_split(project, study):
    lab = project("survey_filter")
    model = lab.config["models"]["new_strata"]
    del model["filter"]
    derived = [{"derive": {"young": "1 - old"}}]
    lab.set(studies=[{"path": "a.csv", "prepare": derived, **study}], models={"m": model})
    assert treatment(analyses(lab)["m"])[1] == pytest.approx(0.285915, abs=1e-6)


def test_a_column_that_fails_on_the_rows_left_out_matters_only_if_the_design_needs_it(project):
    lab = project("survey_filter")
    data = pd.read_csv(lab.folder / "a.csv")
    data["text"] = data["w"].astype(str).where(data["old"] == 1, "too young")
    data.to_csv(lab.folder / "a.csv", index=False)
    model = lab.config["models"]["new_strata"]
    model["prepare"][0]["derive"]["half"] = "text / 2"
    needs_it = model | {"survey": model["survey"] | {"weights": "half"}}
    lab.set(models={"m": model, "needs_it": needs_it})
    found = analyses(lab)
    assert treatment(found["m"])[1] == pytest.approx(0.285915, abs=1e-6)
    assert "design comes from all rows" in found["needs_it"].message


def table_1(lab):
    table = characteristics(Described.of([analyses(lab)["m"]]), Labels({}))
    return {row[0].split(",")[0]: row[1:] for row in table.rows}, table.footnote


def test_table_1_counts_people_and_says_so(project):
    rows, footnote = table_1(project("people_not_rows"))
    assert rows["sex = male"][-3:] == ["30 (75%)", "40", "0"]
    assert round(float(rows["age"][-3].split()[0])) == 42
    assert (rows["group"][-2], rows["y"][-2]) == ("40", "150")
    assert "counts each person once" in footnote


def test_the_pupils_of_a_school_are_not_one_person(project):
    lab = project("people_not_rows", models={"m": "y ~ group + (1 | school_id)"})
    lab.set(studies=[{"path": "a.csv", "rename": {"id": "school_id"}}])
    assert table_1(lab)[0]["group"][-2] == "150"


def test_a_value_in_the_first_row_only_is_warned_of_with_a_step_that_mends_it(project):
    lab = project("baseline_only")
    before = analyses(lab)["gee"]
    assert (before.rows_used, before.status) == (30, "warning")
    assert "60 of the 90 rows" in before.message
    lab.set(prepare=[advised(before, "one_row_only")])
    after = analyses(lab)["gee"]
    assert (after.rows_used, "one_row_only" in flags(after)) == (90, False)


def test_only_rows_that_have_an_outcome_count_as_lost(project):
    models = {"no_cluster": "score ~ factor(arm)", "baseline": "age ~ factor(arm)"}
    found = analyses(project("baseline_only", models=models))
    assert [name for name in models if "one_row_only" in flags(found[name])] == ["no_cluster"]


def test_an_id_that_repeats_among_single_ones_is_warned_of_unless_it_is_the_cluster(project):
    clustered = {"formula": "y ~ age", "cluster": "participant_id"}
    found = analyses(project("repeated_id", models={"m": "y ~ age", "gee": clustered}))
    assert [name for name in found if "repeated_key" in flags(found[name])] == ["m"]
    assert "row 102 of people.csv" in found["m"].message


def test_visits_are_no_repeated_ids(project):
    lab = project("repeated_id")
    people = pd.read_csv(lab.folder / "people.csv")
    pd.concat([people, people.assign(age=people["age"] + 1)]).to_csv(lab.folder / "people.csv")
    assert "repeated_key" not in flags(analyses(lab)["m"])


def longer(folder, **keys):
    step = {"columns": ["pre_*", "post_*"], "names_to": ["visit", ".value"], **keys}
    return load(folder / "a.csv", prepare=[{"longer": step}])


@pytest.mark.parametrize(
    "pattern", ["(pre|post)_(.*)", r"^([^_(]+)\_(?:x)?(\w+)$", "([[:alpha:]]+)_(.*)"]
)
def test_names_pattern_cuts_names_as_tidyr_does(pattern):
    study = longer(INPUTS / "names_pattern", names_pattern=pattern)
    assert (study.rows, levels(study, "visit"), study.warnings) == (80, ["pre", "post"], ())
    assert values(study, "pain_rest")[:4] == [3.8, 2.8, 5.8, 6.7]


def test_a_doubtful_cut_is_warned_of_with_the_pattern_that_mends_it(project):
    lab = project("names_pattern")
    assert "names_pattern: '(.*?)_(.*)'" in analyses(lab)["m"].message
    assert [note.flag for note in longer(lab.folder).warnings] == ["names_split"]
    lab.config["models"]["m"]["prepare"][0]["longer"]["names_pattern"] = "(.*?)_(.*)"
    lab.set()
    assert analyses(lab)["m"].rows_used == 80


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("(pre)_(.*)", "'post_pain' does not match"),
        ("(.*)", "each of the 2 names"),
        ("(.*)_(.*", "cannot be read"),
        ("(?=p)(.*)_(.*)", "cannot be read"),
    ],
)
def test_a_pattern_that_does_not_fit_is_refused(pattern, message):
    assert message in refusal(longer, INPUTS / "names_pattern", names_pattern=pattern)


def test_a_step_without_a_pattern_keeps_the_keys_that_earlier_packs_have():
    (step,) = read_steps([{"longer": {"columns": "a"}}], print)
    assert list(step["longer"]) == ["columns", "names_to", "values_to", "names_prefix", "names_sep"]
    with pytest.raises(ConfigError, match="either"):
        read_steps([{"longer": {"columns": "a", "names_sep": ".", "names_pattern": "(a)"}}], print)


def test_wider_holds_only_the_columns_that_are_read_and_refuses_too_many(tmp_path):
    def spread(count):
        numbers = np.arange(count)
        frame = pd.DataFrame({"id": numbers, "time": numbers, "y": numbers + 0.5})
        frame.to_csv(tmp_path / "a.csv", index=False)
        step = {"id": "id", "names_from": "time", "values_from": "y", "names_prefix": "t"}
        return load(tmp_path / "a.csv", prepare=[{"wider": step}])

    assert values(spread(20_000), "t1")[:3] == [None, 1.5, None]
    assert "at least 30,000 values, too many to be columns" in refusal(spread, 30_000)
    assert "at least 60,000 values, too many to be columns" in refusal(spread, 130_000)
