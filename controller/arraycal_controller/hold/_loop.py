"""The loop: one element after another takes its turn, and each group of turns is acted on."""

from arraycal_controller._plans import mix
from arraycal_controller.fixed import times
from arraycal_controller.hold import _layout as layout
from arraycal_controller.hold._group import Group
from arraycal_controller.hold._turn import COSTS, NO_LEVEL, SIXTEENTHS, UNUSED, Turn

TYPE_CHECKING = False
if TYPE_CHECKING:
    from arraycal_controller._services import Core
    from arraycal_controller.hold._reference import Corrected, Reference

_WORD = 0x7FFF
_TO_THAW = 2  # groups in a row that must agree, after one that did not
_LOST_UDB = 10_000_000  # a fall of the level that no healthy source shows


class Loop:
    """`reason` says why the corrections are frozen. `passes` counts those through the array."""

    def __init__(self, controller: "Core", known: "Reference", corrected: "Corrected") -> None:
        self.reason = layout.REASON_NONE
        self.passes = 0
        self.known = known
        self._beam, self._clock = controller.beam, controller.clock
        self._detector, self._corrected = controller.detector, corrected
        self._turn = Turn(controller.detector, known.words[layout.REFERENCE_AVERAGE])
        self._group = Group(corrected)
        self._element = self._place = self._agreed = self._allowed = 0
        self._stride = 1
        self._sound_udb = NO_LEVEL  # the level in the last group that agreed
        self._reading = -1  # of the present turn
        self._samples_left = 0
        self._due_us = self._rested_ms = controller.clock.ticks_ms()
        self._is_cut = False
        self.beam_changed()

    def beam_changed(self) -> None:
        """Give up the turn and the group, and find what the new beam allows."""
        self.interrupt()
        total = 0
        for element in range(self._beam.elements):
            total += self.known.amplitude(element, self._beam.good)
        self._allowed = times(total, self.known.words[layout.REFERENCE_LIMIT] << 8)

    def interrupt(self) -> None:
        """Give up the turn. The caller puts its element back."""
        self._reading, self._samples_left, self._is_cut = -1, 0, True

    def is_in_turn(self) -> bool:
        return self._reading >= 0

    def step(self) -> int:
        """Take at most one sample. Returns the microseconds to wait, or -1 while it rests."""
        if self._reading < 0:
            return self._begin()
        wait_us = self._clock.ticks_diff(self._due_us, self._clock.ticks_us())
        if wait_us > 0:
            return wait_us
        self._sample()
        if not self._samples_left:
            self._count_reading()
            self._next_reading()
        return 0

    def freeze(self, reason: int) -> None:
        """Each new reason goes into the history, and so does the end of one."""
        self._agreed = 0
        if reason != self.reason:
            self.reason = reason
            self._corrected.mark_changed()
            self._add_history(layout.FIRST_ELEMENT - 1)

    def _add_history(self, last: int) -> None:
        record = self._corrected.record
        for at in range(layout.FIRST_ELEMENT - layout.FIRST_EVENT - 4):
            record[last - at] = record[last - at - 4]
        record[layout.FIRST_EVENT] = self.reason
        for at in range(3):
            record[layout.FIRST_EVENT + 1 + at] = record[layout.RECORD_READINGS + at]

    def _begin(self) -> int:
        if self._is_cut or self._group.is_full():
            self._conclude()
            return 0
        since_ms = self._clock.ticks_diff(self._clock.ticks_ms(), self._rested_ms)
        if 0 <= since_ms < self.known.words[layout.REFERENCE_REST_MS]:
            return -1
        self._next_element()
        if not self._corrected.fault(self._element) and self._choose_step():
            self._turn.is_clipped = False
            self._next_reading()
        return 0

    def _next_element(self) -> None:
        """Neighbours drift together, so each pass mixes them with another stride."""
        self._element = (self._element + self._stride) % self._beam.elements
        self._place += 1
        if self._place == self._beam.elements:
            self._place, self.passes = 0, self.passes + 1 & _WORD
            self._stride = mix(self.passes, 0x2C95) % self._beam.elements
            while _common_factor(self._stride, self._beam.elements) != 1:
                self._stride += 1

    def _choose_step(self) -> bool:
        """The longest that keeps within the limit. False if there is none, or nothing to hear."""
        amplitude = self.known.amplitude(self._element, self._beam.good)
        for kind in range(4 if amplitude else 0):
            self._turn.kind = kind
            if amplitude * COSTS[kind] >> 6 <= self._allowed and self._is_whole():
                return True
        return False

    def _is_whole(self) -> bool:
        return not (SIXTEENTHS[self._turn.kind] << self._beam.bits) % 16

    def _next_reading(self) -> None:
        self._reading += 1
        if self._reading == 4:
            self._reading, self._rested_ms = -1, self._clock.ticks_ms()
            self._judge_turn()
            return
        self._beam.set(self._element, self._state())
        self._beam.shifters.latch()
        self._turn.totals[self._reading] = 0
        self._samples_left = self.known.words[layout.REFERENCE_AVERAGE]
        self._due_us = self._clock.ticks_us()
        self._due_us = self._clock.ticks_add(
            self._due_us, self.known.words[layout.REFERENCE_SETTLE_US]
        )

    def _state(self) -> int:
        step = min(SIXTEENTHS[self._turn.kind], 4)
        if self._reading:
            step = -step if self._reading == 1 else 8 * (self._reading == 2 and not self._turn.kind)
        step = step << self._beam.bits >> 4
        return (self._beam.good[self._element] + step) % (1 << self._beam.bits)

    def _sample(self) -> None:
        count = self._detector.read()
        if self._detector.min_count < count < self._detector.max_count:
            self._turn.totals[self._reading] += count
        else:
            self._turn.is_clipped = True
        self._samples_left -= 1

    def _count_reading(self) -> None:
        record, at = self._corrected.record, layout.RECORD_READINGS
        while at < layout.RECORD_READINGS + 3:
            record[at] = record[at] + 1 & _WORD
            at += 3 if record[at] else 1

    def _judge_turn(self) -> None:
        verdict = self._turn.solve() or self._compare()
        self._group.add(self._element, verdict, self._turn)
        if not verdict:
            verdict = self._turn.vector.angle - self._corrected.drift_cdeg(self._element)
            self._group.set_miss(verdict - self.known.phase_cdeg(self._element, self._beam.good))

    def _compare(self) -> int:
        own_udb = 10_000 * self.known.level_cdb(self._element, self._beam.good)
        if self._group.wants_level():
            self._learn_level(own_udb)
        if self._group.level_udb == NO_LEVEL:
            return layout.REASON_NO_SIGNAL if self.passes > 2 else UNUSED
        self._turn.expected_udb = self._group.level_udb + own_udb
        return self._turn.compare()

    def _learn_level(self, own_udb: int) -> None:
        level_udb = self._turn.level_udb()
        if level_udb != NO_LEVEL:
            self._group.add_level(level_udb - own_udb)

    def _conclude(self) -> None:
        if not self._corrected.applies and self._group.is_measured():
            self._check_stored()
        else:
            self._act(self._group.verdict())
        self._group.empty()
        self._is_cut = False

    def _act(self, verdict: int) -> None:
        is_faint = self._group.level_udb < self._sound_udb - _LOST_UDB
        if verdict > 0:  # noise alone also looks like interference or disagreement
            is_lost = is_faint and verdict > layout.REASON_NO_SIGNAL
            self.freeze(layout.REASON_NO_SIGNAL if is_lost else verdict)
        elif not verdict:
            self._sound_udb = self._group.level_udb
            self._agreed = min(self._agreed + 1, _TO_THAW)
        if self._agreed == _TO_THAW and not verdict and self._corrected.applies:
            self.freeze(layout.REASON_NONE)
            self._agreed = _TO_THAW
            self._group.correct()
        elif self.reason and self._corrected.record[layout.RECORD_FADES]:
            self._group.fade()
        self._beam.shifters.latch()

    def _check_stored(self) -> None:
        """Corrections from before a reset may be hours old. They are used if they still help."""
        with_them = self._group.spread()
        self._group.forget_drift()
        if self._group.spread() < with_them:
            for element in range(self._beam.elements):
                self._corrected.set_drift(element, 0)
        self._corrected.applies = True
        self._corrected.show()


def _common_factor(one: int, other: int) -> int:
    while one:
        one, other = other % one, one
    return other
