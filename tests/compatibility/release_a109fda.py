"""A user's program, written against release a109fda. Every later release must run it unchanged.

    python release_a109fda.py EMPTY_FOLDER

It uses what that release added to the public names, options, commands, config keys and output
files. Expected numbers come from statsmodels, scipy or a formula. It allows what a later release
may do: add names, files, rows of new kinds, columns and warnings, and reword what it prints. If it
fails, correct the package and not this file.
"""

import io
import os
import runpy
import subprocess
import sys
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel

import resi

FORMULA = "score ~ group + age"
TREATED, THEIR_TREATED = "group[treated]", "group[T.treated]"
N = 120


def study(seed):
    random = np.random.default_rng(seed)
    person = np.arange(N) // 3
    treated, age = person % 2, random.normal(40, 8, N)
    signal = (0.3 + 0.25 * seed) * treated + 0.02 * (age - 40) + random.normal(size=N)[person] / 2
    return pd.DataFrame(
        {
            "row": np.arange(N),
            "group": np.where(treated, "treated", "control"),
            "age": age,
            "id": person,
            "people": random.integers(1, 4, N),
            "score": signal + random.normal(size=N),
            "ill": random.binomial(1, special.expit(signal - 0.3)),
            "count": random.poisson(np.exp(signal + 1)),
            "rating": np.digitize(signal + random.logistic(size=N), [-0.5, 1]),
        }
    )


FRAME = study(0)


def close(actual, expected, tolerance=1e-6):
    np.testing.assert_allclose(np.asarray(actual, float), expected, rtol=tolerance, atol=1e-9)


def row(table, **wanted):
    """The one row with these values."""
    found = table[(table[list(wanted)] == pd.Series(wanted)).all(axis=1)]
    assert len(found) == 1, (wanted, table)
    return found.iloc[0]


def has_columns(table, columns):
    assert set(columns.split()) <= set(table.columns), list(table.columns)


def table_of(formula=FORMULA, frame=FRAME, **options):
    return resi.anoes(formula, frame, replicates=20, **options).table


def treated_row(formula=FORMULA, frame=FRAME, **options):
    return row(table_of(formula, frame, **options), term=TREATED)


def signed_resi(formula=FORMULA, frame=FRAME, term=THEIR_TREATED):
    """The robust z of a coefficient in a linear model, divided by √n."""
    return smf.ols(formula, frame).fit(cov_type="HC3").tvalues[term] / np.sqrt(len(frame))


def command(*words):
    """The standard output of `python -m resi WORDS`. Only a run gets a process of its own."""
    if words[0] == "run":
        done = subprocess.run(
            [sys.executable, "-m", "resi", *words], capture_output=True, encoding="utf-8"
        )
        code, output, errors = done.returncode, done.stdout, done.stderr
    else:
        sys.argv[1:], code = words, 0
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
            try:
                runpy.run_module("resi", run_name="__main__")
            except SystemExit as ending:
                code = ending.code
        output, errors = out.getvalue(), err.getvalue()
    assert not code, f"resi {' '.join(words)}\n{output}{errors}"
    return output


def one_analysis():
    found = treated_row(interval="auto")
    assert found["interval"] in ("percentile", "calibrated")
    assert found["ci_low"] < signed_resi() < found["ci_high"]
    usual, fit = treated_row(covariance="parametric"), smf.ols(FORMULA, FRAME).fit()
    expected = [fit.tvalues[THEIR_TREATED] ** 2, N - 3, fit.pvalues[THEIR_TREATED]]
    close(usual[["f_statistic", "f_df", "p_small_sample"]], expected)

    assert set(table_of(only=["group"])["term"]) == {TREATED, "group"}
    held = row(table_of("score ~ group * age", at={"age": 35}), term=f"{TREATED} at age = 35")
    close(held["resi"], signed_resi("score ~ group * I(age - 35)"))

    result = resi.anoes(FORMULA, FRAME, replicates=20)
    assert result.plot().axes
    result.plot("effects.svg")
    assert "<svg" in Path("effects.svg").read_text(encoding="utf-8")
    assert "rule " in Path(resi.SNAKEFILE).read_text(encoding="utf-8")


def samples():
    one_row_each = FRAME.loc[FRAME.index.repeat(FRAME["people"])]
    counted = treated_row(frequency="people")
    close(counted[["resi", "n"]], [signed_resi(frame=one_row_each), len(one_row_each)])

    # With one stratum, the variance is the cluster sandwich times G/(G − 1) for G PSUs.
    fit = smf.wls(FORMULA, FRAME, weights=FRAME["people"]).fit(
        cov_type="cluster", cov_kwds={"groups": FRAME["id"], "use_correction": False}
    )
    design = {"weights": "people", "strata": "region", "psu": "id"}
    surveyed = treated_row(frame=FRAME.assign(region="all"), survey=design)
    expected = [fit.params[THEIR_TREATED], fit.bse[THEIR_TREATED] * np.sqrt(40 / 39)]
    close(surveyed[["estimate", "std_error"]], expected)

    noise = np.random.default_rng(1).normal(size=(5, N)) / 3
    sets = [FRAME.assign(score=FRAME["score"] + noise[i], copy=i + 1) for i in range(5)]
    fits = [smf.ols(FORMULA, imputed).fit() for imputed in sets]
    estimates = [fit.params[THEIR_TREATED] for fit in fits]
    within = np.mean([fit.bse[THEIR_TREATED] ** 2 for fit in fits])
    rubin = [np.mean(estimates), np.sqrt(within + 1.2 * np.var(estimates, ddof=1)), N]
    found = treated_row(frame=pd.concat(sets), imputation="copy", covariance="parametric")
    close(found[["estimate", "std_error", "n"]], rubin)


def models():
    is_treated = (FRAME[["group"]] == "treated").astype(float)
    fit = OrderedModel(FRAME["rating"], is_treated, distr="logit").fit(method="newton", disp=0)
    close(treated_row("rating ~ group", family="ordinal")["estimate"], fit.params["group"], 1e-4)

    counts = pd.crosstab(FRAME["group"], FRAME["rating"]).to_numpy()
    log_odds = np.log(counts[:, 1:] / counts[:, :1])
    table = table_of("rating ~ group", family="multinomial")
    close(table.loc[table["term"] == TREATED, "estimate"], log_odds[1] - log_odds[0], 1e-5)

    # In a 2 × 2 table, Firth's penalty adds a half to each cell.
    cells = pd.crosstab(FRAME["group"], FRAME["ill"]).to_numpy() + 0.5
    firth = treated_row("ill ~ group", family="binomial", penalty="firth")
    close(firth["estimate"], np.log(cells[0, 0] * cells[1, 1] / cells[0, 1] / cells[1, 0]), 1e-5)

    families = {
        "binomial": ("ill", sm.families.Binomial),
        "poisson": ("count", sm.families.Poisson),
    }
    for family, (outcome, distribution) in families.items():
        formula = f"{outcome} ~ group"
        fit = smf.glm(formula, FRAME, family=distribution()).fit(scale="X2")
        estimate, error = fit.params[THEIR_TREATED], fit.bse[THEIR_TREATED]
        quasi = treated_row(formula, family=f"quasi{family}", covariance="parametric")
        close(quasi[["estimate", "std_error"]], [estimate, error], 1e-4)
        assert abs(treated_row(formula, family=f"robust_{family}")["estimate"] - estimate) < error
        mixed = table_of(f"{formula} + (1 | id)", family=family)
        one_row = row(mixed, term=TREATED, component="cross_sectional")
        close(one_row[["estimate", "n"]], [estimate, 40], 1e-4)
        assert row(mixed, term=TREATED, component="longitudinal")["n"] == 40

    fit = smf.ols(FORMULA, FRAME).fit()
    assert abs(treated_row(family="mm")["estimate"] - fit.params[THEIR_TREATED]) < 0.1
    nested = table_of("score ~ group + (1 | site/id)", FRAME.assign(site=FRAME["id"] // 4))
    assert set(nested["n"]) == {10}


def comparisons():
    found = resi.compare(FORMULA, "count ~ group", FRAME, replicates=50, seed=1)
    first, second = signed_resi(), signed_resi("count ~ group")
    close([found.resi_first, found.resi_second, found.estimate], [first, second, first - second])
    margin = stats.norm.ppf(0.975) * found.std_error
    close([found.ci_low, found.ci_high], [found.estimate - margin, found.estimate + margin])
    close(found.p_value, 2 * stats.norm.sf(abs(found.estimate) / found.std_error))

    age = {"term": "age", "reverse": True}
    found = resi.compare({"term": "group"}, age, FRAME, formula=FORMULA, replicates=50)
    close(found.estimate, signed_resi() + signed_resi(term="age"))
    assert str(found)


def pooling():
    yi, vi = np.array([0.1, 0.5, 0.2, 0.9, 0.3, 0.0]), np.full(6, 0.01)
    labs = ["a", "a", "b", "b", "c", "c"]
    pooled = resi.pool(yi, vi, related_by=labs)
    close(pooled.random.estimate, yi.mean())
    # With equal variances, the Q-profile interval is that of a normal variance, less vi.
    close(pooled.tau2_interval, 6 * yi.var() / stats.chi2.ppf([0.975, 0.025], 5) - 0.01, 1e-4)
    resi.meta_regression(yi, vi, {"year": [1, 2, 3, 5, 4, 6]}, related_by=labs)

    frames = {f"s{seed}": study(seed) for seed in range(4)}
    results = {name: resi.anoes(FORMULA, frame, replicates=20) for name, frame in frames.items()}
    about = {name: {"lab": lab} for name, lab in zip(frames, labs, strict=False)}
    meta = resi.meta_analysis(results, about=about, moderators=["sd(age)"], related_by="lab")
    assert set(meta.pooled["method"]) >= {"random", "common", "multilevel"}
    has_columns(meta.pooled, "t_df tau2_low tau2_high groups tau2_between p_adjusted_small_sample")
    has_columns(meta.pooled_measures, "measure shown_as shown shown_low shown_high")
    has_columns(meta.regression, "method r2 term_p t_df")
    has_columns(meta.regression_measures, "measure moderator estimate")
    has_columns(meta.subgroups_measures, "measure moderator subgroup")
    fit = smf.ols(FORMULA, FRAME).fit()
    half = fit.df_resid / 2
    correction = np.exp(special.gammaln(half) - special.gammaln(half - 0.5)) / np.sqrt(half)
    difference = fit.params[THEIR_TREATED]
    expected = {"coefficient": difference, "hedges_g": correction * difference / np.sqrt(fit.scale)}
    for measure, value in expected.items():
        close(row(meta.measures, study="s0", term=TREATED, measure=measure)["yi"], value)


PLAN = """
prepare:
  - filter: {keep: age >= 30, reason: under 30}
  - derive: {doubled: 2 * score}
levels: {group: [control, treated]}
comparable: [age]
smallest_cell: 5
models:
  linear: {formula: doubled ~ group + age, minimum: {rows: 20, per_group: 5}}
  regions: {formula: "{outcome} ~ group", outcomes: [vol_*], only: [group], filter: age < 60}
compare:
  two_terms: [{model: linear, term: group}, {model: linear, term: age}]
defaults: {replicates: 20}
"""
CENTRE = """
studies:
  - site.resipack
  - name: joined
    stack: parts/*.csv
    prepare:
      - longer: {columns: [score], names_to: test, values_to: points}
      - wider: {id: row, names_from: test, values_from: points}
      - summarise: {by: row, columns: {score: mean(score)}}
      - join: {path: ages.csv, by: row}
    about: {lab: b}
published:
  - {study: Paper, model: linear, term: group, about: {lab: c},
     mean1: 2, sd1: 2, n1: 30, mean2: 1, sd2: 2, n2: 30}
related_by: lab
sort_forests: effect
appendix: false
focus: {regions: []}
"""


def with_volumes(seed):
    volumes = np.random.default_rng(seed).normal(size=(11, N))
    return study(seed).assign(**{f"vol_{i}": values for i, values in enumerate(volumes)})


def collection():
    packed, joined = with_volumes(1), with_volumes(2)
    for folder in ("site/data", "centre/parts"):
        Path(folder).mkdir(parents=True)
    packed.to_csv("site/data/packed.csv", index=False)
    command("anoes", "site/data/packed.csv", FORMULA, "--only", "group", "--plot", "one.svg")
    assert Path("one.svg").exists()
    command("init", "proposed", "--from", "site/data")
    assert "studies" in Path("proposed/config.yaml").read_text(encoding="utf-8")

    Path("site/config.yaml").write_text(
        "studies: [{path: data/packed.csv, about: {lab: a}}]" + PLAN
    )
    assert "packed" in command("check", "site", "--details")
    command("prepare", "site", "--out", str(Path("rows").resolve()))
    adults = packed.query("age >= 30")
    close(pd.read_csv("rows/linear/packed.csv")["doubled"], 2 * adults["score"])
    command("pack", "site", "--out", str(Path("centre/site.resipack").resolve()))
    assert Path("centre/site.contents.txt").exists()

    joined[["row", "age"]].to_csv("centre/ages.csv", index=False)
    joined[:60].drop(columns="age").to_csv("centre/parts/first.csv", index=False)
    joined[60:].drop(columns="age").to_csv("centre/parts/second.csv", index=False)
    Path("centre/config.yaml").write_text(CENTRE + PLAN)
    command("run", "centre", "docx", "--cores", "1")
    assert Path("centre/reports/report.docx").read_bytes().startswith(b"PK")

    tables = {path.stem: pd.read_csv(path) for path in Path("centre/results").rglob("*.csv")}
    for name, frame in {"packed": adults, "joined": joined.query("age >= 30")}.items():
        effect, age = signed_resi(frame=frame), signed_resi(frame=frame, term="age")
        close(row(tables["effects"], study=name, model="linear", term=TREATED)["resi"], effect)
        close(row(tables["comparisons"], study=name)["estimate"], effect - age)
        used = row(tables["flow"], study=name, model="linear", step="used")
        assert used["rows_after"] == len(frame)
        ages = row(tables["descriptives"], study=name, model="linear", variable="age", n=len(frame))
        close(ages[["mean", "sd"]], [frame["age"].mean(), frame["age"].std()])
    assert row(tables["measures"], study="Paper", measure="coefficient")["yi"] == 1
    pooled = row(tables["pooled_measures"], model="linear", measure="hedges_g", method="multilevel")
    assert pooled["k"] == 3
    assert row(tables["pooled_comparisons"], method="random")["k"] == 2
    assert tables["effects"].query("model == 'regions'")["p_fwe"].between(0, 1).all()
    has_columns(tables["effects"], "simultaneous_low simultaneous_high")

    (path,) = Path("centre/results/cache/joined").glob("*.outcomes")
    found = row(resi.load(path, outcome="vol_3").table, term=TREATED)
    close(found["resi"], signed_resi("vol_3 ~ group", joined.query("30 <= age < 60")))


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    warnings.simplefilter("ignore")
    for part in (one_analysis, samples, models, comparisons, pooling, collection):
        part()
        print(part.__name__, "works", flush=True)
    print("Everything works.")
