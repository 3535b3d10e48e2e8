"""What a link does to the bytes that cross it."""

import heapq
import itertools
import math
import random

from pydantic import Field

from arraycal_hil._world.settings import Settings

_BITS_PER_BYTE = 10  # with a start bit and a stop bit
_PIECE = 16  # bytes that a slow line delivers together


class LinkFaults(Settings):
    """A link's faults, the same each way. The default is a perfect link.

    Parameters
    ----------
    flip, drop
        The chances that a byte has a bit flipped, and that it is lost.
    repeat, delay
        The chances that a frame comes again, and that it comes late. Later frames may overtake it.
    delay_s
        The most by which such a frame is late.
    latency_s
        The link's delay, one way.
    baud
        The link's rate. By default it has no limit.
    boot_text, boot_s
        What the board prints when it boots, and how long it then ignores the link.
    reset_on_open
        Whether each new TCP client resets the board.
    """

    flip: float = Field(default=0, ge=0, le=1)
    drop: float = Field(default=0, ge=0, le=1)
    repeat: float = Field(default=0, ge=0, le=1)
    delay: float = Field(default=0, ge=0, le=1)
    delay_s: float = Field(default=0.05, ge=0, le=60)
    latency_s: float = Field(default=0, ge=0, le=60)
    baud: int | None = Field(default=None, gt=0)
    boot_text: str = ""
    boot_s: float = Field(default=0, ge=0, le=60)
    reset_on_open: bool = False


class Line:
    """One direction of a link. Times are in seconds, on any one clock."""

    def __init__(self, faults: LinkFaults, seed: str) -> None:
        self._faults = faults
        self._random = random.Random(seed)
        self._order = itertools.count()
        self._in_flight: list[tuple[float, int, bytes]] = []
        self._free_at = -math.inf

    @property
    def next_at(self) -> float:
        return self._in_flight[0][0] if self._in_flight else math.inf

    def put(self, data: bytes, now: float) -> None:
        """Send what one end wrote at once, which is nearly always one frame."""
        if not data:
            return
        faults, chance = self._faults, self._random.random
        late_s = chance() * faults.delay_s if chance() < faults.delay else 0
        self._carry(data, now, late_s)
        if chance() < faults.repeat:
            self._carry(data, now, chance() * faults.delay_s)

    def take(self, now: float) -> bytes:
        data = b""
        while self.next_at <= now:
            data += heapq.heappop(self._in_flight)[2]
        return data

    def clear(self) -> None:
        self._in_flight.clear()

    def _carry(self, data: bytes, now: float, late_s: float) -> None:
        faults, chance = self._faults, self._random.random
        if faults.flip or faults.drop:
            data = bytes(
                byte ^ (1 << self._random.randrange(8) if chance() < faults.flip else 0)
                for byte in data
                if chance() >= faults.drop
            )
        byte_s = _BITS_PER_BYTE / faults.baud if faults.baud else 0
        size = _PIECE if faults.baud else len(data) + 1
        for start in range(0, len(data), size):
            piece = data[start : start + size]
            self._free_at = max(self._free_at, now) + len(piece) * byte_s
            due = self._free_at + faults.latency_s + late_s
            heapq.heappush(self._in_flight, (due, next(self._order), piece))
