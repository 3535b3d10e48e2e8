"""Frames: a header, a payload and a CRC-32, COBS-encoded between zero bytes."""

import zlib
from dataclasses import dataclass

from cobs import cobs
from construct import Int8ul, Int16ul, Int32ul, Struct

from arraycal_protocol._errors import EncodingError
from arraycal_protocol._messages import REPLY

HEADER = Struct(
    "code" / Int8ul * "The message. Bit 7 is set in a reply",
    "session" / Int8ul * "From the reply to `hello`; 0 in `hello` itself",
    "sequence" / Int16ul * "One more, modulo 65,536, for each new request",
    "attempt" / Int8ul * "0, then one more each time that the same request is sent again",
)
CRC = Int32ul
MAX_FRAME = 250  # bytes before COBS: under 254, so COBS adds exactly one

_HEADER_SIZE: int = HEADER.sizeof()
_CRC_SIZE: int = CRC.sizeof()
_USB_PACKET = 64


@dataclass(frozen=True)
class Frame:
    """A frame whose CRC is right. A reply repeats its request's session, sequence and attempt.

    Parameters
    ----------
    code
        The message's code. A reply has that of its request, with bit 7 set.
    session
        The number from the reply to `hello`.
    sequence
        The request's number.
    attempt
        0, and one more each time that the same request is sent again.
    payload
        The message's fields.
    """

    code: int
    session: int
    sequence: int
    attempt: int
    payload: bytes = b""

    @property
    def is_error(self) -> bool:
        """Whether this is an error reply."""
        return self.code == REPLY

    def answers(self, request: "Frame") -> bool:
        """Say whether this frame answers a request.

        Parameters
        ----------
        request
            The request.

        Returns
        -------
        bool
            True for the reply, or the error reply, to any attempt at it.
        """
        same = (self.session, self.sequence) == (request.session, request.sequence)
        return same and (self.code == request.code | REPLY or self.is_error)


@dataclass(frozen=True)
class Damaged:
    """Bytes between two zeros that are no frame.

    Parameters
    ----------
    reason
        What is wrong with them.
    data
        The first few hundred of them.
    """

    reason: str
    data: bytes


def encode_frame(frame: Frame) -> bytes:
    """Turn a frame into bytes.

    Parameters
    ----------
    frame
        The frame.

    Returns
    -------
    bytes
        What to send, with a zero at each end.
    """
    body = HEADER.build(vars(frame)) + frame.payload
    body += CRC.build(zlib.crc32(body))
    if len(body) > MAX_FRAME:
        raise EncodingError(
            f"a frame of {len(body)} bytes is longer than {MAX_FRAME}", "Send less at once"
        )
    wire: bytes = b"\0" + cobs.encode(body) + b"\0"
    # Some USB stacks hold back a transfer that ends exactly on a packet boundary.
    return wire if len(wire) % _USB_PACKET else wire + b"\0"


class FrameDecoder:
    """Finds frames in a stream that arrives in pieces of any size, in bounded memory."""

    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[Frame | Damaged]:
        """Take the next piece of the stream.

        Parameters
        ----------
        data
            The bytes.

        Returns
        -------
        list of Frame or Damaged
            Everything that they complete.
        """
        *whole, self._partial = (
            piece[: MAX_FRAME + 2] for piece in (self._partial + data).split(b"\0")
        )
        return [_decode_frame(piece) for piece in whole if piece]


def _decode_frame(piece: bytes) -> Frame | Damaged:
    if len(piece) > MAX_FRAME + 1:
        return Damaged("too long", piece)
    try:
        body = cobs.decode(piece)
    except cobs.DecodeError:
        return Damaged("not COBS", piece)
    if len(body) < _HEADER_SIZE + _CRC_SIZE:
        return Damaged("too short", piece)
    if CRC.parse(body[-_CRC_SIZE:]) != zlib.crc32(body[:-_CRC_SIZE]):
        return Damaged("wrong CRC", piece)
    head = HEADER.parse(body)
    return Frame(
        head.code, head.session, head.sequence, head.attempt, body[_HEADER_SIZE:-_CRC_SIZE]
    )
