"""The detector and its converter: power in, counts out."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from arraycal_hil._world.settings import DetectorSettings

Floats = NDArray[np.float64]

_LOGARITHMIC, _SQUARE, _TABLE = range(3)
_TOP_COUNT = 0xFFFF
_MARGIN_DB = 1
_IDEAL_HEADROOM_DB = 6  # room for an element of a small array that drifts upward later
_IDEAL_DEPTH_DB = 80  # below the mean power; one random row in 10⁸ nulls deeper
_MOST_FOR_EVEN_STEPS = 256


@dataclass(frozen=True)
class Detector:
    """`law` is the tuple that the controller reports; counts 0 and `max_count` are clipped."""

    law: tuple[int, ...]
    max_count: int

    def level(self, dbm: Floats | float) -> Floats | float:
        """The output in counts, before it is rounded and clipped."""
        kind, first, second = self.law[:3]
        if kind == _LOGARITHMIC:
            return (first + second * dbm) / 1000
        if kind == _SQUARE:
            return first + 10 ** ((dbm - second / 1000) / 10)
        return np.interp(dbm * 1000, self.law[2::2], self.law[1::2])

    def dbm(self, counts: Floats) -> Floats:
        """The power that someone who knows the law would write down."""
        kind, first, second = self.law[:3]
        if kind == _LOGARITHMIC:
            return (counts * 1000 - first) / second
        if kind == _SQUARE:
            # No counts at all means less than half of one.
            return np.asarray(second / 1000 + 10 * np.log10(np.maximum(counts - first, 0.5)))
        return np.asarray(np.interp(counts, self.law[1::2], self.law[2::2]) / 1000)


def build_detector(
    settings: DetectorSettings, elements: int, mean_dbm: float, peak_dbm: float
) -> Detector:
    """A detector for an array whose random rows give `mean_dbm`, and best row `peak_dbm`."""
    if settings.law == "ideal":
        return _ideal(elements, mean_dbm - _IDEAL_DEPTH_DB, peak_dbm)
    top_dbm = peak_dbm + _MARGIN_DB if settings.full_scale_dbm is None else settings.full_scale_dbm
    top_count = (1 << settings.adc_bits) - 1
    if settings.law == "square":
        one_count_dbm = top_dbm - 10 * math.log10(top_count)
        return Detector((_SQUARE, 0, round(1000 * one_count_dbm)), top_count)
    ends_dbm = (top_dbm - settings.range_db, top_dbm)
    return _logarithmic(*(ends_dbm[::-1] if settings.falling else ends_dbm), top_count)


def _logarithmic(zero_dbm: float, top_dbm: float, top_count: int) -> Detector:
    slope = round(1000 * top_count / (top_dbm - zero_dbm))
    return Detector((_LOGARITHMIC, round(-slope * zero_dbm), slope), top_count)


def _ideal(elements: int, floor_dbm: float, peak_dbm: float) -> Detector:
    if elements <= _MOST_FOR_EVEN_STEPS:
        return _logarithmic(floor_dbm, peak_dbm + _IDEAL_HEADROOM_DB, _TOP_COUNT)
    # One element of a large co-phased array moves the power by thousandths of a dB, which even
    # steps of a 16-bit count would hide. This curve spends most of its counts near the top.
    law = [_TABLE, 0, round(1000 * floor_dbm)]
    for share in np.arange(1, 16) / 15:
        dbm = peak_dbm + _MARGIN_DB + 60 * math.log10(share)
        law += [round(_TOP_COUNT * share**2), round(1000 * dbm)]
    return Detector(tuple(law), _TOP_COUNT)
