"""Setting one row of states at a time, and reading the power somewhere else."""

import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager

import numpy as np

from arraycal._sources.link import RowLost
from arraycal._sources.meters.levels import Sample, Scale
from arraycal._values.plans import Plan
from arraycal._values.run import Batch
from arraycal._values.source import Step
from arraycal._values.types import States

_ROWS_AT_ONCE = 256
_MOST_LOSSES = 5  # of the same row


def reader(
    read: Callable[[], Sample], unit: str, settle_us: int, average: int
) -> Callable[[int], Batch]:
    """Gives a function that takes one reading, by calling `read` for each sample."""
    scale = Scale(unit)

    def reading(index: int) -> Batch:
        time.sleep(settle_us / 1e6)
        power_mw, clipped, trace = scale.reading([read() for _ in range(average)])
        traces = None if trace is None else trace[None]
        return Batch(index, np.array([power_mw]), np.array([clipped]), traces=traces)

    return reading


def step_through(
    plan: Plan,
    first: int,
    stepping: Callable[[], AbstractContextManager[Step]],
    read: Callable[[int], Batch],
) -> Generator[Batch, None, None]:
    """A reading is given out only once the next step has shown that its row was held throughout."""
    losses = 0
    while first < plan.count:
        unconfirmed: Sequence[Batch] = ()
        try:
            with stepping() as step:
                for index, row in enumerate(_rows(plan, first), first):
                    step(*row)
                    if unconfirmed:
                        first, losses = index, 0
                        yield from unconfirmed
                    unconfirmed = (read(index),)
        except RowLost:
            losses += 1
            if losses > _MOST_LOSSES:
                raise
        else:
            yield from unconfirmed
            return


def _rows(plan: Plan, first: int) -> Iterator[tuple[States, ...]]:
    """Each reading's states, and its trims if the plan sets them."""
    parts = (plan.rows, plan.trim_rows) if plan.sets_trims else (plan.rows,)
    for start in range(first, plan.count, _ROWS_AT_ONCE):
        stop = min(start + _ROWS_AT_ONCE, plan.count)
        yield from zip(*(part(start, stop) for part in parts), strict=True)
