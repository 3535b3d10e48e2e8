"""The reference for a controller's own quick check: a calibration's fields, and rows read now."""

import contextlib
import math
from dataclasses import asdict, replace
from os import PathLike

import numpy as np

from arraycal._estimation.changes.observations import Reference, amplitudes
from arraycal._estimation.checks.significance import threshold
from arraycal._sources.link import Device
from arraycal._sources.link.selftest import Settings
from arraycal._values.errors import InputError
from arraycal._values.plans import Plan
from arraycal._values.result import Element
from arraycal._values.types import DB_PER_NEPER, Complexes, Floats, Ints
from arraycal._values.words import name_elements
from arraycal._workflows.quick.baseline import Baseline, load_baseline
from arraycal._workflows.quick.check import check
from arraycal._workflows.quick.reference import random_plan
from arraycal_protocol._health import KNOWN, REFERENCE, REFERENCE_ROWS, ROW, STATUSES
from arraycal_protocol._messages import SELFTEST_SETTINGS

_UNIT = 256  # a typical element's amplitude on the board
_SEED = 2  # not that of a calibration's own rows, which its fields fit too well
_ROUNDING = 0.008  # rms, of an element's field in two bytes
_LEAST_SLOPE = 0.25
_AGAIN = "Calibrate it again, and give --from that folder"


def measure_reference(device: Device, folder: str | PathLike[str], settings: Settings) -> bytes:
    """Read the rows with the board's own detector, once the calibration is shown to hold still."""
    baseline = load_baseline(folder)
    bench = baseline.result.bench
    if bench.settling or bench.row_offset or (bench.detector_slope or 1) < _LEAST_SLOPE:
        raise InputError(
            "The calibration found a detector that lags, or whose law is far out, and the "
            "self-test cannot allow for that",
            "Mend it as the calibration's warning says, and calibrate again",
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
    amplitude = amplitudes(power_mw, clipped, bench)
    return _encoded(baseline, settings, replace(plan, trims=trims), amplitude, counts)


def _encoded(
    baseline: Baseline, settings: Settings, plan: Plan, amplitude: Floats, counts: Ints
) -> bytes:
    known, bench = baseline.known, baseline.result.bench
    if 2 * np.isfinite(amplitude).sum() < len(amplitude):
        raise InputError("Most readings were outside the detector's range", "Check the source")
    reference = Reference.of(known, plan.rows(), amplitude, bench)
    scale = _UNIT / known.typical
    sizes = np.rint(scale * np.abs(np.nan_to_num(reference.fields))).astype(int)
    sizes[sizes > 0xFFFF] = 0
    strong = int(np.argsort(sizes)[-len(sizes) // 4])
    head = {
        "zero": 0,
        "total": int(counts[strong]),
        "total_amplitude": int(sizes[strong]),
        "exponent": round(4096 / (bench.detector_slope or 1)),
        "seed": plan.seed,
        "rows": plan.count,
        "unit_cdb": round(100 * DB_PER_NEPER * math.log(known.typical / np.abs(known.value).sum())),
        "sigma": math.ceil(4096 * math.hypot(np.median(known.sigma) / known.typical, _ROUNDING)),
        "misfit": min(math.ceil(scale * reference.misfit), 0xFFFF),
        "bar": math.ceil(threshold(plan.elements, 2, plan.count)),
    }
    parts = [SELFTEST_SETTINGS.build(asdict(settings)), REFERENCE.build(head)]
    parts.append(bytes(_angles(known.shared)))
    levels = np.minimum(np.rint(4 * np.sqrt(scale * np.abs(known.value))), 255).astype(int).tolist()
    columns = levels, _angles(known.value), map(_verdict, baseline.result.elements), plan.trims
    for level, angle, verdict, trim in zip(*columns, strict=True):
        parts.append(
            KNOWN.build({"level": level, "angle": angle, "verdict": verdict, "trim": trim})
        )
    rows = zip(sizes.tolist(), _angles(reference.fields), strict=True)
    return b"".join(parts + [ROW.build({"amplitude": size, "angle": at}) for size, at in rows])


def _angles(fields: Complexes) -> list[int]:
    return [round(turn * 128 / math.pi) % 256 for turn in np.angle(np.nan_to_num(fields))]


def _verdict(element: Element) -> int:
    """What the board says of an element while it stays as it is. It can hold one stuck bit."""
    status = "ok" if element.status in ("weak", "drifted") else element.status
    if len(element.stuck_bits) > 1:
        return list(STATUSES).index("unresolved")
    return list(STATUSES).index(status) | sum(element.stuck_bits) << 3
