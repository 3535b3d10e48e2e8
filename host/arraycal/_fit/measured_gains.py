"""Gain curves that were measured one element at a time: elements × codes, as complex factors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from arraycal._values.calibration import Calibration
from arraycal._values.types import DB_PER_NEPER, Bools, Complexes, Floats, Label, States
from arraycal._values.words import name_elements

_LEAST_FALL_DB = 3.0  # over the codes; a smaller one cannot be told from the floor's scatter
# Of the others' fall. Noise alone scatters by 5.6 dB, which can pass for up to half of it.
_FLAT_SHARE, _NOISY_FLAT_SHARE, _FALL_SIGMAS = 0.25, 0.5, 3
# The sound channels of a measured module keep within 1.5 dB of their median curve.
_LEAST_APART_DB, _LEAST_APART_DEG = 2.0, 20.0
_TIMES_USUAL = 4.0  # by which a curve must be further from the median one than most are
_SMOOTHED = 3  # codes, so that one wild reading is not taken for the curve's shape
_FAINTEST = 1e-12

_RISING = (
    "The gain rises with the code, so the levels and statuses are those at the lowest gain. Count "
    "the codes from 0 at full gain."
)
_FILLED_IN = (
    "Not every gain code was read for every element. The missing ones were interpolated, or "
    "continued at the curve's mean slope."
)


def completed(gain: Complexes) -> tuple[Complexes, Complexes, tuple[str, ...]]:
    """The curves with every code and 1 at code 0; what they were there; and any warning.

    An element that was read at one code only is given the median curve of the others.
    """
    codes, is_read = np.arange(gain.shape[1]), np.isfinite(gain)
    logs = np.full(gain.shape, np.nan, np.complex128)
    has_curve = is_read.sum(axis=1) > 1
    for at in np.flatnonzero(has_curve):
        read, values = codes[is_read[at]], _logarithm(gain[at, is_read[at]])
        slope = (values[-1].real - values[0].real) / (read[-1] - read[0])
        logs[at] = np.interp(codes, read, values) + slope * (codes - codes.clip(read[0], read[-1]))
    usual = _median(logs[has_curve] - logs[has_curve, :1])
    logs[~has_curve] = usual - usual[is_read[~has_curve].argmax(axis=1), None]
    return np.exp(logs - logs[:, :1]), np.exp(logs[:, 0]), (_FILLED_IN,) * (not is_read.all())


def is_flat(gain: Complexes, strong: Bools) -> Bools:
    """Where the level ignores codes that lower the `strong` elements, as the floor does."""
    level_db = DB_PER_NEPER * _logarithm(gain).real
    usual = np.median(level_db[strong], axis=0)
    if np.ptp(usual) < _LEAST_FALL_DB:
        return np.zeros(len(gain), dtype=bool)
    usual = usual - usual.mean()
    share = level_db @ usual / (usual @ usual)
    sigma = np.std(level_db - share[:, None] * usual, axis=1) / np.linalg.norm(usual)
    return np.asarray(share < np.clip(_FALL_SIGMAS * sigma, _FLAT_SHARE, _NOISY_FLAT_SHARE))


def curve_warnings(gain: Complexes, strong: Bools, labels: Sequence[Label]) -> tuple[str, ...]:
    """Name the `strong` elements whose curves depart from the rest. Faint ones meet the floor."""
    logs = _logarithm(gain[strong])
    is_rising = strong.any() and DB_PER_NEPER * _median(logs)[-1].real > _LEAST_FALL_DB
    warnings = [_RISING] * bool(is_rising)
    if strong.sum() < 3:
        return tuple(warnings)
    apart = logs - _median(logs)
    for part, least, unit, cause in (
        (DB_PER_NEPER * apart.real, _LEAST_APART_DB, "dB", "saturation, a stuck gain bit"),
        (np.degrees(apart.imag), _LEAST_APART_DEG, "degrees", "saturation, a poor match"),
    ):
        span = np.ptp(scipy.ndimage.median_filter(part, (1, _SMOOTHED), mode="nearest"), axis=1)
        usual = np.quantile(span, 0.5, method="lower")
        if (is_odd := span > max(least, _TIMES_USUAL * usual)).any():
            names = name_elements([labels[at] for at in np.flatnonzero(strong)[is_odd]])
            warnings.append(
                f"The gain curve of {names} departs from the others' by up to {span.max():.1f} "
                f"{unit}. Check for {cause} or the receiver's floor."
            )
    return tuple(warnings)


def with_gain_curves(
    fields: Calibration, gain: Complexes, has_phases: bool, trims: States | None
) -> Calibration:
    """`fields` with curves that were measured apart. `trims` are the rows of its own readings.

    Its excitations are taken to full gain. Where it has curves of its own, they supply the phases
    that `gain` lacks, and the fields that were read stay as they were fitted, on average.
    """
    count, codes = gain.shape
    rows = np.zeros((1, count), np.int64) if trims is None else np.minimum(trims, codes - 1)
    own = np.ones(gain.shape, np.complex128)
    sigma: Floats = np.full(gain.shape, np.nan)
    if fields.trim_gain is not None and fields.trim_sigma is not None:
        nearest = np.minimum(np.arange(codes), fields.trim_gain.shape[1] - 1)
        own, sigma = fields.trim_gain[:, nearest], fields.trim_sigma[:, nearest]
        gain = gain if has_phases else np.abs(gain) * np.exp(1j * np.angle(own))
    gain = np.where(np.isfinite(gain), gain, own)
    was, now = (curves[np.arange(count), rows] for curves in (own, gain))
    factor = np.sum(was * now.conj(), axis=0) / np.sum(np.abs(now) ** 2, axis=0)
    model = fields.model
    if model and model.own_errors is not None:
        model = replace(model, own_errors=model.own_errors * factor[:, None])
    return replace(
        fields,
        excitations=fields.excitations * factor,
        sigma_along=fields.sigma_along * np.abs(factor),
        sigma_across=fields.sigma_across * np.abs(factor),
        table=None if fields.table is None else fields.table * factor[:, None],
        trim_gain=gain,
        trim_sigma=sigma,
        model=model,
    )


def _logarithm(gain: Complexes) -> Complexes:
    return np.asarray(np.log(np.maximum(np.abs(gain), _FAINTEST)) + 1j * np.unwrap(np.angle(gain)))


def _median(logs: Complexes) -> Complexes:
    return np.asarray(np.median(logs.real, axis=0) + 1j * np.median(logs.imag, axis=0))
