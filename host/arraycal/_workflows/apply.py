"""`calibrate --apply`: the beam that a result calls for, and what its readings must show."""

import math

import numpy as np

from arraycal._beams.correct import mostly_unresolved
from arraycal._beams.trims import expected_dbm, held_field
from arraycal._live.acceptance import Acceptance, Trial
from arraycal._live.array import LiveArray
from arraycal._live.replay import as_recorded
from arraycal._values.result import Result
from arraycal._values.run import Withheld
from arraycal._values.table import Table
from arraycal._workflows.analysis import corrected_states
from arraycal._workflows.service import check_can_co_phase, errors_outweigh


def apply_corrections(live: LiveArray, result: Result, *, is_old: bool) -> Withheld | None:
    """Put the corrections in the place of the array's beam; or say why not.

    `is_old` says that every reading behind `result` is from an earlier command.
    """
    if mostly_unresolved([(e.status, e.correction_state) for e in result.elements]):
        return "unresolved"
    if live.run.settings.max_trim and not result.corrections:
        return "unmeasured"
    if live.run.settings.in_service_db is not None:
        check_can_co_phase(result, live.run)
        if errors_outweigh(result, live.run):
            return "uncertain"
    old, full_gain = live.beam, bytes(len(result.elements) * bool(live.run.settings.max_trim))
    trials = [Trial(corrected_states(result, live.found.beam), full_gain)]
    table = Table(np.frombuffer(trials[0].states, np.uint8), old.trims)
    if result.corrections:
        settings = np.array([(e.state, e.trim) for e in result.corrections.elements], float).T
        table = Table(*np.where(np.isnan(settings), [old.states, old.trims], settings).astype("u1"))
        trials.append(Trial(table.states.tobytes(), table.trims.tobytes() * bool(full_gain)))
    before, first, last = (
        abs(held_field(result, each.states, each.trims))
        for each in (Trial(live.found.beam), trials[0], trials[-1])
    )
    acceptance = Acceptance(
        tuple(trials),
        old_share=before / first,
        taper_db=20 * math.log10(first / last),
        expected_dbm=expected_dbm(result, trials[-1].states, trials[-1].trims),
        is_old=is_old,
        detector_slope=result.bench.detector_slope,
    )
    return live.apply(*as_recorded(live, table, acceptance)).objection
