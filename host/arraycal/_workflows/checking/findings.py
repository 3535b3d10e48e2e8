"""From a check's readings to its result: first at the baseline's trims, then at the beam's."""

import math
from dataclasses import dataclass, replace

import numpy as np

from arraycal._beams.drift import fields_of
from arraycal._beams.states import gain_db, result_fields, states_toward
from arraycal._diagnosis.verdict import (
    TROUBLES,
    Verdict,
    judged,
    unresolved,
    warnings_of,
    with_trims_judged,
)
from arraycal._live.array import LiveArray
from arraycal._live.replay import follow_recording
from arraycal._values.changes import Changes
from arraycal._values.result import CheckOutcome, Gain, QuickCheck, Result
from arraycal._values.run import Run
from arraycal._values.table import Table
from arraycal._values.thresholds import Thresholds
from arraycal._values.types import DB_PER_NEPER
from arraycal._workflows.checking.baseline import Baseline
from arraycal._workflows.checking.examine import Examination, examine

_MOST_NEGLIGIBLE = 0.2  # of a typical element, so that a wide tolerance cannot hide a failure
_TRIMS_UNKNOWN = (
    "The baseline did not measure the trims that the beam now has, so the attenuators were not "
    "checked. Take a baseline with `calibrate --taper` or --max-trim."
)
_AT_THE_TRIMS = "The array is as its baseline was at full gain, but not at the beam's trims. "


@dataclass(frozen=True, eq=False)
class Findings:
    """`changes` and `verdict` are None unless the check could name what has changed."""

    result: Result
    changes: Changes | None = None
    verdict: Verdict | None = None


def find_changes(
    live: LiveArray, then: Baseline, thresholds: Thresholds, watched: list[int]
) -> Findings:
    """The `watched` elements are measured even if nothing points to them."""
    prior, trims = then.calibration, live.beam.trims
    # Half of the tighter tolerance, as a share of an element's field.
    tolerance = min(thresholds.drift_db / DB_PER_NEPER, math.radians(thresholds.drift_deg))
    negligible = min(tolerance / 2, _MOST_NEGLIGIBLE)
    first = Examination(prior, then.trims_for(live.run.source), prior.typical, negligible, watched)
    follow_recording(live, lambda plan: ("check", plan))
    recorded = {each.plan.trims for each in live.run.passes if each.role == "check"}
    found = examine(live, first, first.trims in recorded)
    if not isinstance(found, Changes):
        return Findings(_failed(then.result, live.run, found, TROUBLES[found]))
    verdict, warnings = judged(then.result, prior, found, thresholds), []
    if first.trims and prior.trim_gain is None:
        warnings.append(_TRIMS_UNKNOWN)
    elif first.trims and prior.trim_gain is not None:
        trims = np.minimum(trims, prior.trim_gain.shape[1] - 1)
        at_trims = found.calibration.at_trims(trims)
        second = Examination(at_trims, trims.tobytes(), prior.typical, negligible, (), False)
        if not recorded or second.trims in recorded:  # release 1.1 did not read at these
            trimmed = examine(live, second, bool(recorded))
            if not isinstance(trimmed, Changes):
                reason = _AT_THE_TRIMS + "Check the gain control, and run `arraycal calibrate`."
                return Findings(_failed(then.result, live.run, "no_agreement", reason))
            sign = then.result.phase_sign
            verdict = with_trims_judged(
                verdict, found.calibration, trims, trimmed, thresholds, sign
            )
    return Findings(_done(then, live.run, found, verdict, warnings), found, verdict)


def _blank(then: Result, run: Run, check: QuickCheck) -> Result:
    taken = sum(each.taken for each in run.passes)
    return replace(
        then,
        method="check",
        estimator="fit",
        readings=taken,
        total_readings=taken,
        measured_at=run.started_at,
        beam=tuple(run.beam),
        controller=run.source if "runtime" in run.source else None,
        link=None,
        gain=None,
        corrections=None,
        target_met=None,
        check=replace(check, baseline_at=then.measured_at),
        _evidence=None,
    )


def _failed(then: Result, run: Run, outcome: CheckOutcome, reason: str) -> Result:
    elements = tuple(unresolved(element, reason) for element in then.elements)
    result = _blank(then, run, QuickCheck(outcome))
    return replace(result, elements=elements, warnings=(reason,), reference_dbm=None)


def _done(
    then: Baseline, run: Run, found: Changes, verdict: Verdict, warnings: list[str]
) -> Result:
    prior, reference_dbm = then.calibration, then.result.reference_dbm
    share, level_db = (
        found.detectable / prior.typical,
        found.level and DB_PER_NEPER * math.log(found.level),
    )
    check = QuickCheck(
        "done",
        changed=tuple(verdict.elements[index].element for index in verdict.changed),
        detectable_db=-DB_PER_NEPER * math.log(1 - share) if share < 1 else None,
        detectable_deg=math.degrees(2 * math.asin(share / 2)) if share < 1 else None,
        level_change_db=level_db,
    )
    elements = list(verdict.elements)
    # The baseline's corrections co-phase the array, and each changed element is put back in phase.
    states = np.array([each.correction_state or 0 for each in then.result.elements], np.uint8)
    common_rad = float(np.angle(fields_of(prior, Table(states, 0 * states)).sum()))
    for index in verdict.changed:
        if elements[index].status != "dead":
            states[index] = states_toward(found.calibration.fields[[index]], common_rad)[0]
        elements[index] = replace(elements[index], correction_state=int(states[index]))
    result = replace(
        _blank(then.result, run, check),
        elements=tuple(elements),
        warnings=(*warnings_of(prior, found, verdict, level_db), *warnings),
        reference_dbm=None if reference_dbm is None else reference_dbm + (level_db or 0),
    )
    fields = result_fields(result)
    return replace(
        result, gain=Gain(gain_db(fields, list(run.beam)), gain_db(fields, states.tolist()))
    )
