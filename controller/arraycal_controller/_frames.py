"""COBS and CRC-32 in fixed buffers. Nothing here allocates once it is built."""

from array import array

from arraycal_controller import _wire as wire
from arraycal_controller._const import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from arraycal_controller._parts import Bytes

CRC_SIZE = 4
DAMAGED = -1
_USB_PACKET = const(64)


def _crc_tables() -> "tuple[array[int], array[int]]":
    """The CRC is kept in 16-bit halves, because a board allocates any integer past 2**30."""
    lows, highs = array("H"), array("H")
    for low in range(256):
        high = 0
        for _ in range(8):
            odd = low & 1
            low = (low >> 1 | (high & 1) << 15) ^ 0x8320 * odd
            high = high >> 1 ^ 0xEDB8 * odd
        lows.append(low)
        highs.append(high)
    return lows, highs


_LOWS, _HIGHS = _crc_tables()
_crc = bytearray(CRC_SIZE)


def crc32(data: "Bytes", size: int) -> bytearray:
    """The little-endian CRC-32 of `size` bytes, in a buffer that the next call reuses."""
    low = high = 0xFFFF
    for at in range(size):
        index = (low ^ data[at]) & 0xFF
        low = (low >> 8 | (high & 0xFF) << 8) ^ _LOWS[index]
        high = high >> 8 ^ _HIGHS[index]
    _crc[0] = ~low & 0xFF
    _crc[1] = ~low >> 8 & 0xFF
    _crc[2] = ~high & 0xFF
    _crc[3] = ~high >> 8 & 0xFF
    return _crc


def table_check(data: "Bytes", size: int) -> int:
    crc = crc32(data, size)
    return crc[0] | crc[1] << 8 | crc[2] << 16 | (crc[3] & 0x3F) << 24


def crc_follows(data: "Bytes", size: int) -> bool:
    """Whether the first `size` bytes are followed by their CRC."""
    crc32(data, size)
    wrong = 0
    for at in range(CRC_SIZE):
        wrong |= _crc[at] ^ data[size + at]
    return not wrong


def add_crc(body: bytearray, size: int) -> None:
    """Put the CRC of the first `size` bytes after them."""
    crc32(body, size)
    for at in range(CRC_SIZE):
        body[size + at] = _crc[at]


def stuff(body: bytearray, size: int, out: bytearray) -> int:
    """Put `size` bytes of `body` in `out` as a whole frame, and return the frame's length."""
    code_at = 1
    size += 2
    for at in range(2, size + 1):
        out[at] = body[at - 2] if at < size else 0
        if not out[at]:
            out[code_at] = at - code_at
            code_at = at
    out[size + 1] = 0
    # Some USB stacks hold back a transfer that ends exactly on a packet boundary.
    return size + 1 if (size + 1) % _USB_PACKET else size + 2


class Decoder:
    """Takes a stream a byte at a time. `body` holds a frame until the next byte is fed."""

    def __init__(self) -> None:
        self.body = bytearray(wire.MAX_FRAME)
        self._size = -1  # the first code byte stands for no byte of the body
        self._to_code = 0

    def feed(self, byte: int) -> int:
        """The size, without its CRC, of the frame that `byte` ends; else 0, or DAMAGED."""
        size = self._size
        if byte:
            if self._to_code:
                self._to_code -= 1
            else:
                self._to_code = byte - 1
                byte = 0
            if 0 <= size < wire.MAX_FRAME:
                self.body[size] = byte
            if size <= wire.MAX_FRAME:
                self._size = size + 1
            return 0
        whole = not self._to_code and wire.HEADER_SIZE + CRC_SIZE <= size <= wire.MAX_FRAME
        self._size = -1
        self._to_code = 0
        if whole and crc_follows(self.body, size - CRC_SIZE):
            return size - CRC_SIZE
        return DAMAGED if size >= 0 else 0
