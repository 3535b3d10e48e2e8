"""A port that answers from a recording, so that a run can be repeated with no device."""

from collections import deque
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from arraycal._sources.link.traffic import holds_verification, read_traffic
from arraycal._values.errors import LinkError
from arraycal._values.plans import Method, Plan
from arraycal_protocol import (
    Frame,
    FrameDecoder,
    Message,
    ProtocolError,
    decode,
    encode,
    encode_frame,
)

SCHEME = "replay://"
_STARTS = ("start", "start_trimmed")

# These depend on chance or on the link's timing, so they differ between two runs that are the same.
# What was staged is still compared, through the `check` of the request that uses it.
_UNRECORDED = ("ping", "stage")
_FREE_FIELDS = {
    "hello": ("nonce",),
    "start": ("silence_ms",),
    "start_trimmed": ("silence_ms",),
    "read": ("count",),
    "fetch": ("count",),
    "stage": ("offset", "data"),
    "hold": ("silence_ms", "offset", "data"),
    "hold_trimmed": ("silence_ms", "offset", "data"),
}


class _Exchange(NamedTuple):
    """`staged` is the controller's staged table at the time of the `request`."""

    request: Message
    reply: Frame
    staged: bytes


class ReplayPort:
    """Gives each request the reply that it had, and refuses a request that the recording lacks."""

    fault = None

    def __init__(self, path: Path) -> None:
        self.name = f"{SCHEME}{path}"
        self.verifies = holds_verification(path)
        self._exchanges = _exchanges(path)
        self._decoder = FrameDecoder()
        self._pending = b""

    def send(self, data: bytes) -> None:
        for request in self._decoder.feed(data):
            assert isinstance(request, Frame)
            reply = self._answer(decode(request))
            header = {key: getattr(request, key) for key in ("session", "sequence", "attempt")}
            self._pending += encode_frame(replace(reply, **header))

    def receive(self, timeout_s: float) -> bytes:
        data, self._pending = self._pending, b""
        return data

    def pause(self, seconds: float) -> None:
        """A recording is always ready."""

    def close(self) -> None:
        self._exchanges.clear()

    def next_plans(self, most: int, elements: int, bits: int) -> list[Plan]:
        """The plans of the next runs that the recording starts."""
        starts = (each for each in self._exchanges if each.request.name in _STARTS)
        return [_plan_of(each, elements, bits) for each in islice(starts, most)]

    def _answer(self, request: Message) -> Frame:
        asked = _essence(request)
        recorded = _essence(self._exchanges[0].request) if self._exchanges else "its end"
        if asked == recorded:
            return self._exchanges.popleft().reply
        if request.name in _UNRECORDED:
            return encode(Message(request.name, is_reply=True), 0, 0)
        raise LinkError(
            f"This run asks for {asked} where {self.name} has {recorded}",
            "Give the same command and options as when it was recorded",
        )


def _exchanges(path: Path) -> deque[_Exchange]:
    """Each request that was answered, once, with its reply."""
    exchanges: deque[_Exchange] = deque()
    request = answered = None
    staged = b""
    for event in read_traffic(path):
        if not isinstance(event.frame, Frame):
            continue
        if event.from_host:
            request = replace(event.frame, attempt=0)
        elif request is not None and request != answered and event.frame.answers(request):
            answered = request
            try:
                message = decode(request)
            except ProtocolError:
                continue  # a newer host's request, which this one will not make
            if message.name == "stage" and not event.frame.is_error:
                offset, data = message.fields["offset"], message.fields["data"]
                staged = staged[:offset].ljust(offset, b"\0") + data + staged[offset + len(data) :]
            # A `stage` that met a reset changed what the host did next, so it cannot be skipped.
            met_reset = message.name == "stage" and event.frame.is_error
            if message.name not in _UNRECORDED or met_reset:
                exchanges.append(_Exchange(message, event.frame, staged))
    return exchanges


def _essence(request: Message) -> str:
    free = _FREE_FIELDS.get(request.name, ())
    fields = (f"{key}={value!r}" for key, value in request.fields.items() if key not in free)
    return f"{request.name}({', '.join(fields)})"


def _plan_of(start: _Exchange, elements: int, bits: int) -> Plan:
    """The wire does not tell `states` from `coded`, or `multi` in groups of one from `rev`."""
    fields, trims = start.request.fields, start.staged[elements : 2 * elements]
    plan = Plan("coded", elements, bits, fields["count"], seed=fields["seed"])
    if fields["kind"] == "coded":
        plan = replace(plan, block_log2=fields["block_log2"])
    else:
        steps = tuple(fields["steps"])
        method: Method = "multi" if len(steps) > 1 else "rev" if steps else "hold"
        base = start.staged[:elements]
        plan = replace(plan, method=method, base=base, steps=steps, points=fields["points"])
    if span := fields.get("trim_span"):
        return replace(plan, max_trim=span)
    return replace(plan, trims=trims) if start.request.name == "start_trimmed" else plan
