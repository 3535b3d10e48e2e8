"""The wire protocol between a host and an arraycal controller: bytes in, messages out, no I/O."""

from arraycal_protocol._codec import Message, ProtocolError, decode, encode, table_check
from arraycal_protocol._frames import Damaged, Frame, FrameDecoder, encode_frame
from arraycal_protocol._messages import (
    COUNTERS,
    MAX_AVERAGE,
    MAX_DATA,
    MAX_WAIT_US,
    REPLY,
    TAG_SLOTS,
    VERSION,
)

__all__ = [
    "COUNTERS",
    "MAX_AVERAGE",
    "MAX_DATA",
    "MAX_WAIT_US",
    "REPLY",
    "TAG_SLOTS",
    "VERSION",
    "Damaged",
    "Frame",
    "FrameDecoder",
    "Message",
    "ProtocolError",
    "decode",
    "encode",
    "encode_frame",
    "table_check",
]
