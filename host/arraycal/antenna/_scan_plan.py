"""How far a near-field scan must run, from the paper's model of collinear half-wave dipoles."""

import math
from dataclasses import dataclass

import numpy as np

from arraycal._values.boundary import public
from arraycal._values.errors import InputError, check_range, check_whole
from arraycal._values.types import Complexes, Floats
from arraycal.antenna._common import FREE_SPACE_OHM
from arraycal.antenna._near_field import (
    AXIS_MARGIN_DEG,
    checked_wavelength_m,
    largest_step,
    transform,
)

_PAPER_STEP = 0.1
_LONGEST_OVERSCAN = 100.0
# The error ripples as the scan grows, so a length counts only if the next few pass too.
_PASSES_IN_A_ROW = 4


@dataclass(frozen=True)
class ScanPlan:
    """A near-field scan that is centred on the antenna. Build one with `plan_scan`.

    Parameters
    ----------
    length_m
        The length of the scan.
    overscan_m
        How far it runs past each end of the antenna.
    step_m, samples
        The distance between samples, and their number.
    error_percent
        The model's rms error from 10° to 170°, relative to the broadside field.
    valid_deg
        The range of angles that can be relied on.
    curve
        Each overscan that was tried, in metres, with its error.
    """

    length_m: float
    overscan_m: float
    step_m: float
    samples: int
    error_percent: float
    valid_deg: tuple[float, float]
    curve: tuple[tuple[float, float], ...]


@public
def plan_scan(
    frequency_hz: float,
    radius_m: float,
    error_percent: float = 1.0,
    *,
    elements: int = 1,
    spacing_wavelengths: float = 0.75,
) -> ScanPlan:
    """Find the shortest near-field scan, to about 5 %, whose truncation error is small enough.

    The antenna is modelled as half-wave dipoles in line, fed alike. The model is that of Asano and
    others; see `near_field`.

    Parameters
    ----------
    frequency_hz
        The frequency.
    radius_m
        The scan's distance from the axis.
    error_percent
        The truncation error to stay under.
    elements
        The number of dipoles, up to 64. One is the worst case.
    spacing_wavelengths
        The distance between their centres.

    Returns
    -------
    ScanPlan
        The length and the step of the scan.

    Examples
    --------
    ::

        length_m = plan_scan(2e9, 0.15).length_m
    """
    wavelength_m = checked_wavelength_m(frequency_hz, radius_m)
    check_range("[--error-percent]", error_percent, 0.01, 50)
    check_whole("[--elements]", elements, 1, 64)
    check_range("[--spacing-wavelengths]", spacing_wavelengths, 0.5, 2)
    radius = radius_m / wavelength_m
    tried: list[tuple[float, float]] = []
    for overscan in np.unique(np.geomspace(0.1, _LONGEST_OVERSCAN, 140).round(1)).tolist():
        error = truncation_percent(elements, radius, overscan, spacing_wavelengths)
        tried.append((overscan, error))
        run = tried[-_PASSES_IN_A_ROW:]
        if len(run) == _PASSES_IN_A_ROW and all(error <= error_percent for _, error in run):
            break
    else:
        raise InputError(
            f"A scan {_LONGEST_OVERSCAN:g} wavelengths past each end still leaves {error:.2g} %",
            "Use a smaller [--radius-m], or allow a larger [--error-percent]",
        )
    overscan, error = run[0]
    z = _heights(_centres(elements, spacing_wavelengths), radius, overscan) * wavelength_m
    edge_deg = math.degrees(math.atan2(radius, overscan))
    return ScanPlan(
        length_m=float(z[-1] - z[0]),
        overscan_m=overscan * wavelength_m,
        step_m=float(z[1] - z[0]),
        samples=len(z),
        error_percent=error,
        valid_deg=(edge_deg, 180 - edge_deg),
        curve=tuple((length * wavelength_m, error) for length, error in tried),
    )


def truncation_percent(elements: int, radius: float, overscan: float, spacing: float) -> float:
    """The paper's σ (eq. 6), with lengths in wavelengths."""
    centres = _centres(elements, spacing)
    z = _heights(centres, radius, overscan)
    theta_deg = np.linspace(AXIS_MARGIN_DEG, 180 - AXIS_MARGIN_DEG, 321)
    found = transform(z, dipole_fields(z, centres, radius).sum(axis=1), radius, theta_deg)
    cosine, sine = np.cos(np.radians(theta_deg)), np.sin(np.radians(theta_deg))
    array_factor = np.exp(1j * math.tau * np.outer(cosine, centres)).sum(axis=1)
    broadside = FREE_SPACE_OHM / math.tau
    exact = 1j * broadside * np.cos(np.pi / 2 * cosine) / sine * array_factor
    mean_square = np.trapezoid(np.abs(found - exact) ** 2, theta_deg) / np.ptp(theta_deg)
    return 100 * math.sqrt(mean_square) / (broadside * elements)


def dipole_fields(z: Floats, centres: Floats, radius: float) -> Complexes:
    """Heights × dipoles: E_z of each half-wave dipole fed with 1 A (eq. 3), in V a wavelength."""
    to_tips = np.hypot(radius, (z[:, None] - centres)[..., None] + [-0.25, 0.25])
    waves = np.exp(-1j * math.tau * to_tips) / to_tips
    return np.asarray(-1j * FREE_SPACE_OHM / (4 * np.pi) * waves.sum(axis=-1))


def _centres(elements: int, spacing: float) -> Floats:
    return np.asarray((np.arange(elements) - (elements - 1) / 2) * spacing, dtype=np.float64)


def _heights(centres: Floats, radius: float, overscan: float) -> Floats:
    end = centres[-1] + 0.25 + overscan
    steps = math.ceil(round(2 * end / min(_PAPER_STEP, largest_step(radius)), 6))
    return np.linspace(-end, end, steps + 1, dtype=np.float64)
