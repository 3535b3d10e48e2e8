"""A device behind a port, served by a thread of its own."""

import contextlib
import select
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TypeVar

from arraycal_hil._ends import PtyEnd, TcpEnd
from arraycal_hil._world import World

BAUD = 115200
_POLL_S = 0.004

_Device = TypeVar("_Device", bound="Served")


class Served(ABC):
    """`url` is the device's port. While `is_plugged` is false, the link to it is broken."""

    scheme = ""

    def __init__(self, world: World, listen: str, delays: bool) -> None:
        self.world = world
        self.is_plugged = True
        self.delays = delays
        self.end = PtyEnd() if listen == "pty" else TcpEnd(listen)
        self.url = self.end.url

    @property
    def resource(self) -> str:
        return f"{self.scheme}:{self.url}"

    def poll(self) -> None:
        select.select([self.end], [], [], _POLL_S)
        if self.end.accept():
            self.connected()
        data = self.end.read()
        if not self.is_plugged:
            self.end.hang_up()
        elif self.end.runs_at(BAUD):
            self.receive(data)
        elif data:  # a UART at another rate frames the bits wrongly, in both directions
            self.end.write(bytes(byte << 3 & 0xFF | 0x80 for byte in data))

    def spend(self, seconds: float) -> None:
        if self.delays:
            time.sleep(seconds)

    def connected(self) -> None:  # noqa: B027 - most devices cannot tell
        """Called for each new client."""

    @abstractmethod
    def receive(self, data: bytes) -> None:
        """Called every few milliseconds, and as soon as any bytes arrive."""


@contextlib.contextmanager
def serving(device: _Device) -> Iterator[_Device]:
    over = threading.Event()

    def serve() -> None:
        while not over.is_set():
            device.poll()

    thread = threading.Thread(target=serve, name="arraycal-equipment", daemon=True)
    thread.start()
    try:
        yield device
    finally:
        over.set()
        thread.join()
        device.end.close()
