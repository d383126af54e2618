"""What each study tells the collection about its columns, and what it is told in return.

Both are plain data, written as JSON. Models with other steps see other columns, so both are held
by `scope`, a fingerprint of the steps.
"""

from typing import NotRequired, TypedDict

from resi.collection.coding.comparability import ColumnSummary
from resi.collection.config.model_spec import ModelSpec
from resi.collection.planning.fingerprints import digest
from resi.messages.notes import Note


class ScopeSummary(TypedDict):
    """The summaries of a study's columns, as the models with the same steps see them."""

    columns: dict[str, ColumnSummary]
    outcomes: list[str]  # the columns that some model's `outcomes` matched
    # The code of each value label, in the columns that steps use by their codes
    step_codes: NotRequired[dict[str, dict[str, float]]]


class StudySummary(TypedDict):
    name: str
    scopes: dict[str, ScopeSummary]


class ColumnCoding(TypedDict, total=False):
    """How one column of one study is brought in line with the other studies."""

    spellings: dict[str, str]  # the study's level -> the collection's
    levels: list[str]  # in order; a reference level is there even if the study lacks it
    fixed: bool  # The levels are the config's `levels`, and no other may occur.
    at: float  # the value at which an interaction holds the column in every study
    notes: list[str]
    warnings: list[Note]


class Coding(TypedDict):
    """How one study is brought in line with the collection, for models with the same steps."""

    columns: dict[str, ColumnCoding]
    outcomes: dict[str, str]  # the study's column -> the collection's spelling
    step_warnings: NotRequired[list[Note]]  # These bear on every column that the steps make.


StudyCoding = dict[str, Coding]


def scope_of(model: ModelSpec) -> str:
    """Return a fingerprint of a model's steps. Models with the same steps see the same columns."""
    return digest([step for _, step in model.steps])[:10]
