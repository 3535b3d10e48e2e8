"""The exact time of each slot, and the part of it that is clear of the transitions."""

import numpy as np
from numpy.polynomial import Polynomial

from arraycal._sources.ground.curves import plainest_curve
from arraycal._sources.ground.samples import Samples, disturbance
from arraycal._values.schedule import MARKER, SYMBOLS, Slots
from arraycal._values.types import Bools, Floats, Ints

_PASSES = 5
_REACH = 0.3  # of a dwell: how far from where it is expected a step is looked for
_MOST_STEPS = 20_000
_FEWEST_STEPS = 10
_CLOCK_DEGREES = range(1, 5)  # a clock wanders, and so does a satellite's distance

_PHASES = np.arange(-6, 55) / 48
_MIDDLE = (0.22, 0.78)
_NARROWEST = 0.3
_MOST_ROWS = 4096
_VARIANCE_FLOOR = 1e-6  # of the mean power; below it, the wider window is the better


def fit_clock(samples: Samples, clock: Polynomial, trusted: Bools) -> Polynomial:
    """Move `clock` onto the steps in level between the `trusted` slots."""
    slot = np.flatnonzero(trusted[:-1] & trusted[1:]) + 1
    slot = slot[:: 1 + len(slot) // _MOST_STEPS]
    for _ in range(_PASSES):
        expected = clock(slot)
        lateness, weight = _steps(samples, expected)
        seen = weight > 0
        scatter = weight @ lateness**2 / max(seen.sum(), 1)
        if seen.sum() < _FEWEST_STEPS or not scatter:
            break
        times = (expected + lateness)[seen]
        clock = plainest_curve(slot[seen], times, weight[seen] / scatter, _CLOCK_DEGREES)
    return clock


def clear_window(
    samples: Samples, starts: Floats, slots: Slots, trusted: Bools
) -> tuple[float, float]:
    """The span of a slot, in dwells from its start, whose mean has the least variance.

    A wider one averages more noise away, until it takes in a sample of the transition.
    """
    stride = 1 + len(slots.rows) // _MOST_ROWS
    rows = slots.rows[trusted[slots.rows]][::stride]
    rows = np.append(rows, slots.tag_slots[trusted[slots.tags]])
    markers = slots.marker_slots[trusted[slots.markers]][::stride]
    rows, markers = _unjammed(samples, starts, rows, markers)
    # Slots of one symbol are one group, so markers show a transition even at one sample a slot.
    in_markers = _sums_to_each_phase(samples, starts, markers) @ np.eye(SYMBOLS)[MARKER]
    in_markers = in_markers.reshape(3, len(_PHASES), -1)
    in_rows = _sums_to_each_phase(samples, starts, rows)
    floor = _VARIANCE_FLOOR * in_rows[2, -1].sum() / max(in_rows[0, -1].sum(), 1)

    widths = _PHASES - _PHASES[:, None]
    allowed = (widths >= max(_NARROWEST, samples.interval)) & (widths < 1.001)
    windows = np.argwhere(allowed & (_PHASES[:, None] <= 0.5))
    marker_scatter, marker_freedom, _ = _scatter(in_markers, windows)
    row_scatter, row_freedom, share = _scatter(in_rows, windows)
    scatter, freedom = marker_scatter + row_scatter, marker_freedom + row_freedom
    cost = (scatter / np.maximum(freedom, 1) + floor) * share
    best = np.where(widths[*windows.T] >= min(2 * samples.interval, 0.999), cost, np.inf).argmin()

    # A window of one sample has only the few markers to speak for it, so they must be sure.
    cost = (marker_scatter / np.maximum(marker_freedom, 1) + floor) * share
    margin = np.exp(3 * np.sqrt(2 / np.maximum(marker_freedom, 1)))
    if (cost * margin).min() < cost[best]:
        best = (cost * margin).argmin()
    opens, closes = _PHASES[windows[best]]
    return opens, closes


def _unjammed(samples: Samples, starts: Floats, rows: Ints, markers: Ints) -> tuple[Ints, Ints]:
    """Interference would drown the transitions, so it is looked for where there are none."""
    slot = np.union1d(rows, markers)
    jammed = slot[disturbance(samples.sums(*np.add.outer(_MIDDLE, starts[slot])))[0]]
    calm_rows, calm_markers = ~np.isin(rows, jammed), ~np.isin(markers, jammed).any(axis=1)
    if not (calm_rows.any() and calm_markers.any()):
        return rows, markers
    return rows[calm_rows], markers[calm_markers]


def _steps(samples: Samples, expected: Floats) -> tuple[Floats, Floats]:
    """How late each step in level is, and its weight: 0 where there is no step or no sample.

    A late step leaves more of the earlier level in the span around the time expected.
    """
    borders = expected + np.array([_REACH - 1, -_REACH, _REACH, 1 - _REACH])[:, None]
    before, around, after = np.diff(samples.energy(borders), axis=0) / np.diff(borders, axis=0)
    sides = [samples.means(expected + start, expected + start + 0.75) for start in (-0.75, 0)]
    seen = (before != after) & ~np.isnan(sides).any(axis=0)
    fall = np.where(seen, before - after, 1)
    lateness = 2 * _REACH * (around - (before + after) / 2) / fall
    weight = np.where(seen, fall**2 / np.where(seen, before + after, 1), 0)
    return np.clip(lateness, -_REACH, _REACH), weight


def _sums_to_each_phase(samples: Samples, starts: Floats, slot: Ints) -> Floats:
    times = np.add.outer(_PHASES, starts[slot])
    return samples.sums(times[:1], times)


def _scatter(sums: Floats, windows: Ints) -> Floats:
    """For each window: the squares within groups, their freedom, and the mean of 1 / samples."""
    found = np.empty((3, len(windows)))
    for at, (first, last) in enumerate(windows):
        count, total, squares = sums[:, last] - sums[:, first]
        found[0, at] = np.sum(squares - total**2 / np.maximum(count, 1))
        found[1, at] = count.sum() - np.count_nonzero(count)
        found[2, at] = np.mean(1 / np.maximum(count, 0.5))
    return found
