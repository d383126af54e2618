"""The methods paragraphs, made from the options that were really used, and their references."""

import math
from collections import Counter
from collections.abc import Callable

from resi import __version__
from resi.measures import MEASURES
from resi.meta.asymmetry import asymmetry_p
from resi.meta.lead import Reason
from resi.meta.measures import COEFFICIENT
from resi.meta.study_effects import is_clustered
from resi.models.family_table import CROSS_SECTIONAL
from resi.report.content import wording
from resi.report.content.context import Context
from resi.report.main.participants import flow_sentences, flows, reliability_sentences
from resi.results.display import level_text
from resi.results.result import Result
from resi.results.result_data import is_one_sample
from resi.results.status import MAIN, OUTCOME

# Each reference is listed under the form in which the text cites it.
REFERENCES = {
    "Bell & McCaffrey, 2002": "Bell, R. M., & McCaffrey, D. F. (2002). Bias reduction in standard "
    "errors for linear regression with multi-stage samples. Survey Methodology, 28, 169–181.",
    "Benjamini & Hochberg, 1995": "Benjamini, Y., & Hochberg, Y. (1995). Controlling the false "
    "discovery rate: A practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society, Series B, 57, 289–300.",
    "Cronbach, 1951": "Cronbach, L. J. (1951). Coefficient alpha and the internal structure of "
    "tests. Psychometrika, 16(3), 297–334.",
    "Egger et al., 1997": "Egger, M., Davey Smith, G., Schneider, M., & Minder, C. (1997). Bias in "
    "meta-analysis detected by a simple, graphical test. British Medical Journal, 315(7109), "
    "629–634.",
    "Fisher et al., 2017": "Fisher, D. J., Carpenter, J. R., Morris, T. P., Freeman, S. C., & "
    "Tierney, J. F. (2017). Meta-analytical methods to identify who benefits most from treatments: "
    "Daft, deluded, or deft approach? British Medical Journal, 356, j573.",
    "Harbord et al., 2006": "Harbord, R. M., Egger, M., & Sterne, J. A. C. (2006). A modified test "
    "for small-study effects in meta-analyses of controlled trials with binary endpoints. "
    "Statistics in Medicine, 25(20), 3443–3457.",
    "Higgins & Thompson, 2002": "Higgins, J. P. T., & Thompson, S. G. (2002). Quantifying "
    "heterogeneity in a meta-analysis. Statistics in Medicine, 21(11), 1539–1558.",
    "Kang et al., 2023": "Kang, K., Jones, M. T., Armstrong, K., Avery, S., McHugo, M., Heckers, "
    "S., & Vandekar, S. (2023). Accurate confidence and Bayesian interval estimation for "
    "non-centrality parameters and effect size indices. Psychometrika. "
    "doi:10.1007/s11336-022-09899-x",
    "Knapp & Hartung, 2003": "Knapp, G., & Hartung, J. (2003). Improved tests for a random effects "
    "meta-regression with a single covariate. Statistics in Medicine, 22(17), 2693–2710.",
    "Langsrud, 2005": "Langsrud, Ø. (2005). Rotation tests. Statistics and Computing, 15(1), "
    "53–60.",
    "MacKinnon & White, 1985": "MacKinnon, J. G., & White, H. (1985). Some heteroskedasticity-"
    "consistent covariance matrix estimators with improved finite sample properties. Journal of "
    "Econometrics, 29(3), 305–325.",
    "Schuemie et al., 2022": "Schuemie, M. J., Chen, Y., Madigan, D., & Suchard, M. A. (2022). "
    "Combining Cox regressions across a heterogeneous distributed research network facing small "
    "and zero counts. Statistical Methods in Medical Research, 31(3), 438–450.",
    "Tipton, 2015": "Tipton, E. (2015). Small sample adjustments for robust variance estimation "
    "with meta-regression. Psychological Methods, 20(3), 375–393.",
    "Vandekar et al., 2020": "Vandekar, S., Tao, R., & Blume, J. (2020). A robust effect size "
    "index. Psychometrika, 85(1), 232–246.",
    "Viechtbauer, 2005": "Viechtbauer, W. (2005). Bias and efficiency of meta-analytic variance "
    "estimators in the random-effects model. Journal of Educational and Behavioral Statistics, "
    "30(3), 261–293.",
    "Viechtbauer, 2007": "Viechtbauer, W. (2007). Confidence intervals for the amount of "
    "heterogeneity in meta-analysis. Statistics in Medicine, 26(1), 37–52.",
    "Westfall & Young, 1993": "Westfall, P. H., & Young, S. S. (1993). Resampling-based multiple "
    "testing: Examples and methods for p-value adjustment. Wiley.",
}

# Each conversion has the RESI of a coefficient, that of a joint test, and a remark on both.
_CONVERSIONS = {
    "chisq": ("z/√n", "√max(0, (χ² − df)/n)", ""),
    "residual_df": ("z/√r", "√max(0, (χ² − df)/r)", ", with r the residual degrees of freedom"),
    "f": ("computed from t", "from F", ", corrected for the residual degrees of freedom"),
}
_RESAMPLINGS = {
    "pairs": "nonparametric bootstrap replicates",
    "wild": "wild bootstrap replicates",
    "residual": "bootstrap replicates of the residuals, with the covariates fixed",
    "independent": "bootstrap replicates that drew covariates and residuals independently",
    "bayesian": "Bayesian bootstrap replicates",
}
_INTERVALS = {
    "percentile": "percentile intervals from {replicates} (Kang et al., 2023)",
    "chisq": "found by inverting the noncentral χ² distribution, which undercovers with a robust "
    "covariance or random covariates (Kang et al., 2023)",
    "f": "found by inverting the noncentral F distribution, which undercovers with a robust "
    "covariance or random covariates (Kang et al., 2023)",
    "analytic": "analytic, from the influence function of the RESI, which takes in the sampling "
    "variability of the covariance estimate",
    "studentized": "bootstrap-t intervals from {replicates}, each studentized by its "
    "influence-function standard error",
    "calibrated": "calibrated intervals, which invert a t test on the influence function and "
    "allow for skewness, by a method that is the resi software’s own and is supported by "
    "simulation",
}


def methods(context: Context) -> tuple[list[str], list[str]]:
    """Return the paragraphs of the methods section, and the references that they cite."""
    sample = [*_sample(context), *reliability_sentences(context)]
    parts = (sample, _estimation(context), _pooling(context), _variants(context))
    paragraphs = [" ".join(part) for part in parts if part]
    text = " ".join(paragraphs)
    references = dict(REFERENCES)
    for measure in MEASURES.values():
        references |= measure.REFERENCES
    return paragraphs, [entry for cited, entry in sorted(references.items()) if cited in text]


def _sample(context: Context) -> list[str]:
    if sentences := flow_sentences(flows(context)):
        packed = {analysis.study for analysis in context.analyses if analysis.from_pack}
        sites = (
            f"For {wording.studies(len(packed))}, the analyses were run at the site, which sent "
            "only summaries and withheld small counts, also of exclusions."
        )
        return [*sentences, sites] if packed else sentences
    results = (result for of_model in context.results.values() for result in of_model)
    dropped = any(result.rows_used < result.rows_read for result in results)
    return ["Rows with a missing value were dropped, for each model separately."] if dropped else []


def _estimation(context: Context) -> list[str]:
    # A result with no estimate used none of the model's methods, so it cannot speak for them.
    fitted = {
        model: min(results, key=lambda result: wording.no_estimate_note(result) is not None)
        for model, results in context.results.items()
        if results
    }

    def by_model(describe: Callable[[Result], str]) -> list[str]:
        """Write a sentence for each method used, naming its models unless all models used it."""
        ways: dict[str, list[str]] = {}
        for model, result in fitted.items():
            ways.setdefault(describe(result), []).append(context.labels(model))
        if len(ways) == 1:
            return [f"{way}." for way in ways if way]
        return [
            f"For {wording.listed(models, len(models))}, {way[0].lower()}{way[1:]}."
            for way, models in ways.items()
            if way
        ]

    opening = (
        "Effect sizes are reported as the robust effect size index (RESI; Vandekar et al., 2020), "
        "for which 0.1, 0.25 and 0.4 are conventionally small, medium and large, and were computed "
        f"with resi {__version__}."
    )
    if not fitted:
        return [opening]
    models = "; ".join(_model(context, model, result) for model, result in fitted.items())
    methods_used = {id(first): _interval_methods(context.results[m]) for m, first in fitted.items()}
    facets = (_covariance, _p_values, _conversion)
    return [
        opening,
        f"Each study was analysed on its own, with {models}.",
        *(sentence for facet in facets for sentence in by_model(facet)),
        *by_model(lambda result: _interval(result, methods_used[id(result)])),
        *by_model(lambda result: _items(result, context)),
    ]


def _model(context: Context, model: str, result: Result) -> str:
    options, article = result.options, "an" if result.model[0] in "aeiou" else "a"
    nulls = wording.listed(f"{name} = {value:g}" for name, value in options.beta0.items())
    details = {
        "weighted by": options.weights,
        "clustered by": wording.listed(options.cluster_columns),
        "compared with": options.reduced,
        "with effects measured from": nulls,
    }
    formula, outcomes = context.collection.models[model], len(context.outcomes[model])
    text = f"{article} {result.model}, {formula.replace(OUTCOME, 'outcome')}"
    if outcomes > 1:
        text += f", for each of {outcomes:,} outcomes"
    text += "".join(f", {words} {value}" for words, value in details.items() if value)
    fitted = context.studies_fitted(model)
    asides = [f"“{context.labels(model)}”"] if len(context.collection.models) > 1 else []
    if fitted < len(context.collection.studies):
        asides.append(wording.studies(fitted))
    return f"{text} ({'; '.join(asides)})" if asides else text


def _items(result: Result, context: Context) -> str:
    if not result.options.items:
        return ""
    pooled = ""
    if len(context.collection.studies) > 1:
        pooled = (
            "; a pool added the part that the studies had in common, with items matched by name"
        )
    return (
        f"The items ({context.labels(result.options.items)}) were treated as a sample too: "
        "intervals and p-values include the variance from leaving out one item at a time, less "
        "the part that the variance between people already held, with degrees of freedom combined "
        f"by Satterthwaite’s rule{pooled}"
    )


def _covariance(result: Result) -> str:
    kind = result.covariance
    covariance = {"parametric": "the model-based covariance", "known": "a known covariance"}.get(
        kind, f"a robust {kind.upper()} sandwich covariance"
    )
    if kind in ("hc1", "hc2", "hc3"):
        covariance += " (MacKinnon & White, 1985)"
    if is_one_sample(result.effects):
        return f"The mean was assessed by a Wald test with {covariance}"
    tests = f"type {'I' * result.options.anova_type} Wald tests"
    return f"Terms were assessed by {tests} with {covariance}"


def _p_values(result: Result) -> str:
    if not any(math.isfinite(effect.f_df) for effect in result.effects):
        return ""
    text = "The studies’ own p-values are from t and F tests"
    if result.options.survey:
        return f"{text} on the degrees of freedom of the design"
    if result.covariance in ("parametric", "known"):
        return text
    return (
        f"{text} with a bias-reduced covariance and Satterthwaite’s degrees of freedom "
        "(Bell & McCaffrey, 2002)"
    )


def _conversion(result: Result) -> str:
    signed, joint, rest = _CONVERSIONS[result.options.conversion]
    text = f"The RESI was {signed}"
    if any(effect.df > 1 for effect in result.effects):
        text += f" for a coefficient and {joint} for a joint test"
        if any(effect.trace != effect.df and effect.trace > 0 for effect in result.effects):
            rest += "; in a cross-sectional RESI, the trace tr(V⁻¹C) took the place of df"
    return text + rest


def _interval_methods(results: list[Result]) -> list[str]:
    """List the interval methods that the results really used, the most common first."""
    rows = (effect for result in results for effect in result.effects)
    used = Counter(effect.interval for effect in rows if not math.isnan(effect.ci_low))
    return [method for method, _ in used.most_common() if method in _INTERVALS]


def _interval(result: Result, used: list[str]) -> str:
    options = result.options
    if not used:
        return "No confidence intervals were computed within studies"
    replicates = f"{options.replicates:,} {_RESAMPLINGS[options.resampling]}"
    if is_clustered(result):
        replicates += " of whole clusters"
    if options.multiplier != "none":
        replicates += f" with {options.multiplier.replace('rad', 'Rad')} multipliers"
    replicates += f", with seed {options.seed}"
    # `auto` takes the percentile interval wherever that is known to hold.
    used = sorted(used, key=lambda method: method != "percentile")
    ways = [_INTERVALS[method].format(replicates=replicates) for method in used]
    how = " where an effect rested on enough observations, and otherwise ".join(ways)
    return f"The studies’ own {level_text(options.level)} confidence intervals were {how}"


def _pooling(context: Context) -> list[str]:
    meta, labels = context.meta, context.labels
    reported = context.pools if context.settings.appendix else context.leading
    pools = [pool for pool in reported if wording.studies_in(pool) > 1]
    leading = [pool for pool in context.leading if wording.studies_in(pool) > 1]
    familiar = [m for pool in leading for m in pool.measures if wording.studies_in(m) > 1]
    measures = {measure.key.scale for measure in familiar}
    leads = {pool.lead.method for pool in (*pools, *familiar)}
    reasons = {pool.lead.reason for pool in (*pools, *familiar)}
    grouped = [pool for pool in leading if pool.k > 1 and pool.pooled.multilevel]
    related = any(pool.lead.method in ("multilevel", "robust") for pool in grouped)
    left_out = f"one {labels(meta.related_by)}" if grouped else "one study"
    tested = [pool for pool in leading if asymmetry_p(pool) >= 0 and not wording.prevalence(pool)]
    in_two_stages = [pool for pool in pools if not wording.is_one_stage(pool)]
    several = any(
        len(focus.pools) > 1 and not wording.prevalence(focus.pools[0]) for focus in context.focus
    )
    entries = [entry for pool in in_two_stages for entry in pool.entries]
    tau2_interval = "" if grouped else " with its Q-profile interval (Viechtbauer, 2007)"
    has_ratios = any(measure.is_ratio for pool in leading for measure in pool.measures)
    ratios = ", and ratios on the log scale" if has_ratios else ""
    rotations = ": random rotations of the studies’ residuals (Langsrud, 2005)" if pools else ""
    sentences = {
        "Signed estimates were pooled in a random-effects model fitted by restricted maximum "
        "likelihood (Viechtbauer, 2005), with Knapp-Hartung intervals (Knapp & Hartung, 2003); a "
        "common-effect estimate is given for comparison.": in_two_stages,
        "Where that interval was narrower than a normal one with the model’s own variance, or a "
        "few studies carried most of the weight, a robust interval took its place: that from CR2 "
        "standard errors with Satterthwaite degrees of freedom (Tipton, 2015), or the normal one "
        "if it was wider.": Reason.AGREEMENT in reasons or Reason.FEW_WEIGHTY in reasons,
        "Where events were sparse or the outcome was skewed, the studies were pooled in one "
        "stage.": Reason.SPARSE in reasons or Reason.SKEWED in reasons,
        **{
            f"By the analyst’s choice, the studies were pooled {words}.": (
                meta.lead == method and Reason.CHOSEN in reasons
            )
            for method, (_, words) in wording.METHODS.items()
        },
        "The robust interval is that from CR2 standard errors with Satterthwaite degrees of "
        "freedom (Tipton, 2015), or the normal one if it is wider.": meta.lead == "robust"
        and pools,
        "The one-stage fit has one coefficient for all studies, with every other parameter free in "
        "each, and was computed from each study’s profile likelihood or its linear form (Schuemie "
        f"et al., 2022). Its variance came from leaving out {left_out} at a time, with "
        "Satterthwaite degrees of freedom, and its interval was no narrower than the normal one "
        "within studies. Heterogeneity was still estimated from the studies’ own estimates, in a "
        "random-effects model.": "one_stage" in leads,
        f"Because studies with the same {labels(meta.related_by)} are related, the main results "
        "are those of a three-level model, with cluster-robust (CR2) standard errors and "
        "Satterthwaite degrees of freedom (Tipton, 2015).": related,
        f"Heterogeneity is described by τ²{tau2_interval}, I² (Higgins & Thompson, 2002) "
        "and Cochran’s Q.": pools,
        "A prediction interval, no narrower than the confidence interval, is given for three or "
        "more studies.": any(p.k > 2 for p in pools),
        "Joint tests were pooled as the untruncated square of the RESI and are shown as the root "
        "of the result, with twice the one-sided p-value.": any(not p.signed for p in pools),
        "Because the standard error of a RESI grows with the estimate, each study’s variance was "
        "replaced by the value expected for its sample size, averaged over the studies.": (
            in_two_stages and meta.adjusted
        ),
        "An estimate of each study’s small-sample bias was subtracted before pooling.": (
            meta.adjusted and any(entry.bias and not entry.published for entry in entries)
        ),
        "Each estimate was weighted by its own variance.": in_two_stages and not meta.adjusted,
        f"The coefficients were also pooled in their own units{ratios}.": COEFFICIENT in measures,
        **{measure.METHOD: name in measures for name, measure in MEASURES.items()},
        "Of clustered studies, only the cross-sectional RESI was pooled with cross-sectional "
        "studies.": any(
            len({e.effect.component if e.effect else "" for e in pool.entries}) > 1
            and pool.key.component == CROSS_SECTIONAL
            for pool in pools
        ),
        **{
            f"The estimates of {wording.listed(map(labels, members), len(members))} were "
            f"also pooled together, as “{labels(name)}”.": context.by_model[name]
            for name, members in meta.combine.items()
        },
        "Published results were converted to the RESI S, with the normal-theory variance "
        "(1 + S²/2)/n, or its counterpart for a joint test.": any(p.published for p in reported),
        "Moderators were tested by random-effects meta-regression.": context.moderators_tested,
        "Two effect sizes were compared on the rows that both models could use, from bootstrap "
        "resamples that they shared.": any(pool.k for pool in context.differences.values()),
        "With ten or more studies, funnel plot asymmetry was tested by a random-effects regression "
        "of the estimates on their standard errors (Egger et al., 1997).": tested,
        "It had to show also with the predictor’s standard deviation divided out of the RESI.": any(
            pool.signed and not (pool.is_sparse or pool.is_skewed) for pool in tested
        ),
        "For sparse events and skewed outcomes, that test used each study’s score and information "
        "(Harbord et al., 2006).": any(pool.is_sparse or pool.is_skewed for pool in tested),
        "Across the outcomes of a model, p-values were adjusted to control the false discovery "
        "rate (Benjamini & Hochberg, 1995).": several,
        "Simultaneous intervals control the family-wise error rate, by the largest statistic over "
        "the outcomes (Westfall & Young, 1993) in replicates that they shared"
        f"{rotations}.": several,
    }
    return [sentence for sentence, applies in sentences.items() if applies]


def _variants(context: Context) -> list[str]:
    """Describe the sensitivity analyses and the tests of modifiers."""
    labels, variants = context.labels, context.synthesis.variants.record.variant_of.values()
    sentences = []
    for model in context.collection.models:
        chosen = [v.choices for v in variants if v.model == model and v.choices]
        if not chosen:
            continue
        choices = []
        for choice in chosen[0]:
            names = dict.fromkeys(each[choice] for each in chosen if each[choice] != MAIN)
            choices.append(f"{labels(choice)} ({', '.join(map(labels, names))})")
        sentences.append(
            f"As a sensitivity analysis, “{labels(model)}” was fitted and pooled again with "
            f"alternatives for {wording.listed(choices, len(chosen[0]))}, in all "
            f"{len(chosen) + 1:,} combinations with the model as written."
        )
    if modifiers := dict.fromkeys(labels(v.modifier) for v in variants if v.modifier):
        sentences.append(
            f"To test whether an effect depended on {wording.listed(modifiers, len(modifiers))}, "
            "each study fitted the interaction, one modifier at a time, and those coefficients "
            "were pooled, so that only differences within studies counted (Fisher et al., 2017)."
        )
    if any(variant.is_subgroup for variant in variants):
        sentences.append(
            "The effect in a subgroup was pooled from the model fitted to that subgroup’s rows."
        )
    if sentences:
        sentences.append("These analyses were not adjusted for their number.")
    return sentences
