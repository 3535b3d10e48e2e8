"""The controller's shifters and detector, wired to a world that may be in another process.

This file runs on MicroPython too. Nothing in it allocates after `build_parts`.

A message is one of the bytes below and its payload. `ask` answers with three bytes: 0 for
success, then a 16-bit value, high byte first. `send` and `ask` must not keep the buffer that they
are given, and the answer is used before the next call.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Send = Callable[[bytes | bytearray], None]
    Ask = Callable[[bytes | bytearray], bytes | bytearray]

READ = 0  # ask for a count
LATCH = 1  # ask to take every state, then every trim if there are any

_BUS_ERROR = OSError(5)  # EIO, made in advance because raising must not allocate


def _checked(answer: "bytes | bytearray") -> int:
    if answer[0]:
        _BUS_ERROR.__traceback__ = None
        raise _BUS_ERROR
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


class _Detector:
    def __init__(self, description: "dict[str, Any]", ask: "Ask") -> None:
        self.law = tuple(description["law"])
        self.min_count = 0
        self.max_count: int = description["max_count"]
        self._ask = ask
        self._message = bytes((READ,))

    def read(self) -> int:
        return _checked(self._ask(self._message))


def build_parts(description: "dict[str, Any]", send: "Send", ask: "Ask") -> "tuple[Any, Any]":
    """The shifters and the detector of the world that gave this `description`."""
    return _Shifters(description, ask), _Detector(description, ask)
