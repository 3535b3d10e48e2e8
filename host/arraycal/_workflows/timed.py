"""`timed`: a dwell that the board can keep, the schedule, and the start."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

from arraycal._formats.schedule import save_schedule
from arraycal._live.opening import PortGiven, open_controller
from arraycal._sources.link import Device
from arraycal._sources.link.beam_state import MAY_RESET_ON_OPENING
from arraycal._values.boundary import public
from arraycal._values.errors import InputError, LinkError
from arraycal._values.options import PortOptions, RowOptions, picked
from arraycal._values.orbit import utc_text, zoned_time
from arraycal._values.plans import Method, Plan, make_plan
from arraycal._values.schedule import (
    USUAL_DWELL_US,
    Schedule,
    overpass_dwell_us,
    overpass_readings_per_element,
)

_log = logging.getLogger("arraycal")

_LONGEST_DELAY_S = 1_000_000
_MARGIN = 1.25  # on a row's time, for the main loop's other work: the link and any modules
_LOADS_IN_A_DWELL = 2  # so that a row holds, unchanging, for at least half of its slot
_REHEARSED_ROWS = 32  # over which an overrun of 1 % adds up to a late slot
_MOST_REHEARSALS = 12  # which take the dwell from 10 ms to 0.9 s
_POLL_S = 0.1


@dataclass(frozen=True)
class Timing:
    """What to play, and when. With no `dwell_ms`, it is 10 ms or as much as the board needs.

    A run that is `in_overpass` takes longer by default, so that the station moves far enough.
    """

    method: Method
    rows: Mapping[str, Any]  # the `RowOptions`
    dwell_ms: float | None
    delay_s: float
    start: datetime | None = None
    in_overpass: bool = False

    def __post_init__(self) -> None:
        if not (0 <= self.delay_s <= _LONGEST_DELAY_S and abs(self.dwell_ms or 0) < math.inf):
            raise InputError(
                "The dwell or the delay is out of range",
                f"Give [--dwell-ms] above 0, and [--delay-s] from 0 to {_LONGEST_DELAY_S:,}",
            )
        if self.start and self.delay_s:
            raise InputError("The run's start is given twice", "Give [--start] or [--delay-s]")
        self.wait_s()

    def wait_s(self) -> float:
        """From now, by this computer's clock."""
        if self.start is None:
            return self.delay_s
        now = datetime.now(UTC)
        if not 0 <= (wait_s := (self.start - now).total_seconds()) <= _LONGEST_DELAY_S:
            raise InputError(
                f"The start, {utc_text(self.start)}, is {'past' if wait_s < 0 else 'too far ahead'}"
                f": by this computer's clock it is now {utc_text(now)}",
                f"Give [--start] within the next {_LONGEST_DELAY_S // 86_400} days",
            )
        return wait_s

    def schedule(self, bits: int, beam: bytes, controller: dict[str, object] | None) -> Schedule:
        """The schedule for an array, before any board has had its say on the dwell."""
        rows = dict(self.rows)
        if self.in_overpass and self.method == "coded" and rows["readings_per_element"] is None:
            rows["readings_per_element"] = overpass_readings_per_element(len(beam))
        plan = make_plan(self.method, len(beam), bits, base=beam, **rows)
        usual_us = overpass_dwell_us(plan) if self.in_overpass else USUAL_DWELL_US
        dwell_us = usual_us if self.dwell_ms is None else round(1000 * self.dwell_ms)
        return Schedule(plan, dwell_us, beam, controller)


class TimedOptions(RowOptions, PortOptions, total=False):
    pass


@public
def timed(
    port: PortGiven,
    *,
    out: str | PathLike[str],
    method: Method = "coded",
    dwell_ms: float | None = None,
    delay_s: float = 0,
    start: str | datetime | None = None,
    **options: Unpack[TimedOptions],
) -> Schedule:
    """Have a controller play a plan at a fixed dwell, for a ground station to record.

    This returns as soon as the run is set to start. The controller needs no link meanwhile, and
    puts the beam back at the end. `status` follows the run, or aborts it. Give `solve` the
    recording, with `schedule=out`.

    Parameters
    ----------
    port
        The controller, as for `status`.
    out
        The JSON file for the schedule.
    method
        As for `make_plan`. `rev` and `multi` start from the present beam.
    dwell_ms
        How long each row is held. It should span four of the receiver's samples. By default it is
        10 ms, or what the board needs. A dwell that the board cannot keep is refused.
    delay_s
        The wait before the run starts.
    start
        The time at which to start, in place of a wait. It needs a zone, and may come from `budget`.

    Returns
    -------
    Schedule
        What was saved in `out`.

    Examples
    --------
    ::

        timed("COM5", out="schedule.json", delay_s=60)
    """
    moment = None if start is None else zoned_time(start, "[--start]")
    timing = Timing(method, picked(RowOptions, options), dwell_ms, delay_s, moment)
    with open_controller(port, options) as device:
        return _start(device, timing, Path(out))


def _start(device: Device, timing: Timing, out: Path) -> Schedule:
    with device.reporting_beam():
        schedule = timing.schedule(device.bits, device.read_states().tobytes(), device.describe())
        if device.verifies and (least_us := _least_dwell_us(device, schedule)) > schedule.dwell_us:
            least_ms = math.ceil(least_us / 1000)
            if timing.dwell_ms is not None:
                raise InputError(
                    f"This board cannot keep a dwell of {timing.dwell_ms:g} ms",
                    f"Give [--dwell-ms {least_ms}] or more, or leave it out",
                )
            schedule = replace(schedule, dwell_us=1000 * least_ms)
        save_schedule(schedule, out)  # first, so that no run is ever without one
        device.play(schedule.plan, schedule.dwell_us, round(1000 * timing.wait_s()), schedule.tag)
    if device.boot.by_opening:
        _log.warning("Give this board no command, even `status`, until the run is over.")
    elif device.boot.by_opening is None:
        _log.info(MAY_RESET_ON_OPENING)
    return schedule


def _least_dwell_us(device: Device, schedule: Schedule) -> float:
    if times_us := device.time_row(schedule.plan):
        return max(_MARGIN * times_us[0], _LOADS_IN_A_DWELL * times_us[1])
    # Older firmware cannot time a row, but counts the slots of a short rehearsal that were late.
    plan = replace(schedule.plan, count=min(schedule.plan.count, _REHEARSED_ROWS))
    dwell_us = max(round(min(schedule.dwell_us, USUAL_DWELL_US) / _MARGIN), 1)
    for rehearsal in range(_MOST_REHEARSALS):
        if _keeps_time(device, plan, dwell_us):
            return _MARGIN * dwell_us if rehearsal else 0
        dwell_us = max(round(1.5 * dwell_us), 1000)
    raise LinkError(
        f"The board falls behind even at a dwell of {dwell_us / 1500:,.0f} ms",
        "Check its clock and its driver",
    )


def _keeps_time(device: Device, plan: Plan, dwell_us: int) -> bool:
    late = device.status().counters["late_slots"]
    device.play(plan, dwell_us)
    try:
        while (status := device.status()).state == "playing":
            if status.counters["late_slots"] > late:
                break
            device.session.port.pause(_POLL_S)
    finally:
        device.abort()
    return status.counters["late_slots"] == late
