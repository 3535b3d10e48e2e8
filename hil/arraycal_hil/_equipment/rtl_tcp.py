"""An RTL-SDR behind `rtl_tcp`, after `rtl_tcp.c` and `librtlsdr.c` of osmocom/rtl-sdr, ae0dd6d.

The dongle samples without pause from the moment that a client connects. Its samples are passed on
in whole blocks, which queue while the client does not read. No command is ever answered.
"""

import struct
import time
from collections import deque

import numpy as np

from arraycal_hil._equipment.serving import Served
from arraycal_hil._errors import SimulatorError
from arraycal_hil._world import World

_R820T = 5
_GAINS = 29
_TOP_GAIN_DB = 49.6
_BLOCK_BYTES = 1 << 18
_MOST_BLOCKS = 500
_COMMAND = struct.Struct(">BI")
_TUNE, _RATE, _GAIN_MODE, _GAIN, _GAIN_BY_INDEX = 1, 2, 3, 4, 13
# These are estimates, as the source does not give them.
_TUNER_S = 0.02  # for a command that goes on to the tuner chip
_FULL_SCALE_DBM = -5  # at the least gain
_NOISE_DBM = -105  # at the input, in the whole band
_CONVERTER_NOISE = 0.5  # counts
_DC = 1.5  # counts
_AUTO_LEVEL = 0.3  # of full scale
_NOISE_STREAM = 29
_MOST_SAMPLES = 1 << 14  # that are made at once


class RtlTcp(Served):
    """`tone_hz` is where the source appears, 40 ppm high. `gain_db` is None for automatic.

    Blocks are held up for `latency_s`, and the oldest are dropped past `most_blocks`. A new client
    first gets `backlog_s` of old samples, as from a relay. While `has_signal` is false, it receives
    only noise. `spur_hz` is the offset of a spur of its own.
    """

    def __init__(self, world: World, listen: str, delays: bool) -> None:
        if listen == "pty":
            raise SimulatorError("rtl_tcp is not a serial device", "Listen on HOST:PORT")
        super().__init__(world, listen, delays)
        self.tone_hz = world.settings.frequency_hz * (1 + 40e-6)
        self.tuner = _R820T
        self.tuned_hz, self.rate_hz = 100_000_000, 2_048_000
        self.gain_db: float | None = None
        self.has_signal = True
        self.latency_s = self.backlog_s = 0.0
        self.most_blocks = _MOST_BLOCKS
        self.spur_hz: float | None = None
        self._block_bytes = _BLOCK_BYTES if delays else _BLOCK_BYTES // 32
        self._random = np.random.default_rng([world.seed, _NOISE_STREAM])
        self._noise = self._random.standard_normal(32 * _MOST_SAMPLES, np.float32)
        self._received, self._block = bytearray(), bytearray()
        self._blocks: deque[tuple[float, bytes]] = deque()
        self._commands: deque[tuple[float, int, int]] = deque()
        self._sending = b""
        self._sampled_until = 0.0
        self._samples = 0

    @property
    def resource(self) -> str:
        return self.url.replace("socket", "rtl_tcp", 1)

    def connected(self) -> None:
        for queue in (self._received, self._block, self._blocks):
            queue.clear()
        self._sending = b"RTL0" + struct.pack(">II", self.tuner, _GAINS)
        self._sampled_until = time.monotonic() - self.backlog_s

    def receive(self, data: bytes) -> None:
        now = time.monotonic()
        if self.end.has_client:
            self._sample_until(now)
            self._send(now)
        self._received += data
        while len(self._received) >= _COMMAND.size:
            free_at = self._commands[-1][0] if self._commands else now
            command, value = _COMMAND.unpack_from(self._received)
            self._commands.append((free_at + _TUNER_S * self.delays, command, value))
            del self._received[: _COMMAND.size]
        while self._commands and self._commands[0][0] <= now:
            self._obey(*self._commands.popleft()[1:])

    def _obey(self, command: int, value: int) -> None:
        if command == _TUNE:
            self.tuned_hz = value
        elif command == _RATE and (225_000 < value <= 300_000 or 900_000 < value <= 3_200_000):
            self.rate_hz = value
        elif command == _GAIN_MODE:
            self.gain_db = 0 if value else None
        elif command == _GAIN and self.tuner == _R820T:  # the other tuners take only their own
            self.gain_db = min(value / 10, _TOP_GAIN_DB)
        elif command == _GAIN_BY_INDEX and value < _GAINS:
            self.gain_db = value * _TOP_GAIN_DB / (_GAINS - 1)

    def _sample_until(self, now: float) -> None:
        while count := min(int((now - self._sampled_until) * self.rate_hz), _MOST_SAMPLES):
            self._sampled_until += count / self.rate_hz
            self._block += self._sampled(count)
            while len(self._block) >= self._block_bytes:
                self._blocks.append((now + self.latency_s, bytes(self._block[: self._block_bytes])))
                del self._block[: self._block_bytes]
                if len(self._blocks) > self.most_blocks:
                    self._blocks.popleft()

    def _sampled(self, count: int) -> bytes:
        field = abs(self.world.complex_readings(self.world.states[None])[0]) * self.has_signal
        offset_hz = self.tone_hz - self.tuned_hz
        field *= abs(offset_hz) < self.rate_hz / 2
        noise = 10 ** (_NOISE_DBM / 20)
        if self.gain_db is None:
            counts = 127.5 * _AUTO_LEVEL / np.hypot(field, noise)
        else:
            counts = 127.5 * 10 ** ((self.gain_db - _FULL_SCALE_DBM) / 20)
        start = self._random.integers(len(self._noise) - 2 * count)
        spread = float(np.hypot(_CONVERTER_NOISE, counts * noise / np.sqrt(2)))
        pairs = self._noise[start : start + 2 * count] * spread + (127.5 + _DC)
        numbers = self._samples + np.arange(count)
        for hz, amplitude in ((offset_hz, counts * field), (self.spur_hz, 4 * spread)):
            if hz is not None:
                turns = numbers * (hz / self.rate_hz)
                angles = (2 * np.pi * (turns - np.floor(turns))).astype(np.float32)
                pairs[0::2] += float(amplitude) * np.cos(angles)
                pairs[1::2] += float(amplitude) * np.sin(angles)
        self._samples += count
        return bytes(np.clip(np.rint(pairs), 0, 255).astype(np.uint8).data)

    def _send(self, now: float) -> None:
        while True:
            self._sending = self._sending[self.end.write(self._sending) :]
            if self._sending or not self._blocks or self._blocks[0][0] > now:
                return
            self._sending = self._blocks.popleft()[1]
