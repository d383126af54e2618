"""The files to take away, and what a lab can change."""

import re
import subprocess
import sys
from xml.etree import ElementTree

import openpyxl
import pytest
from PIL import Image

from resi.files import paths
from resi.files.glossary import EFFECT_COLUMNS
from resi.messages.errors import ConfigError
from resi.meta.synthesis import Synthesis
from resi.report.output.report_files import write_html, write_pooled
from resi.report.report_settings import read_settings
from tests.meta.simulated import collect, trials
from tests.report.samples import FORMULA, MARKUP, page_of, settings_for, text_of


def test_users_text_stays_text_in_pages_and_figures(reports):
    for path in (reports / "report.html", reports / "studies" / "s0.html"):
        html = path.read_text()
        assert "<script>alert" not in html
        assert "<i>trial" not in html
        assert MARKUP in text_of(html)
    figure = ElementTree.parse(reports / "figures" / "forest-symptoms-group-treated.svg")
    texts = [node.text for node in figure.findall(".//{*}text")]
    assert {MARKUP, "Earlier (published)", "Random effects", "Prediction interval"} <= set(texts)
    assert Image.open(reports / "figures" / "forest-symptoms-group-treated.png").width > 1200


def test_a_page_refers_to_no_other_file_but_the_study_pages(reports):
    html = (reports / "report.html").read_text()
    anchors = set(re.findall(r'\bid="([^"]+)"', html))
    for target in re.findall(r'(?:href|src)="([^"]+)"', html):
        if target.startswith("#"):
            assert target[1:] in anchors
        else:
            assert target.startswith("data:") or (reports / target).is_file()


def test_the_workbook_holds_numbers_and_no_formula(arguments, tmp_path):
    collection, meta, _ = arguments
    write_pooled(Synthesis(collection, meta), tmp_path)
    first = (tmp_path / paths.SPREADSHEET).read_bytes()
    book = openpyxl.load_workbook(tmp_path / paths.SPREADSHEET)
    assert not [c for sheet in book for row in sheet for c in row if c.data_type == "f"]
    header, *rows = book["Effects"].values
    assert header == tuple(EFFECT_COLUMNS)
    of_study = [dict(zip(header, row, strict=True)) for row in rows if row[0] == FORMULA]
    effect = collection.studies[1].analyses[0].result.effects[1]
    assert of_study[1]["resi"] == pytest.approx(effect.resi, rel=1e-14)
    assert [row[3] for row in book["Status"].values].count("failed") == 1
    write_pooled(Synthesis(collection, meta), tmp_path)
    assert (tmp_path / paths.SPREADSHEET).read_bytes() == first


def test_stale_pages_and_figures_go_and_the_users_own_files_stay(tmp_path):
    collection = collect(trials(3))
    write_html(collection, *settings_for(collection), tmp_path)
    (tmp_path / paths.FIGURES / "mine.svg").write_text("<svg/>")
    collection = collect(trials(2))
    write_html(collection, *settings_for(collection, focus="age"), tmp_path)
    assert {p.name for p in (tmp_path / paths.STUDY_PAGES).iterdir()} == {"s0.html", "s1.html"}
    figures = {p.name for p in (tmp_path / paths.FIGURES).iterdir()}
    assert figures == {"forest-main-age.svg", "forest-main-age.png", "mine.svg"}


def test_a_missing_glyph_in_a_figure_is_a_warning(tmp_path):
    collection = collect(trials(1))
    settings = settings_for(collection, labels={"study 0": "odd \U000f1234\x07"})
    (warning,) = write_html(collection, *settings, tmp_path)
    assert "U+F1234" in warning
    ElementTree.parse(tmp_path / paths.FIGURES / "forest-main-group-treated.svg")


def test_a_lab_can_override_templates_and_add_a_logo(tmp_path):
    (tmp_path / "ours").mkdir()
    (tmp_path / "ours" / "custom.css").write_text("h1 { color: purple }")
    (tmp_path / "ours" / "methods.html").write_text('Funded. {% include "default/methods.html" %}')
    Image.new("RGB", (4, 4)).save(tmp_path / "logo.png")
    config = {"templates": "ours", "logo": "logo.png"}
    html = page_of(trials(3), tmp_path, **config)
    assert "h1 { color: purple }" in html
    assert "Funded. Methods Effect sizes" in text_of(html)
    assert 'src="data:image/png;base64,' in html
    files = {path.name for path in read_settings(config, tmp_path).files}
    assert files == {"logo.png", "custom.css", "methods.html"}


@pytest.mark.parametrize("template", ["\n{% if %}", "\n{{ tilte }}", "\n{{ title.__class__ }}"])
def test_a_fault_in_a_template_is_named(tmp_path, template):
    (tmp_path / "header.html").write_text(template)
    with pytest.raises(ConfigError, match=r"header\.html, line 2"):
        page_of(trials(1), tmp_path, templates=".")


@pytest.mark.parametrize(
    "config",
    [
        {"paper": "A5"},
        {"logo": "absent.png"},
        {"logo": "logo.pdf"},
        {"templates": "absent"},
        {"focus": {"absent": "age"}},
    ],
)
def test_a_bad_setting_is_refused_by_its_key(tmp_path, config):
    with pytest.raises(ConfigError, match=f"^'{next(iter(config))}'"):
        read_settings(config | {"models": {"main": {}}}, tmp_path)


def test_settings_load_nothing_heavy():
    code = "import sys, resi.report.report_settings; print({'numpy', 'jinja2'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
