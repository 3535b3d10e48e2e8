"""What real arrays do and the host's model has no term for: changes in time, and coupling."""

import numpy as np
from numpy.typing import NDArray

from arraycal_hil._world.elements import Complexes, ideal_shifter, phasor
from arraycal_hil._world.settings import ArraySettings

_STREAM = 31
_LOOSE_SPELLS = 512  # of contact and of none, after which they repeat
_OPEN_SHARE = 1 / 3  # a contact stays open a third as long as it stays closed


class Disturbances:
    """Multiplies each element's field, by the number of the read and by its neighbours' states."""

    def __init__(self, settings: ArraySettings, seed: int) -> None:
        self._settings, count = settings.disturbances, settings.elements
        random, self._steps = np.random.default_rng([seed, _STREAM]), ideal_shifter(settings)
        chips = random.standard_normal(count)[np.arange(count) // settings.chip_elements]
        self._warming_deg = self._settings.warming_deg * chips
        self._echo_deg, self._hum_deg = random.uniform(0, 360, 2)
        self._echo_slope_deg = random.uniform(30, 150) * np.arange(count)
        self._image_deg, *self._coupling_deg = random.uniform(0, 360, (3, count))
        spells = random.exponential(self._settings.loose_reads, (_LOOSE_SPELLS, 2))
        self._loose_ends = np.cumsum(1 + spells * [1, _OPEN_SHARE])

    def with_image(self, shifters: Complexes) -> Complexes:
        """A vector modulator whose I and Q are unequal adds a field that rotates the other way."""
        if self._settings.image_db is None:
            return shifters
        image = phasor(self._settings.image_db, self._image_deg)[:, None] * self._steps.conj()
        return np.asarray(shifters + image)

    def trims_taken(self, sent: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """The codes that reach the gain controls. The last axis is by element."""
        settings, taken = self._settings, sent.copy()
        if settings.crossed_trims:
            taken[..., settings.crossed_trims] = sent[..., settings.crossed_trims[::-1]]
        if settings.stuck_trim:
            taken[..., settings.stuck_trim[0]] = settings.stuck_trim[1]
        if settings.stuck_trim_bit:
            element, bit, level = settings.stuck_trim_bit
            taken[..., element] = taken[..., element] & (255 - (1 << bit)) | level << bit
        return taken

    def lasting(self, reads: NDArray[np.int64]) -> Complexes:
        """Reads × elements: the changes that belong to the array, and stay with it."""
        settings = self._settings
        warmed_deg = np.outer(-np.expm1(-reads / settings.warming_reads), self._warming_deg)
        factors = phasor(-np.abs(warmed_deg) / 15, warmed_deg)  # a warm amplifier loses gain
        is_in_tile = np.isin(np.arange(factors.shape[1]), settings.jump_elements)
        jumped = np.outer(reads >= settings.jump_read, is_in_tile)
        factors[jumped] *= phasor(settings.jump_db, settings.jump_deg)
        return np.asarray(factors)

    def at(self, reads: NDArray[np.int64], states: NDArray[np.uint8]) -> Complexes:
        """Reads × elements: all of them."""
        settings, factors = self._settings, self.lasting(reads)
        if settings.loose_element is not None:
            spell = np.searchsorted(self._loose_ends, reads % self._loose_ends[-1], side="right")
            factors[spell % 2 == 1, settings.loose_element] = 0
        if settings.echo_db is not None:
            path_deg = self._echo_deg + 360 * reads[:, None] / settings.echo_reads
            factors *= 1 + phasor(settings.echo_db, path_deg + self._echo_slope_deg)
        if settings.coupling_db is not None:
            # A neighbour's match changes with its state, and a wave passes its shifter twice.
            reflected = np.pad(self._steps[states] ** 2, ((0, 0), (1, 1)))
            before, after = (phasor(settings.coupling_db, deg) for deg in self._coupling_deg)
            factors *= 1 + before * reflected[:, :-2] + after * reflected[:, 2:]
        hum = np.sin(np.radians(self._hum_deg + 360 * reads / settings.hum_reads))
        return np.asarray(factors * 10 ** (settings.hum_db * hum[:, None] / 20))
