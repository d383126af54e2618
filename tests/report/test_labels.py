"""Labels come from the config or from a file, and a calculation takes those of its columns."""

import pytest

from resi.collection.config.config_file import read_config
from resi.messages.errors import ConfigError
from resi.report.content.wording import Labels
from resi.report.report_settings import read_settings
from tests.collection.lab import Lab


@pytest.mark.parametrize(
    "text",
    [
        "column,words\nscore,recall\nage,years\ngroup,\n",
        "Label;unit;Name\nrecall;points;score\nyears;y;age\n",
    ],
)
def test_labels_come_from_a_file_and_later_entries_win(tmp_path, text):
    (tmp_path / "codebook.csv").write_text(text)
    lab = Lab(tmp_path, labels=["codebook.csv", {"age": "age in years"}])
    settings = read_config(lab.folder / "config.yaml").require_sound().reports
    assert settings.labels == {"score": "recall", "age": "age in years"}
    assert settings.labelled_in_files == {"score"}
    assert [file.name for file in settings.files] == ["codebook.csv"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,c\nx,y,z\n", "needs the columns 'name' and 'label'"),
        ("name,label\nx,one\nx,two\n", "row 3 of codebook.csv gives 'x' a second label"),
        (None, "codebook.csv"),
    ],
)
def test_a_file_that_cannot_give_labels_is_refused(tmp_path, text, message):
    if text:
        (tmp_path / "codebook.csv").write_text(text)
    with pytest.raises(ConfigError, match=message):
        read_settings({"labels": "codebook.csv"}, tmp_path)


@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("log2(otu1 + 1)", "log2(Bacteroides + 1)"),
        ("log2(otu12 + 1)", "log2(otu12 + 1)"),
        ("log(`my score`)", "log(recall)"),
        ("otu1 - log", "Bacteroides - diary"),
        ('I(kind == "otu1")', 'I(kind == "otu1")'),
        ("sqrt(otu1)", "its own"),
        ("otu1 (2010)", "otu1 (2010)"),
    ],
)
def test_a_calculation_takes_the_labels_of_its_columns(name, label):
    given = {"otu1": "Bacteroides", "my score": "recall", "log": "diary", "sqrt(otu1)": "its own"}
    assert Labels(given)(name) == label
