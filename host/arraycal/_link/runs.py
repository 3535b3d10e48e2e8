"""Starting a plan on the controller, and collecting its log."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from arraycal._errors import LinkError
from arraycal._link.session import Refused, Session
from arraycal._plans import Plan
from arraycal._types import Bools, Ints
from arraycal_protocol import table_check

_LONGEST_PAUSE_S = 0.5  # well inside the time after which the controller gives us up
_SHORTEST_PAUSE_S = 0.002
_FAILURES = {"driver_failed": "driver_failed", "crashed": "internal"}


def stage(session: Session, data: bytes, offset: int = 0) -> None:
    while data:
        size = session.data_size
        session.request("stage", {"offset": offset, "data": data[:size]})
        data, offset = data[size:], offset + size


def stage_plan(session: Session, plan: Plan, beam: bytes) -> dict[str, Any]:
    """Stage the plan's base, and return the fields that describe the plan."""
    coded = plan.method in ("coded", "states")
    base = beam if coded else plan.base
    stage(session, base)
    return {
        "kind": "coded" if coded else "sweep",
        "count": plan.count,
        "points": plan.points,
        "seed": plan.seed,
        "block_log2": plan.block_log2,
        "check": table_check(base),
        "steps": bytes(plan.steps),
    }


def collect(
    session: Session, first: int, count: int, longest_reading_s: float
) -> Iterator[tuple[Ints, Bools]]:
    """The sums and clipped flags from reading `first`, until `count` or until the run stops.

    Asks about as often as a frame fills, so that few bytes are spent on asking.
    """
    width, taken = 3, first
    asked_at = moved_at = time.monotonic()
    pause_s = 0.0
    while first < count:
        wanted = min(session.data_size // width, count - first)
        try:
            reply = session.request("read", {"first": first, "count": wanted})
        except Refused as refusal:
            if refusal.error == "no_readings":
                return
            raise
        now, width = time.monotonic(), reply["width"]
        sums, clipped = _unpack(reply["data"], width, wanted)
        if len(sums):
            first += len(sums)
            yield sums, clipped
            moved_at = time.monotonic()
        elif reply["state"] in _FAILURES:
            raise Refused("start", _FAILURES[reply["state"]])
        elif reply["state"] != "measuring":
            return
        elif now - moved_at > longest_reading_s:
            raise LinkError(
                f"The controller has been at reading {first:,} for {now - moved_at:.0f} s",
                "Check its detector and its clock",
            )
        short_by = min(wanted, count - first) - (reply["taken"] - first)
        if short_by > 0 and reply["state"] == "measuring":
            each_s = (now - asked_at) / max(reply["taken"] - taken, 0.5)
            pause_s = min(
                1.2 * short_by * each_s, 4 * pause_s + _SHORTEST_PAUSE_S, _LONGEST_PAUSE_S
            )
            session.port.pause(pause_s)
        asked_at, taken = now, reply["taken"]


def _unpack(data: bytes, width: int, most: int) -> tuple[Ints, Bools]:
    if width not in (3, 4) or len(data) % width or len(data) > most * width:
        raise LinkError(
            f"The controller sent {len(data)} bytes for {most} readings of {width} bytes",
            "Install matching firmware with `arraycal firmware`",
        )
    words = np.frombuffer(data, np.uint8).reshape(-1, width) @ 256 ** np.arange(width)
    flag = 1 << (8 * width - 1)
    return words & (flag - 1), words >= flag
