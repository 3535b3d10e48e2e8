"""Taking the readings that are aimed at suspects, and finding them again in a run."""

from collections.abc import Iterator

import numpy as np

from arraycal._estimation.changes.known import KnownArray
from arraycal._estimation.changes.observations import (
    Observations,
    aimed_observations,
    held_amplitudes,
    readings_to_settle,
)
from arraycal._live.array import LiveArray
from arraycal._values.result import Bench
from arraycal._values.run import Pass, Run
from arraycal._values.types import States


def take_aimed(live: LiveArray, rows: States, bench: Bench, trims: bytes = b"") -> None:
    live.hold_each("aimed", rows, 1 + readings_to_settle(bench), trims)


def aimed_batches(
    run: Run, known: KnownArray, leak: complex, bench: Bench
) -> Iterator[tuple[dict[int, int], Observations]]:
    """For each set of aimed rows, the suspects that move in it with their masks, and its looks."""
    batches: dict[int, list[Pass]] = {}
    for each in run.passes:
        if each.role == "aimed" and each.plan.method == "hold" and each.taken == each.plan.count:
            batches.setdefault(each.plan.seed, []).append(each)
    for passes in batches.values():
        rows = np.array([np.frombuffer(each.plan.base, np.uint8) for each in passes])
        power_mw = np.array([each.power_mw[-1] for each in passes])
        clipped = np.array([each.clipped[-1] for each in passes])
        moved = np.flatnonzero(np.any(rows != rows[0], axis=0)).tolist()
        amplitude = held_amplitudes(power_mw, clipped, bench)
        observations = aimed_observations(rows, amplitude, known.fields(rows) + leak)
        yield {element: known.stuck[element] for element in moved}, observations
