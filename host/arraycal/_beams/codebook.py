"""Every field that an element can give, by state and trim, and the nearest to a wanted one."""

import numpy as np

from arraycal._values.types import Complexes, Floats, Ints

# Two either side, since a state's own error of level may suit the trims better than the nearest's.
_STATES_TRIED = np.arange(-2, 2)
_TRIMS_TRIED = np.arange(-1, 1)
_ROW_APART = 1000.0  # more than any row of angles or of nepers spans
_FAINTEST = 1e-30


class Codebook:
    """`fields` is elements × states at full gain, and `gains` elements × trims.

    `reach` and `floor` are each element's amplitude at its highest gain and its lowest.
    """

    def __init__(self, fields: Complexes, gains: Complexes) -> None:
        self.fields, self.gains = fields, gains
        self.size: Floats = np.abs(fields).mean(axis=1)
        self.reach: Floats = self.size * np.abs(gains).max(axis=1)
        self.floor: Floats = self.size * np.abs(gains).min(axis=1)
        self._by_phase = _Sorted(np.angle(fields))
        self._by_level = _Sorted(_nepers(np.abs(gains)))
        self._element = np.arange(len(fields))

    def at(self, states: Ints, trims: Ints) -> Complexes:
        return np.asarray(self.fields[self._element, states] * self.gains[self._element, trims])

    def nearest(self, wanted: Complexes) -> tuple[Ints, Ints]:
        """The states and trims for each row of `wanted`, which has a column an element."""
        states, trims, miss = self.around(wanted)
        best = miss.argmin(axis=0)[None]
        return np.take_along_axis(states, best, 0)[0], np.take_along_axis(trims, best, 0)[0]

    def around(self, wanted: Complexes) -> tuple[Ints, Ints, Floats]:
        """Along a new first axis, a few states and trims near `wanted`, and how far each misses.

        The trim of about the right level says how far it shifts the phase. That gives the few
        states to try, and each of those the two trims around the level that it needs.
        """
        level = _nepers(np.abs(wanted) / np.maximum(self.size, _FAINTEST))
        rough = self._by_level.around(level, np.zeros(1, np.int64))[0]
        rotated = wanted * np.exp(-1j * np.angle(self.gains[self._element, rough]))
        states = self._by_phase.around(np.angle(rotated), _STATES_TRIED, wraps=True)
        fields = self.fields[self._element, states]
        needed = (rotated * fields.conj()).real / np.maximum(np.abs(fields) ** 2, _FAINTEST)
        trims = self._by_level.around(_nepers(needed), _TRIMS_TRIED)
        miss = np.abs(fields * self.gains[self._element, trims] - wanted)
        shape = (-1, *wanted.shape)
        states = np.broadcast_to(states, trims.shape)
        return states.reshape(shape), trims.reshape(shape), miss.reshape(shape)


class _Sorted:
    """A row of values for each element, laid end to end so that one search serves them all."""

    def __init__(self, values: Floats) -> None:
        self._order = np.argsort(values, axis=1, kind="stable")
        self._row = np.arange(len(values))
        ordered = np.take_along_axis(values, self._order, axis=1)
        self._keys = (ordered + _ROW_APART * self._row[:, None]).ravel()

    def around(self, values: Floats, offsets: Ints, *, wraps: bool = False) -> Ints:
        """For each offset, the column so far on from the first that is not under a value."""
        count = self._order.shape[1]
        first = np.searchsorted(self._keys, values + _ROW_APART * self._row) - count * self._row
        place = np.add.outer(offsets, first)
        place = place % count if wraps else np.clip(place, 0, count - 1)
        return np.asarray(self._order[self._row, place])


def _nepers(amplitude: Floats) -> Floats:
    return np.log(np.maximum(amplitude, _FAINTEST))
