"""A message's fields, read and written by their generated format without allocating.

A `p` field is two values: a length, and a buffer that holds at least that many bytes.
"""

from arraycal_controller import _wire as wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence
    from typing import Any

_BYTES = ord("p")
_SIZES = {ord("B"): 1, ord("H"): 2, ord("L"): 4, _BYTES: 1}


class Refused(Exception):
    """Raised with an error number, which becomes the error reply."""


def require(condition: object, error: int = wire.ERROR_BAD_VALUE) -> None:
    if not condition:
        raise Refused(error)


def blank(form: bytes, data: bytearray) -> "list[Any]":
    """A list for `unpack` to fill. A request has at most one `p` field, which lands in `data`."""
    values: "list[Any]" = []
    for letter in form:
        values += [0, data] if letter == _BYTES else [0]
    return values


def unpack(form: bytes, body: bytearray, size: int, values: "list[Any]") -> None:
    """Fill `values` from a frame. Bytes after the last field are a later version's: ignored."""
    at = wire.HEADER_SIZE
    slot = 0
    for letter in form:
        width = _SIZES[letter]
        require(at + width <= size, wire.ERROR_BAD_LENGTH)
        require(width < 4 or body[at + 3] < 0x40)
        value = 0
        for byte in range(width):
            value |= body[at + byte] << 8 * byte
        at += width
        values[slot] = value
        slot += 1
        if letter == _BYTES:
            require(at + value <= size, wire.ERROR_BAD_LENGTH)
            require(value <= wire.MAX_DATA)
            data = values[slot]
            for byte in range(value):
                data[byte] = body[at + byte]
            at += value
            slot += 1


def pack(form: bytes, values: "Sequence[Any]", body: bytearray) -> int:
    """Write `values` after a frame's header, and return the frame's size."""
    at = wire.HEADER_SIZE
    slot = 0
    for letter in form:
        value = values[slot]
        slot += 1
        for byte in range(_SIZES[letter]):
            body[at] = value >> 8 * byte & 0xFF
            at += 1
        if letter == _BYTES:
            data = values[slot]
            for byte in range(value):
                body[at + byte] = data[byte]
            at += value
            slot += 1
    return at
