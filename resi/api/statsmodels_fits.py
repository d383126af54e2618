"""The translation of a fitted statsmodels formula model into a formula, data and options.

The model is fitted again by this package. patsy reads some formulas differently from R, so the
translation is then checked: both fits must have the same linear predictor.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from resi.design.formula import parse_formula
from resi.design.right_side import label_of
from resi.expression.nodes import Chain, names_in, quote_name, spell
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


_FAMILIES = {
    "Gaussian": "gaussian",
    "Binomial": "binomial",
    "Poisson": "poisson",
    "Gamma": "gamma",
    "InverseGaussian": "inverse_gaussian",
}
_LINKS = {
    "inversepower": "inverse",
    "inverse_power": "inverse",
    "inversesquared": "inverse_squared",
}
_CORRELATIONS = {
    "Independence": "independence",
    "Exchangeable": "exchangeable",
    "Autoregressive": "ar1",
}
_LOOSE_FIT = "statsmodels may have stopped short of the maximum"


@dataclass(frozen=True)
class FitDetails:
    """What a statsmodels model holds besides its formula. Each array has a value per row used."""

    options: dict[str, Any] = field(default_factory=dict)
    weights: Array | None = None
    offset: Array | None = None
    copies: Array | None = None  # frequency weights
    columns: dict[str, Any] = field(default_factory=dict)  # to add to the data
    outcome: str = "{}"  # the left side, with {} for that of the model's formula
    suffix: str = ""  # to append to the right side
    first_coefficient: int = 0  # where the formula's coefficients start among the parameters
    differs: str = ""  # why the estimates need not be the same here, if so


def _refuse(what: str) -> NoReturn:
    raise OptionError(
        f"A statsmodels {what} is not supported. Give anoes the formula and the data instead."
    )


def _family(model: Any) -> dict[str, str]:
    family, link = type(model.family).__name__, type(model.family.link).__name__.lower()
    if family not in _FAMILIES:
        _refuse(f"{type(model).__name__} of the {family} family")
    return {"family": _FAMILIES[family], "link": _LINKS.get(link, link)}


def _offset(model: Any) -> Array | None:
    # statsmodels keeps the exposure as its log, so it can be added as it is.
    parts = [getattr(model, name, None) for name in ("offset", "exposure")]
    given = [np.asarray(part, dtype=float) for part in parts if part is not None]
    return np.sum(given, axis=0) if given else None


def _terms(matrix: Array, frame: pd.DataFrame, what: str) -> str:
    """Write the terms of a matrix that has no formula, by finding its columns in the data."""
    numeric, names = frame.select_dtypes(["number", "bool"]).astype(float), []
    for column in matrix.T:
        if (column == 1).all():
            continue
        same = [name for name, values in numeric.items() if np.array_equal(values, column)]
        if not same:
            _refuse(f"model with {what} that are not plain numeric columns")
        names.append(quote_name(str(same[0])))
    return " + ".join(["1" if len(names) < matrix.shape[1] else "0", *names])


def _with_fitted_covariance(
    details: FitDetails, fitted: Any, options: dict[str, Any]
) -> FitDetails:
    """Add the clusters that a fit's covariance names, and refuse a covariance that cannot apply."""
    kind = str(getattr(fitted, "cov_type", "")).lower()
    groups = (getattr(fitted, "cov_kwds", None) or {}).get("groups", ())
    if kind.startswith(("hac", "nw-")) or (kind == "cluster" and np.ndim(groups) > 1):
        _refuse("fit with a covariance for time series or for two kinds of cluster")
    quasi = details.options.get("family") in ("binomial", "poisson")
    if quasi and options.get("covariance") == "parametric" and getattr(fitted, "scale", 1) != 1:
        raise OptionError(
            "The fit has a dispersion, and the parametric covariance of its family has none. "
            "Use covariance 'robust', which allows for it."
        )
    if ".cluster" in details.columns:
        return details
    if kind == "cluster" and "cluster" not in options:
        clustered = details.options | {"cluster": ".cluster", "correlation": "independence"}
        return replace(details, options=clustered, columns=details.columns | {".cluster": groups})
    if options.get("cluster") and "correlation" not in options:
        # Any other working correlation would change the estimates.
        return replace(details, options=details.options | {"correlation": "independence"})
    return details


def _glm(model: Any, frame: pd.DataFrame) -> FitDetails:
    return FitDetails(_family(model), model.var_weights, _offset(model), model.freq_weights)


def _discrete(family: str, link: str) -> Callable[[Any, pd.DataFrame], FitDetails]:
    return lambda model, frame: FitDetails({"family": family, "link": link}, offset=_offset(model))


def _gee(model: Any, frame: pd.DataFrame) -> FitDetails:
    structure = type(model.cov_struct).__name__
    if structure not in _CORRELATIONS or model.constraint is not None:
        _refuse(f"GEE with a constraint or the {structure} structure")
    options = _family(model) | {"cluster": ".cluster", "correlation": _CORRELATIONS[structure]}
    columns = {".cluster": model.groups}
    if structure == "Autoregressive":
        rows = np.concatenate([model.group_indices[group] for group in model.group_labels])
        options["time"] = ".time"
        columns[".time"] = np.concatenate(model.time_li)[np.argsort(rows), 0]
    differs = "" if structure == "Independence" else "the correlation is estimated as in geepack"
    return FitDetails(options, model.weights, _offset(model), columns=columns, differs=differs)


def _mixed(model: Any, frame: pd.DataFrame) -> FitDetails:
    if model.k_vc:
        _refuse("MixedLM with variance components")
    return FitDetails(
        columns={".cluster": model.groups},
        suffix=f" + ({_terms(model.exog_re, frame, 'random effects')} | .cluster)",
        differs="it is fitted by REML, with no constraint on the covariance of the random effects",
    )


def _cox(model: Any, frame: pd.DataFrame) -> FitDetails:
    if not np.isin(model.status, (0, 1)).all():
        raise DataError(
            "statsmodels takes a status of 1 as the event and any other as censored, which is "
            "wrong for the codes 1 and 2. Code the status as 0 and 1, and fit again."
        )
    given = {".status": model.status, ".entry": model.entry, ".stratum": model.strata}
    given[".cluster"] = getattr(model, "groups", None)
    columns = {name: values for name, values in given.items() if values is not None}
    return FitDetails(
        {"family": "cox"} | ({"cluster": ".cluster"} if ".cluster" in columns else {}),
        offset=_offset(model),
        columns=columns,
        outcome="Surv(.entry, {}, .status)" if ".entry" in columns else "Surv({}, .status)",
        suffix=" + strata(.stratum)" if ".stratum" in columns else "",
        differs="ties are handled by Efron's method, and a row is at risk only after its entry",
    )


def _counts(family: str) -> Callable[[Any, pd.DataFrame], FitDetails]:
    def read(model: Any, frame: pd.DataFrame) -> FitDetails:
        main = getattr(model, "model_main", model)
        if (
            getattr(main, "loglike_method", "nb2") != "nb2"
            or getattr(main, "parameterization", 2) != 2
        ):
            _refuse("negative binomial whose variance is not μ + αμ²")
        details = FitDetails({"family": family}, offset=_offset(model), differs=_LOOSE_FIT)
        if main is model:
            return details
        if model.inflation != "logit":
            _refuse("zero-inflated model with a probit zero part")
        zero = model.exog_infl
        same = np.array_equal(zero, model.exog)
        suffix = model.formula.partition("~")[2] if same else _terms(zero, frame, "zero terms")
        return replace(details, suffix=f" | {suffix}", first_coefficient=zero.shape[1])

    return read


def _huber(model: Any, frame: pd.DataFrame) -> FitDetails:
    if type(model.M).__name__ != "HuberT" or model.M.t != 1.345:
        _refuse("RLM with other than its default norm")
    return FitDetails({"family": "huber"})


# A reader for each class of model finds what the model adds to its formula.
READERS: dict[str, Callable[[Any, pd.DataFrame], FitDetails]] = {
    "OLS": lambda model, frame: FitDetails(),
    "WLS": lambda model, frame: FitDetails(weights=model.weights),
    "GLM": _glm,
    "Logit": _discrete("binomial", "logit"),
    "Probit": _discrete("binomial", "probit"),
    "Poisson": _discrete("poisson", "log"),
    "GEE": _gee,
    "MixedLM": _mixed,
    "PHReg": _cox,
    "NegativeBinomial": _counts("negative_binomial"),
    "NegativeBinomialP": _counts("negative_binomial"),
    "ZeroInflatedPoisson": _counts("zero_inflated_poisson"),
    "ZeroInflatedNegativeBinomialP": _counts("zero_inflated_negative_binomial"),
    "RLM": _huber,
}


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
    details = _with_fitted_covariance(details, fitted, options)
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
