"""A group of turns on one beam. What their phases share is the array's; the rest is drift."""

from arraycal_controller.fixed import over, wrapped
from arraycal_controller.hold import _layout as layout
from arraycal_controller.hold._turn import NO_LEVEL, SILENT, UNUSED

TYPE_CHECKING = False
if TYPE_CHECKING:
    from arraycal_controller.hold._reference import Corrected
    from arraycal_controller.hold._turn import Turn

_TURNS = 16
_FEWEST = 6  # sound turns; fewer could agree by chance
_MOST_SPREAD_CDEG = 2800  # their mean distance from the centre; random phases give 8,000
_MOST_STEP_CDEG = 1700  # of what one turn may call for, before the gain
_MOST_PULL_CDEG = 3000  # of one turn on the centre, so that a wild one cannot move it far
_LARGEST_CDEG = 6000
# A turn with a phase noise of n moves the drift by 1.5° / n of what it calls for, and at most 0.45.
# That balances the noise against the lag behind a drift of half a degree for each pass.
_GAIN_CDEG, _MOST_GAIN = 150 * 256, 115
_CLEAR_CDEG = 600  # with no more noise than this, a poor response is the element's own
_STRIKES = 16  # in a row, to call an element faulty; no response counts as four
_POOR_RESPONSES = (SILENT, layout.REASON_DISAGREEMENT)
_FADE = 10  # a frozen correction that fades loses this part of itself at each pass


class Group:
    """`level_udb` is the power of an element at 0 dB, which follows the source."""

    def __init__(self, corrected: "Corrected") -> None:
        self.level_udb = NO_LEVEL
        self.count = self.centre = 0
        self._corrected = corrected
        self._most = min(_TURNS, corrected.beam.elements)
        self._strikes = bytearray(corrected.beam.elements)
        self._elements, self._verdicts = [0] * _TURNS, [0] * _TURNS
        self._misses, self._sizes, self._gains = [0] * _TURNS, [0] * _TURNS, [0] * _TURNS
        self._sound = self._closures = self._levels = self._level_sum = 0

    def is_full(self) -> bool:
        return self.count == self._most

    def wants_level(self) -> bool:
        return self._levels < _FEWEST

    def add_level(self, udb: int) -> None:
        self._levels += 1
        self._level_sum += udb // _FEWEST

    def add(self, element: int, verdict: int, turn: "Turn") -> None:
        self._elements[self.count], self._verdicts[self.count] = element, verdict
        self._sizes[self.count] = turn.size
        self.count += 1
        if not verdict:
            self._sound += 1
            self._closures += turn.closure

    def set_miss(self, cdeg: int) -> None:
        """The last turn's phase, less that which the reference and the known drift give."""
        self._misses[self.count - 1] = cdeg

    def verdict(self) -> int:
        """REASON_NONE if the turns agree, UNUSED if they are too few, or else what is wrong."""
        tried = self.count - self._counted(UNUSED)
        if tried < _FEWEST + 2:
            return UNUSED
        if self._sound < max(_FEWEST, tried // 2):
            return self._commonest()
        if self.spread() > _MOST_SPREAD_CDEG:
            return layout.REASON_DISAGREEMENT
        return layout.REASON_NONE

    def spread(self) -> int:
        """The mean distance of the sound turns from their `centre`, which this finds."""
        self._weigh()
        for _ in range(4):
            self.centre += self._pull()
        total = 0
        for at in range(self.count):
            total += abs(self._miss(at)) if self._gains[at] else 0
        return total // max(self._sound, 1)

    def is_measured(self) -> bool:
        return self._sound >= _FEWEST + 2

    def forget_drift(self) -> None:
        """Make the misses what they would be if no drift were known."""
        for at in range(self.count):
            self._misses[at] += self._corrected.drift_cdeg(self._elements[at])

    def correct(self) -> None:
        for at in range(self.count):
            if self._gains[at]:
                self._move(at)
            elif self._verdicts[at] in _POOR_RESPONSES:
                self._strike(at)

    def fade(self) -> None:
        for at in range(self.count):
            self._fade(self._elements[at])

    def empty(self) -> None:
        if self._levels == _FEWEST:
            is_new = abs(self._level_sum - self.level_udb) > 1_500_000
            self.level_udb += (self._level_sum - self.level_udb) // (1 if is_new else 4)
        if self._levels == _FEWEST or self._levels < 2:  # noise alone gives one now and then
            self._levels = self._level_sum = 0
        self.count = self._sound = self._closures = 0

    def _counted(self, verdict: int) -> int:
        found = 0
        for at in range(self.count):
            found += self._verdicts[at] == verdict
        return found

    def _commonest(self) -> int:
        best = layout.REASON_DISAGREEMENT
        for reason in range(1, layout.REASON_DISAGREEMENT):
            if self._counted(reason) > self._counted(best):
                best = reason
        return best

    def _noise_cdeg(self, at: int) -> int:
        """A phase's noise is 0.22 times the mean closure error, over the size of its vector."""
        share = over(self._closures // max(self._sound, 1), max(self._sizes[at], 1))
        return 1 + ((share >> 12) * 1260 >> 12)

    def _weigh(self) -> None:
        for at in range(self.count):
            self._gains[at] = 0
            if not self._verdicts[at]:
                self._gains[at] = max(min(_GAIN_CDEG // self._noise_cdeg(at), _MOST_GAIN), 1)
                self.centre = self._misses[at]

    def _miss(self, at: int) -> int:
        return wrapped(self._misses[at] - self.centre)

    def _pull(self) -> int:
        total = weight = 0
        for at in range(self.count):
            total += self._weighted_miss(at)
            weight += self._gains[at]
        return total // max(weight, 1)

    def _weighted_miss(self, at: int) -> int:
        return self._gains[at] * _within(self._miss(at), _MOST_PULL_CDEG)

    def _move(self, at: int) -> None:
        cdeg = self._gains[at] * _within(self._miss(at), _MOST_STEP_CDEG) + 128 >> 8
        # Power cannot see a phase that all share, so their mean is kept from wandering.
        cdeg -= self._corrected.total_cdeg // len(self._strikes) >> 3
        cdeg += self._corrected.drift_cdeg(self._elements[at])
        self._corrected.set_drift(self._elements[at], _within(cdeg, _LARGEST_CDEG))
        cdeg = max(self._noise_cdeg(at), abs(self._miss(at)))
        self._corrected.note(self._elements[at], 4 * min(cdeg, 8000))
        self._strikes[self._elements[at]] = 0

    def _fade(self, element: int) -> None:
        cdeg = self._corrected.drift_cdeg(element)
        self._corrected.set_drift(element, cdeg - (cdeg + _FADE // 2) // _FADE)

    def _strike(self, at: int) -> None:
        if self._noise_cdeg(at) < _CLEAR_CDEG:
            fault = layout.FAULT_DEAD if self._verdicts[at] == SILENT else layout.FAULT_ERRATIC
            self._strikes[self._elements[at]] += 4 if fault == layout.FAULT_DEAD else 1
            if self._strikes[self._elements[at]] >= _STRIKES:
                self._corrected.note(self._elements[at], fault)
                self._corrected.mark_changed()


def _within(value: int, most: int) -> int:
    return max(min(value, most), -most)
