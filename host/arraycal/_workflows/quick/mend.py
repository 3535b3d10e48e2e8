"""`check --apply`: putting the changed elements back into the beam, under the detector's eye."""

import logging
import math
from dataclasses import replace

import numpy as np

from arraycal._beams.mend import mended_states
from arraycal._beams.states import gain_db, in_states, result_fields
from arraycal._beams.trims import measured_gains
from arraycal._live.acceptance import Acceptance, Trial
from arraycal._live.array import LiveArray
from arraycal._live.levels import gain_change
from arraycal._values.result import Gain, Result
from arraycal._values.run import Withheld
from arraycal._values.table import Table
from arraycal._values.types import DB_PER_NEPER, Complexes, Ints

_log = logging.getLogger("arraycal")

# A beam this near its peak points at the source, so the detector can judge a change to it.
_AT_THE_SOURCE_DB = -3.0
_NO_PATTERN = (
    "The beam is neither co-phased nor steered, so each changed element was rotated by its change. "
    "Calibrate again before the next --apply, which would rotate it once more."
)


def mend(live: LiveArray, then: Result, result: Result) -> tuple[Result, Withheld | None]:
    """The result with what was done to the beam, and why nothing was if it should have been."""
    if not (result.check and result.check.outcome == "done" and result.gain):
        return _warned(result, "The beam was left as it was."), "unresolved"
    old = np.array([list(live.run.beam), live.run.source.get("trims", [0] * len(then.elements))])
    new, fields, has_pattern = _mended(then, result, old)
    if np.array_equal(new, old):
        _log.info("No new state would mend anything, so the beam was left as it was.")
        return result, None

    table = Table(*new.astype(np.uint8))
    trial = Trial(table.states.tobytes(), table.trims.tobytes() * bool(np.any(new[1] != old[1])))
    gain = Gain(gain_db(fields, old[0]), gain_db(fields, new[0]))
    # An element that has grown stronger is turned down, which costs some of the signal.
    sizes = [np.abs(_at_trims(result, each[1])).mean(axis=1).sum() for each in (old, new)]
    cost_db = max(DB_PER_NEPER * math.log(sizes[0] / sizes[1]), 0)
    allowed_db = cost_db if (gain.after_db or 0) > _AT_THE_SOURCE_DB else math.inf
    applied = live.apply(table, Acceptance((trial,), allowed_db, tolerated=("unmeasured",)))
    assert applied.before
    assert applied.after
    change = gain_change(applied.before, applied.after, result.bench.detector_slope)
    gain = replace(gain, measured_db=change[0] if change else None)
    if applied.table is None:
        fault = applied.fault or "The beam was left as it was"
        warning = f"The new states lowered the gain. {fault}."
        return _warned(replace(result, gain=gain), warning), "worse"
    live.source.announce_beam(is_stored=False)
    result = replace(result, gain=replace(gain, applied=True))
    return result if has_pattern else _warned(result, _NO_PATTERN), None


def _mended(then: Result, result: Result, old: Ints) -> tuple[Ints, Complexes, bool]:
    """New rows of states and trims, the fields at those, and whether the beam has a pattern."""
    named = set(result.check.changed if result.check else ())
    changed = [index for index, each in enumerate(result.elements) if each.element in named]
    trims, gains = old[1].copy(), measured_gains(then)
    # Only the baseline's own trims say how strong an element should be, however often it is mended.
    if then.corrections and gains is not None:
        designed = np.array([each.trim or 0 for each in then.corrections.elements])
        if 2 * np.sum(designed == trims) > len(trims):
            wanted = np.abs(_at_trims(then, designed)).mean(axis=1)
            full = np.abs(result_fields(result)).mean(axis=1)
            for index in (each for each in changed if wanted[each] and full[each]):
                trims[index] = np.abs(full[index] * np.abs(gains[index]) - wanted[index]).argmin()
    fields = _at_trims(result, trims)
    states, has_pattern = mended_states(_at_trims(then, old[1]), fields, old[0], changed)
    return np.array([states, trims]), fields, has_pattern


def _at_trims(result: Result, trims: Ints) -> Complexes:
    """Each element's field in each state. Trims that were never measured are left out of it."""
    fields, gains = result_fields(result), measured_gains(result)
    if gains is None:
        return fields
    return fields * in_states(gains, np.minimum(trims, gains.shape[1] - 1))[:, None]


def _warned(result: Result, warning: str) -> Result:
    return replace(result, warnings=(*result.warnings, warning))
