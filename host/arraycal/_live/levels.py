"""Comparing the readings of held beams with each other, and with a prediction."""

import math

import numpy as np

from arraycal._values.run import Pass
from arraycal._values.types import DB_PER_NEPER, SIGMAS_PER_MEDIAN, Floats

_LOSS_ALLOWED_DB = 0.05  # beyond the noise: an array that was already right may not improve
# Half of the 0.5 dB within which a report of the beam should hold. A source wanders less than this
# in the few readings between a trial and the write.
SURE_DB = 0.25


def gain_change(before: Pass, after: Pass, slope: float | None = None) -> tuple[float, bool] | None:
    """The rise in dB from one held beam to another, and whether it is surely a loss.

    `slope` is the detector's, where a calibration found it to be wrong.
    """
    old, new = (
        np.maximum(_amplitudes(each), 1e-30) ** (1 / slope) if slope else _amplitudes(each)
        for each in (before, after)
    )
    if not (len(old) and len(new) and np.median(old) and np.median(new)):
        return None
    rise_db = DB_PER_NEPER * math.log(np.median(new) / np.median(old))
    noise = math.hypot(*(scatter(a) / np.median(a) / math.sqrt(len(a)) for a in (old, new)))
    return rise_db, rise_db < -_LOSS_ALLOWED_DB - 4 * DB_PER_NEPER * noise


def sure_loss_db(first: Pass, second: Pass, allowance_db: float = 0) -> float:
    """How far `second` reads under `first`, if noise and the allowance do not explain it; or 0."""
    rise_db, is_loss = gain_change(first, second) or (math.inf, False)
    return -rise_db if is_loss and -rise_db > SURE_DB + allowance_db else 0.0


def shortfall_db(expected_dbm: float | None, held: Pass) -> tuple[float, float] | None:
    """How far a held beam reads under what was expected, and the noise of one reading."""
    seen = _amplitudes(held)
    if expected_dbm is None or held.clipped.any() or not (len(seen) and np.median(seen)):
        return None
    short_db = expected_dbm - 20 * math.log10(np.median(seen))
    return short_db, float(DB_PER_NEPER * scatter(seen) / np.median(seen))


def not_back(before: Pass, again: Pass) -> str:
    """What is wrong with the old beam, now that it has been put back; "" if nothing."""
    if not (short_db := sure_loss_db(before, again)):
        return ""
    return (
        f"The old beam now reads {short_db:.1f} dB less than before. Either it was not fully "
        "restored, or the array or the source is changing"
    )


def scatter(values: Floats) -> float:
    """The standard deviation, spikes apart."""
    away = np.abs(values - np.median(values))
    calm = values[away <= 8 * SIGMAS_PER_MEDIAN * np.quantile(away, 0.75)]
    return float(np.std(calm, ddof=1)) if len(calm) > 1 else 0.0


def _amplitudes(held: Pass) -> Floats:
    return np.sqrt(held.power_mw[held.power_mw >= 0])
