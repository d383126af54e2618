"""Collections for the report tests, and a way to read a page."""

import re
from html import unescape
from pathlib import Path

from resi.meta import meta_settings as meta_settings
from resi.report import report_settings as report_settings
from resi.report.content.context import Context
from resi.report.drawing.page_table import PRINT, SCREEN
from resi.report.output.templating import Renderer
from resi.report.view import report_view
from tests.meta.simulated import collect, fit, trial

MARKUP = "<script>alert(1)</script> & $x^2$"
FORMULA = "=SUM(A1)"
LONG = "a_very_long_name_with_no_spaces_in_it_at_all_final_v2_cleaned_and_checked_FINAL"
NAMES = [MARKUP, FORMULA, LONG, "Αθήνα", "Broken", *(f"Site {i}" for i in range(6, 13))]
FAILURE = "Separation: 'group' predicts the outcome perfectly."
CONFIG = {
    "models": {"symptoms": {}, "relapse": {}},
    "title": "Therapy <i>trial</i>",
    "authors": ["The Example Lab"],
    "labels": {"score": "symptom score"},
    "published": [{"study": "Earlier", "model": "symptoms", "term": "group", "n": 80, "d": -0.5}],
}


def awkward_collection():
    results, about = {}, {}
    for i, name in enumerate(NAMES):
        frame = trial(i, 80 + 100 * i)
        frame.loc[:2, "score"] = None
        relapse = fit("relapse ~ group", frame, family="binomial", replicates=50)
        results[name] = {
            "symptoms": fit("score ~ group + age", frame),
            "relapse": FAILURE if name == "Broken" else relapse,
        }
        about[name] = {"country": ["NL", "GR"][i % 2]}
    return collect(results, about, {"Αθήνα": ("Read with decimal commas.",)})


def settings_for(collection, root=Path(), **config):
    config["models"] = dict.fromkeys(collection.models)
    return meta_settings.read_settings(config, root), report_settings.read_settings(config, root)


def page_of(results, root=Path(), pdf=False, **config):
    """Render the HTML of a report, without the study pages and figures."""
    collection = collect(results) if isinstance(results, dict) else results
    meta, settings = settings_for(collection, root, **config)
    context = Context(collection, meta, settings, PRINT if pdf else SCREEN)
    return Renderer(settings).render("report.html", pdf=pdf, **report_view(context))


def text_of(html):
    html = re.sub(r"<(style|script|svg)\b.*?</\1>", "", html, flags=re.DOTALL)
    html = re.sub(r"</?(i|span|a)\b[^>]*>", "", html)
    return " ".join(unescape(re.sub(r"<[^>]+>", " ", html)).split())


def first_screen(html):
    return text_of(html[: html.index("</section>")])
