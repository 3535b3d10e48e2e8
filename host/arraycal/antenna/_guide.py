"""A rectangular waveguide closed by two sliding shorts: its resonances, and where to put them.

After Ishii, Kaneko and Miyakawa, "Some Techniques for Avoiding Dips of Antenna Radiation
Efficiency on Improved Wheeler Method".
"""

import math
from dataclasses import dataclass

import numpy as np

from arraycal._values.boundary import public
from arraycal._values.errors import InputError, check_range
from arraycal._values.types import LIGHT_M_PER_S, Bools, Complexes, Floats
from arraycal._values.words import frequency_text
from arraycal.antenna._circle import arc_deg

MAX_POSITIONS = 1000
# The resistance of a short over the guide's impedance, as the paper fitted it.
SHORT_LOSS = 0.003
SHORTEST_ARC_DEG = 30.0

_CLEARANCE_WAVELENGTHS = 0.2
# A fixed short's dip is about this share of its frequency wide on each side.
_DIP_MARGIN = 0.1
_MOST_TRAVEL_WIDTHS = 4
_HIGHEST_HZ = 1e15


@dataclass(frozen=True)
class ShortPlan:
    """Positions of the shorts, in mm from the antenna, at which no resonance spoils the band.

    Parameters
    ----------
    clearance_mm
        The least distance of each short.
    total_mm
        The range within which the two distances add up, unless they are equal.
    fixed_mm
        The range for a short that cannot move. None if nowhere is safe.
    positions_mm
        Pairs of the left and the right distance.
    arc_deg
        The arc that those positions give at the lowest frequency.
    warnings
        What was noticed that may matter.
    """

    clearance_mm: float
    total_mm: tuple[float, float]
    fixed_mm: tuple[float, float] | None
    positions_mm: tuple[tuple[float, float], ...]
    arc_deg: float
    warnings: tuple[str, ...]


def cutoff_hz(width_mm: float) -> float:
    check_range("[--width-mm]", width_mm, 0.01, 1e5)
    return LIGHT_M_PER_S / (2e-3 * width_mm)


def resonant(frequency_hz: Floats, total_mm: Floats, width_mm: float, guard: float) -> Bools:
    """Frequencies × positions: whether the cavity resonates within the share `guard` of each."""
    low, high = (
        np.outer(_half_waves_per_mm(frequency_hz / (1 + side), width_mm), total_mm)
        for side in (guard, -guard)
    )
    return np.asarray(np.floor(high) > np.floor(low))


def load_reflection(frequency_hz: Floats, positions_mm: Floats, width_mm: float) -> Complexes:
    """Frequencies × positions: what the antenna sees of two slightly lossy shorts (eq. 7)."""
    angle = np.pi * _half_waves_per_mm(frequency_hz, width_mm)[:, None, None] * positions_mm
    tangent = np.tan(angle)
    admittance = ((1 + 1j * SHORT_LOSS * tangent) / (SHORT_LOSS + 1j * tangent)).sum(axis=-1)
    return np.asarray((1 - admittance) / (1 + admittance))


def second_mode_warnings(highest_hz: float, width_mm: float) -> list[str]:
    second_hz = 2 * cutoff_hz(width_mm)
    # A band is usually rounded up to this limit, and a centred antenna barely excites the mode.
    if highest_hz <= 1.01 * second_hz:
        return []
    return [
        f"Above {frequency_text(second_hz)} the guide carries a second mode, which the method "
        "leaves out. Use a narrower guide there"
    ]


@public
def plan_shorts(
    width_mm: float,
    band_hz: tuple[float, float],
    *,
    step_mm: float | None = None,
    nearest_mm: float | None = None,
    equal: bool = False,
) -> ShortPlan:
    """List the positions of both shorts at which no resonance spoils a band.

    The rules are those of Ishii, Kaneko and Miyakawa; see `sliding_short`.

    Parameters
    ----------
    width_mm
        The guide's broad wall.
    band_hz
        The lowest and the highest frequency.
    step_mm
        The distance between positions. By default, a round number near a fifteenth of the width.
    nearest_mm
        The first position. By default, the first step that is 0.2 wavelength from the antenna.
    equal
        Keep the antenna midway between the shorts, which is safe at any length. They then move far
        enough for a whole circle at the lowest frequency.

    Returns
    -------
    ShortPlan
        The positions, and the rules that they keep to.

    Examples
    --------
    ::

        positions_mm = plan_shorts(150, (1.3e9, 1.6e9)).positions_mm
    """
    low_hz, high_hz = band_hz
    if not cutoff_hz(width_mm) < low_hz <= high_hz <= _HIGHEST_HZ:
        raise InputError(
            f"The band {low_hz:g} to {high_hz:g} Hz does not rise from above the guide's cut-off, "
            f"{frequency_text(cutoff_hz(width_mm))}, to at most {_HIGHEST_HZ:g} Hz",
            "Give [--band-hz LOW HIGH] in hertz, or use a wider guide",
        )
    step_mm = float(f"{width_mm / 15:.1g}") if step_mm is None else step_mm
    check_range("[--step-mm]", step_mm, width_mm / 1000, width_mm)
    clearance = _CLEARANCE_WAVELENGTHS * 1e3 * LIGHT_M_PER_S / low_hz
    edges_hz = np.array([low_hz, high_hz, (1 + _DIP_MARGIN) * high_hz])
    whole_circle, half_wave, fixed_limit = (1 / _half_waves_per_mm(edges_hz, width_mm)).tolist()
    if nearest_mm is None:
        nearest_mm = math.ceil(clearance / step_mm) * step_mm
    # The paper rounds the clearance down to a whole millimetre, so allow that much.
    check_range("[--nearest-mm]", nearest_mm, 0.99 * clearance, 1e6)
    # Towards cut-off the guide wavelength grows without limit, and a real guide does not.
    travel = min(whole_circle if equal else 2 * half_wave, _MOST_TRAVEL_WIDTHS * width_mm)
    stops = (nearest_mm + np.arange(0, travel, step_mm)).round(9).tolist()
    if equal:
        pairs = [(stop, stop) for stop in stops]
    else:
        pairs = [(a, b) for a in stops for b in stops if half_wave < a + b < 2 * half_wave]
    if not 3 <= len(pairs) <= MAX_POSITIONS:
        raise InputError(
            f"There are {len(pairs):,} safe positions, and a plan needs 3 to {MAX_POSITIONS:,}",
            "Raise [--step-mm]"
            if len(pairs) > 3
            else "Lower [--step-mm] or [--nearest-mm], split the band in two, or try [--equal]",
        )
    arc = arc_deg(load_reflection(np.array([low_hz]), np.array(pairs), width_mm)[0])
    warnings = second_mode_warnings(high_hz, width_mm)
    if arc < 2 * SHORTEST_ARC_DEG:
        warnings.append(
            f"These positions span only {arc:.0f}° of the circle at {frequency_text(low_hz)}, so "
            "the fit will be poor there. Measure the low end as a band of its own, or try --equal"
        )
    return ShortPlan(
        clearance,
        (half_wave, 2 * half_wave),
        (clearance, fixed_limit) if clearance < fixed_limit else None,
        tuple(pairs),
        arc,
        tuple(warnings),
    )


def _half_waves_per_mm(frequency_hz: Floats, width_mm: float) -> Floats:
    """2/λg of the TE10 mode, and 0 below its cut-off."""
    return np.asarray(np.sqrt(((frequency_hz / cutoff_hz(width_mm)) ** 2 - 1).clip(0)) / width_mm)
