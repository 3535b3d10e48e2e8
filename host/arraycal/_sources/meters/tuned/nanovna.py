"""The NanoVNA, -H and -H4, which read S21. Follows the shell of DiSlord/NanoVNA-D, 794c04b."""

import numpy as np

from arraycal._sources.meters.levels import COMPLEX
from arraycal._sources.meters.tuned.meter import Level, TunedMeter
from arraycal._sources.meters.tuned.shell import Shell
from arraycal._values.errors import LinkError

_FREQUENCY_AND_S21, _NOTHING = 5, 0
_MOST_PART = 1000  # 60 dB; a garbled part has been seen as 2147483647.147483647
_REPEATS = 7  # at one frequency; the firmware divides by one less than the number of points
_MOST_POWER = 4  # 6 dB over a plain cable, which is the signal that the receiver is built for


class NanoVna(TunedMeter):
    """Reads at `frequency_hz`; or if that is 0, over the band that its own sweep is set to."""

    name, unit = "NanoVNA", COMPLEX
    signal_remedy = (
        "Check the cables from its port 1 through the array to port 2, and the frequency"
    )

    def __init__(self, shell: Shell, resource: str, frequency_hz: float) -> None:
        super().__init__(resource, frequency_hz)
        self._shell = shell
        self._own_sweep: list[int] = []

    def prepare(self) -> None:
        self.identity = self._shell.identity()
        if "tinysa" in self.identity.lower():
            raise LinkError(
                f"The meter at {self.resource} is a tinySA, not a NanoVNA",
                "Give [--meter] tinysa:PORT",
            )
        self._shell.set_up()
        self._own_sweep = [round(number) for number in self._shell.numbers("sweep", 3)]
        if self.frequency_hz:
            self.band_hz = [float(round(self.frequency_hz))]
            return
        start_hz, stop_hz, points = self._own_sweep or (0, 0, 0)
        if not (0 < start_hz <= stop_hz and points):
            raise LinkError("The NanoVNA does not say what it sweeps", "Give [--frequency-hz]")
        self.band_hz = np.unique(np.linspace(start_hz, stop_hz, points).round()).tolist()
        self.frequency_hz = self.band_hz[len(self.band_hz) // 2]

    def release(self) -> None:
        if self._own_sweep:
            # The firmware keeps the last scan's number of points. `sweep` would restore that too,
            # but would turn a centre and span on the screen into a start and stop.
            self._shell.ask("scan {} {} {} {}".format(*self._own_sweep, _NOTHING))
        if self.band_hz:
            self._shell.ask("resume")

    def level(self) -> Level:
        start_hz, stop_hz = round(self.band_hz[0]), round(self.band_hz[-1])
        points = len(self.band_hz) if start_hz < stop_hz else _REPEATS
        parts = self._shell.scan(start_hz, stop_hz, points, _FREQUENCY_AND_S21, _MOST_PART)[:, 1:]
        if start_hz == stop_hz:  # a line can be garbled and still be a number
            parts = np.sort(parts, axis=0)[1:-1].mean(axis=0, keepdims=True)
        s21 = parts[:, 0] + 1j * parts[:, 1]
        # Six decimals can print a weak signal as zero, which has no level in decibels.
        return Level(s21, max(abs(s21[len(s21) // 2]) ** 2, 1e-13) / _MOST_POWER)
