"""What the report says of a pool: its lead, its one verdict, and whatever could mislead."""

import re
from dataclasses import replace

import docx
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from resi.analysis.engine import Execution, analyse
from resi.data.dataframe import DataFrameTable
from resi.files import paths
from resi.options import read_options
from resi.report.content.context import Context
from resi.report.drawing.page_table import PRINT
from resi.report.drawing.scene import isolated
from resi.report.main.methods import REFERENCES
from resi.report.output.report_files import write_docx
from resi.report.study_page import study_view
from resi.report.view import main_view, summary_text, terminal_lines
from resi.results.collection_record import AnalysisRecord, AnalysisStack
from tests.meta.simulated import collect, fit, trial, trials
from tests.report.samples import first_screen, page_of, settings_for, text_of

# The events among 100 treated people and among 100 controls
EVENTS = [(2, 0), (3, 2), (5, 2), (4, 1), (6, 1), (3, 1), (4, 3), (5, 1), (3, 0), (7, 2), (4, 2)]


def context_of(collection, **config):
    return Context(collection, *settings_for(collection, **config), PRINT)


def fitted(frames, formula, **options):
    options = {"interval": "analytic"} | options
    return {f"s{i}": {"m": fit(formula, frame, **options)} for i, frame in enumerate(frames)}


def arms(treated, control):
    place = np.arange(100)
    bleed = np.concatenate([place < treated, place < control]).astype(int)
    return pd.DataFrame({"bleed": bleed, "arm": np.repeat(["treated", "control"], 100)})


def two_groups(seed, n, shift, sd=1.0):
    group = np.arange(n) % 2
    return pd.DataFrame({"g": group, "y": sd * np.random.default_rng(seed).normal(shift * group)})


@pytest.fixture(scope="module")
def rare():
    """Trials with rare events, in two of which the controls have none."""
    options = read_options({"family": "binomial", "interval": "analytic"})
    tables = (DataFrameTable(arms(*events)) for events in EVENTS)
    results = {
        f"s{i}": {"m": analyse(["bleed ~ arm"], table, options, Execution(for_pools=True))}
        for i, table in enumerate(tables)
    }
    return collect(results)


def with_unfitted(collection, **fields):
    """Add a study of 200 people that has no result."""
    record = AnalysisRecord("m", "bleed", "excluded", "No events.", 200, study="quiet", **fields)
    study = replace(
        collection.studies[0], name="quiet", slug="quiet", stacks=(AnalysisStack.of_one(record),)
    )
    return replace(collection, studies=(*collection.studies, study))


def test_rare_events_are_reported_from_all_sites_in_one_stage(rare):
    everyone = pd.concat(arms(*events).assign(site=str(i)) for i, events in enumerate(EVENTS))
    odds_ratio = np.exp(
        smf.logit("bleed ~ arm + site", everyone).fit(disp=0).params["arm[T.treated]"]
    )
    context = context_of(rare)
    text, top = summary_text(context), first_screen(page_of(rare))
    assert "Across 11 studies (N = 2,200)" in text
    assert f"The odds ratio was {odds_ratio:.2f}," in text
    assert "higher for treated than for control, pooled RESI" in text
    for said in (text, top):
        assert "in one stage, as if all rows were fitted together, because some studies" in said
        assert not re.search("[Ll]eft out|failed|small effect", said)
    assert "do not suit rare events" in top
    assert REFERENCES["Schuemie et al., 2022"] in text
    assert REFERENCES["Harbord et al., 2006"] in text
    assert "11 studies in one stage" in terminal_lines(rare, *settings_for(rare))[0][0]
    (effect,) = main_view(context)["effects"]
    assert [row.label for row in effect.forest.totals] == ["One-stage fit", "Prediction interval"]
    assert effect.forest.totals[0].after == ("100%",)
    assert [row.label for row in effect.forest.rows if row.numbers == "no estimate"] == ["s0", "s8"]
    assert "robust HC3 sandwich" in text
    assert len(effect.funnel_plot.circles) == 11


def test_a_site_with_an_empty_arm_or_no_events_is_no_failure(rare):
    collection = with_unfitted(rare, rows_used=200)
    page = page_of(collection)
    assert "Binomial model (logit link), fitted in" in text_of(page)
    assert "12 studies (1 with no information on the effects) · 1 model · 2,400 rows" in text_of(
        page
    )
    assert "200 more people were in studies that held no information" in text_of(page)
    assert "quiet holds no information on this effect" in text_of(page)
    assert 'class="failures"' not in page
    (analysis,) = study_view(context_of(collection), collection.studies[0]).analyses
    assert analysis.anoes is None
    assert "can still count in a one-stage pool" in analysis.failure
    assert analysis.sample


def test_the_first_page_says_once_that_a_pool_may_be_biased(rare):
    top = first_screen(page_of(with_unfitted(rare, is_withheld=True)))
    assert "The pool lacks 'quiet'" in top
    assert top.count("quiet") == 1
    top = first_screen(page_of(rare, lead="random"))
    assert top.count("The pool may be biased, because some studies have fewer than five") == 1
    assert "Left out of at least one pooled estimate above: s0 and s8." in top


def test_close_agreement_is_given_as_the_reason_for_a_robust_interval():
    frame = trial(1, 400, effect=-0.1)
    context = context_of(collect(fitted([frame[i:] for i in range(4)], "score ~ group")))
    text = summary_text(context)
    assert "a robust interval, because the studies agree so closely" in text
    assert re.search(r"\], z = −?\d", text)
    assert REFERENCES["Tipton, 2015"] in text
    lead, prediction, common = main_view(context)["effects"][0].forest.totals
    assert lead.mark.interval == pytest.approx(common.mark.interval)
    assert prediction.mark.prediction[0] <= lead.mark.interval[1]


def test_a_chosen_common_effect_keeps_the_heterogeneity_of_the_usual_pool():
    collection = collect(trials(4, interval="analytic"))
    usual, common = (
        summary_text(context_of(collection, lead=lead)) for lead in ("random", "common")
    )
    assert re.search("Heterogeneity of the RESI .*", usual)[0] in common
    assert "pooled as a common effect, because the config’s `lead` asks for it" in common


def test_a_study_with_a_group_of_two_is_named_with_its_reason():
    frames = [two_groups(seed, 60, 0.0) for seed in range(5)]
    frames[0]["g"] = (frames[0].index < 2).astype(int)
    page = page_of(fitted(frames, "y ~ g"))
    assert "Left out of at least one pooled estimate above: s0." in first_screen(page)
    assert "The pools in familiar units include 's0'" in first_screen(page)
    assert "s0 is left out of the pooling because its RESI rests on fewer than 4" in text_of(page)


def test_the_verdict_says_where_the_resi_and_the_familiar_unit_disagree():
    frames = [two_groups(seed, 4000, 0.18, sd) for seed, sd in enumerate([1, 2.5, 6])]
    top = first_screen(page_of(fitted(frames, "y ~ g")))
    assert "g = 1 higher than g = 0, but the interval of the difference includes 0" in top
    assert "no clear" not in top


def test_few_studies_of_many_outcomes_get_both_counts_and_no_line_contradicts_itself():
    def results(seed):
        frames = [two_groups(100 * seed + i, 300, 0.6 if i < 3 else 0.0) for i in range(12)]
        frame = frames[0].assign(**{f"y{i}": each.y for i, each in enumerate(frames)})
        return [fit(f"y{i} ~ g", frame, interval="analytic") for i in range(12)]

    collection = collect({f"s{seed}": {"m": results(seed)} for seed in range(3)})
    context = context_of(collection)
    assert "By the common effect, 3 of the adjusted p-values are below 0.05" in summary_text(
        context
    )
    rows = main_view(context)["summary"].rows
    excludes_zero = [row.mark.interval[1] * row.mark.interval[2] > 0 for row in rows]
    assert any("but it may be chance among the outcomes" in row.detail for row in rows)
    assert not any(
        "no clear" in row.detail for row, is_so in zip(rows, excludes_zero, strict=True) if is_so
    )


def test_a_prevalence_is_a_share_with_no_test_and_no_size():
    results = fitted([arms(events, 21) for events in (20, 21, 22)], "bleed ~ 1", family="binomial")
    context = context_of(collect(results))
    sentence = context.sentence(context.leading[0]).striptags()
    assert re.match(
        r"Across 3 studies \(N = 600\), the share .* was 21\.0%, 95% CI \[1\d\.\d%, 2", sentence
    )
    assert not re.search("RESI|effect|below", sentence)
    view = main_view(context)
    assert (view["summary"].rows[0].numbers, view["summary"].rows[0].familiar[:12]) == (
        "",
        "share: 21.0%",
    )
    assert view["effects"][0].forest.rows[0].numbers.startswith("20.5% (")
    tested = fitted([arms(20, 21)], "bleed ~ 1", family="binomial", beta0={"Intercept": 0})
    assert "probability below 0.5" in first_screen(page_of(tested))


def test_several_prevalences_are_listed_from_the_highest_and_not_counted_as_discoveries():
    frame = arms(5, 5).assign(cough=arms(40, 40).bleed)
    results = [
        fit(f"{name} ~ 1", frame, family="binomial", interval="analytic")
        for name in ("bleed", "cough")
    ]
    (ranking,) = main_view(context_of(collect({"only": {"m": results}})))["rankings"]
    assert [row.familiar[:9] for row in ranking.forest.rows] == ["share: 40", "share: 5."]
    assert "not tested" in ranking.summary


@pytest.mark.parametrize("agree", [False, True])
def test_a_joint_test_says_if_the_arms_differ_in_no_one_direction(agree):
    def study(seed):
        arm = np.arange(90) % 3
        means = np.roll([0.0, 0.6, 1.2], 0 if agree else seed)[arm]
        return pd.DataFrame(
            {"arm": np.array(list("abc"))[arm], "y": np.random.default_rng(seed).normal(means)}
        )

    context = context_of(collect(fitted(map(study, range(9)), "y ~ arm")))
    sentence = context.sentence(context.leading[0])
    assert ("not in one direction" in sentence) != agree
    assert ("not in one direction" in main_view(context)["summary"].rows[0].detail) != agree
    assert bool(re.search("(medium|large) effect", sentence)) == agree


def test_a_moderator_of_0_and_1_is_on_the_first_page_as_two_subgroups():
    results = fitted([two_groups(seed, 200, seed % 2) for seed in range(8)], "y ~ g")
    collection = collect(results, {name: {"expert": i % 2} for i, name in enumerate(results)})
    page = page_of(collection, moderators=["expert"])
    said = (
        r"The RESI varies with expert \(p\s<\s\.001\): it is −?0\.0\d \(.*?\) for expert = 0 "
        r"\(4 studies\) and 0\.[45]\d \(.*?\) for expert = 1 \(4 studies\)\."
    )
    assert re.search(said, first_screen(page))
    assert re.search(said, summary_text(context_of(collection, moderators=["expert"])))
    assert "expert = 1 vs expert = 0" in text_of(page)
    assert "per unit" not in text_of(page)


@pytest.mark.parametrize("config", [{}, {"focus": "condition"}])
def test_a_lost_focal_effect_is_the_first_thing_said(config):
    item = np.arange(120) % 6
    frame = trial(0).assign(item=item, condition=np.where(item < 3, "a", "b"))
    collection = collect(fitted([frame], "score ~ condition + factor(item)"))
    lost = "The effect of condition could not be estimated in the model “m”, because the data"
    top = first_screen(page_of(collection, **config))
    assert top.index(lost) < top.index("Main results")
    assert "item" not in top
    assert summary_text(context_of(collection, **config)).split("\n\n")[2].startswith(lost)
    results, attention = terminal_lines(collection, *settings_for(collection, **config))
    assert results[0].startswith(lost)
    assert not any("'focus'" in caution.text for caution in attention)
    assert lost not in page_of(collection, focus="item")


def test_a_name_cannot_turn_its_neighbours_round(tmp_path):
    results = trials(3, interval="analytic")
    collection = collect(dict(zip(["a\u202eb", "חיפה", "c\u2067"], results.values(), strict=True)))
    config = {"labels": {"score": "sco\u202ere"}}
    write_docx(collection, *settings_for(collection, **config), tmp_path)
    word = docx.Document(tmp_path / paths.DOCX_REPORT).element.xml
    for text in (
        page_of(collection, **config),
        word,
        summary_text(context_of(collection, **config)),
    ):
        assert "mean score was" in text
        assert not re.search("[\u202e\u2067]|חיפה(?!\u200e)", text)
    assert isolated("תל אביב, חיפה 0.25") == "תל אביב\u200e, חיפה\u200e 0.25"
