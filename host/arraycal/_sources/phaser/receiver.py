"""The board's oscillator and the Pluto, as one tuner with two receivers."""

import time
from dataclasses import dataclass

import numpy as np
from scipy.signal.windows import flattop

from arraycal._sources.phaser.board import Board
from arraycal._sources.phaser.snapshot import RadioSettings
from arraycal._values.types import Complexes, Floats

LEAST_GAIN_DB, MOST_GAIN_DB = -3, 71  # the Pluto's, at the board's IF

# The vendor's scripts use these four, and the files are for those scripts.
_IF_HZ = 2_200_000_000
_SAMPLES = 1024
_RATE_HZ = 30_000_000
_BANDWIDTH_HZ = 18_000_000
_FULL_SCALE = 2048
_CLIPPED = 2040 / _FULL_SCALE  # the correction of DC can leave a clipped sample under the top
_LOCK_S = 0.002  # for the oscillator, after a step
_WINDOW = flattop(_SAMPLES, sym=False)  # a tone reads the same wherever it falls between bins


@dataclass(frozen=True, eq=False)
class Capture:
    """`spectra` has a row for each receiver, in which a tone of full scale has amplitude 1."""

    spectra: Complexes
    rms: float  # of the stronger receiver's samples, on the same scale
    is_clipped: bool

    @property
    def power(self) -> Floats:
        """Of both receivers, which cannot cancel in it as they can in their sum."""
        return np.asarray((np.abs(self.spectra) ** 2).sum(axis=0))


class Receiver:
    """`offsets_hz` has the frequency of each bin of a capture."""

    def __init__(self, board: Board, settings: RadioSettings) -> None:
        self._board, self._settings = board, settings
        self._sdr = sdr = settings.sdr
        with settings.link.using():
            sdr.rx_destroy_buffer()
            settings.set_buffers(1)  # the usual four hold as many old captures
            # A new rate also replaces the Pluto's filter, so one that is fast enough is kept.
            settings.change(sample_rate=max(sdr.sample_rate, _RATE_HZ))
            settings.change(
                rx_rf_bandwidth=max(sdr.rx_rf_bandwidth, _BANDWIDTH_HZ),
                rx_lo=_IF_HZ,
                gain_control_mode_chan0="manual",
                gain_control_mode_chan1="manual",
                rx_enabled_channels=[0, 1],
                rx_buffer_size=_SAMPLES,
                rx_annotated=False,
            )
            self.rate_hz = float(sdr.sample_rate)
        self.offsets_hz = np.fft.fftfreq(_SAMPLES, 1 / self.rate_hz)
        self.tuned_hz = 0.0
        self.gains_db = (0, 0)

    def tune(self, frequency_hz: float) -> None:
        """Bring this frequency to DC. Both receivers share the oscillator, and so its phase."""
        self._board.tune(frequency_hz + _IF_HZ)
        self.tuned_hz = frequency_hz
        time.sleep(_LOCK_S)

    def set_gains(self, first_db: int, second_db: int) -> None:
        self._settings.change(rx_hardwaregain_chan0=first_db, rx_hardwaregain_chan1=second_db)
        self.gains_db = (first_db, second_db)

    def capture(self) -> Capture:
        with self._settings.link.using():
            self._sdr.rx()  # even one buffer may have been filled before the last change
            samples = np.array(self._sdr.rx()) / _FULL_SCALE
        return Capture(
            np.fft.fft(samples * _WINDOW) / _WINDOW.sum(),
            float(np.sqrt(np.mean(np.abs(samples) ** 2, axis=1).max())),
            bool(max(np.abs(samples.real).max(), np.abs(samples.imag).max()) >= _CLIPPED),
        )
