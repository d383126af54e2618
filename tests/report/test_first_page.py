"""The first page answers the question that was asked, and keeps to one page."""

import docx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from resi.files import paths
from resi.report.drawing.page_table import PRINT
from resi.report.output.report_files import write_docx
from resi.report.output.templating import Renderer
from resi.report.view import main_view, report_view
from tests.collection.lab import Finished, six_labs
from tests.meta.simulated import fit
from tests.report.samples import first_screen, page_of, text_of


def two_groups(seed, n, difference):
    """A study whose groups have an SD of exactly 1, and differ by exactly `difference`."""
    noise = stats.zscore(np.random.default_rng(seed).normal(size=(n // 2, 2)), ddof=1)
    return pd.DataFrame(
        {"group": np.repeat(["a", "b"], n // 2), "y": (noise + np.array([0, difference])).T.ravel()}
    )


def page(sizes, differences, **config):
    """The report of such studies. Their sizes differ a little, or they would pass for copies."""
    studies = {
        f"lab{i}": {"m": fit("y ~ group", two_groups(i, n + 2 * i, d))}
        for i, (n, d) in enumerate(zip(sizes, differences, strict=True))
    }
    return page_of(studies, **config)


def test_hedges_g_is_on_the_first_page():
    text = first_screen(page([26] * 4, [0.5] * 4))
    assert "Hedges’ g" in text
    g = 0.5 * (1 - 3 / (4 * 28 - 1))
    assert f") {g:.2f} (" in text.partition("difference: 0.50")[2]


@pytest.mark.parametrize(
    ("n", "words"),
    [
        (400, "and with that even a small effect"),
        (40, "a medium effect, but not a small one"),
        (12, "a large effect, but not a medium one"),
    ],
)
def test_a_result_with_no_clear_effect_says_which_sizes_it_rules_out(n, words):
    text = first_screen(page([n] * 4, [0.01, -0.01] * 2, pooling="plain"))
    assert words in text
    assert "rules out" not in first_screen(page([n] * 4, [1.5] * 4))


def test_an_outlying_study_is_named():
    differences = [0.3, 0.4, 0.35, 0.25, 0.3, 0.45, 0.3]
    assert "lies further" not in first_screen(page([100] * 8, [*differences, 0.5]))
    assert "The RESI of lab7 (0.9" in first_screen(page([100] * 8, [*differences, 1.9]))


def test_a_study_that_decides_the_pool_is_named():
    text = first_screen(page([60] * 5 + [400], [0.5, 0.45, 0.55, 0.5, 0.4, -0.3]))
    assert "The conclusion rests on lab5: without it, the RESI is 0.2" in text
    assert "lab3 alone has 7" in first_screen(page([60, 60, 60, 500], [0.8] * 4))


def test_no_study_decides_where_the_loss_of_any_would_widen_the_interval():
    text = first_screen(page([200] * 4, [0.8, 1.2, 1.5, 2.4]))
    assert "higher than" in text
    assert "rests on" not in text


def coded(column, lab):
    """Put the code -99 in two cells of a column in one lab."""

    def change(rows):
        rows = pd.concat(
            [rows, rows.query("lab == 'a'").tail(14).assign(lab="tiny")], ignore_index=True
        )
        rows.loc[rows.index[rows["lab"] == lab][:2], column] = -99
        return rows

    return change


@pytest.mark.parametrize(
    ("column", "lab", "place"),
    [("y", "b", "cautions"), ("age", "b", "further_cautions"), ("y", "tiny", "further_cautions")],
)
def test_a_caution_about_a_covariate_or_a_tiny_site_follows_later(tmp_path, column, lab, place):
    run = Finished(six_labs(tmp_path, "y ~ group + age", coded(column, lab)))
    view = main_view(run.context())
    places = [
        p for p in ("cautions", "further_cautions") if "code for missing" in " ".join(view[p])
    ]
    assert places == [place]
    assert "code for missing" in run.summary


def test_all_four_answers_fit_on_the_first_page_and_are_in_word(tmp_path):
    weasyprint = pytest.importorskip("weasyprint")

    def with_faults(rows):
        for lab, column in zip("abcd", ["q2", "q3", "q4", "y"], strict=True):
            rows.loc[rows.index[rows["lab"] == lab][:2], column] = -99
        is_e = rows["lab"] == "e"
        shift = 9 * (is_e & (rows["group"] == "treated"))
        shifted = {name: rows[name] + shift for name in ("y", "q2", "q3", "q4")}
        return rows.assign(q1=rows["q1"].mask(is_e, 6 - rows["q1"]), **shifted)

    varied = {
        "modifiers": ["sex", "age"],
        "sensitivity": {"rows": {"passed": {"filter": "passed == 1"}}},
    }
    models = {name: {"formula": f"{name} ~ group"} | varied for name in ("q2", "q3", "q4")}
    steps = [{"derive": {"score": "rowMeans(q1, q2, q3)"}}]
    model = {"formula": "y ~ group + score"} | varied
    lab = six_labs(
        tmp_path, model, with_faults, models=models, moderators=["mean(age)"], prepare=steps
    )
    run = Finished(lab)
    html = Renderer(run.config.reports).render(
        "report.html", pdf=True, **report_view(run.context(PRINT))
    )
    for words in ("Sensitivity. ", "Modifiers. ", "with mean(age)", "Read with care"):
        assert words in first_screen(html)
    first_section = html[: html.index("</section>")] + "</section>"
    assert len(weasyprint.HTML(string=first_section).render().pages) == 1
    assert "Further cautions" in text_of(html)

    write_docx(run.record, run.config.pooling, run.config.reports, tmp_path)
    text = [p.text for p in docx.Document(tmp_path / paths.DOCX_REPORT).paragraphs]
    assert {"Sensitivity", "Modifiers", "Further cautions"} <= set(text)
    assert any(line.endswith("Reliability of the scores") for line in text)
