"""From a survey and a baseline to each element's status.

What most elements have in common is a change of the source or the detector, and is no fault.
"""

from array import array

from arraycal_controller.fixed import (
    HALF_TURN_CDEG,
    ONE,
    from_cdb,
    polar,
    root,
    times,
    wrapped,
)
from arraycal_controller.selftest import _layout as layout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator, Iterator, Sequence

    from arraycal_controller.selftest._baseline import Baseline
    from arraycal_controller.selftest._survey import Survey

STATUS_MASK = 7
_BIT_SHIFT = 3
_CDB_PER_NEPER = 869
_CDEG_PER_RADIAN = 5730
_RESPONDS_CDB = 1200  # over the noise: four standard deviations
_DEAD_CDB = -4000  # under the baseline: no response, however faint the noise
_DRIFT_SIGMAS = 5
_CLEAR_SIGMAS = 3
_CLEAR_TOLERANCES = 3  # `ok` rules out a change of this many tolerances
_AT_ONCE = 64  # values that a median looks at in one step


def blank_slots(elements: int) -> "array[int]":
    """The elements of a health record in which nothing is known."""
    slots = array("h", bytes(2 * layout.SLOTS * elements))
    for at in range(layout.SLOT_SIGMA_CDEG, len(slots), layout.SLOTS):
        slots[at] = HALF_TURN_CDEG
    return slots


def pool_noise(survey: "Survey") -> "Iterator[int]":
    """An element's few readings may understate its noise, so none is taken as under the median."""
    noises = survey.noises
    typical = yield from _median(array("h", (noise for noise in noises if noise < 0)))
    for number in range(len(noises)):
        noises[number] = max(noises[number], typical)


class Judge:
    """After its `steps`, holds the `outcome`, `level_cdb` and `slots` of a health record."""

    def __init__(self, survey: "Survey", baseline: "Baseline") -> None:
        self._survey = survey
        self._baseline = baseline
        self._common = (0, 0, 0)  # the change in amplitude and in phase, and their noise
        self.outcome = layout.OUTCOME_DONE
        self.level_cdb = 0
        self.slots = blank_slots(len(survey.stuck))

    def steps(self) -> "Iterator[int]":
        survey, slots = self._survey, self.slots
        elements = len(survey.stuck)
        voters = yield from self._find_common_change()
        dissenters = 0
        for number in range(elements):
            at = number * layout.SLOTS
            slots[at + layout.SLOT_AMPLITUDE_CDB] = survey.amplitudes[number]
            slots[at + layout.SLOT_PHASE_CDEG] = survey.phases[number]
            status = self._compare(number) if voters > 1 else layout.STATUS_UNRESOLVED
            if status > layout.STATUS_OK and self._votes(number):
                dissenters += 1
            # An element that matches its baseline needs no other proof of its root.
            if status != layout.STATUS_OK and not survey.root_is_sure(number):
                status = layout.STATUS_UNRESOLVED
                slots[at + layout.SLOT_SIGMA_CDEG] = HALF_TURN_CDEG
            if survey.stuck[number]:
                status = layout.STATUS_STUCK_BIT | survey.stuck[number] - 1 << _BIT_SHIFT
            slots[at + layout.SLOT_VERDICT] = status
            yield 0

        if voters < 2:
            is_clipped = 2 * survey.clipped >= elements
            self._give_up(layout.OUTCOME_CLIPPED if is_clipped else layout.OUTCOME_NO_RESPONSE)
        elif 2 * dissenters >= voters:
            self._give_up(layout.OUTCOME_NO_AGREEMENT)
        else:
            change_cdb = survey.level_cdb - self._baseline.level_cdb + self._common[0]
            self.level_cdb = min(max(change_cdb, -0x7FFF), 0x7FFF)

    def _votes(self, number: int) -> bool:
        """Whether the element is sound enough, then and now, to say what the common change is."""
        survey, (amplitude, _, noise) = self._survey, self._baseline.field(number)
        over_noise = min(amplitude - noise, survey.amplitudes[number] - survey.noises[number])
        return over_noise > _RESPONDS_CDB and not survey.stuck[number]

    def _find_common_change(self) -> "Generator[int, None, int]":
        """The median change of the elements that vote. Returns how many they are."""
        survey = self._survey
        gains, shifts, noises = array("h"), array("h"), array("h")
        for number in range(len(survey.stuck)):
            if self._votes(number):
                amplitude, phase, noise = self._baseline.field(number)
                gains.append(survey.amplitudes[number] - amplitude)
                shifts.append(wrapped(survey.phases[number] - phase))
                now = survey.noises[number] - survey.amplitudes[number]
                noises.append(max(noise - amplitude, now))
            yield 0
        gain_cdb = yield from _median(gains)
        shift_cdeg = yield from _median(shifts)
        noise = from_cdb((yield from _median(noises)))
        # A median of n has about 1.25 / √n of their noise, and both surveys add to it.
        self._common = (gain_cdb, shift_cdeg, times(noise, root(3 * ONE // max(len(gains), 1))))
        return len(gains)

    def _compare(self, number: int) -> int:
        survey, (amplitude, phase, noise) = self._survey, self._baseline.field(number)
        if amplitude - noise <= _RESPONDS_CDB:
            return layout.STATUS_UNRESOLVED
        common_cdb, common_cdeg, common_noise = self._common
        drift_cdb, drift_cdeg, weak_cdb = self._baseline.settings[2:]
        change_cdb = survey.amplitudes[number] - amplitude - common_cdb
        noise_cdb = survey.noises[number] - survey.amplitudes[number]
        if -noise_cdb <= _RESPONDS_CDB or change_cdb < _DEAD_CDB:
            most = from_cdb(min(change_cdb, 0))
            most += _CLEAR_SIGMAS * from_cdb(min(change_cdb + noise_cdb, 0))
            is_dead = most < from_cdb(-weak_cdb)
            return layout.STATUS_DEAD if is_dead else layout.STATUS_UNRESOLVED

        change_cdeg = wrapped(survey.phases[number] - phase - common_cdeg)
        sigma = polar(polar(from_cdb(noise_cdb), from_cdb(noise - amplitude))[0], common_noise)[0]
        sigma_cdb, sigma_cdeg = _scaled(sigma, _CDB_PER_NEPER), _scaled(sigma, _CDEG_PER_RADIAN)
        at = number * layout.SLOTS
        self.slots[at + layout.SLOT_SIGMA_CDEG] = sigma_cdeg
        self.slots[at + layout.SLOT_CHANGE_CDB] = change_cdb
        self.slots[at + layout.SLOT_CHANGE_CDEG] = change_cdeg
        if -change_cdb > max(weak_cdb, _CLEAR_SIGMAS * sigma_cdb):
            return layout.STATUS_WEAK
        status = layout.STATUS_OK
        for change, sigma, tolerance in (
            (abs(change_cdb), sigma_cdb, drift_cdb),
            (abs(change_cdeg), sigma_cdeg, drift_cdeg),
        ):
            if change > max(tolerance, _DRIFT_SIGMAS * sigma):
                return layout.STATUS_DRIFTED
            if change > tolerance or change + _CLEAR_SIGMAS * sigma > _CLEAR_TOLERANCES * tolerance:
                status = layout.STATUS_UNRESOLVED
        return status

    def _give_up(self, outcome: int) -> None:
        """With no common change to go by, only a stuck bit is still known."""
        self.outcome = outcome
        for at in range(0, len(self.slots), layout.SLOTS):
            self.slots[at + layout.SLOT_SIGMA_CDEG] = HALF_TURN_CDEG
            if self.slots[at + layout.SLOT_VERDICT] & STATUS_MASK != layout.STATUS_STUCK_BIT:
                self.slots[at + layout.SLOT_VERDICT] = layout.STATUS_UNRESOLVED


def _scaled(fraction: int, unit: int) -> int:
    return (fraction >> 10) * unit >> 14


def _median(values: "Sequence[int]") -> "Generator[int, None, int]":
    """The upper median of 16-bit values, or 0, by bisection: sorting could not be interrupted."""
    low, high = (min(values), max(values)) if values else (0, 0)
    while low < high:
        middle, under = (low + high) // 2, 0
        for at in range(len(values)):
            under += values[at] <= middle
            if at % _AT_ONCE == 0:
                yield 0
        low, high = (low, middle) if 2 * under > len(values) else (middle + 1, high)
    return low
