"""The link: each request acts once, however often and however late it arrives.

A request is served in stages, one to a poll: receive, act, add the CRC, stuff, write. All of them
take a Pico 6 ms, but a timed run has room for one between two slots.
"""

from arraycal_controller import _fields as fields
from arraycal_controller import _frames as frames
from arraycal_controller import _wire as wire
from arraycal_controller._const import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from arraycal_controller._parts import Clock, Handler, Layout, Stream

_CHUNK = const(32)  # the most bytes moved in one poll


class Link:
    """Serves requests from a stream. `recover` makes the array safe after a handler's exception.

    It is told whether that was a driver's, and returns the error number.
    """

    def __init__(
        self,
        stream: "Stream",
        clock: "Clock",
        count: "Callable[[int], None]",
        recover: "Callable[[bool], int]",
    ) -> None:
        self.session = 0
        self.before: "Callable[[int], object]" = bool  # is told each request's code, and may refuse
        self.heard_ms = clock.ticks_ms()
        self._stream = stream
        # To read an empty UART takes a Pico a millisecond, and to ask it 12 microseconds.
        self._any = getattr(stream, "any", lambda: 1)
        self._clock = clock
        self._count = count
        self._recover = recover
        self._handlers: "dict[int, tuple[Layout, Handler, list[Any]]]" = {}
        self._nonce = -1
        self._sequence = 0
        self._decoder = frames.Decoder()
        self._body = self._decoder.body
        self._size = 0  # of the request in `_body`, and then of its answer in `_sending`
        self._stage: "Callable[[Link], None] | None" = None  # the next, of a request in hand
        self._data = bytearray(wire.MAX_DATA)
        self._in = bytearray(_CHUNK)
        self._in_at = self._in_size = 0
        # The reply to the last request is kept, to send again if the request comes again.
        self._reply = bytearray(wire.MAX_FRAME)
        self._reply_size = 0
        self._no_session = bytearray(wire.HEADER_SIZE + 1 + frames.CRC_SIZE)
        self._out = bytearray(wire.MAX_FRAME + 4)
        self._out_at = self._out_size = 0
        # Slicing allocates, so there is a ready-made view of every length.
        self._chunk = bytearray(_CHUNK)
        self._views = [memoryview(self._chunk)[:size] for size in range(_CHUNK + 1)]

    def on(self, layout: "Layout", handler: "Handler") -> None:
        """Serve a message. `handler` takes the request's values and returns the reply's.

        The list that it is given, and any buffer in it, are reused by the next request.
        """
        self._handlers[layout[0]] = (layout, handler, fields.blank(layout[1], self._data))

    def open_session(self, nonce: int) -> None:
        self._nonce = nonce
        self.session = self.session % 255 + 1

    def poll(self) -> bool:
        """Move a few bytes, or do one stage of a request. Returns whether there was any work."""
        stage = self._stage
        if stage:
            self._stage = None
            stage(self)
            return True
        try:
            if self._out_at < self._out_size:
                return self._write()
            if self._in_at == self._in_size:
                self._in_size = (self._any() and self._stream.readinto(self._in)) or 0
                self._in_at = 0
        except OSError:
            self._count(wire.COUNT_STREAM_ERRORS)
            return False
        while self._in_at < self._in_size:
            self._in_at += 1
            self._size = self._decoder.feed(self._in[self._in_at - 1])
            if self._size == frames.DAMAGED:
                self._count(wire.COUNT_DAMAGED_FRAMES)
            elif self._size:
                self._stage = Link._serve
                break
        return self._in_size > 0

    def _write(self) -> bool:
        start = self._out_at
        size = min(_CHUNK, self._out_size - start)
        for at in range(size):
            self._chunk[at] = self._out[start + at]
        self._out_at += self._stream.write(self._views[size]) or 0
        return self._out_at > start

    def _serve(self) -> None:
        body = self._body
        if body[0] & wire.REPLY:
            return  # our own echo: to answer it would start a loop
        sequence = body[2] | body[3] << 8
        if body[0] == wire.HELLO[0]:
            ahead = 1 if self._is_new_hello() else 0 if sequence == self._sequence else -1
        elif body[1] and body[1] == self.session:
            ahead = (sequence - self._sequence + 0x8000 & 0xFFFF) - 0x8000
        else:
            self._send(self._no_session, self._refuse(self._no_session, wire.ERROR_NO_SESSION))
            return
        if ahead < 0:
            self._count(wire.COUNT_STALE_REQUESTS)
            return
        if ahead:
            self._sequence = sequence
            self._reply_size = self._act()
        else:
            self._count(wire.COUNT_REPEATED_REQUESTS)
        self.heard_ms = self._clock.ticks_ms()
        self._send(self._reply, self._reply_size)

    def _is_new_hello(self) -> bool:
        try:
            return bool(self._values()[0] != self._nonce)
        except fields.Refused:
            return True  # so that it is refused in the usual way

    def _act(self) -> int:
        try:
            return self._answer(self._values())
        except fields.Refused:
            error = fields.Refused.error
        except OSError:
            error = self._recover(True)
        except Exception:  # noqa: BLE001 - whatever it was, the host must hear of it
            error = self._recover(False)
        return self._refuse(self._reply, error)

    def _values(self) -> "list[Any]":
        fields.require(self._body[0] in self._handlers, wire.ERROR_UNKNOWN_MESSAGE)
        layout, _, values = self._handlers[self._body[0]]
        fields.unpack(layout[1], self._body, self._size, values)
        return values

    def _answer(self, values: "list[Any]") -> int:
        layout, handler, _ = self._handlers[self._body[0]]
        self.before(layout[0])
        self._reply[0] = layout[0] | wire.REPLY
        return fields.pack(layout[2], handler(values) or (), self._reply)

    def _refuse(self, reply: bytearray, error: int) -> int:
        self._count(wire.COUNT_REFUSED_REQUESTS)
        reply[0] = wire.REPLY
        reply[wire.HEADER_SIZE] = error
        return wire.HEADER_SIZE + 1

    def _send(self, reply: bytearray, size: int) -> None:
        for at in range(1, wire.HEADER_SIZE):
            reply[at] = self._body[at]
        self._sending = reply
        self._size = size
        self._stage = Link._add_crc

    def _add_crc(self) -> None:
        frames.add_crc(self._sending, self._size)
        self._stage = Link._stuff

    def _stuff(self) -> None:
        self._out_size = frames.stuff(self._sending, self._size + frames.CRC_SIZE, self._out)
        self._out_at = 0
