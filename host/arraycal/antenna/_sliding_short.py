"""Radiation efficiency from the circle that the reflection traces as two shorts slide."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from arraycal._values.boundary import public
from arraycal._values.errors import InputError, check_range
from arraycal._values.types import Bools, Complexes, Floats
from arraycal.antenna._analyser import Analyser, disturbed, draw_deviates, sigmas_of
from arraycal.antenna._circle import arc_deg, fit_circle
from arraycal.antenna._common import bands_text, check_draws, flag_warnings
from arraycal.antenna._guide import (
    MAX_POSITIONS,
    SHORTEST_ARC_DEG,
    cutoff_hz,
    load_reflection,
    resonant,
    second_mode_warnings,
)
from arraycal.antenna._sweep import Sweep, reconcile

# Readings closer together than this are one point, whatever circle passes through them.
_SMALLEST_SPREAD = 1e-4
_LARGEST_SIGMA = 0.25
# On less than half a circle, loss in the shorts can bend the arc without leaving any scatter.
_SAFE_ARC_DEG = 180.0
_LARGEST_LOSS_BIAS = 0.03

_MESSAGES = {
    "cut_off": "There is no answer at {}, where the guide is cut off. Use a wider guide",
    "too_few": "There is no answer at {}, where fewer than three positions are clear of a "
    "resonance. Add positions from `arraycal antenna plan-shorts`, or lower --guard-percent",
    "short_arc": "There is no answer at {}, where the arc is too short to fix a circle. Move both "
    "shorts, and further; `arraycal antenna plan-shorts` lists positions",
    "poor_fit": "The readings stray from a circle at {}. Check the positions, the width and the "
    "contact of the shorts",
    "out_of_range": "The efficiency is outside 0 to 1 at {}. Check the calibration, and that the "
    "free-space file is of the same antenna",
}


@dataclass(frozen=True, eq=False)
class SlidingShort:
    """What `sliding_short` found.

    Parameters
    ----------
    frequency_hz
        The frequencies.
    efficiency
        The efficiency at each as a fraction, or NaN where there is none.
    sigma
        Its standard uncertainty, by Monte Carlo.
    sigma_free, sigma_guide
        The parts of that from the free-space reading, and from the readings in the guide.
    sigma_bound
        The analytic upper bound of the uncertainty.
    free
        The reflection coefficient in free space.
    readings, used
        Frequencies × positions: the readings in the guide, and which of them were used.
    centre, radius
        The circle on the Smith chart.
    arc_deg
        How far round the shorts' own reflection went.
    flags
        Marks for `cut_off`, `too_few` and `short_arc`, which have no answer; and for `poor_fit` and
        `out_of_range`.
    warnings
        What was noticed that may matter.
    """

    frequency_hz: Floats
    efficiency: Floats
    sigma: Floats
    sigma_free: Floats
    sigma_guide: Floats
    sigma_bound: Floats
    free: Complexes
    readings: Complexes
    used: Bools
    centre: Complexes
    radius: Floats
    arc_deg: Floats
    flags: dict[str, Bools]
    warnings: tuple[str, ...]


@public
def sliding_short(
    free: Sweep,
    guide: Sequence[Sweep],
    positions_mm: ArrayLike,
    width_mm: float,
    *,
    analyser: Analyser | None = None,
    guard_percent: float = 3.0,
    draws: int = 1000,
    seed: int = 0,
) -> SlidingShort:
    """Find the radiation efficiency by the improved Wheeler method.

    Loss in the shorts and the walls counts as the antenna's, and is not in `sigma`.

    Parameters
    ----------
    free
        The one-port sweep in free space.
    guide
        A one-port sweep in the guide for each pair of positions.
    positions_mm
        From 3 to 1,000 pairs of distances, from the antenna to the left and the right short.
    width_mm
        The guide's broad wall.
    analyser
        The analyser's tolerances. By default, `Analyser()`.
    guard_percent
        A position is left out this near to each frequency at which its cavity resonates.
    draws, seed
        The number of Monte Carlo draws, and their seed.

    Returns
    -------
    SlidingShort
        The efficiency at each frequency, with its uncertainty.

    Notes
    -----
    After Ishii, Kaneko and Miyakawa, "Some Techniques for Avoiding Dips of Antenna Radiation
    Efficiency on Improved Wheeler Method".

    Examples
    --------
    ::

        efficiency = sliding_short(free, sweeps, positions_mm, 150).efficiency
    """
    positions = _checked_positions(positions_mm, len(guide))
    check_range("[--guard-percent]", guard_percent, 0, 50)
    traces = reconcile([free, *guide], ports=1)
    frequency_hz, gamma, readings = traces.frequency_hz, traces.values[0], traces.values[1:].T
    check_draws(draws, seed, readings.size)
    analyser = analyser or Analyser()
    cut_off = frequency_hz <= cutoff_hz(width_mm)
    used = ~resonant(frequency_hz, positions.sum(axis=1), width_mm, guard_percent / 100)
    used[cut_off] = False
    enough, takes_power = used.sum(axis=1) >= 3, np.abs(gamma) < 1
    fitted = enough & takes_power
    # Every frequency gets the same draws, so the curve is smooth and does not depend on the grid.
    deviates = draw_deviates(analyser, np.random.default_rng(seed), draws, len(guide) + 1)

    centre = np.full(len(gamma), np.nan, dtype=np.complex128)
    radius, arc, bound = np.full((3, len(gamma)), np.nan)
    sigmas = np.full((3, len(gamma)), np.nan)
    answered, off_circle = np.zeros((2, len(gamma)), dtype=bool)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for at in np.flatnonzero(fitted):
            points = readings[at, used[at]]
            centre[at], radius[at] = fit_circle(points)
            arc[at] = _load_arc_deg(points, gamma[at], centre[at], radius[at])
            load = load_reflection(frequency_hz[at, None], positions[used[at]], width_mm)[0]
            if _fixes_a_circle(points, arc[at], load):
                sigmas[:, at] = _monte_carlo(points, gamma[at], analyser, deviates)
                answered[at] = sigmas[2, at] < _LARGEST_SIGMA
                bound[at] = _upper_bound(points, gamma[at], centre[at], radius[at], analyser)
                off_circle[at] = _is_off_circle(points, centre[at], radius[at], analyser)
        blank = np.where(answered, 0, np.nan)
        efficiency = _efficiency(gamma, centre, radius) + blank

    flags = {
        "cut_off": cut_off,
        "too_few": ~enough & ~cut_off,
        "short_arc": fitted & ~answered,
        "poor_fit": off_circle & answered,
        "out_of_range": (np.abs(efficiency - 0.5) > 0.5 + 1e-6) | (enough & ~takes_power),
    }
    warnings = [
        *traces.warnings,
        *flag_warnings(frequency_hz, flags, _MESSAGES),
        *second_mode_warnings(frequency_hz[-1], width_mm),
    ]
    excess = np.abs(readings) - 1 - 5 * sigmas_of(analyser, readings)[0]
    if (active := excess.max(axis=1) > 1e-6).any():
        warnings.append(
            f"More comes back from the guide than went in at {bands_text(frequency_hz, active)}. "
            "Check the calibration"
        )
    return SlidingShort(
        frequency_hz=frequency_hz,
        efficiency=efficiency,
        sigma=sigmas[0] + blank,
        sigma_free=sigmas[1] + blank,
        sigma_guide=sigmas[2] + blank,
        sigma_bound=bound + blank,
        free=gamma,
        readings=readings,
        used=used,
        centre=centre + blank,
        radius=radius + blank,
        arc_deg=arc,
        flags=flags,
        warnings=tuple(warnings),
    )


def _checked_positions(positions_mm: ArrayLike, count: int) -> Floats:
    if not 3 <= count <= MAX_POSITIONS:
        raise InputError(
            f"There are {count:,} positions of the shorts, and a circle needs at least 3",
            f"Give from 3 to {MAX_POSITIONS:,}; `arraycal antenna plan-shorts` lists safe ones",
        )
    positions = np.asarray(positions_mm, dtype=np.float64)
    if positions.shape != (count, 2) or not np.all((positions >= 0) & (positions < 1e6)):
        raise InputError(
            f"The positions are not {count} pairs of distances",
            "Give the distances from the antenna to the left and right shorts, neither below 0",
        )
    return positions


def _efficiency(free: Complexes, centre: Complexes, radius: Floats) -> Floats:
    return np.asarray((radius - np.abs(centre - free) ** 2 / radius) / (1 - np.abs(free) ** 2))


def _load_arc_deg(points: Complexes, free: complex, centre: complex, radius: float) -> float:
    """The arc behind the antenna, whose mismatch crowds the points to one side of their circle."""
    offset, moved = centre - free, points - free
    return arc_deg(moved / (radius**2 - abs(offset) ** 2 + offset.conjugate() * moved))


def _fixes_a_circle(points: Complexes, arc: float, modelled_load: Complexes) -> bool:
    if not (arc >= SHORTEST_ARC_DEG and points.std() > _SMALLEST_SPREAD):
        return False
    lossless = _efficiency(np.zeros((), dtype=np.complex128), *fit_circle(modelled_load))
    return arc >= _SAFE_ARC_DEG or not abs(lossless - 1) > _LARGEST_LOSS_BIAS


def _monte_carlo(points: Complexes, free: complex, analyser: Analyser, deviates: Floats) -> Floats:
    """The spread of the efficiency with all readings drawn, the free one only, and the rest."""
    exact = np.asarray(free)
    drawn = disturbed(analyser, exact, deviates[:, :, 0])
    circles = fit_circle(disturbed(analyser, points, deviates[:, :, 1 : len(points) + 1]))
    cases = (drawn, *circles), (drawn, *fit_circle(points)), (exact, *circles)
    return np.array([_efficiency(*case).std(ddof=1) for case in cases])


def _upper_bound(
    points: Complexes, free: complex, centre: complex, radius: float, analyser: Analyser
) -> float:
    """Eq. 22 of Ishii and Tsuboike, with the errors of all readings pulling the circle one way."""
    offset = centre - free
    outward = np.exp(1j * np.angle(points - centre))
    rotated = outward * np.exp(-1j * np.angle(offset))
    gains = np.linalg.pinv(np.column_stack([rotated.real, rotated.imag, np.ones(len(points))]))
    sigma_offset, _, sigma_radius = np.abs(gains) @ _sigma_along(points, outward, analyser)
    exact = np.asarray(free)
    sigma_offset += _sigma_along(exact, np.exp(1j * np.angle(offset)), analyser)
    ratio, accepted = abs(offset) / radius, 1 - abs(free) ** 2
    terms = (
        2 * abs(free) * radius * (1 - ratio**2) / accepted * sigmas_of(analyser, exact)[0],
        2 * ratio * sigma_offset,
        (1 + ratio**2) * sigma_radius,
    )
    return float(np.linalg.norm(terms) / abs(accepted))


def _sigma_along(reading: Complexes, direction: Complexes, analyser: Analyser) -> Floats:
    sigma_size, sigma_angle = sigmas_of(analyser, reading)
    between = np.angle(reading) - np.angle(direction)
    return np.hypot(sigma_size * np.cos(between), sigma_angle * np.abs(reading) * np.sin(between))


def _is_off_circle(points: Complexes, centre: complex, radius: float, analyser: Analyser) -> bool:
    """Whether the scatter is more than the analyser and the ordinary loss of shorts explain."""
    sigma = _sigma_along(points, points - centre, analyser)
    misfit = np.abs(points - centre) - radius
    return bool(np.mean(misfit**2) > 9 * np.mean(sigma**2) + (0.02 * radius) ** 2)
