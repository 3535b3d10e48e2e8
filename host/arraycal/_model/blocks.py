"""The readings in blocks whose errors are independent: a sweep's turns, or else all as one."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

from arraycal._model.designs import Design
from arraycal._values.types import Bools, Complexes, Floats, Ints

_T = TypeVar("_T", bound=np.generic)


@dataclass(frozen=True, eq=False)
class Blocks:
    """`index` is blocks × places, of readings, and `members` is blocks × slots, of elements.

    Both are padded with -1. `design` keeps only what each block's own members add to its readings.
    `entries` lists that as rows of (block, place, slot, cell), and `weights` and `sizes` go with
    it. `turn` is the turn that each reading is in.
    """

    index: Ints
    members: Ints
    design: Design
    entries: Ints
    weights: NDArray[np.inexact]
    sizes: Floats
    turn: Ints
    _found: list[Floats] = field(default_factory=list)

    def take(self, values: NDArray[_T]) -> NDArray[_T]:
        """Values by reading, laid out by block and place, with zeros for padding."""
        taken = values[self.index]
        taken[self.index < 0] = 0
        return taken

    def put(self, values: NDArray[_T]) -> NDArray[_T]:
        """The reverse of `take`. Readings that are in no block get zeros."""
        placed = np.zeros((self.design.count + 1, *values.shape[2:]), dtype=values.dtype)
        placed[self.index] = values
        return placed[:-1]

    def by_element(self, values: NDArray[_T]) -> NDArray[_T]:
        """Values by block and slot, in the array's order. Elements in no block get zeros."""
        placed = np.zeros((self.design.elements + 1, *values.shape[2:]), dtype=values.dtype)
        placed[self.members] = values
        return placed[:-1]

    def columns(self, tables: Complexes) -> Complexes:
        """Blocks × places × slots: what each member adds by its table. More axes are kept."""
        picked = self._picking @ tables.reshape(self.design.cells.shape[1], -1)
        return np.asarray(picked).reshape(*self.index.shape, -1, *tables.shape[2:])

    def coincidences(self, power: Floats) -> Floats:
        """Blocks × places × places: the `power` of the members that are in the same state."""
        # This is slow, and the fit hardly changes the powers after its first steps.
        if not self._found or np.abs(np.log(power / self._found[0])).max() > 0.1:
            self._found[:] = power, self._coincidences(power)
        return self._found[1]

    @cached_property
    def gaps(self) -> Ints:
        """Blocks × places × places: how many readings apart they are."""
        return np.asarray(np.abs(self.index[:, :, None] - self.index[:, None, :]))

    def _coincidences(self, power: Floats) -> Floats:
        block, place, _, cell = self.entries
        size, places = self.index.size, self.index.shape[1]
        signed = self.sizes * np.sqrt(power)[cell // self.design.states]
        shape = (size, self.design.cells.shape[1])
        marks = csr_array((signed, (block * places + place, cell)), shape=shape)
        pairs = csr_array(marks @ marks.T)
        folded = csr_array((pairs.data, pairs.indices % places, pairs.indptr), shape=(size, places))
        return np.asarray(folded.toarray().reshape(-1, places, places))

    @cached_property
    def _picking(self) -> csr_array:
        block, place, slot, cell = self.entries
        shape = (*self.index.shape, self.members.shape[1])
        spots = np.ravel_multi_index((block, place, slot), shape)
        size = (int(np.prod(shape)), self.design.cells.shape[1])
        return csr_array((self.weights, (spots, cell)), shape=size)

    def medians(self, laid_out: Floats) -> Floats:
        """Of each block's values; 0 for one that has none."""
        counts = np.sum(self.index >= 0, axis=1)
        in_order = np.sort(np.where(self.index >= 0, laid_out, np.inf), axis=1)
        return np.where(counts > 0, in_order[np.arange(len(counts)), counts // 2], 0)

    def only(self, chosen: slice) -> "Blocks":
        first, stop, _ = chosen.indices(len(self.index))
        kept = (self.entries[0] >= first) & (self.entries[0] < stop)
        entries = self.entries[:, kept] - np.array([[first], [0], [0], [0]])
        index, members = self.index[chosen], self.members[chosen]
        return Blocks(
            index, members, self.design, entries, self.weights[kept], self.sizes[kept], self.turn
        )


def blocks_of(design: Design, used: Bools, *, by_turn: bool) -> Blocks:
    members, turn = design.turns
    if not by_turn:
        members = np.arange(design.elements)[None]
    group = np.where(used, turn * by_turn, -1)
    counts = np.bincount(group[group >= 0], minlength=len(members))
    index = np.full((len(members), max(counts.max(), 1)), -1)
    in_order = np.argsort(group, kind="stable")
    index[np.arange(index.shape[1]) < counts[:, None]] = in_order[group[in_order] >= 0]

    place, home = np.zeros(design.count, dtype=np.int64), np.full((design.elements, 2), -2)
    place[index[index >= 0]] = np.nonzero(index >= 0)[1]
    home[members[members >= 0]] = np.argwhere(members >= 0)
    cells = coo_array(design.cells)
    block, slot = home[cells.col // design.states].T
    own = block == group[cells.row]
    local = csr_array((cells.data[own], (cells.row[own], cells.col[own])), shape=cells.shape)
    entries = np.array([block, place[cells.row], slot, cells.col], dtype=np.int64)[:, own]
    within, weights = Design(local, design.count, design.states, design.repeat), cells.data[own]
    return Blocks(index, members, within, entries, weights, design.sizes(weights), turn)
