"""What takes many requests: moving a table, starting a plan and collecting its log."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from arraycal._sources.link.errors import Refused, run_failed
from arraycal._sources.link.pacing import Pacer
from arraycal._sources.link.session import Session
from arraycal._values.errors import LinkError
from arraycal._values.plans import Plan
from arraycal._values.types import Bools, Ints
from arraycal_protocol import table_check


def stage(session: Session, data: bytes, offset: int = 0) -> None:
    """Write `data` into the staged table."""

    def part(size: int) -> dict[str, Any]:
        return {"offset": offset, "data": data[:size]}

    while data:
        size = session.request_part("stage", part)[1]
        data, offset = data[size:], offset + size


def fetch(session: Session, bank: str, length: int) -> bytes:
    """The first `length` bytes of a table."""
    data = b""

    def part(size: int) -> dict[str, Any]:
        return {"bank": bank, "offset": len(data), "count": min(size, length - len(data))}

    while len(data) < length:
        more = session.request_part("fetch", part)[0]["data"]
        if not 0 < len(more) <= length - len(data):
            raise Refused("fetch", "bad_length")
        data += more
    return data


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


def stage_trims(session: Session, plan: Plan, beam: bytes) -> dict[str, Any]:
    """Stage the plan's trims behind its base, and return the fields that `start_trimmed` adds."""
    base = beam if plan.method in ("coded", "states") else plan.base
    trims = plan.trims or bytes(plan.elements)
    stage(session, trims, plan.elements)
    return {"table_check": table_check(base + trims), "trim_span": plan.max_trim}


def stage_reach(session: Session, plan: Plan) -> dict[str, Any]:
    """Stage a dither's reaches behind its base, and return the field that `start_dithered` adds."""
    stage(session, plan.reach, plan.elements)
    return {"reach_check": table_check(plan.base + plan.reach)}


def collect(
    session: Session, first: int, count: int, buffer: int, longest_reading_s: float
) -> Iterator[tuple[Ints, Bools]]:
    """The sums and clipped flags from reading `first`, until `count` or until the run stops.

    `buffer` is the number of readings that the controller's log holds.
    """
    width, moved_at = 3, time.monotonic()
    pacer = Pacer(first, buffer, moved_at)

    def part(size: int) -> dict[str, Any]:
        return {"first": first, "count": min(size // width, count - first)}

    while first < count:
        try:
            reply, size = session.request_part("read", part)
        except Refused as refusal:
            if refusal.error == "no_readings":
                return
            raise
        sums, clipped = _readings(reply, part(size)["count"])
        now, width = time.monotonic(), reply["width"]
        if len(sums):
            first += len(sums)
            yield sums, clipped
            moved_at = time.monotonic()
        elif reply["state"] in ("driver_failed", "crashed"):
            raise run_failed(first, reply["state"])
        elif reply["state"] != "measuring":
            return
        elif now - moved_at > longest_reading_s:
            raise LinkError(
                f"The controller has been at reading {first:,} for {now - moved_at:.0f} s",
                "Check its detector and its clock",
            )
        if reply["state"] == "measuring":
            wanted = first + part(session.data_size)["count"]
            session.port.pause(pacer.pause_s(first - len(sums), reply["taken"], wanted, now))


def unpack_readings(data: bytes, width: int) -> tuple[Ints, Bools] | None:
    """The sums and clipped flags in the reply to `read`; None if it holds no whole readings."""
    if width not in (3, 4) or len(data) % width:
        return None
    words = np.frombuffer(data, np.uint8).reshape(-1, width) @ 256 ** np.arange(width)
    flag = 1 << (8 * width - 1)
    return words & (flag - 1), words >= flag


def _readings(reply: dict[str, Any], most: int) -> tuple[Ints, Bools]:
    data, width = reply["data"], reply["width"]
    readings = unpack_readings(data, width)
    if readings is None or len(data) > most * width:
        raise LinkError(
            f"The controller sent {len(data)} bytes for {most} readings of {width} bytes",
            "Install matching firmware with `arraycal firmware`",
        )
    return readings
