"""Where the cap's own resonances spoil every Wheeler formula."""

import numpy as np
import scipy

from arraycal._values.errors import InputError, check_range
from arraycal._values.types import LIGHT_M_PER_S, Bools, Complexes, Floats

# The antenna loads the cap, so a resonance falls mostly below its frequency in an empty box.
_BELOW_MODE, _ABOVE_MODE = 0.92, 1.02
_MOST_MODES = 1_000_000
_SHALLOWEST_DIP = 0.04
_WIDEST_DIP = 0.15  # of its frequency


def _box_resonances_hz(cap_mm: tuple[float, float, float], highest_hz: float) -> Floats:
    """The resonances of an empty box of width, height and depth, up to `highest_hz`."""
    for side in cap_mm:
        check_range("[--cap-mm]", side, 0.01, 1e5)
    steps = [LIGHT_M_PER_S / (2e-3 * side) for side in cap_mm]
    if np.prod([highest_hz / step + 1 for step in steps]) > _MOST_MODES:
        raise InputError(
            "The cap is so many wavelengths across that it resonates everywhere",
            "Check that [--cap-mm] is in millimetres",
        )
    orders = np.array(np.meshgrid(*(np.arange(0, highest_hz + 1, step) for step in steps)))
    modes = np.linalg.norm(orders, axis=0)[np.count_nonzero(orders, axis=0) >= 2]
    return np.asarray(np.unique(modes[modes <= highest_hz].round()))


def near_box_resonance(frequency_hz: Floats, cap_mm: tuple[float, float, float]) -> Bools:
    modes = _box_resonances_hz(cap_mm, frequency_hz[-1] / _BELOW_MODE)
    passed = np.searchsorted(modes, [frequency_hz / _ABOVE_MODE, frequency_hz / _BELOW_MODE])
    return np.asarray(passed[1] > passed[0])


def in_a_dip(
    frequency_hz: Floats, free: Complexes, efficiency: list[Floats], sigma: Floats
) -> Bools:
    """Where each of `efficiency`, which no feed line may change, has the same narrow dip.

    The first is the reflection formula, and `sigma` its uncertainty. `free` is the free
    trace without its feed, and NaN where that is unknown.
    """
    found = np.zeros(len(frequency_hz), dtype=bool)
    known = np.flatnonzero(np.isfinite(efficiency[0]))
    if len(known) < 5:
        return found
    depth = -efficiency[0][known]
    peaks, shape = scipy.signal.find_peaks(depth, prominence=_SHALLOWEST_DIP, width=0)
    roughness = np.abs(np.diff(depth, 2, prepend=depth[0], append=depth[-1]))
    for peak, prominence, width in zip(peaks, shape["prominences"], shape["widths"], strict=True):
        reach = int(np.ceil(width))
        around = roughness[max(0, peak - reach - 10) : peak + reach + 11]
        left, middle, right = known[np.clip([peak - reach, peak, peak + reach], 0, len(known) - 1)]
        above_noise = prominence > max(6 * np.median(around), 2 * sigma[middle])
        narrow = frequency_hz[right] - frequency_hz[left] < 2 * _WIDEST_DIP * frequency_hz[middle]
        # The reflection formulas also dip at the antenna's own resonance, but then the free trace
        # swings across the chart, or the bound stays level.
        swings = abs(free[right] - free[left]) > 0.5
        shared = all(
            abs((values[left] + values[right]) / 2 - values[middle]) > prominence / 10
            for values in efficiency
        )
        if above_noise and narrow and shared and not swings:
            found[left : right + 1] = True
    return found
