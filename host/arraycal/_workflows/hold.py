"""`hold`: the controller keeps the array calibrated by itself, while it carries traffic."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from os import PathLike
from typing import Unpack

from arraycal._beams.drift import commanded_table
from arraycal._formats.hold_reference import baseline_number, hold_reference, is_held
from arraycal._live.array import LiveArray
from arraycal._live.opening import PortGiven, open_controller
from arraycal._sources.link import Device
from arraycal._sources.link.holding import HoldRecord, send_reference
from arraycal._values.boundary import public
from arraycal._values.errors import InputError, LinkError, check_range, check_whole
from arraycal._values.options import PortOptions
from arraycal._values.result import Result
from arraycal._values.run import Settings
from arraycal._values.source import check_can_store
from arraycal._values.types import Status
from arraycal._workflows.checking.baseline import check_same_array
from arraycal._workflows.checking.drift import corrections_of
from arraycal._workflows.outputs import write_outputs
from arraycal._workflows.tracking.held import held_result, reference_parts
from arraycal._workflows.tracking.references import References, ResultGiven
from arraycal_protocol import MAX_AVERAGE
from arraycal_protocol._holding import FAULTS

_FEWEST, _MOST, _MOST_IN_A_WORD = 8, 1024, 0x7FFF
_STATUSES: dict[str, Status] = {"none": "ok", "dead": "dead"}


@dataclass(frozen=True)
class HeldElement:
    """`change_deg` is the drift being taken out. An element that is not `ok` is left alone."""

    element: int
    status: Status
    change_deg: float
    reason: str = ""


@dataclass(frozen=True)
class HoldEvent:
    """Holding froze for this `reason` at that count of `readings`; or resumed, if it is "none"."""

    readings: int
    reason: str


@dataclass(frozen=True, repr=False)
class HoldReport:
    """What a controller says of its holding.

    Parameters
    ----------
    state
        `off`, `holding`, `frozen`, `paused` or `stopped`.
    reason
        Why holding is frozen or paused.
    applied
        Whether the corrections are in the beam.
    fades
        Whether the corrections shrink toward zero while holding is frozen.
    readings
        A running count of the readings.
    elements
        Each element's `status`, and the drift that is being taken out, `change_deg`.
    history
        The last eight events, newest first.
    result
        The calibration with the drift in it, if `hold_read` was given the baseline.
    """

    state: str
    reason: str | None
    applied: bool
    fades: bool
    readings: int
    elements: tuple[HeldElement, ...]
    history: tuple[HoldEvent, ...]
    result: Result | None = None

    @property
    def healthy(self) -> bool:
        """Whether it is not frozen, or paused by a table, and every element responds."""
        is_halted = self.state == "frozen" or self.reason == "new_table"
        return not is_halted and all(element.status == "ok" for element in self.elements)

    def __repr__(self) -> str:
        return f"<HoldReport: {self.state}, {self.readings:,} readings>"


@public
def hold_start(
    port: PortGiven,
    *,
    baseline: ResultGiven,
    in_service_db: float,
    far_field: ResultGiven | None = None,
    rest_ms: int = 0,
    fade: bool = False,
    settle_us: int | None = None,
    average: int | None = None,
    force: bool = False,
    **options: Unpack[PortOptions],
) -> HoldReport:
    """Store a reference on the controller, which then holds the array to it after every boot.

    Parameters
    ----------
    port
        The controller, as for `status`.
    baseline
        The `out` folder of a calibration at the controller's detector, or its result.
    in_service_db
        The most that any reading may dip the traffic beam, in dB.
    far_field
        A far-field calibration, which gives the elements' true amplitudes for that limit.
    rest_ms
        The wait between the turns of two elements, in milliseconds.
    fade
        Let the corrections fade away while the readings cannot be trusted. Otherwise they stay,
        unless the controller has seen the drift come and go.
    settle_us, average, force
        As for `track`.

    Returns
    -------
    HoldReport
        The state just after the start.

    Examples
    --------
    ::

        hold_start("COM5", baseline="pickup", far_field="chamber", in_service_db=0.1, fade=True)
    """
    given = References.load(baseline, far_field, force)
    then = given.then
    saved = then.run.settings if then.run else Settings()
    settle_us = saved.settle_us if settle_us is None else settle_us
    average = saved.average if average is None else average
    check_range("[--in-service]", in_service_db, 0, 100)
    check_whole("[--settle-us]", settle_us, 0, _MOST_IN_A_WORD)
    check_whole("[--rest-ms]", rest_ms, 0, _MOST_IN_A_WORD)
    check_whole("[--average]", average, 1, MAX_AVERAGE)
    if not _FEWEST <= (count := int(is_held(then.calibration).sum())) <= _MOST:
        raise InputError(
            f"Holding takes {_FEWEST} to {_MOST:,} well measured elements, not {count:,}",
            "Use `arraycal track` for this array",
        )
    with open_controller(port, options) as device, device.reporting_beam():
        _record(device)
        check_can_store(device)
        live = LiveArray(device)
        check_same_array(then, live.found, force)
        timing = int(settle_us), int(average), int(rest_ms)
        parts = reference_parts(given, live.beam, live.found.source, in_service_db, timing, fade)
        # What `track --apply` took out would otherwise be taken out again.
        commanded = commanded_table(live.uncorrected, corrections_of(then.result))
        if commanded != live.uncorrected:
            device.write_states(commanded.states, commanded.trims)
        reference = hold_reference(then.result, *parts)
        device.through_resets(lambda: send_reference(device.session, reference))
        return _report(_record(device))


@public
def hold_read(
    port: PortGiven,
    *,
    baseline: ResultGiven | None = None,
    far_field: ResultGiven | None = None,
    out: str | PathLike[str] | None = None,
    **options: Unpack[PortOptions],
) -> HoldReport:
    """Read the state of holding and each element's drift. This does not pause it.

    Parameters
    ----------
    port
        The controller, as for `status`.
    baseline, far_field
        As given to `hold_start`. With them the report has a `result`, which `compare` takes.
    out
        A folder for that result and its report.

    Returns
    -------
    HoldReport
        The state, and each element's drift.

    Examples
    --------
    ::

        drift_deg = [each.change_deg for each in hold_read("COM5").elements]
    """
    if baseline is None and (far_field is not None or out is not None):
        raise InputError("The drift alone is no calibration", "Give [--baseline] too")
    given = None if baseline is None else References.load(baseline, far_field, False)
    with open_controller(port, options) as device:
        record = _record(device)
    report = _report(record)
    if given is None:
        return report
    if record.state == "off" or record.baseline != baseline_number(given.then.result):
        raise InputError(
            "The controller is not holding the array to this baseline",
            "Give [--baseline] the folder that `arraycal hold start` was given",
        )
    now = datetime.now(UTC).isoformat(timespec="seconds")
    result = replace(held_result(given, record), measured_at=now)
    if out is not None:
        result = write_outputs(out, result, baseline=given.far_field or given.then.result)
    return replace(report, result=result)


@public
def hold_stop(
    port: PortGiven, *, clear: bool = False, **options: Unpack[PortOptions]
) -> HoldReport:
    """Stop holding, also for later boots.

    Parameters
    ----------
    port
        The controller, as for `status`.
    clear
        Also remove the corrections. Otherwise they stay in every beam.

    Returns
    -------
    HoldReport
        The state just after the stop.

    Examples
    --------
    ::

        hold_stop("COM5")
    """
    with open_controller(port, options) as device:
        _record(device)
        device.request("holding_stop", clear=int(clear))
        return _report(_record(device))


def _record(device: Device) -> HoldRecord:
    if not (record := device.hold_record()):
        raise LinkError(
            "This controller has no holding module",
            "Update the firmware with `arraycal firmware`, with `Hold()` among the board file's "
            "modules",
        )
    return record


def _report(record: HoldRecord) -> HoldReport:
    changes_deg = record.phase_sign * record.drift_cdeg / 100
    elements = tuple(
        HeldElement(
            number,
            _STATUSES.get(fault, "unresolved"),
            float(change_deg),
            "" if fault == "none" else f"{FAULTS.get(fault, fault)}, so it is left alone.",
        )
        for number, (fault, change_deg) in enumerate(zip(record.faults, changes_deg, strict=True))
    )
    return HoldReport(
        record.state,
        None if record.reason == "none" else record.reason,
        record.applies,
        record.fades,
        record.readings,
        elements,
        tuple(HoldEvent(*event) for event in record.history),
    )
