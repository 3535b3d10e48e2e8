"""`traffic`: a recording of the link, decoded frame by frame."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from arraycal._sources.link.runs import unpack_readings
from arraycal._sources.link.traffic import Event, read_traffic
from arraycal._values.boundary import public
from arraycal_protocol import Damaged, Message, ProtocolError, decode


@dataclass(frozen=True)
class DecodedFrame:
    """One frame, at `time_s` from the start. `attempt` is 0 unless it is being sent again.

    `message` is its name in the protocol, or `undecoded`; or `damaged` for bytes that are no frame,
    which have no `session`, `sequence` or `attempt`. Bytes among the `fields` are hexadecimal.
    """

    time_s: float
    from_host: bool
    session: int | None
    sequence: int | None
    attempt: int | None
    message: str
    fields: Mapping[str, Any]


@dataclass(frozen=True, repr=False)
class Traffic:
    """A recording of a link, decoded.

    Parameters
    ----------
    frames
        The frames, in order.
    """

    frames: tuple[DecodedFrame, ...]

    @property
    def repeated(self) -> int:
        """How many times the host sent a request again."""
        return sum(bool(frame.from_host and frame.attempt) for frame in self.frames)

    @property
    def damaged(self) -> int:
        """How many stretches of bytes were no frame."""
        return sum(frame.message == "damaged" for frame in self.frames)

    def __repr__(self) -> str:
        counts = f"{self.repeated:,} sent again, {self.damaged:,} damaged"
        return f"<Traffic: {len(self.frames):,} frames, {counts}>"


@public
def traffic(file: str | PathLike[str]) -> Traffic:
    """Decode the link traffic that another function saved in its `record` file.

    To repeat that call with no device, give it the port `replay://FILE`.

    Parameters
    ----------
    file
        The recording.

    Returns
    -------
    Traffic
        Its frames, in order.

    Examples
    --------
    ::

        frames = traffic("link.rec").frames
    """
    return Traffic(tuple(map(_decoded, read_traffic(Path(file)))))


def _decoded(event: Event) -> DecodedFrame:
    frame = event.frame
    if isinstance(frame, Damaged):
        # Boot text and tracebacks arrive this way, and are worth reading.
        text = frame.data.decode("latin-1")
        is_text = text.isascii() and "".join(text.split()).isprintable()
        content = {"text": text} if is_text else {"data": frame.data}
        message = Message("damaged", {"reason": frame.reason, **content})
    else:
        try:
            message = decode(frame)
        except ProtocolError as error:
            message = Message("undecoded", {"reason": error.cause, "data": frame.payload})
    fields = dict(message.fields)
    has_readings = message.name == "read" and message.is_reply
    if has_readings and (readings := unpack_readings(fields["data"], fields["width"])):
        del fields["data"]
        fields |= {"sums": readings[0].tolist(), "clipped": readings[1].nonzero()[0].tolist()}
    return DecodedFrame(
        time_s=event.time_s,
        from_host=event.from_host,
        session=getattr(frame, "session", None),
        sequence=getattr(frame, "sequence", None),
        attempt=getattr(frame, "attempt", None),
        message=message.name,
        fields={k: v.hex() if isinstance(v, bytes) else v for k, v in fields.items()},
    )
