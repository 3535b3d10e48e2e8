"""What `auto`'s random rows leave open, resolved by readings that target the elements in question.

Hadamard rows cannot tell a dead element from one whose top bit is stuck, and in any random rows the
other elements' errors hide a faint one. With only the suspects moving, neither holds.
"""

from dataclasses import replace

import numpy as np

from arraycal._fit.fit import fit
from arraycal._fit.suspects import most_suspects
from arraycal._fit.update import Revisit, merged
from arraycal._fit.validation import validated
from arraycal._live.array import LiveArray
from arraycal._planning.checking import (
    REFERENCE_ROWS,
    enough_targeted,
    readings_to_hold,
    targeted_rows,
)
from arraycal._values.readings import was_read
from arraycal._values.run import Run
from arraycal._workflows.analysis import Analysis, Solved
from arraycal._workflows.checks import typical_sigma_deg

_MOST_SHARE = 1 / 3  # of the readings so far
_MOST_ROWS = 600  # each is a pass of its own, and a run holds 1,000 at most
_LEAST_ROWS = 24  # to tell a stuck low bit of one suspect, with no other rows to help


def target_suspects(live: LiveArray, solved: Solved) -> None:
    plan, found = solved.plan, solved.calibration
    is_plain = not (plan.steps or plan.max_trim or plan.state_count or plan.bits == 1)
    measured = live.run.last("measure")
    if not (is_plain and measured) or typical_sigma_deg(solved.result) is None:
        return
    # Rows that are drawn afresh show a stuck bit for what it is.
    statuses = ("dead", "weak", "unresolved", "drifted") if plan.block_log2 else ("unresolved",)
    suspects = [
        index
        for status in statuses
        for index, element in enumerate(solved.result.elements)
        if element.status == status and not found.ambiguities[index] and index not in found.miswired
    ]
    if not suspects:
        return
    first = Revisit(found, measured.readings(min(plan.count, REFERENCE_ROWS)), None)
    each = readings_to_hold(found.bench)
    left = min(_MOST_SHARE * plan.count / each, _MOST_ROWS)
    size = max(most_suspects(plan.elements // 2, REFERENCE_ROWS), 1)
    for at in range(0, len(suspects), size):
        some = suspects[at : at + size]
        rows = targeted_rows(first.rows, first.amplitude, some, plan.bits, _LEAST_ROWS)
        if (left := left - len(rows)) < 0:
            return
        live.hold_each("aimed", rows, each, b"")


def with_targeted(run: Run, solved: Solved, analysis: Analysis) -> Solved:
    """`solved` with what the run's later readings add, whether it is live or was saved."""
    if solved.plan.steps and (rows := run.last("reference")):
        found = validated(solved.calibration, rows.readings())
        return analysis.judged(solved.readings, found, run.beam)
    if not run.last("aimed") or solved.plan.steps or typical_sigma_deg(solved.result) is None:
        return solved
    prior, found = replace(solved.calibration, reference=solved.readings), solved.calibration
    for free, readings in run.targeted(b""):
        if enough_targeted(int(np.sum(was_read(readings.power_mw) & ~readings.clipped)), len(free)):
            found = merged(found, fit(readings, prior=prior, free=free), free)
    return analysis.judged(solved.readings, found, run.beam)
