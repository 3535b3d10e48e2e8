"""What holding keeps in flash, and how often it writes there."""

import struct
from array import array

from arraycal_controller._fields import Refused
from arraycal_controller._frames import table_check
from arraycal_controller.hold._reference import Reference, reference_fits
from arraycal_controller.records import array_record

TYPE_CHECKING = False
if TYPE_CHECKING:
    from arraycal_controller._parts import Bytes
    from arraycal_controller._services import Core
    from arraycal_controller.hold._reference import Corrected

_HOUR_MS = 3_600_000
_SAVES_AT_START = 4  # and then one for each hour, so a board that keeps resetting writes nothing
_PASSES_TO_SETTLE = 12  # between a change of the corrections and their saving
_CHECK_SIZE = 4


class Saved:
    """Three records: the reference, the drift, and the beam that the stored table commands.

    The last is needed because a host can store a table that has corrections in it already.
    """

    def __init__(self, controller: "Core", corrected: "Corrected") -> None:
        self._controller, self._corrected, beam = controller, corrected, controller.beam
        size = len(beam.good)
        self._reference = array_record(controller, "reference", lambda c: reference_fits(c, beam))
        self._drift = array_record(
            controller, "drift", lambda c: len(c) == 2 * len(corrected.record)
        )
        self._boot = array_record(controller, "commanded", lambda c: len(c) == size + _CHECK_SIZE)
        self._hour_ms = controller.clock.ticks_ms()
        self._saves_left, self._save_at = 0, -1

    def load(self) -> "Reference | None":
        """Fill `corrected` as it was last saved. None if holding was never started."""
        reference, drift = self._reference.content(), self._drift.content()
        boot = self._boot.content()
        if not (reference and drift and boot):
            return None
        known, corrected = Reference(reference, self._controller.beam), self._corrected
        if not known.is_of(array("h", drift)):  # the power failed between the writes of a start
            return None
        corrected.load(array("h", drift), boot[_CHECK_SIZE:])
        return known

    def knows_stored_table(self) -> bool:
        """Whether the beam that the stored table commands is on record."""
        return (self._boot.content() or b"").startswith(self._stored_check())

    def start(self, reference: bytes, is_new: bool) -> None:
        """With a reference for a new baseline, the stored table counts as commanded."""
        self._reference.save(reference)
        if is_new or not self.knows_stored_table():
            self.save_commanded(self._stored_table())
        self._saves_left = _SAVES_AT_START

    def save_commanded(self, commanded: "Bytes") -> None:
        self._boot.save(self._stored_check() + bytes(commanded))

    def save_drift(self) -> None:
        self._drift.save(bytes(self._corrected.record))

    def save_if_due(self, passes: int) -> None:
        """Once a quarter of the elements have changed, and the loop has had time to converge."""
        clock = self._controller.clock
        if not 0 <= clock.ticks_diff(clock.ticks_ms(), self._hour_ms) < _HOUR_MS:
            self._hour_ms, self._saves_left = clock.ticks_ms(), max(self._saves_left, 1)
        if self._save_at < 0 and 4 * self._corrected.changes > self._controller.beam.elements:
            self._save_at = passes + _PASSES_TO_SETTLE & 0x7FFF
        if passes == self._save_at:
            self._save_at = -1
            if self._saves_left:
                self._save_unasked()

    def _save_unasked(self) -> None:
        self._saves_left, self._corrected.changes = self._saves_left - 1, 0
        try:
            self.save_drift()
        except Refused:
            pass  # it is counted, and the corrections in memory are still good

    def _stored_table(self) -> bytes:
        return self._controller.table.content() or bytes(len(self._controller.beam.good))

    def _stored_check(self) -> bytes:
        table = self._stored_table()
        return struct.pack("<L", table_check(table, len(table)))
