"""Models of shifter chips at their pins. They share no code or table with the drivers."""

from typing import NamedTuple, Protocol


class Output(NamedTuple):
    """What one channel of a chip does to the signal."""

    code: int  # the phase, in the chip's own steps
    trim: int = 0
    is_on: bool = True


class Chip(Protocol):
    """A chip on the SPI bus, with one control pin: chip select or latch."""

    @property
    def bits(self) -> int: ...

    @property
    def outputs(self) -> list[Output]:
        """One for each channel."""

    def set_pin(self, level: int) -> None: ...

    def transfer(self, data: bytes) -> bytes | None:
        """Clock `data` in. Returns what the chip drives on MISO meanwhile, if anything."""
