"""`track`: an earlier calibration brought up to date, in service if need be."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Unpack, cast

import numpy as np

from arraycal._fit.fit import fit
from arraycal._formats.result import RESULT_NAME
from arraycal._formats.run import RUN_NAME
from arraycal._live.array import LiveArray
from arraycal._live.opening import ArrayGiven, open_array, refuse_options
from arraycal._live.recorder import Progress
from arraycal._values.boundary import public
from arraycal._values.errors import InputError, check_unused
from arraycal._values.options import (
    ColumnOptions,
    ConnectionOptions,
    LayoutOptions,
    OverpassOptions,
    StatusOptions,
    TimeOptions,
    picked,
)
from arraycal._values.plans import Plan
from arraycal._values.result import Result
from arraycal._values.run import Settings, Withheld
from arraycal._values.thresholds import DEFAULT_THRESHOLDS, Thresholds
from arraycal._values.types import Floats
from arraycal._workflows.checking.baseline import check_same_array
from arraycal._workflows.layout import positions_of
from arraycal._workflows.logs import LogGiven
from arraycal._workflows.outputs import write_outputs
from arraycal._workflows.overpass import placed
from arraycal._workflows.tracking.apply import take_out_drift
from arraycal._workflows.tracking.logs import is_log, read_log, readings_of
from arraycal._workflows.tracking.references import References
from arraycal._workflows.tracking.result import tracked_result
from arraycal._workflows.tracking.rows import disturbance_of, rows_in_service, rows_out_of_service


class TrackOptions(
    ConnectionOptions,
    ColumnOptions,
    StatusOptions,
    LayoutOptions,
    TimeOptions,
    OverpassOptions,
    total=False,
):
    pass


@public
def track(
    array_or_log: ArrayGiven | LogGiven,
    *,
    baseline: Result | str | PathLike[str],
    far_field: Result | str | PathLike[str] | None = None,
    in_service_db: float | None = None,
    max_readings: int | None = None,
    apply: bool = False,
    force: bool = False,
    out: str | PathLike[str] | None = None,
    schedule: str | PathLike[str] | None = None,
    settle_us: int | None = None,
    average: int | None = None,
    progress: Progress | None = None,
    **options: Unpack[TrackOptions],
) -> Result:
    """Find how every element has changed since `baseline`, and bring a calibration up to date.

    Parameters
    ----------
    array_or_log
        An array to measure, as for `calibrate`; or a log of states and powers, as for `solve`.
        The log may be of a source that moves. The baseline must then be of the array on boresight.
    baseline
        The `out` folder of a calibration at the same detector, or its result.
    far_field
        A far-field calibration of the array in the same condition as the baseline.
    in_service_db
        The most that any reading may dip the traffic beam, in dB. With none, the rows are random.
    max_readings
        The readings to take. By default 16 an element in service, and 4 out of service.
    apply
        Take the drift out of the commanded beam, if that is likely to improve the beam.
    force
        Accept calibrations that were made on another board.
    out
        A new folder for the readings, the result and the report.
    schedule
        From `timed`, if the log is a ground station's recording of that run.
    settle_us, average
        As for `calibrate`. By default, those of the baseline.
    progress
        As for `calibrate`.

    Returns
    -------
    Result
        `far_field`, or else `baseline`, as it is now. Each element has its `change_db` and
        `change_deg`. If the readings do not fit the baseline, every element is `unresolved`.

    Examples
    --------
    ::

        now = track("COM5", baseline="pickup", far_field="chamber", in_service_db=0.1, apply=True)
    """
    given = References.load(baseline, far_field, force)
    then, thresholds = given.then, options["thresholds"] or DEFAULT_THRESHOLDS
    labels = [element.element for element in then.result.elements]
    places = positions_of(options["positions"], labels, options["frequency_hz"])
    if out is not None and (Path(out) / RESULT_NAME).exists():
        raise InputError(f"{out} already holds a result", "Give [--out] a new folder")
    earlier = given.far_field or then.result

    if is_log(array_or_log):
        of_a_run = {"in_service": in_service_db, "max_readings": max_readings, "average": average}
        check_unused("a log", of_a_run | {"settle_us": settle_us, "apply": apply or None})
        refuse_options("a log", options)
        log = given.in_order(
            read_log(cast(LogGiven, array_or_log), then.result.bits, schedule, options)
        )
        log = placed(log, places, then.result.phase_sign)
        if log.trims is not None:
            given.check_trims(log.trims)
        result = tracked_result(given, fit(log, prior=then.calibration), log, thresholds)
        if out is None:
            return result
        return write_outputs(out, result, positions=places, baseline=earlier)

    for group in (ColumnOptions, TimeOptions, OverpassOptions):
        check_unused("an array", picked(group, options) | {"schedule": schedule})
    saved = then.run.settings if then.run else Settings()
    settings = Settings(
        settle_us=saved.settle_us if settle_us is None else settle_us,
        average=saved.average if average is None else average,
        max_readings=max_readings,
        in_service_db=in_service_db,
        apply=apply,
        phase_sign=-1 if then.result.phase_sign < 0 else 1,
    )
    with open_array(cast(ArrayGiven, array_or_log), options, then.source) as live:
        check_same_array(then, live.found, force)
        plan = _plan(live, given, settings)
        live.source.prove(plan, settings)
        live.begin(settings, None if out is None else Path(out) / RUN_NAME, progress)
        result = _measured(live, given, plan, thresholds, places)
        if out is not None:
            result = write_outputs(out, result, positions=places, baseline=earlier)
        if live.run.applied:
            live.source.export(result, None if out is None else Path(out))
    return result


def _plan(live: LiveArray, given: References, settings: Settings) -> Plan:
    source, beam, most = live.source, live.beam, settings.max_readings
    if settings.in_service_db is None:
        plan = rows_out_of_service(source.elements, source.bits, most)
        return replace(plan, trims=given.then.trims_for(live.found.source))
    given.check_trims(beam.trims)
    traffic, prior = given.traffic(beam, live.found.source), given.then.calibration
    return rows_in_service(beam, traffic, prior, settings.in_service_db, most, source.can_dither())


def _measured(
    live: LiveArray, given: References, plan: Plan, thresholds: Thresholds, places: Floats | None
) -> Result:
    taken, settings = live.measure("track", plan), live.run.settings
    labels = tuple(element.element for element in given.then.result.elements)
    readings = replace(readings_of(live.run, taken), labels=labels)
    now = fit(readings, prior=given.then.calibration)
    result = tracked_result(given, now, readings, thresholds)
    traffic = given.traffic(live.beam, live.found.source)
    if settings.in_service_db is not None:
        result = replace(result, disturbance=disturbance_of(plan, traffic, places))
    withheld: Withheld | None = None
    if settings.apply:
        result, withheld = take_out_drift(live, given, now, result, traffic)
    live.source.verify()
    live.finish(withheld)
    beam = tuple(np.frombuffer(live.run.beam, np.uint8).tolist())
    return replace(result, beam=beam, total_readings=sum(p.taken for p in live.run.passes))
