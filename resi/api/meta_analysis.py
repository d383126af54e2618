"""Meta-analysis from Python."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from resi.data.about import Facts, read_about
from resi.files.csv_tables import single_rows
from resi.messages.errors import DataError, OptionError, ResiWarning, quoted, suggest
from resi.meta.meta_settings import read_settings
from resi.meta.meta_tables import all_tables
from resi.meta.moderators import design_matrix, has_full_rank
from resi.meta.random_effects import Pooled
from resi.meta.regression import Regression, regress, regress_multilevel
from resi.meta.synthesis import Synthesis
from resi.options.option_values import read_level
from resi.results.collection_record import (
    AnalysisRecord,
    AnalysisStack,
    CollectionRecord,
    StudyRecord,
)
from resi.results.published import about_values
from resi.results.result import Result
from resi.tables.arrays import Array, Indices

_MODEL = "model"


@dataclass(frozen=True, eq=False, repr=False)
class MetaAnalysis:
    """The tables of a meta-analysis as DataFrames, like those in a run's results/meta."""

    inputs: pd.DataFrame
    pooled: pd.DataFrame
    adjusted: pd.DataFrame
    leave_one_out: pd.DataFrame
    subgroups: pd.DataFrame
    regression: pd.DataFrame
    notes: pd.DataFrame
    measures: pd.DataFrame
    pooled_measures: pd.DataFrame
    subgroups_measures: pd.DataFrame
    regression_measures: pd.DataFrame

    def __repr__(self) -> str:
        shown = ["component", "term", "method", "k", "resi", "resi_low", "resi_high", "i2", "leads"]
        notes = [
            ": ".join(part for part in row if isinstance(part, str))
            for row in self.notes[["term", "study", "note"]].to_numpy()
        ]
        familiar = [
            *shown[:2],
            "shown_as",
            *shown[2:4],
            "shown",
            "shown_low",
            "shown_high",
            "i2",
            "leads",
        ]
        tables = [self.pooled[shown], self.pooled_measures[familiar]]
        texts = [table.round(3).to_string(index=False) for table in tables if len(table)]
        return "\n".join([*texts, *notes])


def meta_analysis(
    results: Mapping[str, Result],
    *,
    about: Mapping[str, Mapping[str, Any]] | None = None,
    published: Iterable[Mapping[str, Any]] = (),
    moderators: Iterable[str] | None = None,
    pooling: str = "adjusted",
    related_by: str | None = None,
    lead: str = "auto",
) -> MetaAnalysis:
    """Pool the results of one model in several studies, as the workflow does.

    `results` and `about` are keyed by study. The other arguments are the config's keys of the same
    names; a published row needs no `model`.

    >>> meta_analysis({name: anoes("score ~ group", data) for name, data in studies.items()}).pooled
    """
    if not isinstance(results, Mapping) or not all(isinstance(r, Result) for r in results.values()):
        raise DataError("Give the results by study: meta_analysis({'first': anoes(...), ...}).")
    about = about or {}
    for name in about:
        if name not in results:
            raise OptionError(f"'about' names the unknown study '{name}'. {suggest(name, results)}")
    outcomes = dict.fromkeys(result.outcome for result in results.values())
    if len(outcomes) > 1:
        raise DataError(
            f"The results have different outcomes: {quoted(outcomes)}. If these measure one thing "
            "in one direction, give the columns one name."
        )
    kinds = {(r.options.family, r.options.link) for r in results.values()}
    if len(kinds) > 1:
        message = "The models differ in family or link. Check that a sign means the same in each."
        warnings.warn(message, ResiWarning, stacklevel=2)
    config = {
        "models": {_MODEL: {}},
        "published": [{**row, "model": _MODEL} for row in published],
        "moderators": [moderators] if isinstance(moderators, str) else moderators,
        "pooling": pooling,
        "related_by": related_by,
        "lead": lead,
    }
    facts, odd = read_about({str(name): about_values(about.get(name, {})) for name in results})
    studies = tuple(map(_study, results, results.values(), facts.values()))
    collection = CollectionRecord(studies, {_MODEL: ""}, {})
    synthesis = Synthesis(collection, read_settings(config, Path()))
    left_out = dict.fromkeys(
        f"'{entry.study}' is left out of '{pool.key.term}': {reason}."
        for pool in synthesis.pools
        for entry, reason, _, is_thin in pool.left_out
        if not (is_thin and np.all(pool.lead.method == "one_stage"))
    )
    for message in (*map(str, odd), *synthesis.warnings, *left_out):
        warnings.warn(message, ResiWarning, stacklevel=2)
    frames = {
        name: pd.DataFrame(single_rows(rows), columns=columns).drop(columns="model")
        for name, (columns, rows) in all_tables(synthesis).items()
        if "model" in columns
    }
    for name in ("inputs", "adjusted", "measures"):
        frames[name]["published"] = frames[name]["published"] == "TRUE"
    for name in ("pooled", "pooled_measures"):
        frames[name]["leads"] = frames[name]["leads"] == "TRUE"
    return MetaAnalysis(**frames)


def _study(name: object, result: Result, about: Facts) -> StudyRecord:
    analysis = AnalysisRecord(_MODEL, result.outcome, "ok", study=str(name), result=result)
    return StudyRecord(str(name), "", "", about, stacks=(AnalysisStack.of_one(analysis),))


def pool(yi: Any, vi: Any, level: float = 0.95, *, related_by: Any = None) -> Pooled:
    """Pool any estimates `yi` with variances `vi`, exactly as they are given.

    The result has `random` and `common` (each with estimate, std_error, ci_low, ci_high, p_value,
    tau2, i2, q, q_p, pi_low and pi_high), `tau2_interval`, `weights`, `leave_one_out` and
    `egger_p`. With a label for each study in `related_by`, it also has `multilevel`.
    """
    y, v = _checked(yi, vi)
    return Pooled(y, v, read_level("level", level), _groups(related_by, len(y)))


def _groups(related_by: Any, k: int) -> Indices | None:
    if related_by is None:
        return None
    groups = pd.factorize(pd.Series(related_by))[0]
    if len(groups) != k or groups.min() < 0 or groups.max() == 0:
        raise DataError(f"'related_by' needs a label for each of the {k} studies, not all alike.")
    return groups


def meta_regression(
    yi: Any, vi: Any, moderators: Any, level: float = 0.95, *, related_by: Any = None
) -> pd.DataFrame:
    """Random-effects regression of `yi` on all the columns of `moderators` together.

    `moderators` is a DataFrame or a dict of columns; text makes indicators. The result has a row
    per coefficient, with the residual τ² and the joint test of the moderators on each. With a
    label for each study in `related_by`, it is the three-level model with cluster-robust tests.
    """
    y, v = _checked(yi, vi)
    frame = pd.DataFrame(moderators)
    if len(frame) != len(y) or frame.empty or frame.isna().any(axis=None):
        raise DataError(f"Each moderator needs a value for each of the {len(y)} studies.")
    terms, x, blocks = design_matrix({str(name): frame[name].tolist() for name in frame})
    if len(y) <= len(terms):
        raise DataError(f"{len(terms)} coefficients need more than {len(y)} studies.")
    if len(terms) == 1 or not np.isfinite(x).all() or not has_full_rank(x):
        raise DataError("A moderator is constant, infinite or a combination of the others.")
    level, groups = read_level("level", level), _groups(related_by, len(y))
    if groups is None:
        fit: Regression | None = regress(y, v, x, level, blocks)
    else:
        fit = regress_multilevel(y, v, x, groups, level, blocks)
    if fit is None:
        raise DataError("A coefficient rests on one group of 'related_by'. Merge rare subgroups.")
    hidden = ["covariance", "tau2_between"] if groups is None else ["covariance"]
    columns = {name: value for name, value in vars(fit).items() if name not in hidden}
    table = pd.DataFrame(columns, index=pd.Index(terms, name="coefficient"))
    return table.rename(columns={"moderators_p": "moderator_p", "df": "t_df"})


def _checked(yi: Any, vi: Any) -> tuple[Array, Array]:
    try:
        y, v = np.array(yi, dtype=float), np.array(vi, dtype=float)
    except (TypeError, ValueError):
        raise DataError("'yi' and 'vi' must be numbers.") from None
    if y.ndim != 1 or y.shape != v.shape or not len(y):
        raise DataError("'yi' and 'vi' must each hold one number per study.")
    if (bad := ~(np.isfinite(y) & np.isfinite(v) & (v > 0))).any():
        raise DataError(
            f"Study number {bad.argmax() + 1} lacks an estimate or a positive variance."
        )
    return y, v
