"""The meta-analysis as tables: the files under results/meta, and the same in Python."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from resi.files import paths
from resi.files.csv_tables import write_csv
from resi.measures import MEASURES
from resi.messages.errors import quoted
from resi.meta.asymmetry import asymmetry_p
from resi.meta.cautions import design_cautions, pool_cautions
from resi.meta.moderators import Moderation, moderations, moderator_columns
from resi.meta.pools import ABSENT, LEAD, Pool
from resi.meta.random_effects import Mean, Pooled
from resi.meta.study_effects import SIGNED, SQUARED, StudyEffect
from resi.meta.synthesis import Synthesis
from resi.meta.variants import Counterpart, Modification, in_familiar_units
from resi.results.result_data import SIMULTANEOUS
from resi.results.stacks import in_parts, objects
from resi.tables.arrays import Mask, plain

Row = dict[str, Any]
Table = tuple[list[str], list[Row]]

COLUMNS = {
    "scale": "`signed`: the signed RESI; `squared`: the untruncated square of the RESI",
    "yi": "a study's estimate on that scale",
    "vi": "its variance",
    "sei": "its standard error",
    "published": "`TRUE` for a study converted from a published statistic",
    "method": "`random` (REML with Knapp-Hartung), `common`, `multilevel`, `robust` or `one_stage`",
    "k": "the number of studies pooled",
    "tau2": "the variance of the true effects between studies",
    "i2": "the percentage of the variance that lies between studies",
    "q": "Cochran's Q",
    "q_p": "its p-value",
    "pi_low": "the lower bound of the prediction interval",
    "pi_high": "its upper bound",
    "p_adjusted": "the Benjamini-Hochberg p-value over the outcomes of a model",
    "p_adjusted_small_sample": "the same, but from `p_small_sample` where there is one study",
    "egger_p": "the p-value of Egger's test, from ten studies up",
    "resi_low": "the lower bound of the pooled interval, as a RESI",
    "resi_high": "its upper bound",
    "k_published": "how many of the k studies are published ones",
    "tau2_low": "the lower bound of the Q-profile interval for tau2",
    "tau2_high": "its upper bound",
    "tau2_between": "the part of tau2 that lies between groups of related studies",
    "groups": "the number of such groups",
    "t_df": "the degrees of freedom of the interval",
    "leads": "`TRUE` on the one row of each effect that the reports go by",
    "p_adjusted_lead": "on a leading row, the Benjamini-Hochberg p-value over all leading rows",
    "asymmetry_p": "on a leading row, the p-value of the reports' test for small-study effects",
    "floor_se": "if given, the interval is no narrower than a normal one with this standard error",
    "measure": "`coefficient`, on the scale of the link, or `" + "` or `".join(MEASURES) + "`",
    "shown_as": "the familiar name of the measure, such as odds ratio",
    "shown": "the pooled estimate on that scale: for a ratio, exp(estimate)",
    "shown_low": "the lower bound of its interval",
    "shown_high": "its upper bound",
    "fitted_outcome": "the outcome as a variant's formula has it",
    "fitted_term": "the name of the effect in that variant",
    "modifier": "an entry of the model's `modifiers`",
    "confidence_level": "the level of the interval, where `level` is that of a modifier",
}

_KEY = ["model", "outcome", "component", "term", "scale"]
_INPUT = ["study", *_KEY, "yi", "vi", "sei", "n"]
_MEAN = ["k", "estimate", "std_error", "ci_low", "ci_high", "tau2", "i2", "q", "q_p"]
_MEAN += ["pi_low", "pi_high", "p_value"]
_AS_RESI = ["resi", "resi_low", "resi_high"]
_COEFFICIENT = ["estimate", "std_error", "ci_low", "ci_high", "p_value"]
_MEASURE_KEY = [*_KEY[:-1], "measure"]
_ADDED = ["tau2_low", "tau2_high", "tau2_between", "groups", "t_df"]
_POOLED = [
    "method",
    *_MEAN,
    "p_adjusted",
    "egger_p",
    *_AS_RESI,
    "level",
    "n",
    "k_published",
    *_ADDED,
    *SIMULTANEOUS,
    "p_adjusted_small_sample",
]
_LEAD = ["leads", "p_adjusted_lead", "asymmetry_p", "floor_se"]
_SHOWN = ["shown_as", "shown", "shown_low", "shown_high"]
_SUBGROUP = ["moderator", "subgroup", *_MEAN]
_REGRESSION = ["moderator", "coefficient", "k", *_COEFFICIENT, "tau2", "moderator_p"]
_REGRESSION += ["method", "t_df", "term_p", "r2"]
_DIFFERENCE = ["first", "second", "resi_first", "resi_second", *_COEFFICIENT, "n", "rows_used"]
_DIFFERENCE += ["rows_first", "rows_second", "replicates_used", "scale", "yi", "sei", "message"]


def _with_bounds(name: str) -> list[str]:
    return [name, f"{name}_low", f"{name}_high"]


_EFFECT = _KEY[:-1]
_SENSITIVITY = [*_EFFECT, "method", "k", "n", *_AS_RESI, "p_value", *_SHOWN]
_SENSITIVITY += [column for name in MEASURES for column in _with_bounds(name)]
_SENSITIVITY += ["fitted_outcome", "fitted_term", "note"]
_MODIFIER = ["model", "outcome", "term", "modifier", "level", "kind"]
# In modifiers.csv the name `level` is taken by the modifier's level.
_POOLED_AGAIN = ["confidence_level" if name == "level" else name for name in _POOLED]
_WITHOUT = ["estimate", "ci_low", "ci_high", "tau2"]


def all_tables(synthesis: Synthesis) -> dict[str, Table]:
    """Every table of the meta-analysis, under the stem of its file's name."""
    subgroups, regression, untested = _moderator_tables(synthesis, synthesis.fitted)
    by_measure = _moderator_tables(synthesis, synthesis.fitted_measures)
    note_columns, note_rows = notes(synthesis)
    return {
        "inputs": inputs(synthesis),
        "pooled": pooled(synthesis),
        "adjusted": _adjusted(synthesis),
        "leave_one_out": (["study", *_KEY, *_WITHOUT], list(_leave_one_out(synthesis))),
        "subgroups": ([*_KEY, *_SUBGROUP, *_AS_RESI, "method", *_ADDED], subgroups),
        "regression": ([*_KEY, *_REGRESSION], regression),
        "notes": (note_columns, note_rows + untested),
        "measures": measures(synthesis),
        "pooled_measures": pooled_measures(synthesis),
        "subgroups_measures": (
            [*_MEASURE_KEY, *_SUBGROUP, "method", *_ADDED, *_SHOWN],
            by_measure[0],
        ),
        "regression_measures": ([*_MEASURE_KEY, *_REGRESSION], by_measure[1]),
        "comparisons": comparisons(synthesis),
        "pooled_comparisons": pooled_comparisons(synthesis),
    }


def _key(pool: Pool) -> Row:
    names = {"outcome": pool.outcomes, "measure": pool.key.scale, "comparison": pool.key.model}
    return vars(pool.key) | names


def _user_column(name: str) -> str:
    """The name of a user's column in our tables, with a prefix if that name is taken."""
    return f"about_{name}" if name in (*_INPUT, "published", "weight") else name


def _input(pool: Pool, entry: StudyEffect, yi: float, sei: float) -> Row:
    numbers = {"yi": yi, "vi": sei**2, "sei": sei, "n": entry.n}
    published = "TRUE" if entry.published else "FALSE"
    return {"study": entry.study, **_key(pool), **numbers, "published": published}


def _whole(value: Any) -> Any:
    """A value, or an array of them, with whole numbers as integers: a year is 2019, not 2019.0."""
    if np.ndim(value):
        return objects(list(map(_whole, value.tolist()))) if (value % 1 == 0).any() else value
    value = plain(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def inputs(synthesis: Synthesis) -> Table:
    given = [study.about for study in synthesis.collection.studies]
    given += [row.about for row in synthesis.settings.published]
    about = {name: _user_column(name) for values in given for name in values}
    rows = [
        _input(pool, entry, entry.yi, entry.sei)
        | {about[name]: _whole(value) for name, value in entry.about.items()}
        for pool in synthesis.pools
        for entry in pool.entries
    ]
    return [*_INPUT, *about.values(), "published"], rows


def _adjusted(synthesis: Synthesis) -> Table:
    """The table of the estimates as they are pooled, with their weights and moderators."""
    rows = []
    extra: dict[str, str] = {}
    for pool in (pool for pool in synthesis.fitted if pool.k):
        columns = moderator_columns(pool, synthesis.moderators_of(pool))
        extra |= {name: _user_column(name) for name in columns}
        y, errors, weights = pool.pooled.yi, pool.pooled.vi**0.5, pool.pooled.weights
        for i, entry in enumerate(pool.entries):
            yi, sei, weight = (plain(array[..., i]) for array in (y, errors, weights))
            row = _input(pool, entry, yi, sei) | {"weight": weight}
            rows.append(row | {extra[name]: _whole(values[i]) for name, values in columns.items()})
    return [*_INPUT, "weight", "published", *extra.values()], rows


def _mean(pool: Pool, mean: Mean) -> Row:
    """The columns of a table's row that any mean of a pool fills."""
    row = _key(pool) | vars(mean) | {"p_value": pool.p_value(mean), "shown_as": pool.name}
    row |= dict(zip(_AS_RESI if pool.is_resi else _SHOWN[1:], pool.shown(mean), strict=True))
    return row | {"t_df": _whole(np.where(np.isfinite(mean.df), mean.df, np.nan))}


def _usual_mean(pool: Pool, part: Pooled, method: str) -> Row:
    """The row for one of the usual means of a pool, or of a subgroup of that pool."""
    row = _mean(pool, getattr(part, method)) | {"method": method, "k": part.k}
    if method == "random":
        row["tau2_low"], row["tau2_high"] = part.tau2_interval
    if method in ("multilevel", "robust") and part.multilevel:
        row["groups"] = part.members.shape[1]
    return row


def _pooled_rows(pools: Iterable[Pool]) -> list[Row]:
    return [row for pool in pools if pool.has_estimate for row in _rows_of(pool, {})]


def _rows_of(pool: Pool, shared: Row) -> Iterator[Row]:
    """A pool's row for each usual method, and for another method only where that one leads.

    The values in `shared` go into every row.
    """
    sizes = {"n": pool.n, "k_published": pool.published, "level": pool.level} | shared
    of_lead = _over_outcomes(pool, LEAD) | {"asymmetry_p": asymmetry_p(pool)}
    of_lead["p_adjusted_lead"] = of_lead["p_adjusted_small_sample"]
    for method in pool.means:
        row = _usual_mean(pool, pool.pooled, method) | sizes | _over_outcomes(pool, method)
        leads = pool.lead.method == method
        row |= {
            name: np.where(leads, of_lead[name], np.nan)
            for name in ("p_adjusted_lead", "asymmetry_p")
        }
        row["leads"] = np.where(leads, "TRUE", "FALSE").astype(object)
        yield row | {"egger_p": pool.pooled.egger_p if method == "random" else math.nan}
    of_lead |= sizes | {"leads": "TRUE"}
    if (leads := pool.lead.method == "robust").any():
        yield _only(leads, _usual_mean(pool, pool.pooled, "robust") | of_lead)
    if (leads := pool.lead.method == "one_stage").any():
        counted = pool.counted
        row = _mean(pool, pool.lead.mean) | of_lead | {"method": "one_stage", "k": len(counted)}
        row["n"] = sum(entry.n for entry in counted) + pool.idle
        row["k_published"] = sum(entry.published for entry in counted)
        yield _only(leads, row)


def _over_outcomes(pool: Pool, method: str) -> Row:
    """The columns that allow for a model's other outcomes, under one method or under `LEAD`."""
    return {
        "p_adjusted": pool.p_adjusted.get(method, math.nan),
        "p_adjusted_small_sample": pool.p_adjusted_small_sample.get(method, math.nan),
        **dict(zip(SIMULTANEOUS, pool.simultaneous.get(method, ()), strict=False)),
    }


def _only(outcomes: Mask, row: Row) -> Row:
    """A row that stands for m outcomes, cut down to some of them."""
    return {name: value[outcomes] if np.ndim(value) else value for name, value in row.items()}


def pooled(synthesis: Synthesis) -> Table:
    return [*_KEY, *_POOLED, *_LEAD], _pooled_rows(synthesis.fitted)


def measures(synthesis: Synthesis) -> Table:
    pools = synthesis.measures
    rows = [_input(pool, entry, entry.yi, entry.sei) for pool in pools for entry in pool.entries]
    return ["study", *_MEASURE_KEY, "yi", "vi", "sei", "n", "published"], rows


def pooled_measures(synthesis: Synthesis) -> Table:
    return [*_MEASURE_KEY, *_POOLED, *_SHOWN, *_LEAD], _pooled_rows(synthesis.fitted_measures)


def variant_tables(synthesis: Synthesis, focal: Iterable[list[Pool]]) -> dict[str, Table]:
    """The tables of `sensitivity` and `modifiers`. Each focal effect is a list of its pools."""
    variants, choices = synthesis.variants, dict[str, str]()
    combinations, modifications = list[Row](), list[Row]()
    for family in focal:
        for counterpart in variants.combinations(family):
            chosen = counterpart.variant.choices
            choices |= {name: f"choice_{name}" if name in _SENSITIVITY else name for name in chosen}
            names = {choices[name]: alternative for name, alternative in chosen.items()}
            rows = _combination_rows(family, counterpart, synthesis.settings.moderators or ())
            combinations += [row | names for row in rows]
        for modification in variants.modifications(family):
            modifications += _modifier_rows(family[0], modification)
    tests = dict.fromkeys(name for row in combinations for name in row.get("tests", ()))
    columns = [*_EFFECT, *choices.values(), *_SENSITIVITY[len(_EFFECT) :], *tests]
    return {
        "sensitivity": (columns, combinations),
        "modifiers": ([*_MODIFIER, *_POOLED_AGAIN, *_SHOWN, *_LEAD, "component"], modifications),
    }


def _lead_values(pool: Pool) -> Row:
    """The columns that show a pool's lead: as a RESI, or else in familiar units."""
    values = pool.shown(pool.lead.mean)
    if pool.is_resi:
        return dict(zip(_AS_RESI, values, strict=True))
    return dict(zip(_SHOWN, (pool.name, *values), strict=True))


def _combination_rows(
    family: list[Pool], counterpart: Counterpart, moderators: tuple[str, ...]
) -> Iterator[Row]:
    """The leading row of an effect under one combination, or an empty row where it has none."""
    lacking = (f"It lacks {quoted(studies)}: {why}" for why, studies in counterpart.lacking.items())
    effect = _key(family[0]) | {"note": " ".join(lacking)}
    for pool, outcomes in counterpart.pools.items():
        fitted = {"fitted_outcome": pool.outcomes, "fitted_term": pool.key.term}
        shared = effect | fitted | {"outcome": outcomes, "shown_as": ""}
        if (familiar := in_familiar_units(pool)) is not pool:
            shared |= _lead_values(familiar)
        tests = _moderator_tests(pool, moderators, "p")
        for measure in pool.measures:
            if (name := measure.key.scale) in MEASURES and measure.has_estimate:
                shared |= zip(_with_bounds(name), measure.shown(measure.lead.mean), strict=True)
                tests |= _moderator_tests(measure, moderators, f"{name}_p")
        for row in _rows_of(pool, shared | tests | {"tests": dict.fromkeys(tests)}):
            if (leads := np.broadcast_to(row["leads"] == "TRUE", len(row["outcome"]))).any():
                yield _only(leads, row)
    found = {name for outcomes in counterpart.pools.values() for name in outcomes}
    if absent := [name for pool in family for name in pool.outcomes if name not in found]:
        yield effect | {"outcome": objects(absent), "note": f"No result. {effect['note']}".strip()}


def _moderator_tests(pool: Pool, moderators: tuple[str, ...], prefix: str) -> Row:
    """The p-value (m,) of each moderator of a pool, in a column that starts with `prefix`."""
    by_name: dict[str, dict[str, float]] = defaultdict(dict)
    if moderators and pool.k:
        for part, tested, _ in _moderations(pool, moderators):
            for test in tested:
                p_values = np.broadcast_to(test.fits[test.method].moderators_p, part.size)
                by_name[test.name] |= zip(part.outcomes, p_values, strict=True)
    return {
        f"{prefix}_of_{name}": np.array([found.get(outcome, np.nan) for outcome in pool.outcomes])
        for name, found in by_name.items()
    }


def _modifier_rows(focal: Pool, modification: Modification) -> Iterator[Row]:
    kinds = {"interaction": modification.interactions, "subgroup": modification.subgroups}
    for kind, by_level in kinds.items():
        for level, counterpart in by_level.items():
            for pool, outcomes in counterpart.pools.items():
                reported = in_familiar_units(pool)
                shared = _key(focal) | {"outcome": outcomes, "modifier": modification.modifier}
                shared |= {"kind": kind, "level": level, "confidence_level": pool.level}
                if reported is not pool:
                    shared |= _lead_values(pool)
                yield from _rows_of(reported, shared)


def comparisons(synthesis: Synthesis) -> Table:
    rows = [
        {"study": study.name, "comparison": name} | vars(study.differences[name])
        for name in synthesis.differences
        for study in synthesis.collection.studies
        if name in study.differences
    ]
    return ["study", "comparison", *_DIFFERENCE], rows


def pooled_comparisons(synthesis: Synthesis) -> Table:
    columns = ["comparison", "scale", "method", *_MEAN, "level", "n", *_ADDED, "leads", "floor_se"]
    rows = _pooled_rows(synthesis.differences.values())
    return columns, [r | {"scale": SIGNED if r["scale"] == "difference" else SQUARED} for r in rows]


def _leave_one_out(synthesis: Synthesis) -> Iterator[Row]:
    for pool in synthesis.fitted:
        is_abridged = pool.key.model in synthesis.collection.abridged_models
        if pool.k and not is_abridged and (without := pool.pooled.leave_one_out):
            for index, entry in enumerate(pool.entries):
                numbers = {name: plain(getattr(without, name)[..., index]) for name in _WITHOUT}
                yield {"study": entry.study} | _key(pool) | numbers


def _moderations(
    pool: Pool, asked: tuple[str, ...] | None
) -> list[tuple[Pool, list[Moderation], list[str]]]:
    """The parts of a pool whose outcomes allow the same regressions, each with those and notes.

    Gaps in an outcome move the means of its predictors, so outcomes can differ in that.
    """
    return in_parts(lambda part: (part, *moderations(part, asked)), pool, Pool.take)


def _moderator_tables(
    synthesis: Synthesis, pools: list[Pool]
) -> tuple[list[Row], list[Row], list[Row]]:
    """The rows of the subgroup table, of the regression table, and of the notes on both."""
    subgroups, regression, remarks = [], [], []

    parts = (
        part
        for pool in pools
        if pool.k
        for part in _moderations(pool, synthesis.moderators_of(pool))
    )
    for pool, tested, untested in parts:
        remarks += [_key(pool) | {"note": note} for note in untested]
        for moderation in tested:
            named = {"moderator": moderation.name}
            for label, part in moderation.subgroups.items():
                methods = ["random", "multilevel"] if part.multilevel else ["random"]
                for method in methods:
                    subgroups.append(_usual_mean(pool, part, method) | named | {"subgroup": label})
            for method, fit in moderation.fits.items():
                shared = {"k": moderation.k, "tau2": fit.tau2, "moderator_p": fit.moderators_p}
                row = _key(pool) | named | shared
                row |= {"method": method, "r2": moderation.explained[method]}
                for index, term in enumerate(moderation.terms):
                    numbers = {
                        n: plain(getattr(fit, n)[..., index]) for n in (*_COEFFICIENT, "term_p")
                    }
                    df = _whole(fit.df[..., index])
                    regression.append(row | numbers | {"coefficient": term, "t_df": df})
    return subgroups, regression, remarks


def notes(synthesis: Synthesis) -> Table:
    return ["study", *_KEY, "note"], list(_notes(synthesis))


def _notes(synthesis: Synthesis) -> Iterator[Row]:
    yield from ({"note": warning} for warning in synthesis.warnings)
    for model, reason in synthesis.unpooled.items():
        yield {"model": model, "note": f"Nothing is pooled: {reason}."}
    for pool in (*synthesis.pools, *synthesis.measures, *synthesis.differences.values()):
        for entry, reason, _, is_thin in pool.left_out:
            counts = is_thin and pool.lead.method == "one_stage"
            note = np.where(
                counts, f"Counts in the one-stage pool only: {reason}.", f"Left out: {reason}."
            )
            yield _key(pool) | {"study": entry.study, "note": plain(note.astype(object))}
        for study in pool.absent:
            yield _key(pool) | {"study": study, "note": f"Left out: {ABSENT}."}
        if pool.is_resi:
            yield from _remarks(pool)


def _remarks(pool: Pool) -> Iterator[Row]:
    for note, holds in (pool_cautions(pool) | design_cautions(pool)).items():
        if np.any(holds):
            outcomes = np.asarray(pool.outcomes)[np.broadcast_to(holds, pool.size)]
            yield _key(pool) | {"outcome": outcomes, "note": note.message}


def write_meta(
    synthesis: Synthesis, folder: Path, focal: Iterable[list[Pool]] = ()
) -> dict[str, Table]:
    """Write every file of `paths.META_TABLES` under `folder`, and return the tables."""
    tables = all_tables(synthesis) | variant_tables(synthesis, focal)
    for path in paths.META_TABLES:
        write_csv(folder / path, *tables[path.stem], synthesis.collection.model_layout)
    return tables
