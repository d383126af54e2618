"""`resi.anoes` analyses one model on one data set, and `resi.compare` compares two effects."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from resi.analysis.comparison import ComparedEffect, compare_effects
from resi.analysis.engine import Execution, analyse_one
from resi.api.statsmodels_fits import translate
from resi.data.dataframe import DataFrameTable
from resi.design.formula import columns_used
from resi.expression.parser import require_clear_na
from resi.frame.model_frame import ModelFrame, ModelFrames
from resi.messages.errors import DataError, OptionError, ResiError, ResiWarning, quoted
from resi.messages.notes import Note
from resi.messages.progress import TerminalProgress
from resi.models.family_table import FAMILIES, INTERCEPT
from resi.options import Options, read_option, read_options
from resi.results.result import Difference, Result

Effect = str | Mapping[str, Any]
# These warnings concern the interval of one model, and do not bear on that of a difference.
_SINGLE_INTERVAL_FLAGS = ("heavy_tails", "interval_shifted", "replicates_dropped", "no_interval")


def anoes(model: Any, data: Any = None, *, threads: int = 1, **options: Any) -> Result:
    """Estimate the RESI, with an interval, for each coefficient and term and for the whole model.

    `model` is a formula as R users write it, with `data` a DataFrame, or a fitted statsmodels
    formula model. The options are those of the command line and the config: `family`, `link`,
    `reduced`, `covariance`, `interval`, `replicates`, `seed` and more (docs/reference/options.md).
    `family` may also be a subclass of `resi.Estimator` (docs/guide/own-estimator.md).
    `threads` spreads the replicates over cores and never changes the result.

    >>> anoes("accuracy ~ group + age", frame, family="binomial", seed=1213)

    A model with no trustworthy estimate raises a ResiError; each flag comes with a ResiWarning.
    """
    if not isinstance(threads, int) or threads < 1:
        raise OptionError(f"'threads' takes a whole number from 1 up, not {threads!r}.")
    execution = Execution(threads=threads, progress=TerminalProgress("Bootstrap"))
    try:
        if isinstance(model, str):
            result = analyse_one(_formula_frame(model, _as_frame(data), options), execution)
        else:
            fit = translate(model, data, options)
            frame = _model_frame(fit.formula, fit.frame, fit.options)
            result = fit.checked(frame, analyse_one(frame, execution))
    except MemoryError:
        raise ResiError(
            "The computer ran out of memory in this analysis. Close other programs, or use fewer "
            "'threads', fewer 'replicates' or a model with fewer coefficients."
        ) from None
    for note in result.notes:
        warnings.warn(str(note), ResiWarning, stacklevel=2)
    return result


def _formula_frame(formula: str, data: pd.DataFrame, given: dict[str, Any]) -> ModelFrame:
    """Make the model frame of a formula on a user's DataFrame, with warnings about the data."""
    options = read_options(given)
    table = DataFrameTable(data, columns_used(formula, options))
    require_clear_na(formula, table.column_names)
    frame = ModelFrames(table, options).of(formula)
    frame = replace(frame, notes=(*frame.notes, *_data_warnings(table, options)))
    return _with_aligned_covariance(frame, given.get("covariance"))


def _data_warnings(table: DataFrameTable, options: Options) -> list[Note]:
    may_repeat = options.frequency or options.imputation
    return [note for note in table.warnings if not (may_repeat and note.flag == "duplicate_rows")]


def _model_frame(formula: str, data: pd.DataFrame, given: dict[str, Any]) -> ModelFrame:
    """Make the model frame of a statsmodels fit, whose data are taken as they are."""
    frame = ModelFrames(DataFrameTable(data), read_options(given)).of(formula)
    return _with_aligned_covariance(frame, given.get("covariance"))


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        return pd.DataFrame(data)
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    raise DataError(
        f"A formula needs a DataFrame as its data, not {type(data).__name__}: "
        "anoes('score ~ group', frame)."
    )


def _with_aligned_covariance(frame: ModelFrame, matrix: Any) -> ModelFrame:
    """Put a known covariance that comes as a DataFrame in the order of the coefficients.

    statsmodels puts factors before numbers, so its `cov_params()` may have another order.
    """
    if not isinstance(matrix, pd.DataFrame) or matrix.columns.dtype.kind in "iu":
        return frame
    options, parts = frame.options, frame.data.parts
    names = [name for part in parts for name in part.names] or list(options.start)
    if not FAMILIES[options.family].intercept:
        names = names[1:]
    wanted = list(map(_coefficient_key, names))
    labels = list(map(_coefficient_key, matrix.columns))
    if sorted(labels) != sorted(wanted) or len(set(labels)) < len(labels):
        raise OptionError(
            f"The known covariance is labelled {quoted(map(str, matrix.columns))}, and the "
            f"coefficients are {quoted(names)}. Give it as a plain array, in their order."
        )
    order = list(map(labels.index, wanted))
    aligned = read_option("covariance", matrix.to_numpy()[order][:, order])
    return replace(frame, options=replace(options, covariance=aligned))


def _coefficient_key(label: object) -> tuple[str, ...]:
    """Return a key for a coefficient's name that is the same for `x:C(g)[T.b]` and `g[b]:x`."""
    text = re.sub(r"\bC\(([^,()]*).*?\)\[", r"\1[", str(label)).replace("[T.", "[")
    return (INTERCEPT,) if text in ("const", "(Intercept)") else tuple(sorted(text.split(":")))


def compare(first: Effect, second: Effect, data: Any, **shared: Any) -> Difference:
    """Estimate the first RESI minus the second, with an interval from shared resamples.

    Each effect is a formula, or a dict with `formula` and any of `term` (by default the first
    predictor), `component`, `reverse` and the options of `anoes`. Keywords apply to both.
    Only the rows that are complete for both models are used.

    >>> compare("anxiety ~ group + age", "depression ~ group + age", frame)
    >>> compare("y ~ group", {"formula": "y ~ group", "family": "binomial"}, frame)
    >>> compare({"term": "group"}, {"term": "age"}, frame, formula="y ~ group + age")
    """
    frame = _as_frame(data)
    effects = [_effect(frame, given, shared) for given in (first, second)]
    difference, notes = compare_effects(effects[0], effects[1], Execution())
    for effect in effects:
        assert isinstance(effect.table, DataFrameTable)
        notes += _data_warnings(effect.table, effect.options)
    texts = [str(note) for note in notes if note.flag not in _SINGLE_INTERVAL_FLAGS]
    for text in filter(None, dict.fromkeys([*texts, difference.message])):
        warnings.warn(text, ResiWarning, stacklevel=2)
    return difference


def _effect(frame: Any, given: Effect, shared: dict[str, Any]) -> ComparedEffect:
    described = {"formula": given} if isinstance(given, str) else given
    options = shared | dict(described) if isinstance(described, Mapping) else {}
    if not isinstance(formula := options.pop("formula", None), str):
        raise OptionError(
            "Give each effect as a formula, or as a dict such as "
            "{'formula': 'score ~ group + age', 'term': 'age'}."
        )
    chosen = {key: options.pop(key) for key in ("term", "component", "reverse") if key in options}
    settings = read_options(options)
    table = DataFrameTable(frame, columns_used(formula, settings))
    return ComparedEffect(table, formula, settings, **chosen)
