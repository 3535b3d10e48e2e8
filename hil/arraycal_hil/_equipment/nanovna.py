"""A NanoVNA-H, after `main.c` and `nanovna.h` of DiSlord/NanoVNA-D, commit 794c04b.

Its port 1 drives the array at 0 dBm, so S21 is the world's field in √mW.
"""

import numpy as np

from arraycal_hil._equipment.shell import Shell, frequencies_hz
from arraycal_hil._world import World

_MOST_POINTS = 101
_FEWEST_POINTS = 21  # of its own sweep; a scan may have fewer
_POINT_S = 1.14e-3  # the default bandwidth of 1 kHz, and the synthesiser's delay
_BAND_CHANGE_S = 5e-3
_PRINT_S = 2e-4  # a line; an estimate, as are the two levels
_NOISE_DB = -80
_COMPRESSION_DB = 10
_FREQUENCY, _S21 = 1, 4


class NanoVna(Shell):
    """`sweep` is its own start, stop and points. At first that spans the world's band."""

    scheme = "nanovna"

    def __init__(self, world: World, listen: str, delays: bool) -> None:
        super().__init__(world, listen, delays)
        start_hz, stop_hz = round(world.band_hz[0]), round(world.band_hz[-1])
        self.sweep = (start_hz, stop_hz, min(max(len(world.band_hz), _FEWEST_POINTS), _MOST_POINTS))

    def _obey(self, name: str, arguments: tuple[str, ...]) -> list[str] | None:
        if not all(argument.isdecimal() for argument in arguments):
            return None
        match name, *map(int, arguments):
            case ("info",):
                return ["Board: NanoVNA", "Version: simulated"]
            case ("version",):
                return ["1.2.52"]
            case ("",):
                pass
            case ("pause" | "resume",):
                self.is_paused = name == "pause"
            case ("sweep",):
                return [" ".join(map(str, self.sweep))]
            case "sweep", int(start_hz), int(stop_hz), int(points):
                self.sweep = (start_hz, stop_hz, min(max(points, _FEWEST_POINTS), _MOST_POINTS))
            case "scan", int(start_hz), int(stop_hz), int(points), int(mask):
                return self._scan(start_hz, stop_hz, points, mask)
            case _:
                return None
        return []

    def _scan(self, start_hz: int, stop_hz: int, points: int, mask: int) -> list[str]:
        if not 0 < start_hz <= stop_hz:
            return ["frequency range is invalid"]
        if not 0 < points <= _MOST_POINTS:
            return [f"sweep points exceeds range {_MOST_POINTS}"]
        self.sweep = (*self.sweep[:2], points)  # the firmware keeps a scan's number of points
        self.is_paused = True
        if not mask & _S21:
            return []
        self.spend(_BAND_CHANGE_S + points * (_POINT_S + _PRINT_S))
        at_hz = frequencies_hz(start_hz, stop_hz, points)
        fields = {hz: self._field(hz) for hz in dict.fromkeys(at_hz)}
        s21 = np.array([fields[hz] for hz in at_hz]) * self.has_signal
        s21 /= np.sqrt(1 + 0.26 * abs(s21) ** 2 / 10 ** (_COMPRESSION_DB / 10))
        s21 += self._noise(_NOISE_DB, points)
        return [
            f"{hz} " * (mask & _FREQUENCY) + f"{value.real:f} {value.imag:f} "
            for hz, value in zip(at_hz, s21, strict=True)
        ]

    def _field(self, frequency_hz: int) -> complex:
        is_own = frequency_hz == round(self.world.settings.frequency_hz)
        view = self.world if is_own else self.world.seen(frequency_hz=frequency_hz)
        return complex(view.complex_readings(self.world.states[None])[0])
