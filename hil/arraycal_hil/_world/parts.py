"""The controller's shifters and detector, wired to a world that may be in another process.

This file runs on MicroPython too. Nothing in it allocates after `build_parts`.

A message is one of the bytes below and its payload. `ask` answers with three bytes: 0 for
success, or BUS_ERROR or BUG, then a 16-bit value, high byte first. `send` and `ask` must not keep
the buffer that they are given, and the answer is used before the next call.
"""

from arraycal_controller.drivers.adc import AdcDetector

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Send = Callable[[bytes | bytearray], None]
    Ask = Callable[[bytes | bytearray], bytes | bytearray]

READ = 0  # ask for a count
LATCH = 1  # ask to take every state, then every trim if there are any
TRANSFER = 2  # ask to clock bytes through the SPI bus
PIN = 3  # send a 16-bit pin number and its level

BUS_ERROR, BUG = 1, 2
# Made in advance, because raising must not allocate.
_ERRORS = {BUS_ERROR: OSError(5), BUG: RuntimeError("a planted bug")}


def _checked(answer: "bytes | bytearray") -> int:
    if answer[0]:
        error = _ERRORS[answer[0]]
        error.__traceback__ = None
        raise error
    return answer[1] << 8 | answer[2]


class _Shifters:
    """Shifters with no chip in the way."""

    def __init__(self, description: "dict[str, Any]", ask: "Ask") -> None:
        self.elements: int = description["elements"]
        self.bits: int = description["bits"]
        self.max_trim: int = description["max_trim"]
        self.trim_step_mdb: int = description["trim_step_mdb"]
        self._ask = ask
        self._message = bytearray(1 + self.elements * (2 if self.max_trim else 1))
        self._message[0] = LATCH

    def set_state(self, element: int, state: int) -> None:
        if not (0 <= element < self.elements and 0 <= state < 1 << self.bits):
            raise OSError(22)
        self._message[1 + element] = state

    def set_trim(self, element: int, steps: int) -> None:
        if not (0 <= element < self.elements and 0 <= steps <= self.max_trim):
            raise OSError(22)
        if self.max_trim:
            self._message[1 + self.elements + element] = steps

    def latch(self) -> None:
        _checked(self._ask(self._message))


class _Adc:
    """Stands in for machine.ADC."""

    def __init__(self, ask: "Ask") -> None:
        self._ask = ask
        self._message = bytes((READ,))

    def read_u16(self) -> int:
        return _checked(self._ask(self._message))


class _Pin:
    """Stands in for an output machine.Pin."""

    def __init__(self, number: int, send: "Send") -> None:
        self._send = send
        self._message = bytearray((PIN, number >> 8, number & 0xFF, 0))

    def __call__(self, level: int) -> None:
        self._message[3] = level
        self._send(self._message)


class _Spi:
    """Stands in for machine.SPI, for transfers of one size. Only the last two bytes come back."""

    def __init__(self, size: int, ask: "Ask") -> None:
        self._ask = ask
        self._message = bytearray(1 + size)
        self._message[0] = TRANSFER

    def write(self, out: bytearray) -> int:
        for at in range(len(out)):
            self._message[1 + at] = out[at]
        return _checked(self._ask(self._message))

    def write_readinto(self, out: bytearray, into: bytearray) -> None:
        tail = self.write(out)
        into[-2] = tail >> 8
        into[-1] = tail & 0xFF


def _driver(description: "dict[str, Any]", send: "Send", ask: "Ask") -> object:
    """The real driver for the world's chip, as a board file would build it."""
    spi: Any = _Spi(description["transfer_bytes"], ask)
    places = description["chips"]
    pins = [_Pin(number, send) for number in range(places[-1][0] + 1)]
    chips = [(pins[number], address) for number, address in places]
    channels, bits = description["channels"], description["bits"]
    if description["chip"] == "adar1000":
        from arraycal_controller.drivers.adar1000 import Adar1000

        transmit, step_mdb = bool(description["transmit"]), description["trim_step_mdb"]
        return Adar1000(spi, chips, channels, bits=bits, transmit=transmit, trim_step_mdb=step_mdb)
    if description["chip"] == "pe44820":
        from arraycal_controller.drivers.pe44820 import Pe44820

        return Pe44820(spi, chips, channels, bits=bits)
    from arraycal_controller.drivers.shift_register import ShiftRegisters

    return ShiftRegisters(spi, pins[0], max(channels) + 1, channels, bits=bits)


def build_parts(description: "dict[str, Any]", send: "Send", ask: "Ask") -> "tuple[Any, Any]":
    """The shifters and the detector of the world that gave this `description`."""
    adc: Any = _Adc(ask)
    detector = AdcDetector(adc, tuple(description["law"]), 0, description["max_count"])
    if "chip" in description:
        return _driver(description, send, ask), detector
    return _Shifters(description, ask), detector
