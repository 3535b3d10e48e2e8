"""From a ground receiver's recording, and the schedule that was played, to readings."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from arraycal._sources.ground.lost import with_loss_restored
from arraycal._sources.ground.markers import (
    Markers,
    fade,
    has_tag,
    read_markers,
    run_evidence,
    trusted_slots,
)
from arraycal._sources.ground.samples import Samples, disturbance, dropouts, usual_interval
from arraycal._sources.ground.search import MAX_CLOCK_ERROR, search
from arraycal._sources.ground.timing import clear_window, fit_clock
from arraycal._tables.recording import Recording
from arraycal._values.errors import InputError
from arraycal._values.path import SourcePath, Timeline
from arraycal._values.readings import Readings
from arraycal._values.schedule import Schedule, Slots, slots_of
from arraycal._values.types import DB_PER_NEPER, Bools, Floats, Ints

MAX_RECORDED_DWELLS = 1 << 21

_LONGEST_INTERVAL = 0.52  # of a dwell: two samples, with room for the clocks to differ
_EVIDENCE_BEYOND_CHANCE = 12  # noise passes once in e**12 recordings
_CRYSTAL_PPM = 500  # more than any two crystals differ by
_LARGE_FADE_DB = 10
_UNSTEADY_DB = 0.25
_PATTERN_MOVED = (
    "The markers change their shape during the run, as when the station moves through the array's "
    "sky. If it did, give the layout and --tle or --look-angles, and use --method coded."
)


@dataclass(frozen=True, eq=False)
class Aligned:
    """The readings of a timed run, and what was found on the way.

    `start_s` is the time of the first slot from the recording's first sample. `clock_error_ppm`
    is how much longer a dwell is by the receiver's clock than by the controller's. `fade_db` is
    the range of the slow change of level that was taken out. `scatter` is the variance of the
    amplitude within the rows, and `note` says where the carrier was.
    """

    readings: Readings
    start_s: float
    clock_error_ppm: float
    fade_db: float
    scatter: float
    is_moving: bool
    note: str = ""

    @property
    def summary(self) -> str:
        fade = "" if self.is_moving else f", and the level changes by {self.fade_db:.1f} dB"
        return (
            f"The run starts at {self.start_s:z.3f} s in the recording. The clocks differ by "
            f"{self.clock_error_ppm:z.0f} ppm{fade}. {self.note}"
        ).rstrip()


def align(recording: Recording, schedule: Schedule, *, is_moving: bool = False) -> Aligned:
    """Find the run of `schedule` in `recording`, and give each row of its plan a power.

    A row's power is from the samples clear of its transitions, with the slow change of level taken
    out; it is NaN in a gap, beside a marker that does not match, or if its samples disagree. Raises
    InputError unless the recording holds this very run. If the station `is_moving`, or the markers
    show that, their levels are no measure of the fade, which is then left to the fit.
    """
    check_span(recording, schedule)
    is_moving |= recording.sights is not None
    try:
        aligned = _aligned(recording, schedule, is_moving)
    except InputError:
        if restored := _restored(recording, schedule, is_moving):
            return restored
        raise
    # A few lost samples pass for a fast clock, but then many rows take in a transition.
    is_fast = aligned.clock_error_ppm < -_CRYSTAL_PPM
    restored = _restored(recording, schedule, is_moving) if is_fast else None
    return restored if restored and restored.scatter < aligned.scatter / 2 else aligned


def _restored(recording: Recording, schedule: Schedule, is_moving: bool) -> Aligned | None:
    restored = with_loss_restored(recording, schedule)
    try:
        return _aligned(restored, schedule, is_moving) if restored else None
    except InputError:
        return None


def _aligned(recording: Recording, schedule: Schedule, is_moving: bool) -> Aligned:
    dwell_s, slots = schedule.dwell_us / 1e6, slots_of(schedule)
    samples = Samples(recording.time_s / dwell_s, recording.power_mw)
    found = search(samples, slots)
    clock, trusted = found.clock, np.ones(slots.count, bool)
    # Twice if need be: a stretch that is not of the run must not steer the clock or the window.
    for _ in range(2):
        clock = fit_clock(samples, clock, trusted)
        starts = clock(np.arange(slots.count + 1))
        opens, closes = clear_window(samples, starts, slots, trusted)
        amplitude = samples.means(starts[:-1] + opens, starts[:-1] + closes)
        rows = starts[slots.rows]
        disturbed, noise = disturbance(samples.sums(rows + opens, rows + closes))
        disturbed |= dropouts(amplitude[slots.rows])
        markers = read_markers(amplitude, slots, noise)
        trusted = trusted_slots(markers, slots)
        kept = trusted[slots.rows]
        trusted[slots.rows[disturbed]] = False
        if trusted.all() or not trusted[slots.rows].any():
            break
    _check_is_the_run(amplitude, markers, slots, found.trials)

    level, unsteady = np.ones(len(rows)), 0.0
    if not (is_moving or markers.has_moved):
        level, unsteady = fade(amplitude, markers, slots)
    power_mw = np.where(trusted[slots.rows], amplitude[slots.rows] / level, np.nan) ** 2
    if np.isnan(power_mw).all():
        raise InputError(
            "The recording holds this run, but no stretch of it between two good markers",
            "Check the recording for interference, jumps in its times or a reset of the controller",
        )
    fade_db = DB_PER_NEPER * float(np.ptp(np.log(level[~np.isnan(power_mw)])))
    in_gap = np.isnan(amplitude[slots.rows])
    spikes = _count_within(samples.spikes, rows[kept], opens, closes)
    timeline = _timeline(recording, (rows + (opens + closes) / 2) * dwell_s)
    sights = recording.sights.at(timeline) if recording.sights else None
    readings = Readings(
        schedule.plan,
        power_mw,
        np.zeros(len(power_mw), bool),
        schedule.plan.bits,
        tuple(range(schedule.plan.elements)),
        (
            *recording.warnings,
            *_warnings(in_gap, ~kept & ~in_gap, kept & disturbed & ~in_gap, spikes),
            *_level_warnings(fade_db, DB_PER_NEPER * unsteady),
            *[_PATTERN_MOVED] * (markers.has_moved and not is_moving),
        ),
        _moment(recording, starts[0] * dwell_s),
        timeline=timeline,
        path=None if sights is None else SourcePath.of("columns", sights, timeline),
    )
    first, last = slots.markers[markers.matches][[0, -1]]
    rate = (starts[last] - starts[first]) / (last - first)
    squares, freedom = samples.scatter(rows)
    scatter = float(squares.sum() / max(freedom.sum(), 1))
    start_s, ppm = float(starts[0] * dwell_s), float(1e6 * (rate - 1))
    return Aligned(readings, start_s, ppm, fade_db, scatter, is_moving or markers.has_moved)


def check_span(recording: Recording, schedule: Schedule) -> None:
    """Refuse a recording whose times alone show that it cannot hold the run."""
    dwell_s, slots = schedule.dwell_us / 1e6, slots_of(schedule)
    span_s, dwell = float(recording.time_s[-1]), f"{1000 * dwell_s:g} ms"
    interval_s = usual_interval(recording.time_s)
    if interval_s > _LONGEST_INTERVAL * dwell_s:
        raise InputError(
            f"The recording has a sample every {1000 * interval_s:.4g} ms, "
            f"and each dwell of {dwell} needs at least 2",
            "Check the schedule, and any [--time-unit] or [--sample-rate-hz]; or record faster, or "
            "play with a longer dwell",
        )
    if span_s < slots.markers[1] * dwell_s:
        raise InputError(
            f"The recording lasts {span_s:.4g} s, too short to hold enough of a run of "
            f"{slots.count * dwell_s:.4g} s",
            "Check any [--time-unit] or [--sample-rate-hz], and that the whole recording was "
            "exported",
        )
    if span_s > MAX_RECORDED_DWELLS * dwell_s:
        raise InputError(
            f"The recording spans {span_s:,.0f} s, past the limit of {MAX_RECORDED_DWELLS:,} "
            f"dwells of {dwell}",
            "Cut it down to the overpass, and delete any row with a stray time",
        )


def _check_is_the_run(amplitude: Floats, markers: Markers, slots: Slots, trials: float) -> None:
    evidence = run_evidence(amplitude, markers, slots)
    if evidence < np.log(trials) + _EVIDENCE_BEYOND_CHANCE:
        raise InputError(
            "The recording holds no run of this schedule that can be told from noise",
            "Check that the two belong together, and that the receiver heard the array; if so, "
            "the markers were too faint: play it again with a longer dwell, or from another beam",
        )
    if not has_tag(amplitude, markers, slots):
        raise InputError(
            "The recording holds a timed run, but not with this schedule's tag: it is another "
            "schedule's run, or both of its ends are missing",
            "Give the schedule that `arraycal timed` saved for this run, and the whole recording",
        )
    if markers.matches.sum() < 2:
        raise InputError(
            "The recording holds one end of this run, but no other marker where it should be",
            "Check that the run was recorded to its end with no samples dropped, that the "
            f"controller kept up, and that the two clocks agree to {MAX_CLOCK_ERROR:.0%}",
        )


def _count_within(times: Floats, starts: Floats, opens: float, closes: float) -> int:
    inside = np.searchsorted(times, starts + closes) - np.searchsorted(times, starts + opens)
    return int(inside.sum())


def _warnings(in_gap: Bools, unmatched: Bools, disturbed: Bools, spikes: int) -> list[str]:
    warnings = []
    if in_gap.any():
        warnings.append(f"{_which(in_gap)} in a gap of the recording, or outside it.")
    if unmatched.any():
        warnings.append(
            f"{_which(unmatched)} beside a marker that does not match, and left out. The signal "
            "was lost or jammed, the times jumped, or the run was stopped."
        )
    if disturbed.any():
        warnings.append(
            f"{_which(disturbed)} of samples that disagree or hold no signal, and left out. Look "
            "for interference, a loss of lock or a jump in the times."
        )
    if spikes:
        warnings.append(f"Spikes were left out of the recording: {spikes:,} of its samples.")
    return warnings


def _level_warnings(fade_db: float, unsteady_db: float) -> list[str]:
    warnings = []
    if unsteady_db > _UNSTEADY_DB:
        warnings.append(
            f"The level jumps or flutters: a marker is {unsteady_db:.1f} dB from the slow trend "
            "of the level, and the readings may be wrong by as much. Hold the receiver's gain, "
            "or use --method coded."
        )
    if fade_db > _LARGE_FADE_DB:
        warnings.append(
            f"The level changes by {fade_db:.0f} dB during the run. If that is because the "
            "direction to the array changed, so did the elements' phases."
        )
    return warnings


def _which(rows: Bools) -> str:
    numbers: Ints = np.flatnonzero(rows)
    if len(numbers) == 1:
        return f"Reading {numbers[0]:,} is"
    return (
        f"{len(numbers):,} of {len(rows):,} readings, from {numbers[0]:,} to {numbers[-1]:,}, are"
    )


def _timeline(recording: Recording, time_s: Floats) -> Timeline:
    if recording.started_at is None:
        return Timeline(time_s, first_s=recording.first_s)
    return Timeline(time_s, datetime.fromisoformat(recording.started_at))


def _moment(recording: Recording, seconds: float) -> str | None:
    if recording.started_at is None:
        return None
    moment = datetime.fromisoformat(recording.started_at) + timedelta(seconds=seconds)
    return moment.isoformat(timespec="seconds")
