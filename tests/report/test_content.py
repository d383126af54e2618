"""What the report says."""

import re

import numpy as np
import pytest

from resi.api.meta_analysis import meta_analysis
from resi.report.content.context import Context
from resi.report.drawing.page_table import SCREEN
from resi.report.main.effects import effect_views
from resi.report.main.methods import REFERENCES
from resi.report.study_page import study_view
from tests.meta.simulated import collect, fit, trial, trials
from tests.report.samples import FAILURE, first_screen, page_of, settings_for, text_of


@pytest.fixture(scope="module")
def report(reports):
    return (reports / "report.html").read_text()


def test_the_first_screen_answers_the_question(arguments, report):
    results = {study.name: study.analyses[0].result for study in arguments[0].studies}
    earlier = {"study": "Earlier", "term": "group", "n": 80, "d": -0.5}
    row = meta_analysis(results, published=[earlier]).pooled.iloc[0]
    numbers = f"{row.resi:.2f} ({row.ci_low:.2f}, {row.ci_high:.2f}) difference ‡"
    top = first_screen(report)
    assert f"treated lower than control 13 † {numbers.replace('-', '−')}" in top
    assert top.index(f"Broken (relapse): {FAILURE}") < top.index("Main results")
    assert "1 of 24 analyses failed" in top


@pytest.mark.parametrize(
    "expected",
    [
        "Reference level: group = control. Event: relapse = yes.",
        "Read with decimal commas.",
        "Earlier (published)",
        "77 of 80 rows used, 3 dropped",
        "test of funnel asymmetry",
        "Subgroups and meta-regression",
        "Models side by side",
        "RESI by study and term",
        "Prediction interval",
    ],
)
def test_details_follow(report, expected):
    assert expected in text_of(report)


def test_sentences_are_in_apa_style_and_can_be_taken_away(report, reports):
    number = r"−?\d+\.\d\d"
    sentence = re.search(
        r"Across 13 studies \(N = 7,604; 1 from published statistics\), mean symptom score was "
        rf"lower for treated than for control, a medium effect, pooled RESI = {number}, "
        rf"95% CI \[{number}, {number}\], t\(12\) = {number}, p < \.001\.",
        text_of(report),
    )
    assert sentence
    assert sentence[0] in (reports / "summary.txt").read_text()


def test_a_study_page_has_tables_sample_distributions_and_notes(arguments, reports):
    html = (reports / "studies" / "s3.html").read_text()
    row = arguments[0].studies[3].analyses[0].result.effects[1]
    assert f"{row.statistic:.2f} 1 <0.001 −{-row.resi:.2f}" in text_of(html)
    for expected in ("group: control (reference)", "relapse: yes (event)", "decimal commas"):
        assert expected in text_of(html)
    assert html.count("<title>Bootstrap distribution") == 4
    assert FAILURE in text_of((reports / "studies" / "s4.html").read_text())


def one_study(formula, frame=None, **options):
    return {"only": {"m": fit(formula, trial(1, 600, -1.0) if frame is None else frame, **options)}}


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("score ~ age", {}, "higher with higher age"),
        ("score ~ group", {"reference": {"group": "treated"}}, "control higher than treated"),
        (
            "relapse ~ group",
            {"family": "binomial"},
            "probability of relapse: treated lower than control",
        ),
        # The inverse link turns the sign round, and the words must not follow it.
        ("exp(score) ~ group", {"family": "gamma"}, "treated lower than control 1 0."),
        ("score ~ group * site", {}, "treated lower than control (for site = north)"),
        ("score ~ group * age", {}, "treated lower than control (for age = 40)"),
        ("score ~ group * ns(age, 2)", {}, "treated lower than control (for age = 40)"),
        ("score ~ age + I(age^2)", {}, "no clear effect of age"),
        ("score ~ relapse", {}, "relapse = yes higher than relapse = no"),
        ("score ~ site", {}, "no clear difference between south and north"),
        ("score ~ group", {"beta0": {"group[treated]": -2}}, "coefficient above −2"),
        ("Surv(exp(score), age > 25) ~ group", {"family": "cox"}, "hazard: treated higher"),
        ("Surv(exp(score), age > 25) ~ group", {"family": "weibull"}, "event: treated lower"),
        ("visits ~ group | group", {"family": "hurdle_poisson"}, "above 0: treated lower"),
    ],
)
def test_direction_in_plain_words(formula, options, words):
    assert words in first_screen(page_of(one_study(formula, replicates=30, **options)))


def test_contrasts_and_components_can_be_focal():
    results = one_study("score ~ age + group", pairwise=["group"], contrasts={"decade": "10 * age"})
    pair = next(e for e in results["only"]["m"].effects if e.kind == "contrast" and e.comparisons)
    top = first_screen(page_of(results, focus=["decade", pair.term]))
    assert "decade positive effect" in top
    assert re.search("treated lower than control|control higher than treated", top)
    frame = trial(1).assign(person=np.arange(120) // 3)
    top = first_screen(page_of(one_study("score ~ group", frame, cluster="person", replicates=30)))
    assert "longitudinal" not in top
    assert "(treated vs control), cross-sectional" in top
    assert "cite the cross-sectional RESI" in top


def test_one_study_shows_its_own_interval_and_two_get_a_warning():
    results = one_study("score ~ age")
    row = results["only"]["m"].effects[1]
    top = first_screen(page_of(results))
    assert f"{row.resi:.2f} ({row.ci_low:.2f}, {row.ci_high:.2f})" in top
    assert "nothing is pooled" in top
    html = page_of(trials(2))
    assert "Two or three studies say little" in first_screen(html)
    assert "Prediction interval" not in html


def test_focus_and_labels_come_from_the_config():
    results, labels = trials(3), {"age": "Age in years", "main": "Main model"}
    top = first_screen(page_of(results, focus=["age", "Overall"], labels=labels))
    assert "Main model · Age in years higher with higher Age in years" in top
    assert "group" not in top
    top = first_screen(page_of(results, focus={"main": "aeg"}))
    assert "aeg" not in top
    assert "group (treated vs control)" in top


def test_the_first_predictor_is_focal_even_if_it_is_a_spline_or_one_study_lacks_it():
    assert "Effect of ns(age" in first_screen(page_of(trials(2, "score ~ ns(age, 3) + group")))
    single_arm = fit("score ~ group + age", trial(9).assign(group="control"))
    top = first_screen(page_of({"single arm": {"main": single_arm}} | trials(3)))
    assert "Effect of group (treated vs control)" in top
    assert "Left out of at least one pooled estimate above: single arm." in top


def test_a_study_with_another_reference_level_is_named_on_the_first_screen():
    odd = fit("score ~ group + age", trial(9), reference={"group": "treated"})
    top = first_screen(page_of(trials(3) | {"odd": {"main": odd}}))
    assert "Left out of at least one pooled estimate above: odd." in top
    assert "control vs treated" not in top


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"level": 0.9, "seed": 7}, "90% confidence intervals were percentile intervals from 100"),
        ({"interval": "analytic"}, "influence function"),
        ({"interval": "studentized"}, "bootstrap-t"),
        ({"interval": "calibrated"}, "software’s own"),
        ({"interval": "none"}, "No confidence intervals"),
        ({"resampling": "wild", "multiplier": "rademacher"}, "with Rademacher multipliers"),
        ({"covariance": "parametric", "anova_type": 3}, "type III Wald tests with the model-based"),
    ],
)
def test_methods_state_the_options_used_and_cite_what_they_list(options, words):
    text = text_of(page_of(one_study("score ~ group", **options)))
    assert words in text
    assert "random-effects model" not in text
    for citation, entry in REFERENCES.items():
        assert (citation in text) == (entry in text)


@pytest.mark.parametrize("interval", ["chisq", "f", "percentile"])
def test_inverted_intervals_are_said_to_undercover(interval):
    top = first_screen(page_of(one_study("score ~ group", interval=interval)))
    assert ("undercover with a robust covariance" in top) == (interval != "percentile")


def test_many_outcomes_are_ranked_with_adjusted_p_values():
    frame = trial(1)
    regions = {f"r{i}": frame.score + i * (frame.group == "treated") / 2 for i in range(2, 50)}
    frame = frame.assign(**regions)
    results = {"only": {"m": [fit(f"{y} ~ group", frame, interval="analytic") for y in regions]}}
    html = page_of(results)
    assert re.findall(r"m: (r\d+) ", first_screen(html)) == ["r49", "r48", "r47", "r46", "r45"]
    assert re.search(r"4[78] of 48 outcomes have a Benjamini-Hochberg", first_screen(html))
    assert "<div>r2 <small>difference" in html
    assert "The 40 largest are shown" in page_of(results, pdf=True)


def test_hundreds_of_studies_are_summarised_on_paper_and_listed_on_screen():
    results = trials(110, "score ~ group", interval="analytic")
    assert text_of(page_of(results)).count("study 57 ") >= 2
    paper = page_of(results, pdf=True)
    assert "104 more studies" in paper
    assert paper.count("<tr") < 40


def test_a_report_is_written_when_everything_failed():
    top = first_screen(page_of({f"s{i}": {"m": f"Fault {i}."} for i in range(9)}))
    assert "9 of 9 analyses failed" in top
    assert "Nothing is pooled for m, because every study failed." in top


def test_published_signs_get_a_caution_until_the_coding_is_fixed():
    published = [{"study": "Earlier", "model": "main", "term": "group", "n": 80, "z": -3}]

    def top(**options):
        results = trials(3, "relapse ~ group", family="binomial", **options)
        return first_screen(page_of(results, published=published))

    assert "“control” as the reference of group and “yes” as the event of relapse" in top()
    assert "taken to be for" not in top(reference={"group": "control", "relapse": "no"})


def test_an_assumed_event_is_on_the_first_screen_and_in_the_sentence():
    def result(seed):
        frame = trial(seed).assign(days=lambda rows: rows["visits"] + 1)
        frame["state"] = frame["relapse"].map({"yes": "dead", "no": "living"})
        return fit("Surv(days, state) ~ group", frame, family="cox")

    page = page_of({f"s{i}": {"main": result(i)} for i in range(2)})
    assert "'living' of 'state' is taken as the event" in first_screen(page)
    assert "), the hazard (state = living) " in text_of(page)


def test_the_default_focus_takes_in_the_first_predictors_interactions():
    assert "group (treated vs control) × age" in first_screen(
        page_of(trials(3, "score ~ group * age"))
    )


def test_an_interaction_written_by_hand_gets_no_words_for_a_plain_difference():
    text = text_of(page_of(trials(3, "score ~ group + age + I(age * (group == 'treated'))")))
    assert "than for control" not in text
    assert "difference between treated and control" not in text


def test_an_interval_that_knapp_hartung_narrowed_comes_with_the_wider():
    frame = trial(1, 400)
    results = {f"s{i}": {"main": fit("score ~ group", frame[i:])} for i in range(4)}
    page = page_of(results, lead="random")
    assert "agree more closely than chance" in text_of(page)
    assert re.search(r"The common-effect interval, \[.*?\], was the wider", text_of(page))


def test_a_clustered_sentence_counts_rows_and_clusters_and_gives_the_other_resi():
    frame = trial(1).assign(id=np.arange(120) // 2)
    result = fit("score ~ group", frame, cluster="id")
    text = text_of(page_of({"only": {"main": result}}))
    assert "(N = 120 observations in 60 clusters)" in text
    longitudinal = result.effects[1]
    assert f"depends on its size, was −{-longitudinal.resi:.2f}" in text


def test_a_huge_effect_does_not_squeeze_the_other_forest_plots():
    results = trials(3)
    for seed, models in enumerate(results.values()):
        models["huge"] = fit("score ~ group", trial(seed, effect=20))
    collection = collect(results)
    context = Context(collection, *settings_for(collection), SCREEN)
    usual, huge = (view.forest.axis for view in effect_views(context))
    assert usual.high < 1
    assert huge.high > 9


def test_a_study_page_draws_replicates_of_which_some_are_infinite():
    frame = trial(0).assign(rare=lambda rows: rows.index < 9)
    frame.loc[:8, "relapse"] = ["yes"] * 7 + ["no"] * 2
    result = fit("relapse ~ group + rare", frame, family="binomial")
    assert np.isnan(result.replicates).any()
    collection = collect({"one": {"m": result}})
    context = Context(collection, *settings_for(collection), SCREEN)
    (analysis,) = study_view(context, collection.studies[0]).analyses
    assert [name for name, _ in analysis.histograms][:2] == ["group: treated", "rare: TRUE"]
    assert "nan" not in "".join(plot for _, plot in analysis.histograms)


@pytest.mark.parametrize(
    ("formula", "family", "words"),
    [
        ("relapse ~ 1", "binomial", "the share with relapse was"),
        ("relapse ~ group", "binomial", "The odds ratio was"),
        ("visits ~ 1", "poisson", "The rate was"),
    ],
)
def test_a_familiar_measure_is_named_for_its_model(formula, family, words):
    assert words in text_of(page_of(one_study(formula, family=family, replicates=30)))
