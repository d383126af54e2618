"""The translation of a fitted statsmodels formula model into a formula, data and options.

The model is fitted again by this package. patsy reads some formulas differently from R, so the
translation is then checked: both fits must have the same linear predictor.
"""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from resi.api.statsmodels_classes import READERS, FitDetails, with_fitted_covariance
from resi.design.formula import parse_formula
from resi.design.right_side import label_of
from resi.expression.nodes import Chain, names_in, spell
from resi.expression.parser import parse
from resi.frame.model_frame import ModelFrame
from resi.messages.errors import DataError, FitError, OptionError, quoted
from resi.messages.notes import Note
from resi.models.family_table import FAMILIES
from resi.models.model_data import Response
from resi.options import read_options
from resi.results.result import Result
from resi.tables.arrays import Array
from resi.tables.levels import level_label

_AGREEMENT = 1e-3  # statsmodels stops on the deviance, so its estimates are only this close
_CODING = re.compile(
    r",\s*(?:contr\.)?(treatment|sum|helmert|poly|diff)\s*(?:\(\s*\))?\s*(?=\))", re.IGNORECASE
)
_BASE = re.compile(r"\b(?:contr\.treatment|Treatment)\(\s*(?:base\s*=\s*)?")
_CENTRING = re.compile(r"\b(center|scale|standardize)\(")


@dataclass(frozen=True, eq=False)
class Translation:
    """A statsmodels fit as a formula, data and options, with what is needed to check the refit."""

    formula: str
    frame: pd.DataFrame
    options: dict[str, Any]
    linear_predictor: Array  # as statsmodels fitted it, without the offset
    outcome: Array  # as statsmodels fitted it
    differs: str  # why the estimates need not be the same, if so
    recoded: tuple[str, ...]  # why the same fit has other coefficients here

    def checked(self, model_frame: ModelFrame, result: Result) -> Result:
        """Return the refitted result if it is the model that statsmodels fitted, or else refuse.

        Estimates that differ only through the method or the coding get a warning.
        """
        matrix, theirs = model_frame.data.parts[0].matrix, self.linear_predictor
        estimates = [effect.estimate for effect in result.effects if effect.kind == "coefficient"]
        if len(matrix) == len(theirs) and self._has_outcome(model_frame.data.response):
            has_intercept = FAMILIES[result.options.family].intercept
            size = len(matrix.T) if has_intercept else len(matrix.T) - 1
            # Where not every coefficient has a number, only the span of the design can be checked.
            if len(estimates) < size or np.isnan(estimates).any() or result.options.only:
                estimates = list(np.linalg.lstsq(matrix, theirs)[0][-size:])
            if not has_intercept:
                slopes = estimates[: len(matrix.T) - 1]
                estimates = [float(np.mean(theirs - matrix[:, 1:] @ slopes)), *slopes]
            if self._agrees(matrix @ estimates[: len(matrix.T)]):
                return _flagged_as_refitted(result, *self.recoded)
            if self.differs and self._agrees(matrix @ np.linalg.lstsq(matrix, theirs)[0]):
                return _flagged_as_refitted(result, *self.recoded, self.differs)
        raise FitError(
            f"Fitting '{self.formula}' again does not reproduce the statsmodels fit. It may be "
            "penalised or unconverged, its data may have changed, or its formula may mean "
            "something else in R's notation (patsy reads ^ as exclusive or). "
            "Give anoes the formula and the data instead."
        )

    def _has_outcome(self, response: Response) -> bool:
        """Tell whether the data still hold the fitted outcome, which a loop may overwrite."""
        if response.event is not None or response.form == "cbind" or self.outcome.ndim > 1:
            return True
        return any(np.allclose(column, self.outcome, atol=0) for column in response.columns.T)

    def _agrees(self, ours: Array) -> bool:
        theirs = self.linear_predictor
        scale = max(np.linalg.norm(theirs - theirs.mean()), 1e-3 * np.linalg.norm(theirs))
        return bool(np.linalg.norm(ours - theirs) <= _AGREEMENT * scale)


def _flagged_as_refitted(result: Result, *reasons: str) -> Result:
    if not reasons:
        return result
    reason = "; ".join(reasons)
    note = Note("refitted", f"The estimates differ from those of the statsmodels fit: {reason}.")
    effects = tuple(replace(effect, flags=(*effect.flags, note.flag)) for effect in result.effects)
    return replace(result, effects=effects, notes=(*result.notes, note))


def translate(fitted: Any, data: Any, options: dict[str, Any]) -> Translation:
    model, frame, details = _read(fitted)
    if data is not None:
        raise OptionError("A fitted model brings its own data. Leave 'data' out.")
    details = with_fitted_covariance(details, fitted, options)
    frame = frame.assign(**{name: np.asarray(v) for name, v in details.columns.items()})
    refit_options = dict(details.options)
    if details.weights is not None and np.any(details.weights != 1):
        frame[".weights"] = np.asarray(details.weights)
        refit_options["weights"] = ".weights"
    offset = ""
    if details.offset is not None:
        frame[".offset"] = details.offset
        offset = " + offset(.offset)"
    if fixed := [name for name in options if name in ("family", "link", "weights", *refit_options)]:
        raise OptionError(
            f"A fitted model fixes {quoted(fixed)}. Leave that out, or give a formula."
        )
    formula = _r_formula(model, details, offset)
    refit_options = options | refit_options
    refit_options["reference"] = (
        _references(model) | read_options({"reference": options.get("reference")}).reference
    )
    if isinstance(reduced := options.get("reduced"), str):
        count, bar, zero = reduced.partition("|")
        refit_options["reduced"] = count + offset + bar + zero
    elif reduced is not None:
        reduced_model, _, reduced_details = _read(reduced)
        refit_options["reduced"] = _r_formula(reduced_model, reduced_details, offset)

    parameters = np.asarray(fitted.params)[details.first_coefficient :]
    predictor = model.exog @ parameters[: model.exog.shape[1]]
    recoded = _recodings(model)
    if refit_options.get("family") == "binomial" and _first_level_is_event(model, formula):
        # Here the second level is the event, which a symmetric link only turns around.
        if refit_options["link"] not in ("logit", "probit") or offset:
            raise DataError(
                "statsmodels takes the first level of a text outcome as the event, and resi the "
                "second. Code the outcome as 0 and 1, and fit again."
            )
        predictor = -predictor
        recoded.append("the outcome's second level is the event, which turns every sign round")
    rows = np.repeat(np.arange(len(frame)), _copies(details))
    if details.weights is not None:
        rows = rows[np.broadcast_to(details.weights, len(frame))[rows] != 0]
    outcome = np.asarray(model.endog)[rows]
    return Translation(
        formula,
        frame.iloc[rows],
        refit_options,
        predictor[rows],
        outcome,
        details.differs,
        tuple(recoded),
    )


def _recodings(model: Any) -> list[str]:
    """Return the reasons why the refit has other coefficients although it is the same model."""
    reasons = []
    if {name.lower() for name in _CODING.findall(model.formula)} - {"treatment"}:
        reasons.append("each level is compared with a reference (for type III, set 'anova_type')")
    if _CENTRING.search(model.formula) and len(model.data.frame) > len(model.endog):
        reasons.append("centring and scaling use the complete rows only")
    return reasons


def _read(fitted: Any) -> tuple[Any, pd.DataFrame, FitDetails]:
    model = getattr(fitted, "model", None)
    if model is None or not hasattr(fitted, "params"):
        raise DataError(
            f"anoes takes a formula or a fitted statsmodels model, not {type(fitted).__name__}. "
            "If this is a model, call .fit() on it first."
        )
    if type(model).__name__ not in READERS:
        raise DataError(
            f"A statsmodels {type(model).__name__} is not supported; {quoted(READERS)} are. "
            "Give anoes the formula and the data instead."
        )
    if re.match("L1|Regularized", type(fitted).__name__):
        raise DataError("A penalised fit has no RESI here. Fit the model without the penalty.")
    if not isinstance(getattr(model, "formula", None), str):
        raise DataError(
            "This model was not made from a formula, so its terms are unknown. "
            "Fit it with statsmodels.formula.api, or give anoes the formula and the data."
        )
    frame = _rows_used(model)
    return model, frame, READERS[type(model).__name__](model, frame)


def _without_codings(text: str) -> str:
    """Remove patsy's and formulaic's contrast codings from a formula, but keep reference levels."""
    return _BASE.sub("Treatment(", _CODING.sub("", text))


def _r_formula(model: Any, details: FitDetails, offset: str) -> str:
    """Write a model's formula as R does, with cbind() for patsy's `successes + failures`."""
    left, _, right = _without_codings(model.formula).partition("~")
    outcome = parse(left)
    if isinstance(outcome, Chain) and outcome.operators == ("+",):
        left = f"cbind({', '.join(map(spell, outcome.operands))})"
    return f"{details.outcome.format(left.strip())} ~{right}{offset}{details.suffix}"


def _rows_used(model: Any) -> pd.DataFrame:
    frame = pd.DataFrame(model.data.frame).reset_index(drop=True)
    if len(frame) > len(model.endog):
        frame = frame.drop(index=getattr(model.data, "missing_row_idx", []))
    if len(frame) > len(model.endog):  # a GEE does not say which rows it dropped
        frame = frame.dropna(subset=frame.columns.intersection(names_in(parse(model.formula))))
    if len(frame) != len(model.endog):
        raise DataError(
            "The data have changed since this model was fitted. Fit it again, "
            "or give anoes the formula and the data."
        )
    return frame


def _copies(details: FitDetails) -> Any:
    if details.copies is None:
        return 1
    if np.any(details.copies % 1):
        raise DataError("freq_weights must be whole numbers. For other weights use var_weights.")
    return details.copies.astype(int)


def _references(model: Any) -> dict[str, str]:
    """Return the reference level of each factor in a statsmodels model.

    They must be passed on, because patsy and formulaic sort "B" before "a", and this package does
    not.
    """
    spec: Any = getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
    if hasattr(spec, "factor_contrasts"):  # formulaic's
        levels = {factor.expr: state.levels for factor, state in spec.factor_contrasts.items()}
    else:
        infos = getattr(spec, "factor_infos", {})
        levels = {f.name(): info.categories for f, info in infos.items() if info.categories}
    factors = {_without_codings(text): categories[0] for text, categories in levels.items()}
    return {
        label_of(parse(text)): level_label(first)
        for text, first in factors.items()
        if "Treatment(" not in text
    }


def _first_level_is_event(model: Any, formula: str) -> bool:
    return np.ndim(model.data.orig_endog) == 2 and (
        model.data.orig_endog.shape[1] == 2 and not parse_formula(formula).response_form
    )
