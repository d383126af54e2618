import builtins
import re

import pytest
from PIL import Image
from pypdf import PdfReader

from resi.files import paths
from resi.messages.errors import ResiError
from resi.report.output.report_files import write_pdf
from resi.report.output.templating import write_pdf_from_html
from tests.meta.simulated import collect, fit, trial, trials
from tests.report.samples import LONG, MARKUP, page_of, settings_for, text_of


@pytest.fixture(scope="module")
def pdf(tmp_path_factory):
    """Sixty studies on Letter paper, one of which failed."""
    folder = tmp_path_factory.mktemp("pdf")
    results = trials(60, "score ~ group", interval="analytic") | {"lost": {"main": "No file."}}
    collection = collect(results)
    labels = {"study 1": LONG, "study 2": MARKUP, "study 3": "Αθήνα"}
    assert not write_pdf(
        collection, *settings_for(collection, paper="letter", labels=labels), folder
    )
    return PdfReader(folder / paths.PDF_REPORT)


@pytest.fixture(scope="module")
def pages(pdf):
    return [" ".join(page.extract_text().split()) for page in pdf.pages]


def test_the_first_page_answers_the_question(pdf, pages):
    assert (pdf.pages[0].mediabox.width, pdf.pages[0].mediabox.height) == (612, 792)
    for expected in ("1 of 61 analyses failed", "No file.", "treated lower than control"):
        assert expected in pages[0]


def test_contents_and_bookmarks_give_the_right_pages(pdf, pages):
    _, main, _, appendix = pdf.outline
    marks = [
        m for m in (*main, *appendix) if not isinstance(m, list) and m.title != "Further checks"
    ]
    (contents,) = (page for page in pages if page.startswith("Appendix"))
    assert {"Main results", "Focal effects", "Methods"} <= {mark.title for mark in marks}
    for mark in marks:
        number = pdf.get_destination_page_number(mark)
        assert mark.title in pages[number]
        assert re.search(rf"{mark.title}[ .]+{number + 1}\b", contents)


def test_a_long_forest_plot_breaks_under_a_repeated_header(pages):
    spanned = [
        page for page in pages if re.search(r"study \d+ \d+ \d+ \S+ \(.*?\) \S* ?[\d.]+%", page)
    ]
    assert len(spanned) > 1
    assert all("Weight" in page for page in spanned)
    assert ["Prediction interval" in page for page in spanned].count(True) == 1
    assert all(re.search(rf"study {i} \d", " ".join(spanned)) for i in range(4, 60))
    assert MARKUP.replace(" ", "") in spanned[0].replace(" ", "")


def test_no_text_leaves_its_cell_or_the_page():
    from weasyprint import HTML

    results = trials(3, "score ~ group + site") | {LONG: {"main": LONG * 2}}
    labels = {"study 0": LONG, "site": LONG, "main": LONG}
    html = page_of(results, pdf=True, title=LONG, labels=labels)
    widest_font = '<style>html { font-family: "DejaVu Sans" }</style></head>'
    document = HTML(string=html.replace("</head>", widest_font)).render()
    cells = 0
    for page in document.pages:
        root = page._page_box
        for box in root.descendants():
            is_cell = type(box).__name__ == "TableCellBox"
            if is_cell or box is root:
                cells += is_cell
                edge = box.border_box_x() + box.border_width()
                for text in (each for each in box.descendants() if hasattr(each, "text")):
                    assert text.position_x + text.width <= edge + 1, text.text
    assert cells > 100


def test_a_missing_glyph_is_a_warning(tmp_path):
    (warning,) = write_pdf_from_html("<p>odd \U000f1234</p>", tmp_path / "a.pdf")
    assert "U+F1234" in warning


def test_nothing_is_fetched(tmp_path):
    Image.new("RGB", (4, 4)).save(tmp_path / "local.png")
    html = f'<img src="{(tmp_path / "local.png").as_uri()}">'
    (warning,) = write_pdf_from_html(html, tmp_path / "a.pdf")
    assert "disallowed protocol" in warning
    assert not PdfReader(tmp_path / "a.pdf").pages[0].images


def test_without_pango_the_message_says_how_to_install_it(tmp_path, monkeypatch):
    real_import = builtins.__import__

    def without_pango(name, *rest, **keywords):
        if name == "weasyprint":
            raise OSError("cannot load library 'libpango-1.0-0'")
        return real_import(name, *rest, **keywords)

    monkeypatch.setattr(builtins, "__import__", without_pango)
    with pytest.raises(ResiError, match="apt install libpango"):
        write_pdf_from_html("<p>a</p>", tmp_path / "a.pdf")
    assert not list(tmp_path.iterdir())


def test_the_results_start_on_the_first_page_however_much_follows_them():
    from weasyprint import HTML

    frame = trial(1)
    results = {
        study: {f"a model with a long name, number {i}": result for i in range(12)}
        for study, rows in {"a": frame[:60], "b": frame[60:]}.items()
        for result in [fit("score ~ group", rows, interval="analytic")]
    }
    html = page_of(results, pdf=True, appendix=False)
    assert "Appendix" not in text_of(html)
    top = html[: html.index('<section>\n<h2 id="effects"')]
    assert "results" in HTML(string=top).render().pages[0].anchors
