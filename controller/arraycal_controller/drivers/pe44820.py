"""pSemi PE44820 8-bit phase shifters in serial mode. They cannot be read back.

It follows the serial register map of the PE44820 product specification: D0 to D7, OPT, A0 to A3.
"""

from arraycal_controller.drivers.shifters import Shifters, check_chips

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from machine import SPI


class Pe44820(Shifters):
    """PE44820s on one SPI bus. Each chip is one channel.

    Parameters
    ----------
    spi
        The bus, in mode 0 with the most significant bit first.
    chips
        The LE pin and the address (0 to 15) of each.
    channels
        The channel of each element, counted from 0. By default, all of them in order.
    bits
        How many of the chip's top bits are used.
    """

    def __init__(
        self,
        spi: "SPI",
        chips: "Sequence[tuple[Callable[[int], object], int]]",
        channels: "Sequence[int] | None" = None,
        *,
        bits: int = 8,
    ) -> None:
        check_chips(chips, 16)
        super().__init__(len(chips), channels, bits, 8)
        self._spi, self._chips = spi, chips
        self._codes = bytearray(len(chips))
        self._pending = bytearray(b"\x01" * len(chips))
        self._out = bytearray(2)
        for latch_enable, _ in chips:
            latch_enable(0)

    def latch(self) -> None:
        for chip in range(len(self._chips)):
            if self._pending[chip]:
                self._send(chip)
                self._pending[chip] = 0

    def refresh(self) -> None:
        for chip in range(len(self._chips)):
            self._send(chip)

    def _stage_state(self, channel: int, code: int) -> None:
        self._codes[channel] = code
        self._pending[channel] = 1

    def _send(self, chip: int) -> None:
        self._fill(self._codes[chip], self._chips[chip][1])
        self._spi.write(self._out)
        latch_enable = self._chips[chip][0]
        latch_enable(1)
        latch_enable(0)

    def _fill(self, code: int, address: int) -> None:
        # In time order: D0 to D7, OPT (a copy of the 90° bit), A0 to A3. The three bits that pad
        # this to two bytes go first, and fall off the end of the chip's register.
        code |= (code >> 6 & 1) << 8 | address << 9
        word = 0
        for bit in range(13):
            word = word << 1 | code >> bit & 1
        self._out[0] = word >> 8
        self._out[1] = word & 0xFF
