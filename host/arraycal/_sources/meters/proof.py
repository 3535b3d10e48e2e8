"""Proving that a meter's reading is of the row that is held, and not of the one before.

A sweep that is read one row late is still a clean curve, so the fit cannot be relied on to notice.
Here a few rows are read three times each. If the first reading of each still lies toward the
level of the row before, the meter lags. If the rows read alike but for noise, there is no signal.
"""

import contextlib
import time
from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np

from arraycal._sources.link import RowLost
from arraycal._values.errors import LinkError
from arraycal._values.plans import Plan
from arraycal._values.run import Batch
from arraycal._values.source import Step
from arraycal._values.types import Floats, States

_ROWS = 6
_CATCH_UP_S = 0.1  # before the third reading, for a meter that sweeps by its own clock
_MOST_LAG = 0.25  # of a step in level; in REV at 5 bits, that alone shifts an element by 3 degrees
_SIGMAS = 6  # wide, since the noise is judged from a few readings
_ATTEMPTS = 2  # so that one spike or one reset does not refuse a sound meter
# Ratios of the variance between rows to that between repeats. Noise alone passes the first in one
# proof of 2,600, and the second, over more rows, in one of 70. The run then resolves nothing.
_PLAIN_SIGNAL, _FAINT_SIGNAL = 11, 2.5
_MORE_ROWS = 24
_SCPI_REMEDY = (
    "Check that it has a signal and is not overloaded. Put it in single sweep with its averaging "
    "off, and give [--meter-query] a query that starts a measurement and waits for it; or raise "
    "[--settle-us] to two of its sweeps"
)


def prove_following(
    plan: Plan,
    stepping: Callable[[], AbstractContextManager[Step]],
    read: Callable[[int], Batch],
    remedy: str = _SCPI_REMEDY,
) -> bool:
    """Raise LinkError unless the readings keep up with rows of `plan`.

    Returns whether the rows plainly differed, so that `prove_signal` is not needed.
    """
    for _ in range(_ATTEMPTS):
        try:
            with stepping() as step:
                rows = unlike_rows(plan, _ROWS)
                levels = np.array([_levels(step, read, row) for row in rows])
            fault = _fault(levels)
        except RowLost:
            fault = "could not be checked, as the controller keeps restarting"
        if not fault:
            return rows_differ(levels, _PLAIN_SIGNAL)
    raise LinkError(f"The meter's reading {fault}", remedy)


def prove_signal(
    plan: Plan, stepping: Callable[[], AbstractContextManager[Step]], read: Callable[[int], Batch]
) -> None:
    """Raise LinkError if random rows, which differ by several dB, differ only by noise."""
    powers_mw = []
    with contextlib.suppress(RowLost):  # the run itself knows how to go on after a reset
        with stepping() as step:
            for row in unlike_rows(plan, _MORE_ROWS):
                step(row)
                powers_mw.append([read(0).power_mw[0] for _ in range(2)])
        if not rows_differ(np.sqrt(powers_mw), _FAINT_SIGNAL):
            raise LinkError(
                "The meter reads only noise, whatever the states are",
                "Switch the source on, and check the cables and the meter's frequency. For a very "
                "weak signal, raise [--average]",
            )


def unlike_rows(plan: Plan, count: int) -> list[States]:
    """In a sweep, the base and in turn one group after another at half a turn."""
    half = plan.points // 2
    numbers = [n // 2 * plan.points + n % 2 * half if plan.steps else n for n in range(count)]
    return [plan.rows(n % plan.count, n % plan.count + 1)[0] for n in numbers]


def _levels(step: Step, read: Callable[[int], Batch], row: States) -> Floats:
    step(row)
    early_mw = [read(0).power_mw[0], read(0).power_mw[0]]
    time.sleep(_CATCH_UP_S)
    return np.sqrt([*early_mw, read(0).power_mw[0]])


def rows_differ(levels: Floats, ratio: float) -> bool:
    """The F test of an analysis of variance, on amplitudes of rows × repeats."""
    levels = levels[np.isfinite(levels).all(axis=1)]
    if len(levels) < 3:
        return True  # nothing can be said here, and the run reports readings that have no value
    between = levels.shape[1] * levels.mean(axis=1).var(ddof=1)
    return bool(between > ratio * levels.var(axis=1, ddof=1).mean())


def _fault(levels: Floats) -> str:
    """What is wrong with the amplitudes, three for each row; "" if nothing."""
    levels = levels[np.isfinite(levels).all(axis=1)]
    if len(levels) < 3:
        return "has no value for most rows"
    if not np.ptp(levels):
        return "does not change when the states do"
    first, _, last = levels.T
    steps, behind = np.diff(last), (last - first)[1:]
    # Whichever way a meter lags, one of the two pairs of repeats differs by noise alone.
    noise = np.sqrt(np.mean(np.diff(levels) ** 2, axis=0).min())
    lag = behind @ steps
    if lag > max(_MOST_LAG * (steps @ steps), _SIGMAS * noise * np.linalg.norm(steps)):
        return "lags behind the states: it still gives the row before"
    return ""
