"""Fitting the models of a frame, each with Wald statistics that any resample can recompute.

A fit that has too little data for some of its estimates gets its warnings or its error here.
"""

from dataclasses import dataclass, replace
from importlib import import_module
from types import ModuleType

import numpy as np

from resi.analysis.effect_tests import EffectTest, chosen, effect_tests_of, null_values
from resi.frame.model_frame import ModelFrame
from resi.inference import LEVERAGE_COVARIANCES
from resi.inference.contract import Fits
from resi.inference.covariance import FULL_LEVERAGE
from resi.inference.linalg import invert
from resi.inference.resampling import Resamples
from resi.inference.wald import WaldStatistics, WaldTests, are_clear, estimable
from resi.messages.errors import FitError, OptionError, ResiError, quoted
from resi.messages.notes import Note
from resi.messages.private_text import quoted_cells
from resi.models.clusters.components import over_clusters
from resi.models.clusters.survey import over_survey
from resi.models.family_table import FAMILIES, INTERCEPT
from resi.models.model_data import Model, ModelData, Predictors, RandomLevel
from resi.results.result_data import Subject
from resi.tables.arrays import Array, Indices, Mask

_FEW_PEOPLE = 200
_SPARE_ROWS = 50

_FEWEST_ROWS_PER_COEFFICIENT = 5
_DECIDING_LEVERAGE = 0.7
_FEWEST_UNITS_BEHIND = 8
_SCARCITY_FLAGS = frozenset({"few_rows", "few_events", "few_clusters", "leverage_one"})
# For each kind of outcome, this says what makes an estimate infinite.
_SEPARATED_WHEN = {
    "number": "a level has a mean at the edge of what the link allows",
    "binary": "a level has no events, or only events",
    "count": "a level holds only zeros",
    "survival": "a level has no events, or has all the earliest (a monotone likelihood)",
    "ordered": "a level holds only the lowest or only the highest category",
    "nominal": "a category never occurs in some level",
}


class _CellStatistics(WaldStatistics):
    """The Wald statistics of a table of counts, whose replicates are fitted to its cells.

    The people are drawn as in the expanded table. The people of one cell are alike, so a fit needs
    only how many of them were drawn. `starts` gives each cell's first person.
    """

    def __init__(self, people: WaldStatistics, cells: WaldStatistics, starts: Indices) -> None:
        vars(self).update(vars(people))
        self._cells, self._starts = cells, starts

    def __call__(self, resamples: Resamples) -> Array:
        return self._cells(Resamples(np.add.reduceat(resamples.weights, self._starts, axis=1)))

    @np.errstate(all="ignore")
    def agrees(self) -> bool:
        """Return whether the cells give the same statistics as the people in the original data.

        A fit that starts from the unweighted cells could end at another maximum.
        """
        of_cells = self(Resamples(self.estimator.unit_weights()))[0]
        of_cells[np.isinf(of_cells)] = np.nan
        return bool(np.allclose(of_cells, self.statistics, rtol=1e-6, atol=1e-8, equal_nan=True))


def data_in_rows(data: ModelData, rows: Indices) -> ModelData:
    """Return a model's data in some of its rows, with the columns of its design as they are."""

    def taken(values: np.ndarray | None) -> np.ndarray | None:
        return None if values is None else values[rows]

    def renumbered(groups: Indices) -> Indices:
        return np.unique(groups[rows], return_inverse=True)[1]

    def predictors(parts: tuple[Predictors, ...]) -> tuple[Predictors, ...]:
        return tuple(Predictors(p.matrix[rows], p.names, taken(p.offset)) for p in parts)

    return replace(
        data,
        response=replace(data.response, columns=data.response.columns[rows]),
        parts=predictors(data.parts),
        weights=taken(data.weights),
        clusters=None if data.clusters is None else renumbered(data.clusters),
        times=taken(data.times),
        strata=None if data.strata is None else renumbered(data.strata),
        random=tuple(RandomLevel(renumbered(r.groups), predictors(r.effects)) for r in data.random),
    )


@dataclass(frozen=True, eq=False)
class FittedModel:
    """A model fitted to the original data, with its tests and its warnings."""

    model: Model
    basis: Array  # (q, p): it turns the estimator's p parameters into the q coefficients
    effect_tests: list[EffectTest]
    wald: WaldStatistics
    covariance: str  # the name of the covariance that was used, such as hc3
    notes: tuple[Note, ...]
    row_notes: dict[Note, Mask]  # each warning with the effects (k,) that it is about
    null: Array  # (q,): the coefficients that the tests start from
    reports_actual: bool = False  # standard errors are those of the estimates, and not the RESI's

    def estimate(self, effect_test: EffectTest) -> tuple[float, float]:
        """Return the estimate and the standard error of a hypothesis that has one row."""
        row = effect_test.hypothesis.matrix[0] @ self.basis
        covariance = self.wald.actual if self.reports_actual else self.wald.covariance
        variance = row @ covariance @ row
        estimate = row @ self.wald.fit.estimates[0] - (effect_test.hypothesis.value or 0.0)
        return float(estimate), float(np.sqrt(max(variance, 0.0)))


class SharedTests:
    """A cache of the tests that all outcomes with the same design have in common."""

    def __init__(self) -> None:
        self._cache: dict[object, tuple[list[Subject], list[EffectTest], WaldTests]] = {}

    def of(
        self, frame: ModelFrame, model: Model, basis: Array
    ) -> tuple[list[Subject], list[EffectTest], WaldTests]:
        """Return a model's coefficients, the effects to report, and their Wald tests."""
        key = (frame.sides, model.blocks, basis.tobytes())
        if key not in self._cache:
            all_tests = effect_tests_of(frame, model.blocks)
            coefficients = [
                test.subject for test in all_tests if test.subject.kind == "coefficient"
            ]
            effect_tests = chosen(frame, all_tests)
            null = null_values(coefficients, frame.options.beta0)
            tests = WaldTests([test.hypothesis for test in effect_tests], basis, null)
            self._cache[key] = coefficients, effect_tests, tests
        return self._cache[key]


def family_module(name: str) -> ModuleType:
    return import_module(f"resi.models.families.{name}")


def models_of(frame: ModelFrame, data: ModelData) -> list[Model]:
    """Build a frame's models on its data or a part: one, or the components of clustered data."""
    module = family_module(frame.options.penalty or FAMILIES[frame.options.family].module)
    models = module.build(data)
    if data.clusters is not None:
        models = over_clusters(data, models[0])
    return models


def fit_models(frame: ModelFrame, shared: SharedTests) -> list[FittedModel]:
    """Fit the models of a frame to its original data."""
    models = models_of(frame, frame.data)
    if frame.data.survey:
        models = [over_survey(frame.data.survey, models[0])]
    fitted = [_fit(frame, model, shared, is_last=model is models[-1]) for model in models]
    if frame.cells is None:
        return fitted
    return [_by_cells(frame, frame.cells, model) for model in fitted]


def _by_cells(frame: ModelFrame, cells: Indices, fitted: FittedModel) -> FittedModel:
    """Return a fitted model with quicker replicates, where a table of counts allows that."""
    options, data, people = frame.options, frame.data, fitted.wald
    is_plain = options.resampling == "pairs" and not options.resamples_residuals
    is_plain &= data.clusters is None and not data.curve and isinstance(people.kind, str)
    if not (is_plain and options.bootstraps and frame.rows_used > max(_FEW_PEOPLE, 2 * len(cells))):
        return fitted
    # Some cells are split in two, so that even a saturated model has more rows than coefficients.
    starts = np.union1d(cells, cells[:_SPARE_ROWS] + 1)
    starts = starts[starts < frame.rows_used]
    try:
        estimator = models_of(frame, data_in_rows(data, starts))[0].estimator
    except ResiError:
        return fitted
    assert estimator.basis is not None
    tests = WaldTests(
        [test.hypothesis for test in fitted.effect_tests], estimator.basis, fitted.null
    )
    with np.errstate(all="ignore"):
        fit = estimator.fit(estimator.unit_weights())
    quick = _CellStatistics(people, WaldStatistics(estimator, tests, people.kind, fit), starts)
    return replace(fitted, wald=quick) if quick.agrees() else fitted


def _fit(frame: ModelFrame, model: Model, shared: SharedTests, is_last: bool) -> FittedModel:
    estimator, options = model.estimator, frame.options
    # The percentile interval cannot allow for how roughly a few imputations show their variance.
    estimator.bootstrap_fails |= bool(options.imputation)
    with np.errstate(all="ignore"):
        fit = estimator.fit(estimator.unit_weights())
    if not np.all(fit.usable):
        raise FitError(
            f"The {model.label} of '{frame.formula.outcome}' did not converge. Simplify it."
        )
    basis = np.eye(fit.estimates.shape[1]) if estimator.basis is None else estimator.basis
    coefficients, effect_tests, tests = shared.of(frame, model, basis)

    kind: str | Array
    if isinstance(options.covariance, str):
        kind = name = (
            estimator.robust_covariance if options.covariance == "robust" else options.covariance
        )
    else:
        kind, name = _known_covariance(np.array(options.covariance), basis), "known"
    row_notes = _separation_notes(
        frame, fit, basis, coefficients, effect_tests, estimable(tests, fit)[0]
    )
    row_notes |= _extrapolation_notes(frame, effect_tests)
    notes = _scarcity_notes(frame, model, fit, len(basis), name, is_last)
    wald = WaldStatistics(estimator, tests, kind, fit)
    if not wald.usable or np.isnan(wald.statistics).all():
        raise FitError(
            f"The {model.label} of '{frame.formula.outcome}' has no usable covariance: the data "
            "hold too little information on its coefficients. Simplify it."
        )
    null = null_values(coefficients, options.beta0)
    is_survey = bool(options.survey)
    return FittedModel(
        model, basis, effect_tests, wald, name, tuple(notes), row_notes, null, is_survey
    )


def _known_covariance(matrix: Array, basis: Array) -> Array:
    """Check a covariance that the user gave, and convert it to the estimator's parameters."""
    if len(matrix) != len(basis):
        raise OptionError(
            f"The known covariance has {len(matrix)} rows, "
            f"and the model {len(basis)} coefficients. "
            "Give a row and a column for each, in the order of the table."
        )
    scale = np.sqrt(np.abs(np.outer(matrix.diagonal(), matrix.diagonal())))
    if (np.abs(matrix - matrix.T) > 1e-8 * scale).any() or not invert(matrix[None])[1][0]:
        raise OptionError("The known covariance must be symmetric and positive definite.")
    lengths = np.linalg.norm(basis, axis=1)
    back = np.linalg.pinv(basis / lengths[:, None]) / lengths
    return back @ matrix @ back.T


def _scarcity_notes(
    frame: ModelFrame, model: Model, fit: Fits, size: int, covariance: str, is_last: bool
) -> list[Note]:
    """Return a model's warnings, with those on too few rows for its `size` coefficients."""
    notes = [*model.notes, *_leverage_notes(frame, model, fit, covariance)]
    notes += _size_notes(frame, size, covariance)
    # The components of a clustered model share their design, so one look at it will do.
    if is_last and _SCARCITY_FLAGS.isdisjoint(note.flag for note in notes):
        notes += _support_notes(frame, model, covariance)
    return notes


def _separation_notes(
    frame: ModelFrame,
    fit: Fits,
    basis: Array,
    coefficients: list[Subject],
    effect_tests: list[EffectTest],
    finite: Mask,
) -> dict[Note, Mask]:
    """Warn of coefficients with no finite estimate, or raise if no effect (k,) is `finite`."""
    if fit.unbounded is None or finite.all():
        return {}
    lost = [
        c for c, ok in zip(coefficients, are_clear(basis, fit.unbounded)[0], strict=True) if not ok
    ]
    lost = [subject for subject in lost if not subject.baseline] or lost
    family, outcome = FAMILIES[frame.options.family], frame.formula.outcome
    cause = _SEPARATED_WHEN[family.outcome]
    advice = frame.sparse_advice
    if any(subject.component == family.parts[-1] != "" for subject in lost):
        cause += " or none, or there are no more zeros than the counts explain"
        advice = "Simplify the zero part (as in `| 1`), or use a family with no zero part."
    elif frame.options.could_take_penalty and frame.data.clusters is None:
        advice = "For a finite estimate, add 'penalty: firth', or merge rare levels."
    message = (
        f"Separation: {quoted(dict.fromkeys(subject.term for subject in lost))} has no finite "
        f"estimate for '{outcome}', as when {cause}."
    )
    if all(test.subject.baseline for test, ok in zip(effect_tests, finite, strict=True) if ok):
        raise FitError(f"{message} {advice}")
    message += " The flagged rows have no effect size. The other rows are sound."
    return {Note("separation", message, advice): ~finite}


def _extrapolation_notes(frame: ModelFrame, effect_tests: list[EffectTest]) -> dict[Note, Mask]:
    """Warn of effects that hold a predictor at a value outside the range of the data."""
    settings = (held for side in frame.sides for held in side.held.values())
    outside = {name: held.values[name] for held in settings for name in held.outside}
    notes = {
        Note(
            "at_outside_data",
            f"The rows used do not reach {name} = {value}, so the effects at that value are "
            "extrapolated.",
            f"Choose another value for '{name}' in the option 'at'.",
            name,
        ): np.array([test.subject.held.get(name) == value for test in effect_tests])
        for name, value in outside.items()
    }
    return {note: rows for note, rows in notes.items() if rows.any()}


def _size_notes(frame: ModelFrame, size: int, covariance: str) -> list[Note]:
    """Warn of few rows in a family whose usual covariance has no small-sample correction."""
    if covariance != "hc0" or FAMILIES[frame.options.family].leverage:
        return []
    if frame.rows_used >= _FEWEST_ROWS_PER_COEFFICIENT * size:
        return []
    message = (
        f"There are only {frame.rows_used} rows for {size} coefficients, so the robust covariance "
        "may be too small and the effect sizes too large."
    )
    return [Note("few_rows", message)]


def _support_notes(frame: ModelFrame, model: Model, covariance: str) -> list[Note]:
    """Warn of coefficients that rest on few informative rows or clusters.

    The plain sandwich is far too small for a rare level, however large the study.
    """
    data = frame.data
    corrects = FAMILIES[data.options.family].leverage and data.clusters is None and not data.survey
    if covariance not in ("hc0", "hc1") or corrects or data.random:
        return []
    thin = [
        name
        for part, rows in zip(data.parts, (model.informative, None), strict=False)
        for name, count in part.coordinates().units_behind(rows, data.clusters).items()
        if count < _FEWEST_UNITS_BEHIND and name != INTERCEPT
    ]
    if not thin:
        return []
    units = "rows" if data.clusters is None else "clusters"
    message = (
        f"The estimate of {quoted(dict.fromkeys(thin))} rests on fewer than about "
        f"{_FEWEST_UNITS_BEHIND} informative {units}, so its robust variance may be far too small "
        "and its effect size too large."
    )
    return [Note("thin_support", message, "Merge rare levels, or transform outlying values.")]


def _leverage_notes(frame: ModelFrame, model: Model, fit: Fits, covariance: str) -> list[Note]:
    """Warn of a unit that decides an estimate alone, or raise if the covariance cannot exist.

    A unit of leverage 1 has a residual of 0 by construction, so it shows no variance.
    """
    if fit.leverage is not None and (highest := fit.leverage.values()[0].max()) < FULL_LEVERAGE:
        message = (
            f"One row with extreme predictors has a leverage of {highest:.2f}, so it nearly "
            "decides an estimate alone. The interval may be very wide, or at odds with p."
        )
        note = Note("thin_support", message, "Check that row, or transform a skewed predictor.")
        is_large = frame.rows_used >= _FEWEST_ROWS_PER_COEFFICIENT * fit.estimates.shape[1]
        # Through its fitted mean, a GLM gives such a row more weight the further out it lies.
        is_deciding = highest > _DECIDING_LEVERAGE and not frame.options.is_linear
        return [note] if is_large and is_deciding else []
    clusters = frame.data.clusters
    designs = model.designs or (predictors.coordinates() for predictors in frame.data.parts)
    columns = [name for design in designs for name in design.resting_on_one_unit(clusters)]
    if not columns:
        return []
    unit = "row" if clusters is None else "cluster"
    is_fatal = covariance in (*LEVERAGE_COVARIANCES, "cr3")
    # A failed model reports no coefficient, so only this message would name the levels.
    names = (quoted_cells if is_fatal else quoted)(dict.fromkeys(columns))
    cause = f"Leverage of 1: {names} rests on a single {unit}, as when a level occurs only once"
    if is_fatal:
        raise FitError(
            f"{cause}, so the {covariance.upper()} covariance does not exist. {frame.sparse_advice}"
        )
    message = (
        f"{cause}, so its effect size cannot be trusted, and the estimates give away that {unit}'s "
        "outcome."
    )
    return [Note("leverage_one", message, "Merge rare levels before you share the results.")]
