"""`resi init --from` writes a config that opens a user's own files."""

import numpy as np
import pandas as pd
import pytest
import yaml

from resi.cli.main import main
from tests.collection.lab import study


def started(tmp_path, capsys, files):
    (data := tmp_path / "my data").mkdir()
    for name, frame in files.items():
        (data / name).parent.mkdir(exist_ok=True)
        frame.to_csv(data / name, index=False)
    (data / "notes.docx").write_text("no table")
    assert main(["init", str(tmp_path / "new"), "--from", str(data)]) == 0
    assert main(["check", str(tmp_path / "new")]) == 0, capsys.readouterr().out
    text = (tmp_path / "new" / "config.yaml").read_text()
    return text, yaml.safe_load(text)


def test_it_renames_guesses_missing_codes_and_proposes_a_model(tmp_path, capsys):
    other = study(2).rename(columns={"group": "Condition", "age": "AGE"}).assign(extra=1)
    other.loc[:3, "score"] = -99
    text, config = started(tmp_path, capsys, {"a.csv": study(0), "b.csv": study(1), "c.csv": other})
    assert config["studies"][2] == {
        "path": "../my data/c.csv",
        "rename": {"Condition": "group", "AGE": "age"},
    }
    assert text.count("# missing: [-99]") == 1
    assert "group: control, treated" in text
    assert "Only some studies have extra" in text
    assert config["models"]["first"] == {
        "formula": "score ~ group + age",
        "reference": {"group": "control"},
    }


def test_files_about_the_same_people_are_joined(tmp_path, capsys):
    ids = [f"P{number}" for number in range(80)]
    people = study(0)[["group", "age"]].assign(code=ids, site=np.repeat(["x", "y"], 40))
    scores = pd.DataFrame({"who": ids, "score": study(0)["score"]}).iloc[::-1]
    text, config = started(tmp_path, capsys, {"people.csv": people, "scores.csv": scores})
    (only,) = config["studies"]
    assert only["prepare"] == [{"join": {"path": "../my data/scores.csv", "by": {"code": "who"}}}]
    assert "# split_by: site" in text
    assert "P17" not in text


@pytest.mark.parametrize("name", ["no", "1e3", "a: b # c", "x\ntitle: mine", "[`y`]", "null"])
def test_any_name_stays_text(tmp_path, capsys, name):
    frame = study(0)[["group", "score"]].rename(columns={"score": name})
    frame["remark"] = "one\nseed: 1"
    _, config = started(tmp_path, capsys, {"a [1] #2.csv": frame})
    assert set(config) == {"format_version", "title", "studies", "models"}
    assert config["title"] == "my data"


def test_a_folder_without_data_is_said_so(tmp_path, capsys):
    assert main(["init", str(tmp_path / "new"), "--from", str(tmp_path)]) == 1
    assert "holds no data file" in capsys.readouterr().err
    assert not (tmp_path / "new").exists()


def test_files_of_one_name_are_named_after_their_folders(tmp_path, capsys):
    files = {"leeds/data.csv": study(0), "other.csv": study(1), "york/Data.csv": study(2)}
    _, config = started(tmp_path, capsys, files)
    assert [each.get("name") for each in config["studies"]] == ["leeds-data", None, "york-Data"]


def test_every_column_is_read(tmp_path, capsys):
    genes = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 400))).add_prefix("g").round(2)
    files = {"a.csv": genes.join(study(0)), "b.csv": study(1).join(genes + 1)}
    text, config = started(tmp_path, capsys, files)
    assert "Only some studies" not in text
    assert config["models"]["first"]["formula"] == "score ~ group + age"


def test_it_proposes_a_split_and_a_survey_that_run(tmp_path, capsys):
    numbers = np.arange(80)
    design = {"SDMVSTRA": numbers % 10, "SDMVPSU": numbers // 20, "WTMEC2YR": 900.5 + numbers}
    frame = study(0).assign(Country=np.repeat(["NL", "BE"], 40), weight=70 + numbers, **design)
    text, config = started(tmp_path, capsys, {"a.csv": frame})
    assert "# split_by: Country" in text
    assert "# survey: {weights: WTMEC2YR, strata: SDMVSTRA, psu: SDMVPSU}" in text
    assert "defaults" not in config
    text = text.replace("# split_by", "split_by").replace("# survey", "survey")
    (tmp_path / "new" / "config.yaml").write_text(text)
    assert main(["check", str(tmp_path / "new")]) == 0


def test_a_large_study_needs_no_bootstrap_and_body_weight_is_no_survey(tmp_path, capsys):
    frame = study(0, rows=50_001).assign(weight=lambda frame: 50 + frame["age"])
    text, config = started(tmp_path, capsys, {"a.csv": frame})
    assert config["defaults"] == {"interval": "calibrated"}
    assert "survey:" not in text
