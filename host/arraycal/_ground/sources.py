"""Sources that set one row of states at a time, and read the power somewhere else."""

import contextlib
import math
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

from arraycal._errors import InputError, LinkError
from arraycal._ground.levels import Scale, power_unit
from arraycal._ground.meter import Meter
from arraycal._link import Device, RowLost
from arraycal._plans import Plan, check_size, checked_row
from arraycal._source import Batch, check_measure
from arraycal._types import States

Step = Callable[[States], None]

_ROWS_AT_ONCE = 256
_MOST_LOSSES = 5  # of the same row
_RESTORE_ATTEMPTS = 3


class MeterSource:
    """The controller steps, and a meter reads."""

    def __init__(self, device: Device, meter: Meter) -> None:
        self._device = device
        self._meter = meter
        self.elements = device.elements
        self.bits = device.bits

    def describe(self) -> dict[str, object]:
        names = ("resource", "identity", "query", "unit")
        return self._device.describe() | {"meter": {n: getattr(self._meter, n) for n in names}}

    def read_states(self) -> States:
        return self._device.read_states()

    def write_states(self, states: States) -> None:
        self._device.write_states(states)

    def measure(
        self, plan: Plan, *, first: int = 0, settle_us: int = 0, average: int = 1
    ) -> Generator[Batch, None, None]:
        check_measure(self, plan, first, settle_us, average)
        read = _reader(self._meter.read, self._meter.unit, settle_us, average)
        return _step_through(plan, first, self._device.stepping, read)


class CallableSource:
    """Any hardware, through two functions and with no controller.

    `set_states` takes a list of one state for each element, and returns once the shifters hold
    them. `read_power` returns a new reading in `unit`, or None or NaN if it has none. `beam` is
    what the shifters hold now, state 0 by default; it is set again however a run ends.
    """

    def __init__(
        self,
        set_states: Callable[[list[int]], object],
        read_power: Callable[[], SupportsFloat | None],
        *,
        elements: int,
        bits: int,
        beam: ArrayLike | None = None,
        unit: str = "dBm",
    ) -> None:
        check_size(elements, bits)
        power_unit(unit)
        self.elements = elements
        self.bits = bits
        self._set_states = set_states
        self._read_power = read_power
        self._unit = unit
        self._beam = self._checked(np.zeros(elements) if beam is None else beam)

    def describe(self) -> dict[str, object]:
        return {"elements": self.elements, "bits": self.bits}

    def read_states(self) -> States:
        return self._beam.copy()

    def write_states(self, states: States) -> None:
        beam = self._checked(states)
        try:
            self._step(beam)
        except BaseException:
            self._restore()
            raise
        self._beam = beam

    def measure(
        self, plan: Plan, *, first: int = 0, settle_us: int = 0, average: int = 1
    ) -> Generator[Batch, None, None]:
        check_measure(self, plan, first, settle_us, average)
        read = _reader(self._read, self._unit, settle_us, average)
        return _step_through(plan, first, self._stepping, read)

    @contextlib.contextmanager
    def _stepping(self) -> Iterator[Step]:
        try:
            yield self._step
        finally:
            self._restore()

    def _step(self, row: States) -> None:
        self._set_states(row.tolist())

    def _restore(self) -> None:
        for attempts_left in reversed(range(_RESTORE_ATTEMPTS)):
            try:
                return self._step(self._beam)
            except Exception as error:  # the caller's hardware may raise anything
                if not attempts_left:
                    raise LinkError(
                        f"The beam could not be put back, because set_states raised {error!r}",
                        "Mend the hardware, then set the beam's states again",
                    ) from error
        return None

    def _read(self) -> float:
        value = self._read_power()
        try:
            return math.nan if value is None else float(value)
        except (TypeError, ValueError):
            raise InputError(
                f"read_power returned {value!r:.60}", "Return one number, or None for no reading"
            ) from None

    def _checked(self, states: ArrayLike) -> States:
        return checked_row(states, self.elements, (1 << self.bits) - 1)


def _reader(
    read: Callable[[], float], unit: str, settle_us: int, average: int
) -> Callable[[int], Batch]:
    scale = Scale(unit)

    def reading(index: int) -> Batch:
        time.sleep(settle_us / 1e6)
        power_mw, clipped = scale.reading([read() for _ in range(average)])
        return Batch(index, np.array([power_mw]), np.array([clipped]))

    return reading


def _step_through(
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
                    step(row)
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


def _rows(plan: Plan, first: int) -> Iterator[States]:
    for start in range(first, plan.count, _ROWS_AT_ONCE):
        yield from plan.rows(start, min(start + _ROWS_AT_ONCE, plan.count))
