"""From the files to the rows used: each is accounted for, and an edit costs only its part."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from resi.cli.main import main
from resi.collection.config.config_file import read_config
from resi.collection.jobs.merge import collection_record
from resi.collection.jobs.study_job import coded_jobs
from resi.collection.planning.cache import TrialCache
from resi.files.glossary import FlowStep
from resi.report.content.context import Context
from resi.report.drawing.page_table import PRINT
from resi.report.view import main_view
from resi.results.status import Descriptive
from tests.collection.lab import Lab, check, flags, study, tried
from tests.meta import simulated
from tests.report.samples import settings_for


@pytest.fixture
def project(tmp_path):
    """People of two sites in one file, and trials in another, which lacks the last four."""
    people = study(0).assign(id=np.arange(80), site=np.repeat(["north", "south"], 40))
    people.loc[:2, "age"], people.loc[10, "group"] = 15, None
    trials = pd.DataFrame({"id": np.repeat(np.arange(76), 2), "time": np.arange(152) ** 2 % 17})
    lab = Lab(tmp_path, studies=())
    people.to_csv(tmp_path / "people.csv", index=False)
    trials.to_csv(tmp_path / "trials.csv", index=False)
    means = {"summarise": {"by": "id", "columns": {"time": "mean(time)"}}}
    join = {"join": {"path": "trials.csv", "by": "id", "prepare": [means]}}
    lab.set(
        studies=[{"path": "people.csv", "name": "p", "split_by": "site", "prepare": [join]}],
        prepare=[{"filter": {"keep": "age >= 18", "reason": "under 18"}}],
        models={
            "time": "time ~ group",
            "score": {"formula": "score ~ group", "filter": "age < 99"},
        },
    )
    return lab


def test_the_flow_runs_from_the_file_to_the_rows_used_and_an_edit_costs_its_own_analysis(project):
    project.run("tables")
    flow = project.table("flow").query("model == 'time'")
    assert list(flow) == [
        "study",
        "model",
        "outcome",
        "step",
        "reason",
        "rows_before",
        "rows_after",
    ]
    north, south = (own for _, own in flow.groupby("study"))
    assert list(zip(north["step"], north["rows_after"], strict=True)) == [
        *(("read", 80), ("join", 80), ("split", 40)),
        *(("filter", 37), ("incomplete", 36), ("used", 36)),
    ]
    assert list(north["reason"][3:5]) == ["under 18", "group is missing"]
    assert "4 " in north["reason"].iloc[1]
    assert south.iloc[-2, 3:].tolist() == ["incomplete", "time is missing", 40, 36]

    before, trials = project.cache(), pd.read_csv(project.folder / "trials.csv")
    trials.loc[0, "time"] += 1  # This trial belongs to someone under 18.
    trials.loc[100, "time"] += 1
    trials.to_csv(project.folder / "trials.csv", index=False)
    project.run("tables")
    assert project.computed_since(before) == [("p-south", "time")]


@pytest.mark.parametrize(
    ("more", "excluded"),
    [
        ({"minimum": {"rows": 37}}, ["p-north"]),
        ({"minimum": {"per_group": 18}}, ["p-north"]),
        ({"minimum": {"rows": 5}, "filter": "id < 40"}, ["p-south"]),
        (
            {"minimum": {"rows": 5}, "prepare": {"derive": {"score": "ifelse(id < 40, NA, age)"}}},
            ["p-north"],
        ),
    ],
)
def test_a_study_under_its_minimum_is_excluded_and_no_failure(project, capsys, more, excluded):
    project.set(models={"m": {"formula": "score ~ group", **more}})
    found = tried(project)
    assert [name for (name, _), each in found.items() if each["status"] == "excluded"] == excluded
    assert found[excluded[0], "m"]["flow"][-1].rows_after == 0
    assert "No problems" in check(project, capsys)


def test_a_mistake_names_the_step_the_study_and_the_column(project, capsys):
    project.set(prepare=[{"derive": {"x": "age + 1"}}, {"derive": {"y": "agee + 1"}}])
    project.set(models={"m": "y ~ group"})
    output = check(project, capsys, passes=False)
    for part in ("Step 2 (derive)", "p-north, p-south", "'agee'", "Did you mean 'age'"):
        assert part in output


def test_prepare_writes_the_rows_used_but_never_among_results_or_studies(project, capsys):
    folder = project.folder
    assert main(["prepare", str(folder), "--out", str(folder / "samples")]) == 0
    north = pd.read_csv(folder / "samples" / "time" / "p-north.csv")
    assert list(north["id"]) == [each for each in range(3, 40) if each != 10]
    means = pd.read_csv(folder / "trials.csv").groupby("id")["time"].mean()
    assert list(north["time"]) == list(means[north["id"]])
    for out, reason in ((folder / "results" / "x", "meant to be shared"), (folder, "study files")):
        assert main(["prepare", str(folder), "--out", str(out)]) == 1
        assert reason in capsys.readouterr().err


def test_counts_and_imputed_copies_are_counted_as_people(tmp_path):
    lab = Lab(tmp_path, studies=(), models={"m": {"formula": "score ~ group", "frequency": "n"}})
    lab.add("a", study(0).assign(n=3))
    assert [step.rows_after for step in tried(lab)["a", "m"]["flow"]] == [80, 240, 240]
    assert tried(lab)["a", "m"]["descriptives"][0].n == 240

    lab.add("a", pd.concat(study(number).assign(**{".imp": number}) for number in (1, 2, 3)))
    lab.set(
        models={"m": {"formula": "score ~ group", "imputation": ".imp"}, "naive": "score ~ group"}
    )
    found = tried(lab)
    assert [step.rows_after for step in found["a", "m"]["flow"]] == [240, 80, 80]
    assert "stacked_imputations" in flags(found["a", "naive"]) - flags(found["a", "m"])


def test_a_split_keeps_a_surveys_design_as_a_filter_does(tmp_path):
    rows = study(0).assign(stratum=np.arange(80) // 40, psu=np.arange(80) // 5)
    rows["area"] = np.where(rows["psu"] % 3, "town", "country")
    rows.to_csv(tmp_path / "all.csv", index=False)
    studies = [
        {"path": "all.csv", "name": "split", "split_by": "area"},
        {"path": "all.csv", "name": "filtered", "filter": "area == 'town'"},
    ]
    model = {"formula": "score ~ age", "survey": {"strata": "stratum", "psu": "psu"}}
    lab = Lab(tmp_path, studies=())
    lab.set(studies=studies, models={"m": model})
    config, cache = read_config(lab.folder / "config.yaml").require_sound(), TrialCache()
    sources = [job.analyse(codings, kept) for job, codings, kept in coded_jobs(config, cache)]
    found = collection_record(sources, config.models, cache).studies
    errors = {each.name: each.analyses[0].result.effects[1].std_error for each in found}
    assert errors["split-town"] == pytest.approx(errors["filtered"], rel=1e-12)


def test_a_study_that_was_described_but_not_fitted_stays_in_table_1_and_the_flow():
    described = {
        "descriptives": (Descriptive("age", "", "", 60, 0, 40.0, 10.0),),
        "flow": (FlowStep("read", "a.csv", 60, 60), FlowStep("used", "", 60, 60)),
    }
    collection = simulated.collect(simulated.trials(3, interval="analytic"))
    first, second, third = (
        simulated.with_analysis(each, **described) for each in collection.studies
    )
    third = simulated.with_analysis(third, status="excluded", result=None, rows_used=60)
    collection = replace(collection, studies=(first, second, third))
    view = main_view(Context(collection, *settings_for(collection), PRINT))
    assert view["characteristics"].rows[0][-2] == "180"
    assert view["methods"][0].endswith("180 rows were analysed in 3 studies.")
