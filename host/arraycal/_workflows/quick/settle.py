"""`auto`'s doubts, settled by readings that are aimed at the elements in question.

Hadamard rows cannot tell a dead element from one whose top bit is stuck, and in any random rows the
strong elements' state errors hide a faint one. Neither matters while only the suspects move.
"""

from dataclasses import replace

import numpy as np

from arraycal._estimation.changes.aimed import aimed_rows, confirm
from arraycal._estimation.changes.fit import Changes
from arraycal._estimation.changes.known import KnownArray, bits_of
from arraycal._estimation.changes.observations import Reference, amplitudes, readings_to_settle
from arraycal._estimation.changes.pursuit import most_suspects
from arraycal._estimation.shifters import ideal_response
from arraycal._live.array import LiveArray
from arraycal._values.fields import Fields
from arraycal._values.run import Run
from arraycal._values.types import Floats, States
from arraycal._workflows.analysis import Analysis, Solved
from arraycal._workflows.checks import typical_sigma_deg
from arraycal._workflows.quick.aim import aimed_batches, take_aimed
from arraycal._workflows.quick.reference import REFERENCE_ROWS

_MOST_SHARE = 1 / 3  # of the readings so far
_MOST_ROWS = 600  # each is a pass of its own, and a run holds 1,000 at most
_LEAST_ROWS = 24  # to tell a stuck low bit of one suspect, with no other rows to help
_CONTRADICTS = 5.0  # standard deviations between two estimates of one excitation


def aim_at_doubts(live: LiveArray, solved: Solved) -> None:
    plan, fields = solved.plan, solved.fields
    is_plain = not (plan.steps or plan.max_trim or plan.state_count or plan.bits == 1)
    if not is_plain or typical_sigma_deg(solved.result) is None:
        return
    # Rows that are drawn afresh show a stuck bit for what it is.
    doubtful = ("dead", "weak", "unresolved", "drifted") if plan.block_log2 else ("unresolved",)
    suspects = [
        index
        for status in doubtful
        for index, element in enumerate(solved.result.elements)
        if element.status == status and not fields.doubts[index] and index not in fields.miswired
    ]
    rows, amplitude = _first_rows(solved)
    left = min(_MOST_SHARE * plan.count / (1 + readings_to_settle(fields.bench)), _MOST_ROWS)
    size = max(most_suspects(plan.elements // 2, REFERENCE_ROWS), 1)
    for first in range(0, len(suspects), size):
        aimed = aimed_rows(rows, amplitude, suspects[first : first + size], plan.bits, _LEAST_ROWS)
        if (left := left - len(aimed)) < 0:
            return
        take_aimed(live, aimed, fields.bench)


def settled(run: Run, solved: Solved, analysis: Analysis) -> Solved:
    """`solved` with what the run's aimed readings add, whether it has just ended or was saved."""
    fields = solved.fields
    if not run.last("aimed") or solved.plan.steps or typical_sigma_deg(solved.result) is None:
        return solved
    response = ideal_response(1 << fields.bits) if fields.response is None else fields.response
    sigma = np.maximum(fields.sigma_along, fields.sigma_across)
    known = KnownArray.of(fields.value, sigma, fields.stuck_bits, response, fields.table)
    reference = Reference.of(known, *_first_rows(solved), fields.bench)
    for suspects, observations in aimed_batches(run, known, reference.leak, fields.bench):
        if found := confirm(known, observations, suspects, reference.misfit, None):
            fields = _merged(fields, found)
    return analysis.judged(solved.readings, fields, run.beam)


def _first_rows(solved: Solved) -> tuple[States, Floats]:
    """Some of the run's rows, and the amplitudes that they read."""
    readings, count = solved.readings, min(solved.plan.count, REFERENCE_ROWS)
    amplitude = amplitudes(readings.power_mw, readings.clipped, solved.fields.bench)
    return solved.plan.rows(0, count), amplitude[:count]


def _merged(fields: Fields, found: Changes) -> Fields:
    """The mean of the two estimates by their weights, or the aimed one where they disagree."""
    value, along, across = (
        fields.value.copy(),
        fields.sigma_along.copy(),
        fields.sigma_across.copy(),
    )
    stuck_bits = list(fields.stuck_bits)
    table = None if fields.table is None else fields.table.copy()
    for (index, mask), new, sigma in zip(
        found.suspects.items(), found.new, found.sigma, strict=True
    ):
        old, old_sigma = value[index], max(along[index], across[index])
        is_rewired = bits_of(mask) != stuck_bits[index]
        agrees = not is_rewired and abs(new - old) < _CONTRADICTS * np.hypot(sigma, old_sigma)
        share = 1 / (1 + (sigma / old_sigma) ** 2) if agrees else 1
        value[index] = old + share * (new - old) if agrees else new
        along[index] = across[index] = sigma * np.sqrt(share)
        stuck_bits[index] = bits_of(mask)
        if table is not None:
            table[index] *= value[index] / old if old and not is_rewired else np.nan
    return replace(
        fields,
        value=value,
        sigma_along=along,
        sigma_across=across,
        stuck_bits=tuple(stuck_bits),
        table=table,
        aimed=fields.aimed | set(found.suspects),
    )
