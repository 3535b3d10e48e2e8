"""The order of a calibration: co-phase if need be, measure until done, then target any suspects."""

from dataclasses import replace
from functools import partial

import numpy as np

from arraycal._live.array import LiveArray
from arraycal._live.replay import follow_recording
from arraycal._planning.checking import reference_plan
from arraycal._planning.sizing import shortest_coded, shortest_complex
from arraycal._values.plans import Plan
from arraycal._values.run import Pass, Role
from arraycal._workflows.analysis import Analysis, Solved, corrected_states
from arraycal._workflows.checks import has_moved_since, typical_sigma_deg
from arraycal._workflows.choice import first_plan, next_plan, reading_on
from arraycal._workflows.targeting import target_suspects, with_targeted

_BEAM_READINGS = 2
_GLANCE_READINGS = 16
_NOISE_READINGS = 16
_LAST_ROWS = 3  # an outlier among these may be the start of a change
_CO_PHASED = 0.5  # of the power that perfect co-phasing would give


def measure(live: LiveArray, analysis: Analysis) -> Solved:
    """Take a calibration's readings, and solve them."""
    if follow_recording(live, partial(_role_of, live)) and (taken := live.run.last("measure")):
        return with_targeted(live.run, analysis.solve(taken.readings(), live.run.beam), analysis)
    solved = _measured(live, analysis)
    has_bits = live.run.bits > 1 and not live.run.settings.state_count  # as a check needs
    # Rows that were added to a finished run might be of an array that has changed since.
    if has_bits and not live.run.finished and live.source.verifies:
        if live.run.settings.method == "auto":
            target_suspects(live, solved)
        reference = reference_plan(live.run, solved.plan)
        can_validate = solved.plan.steps and not solved.calibration.is_ambiguous.all()
        if reference and (can_validate or typical_sigma_deg(solved.result) is not None):
            live.measure("reference", reference)
    return with_targeted(live.run, solved, analysis)


def _role_of(live: LiveArray, recorded: Plan) -> tuple[Role, Plan] | None:
    """What a recorded pass was for. None if it is not of the method that was asked for."""
    settings, measured = live.run.settings, live.run.last("measure")
    asked = first_plan(settings, live.run.bits, live.run.beam)
    if recorded.steps:
        method = asked.method if len(recorded.steps) == 1 else "multi"
        return ("measure", replace(recorded, method=method)) if asked.steps else None
    if measured and (asked.steps or recorded.seed != asked.seed):
        return "reference", recorded
    if asked.steps:
        return "cophase", recorded
    return (
        ("measure", replace(recorded, method=asked.method)) if recorded.seed == asked.seed else None
    )


def _measured(live: LiveArray, analysis: Analysis) -> Solved:
    run = live.run
    plan = first_plan(run.settings, run.bits, run.beam)
    if plan.steps and run.settings.cophase and run.settings.in_service_db is None:
        plan = replace(plan, base=_co_phased(live, analysis))
    # Release 1.0's auto took Hadamard rows, and a run that it began goes on with them.
    if (begun := run.last("measure")) and not plan.steps and not begun.plan.steps:
        plan = replace(plan, block_log2=begun.plan.block_log2)
    is_pilot = run.settings.method == "auto" and not plan.steps and not plan.max_trim
    if_complex = shortest_complex(plan.elements) if is_pilot else None
    has_repeated = False
    while True:
        taken = live.measure("measure", plan, if_complex)
        solved = analysis.solve(taken.readings(), run.beam)
        has_moved = False
        if not (plan.steps or has_repeated or np.isnan(solved.calibration.excitations).all()):
            has_repeated, has_moved = True, _ends_unsteadily(live, taken, solved)
        following = next_plan(live.run, solved)
        if has_moved and not isinstance(following, Plan):
            following = reading_on(live.run, solved.plan)
        if not isinstance(following, Plan):
            return solved
        plan, if_complex = following, None


def _co_phased(live: LiveArray, analysis: Analysis) -> bytes:
    """States to sweep from: the beam if it is good enough, else those from a short coded pass."""
    run, elements = live.run, len(live.run.beam)
    quick = shortest_coded(elements, run.bits, run.settings.seed)
    held_mw = live.hold("cophase", run.beam, _BEAM_READINGS).power_mw
    glance = live.measure("cophase", replace(quick, count=_GLANCE_READINGS))
    # Random states give a mean power of one K-th of the co-phased array's.
    if held_mw.min() >= _CO_PHASED * elements * glance.power_mw[:_GLANCE_READINGS].mean():
        return run.beam
    plain = Analysis(shifter_table=analysis.shifter_table)
    return corrected_states(plain.solve(live.measure("cophase", quick).readings()).result, run.beam)


def _ends_unsteadily(live: LiveArray, taken: Pass, solved: Solved) -> bool:
    """Read one row of ordinary power again and again, and say whether the array may have moved.

    Only repeats tell noise from state errors.
    """
    early_mw = taken.power_mw[:_GLANCE_READINGS]
    row = int(np.argsort(early_mw)[len(early_mw) // 2])
    trims = taken.plan.trim_rows(row, row + 1).tobytes() if taken.plan.sets_trims else b""
    repeats = live.hold("noise", taken.plan.rows(row, row + 1).tobytes(), _NOISE_READINGS, trims)
    ends_oddly = bool(solved.calibration.rejected[-_LAST_ROWS:].any() and not taken.clipped.any())
    return ends_oddly or has_moved_since(solved.calibration, float(early_mw[row]), repeats)
