"""Noticing that part of a run is out of step with its rows, as after a lost or doubled reading."""

from dataclasses import dataclass, replace

import numpy as np

from arraycal._fit.significance import threshold
from arraycal._fit.solver import Fit
from arraycal._values.types import Bools, Floats, Ints

LAGS = (1, -1, 2, -2, 3, -3, 4, -4)


@dataclass(frozen=True, eq=False)
class Slip:
    """`first` is about where it begins. It is not `is_sure` if a flaw of the bench fits as well.

    `readings` marks those that may be out of step.
    """

    first: int
    lag: int
    is_sure: bool
    readings: Bools


def slip_by_readings(fit: Fit) -> Slip | None:
    """Where the fit follows the rest of the run, readings at one end fit other rows than theirs."""
    now, used, count = fit.now, fit.log.used, fit.log.design.count
    variance, limit = 1 / np.median(fit.posterior.precision[fit.kept]), threshold(count)
    repeat, lags = fit.log.design.repeat, (0, *LAGS)
    others = ((np.roll(now.field, -lag * repeat), np.roll(now.fitted, -lag)) for lag in lags)
    residuals = now.seen - np.array([fit.log.receiver.along(now.direction, *row) for row in others])
    costs = np.minimum(residuals**2 / variance, limit) * used
    # One outlier can match its neighbour by chance, and gain the whole limit. Four do not.
    slip = at_either_end(costs[0] - costs[1:], np.full(count, 4 * limit), np.arange(count), count)
    return slip and replace(slip, first=slip.first // repeat)


def at_either_end(falls: Floats, thresholds: Floats, firsts: Ints, count: int) -> Slip | None:
    """`falls` is lags × parts of the run, and `thresholds` what so many must gain together."""
    margins = np.array([np.cumsum(each, axis=1) - thresholds for each in (falls, falls[:, ::-1])])
    is_tail, lag, last = np.unravel_index(margins.argmax(), margins.shape)
    if margins.max() <= 0:
        return None
    first = int(firsts[-1 - last] if is_tail else firsts[min(int(last) + 1, len(firsts) - 1)])
    return Slip(first, LAGS[lag], True, (np.arange(count) >= first) == bool(is_tail))
