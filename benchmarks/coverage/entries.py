"""Entries for pools, made straight from results, so that a simulation needs no collection."""

import numpy as np

from resi.meta.study_effects import StudyEffect, entries_of
from resi.results.collection_record import AnalysisRecord, AnalysisStack
from resi.results.result import Result
from resi.results.stacks import as_stack, taken


def stacked_entries(results: Result, study: str = "") -> list[StudyEffect]:
    """An entry for each row of a stack of results."""
    size = len(results.outcome)
    record = as_stack(AnalysisRecord("", results.outcome, study=study, result=results), size)
    return list(entries_of(AnalysisStack(record), np.arange(size), {}))


def entry_for(result: Result, term: str) -> StudyEffect:
    """The entry, with plain numbers, of the first row of a result that has this name."""
    row = [effect.term for effect in result.effects].index(term)
    return taken(stacked_entries(as_stack(result))[row], 0)
