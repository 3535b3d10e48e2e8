"""The controller's own check of the array: its baseline, a check, its schedule and its record."""

import statistics
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from typing import Unpack

from arraycal._live.opening import PortGiven, open_controller
from arraycal._live.recorder import Progress
from arraycal._sources.link import Device, selftest
from arraycal._sources.link.selftest import TROUBLES, ElementHealth, Health, Report, Settings
from arraycal._values.boundary import public
from arraycal._values.errors import InputError, check_whole
from arraycal._values.options import PortOptions
from arraycal._values.words import name_elements
from arraycal_protocol import MAX_AVERAGE, MAX_WAIT_US

_BAR_SIGMAS, _SURE_SIGMAS = 5.5, 2.5  # to be named at all, and then nearly always
_LONGEST_PERIOD_S = 366 * 86_400


@dataclass(frozen=True)
class SelfTestSettings:
    """What was given to `selftest_baseline`, which every later check keeps to."""

    settle_us: int
    average: int
    drift_db: float
    drift_deg: float
    weak_db: float


@dataclass(frozen=True, repr=False)
class SelfTestReport:
    """What a controller knows of its array's health, and when it checks by itself.

    Parameters
    ----------
    baseline
        The number of baselines that have been stored.
    settings
        What was given to `selftest_baseline`.
    at_boot, period_s
        When the controller checks by itself, as given to `selftest_schedule`.
    checks
        The number of checks since the last baseline. With 0, the record is of the baseline itself.
        None if there is no record.
    outcome
        `done`, or else the `warnings` say what went wrong.
    age_s
        The age of the record.
    since_boot
        Whether the record was made since the boot. If not, `age_s` is only the time since the boot.
    level_change_db
        The change that all the elements share. Their own changes leave it out.
    elements
        The health of each element. Empty if there is no record.
    healthy
        Whether there is a record, it is the newest, and every element is `ok`.
    warnings
        What was noticed that may matter.
    """

    baseline: int
    settings: SelfTestSettings | None
    at_boot: bool
    period_s: int
    checks: int | None
    outcome: str | None
    age_s: int
    since_boot: bool
    level_change_db: float | None
    elements: tuple[ElementHealth, ...]
    healthy: bool
    warnings: tuple[str, ...]

    @property
    def detectable_deg(self) -> float | None:
        """The change of a typical element's phase that would have been seen 99 times in 100."""
        sigmas = [each.sigma_deg for each in self.elements if each.sigma_deg is not None]
        if not (sigmas and self.checks and self.settings):
            return None
        sigma_deg = statistics.median(sigmas)
        return max(_BAR_SIGMAS * sigma_deg, self.settings.drift_deg) + _SURE_SIGMAS * sigma_deg

    def __repr__(self) -> str:
        if self.checks is None:
            return "<SelfTestReport: no record>"
        what = f"check {self.checks} against baseline" if self.checks else "baseline"
        return f"<SelfTestReport: {what} {self.baseline}, {tally(self)}>"


def tally(report: SelfTestReport) -> str:
    counts = Counter(element.status for element in report.elements)
    return ", ".join(f"{count} {status}" for status, count in counts.most_common())


@public
def selftest_baseline(
    port: PortGiven,
    *,
    calibration: str | PathLike[str] | None = None,
    average: int = 1,
    settle_us: int = 100,
    drift_db: float = 1.0,
    drift_deg: float = 10.0,
    weak_db: float = 10.0,
    progress: Progress | None = None,
    **options: Unpack[PortOptions],
) -> SelfTestReport:
    """Have the controller store the array as it is now, and these settings, for every later check.

    The beam is put back and read back. If this function fails, the earlier baseline stays.

    Parameters
    ----------
    port
        The controller, as for `status`.
    calibration
        The `out` folder of a calibration of this array. Later checks are then quick ones, and the
        first is run at once.
    average
        The number of samples in each reading.
    settle_us
        The wait between a change and its reading.
    drift_db, drift_deg
        How far an element may move.
    weak_db
        An element is `weak` if it is this far under its baseline.
    progress
        As for `calibrate`.

    Returns
    -------
    SelfTestReport
        The controller's new record.

    Examples
    --------
    ::

        selftest_baseline("COM5", calibration="monday")
    """
    check_whole("[--average]", average, 1, MAX_AVERAGE)
    check_whole("[--settle-us]", settle_us, 0, MAX_WAIT_US)
    tolerances = {"[--drift-db]": drift_db, "[--drift-deg]": drift_deg, "[--weak-db]": weak_db}
    for flag, value in tolerances.items():
        if not 0.01 <= value <= 30:  # the wire carries hundredths
            raise InputError(f"{flag} {value:g} is out of range", "Give from 0.01 to 30")
    hundredths = (round(100 * value) for value in tolerances.values())
    settings = Settings(int(settle_us), int(average), *hundredths)
    with open_controller(port, options) as device:
        if calibration is not None:
            _store_reference(device, calibration, settings)
            return selftest_check(device, progress=progress)
        with device.reporting_beam():
            report = selftest.store_baseline(device, settings, _measuring(progress))
            device.verify()
    return _with_record(report)


@public
def selftest_check(
    port: PortGiven,
    *,
    progress: Progress | None = None,
    **options: Unpack[PortOptions],
) -> SelfTestReport:
    """Have the controller compare the array with its baseline now, and keep the record.

    The beam is put back and read back.

    Parameters
    ----------
    port
        The controller, as for `status`.
    progress
        As for `calibrate`.

    Returns
    -------
    SelfTestReport
        The record of this check.

    Examples
    --------
    ::

        healthy = selftest_check("COM5").healthy
    """
    with open_controller(port, options) as device, device.reporting_beam():
        report = selftest.check(device, _measuring(progress))
        device.verify()
    return _with_record(report)


@public
def selftest_read(
    port: PortGiven,
    **options: Unpack[PortOptions],
) -> SelfTestReport:
    """Read the record of the controller's last check. The shifters do not move.

    Parameters
    ----------
    port
        The controller, as for `status`.

    Returns
    -------
    SelfTestReport
        That record.

    Examples
    --------
    ::

        age_s = selftest_read("COM5").age_s
    """
    with open_controller(port, options) as device:
        return _with_record(selftest.read_report(device))


@public
def selftest_schedule(
    port: PortGiven,
    *,
    at_boot: bool | None = None,
    period_s: int | None = None,
    **options: Unpack[PortOptions],
) -> SelfTestReport:
    """Set when the controller checks with no host. What is not given stays as it is.

    Parameters
    ----------
    port
        The controller, as for `status`.
    at_boot
        Whether to check at every boot.
    period_s
        The time between checks, or 0 for never.

    Returns
    -------
    SelfTestReport
        The last record, with the new schedule.

    Examples
    --------
    ::

        selftest_schedule("COM5", at_boot=True, period_s=3600)
    """
    check_whole("[--period-s]", period_s, 0, _LONGEST_PERIOD_S)
    with open_controller(port, options) as device:
        report = selftest.read_report(device)
        if (at_boot, period_s) != (None, None):
            selftest.set_schedule(
                device,
                at_boot=report.at_boot if at_boot is None else bool(at_boot),
                period_s=report.period_s if period_s is None else int(period_s),
            )
            report = selftest.read_report(device)
    return _public(report, [] if report.baseline else ["No check runs until there is a baseline."])


def _store_reference(device: Device, folder: str | PathLike[str], settings: Settings) -> None:
    from arraycal._workflows.checking.on_board import measure_reference  # which brings in scipy

    selftest.check_size(device)
    selftest.read_report(device)  # so that a board with no self-test is refused at once
    reference = measure_reference(device, folder, settings)
    with device.reporting_beam():
        selftest.store_reference(device, reference)


def _measuring(progress: Progress | None) -> Callable[[int, int], None]:
    def report(taken: int, count: int) -> None:
        if progress:
            progress("measure", taken, count)

    return report


def _with_record(report: Report) -> SelfTestReport:
    if report.health is None:
        raise InputError(
            "The controller has no health record",
            "Make one with `arraycal selftest check`"
            if report.baseline
            else "Store a baseline while the array is healthy: `arraycal selftest baseline`",
        )
    return _public(report, _warnings(report, report.health))


def _public(report: Report, warnings: list[str]) -> SelfTestReport:
    health, wire, settings = report.health, report.settings, None
    if wire:
        tolerances = (wire.drift_cdb / 100, wire.drift_cdeg / 100, wire.weak_cdb / 100)
        settings = SelfTestSettings(wire.settle_us, wire.average, *tolerances)
    elements = tuple(health.elements) if health else ()
    is_newest = report.outcome != "storage_failed"
    return SelfTestReport(
        baseline=report.baseline,
        settings=settings,
        at_boot=report.at_boot,
        period_s=report.period_s,
        checks=health.checks if health else None,
        outcome=health.outcome if health else None,
        age_s=report.age_s,
        since_boot=report.since_boot,
        level_change_db=health.level_change_db if health else None,
        elements=elements,
        healthy=is_newest and {each.status for each in elements} == {"ok"},
        warnings=tuple(warnings),
    )


def _warnings(report: Report, health: Health) -> list[str]:
    outcomes = [health.outcome, *(["storage_failed"] * (report.outcome == "storage_failed"))]
    warnings = ["{}. {}.".format(*TROUBLES[outcome]) for outcome in outcomes if outcome in TROUBLES]
    unsure = [each.element for each in health.elements if each.status == "unresolved"]
    if unsure and health.outcome == "done":
        warnings.append(
            f"The readings cannot resolve {name_elements(unsure)}. Store a baseline with a higher "
            "--average or a stronger source, or run `arraycal calibrate`."
        )
    if recovered := [e.element for e in health.elements if e.faults and e.status == "ok"]:
        warnings.append(f"An earlier check found a fault in {name_elements(recovered)}.")
    if report.settings and -100 * (health.level_change_db or 0) > report.settings.weak_cdb:
        warnings.append(
            f"The level has changed by {health.level_change_db:.1f} dB for most elements at once. "
            "That is taken to be the source or the detector; if it is not, they are all weak."
        )
    return warnings
