"""The random rows of a calibration that a check will read again."""

from dataclasses import replace

from arraycal._live.array import LiveArray
from arraycal._values.plans import Plan
from arraycal._values.run import Pass, Run

REFERENCE_ROWS = 192  # enough for five changes in 1,024 elements, and to aim at them within 256
_ELEMENTS_PER_ROW = 5  # in a larger array, every element's wander adds to the noise
# Up to this size, the shifters' errors are small enough for a check to predict its rows instead.
_MOST_PREDICTED = 64


def random_plan(elements: int, bits: int, count: int, seed: int = 0) -> Plan:
    """Rows that are drawn afresh for each reading. Part of a Hadamard block would alias."""
    return Plan("coded", elements, bits, count, seed=seed)


def reference_of(run: Run) -> Pass | None:
    measured = run.last("measure")
    return measured if measured and _will_do(measured.plan) else run.last("reference")


def take_reference(live: LiveArray, measured: Plan) -> None:
    """Unless the calibration's own rows will do, or the beam has to stay in service."""
    run, elements = live.run, measured.elements
    if _will_do(measured) or elements <= _MOST_PREDICTED or run.settings.in_service_db is not None:
        return
    if measured.state_count or measured.bits == 1:  # no check could use them
        return
    count = max(min(REFERENCE_ROWS, elements), elements // _ELEMENTS_PER_ROW)
    # With the run's own seed, these would be the first rows of its Hadamard blocks again.
    plan = random_plan(elements, run.bits, count, run.settings.seed ^ 1)
    # Where the trims moved, the excitations are those at full gain.
    live.measure("reference", replace(plan, trims=bytes(elements) if measured.max_trim else b""))


def _will_do(plan: Plan) -> bool:
    return plan.method in ("coded", "states") and not plan.block_log2 and not plan.max_trim
