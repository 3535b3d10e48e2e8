"""`check --apply`: taking the drift out of the commanded beam, and recording that it was."""

import logging
import math
from dataclasses import replace

import numpy as np

from arraycal._beams.beam import Beam
from arraycal._beams.drift import fields_of, realise, spoils_co_phasing
from arraycal._beams.traffic import AT_THE_DETECTOR_DB, gain_at_detector_db
from arraycal._diagnosis.verdict import Verdict
from arraycal._fit.significance import threshold
from arraycal._formats.drift import load_corrections, save_corrections
from arraycal._live.acceptance import Acceptance, Trial
from arraycal._live.array import LiveArray
from arraycal._live.levels import gain_change
from arraycal._live.replay import as_recorded
from arraycal._values.calibration import Calibration
from arraycal._values.changes import Changes
from arraycal._values.result import Gain, Result, evidence_of
from arraycal._values.run import Withheld
from arraycal._values.table import Correction, Table, matches
from arraycal._values.words import name_elements
from arraycal._workflows.checking.baseline import Baseline

_log = logging.getLogger("arraycal")

_NEWER_BEAM = (
    "The beam already suits the array as it is now, so it was probably formed from a later "
    "calibration than the baseline. It was left as it was. Give that calibration as --baseline."
)


def corrections_of(baseline: Result) -> list[Correction]:
    """Those that were made from this baseline. One that has no folder keeps them in memory."""
    kept = evidence_of(baseline)
    every = load_corrections(kept.folder) if kept.folder else kept.corrections
    own = (baseline.measured_at, len(baseline.elements))
    return [each for each in every if (each.baseline_at, len(each.applied.states)) == own]


def drifted(found: Changes, verdict: Verdict, corrected: list[int]) -> dict[int, float]:
    """The elements whose change is real, each with its error.

    One that is `corrected` already was not picked from among many, so less evidence will do.
    """
    is_real = np.where(
        np.isin(found.free, corrected), found.proven(threshold(1, 2)), found.proven()
    )
    errors = dict(zip(found.free, found.change_sigma.tolist(), strict=True))
    real = {m for m, holds in zip(found.free, is_real, strict=True) if holds} | set(verdict.changed)
    return {m: errors.get(m, found.sigma) for m in sorted(real)}


def take_out_drift(
    live: LiveArray,
    then: Baseline,
    result: Result,
    commanded: Table,
    found: Changes,
    verdict: Verdict,
) -> tuple[Result, Withheld | None]:
    """The result with what was done to the beam, and why nothing was if it should have been."""
    present, now = live.beam, Calibration.of_result(result)
    corrected = np.flatnonzero(~matches(present, commanded)).tolist()
    # On the baseline's scale, whatever the source has done since.
    now = replace(found.calibration, trim_gain=now.trim_gain)
    moved = drifted(found, verdict, corrected)
    moved = {m: sigma for m, sigma in moved.items() if result.elements[m].status != "dead"}
    beam = Beam.commanded(then.calibration, commanded)
    new = realise(beam, now, commanded, present, moved, verdict.bad_trims)
    if unknown := [result.elements[m].element for m in moved if not beam.amplitudes[m]]:
        warning = f"The baseline has no phase for {name_elements(unknown)}. Calibrate again."
        result = _warned(result, warning)
    is_recorded = bool(live.source.recorded_plans(1))  # then the recording has a trial
    if not is_recorded and (new == present or live.source.is_replayed):
        _log.info("No other setting would bring the beam nearer, so it was left as it was.")
        return result, None
    if spoils_co_phasing(now, present, new) and not is_recorded:
        return _warned(result, _NEWER_BEAM), "stale"
    return put_in_place(live, then, result, now, commanded, new)


def put_in_place(
    live: LiveArray, then: Baseline, result: Result, now: Calibration, commanded: Table, new: Table
) -> tuple[Result, Withheld | None]:
    """Record that `new` stands for `commanded`, and make it the beam if the readings allow."""
    present = live.beam
    new, acceptance = as_recorded(live, new, _acceptance(now, present, new))
    _record(then.result, Correction(commanded, new, then.result.measured_at, live.run.started_at))
    applied = live.apply(new, acceptance)
    assert applied.before
    assert applied.after
    change = gain_change(applied.before, applied.after, now.bench.detector_slope)
    before_db, after_db = (gain_at_detector_db(now, table) for table in (present, new))
    gain = Gain(before_db, after_db, change[0] if change else None, applied.table is not None)
    result = replace(result, gain=gain)
    if applied.table is None:
        fault = applied.fault or "The beam was left as it was"
        return _warned(result, f"The new states lowered the gain. {fault}."), "worse"
    labels = [result.elements[m].element for m in np.flatnonzero(~matches(new, present)).tolist()]
    _log.info(f"The beam has new settings for {name_elements(labels)}.")
    live.source.announce_beam(is_stored=False)
    return result, None


def _acceptance(now: Calibration, present: Table, new: Table) -> Acceptance:
    """The detector may read less by what is predicted: the beam need not point right at it."""
    moves_trims = not np.array_equal(new.trims, present.trims)
    trial = Trial(new.states.tobytes(), new.trims.tobytes() * moves_trims)
    allowed_db = math.inf
    if max(gain_at_detector_db(now, table) for table in (present, new)) > AT_THE_DETECTOR_DB:
        before, after = (abs(fields_of(now, table).sum()) for table in (present, new))
        allowed_db = max(20 * math.log10(before / after), 0)
    return Acceptance(
        (trial,), allowed_db, detector_slope=now.bench.detector_slope, tolerated=("unmeasured",)
    )


def _record(baseline: Result, correction: Correction) -> None:
    """Before the beam changes, so that no crash can leave a correction that is not on record."""
    kept = evidence_of(baseline)
    every = load_corrections(kept.folder) if kept.folder else kept.corrections
    every[:] = [each for each in every if not each.repeats(correction)] + [correction]
    if kept.folder:
        save_corrections(every, kept.folder)


def _warned(result: Result, warning: str) -> Result:
    return replace(result, warnings=(*result.warnings, warning))
