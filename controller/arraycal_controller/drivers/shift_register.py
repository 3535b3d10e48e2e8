"""Parallel-control phase shifters behind a chain of latched shift registers (74HC595).

It follows the 74HC595 data sheet's function table: the outputs change as the latch clock rises.
"""

from arraycal_controller.drivers.shifters import Shifters, fail

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from machine import SPI

_NO_ECHO = OSError("the shift registers did not return what was sent")


class ShiftRegisters(Shifters):
    """Shifters on one chain of shift registers.

    Outputs are numbered from Q0 of the register nearest the controller. Bit b of channel c is
    output c·`stride` + b.

    Parameters
    ----------
    spi
        The bus, in mode 0 with the most significant bit first.
    latch_pin
        The pin that moves the pattern to the outputs.
    count
        The number of shifters.
    channels
        The channel of each element, counted from 0. By default, all of them in order.
    bits
        The bits of each shifter.
    stride
        The outputs from one shifter to the next. By default, `bits`.
    active_low
        Whether a low output sets a bit.
    verify
        Whether the end of the chain is wired to MISO. The outputs then change only once the whole
        pattern has come back intact.
    """

    def __init__(
        self,
        spi: "SPI",
        latch_pin: "Callable[[int], object]",
        count: int,
        channels: "Sequence[int] | None" = None,
        *,
        bits: int,
        stride: "int | None" = None,
        active_low: bool = False,
        verify: bool = False,
    ) -> None:
        if not 2 <= bits <= 8:
            raise ValueError("give bits from 2 to 8")
        super().__init__(count, channels, bits, bits)
        self._stride = bits if stride is None else stride
        if self._stride < bits:
            raise ValueError("give a stride of at least %d outputs" % bits)
        self._spi, self._latch_pin = spi, latch_pin
        self._inverted = (1 << bits) - 1 if active_low else 0
        self._out = bytearray((count * self._stride + 7) // 8)
        self._echo = bytearray(len(self._out)) if verify else None
        self._is_prepared = False  # whether the chain already holds `_out`
        for channel in range(count):
            self._stage_state(channel, 0)
        latch_pin(0)

    def prepare(self) -> None:
        self._spi.write(self._out)
        if self._echo is not None:
            self._spi.write_readinto(self._out, self._echo)
            if self._echo != self._out:
                fail(_NO_ECHO)
        self._is_prepared = True

    def latch(self) -> None:
        if not self._is_prepared:
            self.prepare()
        self._is_prepared = False
        self._latch_pin(1)
        self._latch_pin(0)

    def _stage_state(self, channel: int, code: int) -> None:
        self._is_prepared = False
        output = channel * self._stride
        at = len(self._out) - 1 - (output >> 3)  # the last byte sent stays in the first register
        mask = (1 << self.bits) - 1 << (output & 7)
        levels = (code ^ self._inverted) << (output & 7)
        while mask:
            self._out[at] = (self._out[at] & ~mask | levels) & 0xFF
            at, mask, levels = at - 1, mask >> 8, levels >> 8
