"""An RTL-SDR behind `rtl_tcp`, as a meter of one tone.

Samples wait in buffers of unknown length, so those that arrive after a change of states were taken
before it. The delay is measured by retuning, which moves the tone in the spectrum. If a command
that was sent at time T first shows in sample N, then that sample was taken no earlier than T. So at
any later time t, the samples from N + (t - T) × rate on are yet to be taken, however many are
queued. A reading skips to there. Samples that the server drops only make it skip further.
"""

import math
import time

import numpy as np

from arraycal._sources.meters.tuned.meter import Level, TunedMeter
from arraycal._sources.meters.tuned.rtl_stream import RATE_HZ, Stream
from arraycal._values.errors import InputError, LinkError
from arraycal._values.types import Floats

_TUNE, _RATE, _MANUAL_GAIN, _GAIN, _CHIP_AGC, _GAIN_BY_INDEX = 1, 2, 3, 4, 8, 13
_TUNERS = {1: "E4000", 2: "FC0012", 3: "FC0013", 4: "FC2580", 5: "R820T", 6: "R828D"}
_R82_TOP_DB = 48
_ROUGH_RANGE_DB = 40  # of the other tuners, whose gains are chosen by their place in a list

_SEGMENT = 2048  # samples, so a bin is 1 kHz and a segment 1 ms
_BIN_HZ = RATE_HZ // _SEGMENT
_SEGMENTS = 16  # in a reading
_WINDOW = np.hanning(_SEGMENT)
# In bins. The tone is kept off the spike at 0 Hz, wherever in the search it is found. The search
# takes in crystals that are 100 ppm out at the tuner's highest frequency.
_PARKED, _SEARCHED = 250, 200
# They differ, so that a step of the search that is still in the buffers cannot pass for a mark.
_SEARCH_SHIFT, _MARK_SHIFT = 137, 300
_WIDTH = 4  # either side of the peak: the window's main lobe, and a source's phase noise
_FOLLOWED = 20  # how far the tone may wander between two readings
_CLEAR = 10.0  # the tone's bins against as many of noise, which never reach that
_STRONG = 8  # times the silent level, which makes it the power of two elements
_MOST_CLIPPED = 1e-3  # of the samples, which lowers a tone by under 0.01 dB

_SETTLE_S = 0.002  # covers the segment in which the move showed, and the dongle's own filters
_TUNER_S = 0.1  # for a command to reach the tuner chip, where no reading depends on it
_CLOCK_ERROR = 2e-4  # between the dongle's crystal and this machine's
_REMEASURE_S = 20.0  # before that error, or dropped samples, add much to each reading's wait


class RtlSdr(TunedMeter):
    """Its readings are in dB against full scale."""

    name, unit = "RTL-SDR", "dB"

    def __init__(self, stream: Stream, resource: str, frequency_hz: float) -> None:
        super().__init__(resource, frequency_hz)
        self._stream = stream
        self._tuned_hz = round(frequency_hz) - _PARKED * _BIN_HZ
        self._bin = _PARKED
        # Until the delay is measured: the server starts to sample when a client connects.
        self._marked_at, self._mark = time.monotonic(), 0
        self._is_manual = False

    def prepare(self) -> None:
        if not _MARK_SHIFT * _BIN_HZ < self._tuned_hz < 1 << 32:
            raise InputError(
                f"An RTL-SDR cannot be tuned to {self.frequency_hz:g} Hz",
                "Give [--frequency-hz] at the dongle's input, after any converter",
            )
        stream = self._stream
        self.identity = f"RTL-SDR, {_TUNERS.get(stream.tuner, 'unknown')} tuner"
        if "R82" in self.identity:
            self.gains_db = range(0, _R82_TOP_DB + 1, 2)
        elif stream.gain_count > 1:
            self.gains_db = np.linspace(0, _ROUGH_RANGE_DB, min(stream.gain_count, 256)).tolist()
        self._is_manual = True
        settings = {_RATE: RATE_HZ, _CHIP_AGC: 0, _MANUAL_GAIN: 1, _TUNE: self._tuned_hz}
        for command, value in settings.items():
            stream.command(command, value)
        self.set_gain(2 * len(self.gains_db) // 3)  # a strong tone is found even if it clips

    def release(self) -> None:
        """The settings cannot be read. Automatic gain is what the server starts with."""
        if self._is_manual:
            self._stream.command(_MANUAL_GAIN, 0)
            time.sleep(_TUNER_S)  # closing at once could discard the command

    def set_gain(self, gain: int) -> None:
        self.gain = gain
        if "R82" in self.identity:
            self._stream.command(_GAIN, round(10 * self.gains_db[gain]))
        else:
            self._stream.command(_GAIN_BY_INDEX, gain)
        time.sleep(_TUNER_S)

    def find_tone(self) -> bool:
        """A tone shows in two bins as the tuning steps. The dongle's own spurs show in one."""
        seen = np.zeros(_SEGMENT)
        for shift in (_SEARCH_SHIFT, 0):
            self._tune(shift)
            time.sleep(_TUNER_S)
            seen = np.maximum(seen, self._fresh_spectrum()[0])
        in_both = np.minimum(seen, np.roll(seen, -_SEARCH_SHIFT))
        self._bin = _peak(in_both, _PARKED, _SEARCHED)
        if is_found := _is_clear(in_both, self._bin):
            self._measure_delay()
        return is_found

    def level(self) -> Level:
        spectrum, is_clipped = self._fresh_spectrum()
        peak = _peak(spectrum, self._bin, _FOLLOWED)
        if _is_clear(spectrum, peak):
            self._bin = peak
            # The row is still held, and its tone is strong enough to be seen moving.
            is_strong = _power(spectrum, peak) > _STRONG * self.silent_fill
            if is_strong and time.monotonic() - self._marked_at > _REMEASURE_S:
                self._measure_delay()
        power = max(_power(spectrum, self._bin), 1e-20)
        return Level(10 * math.log10(power), math.inf if is_clipped else power)

    def _tune(self, shift: int) -> None:
        """Put the tone this many bins above its usual place."""
        self._stream.command(_TUNE, self._tuned_hz - shift * _BIN_HZ)

    def _fresh_spectrum(self) -> tuple[Floats, bool]:
        since_s = (time.monotonic() - self._marked_at) * (1 + _CLOCK_ERROR) + _SETTLE_S
        self._stream.skip_to(self._mark + math.ceil(since_s * RATE_HZ))
        return self._spectrum(_SEGMENTS)

    def _spectrum(self, segments: int) -> tuple[Floats, bool]:
        """The power in each bin of the next samples, and whether they are clipped."""
        samples = self._stream.samples(segments * _SEGMENT)
        bins = np.fft.fft(samples.reshape(segments, _SEGMENT) * _WINDOW)
        spectrum = np.mean(abs(bins) ** 2, axis=0) / (_SEGMENT * (_WINDOW @ _WINDOW))
        return spectrum, bool(np.mean(abs(samples.view(float)) >= 1) > _MOST_CLIPPED)

    def _measure_delay(self) -> None:
        """Move the tone and move it back. The second move makes the new mark."""
        here, there = self._bin, self._bin + _MARK_SHIFT
        self._tune(_MARK_SHIFT)
        self._await_move(here, there)
        sent_at = time.monotonic()
        self._tune(0)
        self._await_move(there, here)
        self._marked_at, self._mark = sent_at, self._stream.position

    def _await_move(self, old: int, new: int) -> None:
        deadline = time.monotonic() + self._stream.timeout_s
        while time.monotonic() < deadline:
            spectrum, _ = self._spectrum(1)
            if _is_clear(spectrum, new) and _power(spectrum, new) > _power(spectrum, old):
                return
        raise LinkError(
            f"The tone {self.where} does not move when the dongle is retuned, so the delay of its "
            "samples cannot be measured",
            f"{self.signal_remedy}. If the link is slow, raise [--meter-timeout]",
        )


def _peak(spectrum: Floats, near: int, reach: int) -> int:
    first = max(near - reach, 3 * _WIDTH)
    return first + int(np.argmax(spectrum[first : near + reach + 1]))


def _power(spectrum: Floats, peak: int) -> float:
    return float(spectrum[peak - _WIDTH : peak + _WIDTH + 1].sum())


def _is_clear(spectrum: Floats, peak: int) -> bool:
    return _power(spectrum, peak) > _CLEAR * (2 * _WIDTH + 1) * float(np.median(spectrum))
