"""What is wrong with an element across temperature: an odd coefficient, or a lasting change."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from arraycal._diagnosis.change import measure_change
from arraycal._values.calibration import Calibration
from arraycal._values.thresholds import Thresholds, drift_sigmas
from arraycal._values.types import SAME_TEMPERATURE_K, Bools, Floats

_PER_MEDIAN_DEVIATION = 1.48  # the standard deviation of a Gaussian
_FEWEST_ELEMENTS = 4  # among fewer, none can stand out
# A spread that is learnt from n elements is rough, so the bar rises by this over n.
_SMALL_SAMPLE = 8
# Of the limits for drift. A smaller change over the whole span, or after a cycle, does no harm.
_NOTABLE_SHARE = 0.3


def standing_out(slope: Floats, sigma: Floats, span_k: float, thresholds: Thresholds) -> Bools:
    """The coefficients that are far from the others. Rows are dB and degrees for each kelvin."""
    known = np.asarray(np.isfinite(slope).all(axis=0))
    if known.sum() < _FEWEST_ELEMENTS:
        return np.zeros(len(known), dtype=bool)
    apart = np.abs(slope - np.median(slope[:, known], axis=1, keepdims=True))
    spread = _PER_MEDIAN_DEVIATION * np.median(apart[:, known], axis=1, keepdims=True)
    bar = drift_sigmas(thresholds, len(known)) * (1 + _SMALL_SAMPLE / known.sum())
    matters = apart * span_k > _NOTABLE_SHARE * np.array(
        [[thresholds.drift_db], [thresholds.drift_deg]]
    )
    return np.asarray((matters & (apart > bar * np.fmax(spread, sigma))).any(axis=0))


def after_cycles(
    fields: Sequence[Calibration], temperature_c: Floats, slope: Floats, thresholds: Thresholds
) -> tuple[Floats, Bools]:
    """What each element keeps on a return to a temperature, and whether that is surely too much.

    The first is in rows of dB and degrees, and NaN if the logs hold no cycle. `slope` is in the
    same rows, and in the sign of `fields`.
    """
    kept, has_moved = np.full(slope.shape, np.nan), np.zeros(slope.shape[1], dtype=bool)
    limits = {
        name: _NOTABLE_SHARE * getattr(thresholds, name) for name in ("drift_db", "drift_deg")
    }
    for last in range(len(fields)):
        is_same = np.abs(temperature_c[: last + 1] - temperature_c[last]) <= SAME_TEMPERATURE_K
        first = int(is_same.argmax())
        if is_same[first:].all():
            continue
        by_slope = np.nan_to_num(slope) * (temperature_c[last] - temperature_c[first])
        factor = 10 ** (by_slope[0] / 20) * np.exp(1j * np.radians(by_slope[1]))
        then = replace(fields[first], excitations=fields[first].excitations * factor)
        if change := measure_change(fields[last], then, thresholds.model_copy(update=limits)):
            kept = np.where(has_moved, kept, change.move)
            has_moved |= change.drifted
    return kept, has_moved
