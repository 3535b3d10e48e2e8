"""The states that give the most gain, found exactly over all common phases.

For a common phase θ, each element's best state is its field farthest along θ: a corner of the
convex hull of its table. The sums of those corners are the corners of the hulls' Minkowski sum,
whose edges are all of theirs in order of direction. The best beam is its farthest corner.
"""

from collections.abc import Sequence

import numpy as np

from arraycal._values.calibration import Calibration
from arraycal._values.errors import InputError
from arraycal._values.result import Result
from arraycal._values.types import Complexes, Ints, States

_SAME = 1e-9  # relative differences under this are rounding


def checked_sign(phase_sign: int) -> int:
    if phase_sign not in (1, -1):
        raise InputError(
            f"A phase sign of {phase_sign} has no meaning",
            "Give 1 if a higher state advances the phase, or -1 if it lags",
        )
    return phase_sign


def result_fields(result: Result) -> Complexes:
    """The true field of each element in each state; 0 for one with no phase or no correction."""
    has_state = np.array([element.correction_state is not None for element in result.elements])
    return _as_reported(Calibration.of_result(result).fields * has_state[:, None], result)


def result_leak(result: Result) -> complex:
    """The field that no state of one-bit elements changes, in the terms of `result_fields`."""
    if result.leak_db is None or result.leak_deg is None:
        return 0j
    return complex(10 ** (result.leak_db / 20) * np.exp(1j * np.radians(result.leak_deg)))


def measured_gains(result: Result) -> Complexes | None:
    """What each trim truly multiplies each element's field by; None if they were not measured."""
    gains = Calibration.of_result(result).trim_gain
    return gains if gains is None or result.phase_sign > 0 else gains.conj()


def best_states(fields: Complexes, leak: complex = 0) -> Ints:
    """The state of each row that makes the sum largest. Of equal beams, that nearest 0 degrees.

    `leak` is a part of the sum that no state changes.
    """
    edges = _hull_edges(fields)
    corners = np.concatenate([[0], np.cumsum(edges[np.argsort(np.angle(edges))])])
    # The edges give the polygon's outline; its right and top sides put it in place.
    corners += fields.real.max(axis=1).sum() - corners.real.max()
    corners += 1j * (fields.imag.max(axis=1).sum() - corners.imag.max())
    corners += leak
    reach = np.abs(corners)
    phases = np.angle(corners[reach >= reach.max() * (1 - _SAME)])
    return states_toward(fields, phases[np.argmin(np.abs(phases))])


def states_toward(fields: Complexes, phase_rad: float) -> Ints:
    """The state of each row that reaches farthest along one phase."""
    return np.asarray(np.argmax((fields * np.exp(-1j * phase_rad)).real, axis=1), dtype=np.int64)


def in_states(fields: Complexes, states: Ints | States | Sequence[int]) -> Complexes:
    return np.asarray(fields[np.arange(len(fields)), np.asarray(states)])


def gain_db(fields: Complexes, states: Ints | Sequence[int], leak: complex = 0) -> float | None:
    """The gain in `states`, relative to the same elements at their mean amplitudes, in phase."""
    total = np.abs(in_states(fields, states).sum() + leak)
    in_phase = np.abs(fields).mean(axis=1).sum() + abs(leak)
    return float(20 * np.log10(total / in_phase)) if total else None


def _hull_edges(fields: Complexes) -> Complexes:
    """The edges of every row's convex hull, anticlockwise."""
    centred = fields - fields.mean(axis=1, keepdims=True)
    points = np.take_along_axis(centred, np.argsort(np.angle(centred), axis=1), axis=1)
    distinct = np.abs(points - np.roll(points, 1, axis=1)) > _SAME * np.abs(fields[:, :1])
    points, row = points[distinct], np.nonzero(distinct)[0]
    finished = [np.zeros(0, dtype=complex)]
    # Seen from the centre, a point where the outline bends right is inside the hull.
    while len(points):
        first = np.flatnonzero(np.diff(row, prepend=-1))
        last = np.append(first[1:], len(row)) - 1
        leaving = np.roll(points, -1) - points
        leaving[last] = points[first] - points[last]
        arriving = np.roll(leaving, 1)
        arriving[first] = leaving[last]
        bend = arriving.conj() * leaving
        inside = bend.imag < -_SAME * np.abs(bend.real)
        dented = np.repeat(np.logical_or.reduceat(inside, first), last - first + 1)
        finished.append(leaving[~dented])
        points, row = points[dented & ~inside], row[dented & ~inside]
    return np.concatenate(finished)


def _as_reported(fields: Complexes, result: Result) -> Complexes:
    """A calibration's fields against the median element, with their true sign."""
    return np.asarray(
        (fields if result.phase_sign > 0 else fields.conj())
        / 10 ** ((result.reference_dbm or 0) / 20)
    )
