"""The array's circuit board: which chip and channel serves each element, and what each holds."""

from typing import Any

import numpy as np

from arraycal_hil._world.chips import Chip
from arraycal_hil._world.chips.adar1000 import Adar1000Model
from arraycal_hil._world.chips.pe44820 import Pe44820Model
from arraycal_hil._world.chips.shift_register import ShiftRegisterModel
from arraycal_hil._world.settings import ArraySettings


class Board:
    """`states`, `trims` and `is_on` say what each element's shifter does; they change in place.

    The `chips` share one SPI bus, and as many share a control pin as they have addresses.
    """

    def __init__(self, settings: ArraySettings) -> None:
        self._settings = settings
        self.states = np.zeros(settings.elements, dtype=np.uint8)
        self.trims = np.zeros(settings.elements, dtype=np.uint8)
        self.is_on = np.ones(settings.elements, dtype=bool)
        self._channels = list(settings.channels or range(settings.elements))
        self._element_at = {channel: element for element, channel in enumerate(self._channels)}
        self.chips, self._chips_a_pin, self._transfer_bytes = _fit(
            settings, max(self._channels) + 1
        )
        for number in range(len(self.chips)):
            self._follow(number)

    def description(self) -> dict[str, Any]:
        settings = self._settings
        shifters = {
            "elements": settings.elements,
            "bits": settings.bits,
            "max_trim": settings.max_trim,
            "trim_step_mdb": round(1000 * settings.trim_step_db) if settings.max_trim else 0,
        }
        if settings.chip is None:
            return shifters
        return shifters | {
            "chip": settings.chip,
            "chips": [list(divmod(number, self._chips_a_pin)) for number in range(len(self.chips))],
            "channels": self._channels,
            "transmit": int(settings.transmit),
            "transfer_bytes": self._transfer_bytes,
        }

    def latch(self, states_then_trims: bytes, reached: int) -> None:
        """Set the first `reached` elements directly, where there is no chip."""
        self.states[:reached] = np.frombuffer(states_then_trims, np.uint8, reached)
        if self._settings.max_trim:
            self.trims[:reached] = np.frombuffer(
                states_then_trims, np.uint8, reached, len(self.states)
            )

    def set_pin(self, pin: int, level: int) -> None:
        for number in range(len(self.chips))[pin * self._chips_a_pin :][: self._chips_a_pin]:
            self.chips[number].set_pin(level)
            if level:  # every chip's transaction ends on a rising edge
                self._follow(number)

    def transfer(self, data: bytes) -> bytes:
        """What comes back on MISO, which reads low when no chip drives it."""
        answers = [chip.transfer(data) for chip in self.chips]
        return next(filter(None, answers), bytes(len(data)))

    def _follow(self, number: int) -> None:
        """Pass a chip's outputs on to its elements."""
        chip = self.chips[number]
        outputs = chip.outputs
        for channel, output in enumerate(outputs, start=number * len(outputs)):
            if (element := self._element_at.get(channel)) is not None:
                self.states[element] = output.code >> (chip.bits - self._settings.bits)
                self.trims[element], self.is_on[element] = output.trim, output.is_on


def _fit(settings: ArraySettings, channels: int) -> tuple[list[Chip], int, int]:
    """Enough chips for `channels`, how many share a pin, and the bytes in one SPI transfer."""
    if settings.chip == "adar1000":
        numbers = range(-(-channels // 4))
        return [Adar1000Model(n % 4, transmit=settings.transmit) for n in numbers], 4, 3
    if settings.chip == "pe44820":
        return [Pe44820Model(n % 16) for n in range(channels)], 16, 2
    if settings.chip == "shift_register":
        chain = ShiftRegisterModel(channels, settings.bits)
        return [chain], 1, chain.registers
    return [], 1, 0
