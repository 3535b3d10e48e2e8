"""Which rows to track with, and what they do to the traffic beam."""

import math

import numpy as np

from arraycal._beams.traffic import Traffic
from arraycal._fit.tracking import check_trackable
from arraycal._planning.checking import random_plan
from arraycal._planning.dither import READINGS_PER_ELEMENT, dither_plan, loss_db, worst_shares
from arraycal._values.calibration import Calibration
from arraycal._values.errors import InputError
from arraycal._values.plans import Plan
from arraycal._values.result import Disturbance
from arraycal._values.table import Table
from arraycal._values.types import MAX_CELLS, Floats

_RANDOM_PER_ELEMENT = 4  # twice the unknowns, which leaves the other half to show faults
_FEWEST = 128  # readings; a small array needs them to tell the noise and the bench's drift
_SWEEP_POINTS = 4
_SEED = 0x7AC4  # not a calibration's, whose noise the baseline has partly taken for state errors


def rows_out_of_service(elements: int, bits: int, most: int | None) -> Plan:
    return random_plan(elements, bits, _count(elements, _RANDOM_PER_ELEMENT, most), _SEED)


def rows_in_service(
    beam: Table,
    traffic: Traffic,
    prior: Calibration,
    limit_db: float,
    most: int | None,
    can_dither: bool,
) -> Plan:
    """A dither, or else one element after another through quarter turns."""
    base, elements = beam.states.tobytes(), len(beam.states)
    count = _count(elements, READINGS_PER_ELEMENT, most)
    if can_dither:
        heard = np.abs(prior.phasors * np.nan_to_num(prior.gains_at(beam.trims), nan=1))
        return dither_plan(
            base, prior.bits, traffic.amplitudes, heard, limit_db, count, traffic.margin
        )
    sweep = Plan("rev", elements, prior.bits, count, base, (1,), _SWEEP_POINTS)
    if (dip_db := disturbance_of(sweep, traffic, None).dip_db) > limit_db:
        raise InputError(
            f"This controller has only sweeps, which would dip the beam by {dip_db:.2f} dB. That "
            f"is over the limit of {limit_db:g} dB",
            "Update the firmware with `arraycal firmware`, or allow more with [--in-service]",
        )
    return sweep


def disturbance_of(plan: Plan, traffic: Traffic, positions: Floats | None) -> Disturbance:
    """The sidelobes' rise is a bound: the moved elements add in phase to the highest one."""
    lost, moved = (traffic.margin * share for share in worst_shares(plan, traffic.amplitudes))
    dip_db, sidelobe = loss_db(min(lost, 0.999)), traffic.sidelobe(positions)
    return Disturbance(dip_db, sidelobe and dip_db + 20 * math.log10(1 + moved / sidelobe))


def _count(elements: int, each: int, most: int | None) -> int:
    count = most or min(max(each * elements, _FEWEST), MAX_CELLS // elements)
    check_trackable(elements, count)
    return count
