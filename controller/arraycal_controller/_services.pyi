"""What the main loop offers to request handlers and modules. For the type checker only.

They are written against `Core`, so the main loop imports them and they never import it.
"""

from array import array
from collections.abc import Callable
from typing import Protocol

from arraycal_controller._beam import Beam
from arraycal_controller._link import Link
from arraycal_controller._parts import Clock, Detector, Storage
from arraycal_controller._runs import Run
from arraycal_controller._store import Flag, Record

class Core(Protocol):
    """`Controller` documents each member."""

    identity: bytes
    detector: Detector
    clock: Clock
    storage: Storage | None
    beam: Beam
    link: Link
    log: array[int]
    counters: list[int]
    table: Record
    armed: Flag
    run: Run
    running: bool
    is_still: bool
    switch_source: Callable[[bool], object]

    def claim(self) -> None: ...
    def begin(self, run: Run) -> None: ...
    def stop(self, reason: int) -> None: ...
    def check_beam(self) -> None: ...
    def count(self, counter: int) -> None: ...

class Module(Protocol):
    """An optional part of the firmware."""

    def attach(self, controller: Core, /) -> None: ...
    def poll(self) -> int | None:
        """While it has work to do with no run, 1 more than the microseconds until then."""
