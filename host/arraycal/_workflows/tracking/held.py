"""Between calibrations and a controller that holds the array: its reference, and its result."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from arraycal._formats.hold_reference import HoldSettings, is_held
from arraycal._planning.dither import loss_db
from arraycal._sources.link.holding import HoldRecord
from arraycal._values.calibration import Calibration
from arraycal._values.errors import InputError
from arraycal._values.readings import Readings
from arraycal._values.result import Result, with_evidence
from arraycal._values.table import Table
from arraycal._values.thresholds import DEFAULT_THRESHOLDS
from arraycal._values.types import DB_PER_NEPER, Complexes, Floats
from arraycal._workflows.tracking.references import References
from arraycal._workflows.tracking.result import tracked_result

_LEAST_COST = {2: 84 / 64}  # by bits, of the shortest step; otherwise that of 45 degrees
_USUAL_LEAST_COST = 33 / 64
_LEVEL_MARGIN = 1.1  # 0.8 dB, since holding does not follow the drift of an element's level
_LAG_DEG = (
    1.5  # what the loop's lag and the state errors add, in an orbit of 600 readings an element
)
_NOISE_KEPT = 0.5  # of a turn's noise or error, at the loop's highest gain
# The levels drift too, unmeasured. The simulator's chips give 0.03 to 0.07 dB for each degree.
_DB_PER_DEG = 0.05
_PHASES_ONLY = (
    "Holding follows only the phases. The levels are those of the baseline, with error bars that "
    "allow for a usual drift."
)
_NOT_MEASURED = "The controller is not measuring it. `arraycal hold read` says why."


def reference_parts(
    given: References,
    beam: Table,
    source: Mapping[str, Any],
    limit_db: float,
    timing: tuple[int, int, int],
    fades: bool,
) -> tuple[Calibration, Floats, Complexes, HoldSettings]:
    """The arguments of `hold_reference`. Refuses a limit that no step of the present beam keeps."""
    given.check_trims(beam.trims)
    prior, codes = given.then.calibration, np.arange(source["max_trim"] + 1)
    gains = 10 ** (-source["trim_step_mdb"] * codes / 20_000).astype(np.complex128)
    if prior.trim_gain is not None:
        curve = np.mean(prior.trim_gain[is_held(prior)], axis=0)
        gains = np.append(curve, curve[-1] * gains[1:])[: len(codes)]
    else:
        held = np.array(given.then.source.get("trims", 0))
        prior = replace(prior, excitations=prior.excitations / gains[held])
    traffic = given.traffic(beam, source)
    margin = max(traffic.margin, _LEVEL_MARGIN)
    share = -math.expm1(-limit_db / DB_PER_NEPER) / margin
    least = traffic.amplitudes.max() / traffic.amplitudes.sum()
    least *= _LEAST_COST.get(prior.bits, _USUAL_LEAST_COST)
    if least > share:
        raise InputError(
            f"The shortest step of holding needs a limit of {loss_db(least * margin):.2f} "
            f"dB, and this one is {limit_db:g} dB",
            "Allow more with [--in-service], or use `arraycal track`",
        )
    amplitudes = traffic.amplitudes / np.abs(gains[beam.trims])
    return prior, amplitudes, gains, HoldSettings(*timing, share, fades)


def held_result(given: References, record: HoldRecord) -> Result:
    """The far-field calibration, or else the baseline, with the drift that the controller found."""
    prior, faults = given.then.calibration, np.array(record.faults)
    factor = np.exp(1j * np.radians(record.drift_cdeg / 100)) * np.where(faults == "dead", 1e-3, 1)
    error_rad = np.radians(np.hypot(_NOISE_KEPT * record.noise_deg, _LAG_DEG))
    is_live = record.applies and (record.state == "holding" or record.reason == "busy")
    level_error = np.std(record.drift_cdeg / 100) * _DB_PER_DEG / DB_PER_NEPER
    is_known = (faults == "dead") | ((faults == "none") & (record.noise_deg > 0) & is_live)
    now = replace(
        prior,
        excitations=prior.excitations * factor,
        sigma_along=np.hypot(prior.sigma_along, prior.size * level_error),
        sigma_across=np.hypot(prior.sigma_across, prior.size * error_rad),
        table=None if prior.table is None else prior.table * factor[:, None],
        ambiguities=tuple("" if each else _NOT_MEASURED for each in is_known),
        warnings=(_PHASES_ONLY,),
    )
    labels = tuple(element.element for element in given.then.result.elements)
    rows = np.zeros((0, len(labels)), np.uint8)
    nothing = Readings(rows, np.zeros(0), np.zeros(0, bool), prior.bits, labels)
    result = tracked_result(given, now, nothing, DEFAULT_THRESHOLDS)
    return with_evidence(replace(result, method="hold", readings=record.readings), fit=None)
