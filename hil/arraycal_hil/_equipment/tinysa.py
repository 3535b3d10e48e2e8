"""A tinySA Ultra, after `main.c`, `sa_cmd.c` and `sa_core.c` of erikkaashoek/tinySA, f5d5bed."""

import numpy as np

from arraycal_hil._equipment.shell import Shell, frequencies_hz
from arraycal_hil._world import World

_MOST_POINTS = 450
# Each resolution bandwidth in Hz, with the time that a point takes in it.
_FILTERS = {300: 18.7e-3, 1e3: 4e-3, 3e3: 1.6e-3, 1e4: 9e-4, 3e4: 4e-4, 1e5: 3e-4, 6e5: 1.5e-4}
_ZERO_SPAN_START_S = 0.02
_STEP_DB = 0.5  # of the receiver chip's signal strength
_AUTO_TARGET_DBM = -35
# These three are estimates, as the source does not give them.
_NOISE_DBM_PER_HZ = -152
_COMPRESSION_DBM = -5
_JITTER_DB = 0.1


class TinySa(Shell):
    """`tone_hz` is where the source appears, 40 ppm high. `rbw_hz` is None for automatic."""

    scheme = "tinysa"

    def __init__(self, world: World, listen: str, delays: bool) -> None:
        super().__init__(world, listen, delays)
        self.tone_hz = world.settings.frequency_hz * (1 + 40e-6)
        self.rbw_hz: float | None = None
        self.unit = "dBm"
        self.attenuation_db = 0
        self.attenuates_itself = True
        self.has_lna_on = False

    def _obey(self, name: str, arguments: tuple[str, ...]) -> list[str] | None:
        match name, *arguments:
            case ("info",):
                return ["tinySA ULTRA", "Version: simulated"]
            case ("version",):
                return ["tinySA4_simulated", "HW Version:V0.4.5.1 "]
            case ("status",):
                return ["Paused" if self.is_paused else "Resumed"]
            case ("pause" | "resume",):
                self.is_paused = name == "pause"
            case ("trace",):
                return [f"1: {self.unit} -10.000000000 10.000000000 "]
            case ("attenuate",):
                return ["usage: attenuate 0..31|auto", f"{self.attenuation_db:4}"]
            case "attenuate", "auto":
                if not self.attenuates_itself:
                    self.attenuates_itself, self.attenuation_db = True, 30 * (not self.has_lna_on)
            case "attenuate", value if value.isdecimal():
                # The present value changes nothing, and so leaves it automatic.
                if int(value) != self.attenuation_db:
                    self.attenuates_itself = False
                    self.attenuation_db = 0 if self.has_lna_on else min(int(value), 31)
            case "rbw", value if value.isdecimal():
                self.rbw_hz = 1000 * int(value) or None
            case "scan", start, stop, points, "3" if (start + stop + points).isdecimal():
                return self._scan(int(start), int(stop), int(points))
            case _:
                return None
        return []

    def _scan(self, start_hz: int, stop_hz: int, points: int) -> list[str]:
        if start_hz > stop_hz:
            return ["frequency range is invalid"]
        if not 2 <= points <= _MOST_POINTS:
            return [f"sweep points exceeds range {_MOST_POINTS}"]
        self.is_paused = True
        at_hz, step_hz = frequencies_hz(start_hz, stop_hz, points), (stop_hz - start_hz) / points
        wanted_hz = self.rbw_hz or 2 * step_hz or max(_FILTERS)
        rbw_hz = min((hz for hz in _FILTERS if hz >= wanted_hz), default=max(_FILTERS))
        # A filter that is narrower than the steps is swept between them, and the peak is kept.
        substeps = max(1, 2 * step_hz / rbw_hz)
        self.spend(points * substeps * _FILTERS[rbw_hz] + _ZERO_SPAN_START_S * (not step_hz))
        off_hz = np.abs(np.array(at_hz) - self.tone_hz)
        off_hz = np.maximum(off_hz - step_hz / 2 * (substeps > 1), 0)

        field = self.world.complex_readings(self.world.states[None])[0] * self.has_signal
        field *= 10 ** (-self.attenuation_db / 20)
        field /= np.sqrt(1 + 0.26 * abs(field) ** 2 / 10 ** (_COMPRESSION_DBM / 10))
        noise = self._noise(_NOISE_DBM_PER_HZ + 10 * np.log10(rbw_hz), points)
        mixer_dbm = 20 * np.log10(abs(field / np.sqrt(1 + (2 * off_hz / rbw_hz) ** 8) + noise))
        mixer_dbm += self._random.normal(0, _JITTER_DB, points)
        levels_dbm = np.round(mixer_dbm / _STEP_DB) * _STEP_DB + self.attenuation_db
        if self.attenuates_itself and abs(over_db := mixer_dbm.max() - _AUTO_TARGET_DBM) > 5:
            self.attenuation_db = int(np.clip(self.attenuation_db + over_db, 0, 30))
        return [f"{hz} {dbm:e} 0.000000000 " for hz, dbm in zip(at_hz, levels_dbm, strict=True)]
