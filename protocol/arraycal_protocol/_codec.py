"""Messages to frames and back."""

import zlib
from dataclasses import dataclass, field
from typing import Any

from construct import ConstructError, Struct

from arraycal_protocol._errors import ArraycalError, EncodingError
from arraycal_protocol._frames import Frame
from arraycal_protocol._messages import DEFINITIONS, ERROR, MAX_INTEGER, REPLY

_LAYOUTS: dict[int, tuple[str, Struct]] = {
    REPLY: ("error", ERROR),
    **{each.code: (each.name, each.request) for each in DEFINITIONS},
    **{each.code | REPLY: (each.name, each.reply) for each in DEFINITIONS},
}
_CODES = {(name, bool(code & REPLY)): code for code, (name, _) in _LAYOUTS.items()}


class ProtocolError(ArraycalError):
    """The peer sent a sound frame that holds no message of this version.

    Parameters
    ----------
    cause
        What is wrong with the frame.
    remedy
        What to do about it.
    """

    def __init__(self, cause: str = "", remedy: str = "Check the peer's version") -> None:
        super().__init__(cause, remedy)


@dataclass(frozen=True)
class Message:
    """A request or a reply.

    Parameters
    ----------
    name
        The message's name. An error reply is named `error`.
    fields
        Integers, bytes, text or lists of integers, by name. A named value is its name, or its
        number if this version does not know it.
    is_reply
        Whether it is a reply.
    """

    name: str
    fields: dict[str, Any] = field(default_factory=dict)
    is_reply: bool = False


def encode(message: Message, session: int, sequence: int, attempt: int = 0) -> Frame:
    """Put a message into a frame.

    Parameters
    ----------
    message
        The message. One that cannot be sent raises ValueError.
    session, sequence, attempt
        As in `Frame`.

    Returns
    -------
    Frame
        The frame.
    """
    try:
        code = _CODES[message.name, message.is_reply]
        payload = _LAYOUTS[code][1].build(message.fields)
    except (KeyError, ConstructError) as error:
        raise EncodingError(f"cannot encode {message}: {error}", "Correct its fields") from error
    return Frame(code, session, sequence, attempt, payload)


def decode(frame: Frame) -> Message:
    """Read the message in a frame.

    Parameters
    ----------
    frame
        The frame. Bytes after the last known field belong to a later version, and are ignored.

    Returns
    -------
    Message
        The message.
    """
    if frame.code not in _LAYOUTS:
        raise ProtocolError(f"unknown message 0x{frame.code:02x}")
    name, layout = _LAYOUTS[frame.code]
    try:
        parsed = layout.parse(frame.payload)
    except (ConstructError, UnicodeError) as error:
        raise ProtocolError(f"malformed {name} message") from error
    fields = {part.name: _plain(parsed[part.name]) for part in layout.subcons}
    return Message(name, fields, bool(frame.code & REPLY))


def table_check(data: bytes) -> int:
    """Compute the `check` of a staged table.

    Parameters
    ----------
    data
        The staged bytes.

    Returns
    -------
    int
        The low 30 bits of their CRC-32.
    """
    return zlib.crc32(data) & MAX_INTEGER


def _plain(value: object) -> object:
    """Without construct's own subclasses."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, int):
        return int(value)
    return list(value) if isinstance(value, list) else value
