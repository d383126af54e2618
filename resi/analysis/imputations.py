"""The analyses of several imputed data sets as one, by Rubin's rules.

The estimate is the mean of the m estimates, and its variance is T = W + (1 + 1/m)B, from the mean
covariance W within the data sets and the covariance B between them. The RESI uses W, which is that
of a study with nothing missing. As for clusters, chance then adds tr(W⁻¹T) to a statistic.
"""

from dataclasses import replace

import numpy as np
from scipy.special import fdtrc

from resi.analysis.fitting import FittedModel
from resi.inference.contract import Estimator, Fits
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
_SETS_WITH_INFLUENCE = 5  # it differs little between the sets, and may cost a jackknife


class _Combined(Estimator):
    """Stands in for the estimator of the combined estimates, which is never fitted again."""

    def __init__(self, like: Estimator, fit: Fits) -> None:
        self.n_units, self.design_df, self._fit = like.n_units, like.design_df, fit

    def fit(self, weights: Array) -> Fits:
        return self._fit


def check_alike(sets: list[list[FittedModel]]) -> None:
    """Each data set must give the same rows."""
    first, *others = (
        [
            (test.subject.component, test.subject.term, test.hypothesis.df)
            for m in own
            for test in m.effect_tests
        ]
        for own in sets
    )
    for rows in others:
        if rows != first:
            odd = dict.fromkeys(term for _, term, _ in sorted(set(rows) ^ set(first)))
            raise FitError(
                f"The imputed data sets do not all have the coefficients {quoted(odd)}, as when a "
                "rare level occurs only in some of them. Merge rare levels."
            )


def options_for_set(options: Options, index: int, count: int) -> Options:
    """With its share of the replicates. Under `auto`, the first few find their influence too."""
    share = max(2, len(range(index, options.replicates, count)))
    is_spared = options.interval == "auto" and index >= _SETS_WITH_INFLUENCE
    return replace(
        options, replicates=share, interval="percentile" if is_spared else options.interval
    )


def combined(
    sets: list[list[FittedModel]], distributions: list[SamplingDistribution], options: Options
) -> tuple[list[FittedModel], SamplingDistribution]:
    """From each data set's models, and from its distribution with its share of the replicates."""
    by_model = [list(own) for own in zip(*sets, strict=True)]
    undefined = np.isnan([each.statistics for each in distributions]).any(axis=0)
    ends = np.cumsum([len(own[0].effect_tests) for own in by_model])[:-1]
    models, ratios = zip(*map(_combined_model, by_model, np.split(undefined, ends)), strict=True)
    walds = [model.wald for model in models]
    statistics = np.concatenate([each.statistics for each in walds])
    first, count = distributions[0], len(sets)

    root = roots_of(statistics, first.signed)
    roots = np.array([roots_of(each.statistics, first.signed) for each in distributions])
    between = (1 + 1 / count) * roots.var(axis=0, ddof=1)

    def moved(values: Array, own: Array, noise: Array | float = 0.0) -> Array:
        """Statistics around one data set's root, put around the combined root."""
        shifted = roots_of(values, first.signed) - own + root + noise
        return np.where(first.signed, shifted, shifted**2)

    rng = np.random.default_rng(options.seed)
    replicates = np.vstack(
        [
            moved(
                each.replicates, own, np.sqrt(between) * rng.normal(size=(len(each.replicates), 1))
            )
            for each, own in zip(distributions, roots, strict=True)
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
    traces, of_squares = np.hstack([each.traces() for each in walds])
    extras |= {TRACE: traces, TRACE_OF_SQUARE: of_squares}
    extras[REPLICATE_TRACES] = np.tile(traces, (len(replicates), 1))
    extras |= vars(_tests(list(models), np.concatenate(ratios), extras["f_df"], count))
    n = round(float(np.mean([each.n for each in distributions])))
    return list(models), replace(
        first,
        statistics=statistics,
        replicates=replicates,
        drawn=sum(each.drawn for each in distributions),
        n=n,
        residual_df=first.residual_df + n - first.n,
        extras=extras,
    )


def _combined_model(models: list[FittedModel], undefined: np.ndarray) -> tuple[FittedModel, Array]:
    """With the share r (k,) by which the missing values add to each row's variance."""
    first, count = models[0], len(models)
    basis = np.linalg.qr(first.basis.T)[1].T  # as well conditioned as the first fit's own
    turns = [np.linalg.solve(basis, model.basis) for model in models]
    pairs = list(zip(turns, (model.wald for model in models), strict=True))
    estimates = np.array([turn @ each.fit.estimates[0] for turn, each in pairs])
    within = np.mean([turn @ each.covariance @ turn.T for turn, each in pairs], axis=0)
    actual = np.mean([turn @ each.actual @ turn.T for turn, each in pairs], axis=0)
    total = actual + (1 + 1 / count) * np.atleast_2d(np.cov(estimates.T))

    size, like = len(basis), first.model.estimator
    fit = Fits(
        estimates.mean(axis=0, keepdims=True),
        np.eye(size)[None],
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
    notes = [note for model in models for note in model.notes] + [few] * (count < _FEWEST_SETS)
    row_notes = {note: rows for model in models for note, rows in model.row_notes.items()}
    label = f"{first.model.label}, combined over {count} imputations"
    model = replace(first.model, estimator=estimator, label=label)
    # The data sets word one caution with different numbers, and one of them will do.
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
    """What the data sets hold on each row: the mean of a number, and any of a mark."""
    found: Extras = {}
    for name in dict.fromkeys(name for each in distributions for name in each.extras):
        values = [each.extras[name] for each in distributions if name in each.extras]
        if name == KEPT:
            kept = (each.extras.get(KEPT, np.ones(each.drawn, bool)) for each in distributions)
            found[name] = np.concatenate(list(kept))
        elif name != REPLICATE_TRACES:
            found[name] = (np.any if values[0].dtype == bool else np.mean)(values, axis=0)
    return found


@np.errstate(all="ignore")
def _tests(models: list[FittedModel], increases: Array, own_df: Array, count: int) -> Tests:
    """t and F on the degrees of freedom of Barnard and Rubin (1999).

    With nothing missing, `p_value` would have the residual ones, and the small-sample test those
    of the data sets' own.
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

    f, small = squares / q, df(np.fmin(own_df, residual))
    return Tests(squares, fdtrc(q, df(residual), f), f, small, fdtrc(q, small, f))
