"""The main loop, and the rule that it keeps: when a run ends, for any reason, the beam returns.

Nothing on the stepping path allocates. MicroPython puts a call's frame on the heap once it is over
11 words (arguments, locals, operands, and 3 for each `try`), so the functions there are small.
"""

import struct
from array import array

from arraycal_controller import _wire as wire
from arraycal_controller._beam import Beam
from arraycal_controller._const import const
from arraycal_controller._fields import require
from arraycal_controller._link import Link
from arraycal_controller._requests import Requests
from arraycal_controller._runs import FINISHED, WAITING, Run
from arraycal_controller._store import Flag, Record

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from arraycal_controller._parts import Clock, Detector, Shifters, Storage, Stream, Watchdog
    from arraycal_controller._services import Module

_LINK_ROUNDS = const(32)  # between two samples: enough for the longest request and reply
_SLACK_US = const(4000)  # twice what a Pico needs for the longest stage of `status`
_RETRY_MS = const(250)  # between attempts to put back a beam that could not be written


class Controller:
    """Steps the shifters and logs the detector, for a host or for an optional module.

    Building one applies the stored table, or state 0 at full gain. A board file calls `serve` or
    `poll`. The other members are for the modules in this package, and may change.

    Parameters
    ----------
    shifters, detector
        The two drivers.
    stream
        The link to the host. It is like a machine.UART that never waits.
    clock
        The time module.
    watchdog
        Its `feed` is called on every round of the loop.
    storage
        Where tables and records are kept, such as a `FileStorage`.
    modules
        The optional modules, such as a `SelfTest`.
    buffer
        The number of readings that the log holds, at 4 bytes each.
    identity
        What tells this board from others, in up to 64 bytes of text. By default, the processor's
        unique id.
    switch_source
        The controller calls `switch_source` with True before any run but a timed one, and with
        False at boot and after every run.
    """

    def __init__(
        self,
        shifters: "Shifters",
        detector: "Detector",
        stream: "Stream",
        clock: "Clock",
        *,
        watchdog: "Watchdog | None" = None,
        storage: "Storage | None" = None,
        modules: "Sequence[Module]" = (),
        buffer: int = 1024,
        identity: "str | None" = None,
        switch_source: "Callable[[bool], object]" = bool,
    ) -> None:
        if not (0 < shifters.elements <= 16384 and 0 < shifters.bits <= 8 and 0 < buffer < 65536):
            raise ValueError("give up to 16384 elements of up to 8 bits, and a buffer under 65536")
        self.identity = _unique_id() if identity is None else identity.encode()
        if len(self.identity) > 64:
            raise ValueError("give an identity of up to 64 bytes")
        self.detector = detector
        self.clock = clock
        self.storage = storage
        self.beam = Beam(shifters)
        self.log = array("i", range(buffer))
        self.counters = [0] * wire.COUNTERS
        self.run = Run(wire.RUN_IDLE, 0)  # the present run, or else the last
        self.running = False
        self.is_still = False  # the application wants no module to move the beam
        self._watchdog = watchdog
        self._modules = modules
        self.switch_source = switch_source

        size = len(self.beam.good)
        self.table = Record(
            storage,
            "table",
            struct.pack("<HB", shifters.elements, shifters.bits),
            lambda table: len(table) == size and self.beam.fits(table, size),
            self.count,
        )
        self.beam.good[:] = self.table.content() or bytes(size)
        self._restore()
        self.armed = Flag(storage, "armed")  # outlives a reset that cuts a timed run short
        self.counters[wire.COUNT_LOST_RUNS] = self.armed.is_set
        self.link = Link(stream, clock, self.count, self._recover)
        requests = Requests(self)
        if self.beam.max_trim:
            from arraycal_controller.trims import TrimRequests

            TrimRequests(requests, self.link, self.beam)
        for module in modules:
            module.attach(self)

    def serve(self) -> None:
        """Poll for ever. If KeyboardInterrupt or SystemExit ends it, the beam is put back first."""
        try:
            while True:
                self.poll()
        finally:
            self.beam.failed = True  # it may have been stopped in the middle of a write
            self.stop(wire.RUN_ABORTED)

    def poll(self) -> int:
        """Serve the link and take at most one sample, without waiting.

        Returns
        -------
        int
            The microseconds until there is more to do, or -1 if that is up to the host.
        """
        if self._watchdog:
            self._watchdog.feed()
        moved = self._guarded(Controller._serve_link)
        wait_us = self._guarded(Controller._work)
        return 0 if moved > 0 else wait_us

    def claim(self) -> None:
        """Make way for a run or a new beam. A module's measurement yields; other runs refuse."""
        if self.running:
            unattended = self.run.state == wire.RUN_MEASURING and not self.run.silence_ms
            require(unattended, wire.ERROR_BUSY)
        self.stop(wire.RUN_ABORTED)
        require(not self.beam.failed, wire.ERROR_DRIVER_FAILED)

    def begin(self, run: Run) -> None:
        """Start a run, after `claim`."""
        self.run = run
        self.running = True
        if run.state != wire.RUN_PLAYING:  # whose clock has started, and which needs no source
            self.switch_source(True)

    def stop(self, reason: int) -> None:
        """End the run, if there is one, and put the beam back."""
        if self.running or self.beam.failed:
            was_playing = self.run.state == wire.RUN_PLAYING
            if self.running:
                self.running = False
                self.run.state = reason
            self._restore()
            if was_playing:
                self.armed.set(False)

    def check_beam(self) -> None:
        """Have the driver go over the beam, and put it back if a chip has lost it."""
        if not self.beam.failed:
            self._guarded(lambda _: self.beam.refresh() or 0)

    def count(self, counter: int) -> None:
        if self.counters[counter] < wire.MAX_INTEGER:
            self.counters[counter] += 1

    def _guarded(self, work: "Callable[[Controller], int]") -> int:
        try:
            return work(self)
        except OSError:
            self._recover(True)
        except Exception:  # noqa: BLE001 - the loop outlives anything
            self._recover(False)
        return WAITING

    def _serve_link(self) -> bool:
        # A slow detector must not starve the link. During a timed run, `_step` serves it.
        for _ in range(_LINK_ROUNDS):
            if self.run.state == wire.RUN_PLAYING or not self.link.poll():
                return False
        return True

    def _work(self) -> int:
        wait_us = self._step()
        for module in self._modules:
            busy = module.poll()
            if busy:
                wait_us = busy - 1
        return wait_us

    def _step(self) -> int:
        clock, run = self.clock, self.run
        if not self.running:
            if self.beam.failed:
                since_ms = clock.ticks_diff(clock.ticks_ms(), self._restored_ms)
                if since_ms >= _RETRY_MS:
                    self._restore()
            return WAITING
        silent_ms = clock.ticks_diff(clock.ticks_ms(), self.link.heard_ms)
        # A reading under way is finished first, so that going on later wastes no sample.
        if 0 < run.silence_ms < silent_ms and not run.in_reading:
            self.count(wire.COUNT_HOST_TIMEOUTS)
            self.stop(wire.RUN_HOST_SILENT)
            return WAITING
        wait_us = run.step()
        if wait_us == FINISHED:
            self.stop(wire.RUN_DONE)
            return 0
        # The link gets one stage after each row, and more only while the next edge is far off.
        if run.state == wire.RUN_PLAYING and not 0 < wait_us < _SLACK_US and self.link.poll():
            return 0
        return wait_us

    def _restore(self) -> None:
        try:
            self.switch_source(False)
        except Exception:  # noqa: BLE001 - the beam comes back all the same
            self.count(wire.COUNT_DRIVER_ERRORS)
        self.beam.restore()
        self._restored_ms = self.clock.ticks_ms()
        if self.beam.failed:
            self.count(wire.COUNT_DRIVER_ERRORS)

    def _recover(self, in_driver: bool) -> int:
        """Make the array safe after an exception, and return the error number for the host."""
        self.count(wire.COUNT_DRIVER_ERRORS if in_driver else wire.COUNT_EXCEPTIONS)
        self.beam.failed = True  # a write may be half done, so every shifter is written again
        self.stop(wire.RUN_DRIVER_FAILED if in_driver else wire.RUN_CRASHED)
        return wire.ERROR_DRIVER_FAILED if in_driver else wire.ERROR_INTERNAL


def _unique_id() -> bytes:
    try:
        from binascii import hexlify

        from machine import unique_id
    except ImportError:
        return b""
    return hexlify(unique_id())
