"""Gives a reading that is taken again the noise that it had the first time.

The controller runs ahead of the host, so after a reset or a killed host some readings are taken
twice. Noise follows the count of reads, and would then depend on when the run was broken.
"""

import contextlib
from collections import deque
from typing import Any

from arraycal_hil._world import World
from arraycal_protocol import Frame, FrameDecoder, ProtocolError, decode

_REMEMBERED = 64  # requests, so that a late copy of one is not taken for a new one
_NOT_OF_THE_RUN = ("first", "silence_ms")


class Retakes:
    """Watches the requests that reach the controller, and winds the world's reads back."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._decoder = FrameDecoder()
        self._seen: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED)
        self._run: dict[str, Any] = {}
        self._reads_at_0 = 0
        self._is_open = False  # a host ends each run with `abort`, however it went

    def watch(self, received: bytes) -> None:
        for frame in self._decoder.feed(received):
            if isinstance(frame, Frame) and (frame.code, frame.sequence) not in self._seen:
                with contextlib.suppress(ProtocolError):
                    message = decode(frame)
                    if message.name in ("start", "abort") and not message.is_reply:
                        self._seen.append((frame.code, frame.sequence))
                        if message.name == "start":
                            self._start(message.fields)
                        self._is_open = message.name == "start"

    def _start(self, fields: dict[str, Any]) -> None:
        run = {key: value for key, value in fields.items() if key not in _NOT_OF_THE_RUN}
        skipped = fields["first"] * fields["average"]
        goes_on = run == self._run and (skipped or self._is_open)
        if goes_on and 0 <= self._reads_at_0 + skipped <= self._world.reads:
            self._world.reads = self._reads_at_0 + skipped
        else:
            self._run, self._reads_at_0 = run, self._world.reads - skipped
