"""What a quick check found, and its health record, which lists only the elements that differ.

The rest are read from the reference, so a large array needs little memory and wears little flash.
"""

import struct

from arraycal_controller.fixed import (
    HALF_TURN_CDEG,
    ONE,
    from_cdb,
    polar,
    times,
    to_cdb,
    wrapped,
)
from arraycal_controller.selftest import _layout as layout
from arraycal_controller.selftest.quick._reference import Reference

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from arraycal_controller._beam import Beam
    from arraycal_controller.selftest.quick._pursuit import Suspect

DETECTABLE_SIGMAS = 8  # the bar, and enough besides to pass it 99 times in 100
# After the head comes the noise of a change, as a fraction of a typical element; 0 if unknown.
_NOISE, _LIST_AT = "<L", layout.HEAD_SIZE + 4
_ENTRY, _ENTRY_SIZE = "<H6h", 14  # an element's number and its slots
_MOST_ENTRIES = 64
_RESPONDS_SIGMAS = 4
_DEAD_CDB = -4000


def first_findings(content: bytes, beam: "Beam") -> "Findings":
    """For the record of a reference that has just been stored."""
    reference = Reference(content, beam)
    findings = Findings(reference, layout.OUTCOME_DONE)
    findings.sigma = min(max(reference.sigma, 1), 4096) << 12
    return findings


def whole_record(baseline: bytes, beam: "Beam", content: bytes, offset: int, count: int) -> bytes:
    """Part of the record as the protocol has it, with every element."""
    reference = Reference(baseline, beam)
    findings, size = Findings(reference, 0), 2 * layout.SLOTS
    findings.sigma = struct.unpack_from(_NOISE, content, layout.HEAD_SIZE)[0]
    listed, first = _listed(content), max(offset - layout.HEAD_SIZE, 0) // size
    parts = [content[: layout.HEAD_SIZE]]
    for number in range(first, min(first + count // size + 2, reference.elements)):
        parts.append(struct.pack("<6h", *(listed.get(number) or findings.unchanged(number))))
    return b"".join(parts)[offset - first * size :][:count]


def _listed(content: bytes) -> "dict[int, Sequence[int]]":
    places = range(_LIST_AT, len(content), _ENTRY_SIZE)
    return {
        each[0]: each[1:] for each in (struct.unpack_from(_ENTRY, content, at) for at in places)
    }


class Findings:
    def __init__(self, reference: "Reference", outcome: int) -> None:
        self.outcome = outcome
        self.level_cdb = self.sigma = 0
        self._reference = reference
        self._changed: "dict[int, list[int]]" = {}

    def conclude(self, suspects: "Sequence[Suspect]", sigma: int, level_cdb: int) -> None:
        self.sigma, self.level_cdb = max(sigma, 1), min(max(level_cdb, -0x7FFF), 0x7FFF)
        self._changed = {each.number: self._judged(each) for each in suspects}
        self.outcome = layout.OUTCOME_DONE

    def body(self, last: "bytes | None", _: bool) -> bytes:
        """What follows the head. Faults add to those of the `last` record."""
        earlier = _listed(last or b"")
        parts = [struct.pack(_NOISE, self.sigma)]
        for number in list(self._changed) + [n for n in earlier if n not in self._changed]:
            slots = self._changed.get(number) or self.unchanged(number)
            faults = earlier[number][-1] >> layout.FAULTS_SHIFT if number in earlier else 0
            faults += number in self._changed and slots[-1] & 7 > layout.STATUS_OK
            slots[-1] |= min(faults, layout.MOST_FAULTS) << layout.FAULTS_SHIFT
            if (faults or number in self._changed) and len(parts) <= _MOST_ENTRIES:
                parts.append(struct.pack(_ENTRY, number, *slots))
        return b"".join(parts)

    def unchanged(self, number: int) -> "list[int]":
        """The slots of an element that is as the reference has it, as far as could be seen."""
        amplitude, angle, verdict, _ = self._reference.element(number)
        if not self.sigma or 0 < amplitude << 16 < DETECTABLE_SIGMAS * self.sigma:
            verdict = layout.STATUS_UNRESOLVED
        return self._slots(amplitude << 16, angle, 0, 0, verdict)

    def _judged(self, each: "Suspect") -> "list[int]":
        reference = self._reference
        drift_cdb, drift_cdeg, weak_cdb = reference.settings[2:]
        size, shift_cdeg = polar(each.real << 16, each.imaginary << 16)
        gain_cdb = to_cdb(size) - to_cdb(each.was << 16)
        _, angle, verdict, _ = reference.element(each.number)
        noise = polar(self.sigma, min(reference.sigma, 4096) << 12)[0]
        is_silent = size <= _RESPONDS_SIGMAS * noise or gain_cdb < _DEAD_CDB
        if not each.was or verdict == layout.STATUS_UNRESOLVED:
            verdict = layout.STATUS_UNRESOLVED
        elif is_silent and size + noise < times(each.was << 16, from_cdb(-weak_cdb)):
            verdict = layout.STATUS_DEAD
        elif each.stuck:
            verdict = layout.STATUS_STUCK_BIT | len(bin(each.stuck)) - 3 << 3
        elif gain_cdb < -weak_cdb:
            verdict = layout.STATUS_WEAK
        elif abs(gain_cdb) > drift_cdb or abs(shift_cdeg) > drift_cdeg:
            verdict = layout.STATUS_DRIFTED
        else:
            verdict = layout.STATUS_OK
        return self._slots(size, angle, gain_cdb, shift_cdeg, verdict)

    def _slots(self, size: int, angle: int, gain: int, shift: int, verdict: int) -> "list[int]":
        """`size` is a fraction of a typical element, and `angle` the reference's."""
        phase = wrapped((angle * HALF_TURN_CDEG >> 7) + shift)
        sigma_cdeg = HALF_TURN_CDEG
        if verdict not in (layout.STATUS_UNRESOLVED, layout.STATUS_DEAD):
            sigma_cdeg = min((min(self.sigma, ONE) >> 8) * 5730 // max(size >> 8, 1), sigma_cdeg)
        return [to_cdb(size) + self._reference.unit_cdb, phase, sigma_cdeg, gain, shift, verdict]
