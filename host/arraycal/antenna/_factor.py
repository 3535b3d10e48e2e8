"""Far-field antenna factor from transmission at two or more short distances.

1/|S21| is a straight line against distance: its slope gives the product of the two factors, and
where it meets zero gives the amplitude centres.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from arraycal._values.boundary import public
from arraycal._values.errors import InputError, check_range
from arraycal._values.types import DB_PER_NEPER, LIGHT_M_PER_S, Bools, Complexes, Floats
from arraycal.antenna._common import (
    FREE_SPACE_OHM,
    bands_text,
    flag_warnings,
)
from arraycal.antenna._echo_signs import echo_signs
from arraycal.antenna._ground import direct_waves, echo_height_m, why_no_gate
from arraycal.antenna._sweep import Sweep, reconcile

# Each antenna's share of what a pair measures, for like antennas and for pairs 1-2, 1-3 and 2-3.
_SHARES = {1: np.array([[0.5]]), 3: np.array([[1, 1, -1], [1, -1, 1], [-1, 1, 1]]) / 2}
_LARGEST_SIGMA_DB = 1.0
_LARGEST_MISFIT_NP = 0.2
_LARGEST_SEEN_DB, _LARGEST_HIDDEN_DB = 0.5, 0.25  # that an echo which was not gated out may cost
_DEEPEST_CENTRES_M = 1.5  # of two large horns together
# A log-periodic antenna's centre moves in proportion to the wavelength, and a horn's more slowly.
_FASTEST_CENTRES = 2

_MESSAGES = {
    "no_answer": "There is no answer at {}, where the signal is lost in noise or does not fall "
    "with distance. Raise the level, or spread the distances",
    "too_close": f"The distances are too close together: they leave over {_LARGEST_SIGMA_DB:g} dB "
    "of uncertainty at {}. Make the furthest at least twice the nearest",
    "poor_fit": "1/|S21| is not a straight line against distance at {}. Check the distances and "
    "the order of the files, and look for reflections",
    "stray_echo": "An echo that could not be gated out spoils the sweeps at {}. Sweep a wide band "
    "in fine, even steps, check any --height-m, and look for other reflections or a resonance of "
    "the antennas",
    "odd_centre": "The amplitude centre is far outside the antenna, or moves faster than any "
    "antenna's, at {}. Check the distances, and look for reflections",
    "narrow_band": "The band, {}, is too narrow to show an echo, which could move the result by "
    "several dB. Sweep a wider one, even beyond the antennas' own; in an anechoic room, give "
    "--no-gate",
}


@dataclass(frozen=True, eq=False)
class AntennaFactor:
    """What `antenna_factor` found.

    Arrays of results are antennas × frequencies, with NaN where there is no answer. They have one
    row for like antennas, and otherwise three.

    Parameters
    ----------
    frequency_hz
        The frequencies.
    factor_db_per_m
        The antenna factor, into `reference_ohm`.
    gain_dbi
        The gain, which includes the mismatch to `reference_ohm`.
    centre_m
        How far the amplitude centre lies behind the point that distances were measured from.
    sigma_db
        The standard uncertainty of the factor, and of the gain.
    sigma_centre_m
        The standard uncertainty of the centre.
    reference_ohm
        The sweeps' reference impedance.
    height_m
        The height whose ground echo was removed, or None.
    flags
        Marks for `no_answer`, `too_close`, `poor_fit`, `stray_echo`, `odd_centre` and
        `narrow_band`.
    warnings
        What was noticed that may matter.
    """

    frequency_hz: Floats
    factor_db_per_m: Floats
    gain_dbi: Floats
    centre_m: Floats
    sigma_db: Floats
    sigma_centre_m: Floats
    reference_ohm: float
    height_m: float | None
    flags: dict[str, Bools]
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class _Line:
    """1/|S21| = slope × (distance + offset), for each pair and frequency."""

    slope: Floats
    offset_m: Floats
    sigma_slope_np: Floats
    sigma_offset_m: Floats
    misfit: Floats  # the worst residual, in standard deviations


@public
def antenna_factor(
    sweeps: Sequence[Sweep],
    distances_m: ArrayLike,
    *,
    three_antennas: bool = False,
    height_m: float | None = None,
    gate: bool = True,
    sigma_s21_db: float = 0.05,
    sigma_distance_m: float = 0.005,
) -> AntennaFactor:
    """Find antenna factor, gain and amplitude centre from a two-port sweep at each distance.

    Parameters
    ----------
    sweeps
        A sweep for each distance.
    distances_m
        The distances between the antennas.
    three_antennas
        Whether there are three different antennas. Then give pair 1-2 at every distance, then 1-3,
        then 2-3.
    height_m
        The height above the ground, whose echo is gated out. By default an echo is gated out if one
        is found.
    gate
        False says that there is no echo. Gating needs 32 to 20,001 evenly spaced frequencies.
    sigma_s21_db, sigma_distance_m
        The standard uncertainties of each sweep, independent of the other sweeps.

    Returns
    -------
    AntennaFactor
        The three figures at each frequency, with their uncertainties.

    Notes
    -----
    After Kurokawa and Hirose, "Experimental Study of Far Field Antenna Factor Measurement for EMI
    Super Broadband Antennas in Near Distance".

    Examples
    --------
    ::

        found = antenna_factor(sweeps, [1.0, 1.5, 2.0, 3.0])
    """
    pairs = 3 if three_antennas else 1
    distances = _checked_distances(distances_m, len(sweeps), pairs)
    check_range("[--sigma-db]", sigma_s21_db, 1e-6, 10)
    check_range("[--sigma-distance-m]", sigma_distance_m, 0, 10)
    traces = reconcile(sweeps, ports=2)
    live = (traces.frequency_hz > 0) & (traces.values != 0).all(axis=0)
    if not live.any():
        raise InputError(
            "S21 is zero at every frequency", "Transmit from port 1 and receive on port 2"
        )
    frequency_hz, order = traces.frequency_hz, distances.argsort()
    distances = distances[order]
    s21 = np.where(live, traces.values, np.nan).reshape(pairs, len(distances), -1)[:, order]
    size, own_np = np.abs(s21), np.zeros(s21.shape)
    shared_np, misfit_np = np.zeros((2, pairs, len(frequency_hz)))

    warnings = list(traces.warnings)
    height_m = _height_m(frequency_hz[live], s21[..., live], distances, height_m, gate)
    spoilt, narrow = np.zeros(len(frequency_hz), bool), False
    if height_m is not None:
        for pair in range(pairs):
            waves = direct_waves(frequency_hz[live], s21[pair][:, live], distances, height_m)
            size[pair][:, live], own_np[pair][:, live] = waves.size, waves.sigma_own_np
            shared_np[pair, live], misfit_np[pair, live] = waves.sigma_shared_np, waves.misfit_np
    else:
        signs = [
            echo_signs(frequency_hz[live], pair[:, live], distances, sigma_distance_m)
            for pair in s21
        ]
        lever = distances[-1] / np.ptp(distances)  # of the furthest sweep on the line's slope
        shared_np[:, live] = [lever * each.seen for each in signs]
        to_db = DB_PER_NEPER / 2 * lever
        spoilt[live] = to_db * np.max([each.sure for each in signs], axis=0) > _LARGEST_SEEN_DB
        narrow = gate and to_db * max(each.hidden for each in signs) > _LARGEST_HIDDEN_DB

    shares = _SHARES[pairs]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        stated = np.hypot(sigma_s21_db / DB_PER_NEPER, sigma_distance_m / distances)[:, None]
        inverse = 1 / size
        planned = _fit(distances, inverse, stated)
        line = _fit(distances, inverse, np.hypot(np.fmax(stated, _scatter(inverse)), own_np))
        wavelength_m = LIGHT_M_PER_S / frequency_hz
        scale = FREE_SPACE_OHM / (traces.reference_ohm * wavelength_m)
        factor_db = shares @ (20 * np.log10(scale * line.slope))
        blank = np.where(np.isfinite(factor_db), 0, np.nan)
        gain_dbi = 10 * np.log10(4 * np.pi * scale / wavelength_m) - factor_db
        sigma_db, planned_db = (
            DB_PER_NEPER * np.sqrt(shares**2 @ sigma_np**2) + blank
            for sigma_np in (np.hypot(line.sigma_slope_np, shared_np), planned.sigma_slope_np)
        )
    if np.isnan(blank).all():
        raise InputError(
            "The signal does not fall with distance at any frequency",
            "Give the files in the same order as [--distances-m]. If they are, an echo outweighs "
            "the "
            "distance: sweep a wider band, or raise the antennas",
        )

    spoilt |= misfit_np.max(axis=0) > _LARGEST_MISFIT_NP
    flags = _flags(line, distances[0], wavelength_m, planned_db[0], spoilt, height_m is not None)
    flags["narrow_band"] = live & narrow
    warnings += flag_warnings(frequency_hz, flags, _MESSAGES)
    if (
        noisy := (sigma_db[0] > _LARGEST_SIGMA_DB) & ~flags["too_close"] & ~flags["stray_echo"]
    ).any():
        warnings.append(
            f"Noise or echoes leave over {_LARGEST_SIGMA_DB:g} dB of uncertainty at "
            f"{bands_text(frequency_hz, noisy)}. Raise the level, or use finer steps"
        )
    if (reactive := live & (distances[0] < wavelength_m / 2)).any():
        warnings.append(
            f"The antennas are within half a wavelength at {bands_text(frequency_hz, reactive)}"
            ", where the field does not yet fall as 1/r. Use longer distances there"
        )
    return AntennaFactor(
        frequency_hz=frequency_hz,
        factor_db_per_m=factor_db + blank,
        gain_dbi=gain_dbi + blank,
        centre_m=shares @ line.offset_m + blank,
        sigma_db=sigma_db,
        sigma_centre_m=np.sqrt(shares**2 @ line.sigma_offset_m**2) + blank,
        reference_ohm=traces.reference_ohm,
        height_m=height_m,
        flags=flags,
        warnings=tuple(warnings),
    )


def _flags(
    line: _Line,
    nearest_m: float,
    wavelength_m: Floats,
    planned_db: Floats,
    spoilt: Bools,
    gated: bool,
) -> dict[str, Bools]:
    margin_m = 3 * line.sigma_offset_m
    deepest_m = (2 * wavelength_m).clip(max(nearest_m, _DEEPEST_CENTRES_M))
    behind = (line.offset_m - margin_m).max(axis=0) > deepest_m
    ahead = (line.offset_m + margin_m).min(axis=0) < -nearest_m / 2
    lost = np.isnan(planned_db)
    stray = spoilt.copy()
    # An echo swings the centre both ways, and spoils the frequencies in between as well.
    if not gated and min(ahead.mean(), (behind | lost).mean()) > 0.02:
        stray[:] = True
    return {
        "no_answer": lost,
        "too_close": (planned_db > _LARGEST_SIGMA_DB) & ~stray,
        "poor_fit": line.misfit.max(axis=0) > 4,
        "stray_echo": stray & ~lost,
        "odd_centre": (behind | ahead | _centre_races(line, wavelength_m, deepest_m)) & ~lost,
    }


def _centre_races(line: _Line, wavelength_m: Floats, deepest_m: Floats) -> bool:
    """Whether the amplitude centre moves further across the band than an antenna's can."""
    known = np.isfinite(line.offset_m).all(axis=0)
    if not known.any():
        return False
    steady_m = scipy.ndimage.median_filter(line.offset_m[:, known], (1, 1 + known.sum() // 10))
    most_m = _FASTEST_CENTRES * deepest_m[known].max() * np.ptp(np.log(wavelength_m[known]))
    return bool(
        np.ptp(steady_m, axis=1).max() > most_m + 3 * np.median(line.sigma_offset_m[:, known])
    )


def _checked_distances(distances_m: ArrayLike, sweeps: int, pairs: int) -> Floats:
    distances = np.asarray(distances_m, dtype=np.float64).ravel()
    for distance in distances:
        check_range("[--distances-m]", distance, 1e-3, 1e4)
    if len(set(distances.tolist())) < 2:
        raise InputError(
            "The amplitude centre cannot be found from one distance",
            "Measure at two or more, and give them as [--distances-m D1 D2]",
        )
    if sweeps != pairs * len(distances):
        raise InputError(
            f"There are {sweeps} files for {len(distances)} distances",
            "Give one file for each distance; with [--three-antennas], give pair 1-2 at every "
            "distance, then 1-3, then 2-3",
        )
    return distances


def _height_m(
    frequency_hz: Floats, s21: Complexes, distances: Floats, given_m: float | None, gate: bool
) -> float | None:
    """The height whose echo is to be gated out, if any."""
    if given_m is None:
        found = [echo_height_m(frequency_hz, pair, distances) for pair in s21] if gate else []
        return min(filter(None, found), default=None)
    if not gate:
        raise InputError("[--height-m] is of no use with [--no-gate]", "Leave one of them out")
    check_range("[--height-m]", given_m, 0.01, 1000)
    if reason := why_no_gate(frequency_hz, distances, given_m):
        raise InputError(
            f"The ground's echo cannot be gated out, because {reason}",
            "Sweep a wider band in fine, even steps, or raise the antennas",
        )
    return given_m


def _scatter(inverse: Floats) -> Floats:
    """The noise of each sweep in nepers, from how the ratio of two jumps between frequencies."""
    ratio = np.log(inverse[:, -1:] / inverse[:, :1])
    if ratio.shape[-1] < 9:
        return np.zeros(ratio.shape)
    jumps = np.pad(np.nan_to_num(np.abs(np.diff(ratio, 2))), [(0, 0), (0, 0), (1, 1)], "edge")
    # A second difference has 6 times the variance, and a normal's median size is 0.67.
    scatter = scipy.ndimage.median_filter(jumps, (1, 1, 41)) / (0.6745 * np.sqrt(6))
    # The receiver adds the same noise to every sweep, so the weakest has most of it.
    return np.asarray(scatter * inverse / np.hypot(inverse[:, -1:], inverse[:, :1]))


def _fit(distances: Floats, inverse: Floats, sigma_np: Floats) -> _Line:
    """Weighted least squares along the distances, the middle axis."""
    z = distances[:, None]
    weight = 1 / (inverse * sigma_np) ** 2
    total = weight.sum(axis=1, keepdims=True)
    mean_z, mean = ((weight * x).sum(axis=1, keepdims=True) / total for x in (z, inverse))
    lever = (weight * (z - mean_z) ** 2).sum(axis=1, keepdims=True)
    slope = (weight * (z - mean_z) * (inverse - mean)).sum(axis=1, keepdims=True) / lever
    slope[~(slope > 1e-9 * mean)] = np.nan
    sigma_offset = np.sqrt(1 / total + (mean / slope) ** 2 / lever) / slope
    return _Line(
        slope[:, 0],
        (mean / slope - mean_z)[:, 0],
        (1 / (slope * np.sqrt(lever)))[:, 0],
        sigma_offset[:, 0],
        (np.abs(inverse - mean - slope * (z - mean_z)) * np.sqrt(weight)).max(axis=1),
    )
