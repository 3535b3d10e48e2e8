"""The tinySA and tinySA Ultra. Follows the shell of erikkaashoek/tinySA, commit f5d5bed.

A reading is a new scan of zero span. Each scan starts the trace's averaging or hold afresh, so
those settings do not matter. The resolution bandwidth is left to the user: the automatic one is
600 kHz in zero span, which also holds a source that wanders.
"""

import numpy as np

from arraycal._sources.meters.tuned.meter import Level, TunedMeter
from arraycal._sources.meters.tuned.shell import Shell
from arraycal._values.errors import LinkError
from arraycal._values.types import Floats

_FREQUENCY_AND_LEVEL = 3
_MOST_DBM = 200  # either side of zero
_POINTS = 12  # the level comes in steps of 0.5 dB, which a mean smooths
# Half spans and points. The first takes in a crystal that is 300 ppm out at 6 GHz. The second
# covers two of its steps either way, finely enough for a bandwidth of 3 kHz.
_SEARCHES = ((2_000_000, 201), (40_000, 81))
_CLEAR_DB = 15  # over the median point; the highest of 201 points of noise is about 9 dB over it
_ATTENUATIONS_DB = (20, 15, 10, 5, 0)  # with more, the input itself would be past its 0 dBm
# At the mixer. The firmware's automatic attenuator aims at -25 dBm, or at -35 on an Ultra, and
# 10 dB lower still behind the Ultra's amplifier, where there is no attenuator.
_MIXER_DBM, _UNATTENUATED_DBM = -20, -30


class TinySa(TunedMeter):
    name, unit = "tinySA", "dBm"

    def __init__(self, shell: Shell, resource: str, frequency_hz: float) -> None:
        super().__init__(resource, frequency_hz)
        self._shell = shell
        self._tone_hz = round(frequency_hz)
        self._most_dbm: float = _UNATTENUATED_DBM
        self._was_running = False
        self._attenuation_was: str | None = None

    def prepare(self) -> None:
        shell = self._shell
        self.identity = shell.identity()
        if "tinysa" not in self.identity.lower():
            raise LinkError(
                f"The meter at {self.resource} is not a tinySA: it says {self.identity[:60]!a}",
                "Check the port. For a NanoVNA, give [--meter] nanovna:PORT",
            )
        shell.set_up()
        if (traces := shell.ask("trace")) and "dBm" not in traces[0].split():
            raise LinkError("The tinySA does not show dBm", "Choose dBm under LEVEL, UNIT")
        self._was_running = shell.ask("status") != ["Paused"]
        shell.ask("pause")
        if (found_db := self._attenuation_db()) is None:
            return
        # No command says whether the attenuator is automatic. But asking for that moves it to
        # 30 dB only if it was not.
        self._attenuation_was = f"{found_db:.0f}"
        shell.ask("attenuate auto")
        if self._attenuation_db() == found_db:
            self._attenuation_was = "auto"
        # Asking for the present value would leave it automatic. This one is not among ours.
        shell.ask("attenuate 1")
        shell.ask("attenuate 2")
        if self._attenuation_db() == 2:
            self.gains_db = [-db for db in _ATTENUATIONS_DB]
            self.set_gain(len(self.gains_db) // 2)
        else:
            shell.ask("attenuate 0")

    def release(self) -> None:
        if self._attenuation_was:
            self._shell.ask(f"attenuate {self._attenuation_was}")
        if self._was_running:
            self._shell.ask("resume")

    def set_gain(self, gain: int) -> None:
        self.gain = gain
        if len(self.gains_db) > 1:
            self._shell.ask(f"attenuate {_ATTENUATIONS_DB[gain]}")
            self._most_dbm = _MIXER_DBM + _ATTENUATIONS_DB[gain]

    def find_tone(self) -> bool:
        (wide_hz, wide_points), (near_hz, near_points) = _SEARCHES
        at_hz, levels_dbm = self._scan(round(self.frequency_hz), wide_hz, wide_points)
        if levels_dbm.max() < np.median(levels_dbm) + _CLEAR_DB:
            return False
        self._tone_hz = _middle_hz(*self._scan(_middle_hz(at_hz, levels_dbm), near_hz, near_points))
        return True

    def level(self) -> Level:
        # A line can be garbled and still be a number, so the highest and the lowest are dropped.
        levels_dbm = np.sort(self._scan(self._tone_hz, 0, _POINTS)[1])[1:-1]
        power_mw = float(np.mean(10 ** (levels_dbm / 10)))
        return Level(10 * float(np.log10(power_mw)), power_mw / 10 ** (self._most_dbm / 10))

    def _scan(self, middle_hz: int, reach_hz: int, points: int) -> tuple[Floats, Floats]:
        # The oscillator itself shows at 0 Hz, so a search stays well above that.
        start_hz, stop_hz = max(middle_hz - reach_hz, middle_hz // 2), middle_hz + reach_hz
        table = self._shell.scan(start_hz, stop_hz, points, _FREQUENCY_AND_LEVEL, _MOST_DBM)
        return table[:, 0], table[:, 1]

    def _attenuation_db(self) -> float | None:
        return next(iter(self._shell.numbers("attenuate", 1)), None)


def _middle_hz(at_hz: Floats, levels_dbm: Floats) -> int:
    """The middle of the peak, whose top may be flat."""
    return round(float(np.median(at_hz[levels_dbm >= levels_dbm.max() - 3])))
