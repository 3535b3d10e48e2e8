"""`check`: what has changed since a calibration, from a short run."""

import math
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Unpack

from threadpoolctl import threadpool_limits

from arraycal._formats.result import RESULT_NAME
from arraycal._formats.run import RUN_NAME
from arraycal._live.opening import ArrayGiven, open_array
from arraycal._live.recorder import Progress
from arraycal._values.boundary import public
from arraycal._values.errors import InputError
from arraycal._values.identity import check_same_board, identity_of
from arraycal._values.options import ConnectionOptions, LayoutOptions, StatusOptions
from arraycal._values.result import Result
from arraycal._values.run import Run, Settings
from arraycal._values.thresholds import DEFAULT_THRESHOLDS, Thresholds
from arraycal._values.types import DB_PER_NEPER
from arraycal._workflows.layout import positions_of
from arraycal._workflows.outputs import write_outputs
from arraycal._workflows.quick.baseline import Baseline, load_baseline
from arraycal._workflows.quick.examine import examine
from arraycal._workflows.quick.mend import mend
from arraycal._workflows.quick.reference import random_plan
from arraycal._workflows.quick.verdict import verdict

_MOST_NEGLIGIBLE = 0.2  # of a typical element, so that a wide tolerance cannot hide a failure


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
    """Name the elements of `array` that have changed since `baseline`, and say by how much.

    `baseline` is the `out` folder of a calibration, whose random rows are read again. A result
    alone serves too, but takes more readings. `Result.check` says how the check ended, and how
    small a change it would have seen. If too much has changed, or the source is off, every element
    is `unresolved`.

    `apply` rotates the changed elements back into the present beam, and moves no other. `settle_us`
    and `average` default to the baseline's. `out` is a new folder for the readings, the result and
    the report. The other arguments are those of `calibrate`.
    """
    then, thresholds = load_baseline(baseline), options["thresholds"] or DEFAULT_THRESHOLDS
    saved = then.run.settings if then.run else Settings()
    settings = Settings(
        settle_us=saved.settle_us if settle_us is None else settle_us,
        average=saved.average if average is None else average,
        apply=apply,
        phase_sign=-1 if then.result.phase_sign < 0 else 1,
    )
    if out is not None and (Path(out) / RESULT_NAME).exists():
        raise InputError(f"{out} already holds a result", "Give --out a new folder for the check")
    with open_array(array, options, then.source) as live:
        source = live.source
        _check_same_array(then, live.found, force)
        places = positions_of(options["positions"], range(source.elements), options["frequency_hz"])
        source.prove(random_plan(source.elements, source.bits, 1), settings)
        live.begin(settings, None if out is None else Path(out) / RUN_NAME, progress)
        with threadpool_limits(1):  # the products are small, and threads only slow them
            examined = examine(live, then, _negligible(thresholds))
        result = verdict(then, examined, live.run, thresholds)
        withheld = None
        if apply:
            result, withheld = mend(live, then.result, result)
        source.verify()
        live.finish(withheld)

        result = replace(result, total_readings=sum(each.taken for each in live.run.passes))
        if out is not None:
            write_outputs(out, result, positions=places, baseline=then.result)
        if apply and not withheld:
            source.export(result, None if out is None else Path(out))
    return result


def _negligible(thresholds: Thresholds) -> float:
    """Half of the tighter tolerance, as a share of an element's field."""
    tolerance = min(thresholds.drift_db / DB_PER_NEPER, math.radians(thresholds.drift_deg))
    return min(tolerance / 2, _MOST_NEGLIGIBLE)


def _check_same_array(then: Baseline, now: Run, force: bool) -> None:
    elements, bits = len(then.result.elements), then.result.bits
    if (elements, bits) != (len(now.beam), now.bits):
        raise InputError(
            f"The baseline has {elements:,} elements of {bits} bits, and this array "
            f"{len(now.beam):,} of {now.bits}",
            "Give --baseline a calibration of this array",
        )
    if not force:
        check_same_board("The baseline", identity_of(then.source), identity_of(now.source))
