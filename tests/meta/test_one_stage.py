"""One-stage pools equal R's fits to all rows together."""

import json
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import resi
from resi.analysis.engine import Execution, analyse
from resi.data.dataframe import DataFrameTable
from resi.files.csv_tables import single_rows
from resi.messages.errors import FewEventsError, FitError
from resi.meta.meta_settings import MetaSettings
from resi.meta.meta_tables import all_tables
from resi.meta.synthesis import Synthesis
from resi.options import read_options
from resi.results.collection_record import AnalysisStack
from tests.collection.lab import Lab
from tests.meta.simulated import bcg_rows, collect, fit

HERE = Path(__file__).parent
FROM_R = json.loads((HERE / "one_stage.json").read_text())
SITES = dict(list(pd.DataFrame(FROM_R["data"]).groupby("site")))
MODELS = {
    "logistic": ("event ~ g", {"family": "binomial"}),
    "adjusted": ("event ~ g + age", {"family": "binomial"}),
    "numeric": ("event ~ age", {"family": "binomial"}),
    "probit": ("event ~ g", {"family": "binomial", "link": "probit"}),
    "poisson": ("count ~ g + offset(log(years))", {"family": "poisson"}),
    "prevalence": ("I(event == 1) ~ 1", {"family": "binomial"}),
    "cox": ("Surv(time, event) ~ g", {"family": "cox"}),
    "linear": ("cost ~ g + age", {}),
}


def analysed(formula, sites=SITES, **options):
    """Each site's result as in a collection, where a site needs no estimate of its own."""
    options, execution = read_options({"replicates": 20} | options), Execution(for_pools=True)
    results = {
        name: analyse([formula], DataFrameTable(rows), options, execution)[0]
        for name, rows in sites.items()
    }
    return {name: result for name, result in results.items() if isinstance(result, resi.Result)}


def pooled(results, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", resi.ResiWarning)
        return resi.meta_analysis(results, **settings)


def lead_of(meta, measure="coefficient"):
    return meta.pooled_measures.query("leads and measure == @measure").iloc[0]


@pytest.mark.parametrize("name", MODELS)
def test_the_estimate_is_that_of_the_fit_to_all_rows(name):
    formula, options = MODELS[name]
    lead = lead_of(pooled(analysed(formula, **options)))
    assert lead.method == "one_stage"
    assert lead.estimate == pytest.approx(FROM_R["estimates"][name], abs=2e-4)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("count ~ group + age", {"family": "negative_binomial"}),
        ("count ~ group | age", {"family": "hurdle_poisson"}),
        ("cbind(hits, misses) ~ group * age", {"family": "binomial", "pairwise": ["group"]}),
        ("event ~ group", {"family": "binomial", "contrasts": {"c": "group[drug] = 0.5"}}),
        ("hits ~ group + age", {"family": "ordinal"}),
        ("group ~ sex + age", {"family": "multinomial"}),
        ("Surv(cost, event) ~ group + age", {"family": "weibull"}),
        ("cost ~ group + age", {"family": "gamma", "link": "log", "weights": "w"}),
    ],
)
def test_a_profile_crosses_zero_at_the_estimate_and_gives_its_standard_error(
    frame, formula, options
):
    result = fit(formula, frame, covariance="hc0", interval="none", **options)
    rows = [row for row in result.effects if row.signed and not row.baseline]
    assert rows
    for row in rows:
        at, score, information, variance = np.reshape(row.profile, (4, -1))
        middle = len(at) // 2
        assert at[middle] == pytest.approx(row.estimate)
        assert abs(score[middle]) < 1e-5 * np.sqrt(variance[middle])
        assert (np.diff(score[middle - 1 : middle + 2]) < 0).all()
        # Where the link is not the natural one, the fit uses the expected information.
        assert np.sqrt(variance[middle]) / information[middle] == pytest.approx(row.std_error, 0.1)


def test_the_made_up_sites_include_some_without_an_estimate_or_without_events():
    results = analysed("event ~ g", family="binomial")
    assert len(results) < len(SITES)
    assert any(np.isnan(result.effects[1].estimate) for result in results.values())
    with pytest.raises(FitError, match="Separation"):
        [fit("event ~ g", SITES[name], family="binomial") for name in results]


def test_the_penalty_of_the_single_studies_does_not_reach_the_pool():
    lead = lead_of(pooled(analysed("event ~ g", family="binomial", penalty="firth")))
    assert lead.estimate == pytest.approx(FROM_R["estimates"]["logistic"], abs=2e-4)


def test_the_resi_and_the_standard_errors_equal_those_from_refitting():
    results, expected = analysed("event ~ g", family="binomial"), FROM_R["logistic"]
    collection = collect({name: {"m": result} for name, result in results.items()})
    synthesis = Synthesis(collection, MetaSettings())
    pool = synthesis.pools[0]
    pool.idle = pool.idle + sum(len(rows) for name, rows in SITES.items() if name not in results)
    mean, unit = pool.take(0).lead.mean, pool.measures[0].take(0).lead.mean
    found = unit.floor_se, unit.std_error, mean.estimate, mean.std_error
    np.testing.assert_allclose(found, list(expected.values()), rtol=2e-3)
    cox = lead_of(pooled(analysed("Surv(time, event) ~ g", family="cox")))
    assert cox.floor_se == pytest.approx(FROM_R["cox_floor_se"], rel=2e-3)


def test_hedges_g_divides_by_the_residual_sd_of_all_studies():
    results = analysed("cost ~ g + age")
    lead, squares, df = lead_of(pooled(results), "hedges_g"), 0.0, 0
    for rows in map(SITES.get, results):
        df += len(rows) - 3
        x = np.column_stack([np.ones(len(rows)), rows.g, rows.age])
        squares += np.linalg.lstsq(x, rows.cost)[1].item()
    expected = FROM_R["estimates"]["linear"] / np.sqrt(squares / df) * (1 - 3 / (4 * df - 1))
    assert lead.estimate == pytest.approx(expected, abs=1e-5)
    # The fit to all rows also counts the differences between the studies' effects as noise.
    assert lead.estimate == pytest.approx(FROM_R["d"], abs=0.01)


def test_a_prevalence_is_shown_as_a_share_of_all_sites():
    lead = lead_of(pooled(analysed("I(event == 1) ~ 1", family="binomial")))
    assert (lead.shown_as, lead.k) == ("share", len(SITES))
    assert lead.shown == pytest.approx(np.mean(FROM_R["data"]["event"]), abs=1e-5)


def test_published_tables_give_the_fit_to_their_cells():
    meta = pooled({}, published=bcg_rows())
    assert lead_of(meta).method == "one_stage"
    assert lead_of(meta).estimate == pytest.approx(FROM_R["tables"]["logit"], abs=2e-4)


def test_a_site_counts_the_same_as_raw_data_and_as_a_published_table():
    results = analysed("event ~ g", family="binomial", link="log")
    whole = lead_of(pooled(results))
    counts = SITES["b"].groupby("g").event.agg(["sum", "size"])
    row = {"study": "b", "term": "g"}
    row |= dict(
        zip(["events2", "n2", "events1", "n1"], counts.to_numpy().ravel().tolist(), strict=True)
    )
    del results["b"]
    mixed = lead_of(pooled(results, published=[row]))
    columns = ["estimate", "ci_low", "ci_high"]
    np.testing.assert_allclose(
        mixed[columns].astype(float), whole[columns].astype(float), atol=1e-3
    )


def test_many_outcomes_at_once_give_what_each_gives_alone():
    rng = np.random.default_rng(3)
    sites = {
        name: rows.assign(a=rng.normal(size=len(rows)), b=rows.cost**2)
        for name, rows in SITES.items()
    }
    by_outcome = {y: analysed(f"{y} ~ g", sites) for y in ("cost", "a", "b")}
    collection = collect(
        {s: {"m": [results[s] for results in by_outcome.values()]} for s in by_outcome["a"]}
    )
    studies = []
    for study in collection.studies:
        (stack,) = resi.results.stacks.joined(stack.arrays for stack in study.stacks)
        studies.append(replace(study, stacks=(AnalysisStack(stack),)))
    synthesis = Synthesis(replace(collection, studies=tuple(studies)), MetaSettings())
    assert max(pool.size for pool in synthesis.pools) > 1
    rows = pd.DataFrame(single_rows(all_tables(synthesis)["pooled"][1])).query("leads == 'TRUE'")
    leads = rows.set_index("outcome").loc[list(by_outcome)]
    alone = pd.concat(pooled(results).pooled.query("leads") for results in by_outcome.values())
    assert list(leads.method) == list(alone.method)
    assert {*leads.method} > {"one_stage"}
    np.testing.assert_allclose(leads[["ci_low", "p_value"]], alone[["ci_low", "p_value"]])
    ranked = leads.sort_values("p_value", ascending=False)
    np.testing.assert_allclose(ranked.p_adjusted_lead, (ranked.p_value * [1, 1.5, 3]).cummin())


def test_with_all_events_in_one_arm_there_is_no_finite_estimate():
    sites = {name: rows.assign(event=rows.event * rows.g) for name, rows in SITES.items()}
    assert pooled(analysed("event ~ g", sites, family="binomial")).pooled.empty
    meta = pooled(analysed("event ~ g", sites, family="binomial", penalty="firth"))
    assert "one_stage" not in set(meta.pooled.method)
    assert meta.notes.note.str.contains("may be biased.*no finite estimate").any()


def test_results_of_an_earlier_release_pool_with_a_caution():
    results = analysed("event ~ g", family="binomial", penalty="firth")
    lacking = {"information": np.nan, "variance": np.nan, "profile": (), "is_sparse": False}
    old = {
        name: replace(result, effects=tuple(replace(row, **lacking) for row in result.effects))
        for name, result in results.items()
    }
    for given, is_one_stage in ((old, False), (results | {"a": old["a"]}, True)):
        meta = pooled(given)
        assert (lead_of(meta).method == "one_stage") == is_one_stage
        assert meta.notes.note.str.contains("may be biased.*an earlier release gave 'a'").any()


def test_a_clustered_site_with_an_empty_arm_is_said_to_be_lost():
    rows = SITES["a"].assign(event=lambda d: d.event * d.g, id=lambda d: np.arange(len(d)) // 2)
    options = read_options({"family": "binomial", "cluster": "id"})
    (error,) = analyse(["event ~ g"], DataFrameTable(rows), options, Execution(for_pools=True))
    assert isinstance(error, FewEventsError)
    assert error.has_information


def run(name, tmp_path):
    lab = Lab.__new__(Lab)
    lab.folder = shutil.copytree(HERE / "inputs" / name, tmp_path / name)
    lab.run("tables")
    return lab, lab.table("meta/pooled_measures").query("leads").iloc[0]


def test_sites_with_an_empty_arm_count_and_do_not_fail(tmp_path):
    _, lead = run("rare_events", tmp_path)
    assert (lead.method, lead.k) == ("one_stage", 30)
    assert lead.shown == pytest.approx(1.329, abs=1e-3)
    assert lead.shown_low < 1 < lead.shown_high


def test_a_site_with_no_events_is_excluded_and_still_described(tmp_path):
    lab, lead = run("no_events", tmp_path)
    (excluded,) = lab.table("status").query("status == 'excluded'").study
    assert excluded in set(lab.table("descriptives").study)
    assert (lead.k, lead.n) == (3, 800)
    assert lead.shown == pytest.approx(4.480, abs=1e-3)


def test_a_site_where_everyone_says_no_counts_in_a_prevalence(tmp_path):
    lab = Lab(tmp_path, studies=(), models={"m": {"formula": "smokes ~ 1", "family": "binomial"}})
    for name, smokers in {"a": 12, "b": 7, "c": 0}.items():
        lab.add(name, pd.DataFrame({"smokes": ["yes"] * smokers + ["no"] * (50 - smokers)}))
    lab.run("tables")
    lead = lab.table("meta/pooled_measures").query("leads").iloc[0]
    assert (lead.k, lead.shown) == (3, pytest.approx(19 / 150, abs=1e-5))
