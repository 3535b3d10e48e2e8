"""What each request does. Those that come while a run steps (read, ping, hold) do not allocate."""

import struct
import sys

from arraycal_controller import _wire as wire
from arraycal_controller._const import const
from arraycal_controller._fields import Refused, require
from arraycal_controller._frames import table_check
from arraycal_controller._plans import Coded, Plan, Sweep
from arraycal_controller._runs import Measurement, Playback, Run

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from arraycal_controller._services import Core

FIRMWARE = b"1.2.0"
_MOST_IN_3_BYTES = const(128)  # 16-bit samples whose sum leaves the top bit free


class Requests:
    """Registers a handler for each of the core's messages."""

    def __init__(self, controller: "Core") -> None:
        self._controller = controller
        self._beam = controller.beam
        self.staged = bytearray(len(controller.beam.good))
        self._measurement: "Any" = None  # the last that this session started, or None
        self._read_reply: "list[Any]" = [0, 0, 0, 0, bytearray(wire.MAX_DATA)]
        self._hold_reply = [0]
        self._beam_is_set = 0
        self._booted_ms = controller.clock.ticks_ms()
        on = controller.link.on
        on(wire.HELLO, self._hello)
        on(wire.DETECTOR, self._detector)
        on(wire.PING, lambda _: None)
        on(wire.STATUS, self._status)
        on(wire.STAGE, lambda values: self.stage(values[0], values[1], values[2]))
        on(wire.FETCH, self._fetch)
        on(wire.ACTIVATE, lambda values: self._activate(values[0], False))
        on(wire.STORE, lambda values: self._activate(values[0], True))
        on(wire.START, lambda values: self.start(values, self.plan(values)))
        on(wire.READ, self._read)
        on(wire.ABORT, self._abort)
        on(wire.PLAY, self._play)
        on(wire.HOLD, self.hold)
        on(wire.IDENTIFY, self._identify)
        on(wire.TIME_ROW, lambda values: self._time_row(self.plan(values)))
        on(wire.START_DITHERED, self._start_dithered)

    def _start_dithered(self, values: "list[Any]") -> None:
        from arraycal_controller.dither import start

        start(self, values)

    def _hello(self, values: "list[Any]") -> "Sequence[Any]":
        controller, beam = self._controller, self._beam
        if controller.run.silence_ms:
            controller.stop(wire.RUN_ABORTED)  # the host that it was for has gone
        self._measurement = None
        controller.link.open_session(values[0])
        version = "%s.%s.%s" % tuple(sys.implementation.version)[:3]
        runtime = ("%s %s %s" % (sys.implementation.name, version, sys.platform)).encode()
        return (
            wire.VERSION
            + (controller.link.session, beam.elements, beam.bits, beam.max_trim)
            + (beam.shifters.trim_step_mdb, len(controller.log), 1 if controller.storage else 0)
            + (len(FIRMWARE), FIRMWARE, len(runtime), runtime)
        )

    def _identify(self, _: "list[Any]") -> "Sequence[Any]":
        identity, clock = self._controller.identity, self._controller.clock
        uptime_ms = clock.ticks_diff(clock.ticks_ms(), self._booted_ms) & wire.MAX_INTEGER
        return len(identity), identity, self._beam_is_set, uptime_ms

    def _detector(self, _: "list[Any]") -> "Sequence[Any]":
        detector = self._controller.detector
        law = struct.pack("<%dl" % len(detector.law), *detector.law)
        return detector.min_count, detector.max_count, len(law), law

    def _status(self, _: "list[Any]") -> "Sequence[Any]":
        controller = self._controller
        if not controller.running:
            controller.armed.set(False)  # the counters now tell a host of any lost run
            controller.check_beam()
        counters = struct.pack("<%dL" % wire.COUNTERS, *controller.counters)
        run, generation = controller.run, controller.table.generation()
        return run.state, run.taken, int(self._beam.failed), generation, len(counters), counters

    def stage(self, offset: int, size: int, data: bytearray) -> None:
        require(offset + size <= len(self.staged))
        for at in range(size):
            self.staged[offset + at] = data[at]

    def _fetch(self, values: "list[Any]") -> "Sequence[Any]":
        bank, offset, size = values
        stored = self._controller.table
        banks: "dict[int, Any]" = {
            wire.BANK_BEAM: self._beam.good,
            wire.BANK_LIVE: self._beam.live,
            wire.BANK_STAGED: self.staged,
            wire.BANK_STORED: stored.content(),
            wire.BANK_PREVIOUS: stored.content(1),
        }
        require(bank in banks and size <= wire.MAX_DATA and offset + size <= len(self.staged))
        table = banks[bank]
        require(table, wire.ERROR_NO_TABLE)
        return size, table[offset : offset + size]

    def validated(self, size: int, check: int) -> bytes:
        require(table_check(self.staged, size) == check, wire.ERROR_BAD_CHECK)
        require(self._beam.fits(self.staged, size))
        return bytes(self.staged[:size])

    def _activate(self, check: int, store: bool) -> None:
        controller = self._controller
        table = self.validated(len(self.staged), check)
        require(controller.storage or not store, wire.ERROR_NO_STORAGE)
        controller.claim()
        # The shifters come first, so that a table which they refuse is never stored.
        self._beam.show(table)
        if store:
            try:
                controller.table.save(table)
            except Refused:
                self._beam.restore()
                raise
        self._beam.good[:] = table
        self._beam_is_set = 1

    def plan(self, values: "list[Any]") -> Plan:
        kind, count, points, seed, block_log2, check, group, steps = values[:8]
        beam = self._beam
        base = self.validated(beam.elements, check)
        require(count)
        if kind == wire.PLAN_CODED:
            require(block_log2 <= 14)
            return Coded(beam, base, count, seed, block_log2)
        require(kind == wire.PLAN_SWEEP)
        if not group:
            return Plan(beam, base, count)
        require(points and (1 << beam.bits) % points == 0)
        return Sweep(beam, base, count, points, bytes(steps[:group]))

    def start(self, values: "list[Any]", plan: Plan) -> None:
        first, settle_us, average, silence_ms = values[8:12]
        controller = self._controller
        require(first < plan.count and settle_us <= wire.MAX_WAIT_US)
        require(0 < average <= wire.MAX_AVERAGE and silence_ms)
        controller.claim()
        detector, clock, log = controller.detector, controller.clock, controller.log
        run = Measurement(plan, detector, clock, log, first, settle_us, average, silence_ms)
        self._measurement = run
        controller.begin(run)

    def _read(self, values: "list[Any]") -> "Sequence[Any]":
        run, reply = self._measurement, self._read_reply
        # Any later run may have used the log.
        require(self._controller.run is self._measurement, wire.ERROR_NO_READINGS)
        require(run.freed <= values[0] <= run.taken, wire.ERROR_NO_READINGS)
        run.freed = values[0]
        reply[0] = run.state
        reply[1] = run.taken
        reply[2] = 3 if run.average <= _MOST_IN_3_BYTES else 4
        reply[3] = 0
        self._add_readings(min(values[1], wire.MAX_DATA // reply[2]))
        return reply

    def _add_readings(self, most: int) -> None:
        run = self._measurement
        for index in range(run.freed, min(run.taken, run.freed + most)):
            self._add_reading(run.reading(index))

    def _add_reading(self, total: int) -> None:
        reply = self._read_reply
        for at in range(reply[2]):
            reply[4][reply[3]] = (~total if total < 0 else total) >> 8 * at & 0xFF
            reply[3] += 1
        if total < 0:
            reply[4][reply[3] - 1] |= 0x80

    def _abort(self, _: "list[Any]") -> "Sequence[Any]":
        state = self._controller.run.state
        self._controller.stop(wire.RUN_ABORTED)
        require(not self._beam.failed, wire.ERROR_DRIVER_FAILED)
        return (state,)

    def _play(self, values: "list[Any]") -> None:
        dwell_us, delay_ms, tag = values[8:]
        require(0 < dwell_us <= wire.MAX_WAIT_US and not tag >> 2 * wire.TAG_SLOTS)
        controller, plan = self._controller, self.plan(values)
        require(dwell_us >= self._time_row(plan)[0])
        controller.armed.set(True)  # before the first slot is due, since flash is slow
        controller.begin(
            Playback(plan, controller.clock, controller.count, dwell_us, delay_ms, tag)
        )

    def _time_row(self, plan: Plan) -> "Sequence[int]":
        """Work out a row, then write the beam over it to every shifter: no slot has more to do."""
        beam, clock = self._beam, self._controller.clock
        self._controller.claim()
        started_us = clock.ticks_us()
        plan.set_row(1)
        for element in range(beam.elements):
            beam.write(element, beam.good[element])
        beam.prepare()
        edge_us = clock.ticks_us()
        beam.shifters.latch()
        ended_us = clock.ticks_us()
        return clock.ticks_diff(ended_us, started_us), clock.ticks_diff(ended_us, edge_us)

    def hold(self, values: "list[Any]") -> "Sequence[Any]":
        controller, beam = self._controller, self._beam
        self.stage(values[1], values[2], values[3])
        require(values[0] and beam.fits(self.staged, beam.elements))
        self._hold_reply[0] = controller.run.state
        if controller.run.state != wire.RUN_HOLDING:
            controller.claim()
            controller.begin(Run(wire.RUN_HOLDING, 0))
        controller.run.silence_ms = values[0]
        beam.set_states(self.staged)
        beam.shifters.latch()
        return self._hold_reply
