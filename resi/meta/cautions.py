"""What a reader must know about a pooled estimate.

Each function gives its notes with whether they hold: one truth value, or one for each outcome (m,).
"""

from typing import Any

import numpy as np

from resi.messages.errors import quoted
from resi.messages.notes import Note
from resi.meta.asymmetry import predictor_sd
from resi.meta.contributions import has_likelihood, is_sparse, predates_one_stage
from resi.meta.items import has_items, with_other_items
from resi.meta.lead import Reason
from resi.meta.pools import FEWEST_ROBUST_DF, Pool
from resi.meta.study_effects import by_study, compared_levels

Cautions = dict[Note, Any]

_MANY_STUDIES = 20
_LARGEST_NEGLIGIBLE_BIAS = 0.25  # in standard errors of the pooled estimate
_LEAST_RATIO_OF_SPREADS = 1.2  # of the widest predictor to the narrowest
_LEAST_I2_FROM_DESIGN = 1 / 3
_DOMINANT_WEIGHT = 80  # percent
_EGGER_ALARM = 0.05


def holding(cautions: Cautions) -> list[Note]:
    """The notes among some cautions that apply, for a pool of one outcome."""
    return [note for note, holds in cautions.items() if np.any(holds)]


def pool_cautions(pool: Pool) -> Cautions:
    """All the cautions about a pool, except those about the studies' designs."""
    dfs = sorted({entry.df for entry in pool.entries}) or [0]
    studies = np.where(_is_one_stage(pool), len(pool.counted), pool.k)
    one_study = Note(
        "one_study",
        "Only one study gives this effect, so nothing is pooled and nothing can be said about "
        "agreement between studies.",
    )
    two_studies = Note(
        "two_studies",
        "With two studies the heterogeneity can hardly be estimated, and the random-effects "
        "interval rests on one degree of freedom. Read the two studies side by side.",
    )
    other_df = Note(
        "df_differ",
        f"The studies test from {dfs[0]} to {dfs[-1]} degrees of freedom, so they do not all "
        "compare the same levels or terms.",
    )
    close_agreement = Note(
        "close_agreement",
        "The studies agree more closely than chance would have them, which makes the "
        "random-effects interval narrower than the common-effect one. The wider is safer.",
    )
    below_zero = Note(
        "interval_below_zero",
        "By chance the whole interval lies below 0 on the squared scale, and so is shown as "
        "(0, 0). That is no sign of an effect, and no proof that there is none.",
    )
    equal_counts = Note(
        "equal_counts",
        f"The counts of {quoted(pool.lookalikes)} equal those of another study. Both are pooled: "
        "check that they are different samples.",
    )
    mixed_signs = Note(
        "mixed_signs",
        "The combined models differ in family, link or event, and their signs are pooled as they "
        "are. Check that a positive coefficient means the same in each.",
    )
    return {
        one_study: studies == 1,
        two_studies: studies == 2,
        other_df: len(dfs) > 1,
        close_agreement: pool.is_too_narrow,
        below_zero: pool.k > 1 and not pool.signed and pool.lead.mean.ci_high <= 0,
        **bias_cautions(pool),
        **lead_cautions(pool),
        equal_counts: bool(pool.lookalikes),
        mixed_signs: pool.mixed_signs,
        **dict.fromkeys([*relation_notes(pool), *_thin_notes(pool), *pool.remarks], True),
    }


def _thin_notes(pool: Pool) -> list[Note]:
    """The warning about studies that are too thin for the RESI's pool, but are in a measure's."""
    thin = {left.entry.study for left in pool.left_out if left.is_thin}
    kept = dict.fromkeys(
        e.study
        for m in pool.measures
        for e in m.entries
        if e.study in thin and np.any(~_is_one_stage(m))
    )
    message = (
        f"The pools in familiar units include {quoted(kept)}, whose standard error rests on very "
        "few people and may give it too much weight."
    )
    return (
        [Note("thin_study", message, "Give the model a `minimum`, or use `lead: one_stage`.")]
        if kept
        else []
    )


def _is_one_stage(pool: Pool) -> Any:
    return np.asarray(bool(pool.counted) and pool.lead.method == "one_stage")


def lead_cautions(pool: Pool) -> Cautions:
    """The cautions about a lead that is not the one that was wanted, or that the data call for."""
    if not pool.has_estimate:
        return {}
    cautions: Cautions = {
        Note(
            "withheld_events",
            f"The pool lacks {quoted(studies)}, left out or withheld for having too few events or "
            "people. Few events are part of the evidence, so the pool may be biased.",
            "Ask those sites for a simpler model, or for a lower `smallest_cell` if they may.",
        ): np.array([studies == lost for lost in _lost(pool)])
        for studies in set(_lost(pool)) - {()}
    }
    if len(pool.counted) < 2:
        return cautions
    refused = Note(
        "lead_not_possible",
        f"The config asks for `lead: {pool.wanted_lead}`, which this effect does not allow, so the "
        "lead was chosen as under `auto`.",
    )
    dominated = Note(
        "one_study_dominates",
        "One study has nearly all the weight, and the others are too small to show whether the "
        "effect differs between studies. If it does, the pooled interval may be too narrow.",
    )
    cautions[dominated] = pool.k > 2 and pool.pooled.weights.max(axis=-1) > _DOMINANT_WEIGHT
    if has_items(pool.counted):
        apart = with_other_items(pool.counted)
        for studies in set(apart) - {()}:
            unshared = Note(
                "item_names_differ",
                f"Most items in {quoted(studies[1:])} have other names than those in "
                f"'{studies[0]}'. If they were the same items, the pooled interval is too narrow.",
                "If so, give each item one name in all studies, with `recode` or `derive`.",
            )
            cautions[unshared] = np.array([studies == others for others in apart])
    cautions[refused] = pool.wanted_lead != "auto" and pool.lead.reason != Reason.CHOSEN
    for holds, reason in (
        (pool.is_sparse, Reason.SPARSE),
        (pool.is_skewed & ~pool.is_sparse, Reason.SKEWED),
    ):
        if np.any(holds):
            for obstacle, applies in _obstacles(pool, reason).items():
                message = f"The pool may be biased, because {reason.value}. {obstacle}"
                cautions[Note("biased_pool", message)] = holds & applies
    return cautions


def _lost(pool: Pool) -> list[tuple[str, ...]]:
    lost = pool.lost_to_few_events
    return list(lost) if isinstance(lost, np.ndarray) else [lost]


def _obstacles(pool: Pool, reason: Reason) -> dict[str, Any]:
    """Sentences on what keeps one stage from mending a bias, each with whether it holds (m,)."""
    is_other = ~_is_one_stage(pool)
    mend = "A fit in one stage would avoid that"
    if not pool.signed:
        return {f"{mend}, but it serves single coefficients only: read those too.": True}
    if not pool.has_one_unit:
        return {f"{mend}, but it needs the coefficient of every study, in one unit.": True}
    if outdated := [entry.study for entry in pool.counted if predates_one_stage(entry)]:
        return {
            f"{mend}, but an earlier release gave {quoted(outdated)}. Run or pack them again.": True
        }
    is_chosen = np.asarray(pool.lead.reason == Reason.CHOSEN)
    obstacles = {
        f"{mend}: remove `lead` from the config.": is_other & is_chosen,
        f"{mend}, but it has no finite estimate, as when all events are in one group.": is_other
        & ~is_chosen,
    }
    if reason is Reason.SPARSE:
        model = pool.example[0]
        is_rough = np.any([is_sparse(e) & ~has_likelihood(e, model) for e in pool.counted], axis=0)
        sentence = (
            "A fit in one stage avoids that only for independent rows and a link such as the logit."
        )
        obstacles[sentence] = ~is_other & is_rough
    return obstacles


def bias_cautions(pool: Pool) -> Cautions:
    """The cautions about small-sample bias in a pooled RESI, which more studies do not remove."""
    if pool.k < 2 or not pool.is_resi:
        return {}
    skewed = Note(
        "skewed_pool",
        "The outcome is skewed or heavy-tailed. Studies that happen to miss its tail overstate "
        "the RESI, and pooling does not average that away, so the pooled RESI may be too large "
        "and its interval too narrow. If the studies share a unit, `lead: one_stage` avoids that.",
    )
    unknown = Note(
        "bias_unknown",
        "Without bootstrap replicates some small-sample bias remains, and over this many "
        "studies it can make the pooled interval undercover. The default interval avoids that.",
    )
    is_unknown = any(entry.result and not entry.result.knows_its_bias for entry in pool.entries)
    is_biased = _bias_from_tails(pool) > _LARGEST_NEGLIGIBLE_BIAS * pool.pooled.usual.std_error
    # A one-stage lead is free of both biases, and a pool that needed one has its own caution.
    is_usual = ~(_is_one_stage(pool) | pool.is_skewed | pool.is_sparse)
    return {
        skewed: is_usual & is_biased,
        unknown: is_usual & (pool.k > _MANY_STUDIES and is_unknown),
    }


def _bias_from_tails(pool: Pool) -> Any:
    """The bias (m,) that remains in a pooled RESI because the outcome has heavy tails.

    The studies are taken to miss as much of the tail as they show.

    A variance with a relative variance of w raises 1/SD by 3w/8 on average, and its square by w.
    """
    w = by_study(entry.number("tail_variance", 0.0) for entry in pool.entries)
    n = by_study(entry.n for entry in pool.entries)
    factor = 3 / 8 if pool.signed else 1.0
    return factor * abs(pool.pooled.usual.estimate) * np.average(w, -1, n)


def relation_notes(pool: Pool) -> list[Note]:
    """The warnings about a pool in which `related_by` could not fully allow for related studies."""
    if pool.k < 2 or pool.pooled.groups is None:
        return []
    name, notes = pool.related_by, []
    if alone := [entry.study for entry in pool.entries if name not in entry.facts]:
        message = f"{quoted(alone)}: no single value of '{name}', so taken as unrelated."
        notes.append(Note("not_related", message))
    if (mean := pool.pooled.multilevel) is None:
        message = (
            f"All the studies share one value of '{name}', so they are pooled as if they were "
            "unrelated, and the result speaks for that one alone."
        )
        notes.append(Note("one_group", message))
    elif (df := np.min(mean.df)) < FEWEST_ROBUST_DF:
        message = (
            f"The three-level interval has only {df:.1f} degrees of freedom, because few values "
            f"of '{name}' carry the weight. Below 4 it is a rough guide."
        )
        notes.append(Note("few_groups", message))
    return notes


def design_cautions(pool: Pool) -> Cautions:
    """The cautions about heterogeneity that comes from the studies' designs alone.

    With one coefficient in every study, a RESI is still proportional to the SD of its predictor.
    A caution is given where that alone would make a third of the variation, or may be what
    Egger's test has found.
    """
    result, effect = pool.example
    if pool.k < 2 or not pool.signed or not pool.is_resi or result is None or effect is None:
        return {}
    y, v, spreads = np.atleast_2d(
        pool.pooled.yi, pool.pooled.vi, by_study(map(predictor_sd, pool.entries))
    )
    if (known := (spreads > 0).all(axis=0)).sum() < 2:
        return {}
    y, w, spreads = y.T[known], 1 / v.T[known], spreads.T[known]
    expected = spreads * (w * y * spreads).sum(axis=0) / (w * spreads**2).sum(axis=0)
    q = (w * (expected - np.average(expected, 0, w)) ** 2).sum(axis=0)
    least, most = spreads.min(axis=0), spreads.max(axis=0)
    matters = most >= _LEAST_RATIO_OF_SPREADS * least
    matters &= (q / (q + len(y) - 1) >= _LEAST_I2_FROM_DESIGN) | (
        pool.pooled.egger_p < _EGGER_ALARM
    )
    pooled_measures = [measure for measure in pool.measures if measure.k > 1]
    compared = [pool, *pooled_measures[:1]]
    name, cautions = effect.variables[0], Cautions()
    for at in np.flatnonzero(matters).tolist():
        if compared_levels(result, effect):
            cause = f"The shares of the groups of '{name}' differ"
        else:
            cause = f"The SD of '{name}' ranges from {least[at]:.3g} to {most[at]:.3g}"
        i2 = (f"{np.ravel(part.pooled.usual.i2)[at]:.0f}% for the {part.name}" for part in compared)
        message = (
            f"{cause} between the studies. That alone makes their RESIs differ, even if the "
            f"coefficient is the same in all. I² is {' and '.join(i2)}."
        )
        holds = cautions.setdefault(Note("designs_differ", message), np.zeros(len(matters), bool))
        holds[at] = True
    return cautions
