"""The numeric outcomes of a linear model as arrays, in groups that share a design."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from resi.analysis.linear_outcomes import LinearOutcomes, same_rows, takes_options
from resi.collection.config.model_spec import ModelSpec
from resi.collection.jobs.agreement import Coding
from resi.collection.jobs.requests import (
    Request,
    counted_rows,
    describe,
    filled,
    focal_groups,
    moderator_warnings,
    sample_columns,
    variables_of,
)
from resi.collection.jobs.selection import Selection, select_column, select_columns
from resi.data.steps.views import PreparedTable
from resi.design.formula import columns_used, parse_formula
from resi.expression.functions import uses_other_rows
from resi.expression.nodes import Name, Node, quote_name
from resi.expression.values import is_missing
from resi.frame.evaluator import Evaluator
from resi.frame.model_frame import ModelFrames
from resi.frame.samples import MISSING
from resi.messages.errors import ResiError
from resi.results.stacks import as_stack, objects
from resi.results.status import OUTCOME, AnalysisStatus
from resi.tables.arrays import Array, Indices, Mask
from resi.tables.table import Column, Factor

_FEWEST_IN_A_GROUP = 3
_NOISE_SEED = 913_746_285  # An unusual seed, so that the noise equals no simulated predictor.


@dataclass(frozen=True, eq=False)
class OutcomeGroup:
    """Outcomes that share one design matrix, and so are fitted together."""

    members: Indices  # (m,), among the arrays' outcomes
    request: Request  # of a made-up outcome on the design's rows
    analyses: LinearOutcomes
    y: Array  # (m, the design's rows), with NaN in the gaps


class OutcomeArrays:
    """The numeric outcomes of a linear model as one array, in groups that share a design.

    `columns` names the model's outcomes in the table. An outcome that is in no group must be
    analysed through a separate request.
    """

    def __init__(
        self,
        table: PreparedTable,
        model: ModelSpec,
        coding: Coding,
        focus: tuple[str, ...],
        columns: list[str],
    ) -> None:
        self._table, self._model, self._focus = table, model, focus
        self.places: list[int] = []  # of the arrays' outcomes, among the columns
        self.groups: list[OutcomeGroup] = []
        self.notes: list[str] = []
        self._fingerprint = hashlib.sha256()
        with suppress(ResiError):  # Each outcome's request then reports the error.
            self._formula, self.options = filled(model, OUTCOME, coding)
            self.roles = columns_used(self._formula, self.options)
            if columns and self._is_plain():
                self._base = select_columns(table, self._formula, self.options, coding, OUTCOME)
                self._read([coding["outcomes"].get(name, name) for name in columns], coding)
                self.groups = list(self._grouped()) if self.places else []

    def _is_plain(self) -> bool:
        """Tell whether a model is linear, with an outcome that appears only on its left side."""
        formula, options = parse_formula(self._formula), self.options
        structure = formula.structure(options)
        uses = f"{self._model.formula} {options.reduced}".count(OUTCOME)
        is_alone = uses == 1 and self._model.takes_outcomes_whole
        if structure.random or formula.response_form or len(structure.parts) != 1:
            return False
        is_number = self.roles.get(OUTCOME) == "outcome"
        return takes_options(options) and is_alone and is_number and not structure.parts[0].offsets

    def _read(self, names: list[str], coding: Coding) -> None:
        self.names: list[str] = []
        self._columns: list[Column] = []
        for place, name in enumerate(names):
            with suppress(ResiError):
                column = select_column(self._table, name, "outcome", self.formula_of(name), coding)
                if not isinstance(column.values, Factor) and name not in self.options.reference:
                    self.places.append(place)
                    self.names.append(name)
                    self._columns.append(column)
        self.notes = [*_gathered(self.names, self._columns), *self._base.notes]
        self._raw = np.array([column.values for column in self._columns])
        self._fingerprint.update(repr(self.names).encode())
        self._fingerprint.update(np.where(np.isnan(self._raw), np.nan, self._raw + 0.0).data)
        self._fingerprint.update(
            self._selection(OUTCOME, np.zeros(self._table.rows)).fingerprint().encode()
        )
        label = parse_formula(self._formula).outcome
        self.labels = objects(
            [
                n if label == OUTCOME else label.replace(quote_name(OUTCOME), quote_name(n))
                for n in self.names
            ]
        )

    @property
    def fingerprint(self) -> str:
        return self._fingerprint.hexdigest()

    def formula_of(self, name: str) -> str:
        return self._model.formula.replace(OUTCOME, quote_name(name))

    def selection_of(self, member: int) -> Selection:
        return self._selection(self.names[member], self._raw[member])

    def _selection(self, name: str, values: Array) -> Selection:
        base = self._base.columns
        columns = {name if used == OUTCOME else used: base.get(used, values) for used in self.roles}
        return replace(self._base, columns=columns)

    def _grouped(self) -> Iterator[OutcomeGroup]:
        """Yield the groups of outcomes that can share a design matrix.

        Most designs are the same whichever rows an outcome lacks. Where that is not so, as with a
        spline's knots, only outcomes that lack the same rows form a group.
        """
        formula = parse_formula(self._formula)
        frames = ModelFrames(self._made_up(np.ones(self._table.rows, bool)), self.options)
        self._exclusions = frames.exclusions(self._design_formula)
        del self._exclusions[OUTCOME + MISSING]
        complete = ~np.any([np.zeros(self._table.rows, bool), *self._exclusions.values()], axis=0)
        self._gaps, y = self._responses(formula.response, complete)
        present = ~self._gaps & complete
        ungrouped = np.flatnonzero((np.isfinite(y) == present).all(axis=1))
        ignores_gaps = not (self.options.pairwise or uses_other_rows(formula.right))
        if ignores_gaps and (whole := self._group(ungrouped, complete, y, present)):
            yield whole
            ungrouped = np.setdiff1d(ungrouped, whole.members)
        if not len(ungrouped):
            return
        for alike in same_rows(present[ungrouped]):
            members = ungrouped[alike]
            if group := self._group(members, present[members[0]], y, present):
                yield group

    def _responses(self, node: Node, complete: Mask) -> tuple[Mask, Array]:
        """Return where a formula's left side is missing, and its values, each as (m, rows)."""
        if isinstance(node, Name):
            return np.isnan(self._raw), np.where(complete, self._raw, np.nan)
        gaps, y = np.zeros(self._raw.shape, bool), np.full(self._raw.shape, np.nan)
        for index, values in enumerate(self._raw):
            evaluator = Evaluator(self._selection(OUTCOME, values), {})
            with suppress(ResiError):
                if not isinstance(response := evaluator.value(node), Factor):
                    gaps[index] = is_missing(response)
                    rows = complete & ~gaps[index]
                    y[index, rows] = evaluator.numbers(node, rows)
        return gaps, y

    @property
    def _design_formula(self) -> str:
        return f"{quote_name(OUTCOME)} ~{self._formula.partition('~')[2]}"

    def _made_up(self, rows: Mask) -> Selection:
        """Return the model's columns with noise as the outcome, from which to build a design."""
        noise = np.random.default_rng(_NOISE_SEED).normal(size=len(rows))
        return self._selection(OUTCOME, np.where(rows, noise, np.nan))

    def _group(self, members: Indices, rows: Mask, y: Array, present: Mask) -> OutcomeGroup | None:
        """Group those outcomes that can share the design of these rows, if any can."""
        if len(members) < _FEWEST_IN_A_GROUP:
            return None
        selection, formula, options = self._made_up(rows), self._design_formula, self.options
        try:
            analyses = LinearOutcomes(ModelFrames(selection, options).of(formula))
            groups = focal_groups(selection, formula, options, rows, self._focus)
        except ResiError:
            return None
        has_row = present[members][:, rows]
        fits = self._are_large(present[members], groups)
        if not has_row.all():
            fits &= has_row.all(axis=1) | analyses.keeps_design(has_row)
        request = Request(
            self._model.name,
            OUTCOME,
            self._formula,
            options,
            self._table,
            selection,
            rows,
            everyone=np.arange(len(rows)),
            flow=(),
            groups=groups,
        )
        members = members[fits]
        return OutcomeGroup(members, request, analyses, y[members][:, rows]) if fits.any() else None

    def _are_large(self, present: Mask, groups: Factor | None) -> Mask:
        """Tell for each outcome whether it surely has the rows that the model's `minimum` asks."""
        minimum = self._model.minimum
        are_large = present.sum(axis=1) >= minimum.get("rows", 0)
        if least := minimum.get("per_group"):
            codes = groups.codes if groups else np.zeros(present.shape[1])
            are_large &= len(distinct := np.unique(codes[present.any(axis=0)])) > 1
            for code in distinct:
                are_large &= present[:, codes == code].sum(axis=1) >= least
        return np.asarray(are_large)

    def statuses(self, group: OutcomeGroup, described: tuple[str, ...]) -> AnalysisStatus:
        """Return the stack of statuses of a group of outcomes, as far as the rows decide them."""
        members, request = group.members, group.request
        names = [name for side in variables_of(self._formula, self.options) for name in side]
        columns, constants = sample_columns(request, names, described)
        present: Any = ~self._gaps[members]
        present = None if present[:, request.rows].all() else present
        titles: dict[str, Any] = {OUTCOME: objects([self.names[member] for member in members])}
        descriptives = (
            row
            for name, values in (columns | {OUTCOME: self._raw[members]}).items()
            for row in describe(
                titles.get(name, name),
                values,
                request.people,
                request.everyone,
                request.groups,
                present,
            )
        )
        shared = (*self._base.warnings, *moderator_warnings(request, described))
        warnings = [tuple(dict.fromkeys((*self._columns[m].warnings, *shared))) for m in members]
        whole = self._flow(request, {})
        flows = [
            self._flow(request, {self.labels[m] + MISSING: self._gaps[m]}) if has_gaps else whole
            for m, has_gaps in zip(members, np.ravel(self._gaps[members].any(axis=1)), strict=True)
        ]
        fields: dict[str, Any] = {
            "outcome": self.labels[members],
            "warnings": objects(warnings),
            "flow": objects(flows),
            "place": np.array(self.places)[members],
        }
        statuses = AnalysisStatus(
            model=request.model,
            descriptives=tuple(descriptives),
            group_by=request.groups.name if request.groups else "",
            constants=constants,
            **fields,
        )
        return as_stack(statuses, len(members))

    def _flow(self, request: Request, gaps: dict[str, Mask]) -> Any:
        size = self._table.rows
        return counted_rows(gaps | self._exclusions, request.everyone, size, self._table.flow)[1]


def _gathered(names: list[str], columns: list[Column]) -> Iterator[str]:
    """Yield the remarks on reading columns, joining those that differ only in the column's name."""
    alike: dict[tuple[str, ...], list[str]] = {}
    for name, column in zip(names, columns, strict=True):
        for note in column.notes:
            alike.setdefault(tuple(note.split(f"'{name}'", 1)), []).append(name)
    for around_name, (first, *others) in alike.items():
        yield (f"'{first}' and {len(others):,} more" if others else f"'{first}'").join(around_name)
