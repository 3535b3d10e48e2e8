"""`status`: what a controller is, and how it is faring."""

import logging
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Unpack

from arraycal._live.opening import PortGiven, open_controller
from arraycal._sources.link import Device
from arraycal._sources.link.beam_state import LOST_RUN, MAY_RESET_ON_OPENING, RESETS_ON_OPENING
from arraycal._values.boundary import public
from arraycal._values.options import PortOptions
from arraycal._values.words import name_elements

_log = logging.getLogger("arraycal")

# The other counters rise on any noisy link, and cost nothing but time.
_ALARMS = {
    "driver_errors": "A shifter or the detector has failed since boot, or a chip lost its set-up "
    "and was given it again. Check their power and wiring.",
    "storage_errors": "A stored record is damaged or for another array, or a write failed. "
    "Check the table with `arraycal table show`.",
    "newer_records": "Newer firmware stored a record that this one cannot use. "
    "Install it again with `arraycal firmware`.",
    "late_slots": "A timed run has fallen behind its dwell since boot, so its recording may be "
    "of no use. Give `arraycal timed` a longer --dwell-ms.",
    "exceptions": "The firmware has raised an unexpected exception since boot. "
    "Check the board file and its drivers.",
    "lost_runs": LOST_RUN,
}
_LATE_OR_REHEARSED = (
    "Rows have been late since boot: in a timed run, or in the test run with which `arraycal "
    "timed` finds a dwell for this firmware."
)


@dataclass(frozen=True, repr=False)
class ControllerStatus:
    """What a controller is, and how it is doing.

    Parameters
    ----------
    controller
        What the controller says of itself, as in a `Result`.
    state
        The state of its present or last run.
    taken
        The number of readings that the run has taken.
    beam_failed
        Whether the shifters fail to take what is written.
    generation
        A number that rises with each table stored. It is 0 if there is none.
    counters
        The count of each kind of error since the boot.
    healthy
        False if the beam is not whole, a timed run was late or lost, or the shifters, detector,
        storage or firmware have failed.
    warnings
        Every fault, and anything else that was noticed.
    """

    controller: Mapping[str, Any]
    state: str
    taken: int
    beam_failed: bool
    generation: int
    counters: Mapping[str, int]
    healthy: bool
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        array = "{elements:,} elements of {bits} bits".format_map(self.controller)
        health = "healthy" if self.healthy else "not healthy (see warnings)"
        return f"<ControllerStatus: {array}, {self.state}, {health}>"


@public
def status(
    port: PortGiven,
    *,
    abort: bool = False,
    **options: Unpack[PortOptions],
) -> ControllerStatus:
    """Ask a controller how it is. Its beam is read back.

    Parameters
    ----------
    port
        The controller's port: any pyserial URL, such as `COM5`, `/dev/ttyACM0` or
        `socket://HOST:PORT`.
    abort
        First end any run, a timed one too, and put the beam back.

    Returns
    -------
    ControllerStatus
        What the controller is, its run and its errors.

    Examples
    --------
    ::

        healthy = status("COM5").healthy
    """
    with open_controller(port, options) as device:
        if abort:
            device.abort()
        return _status_of(device)


def _status_of(device: Device) -> ControllerStatus:
    held = device.holding() if device.verifies else None
    now = held.status if held else device.status()
    faults = [text for name, text in _ALARMS.items() if now.counters.get(name)]
    notes = [RESETS_ON_OPENING] if device.boot.by_opening else []
    if now.counters.get("late_slots") and device.boot.beam_is_set is None:
        faults.remove(_ALARMS["late_slots"])
        notes.append(_LATE_OR_REHEARSED)
    if now.beam_failed:
        faults.insert(
            0,
            "The beam is not whole: writing to the shifters fails, so some may be in the wrong "
            "state.",
        )
    elif held and held.misplaced:
        faults.insert(
            0,
            f"The beam is not whole: the controller has left {name_elements(held.misplaced)} away "
            "from it. Reset the board, and check its firmware with `arraycal conform`.",
        )
    if device.boot.by_opening is None:
        _log.info(MAY_RESET_ON_OPENING)
    return ControllerStatus(
        asdict(device.info), **asdict(now), healthy=not faults, warnings=(*faults, *notes)
    )
