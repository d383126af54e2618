"""What each study tells the collection about its columns, and what it is told in return.

Both are plain data, written as JSON. Models with other steps see other columns, so both are held
by `scope`, a fingerprint of the steps.
"""

from typing import NotRequired, TypedDict

from resi.collection.config.model_spec import ModelSpec
from resi.collection.planning.fingerprints import digest
from resi.messages.notes import Note


class NumberProfile(TypedDict):
    n: int
    mean: float
    sd: float
    zeros: int
    quantiles: list[float]  # 5%, 50% and 95% of the values but 0; empty if there are none
    distinct: int  # how many different values there are
    counts: list[list[int]]  # [value, rows] for a column of a few small whole numbers; else empty


class ColumnProfile(TypedDict, total=False):
    """Of a factor or of numbers, never both."""

    levels: list[str]  # those that occur
    declared: list[str]  # the file's own order, if it has one
    codes: dict[str, float]  # the number behind each value label
    is_scale: bool  # its levels run from low to high, so none may be moved to the front
    numbers: NumberProfile
    needs_value: bool  # an interaction holds it at 0, which lies outside its values


class ScopeProfile(TypedDict):
    columns: dict[str, ColumnProfile]
    outcomes: list[str]  # the columns that some model's `outcomes` matched
    # Of the labelled columns that steps take by their codes
    step_codes: NotRequired[dict[str, dict[str, float]]]


class StudyProfile(TypedDict):
    name: str
    scopes: dict[str, ScopeProfile]


class ColumnCoding(TypedDict, total=False):
    spellings: dict[str, str]  # the study's level -> the collection's
    levels: list[str]  # in order; a reference level is there even if the study lacks it
    fixed: bool  # those are the config's `levels`, and no other may occur
    at: float  # where an interaction holds it, in every study
    notes: list[str]
    warnings: list[Note]


class Coding(TypedDict):
    """How one study is brought in line with the collection, in one scope."""

    columns: dict[str, ColumnCoding]
    outcomes: dict[str, str]  # the study's column -> the collection's spelling
    step_warnings: NotRequired[list[Note]]  # they bear on all that the steps make


StudyCoding = dict[str, Coding]


def scope_of(model: ModelSpec) -> str:
    return digest([step for _, step in model.steps])[:10]
