"""A reader for each class of statsmodels model, which finds what the model adds to its formula."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from resi.expression.nodes import quote_name
from resi.messages.errors import DataError, OptionError
from resi.tables.arrays import Array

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


def with_fitted_covariance(details: FitDetails, fitted: Any, options: dict[str, Any]) -> FitDetails:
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
