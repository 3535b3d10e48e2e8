"""What the host knows of the array at the pickup, and the beam that the application commands."""

from array import array

from arraycal_controller.fixed import from_cdb
from arraycal_controller.hold import _layout as layout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from arraycal_controller._beam import Beam
    from arraycal_controller._parts import Bytes

FEWEST, MOST = 8, 1024  # elements: fewer cannot outvote a fault, and more would not fit in memory
_TURN_CDEG = 36_000
_HARMLESS_CDEG = 400  # a mean correction that costs under 0.1 dB, even if the drift reverses


def reference_size(beam: "Beam") -> int:
    tables = 3 * beam.elements + (1 << beam.bits) + 2 * (beam.max_trim + 1)
    return 2 * (layout.REFERENCE_WORDS + tables)


def reference_fits(content: bytes, beam: "Beam") -> bool:
    if len(content) != reference_size(beam) or not FEWEST <= beam.elements <= MOST or beam.bits < 2:
        return False
    known = Reference(content, beam)
    words = known.words
    return (
        min(words[: layout.REFERENCE_WORDS]) >= 0
        and 0 < words[layout.REFERENCE_AVERAGE] <= 16_384
        and all(-9000 <= words[known.levels + m] <= 3000 for m in range(beam.elements))
        and all(0 <= words[known.amplitudes + m] <= 1023 for m in range(beam.elements))
        and all(-9000 <= words[known.trim_levels + t] <= 600 for t in range(beam.max_trim + 1))
    )


class Reference:
    """The tables in `words` begin at the places that the other attributes give."""

    def __init__(self, content: bytes, beam: "Beam") -> None:
        self.words = array("h", content)
        self.levels = layout.REFERENCE_WORDS
        self.phases = self.levels + beam.elements
        self.amplitudes = self.phases + beam.elements
        self.state_phases = self.amplitudes + beam.elements
        self.trim_levels = self.state_phases + (1 << beam.bits)
        self.trim_phases = self.trim_levels + beam.max_trim + 1
        self._elements = beam.elements
        self._gains = [
            from_cdb(self.words[self.trim_levels + trim]) >> 16 for trim in range(beam.max_trim + 1)
        ]

    def is_of(self, record: "array[int]") -> bool:
        """Whether `record` was measured against the same baseline."""
        at, here = layout.RECORD_BASELINE, layout.REFERENCE_BASELINE
        return record[at : at + 2] == self.words[here : here + 2]

    def amplitude(self, element: int, table: "Bytes") -> int:
        """Its part of the traffic beam. Those of the largest array add up to under 2**30."""
        return self.words[self.amplitudes + element] * self._gains[table[self._elements + element]]

    def level_cdb(self, element: int, table: "Bytes") -> int:
        trim = table[self._elements + element]
        return self.words[self.levels + element] + self.words[self.trim_levels + trim]

    def phase_cdeg(self, element: int, table: "Bytes") -> int:
        phase = self.words[self.trim_phases + table[self._elements + element]]
        phase += self.words[self.state_phases + table[element]]
        return phase + self.words[self.phases + element]


class Corrected:
    """Keeps the beam at what was `commanded`, plus each element's correction if it `applies`.

    `record` is what the host reads. `changes` counts those of a corrected state since the
    last save, up to the number of elements.
    """

    def __init__(self, beam: "Beam") -> None:
        self.beam = beam
        self.commanded = bytearray(beam.good)
        self.record = array("h", bytes(2 * (layout.FIRST_ELEMENT + 2 * beam.elements)))
        self.applies = False
        self.changes = self.total_cdeg = 0
        self._size_cdeg = self._peak_cdeg = 0  # the sum of the drifts' sizes, and its highest

    def load(self, record: "array[int]", commanded: bytes) -> None:
        self.record[:], self.commanded[:] = record, commanded
        self.total_cdeg = sum(self.drift_cdeg(m) for m in range(self.beam.elements))
        self._size_cdeg = sum(abs(self.drift_cdeg(m)) for m in range(self.beam.elements))

    def drift_cdeg(self, element: int) -> int:
        return self.record[layout.FIRST_ELEMENT + 2 * element]

    def set_drift(self, element: int, cdeg: int) -> None:
        """The shifter takes its new state at the next latch."""
        self.total_cdeg += cdeg - self.drift_cdeg(element)
        self._resize(abs(cdeg) - abs(self.drift_cdeg(element)))
        self.record[layout.FIRST_ELEMENT + 2 * element] = cdeg
        if self._state(element) != self.beam.good[element]:
            self.changes = min(self.changes + 1, self.beam.elements)
            self.beam.good[element] = self._state(element)
            self.beam.set(element, self.beam.good[element])

    def fault(self, element: int) -> int:
        return self.record[layout.FIRST_ELEMENT + 2 * element + 1] & 3

    def note(self, element: int, health: int) -> None:
        self.record[layout.FIRST_ELEMENT + 2 * element + 1] = health

    def mark_changed(self) -> None:
        """Have the record saved, for news that is not a correction."""
        self.changes = self.beam.elements

    def show(self) -> None:
        """Make the whole table the beam."""
        beam = self.beam
        for at in range(beam.elements):
            beam.good[at] = self._state(at)
            beam.good[beam.elements + at] = self.commanded[beam.elements + at]
        beam.restore()

    def is_shown(self) -> bool:
        """Whether the beam is the one that `show` would make."""
        good, count = self.beam.good, self.beam.elements
        same_trims = good[count:] == self.commanded[count:]
        return same_trims and all(good[at] == self._state(at) for at in range(count))

    def clear(self) -> None:
        for at in range(layout.FIRST_ELEMENT, len(self.record)):
            self.record[at] = 0
        self.total_cdeg = self._size_cdeg = self._peak_cdeg = self.record[layout.RECORD_FADES] = 0

    def _resize(self, change_cdeg: int) -> None:
        """A frozen correction is worse than none once the drift is under half of it.

        A drift that has gone back so far may do so again, so from then on frozen corrections fade.
        """
        self._peak_cdeg = max(self._peak_cdeg, self._size_cdeg)
        self._size_cdeg += change_cdeg
        if self._peak_cdeg > max(2 * self._size_cdeg, _HARMLESS_CDEG * self.beam.elements):
            self.record[layout.RECORD_FADES] = 1

    def _state(self, element: int) -> int:
        shift = self.drift_cdeg(element) << self.beam.bits if self.applies else 0
        shift = (shift + _TURN_CDEG // 2) // _TURN_CDEG
        return (self.commanded[element] - shift) % (1 << self.beam.bits)
