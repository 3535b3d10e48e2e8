"""`track --apply`: taking the drift of every element out of the commanded beam."""

import logging
from dataclasses import replace

import numpy as np

from arraycal._beams.beam import Beam
from arraycal._beams.drift import (
    commanded_table,
    fields_of,
    gain_along_db,
    is_likely_better,
    realise,
    trusted,
)
from arraycal._beams.traffic import (
    AT_THE_DETECTOR_DB,
    Traffic,
    coherence_db,
    gain_at_detector_db,
    points_at_detector,
)
from arraycal._diagnosis.tracked import in_far_field
from arraycal._fit.update import best_fields
from arraycal._live.array import LiveArray
from arraycal._values.calibration import Calibration
from arraycal._values.result import Gain, Result
from arraycal._values.run import Withheld
from arraycal._values.table import Table
from arraycal._workflows.checking.drift import corrections_of, put_in_place
from arraycal._workflows.tracking.references import References

_log = logging.getLogger("arraycal")

# Of an error bar. Every element has moved, so a wider margin would leave errors in all of them.
_KEPT_SIGMAS = 0.5
_PLAIN_BEAM_DB = -1.0  # a beam that is less coherent is shaped, or is not on a grid
_SURE_LOSS_DB = 0.02  # over the error of a predicted gain
_MOSTLY_UNRESOLVED = "Most elements are unresolved, so the beam was left as it was."
_WORSE = (
    "The new settings would form a poorer beam than the present ones, so the beam was left as it "
    "was. Either it was formed from a later calibration than the baseline, or the path to the "
    "detector has changed. Take a new baseline."
)


def take_out_drift(
    live: LiveArray, given: References, now: Calibration, result: Result, traffic: Traffic
) -> tuple[Result, Withheld | None]:
    """The result with what was done to the beam, and why nothing was if it should have been."""
    then, present = given.then, live.beam
    # With so little known, the size of the drift is itself uncertain, and noise can pass for it.
    if 2 * sum(e.status == "unresolved" for e in result.elements) > len(result.elements):
        return _warned(result, _MOSTLY_UNRESOLVED), "unresolved"
    commanded = commanded_table(live.uncorrected, corrections_of(then.result))
    # With each shifter's own errors, which differ between the old state and the new.
    prior, now = (replace(c, table=best_fields(c, slice(None))) for c in (then.calibration, now))
    beam = Beam.commanded(prior, commanded)
    errors = {
        m: float(now.noise[m])
        for m, element in enumerate(result.elements)
        if element.status != "dead" and element.change_deg is not None
    }
    new = realise(beam, trusted(prior, now), commanded, present, errors, (), _KEPT_SIGMAS)
    if not is_likely_better(beam, traffic.amplitudes, now, present, new):
        _log.info("No other setting is likely to improve the beam, so it was left as it was.")
        return result, None
    if _is_poorer(given, now, present, new):
        return replace(_warned(result, _WORSE), gain=Gain(None, None)), "stale"
    result, withheld = put_in_place(live, then, result, now, commanded, new)
    assert result.gain
    before_db, after_db = (gain_along_db(beam, traffic.amplitudes, now, t) for t in (present, new))
    is_heard = withheld or gain_at_detector_db(now, new) > AT_THE_DETECTOR_DB
    gain = Gain(before_db, after_db, result.gain.measured_db if is_heard else None, not withheld)
    return replace(result, gain=gain), withheld


def _is_poorer(given: References, now: Calibration, present: Table, new: Table) -> bool:
    """Whether the far field itself says so, whatever was commanded. A pickup alone cannot."""
    made = given.far_field and given.far_field.corrections
    if given.far and not (made and made.probe_wavelengths):
        now = in_far_field(given.far, given.then.calibration, now)
    elif not any(points_at_detector(now, table) for table in (present, new)):
        return False
    before_db, after_db = (coherence_db(fields_of(now, table)) for table in (present, new))
    return bool(before_db > np.maximum(_PLAIN_BEAM_DB, after_db + _SURE_LOSS_DB))


def _warned(result: Result, warning: str) -> Result:
    return replace(result, warnings=(*result.warnings, warning))
