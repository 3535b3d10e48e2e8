"""The far field of an axially symmetric antenna from one scan along a line beside it."""

import math
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from arraycal._values.boundary import public
from arraycal._values.errors import InputError, check_range
from arraycal._values.types import LIGHT_M_PER_S, Complexes, Floats

MAX_SAMPLES = 20_001
MAX_SCAN_WAVELENGTHS = 1000
# Nearer the axis than this, cutting the scan short spoils the transform at any practical length.
AXIS_MARGIN_DEG = 10

_FAINT_END_DB, _STRONG_END_DB = -30.0, -20.0
_APERTURE_DB = -10.0


@dataclass(frozen=True, eq=False)
class NearField:
    """The far field that `near_field` computed from a scan.

    Parameters
    ----------
    theta_deg
        Angles from the +z axis.
    field
        E_θ·r·exp(jkr) at each, in the scan's unit times metres. Its phase is taken at z = 0.
    pattern_db
        The same in dB, with its peak at 0.
    peak_deg
        The angle of the peak.
    valid_deg
        The range of angles that can be relied on.
    end_db
        The stronger end of the scan, relative to its peak.
    flagged
        Whether the scan is too coarse or too short to trust.
    warnings
        What was noticed that may matter.
    """

    theta_deg: Floats
    field: Complexes
    pattern_db: Floats
    peak_deg: float
    valid_deg: tuple[float, float]
    end_db: float
    flagged: bool
    warnings: tuple[str, ...]


@public
def near_field(
    z_m: ArrayLike,
    field: ArrayLike,
    frequency_hz: float,
    radius_m: float,
    *,
    antenna_m: tuple[float, float] | None = None,
) -> NearField:
    """Compute the far field from a scan along a line beside the antenna, with an ideal probe.

    Parameters
    ----------
    z_m
        The heights of the scan: 5 to 20,001 of them.
    field
        The complex E_z at each height, with time going as exp(+jωt).
    frequency_hz
        The frequency.
    radius_m
        The scan's distance from the axis: 0.01 to 100 wavelengths.
    antenna_m
        The heights of the antenna's two ends, for the valid range of angles. By default they are
        where the scan is within 10 dB of its peak.

    Returns
    -------
    NearField
        The pattern, and the angles at which it can be relied on.

    Notes
    -----
    After Asano, Chen, Sawaya, Wang and Hong's study of the error of cylindrical near-field scans of
    small radius (in Japanese).

    Examples
    --------
    ::

        pattern_db = near_field(z_m, field, 2e9, 0.15).pattern_db
    """
    wavelength_m = checked_wavelength_m(frequency_hz, radius_m)
    z, values = _checked_scan(z_m, field, wavelength_m)
    level = np.abs(values) / np.abs(values).max()
    bottom, top = antenna_m or z[level >= 10 ** (_APERTURE_DB / 20)][[0, -1]]
    if not (-math.inf < bottom <= min(top, z[-1]) and z[0] <= top < math.inf):
        raise InputError(
            f"An antenna from {bottom:g} up to {top:g} m is not beside the scan, which runs from "
            f"{z[0]:g} to {z[-1]:g} m",
            "Give [--antenna-m BOTTOM TOP] in metres, on the scan's own axis",
        )
    # A ray must cross the scan whichever part of the antenna it leaves.
    valid = (
        min(90.0, math.degrees(math.atan2(radius_m, z[-1] - top))),
        max(90.0, math.degrees(math.atan2(radius_m, z[0] - bottom) % math.tau)),
    )
    theta_deg = _angles_deg(valid, (z[-1] - z[0]) / wavelength_m)
    far = transform(z / wavelength_m, values, radius_m / wavelength_m, theta_deg) * wavelength_m
    peak_deg = float(theta_deg[np.abs(far).argmax()])
    with np.errstate(divide="ignore"):
        pattern_db = 20 * np.log10(np.abs(far) / np.abs(far).max())
        end_db = float(20 * np.log10(level[[0, -1]].max()))

    findings = [
        *_step_findings(np.diff(z), wavelength_m, radius_m),
        *_length_findings(end_db, peak_deg, valid),
        *_sign_findings(z / wavelength_m, values),
    ]
    return NearField(
        theta_deg,
        far,
        pattern_db,
        peak_deg,
        valid,
        end_db,
        flagged=any(failed for _, failed in findings),
        warnings=tuple(message for message, _ in findings),
    )


def transform(z: Floats, field: Complexes, radius: float, theta_deg: Floats) -> Complexes:
    """The cylindrical transform by the trapezoid rule, with lengths in wavelengths."""
    theta = np.radians(theta_deg)
    steps = np.diff(z, prepend=z[0], append=z[-1])
    weighted = field * (steps[1:] + steps[:-1]) / 2
    spectrum = np.array([np.exp(1j * math.tau * cosine * z) @ weighted for cosine in np.cos(theta)])
    sine = np.sin(theta)
    return np.asarray(
        -1j * spectrum / (np.pi * sine * scipy.special.hankel2(0, math.tau * radius * sine))
    )


def largest_step(radius: float) -> float:
    """In wavelengths: the step at which stored field, 40 dB down at the probe, starts to alias."""
    return 1 / (1 + math.hypot(1, math.log(100) / (math.tau * radius)))


def checked_wavelength_m(frequency_hz: float, radius_m: float) -> float:
    check_range("[--frequency-hz]", frequency_hz, 1e3, 1e15)
    wavelength_m = LIGHT_M_PER_S / frequency_hz
    if not 0.01 <= radius_m / wavelength_m <= 100:
        raise InputError(
            f"A radius of {radius_m:g} m is {radius_m / wavelength_m:.3g} wavelengths, outside "
            "0.01 to 100",
            "Check that [--radius-m] is in metres and [--frequency-hz] in hertz",
        )
    return wavelength_m


def _checked_scan(
    z_m: ArrayLike, field: ArrayLike, wavelength_m: float
) -> tuple[Floats, Complexes]:
    """The scan in rising order, with readings at the same height averaged."""
    heights, values = np.asarray(z_m, dtype=np.float64), np.asarray(field, dtype=np.complex128)
    finite = np.all(np.abs(heights) < 1e9) and np.all(np.abs(values) < 1e100)
    if heights.ndim != 1 or heights.shape != values.shape or not finite:
        raise InputError(
            "The scan is not a list of heights with a field at each",
            "Give one finite complex value for each height",
        )
    z, place, count = np.unique(heights, return_inverse=True, return_counts=True)
    if not 5 <= len(z) <= MAX_SAMPLES:
        raise InputError(f"The scan has {len(z):,} heights", f"Give from 5 to {MAX_SAMPLES:,}")
    if z[-1] - z[0] > MAX_SCAN_WAVELENGTHS * wavelength_m:
        raise InputError(
            f"The scan is {(z[-1] - z[0]) / wavelength_m:,.0f} wavelengths long, and the limit is "
            f"{MAX_SCAN_WAVELENGTHS:,}",
            "Check the unit of its heights, and [--frequency-hz]",
        )
    mean = (np.bincount(place, values.real) + 1j * np.bincount(place, values.imag)) / count
    if not np.abs(mean).max() > 1e-100:
        raise InputError("The field is zero all along the scan", "Check the probe and the columns")
    return z, mean.astype(np.complex128)


def _angles_deg(valid: tuple[float, float], scan_wavelengths: float) -> Floats:
    """Half degrees, halved until a lobe of the longest antenna that fits has two samples."""
    step = 0.5 ** max(1, math.ceil(math.log2(math.radians(2) * scan_wavelengths)))
    low = min(AXIS_MARGIN_DEG, math.ceil(valid[0]))
    high = max(180 - AXIS_MARGIN_DEG, math.floor(valid[1]))
    return np.arange(low, high + step / 2, step, dtype=np.float64)


def _step_findings(steps_m: Floats, wavelength_m: float, radius_m: float) -> list[tuple[str, bool]]:
    step = steps_m.max() / wavelength_m
    needed = largest_step(radius_m / wavelength_m)
    findings = []
    if step > needed:
        effect = "false lobes appear" if step > 0.5 else "the stored field leaks into the pattern"
        message = (
            f"Steps of {step:.2f} wavelength are too coarse at this radius, so {effect}. "
            f"Scan in steps of at most {needed * wavelength_m:.3g} m"
        )
        findings.append((message, bool(step > 0.5)))
    elif step > 0.15 and steps_m.max() > 1.5 * steps_m.min():
        message = (
            f"The steps are uneven, from {steps_m.min():.3g} to {steps_m.max():.3g} m, which "
            "raises the side lobes. Check for missing rows"
        )
        findings.append((message, False))
    return findings


def _length_findings(
    end_db: float, peak_deg: float, valid: tuple[float, float]
) -> list[tuple[str, bool]]:
    remedy = "Scan further past the ends; `arraycal antenna plan-scan` says how far"
    findings = []
    if end_db > _FAINT_END_DB:
        message = f"The scan is short: at its end the field is only {-end_db:.0f} dB down. {remedy}"
        findings.append((message, end_db > _STRONG_END_DB))
    if not valid[0] <= peak_deg <= valid[1]:
        message = (
            f"The peak, at {peak_deg:g}°, is outside the valid angles, "
            f"{valid[0]:.0f}° to {valid[1]:.0f}°. {remedy}"
        )
        findings.append((message, True))
    return findings


def _sign_findings(z: Floats, field: Complexes) -> list[tuple[str, bool]]:
    """Waves leave the antenna, so the phase must fall towards both ends of the scan."""
    advances = np.sin(np.angle(field[1:] * field[:-1].conj()))
    tail = max(4, len(advances) // 10)
    inward = np.all(advances[-tail:] > 0) and np.all(advances[:tail] < 0)
    if not inward or np.diff(z).max() > 0.45:
        return []
    message = (
        "The phase rises towards both ends of the scan, as if time went as exp(−jωt), so the "
        "pattern is mirrored about 90°. Change the sign of the imaginary part or the phase"
    )
    return [(message, True)]
