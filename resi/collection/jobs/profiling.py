"""The first look at a file: a profile of each column that its models use."""

from contextlib import suppress

import numpy as np

from resi.collection.coding.profiles import (
    ColumnProfile,
    NumberProfile,
    ScopeProfile,
    StudyProfile,
    scope_of,
)
from resi.collection.config.model_spec import OUTCOME, ModelSpec
from resi.collection.jobs.selection import outcomes_of
from resi.data.column_types.meanings import MISSING_CODES, likely_missing_codes
from resi.data.steps.views import PreparedTable
from resi.data.studies.study import Study
from resi.design.formula import columns_used, parse_formula
from resi.expression.evaluate import Interpreter
from resi.expression.functions import names_by_code, traits_of
from resi.expression.nodes import names_in
from resi.expression.parser import parse
from resi.expression.values import as_factor, value_of
from resi.frame.held_values import is_far_from_zero
from resi.messages.errors import ResiError
from resi.tables.arrays import Array
from resi.tables.table import Factor, Role, Table

_CELLS_AT_ONCE = 100_000
_SMALL_NUMBERS = (-5, 10)  # codes and rating scales lie within these


def profile_study(study: Study, models: tuple[ModelSpec, ...]) -> StudyProfile:
    """What cannot be read is passed over: its own analysis reports that."""
    scopes: dict[str, ScopeProfile] = {}
    for model in models:
        scope = scopes.setdefault(scope_of(model), ScopeProfile(columns={}, outcomes=[]))
        with suppress(ResiError):
            _add_model(scope, study.prepared(model.steps), model)
            if codes := _codes_in_steps(study.prepared([]), model):
                scope["step_codes"] = codes
    return StudyProfile(name=study.name, scopes=scopes)


def _codes_in_steps(table: PreparedTable, model: ModelSpec) -> dict[str, dict[str, float]]:
    texts: list[str] = []
    for kind, settings in (item for _, step in model.steps for item in step.items()):
        texts += [settings["keep"]] if kind == "filter" else []
        texts += settings["columns"].values() if kind in ("derive", "summarise") else []
    codes = {}
    for name in sorted(set[str]().union(*(names_by_code(parse(text)) for text in texts))):
        with suppress(ResiError):
            if isinstance(values := table.column(name, "key").values, Factor) and values.numbers:
                codes[name] = dict(values.numbers)
    return codes


def _add_model(scope: ScopeProfile, table: PreparedTable, model: ModelSpec) -> None:
    columns, outcomes = scope["columns"], outcomes_of(model, table)
    scope["outcomes"] = list(dict.fromkeys([*scope["outcomes"], *outcomes]))
    roles: dict = {}
    if model.takes_outcomes_whole:
        roles = columns_used(*model.filled(OUTCOME))
        own = roles.pop(OUTCOME, "")
        roles = dict.fromkeys(outcomes[:1], own) | roles | dict.fromkeys(outcomes, own)
    for outcome in () if model.takes_outcomes_whole else outcomes:
        roles |= columns_used(*model.filled(outcome))
    # One model may take a column as numbers and another as a factor.
    wanted = {
        name: role
        for name, role in roles.items()
        if role not in ("identifier", "key") and (name not in columns or role == "factor")
    }
    columns |= column_profiles(table, wanted)
    for name in _held_outside(table, model):
        if "numbers" in columns.get(name, {}):
            columns[name]["needs_value"] = True


def column_profiles(table: Table, roles: dict[str, Role]) -> dict[str, ColumnProfile]:
    """Of those that can be read, and that have a value."""
    found, numbers = dict[str, ColumnProfile](), {}
    for name, role in roles.items():
        with suppress(ResiError):
            column = table.column(name, role)
            values = as_factor(value_of(column), name) if role == "factor" else column.values
            if not isinstance(values, Factor):
                found[name], numbers[name] = {}, values
                continue
            is_scale = values.ordered or (role == "outcome" and len(column.declared_levels) > 2)
            declared = list(column.declared_levels)
            found[name] = {
                "levels": list(values.levels),
                "declared": declared,
                "is_scale": is_scale,
            }
            if values.numbers:
                found[name]["codes"] = dict(values.numbers)
    names, step = list(numbers), max(1, _CELLS_AT_ONCE // table.rows)
    for some in (names[start : start + step] for start in range(0, len(names), step)):
        profiles = _number_profiles(np.array([numbers[name] for name in some], dtype=float))
        for name, profile in zip(some, profiles, strict=True):
            found[name] = {"numbers": profile} if profile["n"] else {}
    return {name: profile for name, profile in found.items() if profile}


@np.errstate(all="ignore")
def _number_profiles(columns: Array) -> list[NumberProfile]:
    """Of m columns (m, rows), which it may change."""
    columns[np.isinf(columns)] = np.nan
    # A code such as -9 has a warning of its own, and would hide what else differs.
    ends = np.fmin.reduce(columns, axis=1), np.fmax.reduce(columns, axis=1)
    for index in np.flatnonzero(np.isin(ends, MISSING_CODES).any(axis=0)).tolist():
        columns[index, np.isin(columns[index], likely_missing_codes(columns[index]))] = np.nan
    columns.sort(axis=1)
    n, zeros, negative = (
        np.sum(own, axis=1) for own in (columns == columns, columns == 0, columns < 0)
    )
    mean = np.nansum(columns, axis=1) / n
    sd = np.sqrt(np.nansum((columns - mean[:, None]) ** 2, axis=1) / n)
    distinct = 1 + np.sum(np.diff(columns) > 0, axis=1)
    low, high = _SMALL_NUMBERS
    are_small = np.ravel(
        ~((columns < low) | (columns > high) | (columns > np.floor(columns))).any(1)
    )
    places = np.round((n - zeros - 1)[:, None] * np.array([0.05, 0.5, 0.95])).astype(int)
    places += (places >= negative[:, None]) * zeros[:, None]
    quantiles = np.take_along_axis(columns, places.clip(0, columns.shape[1] - 1), axis=1).tolist()
    profiles = []
    for index, own in enumerate(columns):
        counts = np.unique(own[: n[index]], return_counts=True) if are_small[index] else None
        profile = NumberProfile(
            n=int(n[index]),
            mean=float(mean[index]),
            sd=float(sd[index]) if distinct[index] > 1 else 0.0,
            zeros=int(zeros[index]),
            quantiles=[float(f"{q:.3g}") for q in quantiles[index]] * int(n[index] > zeros[index]),
            distinct=int(distinct[index]),
            counts=np.column_stack(counts).astype(int).tolist() if counts else [],
        )
        profiles.append(profile)
    return profiles


def _held_outside(table: Table, model: ModelSpec) -> list[str]:
    """The columns behind each variable of an interaction whose zero lies outside its values."""
    text, options = model.filled("outcome")
    parts = parse_formula(text).structure(options).parts
    interpreter, names = Interpreter(lambda name: value_of(table.column(name))), []
    for node in {part.variables[v] for part in parts for t in part.terms if len(t) > 1 for v in t}:
        with suppress(ResiError):
            values = interpreter(node)
            is_basis = traits_of(node).makes_basis
            if isinstance(values, np.ndarray) and (is_basis or is_far_from_zero(values)):
                names += names_in(node)
    return names
