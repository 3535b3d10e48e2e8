"""Rows near the beam, for tracking in service. A board loads this when it is first asked for."""

from arraycal_controller import _wire as wire
from arraycal_controller._const import const
from arraycal_controller._fields import require
from arraycal_controller._frames import table_check
from arraycal_controller._plans import Plan, mix

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from arraycal_controller._requests import Requests

_MASK = const(0x7FFF)


class Dither(Plan):
    """Slot j moves one of the elements j, j + `slots`, … by most of its `reach`, either way."""

    def __init__(self, plan: Plan, reach: bytes, slots: int, seed: int) -> None:
        super().__init__(plan.beam, plan.base, plan.count)
        self._reach = reach
        self._slots = slots
        self._seed = seed
        self._moved = list(range(slots))
        self._start = self._key = self._word = 0

    def set_row(self, index: int) -> None:
        Plan.set_row(self, index)
        self._draw(index)
        for slot in range(self._slots):
            self._choose(slot)
            self._move(self._moved[slot])

    def _draw(self, index: int) -> None:
        self._start = mix(
            mix(index & _MASK, mix(self._seed & _MASK, self._seed >> 15)), index >> 15
        )
        self._key = mix(mix(self._start, self._seed & _MASK), index & _MASK)

    def _choose(self, slot: int) -> None:
        self.beam.set(self._moved[slot], self.base[self._moved[slot]])
        self._word = mix(slot * 0x2C95 + self._start & _MASK, self._key)
        members = (self.beam.elements - slot + self._slots - 1) // self._slots
        self._moved[slot] = slot + self._slots * (self._word * members >> 15)

    def _move(self, element: int) -> None:
        word, shift = mix(self._word, self._start), self._reach[element]
        shift -= (word & 0x3FFF) * ((shift >> 2) + 1) >> 14
        shift = self.base[element] + (-shift if word >> 14 else shift)
        self.beam.set(element, shift % (1 << self.beam.bits))


def start(requests: "Requests", values: "list[Any]") -> None:
    """The handler of `start_dithered`."""
    plan, staged, slots = requests.plan(values), requests.staged, values[2]
    elements = plan.beam.elements
    require(table_check(staged, len(staged)) == values[12], wire.ERROR_BAD_CHECK)
    require(0 < slots <= elements and 2 * max(staged[elements:]) <= 1 << plan.beam.bits)
    requests.start(values, Dither(plan, bytes(staged[elements:]), slots, values[3]))
