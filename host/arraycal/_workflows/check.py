"""`check`: what has changed since a calibration, from a short run."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Unpack

import numpy as np
from threadpoolctl import threadpool_limits

from arraycal._beams.drift import commanded_table
from arraycal._formats.result import RESULT_NAME
from arraycal._formats.run import RUN_NAME
from arraycal._live.opening import ArrayGiven, open_array
from arraycal._live.recorder import Progress
from arraycal._planning.checking import random_plan
from arraycal._values.boundary import public
from arraycal._values.errors import InputError
from arraycal._values.options import ConnectionOptions, LayoutOptions, StatusOptions
from arraycal._values.result import Result
from arraycal._values.run import Settings, Withheld
from arraycal._values.table import matches
from arraycal._values.thresholds import DEFAULT_THRESHOLDS
from arraycal._workflows.checking.baseline import check_same_array, load_baseline
from arraycal._workflows.checking.drift import corrections_of, take_out_drift
from arraycal._workflows.checking.findings import find_changes
from arraycal._workflows.layout import positions_of
from arraycal._workflows.outputs import write_outputs


class CheckOptions(ConnectionOptions, StatusOptions, LayoutOptions, total=False):
    pass


@public
def check(
    array: ArrayGiven,
    *,
    baseline: Result | str | PathLike[str],
    apply: bool = False,
    force: bool = False,
    out: str | PathLike[str] | None = None,
    settle_us: int | None = None,
    average: int | None = None,
    progress: Progress | None = None,
    **options: Unpack[CheckOptions],
) -> Result:
    """Name the elements that have changed since a calibration, and say by how much.

    Parameters
    ----------
    array
        As for `calibrate`.
    baseline
        The `out` folder of a calibration, or its result. The check reads that run's random rows
        again. Without the run, it takes more readings.
    apply
        Take each element's drift out of the beam that was commanded, whatever its shape. Each
        correction is recorded beside the baseline, so applying it twice changes nothing, and the
        commanded states return when the drift goes.
    force
        Accept a baseline from another board.
    out
        A new folder for the readings, the result and the report.
    settle_us, average
        As for `calibrate`. By default, those of the baseline.
    progress
        As for `calibrate`.

    Returns
    -------
    Result
        Its `check` says how the check ended, and how small a change it would have seen. If too much
        has changed, or the source is off, every element is `unresolved`.

    Examples
    --------
    ::

        changed = check("COM5", baseline="monday").check.changed
    """
    then = load_baseline(baseline)
    corrections, saved = corrections_of(then.result), then.run.settings if then.run else Settings()
    settings = Settings(
        settle_us=saved.settle_us if settle_us is None else settle_us,
        average=saved.average if average is None else average,
        apply=apply,
        phase_sign=-1 if then.result.phase_sign < 0 else 1,
    )
    if out is not None and (Path(out) / RESULT_NAME).exists():
        raise InputError(f"{out} already holds a result", "Give [--out] a new folder for the check")

    with open_array(array, options, then.source) as live:
        source = live.source
        check_same_array(then, live.found, force)
        places = positions_of(options["positions"], range(source.elements), options["frequency_hz"])
        source.prove(random_plan(source.elements, source.bits, 1), settings)
        live.begin(settings, None if out is None else Path(out) / RUN_NAME, progress)
        commanded = commanded_table(live.uncorrected, corrections)
        corrected = np.flatnonzero(~matches(live.beam, commanded)).tolist()
        with threadpool_limits(1):  # the products are small, and threads only slow them
            found = find_changes(live, then, options["thresholds"] or DEFAULT_THRESHOLDS, corrected)
        result = found.result
        withheld: Withheld | None = None
        if apply and found.changes and found.verdict:
            result, withheld = take_out_drift(
                live, then, result, commanded, found.changes, found.verdict
            )
        elif apply:
            result = replace(result, warnings=(*result.warnings, "The beam was left as it was."))
            withheld = "unresolved"
        source.verify()
        live.finish(withheld)
        result = replace(result, total_readings=sum(each.taken for each in live.run.passes))
        if out is not None:
            write_outputs(out, result, positions=places, baseline=then.result)
        if apply and not withheld:
            source.export(result, None if out is None else Path(out))
    return result
