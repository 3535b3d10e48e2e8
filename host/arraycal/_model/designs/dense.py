"""Rows that are written out: any states, with any phases between them, switches and trims."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from arraycal._model.designs.design import SMALL_CELLS, Columns, Design
from arraycal._values.errors import InputError
from arraycal._values.plans import Plan
from arraycal._values.readings import Moves
from arraycal._values.types import MAX_CELLS, Bools, Complexes, Floats, Ints, States

_CELLS_AT_ONCE = 1 << 17  # few enough for the work to stay in the processor's cache
_MOST_OFF = 0.7  # of the elements; with more switched off, a reading is a sum of too few


@dataclass(frozen=True, eq=False)
class Varying:
    """Multiplies each element at each reading by exp(`by_reading` @ `by_element`.T).

    Both have a few columns, so a fit can keep many of these, and write out only the latest.
    """

    by_reading: Complexes
    by_element: Floats

    def is_like(self, other: "Varying") -> bool:
        same_elements = np.array_equal(self.by_element, other.by_element)
        return same_elements and np.array_equal(self.by_reading, other.by_reading)

    def at(self, rows: slice, kind: type[np.complexfloating[Any, Any]]) -> NDArray[Any]:
        some, real = self.by_reading[rows], np.finfo(kind).dtype
        rad = (some.imag @ self.by_element.T).astype(real)
        factors = np.empty(rad.shape, kind)
        factors.real, factors.imag = np.cos(rad), np.sin(rad)  # five times as fast as exp
        if some.real.any():
            factors *= np.exp((some.real @ self.by_element.T).astype(real))
        return factors


@dataclass(eq=False)
class _Latest:
    """The cells for one set of gains. A fit keeps many sets, and a long run has room for one."""

    gains: Complexes | None
    cells: csr_array | None
    varying: tuple[Varying, ...] = ()


class Dense(Design):
    """`weights` multiplies each element at each reading: a phase between states, or a switch."""

    matrix: States

    def __init__(
        self, matrix: States, states: int, weights: Complexes | None = None, repeat: int = 1
    ) -> None:
        self.matrix = np.repeat(matrix, repeat, axis=0) if repeat > 1 else matrix
        self._weights = None if weights is None else np.repeat(weights, repeat, axis=0)
        (self.count, self.elements), self.states, self.repeat = self.matrix.shape, states, repeat
        self._places = self.matrix + states * np.arange(self.elements, dtype=np.int32)
        self._kind = np.complex128 if self.matrix.size <= SMALL_CELLS else np.complex64
        self._trims: States | None = None
        self._gains: Complexes | None = None
        self._varying: tuple[Varying, ...] = ()
        self._latest = _Latest(None, None)

    def trimmed(self, trims: States, gains: Complexes) -> Self:
        """With each element also multiplied by its row of `gains`, at each reading's trim."""
        if self._gains is not None and np.array_equal(gains, self._gains):
            return self
        other = copy.copy(self)
        other._trims, other._gains = trims, gains
        return other

    def varied(self, varying: tuple[Varying, ...]) -> Self:
        """With each element also multiplied by all of these."""
        if len(varying) == len(self._varying) and all(map(Varying.is_like, varying, self._varying)):
            return self
        other = copy.copy(self)
        other._varying = varying
        return other

    @property
    def cells(self) -> csr_array:
        latest = self._latest
        is_stale = latest.gains is not self._gains or latest.varying is not self._varying
        if latest.cells is None or is_stale:
            latest.cells = None  # so that its memory is free for the next
            starts = np.arange(0, self.matrix.size + 1, self.elements, dtype=np.int32)
            entries = self._entries().ravel(), self._places.ravel(), starts
            shape = self.count, self.elements * self.states
            latest.gains, latest.cells = self._gains, csr_array(entries, shape=shape)
            latest.varying = self._varying
        return latest.cells

    def parts(self, tables: Complexes) -> Iterator[tuple[slice, NDArray[Any]]]:
        """What each element adds to each reading, for some readings at a time."""
        values, weights = tables.astype(self._kind), self._all_weights()
        for rows in self._chunks():
            some = values.take(self._places[rows])
            yield rows, some if weights is None else some * weights[rows]

    def forward_shared(self, tables: Complexes, wiring: Ints, factors: Complexes) -> Complexes:
        taken = wiring.astype(np.int32)
        return np.vstack(
            [
                summed_by(taken.take(self._places[rows]), self.states, parts) @ factors
                for rows, parts in self.parts(tables)
            ]
        )

    def columns(self, responses: Complexes) -> Columns:
        matrix = np.empty(self.matrix.shape, self._kind)
        for rows, parts in self.parts(responses):
            matrix[rows] = parts
        return Columns(self, matrix)

    def visits(self, used: Bools) -> Floats:
        if (weights := self._all_weights()) is None:
            return super().visits(used)
        total = np.zeros(self.elements * self.states)
        for rows in self._chunks():
            squares = (weights[rows].real ** 2 + weights[rows].imag ** 2) * used[rows, None]
            total += np.bincount(self._places[rows].ravel(), squares.ravel(), len(total))
        return np.round(total.reshape(self.elements, self.states), 6)

    def moved(self, used: Bools, visits: Floats) -> Bools:
        moved = super().moved(used, visits)
        if not moved.all() and (weights := self._all_weights()) is not None:
            still = weights[:, ~moved][used]
            moved[~moved] = np.any(still != still[:1], axis=0)
        return moved

    def distinct(self, used: Bools, trims: States | None) -> int:
        settings = [part for part in (self.matrix, self._weights, trims) if part is not None]
        rows = np.flatnonzero(used).tolist()
        return len({hash(b"".join(part[row].tobytes() for part in settings)) for row in rows})

    @cached_property
    def is_random(self) -> bool:
        if self._weights is not None and np.mean(self._weights == 0) > _MOST_OFF:
            return False
        phasors = np.exp(2j * np.pi / self.states * self.matrix[: 1 << 15 : self.repeat, :32])
        if len(phasors) < 2:
            return False
        means = phasors.mean(axis=0), (phasors[1:] * phasors[:-1].conj()).mean(axis=0)
        # Both are 1 for held elements. The second is 1 for ramps, and under 0.1 for a coded run.
        return bool(np.mean(np.abs(means[0]) ** 2) < 0.3 and np.mean(np.abs(means[1]) ** 2) < 0.15)

    @cached_property
    def code_block(self) -> Ints:
        lower = self.matrix % (self.states // 2)
        return np.append(0, np.cumsum(np.any(lower[1:] != lower[:-1], axis=1)))

    @property
    def is_weighted(self) -> bool:
        return self._weights is not None or self._gains is not None or bool(self._varying)

    def _all_weights(self) -> NDArray[Any] | None:
        if self._gains is None and not self._varying:
            return self._weights
        return np.asarray(self.cells.data).reshape(self.matrix.shape)

    def _entries(self) -> NDArray[Any]:
        if not self._varying:
            return self._steady_entries()
        entries: NDArray[Any] = self._steady_entries().astype(self._kind)
        for rows in self._chunks():
            for each in self._varying:
                entries[rows] *= each.at(rows, self._kind)
        return entries

    def _steady_entries(self) -> NDArray[Any]:
        if self._gains is None or self._trims is None:
            return np.ones(self.matrix.shape) if self._weights is None else self._weights
        gains, entries = self._gains.astype(self._kind), np.empty(self.matrix.shape, self._kind)
        first = gains.shape[1] * np.arange(self.elements)
        for rows in self._chunks():
            entries[rows] = gains.take(first + self._trims[rows])
        return entries if self._weights is None else entries * self._weights.astype(self._kind)

    def _chunks(self) -> Iterator[slice]:
        step = max(_CELLS_AT_ONCE // self.elements, 1)
        return (slice(first, first + step) for first in range(0, self.count, step))


class OneAtATime(Dense):
    """Each reading has one element on, and the others switched off."""

    adds_elements = False

    @cached_property
    def element_on(self) -> Ints:
        """At each reading, complex or not; -1 where every element is off."""
        assert self._weights is not None
        is_on = self._weights[:: self.repeat] != 0
        return np.where(is_on.any(axis=1), is_on.argmax(axis=1), -1)

    def method(self, count: int) -> str:
        return "one-at-a-time"


def summed_by(labels: NDArray[Any], count: int, parts: NDArray[Any]) -> Complexes:
    """Readings × `count`: in each reading, the sum of the elements' `parts` under each label."""
    starts = np.arange(0, parts.size + 1, parts.shape[1], dtype=np.int32)
    entries = parts.ravel(), labels.ravel().astype(np.int32, copy=False), starts
    return np.asarray(csr_array(entries, shape=(len(parts), count)).toarray(), np.complex128)


def check_solvable(count: int, elements: int) -> None:
    if count * elements > MAX_CELLS:
        raise InputError(
            f"{count:,} rows of {elements:,} elements are past the limit of {MAX_CELLS:,} states",
            "Take fewer readings, or use [--method coded] through a controller",
        )


def written_out(states: Plan | Moves | States) -> States:
    if isinstance(states, np.ndarray):
        check_solvable(*states.shape)
        return states
    if isinstance(states, Plan):
        check_solvable(states.count, states.elements)
    else:
        check_solvable(len(states.element), len(states.base))
    return states.rows()
