"""What a reviewer looks for: the sample, the warnings that matter, and the report in Word."""

import json
import re
from dataclasses import replace

import docx
import numpy as np
import pandas as pd
import pytest

from resi.files import paths
from resi.files.glossary import FlowStep
from resi.messages.errors import OptionError
from resi.messages.notes import Note
from resi.report.content.context import Context, unknown_names
from resi.report.drawing.axis import Axis, plain_number
from resi.report.drawing.forest_plot import Forest, Mark, Row
from resi.report.drawing.page_table import PRINT
from resi.report.main.changes import changes_since_previous
from resi.report.output.report_files import write_docx
from resi.report.view import main_view, summary_text, terminal_lines
from resi.results.status import Descriptive
from tests.meta.simulated import collect, fit, trial, trials, with_analysis
from tests.report.samples import MARKUP, first_screen, page_of, settings_for, text_of


@pytest.fixture(scope="module")
def four():
    return collect(trials(4, interval="analytic"))


def changed(collection, *changes):
    """Return a collection with new fields in the one analysis of each of its first studies."""
    studies = list(collection.studies)
    for index, fields in enumerate(changes):
        studies[index] = replace(with_analysis(studies[index], **fields), source="all.csv")
    return replace(collection, studies=tuple(studies))


def context_of(collection, **config):
    return Context(collection, *settings_for(collection, **config), PRINT)


def test_the_first_page_has_each_serious_cause_once_and_no_advice(four):
    code = Note("missing_code", "-9999 lies far from the rest.", "Add `missing`.", "score")
    symptoms = (Note("heavy_tails", "Heavy tails."), Note("scale_differs", "Odd.", "", "score"))
    minor = Note("constant_dropped", "'sex' is constant.")
    twice = Note("duplicate_rows", "Every row occurs twice.")
    collection = changed(
        four, {"warnings": (minor, twice)}, *[{"warnings": (*symptoms, code, minor)}] * 2
    )
    page = page_of(collection)
    for top in (first_screen(page), summary_text(context_of(collection))):
        assert "(score): study 1 and study 2. -9999 lies far" in top
        assert top.count("-9999") == 1
        assert top.index("-9999") < top.index("occurs twice")
        assert not re.search("Heavy|constant|Another scale|Add `", top)
    assert "'sex' is constant." in text_of(page)
    assert "Add `" not in page
    assert ["study 1 *" in text_of(page), "study 3 *" in text_of(page)] == [True, False]


def test_a_miscoded_study_is_named_on_the_first_page(four):
    note = Note("coding_differs", "'score' is coded 1/2 here and 0/1 elsewhere.", "", "score")
    top = first_screen(page_of(changed(four, {"warnings": (note,)})))
    assert "(score): study 0. Left out of the pooled estimates that it bears on. 'score' is" in top
    assert "treated lower than control" in top


def test_mistakes_in_the_config_go_to_the_terminal_and_not_to_the_reader(four):
    config = {
        "focus": "gruop",
        "labels": {"scroe": "x", "treated": "y"},
        "moderators": ["mean(aeg)"],
    }
    settings = settings_for(four, **config, sort_forests="efect")
    lines = unknown_names(four, *settings)
    guesses = [re.search("Did you mean '(.*)'", line)[1] for line in lines]
    assert guesses == ["mean(age)", "group", "score", "effect"]
    results, attention = terminal_lines(four, *settings)
    *mistakes, about_the_pool = (caution.text for caution in attention)
    assert mistakes == lines
    assert "The conclusion rests on study 1" in about_the_pool
    assert re.fullmatch(
        r"main · group \(y vs control\), 4 studies: RESI −0.* difference: −0.*", results[0]
    )
    assert "Did you mean" not in page_of(four, **config)


def test_table_1_and_the_flow_add_up_over_the_studies(four):
    frames, changes = [trial(i, 60 + 17 * i) for i in range(4)], []
    for frame in frames:
        n, parts = len(frame), {"": frame, **dict(list(frame.groupby("group")))}
        rows = [
            Descriptive("age", "", group, len(part), 2, part.age.mean(), part.age.std())
            for group, part in parts.items()
        ]
        flow = [("read", "all.csv", 500, 500), ("filter", "under 18", 500, 400)]
        flow += [("split", "site", 400, n + 2), ("incomplete", "age is missing", n + 2, n)]
        steps = tuple(FlowStep(*step) for step in [*flow, ("used", "", n, n)])
        changes.append({"descriptives": tuple(rows), "group_by": "group", "flow": steps})
    view, everyone = main_view(context_of(changed(four, *changes))), pd.concat(frames)
    ages = [part.age for _, part in everyone.groupby("group")] + [everyone.age]
    for cell, age in zip(view["characteristics"].rows[0][1:], ages, strict=False):
        mean, sd = map(float, re.findall(r"[\d.]+", cell))
        assert (mean, sd) == pytest.approx((age.mean(), age.std()), abs=0.051)
    assert view["characteristics"].rows[0][-2:] == ["342", "8"]
    assert view["methods"][0] == (
        "In all, 500 rows were read from 1 file, 100 were excluded (under 18), 50 were excluded "
        "(in no study of this model) and 8 were excluded (age is missing); 342 rows were analysed "
        "in 4 studies."
    )
    assert "100 excluded: under 18" in view["flow"].scene.svg()
    assert len(view["distributions"][0].scene.circles) == 4


def test_table_1_says_that_it_ignores_the_weights():
    row = Descriptive("score", "", "", 60, 0, 1.0, 2.0)
    for options, is_said in (({}, False), ({"weights": "w"}, True)):
        result = fit("score ~ group", trial(0).assign(w=lambda frame: frame["age"]), **options)
        collection = changed(collect({"a": {"m": result}}), {"descriptives": (row,)})
        assert ("not weighted" in text_of(page_of(collection))) == is_said


def test_a_crowded_forest_keeps_room_for_its_plot():
    def layout(cells):
        row = Row("Study", Mark("study"), ("1,000/2,000",) * cells, "0.36 (0.27, 0.43)", ())
        heads = replace(row, before=("treated",) * cells, numbers="RESI (95% CI)")
        return Forest("", Axis(-1, 1), heads, [row], []).layout()

    roomy, crowded = layout(1), layout(6)
    assert (roomy.two_lines, roomy.type_size) == (False, 1)
    assert crowded.two_lines
    assert crowded.type_size < 1
    assert crowded.axis.width > 14


def test_a_forest_plot_has_events_and_familiar_units_and_can_be_sorted():
    frames = {f"s{i}": trial(i) for i in range(4)}
    results = {
        name: {
            "m": fit("I(relapse == 'yes') ~ group", frame, family="binomial", interval="analytic")
        }
        for name, frame in frames.items()
    }
    collection = collect(results, {name: {"place": "ab"[i % 2]} for i, name in enumerate(frames)})
    view = main_view(context_of(collection, sort_forests="place"))["effects"][0]
    assert [row.label for row in view.forest.rows] == [
        "place: a",
        "s0",
        "s2",
        "place: b",
        "s1",
        "s3",
    ]
    counts = pd.crosstab(frames["s0"].group, frames["s0"].relapse)
    row, odds = view.forest.rows[1], counts.yes / counts.no
    assert row.before == tuple(map(str, [*counts.sum(axis=1)[::-1], counts.yes.sum()]))
    assert row.familiar.startswith(f"{odds.treated / odds.control:.2f} (")
    assert "the probability of relapse == " in view.sentence.striptags()
    assert "TRUE" not in view.sentence
    rows = main_view(context_of(collection, sort_forests="effect"))["effects"][0].forest.rows
    assert [r.mark.interval for r in rows] == sorted(r.mark.interval for r in rows)


def test_a_joint_tests_p_value_goes_with_its_interval():
    results = trials(5, "score ~ site", interval="analytic")
    context = context_of(collect(results))
    pool = context.leading[0]
    one_sided = pool.p_value(pool.pooled.random)
    assert f"p = {min(2 * one_sided, 1):.3f}".replace("0.", ".") in context.sentence(
        pool
    ).striptags().replace("> .999", "= 1.000")


@pytest.mark.parametrize(
    ("given", "expected"),
    [("-1.83e-05", "−0.0000183"), ("2.50e-09", "2.50 × 10⁻⁹"), ("1.23e+07", "12,300,000")],
)
def test_numbers_are_printed_as_a_journal_would(given, expected):
    assert plain_number(given) == expected


def test_changes_are_told_until_the_results_change_again(four, tmp_path):
    path, three = tmp_path / "history.json", replace(four, studies=four.studies[:3])
    assert changes_since_previous(context_of(three), path) == []
    lines = changes_since_previous(context_of(four), path)
    assert lines[:2] == ["New studies: study 3.", "The rows analysed went from 231 to 342."]
    assert "in 3 studies to −0." in lines[2]
    assert changes_since_previous(context_of(four), path) == lines
    assert changes_since_previous(context_of(three), path)[0] == "No longer analysed: study 3."
    turned = collect(trials(3, interval="analytic", reference={"group": "treated"}))
    gone, new = changes_since_previous(context_of(turned), path)
    assert gone.startswith("No longer among the main results: main (group")
    assert new.endswith("new among the main results.")
    path.write_text(json.dumps({"current": 3}))
    assert changes_since_previous(context_of(three), path) == []


def test_word_has_real_tables_and_figures_and_users_text_stays_text(four, tmp_path):
    odd = MARKUP + " <i>b</i> &amp;\x07"
    settings = settings_for(four, title=odd, labels={"score": odd, "main": odd})
    assert write_docx(four, *settings, tmp_path) == []
    document = docx.Document(tmp_path / paths.DOCX_REPORT)
    texts = [paragraph.text for paragraph in document.paragraphs]
    (sentence,) = (p for p in document.paragraphs if p.text.startswith("Across 4 studies"))
    assert f"mean {odd[:-1]}" in sentence.text
    assert {run.text for run in sentence.runs if run.italic} == {"N", "t", "p", "I", "Q"}
    assert {odd[:-1] + " ", "Methods", "References"} <= set(texts)
    assert document.tables[0].cell(1, 3).text.startswith("difference: −0.")
    assert len(document.inline_shapes) == 2


def test_templates_of_the_first_release_find_what_they_used(four, tmp_path):
    names = (
        "scope failure_heading failures summary cautions effects rankings side_by_side models "
        "study_table study_summary published_table messages studies methods references versions "
        "inputs effects[0].funnel effects[0].egger effects[0].moderators effects[0].subgroups"
    )
    uses = "".join(f"{{{{ {name} is defined }}}} " for name in names.split())
    row = "{{ show.forest_row(summary.rows[0], summary.axis) }}"
    (tmp_path / "report.html").write_text(f'{{% import "macros.html" as show %}}{uses}{row}')
    assert page_of(four, tmp_path, templates=".").startswith("True " * len(names.split()))


def test_a_result_plots_each_effect_with_its_interval(four, tmp_path):
    result = four.studies[0].analyses[0].result
    axes = result.plot(tmp_path / "effects.svg").axes[0]
    effect = result.effects[1]
    assert [label.get_text() for label in axes.get_yticklabels()][:2] == [
        "Coefficients",
        effect.term,
    ]
    assert np.allclose(axes.lines[0].get_xdata(), [effect.ci_low, effect.ci_high])
    assert (tmp_path / "effects.svg").stat().st_size
    with pytest.raises(OptionError, match="must end in"):
        result.plot(tmp_path / "effects.txt")
