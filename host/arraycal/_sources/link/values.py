"""What a controller reports."""

from dataclasses import dataclass
from typing import Any

from arraycal._values.table import Table


@dataclass(frozen=True)
class Info:
    """What a controller says of itself. `runtime` is `micropython` or `cpython`.

    `identity` tells the board from its twins. It is None for firmware that has none.
    """

    protocol: str
    firmware: str
    runtime: str
    runtime_version: str
    elements: int
    bits: int
    max_trim: int
    trim_step_mdb: int
    buffer: int
    has_storage: bool
    detector_law: tuple[int, ...]
    min_count: int
    max_count: int
    identity: str | None = None

    @classmethod
    def from_replies(cls, hello: dict[str, Any], detector: dict[str, Any]) -> "Info":
        runtime, _, runtime_version = hello["runtime"].partition(" ")
        return cls(
            protocol=f"{hello['protocol_major']}.{hello['protocol_minor']}",
            firmware=hello["firmware"],
            runtime=runtime,
            runtime_version=runtime_version,
            elements=hello["elements"],
            bits=hello["bits"],
            max_trim=hello["max_trim"],
            trim_step_mdb=hello["trim_step_mdb"],
            buffer=hello["buffer"],
            has_storage=bool(hello["has_storage"]),
            detector_law=tuple(detector["law"]),
            min_count=detector["min_count"],
            max_count=detector["max_count"],
        )


@dataclass(frozen=True)
class Boot:
    """What a controller had been through when the port was opened. None is not known.

    `by_opening` says that opening the port reset it. `beam_is_set` says that a host has given it
    a beam since it booted.
    """

    by_opening: bool | None
    beam_is_set: bool | None


@dataclass(frozen=True)
class Status:
    """The present or last run, and the error counters since boot.

    `beam_failed` says that the beam could not be written back to the shifters. `generation` rises
    with each table stored, and is 0 if there is none.
    """

    state: str
    taken: int
    beam_failed: bool
    generation: int
    counters: dict[str, int]

    @property
    def is_running(self) -> bool:
        return self.state in ("measuring", "playing", "holding")


@dataclass(frozen=True)
class Holding:
    """A controller's account of its shifters. The `misplaced` elements are not in `beam`."""

    status: Status
    beam: Table
    misplaced: tuple[int, ...]

    @property
    def is_whole(self) -> bool:
        return not (self.status.beam_failed or self.misplaced)
