"""Before a run: find the tone, choose the gain, and show that the signal comes through the array.

The beam that the array holds may be a null, or far under the co-phased beam. So all three are
judged from several rows. The mean power of random rows is the sum of the elements' powers, and no
row of K elements can be more than K times that.
"""

import math
import time
from collections.abc import Callable

import numpy as np
from scipy.special import fdtri

from arraycal._sources.meters.proof import rows_differ, unlike_rows
from arraycal._sources.meters.tuned.meter import TunedMeter
from arraycal._values.errors import LinkError
from arraycal._values.plans import Plan
from arraycal._values.run import Settings
from arraycal._values.source import Step
from arraycal._values.types import Floats, States

_ROWS = 8
_MOST_ROWS = 32  # for a signal so noisy that the first few leave the question open
_MARGIN_DB = 6  # the mean of 8 random rows is this far under the true mean once in 1,000 times
_WINDOW_DB = 8  # of gain that may go unused; wider than any step of a meter's gain
_OVERLOADED_STEP_DB = 20  # a clipped reading does not show how far over it is
_MOST_GAIN_CHANGES = 4
_CHANCE = 1e-3  # that noise alone passes for a response to the states, at each look

Read = Callable[[list[States]], Floats]


def survey(
    meter: TunedMeter, plan: Plan, step: Step, settings: Settings, *, keeps_gain: bool
) -> None:
    """Prepare `meter` with rows of `plan`, which are random unless the array is in service."""

    def hold(row: States) -> None:
        step(row)
        time.sleep(settings.settle_us / 1e6)

    def fill_of(row: States) -> float:
        hold(row)
        return float(np.mean([meter.level().fill for _ in range(settings.average)]))

    def read(rows: list[States]) -> Floats:
        return np.array([fill_of(row) for row in rows])

    rows = unlike_rows(plan, _MOST_ROWS)
    for row in rows[:_ROWS]:
        hold(row)
        if meter.find_tone():
            break
    else:
        raise LinkError(f"There is no tone {meter.where}", meter.signal_remedy)

    peak_to_mean = 1 if plan.steps else plan.elements
    fills = read(rows[:_ROWS])
    for _ in range(0 if keeps_gain else _MOST_GAIN_CHANGES):
        if (gain := _better_gain(meter, peak_to_mean * fills.mean())) == meter.gain:
            break
        meter.set_gain(gain)
        fills = read(rows[:_ROWS])
    if (peak := peak_to_mean * fills.mean()) > 1:
        when = "by this signal" if fills.max() > 1 else "once the elements are in phase"
        when += ", at the gain of the earlier run" * (keeps_gain and meter.gain > 0)
        over_db = 10 * math.log10(peak) + _MARGIN_DB if peak < math.inf else None
        raise meter.overloaded(when, over_db)

    if not _responds(read, rows, fills):
        raise LinkError(
            f"The level {meter.where} does not change with the states by more than its noise",
            f"{meter.signal_remedy}. Check that the shifters are powered. If the signal is only "
            "weak, raise [--average]",
        )
    # For random rows, a quarter of one element's power: no sweep of a working one stays under it.
    meter.silent_fill = float(fills.mean()) / (4 * plan.elements)


def _better_gain(meter: TunedMeter, peak_fill: float) -> int:
    """The setting that leaves the strongest row a margin under overload."""
    spare_db = -10 * math.log10(peak_fill) - _MARGIN_DB
    if 0 <= spare_db <= _WINDOW_DB:
        return meter.gain
    change_db = spare_db - 1 if math.isfinite(spare_db) else -_OVERLOADED_STEP_DB
    under = np.searchsorted(meter.gains_db, meter.gains_db[meter.gain] + change_db, "right")
    return max(int(under) - 1, 0)


def _responds(read: Read, rows: list[States], fills: Floats) -> bool:
    """Whether rows differ by more than two visits to one row do."""
    visits = np.array([fills, read(rows[: len(fills)])])
    while True:
        count = visits.shape[1]
        if np.ptp(visits) and rows_differ(np.sqrt(visits.T), fdtri(count - 1, count, 1 - _CHANCE)):
            return True
        if not (more := rows[count : 2 * count]):
            return False
        visits = np.hstack([visits, [read(more), read(more)]])
