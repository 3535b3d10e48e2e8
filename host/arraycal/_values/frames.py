"""Directions and attitudes by time, and the turns between the orbit's frame and the array's.

Roll, pitch and yaw turn a frame by the right-hand rule: first yaw about its z axis, then pitch
about its new y axis, and last roll about its new x axis.
"""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from arraycal._values.errors import InputError
from arraycal._values.orbit import in_utc, utc_text
from arraycal._values.path import Timeline
from arraycal._values.types import Floats

_REACH_S = 1.0  # past either end of a table, whose rows often come once a second


@dataclass(frozen=True, eq=False)
class Series:
    """The rows of `values` of a user's `file`, at times that rise."""

    file: str
    timeline: Timeline
    values: Floats

    def at(self, timeline: Timeline) -> Floats:
        """By a cubic spline, so that a row every few seconds is enough."""
        spline = scipy.interpolate.CubicSpline(self.timeline.time_s, self.values)
        return np.asarray(spline(self._own_times(timeline)))

    def turned(self, vectors: Floats, timeline: Timeline) -> Floats:
        """For a series of roll, pitch and yaw: `vectors` in the frame that is turned by those."""
        spline = scipy.spatial.transform.RotationSpline(
            self.timeline.time_s, _rotation(self.values)
        )
        return np.asarray(spline(self._own_times(timeline)).inv().apply(vectors))

    def _own_times(self, log: Timeline) -> Floats:
        """Times with no date are on the log's own scale, or count from its first row's date."""
        own, time_s = self.timeline, log.time_s
        if own.start and not log.start:
            raise InputError(
                f"{self.file} has dates, and the log's times have none",
                "Give the date and time of the log's first row with [--recorded-at]",
            )
        if own.start and log.start:
            time_s = time_s + (in_utc(log.start) - in_utc(own.start)).total_seconds()
        else:
            time_s = time_s + log.first_s - own.first_s
        if time_s.min() < own.time_s[0] - _REACH_S or time_s.max() > own.time_s[-1] + _REACH_S:
            raise InputError(
                f"{self.file} covers {_span(own, own.time_s)}, and the run is {_span(own, time_s)}",
                "Give rows for the whole run, and check both time zones. A time with no zone is "
                "taken to be UTC",
            )
        return time_s


def in_array_frame(vectors: Floats, mounting_deg: ArrayLike) -> Floats:
    """From the satellite's frame, against which the array has this roll, pitch and yaw."""
    return np.asarray(_rotation(mounting_deg).inv().apply(vectors))


def _rotation(roll_pitch_yaw_deg: ArrayLike) -> Any:
    angles = np.asarray(roll_pitch_yaw_deg, dtype=np.float64)[..., ::-1]
    return scipy.spatial.transform.Rotation.from_euler("ZYX", angles, degrees=True)


def _span(timeline: Timeline, time_s: Floats) -> str:
    ends, start = (float(time_s.min()), float(time_s.max())), timeline.start
    first, last = (
        utc_text(start + timedelta(seconds=s)) if start else f"{s + timeline.first_s:.6g} s"
        for s in ends
    )
    return f"from {first} to {last}"
