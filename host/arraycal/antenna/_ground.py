"""Finding and removing the ground's echo in transmission sweeps, by gating and pulse compression.

After Kurokawa and Hirose (eqs. 1 to 7), with two changes. The gate is a least-squares one, which
needs no window and so keeps the ends of the band. And the nearest sweep is gated as a logarithm,
in which a dispersive antenna's long chirp is a slow curve and cannot overlap its own echo.
"""

import numpy as np
from scipy.linalg import matmul_toeplitz, solve_toeplitz
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import find_peaks
from scipy.signal.windows import tukey

from arraycal._types import Complexes, Floats
from arraycal.antenna._common import LIGHT_M_PER_S

MAX_GATED_FREQUENCIES = 20_001

_FEWEST_FREQUENCIES = 32
_MU = 0.9999
_PULSE_WIDTH = 0.05
# An echo must ripple the band this many times to be told from the antenna's own response.
_FEWEST_RIPPLES = 4
_FAINTEST_ECHO = 0.002


def echo_delay_s(distance_m: Floats, height_m: float) -> Floats:
    """How long after the direct wave the ground's echo arrives."""
    return np.asarray((np.hypot(distance_m, 2 * height_m) - distance_m) / LIGHT_M_PER_S)


def why_no_gate(frequency_hz: Floats, delays_s: Floats) -> str:
    """What keeps this sweep from separating echoes at `delays_s`; empty if nothing does."""
    if not _is_even(frequency_hz):
        return (
            f"it needs {_FEWEST_FREQUENCIES} to {MAX_GATED_FREQUENCIES:,} evenly spaced frequencies"
        )
    if np.ptp(frequency_hz) * delays_s.min() < _FEWEST_RIPPLES:
        return f"the band is narrower than {_FEWEST_RIPPLES / delays_s.min() / 1e6:.3g} MHz"
    if np.diff(frequency_hz).mean() * delays_s.max() > 0.5:
        return f"the steps are wider than {0.5 / delays_s.max() / 1e6:.3g} MHz"
    return ""


def echo_height_m(frequency_hz: Floats, s21: Complexes, distances_m: Floats) -> float | None:
    """The height above a ground that would explain the echo in these sweeps, if there is one.

    The antennas cancel in the ratio of two distances. An echo then shows as a peak at a positive
    delay alone, whereas ripple in the amplitude centre shows at both signs.
    """
    if not _is_even(frequency_hz):
        return None
    band = _strong_band(s21[0])
    count = band.stop - band.start
    if count < _FEWEST_FREQUENCIES:
        return None
    ratio = s21[-1, band] / s21[0, band]
    ratio *= _advance(frequency_hz[band], (distances_m[-1] - distances_m[0]) / LIGHT_M_PER_S)
    logarithm = _logarithm(ratio)
    logarithm -= _trend(frequency_hz[band], logarithm)
    window = tukey(count, 0.25)
    response = np.abs(np.fft.ifft(logarithm * window, 8 * count)) * 8 * count / window.sum()
    late, early = response[1 : 4 * count], response[: 4 * count : -1]
    floor = max(_FAINTEST_ECHO, 6 * float(np.median(response)))
    peaks = find_peaks(late, height=floor, distance=16)[0]
    peaks = peaks[(late[peaks] > 3 * early[peaks]) & (peaks >= 8 * _FEWEST_RIPPLES)]
    if not peaks.size:
        return None
    # The furthest distance has the earliest echo, though not always the strongest.
    first = peaks[late[peaks] > 0.4 * late[peaks].max()][0] + 1
    path_m = distances_m[-1] + LIGHT_M_PER_S * first / (8 * count * np.diff(frequency_hz).mean())
    return float(np.sqrt(path_m**2 - distances_m[-1] ** 2) / 2)


def direct_waves(
    frequency_hz: Floats, s21: Complexes, distances_m: Floats, height_m: float
) -> tuple[Complexes, Floats]:
    """Each sweep, nearest first, without its echo, and what the gating may leave, in nepers.

    Both are NaN where the nearest sweep is lost in noise. What is left is judged by how much a
    wider gate changes the result, which is most at the ends of the band.
    """
    band = _strong_band(s21[0])
    waves = np.full(s21.shape, np.nan, dtype=np.complex128)
    doubt = np.full(s21.shape, np.nan)
    if band.stop - band.start >= _FEWEST_FREQUENCIES:
        delays = echo_delay_s(distances_m, height_m) * np.diff(frequency_hz).mean()
        waves[:, band], wider = (
            _compressed_and_gated(frequency_hz[band], s21[:, band], distances_m, delays, width)
            for width in (_PULSE_WIDTH, 3 * _PULSE_WIDTH)
        )
        change = np.abs(np.log(wider / waves[:, band]))
        doubt[:, band] = maximum_filter1d(change, round(1 / delays.min()), axis=1)
    return waves, doubt


def _compressed_and_gated(
    frequency_hz: Floats, s21: Complexes, distances_m: Floats, delays: Floats, width: float
) -> Complexes:
    logarithm = _logarithm(s21[0])
    trend = _trend(frequency_hz, logarithm)
    direct = np.exp(trend + _gated(logarithm - trend, delays[0], width))
    direct /= np.median(np.abs(direct))
    wiener = direct.conj() / (_MU * np.abs(direct) ** 2 + 1 - _MU)
    waves = []
    for sweep, further_m, delay in zip(s21, distances_m - distances_m[0], delays, strict=True):
        compress = wiener * _advance(frequency_hz, further_m / LIGHT_M_PER_S)
        pulse = sweep * compress
        waves.append((pulse.mean() + _gated(pulse - pulse.mean(), delay, width)) / compress)
    return np.array(waves)


def _gated(trace: Complexes, delay: float, width: float) -> Complexes:
    """The part of a trace that arrives near time 0, given an echo at `delay` cycles a sample.

    It is the best linear estimate if the direct pulse, `width` of the delay wide, is followed by
    one strong echo and a faint tail. The gate is half shut about halfway to the echo.
    """
    time = np.fft.fftfreq(4 * len(trace)) / delay
    pulse = 1 / (1 + (time / width) ** 2) ** 2
    echo = 0.3 * np.exp(-(((time - 1) / 0.12) ** 2)) + 0.003 * (time > 1) + 1e-6
    wanted, whole = (np.fft.fft(power)[: len(trace)] for power in (pulse, pulse + echo))
    weights = solve_toeplitz((whole, whole.conj()), trace)
    return np.asarray(matmul_toeplitz((wanted, wanted.conj()), weights))


def _trend(frequency_hz: Floats, logarithm: Complexes) -> Complexes:
    """The best fit of a gentle curve, and of the power law and chirp of a log-periodic antenna."""
    share = frequency_hz / frequency_hz[-1]
    basis = np.column_stack([np.vander(share, 4), np.log(share)]).astype(np.complex128)
    return np.asarray(basis @ np.linalg.lstsq(basis, logarithm)[0])


def _strong_band(sweep: Complexes) -> slice:
    """The longest stretch in which the phase turns steadily, as it does only above the noise."""
    turns = np.exp(1j * np.angle(sweep[1:] * sweep[:-1].conj()))
    steady = np.abs(uniform_filter1d(turns, 15)) > 0.75
    runs = np.flatnonzero(np.diff(steady, prepend=False, append=False)).reshape(-1, 2)
    start, stop = max(runs.tolist(), key=lambda run: run[1] - run[0], default=(0, 0))
    return slice(start, stop + 1)


def _is_even(frequency_hz: Floats) -> bool:
    steps = np.diff(frequency_hz)
    sized = _FEWEST_FREQUENCIES <= len(frequency_hz) <= MAX_GATED_FREQUENCIES
    return sized and bool(np.ptp(steps) < 0.01 * steps.mean())


def _advance(frequency_hz: Floats, time_s: float) -> Complexes:
    return np.exp(2j * np.pi * frequency_hz * time_s)


def _logarithm(trace: Complexes) -> Complexes:
    """With the phase unwrapped about its usual turn, which a long cable can bring near 180°."""
    turn = np.angle(np.sum(trace[1:] * trace[:-1].conj())) * np.arange(len(trace))
    phase = np.unwrap(np.angle(trace) - turn) + turn
    return np.asarray(np.log(np.abs(trace)) + 1j * phase)
