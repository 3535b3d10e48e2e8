"""When each reading was taken, and where a moving source was then."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal, TypeAlias

import numpy as np

from arraycal._values.types import Floats

# Where the directions came from. `fitted` ones were found from the readings alone.
PathOrigin: TypeAlias = Literal["columns", "look_angles", "tle", "fitted"]

BORESIGHT = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Timeline:
    """`time_s` counts from a file's earliest row.

    `start` is that row's date and time, if the file gives them, and `first_s` its time if not.
    """

    time_s: Floats
    start: datetime | None = None
    first_s: float = 0.0

    def spread(self) -> "Timeline":
        """With readings that share a time spread evenly, as a clock of whole seconds needs."""
        ticks, first = np.unique(self.time_s, return_index=True)
        if len(ticks) < 3 or len(ticks) == len(self.time_s):
            return self
        # The first tick began before the first reading, so the pace is that of the later ones.
        rows = np.arange(len(self.time_s))
        pace_s = (ticks[-1] - ticks[1]) / (first[-1] - first[1])
        beyond = rows - rows.clip(first[1], first[-1])
        return replace(self, time_s=np.interp(rows, first[1:], ticks[1:]) + pace_s * beyond)


@dataclass(frozen=True, eq=False)
class SourcePath:
    """`directions` has a unit vector toward the source at each reading, in the array's frame.

    `time_s` is NaN where unknown. `ranges` are in any unit, or 1. `positions` are the elements', in
    wavelengths. With a `sign` of -1 the shifters lag, and the fit, which takes them to advance,
    sees every phase of the path negated; 0 is a sign that nobody stated. `first_turn` is where the
    fit starts from: see `terms/path.py`.
    """

    origin: PathOrigin
    directions: Floats
    time_s: Floats
    ranges: Floats
    positions: Floats | None = None
    sign: int = 0
    first_turn: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def of(cls, origin: PathOrigin, sights: Floats, timeline: Timeline | None) -> "SourcePath":
        """From vectors to the source, whose lengths are its ranges."""
        ranges = np.linalg.norm(sights, axis=1)
        time_s = timeline.time_s if timeline else np.full(len(sights), np.nan)
        return cls(origin, sights / ranges[:, None], time_s, ranges)

    @classmethod
    def joined(cls, paths: Sequence["SourcePath"]) -> "SourcePath":
        """One after another. A TLE's needs the most checks, so its origin stands for them all."""
        origin = next((path.origin for path in paths if path.origin == "tle"), paths[0].origin)
        directions, time_s, ranges = (
            np.concatenate([getattr(path, name) for path in paths])
            for name in ("directions", "time_s", "ranges")
        )
        return cls(origin, directions, time_s, ranges)


@dataclass(frozen=True)
class Overpass:
    """How the source moved during one log, and how far that differs from the path that was given.

    Parameters
    ----------
    origin
        Where the directions came from: `columns`, `look_angles` or `tle`. It is `fitted` if none
        were given and the readings showed the motion.
    track_deg
        Theta and phi at even steps from the first reading to the last. Fitted ones are relative to
        the middle one.
    moved_deg
        The angle between the two ends of the track.
    duration_s, rate_deg_per_s
        The length of the run, and how fast the source moved. None if the log has no times.
    range_change_db
        The span of the path loss, which was taken out.
    turn_error_deg, turn_sigma_deg
        How far the array turned over the run beyond its given attitude, about its x, y and z axes,
        and the standard deviation of each. A turn about the line of sight cannot be seen, and is
        left out. None for a fitted path.
    rate_error_deg_per_s, rate_sigma_deg_per_s
        The same as rates. None if the log has no times.
    bends_as_given
        False if the readings show a path that curves differently, as that of another satellite
        does. The phases may then have a false slope, and the result is not healthy.
    """

    origin: PathOrigin
    track_deg: tuple[tuple[float, float], ...]
    moved_deg: float
    duration_s: float | None = None
    rate_deg_per_s: float | None = None
    range_change_db: float | None = None
    turn_error_deg: tuple[float, float, float] | None = None
    turn_sigma_deg: tuple[float, float, float] | None = None
    rate_error_deg_per_s: tuple[float, float, float] | None = None
    rate_sigma_deg_per_s: tuple[float, float, float] | None = None
    bends_as_given: bool = True


def unit_vectors(theta_deg: Floats, phi_deg: Floats) -> Floats:
    """Rows of x, y, z, as `geometry.direction` gives one."""
    theta, phi = np.radians(theta_deg), np.radians(phi_deg)
    return np.column_stack(
        [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    )


def angles_deg(directions: Floats) -> Floats:
    """Rows of theta and phi."""
    x, y, z = directions.T
    return np.asarray(np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)]).T)


def angle_between_deg(one: Floats, other: Floats) -> Floats:
    """Row by row. The vectors need not be of unit length."""
    across = np.linalg.norm(np.cross(one, other), axis=-1)
    return np.asarray(np.degrees(np.arctan2(across, np.sum(one * other, axis=-1))))
