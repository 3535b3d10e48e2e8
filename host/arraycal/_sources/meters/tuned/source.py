"""An array that steps and a tuned meter that reads, as one source of readings."""

from collections.abc import Mapping

from arraycal._sources.link import RowLost
from arraycal._sources.meters.proof import prove_following
from arraycal._sources.meters.source import MeterSource, Stepped
from arraycal._sources.meters.stepping import reader
from arraycal._sources.meters.tuned.meter import TunedMeter
from arraycal._sources.meters.tuned.survey import survey
from arraycal._values.plans import Plan
from arraycal._values.run import Settings

_GAIN = "meter_gain_db"
_LAG_REMEDY = "The shifters may take effect after their command returns, so raise [--settle-us]"


class TunedSource(MeterSource):
    """The meter keeps the gain of an `earlier` run, since another would read a little apart."""

    def __init__(
        self, device: Stepped, meter: TunedMeter, earlier: Mapping[str, object] | None
    ) -> None:
        super().__init__(device, meter)
        self._tuned = meter
        then = earlier or {}
        gains = [n for n, gain_db in enumerate(meter.gains_db) if gain_db == then.get(_GAIN)]
        self._keeps_gain = bool(gains) and then.get("meter") == self._described_meter()
        if self._keeps_gain:
            meter.set_gain(gains[0])

    def describe(self) -> dict[str, object]:
        return super().describe() | self.chosen()

    def chosen(self) -> dict[str, object]:
        return {_GAIN: self._tuned.gains_db[self._tuned.gain]}

    def prove(self, plan: Plan, settings: Settings) -> None:
        plan = self._proving_plan(plan, settings)
        try:
            self._survey(plan, settings)
        except RowLost:  # one reset of a controller does not end a run
            self._survey(plan, settings)
        read = reader(self._tuned.read, self._tuned.unit, settings.settle_us, 1)
        prove_following(plan, self.device.stepping, read, _LAG_REMEDY)

    def _survey(self, plan: Plan, settings: Settings) -> None:
        with self.device.stepping() as step:
            survey(self._tuned, plan, step, settings, keeps_gain=self._keeps_gain)

    def _described_meter(self) -> dict[str, object]:
        """Without its port, whose name may change when it is plugged in again."""
        return {name: getattr(self._tuned, name) for name in ("identity", "frequency_hz", "unit")}
