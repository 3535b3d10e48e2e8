"""Samples that a receiver dropped without saying so, where its times only count samples.

The run's two ends are then too close together. Before the loss the steps in level keep time with
the first end, and after it with the last, which shows where it was.
"""

from dataclasses import replace

import numpy as np

from arraycal._sources.ground.samples import Samples
from arraycal._sources.ground.search import both_ends
from arraycal._tables.recording import Recording
from arraycal._values.schedule import MARKER, Schedule, slots_of
from arraycal._values.types import Floats

_MOST_LOST = 0.25  # of the run, with the rows that are uncertain
_SHIFTS = np.linspace(-0.375, 0.375, 25)  # of a dwell: how far out the search may leave an end
_DOUBT = 30  # variances of one sample: a place that fits no worse than this could be the loss
_MOST_SCATTER = 2  # times that at the ends; more means that one loss does not explain the run


def with_loss_restored(recording: Recording, schedule: Schedule) -> Recording | None:
    """The recording with a gap where samples were lost, if one loss is plain to see."""
    dwell_s, slots = schedule.dwell_us / 1e6, slots_of(schedule)
    time = recording.time_s / dwell_s
    samples = Samples(time, recording.power_mw)
    if not (ends := both_ends(samples, slots, _MOST_LOST)):
        return None
    slot, end = np.arange(slots.count, dtype=np.float64), len(MARKER) + len(slots.tag_symbols)
    early = _on_the_steps(samples, ends[0] + slot, slice(end))
    late = _on_the_steps(samples, ends[1] - int(slots.markers[-1]) + slot, slice(-end, None))
    count = round((early[0] - late[0]) / samples.interval)
    lost = count * samples.interval
    skipped = int(np.ceil(lost)) + 1
    (before, freedom), (after, _) = samples.scatter(early), samples.scatter(late)
    # The misfit, if the slots up to each one keep early time and those past the loss late time.
    places = np.arange(end - 1, slots.count - end - skipped + 2)
    if count < 1 or not places.size or not freedom[:end].any():
        return None
    misfit = np.cumsum(before)[places - 1] + np.cumsum(after[::-1])[::-1][places + skipped]
    variance = (before[:end].sum() + after[-end:].sum()) / (2 * freedom[:end].sum())
    variance = max(variance, 1e-6 * recording.power_mw.mean())
    first, last = places[misfit <= misfit.min() + _DOUBT * variance][[0, -1]]
    is_explained = misfit.min() <= _MOST_SCATTER * variance * freedom.sum()
    is_inside = places[0] < first and last < places[-1]  # else an end itself may be spoilt
    if not (is_explained and is_inside) or last + skipped - first > _MOST_LOST * slots.count:
        return None
    kept = (time < early[first]) | (time >= late[last + skipped])
    warning = (
        f"About {1000 * lost * dwell_s:.4g} ms of samples were lost {early[first] * dwell_s:.3f} s "
        "into the recording, with no gap in its times. The rest were moved to fit the markers."
    )
    return replace(
        recording,
        time_s=(time + lost * (time >= early[first]))[kept] * dwell_s,
        power_mw=recording.power_mw[kept],
        warnings=(*recording.warnings, warning),
    )


def _on_the_steps(samples: Samples, starts: Floats, known: slice) -> Floats:
    """`starts`, shifted so that the `known` slots hold the least of their transitions."""
    scatter, freedom = np.sum([samples.scatter(starts[known] + s) for s in _SHIFTS], axis=2).T
    variance = scatter / np.maximum(freedom, 1)
    return np.asarray(starts + np.median(_SHIFTS[variance <= 1.5 * variance.min()]))
