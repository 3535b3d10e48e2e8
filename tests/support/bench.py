"""The real controller, a link and a host in one thread, on one virtual clock.

Minutes of silence and slow links then cost nothing, and every run is the same.
"""

import contextlib
import random
from types import SimpleNamespace
from unittest import mock

import numpy as np

from arraycal._sources.link import Device
from arraycal._sources.link.session import Session
from arraycal._sources.link.traffic import RecordingPort
from arraycal_controller import Controller
from arraycal_controller import _wire as wire
from arraycal_hil import ArraySettings, LinkFaults, World
from arraycal_hil._flash import Flash, PowerCut
from arraycal_hil._line import Line
from arraycal_hil._retakes import Retakes
from arraycal_hil._runtimes.rig import Clock, Uart
from arraycal_protocol import FrameDecoder, Message, decode, encode, encode_frame, table_check

POLL_US = 100  # what one turn of the main loop is taken to cost
_IDLE_US = 20_000
_PERIOD = 1 << 30


class Bench:
    """A board, and a Port to it. `before_send` is called with the count of frames sent so far."""

    name = "the bench"
    fault = None

    def __init__(self, *, link=None, seed=0, world_seed=0, flash=None, options=None, **settings):
        self.world = World(ArraySettings(**settings), world_seed)
        self.flash = flash or Flash()
        self.now_us = self.sent = self.deaf_until_us = 0
        self.before_send = lambda sent: None
        self.options = options or {}
        self._faults = link or LinkFaults()
        self._down, self._up = (Line(self._faults, f"{way} {seed}") for way in ("down", "up"))
        self._retakes = Retakes(self.world)
        self.session = self.sequence = 0
        self.boot()

    def boot(self):
        self.clock, self.uart = Clock(), Uart()
        self._booted_us = self.now_us
        self._advance(0)
        world = self.world
        self.shifters, self.detector = world._parts()
        options = {"storage": self.flash} | self.options
        self.controller = Controller(self.shifters, self.detector, self.uart, self.clock, **options)
        self.deaf_until_us = max(self.deaf_until_us, self.now_us + self._faults.boot_s * 1e6)
        self._up.put(self._faults.boot_text.encode(), self.monotonic())

    def as_release_1(self):
        """Take away the messages that came after protocol 1.0, until the next boot."""
        for code, *_ in (wire.IDENTIFY, wire.TIME_ROW, wire.START_TRIMMED, wire.HOLD_TRIMMED):
            self.controller.link._handlers.pop(code, None)
        return self

    def monotonic(self):
        return self.now_us / 1e6

    def send(self, data):
        self.before_send(self.sent)
        self.sent += 1
        self._down.put(data, self.monotonic())

    def receive(self, timeout_s):
        until_us = self.now_us + timeout_s * 1e6
        while True:
            self._turn(until_us)
            data = self._up.take(self.monotonic())
            if data or self.now_us >= until_us:
                return data

    def pause(self, seconds):
        until_us = self.now_us + seconds * 1e6
        while self.now_us < until_us:
            self._turn(until_us)

    def close(self):
        """The board runs on."""

    @contextlib.contextmanager
    def connect(self, record=None):
        chance = SimpleNamespace(randbits=random.Random(self.now_us).getrandbits)
        with (
            mock.patch.multiple("arraycal._sources.link.session", time=self, secrets=chance),
            mock.patch("arraycal._sources.link.runs.time", self),
            mock.patch("arraycal._sources.link.traffic.time", self),
            mock.patch.multiple("arraycal._workflows.conform.subject", time=self, secrets=chance),
            contextlib.closing(RecordingPort(self, record) if record else self) as port,
        ):
            yield Device(Session(port))

    def frame(self, name, **fields):
        """The next request, for tests that speak the protocol without the host."""
        self.sequence = (self.sequence + 1) % 65536
        return encode(Message(name, fields), 0 if name == "hello" else self.session, self.sequence)

    def exchange(self, frame):
        """The replies to a frame."""
        self.send(encode_frame(frame))
        self.pause(0.002)
        return FrameDecoder().feed(self.receive(0))

    def ask(self, name, **fields):
        """The reply's fields, which are {"error": name} for a refusal."""
        (reply,) = self.exchange(self.frame(name, **fields))
        fields = decode(reply).fields
        self.session = fields.get("session", self.session)
        return fields

    def load(self, message, table):
        assert self.ask("stage", offset=0, data=bytes(table)) == {}
        return self.ask(message, check=table_check(bytes(table)))

    def _turn(self, until_us):
        received = self._down.take(self.monotonic())
        if received and self.now_us >= self.deaf_until_us:
            self._retakes.watch(received)
            self.uart.received += received
        try:
            wait_us = self.controller.poll()
        except PowerCut:
            self.boot()
            return
        self._up.put(self.uart.sent, self.monotonic())
        self.uart.sent = b""
        next_us = min(until_us, self._down.next_at * 1e6, self._up.next_at * 1e6) - self.now_us
        self._advance(max(POLL_US, int(min(_IDLE_US if wait_us < 0 else wait_us, next_us))))

    def _advance(self, microseconds):
        """Both tick counters wrap soon after each boot."""
        self.now_us += microseconds
        uptime_us = self.now_us - self._booted_us
        self.clock.us = (uptime_us - 5000) % _PERIOD
        self.clock.ms = (uptime_us // 1000 - 500) % _PERIOD


def sums(batches, first=0):
    """The sums of a run, checking that its readings come once each and in order."""
    taken = []
    for batch in batches:
        assert batch.first == first + len(taken)
        taken += batch.counts.tolist()
    return np.array(taken)
