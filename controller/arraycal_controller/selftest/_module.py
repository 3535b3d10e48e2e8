"""The self-test's requests, its schedule, and what it stores.

It has two methods, REV and the quick check. A board loads only the one that its baseline needs.
"""

import gc
import struct
import sys

from arraycal_controller import _wire as wire
from arraycal_controller._fields import Refused, require
from arraycal_controller.records import array_record
from arraycal_controller.selftest import _layout as layout
from arraycal_controller.selftest._baseline import (
    Baseline,
    baseline_fits,
    is_reference,
    settings_fit,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

    from arraycal_controller._parts import Body
    from arraycal_controller._services import Core
    from arraycal_controller.selftest._check import Check
    from arraycal_controller.selftest.quick import QuickCheck, Upload

_FEWEST, _MOST = 3, 1024  # elements: two cannot be told apart, and more would not fit in memory
_SCHEDULE = "<BL"
_QUIET_MS = 2000  # a check that is due waits for a pause on the link
_PATIENCE_S = 60  # but not for ever, if the host only asks questions
_NEVER = wire.MAX_INTEGER
_FAILURES = {
    wire.RUN_DRIVER_FAILED: layout.OUTCOME_DRIVER_FAILED,
    wire.RUN_CRASHED: layout.OUTCOME_CRASHED,
}


def _tidy() -> None:
    """What is to last must not be put among garbage, or a board's heap ends up in small pieces."""
    if sys.implementation.name == "micropython":
        gc.collect()


def _quick() -> "Any":
    from arraycal_controller.selftest import quick

    return quick


class SelfTest:
    """Does nothing until a host has stored a baseline. It needs the controller to have storage.

    A board file only builds one. Its members are for the controller, and may change.
    """

    def __init__(self) -> None:
        _tidy()  # the imports are done, and the controller is about to be built

    def attach(self, controller: "Core") -> None:
        _tidy()
        self._controller = controller
        self._baseline = array_record(controller, "baseline", self._baseline_fits)
        self._health_size = layout.HEAD_SIZE + 2 * layout.SLOTS * controller.beam.elements
        self._health = array_record(controller, "health", self._health_fits)
        self._upload: "Upload | None" = None
        self._schedule = array_record(controller, "schedule", lambda content: len(content) == 5)
        self._check: "Check | QuickCheck | None" = None
        self._outcome = layout.OUTCOME_NONE
        self._progress = (0, 0)
        self._counted_ms = controller.clock.ticks_ms()
        self._uptime_s = 0  # the tick counter wraps within two weeks
        self._recorded_s = -1
        self._plan_next()
        if self._when()[0]:
            self._due_s = 0
        on = controller.link.on
        on(layout.SELFTEST_BASELINE, self._start_baseline)
        on(layout.SELFTEST_REFERENCE, self._take_reference)
        on(layout.SELFTEST_CHECK, lambda _: self._start_check())
        on(layout.SELFTEST_SCHEDULE, self._set_schedule)
        on(layout.SELFTEST_STATUS, self._status)
        on(layout.SELFTEST_READ, self._read)

    def poll(self) -> bool:
        """Returns whether it has work in the background."""
        controller, clock = self._controller, self._controller.clock
        now_ms = clock.ticks_ms()
        seconds = clock.ticks_diff(now_ms, self._counted_ms) // 1000
        self._counted_ms = clock.ticks_add(self._counted_ms, 1000 * seconds)
        self._uptime_s += seconds
        self._collect()
        if controller.running:
            self._due_s = max(self._due_s, self._uptime_s)
        elif self._check:
            if not self._check.think():
                self._keep(self._check)
            return True
        elif self._uptime_s >= self._due_s and not controller.is_still:
            host_is_near = 0 <= clock.ticks_diff(now_ms, controller.link.heard_ms) < _QUIET_MS
            if not host_is_near or self._uptime_s - self._due_s > _PATIENCE_S:
                self._start_unasked()
        return False

    def _baseline_fits(self, content: bytes) -> bool:
        beam = self._controller.beam
        if is_reference(content):
            return bool(_quick().reference_fits(content, beam))
        return baseline_fits(content, beam.elements) and beam.fits(
            Baseline(content).table(), len(beam.good)
        )

    def _health_fits(self, content: bytes) -> bool:
        listed = (
            len(content) - layout.HEAD_SIZE - 4
        )  # a quick check's has 14 bytes for some elements
        return len(content) == self._health_size or (listed >= 0 and listed % 14 == 0)

    def _when(self) -> "Sequence[int]":
        """Whether to check at boot, and the period in seconds."""
        return struct.unpack(_SCHEDULE, self._schedule.content() or bytes(5))

    def _plan_next(self) -> None:
        period_s = self._when()[1] or _NEVER
        self._due_s = self._uptime_s + min(period_s, _NEVER - self._uptime_s)

    def _start_baseline(self, values: "list[Any]") -> None:
        require(settings_fit(values) and _FEWEST <= self._controller.beam.elements <= _MOST)
        require(self._controller.storage, wire.ERROR_NO_STORAGE)
        self._start_rev(tuple(values), None)

    def _start_check(self) -> None:
        controller, content = self._controller, self._baseline.content() or b""
        require(content, wire.ERROR_NO_TABLE)
        _tidy()
        if is_reference(content):
            self._make_way()
            self._begin(_quick().QuickCheck(controller, content))
        else:
            baseline = Baseline(content)
            self._start_rev(baseline.settings, baseline)

    def _start_rev(self, settings: "Sequence[int]", baseline: "Baseline | None") -> None:
        _tidy()
        from arraycal_controller.selftest._check import Check

        self._make_way()
        self._begin(Check(self._controller, settings, baseline))

    def _take_reference(self, values: "list[Any]") -> None:
        _tidy()
        beam, quick = self._controller.beam, _quick()
        require(_FEWEST <= beam.elements <= _MOST)
        require(self._controller.storage, wire.ERROR_NO_STORAGE)
        self._upload = self._upload or quick.Upload(beam)
        content = self._upload.take(values)
        if content:
            self._make_way()
            _tidy()
            self._baseline.save(content)
            self._save_health(
                layout.OUTCOME_DONE, 0, quick.first_findings(content, beam).body, False
            )
            self._outcome = layout.OUTCOME_DONE
            self._plan_next()

    def _make_way(self) -> None:
        # Shifters that cannot be written are a finding, which the check itself will make.
        if self._controller.running:
            self._controller.claim()
        self._collect()
        if self._check:  # its readings were still being judged
            self._check.release()
            self._check, self._outcome = None, layout.OUTCOME_INTERRUPTED

    def _begin(self, check: "Check | QuickCheck") -> None:
        self._check, self._outcome = check, layout.OUTCOME_RUNNING
        self._controller.begin(check)

    def _start_unasked(self) -> None:
        due_s = self._due_s
        self._plan_next()  # first, so that a failure to start is not repeated at every poll
        if self._baseline.content():
            self._start_check()
            self._due_s = due_s  # it stays due until it has ended without being interrupted

    def _collect(self) -> None:
        """Keep what the check has found, if it has ended and there is nothing left to judge."""
        check = self._check
        if check and check.state != wire.RUN_MEASURING and not check.is_thinking():
            self._keep(check)

    def _keep(self, check: "Check | QuickCheck") -> None:
        self._check = None
        self._progress = (check.taken, check.count)
        outcome, level_cdb, body, baseline = check.release()
        if check.state == wire.RUN_ABORTED:
            self._outcome = layout.OUTCOME_INTERRUPTED
            return
        self._plan_next()
        self._outcome = layout.OUTCOME_STORAGE_FAILED  # until it is stored, whatever is raised
        outcome = _FAILURES.get(check.state, outcome)
        try:
            if not check.is_baseline:  # a failure too, or an old record would say that all is well
                self._save_health(outcome, level_cdb, body, True)
            elif outcome == layout.OUTCOME_DONE:
                self._baseline.save(baseline)
                self._save_health(outcome, 0, body, False)
        except Refused:
            return
        self._outcome = outcome

    def _save_health(self, outcome: int, level_cdb: int, body: "Body", is_check: bool) -> None:
        """A check adds itself and its faults to the counts of the last record."""
        _tidy()
        last = self._current_health() if is_check else None
        checks = min(struct.unpack_from(layout.HEAD, last)[1] if last else 0, _NEVER - 1) + is_check
        head = struct.pack(layout.HEAD, self._baseline.generation(), checks, outcome, level_cdb)
        self._health.save(head + body(last, is_check))
        self._recorded_s = self._uptime_s

    def _current_health(self) -> "bytes | None":
        """The health record, unless a power cut left it from an earlier baseline."""
        content = self._health.content()
        if content and struct.unpack_from(layout.HEAD, content)[0] == self._baseline.generation():
            return content
        return None

    def _set_schedule(self, values: "list[Any]") -> None:
        require(values[0] <= 1)
        self._schedule.save(struct.pack(_SCHEDULE, *values))
        self._plan_next()

    def _status(self, _: "list[Any]") -> "Sequence[Any]":
        self._collect()
        check, content = self._check, self._baseline.content()
        return (
            (self._outcome,)
            + ((check.taken, check.count) if check else self._progress)
            + (self._baseline.generation(), self._uptime_s - max(self._recorded_s, 0))
            + (int(self._recorded_s >= 0),)
            + tuple(self._when())
            + (tuple(Baseline(content).settings) if content else (0,) * 5)
        )

    def _read(self, values: "list[Any]") -> "Sequence[Any]":
        offset, count = values
        content, baseline = self._current_health() or b"", self._baseline.content() or b""
        require(content, wire.ERROR_NO_TABLE)
        require(count <= wire.MAX_DATA and offset <= self._health_size)
        if is_reference(baseline):
            data = _quick().whole_record(baseline, self._controller.beam, content, offset, count)
        else:
            data = content[offset : offset + count]
        return self._health.generation(), len(data), data
