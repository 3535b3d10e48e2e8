"""What several results show together: delays, positions or temperature coefficients."""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np
import scipy  # its parts load when first used, which a single log never does

from arraycal._beams.band import band_states
from arraycal._diagnosis.steering import Survey, check_steering, pitch_of
from arraycal._diagnosis.thermal import after_cycles, standing_out
from arraycal._fit.across.errors import slope_sigmas
from arraycal._fit.across.slopes import fit_slopes
from arraycal._values.geometry import direction
from arraycal._values.results import Coefficient, Delay, Position, Results
from arraycal._values.thresholds import Thresholds
from arraycal._values.types import DB_PER_NEPER, SAME_TEMPERATURE_K, Bools, Floats, Ints
from arraycal._values.words import name_elements
from arraycal._workflows.analysis import Solved

_ROUGHEST_DEG = 45.0  # past this a phase's error is no longer near a Gaussian's
_DEEPEST_DB = 20  # a field that is down by more says nothing of its phase centre anyway
_FLAT = 0.01  # directions this near one plane, in share of their spread, show one axis
_FARTHEST_WAVELENGTHS = 256
_EVEN = 0.25  # of the spacing: the rms from even steps, within which a line has a spacing
_NO_RETURN = (
    "After a cycle of temperature, {} did not return to the same level and phase. Check for a "
    "cracked joint or a loose connector."
)
_STANDS_OUT = (
    "The temperature coefficient of {} stands out from the others'. Check the cable and the "
    "thermal contact."
)
_TOO_FEW = (
    "Too few of the logs give the elements' phases, so there are no positions. Check that the "
    "source was on in each."
)
_MIRRORED = (
    "The powers of one-bit elements fit their mirror image too, so they give no {}. "
    "Take complex readings."
)


def across_band(solved: Sequence[Solved]) -> Results:
    results = tuple(each.result for each in solved)
    labels = solved[0].readings.labels
    band_hz = np.array([result.frequency_hz for result in results])
    period_ps = 1e12 / np.median(np.diff(band_hz))
    warnings = []
    delay_ps, sigma_ps = np.full((2, len(labels)), np.nan)
    if _is_mirrored(solved):
        warnings.append(_MIRRORED.format("delays"))
    else:
        # A later element's phase falls faster as the frequency rises.
        alternatives, sigma = _slopes(solved, -1e-12 * band_hz[:, None], period_ps / 2)
        for at, each in enumerate(alternatives):
            periods = (each[:, 0] - each[:1, 0]) / period_ps
            if len(each) and np.allclose(periods, periods.round(), atol=0.02):
                delay_ps[at], sigma_ps[at] = each[np.abs(each).argmin(), 0], sigma[at, 0]
    if np.isfinite(delay_ps).any():
        is_fine = _fine(delay_ps, sigma_ps)
        delay_ps -= _origin(delay_ps, sigma_ps)
        if np.ptp(delay_ps[is_fine]) > period_ps / 2:
            warnings.append(
                f"Delays that differ by {period_ps:,.0f} ps look alike at these frequencies, and "
                "the elements' delays span over half of that. Measure in finer steps."
            )
        is_complex = solved[0].readings.phase_rad is not None
        if not (is_complex or any(result.sign_is_measured for result in results)):
            sign = results[0].phase_sign
            warnings.append(
                f"The delays hold if a higher state {'advances' if sign > 0 else 'delays'} the "
                f"phase, which power cannot show. If not, give --phase-sign {-sign}."
            )
    states, gains_db = band_states(results)
    columns = zip(labels, map(_number, delay_ps), map(_number, sigma_ps), states, strict=True)
    return Results(results, tuple(Delay(*row) for row in columns), tuple(warnings), tuple(gains_db))


def across_directions(solved: Sequence[Solved], layout: Floats | None) -> Results:
    """`layout` is where the elements are said to be: x, y and z in wavelengths."""
    results = tuple(each.result for each in solved)
    labels = solved[0].readings.labels
    toward = np.array([direction(*(result.direction_deg or (0, 0))) for result in results])
    if _is_mirrored(solved):
        return Results(results, warnings=(_MIRRORED.format("positions"),))
    if np.ptp(toward[:, :2], axis=0).max() < 1e-9:
        return Results(results, warnings=("The logs are all from one direction.",))
    axes = _axes(toward[:, :2])
    if layout is None:
        reach = len(labels) if axes.shape[1] == 1 else 2 * math.sqrt(len(labels))
        heights_rad = np.zeros(())
    else:
        reach = 2 * np.ptp(layout[:, :2] @ axes, axis=0).max() + 1
        heights_rad = 2 * np.pi * np.outer(toward[:, 2], layout[:, 2])
    alternatives, sigma = _slopes(
        solved, toward[:, :2] @ axes, min(reach, _FARTHEST_WAVELENGTHS), heights_rad
    )
    found = np.full((len(labels), max(1, *map(len, alternatives)), axes.shape[1]), np.nan)
    for row, each in zip(found, alternatives, strict=True):
        row[: len(each)] = each

    if np.isnan(found).all():
        return Results(results, warnings=(_TOO_FEW,))

    steering, placed, warnings = None, None, list[str]()
    if layout is not None:
        survey = Survey(
            found,
            np.linalg.norm(np.nan_to_num(sigma), axis=1),
            layout[:, :2] @ axes,
            pitch_of(layout),
        )
        is_measured = any(result.sign_is_measured for result in results)
        steering, placed, warnings = check_steering(
            survey, _mirror(layout, axes), labels, results[0].phase_sign, is_measured
        )
    if placed is None:
        positions = _each_beside_the_last(alternatives, axes.shape[1])
        spacing = _spacing(positions, np.arange(len(labels))[:, None], 1)
        if any(len(each) > 1 for each in alternatives):
            warnings.append(
                "From these directions, positions that are far apart look the same. Each element "
                "was given the position nearest to the previous element. Add directions close "
                "together, or give the layout."
            )
    else:
        places = survey.places[placed.place]
        middle = places.mean(axis=0)
        scale = placed.scale if is_measured else abs(placed.scale)
        positions = middle + scale * (placed.positions - middle)
        spacing = _spacing(positions, places, survey.pitch)

    if len(np.unique(toward, axis=0)) <= 1 + axes.shape[1]:
        warnings.append(
            "With so few directions, the positions' error bars include only the noise. Coupling "
            "and echoes may add a tenth of a wavelength, which more directions would show."
        )
    if axes.shape[1] == 1 and np.abs(axes).max() < 1:
        phi_deg = math.degrees(math.atan2(axes[1, 0], axes[0, 0]))
        warnings.append(
            f"The directions lie in one plane, so x is taken along phi = {phi_deg:.4g}°."
        )
    on_axes = np.full((len(labels), 4), np.nan)
    shown = np.array([0, 1] if axes.shape[1] == 2 else [int(axes[1, 0] == 1)])
    on_axes[:, shown], on_axes[:, 2 + shown] = (
        positions,
        np.where(np.isnan(positions), np.nan, sigma),
    )
    elements = tuple(
        Position(label, _number(x), _number(y), _number(dx), _number(dy), len(each) == 1)
        for label, (x, y, dx, dy), each in zip(labels, on_axes, alternatives, strict=True)
    )
    return Results(results, elements, tuple(warnings), None, spacing, steering)


def across_temperature(solved: Sequence[Solved], thresholds: Thresholds) -> Results:
    results, labels = tuple(each.result for each in solved), solved[0].readings.labels
    measured_c = np.array([result.temperature_c for result in results], dtype=float)
    steps_k = np.diff(np.sort(measured_c))
    reach = math.pi / np.median(steps_k[steps_k >= min(SAME_TEMPERATURE_K, steps_k.max())])
    slope, sigma = np.full((2, 2, len(labels)), np.nan)
    warnings = [_MIRRORED.format("coefficients of phase")] * _is_mirrored(solved)
    for part, size in enumerate((DB_PER_NEPER, math.degrees(1))[: 1 if warnings else 2]):
        coordinate = measured_c[:, None] / (2 * np.pi)
        alternatives, sigmas = _slopes(solved, coordinate, reach, of_level=part == 0)
        # Slopes that differ by a turn between two temperatures fit alike. The least is the true.
        slope[part] = [size * min(each[:, 0], key=abs, default=np.nan) for each in alternatives]
        sigma[part] = np.where(np.isnan(slope[part]), np.nan, size * sigmas[:, 0])
        slope[part] -= _origin(slope[part], sigma[part])
    is_odd = standing_out(slope, sigma, float(np.ptp(measured_c)), thresholds)
    sign = np.array([[1], [results[0].phase_sign]])
    kept, has_moved = after_cycles(
        [each.calibration for each in solved], measured_c, sign * slope, thresholds
    )
    for marked, warning in ((has_moved, _NO_RETURN), (is_odd, _STANDS_OUT)):
        if marked.any():
            warnings.append(warning.format(name_elements(list(compress(labels, marked)))))
    elements = tuple(
        Coefficient(
            label,
            deg_per_k=_number(slope[1, at]),
            db_per_k=_number(slope[0, at]),
            sigma_deg_per_k=_number(sigma[1, at]),
            sigma_db_per_k=_number(sigma[0, at]),
            stands_out=bool(is_odd[at]),
            cycle_deg=_number(sign[1, 0] * kept[1, at]),
            cycle_db=_number(kept[0, at]),
            returns=None if np.isnan(kept[0, at]) else not has_moved[at],
        )
        for at, label in enumerate(labels)
    )
    return Results(results, elements, tuple(warnings))


def _fine(value: Floats, sigma: Floats) -> Bools:
    """The elements that are known about as well as most. A rough one must not move the origin."""
    return sigma <= 3 * np.nanmedian(sigma) if np.isfinite(sigma).any() else np.isfinite(value)


def _origin(value: Floats, sigma: Floats) -> float:
    is_fine = _fine(value, sigma)
    return float(value[is_fine].mean()) if is_fine.any() else 0.0


def _slopes(
    solved: Sequence[Solved],
    coordinate: Floats,
    reach: float,
    known_rad: Floats | float = 0,
    *,
    of_level: bool = False,
) -> tuple[list[Floats], Floats]:
    """`of_level` fits the levels in nepers as if they were phases in radians."""
    figures = [_levels(each) if of_level else np.radians(_phases(each)) for each in solved]
    phase_rad, sigma_rad = np.transpose(figures, (1, 0, 2))
    is_heard = np.isfinite(phase_rad + sigma_rad).sum(axis=1) > 1
    spread = coordinate[is_heard] - coordinate[is_heard][:1]
    if not spread.any() or np.linalg.matrix_rank(spread) < coordinate.shape[1]:
        unknown = np.full((phase_rad.shape[1], coordinate.shape[1]), np.nan)
        return [unknown[:0]] * len(unknown), unknown
    slopes = fit_slopes(phase_rad - known_rad, sigma_rad, _scatter_rad(solved), coordinate, reach)
    logs, fields = [each.readings for each in solved], [each.calibration for each in solved]
    sigma = slope_sigmas(slopes, sigma_rad, logs, fields, of_level=of_level)
    if not all(each.has_error_bars for each in fields) and not slopes.scatter_variance.any():
        sigma = np.full(sigma.shape, np.nan)
    return slopes.alternatives, sigma


def _scatter_rad(solved: Sequence[Solved]) -> Floats:
    """How far each phase may stray from a line, in variance, against one on boresight.

    What coupling and echoes add to a field rotates it the more, the weaker it is: in a dip of its
    own pattern, and toward the horizon, where all of the elements' patterns fall as the cosine.
    """
    level_db = np.array([[e.amplitude_db or 0 for e in each.result.elements] for each in solved])
    dip_db = np.clip(np.median(level_db, axis=0) - level_db, 0, _DEEPEST_DB)
    theta = np.radians([(each.result.direction_deg or (0,))[0] for each in solved])
    fall = np.maximum(np.cos(theta) ** 2, 10 ** (-_DEEPEST_DB / 10))
    return np.asarray(10 ** (dip_db / 10) / fall[:, None])


def _phases(solved: Solved) -> Floats:
    elements = solved.result.elements
    phases = np.array([(e.phase_deg, e.sigma_deg) for e in elements], dtype=float).T
    if not solved.calibration.has_error_bars:  # the scatter about each line then gives them
        has_state = [element.correction_state is not None for element in elements]
        phases[1] = np.where(has_state, solved.calibration.sigma_deg, np.nan)
    return np.where(phases[1] <= _ROUGHEST_DEG, phases, np.nan)


def _levels(solved: Solved) -> Floats:
    fields, elements = solved.calibration, solved.result.elements
    levels = np.array([[e.amplitude_db for e in elements], fields.sigma_db], dtype=float)
    is_known = (~fields.is_ambiguous | fields.has_level_only) & [
        e.status != "dead" for e in elements
    ]
    is_known &= np.degrees(levels[1] / DB_PER_NEPER) <= _ROUGHEST_DEG
    return np.where(is_known, levels / DB_PER_NEPER, np.nan)


def _is_mirrored(solved: Sequence[Solved]) -> bool:
    return any(each.readings.bits == 1 and each.readings.phase_rad is None for each in solved)


def _axes(sines: Floats) -> Floats:
    """The axes, as columns, along which these directions show position."""
    _, spreads, axes = np.linalg.svd(sines - sines.mean(axis=0), full_matrices=False)
    if spreads[1] > _FLAT * spreads[0]:
        return np.eye(2)
    axis = axes[0].round(9)
    return np.asarray(axis * np.sign(axis[np.abs(axis).argmax()]))[:, None]


def _mirror(layout: Floats, axes: Floats) -> Ints | None:
    """The place opposite each along `axes`, if the layout is symmetric."""
    flat = layout[:, :2] - layout[:, :2].mean(axis=0)
    gaps, opposite = scipy.spatial.KDTree(flat).query(flat - 2 * flat @ axes @ axes.T)
    return np.asarray(opposite) if np.max(gaps) < 0.01 * pitch_of(layout) else None


def _each_beside_the_last(alternatives: Sequence[Floats], axes: int) -> Floats:
    positions, last = np.full((len(alternatives), axes), np.nan), np.zeros(axes)
    for at, each in enumerate(alternatives):
        if len(each):
            positions[at] = last = each[np.linalg.norm(each - last, axis=1).argmin()]
    known = np.isfinite(positions[:, 0])
    return positions - positions[known].mean(axis=0) if known.any() else positions


def _spacing(positions: Floats, places: Floats | Ints, pitch: float) -> float | None:
    """The spacing that makes `places`, which are `pitch` apart, fit the positions; if one does."""
    known = np.isfinite(positions[:, 0])
    if known.sum() < 2 or positions.shape != places.shape:
        return None
    found, given = (each[known] - each[known].mean(axis=0) for each in (positions, places))
    scale = np.sum(found * given) / (np.sum(given**2) or np.inf)
    is_even = np.sqrt(np.mean((found - scale * given) ** 2)) < _EVEN * abs(scale) * pitch
    return float(abs(scale) * pitch) if is_even else None


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
