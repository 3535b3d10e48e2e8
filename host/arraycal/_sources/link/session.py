"""Requests and replies over a link that loses, repeats and delays them."""

import secrets
import threading
import time
from collections.abc import Callable
from typing import Any

from arraycal._sources.link.errors import REPORT, Refused, Restarted
from arraycal._sources.link.ports import Port
from arraycal._values.errors import LinkError
from arraycal_protocol import (
    MAX_DATA,
    VERSION,
    Frame,
    FrameDecoder,
    Message,
    ProtocolError,
    decode,
    encode,
    encode_frame,
)

_GREETING_S = 4.0  # long enough for a board that reboots when its port is opened
_PATIENCE_S = 10.0  # long enough to replug a cable
_FIRST_TIMEOUT_S = 0.25
_SHORTEST_TIMEOUT_S = 0.015
_LONGEST_FRAME_S = 0.3  # at 9,600 baud
_LEAST_DATA = 24
_FEWEST_ATTEMPTS = 20  # on a link that carries something, however slow it is


class Session:
    """Sends each request until it is answered. The controller acts on it only once.

    The timeout follows the measured round trip, by Jacobson's estimator. A reply says which
    attempt it answers, so every exchange gives a true sample.
    """

    def __init__(self, port: Port) -> None:
        self.port = port
        self.patience_s = _PATIENCE_S
        self.retries = 0
        self.bytes_sent = self.bytes_received = 0
        self.data_size = MAX_DATA  # what to put in one frame: less while frames are being lost
        self._opened_at = time.monotonic()
        self._lock = threading.Lock()
        self._decoder = FrameDecoder()
        self._number = 0
        self._sequence = secrets.randbits(16)  # so that replies to an earlier host do not match
        self._round_trip_s = self._spread_s = 0.0

    @property
    def age_s(self) -> float:
        """The time since the port was opened."""
        return time.monotonic() - self._opened_at

    @property
    def timeout_s(self) -> float:
        if not self._round_trip_s:
            return _FIRST_TIMEOUT_S
        return _SHORTEST_TIMEOUT_S + self._round_trip_s + 4 * self._spread_s

    @property
    def silence_ms(self) -> int:
        """How long the controller should wait for us before it puts the beam back."""
        return round(1000 * min(2 + 4 * self.timeout_s, 30))

    def open(self) -> dict[str, Any]:
        """Start a new session, and return what the controller says of itself."""
        patience_s = None if self._number else _GREETING_S
        reply = self.request("hello", {"nonce": secrets.randbits(30)}, patience_s)
        self._number = reply["session"]
        return reply

    def request(
        self, name: str, fields: dict[str, Any], patience_s: float | None = None
    ) -> dict[str, Any]:
        """The fields of the reply. Raises Refused, Restarted, or LinkError if none comes.

        `patience_s` is a strict limit, in place of the usual one that suits itself to the link.
        """
        return self.request_part(name, lambda _: fields, patience_s)[0]

    def request_part(
        self,
        name: str,
        fields_for: Callable[[int], dict[str, Any]],
        patience_s: float | None = None,
    ) -> tuple[dict[str, Any], int]:
        """As `request`, for a request that moves up to a given number of bytes.

        A long frame seldom crosses a noisy link, so one that is lost twice gives way to a new and
        shorter request; both may act. Also returns the number of bytes that was given in the end.
        """
        with self._lock:
            frame, size = self._exchange(name, fields_for, patience_s)
        if name == "hello" and len(frame.payload) > 1 and frame.payload[0] != VERSION[0]:
            raise LinkError(
                f"The controller speaks protocol {frame.payload[0]}, and this host {VERSION[0]}",
                "Install matching firmware with `arraycal firmware`, or upgrade arraycal",
            )
        try:
            reply = decode(frame)
        except ProtocolError as error:
            raise LinkError(
                f"The controller answered '{name}' with {error.cause}", REPORT
            ) from error
        if reply.name == name:
            return reply.fields, size
        if reply.fields["error"] == "no_session":
            raise Restarted
        raise Refused(name, reply.fields["error"])

    def _exchange(
        self, name: str, fields_for: Callable[[int], dict[str, Any]], patience_s: float | None
    ) -> tuple[Frame, int]:
        number = 0 if name == "hello" else self._number
        started = time.monotonic()
        # A slow link needs longer for the same number of attempts.
        usual_s = self.patience_s * (1 + 2 * min(self._round_trip_s, 1))
        give_up_at = started + (patience_s or usual_s)
        received_before = self.bytes_received
        fields = None
        sent_at: dict[int, float] = {}
        attempt = 0
        while (now := time.monotonic()) < give_up_at:
            if attempt and attempt % 2 == 0:
                self.data_size = max(self.data_size // 2, _LEAST_DATA)
            if (wanted := fields_for(self.data_size)) != fields:
                fields, size = wanted, self.data_size
                self._sequence = (self._sequence + 1) % 65536
            request = encode(Message(name, wanted), number, self._sequence, attempt % 256)
            sent_at[request.attempt] = now
            data = encode_frame(request)
            self.port.send(data)
            self.bytes_sent += len(data)
            # Losses are noise and not congestion, so back off gently.
            wait_s = self.timeout_s * (1 + attempt / 4)
            if reply := self._await(request, min(now + wait_s, give_up_at)):
                self._learn(time.monotonic() - sent_at.get(reply.attempt, now), reply.attempt > 0)
                return reply, size
            attempt += 1
            self.retries += 1
            is_alive = self.bytes_received > received_before
            if is_alive and attempt < _FEWEST_ATTEMPTS and not patience_s:
                give_up_at = max(give_up_at, time.monotonic() + wait_s)
        raise self._no_answer(now - started, self.bytes_received - received_before)

    def _await(self, request: Frame, deadline: float) -> Frame | None:
        latest = deadline + _LONGEST_FRAME_S
        while True:
            data = self.port.receive(max(deadline - time.monotonic(), 0))
            self.bytes_received += len(data)
            for frame in self._decoder.feed(data):
                if isinstance(frame, Frame) and frame.answers(request):
                    return frame
            now = time.monotonic()
            if data and data[-1]:  # a frame is still arriving
                deadline = min(max(deadline, now + self.timeout_s), latest)
            if now >= deadline:
                return None

    def _learn(self, sample_s: float, lost: bool) -> None:
        if self._round_trip_s:
            self._spread_s += (abs(sample_s - self._round_trip_s) - self._spread_s) / 4
            self._round_trip_s += (sample_s - self._round_trip_s) / 8
        else:
            self._round_trip_s, self._spread_s = sample_s, sample_s / 2
        size = self.data_size * 3 // 4 if lost else self.data_size + _LEAST_DATA
        self.data_size = min(max(size, _LEAST_DATA), MAX_DATA)

    def _no_answer(self, waited_s: float, received: int) -> LinkError:
        name = self.port.name
        if self.port.fault:
            return LinkError(
                f"Lost {name}, and it did not come back within {waited_s:.0f} s: {self.port.fault}",
                "Check the cable and the controller's power",
            )
        if received:
            return LinkError(
                f"{name} sent {received:,} bytes in {waited_s:.0f} s, but no controller's answer",
                "Check [--baud] and the cable, and that the board runs arraycal and not its REPL",
            )
        return LinkError(
            f"No answer from {name} in {waited_s:.0f} s",
            "Check that the controller is powered and runs the arraycal firmware, "
            "and check [--port], [--baud] and the wiring",
        )
