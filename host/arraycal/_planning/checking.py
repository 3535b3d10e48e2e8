"""The rows of a check: random ones that a calibration read too, and targeted ones."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from arraycal._values.plans import Plan
from arraycal._values.result import Bench
from arraycal._values.run import Pass, Run
from arraycal._values.types import Floats, States

REFERENCE_ROWS = 192  # enough for five changes in 1,024 elements, and to target them within 256
_ELEMENTS_PER_ROW = 5  # in a larger array, every element's wander adds to the noise
# Up to this size, the shifters' errors are small enough for a check to predict its rows instead.
_MOST_PREDICTED = 64
_VALIDATING_ROWS = 24  # they show a miss of 1.6 times the expected one
_MOST_PER_ELEMENT = 3  # rows of a check: half of what a calibration takes
_MOST_CELLS = 1 << 28  # rows times elements, a byte each
_ROWS_PER_SUSPECT, _EXTRA_ROWS = 4, 8  # twice the unknowns, and enough besides to tell the noise
# A strong field has a well known phase, but a detector's own noise grows with it.
_HELD_QUANTILE = 0.85
_DESIGNS = 32
_SETTLED = 1e-3  # of the step from the beam, which may be 40 dB


def random_plan(elements: int, bits: int, count: int, seed: int = 0) -> Plan:
    """Rows that are drawn afresh for each reading. Part of a Hadamard block would alias."""
    return Plan("coded", elements, bits, count, seed=seed)


def reference_of(run: Run) -> Pass | None:
    """The random rows of a calibration that a check can read again."""
    measured = run.last("measure")
    if measured and _is_reference(measured.plan):
        return measured
    return run.last("reference") if len(run.beam) > _MOST_PREDICTED else None


def reference_plan(run: Run, measured: Plan) -> Plan | None:
    """Random rows for a later check to read again, which also validate a sweep.

    None if the calibration's own rows will do, or the beam has to stay in service.
    """
    elements, is_in_service = measured.elements, run.settings.in_service_db is not None
    is_small = elements <= _MOST_PREDICTED
    if _is_reference(measured) or is_in_service or (is_small and not measured.steps):
        return None
    count = max(min(REFERENCE_ROWS, elements), elements // _ELEMENTS_PER_ROW, _VALIDATING_ROWS)
    # With the run's own seed, these would be the first rows of its Hadamard blocks again.
    plan = random_plan(elements, run.bits, count, run.settings.seed ^ 1)
    # Where the trims moved, the excitations are those at full gain.
    return replace(plan, trims=bytes(elements) if measured.max_trim else b"")


def longest_check(elements: int, bits: int, reference: Plan | None) -> Plan:
    most = min(max(REFERENCE_ROWS, _MOST_PER_ELEMENT * elements), _MOST_CELLS // elements)
    if reference:
        return replace(reference, method="coded", count=min(reference.count, most))
    return random_plan(elements, bits, most)


def shortest_check(elements: int) -> int:
    """The rows that can pick one element out of so many."""
    return 6 * (elements - 1).bit_length() + 4


def targeted_rows(
    rows: States, amplitude: Floats, suspects: Sequence[int], bits: int, least: int = 0
) -> States:
    """One of `rows`, which read `amplitude`, with the suspects moved in as many ways as needed.

    Every other element is held, which leaves its wander and its errors out of the noise.
    """
    held = rows[np.nanargmin(np.abs(amplitude - np.nanquantile(amplitude, _HELD_QUANTILE)))]
    count, states = max(_ROWS_PER_SUSPECT * len(suspects) + _EXTRA_ROWS, least), 1 << bits
    rng = np.random.default_rng(0)
    # Each suspect goes evenly round the circle, in an order of its own.
    even = (np.arange(count) + rng.random((_DESIGNS, len(suspects), count))) * states / count
    designs = rng.permuted(even.astype(np.uint8), axis=2)
    angles = 2 * np.pi * designs / states
    jacobian = np.concatenate([np.cos(angles), np.sin(angles)], axis=1)
    best = np.linalg.slogdet(jacobian @ jacobian.transpose(0, 2, 1))[1].argmax()
    targeted = np.tile(held, (count, 1))
    targeted[:, list(suspects)] = designs[best].T
    return targeted


def enough_targeted(readings: int, suspects: int) -> bool:
    """Whether so many usable readings still fix the suspects and show the noise."""
    return suspects > 0 and readings >= 2 * suspects + _EXTRA_ROWS // 2


def readings_to_hold(bench: Bench) -> int:
    """How often a row is read, so that its last reading shows nothing of the row before."""
    share = min(abs(bench.settling or 0), 0.9)
    slow = math.ceil(math.log(_SETTLED) / math.log(share)) if share else 0
    return 1 + slow + max(bench.row_offset or 0, 0)


def _is_reference(plan: Plan) -> bool:
    return plan.method in ("coded", "states") and not plan.block_log2 and not plan.max_trim
