"""Combining the analyses of several imputed data sets, by Rubin's rules.

The estimate is the mean of the m estimates, and its variance is T = W + (1 + 1/m)B, from the mean
covariance W within the data sets and the covariance B between them. The RESI uses W, which is that
of a study with nothing missing. As for clusters, chance then adds tr(W⁻¹T) to a statistic.
"""

from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from resi.analysis.fitting import FittedModel
from resi.inference.contract import Estimator, Fits
from resi.inference.covariance import inverse_bread
from resi.inference.influence import roots_of
from resi.inference.sampling_distribution import (
    KEPT,
    REPLICATE_TRACES,
    TRACE,
    TRACE_OF_SQUARE,
    Extras,
    SamplingDistribution,
)
from resi.inference.small_sample import Tests
from resi.inference.wald import WaldStatistics, WaldTests
from resi.messages.errors import FitError, quoted
from resi.messages.notes import Note
from resi.options import Options
from resi.tables.arrays import Array

_FEWEST_SETS = 5
# The influence function differs little between the data sets, and may cost a jackknife in each.
_SETS_WITH_INFLUENCE = 5


class _Combined(Estimator):
    """Stands in for the estimator of the combined estimates, which is never fitted again."""

    def __init__(self, like: Estimator, fit: Fits) -> None:
        self.n_units, self.design_df, self._fit = like.n_units, like.design_df, fit

    def fit(self, weights: Array) -> Fits:
        return self._fit


def check_alike(sets: list[list[FittedModel]]) -> None:
    """Refuse imputed data sets whose models do not all have the same effects."""
    first, *others = (
        [
            (test.subject.component, test.subject.term, test.hypothesis.df)
            for model in models
            for test in model.effect_tests
        ]
        for models in sets
    )
    for rows in others:
        if rows != first:
            odd = dict.fromkeys(term for _, term, _ in sorted(set(rows) ^ set(first)))
            raise FitError(
                f"The imputed data sets do not all have the coefficients {quoted(odd)}, as when a "
                "rare level occurs only in some of them. Merge rare levels."
            )


def options_for_set(options: Options, index: int, count: int) -> Options:
    """Return the options for one of `count` imputed data sets, with its share of the replicates.

    Under the interval `auto`, only the first few data sets compute their influence function.
    """
    share = max(2, len(range(index, options.replicates, count)))
    skips_influence = options.interval == "auto" and index >= _SETS_WITH_INFLUENCE
    return replace(
        options, replicates=share, interval="percentile" if skips_influence else options.interval
    )


def combined(
    sets: list[list[FittedModel]], distributions: list[SamplingDistribution], options: Options
) -> tuple[list[FittedModel], SamplingDistribution]:
    """Combine the imputed data sets' fitted models and distributions by Rubin's rules."""
    by_model = [list(versions) for versions in zip(*sets, strict=True)]
    undefined = np.isnan([part.statistics for part in distributions]).any(axis=0)
    ends = np.cumsum([len(versions[0].effect_tests) for versions in by_model])[:-1]
    models, increases = zip(*map(_combined_model, by_model, np.split(undefined, ends)), strict=True)
    walds = [model.wald for model in models]
    statistics = np.concatenate([wald.statistics for wald in walds])
    first, count = distributions[0], len(sets)

    root = roots_of(statistics, first.signed)
    roots = np.array([roots_of(part.statistics, first.signed) for part in distributions])
    between = (1 + 1 / count) * roots.var(axis=0, ddof=1)

    def moved(values: Array, set_root: Array, noise: Array | float = 0.0) -> Array:
        """Shift statistics from around one data set's root to around the combined root."""
        shifted = roots_of(values, first.signed) - set_root + root + noise
        return np.where(first.signed, shifted, shifted**2)

    rng = np.random.default_rng(options.seed)
    replicates = np.vstack(
        [
            moved(
                part.replicates,
                set_root,
                np.sqrt(between) * rng.normal(size=(len(part.replicates), 1)),
            )
            for part, set_root in zip(distributions, roots, strict=True)
        ]
    )
    extras = _averaged(distributions)
    if "plug_in" in extras:
        extras["plug_in"] = moved(extras["plug_in"], roots.mean(axis=0))
    if "uu" in extras:
        # The influence of the imputations joins that of the units, with Satterthwaite's df.
        within, total = extras["uu"], extras["uu"] + between
        spread = within**2 * extras["unsteadiness"] + 2 * between**2 / (count - 1)
        extras |= {"uu": total, "unsteadiness": spread / total**2}
    if "variance" in extras:
        within, total = extras["variance"], extras["variance"] + between
        spread = within**2 / extras["test_df"] + between**2 / (count - 1)
        extras |= {"variance": total, "test_df": total**2 / spread}
    traces, of_squares = np.hstack([wald.traces() for wald in walds])
    extras |= {TRACE: traces, TRACE_OF_SQUARE: of_squares}
    extras[REPLICATE_TRACES] = np.tile(traces, (len(replicates), 1))
    extras |= vars(_tests(list(models), np.concatenate(increases), extras["f_df"], count))
    n = round(float(np.mean([part.n for part in distributions])))
    return list(models), replace(
        first,
        statistics=statistics,
        replicates=replicates,
        drawn=sum(part.drawn for part in distributions),
        n=n,
        residual_df=first.residual_df + n - first.n,
        extras=extras,
    )


def _combined_model(models: list[FittedModel], undefined: np.ndarray) -> tuple[FittedModel, Array]:
    """Combine one model's fits to the imputed data sets.

    The array returned is the share r (k,) by which missing values add to each effect's variance.
    """
    first, count = models[0], len(models)
    basis = np.linalg.qr(first.basis.T)[1].T  # as well conditioned as the first fit's basis
    rotations = [np.linalg.solve(basis, model.basis) for model in models]
    pairs = list(zip(rotations, (model.wald for model in models), strict=True))
    estimates = np.array([rotation @ part.fit.estimates[0] for rotation, part in pairs])
    within = np.mean([rotation @ part.covariance @ rotation.T for rotation, part in pairs], axis=0)
    actual = np.mean([rotation @ part.actual @ rotation.T for rotation, part in pairs], axis=0)
    total = actual + (1 + 1 / count) * np.atleast_2d(np.cov(estimates.T))
    inverses = [rotation @ inverse_bread(part.fit)[0][0] @ rotation.T for rotation, part in pairs]

    size, like = len(basis), first.model.estimator
    fit = Fits(
        estimates.mean(axis=0, keepdims=True),
        np.linalg.pinv(np.mean(inverses, axis=0), hermitian=True)[None],
        np.zeros((1, like.n_units, size)),
        actual_covariance=total[None],
    )
    estimator = _Combined(like, fit)
    tests = WaldTests([test.hypothesis for test in first.effect_tests], basis, first.null)
    wald = WaldStatistics(estimator, tests, within, fit)
    wald.statistics[undefined] = np.nan
    with np.errstate(all="ignore"):
        increases = np.maximum(tests.traces(actual[None], total[None])[0] / tests.df - 1, 0.0)
        # A joint test takes the increase to be the same in all directions (Li et al., 1991).
        scaled = wald.under(actual) / np.where(tests.signed, np.sqrt(1 + increases), 1 + increases)
    wald.actual_statistics = scaled

    few = Note(
        "few_imputations",
        f"There are only {count} imputed data sets, so the variance between them is a rough guess.",
        "Impute 20 or more.",
    )
    notes = [note for model in models for note in model.notes]
    if count < _FEWEST_SETS:
        notes.append(few)
    row_notes = {note: rows for model in models for note, rows in model.row_notes.items()}
    label = f"{first.model.label}, combined over {count} imputations"
    model = replace(first.model, estimator=estimator, label=label)
    # The data sets give the same warning with different numbers, so only the first is kept.
    notes = list({note.flag: note for note in reversed(notes)}.values())[::-1]
    return replace(
        first,
        model=model,
        basis=basis,
        wald=wald,
        notes=tuple(notes),
        row_notes=row_notes,
        reports_actual=True,
    ), increases


def _averaged(distributions: list[SamplingDistribution]) -> Extras:
    """Combine the extras of the data sets: numbers by their mean, and masks by their union."""
    extras: Extras = {}
    for name in dict.fromkeys(name for part in distributions for name in part.extras):
        values = [part.extras[name] for part in distributions if name in part.extras]
        if name == KEPT:
            kept = (part.extras.get(KEPT, np.ones(part.drawn, bool)) for part in distributions)
            extras[name] = np.concatenate(list(kept))
        elif name != REPLICATE_TRACES:
            extras[name] = (np.any if values[0].dtype == bool else np.mean)(values, axis=0)
    return extras


@np.errstate(all="ignore")
def _tests(models: list[FittedModel], increases: Array, set_df: Array, count: int) -> Tests:
    """Compute t and F tests on the degrees of freedom of Barnard and Rubin (1999).

    With nothing missing, `p_value` would have the residual degrees of freedom, and the small-sample
    test would have `set_df`, the mean of those in the single data sets.
    """
    statistics = np.concatenate([model.wald.actual_statistics for model in models])
    q = np.concatenate([model.wald.tests.df for model in models])
    signed = np.concatenate([model.wald.tests.signed for model in models])
    squares, estimator = np.where(signed, statistics**2, statistics), models[0].model.estimator
    residual = estimator.n_units - len(models[0].basis)
    residual = residual if estimator.design_df is None else max(estimator.design_df, 1)
    t = q * (count - 1.0)
    between_df = np.where(
        (t > 4) & (q > 1),
        4 + (t - 4) * (1 + (1 - 2 / t) / increases) ** 2,
        t * (1 + 1 / q) * (1 + 1 / increases) ** 2 / 2,
    )

    def df(complete: Array | float) -> Array:
        observed = (complete + 1) / (complete + 3) * complete / (1 + increases)
        return 1 / (1 / between_df + 1 / observed)

    f, small = squares / q, df(np.fmin(set_df, residual))
    return Tests(squares, fdtrc(q, df(residual), f), f, small, fdtrc(q, small, f))
