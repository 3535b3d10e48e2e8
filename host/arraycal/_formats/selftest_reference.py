"""The reference that a controller's own quick check is given: a calibration, in a few bytes."""

import math

import numpy as np

from arraycal._fit.significance import threshold
from arraycal._fit.update import Stored
from arraycal._values.calibration import Calibration
from arraycal._values.plans import Plan
from arraycal._values.result import Element, Result
from arraycal._values.types import DB_PER_NEPER, Complexes, Ints
from arraycal_protocol._health import KNOWN, REFERENCE, ROW, STATUSES

_UNIT = 256  # a typical element's amplitude on the board
_ROUNDING = 0.008  # rms, of an element's field in two bytes


def encoded_reference(
    result: Result, known: Calibration, plan: Plan, reference: Stored, counts: Ints
) -> bytes:
    """`plan` has the rows that were read, and `counts` what the board's detector gave for each."""
    bench = result.bench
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
        "unit_cdb": round(
            100 * DB_PER_NEPER * math.log(known.typical / np.abs(known.phasors).sum())
        ),
        "sigma": math.ceil(
            4096
            * math.hypot(np.median(np.fmin(known.noise, known.typical)) / known.typical, _ROUNDING)
        ),
        "misfit": min(math.ceil(scale * reference.misfit), 0xFFFF),
        "bar": math.ceil(threshold(plan.elements, 2, plan.count)),
    }
    parts = [REFERENCE.build(head)]
    parts.append(bytes(_angles(known.shared_response)))
    levels = (
        np.minimum(np.rint(4 * np.sqrt(scale * np.abs(known.phasors))), 255).astype(int).tolist()
    )
    columns = levels, _angles(known.phasors), map(_verdict, result.elements), plan.trims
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
