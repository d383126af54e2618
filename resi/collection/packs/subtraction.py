"""Finds the few people whom a sum or difference of groups isolates.

A group's mean gives its total of a variable. Whoever has several totals can add and subtract them,
and so has the total of any linear combination of the groups. A group is therefore a vector that
counts how often it holds each observation, which is one person's one value. Groups are safe if
every vector in their span is 0 or involves at least `smallest` people.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from resi.tables.arrays import Array, Indices, Mask

_ZERO = 1e-8
# An exact search can take very long. Past any of these limits, groups count as unsafe.
_MOST_STEPS = 3000
_MOST_GROUPS = 300
_MOST_SEARCHES = 60  # for one variable, which thousands of outcomes may each describe anew


class Group(NamedTuple):
    """The rows over which a variable is totalled: the person (n,) and value (n,) of each."""

    people: Indices
    values: Array

    def fingerprint(self) -> int:
        return hash(np.sort(self.people + 1j * self.values).tobytes())


class _TooLongError(Exception):
    """Raised when the search for isolated people reaches one of its limits."""


class Described:
    """The groups whose totals of one variable a pack gives. Together they isolate nobody."""

    def __init__(self, smallest: int) -> None:
        self._smallest = smallest
        self._groups: dict[int, Group] = {}
        self._searches_left = _MOST_SEARCHES

    def allows(self, groups: Sequence[Group]) -> bool:
        """Tell whether these further groups could be described without isolating a few people."""
        together = self._groups | {group.fingerprint(): group for group in groups}
        if len(together) == len(self._groups) or self._smallest < 2:
            return True
        if not self._searches_left:
            return False
        self._searches_left -= 1
        try:
            return _Search(list(together.values()), self._smallest).few_people() is None
        except _TooLongError:
            self._searches_left = 0
            return False

    def add(self, groups: Sequence[Group]) -> None:
        self._groups |= {group.fingerprint(): group for group in groups}


def isolating(groups: Sequence[Group], smallest: int) -> Mask:
    """Mark the groups that take part in a sum or difference that isolates a few people."""
    prints = [group.fingerprint() for group in groups]
    distinct = dict(zip(prints, groups, strict=True))
    if smallest < 2 or not distinct:
        return np.zeros(len(groups), bool)
    try:
        involved = _Search(list(distinct.values()), smallest).involved()
    except _TooLongError:
        return np.ones(len(groups), bool)
    return np.isin(prints, np.array(list(distinct))[involved])


class _Search:
    """The exact search for a vector of few people in the span of g groups.

    Observations that lie in the same groups cannot be told apart. So a set of them that holds many
    people must cancel as a whole, and only the m observations in the smaller sets are searched.
    """

    def __init__(self, groups: list[Group], smallest: int) -> None:
        if len(groups) > _MOST_GROUPS:
            raise _TooLongError
        self._most, self._steps = smallest - 1, 0
        keys = np.concatenate([group.people + 1j * group.values for group in groups])
        observations, places = np.unique(keys, return_inverse=True)
        people = observations.real.astype(np.intp)
        members = np.split(places, np.cumsum([len(group.people) for group in groups])[:-1])
        sets = np.zeros(len(people), np.intp)
        for rows in members:
            counts = np.bincount(rows, minlength=len(people))
            sets = np.unique(sets * (counts.max() + 1) + counts, return_inverse=True)[1]
        sizes = np.bincount(np.unique(sets + 1j * people).real.astype(np.intp))
        small = np.flatnonzero(sizes[sets] < smallest)
        large = np.unique(sets, return_index=True)[1][sizes >= smallest]
        chosen = np.concatenate([small, large])
        counted = [np.bincount(rows, minlength=len(people))[chosen] for rows in members]
        self._matrix = np.array(counted, float).T  # (m + large sets, g)
        self._people = np.unique(people[small], return_inverse=True)[1]  # (m,)
        is_large = np.arange(len(chosen)) >= len(small)
        self._basis = _zero_in(_span(self._matrix), is_large)[~is_large]  # (m, dimensions)

    def few_people(self) -> list[int] | None:
        """Return a few people to whom some vector of the span is confined, or None."""
        return self._confined(self._basis, self._most)

    def involved(self) -> Mask:
        """Mark (g,) the groups that are needed for the vectors of few people.

        The people who are found are set aside, until the others hold no such vector. Every such
        vector is then confined to those who were set aside.
        """
        aside, basis = np.zeros(len(self._people), bool), self._basis
        while (people := self._confined(basis, self._most)) is not None:
            aside |= np.isin(self._people, people)
            basis = _span(np.where(aside[:, None], 0.0, basis))
        vectors = _zero_in(self._basis, ~aside)
        weights = np.linalg.pinv(self._matrix, _ZERO)[:, : len(aside)] @ vectors
        return np.asarray((abs(weights) > _ZERO).any(axis=1))

    def _confined(self, basis: Array, most: int) -> list[int] | None:
        """Return at most `most` people to whom a vector in an orthonormal basis is confined.

        The leverages of such people add up to 1 or more. The person with the highest leverage is
        either one of them, or is 0 in the vector, and the search tries both.
        """
        while most and basis.shape[1]:
            self._steps += 1
            if self._steps > _MOST_STEPS:
                raise _TooLongError
            leverages = np.bincount(self._people, (basis**2).sum(axis=1))
            if np.sort(leverages)[-most:].sum() < 1 - _ZERO:
                break
            person = int(leverages.argmax())
            rows = self._people == person
            without = _span(np.where(rows[:, None], 0.0, basis))
            if without.shape[1] < basis.shape[1]:
                return [person]
            if (others := self._confined(without, most - 1)) is not None:
                return [person, *others]
            basis = _zero_in(basis, rows)
        return None


def _span(matrix: Array) -> Array:
    """Return an orthonormal basis (m, rank) of the columns of a matrix (m, g)."""
    vectors, sizes, _ = np.linalg.svd(matrix, full_matrices=False)
    return vectors[:, sizes > _ZERO]


def _zero_in(basis: Array, rows: Mask) -> Array:
    """Return an orthonormal basis of the vectors in the span of `basis` that are 0 in `rows`."""
    part = basis[rows]
    _, sizes, directions = np.linalg.svd(part, full_matrices=len(part) < part.shape[1])
    return basis @ directions[np.count_nonzero(sizes > _ZERO) :].T
