"""A first guess at how far the source moved, where that is too far for the fit to find by steps.

Each candidate is scored by the largest eigenvalue of the rows weighted by their power, as in the
spectral start. That stands out only if the rows' phases are nearly right.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arraycal._model.course import Course
from arraycal._model.designs import written_out
from arraycal._values.path import BORESIGHT
from arraycal._values.readings import Readings, was_read
from arraycal._values.types import Floats

_REACH_RAD = 0.3  # from the middle of the run to its end, so 34 degrees in all
_STEP_RAD = 1.6  # of phase between candidates, at the array's edge and the end of the run
_STRETCH_RAD = 0.8  # of phase at the edge, in a stretch over which the source is taken to stand
_MOST_WORK = 1 << 30  # readings × elements × candidates: some seconds
_COARSE_STEPS, _FINE_STEPS = 24, 8
_LIFT = 0.3  # keeps the eigenvalues positive, so that the largest is the one that is wanted


def likeliest_turn(readings: Readings, course: Course) -> tuple[float, float]:
    """The term's `path_turn` for one overpass of random rows."""
    positions = course.positions - course.positions.mean(axis=0)
    wavenumber = 2 * np.pi * course.sign
    step = _STEP_RAD / max(2 * np.pi * float(np.abs(positions).max()), _STEP_RAD / _REACH_RAD)
    cells = len(course.time) * len(positions)
    reach = min(_REACH_RAD / step, np.sqrt(_MOST_WORK / cells / np.pi))
    line = np.arange(-int(reach), int(reach) + 1)
    grid = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    turns = step * grid[np.hypot(*grid.T) <= reach + 0.5]

    count = min(int(2 * (reach + 1) * _STEP_RAD / _STRETCH_RAD), len(course.time))
    stretches = [
        slice(*pair) for pair in pairwise(np.linspace(0, len(course.time), count + 1, dtype=int))
    ]
    moves = course.time[:, None, None] * course.shifts
    phases = wavenumber * np.array([positions @ moves[at].mean(axis=0).T for at in stretches])
    states = readings.state_count or 1 << readings.bits
    rad = wavenumber * (course.path.directions - BORESIGHT) @ positions.T
    rad += 2 * np.pi / states * written_out(readings.states)
    rows = np.exp(1j * rad.astype(np.float32))
    emphasis = _emphasis(readings, course)

    def leading(turns: Floats, vectors: NDArray[Any], steps: int) -> tuple[Floats, NDArray[Any]]:
        factors = np.exp(1j * (phases @ turns.T).astype(np.float32))
        for _ in range(steps):
            vectors = vectors / np.linalg.norm(vectors, axis=0)
            moved = _LIFT * vectors
            for at, factor in zip(stretches, factors, strict=True):
                fields = emphasis[at] * (rows[at] @ (factor * vectors))
                moved = moved + (factor * (rows[at].T @ fields.conj())).conj()
            values, vectors = np.sum(vectors.conj() * moved, axis=0).real, moved
        best = int(values.argmax())
        return turns[best], vectors[:, [best]]

    draws = np.random.default_rng(0).standard_normal((len(positions), 2), np.float32)
    turn, vector = leading(turns, draws.view(np.complex64), _COARSE_STEPS)
    around = np.stack(np.meshgrid([-1, 0, 1], [-1, 0, 1]), axis=-1).reshape(-1, 2)
    for share in (2, 4, 8):
        turn, vector = leading(turn + step / share * around, vector, _FINE_STEPS)
    return float(turn[0]), float(turn[1])


def _emphasis(readings: Readings, course: Course) -> NDArray[np.float32]:
    """A column of Luo, Alghamdi and Lu's weights, over their number. A slow fade is taken out."""
    usable = was_read(readings.power_mw) & ~readings.clipped & (readings.power_mw > 0)
    level = np.log(np.where(usable, readings.power_mw, 1))
    fade = np.polyval(np.polyfit(course.time[usable], level[usable], 2), course.time)
    power = np.exp(np.where(usable, level - fade, 0))
    power /= np.mean(np.minimum(power[usable], 10))
    surplus = np.sqrt(max(usable.sum() / len(course.positions), 4))
    weights = usable * (power - 1) / (power + surplus - 1) / usable.sum()
    return np.asarray(weights[:, None], np.float32)
