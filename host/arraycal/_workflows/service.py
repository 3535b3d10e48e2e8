"""`calibrate --in-service`: the limit is on the traffic beam, wherever the detector stands."""

from dataclasses import replace

import numpy as np

from arraycal._beams.drift import fields_of
from arraycal._beams.traffic import Traffic, points_at_detector
from arraycal._beams.trims import nominal_gains
from arraycal._values.calibration import Calibration
from arraycal._values.errors import InputError
from arraycal._values.plans import Plan
from arraycal._values.result import Result
from arraycal._values.run import Run
from arraycal._values.table import Table
from arraycal._values.types import Floats
from arraycal._workflows.tracking.rows import disturbance_of

_ELSEWHERE = (
    "The beam does not point at the detector, so its dip was not measured. The prediction is for "
    "equal elements that are co-phased toward their user. `arraycal track` can use their true "
    "amplitudes."
)


def check_dip(plan: Plan, run: Run, limit_db: float) -> None:
    """Refuse a sweep that the beam's taper puts over the limit."""
    if (dip_db := disturbance_of(plan, _by_trims(run), None).dip_db) > limit_db:
        raise InputError(
            f"The beam is tapered, and turning its strongest elements dips it by {dip_db:.2f} dB, "
            f"which is over the limit of {limit_db:g} dB",
            "Use a smaller [--group]"
            if len(plan.steps) > 1
            else "Use `arraycal track`, which takes smaller steps",
        )


def is_at_detector(result: Result, run: Run) -> bool:
    """Whether the run's beam points at the detector that `result` was measured by."""
    return points_at_detector(Calibration.of_result(result), _beam(run))


def check_can_co_phase(result: Result, run: Run) -> None:
    """Refuse to turn a beam that is in service toward the detector."""
    if not is_at_detector(result, run):
        raise InputError(
            "The beam does not point at the detector, so co-phasing the array there would point "
            "the beam away from its user. The beam was left as it was",
            "Use `arraycal track` with [--in-service] and [--apply], to take out only the drift",
        )


def errors_outweigh(result: Result, run: Run) -> bool:
    """Whether the corrections are further out than the beam that they would replace.

    The beam's phases seem to scatter by their true errors and by those of the measurement together.
    """
    now = Calibration.of_result(result)
    fields, is_known = fields_of(now, _beam(run)), np.isfinite(now.sigma_deg)
    weights, scatter = np.abs(fields[is_known]), np.angle(fields * fields.sum().conj())[is_known]
    return bool(2 * weights @ np.radians(now.sigma_deg[is_known]) ** 2 > weights @ scatter**2)


def with_disturbance(result: Result, run: Run, plan: Plan, positions: Floats | None) -> Result:
    """A pickup antenna shows neither the beam's amplitudes nor its gain, so it gives no gain."""
    if not is_at_detector(result, run):
        worst = disturbance_of(plan, _by_trims(run), positions)
        return replace(
            result, gain=None, disturbance=worst, warnings=(*result.warnings, _ELSEWHERE)
        )
    traffic = Traffic.measured(Calibration.of_result(result), run.source, _beam(run), run.source)
    return replace(result, disturbance=disturbance_of(plan, traffic, positions))


def _by_trims(run: Run) -> Traffic:
    gains = nominal_gains(run.source, len(run.beam))
    return Traffic(np.ones(len(run.beam)) if gains is None else gains)


def _beam(run: Run) -> Table:
    trims = run.source.get("trims", [0] * len(run.beam))
    return Table(np.frombuffer(run.beam, np.uint8), np.array(trims, np.uint8))
