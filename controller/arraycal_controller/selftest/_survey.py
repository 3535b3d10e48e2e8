"""Taking the readings: REV over the whole array, a little at each step of the main loop."""

from array import array

from arraycal_controller._plans import Sweep
from arraycal_controller._runs import Measurement
from arraycal_controller.fixed import (
    HALF_TURN_CDEG,
    ONE,
    from_cdb,
    polar,
    to_cdb,
    to_udb,
    wrapped,
)
from arraycal_controller.law import law_of
from arraycal_controller.selftest._element import POINT_BITS, READINGS, Element

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator

    from arraycal_controller._beam import Beam
    from arraycal_controller._services import Core

COARSEST_STEP = 256  # counts in one step of an 8-bit converter
_TURN_CDEG = 2 * HALF_TURN_CDEG
_SUMMED_NOISE_CDB = -2400  # a field with more noise would only spoil the sum
_SUM_SHIFT = 6  # makes room to add up every element's field


class _Turns(Sweep):
    """Each element takes all of its turns before the next."""

    def __init__(self, beam: "Beam", base: bytes, count: int) -> None:
        self.point_bits = min(beam.bits, POINT_BITS)
        super().__init__(beam, base, count, 1 << self.point_bits, b"\1")

    def set_row(self, index: int) -> None:
        points = 1 << self.point_bits
        Sweep.set_row(self, index // READINGS * points + index % points)


class Survey:
    """Measures every element about `table`, after `rounds` of co-phasing that change it.

    `amplitudes`, `phases` and `noises` are then the fields against the whole array's, in 0.01 dB
    and 0.01°. `stuck` holds one more than each element's stuck bit. `step` is the converter's.
    """

    def __init__(
        self,
        controller: "Core",
        table: bytes,
        rounds: int,
        settle_us: int,
        average: int,
        step: int,
    ) -> None:
        beam = self._beam = controller.beam
        self.table = table
        self.count = (rounds + 1) * beam.elements * READINGS
        self.step = step
        self.level_cdb = self.clipped = 0
        self.amplitudes, self.phases, self.noises = (
            array("h", bytes(2 * beam.elements)) for _ in range(3)
        )
        self.stuck = bytearray(beam.elements)
        self._law = law_of(controller.detector, average)
        self._plan = _Turns(beam, table, self.count)
        log = array("i", range(READINGS))
        self.readings = Measurement(
            self._plan, controller.detector, controller.clock, log, 0, settle_us, average, 0
        )
        self._missing = ONE >> _SUM_SHIFT  # what the fields lack of adding up to 1
        self._sum_is_whole = True
        self._strongest = (0, 0, 0)  # its real and imaginary parts, and its number

    def steps(self) -> "Iterator[int]":
        """Yields the microseconds to wait, as a run's `step` returns them."""
        beam, readings = self._beam, self.readings
        if beam.failed:
            raise OSError("what the shifters hold is not known")
        beam.show(self.table)  # for its trims
        while readings.taken < self.count:
            first = readings.freed = readings.taken
            strengths: "list[int]" = []
            while len(strengths) < READINGS:
                yield max(readings.step(), 0)
                if readings.taken > first + len(strengths):
                    strengths.append(self._law.strength(self._total(readings.taken - 1)))
            top = max(strengths)
            powers = []
            for strength in strengths:
                powers.append(self._law.fraction(strength, top))
                yield 0
            element = Element(powers, 1 << self._plan.point_bits, self._step_power(first, top))
            yield 0
            number = first // READINGS % beam.elements
            if first + beam.elements * READINGS < self.count:
                self._co_phase(number, element)
            else:
                self._keep(number, element, first, top)
        beam.restore()
        self.level_cdb //= beam.elements
        self._choose_root()

    def root_is_sure(self, number: int) -> bool:
        """Whether the fields add up well enough to rule out the element's other root."""
        gap = abs(ONE - 2 * from_cdb(min(self.amplitudes[number], 0)))
        return _is_small(self._missing, gap)

    def _total(self, index: int) -> int:
        """A reading's sum. The least change between two is taken to be the converter's step."""
        total = self.readings.reading(index)
        if total < 0:
            return ~total
        if index % READINGS:
            before = self.readings.reading(index - 1)
            if before >= 0 and before != total:
                self.step = min(self.step, abs(total - before))
        return total

    def _step_power(self, first: int, top: int) -> int:
        """What one step of the converter is worth at this element's first reading."""
        law, total, step = self._law, self._total(first), self.step * self.readings.average
        here = law.strength(total)
        rise = abs(here - law.strength(total - step if total > step else total + step))
        return min(ONE - law.fraction(top - rise, top), ONE)

    def _co_phase(self, number: int, element: Element) -> None:
        states = 1 << self._beam.bits
        steps = (element.angle_cdeg * states + HALF_TURN_CDEG) // _TURN_CDEG
        table = bytearray(self.table)
        table[number] = (table[number] - steps) % states
        self.table = self._plan.base = bytes(table)

    def _keep(self, number: int, element: Element, first: int, top: int) -> None:
        self._set_field(number, element.real, element.imaginary)
        if min(self.readings.reading(first + at) for at in range(READINGS)) < 0:
            self.clipped += 1  # its noise stays at 0 dB, which is no knowledge at all
        else:
            self.noises[number] = to_cdb(element.noise(self.readings.average))
            spare_bits = self._beam.bits - self._plan.point_bits
            bit = element.stuck_bit(self.table[number] >> spare_bits)
            if bit >= 0:
                self.stuck[number] = 1 + spare_bits + bit
        self.level_cdb += (self._law.level_udb(top) + to_udb(element.whole)) // 10_000
        if self.stuck[number] or self.noises[number] > _SUMMED_NOISE_CDB:
            self._sum_is_whole = False
        if self.noises[number] <= _SUMMED_NOISE_CDB:
            self._missing = min(max(self._missing - (element.real >> _SUM_SHIFT), -ONE), ONE)
            if element.real > self._strongest[0]:
                self._strongest = (element.real, element.imaginary, number)

    def _set_field(self, number: int, real: int, imaginary: int) -> None:
        amplitude, phase = polar(real >> 1, imaginary >> 1)
        self.amplitudes[number] = to_cdb(2 * min(amplitude, 16 * ONE))
        self.phases[number] = wrapped(phase - (self.table[number] * _TURN_CDEG >> self._beam.bits))

    def _choose_root(self) -> None:
        """One element may outweigh all the others, which leaves the sum short by its gap."""
        real, imaginary, number = self._strongest
        gap = ONE - 2 * min(real, ONE)
        left = self._missing - (gap >> _SUM_SHIFT)
        if _is_small(2 * left, gap) and self._sum_is_whole:
            self._set_field(number, ONE - real, imaginary)
            self._missing = left


def _is_small(missing: int, gap: int) -> bool:
    """Whether the sum's error is well under the `gap` between an element's two roots."""
    return abs(missing) < (gap >> _SUM_SHIFT) * 2 // 5
