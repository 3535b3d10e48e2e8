"""Makes a reading's noise depend on the seed, its plan and its number, and on nothing else.

The controller runs ahead of the host, so after a reset or a killed host some readings are taken
twice. Left alone, noise and drift would then depend on when the run was broken.
"""

import contextlib
import zlib
from collections import deque
from collections.abc import Callable
from typing import Any

from arraycal_hil._world import World
from arraycal_protocol import Frame, FrameDecoder, ProtocolError, decode

_STARTS = ("start", "start_trimmed", "start_dithered")
_REMEMBERED = 64  # requests, so that a late copy of one is not taken for a new one


class Retakes:
    """Watches the requests that reach the controller, and sets the world's noise for each run.

    Each value of `draw` gives every plan other noise. Each action in `at_activate` is called once,
    when the next `activate` arrives.
    """

    def __init__(self, world: World) -> None:
        self.draw = 0
        self.at_activate: list[Callable[[], None]] = []
        self._world = world
        self._decoder = FrameDecoder()
        self._seen: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED)
        self._key: int | None = None
        self._first_read = 0
        self._is_open = False  # a host ends each run with `abort`, however it went

    def watch(self, received: bytes) -> None:
        for frame in self._decoder.feed(received):
            if isinstance(frame, Frame) and (frame.code, frame.sequence) not in self._seen:
                with contextlib.suppress(ProtocolError):
                    message = decode(frame)
                    while message.name == "activate" and self.at_activate:
                        self.at_activate.pop()()
                    if message.name in (*_STARTS, "abort") and not message.is_reply:
                        self._seen.append((frame.code, frame.sequence))
                        if message.name in _STARTS:
                            self._start(message.fields)
                        self._is_open = message.name in _STARTS

    def _start(self, fields: dict[str, Any]) -> None:
        world, key = self._world, _key(fields, self.draw)
        skipped = fields["first"] * fields["average"]
        goes_on = key == self._key and (skipped or self._is_open)
        if goes_on and 0 <= self._first_read + skipped <= world.reads:
            world.reads = self._first_read + skipped  # so that the drift is wound back too
        self._key, self._first_read = key, world.reads - skipped
        world._select_noise(key, self._first_read)


def _key(start: dict[str, Any], draw: int) -> int:
    # The `check` of a coded plan is that of the beam, which plays no part in its rows.
    ignored = ("first", "silence_ms", *(("check", "table_check") * (start["kind"] == "coded")))
    run = [value for name, value in start.items() if name not in ignored]
    return zlib.crc32(repr((draw, run)).encode())
