"""The carrier of a simulated overpass as a software radio saves it: IQ samples in SigMF."""

import json
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from arraycal_hil._errors import SimulatorError

Floats = NDArray[np.float64]

_LIGHT_M_PER_S = 299_792_458
_MOST_SAMPLES = 1 << 24
_PIECE = 1 << 18
_BAND_USED = 0.7  # by the Doppler shift and the radio's offset
_RATE_STEP_HZ = 16_000
_OFFSET_HZ = 3_000.0  # the radio is tuned a little to one side
_SAMPLES_A_DWELL = 64  # at the least
_STREAM = 23


@dataclass(frozen=True, eq=False)
class Downlink:
    """The field in √mW is `fields[i]` between `steps_s[i - 1]` and `steps_s[i]`.

    `range_m` and `gain` are at the even times `time_s`. `noise` is the rms in √mW of a mean over
    `interval_s`, so that the samples are as good as the log of powers.
    """

    steps_s: Floats
    fields: NDArray[np.complex128]
    time_s: Floats
    range_m: Floats
    gain: Floats
    noise: float
    interval_s: float
    dwell_s: float
    frequency_hz: float
    started: datetime
    seed: int

    def sigmf(self) -> tuple[str, bytes]:
        """The text of the .sigmf-meta file, and the bytes of the .sigmf-data file."""
        from scipy.interpolate import CubicSpline  # which is slow to import

        cycles = CubicSpline(self.time_s, -self.range_m * self.frequency_hz / _LIGHT_M_PER_S)
        reach_hz = float(np.abs(cycles(self.time_s, 1)).max()) + _OFFSET_HZ
        least_hz = max(2 * reach_hz / _BAND_USED, _SAMPLES_A_DWELL / self.dwell_s)
        rate_hz = _RATE_STEP_HZ * int(np.ceil(least_hz / _RATE_STEP_HZ))
        count = int(self.time_s[-1] * rate_hz)
        if count > _MOST_SAMPLES:
            raise SimulatorError(
                f"The file would have {count:,} IQ samples, past the limit of {_MOST_SAMPLES:,}",
                "Lower the array's frequency_hz, or play a shorter run",
            )
        random = np.random.default_rng([self.seed, _STREAM])
        samples, noise = np.empty(count, "<c8"), self.noise * np.sqrt(rate_hz * self.interval_s / 2)
        for first in range(0, count, _PIECE):
            time_s = np.arange(first, min(first + _PIECE, count)) / rate_hz
            field = self.fields[np.searchsorted(self.steps_s, time_s, side="right")]
            field *= np.interp(time_s, self.time_s, self.gain)
            field *= np.exp(2j * np.pi * ((cycles(time_s) + _OFFSET_HZ * time_s) % 1))
            draws = random.standard_normal(2 * len(time_s), np.float32).view(np.complex64)
            samples[first : first + _PIECE] = field + noise * draws
        whole = {"core:datatype": "cf32_le", "core:sample_rate": rate_hz, "core:version": "1.0.0"}
        capture = {
            "core:sample_start": 0,
            "core:frequency": self.frequency_hz - _OFFSET_HZ,
            "core:datetime": f"{self.started:%Y-%m-%dT%H:%M:%S.%f}Z",
        }
        meta = {"global": whole, "captures": [capture], "annotations": []}
        return json.dumps(meta, indent=2) + "\n", samples.tobytes()
