"""The reference for a controller's own quick check: a calibration's fields, and rows read now."""

import contextlib
from dataclasses import asdict, replace
from os import PathLike

import numpy as np

from arraycal._fit.update import Stored
from arraycal._formats.selftest_reference import encoded_reference
from arraycal._planning.checking import random_plan
from arraycal._sources.link import Device
from arraycal._sources.link.selftest import Settings
from arraycal._values.errors import InputError
from arraycal._values.words import name_elements
from arraycal._workflows.check import check
from arraycal._workflows.checking.baseline import load_baseline
from arraycal_protocol._health import REFERENCE_ROWS
from arraycal_protocol._messages import SELFTEST_SETTINGS

_SEED = 2  # not that of a calibration's own rows, which its fields fit too well
_LEAST_SLOPE = 0.25
_AGAIN = "Calibrate it again, and give [--from] that folder"


def measure_reference(device: Device, folder: str | PathLike[str], settings: Settings) -> bytes:
    """Read the rows with the board's own detector, once the calibration is shown to hold still."""
    baseline = load_baseline(folder)
    bench = baseline.result.bench
    if bench.settling or bench.row_offset or (bench.detector_slope or 1) < _LEAST_SLOPE:
        raise InputError(
            "The calibration found a detector that lags, or whose law is far out, and the "
            "self-test cannot allow for that",
            "Correct it as the calibration's warning says, and calibrate again",
        )
    now = check(device, baseline=folder, settle_us=settings.settle_us, average=settings.average)
    if now.check is None or now.check.outcome != "done":
        cause, _, remedy = now.warnings[0].partition(". ")
        raise InputError(cause, remedy)
    if now.check.changed:
        names = name_elements(now.check.changed)
        raise InputError(f"The array has changed since its calibration, in {names}", _AGAIN)

    plan = random_plan(device.elements, device.bits, REFERENCE_ROWS, _SEED)
    plan = replace(plan, trims=baseline.trims_for(device.describe()))
    taking = device.measure(plan, settle_us=settings.settle_us, average=settings.average)
    with device.reporting_beam(), contextlib.closing(taking):
        batches = [(each.power_mw, each.clipped, each.counts) for each in taking]
    power_mw, clipped, counts = map(np.concatenate, zip(*batches, strict=True))
    trims = plan.trims or device.known_beam().trims.tobytes()
    # The board allows for the detector's slope, and for nothing else.
    is_read = (power_mw > 0) & ~clipped
    amplitude = np.where(is_read, power_mw, np.nan) ** (0.5 / (bench.detector_slope or 1))
    if 2 * is_read.sum() < len(amplitude):
        raise InputError("Most readings were outside the detector's range", "Check the source")
    stored = Stored.of(baseline.calibration, plan.rows(), amplitude)
    head: bytes = SELFTEST_SETTINGS.build(asdict(settings))
    return head + encoded_reference(
        baseline.result, baseline.calibration, replace(plan, trims=trims), stored, counts
    )
