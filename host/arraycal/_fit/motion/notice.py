"""Noticing that the source moved in a log that gives no directions, and fitting that motion."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from arraycal._fit.motion.attitude import attitudes
from arraycal._fit.motion.follow import Solved, has_failed
from arraycal._fit.motion.scan import likeliest_turn
from arraycal._fit.significance import threshold
from arraycal._fit.solver import Fit
from arraycal._model.course import Course
from arraycal._values.path import BORESIGHT, Overpass, SourcePath
from arraycal._values.readings import Readings
from arraycal._values.types import Floats

_NOTABLE_RAD = 0.03  # rms over the elements, from the middle of the run to its end: 1.7 degrees
_MARGIN = 1.1  # on the threshold, as the variances are themselves estimates
_MOST_CELLS = 1 << 24  # readings × elements, to write the rows out unasked
_RAMPS = (
    "The elements' phases moved steadily during the run, by about {:.0f} degrees rms, which the "
    "fit counts as errors of the shifters and as noise. The source may have moved, or the array "
    "warmed up. If the source moved, give {}."
)
_DIRECTIONS = "its directions with --look-angles or --tle"


def with_any_motion(
    readings: Readings,
    still: Solved,
    positions: Floats | None,
    phase_sign: int | None,
    solve: Callable[[Readings], Solved],
) -> Solved:
    """`still` is the fit with the source at rest. It stands unless the readings call for motion.

    In a sweep each element is read at its own time, so motion looks like the elements' phases.
    """
    fields, answer = still
    if answer is None or readings.path or readings.joins or not answer.fit.log.design.is_random:
        return still
    ramps = None if has_failed(fields) else _ramps(answer.fit)
    # The fit may have followed some of the motion as gradual changes of the elements.
    is_open = any(change.is_gradual for change in answer.fit.model.changes)
    is_worth = positions is not None and (
        ramps is None or is_open or _is_a_slope(*ramps, positions)
    )
    if is_worth and len(readings.power_mw) * len(readings.labels) <= _MOST_CELLS:
        ahead = np.tile(BORESIGHT, (len(readings.power_mw), 1))
        path = replace(SourcePath.of("fitted", ahead, readings.timeline), positions=positions)
        sign = 1 if readings.phase_rad is not None else phase_sign or fields.phase_sign or 1
        path = replace(path, sign=sign)
        path = replace(path, first_turn=likeliest_turn(readings, Course.of(path, ())))
        moved, other = solve(replace(readings, path=path))
        if other and not has_failed(moved) and (found := attitudes(other.fit)[0]).has_turned:
            warnings = (_fitted_motion(found.overpass), *moved.warnings)
            return replace(moved, overpasses=(found.overpass,), warnings=warnings), other
    if ramps and (size_rad := _size_rad(*ramps)) > _NOTABLE_RAD:
        remedy = _DIRECTIONS if positions is not None else "the layout with --grid or --positions"
        warning = _RAMPS.format(np.degrees(2 * size_rad), remedy)
        return replace(fields, warnings=(warning, *fields.warnings)), answer
    return still


def _fitted_motion(overpass: Overpass) -> str:
    rate = f", at {overpass.rate_deg_per_s:.2g} degrees a second" if overpass.duration_s else ""
    return (
        f"The source moved by {overpass.moved_deg:.1f} degrees during the run{rate}, as seen in "
        "the array's plane. That was fitted, and the fields are those toward the source in the "
        f"middle of the run. For the fields on boresight, give {_DIRECTIONS}."
    )


def _ramps(fit: Fit) -> tuple[Floats, Floats]:
    """By element, the score of a phase that moves evenly through the run, and its variance."""
    design, now, value = fit.log.design, fit.now, fit.model.excitations * fit.log.moved
    slopes = now.direction * np.linspace(-1, 1, design.count)
    if fit.posterior.variance_information is not None:  # a short run, whose noise is correlated
        fields = design.columns(now.responses).forward(np.diag(1j * value))
        scores, variances = fit.posterior.score_test((slopes[:, None] * fields).real)
        return scores, np.maximum(variances, 1e-30)
    weights = fit.posterior.weighted * slopes.conj()
    sums = value.conj() * np.sum(design.adjoint(weights) * now.responses.conj(), axis=1)
    variances = np.abs(value) ** 2 * np.sum(np.abs(weights) ** 2) / 2 + 1e-30
    # Motion leaves the levels alone, so their scores show how much more chance brings here.
    return sums.imag, variances * max(float(np.mean(sums.real**2 / variances)), 1)


def _is_a_slope(scores: Floats, variances: Floats, positions: Floats) -> bool:
    """Whether the ramps grow across the array, surely and by enough to matter."""
    places = positions[:, :2] - np.average(positions[:, :2], axis=0, weights=variances)
    slope = np.linalg.pinv(places.T * variances @ places) @ (scores @ places)
    is_sure = slope @ (scores @ places) > threshold(parameters=2)
    return bool(is_sure and np.std(places @ slope) > _NOTABLE_RAD / 3)


def _size_rad(scores: Floats, variances: Floats) -> float:
    """The rms of the ramps; 0 unless they are surely there."""
    chi_square = float(np.sum(scores**2 / variances))
    if chi_square < _MARGIN * threshold(parameters=len(scores)):
        return 0.0
    return float(np.sqrt((chi_square - len(scores)) / variances.sum()))
