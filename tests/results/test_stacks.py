"""Records of several outcomes as arrays: making, cutting, joining and splitting them."""

from dataclasses import dataclass, field

import numpy as np
import pytest

from resi.results import PerOutcome
from resi.results.stacks import (
    OutcomesDiffer,
    as_stack,
    in_parts,
    joined,
    objects,
    paired,
    same,
    taken,
)


@dataclass(frozen=True)
class Row:
    term: str
    estimate: PerOutcome[float]


@dataclass(frozen=True)
class Record:
    outcome: PerOutcome[str]
    rows: tuple[Row, ...]
    flags: PerOutcome[tuple[str, ...]] = ()
    counts: dict[str, PerOutcome[int]] = field(default_factory=dict)


def record(outcome, estimate, term="age"):
    return Record(outcome, (Row(term, estimate),), ("small", "skewed"), {"male": 7})


def stack_of(**estimates):
    (stack,) = joined(as_stack(record(*pair)) for pair in estimates.items())
    return stack


def test_only_the_declared_fields_become_arrays():
    stack = as_stack(record("a", 0.5), size=3)
    assert stack.rows[0].term == "age"
    assert stack.rows[0].estimate.tolist() == [0.5] * 3
    assert stack.flags.tolist() == [("small", "skewed")] * 3
    assert stack.counts["male"].tolist() == [7] * 3


@pytest.mark.parametrize("position", [1, np.int64(1)])
def test_one_position_gives_back_the_ordinary_record(position):
    second = taken(stack_of(a=1.0, b=2.0), position)
    assert second == record("b", 2.0)
    assert (type(second.rows[0].estimate), type(second.counts["male"])) == (float, int)


def test_an_array_of_positions_gives_a_stack_in_that_order():
    stack = as_stack(record(objects(["a", "b", "c"]), np.array([1.0, 2.0, 3.0])), size=3)
    part = taken(stack, np.array([2, 0]))
    assert part.outcome.tolist() == ["c", "a"]
    assert part.rows[0].estimate.tolist() == [3.0, 1.0]
    assert part.counts["male"].tolist() == [7, 7]


def test_stacks_are_joined_only_if_they_share_all_else():
    records = [record("a", 1.0), record("b", 2.0, term="sex"), record("c", 3.0)]
    by_age, by_sex = joined(map(as_stack, records))
    assert [taken(by_age, 0), taken(by_sex, 0), taken(by_age, 1)] == records


def test_pairs_hold_the_same_outcomes_in_the_same_order():
    left = [stack_of(a=1.0, b=2.0, c=3.0, d=4.0)]
    right = [stack_of(c=30.0, a=10.0), stack_of(b=20.0, e=50.0)]
    estimates = [[side.rows[0].estimate.tolist() for side in pair] for pair in paired(left, right)]
    assert estimates == [[[1.0, 3.0], [10.0, 30.0]], [[2.0], [20.0]]]


def test_same_gives_the_shared_value_or_the_positions_that_agree():
    assert same(np.array([True, True])) is True
    assert same(objects([(1, 2), (1, 2)])) == (1, 2)
    with pytest.raises(OutcomesDiffer) as raised:
        same(np.array([5, 6, 5]))
    assert [part.tolist() for part in raised.value.parts] == [[0, 2], [1]]


def test_a_stack_is_split_until_every_decision_holds():
    def describe(stack):
        estimates = stack.rows[0].estimate
        if same(estimates < 0):
            return "negative", stack.outcome.tolist()
        return "large" if same(estimates > 1) else "small", stack.outcome.tolist()

    answers = in_parts(describe, stack_of(a=0.5, b=-1.0, c=2.0, d=0.1, e=-3.0), taken)
    assert answers == [("small", ["a", "d"]), ("large", ["c"]), ("negative", ["b", "e"])]
