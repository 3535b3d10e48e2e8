"""What a timed run plays, slot by slot: the twin of the controller's Playback."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

import arraycal_protocol
from arraycal._values.errors import InputError
from arraycal._values.plans import Plan
from arraycal._values.types import MAX_READINGS, Ints
from arraycal_protocol import MAX_WAIT_US, ROWS_BETWEEN_MARKERS, TAG_SLOTS

MARKER = np.array(arraycal_protocol.MARKER)
SYMBOLS = 4
# At four samples a dwell, the recording of a longer run would be past the limit on rows.
MAX_TIMED_READINGS = MAX_READINGS // 8
USUAL_DWELL_US = 10_000  # four samples of a receiver that logs 400 a second
# From low orbit the station moves by 14 degrees in this time: enough to check the orbit against the
# readings, and little enough for the elements' own patterns to stay the same.
_OVERPASS_RUN_S = 20
# A small array measures angles less finely, and needs this long to show how the path curves.
_SMALL_ARRAY, _SMALL_ARRAY_RUN_S = 128, 40
# With at least this many readings, each marker is over before the pattern moves.
_OVERPASS_READINGS, _USUAL_READINGS_AN_ELEMENT = 1024, 8


@dataclass(frozen=True, eq=False, repr=False)
class Schedule:
    """A plan as it is played in a timed run: a slot for each row, and markers among them.

    Parameters
    ----------
    plan
        The rows.
    dwell_us
        The length of a slot.
    beam
        The states that the array holds before and after the run.
    controller
        What the controller said of itself.
    """

    plan: Plan
    dwell_us: int
    beam: bytes
    controller: Mapping[str, object] | None = None

    def __post_init__(self) -> None:
        if not 1 <= self.dwell_us <= MAX_WAIT_US:
            raise InputError(
                f"A dwell of {self.dwell_us / 1000:g} ms is out of range",
                f"Give [--dwell-ms] from 0.001 to {MAX_WAIT_US // 1000:,}",
            )
        if self.plan.count > MAX_TIMED_READINGS:
            raise InputError(
                f"This plan has {self.plan.count:,} readings, "
                f"and a timed run may have {MAX_TIMED_READINGS:,}",
                "Lower [--readings-per-element], or use [--method coded]",
            )

    @property
    def tag(self) -> int:
        """A digest of the schedule. It is played at both ends, and tells this run from others."""
        plan = self.plan
        numbers = (plan.elements, plan.bits, plan.count, plan.points, plan.seed, plan.block_log2)
        words = (
            plan.method,
            *numbers,
            *plan.steps,
            plan.base.hex(),
            self.beam.hex(),
            self.dwell_us,
        )
        digest = hashlib.sha256(" ".join(map(str, words)).encode()).digest()
        return int.from_bytes(digest) % (1 << 2 * TAG_SLOTS)

    @property
    def duration_s(self) -> float:
        """The length of the run, with its markers."""
        return slots_of(self).count * self.dwell_us / 1e6

    def __repr__(self) -> str:
        size = f"{self.plan.count:,} readings of {self.plan.elements:,} elements"
        return f"<Schedule: {size}, {self.dwell_us / 1000:g} ms each, {self.duration_s:,.2f} s>"


@dataclass(frozen=True, eq=False)
class Slots:
    """The slot of each row, and the first slot of each marker and of the two tags."""

    count: int
    rows: Ints
    markers: Ints
    tags: Ints
    tag_symbols: Ints

    @property
    def marker_slots(self) -> Ints:
        return self.markers[:, None] + np.arange(len(MARKER))

    @property
    def tag_slots(self) -> Ints:
        return self.tags[:, None] + np.arange(TAG_SLOTS)


def overpass_readings_per_element(elements: int) -> int:
    """Of a coded run in low orbit."""
    return max(-(-_OVERPASS_READINGS // elements), _USUAL_READINGS_AN_ELEMENT)


def overpass_dwell_us(plan: Plan) -> int:
    """The dwell, in whole milliseconds, that suits a run of `plan` in low orbit."""
    slots = slots_of(Schedule(plan, USUAL_DWELL_US, bytes(plan.elements))).count
    run_s = _SMALL_ARRAY_RUN_S if plan.elements < _SMALL_ARRAY else _OVERPASS_RUN_S
    return max(1000 * round(1000 * run_s / slots), USUAL_DWELL_US)


def slots_of(schedule: Schedule) -> Slots:
    """A marker and the tag; the rows, with a marker after every 128 and after the last; the tag."""
    index = np.arange(schedule.plan.count)
    rows = index + TAG_SLOTS + len(MARKER) * (1 + index // ROWS_BETWEEN_MARKERS)
    ends_block = (index % ROWS_BETWEEN_MARKERS == ROWS_BETWEEN_MARKERS - 1) | (index == index[-1])
    markers = np.append(0, rows[ends_block] + 1)
    tags = markers[[0, -1]] + len(MARKER)
    symbols = schedule.tag // SYMBOLS ** np.arange(TAG_SLOTS) % SYMBOLS
    return Slots(int(tags[-1]) + TAG_SLOTS, rows, markers, tags, symbols)
