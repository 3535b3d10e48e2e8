"""Finding a carrier along the Doppler shift that an orbit predicts.

With that shift taken out of every spectrum, the array's carrier is the one line that stands still.
So it can be found where it is too faint to follow from one spectrum to the next.
"""

from collections.abc import Callable
from datetime import datetime
from typing import TypeAlias

import numpy as np

from arraycal._sources.ground.curves import plainest_curve
from arraycal._sources.ground.tracks import Peaks, Track
from arraycal._values.types import Floats

# The shift in Hz, from a recording's start, some seconds after it, and its centre frequency. The
# recording may lack the first (None) and the last (0). None means that it cannot be predicted.
Doppler: TypeAlias = Callable[[datetime | None, Floats, float], Floats | None]

_REACH_BINS = 4  # to either side, for an error of the clock or the orbit, and a drifting crystal
_FEWEST_PEAKS = 24
_SCATTER_BINS = 0.5  # of a peak's place about the carrier's
_OUTLYING_BINS = 1.5
_DEGREES = range(3)
# Of the predicted change. From low orbit, a satellite 20 km to one side makes it differ by this.
_NOTABLE_SHARE = 0.01
_CORRECTED_SHARE = 0.2  # a carrier that moves by less was followed by the receiver itself


def predicted_track(peaks: Peaks, shift_bins: Floats) -> Track | None:
    """The track that has the shape of `shift_bins` and the most peaks; None if it has too few."""
    seen = peaks.weight > 0
    spectrum = np.nonzero(seen)[0]
    if len(spectrum) < _FEWEST_PEAKS:
        return None
    steady = peaks.place[seen] - shift_bins[spectrum]
    # Counted and not weighed, so that a strong spur gains nothing while the track crosses it.
    ordered = np.sort(steady)
    counts = np.searchsorted(ordered, ordered + 2 * _REACH_BINS) - np.arange(len(ordered))
    first = int(counts.argmax())
    line = np.full(len(shift_bins), np.median(ordered[first : first + counts[first]]))
    for reach in (_REACH_BINS, _REACH_BINS, _OUTLYING_BINS):
        near = np.abs(steady - line[spectrum]) <= reach
        if len(np.unique(spectrum[near])) < _FEWEST_PEAKS:
            return None
        precision = np.full(near.sum(), _SCATTER_BINS**-2)
        curve = plainest_curve(spectrum[near], steady[near], precision, _DEGREES)
        line = curve(np.arange(len(line)).clip(spectrum[near].min(), spectrum[near].max()))
    return Track(np.arange(len(line)), shift_bins + line)


def disagreement(track: Track, shift_bins: Floats, bin_hz: float) -> list[str]:
    """The warning, if any, that a carrier's `track` does not have the predicted shape."""
    predicted = shift_bins[track.spectra]
    left = np.polynomial.Polynomial.fit(track.spectra, track.place - predicted, 3)(track.spectra)
    if np.ptp(left) < max(_NOTABLE_SHARE * np.ptp(predicted), _OUTLYING_BINS):
        return []
    if np.ptp(left + predicted) < _CORRECTED_SHARE * np.ptp(predicted):
        return []
    return [
        f"The carrier's frequency departs by {bin_hz * np.ptp(left):,.0f} Hz from the Doppler "
        "shift that the TLE predicts. Unless an oscillator drifts by that much, the TLE, the time "
        "or --station is wrong, and the phases then have a false slope."
    ]
