"""The power of a carrier in IQ samples, followed through Doppler shift.

The file is read once for its spectra, and once more for each track that is tried. That reading
mixes the track down to 0 Hz and keeps a narrow band, in which what is left of the shift is measured
from the advance of the phase. Only then are the samples averaged, so the noise is that of a
receiver whose bandwidth is its rate of readings, however wide the recording is.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import scipy
from numpy.typing import NDArray

from arraycal._sources.ground.doppler import disagreement, predicted_track
from arraycal._sources.ground.tracks import Carrier, Peaks, Track, highest_peaks, tracks
from arraycal._tables.iq import Samples
from arraycal._values.errors import InputError
from arraycal._values.types import Complexes, Floats

POWERS_A_DWELL = 4
MAX_FRAMES = 1 << 18

# A spectrum is taken of each frame. In a longer one, Doppler shift would smear the carrier.
_LONGEST_FRAME_S = 0.01
_SHORTEST_FRAME = 32  # samples; fewer leave no band to search
_LONGEST_FRAME = 1 << 21  # samples, for the sake of memory
_PIECE = 1 << 20  # samples read at a time
_NARROW_A_FRAME = 16  # samples of the narrow band, which leaves room for the track's error
_SMOOTHED_FRAMES = 8  # a standard deviation: it averages away the array's own jumps of phase
_REFINEMENTS = 4
# A longer coherent average than gives this ratio would gain nothing, and risk the phase wandering.
_AMPLE_SNR = 1000
_DC_BINS = 2
_FULL_SCALE, _MOST_CLIPPED = 0.984, 1e-3  # within two codes of 8 bits, and a share of the samples


@dataclass(frozen=True, eq=False)
class _Survey:
    """`offset` is the receiver's own, at 0 Hz. Places are in bins from the first centre."""

    frame: int
    peaks: Peaks
    offset: complex
    clipped: float


def is_narrow(samples: Samples, dwell_s: float) -> bool:
    """Whether the receiver has already cut the band down to the carrier."""
    return samples.rate_hz * dwell_s < _SHORTEST_FRAME


def carriers(
    samples: Samples,
    dwell_s: float,
    band_hz: tuple[float, float],
    shift_hz: Callable[[Floats], Floats | None] | None = None,
) -> Iterator[Carrier]:
    """Each carrier within `band_hz` of the centre, the likeliest first.

    `shift_hz` predicts the array's Doppler shift at some times in the recording, if it can.
    """
    frame = int(samples.rate_hz * min(dwell_s, _LONGEST_FRAME_S))
    frame = scipy.fft.prev_fast_len(int(np.clip(frame, _SHORTEST_FRAME, _LONGEST_FRAME)))
    frame_s = frame / samples.rate_hz
    lasts_s = samples.time_of(np.array([samples.count]))[0]
    if lasts_s > MAX_FRAMES * frame_s:
        raise InputError(
            f"The recording lasts {lasts_s:,.0f} s, and at this dwell "
            f"a carrier is followed for at most {MAX_FRAMES * frame_s:,.4g} s",
            "Cut it down to the run",
        )
    if samples.count < frame:
        return
    survey = _survey(samples, frame, band_hz)
    found = tracks(survey.peaks, 1 / frame_s, frame_s)
    predicted = shift_hz((np.arange(len(survey.peaks.place)) + 0.5) * frame_s) if shift_hz else None
    if predicted is not None and (expected := predicted_track(survey.peaks, predicted * frame_s)):
        found = chain([expected], found)
    for track in found:
        carrier = _followed(samples, survey, track, dwell_s)
        more = [] if predicted is None else disagreement(track, predicted * frame_s, 1 / frame_s)
        yield replace(carrier, warnings=(*carrier.warnings, *more))


def pieces(samples: Samples, row: int) -> Iterator[tuple[int, NDArray[np.inexact]]]:
    """The samples as rows of `row`, several at a time, each lot with the number of its first."""
    rows, step = samples.count // row, max(1, _PIECE // row)
    for first in range(0, rows, step):
        yield first, samples.read(first * row, min(step, rows - first) * row).reshape(-1, row)


def _finite(rows: NDArray[np.inexact]) -> NDArray[np.inexact]:
    """Bytes of another format make floats that are huge, or no numbers."""
    parts = rows.view(np.float32)
    with np.errstate(invalid="ignore"):
        parts[~(np.abs(parts) < 1e12)] = 0
    return rows


def _survey(samples: Samples, frame: int, band_hz: tuple[float, float]) -> _Survey:
    window = scipy.signal.get_window("hann", frame).astype(np.float32) / frame
    bin_hz = samples.rate_hz / frame
    hz = (np.arange(frame) - frame // 2) * bin_hz
    searched = (hz >= band_hz[0]) & (hz <= band_hz[1]) & (samples.is_complex | (hz > 2 * bin_hz))
    # Noise passes this in one spectrum of seven. Its median is ln 2 of its mean.
    least_snr = (np.log(max(searched.sum(), 1)) + 2) / np.log(2)
    found, means, clipped = [], [], 0
    for _, rows in pieces(samples, frame):
        means.append(_finite(rows).mean(axis=1))
        if samples.is_integer:
            clipped += int(np.count_nonzero(np.abs(rows.view(np.float32)) > _FULL_SCALE))
        spectra = np.abs(scipy.fft.fft(rows * window, overwrite_x=True)) ** 2
        found.append(highest_peaks(scipy.fft.fftshift(spectra, axes=1), least_snr, searched))
    peaks, mean = Peaks.joined(found), np.concatenate(means)
    middles = (np.arange(len(mean)) + 0.5) * frame
    # The carrier moves on while samples are dropped, so each frame is put at its time.
    when = (samples.time_of(middles) * bin_hz).astype(np.int64)
    place, weight = np.zeros((2, when[-1] + 1, peaks.place.shape[1]))
    place[when] = peaks.place - frame // 2 + _retuned_hz(samples, middles)[:, None] / bin_hz
    weight[when] = peaks.weight
    return _Survey(
        frame,
        Peaks(place, weight),
        complex(np.median(mean.real), np.median(mean.imag)),
        clipped / samples.count,
    )


def _retuned_hz(samples: Samples, sample: Floats) -> Floats:
    return np.asarray(samples.centre_hz[samples.capture_of(sample)] - samples.centre_hz[0])


def _followed(samples: Samples, survey: _Survey, track: Track, dwell_s: float) -> Carrier:
    frames, bin_hz = len(survey.peaks.place), samples.rate_hz / survey.frame
    span = min(4 * _SMOOTHED_FRAMES + 1, frames - 1 + frames % 2)
    smooth_hz = bin_hz * scipy.signal.savgol_filter(track.everywhere(frames), span, 2)
    row = max(1, survey.frame // _NARROW_A_FRAME)
    middles = (np.arange(samples.count // row) + 0.5) * row
    track_hz = np.interp(samples.time_of(middles), (np.arange(frames) + 0.5) / bin_hz, smooth_hz)
    mixer_hz = track_hz - _retuned_hz(samples, middles)
    # A carrier that stays at 0 Hz is in the offset, and cannot be told from it.
    at_dc = np.mean(np.abs(mixer_hz) < _DC_BINS * bin_hz) > 0.3
    narrow = _mixed_down(samples, row, mixer_hz / samples.rate_hz, 0 if at_dc else survey.offset)
    narrow = _steadied(narrow)

    each = max(1, round(dwell_s / POWERS_A_DWELL * samples.rate_hz / row))
    whole = len(narrow) // each * each
    warnings = list(samples.warnings)
    if at_dc:
        warnings.append(
            "The carrier stays at the centre of the band, where any offset of the receiver adds to "
            "it as leakage would. Tune a little to one side."
        )
    if survey.clipped > _MOST_CLIPPED:
        warnings.append(
            f"{survey.clipped:.1%} of the samples are at full scale, which compresses the "
            "strongest readings. Lower the receiver's gain."
        )
    seen_hz = samples.centre_hz[0] + smooth_hz[track.spectra]
    return Carrier(
        samples.time_of(middles[:whole].reshape(-1, each).mean(axis=1)),
        _power(narrow[:whole].reshape(-1, each)),
        (float(seen_hz[0]), float(seen_hz[-1])),
        tuple(warnings),
    )


def _mixed_down(samples: Samples, row: int, cycles: Floats, offset: complex) -> Complexes:
    """The mean of each row of samples, with a frequency of `cycles` a sample taken out of it."""
    narrow = np.empty(len(cycles), np.complex128)
    # exp(a + b) = exp(a)·exp(b), so a row needs only about 2·√row exponentials.
    inner = max(size for size in range(1, int(row**0.5) + 1) if row % size == 0)
    for first, rows in pieces(samples, row):
        exponent = -2j * np.pi * cycles[first : first + len(rows), None]
        fine = np.exp(exponent * np.arange(inner)).astype(np.complex64)
        blocks = (_finite(rows) - np.complex64(offset)).reshape(len(rows), -1, inner)
        coarse = np.exp(exponent * np.arange(0, row, inner))
        narrow[first : first + len(rows)] = ((blocks @ fine[..., None])[..., 0] * coarse).sum(1)
    return np.asarray(narrow / row * np.exp(-2j * np.pi * row * (np.cumsum(cycles) - cycles)))


def _steadied(narrow: Complexes) -> Complexes:
    """With what is left of the carrier's frequency taken out."""
    left_rad = np.zeros(len(narrow))
    for _ in range(_REFINEMENTS):  # each takes out the bend that the last one smoothed over
        advances = narrow[1:] * narrow[:-1].conj()
        smooth = scipy.ndimage.gaussian_filter1d(advances, _SMOOTHED_FRAMES * _NARROW_A_FRAME)
        step_rad = np.append(0, np.angle(smooth))
        narrow = narrow * np.exp(-1j * np.cumsum(step_rad))
        left_rad += step_rad
    # The mean over a row lost a little of a carrier that was off its frequency.
    return np.asarray(narrow / np.sinc(left_rad.clip(-np.pi, np.pi) / (2 * np.pi)))


def _power(rows: Complexes) -> Floats:
    """The power in each row, from coherent means that are as long as the noise calls for."""
    each = rows.shape[1]
    noise = float(np.median(np.abs(np.diff(rows.ravel())) ** 2) / (2 * np.log(2)))
    signal = float(np.median(np.abs(rows) ** 2))
    length = next((n for n in range(1, each) if n * signal >= _AMPLE_SNR * noise), each)
    parts = np.array_split(rows, max(each // length, -(-each // _NARROW_A_FRAME)), axis=1)
    power = sum(np.abs(part.sum(axis=1)) ** 2 / part.shape[1] for part in parts) / each
    # Each part brings its own noise, where one mean over the row would bring one share.
    return np.asarray(np.maximum(power - noise * (len(parts) - 1) / each, 0))
