"""Sweeps, in which a few elements take a turn while the rest are held at a base.

Only the departures from the base are stored, so the fields are less the base's.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

from arraycal._model.designs.design import Design
from arraycal._model.designs.turns import Turns, departures
from arraycal._values.plans import Plan
from arraycal._values.readings import Moves
from arraycal._values.types import Bools, Complexes, Floats, Ints, States


class Sweep(Design):
    """`weights` are the phases between the states, if there are any."""

    base: States
    has_turns = True

    def __init__(
        self,
        rows: Plan | Moves | States,
        turns: Turns,
        states: int,
        weights: Complexes | None,
        repeat: int,
    ) -> None:
        each = np.arange(repeat * len(turns.group)) // repeat
        cells = _sweep_cells(rows, states, weights)
        super().__init__(cells[each] if repeat > 1 else cells, len(each), states, repeat)
        self.base, self._members, self._turn = turns.base, turns.members, turns.group[each]

    def moved(self, used: Bools, visits: Floats) -> Bools:
        """Those that leave the base in a turn of their own."""
        cells = coo_array(self.cells)
        element, turn = cells.col // self.states, np.full(self.elements + 1, -2)
        turn[self._members] = np.arange(len(self._members))[:, None]
        is_own = used[cells.row] & (turn[element] == self._turn[cells.row]) & (cells.data != 0)
        return np.bincount(element[is_own], minlength=self.elements) > 0

    def fewest_readings(self, elements: int) -> int:
        return 2 * elements + 6

    def method(self, count: int) -> str:
        return "multi" if self._members.shape[1] > 1 else "rev"

    @property
    def is_random(self) -> bool:
        return False

    @property
    def is_patterned(self) -> bool:
        return False

    @cached_property
    def turns(self) -> tuple[Ints, Ints]:
        return self._members, self._turn

    @property
    def entangled(self) -> Ints:
        return self._members

    def sizes(self, entries: NDArray[Any]) -> Floats:
        """An element that is away adds its new state's error, and takes away its base's."""
        return np.asarray(np.sign(entries.real))


def _sweep_cells(states: Plan | Moves | States, count: int, weights: Complexes | None) -> csr_array:
    """An element that is away adds its new state and takes away its base."""
    base, away = departures(states)
    found = coo_array(away)
    row, element, state = (each.astype(np.int64) for each in (found.row, found.col, found.data - 1))
    entries: NDArray[Any] = np.ones(len(row))
    if weights is not None:
        assert isinstance(states, np.ndarray)
        usual = np.median(weights.real, axis=0) + 1j * np.median(weights.imag, axis=0)
        row, element = np.nonzero((states != base) | (np.abs(weights - usual) > 1e-9))
        state, entries = states[row, element], weights[row, element]
    leaving = np.ones(len(row)) if weights is None else usual[element]
    places = np.append(element * count + state, element * count + base[element])
    shape = (away.shape[0], len(base) * count)
    return csr_array((np.append(entries, -leaving), (np.tile(row, 2), places)), shape=shape)
