"""States and trims together: the nearest that the hardware comes to a set of amplitudes.

The common phase and, a little, the common level are free. Each pair rounds differently, so many
are tried, and that with the lowest sidelobes is kept; or the closest, where there is no pattern.
"""

from dataclasses import dataclass, replace

import numpy as np

from arraycal._beams.codebook import Codebook
from arraycal._beams.recover import MOST_WORK_A_STEP, WON_BACK, Mask, recovered
from arraycal._values.corrections import Limit
from arraycal._values.types import Bools, Complexes, Floats, Ints

_DEEPEST = 0.5  # the array is not turned down for an element over 6 dB under the median
_NEGLIGIBLE = 0.005  # an rms error of amplitude that no sidelobe shows
_LEVELS_DB = np.arange(0, 20, 0.05)  # over the level that every element reaches
_SHORT = 0.9  # an element that reaches less of its amplitude cannot follow the taper
_MOST_GIVEN = 0.04  # of the level, for a better rounding
# A large array rounds much alike every time, so the tries fall as the square of its elements.
_MOST_TRIES, _ELEMENTS_FOR_ONE_TRY = 256, 512
_WORK_TRIED = 1 << 23  # in the patterns of all the tries of one beam
# In a larger array the errors of rounding average out. Three roundings are all about as near.
_MOST_POLISHED, _ROUNDINGS, _MOST_MOVES = 256, 3, 32
_WATCHED = 256  # directions, the highest, by which a move is chosen
_GOLDEN = (5**0.5 - 1) / 2  # its multiples never repeat, whatever the phase step
_MISSED_DB = 3.0  # past this, an error is about as much the cause of a sidelobe as the taper is


@dataclass(frozen=True, eq=False)
class Shaped:
    """`beam` is the fields that arrive in the direction of the aim; `wanted` is before rounding.

    `plain` is what they would be without re-optimising, where that was done.
    """

    states: Ints
    trims: Ints
    beam: Complexes
    wanted: Complexes
    plain: "Shaped | None" = None


class Shaper:
    """`sound` elements set the level, and `stuck` ones cannot take every phase.

    `margin` is the share of the design's sidelobes to leave free for the calibration's errors.
    """

    def __init__(
        self, codebook: Codebook, amplitudes: Floats, sound: Bools, stuck: Bools, margin: float
    ) -> None:
        self.codebook, self._margin = codebook, margin
        reach = codebook.reach
        ratio = reach / np.maximum(amplitudes, 1e-9)
        sound = sound if sound.any() else reach > 0
        is_faint = reach < _DEEPEST * np.median(reach[sound])
        sound = sound & ~(is_faint & (ratio < _DEEPEST * np.median(ratio[sound])))
        self.wanted = amplitudes * _level(amplitudes[sound], codebook.floor[sound], reach[sound])
        self.faulty: Bools = stuck | (~sound & (reach < _SHORT * self.wanted))
        self._stuck = stuck

    def shape(self, steering: Complexes, mask: Mask | None) -> Shaped:
        """`steering` takes the fields to the aim. With a `mask`, sidelobes are what counts."""
        plain = self._rounded(self.wanted.astype(complex), steering, mask, keeps_phase=False)
        if mask is None:
            return plain
        if not self.faulty.any() or mask.sky.work > MOST_WORK_A_STEP:
            return self._polished(plain, mask)
        start = np.where(self.faulty, plain.beam, self._in_range(plain.wanted))
        wanted = recovered(mask, start, ~self.faulty, self.codebook.floor, self.codebook.reach)
        if wanted is start:
            return self._polished(plain, mask)
        # A stuck element's field holds only at the common phase that was chosen for it.
        better = self._rounded(wanted, steering, mask, keeps_phase=bool(self._stuck.any()))
        found = [plain, self._polished(plain, mask), self._polished(better, mask)]
        best = min(dict.fromkeys(found), key=lambda each: float(mask.excess(each.beam).max()))
        return plain if best is plain else replace(best, plain=plain)

    def limit(self, shaped: Shaped, mask: Mask, errors_db: float) -> Limit:
        """What sets the sidelobes, which the calibration's errors raise by `errors_db`."""
        rounded_db = 20 * np.log10(mask.excess(shaped.beam).max())
        if rounded_db + errors_db < _MISSED_DB:
            return "taper"
        # Each cause is added in turn to the design.
        faulty = np.where(self.faulty, shaped.beam, shaped.wanted)
        ranged = np.where(self.faulty, shaped.beam, self._in_range(shaped.wanted))
        levels_db = 20 * np.log10(mask.excess(np.array([faulty, ranged])).max(axis=(1, 2)))
        rises_db = [*np.diff([0, *levels_db, rounded_db]), errors_db]
        causes: tuple[Limit, ...] = ("faults", "range", "steps", "calibration")
        return causes[int(np.argmax(rises_db))]

    def _in_range(self, wanted: Complexes) -> Complexes:
        size = np.clip(np.abs(wanted), self.codebook.floor, self.codebook.reach)
        return np.asarray(size * np.exp(1j * np.angle(wanted)))

    def _rounded(
        self, wanted: Complexes, steering: Complexes, mask: Mask | None, *, keeps_phase: bool
    ) -> Shaped:
        affordable = _ELEMENTS_FOR_ONE_TRY**2 // len(wanted) ** 2
        if mask:
            affordable = min(affordable, _WORK_TRIED // mask.sky.work)
        number = np.arange(np.clip(affordable, 1, _MOST_TRIES))
        cycles = number * _GOLDEN % 1
        if keeps_phase:
            cycles = ((cycles + 0.5) % 1 - 0.5) / self.codebook.fields.shape[1]
        common = (1 - _MOST_GIVEN * number / len(number)) * np.exp(2j * np.pi * cycles)
        tried = np.outer(common, wanted)
        states, trims = self.codebook.nearest(tried / steering)
        beams = self.codebook.at(states, trims) * steering
        if mask and len(number) > 1:
            # Errors will add to every lobe, so those just under the highest count too.
            miss = _eighth_power(mask.excess(beams)).sum(axis=(1, 2))
        else:
            miss = np.linalg.norm(beams - self._in_range(tried), axis=1) / np.abs(common)
        best = int(np.argmin(miss))
        return Shaped(states[best], trims[best], beams[best], tried[best])

    def _polished(self, shaped: Shaped, mask: Mask) -> Shaped:
        """Round one element after another the other way, while the sidelobes are too high."""
        if len(mask.steering) > _MOST_POLISHED or mask.sky.work > _WORK_TRIED:
            return shaped
        options = self.codebook.around(shaped.wanted / mask.steering)
        nearest = np.argsort(options[2], axis=0)[:_ROUNDINGS]
        states, trims = (np.take_along_axis(each, nearest, axis=0) for each in options[:2])
        fields = self.codebook.at(states, trims) * mask.steering
        element, chosen = np.arange(len(mask.steering)), np.zeros(len(mask.steering), np.int64)
        excess = mask.excess(fields[0]).ravel()
        for _ in range(_MOST_MOVES):
            if excess.max() <= WON_BACK - self._margin:
                break
            beam, worst = fields[chosen, element], np.argsort(excess)[-_WATCHED:]
            toward = mask.sky.toward(worst) / mask.steering * mask.weight.ravel()[worst, None]
            moves = fields - beam
            after = np.abs((toward @ beam)[:, None, None] + toward[:, None] * moves)
            cost = _eighth_power(after / np.abs(beam.sum() + moves)).sum(axis=0)
            option, moved = np.unravel_index(cost.argmin(), cost.shape)
            beam[moved] = fields[option, moved]
            then = mask.excess(beam).ravel()
            if _eighth_power(then).sum() >= _eighth_power(excess).sum():
                break
            chosen[moved], excess = option, then
        at = (chosen, element)
        return Shaped(states[at], trims[at], fields[at], shaped.wanted)


def _eighth_power(excess: Floats) -> Floats:
    return np.square(np.square(np.square(excess)))


def _level(amplitudes: Floats, floor: Floats, reach: Floats) -> float:
    """The highest level at which the ends of the trims' range spoil the taper about the least."""
    if not amplitudes.any():
        return float(reach.max())
    levels = np.min(reach / np.maximum(amplitudes, 1e-9)) * 10 ** (_LEVELS_DB / 20)
    clipped = np.clip(np.outer(levels, amplitudes), floor, reach) / levels[:, None]
    error = np.linalg.norm(clipped - amplitudes, axis=1) / np.linalg.norm(amplitudes)
    return float(levels[error <= np.hypot(error.min(), _NEGLIGIBLE)].max())
