"""The quick check: a run that reads the reference's rows again, and then judges with no hurry."""

from array import array

from arraycal_controller import _wire as wire
from arraycal_controller._plans import Coded
from arraycal_controller._runs import Measurement, Run
from arraycal_controller.fixed import ONE, from_udb, over, root, times, to_udb
from arraycal_controller.law import law_of
from arraycal_controller.selftest import _layout as layout
from arraycal_controller.selftest.quick._differences import Differences
from arraycal_controller.selftest.quick._findings import DETECTABLE_SIGMAS, Findings
from arraycal_controller.selftest.quick._pursuit import Pursuit
from arraycal_controller.selftest.quick._reference import UNIT, Reference

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator, Iterator

    from arraycal_controller._parts import Body
    from arraycal_controller._services import Core

_COARSEST = ONE // 2  # of a typical element: with more hidden than this, no verdict is given
_MOST_NEGLIGIBLE = UNIT // 5  # so that a wide tolerance cannot hide a failure
_RANGE_UDB = 70_000_000  # under the strongest reading


class QuickCheck(Run):
    """The run ends with its last reading. Each call of `think` then does a little of the rest."""

    is_baseline = False

    def __init__(self, controller: "Core", baseline: bytes) -> None:
        super().__init__(wire.RUN_MEASURING, 0)
        reference = Reference(baseline, controller.beam)
        self.count = reference.rows
        self._findings = Findings(reference, layout.OUTCOME_CRASHED)  # until it has been judged
        self._reference = reference
        self._beam = beam = controller.beam
        settle_us, average = reference.settings[:2]
        self._law = law_of(controller.detector, average)
        self._log = array("i", range(self.count))
        plan = Coded(beam, b"", self.count, reference.seed, 0)
        self._readings = Measurement(
            plan, controller.detector, controller.clock, self._log, 0, settle_us, average, 0
        )
        self._has_trims = False
        self._steps = self._work()

    def step(self) -> int:
        if not self._has_trims:
            self._set_trims()
        wait_us = self._readings.step()
        self.taken = self._readings.taken
        return wait_us

    def is_thinking(self) -> bool:
        return self.state == wire.RUN_DONE

    def release(self) -> "tuple[int, int, Body, bytes]":
        """The outcome, the level and the record's body. The controller keeps its last run."""
        findings = self._findings
        del self._findings, self._reference, self._readings, self._log, self._steps
        return findings.outcome, findings.level_cdb, findings.body, b""

    def think(self) -> bool:
        """Returns whether there is more to do."""
        for _ in self._steps:
            return True
        return False

    def _set_trims(self) -> None:
        beam, self._has_trims = self._beam, True
        if beam.failed:
            raise OSError("what the shifters hold is not known")
        for number in range(beam.elements if beam.max_trim else 0):
            beam.write(beam.elements + number, self._reference.element(number)[3])

    def _work(self) -> "Iterator[int]":
        reference, amplitudes, findings = self._reference, self._log, self._findings
        if 2 * sum(total < 0 for total in amplitudes) > self.count:
            findings.outcome = layout.OUTCOME_CLIPPED
            return
        top_udb = yield from self._to_amplitudes()
        gain = self._first_gain()
        if not gain:
            findings.outcome = layout.OUTCOME_NO_RESPONSE
            return
        # Half of the tighter tolerance.
        drift_cdb, drift_cdeg = reference.settings[2:4]
        negligible = min(drift_cdb * UNIT // 1738, drift_cdeg * UNIT // 11_460, _MOST_NEGLIGIBLE)
        rows = Differences(reference, amplitudes, gain)
        pursuit = Pursuit(reference, rows, negligible)
        is_sparse = yield from pursuit.steps()

        level_udb = self._straightened(top_udb - self._level_udb(reference.total))
        level_udb += 2 * (to_udb(reference.total_amplitude << 8) - to_udb(rows.gain))
        variance = min(pursuit.variance(rows.squares), 1 << 17)
        # Only the half of a change that lies along the field shows in its amplitude.
        sigma = root(variance * (2 * ONE // UNIT**2) // max(rows.used, 16))
        # Many changes that are each too small to be named add up to more than noise.
        fainter = from_udb(min(max(-level_udb, 0), 15_000_000)) // ONE
        excess = variance - min(reference.misfit, 2047) ** 2 * (2 + fainter)
        is_calm = excess <= reference.elements * negligible**2 // 2
        if is_sparse and is_calm and DETECTABLE_SIGMAS * sigma <= _COARSEST:
            findings.conclude(pursuit.suspects, sigma, level_udb // 10_000)
        else:
            findings.outcome = layout.OUTCOME_NO_AGREEMENT

    def _level_udb(self, total: int) -> int:
        return self._law.level_udb(self._law.strength(total))

    def _straightened(self, udb: int) -> int:
        """A change of level, less the error in the detector's slope."""
        return times(min(max(udb, -_RANGE_UDB), _RANGE_UDB), self._reference.exponent << 12)

    def _to_amplitudes(self) -> "Generator[int, None, int]":
        """Make each reading a fraction of the strongest, whose level is returned; or else 0."""
        log, is_usable = self._log, bytearray(self.count)
        for at in range(self.count):
            is_usable[at] = int(log[at] >= 0 and self._reference.row(at)[0] > 0)
            log[at] = self._level_udb(log[at]) if is_usable[at] else -wire.MAX_INTEGER // 2
            yield 0
        top_udb = max(log)
        for at in range(self.count):
            log[at] = is_usable[at] * from_udb(self._straightened(log[at] - top_udb) // 2)
            yield 0
        return top_udb

    def _first_gain(self) -> int:
        """The stored amplitudes over these. 0 unless the strong rows are still the strong ones."""
        now = [amplitude for amplitude in self._log if amplitude]
        then = [self._reference.row(at)[0] for at in range(self.count) if self._log[at]]
        if 2 * len(now) < self.count:
            return 0
        middle_now, middle_then = sorted(now)[len(now) // 2], sorted(then)[len(now) // 2]
        agree = sum((now[at] > middle_now) == (then[at] > middle_then) for at in range(len(now)))
        # Noise agrees in half of the rows, give or take 4 %.
        return min(over(middle_then << 8, middle_now), 16 * ONE) if 8 * agree > 5 * len(now) else 0
