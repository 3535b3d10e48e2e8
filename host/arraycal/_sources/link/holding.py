"""The host's side of the controller's optional holding module."""

import contextlib
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from construct import GreedyRange

from arraycal._sources.link.errors import Refused
from arraycal._sources.link.session import Session
from arraycal._values.errors import LinkError
from arraycal._values.table import Table
from arraycal._values.types import Floats, Ints
from arraycal_protocol import _holding as layout
from arraycal_protocol import table_check

_log = logging.getLogger("arraycal")


@dataclass(frozen=True, eq=False)
class HoldRecord:
    """See the protocol page. `history` has each event's reading and reason, newest first."""

    state: str
    reason: str
    applies: bool
    fades: bool
    phase_sign: int
    baseline: int
    readings: int
    history: list[tuple[int, str]]
    drift_cdeg: Ints
    noise_deg: Floats
    faults: list[str]

    def taken_out_of(self, beam: Table, bits: int) -> Table:
        """What was commanded, if the array holds `beam`."""
        shifts = ((self.drift_cdeg << bits) + 18_000) // 36_000 * self.applies
        return Table(((beam.states + shifts) % (1 << bits)).astype(np.uint8), beam.trims)


def record_size(elements: int) -> int:
    events = layout.EVENTS * layout.EVENT.sizeof()
    return int(layout.HEAD.sizeof() + events + elements * layout.ELEMENT.sizeof())


def read_record(session: Session, elements: int) -> HoldRecord | None:
    """None if the controller does not have the module."""
    first, size, data = record_size(0), record_size(elements), b""

    def part(most: int) -> dict[str, Any]:
        return {"offset": len(data), "count": min(most, size - len(data)) & ~1}

    while len(data) < size:
        try:
            more = session.request_part("holding_read", part)[0]["data"]
        except Refused as refusal:
            if refusal.error == "unknown_message":
                return None
            raise
        if not 0 < len(more) <= size - len(data):
            raise Refused("holding_read", "bad_length")
        data += more
    head = layout.HEAD.parse(data)
    events = GreedyRange(layout.EVENT).parse(data[layout.HEAD.sizeof() : first])
    drift_cdeg, health = np.frombuffer(data[first:], "<i2").astype(np.int64).reshape(-1, 2).T
    history = [(_joined(each.readings), _name(layout.REASONS, each.reason)) for each in events]
    return HoldRecord(
        _name(layout.STATES, head.state),
        _name(layout.REASONS, head.reason),
        bool(head.applies),
        bool(head.fades),
        -1 if head.lags else 1,
        _joined(head.baseline),
        _joined(head.readings),
        [event for event in history if event != (0, "none")],
        drift_cdeg,
        np.asarray((health >> 2) / 100),
        [_name(layout.FAULTS, fault) for fault in (health & 3).tolist()],
    )


def send_reference(session: Session, reference: bytes) -> None:
    """Holding starts once the last part has arrived."""
    whole, offset = {"size": len(reference), "check": table_check(reference)}, 0

    def part(size: int) -> dict[str, Any]:
        return whole | {"offset": offset, "data": reference[offset : offset + size]}

    while offset < len(reference):
        offset += session.request_part("holding_start", part)[1]


def resume_holding(session: Session, patience_s: float) -> None:
    """A failure does no harm: the module may be absent, and otherwise it resumes by itself."""
    with contextlib.suppress(LinkError):
        if session.request("holding_resume", {}, patience_s)["has_table"]:
            _log.warning(
                "The controller adds no drift correction to this table. Holding goes on when the "
                "board's application commands a beam, or after `arraycal hold start`."
            )


def _joined(words: list[int]) -> int:
    return sum(word << 15 * at for at, word in enumerate(words))


def _name(names: dict[str, str], number: int) -> str:
    """Later firmware may have more."""
    return list(names)[number] if 0 <= number < len(names) else f"number {number}"
