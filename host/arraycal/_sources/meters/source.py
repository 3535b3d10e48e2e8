"""A controller or a text board, and a meter, as one source of readings."""

from collections.abc import Callable, Generator
from functools import partial
from typing import TypeAlias

from arraycal._sources.link import Device
from arraycal._sources.link.trims import with_trims
from arraycal._sources.meters.proof import prove_following, prove_signal
from arraycal._sources.meters.scpi import Meter
from arraycal._sources.meters.stepping import reader, step_through
from arraycal._sources.meters.tuned.meter import TunedMeter
from arraycal._sources.text.board import TextBoard
from arraycal._values.plans import Plan, make_plan
from arraycal._values.run import Batch, Settings
from arraycal._values.source import Source, check_measure
from arraycal._values.table import Table
from arraycal._values.types import States

Stepped: TypeAlias = Device | TextBoard


class MeterSource(Source):
    """The device steps, and a meter reads."""

    def __init__(self, device: Stepped, meter: Meter | TunedMeter) -> None:
        self.device = device
        self._meter = meter
        self.elements = device.elements
        self.bits = device.bits
        self.max_trim = device.max_trim
        self.has_storage = device.has_storage
        self.verifies = device.verifies

    def describe(self) -> dict[str, object]:
        described = self.device.describe() | {"meter": self._described_meter()}
        return described | ({"band_hz": self._meter.band_hz} if self._meter.band_hz else {})

    def read_states(self) -> States:
        return self.device.read_states()

    def uncorrected(self, beam: Table) -> Table:
        return self.device.uncorrected(beam) if isinstance(self.device, Device) else beam

    def release(self) -> None:
        if isinstance(self.device, Device):
            self.device.release()

    def write_states(self, states: States, trims: States | None = None) -> None:
        self.device.write_states(states, trims)

    def store_table(self, states: States, trims: States | None = None) -> None:
        self.device.store_table(states, trims)

    def verify(self) -> None:
        self.device.verify()

    def watch_beam(self) -> Callable[[], str]:
        return self.device.watch_beam()

    def announce_beam(self, *, is_stored: bool) -> None:
        self.device.announce_beam(is_stored=is_stored)

    def prove(self, plan: Plan, settings: Settings) -> None:
        plan, stepping = self._proving_plan(plan, settings), self.device.stepping
        read = partial(reader, self._meter.read, self._meter.unit, settings.settle_us)
        # The rows of an array in service are meant to read nearly alike.
        if not prove_following(plan, stepping, read(1)) and settings.in_service_db is None:
            prove_signal(plan, stepping, read(settings.average))

    def measure(
        self, plan: Plan, *, first: int = 0, settle_us: int = 0, average: int = 1
    ) -> Generator[Batch, None, None]:
        check_measure(self, plan, first, settle_us, average)
        read = reader(self._meter.read, self._meter.unit, settle_us, average)
        run = partial(step_through, stepping=self.device.stepping, read=read)
        if isinstance(self.device, Device):
            return with_trims(self.device, self.device.info.protocol, plan, first, run)
        return run(plan, first)

    def _described_meter(self) -> dict[str, object]:
        return {n: getattr(self._meter, n) for n in ("resource", "identity", "query", "unit")}

    def _proving_plan(self, plan: Plan, settings: Settings) -> Plan:
        """Random rows differ the most, but an array in service must keep to its own."""
        if settings.in_service_db is not None:
            return plan
        return make_plan("states", self.elements, self.bits, state_count=plan.state_count)
