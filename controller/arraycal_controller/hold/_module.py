"""The module's interface to the application, its requests, and who has the array when.

The beam is what the application last commanded, plus the corrections. A table from a host takes its
place with no corrections, because that table may have the drift taken out already. Holding goes on
when the application commands a beam, or when the host puts back the beam that it found.
"""

from array import array

from arraycal_controller import _wire as wire
from arraycal_controller._fields import require
from arraycal_controller._frames import table_check
from arraycal_controller.hold import _layout as layout
from arraycal_controller.hold._loop import Loop
from arraycal_controller.hold._reference import Corrected, Reference, reference_fits, reference_size
from arraycal_controller.hold._saved import Saved

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from arraycal_controller._parts import Bytes
    from arraycal_controller._services import Core

# Any other request is part of a host's work with the array, which holding then keeps out of.
_HARMLESS = (wire.DETECTOR[0], wire.IDENTIFY[0], layout.HOLDING_READ[0], layout.HOLDING_RESUME[0])
_AFTER_REQUEST_MS = 2000
_AFTER_RUN_MS = 120_000  # a host fits its readings in silence, and then expects the same beam


class Hold:
    """Does nothing until `arraycal hold start` has stored a reference. It needs storage.

    The board's application calls `command` and `keep_still`, from the loop that polls the
    controller and not from an interrupt. The other members are for the controller, and may change.
    """

    def command(self, states: "Bytes", trims: "Bytes | None" = None) -> None:
        """Form a beam now, with the corrections added.

        A turn, a self-test or a host's run is cut short for it.

        Parameters
        ----------
        states
            A byte for each element.
        trims
            A byte for each element. By default, the trims stay.
        """
        self._check_row(states, (1 << self._beam.bits) - 1)
        if trims is not None:
            self._check_row(trims, self._beam.max_trim)
        self._take_over()
        self._copy(states, 0)
        if trims is not None:
            self._copy(trims, self._beam.elements)
        self._was_commanded = True
        self._show()

    def keep_still(self, still: bool = True) -> None:
        """Stop holding and scheduled self-tests from moving any element.

        Parameters
        ----------
        still
            False lets them move elements again.
        """
        controller = self._controller
        controller.is_still = still
        if still:
            if controller.run.state == wire.RUN_MEASURING and not controller.run.silence_ms:
                controller.stop(wire.RUN_ABORTED)
            self._pause()

    def attach(self, controller: "Core") -> None:
        self._controller, self._beam = controller, controller.beam
        self._corrected = Corrected(controller.beam)
        self._record = self._corrected.record
        self._saved = Saved(controller, self._corrected)
        self._upload = bytearray()
        self._loop: Loop | None = None
        self._has_table = self._was_commanded = self._is_stepping = self._has_source = False
        self._request = -1  # the code of the last, until its effect on the beam has been noticed
        self._heard_ms = self._host_ms = 0
        self._resume_after_boot()
        controller.link.before = self._before
        controller.link.on(layout.HOLDING_START, self._take_reference)
        controller.link.on(layout.HOLDING_STOP, self._stop)
        controller.link.on(layout.HOLDING_READ, self._read)
        controller.link.on(layout.HOLDING_RESUME, self._host_has_finished)

    def poll(self) -> int:
        self._notice_table()
        loop = self._loop
        if not loop:
            return 0
        if self._is_stepping:  # the last step raised, and the controller has put the beam back
            self._is_stepping = False
            loop.freeze(layout.REASON_DRIVER_FAILED)
            self._pause()
        if self._is_busy() or self._has_table:
            self._pause()
            return 0
        return self._step(loop)

    def _step(self, loop: Loop) -> int:
        self._is_stepping = True
        if not self._has_source:
            self._has_source = True
            self._controller.switch_source(True)
        wait_us = loop.step()
        self._is_stepping = False
        if not loop.is_in_turn():
            self._saved.save_if_due(loop.passes)
        return wait_us + 1

    def _is_busy(self) -> bool:
        controller, clock = self._controller, self._controller.clock
        if not 0 <= clock.ticks_diff(clock.ticks_ms(), self._heard_ms) < self._host_ms:
            self._host_ms = 0
        elif controller.running and controller.run.silence_ms:
            self._host_ms = _AFTER_RUN_MS
        return self._host_ms > 0 or controller.is_still or controller.running or self._beam.failed

    def _pause(self) -> None:
        """Put back any element that is in its turn. A run does that itself."""
        if self._loop:
            if self._loop.is_in_turn() and not self._controller.running:
                self._beam.restore()
            self._loop.interrupt()
        if self._has_source:
            self._has_source = False
            if not self._controller.running:
                self._controller.switch_source(False)

    def _check_row(self, row: "Bytes", most: int) -> None:
        if len(row) != self._beam.elements:
            raise ValueError("give a byte for each element")
        for at in range(len(row)):
            if not 0 <= row[at] <= most:
                raise ValueError("give states and trims that the shifters have")

    def _copy(self, row: "Bytes", first: int) -> None:
        for at in range(len(row)):
            self._corrected.commanded[first + at] = row[at]

    def _take_over(self) -> None:
        """Count any table that a host has set as the commanded beam."""
        self._notice_table()
        if self._has_table:
            self._has_table = False
            self._copy(self._beam.good, 0)

    def _show(self) -> None:
        if self._controller.running:
            self._controller.stop(wire.RUN_ABORTED)
            self._has_source = False
        self._corrected.show()
        if self._loop:
            self._loop.beam_changed()

    def _before(self, code: int) -> None:
        """Called before each request acts."""
        self._notice_table()
        if code == wire.HELLO[0]:  # so any earlier host has gone
            self._was_commanded, self._host_ms = False, min(self._host_ms, _AFTER_REQUEST_MS)
        elif code not in _HARMLESS:
            self._heard_ms = self._controller.clock.ticks_ms()
            self._host_ms = max(self._host_ms, _AFTER_REQUEST_MS)
            self._pause()
            self._expect_table(code)

    def _expect_table(self, code: int) -> None:
        if code == wire.ACTIVATE[0] or code == wire.STORE[0]:
            # The host's table is older than a beam that was commanded during its session.
            require(not self._was_commanded, wire.ERROR_BUSY)
            self._request = code

    def _notice_table(self) -> None:
        if self._request >= 0:
            code, self._request = self._request, -1
            self._has_table = not self._corrected.is_shown()
            if code == wire.STORE[0] and self._is_started() and not self._has_table:
                self._notice_stored_beam()

    def _notice_stored_beam(self) -> None:
        if self._controller.table.content() == bytes(self._beam.good):
            self._saved.save_commanded(self._corrected.commanded)

    def _is_started(self) -> bool:
        return self._record[layout.RECORD_STATE] != layout.STATE_OFF

    def _resume_after_boot(self) -> None:
        known = self._saved.load()
        if not known:
            return
        self._has_table = not self._saved.knows_stored_table()
        self._corrected.applies = self._record[layout.RECORD_STATE] == layout.STATE_STOPPED
        if not self._has_table:
            self._corrected.show()
        if self._record[layout.RECORD_STATE] == layout.STATE_HOLDING:
            self._loop = Loop(self._controller, known, self._corrected)

    def _take_reference(self, values: "list[Any]") -> None:
        size, check, offset, count, data = values
        if not offset:
            self._upload = bytearray()
        require(size == reference_size(self._beam) and offset == len(self._upload) <= size - count)
        require(self._controller.storage, wire.ERROR_NO_STORAGE)
        self._upload += data[:count]
        if len(self._upload) == size:
            content, self._upload = bytes(self._upload), bytearray()
            require(table_check(content, size) == check, wire.ERROR_BAD_CHECK)
            require(reference_fits(content, self._beam))
            self._controller.claim()
            self._start(content)

    def _start(self, content: bytes) -> None:
        """With the same baseline, the corrections that are in the beam stay there."""
        known, record, corrected = Reference(content, self._beam), self._record, self._corrected
        is_new = not known.is_of(record)
        self._saved.start(content, is_new)
        if is_new or self._has_table or not corrected.applies:
            corrected.clear()
        self._take_over()
        for element in range(self._beam.elements):
            if corrected.fault(element):
                corrected.note(element, 0)  # it may have been repaired
        for at in range(2):
            record[layout.RECORD_BASELINE + at] = known.words[layout.REFERENCE_BASELINE + at]
        record[layout.RECORD_FADES] = known.words[layout.REFERENCE_FADES]
        record[layout.RECORD_LAGS] = known.words[layout.REFERENCE_LAGS]
        record[layout.RECORD_STATE], corrected.applies = layout.STATE_HOLDING, True
        self._loop, self._host_ms = Loop(self._controller, known, corrected), 0
        self._show()
        self._saved.save_drift()

    def _stop(self, values: "list[Any]") -> None:
        require(values[0] <= 1)
        if not self._is_started():
            return
        self._controller.claim()
        if values[0] or not self._corrected.applies:  # or they were never checked after a reset
            self._corrected.clear()
        self._loop, self._corrected.applies = None, not values[0]
        self._record[layout.RECORD_STATE] = layout.STATE_OFF if values[0] else layout.STATE_STOPPED
        if not self._has_table:
            self._show()
        self._saved.save_drift()

    def _host_has_finished(self, _: "list[Any]") -> "Sequence[int]":
        self._host_ms = 0
        return (int(self._has_table and self._is_started()),)

    def _read(self, values: "list[Any]") -> "Sequence[Any]":
        offset, count = values
        require(count <= wire.MAX_DATA)
        shown = array("h", self._record)
        shown[layout.RECORD_APPLIES] = int(self._corrected.applies and not self._has_table)
        if self._has_table and self._is_started():
            shown[layout.RECORD_REASON] = layout.REASON_NEW_TABLE
        elif self._loop:
            shown[layout.RECORD_REASON] = self._loop.reason or layout.REASON_BUSY * self._is_busy()
        if self._loop and shown[layout.RECORD_REASON]:
            is_frozen = shown[layout.RECORD_REASON] == self._loop.reason
            shown[layout.RECORD_STATE] = layout.STATE_FROZEN if is_frozen else layout.STATE_PAUSED
        data = bytes(shown)[offset : offset + count]
        return len(data), data
