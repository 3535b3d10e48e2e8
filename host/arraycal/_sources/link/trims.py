"""Trims on a controller whose runs cannot move them: each row of trims is made the beam in turn."""

import contextlib
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Protocol

import numpy as np

from arraycal._sources.link.errors import Refused
from arraycal._values.errors import LinkError
from arraycal._values.plans import Plan
from arraycal._values.run import Batch
from arraycal._values.table import Table
from arraycal._values.types import States

Batches = Generator[Batch, None, None]


class HoldsBeam(Protocol):
    def known_beam(self) -> Table: ...

    def write_states(self, states: States, trims: States | None = None) -> None: ...


def with_trims(
    device: HoldsBeam,
    protocol: str,
    plan: Plan,
    first: int,
    measure: Callable[[Plan, int], Batches],
) -> Batches:
    """`measure(plan, first)`, in passes of held trims where the controller needs that."""
    if not plan.sets_trims or (protocol != "1.0" and not plan.trim_block_log2):
        try:
            yield from measure(plan, first)
            return
        except Refused as refusal:
            if not (plan.sets_trims and refusal.error == "unknown_message"):
                raise
    beam = device.known_beam()
    try:
        yield from _held(device, plan, first, measure)
    except BaseException:
        with contextlib.suppress(LinkError):  # the first error is the one to tell
            device.write_states(beam.states, beam.trims)
        raise
    if device.known_beam() != beam:
        device.write_states(beam.states, beam.trims)


def _held(
    device: HoldsBeam, plan: Plan, first: int, measure: Callable[[Plan, int], Batches]
) -> Batches:
    while first < plan.count:
        block = 1 << plan.trim_block_log2 if plan.max_trim else plan.count
        stop = min(first - first % block + block, plan.count)
        beam, trims = device.known_beam(), plan.trim_rows(first, first + 1)[0]
        if not np.array_equal(beam.trims, trims):
            device.write_states(beam.states, trims)
        yield from measure(replace(plan, count=stop, max_trim=0, trims=b""), first)
        first = stop
