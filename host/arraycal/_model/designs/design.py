"""What every kind of rows provides."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from arraycal._values.types import MAX_CELLS, Bools, Complexes, Floats, Ints, States

SMALL_CELLS = 1 << 19  # past this many states, transforms and single precision are faster
TABLE_READINGS = 24  # random rows an element, from which its bits' errors are well learnt


@dataclass(frozen=True, eq=False)
class Columns:
    """The map from the excitations to the field at each reading, for known responses.

    `matrix` is readings × elements, before any transform.
    """

    design: "Design"
    matrix: NDArray[Any] | csr_array

    def forward(self, values: Complexes) -> Complexes:
        placed = self.matrix @ values.astype(self.matrix.dtype, copy=False)
        return self.design.transformed(placed.astype(np.complex128, copy=False))[
            : self.design.count
        ]

    def adjoint(self, values: Complexes) -> Complexes:
        placed = self.design.transformed(values.conj()).astype(self.matrix.dtype, copy=False)
        return np.asarray((self.matrix.T @ placed).conj(), dtype=np.complex128)


class Design:
    """`cells` is readings × (elements · states): what each entry of the tables adds to a reading.

    A complex reading counts as two real ones, so that each of its rows has a `repeat` of 2.
    The defaults below describe random rows in which every element moves at every reading.
    """

    # The states, readings × elements, where they are written out.
    matrix: States | None = None
    # Where the tables leave out a constant field, the states that give it. See `terms/base_field`.
    base: States | None = None
    # Whether some reading has two elements on together, so that power can show their phases.
    adds_elements = True
    # Whether `turns` lets a run of any length be solved exactly, a few readings at a time.
    has_turns = False
    # Whether the readings are the transform of the cells, so that no covariance can be formed.
    is_transformed = False

    def __init__(self, cells: csr_array, count: int, states: int, repeat: int = 1) -> None:
        self._cells, self.count, self.states, self.repeat = cells, count, states, repeat
        self.elements = cells.shape[1] // states

    @property
    def cells(self) -> csr_array:
        return self._cells

    def forward(self, tables: Complexes) -> Complexes:
        """The field at each reading from tables, elements × states."""
        return self.transformed(_times(self.cells, tables.ravel()))[: self.count]

    def adjoint(self, values: Complexes) -> Complexes:
        """The adjoint of `forward`: the sum of the readings' values, by element and state."""
        sums = _times(self.cells.T, self.transformed(values.conj())).conj()
        return sums.reshape(self.elements, self.states)

    def forward_shared(self, tables: Complexes, wiring: Ints, factors: Complexes) -> Complexes:
        """`forward` for each column of `factors`, which multiplies every table state by state."""
        cells, shape = self.cells, (self.cells.shape[0], self.states)
        places = cells.indices.astype(np.int64)  # numpy would widen them at every use
        state = wiring.astype(cells.indices.dtype).take(places)
        is_large = self.is_transformed and self.count * self.elements > SMALL_CELLS
        kind = np.complex64 if is_large else np.complex128
        entries: NDArray[Any] = tables.astype(kind).take(places)
        entries *= cells.data
        by_state = csr_array((entries, state, cells.indptr), shape)  # those in one place add up
        summed = by_state.toarray() if shape[0] * shape[1] < MAX_CELLS else by_state
        return self.transformed(np.asarray(summed @ factors.astype(kind)))[: self.count]

    def columns(self, responses: Complexes) -> Columns:
        owners = np.repeat(np.arange(self.elements, dtype=np.int32), self.states)
        starts = np.arange(responses.size + 1, dtype=np.int32)
        spread = csr_array((responses.ravel(), owners, starts), (responses.size, self.elements))
        return Columns(self, csr_array(self.cells @ spread))

    def transformed(self, values: Complexes) -> Complexes:
        """What takes the sums of the cells to the readings. It is its own adjoint."""
        return values

    def visits(self, used: Bools) -> Floats:
        """Elements × states: the number of readings, each counted by the square of its weight."""
        return np.round(self.adjoint(used.astype(np.complex128)).real, 6)

    def moved(self, used: Bools, visits: Floats) -> Bools:
        """The elements that the `used` readings can tell from a constant field."""
        return np.asarray(np.count_nonzero(visits, axis=1) > 1)

    def distinct(self, used: Bools, trims: States | None) -> int:
        """How many different rows the `used` readings have."""
        return int(used.sum()) // self.repeat

    def fewest_readings(self, elements: int) -> int:
        """Of powers. Four an element are what makes the answer to generic rows unique."""
        return max(4 * elements - 4, 2 * elements + 6)

    def method(self, count: int) -> str:
        """What `count` such readings are called in a result."""
        if not self.is_random:
            return "custom"
        return "states" if count >= TABLE_READINGS * self.elements else "coded"

    @property
    def is_random(self) -> bool:
        """Whether the elements go evenly round the circle, with no pattern from row to row."""
        return True

    @property
    def is_weighted(self) -> bool:
        """Whether switches, trims or phases between the states multiply the elements' fields."""
        return False

    @property
    def is_patterned(self) -> bool:
        """Whether the rows follow a pattern that the fit cannot allow for, as steering ramps do."""
        return not self.is_random

    @cached_property
    def code_block(self) -> Ints:
        """The number of each reading's Hadamard block, within which only the top bits change."""
        return np.arange(self.count)

    @cached_property
    def turns(self) -> tuple[Ints, Ints]:
        """The elements that each turn moves, padded with -1, and each reading's turn or -1."""
        return np.arange(self.elements)[None], np.zeros(self.count, dtype=np.int64)

    @property
    def entangled(self) -> Ints:
        """Rows of elements, padded with -1, in which a fault of one spoils the others."""
        return np.arange(self.elements)[:, None]

    def sizes(self, entries: NDArray[Any]) -> Floats:
        """How much of an element's own error each entry of `cells` carries."""
        return np.asarray(np.abs(entries))


def _times(sparse: Any, values: Complexes) -> Complexes:
    """scipy would copy the matrix to match the values' type, so the values match the matrix's."""
    if sparse.dtype.kind == "c":
        return np.asarray(sparse @ values.astype(sparse.dtype, copy=False), dtype=np.complex128)
    return np.asarray(sparse @ values.real + 1j * (sparse @ values.imag))
