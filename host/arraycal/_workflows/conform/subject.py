"""The controller under test, spoken to frame by frame with none of a host's retries."""

import secrets
import time
from dataclasses import replace
from typing import Any

import numpy as np

from arraycal._sources.link import Device
from arraycal._sources.link.errors import OtherBoard
from arraycal._sources.link.runs import unpack_readings
from arraycal._values.plans import Plan
from arraycal._values.types import Ints
from arraycal_protocol import (
    VERSION,
    Frame,
    FrameDecoder,
    Message,
    ProtocolError,
    decode,
    encode,
    encode_frame,
    table_check,
)

_ATTEMPTS = 6
_LEAST_WAIT_S = 0.1  # doubled up to `_ATTEMPTS`, this outlasts a write to flash
PART = 96  # bytes of a table in one frame: short, so that a noisy link is not taken for a fault
_STALLED_S = 3.0  # with no new reading
_LOOK_S = 0.02
PATIENT_MS = 30_000  # a `silence_ms` that no check outlasts
ENDLESS = 1 << 29  # readings in a run that is not meant to end by itself
_NEW_IN_1_1 = ("identify", "time_row", "start_trimmed", "hold_trimmed")
_OPTIONAL_SINCE_1_1 = ("hold", "play", *_NEW_IN_1_1)
_NEW_IN_1_2 = ("start_dithered", "holding_read", "holding_resume")


class Breach(Exception):
    """The controller does not do what the page says."""


class Untested(Exception):
    """A check does not apply to this controller, or cannot be made on it."""


def require(condition: object, breach: str) -> None:
    if not condition:
        raise Breach(breach)


def version_judged(protocol: str) -> tuple[int, ...]:
    """The version that a controller declares, or the newest known here if it declares a later."""
    return min(tuple(map(int, protocol.split("."))), VERSION)


class Subject:
    """`beam` is the table that the checks work about: not the array's own, and not all zeros.

    Its trims are the array's, so that no check raises the gain. Only the rules of protocol
    `version` apply.
    """

    def __init__(self, device: Device) -> None:
        self.info = device.info
        self.version = version_judged(device.info.protocol)
        self.session = 0
        self.heard: list[Frame] = []  # every frame since this was last emptied
        self.wait_s = max(_LEAST_WAIT_S, 2 * device.session.timeout_s)
        self._port = device.session.port
        self._sequence = secrets.randbits(16)
        self._decoder = FrameDecoder()
        found = device.known_beam()
        self.beam = self.shifted(found.states.tobytes() + found.trims.tobytes())

    def shifted(self, table: bytes) -> bytes:
        """Another table, in which every state is different."""
        count, states = self.info.elements, 1 << self.info.bits
        steps = 1 + 5 * np.arange(count) % max(states - 1, 1)
        moved = (np.frombuffer(table[:count], np.uint8) + steps) % states
        return moved.astype(np.uint8).tobytes() + table[count:]

    @property
    def states(self) -> bytes:
        return self.beam[: self.info.elements]

    def begin(self) -> None:
        """A new session with the same board, with no run, and `beam` in place."""
        self.hello()
        if self.info.identity and (other := self.ask("identify")["identity"]) != self.info.identity:
            raise OtherBoard(self._port.name, self.info.identity, other)
        self.ask("abort")
        self.ask("activate", check=self.stage(self.beam))

    def hello(self) -> Frame:
        """Open a session, and return the request that did."""
        request = self.frame("hello", nonce=secrets.randbits(30))
        self.session = self.fields(request)["session"]
        return request

    def frame(self, name: str, **fields: object) -> Frame:
        """The next request."""
        self._sequence = (self._sequence + 1) % 65536
        return encode(Message(name, fields), 0 if name == "hello" else self.session, self._sequence)

    def skip(self, requests: int) -> None:
        self._sequence = (self._sequence + requests) % 65536

    def send(self, data: bytes) -> None:
        self._port.send(data)

    def pause(self, seconds: float) -> None:
        self._port.pause(seconds)

    def reply(self, request: Frame) -> Frame:
        for attempt in range(_ATTEMPTS):
            self.send(encode_frame(replace(request, attempt=request.attempt + attempt)))
            deadline = time.monotonic() + self.wait_s * (1 + attempt)
            while (left_s := deadline - time.monotonic()) > 0:
                found = self._decoder.feed(self._port.receive(left_s))
                self.heard += (frames := [each for each in found if isinstance(each, Frame)])
                if reply := next((each for each in frames if each.answers(request)), None):
                    return reply
        raise Breach(f"It does not answer {_name(request)}")

    def fields(self, request: Frame) -> dict[str, Any]:
        """Those of the reply; of an error reply, `error`."""
        try:
            return decode(self.reply(request)).fields
        except ProtocolError as error:
            raise Breach(f"It answers {_name(request)} with a {error.cause}") from error

    def ask(self, name: str, **fields: object) -> dict[str, Any]:
        """The reply to a request that it must accept."""
        if self.version < (1, 1) and name in _NEW_IN_1_1:
            raise Untested(f"Protocol 1.0 does not have `{name}`")
        if self.version < (1, 2) and name in _NEW_IN_1_2:
            raise Untested(f"Protocols before 1.2 do not have `{name}`")
        reply = self.fields(self.frame(name, **fields))
        if reply.get("error") == "unknown_message" and name in _OPTIONAL_SINCE_1_1 + _NEW_IN_1_2:
            require(self.version >= (1, 1), f"It lacks `{name}`, which is optional only since 1.1")
            raise Untested(f"It does not have `{name}`, which is optional")
        require("error" not in reply, f"It refuses a sound `{name}` with `{reply.get('error')}`")
        return reply

    def refuses(self, error: str, what: str, request: Frame) -> None:
        found = self.fields(request).get("error")
        answer = f"gets `{found}`" if found is not None else "is accepted"
        require(found == error, f"{what} {answer}, and should get `{error}`")

    def stage(self, data: bytes) -> int:
        """Stage `data`, and return its check."""
        for offset in range(0, len(data), PART):
            self.ask("stage", offset=offset, data=data[offset : offset + PART])
        return table_check(data)

    def bank(self, name: str) -> bytes | None:
        size, data = 2 * self.info.elements, b""
        for offset in range(0, size, PART):
            count = min(PART, size - offset)
            reply = self.fields(self.frame("fetch", bank=name, offset=offset, count=count))
            if reply.get("error") == "no_table" and name in ("stored", "previous"):
                return None
            require(len(reply.get("data", b"")) == count, f"It does not give the `{name}` bank")
            data += reply["data"]
        return data

    def is_back(self, when: str, state: str | None = None) -> None:
        """Require the beam, and the run state that says why."""
        require(self.bank("live") == self.beam, f"{when}, the shifters do not hold the beam")
        require(self.bank("beam") == self.beam, f"{when}, the `beam` bank has changed")
        found = self.ask("status")["state"]
        require(state in (None, found), f"{when}, the state is `{found}` and not `{state}`")

    def plan_fields(self, plan: Plan) -> dict[str, Any]:
        """Stage the plan's base, and return its fields."""
        # Only 1.1 says that a sweep with no steps ignores `points`, so 1.0 gets one in range.
        points = 2 if plan.base and self.version < (1, 1) else 0
        return {
            "kind": "sweep" if plan.base else "coded",
            "count": plan.count,
            "points": plan.points or points,
            "seed": plan.seed,
            "block_log2": plan.block_log2,
            "check": self.stage(plan.base or self.states),
            "steps": bytes(plan.steps),
        }

    def start_fields(self, plan: Plan, **changes: object) -> dict[str, Any]:
        timing = {"first": 0, "settle_us": 0, "average": 1, "silence_ms": PATIENT_MS}
        return self.plan_fields(plan) | timing | changes

    def coded(self, count: int = ENDLESS, seed: int = 1, block_log2: int = 0) -> Plan:
        size = (self.info.elements, self.info.bits)
        return Plan("coded", *size, count, seed=seed, block_log2=block_log2)

    def held(self, states: bytes, count: int) -> Plan:
        return Plan("hold", self.info.elements, self.info.bits, count, states)

    def wait_for(self, taken: int) -> dict[str, Any]:
        """The status once the run has taken this many readings, or has ended."""
        seen, moved_at = -1, time.monotonic()
        while (status := self.ask("status"))["taken"] < taken and status["state"] == "measuring":
            if status["taken"] != seen:
                seen, moved_at = status["taken"], time.monotonic()
            require(time.monotonic() < moved_at + _STALLED_S, f"Its run stalls at reading {seen:,}")
            self.pause(_LOOK_S)
        return status

    def sums(self, plan: Plan, **changes: Any) -> Ints:
        """Take a short run to its end, and return its readings."""
        first, sums = changes.get("first", 0), list[int]()
        self.ask("start", **self.start_fields(plan, **changes))
        while (at := first + len(sums)) < plan.count:
            self.ask("read", first=at, count=0)  # frees those before, in however small a log
            self.wait_for(at + 1)
            reply = self.ask("read", first=at, count=8)
            readings = unpack_readings(reply["data"], reply["width"])
            if readings is None or not 0 < len(readings[0]) <= min(8, plan.count - at):
                raise Breach(f"`read` does not give reading {at} of a run of {plan.count}")
            sums += readings[0].tolist()
        return np.array(sums)


def _name(request: Frame) -> str:
    try:
        return f"`{decode(request).name}`"
    except ProtocolError:
        return "a request that it cannot use"
